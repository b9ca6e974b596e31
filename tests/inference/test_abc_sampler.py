"""The ABC sampler on toy summaries whose posteriors are known."""

import numpy as np
import pytest
import references as ref
from scipy import stats

from mcsabc import Sampler
from mcsabc._base.priors import Parameter
from mcsabc._base.space import Space
from mcsabc._base.stopping import Stop
from mcsabc._engine.machine import local_machine
from mcsabc._engine.runner import Runner
from mcsabc._engine.task import Task
from mcsabc._inference.abc.change import Change
from mcsabc._inference.abc.distance import SCALINGS
from mcsabc._inference.abc.pmc import AbcPmc
from mcsabc._inference.abc.pooled import Design, PooledAbc
from mcsabc._inference.abc.population import Simulations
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


def simulations_of(seed=1, prior=None):
    space = Space([Parameter("mean", -np.inf, np.inf, 0.0, lambda: prior or stats.norm())], None)
    runner = Runner(local_machine(1), seed)
    return Simulations(space, runner, np.random.default_rng(seed), Measurements)


def pmc(simulations, ess=1, **settings):
    return AbcPmc(simulations, SCALINGS["mad"], Sampler.paper(**settings), ess)


def pooled(simulations, share=0.7, pilot=None, guided=False, **settings):
    settings = Sampler(**settings)
    scaling = SCALINGS[settings.distance]
    design = Design(scaling=scaling, size=1000, share=share, pilot=pilot, guided=guided)
    return PooledAbc(simulations, design, settings)


RUNS = {
    "pooled": lambda made: pooled(made).run([[A]], 4000),
    "linear": lambda made: pooled(made, adjustment="linear", distance="mad").run([[A]], 4000),
    "unadjusted": lambda made: pooled(made, 0.05, adjustment="none").run([[A]], 4000),
    "paper": lambda made: pmc(made, 4000).run([[A]], Student(np.array([2.0]), np.eye(1))),
}


def check_conjugate(run):
    sample = run(simulations_of())[0].estimate
    assert sample.ess >= 4000
    ref.assert_posterior(sample.u, sample.weights, *conjugate([A]))


@pytest.mark.parametrize("name", RUNS)
def test_it_recovers_a_conjugate_posterior(name):
    check_conjugate(RUNS[name])


@pytest.mark.parametrize("name", RUNS)
def test_the_same_check_fails_without_the_prior_in_the_weights(name, monkeypatch):
    monkeypatch.setattr(Space, "log_prior", lambda self, u: np.zeros(len(u)))
    with pytest.raises(AssertionError, match=r"shifts|widths"):
        check_conjugate(RUNS[name])


@pytest.mark.parametrize(
    "prior",
    [stats.uniform(1.4, 3), stats.expon(), stats.cauchy(scale=0.2), stats.invgamma(1)],
    ids=["cut", "exponential", "cauchy", "inverse_gamma"],
)
def test_skewed_and_truncated_posteriors(prior):
    """The adjustment is approximate here, so it is allowed 0.05 sds beyond Monte Carlo error."""
    made = simulations_of(prior=prior)
    space, sample = made.space, pooled(made, 0.2).run([[A]], 3000)[0].estimate
    x = np.linspace(-3, 6, 90_000)
    masses = prior.pdf(x) * stats.norm.pdf(1.5, x, 0.5)
    mean = np.average(x, weights=masses)
    sd = np.sqrt(np.average((x - mean) ** 2, weights=masses))
    ref.assert_posterior(space.natural(sample.u), sample.weights, mean, sd, allowance=0.05)


def test_a_cycle_is_lenormands():
    made = simulations_of()
    sampler, space = pmc(made, particles=1000, keep=0.3, adjustment="none"), made.space
    state = sampler.first_cycle([A], Student(np.array([1.0]), np.eye(1)))
    for cycle in range(1, 4):
        old, state = state.kept, sampler.next_cycle(state)
        kept, fresh = state.kept, ~np.isin(state.kept.numbers, old.numbers)
        assert len(kept) == 300
        assert made.cycles[-1].simulations == 1000 + 700 * cycle
        assert made.cycles[-1].acceptance == pytest.approx(fresh.sum() / 700)
        assert made.cycles[-1].tolerance < made.cycles[-2].tolerance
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
    sampler = pmc(simulations_of(), 4000, adjustment="none")
    state = sampler.first_cycle([A], Student(np.array([2.0]), np.eye(1)))
    for _ in range(3):
        state = sampler.next_cycle(state)
    distances, state = state.distances, sampler.grow(state)
    assert len(state.kept) > len(distances)
    assert state.distances.max() == distances.max()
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
    monkeypatch.setattr(Change, "improves", lambda *_: bool(script.pop(0)))
    made = simulations_of()
    pmc(made, particles=400).run([[A], [A, B], [A, B, NOISE]], FromPrior(made.space))
    assert [len(cycle.components) for cycle in made.cycles] == sizes
    assert not script


def test_a_fixed_stack_stops_by_lenormands_rule():
    made = simulations_of()
    _, stop = pmc(made, acceptance=0.1).run([[A]], FromPrior(made.space))
    *earlier, last = (cycle.acceptance for cycle in made.cycles)
    assert stop is Stop.ACCEPTANCE
    assert last < 0.1 <= min(earlier)


def test_it_takes_informative_components_and_stops_at_a_useless_one():
    parts = [A, B, NOISE, LATE]
    stacks = [parts[: k + 1] for k in range(4)]
    found = [len(pooled(simulations_of(k)).run(stacks, 100)[0].experiment.stack) for k in range(10)]
    assert min(found) >= 3
    # Two tests of size 0.05 go on wrongly at most once in ten.
    assert found.count(4) <= stats.binom.isf(0.01, 10, 0.1)


def test_a_replaced_stack_leaves_nothing_in_the_posterior():
    last, _ = pooled(simulations_of()).run([[A], [B]], 3000)
    assert list(last.experiment.stack) == [B]
    ref.assert_posterior(last.estimate.u, last.estimate.weights, *conjugate([B]))


def test_the_effective_size_is_honest():
    mean, sd = conjugate([A, B, NOISE])
    samples = [pooled(simulations_of(k)).run([[A, B, NOISE]], 300)[0].estimate for k in range(80)]
    errors = [np.sqrt(sample.ess) * (sample.mean[0] - mean) / sd for sample in samples]
    assert np.mean(np.square(errors)) == pytest.approx(1, abs=3 * np.sqrt(2 / 80))


class Given(Task):
    def __init__(self, log_likelihood):
        self._log_likelihood = log_likelihood

    def __call__(self, theta, indices, seed, machine):
        return self._log_likelihood(theta["mean"])


def guide_for(made, log_likelihood):
    target = Target(made.space, Given(log_likelihood), made.runner)
    return ImportanceSampler(target, made.random).explore(find_modes(target, made.random))


@pytest.mark.parametrize("error", [0.0, 0.25, 1.0, 3.0])
def test_a_wrong_guide_does_not_move_the_posterior(error):
    made = simulations_of()
    guide = guide_for(made, lambda mean: stats.norm.logpdf(1.5 + error, mean, 0.5))
    sample = pooled(made, pilot=guide, guided=True).run([[A]], 2000)[0].estimate
    ref.assert_posterior(sample.u, sample.weights, *conjugate([A]), ess=sample.ess)


@pytest.mark.parametrize("sd", [0.02, 10.0])
def test_a_pilot_of_the_wrong_size_is_mended(sd):
    made = simulations_of(prior=stats.norm(0, 30))
    pilot = guide_for(made, lambda mean: stats.norm.logpdf(1.5, mean, sd))
    sample = pooled(made, pilot=pilot).run([[A]], 2000)[0].estimate
    ref.assert_posterior(sample.u, sample.weights, 1.5, 0.5, ess=sample.ess)


def test_every_round_serves_the_last():
    made = simulations_of()
    guide = guide_for(made, lambda mean: stats.norm.logpdf(1.5, mean, 0.5))
    sampler = pooled(made, pilot=guide, guided=True)
    kept = sampler.run([[A], [A, NOISE]], 2000)[0].kept
    assert sampler.declined[0].stack == (A, NOISE)
    assert np.mean(kept.numbers < 1000) == pytest.approx(1000 / made.drawn, rel=0.1)
    assert len(kept) == pytest.approx(0.7 * made.drawn, abs=len(made.cycles))


def test_landmarks_lie_in_long_tails_only():
    made = simulations_of(prior=stats.norm(0, 10))
    assert landmarks(made.space, guide_for(made, lambda mean: stats.norm.logpdf(mean))) == []
    skewed = stats.exponnorm(5)
    (point, *_) = landmarks(made.space, guide_for(made, skewed.logpdf))
    assert skewed.ppf(0.85) < made.space.natural(point)[0] < skewed.ppf(0.99)
