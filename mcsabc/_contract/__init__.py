"""What a model offers to inference, the settings of a fit, and its record."""
