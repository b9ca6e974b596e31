"""How a model is fitted. This layer knows a model only through the contract."""
