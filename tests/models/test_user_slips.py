"""Slips in users' code that would otherwise give a wrong answer and no error."""

import dataclasses

import numpy as np
import pytest
from scipy import special, stats

import mcsabc
from mcsabc import models
from mcsabc._contract.scoring import UNNORMALISED

PRIORS = {"s": stats.uniform(0.5, 1)}
DATA = np.random.default_rng(1).normal(size=15)
THETA = {"s": np.ones(1), "tau2": np.full(1, 0.3), "gamma": np.full(1, 0.5)}


def normal(y, x, theta):
    return -0.5 * ((y - x) / theta["s"]) ** 2 - np.log(theta["s"] * np.sqrt(2 * np.pi))


def noisy(x, theta, rng):
    return x + theta["s"] * rng.normal(size=x.shape)


def hidden(**changes):
    functions = {
        "initial": lambda theta, rng: rng.normal(size=len(theta["s"])),
        "transition": lambda x, theta, rng: 0.7 * x + rng.normal(size=x.shape),
        "sample": noisy,
        "log_density": normal,
    }
    return models.StateSpace(**functions | changes, priors=PRIORS)


def latent(log_density=normal, sample=noisy):
    return models.LatentGaussian("ar1", log_density, sample, PRIORS)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (hidden(transition=lambda x, theta, rng: x + rng.normal()), "transition.*same random"),
        (
            hidden(transition=lambda x, theta, rng: rng.normal(x) + rng.normal()),
            "transition.*same random",
        ),
        (hidden(initial=lambda theta, rng: theta["s"] * rng.normal()), "initial.*same random"),
        (hidden(sample=lambda x, theta, rng: x + rng.normal()), "sample.*same random"),
        (latent(sample=lambda x, t, rng: x + rng.normal(size=x.shape[1])), "sample.*same random"),
        (latent(sample=lambda x, t, rng: x + rng.normal(0, t["s"])), "sample.*same random"),
        (hidden(log_density=lambda *a: np.exp(normal(*a))), "return its logarithm"),
        (latent(lambda *a: np.exp(normal(*a))), "return its logarithm"),
        (hidden(log_density=lambda *a: -normal(*a)), "change its sign"),
        (hidden(log_density=lambda y, x, t: normal(y, x - x.mean(), t)), "must not mix rows"),
    ],
)
def test_slips_are_refused(model, message):
    with pytest.raises(ValueError, match=message):
        mcsabc.fit(model, DATA)


def test_sound_code_that_looks_like_a_slip_is_kept():
    for model in (
        hidden(transition=lambda x, theta, rng: np.array([rng.normal(one) for one in x])),
        hidden(transition=lambda x, theta, rng: x + (rng.random(len(x)) < 0.003)),
        hidden(initial=0.0, transition=lambda x, theta, rng: x + 1),
        hidden(log_density=lambda *a: normal(*a) + 1000),
    ):
        assert len(model._bind(DATA).data) == len(DATA)


def poisson(y, x, theta):
    return y * (x + 2) - np.exp(x + 2)


def pair(x, theta, rng):
    return noisy(np.column_stack([x, x]), {"s": 1}, rng)


LAWS = {
    "normal": (noisy, normal, lambda y: 0.5 * np.log(2 * np.pi)),
    "counts": (
        lambda x, theta, rng: rng.poisson(np.exp(x + 2)),
        lambda y, x, theta: poisson(y, x, theta) - special.gammaln(y + 1),
        lambda y: special.gammaln(y + 1),
    ),
    "lognormal": (
        lambda *a: np.exp(noisy(*a)),
        lambda y, x, theta: normal(np.log(y), x, theta) - np.log(y),
        np.log,
    ),
    "censored": (
        lambda x, theta, rng: np.maximum(noisy(x, theta, rng), -1),
        lambda y, x, theta: np.where(y > -1, normal(y, x, theta), special.log_ndtr(-1 - x)),
        lambda y: 0.9 * (y > -1),
    ),
    "pair": (pair, lambda y, x, theta: normal(y.T, x, theta).sum(axis=0), lambda y: 1.8),
}


@pytest.mark.parametrize("law", LAWS)
def test_a_density_that_lacks_terms_is_noted(law):
    sample, whole, terms = LAWS[law]
    for make in (hidden, latent)[: 1 + (law != "pair")]:
        assert make(sample=sample, log_density=whole)._notes(THETA, np.ones(1)) == ()
        model = make(sample=sample, log_density=lambda y, x, theta: whole(y, x, theta) + terms(y))
        assert model._notes(THETA, np.ones(1)) == (UNNORMALISED,)


@pytest.mark.filterwarnings("ignore::mcsabc.MisfitWarning")
def test_a_comparison_warns_of_missing_constants():
    model = hidden(log_density=lambda *a: normal(*a) + 0.9)
    lacking = mcsabc.fit(model, DATA, ess=20, seed=1, threads=1)
    whole = mcsabc.fit(models.NoisyAR1(), DATA, ess=20, seed=1, threads=1)
    for fit in (lacking, dataclasses.replace(lacking, model=None)):
        with pytest.warns(mcsabc.McsabcWarning, match="'own' does not integrate to 1"):
            table = mcsabc.compare({"own": fit, "built in": whole})
        assert np.isnan(table.probability).all()
    with pytest.warns(mcsabc.McsabcWarning, match="leaves out constants"):
        lacking.log_evidence()


def shifted(theta, n, rng):
    return theta["s"][:, None] + rng.normal(size=(len(theta["s"]), n))


def test_a_summary_that_mixes_a_batch_is_refused():
    summaries = {"level": lambda y: y.mean(axis=1), "tail": lambda y: (y > y.mean()).mean(axis=1)}
    with pytest.raises(ValueError, match="tail gives a data set one result in a batch"):
        mcsabc.fit(models.Simulator(shifted, summaries, PRIORS), DATA)


@pytest.mark.parametrize("shared", [False, True])
def test_data_sets_that_share_their_noise_are_doubted(shared):
    def simulate(theta, n, rng):
        return theta["s"][:, None] + rng.normal(size=n) if shared else shifted(theta, n, rng)

    noise = np.random.default_rng(1)
    model = models.Simulator(simulate, lambda y: noise.normal(y.mean(axis=1)), PRIORS)
    problem = model._bind(DATA)
    problem.try_functions(problem.components(None), THETA)
    assert len(problem.doubts) == shared
