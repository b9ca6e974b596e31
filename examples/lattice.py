"""An autologistic lattice (Besag, 1974), whose likelihood has a sum over all its states."""

import numpy as np
from scipy import special, stats

import mcsabc

SHAPE, SWEEPS = (16, 16), 20
BLACK = np.indices(SHAPE).sum(axis=0) % 2 == 0


def neighbours(spins: np.ndarray) -> np.ndarray:
    """The sum of the four around each site."""
    edged = np.pad(spins, [(0, 0), (1, 1), (1, 1)])
    return edged[:, :-2, 1:-1] + edged[:, 2:, 1:-1] + edged[:, 1:-1, :-2] + edged[:, 1:-1, 2:]


def simulate(theta: dict[str, np.ndarray], n: int, rng: np.random.Generator) -> np.ndarray:
    """Spins of -1 and 1, by Gibbs sampling on the two colours of a chessboard."""
    field, bond = (theta[name][:, None, None].astype("f4") for name in ("field", "bond"))
    spins = np.ones((len(field), *SHAPE), "f4")
    for colour in [BLACK, ~BLACK] * SWEEPS:
        drawn = np.tanh(field + bond * neighbours(spins)) + 1 - 2 * rng.random(spins.shape, "f4")
        spins = np.where(colour, np.copysign(1, drawn), spins)
    return spins


def conditionals(sites: np.ndarray):  # noqa: ANN201
    """The log-likelihood of one colour's sites, given the other's."""

    def component(spins: np.ndarray, theta: dict[str, float]) -> np.ndarray:
        odds = 2 * spins * (theta["field"] + theta["bond"] * neighbours(spins))
        return special.log_expit(odds[:, sites]).sum(axis=1)

    return component


PRIORS = {"field": stats.norm(0, 0.1), "bond": stats.uniform(0, 0.3)}
TRUTH = {"field": -0.1, "bond": 0.2}
COMPONENTS = {"black": conditionals(BLACK), "white": conditionals(~BLACK)}
model = mcsabc.models.Composite(simulate, COMPONENTS, PRIORS)
data = model.simulate(TRUTH, seed=1)

if __name__ == "__main__":
    print(mcsabc.fit(model, data, ess=400, seed=1))
