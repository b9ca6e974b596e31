"""Fit stochastic volatility to a simulated series."""

import mcsabc

model = mcsabc.models.StochasticVolatility()
returns = model.simulate({"tau2": 0.25, "gamma": 0.95, "sigma2": 1.0}, 1000, seed=1)
print(mcsabc.fit(model, returns, seed=1))
