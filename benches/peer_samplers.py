"""The same models in other tools. Each sampler returns draws, seconds and the worst ESS."""

import importlib.util
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from mcsabc import models
from mcsabc._inference.sampling.pmcmc import chain_ess

Run = tuple[np.ndarray, float, float]


def sample(name: str, prior: Any) -> Any:
    """A SciPy prior as a NumPyro site."""
    import numpyro
    from numpyro import distributions as d

    shapes, loc, scale = prior.dist._parse_args(*prior.args, **prior.kwds)
    standard = {
        "uniform": lambda: d.Uniform(0.0, 1.0),
        "norm": lambda: d.Normal(0.0, 1.0),
        "beta": d.Beta,
        "gamma": d.Gamma,
        "invgamma": d.InverseGamma,
        "lognorm": lambda s: d.LogNormal(0.0, s),
    }[prior.dist.name](*map(float, shapes))
    return numpyro.deterministic(name, loc + scale * numpyro.sample(f"standard {name}", standard))


def nuts(model: Callable[[], None], names: list[str], chains: int, draws: int, seed: int) -> Run:
    """Compilation and warm-up count, as they do for a user."""
    import jax
    from numpyro.infer import MCMC, NUTS, init_to_median

    # Otherwise a repeat would reuse much of what the first run compiled.
    jax.clear_caches()
    start = time.perf_counter()
    kernel = NUTS(model, init_strategy=init_to_median)
    sampler = MCMC(kernel, num_warmup=500, num_samples=draws, num_chains=chains, progress_bar=False)
    sampler.run(jax.random.PRNGKey(seed))
    found = sampler.get_samples(group_by_chain=True)
    values = np.stack([np.asarray(found[name], dtype=float) for name in names], axis=-1)
    return values.reshape(-1, len(names)), time.perf_counter() - start, sum(map(chain_ess, values))


def volatility_nuts(
    data: np.ndarray, prior: Mapping[str, Any], chains: int, seed: int, draws: int = 1000
) -> Run:
    """Non-centred, with the recursion as a scan."""
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions as d

    def model() -> None:
        tau2, gamma, sigma2 = (sample(name, prior[name]) for name in ("tau2", "gamma", "sigma2"))
        shocks = jnp.sqrt(tau2) * numpyro.sample("z", d.Normal().expand([len(data)]))
        shocks = shocks.at[0].divide(jnp.sqrt(1 - gamma**2))
        _, x = jax.lax.scan(lambda last, shock: (gamma * last + shock,) * 2, 0.0, shocks)
        numpyro.sample("y", d.Normal(0.0, jnp.sqrt(sigma2) * jnp.exp(x / 2)), obs=data)

    return nuts(model, ["tau2", "gamma", "sigma2"], chains, draws // chains, seed)


def latent_nuts(model: models.Model, data: np.ndarray, prior: Mapping[str, Any]) -> Run:
    """Long-memory volatility by circulant embedding, or a field by its Cholesky factor."""
    import jax.numpy as jnp
    import numpyro
    from jax.scipy.special import gammaln
    from numpyro import distributions as d

    numpyro.enable_x64()
    n, arguments = len(data), model._arguments()

    def long_memory() -> None:
        r, tau2 = (sample(name, prior[name]) for name in ("r", "tau2"))
        lags = jnp.arange(1, n + 1)
        variance = tau2 * jnp.exp(gammaln(1 - 2 * r) - 2 * gammaln(1 - r))
        covariances = variance * jnp.cumprod(jnp.append(1.0, (lags - 1 + r) / (lags - r)))
        roots = jnp.sqrt(jnp.fft.rfft(jnp.concatenate([covariances, covariances[-2:0:-1]])).real)
        waves = roots.at[0].set(0.0) * jnp.fft.rfft(numpyro.sample("z", d.Normal().expand([2 * n])))
        # The data see only the sum of the constant wave and log sigma2, so that is a coordinate.
        level = numpyro.sample("level", d.ImproperUniform(d.constraints.real, (), ()))
        sigma2 = sample("sigma2", prior["sigma2"])
        wave = d.Normal(jnp.log(sigma2), roots[0] / jnp.sqrt(2 * n))
        numpyro.factor("constant wave", wave.log_prob(level))
        x = level + jnp.fft.irfft(waves)[:n]
        numpyro.sample("y", d.Normal(0.0, jnp.exp(x / 2)), obs=data)

    def field() -> None:
        theta = {name: sample(name, prior[name]) for name in model.names}
        smoothness = arguments["smoothness"]
        h = np.sqrt(2 * smoothness) * cdist(arguments["sites"], arguments["sites"]) / theta["phi"]
        covariance = (
            theta["sigma2"] * jnp.exp(-h) * {0.5: 1, 1.5: 1 + h, 2.5: 1 + h + h**2 / 3}[smoothness]
        )
        factor = jnp.linalg.cholesky(covariance + (theta.get("nugget", 0) + 1e-8) * jnp.eye(n))
        if "nugget" in theta:
            numpyro.sample(
                "y", d.MultivariateNormal(theta["intercept"], scale_tril=factor), obs=data
            )
            return
        x = theta["intercept"] + factor @ numpyro.sample("z", d.Normal().expand([n]))
        law = (
            d.Binomial(arguments["trials"].astype(int), logits=x)
            if "trials" in arguments
            else d.Poisson(jnp.exp(x))
        )
        numpyro.sample("y", law, obs=data.astype(int))

    return nuts(field if arguments else long_memory, list(model.names), 1, 1500, 1)


def has_stochvol() -> bool:
    command = ["Rscript", "-e", "library(stochvol)"]
    return (
        shutil.which("Rscript") is not None
        and subprocess.run(command, capture_output=True, check=False).returncode == 0
    )


def stochvol(
    data: np.ndarray, chains: int, seed: int, draws: int = 20_000, market: np.ndarray | None = None
) -> Run:
    """Under `RETURNS_PRIOR` for any data: it refuses the paper's inverse gamma of shape 1. A
    `market` adds an intercept and a slope, with normal priors of sd 10."""
    design = "" if market is None else 'designmatrix = cbind(1, scan("x")), priorbeta = c(0, 10),'
    slopes = "" if market is None else "as.matrix(fit$beta[[1]]),"
    script = f"""library(stochvol); set.seed({seed}, kind = "L'Ecuyer-CMRG")
        time <- system.time(fit <- svsample(scan("y"), draws = {draws // chains},
            priormu = c(0, 5), priorphi = c(5, 1.5), priorsigma = 1, {design}
            n_chains = {chains}, n_cpus = {chains}, parallel = "multicore",
            keeptime = "last", quiet = TRUE))
        p <- as.matrix(para(fit, chain = "all"))
        write.table(cbind(p[, "sigma"]^2, p[, "phi"], exp(p[, "mu"]), {slopes}
            time[["elapsed"]]),
            "draws", row.names = FALSE, col.names = FALSE)"""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "y"), data)
        np.savetxt(Path(folder, "x"), [] if market is None else market)
        Path(folder, "fit.R").write_text(script)
        done = subprocess.run(
            ["Rscript", "fit.R"], cwd=folder, check=False, capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(f"stochvol failed: {done.stderr}")
        table = np.loadtxt(Path(folder, "draws"))
    values = table[:, :-1]
    return values, float(table[0, -1]), sum(map(chain_ess, np.split(values, chains)))


def pyabc_simulation(data: np.ndarray) -> float | None:
    """Seconds for each simulation of a short pyABC run, with seven autocovariances as summaries."""
    if not importlib.util.find_spec("pyabc"):
        return None
    import pyabc
    from scipy.signal import lfilter

    random = np.random.default_rng(1)

    def summarise(y: np.ndarray) -> dict[str, float]:
        logs = np.log(y**2 + 1e-8)
        return {f"lag {lag}": logs[lag:] @ logs[: len(y) - lag] / len(y) for lag in range(8)}

    def simulate(theta: Mapping[str, float]) -> dict[str, float]:
        x = lfilter(
            [np.sqrt(theta["tau2"])], [1, -theta["gamma"]], random.standard_normal(len(data))
        )
        return summarise(
            np.sqrt(theta["sigma2"]) * np.exp(x / 2) * random.standard_normal(len(data))
        )

    prior = pyabc.Distribution(
        tau2=pyabc.RV("uniform", 0.01, 1),
        gamma=pyabc.RV("uniform", 0, 0.99),
        sigma2=pyabc.RV("uniform", 0.1, 3),
    )
    with tempfile.TemporaryDirectory() as folder:
        run = pyabc.ABCSMC(
            simulate,
            prior,
            pyabc.PNormDistance(),
            population_size=200,
            sampler=pyabc.SingleCoreSampler(),
        )
        run.new(f"sqlite:///{folder}/run.db", summarise(data))
        start = time.perf_counter()
        history = run.run(max_nr_populations=3)
        return (time.perf_counter() - start) / history.total_nr_simulations


def particles_filter(data: np.ndarray) -> float | None:
    """Seconds for one bootstrap filter of the `particles` package, with 200 particles."""
    if not importlib.util.find_spec("particles"):
        return None
    import particles
    from particles import state_space_models as ssm

    model = ssm.Bootstrap(ssm=ssm.StochVol(mu=0.0, rho=0.95, sigma=0.5), data=data)
    particles.SMC(fk=model, N=200).run()  # compiles
    start = time.perf_counter()
    particles.SMC(fk=model, N=200).run()
    return time.perf_counter() - start
