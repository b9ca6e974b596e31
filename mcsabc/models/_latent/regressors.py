"""What is known at each site besides the observation: covariates, an offset, trials."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base import limits, validate
from ..._base.space import Parameter
from ..._base.types import Floats, Mask
from .. import _defaults


class Regressors:
    """`length` is the number of sites, where something else has settled it."""

    def __init__(
        self,
        covariates: Any = None,
        offset: Any = None,
        trials: Any = None,
        length: int | None = None,
    ) -> None:
        covariates = {} if covariates is None else covariates
        if not (hasattr(covariates, "keys") or hasattr(covariates, "columns")):
            raise TypeError("covariates must map names to columns, as a dict or a data frame does")
        names = list(covariates.columns if hasattr(covariates, "columns") else covariates.keys())
        if not all(isinstance(name, str) and name for name in names):
            raise TypeError(f"the names of covariates must be text, not {names}")
        if len(names) > limits.COVARIATES:
            raise ValueError(f"there are {len(names)} covariates; the limit is {limits.COVARIATES}")
        self.covariates = {
            name: validate.vector(covariates[name], f"covariate {name!r}") for name in names
        }
        self.offset = None if offset is None else validate.vector(offset, "offset")
        if trials is not None and np.ndim(trials) == 0:
            trials = [trials] * (length or 1)
        self.trials = None if trials is None else validate.vector(trials, "trials")
        if self.trials is not None:
            validate.counts(self.trials, "trials")
        columns = {f"covariate {name!r}": column for name, column in self.covariates.items()}
        self.length = length
        for label, column in (columns | {"offset": self.offset, "trials": self.trials}).items():
            if column is not None:
                self.length = len(column) if self.length is None else self.length
                if len(column) != self.length:
                    raise ValueError(
                        f"{label} has {len(column)} values, where {self.length} are needed"
                    )

    def __bool__(self) -> bool:
        """Whether the sites differ."""
        return bool(self.covariates) or self.offset is not None or self.trials is not None

    def like(self, length: int, covariates: Any, **known: Any) -> "Regressors":
        """What is known at `length` new places, checked against what is known here."""
        names = list(self.covariates)
        if names and (hasattr(covariates, "keys") or hasattr(covariates, "columns")):
            # A data frame may hold other columns too.
            offered = getattr(covariates, "columns", covariates)
            covariates = {name: covariates[name] for name in names if name in offered}
        given = Regressors(covariates, length=length, **known)
        if list(given.covariates) != names:
            wanted = f"{length} new values of each of {names}" if names else "none"
            raise ValueError(f"covariates must match the model's: it needs {wanted}")
        return given

    def followed_by(self, later: "Regressors") -> "Regressors":
        """For a series, which has covariates only."""
        return Regressors(
            {
                name: np.append(past, later.covariates[name])
                for name, past in self.covariates.items()
            }
        )

    def matrix(self, n: int) -> Floats:
        return np.column_stack([np.zeros((n, 0)), *self.covariates.values()])

    def check_names(self, others: Sequence[str]) -> None:
        if taken := [name for name in self.covariates if name in others]:
            raise ValueError(f"the covariate {taken[0]!r} has the name of a parameter; rename it")

    def check_rank(self, observed: Mask) -> None:
        columns = self.matrix(len(observed))[observed]
        names = list(self.covariates)
        if len(columns) < len(names) + limits.FEWEST_OBSERVATIONS // 2:
            raise ValueError(
                f"data is too short for {len(names)} covariates: {len(columns)} observed values"
            )
        for name, column in zip(names, columns.T, strict=True):
            if np.ptp(column) <= 1e-13 * np.abs(column).max():
                raise ValueError(
                    f"the covariate {name!r} is constant, and so collinear with the intercept"
                )
        if names:
            standard = (columns - columns.mean(axis=0)) / columns.std(axis=0)
            _, values, directions = np.linalg.svd(standard, full_matrices=False)
            if values[-1] < 1e-6 * values[0]:
                involved = [
                    name
                    for name, share in zip(names, directions[-1], strict=True)
                    if abs(share) > 1e-3
                ]
                raise ValueError(
                    f"the covariates {', '.join(map(repr, involved))} are collinear; drop one"
                )

    def parameters(self, rough: Floats | None, *, gaussian: bool) -> tuple[list[Parameter], float]:
        """The intercept and slopes, and the variance of what they leave of the `rough` signal."""
        if rough is None:
            return [
                _defaults.coefficient(name, 0, 1, 0, 10) for name in ("intercept", *self.covariates)
            ], 1.0
        rough = rough if self.offset is None else rough - self.offset
        seen = ~np.isnan(rough)
        columns, rough = self.matrix(len(rough))[seen], rough[seen]
        means, sds = columns.mean(axis=0), columns.std(axis=0)
        standard, middle = (columns - means) / sds, float(rough.mean())
        slopes = np.linalg.lstsq(standard, rough - middle)[0]
        left = float(np.var(rough - standard @ slopes))
        if gaussian and left < 1e-12 * rough.var():
            raise ValueError("the covariates fit the data exactly, which leaves nothing random")
        unit = float(rough.std()) if gaussian else 1.0
        reach = 10 * unit * float(np.sqrt(1 + np.sum((means / sds) ** 2)))
        found = [
            _defaults.coefficient(
                "intercept", middle - float(slopes / sds @ means), unit, middle, reach
            )
        ]
        for name, slope, sd in zip(self.covariates, slopes.tolist(), sds.tolist(), strict=True):
            found.append(_defaults.coefficient(name, slope / sd, unit / sd, 0.0, 10 * unit / sd))
        return found, left if gaussian else 1.0
