"""The rarely changed settings of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from .._base import limits
from .._base.validate import one_of, real, whole
from ..scores import Scores


@dataclass(frozen=True, kw_only=True)
class Budget:
    """When to stop and return the best posterior so far, with a warning.

    Parameters
    ----------
    simulations
        Simulated data sets, or likelihood evaluations for the methods that simulate none. The
        default is 200,000 plus 1,500 for each effective draw asked for.
    seconds
        Elapsed time. The point estimate and a first small batch always finish.

    Examples
    --------
    >>> Budget(seconds=60).seconds
    60.0
    """

    simulations: int | None = None
    seconds: float | None = None

    def __post_init__(self) -> None:
        if self.simulations is not None:
            count = whole(self.simulations, "Budget.simulations", 500, 10**10)
            object.__setattr__(self, "simulations", count)
        if self.seconds is not None:
            object.__setattr__(self, "seconds", real(self.seconds, "Budget.seconds", 0))

    def _most_simulations(self, ess: int) -> int:
        return self.simulations or 200_000 + 1500 * ess


@dataclass(frozen=True, kw_only=True)
class Sampler:
    """How the ABC methods sample.

    Parameters
    ----------
    scheme
        ``"pooled"`` keeps the nearest of all the simulations so far. ``"pmc"`` is Lenormand's
        ABC-PMC, which `Sampler.paper` selects.
    particles
        The simulations of a cycle, until the posterior has settled. For ``"pmc"`` it is Lenormand's
        N, and is raised until the kept ones number `ess`.
    keep
        For ``"pmc"``: Lenormand's alpha, the share of the particles that is kept.
    cycles
        The most cycles in which to settle. With 0 the fit is plain importance-sampling ABC on the
        whole stack. For ``"pmc"`` they also limit how far the population can grow.
    tests
        ``"margins"`` goes on while the posterior changes by more than a margin; ``"significance"``
        is the paper's rule, which goes on while it changes significantly.
    level
        The size of each bootstrap test.
    margin
        For ``"margins"``: a change that matters, in posterior standard deviations.
    distance
        ``"projected"`` compares summaries along the directions that predict the parameters.
        ``"mad"`` scales each by its median absolute deviation, and ``"mahalanobis"`` all by their
        covariance.
    adjustment
        ``"auto"`` follows skew, curvature and changing variance; ``"linear"`` is the paper's, taken
        on the unconstrained scale; or ``"none"``.
    acceptance
        The share of simulations to keep. By default it starts at 0.75 for scores, and falls if the
        tolerance fails its check. For ``"pmc"`` it is the share at which Lenormand's rule stops, by
        default 0.05.
    start
        The first proposal: around the point ``"estimate"``, or the ``"prior"``.

    Examples
    --------
    >>> from mcsabc import fit, models
    >>> model, theta = models.NoisyAR1(), {"tau2": 1, "gamma": 0.8, "sigma2": 0.5}
    >>> y = model.simulate(theta, 300, seed=1)
    >>> fit(model, y, sampler=Sampler(acceptance=0.5), ess=100, seed=1).record.method
    'adaptive'
    """

    scheme: Literal["pooled", "pmc"] = "pooled"
    particles: int = 1000
    keep: float = 0.5
    cycles: int = 60
    tests: Literal["margins", "significance"] = "margins"
    level: float = 0.05
    margin: float = 0.1
    distance: Literal["projected", "mahalanobis", "mad"] = "projected"
    adjustment: Literal["auto", "linear", "none"] = "auto"
    acceptance: float | None = None
    start: Literal["estimate", "prior"] = "estimate"

    def __post_init__(self) -> None:
        checked = {
            "particles": whole(self.particles, "Sampler.particles", 200, limits.PARTICLES),
            "cycles": whole(self.cycles, "Sampler.cycles", 0, 10_000),
            "keep": real(self.keep, "Sampler.keep", 0, 1),
            "level": real(self.level, "Sampler.level", 0.001, 0.5),
            "margin": real(self.margin, "Sampler.margin", 0),
        }
        if self.acceptance is not None:
            checked["acceptance"] = real(self.acceptance, "Sampler.acceptance", 1e-5, 1)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if min(self.keep, 1 - self.keep) * self.particles < 50:
            raise ValueError("Sampler.keep must keep, and replace, at least 50 of the particles")
        one_of(self.scheme, "Sampler.scheme", ("pooled", "pmc"))
        one_of(self.tests, "Sampler.tests", ("margins", "significance"))
        one_of(self.distance, "Sampler.distance", ("projected", "mahalanobis", "mad"))
        one_of(self.adjustment, "Sampler.adjustment", ("auto", "linear", "none"))
        one_of(self.start, "Sampler.start", ("estimate", "prior"))

    @classmethod
    def paper(cls, **changes: Any) -> "Sampler":
        """The sampler of Li, White and Prangle: ABC-PMC from the prior, Algorithm 1 with tests of
        significance, and the linear adjustment.

        Parameters
        ----------
        changes
            Other values for any of the settings, such as ``particles=4000``.
        """
        paper = cls(
            scheme="pmc",
            particles=2000,
            cycles=250,
            tests="significance",
            distance="mad",
            adjustment="linear",
            start="prior",
        )
        return replace(paper, **changes)


@dataclass(frozen=True, kw_only=True)
class Estimator:
    """How the scores are computed, and at which point.

    Parameters
    ----------
    kind
        ``"direct"`` is the paper's Fisher-identity estimator, ``"table"`` its tabulated form, and
        ``"analytic"`` the closed form of Gaussian models. ``"auto"`` takes the last that applies.
    draws
        N, the size of an independent latent sample, as in the paper. By default the sample is
        quasi-random: large for tables, and sized by a pilot study for the direct estimator.
    point
        Where the scores are evaluated: the maximiser for these scores' equally weighted sum, or
        given values of the free parameters. By default the fit's own scores are used: the
        conditional where they include it, and otherwise their first few components.
    penalised
        Whether the prior enters that maximisation, which keeps the point off the boundaries.
        False gives the paper's maximum composite likelihood estimate.

    Examples
    --------
    >>> from mcsabc import scores
    >>> Estimator(draws=100, point=scores.pairwise(lags=[1, 2])).draws
    100
    """

    kind: Literal["auto", "direct", "table", "analytic"] = "auto"
    draws: int | None = None
    point: Scores | Mapping[str, float] | None = None
    penalised: bool = True

    def __post_init__(self) -> None:
        one_of(self.kind, "Estimator.kind", ("auto", "direct", "table", "analytic"))
        one_of(self.penalised, "Estimator.penalised", (True, False))
        if self.draws is not None:
            count = whole(self.draws, "Estimator.draws", 2, limits.LATENT_DRAWS)
            object.__setattr__(self, "draws", count)
        if isinstance(self.point, Mapping):
            point = {
                name: real(value, f"Estimator.point[{name!r}]")
                for name, value in self.point.items()
            }
            object.__setattr__(self, "point", point)
        elif not isinstance(self.point, Scores | None):
            raise TypeError("Estimator.point must be scores, or map parameter names to values")
