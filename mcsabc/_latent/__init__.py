"""The latent process given the data: smoothed paths, forecasts and prediction at new sites.

`api` shares the draws among parameter values. For each value, `series` or `fields` samples the
process: exactly where it can, and otherwise by `hamiltonian`, with the `densities` of the law.
"""

from .api import forecast, has_latent, latent_model, predict, smooth

__all__ = ["forecast", "has_latent", "latent_model", "predict", "smooth"]
