"""Independent truth: textbook formulas in double precision, with nothing from the package."""

import numpy as np
from scipy import signal, special, stats


def lags(n):
    return np.abs(np.arange(n)[:, None] - np.arange(n))


def ar1(tau2, gamma, lag):
    return tau2 / (1 - gamma**2) * gamma**lag


def arfima(innovation, r, lag):
    """Hosking's (1981) autocovariance."""
    log = special.gammaln
    return innovation * np.exp(
        log(1 - 2 * r) + log(lag + r) - log(r) - log(1 - r) - log(lag + 1 - r)
    )


def arfima_arma(innovation, r, ar, ma, lag):
    """Fractional noise through the ARMA filter's impulse response."""
    response = signal.lfilter([1, *ma], [1, *np.negative(ar)], np.eye(1, 3000)[0])
    own, apart = np.correlate(response, response, "full"), np.arange(-2999, 3000)
    whole = arfima(innovation, r, np.arange(lag.max() + 3000))
    return np.array([own @ whole[np.abs(apart + h)] for h in range(lag.max() + 1)])[lag]


def stretched(sites, ratio, angle):
    turn = (sites[:, 0] + 1j * sites[:, 1]) * np.exp(-1j * np.radians(angle))
    return np.column_stack([turn.real / np.sqrt(ratio), turn.imag * np.sqrt(ratio)])


def matern(sigma2, phi, smoothness, distance):
    scaled = np.maximum(np.sqrt(2 * smoothness) * distance / phi, 1e-30)
    constant = 2 ** (1 - smoothness) / special.gamma(smoothness)
    return sigma2 * constant * scaled**smoothness * special.kv(smoothness, scaled)


class SkewedT:
    """Fernandez and Steel's, standardised as by Lambert and Laurent (2001)."""

    def __init__(self, theta):
        nu, self.skew = theta["nu"], theta["skew"]
        self.nu, self.unit, self.below = nu, np.sqrt(1 - 2 / nu), 1 / (1 + self.skew**2)
        gammas = np.exp(special.gammaln((nu - 1) / 2) - special.gammaln(nu / 2))
        self.mean = gammas * np.sqrt((nu - 2) / np.pi) * (self.skew - 1 / self.skew)
        self.sd = np.sqrt(self.skew**2 + self.skew**-2 - 1 - self.mean**2)

    def _student(self, e):
        z = self.mean + self.sd * e
        return np.where(z < 0, z * self.skew, z / self.skew) / self.unit

    def logpdf(self, e):
        peak = stats.t.pdf(0, self.nu) * 2 * self.sd / (self.skew + 1 / self.skew) / self.unit
        return np.log(peak) - (self.nu + 1) / 2 * np.log1p(self._student(e) ** 2 / self.nu)

    def score(self, e):
        t = self._student(e)
        tail = 2 * special.stdtr(self.nu, -np.abs(t))
        return np.where(t < 0, 1, -1) * special.ndtri(tail * np.abs(self.below - (t >= 0)))


def shock(law, theta, e):
    """What leverage joins to the next innovation."""
    return SkewedT(theta).score(e) if law == "skewed" else e


def log_density(law, theta, y, x, trials=1):
    """Of an observation given the signal, up to terms in `y` alone."""
    match law:
        case "volatility":
            return -0.5 * (np.log(2 * np.pi) + x + y**2 * np.exp(-x))
        case "student":
            nu = theta["nu"]
            peak = stats.t.logpdf(0, nu, scale=np.sqrt(1 - 2 / nu)) - x / 2
            return peak - (nu + 1) / 2 * np.log1p(y**2 * np.exp(-x) / (nu - 2))
        case "skewed":
            return SkewedT(theta).logpdf(y * np.exp(-x / 2)) - x / 2
        case "poisson":
            return y * x - np.exp(x)
        case "negative_binomial":
            size = theta["size"]
            gammas = special.gammaln(y + size) - special.gammaln(size)
            return gammas + size * np.log(size) + y * x - (y + size) * np.log(size + np.exp(x))
        case "zero_inflated_poisson":
            share = theta["zero_share"]
            count = np.log1p(-share) + y * x - np.exp(x)
            return np.where(y == 0, np.log(share + (1 - share) * np.exp(-np.exp(x))), count)
        case "binomial":
            return y * x - trials * np.logaddexp(0, x)
    raise ValueError(law)


def conditional_moments(law, theta, x, trials=1):
    """The mean and variance given the signal, of y or, for the volatility laws, of log y^2."""
    if law in ("volatility", "student"):
        mean, variance = special.digamma(0.5) + np.log(2), special.polygamma(1, 0.5)
        if law == "student":
            half = theta["nu"] / 2
            mean += np.log(half - 1) - special.digamma(half)
            variance += special.polygamma(1, half)
        return x + mean, variance + 0 * x
    if law == "skewed":
        logs = np.arange(-40, 15, 0.01)
        masses = sum(np.exp(log_density(law, theta, sign, -logs)) for sign in (-1, 1)) * 0.01 / 2
        return x + masses @ logs, masses @ logs**2 - (masses @ logs) ** 2 + 0 * x
    if law == "gaussian":
        return x, 0 * x
    if law == "binomial":
        return trials * special.expit(x), trials * special.expit(x) * special.expit(-x)
    if law == "zero_inflated_poisson":
        mean = (1 - theta["zero_share"]) * np.exp(x)
        return mean, mean * (1 + theta["zero_share"] * np.exp(x))
    return np.exp(x), np.exp(x) + np.exp(2 * x) / theta.get("size", np.inf)


def quadrature(mean, covariance, count=48):
    """Gauss-Hermite nodes (dimensions by nodes) and weights for a normal law."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    index = np.indices([count] * len(mean)).reshape(len(mean), -1)
    points = mean[:, None] + np.linalg.cholesky(covariance) @ nodes[index]
    return points, (weights / weights.sum())[index].prod(axis=0)


def normal_log_likelihood(y, mean, covariance):
    seen = ~np.isnan(y)
    factor = np.linalg.cholesky(covariance[np.ix_(seen, seen)])
    white = np.linalg.solve(factor, (y - mean)[seen])
    return -np.log(np.diag(factor)).sum() - 0.5 * white @ white


def kalman(y, tau2, gamma, sigma2):
    mean, variance, total = 0.0, tau2 / (1 - gamma**2), 0.0
    for value in y:
        if not np.isnan(value):
            spread = variance + sigma2
            total = total - 0.5 * (np.log(spread) + (value - mean) ** 2 / spread)
            mean, variance = mean + variance / spread * (value - mean), variance * sigma2 / spread
        mean, variance = gamma * mean, gamma**2 * variance + tau2
    return total


def grid_filter(law, theta, y, levels, nodes=None):
    """The log-likelihood of an AR(1) state, on even nodes; leverage is not for t errors."""
    sd, tau, rho = (
        np.sqrt(ar1(theta["tau2"], theta["gamma"], 0)),
        np.sqrt(theta["tau2"]),
        theta.get("rho", 0),
    )
    x = np.linspace(-12 * sd, 12 * sd, 401) if nodes is None else nodes

    def moves(means, sd):
        return (
            (x[1] - x[0])
            * np.exp(-0.5 * ((x[:, None] - means) / sd) ** 2)
            / sd
            / np.sqrt(2 * np.pi)
        )

    densities, plain = (
        np.exp(log_density(law, theta, y[:, None], levels[:, None] + x)),
        moves(theta["gamma"] * x, tau),
    )
    masses, total = moves(0, sd)[:, 0], 0.0
    for value, level, density in zip(y, levels, densities, strict=True):
        step = plain
        if not np.isnan(value):
            masses = masses * density
            total += np.log(masses.sum())
            masses /= masses.sum()
            if rho:
                push = rho * tau * shock(law, theta, value * np.exp(-(level + x) / 2))
                step = moves(theta["gamma"] * x + push, tau * np.sqrt(1 - rho**2))
        masses = step @ masses
    return total


def log_grid_filter(law, theta, y, level, nodes):
    """As `grid_filter`, in logarithms on given even nodes, with leverage. It is slow, but no
    outlier can make it underflow."""
    gamma, tau, rho = theta["gamma"], np.sqrt(theta["tau2"]), theta.get("rho", 0.0)
    masses, total = stats.norm.logpdf(nodes, 0, tau / np.sqrt(1 - gamma**2)), 0.0
    for value in y:
        masses, means, sd = masses + np.log(nodes[1] - nodes[0]), gamma * nodes, tau
        if not np.isnan(value):
            masses = masses + log_density(law, theta, value, level + nodes)
            means = means + rho * tau * value * np.exp(-(level + nodes) / 2)
            sd = tau * np.sqrt(1 - rho**2)
        total += (step := special.logsumexp(masses))
        moves = -0.5 * ((nodes[:, None] - means) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))
        masses = special.logsumexp(masses - step + moves, axis=1)
    return total


def volatility_path_weights(theta, y, paths, random):
    """Unbiased estimates of a short series' likelihood, one for each path of the state.

    It covers t errors (as scale mixtures drawn from their prior), leverage and several factors.
    """
    factors = [(theta[key], theta["gamma" + key[4:]]) for key in theta if key.startswith("tau2")]
    tau2, gamma = np.array(factors).T[:, :, None]
    x = np.sqrt(ar1(tau2, gamma, 0)) * random.standard_normal((len(factors), paths))
    rho, total = theta.get("rho", 0.0), np.zeros(paths)
    for value in y:
        shock = random.standard_normal(paths)
        if not np.isnan(value):
            variance = theta["sigma2"] * np.exp(x.sum(axis=0).clip(-200, 200))
            if "nu" in theta:
                variance *= (theta["nu"] - 2) / random.chisquare(theta["nu"], paths)
            shock = value / np.sqrt(variance)
            total -= 0.5 * (np.log(2 * np.pi * variance) + shock**2)
        innovation = rho * shock + np.sqrt(1 - rho**2) * random.standard_normal(x.shape)
        x = gamma * x + np.sqrt(tau2) * innovation
    return np.exp(total)


def gradient(function, point, step=1e-4):
    moves = step * np.eye(len(point))
    return np.array([function(point + m) - function(point - m) for m in moves]) / (2 * step)


def assert_mean(samples, expected=0.0, allowance=0.0):
    """Each column's mean is within 4.5 standard errors, and `allowance` standard deviations."""
    errors = (samples.mean(axis=0) - expected) / samples.std(axis=0)
    limit = allowance + 4.5 / np.sqrt(len(samples))
    assert (np.abs(errors) <= limit).all(), f"errors of {errors} sds; the limit is {limit:.3f}"


def assert_posterior(draws, weights, mean, sd, *, ess=None, allowance=0.0):
    """Means and sds agree within 4 Monte Carlo errors, and `allowance` standard deviations."""
    ess = ess or 1 / (weights @ weights)
    centre = weights @ draws
    shift, width = (centre - mean) / sd, np.sqrt(weights @ (draws - centre) ** 2) / sd
    limit = allowance + 4 / np.sqrt(ess)
    assert (np.abs(shift) < limit).all(), f"shifts {shift}; the limit is {limit:.3f}"
    assert (np.abs(np.log(width)) < limit).all(), f"widths {width}; the limit is {limit:.3f}"


def assert_calibrated(ranks):
    """Central 50% and 90% intervals cover, given the truth's posterior ranks (data sets by
    parameters). The bounds are binomial in the data sets, as parameters may be dependent."""
    for level in (0.5, 0.9):
        covered = np.mean(np.abs(ranks - 0.5) < level / 2)
        low, high = np.array(stats.binom.interval(0.998, len(ranks), level)) / len(ranks)
        assert low <= covered <= high, f"{level:.0%} intervals cover {covered:.0%}"
