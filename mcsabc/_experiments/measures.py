"""How far fits are from the full posterior, and what follows for a claim."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Floats
from .fits import DEFAULT, FULL, Fit

Verdict = Literal["yes", "no", "undecided"]
#: The `Comparison.distance` up to which a posterior is a good approximation.
CLOSE = 0.5
#: A difference in distance or efficiency that is too small to count as worse.
MARGIN = 0.1


@dataclass(frozen=True)
class Value:
    """An estimate and its standard error over data sets, which is NaN if there is only one."""

    value: float
    error: float = math.nan

    @staticmethod
    def mean(values: ArrayLike) -> "Value":
        sample = np.ravel(values)
        error = sample.std(ddof=1) / math.sqrt(len(sample)) if len(sample) > 1 else math.nan
        return Value(float(sample.mean()), float(error))

    @staticmethod
    def root_mean_square(values: ArrayLike) -> "Value":
        square = Value.mean(np.square(values))
        root = math.sqrt(square.value)
        return Value(root, square.error / (2 * root) if root else square.error)

    @staticmethod
    def ratio(above: Floats, below: Floats) -> "Value":
        """Of the means of paired samples, by the delta method."""
        ratio = float(above.mean() / below.mean())
        return Value(ratio, Value.mean((above - ratio * below) / below.mean()).error)

    def within(self, low: float = -math.inf, high: float = math.inf) -> Verdict:
        """Undecided if a bound is within two standard errors."""
        reach = 0.0 if math.isnan(self.error) else 2 * self.error
        if low <= self.value - reach and self.value + reach <= high:
            return "yes"
        return "no" if self.value + reach < low or self.value - reach > high else "undecided"

    def __str__(self) -> str:
        return f"{self.value:.3f}" + ("" if math.isnan(self.error) else f" ± {self.error:.3f}")


def bounds(low: float = -math.inf, high: float = math.inf) -> str:
    if math.isinf(low) or math.isinf(high):
        return f"at most {high:.3g}" if math.isinf(low) else f"at least {low:.3g}"
    return f"{low:.3g} to {high:.3g}"


def every(verdicts: Iterable[Verdict]) -> Verdict:
    found = set(verdicts)
    return "no" if "no" in found else "undecided" if "undecided" in found else "yes"


@dataclass(frozen=True)
class Claim:
    text: str
    published: str
    ours: Value | str
    holds: Verdict
    #: What `ours` was judged by.
    bound: str

    @staticmethod
    def bounded(
        text: str, published: str, ours: Value, low: float = -math.inf, high: float = math.inf
    ) -> "Claim":
        return Claim(text, published, ours, ours.within(low, high), bounds(low, high))

    @staticmethod
    def matching(text: str, published: float, ours: Value, share: float) -> "Claim":
        """Whether a published figure agrees with ours, to two standard errors of the difference.

        The paper gives no errors. It is taken to have our spread, and `share` is our number of
        data sets over its number.
        """
        if math.isnan(ours.error):
            return Claim(text, f"{published:g}", ours, "undecided", "needs two data sets")
        reach = 2 * ours.error * math.sqrt(1 + share)
        holds: Verdict = "yes" if abs(ours.value - published) <= reach else "no"
        return Claim(
            text, f"{published:g}", ours, holds, bounds(published - reach, published + reach)
        )

    @staticmethod
    def on_default(rival: str, excess: ArrayLike) -> "Claim":
        """`excess` is our own ABC's distance less the rival's, for each data set."""
        text = f"The {DEFAULT} is as accurate as {rival}: its distance less theirs"
        return Claim.bounded(text, "", Value.mean(excess), high=MARGIN)


class Comparison:
    """Fits beside the reference fits of the same data. Arrays have a row for each data set."""

    def __init__(self, fits: list[Fit], references: list[Fit]) -> None:
        ours, theirs = (np.array([fit.covariance for fit in part]) for part in (fits, references))
        sd, reference_sd = (np.sqrt(np.diagonal(part, 0, 1, 2)) for part in (ours, theirs))
        self.means: Floats = np.array([fit.mean for fit in fits])
        #: Of the means, in the parameters' units.
        self.errors: Floats = self.means - np.array([fit.mean for fit in references])
        #: The log generalised variance.
        self.log_variance: Floats = np.linalg.slogdet(ours)[1]
        #: The paper's relative efficiency.
        self.efficiency: Floats = np.exp(np.linalg.slogdet(theirs)[1] - self.log_variance)
        shifts, widths = self.errors / reference_sd, sd / reference_sd
        #: The worst parameter's error of the mean, in reference standard deviations.
        self.shift: Floats = np.abs(shifts).max(axis=1)
        #: The worst parameter's errors of mean and standard deviation together: the Wasserstein
        #: distance between normal marginals. Efficiency hides a shift, and errors that cancel.
        self.distance: Floats = np.hypot(shifts, widths - 1).max(axis=1)


class Results:
    """The fits of a study, by the name of the data set and the label."""

    def __init__(self, fits: Iterable[Fit]) -> None:
        self._fits: dict[tuple[str, str], dict[int, Fit]] = {}
        for fit in sorted(fits, key=lambda fit: fit.replication):
            self._fits.setdefault((fit.data_set, fit.label), {})[fit.replication] = fit

    def fits(self, data_set: str, label: str) -> list[Fit]:
        return list(self._fits[data_set, label].values())

    def compare(self, data_set: str, label: str, reference: str = FULL) -> Comparison:
        fits, references = self.fits(data_set, label), self._fits[data_set, reference]
        return Comparison(fits, [references[fit.replication] for fit in fits])
