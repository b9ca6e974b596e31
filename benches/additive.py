"""Sums of terms beside glmmTMB and NumPyro, in CPU seconds on one thread.

`peers FOLDER` needs toenail.csv (De Backer and others, 1998), salamander.csv (McCullagh and Nelder,
1989) and measles.csv (from R's surveillance), with the response `y` and the columns named below.
`influenza COUNTS EDGES` needs that package's fluBYBW, with a row for each district and week.
`scaling` and `limits` simulate their data.
"""

import argparse
import statistics
import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import peer_samplers as peers
from common import machine, peak_megabytes
from scipy import stats

import mcsabc
from mcsabc import models, terms


class Job(NamedTuple):
    law: str
    covariates: list[str]
    #: Each column of groups, with the scale of its variance's gamma prior.
    groups: dict[str, float]
    #: Whether each district has an AR(1) over weeks, and the rows an offset.
    outbreaks: bool = False

    def model(self, table: pd.DataFrame) -> models.Additive:
        own: dict[str, Any] = {name: terms.Groups(name) for name in self.groups}
        own |= {"outbreak": terms.AR1("week", by="district")} if self.outbreaks else {}
        offset = "log_share" if self.outbreaks else None
        return models.Additive(table, own, law=self.law, covariates=self.covariates, offset=offset)

    def prior(self) -> dict[str, Any]:
        found = {f"sigma2_{name}": stats.gamma(0.5, scale=own) for name, own in self.groups.items()}
        if self.outbreaks:
            found["tau2_outbreak"] = stats.gamma(0.5, scale=2)
            found["gamma_outbreak"] = stats.uniform(-1, 2)
        return found | {name: stats.norm(0, 10) for name in ["intercept", *self.covariates]}

    def formula(self) -> str:
        parts = [*self.covariates, *(f"(1 | {name})" for name in self.groups)]
        return " + ".join(parts + [OUTBREAKS] * self.outbreaks)


OUTBREAKS = "ar1(step + 0 | district) + offset(log_share)"
JOBS = {
    "toenail": Job("binomial", ["month", "treated", "treated_month"], {"patient": 50}),
    "salamander": Job(
        "binomial", ["white_female", "white_male", "white_both"], {"female": 8, "male": 8}
    ),
    "measles": Job("poisson", ["sin", "cos"], {"district": 8}, outbreaks=True),
}


def ours(model: models.Additive, y: Any, **options: Any) -> tuple[float, mcsabc.Posterior]:
    start = time.process_time()
    posterior = mcsabc.fit(model, y, threads=1, progress=False, **options)
    return time.process_time() - start, posterior


def glmmtmb(table: pd.DataFrame, formula: str, law: str, repeats: int) -> float:
    """The median, after a small fit that loads its code."""
    script = f"""library(glmmTMB); d <- read.csv("table.csv")
        if (!is.null(d$week)) d$step <- factor(d$week)
        first <- glmmTMB(y ~ 1, head(d, 50), family = {law})
        each <- replicate({repeats}, system.time(glmmTMB(y ~ {formula}, d, family = {law})))
        cat(median(each[1, ] + each[2, ]))"""
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "table.csv"), index=False)
        command = ["Rscript", "-e", script.replace("\n", ";")]
        done = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)
    return float(done.stdout)


def nuts(job: Job, table: pd.DataFrame) -> float:
    """Non-centred, and scaled to 1000 effective draws of the worst parameter."""
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions as d

    prior, y = job.prior(), table["y"].to_numpy()
    codes = {name: pd.factorize(table[name])[0] for name in job.groups}

    def model() -> None:
        theta = {name: peers.sample(name, own) for name, own in prior.items()}
        x = theta["intercept"] + sum(theta[k] * table[k].to_numpy() for k in job.covariates)
        for name, own in codes.items():
            z = numpyro.sample(name, d.Normal().expand([own.max() + 1]))
            x += jnp.sqrt(theta[f"sigma2_{name}"]) * z[own]
        if job.outbreaks:
            weeks, gamma = table["week"].to_numpy(), theta["gamma_outbreak"]
            shape = [weeks.max() + 1, codes["district"].max() + 1]
            z = jnp.sqrt(theta["tau2_outbreak"]) * numpyro.sample("z", d.Normal().expand(shape))
            z = z.at[0].divide(jnp.sqrt(1 - gamma**2))
            paths = jax.lax.scan(lambda last, own: (gamma * last + own,) * 2, 0 * z[0], z)[1]
            x += paths[weeks, codes["district"]] + table["log_share"].to_numpy()
        law = d.Poisson(jnp.exp(x)) if job.law == "poisson" else d.Bernoulli(logits=x)
        numpyro.sample("y", law, obs=y)

    start = time.process_time()
    ess = peers.nuts(model, list(prior), 1, 2500, 1)[2]
    return (time.process_time() - start) * 1000 / ess


def beside_peers(folder: str, *skipped: str) -> None:
    """`numpyro` after the folder leaves that out."""
    ratios = []
    for name, job in JOBS.items():
        table = pd.read_csv(Path(folder, f"{name}.csv"))
        fits = (ours(job.model(table), table["y"], prior=job.prior(), seed=k) for k in range(7))
        own = statistics.median(seconds for seconds, _ in fits)
        point = glmmtmb(table, job.formula(), job.law, 5)
        chain = np.nan if "numpyro" in skipped else nuts(job, table)
        print(f"{name}: {own:.2f} s, glmmTMB {point:.2f} s, NumPyro {chain:.1f} s", flush=True)
        ratios.append([own / point, chain / own])
    over, under = stats.gmean(ratios)
    print(f"geometric means: {over:.2f} times glmmTMB; NumPyro takes {under:.0f} times as long")


def influenza(counts: str, edges: str, *skipped: str) -> None:
    """glmmTMB has no areas or drifting season, so it gets groups by district, phase and week."""
    table = pd.read_csv(counts)
    own = {
        "area": terms.Areas("district", pd.read_csv(edges).to_numpy()),
        "season": terms.Seasonal("week", 52),
        "outbreak": terms.AR1("week", by="district"),
    }
    model = models.Additive(table, own, law="poisson", offset="log_share")
    seconds, posterior = ours(model, table["y"], seed=1)
    print(posterior, f"{seconds:.0f} s, peak {peak_megabytes():.0f} MB", sep="\n", flush=True)
    if "glmmtmb" not in skipped:
        formula = f"(1 | district) + (1 | phase) + (1 | step) + {OUTBREAKS}"
        point = glmmtmb(table.assign(phase=table["week"] % 52), formula, "poisson", 1)
        print(f"glmmTMB {point:.0f} s; ratio {seconds / point:.1f}")


def _simulated(
    places: int, steps: int, each: int, law: str, ess: int = 1000, seed: int = 1
) -> float:
    place, step, _ = np.indices((places, steps, each)).reshape(3, -1)
    table = {"place": place, "step": step, "x": np.random.default_rng(1).normal(size=len(step))}
    own = {"place": terms.Groups("place"), "own": terms.AR1("step", by="place")}
    model = models.Additive(table, own, law=law, covariates=["x"])
    theta = {"sigma2_place": 0.3, "tau2_own": 0.1, "gamma_own": 0.7, "intercept": 1, "x": 0.2}
    theta |= {"sigma2": 0.5} if law == "gaussian" else {}
    seconds, found = ours(model, model.simulate(theta, seed=seed), seed=seed, ess=ess)
    worst = np.abs((found.mean() - [theta[name] for name in found.names]) / found.sd()).max()
    warned = len(found.record.warnings)
    print(
        f"{law}, {len(step):,} rows, {places * (steps + 1):,} latent values: {seconds:.1f} s, peak "
        f"{peak_megabytes():.0f} MB, truth within {worst:.1f} sd, {warned} warnings",
        flush=True,
    )
    return seconds


def scaling() -> None:
    """Ten times the rows: with the same latent values, and with ten times those too."""
    for law in ("gaussian", "poisson"):
        small, deep, wide = (
            statistics.median(_simulated(places, 100, each, law, seed=seed) for seed in (1, 2, 3))
            for places, each in ((40, 1), (40, 10), (400, 1))
        )
        print(f"ratios {deep / small:.1f} and {wide / small:.1f}")


def limits(*laws: str) -> None:
    for law in laws or ("gaussian", "poisson"):
        _simulated(2000, 100, 5, law, ess=400)


if __name__ == "__main__":
    studies = {"peers": beside_peers, "influenza": influenza, "scaling": scaling, "limits": limits}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("arguments", nargs="*")
    given = parser.parse_args()
    warnings.simplefilter("ignore", mcsabc.McsabcWarning)
    print(machine())
    studies[given.study](*given.arguments)
