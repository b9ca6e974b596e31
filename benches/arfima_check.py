"""The paper's ARFIMA efficiencies at n = 4000 and r = 0.45, by ABC written apart from the package.

Each is found twice: for series as the model gives them, and for series less their sample means.
"""

import numpy as np
from scipy import fft, optimize, special, stats

import mcsabc

N, TRUTH, LAGS, DATA_SETS = 4000, 0.45, 5, 50
#: The posteriors have no mass below this grid.
GRID, EACH, KEPT = np.linspace(0.3, 0.5, 801)[1::2], 200, 1000


def autocovariances(r: float, lags: int) -> np.ndarray:
    k = np.arange(1, lags + 1)
    variance = special.gamma(1 - 2 * r) / special.gamma(1 - r) ** 2
    return variance * np.cumprod(np.append(1.0, (k - 1 + r) / (k - r)))


def simulate(r: float, count: int, random: np.random.Generator) -> np.ndarray:
    row = autocovariances(r, 4096)
    roots = np.sqrt(fft.rfft(np.append(row, row[-2:0:-1])).real)
    return fft.irfft(roots * fft.rfft(random.standard_normal((count, 8192))))[:, :N]


def moments(series: np.ndarray) -> np.ndarray:
    """For each series and lag, the mean squares of the pairs' sums and of their differences."""
    squares = series**2
    total, found = squares.sum(axis=1), []
    for k in range(1, LAGS + 1):
        both = 2 * total - squares[:, :k].sum(axis=1) - squares[:, -k:].sum(axis=1)
        product = 2 * np.einsum("ij,ij->i", series[:, k:], series[:, :-k])
        found.append(np.array([both + product, both - product]) / (N - k))
    return np.transpose(found, (2, 0, 1))


def log_likelihoods(given: np.ndarray, r: float) -> np.ndarray:
    """Of each lag's pairs, whose sum and difference are independent."""
    row = autocovariances(r, LAGS)
    variances = 2 * np.column_stack([row[0] + row[1:], row[0] - row[1:]])
    return -(np.log(variances) + given / variances).sum(axis=-1)


def abc_variance(observed: np.ndarray, bank: np.ndarray, lags: int) -> float:
    """Rejection and a linear adjustment, with the scores at the first lag's estimate."""
    point = optimize.minimize_scalar(
        lambda r: -log_likelihoods(observed, r)[0], bounds=(0.01, 0.499)
    ).x
    every = np.concatenate([bank, observed[None]])
    scores = (log_likelihoods(every, point + 1e-5) - log_likelihoods(every, point - 1e-5))[:, :lags]
    # All lags share the series' level, which is heavy-tailed: take it out, then go by ranks.
    basis = np.linalg.svd(scores - scores.mean(axis=0), full_matrices=False)[0]
    normal = stats.norm.ppf(stats.rankdata(basis, axis=0) / (len(basis) + 1))
    gaps = normal[:-1] - normal[-1]
    near = np.argsort((gaps**2).sum(axis=1))[:KEPT]
    terms, r = np.column_stack([np.ones(KEPT), gaps[near]]), np.repeat(GRID, EACH)[near]
    return float((r - terms @ np.linalg.lstsq(terms, r)[0]).var(ddof=lags + 1))


def centred(series: np.ndarray) -> np.ndarray:
    return series - series.mean(axis=1, keepdims=True)


def main() -> None:
    random, forms = np.random.default_rng(1), {"as simulated": np.asarray, "centred": centred}
    data = simulate(TRUTH, DATA_SETS, random)
    batches = (simulate(r, EACH, random) for r in GRID)
    banks = np.hstack([[moments(form(batch)) for form in forms.values()] for batch in batches])
    prior = {"r": stats.uniform(0, 0.5), "sigma2": 1.0, "intercept": 0.0}
    options = {"prior": prior, "method": "exact", "ess": 200, "seed": 1, "threads": 1}
    for (name, form), bank in zip(forms.items(), banks, strict=True):
        full = [mcsabc.fit(mcsabc.models.ARFIMA(), y, **options).sd()[0] ** 2 for y in form(data)]
        for lags in (1, LAGS):
            ratios = np.divide(full, [abc_variance(row, bank, lags) for row in moments(form(data))])
            print(f"{name}, d = {lags}: {ratios.mean():.3f} +- {stats.sem(ratios):.3f}", flush=True)


if __name__ == "__main__":
    main()
