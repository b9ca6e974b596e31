"""Priors of several parameters at once."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import scipy

from . import elliptical
from .types import Floats

#: As users give them: a name, or a tuple of names, to a distribution or a number.
Priors: TypeAlias = Mapping[Any, Any]


class Joint(ABC):
    """`marginals` serve for each parameter's domain and scale, and for reports and plots."""

    def __init__(self, names: tuple[str, ...], law: Any, marginals: list[Any]) -> None:
        if len(marginals) != len(names):
            raise ValueError(
                f"the prior of {', '.join(names)} has {len(marginals)} dimensions, "
                f"not one for each of the {len(names)} names"
            )
        self.names, self.law = names, law
        self.marginals = dict(zip(names, marginals, strict=True))

    @abstractmethod
    def fingerprint(self) -> Floats:
        """What the marginals do not tell."""


class Elliptical(Joint):
    """A multivariate normal or Student's t."""

    def __init__(self, names: tuple[str, ...], law: Any) -> None:
        normal = hasattr(law, "cov_object")
        centre, self._scatter = (law.mean, law.cov) if normal else (law.loc, law.shape)
        sds = np.sqrt(np.diag(self._scatter))
        family = scipy.stats.norm if normal else lambda *place: scipy.stats.t(law.df, *place)
        places = zip(centre.tolist(), sds.tolist(), strict=True)
        super().__init__(names, law, [family(*place) for place in places])
        if not (
            sds.min() > 0 and np.linalg.eigvalsh(self._scatter / np.outer(sds, sds))[0] > 1e-12
        ):
            raise ValueError(f"the prior of {', '.join(names)} is singular; drop a parameter")
        # SciPy takes a pseudo-inverse, which drops a direction far tighter than the others.
        self._centre, self._freedom = centre, math.inf if normal else float(law.df)
        self._root = sds[:, None] * np.linalg.cholesky(self._scatter / np.outer(sds, sds))

    def fingerprint(self) -> Floats:
        return np.asarray(self._scatter)

    @property
    def is_normal(self) -> bool:
        return math.isinf(self._freedom)

    def standardised(self, values: Floats) -> Floats:
        offsets = np.nan_to_num(values, nan=1e100, posinf=1e100, neginf=-1e100) - self._centre
        z = scipy.linalg.solve_triangular(self._root, offsets.T, lower=True, check_finite=False)
        return np.asarray(z.T)

    def log_density(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            scale = np.log(np.diag(self._root)).sum()
            return elliptical.log_density(self.standardised(values), scale, self._freedom)

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        z = random.standard_normal((size, len(self.names)))
        if math.isfinite(self._freedom):
            z *= np.sqrt(self._freedom / random.chisquare(self._freedom, (size, 1)))
        return np.asarray(self._centre + z @ self._root.T)


class Shares(Joint):
    """A Dirichlet, as independent gamma variables over their sum. The data say nothing of the sum,
    so it does no harm, and every share keeps a coordinate of its own."""

    def __init__(self, names: tuple[str, ...], law: Any) -> None:
        self.shapes: Floats = np.asarray(law.alpha, dtype=float)
        self.total = float(self.shapes.sum())
        betas = [scipy.stats.beta(shape, self.total - shape) for shape in self.shapes.tolist()]
        super().__init__(names, law, betas)

    def fingerprint(self) -> Floats:
        return self.shapes


def _joint(names: tuple[str, ...], law: Any) -> Joint:
    kind = type(law).__name__
    if len(names) > 1 and kind in ("multivariate_normal_frozen", "multivariate_t_frozen"):
        return Elliptical(names, law)
    if len(names) > 1 and kind == "dirichlet_frozen":
        return Shares(names, law)
    given = "a number" if isinstance(law, numbers.Real) else kind
    raise TypeError(
        f"the prior of {names!r} must be SciPy's multivariate_normal, multivariate_t or dirichlet, "
        f"with its arguments and of two or more names, not {given}"
    )


def separated(priors: Priors) -> tuple[dict[str, Any], list[Joint]]:
    """Each name's own prior or marginal, and the priors that join several."""
    single: dict[str, Any] = {}
    joints = []
    for key, law in priors.items():
        if isinstance(key, tuple):
            joints.append(_joint(key, law))
        for name in key if isinstance(key, tuple) else [key]:
            if name in single:
                raise ValueError(f"{name} has two priors")
            single[name] = joints[-1].marginals[name] if isinstance(key, tuple) else law
    return single, joints


def overridden(defaults: Priors, given: Priors) -> dict[Any, Any]:
    """`given`, and the joint priors among `defaults` that it leaves alone."""
    named = set(separated(given)[0])
    kept = {}
    for key, law in defaults.items():
        if isinstance(key, tuple) and not named & set(key):
            kept[key] = law
        elif isinstance(key, tuple) and not named >= set(key):
            raise ValueError(
                f"{', '.join(key)} have one joint prior, so prior must replace all of them or none"
            )
    return kept | dict(given)
