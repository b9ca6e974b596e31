"""The ABC sampler on toy summaries whose posteriors are known."""

import dataclasses

import numpy as np
import pytest
import references as ref
from scipy import stats

from mcsabc import Sampler
from mcsabc._base.priors import Parameter
from mcsabc._base.space import Space
from mcsabc._engine.machine import local_machine
from mcsabc._engine.runner import Runner
from mcsabc._engine.task import Task
from mcsabc._inference.abc import estimate
from mcsabc._inference.abc.last_stage import finish
from mcsabc._inference.abc.population import Population, Simulations
from mcsabc._inference.abc.sampler import AbcSampler
from mcsabc._inference.point import landmarks
from mcsabc._inference.sampling.importance import ImportanceSampler
from mcsabc._inference.sampling.mode import find_modes
from mcsabc._inference.sampling.proposals import FromPrior, Student
from mcsabc._inference.sampling.target import Target
from mcsabc.scores._layouts import Component
from mcsabc.scores._summary import Summary

A, B, NOISE, LATE = (Component(name, "toy") for name in ("a", "b", "noise", "late"))
#: The sd of each component, a normal measurement of the mean, and its observed value.
MEASUREMENTS = {A: (0.5, 1.5), B: (0.3, 1.0), NOISE: (1e3, 0.0), LATE: (0.1, 1.0)}


class Measurements(Summary):
    def __init__(self, stack):
        self.widths = [1] * len(stack)
        self._sds, self._observed = np.array([MEASUREMENTS[part] for part in stack]).T

    def observe(self, machine):
        return self._observed

    def __call__(self, theta, indices, seed, machine):
        # Each index has its own normals, however the runner cuts the batch.
        bits = np.random.Philox(seed).advance(int(indices[0]))
        normals = stats.norm.ppf(np.random.Generator(bits).random((len(indices), 4)))
        return theta["mean"][:, None] + self._sds * normals[:, : len(self._sds)]


def conjugate(stack):
    """The posterior mean and sd under a standard normal prior."""
    sds, observed = np.array([MEASUREMENTS[part] for part in stack]).T
    precision = 1 + np.sum(sds**-2)
    return np.sum(observed / sds**2) / precision, precision**-0.5


def make(seed=1, prior=None, **settings):
    space = Space([Parameter("mean", -np.inf, np.inf, 0.0, lambda: prior or stats.norm())], None)
    simulations = Simulations(space, Runner(local_machine(1), seed), np.random.default_rng(seed))
    return AbcSampler(simulations, Measurements, Sampler(**settings)), space


def check_conjugate(**settings):
    sampler, _ = make(**settings)
    state, _ = sampler.adapt([[A]], Student(np.array([2.0]), np.eye(1)))
    sample = finish(sampler, [A], state, 4000, 0.05, 4000).estimate
    assert sample.ess >= 4000
    ref.assert_posterior(sample.u, sample.weights, *conjugate([A]))


SETTINGS = [
    {},
    {"adjustment": "linear", "distance": "mahalanobis", "tests": "significance"},
    {"adjustment": "none"},
]


@pytest.mark.parametrize("settings", SETTINGS, ids=["default", "paper", "unadjusted"])
def test_it_recovers_a_conjugate_posterior(settings):
    check_conjugate(**settings)


@pytest.mark.parametrize("settings", SETTINGS, ids=["default", "paper", "unadjusted"])
def test_the_same_check_fails_without_importance_weights(settings, monkeypatch):
    weighted = estimate.Estimate.of

    def unweighted(*arguments):
        sample = weighted(*arguments)
        return dataclasses.replace(sample, weights=np.full(len(sample.u), 1 / len(sample.u)))

    monkeypatch.setattr(Population, "weighted_by", lambda self, *_: self)
    monkeypatch.setattr(estimate.Estimate, "of", unweighted)
    with pytest.raises(AssertionError, match=r"shifts|widths"):
        check_conjugate(**settings)


@pytest.mark.parametrize(
    "prior",
    [stats.uniform(1.4, 3), stats.expon(), stats.cauchy(scale=0.2), stats.invgamma(1)],
    ids=["cut", "exponential", "cauchy", "inverse_gamma"],
)
def test_skewed_and_truncated_posteriors(prior):
    """The adjustment is approximate here, so it is allowed 0.05 sds beyond Monte Carlo error."""
    sampler, space = make(prior=prior)
    state, _ = sampler.adapt([[A]], FromPrior(space))
    sample = finish(sampler, [A], state, 3000, 0.05, 3000).estimate
    x = np.linspace(-3, 6, 90_000)
    masses = prior.pdf(x) * stats.norm.pdf(1.5, x, 0.5)
    mean = np.average(x, weights=masses)
    sd = np.sqrt(np.average((x - mean) ** 2, weights=masses))
    ref.assert_posterior(space.natural(sample.u), sample.weights, mean, sd, allowance=0.05)


def test_a_cycle_is_lenormands():
    sampler, space = make(particles=1000, keep=0.3, adjustment="none", distance="mahalanobis")
    start = Student(np.array([1.0]), np.eye(1))
    state, _ = sampler._restart([A], start, None)
    for cycle in range(1, 4):
        old, state = state.kept, sampler._cycle(state)[0]
        kept, fresh = state.kept, ~np.isin(state.kept.numbers, old.numbers)
        assert len(kept) == 300
        assert sampler.cycles[-1].simulations == 1000 + 700 * cycle
        assert sampler.cycles[-1].acceptance == pytest.approx(fresh.sum() / 700)
        assert sampler.cycles[-1].tolerance < sampler.cycles[-2].tolerance
        # The old particles within the new tolerance stay, with their weights.
        stay = np.abs(old.gaps[:, 0]) <= np.abs(kept.gaps).max()
        np.testing.assert_array_equal(kept.numbers[~fresh], old.numbers[stay])
        np.testing.assert_array_equal(kept.log_weights[~fresh], old.log_weights[stay])
        # New ones weigh prior over a kernel mixture with twice the weighted covariance.
        sd = np.sqrt(2 * np.cov(old.u[:, 0], aweights=old.weights))
        mixture = stats.norm.pdf(kept.u[fresh], old.u[:, 0], sd) @ old.weights
        expected = stats.norm.pdf(space.natural(kept.u[fresh])[:, 0]) / mixture
        np.testing.assert_allclose(np.exp(kept.log_weights[fresh]), expected, rtol=1e-4)


def test_cycles_target_the_abc_posterior_of_their_tolerance():
    sampler, _ = make(particles=8000, adjustment="none")
    state, _ = sampler._restart([A], Student(np.array([2.0]), np.eye(1)), None)
    for _ in range(3):
        state, _ = sampler._cycle(state)
    x, tolerance = np.linspace(-5, 7, 4000), np.abs(state.kept.gaps).max()
    accepted = stats.norm.cdf(1.5 + tolerance, x, 0.5) - stats.norm.cdf(1.5 - tolerance, x, 0.5)
    masses = stats.norm.pdf(x) * accepted
    mean = np.average(x, weights=masses)
    sd = np.sqrt(np.average((x - mean) ** 2, weights=masses))
    ref.assert_posterior(state.estimate.u, state.estimate.weights, mean, sd)


@pytest.mark.parametrize(
    ("verdicts", "sizes"),
    [
        ([0, 0], [1, 1, 2]),
        ([1, 1, 0, 0], [1, 1, 1, 1, 2]),
        ([0, 1, 1, 0, 0], [1, 1, 2, 2, 2, 3]),
        ([0, 1, 0, 1, 1, 0], [1, 1, 2, 2, 3, 3, 3]),
    ],
)
def test_the_rule_of_algorithm_1(verdicts, sizes, monkeypatch):
    """Keep the summary while cycles improve, else adapt it; stop at two adaptations in a row."""
    script = list(verdicts)
    monkeypatch.setattr(estimate.Change, "improves", lambda *_: bool(script.pop(0)))
    sampler, space = make(particles=400, tests="significance")
    sampler.adapt([[A], [A, B], [A, B, NOISE]], FromPrior(space))
    assert [len(cycle.components) for cycle in sampler.cycles] == sizes
    assert not script


def test_it_takes_informative_components_and_stops_at_a_useless_one():
    parts, found = [A, B, NOISE, LATE], []
    for seed in range(10):
        sampler, space = make(seed)
        state, _ = sampler.adapt([parts[: k + 1] for k in range(4)], FromPrior(space))
        found.append(len(state.stack) + len(state.declined))
        assert list(state.declined) in (["noise"], ["late"], [])
    assert min(found) >= 3
    # Two tests of size 0.05 go on wrongly at most once in ten.
    assert found.count(4) <= stats.binom.isf(0.01, 10, 0.1)


def test_a_replaced_stack_leaves_nothing_in_the_posterior():
    sampler, space = make()
    state, _ = sampler.adapt([[A], [B]], FromPrior(space))
    sample = finish(sampler, state.stack, state, 3000, 0.1, 3000).estimate
    assert list(state.stack) == [B]
    ref.assert_posterior(sample.u, sample.weights, *conjugate([B]))


class Given(Task):
    def __init__(self, log_likelihood):
        self._log_likelihood = log_likelihood

    def __call__(self, theta, indices, seed, machine):
        return self._log_likelihood(theta["mean"])


def guide_for(sampler, log_likelihood):
    target = Target(sampler.space, Given(log_likelihood), sampler.runner)
    return ImportanceSampler(target, sampler.random).explore(find_modes(target, sampler.random))


@pytest.mark.parametrize("error", [0.0, 0.25, 1.0])
def test_a_wrong_guide_does_not_move_the_posterior(error):
    sampler, _ = make()
    sampler.guide = guide_for(sampler, lambda mean: stats.norm.logpdf(1.5 + error, mean, 0.5))
    sample = finish(sampler, [A], sampler.near_guide, 2000, 0.4, 5000).estimate
    ref.assert_posterior(sample.u, sample.weights, *conjugate([A]), ess=sample.ess)


def test_the_last_stage_uses_the_cycles_simulations():
    sampler, space = make()
    state, _ = sampler.adapt([[A], [A, NOISE]], FromPrior(space))
    earlier = sampler.runner.simulations
    kept = finish(sampler, [A], state, 100, 0.2, 2000).kept
    assert (kept.numbers < earlier).any()
    assert len(kept) == pytest.approx(0.2 * sampler.runner.simulations, abs=1)


def test_landmarks_lie_in_long_tails_only():
    sampler, space = make(prior=stats.norm(0, 10))
    assert landmarks(space, guide_for(sampler, lambda mean: stats.norm.logpdf(mean))) == []
    skewed = stats.exponnorm(5)
    (point, *_) = landmarks(space, guide_for(sampler, skewed.logpdf))
    assert skewed.ppf(0.85) < sampler.space.natural(point)[0] < skewed.ppf(0.99)
