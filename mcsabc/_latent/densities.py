"""The observation laws in double precision and users' units, as functions of the signal."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._base.types import Floats, Theta
from ..models._laws import Binomial, Gaussian, Law, NegativeBinomial, Poisson, Volatility
from ..models._regressors import Regressors

Values = Mapping[str, float]


def level_of(law: Law, regressors: Regressors, values: Values, n: int) -> Floats:
    """The signal less the latent process."""
    base = np.log(values["sigma2"]) if isinstance(law, Volatility) else values.get("intercept", 0.0)
    slopes = np.array([values[name] for name in regressors.covariates])
    offset = 0.0 if regressors.offset is None else regressors.offset
    return np.asarray(base + offset + regressors.matrix(n) @ slopes)


def noise_of(law: Gaussian, values: Values) -> float:
    return values[law.noise] if law.noise else 0.0


def natural(law: Law, signal: Floats) -> tuple[str, Floats]:
    """The name and values of what a user reads off the signal."""
    if isinstance(law, Volatility):
        return "volatility", np.exp(signal / 2)
    if isinstance(law, Poisson):
        return "expected count", np.exp(signal)
    if isinstance(law, Binomial):
        return "probability", special.expit(signal)
    return "signal", signal


def observe(
    law: Law, theta: Theta, signal: Floats, trials: Floats | None, random: np.random.Generator
) -> Floats:
    """Observations for rows of `signal`, each with its own row of `theta`."""
    column = {name: values[:, None] for name, values in theta.items()}
    mean, shape = natural(law, signal)[1], signal.shape
    if isinstance(law, Binomial):
        return np.asarray(random.binomial(np.asarray(trials).astype(np.int64), mean), dtype=float)
    if isinstance(law, Poisson):
        if isinstance(law, NegativeBinomial):
            mean = mean * random.gamma(column["size"], 1 / column["size"], shape)
        return random.poisson(np.minimum(mean, 1e18)).astype(float)
    shocks = random.standard_normal(shape)
    if isinstance(law, Gaussian):
        return mean + (np.sqrt(column[law.noise]) * shocks if law.noise else 0.0)
    if "rho" in column:
        # The innovation that follows the last column is unseen, so that shock stays as it is.
        latent, rho = signal - np.log(column["sigma2"]), column["rho"]
        innovations = (latent[:, 1:] - column["gamma"] * latent[:, :-1]) / np.sqrt(column["tau2"])
        shocks[:, :-1] = rho * innovations + np.sqrt(1 - rho**2) * shocks[:, :-1]
    if "nu" in column:
        shocks *= np.sqrt((column["nu"] - 2) / random.chisquare(column["nu"], shape))
    return mean * shocks


@dataclass(eq=False)
class Counts:
    """The negative log-likelihood of counts, as a function of the latent values."""

    law: Law
    values: Values
    #: NaN in the gaps.
    data: Floats
    level: Floats
    trials: Floats | None
    #: Whether `refresh` changes the density.
    augmented = False

    def __post_init__(self) -> None:
        self._seen, self._counts = ~np.isnan(self.data), np.nan_to_num(self.data)
        self._totals = self.trials
        if isinstance(self.law, NegativeBinomial):
            # It is binomial in form, with these trials and a shifted log odds.
            self._totals = self._counts + self.values["size"]
            self.level = self.level - np.log(self.values["size"])

    def _moments(self, signal: Floats) -> tuple[Floats, Floats, Floats]:
        """The cumulant function and its two derivatives."""
        if self._totals is None:
            mean = np.exp(np.where(self._seen, signal, -np.inf))
            return mean, mean, mean
        totals, chance = self._totals * self._seen, special.expit(signal)
        return totals * np.logaddexp(0, signal), totals * chance, totals * chance * (1 - chance)

    def energy(self, latent: Floats) -> tuple[float, Floats]:
        signal = self.level + latent
        cumulant, mean, _ = self._moments(signal)
        return float(cumulant.sum() - self._counts @ signal), mean - self._counts

    def curvature(self, latent: Floats) -> list[Floats]:
        return [self._moments(self.level + latent)[2]]

    def refresh(self, latent: Floats, random: np.random.Generator) -> None:
        pass


class Returns:
    """As `Counts`, for returns. Student errors are normal given a variance that `refresh` draws.

    With leverage, a shock is normal about `rho` times the next innovation, so the data must end
    in a gap.
    """

    def __init__(self, values: Values, data: Floats, level: Floats) -> None:
        self._seen, self._nu = ~np.isnan(data), values.get("nu")
        self._scaled = np.nan_to_num(data) * np.exp(-level / 2)
        self._mixing = np.ones(len(data))
        self.augmented = self._nu is not None
        self._rho = rho = values.get("rho", 0.0)
        self._spare = 1 - rho**2
        #: A shock's mean is `_next` times the next latent value, plus `_own` times its own.
        self._next = self._seen * (rho / np.sqrt(values["tau2"]) if rho else 0.0)
        self._own = -values.get("gamma", 0.0) * self._next

    def _shocks(self, latent: Floats) -> tuple[Floats, Floats]:
        """The normal shocks and their means."""
        means = self._own * latent + self._next * np.append(latent[1:], 0.0)
        return self._scaled * np.exp(-latent / 2) / np.sqrt(self._mixing), means

    def energy(self, latent: Floats) -> tuple[float, Floats]:
        shocks, means = self._shocks(latent)
        pull = (shocks - means) / self._spare
        gradient = self._seen / 2 - pull * (shocks / 2 + self._own)
        gradient[1:] -= (pull * self._next)[:-1]
        return float(latent @ self._seen + pull @ (shocks - means)) / 2, gradient

    def curvature(self, latent: Floats) -> list[Floats]:
        """The diagonal, then any subdiagonal, of a positive stand-in for the Hessian."""
        shocks = self._shocks(latent)[0]
        slope = shocks / 2 + self._own
        diagonal = slope**2 / self._spare + shocks**2 / 4
        diagonal[1:] += self._next[:-1] ** 2 / self._spare
        return [diagonal, slope * self._next / self._spare] if self._rho else [diagonal]

    def refresh(self, latent: Floats, random: np.random.Generator) -> None:
        """A Metropolis step whose proposal is the exact conditional if there is no leverage."""
        if self._nu is None:
            return
        shocks, means = self._shocks(latent)
        rates = self._nu - 2 + shocks**2 * self._mixing / self._spare
        proposed = rates / random.chisquare(self._nu + 1, len(rates))
        gain = shocks * means * (np.sqrt(self._mixing / proposed) - 1) / self._spare
        accepted = random.standard_exponential(len(rates)) > -gain
        self._mixing = np.where(accepted, proposed, self._mixing)


def density_of(
    law: Law, values: Values, data: Floats, level: Floats, trials: Floats | None
) -> Counts | Returns:
    if isinstance(law, Volatility):
        return Returns(values, data, level)
    return Counts(law, values, data, level, trials)
