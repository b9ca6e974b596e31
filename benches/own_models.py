"""Users' own models, beside the `particles` package and pyABC, on one thread.

particles 0.4 asks for an old NumPy but runs on a new one: install it with `pip --no-deps`.
"""

import argparse
import importlib
import logging
import sys
import tempfile
import time
import warnings
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from scipy import stats

import mcsabc
from mcsabc import diagnostics, models
from mcsabc._inference.sampling.pmcmc import chain_ess

sys.path.insert(0, str(Path(__file__).parent.parent / "examples"))
EXAMPLES = {"ricker": "population", "influenza": "epidemic"}
#: Of the log-likelihood, as Doucet and others (2015) advise for a random walk.
PEER_SD = 1.3


def _feynman_kac(example: ModuleType, random: np.random.Generator) -> type:
    """The example's own functions, which are faster than the package's distributions."""
    import particles

    functions = example.model._functions

    class Model(particles.FeynmanKac):
        def __init__(self, ssm: dict[str, float], data: np.ndarray) -> None:
            self.theta, self.data, self.T = ssm, data, len(data)

        def M0(self, count: int) -> np.ndarray:
            wide = {name: np.full(count, value) for name, value in self.theta.items()}
            return functions["initial"](wide, random)

        def M(self, t: int, x: np.ndarray) -> np.ndarray:
            return functions["transition"](x, self.theta, random)

        def logG(self, t: int, before: np.ndarray, x: np.ndarray) -> np.ndarray:
            return functions["log_density"](self.data[t], x, self.theta)

    return Model


def _chain(example: ModuleType, posterior: mcsabc.Posterior, steps: int) -> tuple[float, str]:
    """Seconds to 1000 effective draws. The start, the covariance and the tuning are free."""
    import particles
    from particles import distributions, mcmc

    model = _feynman_kac(example, np.random.default_rng(1))
    middle, count = dict(zip(posterior.names, posterior.mean(), strict=True)), 200
    for _ in range(3):
        runs = [particles.SMC(fk=model(middle, example.data), N=count) for _ in range(200)]
        variance = np.var([np.maximum(run.run() or run.logLt, -1e3) for run in runs])
        count = int(count * np.clip(variance / PEER_SD**2, 0.25, 4))
    prior = distributions.StructDist(
        {name: distributions.Uniform(*law.support()) for name, law in example.PRIORS.items()}
    )
    # A new NumPy will not store the package's array of one density as a number.
    log_prior = prior.logpdf
    prior.logpdf = lambda theta: log_prior(theta)[0]
    start = prior.rvs(size=1)
    for name, value in middle.items():
        start[name] = value
    order = [posterior.names.index(name) for name in start.dtype.names]
    chain = mcmc.PMMH(
        ssm_cls=dict,
        fk_cls=model,
        prior=prior,
        data=example.data,
        Nx=count,
        niter=steps,
        theta0=start,
        adaptive=False,
        rw_cov=2.38**2 / len(order) * posterior.cov()[np.ix_(order, order)],
    )
    began = time.process_time()
    chain.run()
    seconds, ess = time.process_time() - began, chain_ess(chain.arr)
    return seconds * 1000 / ess, f"{count} particles, ESS {ess:.0f} of {steps}"


def filters(steps: int) -> None:
    for name, module in EXAMPLES.items():
        example, ours = importlib.import_module(module), []
        for seed in range(1, 6):
            began = time.process_time()
            posterior = mcsabc.fit(example.model, example.data, seed=seed, threads=1)
            ours.append((time.process_time() - began) * 1000 / posterior.ess)
            if seed == 3:
                with np.errstate(all="ignore"):
                    theirs, note = _chain(example, posterior, steps)
        own = np.median(ours)
        print(f"{name}: ours {own:.2f} s, particles {theirs:.0f} s ({note}): {theirs / own:.0f}")


def two_moons(theta: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """As in Greenberg and others (2019)."""
    n, (a, b) = len(theta), theta.T
    angle, radius = np.pi * (random.random(n) - 0.5), 0.1 + 0.01 * random.standard_normal(n)
    x, y = radius * np.cos(angle) + 0.25, radius * np.sin(angle)
    return np.column_stack([x - np.abs(a + b) / np.sqrt(2), y + (b - a) / np.sqrt(2)])


def _exact_moons(data: np.ndarray, size: int, random: np.random.Generator) -> np.ndarray:
    """The noise is additive, so it can be solved for the parameters."""
    along, across = (data - two_moons(np.zeros((4 * size, 2)), random)).T * np.sqrt(2)
    total = along * random.choice([-1, 1], len(along))
    theta = np.column_stack([total - across, total + across]) / 2
    return theta[(along < 0) & (np.abs(theta) < 1).all(axis=1)][:size]


def _c2st(exact: np.ndarray, draws: np.ndarray) -> float:
    """How often a classifier tells the two apart; 0.5 is perfect."""
    from sklearn.model_selection import GroupKFold, cross_val_score
    from sklearn.neighbors import KNeighborsClassifier

    both, labels = np.vstack([exact, draws]), np.repeat([0, 1], len(draws))
    repeats = np.unique(both, axis=0, return_inverse=True)[1].ravel()
    folds = GroupKFold(5, shuffle=True, random_state=0)
    return cross_val_score(KNeighborsClassifier(25), both, labels, groups=repeats, cv=folds).mean()


def _pyabc(data: np.ndarray, simulations: int, random: np.random.Generator) -> tuple[Any, int]:
    """With local transitions, as its manual advises for several modes."""
    import pyabc

    logging.getLogger("ABC").setLevel(logging.ERROR)
    run = pyabc.ABCSMC(
        lambda p: {"s": two_moons(np.array([[p["a"], p["b"]]]), random)[0]},
        pyabc.Distribution(a=pyabc.RV("uniform", -1, 2), b=pyabc.RV("uniform", -1, 2)),
        pyabc.PNormDistance(p=2),
        population_size=max(simulations // 60, 250),
        transitions=pyabc.LocalTransition(k_fraction=0.25),
        sampler=pyabc.sampler.SingleCoreSampler(),
    )
    with tempfile.TemporaryDirectory() as folder:
        run.new(f"sqlite:///{folder}/run.db", {"s": data})
        history = run.run(max_total_nr_simulations=simulations)
        frame, weights = history.get_distribution()
        rows = random.choice(len(frame), 1000, p=weights / weights.sum())
        return frame[["a", "b"]].to_numpy()[rows], history.total_nr_simulations


def moons() -> None:
    data = np.array([-0.6, 0.2])
    model = models.Simulator(
        lambda theta, n, rng: two_moons(np.column_stack([theta["a"], theta["b"]]), rng),
        lambda sets: sets,
        dict.fromkeys("ab", stats.uniform(-1, 2)),
    )
    for simulations in (10_000, 30_000):
        rows = []
        for seed in (1, 2, 3):
            random = np.random.default_rng(seed)
            exact, (theirs, used) = (
                _exact_moons(data, 1000, random),
                _pyabc(data, simulations, random),
            )
            ours = mcsabc.fit(model, data, seed=seed, budget=mcsabc.Budget(simulations=used))
            scores = [_c2st(exact, draws) for draws in (ours.resample(1000), theirs)]
            rows.append([scores[0], ours.record.simulations, scores[1], used])
        print("C2ST: ours {:.2f} from {:.0f}, pyABC {:.2f} from {:.0f}".format(*np.median(rows, 0)))


def calibration(replications: int) -> None:
    """Kitagawa's growth model: nonlinear, forced by the time, and seen only through its square."""

    def step(x: Any, theta: Any, rng: np.random.Generator, t: int) -> Any:
        mean = theta["a"] * x + theta["b"] * x / (1 + x * x) + 8 * np.cos(1.2 * t)
        return mean + theta["q"] * rng.standard_normal(len(x))

    model = models.StateSpace(
        0.1,
        step,
        lambda x, theta, rng: x * x / 20 + theta["r"] * rng.standard_normal(len(x)),
        lambda y, x, theta: -0.5 * ((y - x * x / 20) / theta["r"]) ** 2 - np.log(theta["r"]),
        {
            "a": stats.uniform(0.2, 0.5),
            "b": stats.norm(25, 4),
            "q": stats.lognorm(0.3, scale=3),
            "r": stats.lognorm(0.3, scale=2),
        },
    )
    print(
        diagnostics.calibration(model, n=30, replications=replications, ess=200, seed=1, threads=1)
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("filters", "moons", "calibration"))
    parser.add_argument("--steps", type=int, default=15_000, help="of each chain")
    arguments = parser.parse_args()
    {
        "filters": lambda: filters(arguments.steps),
        "moons": moons,
        "calibration": lambda: calibration(200),
    }[arguments.study]()
