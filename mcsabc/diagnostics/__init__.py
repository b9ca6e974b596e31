"""Checks of whether a fit can be trusted. Each result prints as a table and has a ``plot``."""

from ._calibration import calibration
from ._fitted import optimal_weights, predictive_check
from ._godambe import godambe, information_curve
from ._margins import check_margins
from ._pilot import convergence_rates, estimator_noise
from ._sampler_check import check_sampler

__all__ = [
    "calibration",
    "check_margins",
    "check_sampler",
    "convergence_rates",
    "estimator_noise",
    "godambe",
    "information_curve",
    "optimal_weights",
    "predictive_check",
]
