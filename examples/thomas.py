"""A Thomas process, with Palm likelihoods (Tanaka, Ogata and Stoyan, 2008) in bands of distance.

Parents fall on the unit square at the rate `parents`. Each has a Poisson number of points, of mean
`size`, scattered about it with the sd `spread`. The square wraps around, so it has no edges.
"""

import numpy as np
from scipy import spatial, stats

import mcsabc

EDGES = np.linspace(0, 0.18, 13)


def simulate(theta: dict[str, np.ndarray], n: int, rng: np.random.Generator) -> list[np.ndarray]:
    patterns = []
    for rate, size, spread in zip(theta["parents"], theta["size"], theta["spread"], strict=True):
        parents = rng.random((rng.poisson(rate), 2))
        centres = np.repeat(parents, rng.poisson(size, len(parents)), axis=0)
        patterns.append((centres + spread * rng.standard_normal(centres.shape)) % 1 % 1)
    return patterns


def prepare(points: np.ndarray) -> np.ndarray:
    """The number of points, and then of pairs in each ring of distance."""
    pairs = spatial.KDTree(points, boxsize=1).query_pairs(EDGES[-1], output_type="ndarray")
    offsets = (points[pairs[:, 0]] - points[pairs[:, 1]] + 0.5) % 1 - 0.5
    rings = (np.hypot(*offsets.T) / EDGES[1]).astype(int)
    return np.append(len(points), np.bincount(rings, minlength=len(EDGES))[: len(EDGES) - 1])


def palm(rings: slice):  # noqa: ANN201
    """Each point sees the others as a Poisson process with the Palm intensity."""

    def component(counts: np.ndarray, theta: dict[str, float]) -> np.ndarray:
        siblings = -np.diff(np.exp(-(EDGES**2) / (4 * theta["spread"] ** 2)))
        means = theta["size"] * (theta["parents"] * np.pi * np.diff(EDGES**2) + siblings)[rings]
        return 2 * counts[:, 1:][:, rings] @ np.log(means) - counts[:, 0] * means.sum()

    return component


def intensity(counts: np.ndarray, theta: dict[str, float]) -> np.ndarray:
    mean = theta["parents"] * theta["size"]
    return counts[:, 0] * np.log(mean) - mean


PRIORS = {
    "parents": stats.lognorm(0.3, scale=30),
    "size": stats.lognorm(0.3, scale=5),
    "spread": stats.lognorm(0.3, scale=0.025),
}
TRUTH = {"parents": 30.0, "size": 5.0, "spread": 0.025}
BANDS = {"near": palm(slice(0, 4)), "middle": palm(slice(4, 8)), "far": palm(slice(8, 12))}
model = mcsabc.models.Composite(
    simulate, {"intensity": intensity, **BANDS}, PRIORS, prepare=prepare
)
data = model.simulate(TRUTH, seed=1)

if __name__ == "__main__":
    print(mcsabc.fit(model, data, ess=400, seed=1))
    print(mcsabc.diagnostics.godambe(model, TRUTH, simulations=4000, seed=1))
