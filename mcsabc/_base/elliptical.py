"""The density of a multivariate normal or Student's t."""

import math

import numpy as np

from .types import Floats


def log_density(z: Floats, log_scale: float, freedom: float = math.inf) -> Floats:
    """Each row of `z` is L^-1 (x - centre), where L L' is the scale matrix and `log_scale` is
    log det L. Infinite `freedom` is the normal."""
    squares, p, nu = np.square(z).sum(axis=1), z.shape[1], freedom
    if math.isinf(nu):
        return np.asarray(-0.5 * (squares + p * math.log(2 * math.pi)) - log_scale)
    constant = (
        math.lgamma((nu + p) / 2) - math.lgamma(nu / 2) - p / 2 * math.log(nu * math.pi) - log_scale
    )
    return np.asarray(constant - (nu + p) / 2 * np.log1p(squares / nu))
