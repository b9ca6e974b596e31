"""A sum of terms bound to its responses."""

from collections.abc import Callable, Sequence

import numpy as np

from ..._base import validate
from ..._base.kernels import Machine
from ..._base.types import Floats, Theta
from ..._contract.check import Check
from ..._contract.hierarchy import Hierarchy, NormalPrior
from ..._contract.model import LikelihoodFree, Model, ScorePoint
from ..._contract.paths import TablePaths
from ..._contract.scoring import Pointwise
from ..._contract.settings import Estimator
from ...scores._layouts import Component
from ...scores._summary import Summary
from .. import _defaults, _mistakes
from .._latent.least_squares import check_rank, least_squares
from .._laws import Law, Units
from .held_out import AdditiveHeldOut
from .overlaps import overlaps
from .predictor import Predictor
from .propagation import Approximations
from .slips import slips
from .stepping import AdditiveStepping
from .system import Observed, System
from .table import complete_rows

_NO_SCORES = "Additive has no scores: its default method uses the likelihood itself"


class AdditiveProblem(LikelihoodFree, Hierarchy):
    has_summaries = False

    def __init__(self, model: Model, predictor: Predictor, law: Law, given: object) -> None:
        self.model, self.data, known = (
            model,
            validate.vector(given, "data", gaps=True),
            predictor.known,
        )
        if len(self.data) != predictor.length:
            raise ValueError(
                f"the table has {predictor.length:,} rows, and data has {len(self.data):,} values"
            )
        validate.informative(self.data)
        rows = ~np.isnan(self.data)
        complete_rows(predictor.table, rows, "drop those rows, or make their responses missing too")
        law.check(self.data, np.ones(len(rows)) if known.trials is None else known.trials)
        check_rank(known.covariates, rows)
        self.doubts = [text for effect in predictor.effects.values() for text in effect.doubts]
        if law.kernel != "binomial" and law.discrete and known.offset[rows].any():
            self.doubts += _mistakes.offset_not_logged(self.data, known.offset)
        rough = law.rough_signal(self.data, known.trials)
        assert rough is not None
        self.doubts += slips(
            predictor, self.data, rough - known.offset, discrete=bool(law.discrete)
        )
        regression, left = least_squares(
            known.covariates, rough - known.offset, in_units=law.gaussian
        )
        variance = float(np.mean(left**2)) if law.gaussian else 1.0
        self.coefficients, self.gaussian = regression.names, law.gaussian
        self.parameters = [
            *predictor.parameters(variance),
            *law.parameters(variance, Units()),
            *_defaults.coefficients(regression.names, regression),
        ]
        self.reparametrisers = [regression]
        self.observed = Observed(
            predictor,
            law,
            rows,
            self.data[rows],
            regression.unit,
            tuple(regression.names),
            regression.guess,
        )

    def hierarchy(self) -> Hierarchy:
        return self

    def given(self, prior: NormalPrior) -> Approximations:
        return Approximations(System(self.observed, prior))

    def overlaps(self, theta: Theta, weights: Floats) -> list[Check]:
        return overlaps(self.observed, theta, weights)

    def default_scores(self) -> None:
        return None

    def _components(self, scores: object) -> list[Component]:
        if scores is not None:
            raise ValueError(_NO_SCORES)
        return []

    def composite(self, components: Sequence[Component], estimator: Estimator, seed: int) -> None:
        return None

    def scores_at(self, at: ScorePoint) -> Callable[[Sequence[Component]], Summary]:
        raise ValueError(_NO_SCORES)

    def _constants(self) -> Floats:
        own = self.observed
        return own.law.constants(own.values, own.trials, Units(0.0, own.scale))

    def log_constant(self) -> float:
        return float(self._constants().sum())

    def stepping(self, time: str | None) -> AdditiveStepping:
        return AdditiveStepping(self.model, self.data, self._held_out(), time)

    def held_out(self, centre: Theta, machine: Machine) -> AdditiveHeldOut:
        return self._held_out()

    def _held_out(self) -> AdditiveHeldOut:
        paths = self.model._paths()
        assert isinstance(paths, TablePaths)
        return AdditiveHeldOut(self.observed, self._constants(), lambda: paths.labels().labels)

    def pointwise(self, centre: Theta, particles: int, machine: Machine) -> Pointwise:
        own = self.held_out(centre, machine)

        def terms(theta: Theta, machine: Machine) -> Floats:
            found = np.full((len(theta["intercept"]), len(self.data)), np.nan)
            found[:, own.rows] = own.predict(theta, None, machine).log_density
            return found

        return Pointwise(terms, "each given the other rows")
