"""Large fields, on one thread and in CPU time. Each job runs in a process of its own.

`counts` and `satellite FILE` need GPBoost, and the latter the temperatures of Heaton and others
(2019) as CSV with the columns lon, lat, temperature and held_out.
"""

import argparse
import json
import os
import time
import warnings
from functools import partial
from unittest import mock

import numpy as np
from common import accuracy, in_child, peak_megabytes
from scipy import stats

import mcsabc
from mcsabc import models
from mcsabc.models._solvers import choice

THETA = {"phi": 0.1, "sigma2": 1.0, "nugget": 0.1, "intercept": 1.0, "x": 2.0}


def _ours(
    sites: np.ndarray, values: np.ndarray, new: np.ndarray, anisotropic: bool = False
) -> tuple[np.ndarray, np.ndarray, str]:
    model = models.GaussianField(
        sites, {"lon": sites[:, 0], "lat": sites[:, 1]}, anisotropic=anisotropic
    )
    posterior = mcsabc.fit(model, values, seed=1, threads=1)
    found = posterior.predict(new, covariates={"lon": new[:, 0], "lat": new[:, 1]})
    return found.mean(), found.sd(), str(posterior.mean().round(4))


def _gpboost(
    sites: np.ndarray, values: np.ndarray, new: np.ndarray
) -> tuple[np.ndarray, np.ndarray, str]:
    import gpboost

    model = gpboost.GPModel(
        gp_coords=sites,
        cov_function="exponential",
        gp_approx="vecchia",
        num_neighbors=20,
        num_parallel_threads=1,
    )
    old, later = (np.column_stack([np.ones(len(part)), part]) for part in (sites, new))
    model.fit(values, X=old)
    found = model.predict(gp_coords_pred=new, X_pred=later, predict_var=True)
    estimates = [
        np.ravel(part).round(4).tolist() for part in (model.get_cov_pars(), model.get_coef())
    ]
    return found["mu"], np.sqrt(found["var"]), str(estimates)


def _predict(tool: str, path: str) -> dict[str, object]:
    table = np.genfromtxt(path, delimiter=",", names=True)
    sites, values, held = (
        np.column_stack([table["lon"], table["lat"]]),
        table["temperature"],
        table["held_out"] > 0,
    )
    began = time.process_time()
    mean, sd, estimates = {
        "mcsabc": _ours,
        "anisotropic": partial(_ours, anisotropic=True),
        "gpboost": _gpboost,
    }[tool](sites[~held], values[~held], sites[held])
    seconds, z = time.process_time() - began, (values[held] - mean) / sd
    crps = sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    scores = {
        "RMSE": np.sqrt(np.mean((z * sd) ** 2)),
        "CRPS": crps.mean(),
        "95% cover": np.mean(np.abs(z) < 1.96),
    }
    return {
        "tool": tool,
        "seconds": seconds,
        "MB": peak_megabytes(),
        **scores,
        "estimates": estimates,
    }


def _simulated(n: int, seed: int) -> tuple[models.GaussianField, np.ndarray]:
    sites = np.random.default_rng(seed).random((n, 2))
    model = models.GaussianField(sites, {"x": sites[:, 0]})
    return model, model.simulate(THETA, seed=seed)


def _scale(n: int) -> dict[str, object]:
    model, data = _simulated(n, 1)
    began = time.process_time()
    posterior = mcsabc.fit(model, data, seed=1, threads=1)
    truth = np.abs(posterior.mean() - [THETA[name] for name in posterior.names]) / posterior.sd()
    cost = {"seconds": time.process_time() - began, "MB": peak_megabytes()}
    return {"n": n, **cost, "truth": truth.max(), **posterior.record.details}


def _counts(tool: str, n: int) -> dict[str, object]:
    sites, theta = np.random.default_rng(1).random((n, 2)), THETA | {"intercept": 0.0, "x": 1.0}
    model = models.PoissonField(sites, {"x": sites[:, 0]})
    data = model.simulate({name: theta[name] for name in model.names}, seed=1)
    began = time.process_time()
    if tool == "mcsabc":
        fit = mcsabc.fit(model, data, seed=1, threads=1)
        found = [fit.mean().round(3).tolist(), fit.sd().round(3).tolist(), fit.record.details]
        found.append(fit.record.warnings)
    else:
        import gpboost

        peer = gpboost.GPModel(
            gp_coords=sites,
            likelihood="poisson",
            cov_function="exponential",
            gp_approx="vecchia",
            num_neighbors=20,
            num_parallel_threads=1,
        )
        peer.fit(data, X=np.column_stack([np.ones(n), sites[:, 0]]))
        found = [
            np.ravel(part).round(3).tolist() for part in (peer.get_cov_pars(), peer.get_coef())
        ]
    return {
        "tool": tool,
        "seconds": time.process_time() - began,
        "MB": peak_megabytes(),
        "found": found,
    }


def dense(n: int) -> None:
    """Against the dense likelihood."""
    model, data = _simulated(n, 1)
    found = mcsabc.fit(model, data, ess=20_000, seed=1, threads=1)
    with mock.patch.object(choice, "_RUNG", np.inf):
        exact = mcsabc.fit(model, data, ess=20_000, seed=1, threads=1)
    print(accuracy(*(part.quantile([0.1, 0.5, 0.9]) for part in (found, exact))))


def coverage(n: int, replications: int) -> None:
    """The truth's rank in each posterior, for Poisson fields drawn from their priors."""
    prior = {
        "phi": stats.lognorm(0.5, scale=0.1),
        "sigma2": stats.lognorm(0.5),
        "intercept": stats.norm(0, 0.5),
    }
    for seed in range(replications):
        random = np.random.default_rng(seed)
        model = models.PoissonField(random.random((n, 2)))
        theta = {name: law.rvs(random_state=random) for name, law in prior.items()}
        fit = mcsabc.fit(model, model.simulate(theta, seed=seed), prior=prior, seed=1, threads=1)
        ranks = fit.weights @ (fit.draws < list(theta.values()))
        print(seed, *ranks.round(3), len(fit.record.warnings), fit.record.details, flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", help="satellite, counts, coverage, scaling or dense")
    parser.add_argument("given", nargs="?")
    arguments = parser.parse_args()
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    match arguments.study:
        case "satellite":
            for tool in ("mcsabc", "anisotropic", "gpboost"):
                print(in_child(__file__, tool, arguments.given), flush=True)
        case "scaling":
            for power in (4, 5, 6):
                print(in_child(__file__, "size", 10**power), flush=True)
        case "counts":
            for tool in ("mcsabc", "gpboost"):
                print(in_child(__file__, f"counts-{tool}", arguments.given or 20_000), flush=True)
        case "counts-mcsabc" | "counts-gpboost":
            print(
                json.dumps(_counts(arguments.study.removeprefix("counts-"), int(arguments.given)))
            )
        case "coverage":
            coverage(int(arguments.given or 20_000), 20)
        case "dense":
            dense(2000)
        case "size":
            print(json.dumps(_scale(int(arguments.given))))
        case tool:
            print(json.dumps(_predict(tool, arguments.given)))
