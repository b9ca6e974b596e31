"""Proposals, the mode, importance sampling and particle MCMC, on targets with closed forms."""

import numpy as np
import pytest
import references as ref
from scipy import signal, stats

from mcsabc._base.priors import Parameter
from mcsabc._base.space import Space
from mcsabc._engine.machine import local_machine
from mcsabc._engine.runner import Runner
from mcsabc._engine.task import Task
from mcsabc._inference.sampling.correction import correct
from mcsabc._inference.sampling.importance import ImportanceSampler, steady_size
from mcsabc._inference.sampling.mode import find_mode, find_modes
from mcsabc._inference.sampling.pmcmc import chain_ess, particle_mcmc
from mcsabc._inference.sampling.proposals import Kernels, Mixture, Student
from mcsabc._inference.sampling.sample import Sample
from mcsabc._inference.sampling.target import Target

CENTRE, COVARIANCE = np.array([1.0, -2.0]), np.array([[0.04, 0.27], [0.27, 2.25]])
MACHINE = local_machine(1)
#: Under standard normal priors.
POSTERIOR_COVARIANCE = np.linalg.inv(np.linalg.inv(COVARIANCE) + np.eye(2))
POSTERIOR_MEAN = POSTERIOR_COVARIANCE @ np.linalg.solve(COVARIANCE, CENTRE)
POSTERIOR_SD = np.sqrt(np.diag(POSTERIOR_COVARIANCE))


class Normal(Task):
    """A normal likelihood, or with `particles` an unbiased estimate of it."""

    def __init__(self, particles=np.inf):
        self._sd = np.sqrt(900 / particles)

    def __call__(self, theta, indices, seed, machine):
        law = stats.multivariate_normal(CENTRE, COVARIANCE)
        bits = np.random.Philox(seed).advance(int(indices[0]))
        noise = stats.norm.ppf(np.random.Generator(bits).random((len(indices), 4))[:, 0])
        return law.logpdf(np.column_stack([theta["a"], theta["b"]])) + self._sd * noise


def target(seed=1, **options):
    space = Space([Parameter(name, -np.inf, np.inf, 0.0, stats.norm) for name in "ab"], None)
    return Target(space, Normal(), Runner(MACHINE, seed), **options)


def sampled(posterior, ess, random):
    sampler = ImportanceSampler(posterior, random)
    return sampler.reach(steady_size(ess), sampler.explore(find_modes(posterior, random)))


def test_proposal_densities_are_scipys():
    random = np.random.default_rng(1)
    u, centres, weights = (
        3 * random.normal(size=(50, 2)),
        random.normal(size=(21, 2)),
        random.dirichlet(np.ones(21)),
    )
    student, kernels = (
        Student(CENTRE, COVARIANCE),
        Kernels(centres, weights, 9 * COVARIANCE, MACHINE),
    )
    first = stats.multivariate_t(CENTRE, COVARIANCE, df=Student.FREEDOM).logpdf(u)
    parts = [stats.multivariate_normal(centre, 9 * COVARIANCE).logpdf(u) for centre in centres]
    second = np.logaddexp.reduce(np.log(weights)[:, None] + parts)
    np.testing.assert_allclose(student.log_density(u), first, rtol=1e-7)
    np.testing.assert_allclose(kernels.log_density(u), second, rtol=1e-4)
    both = np.logaddexp(first + np.log(0.25), second + np.log(0.75))
    np.testing.assert_allclose(
        Mixture([(1, student), (3, kernels)]).log_density(u), both, rtol=1e-4
    )


def test_a_fitted_proposal_draws_from_its_own_normalised_density():
    random, law = np.random.default_rng(1), stats.multivariate_normal(CENTRE, COVARIANCE)
    sample = Sample(law.rvs(500, random), random.dirichlet(np.ones(500)))
    proposal = sample.proposal(2.0, random, MACHINE)
    u = proposal.sample(40_000, random)[:20_000]
    weights = np.exp(law.logpdf(u) - proposal.log_density(u))[:, None]
    moments = np.column_stack([np.ones(len(u)), u, (u - CENTRE) ** 2])
    ref.assert_mean(weights * moments, [1, *CENTRE, *np.diag(COVARIANCE)])


def test_the_mode_and_its_curvature():
    mode = find_mode(target(), np.random.default_rng(1))
    np.testing.assert_allclose(mode.point, POSTERIOR_MEAN, atol=1e-3)
    np.testing.assert_allclose(mode.covariance, POSTERIOR_COVARIANCE, rtol=1e-3)
    plain = find_mode(target(penalised=False), np.random.default_rng(1))
    np.testing.assert_allclose(plain.point, CENTRE, atol=0.01)


def test_importance_sampling_recovers_a_conjugate_posterior():
    random, posterior = np.random.default_rng(1), target()
    sample = sampled(posterior, 10_000, random)
    assert sample.ess >= 10_000
    ref.assert_posterior(sample.u, sample.weights, POSTERIOR_MEAN, POSTERIOR_SD)


class Ridge(Task):
    """`a` is log-normal, and the others follow it along a narrow curve."""

    LAW = stats.lognorm(0.8)

    def __call__(self, theta, indices, seed, machine):
        a, b, c = (theta[name] for name in "abc")
        along = stats.norm.logpdf(b, a, 0.1) + stats.norm.logpdf(c, 3 * np.tanh(a / 3), 0.3)
        return self.LAW.logpdf(a) + along


def test_importance_sampling_finds_the_tail_of_a_long_ridge():
    flat = [Parameter(name, -np.inf, np.inf, 1.0, lambda: stats.norm(0, 1e4)) for name in "abc"]
    space, masses = Space(flat, None), []
    for seed in range(16):
        random, ridge = np.random.default_rng(seed), Target(space, Ridge(), Runner(MACHINE, seed))
        sample = sampled(ridge, 1000, random)
        masses.append(sample.weights @ (space.natural(sample.u)[:, 0] > Ridge.LAW.ppf(0.95)))
    # Four standard errors. Proposals that are fitted to the bulk alone find a fifth too little.
    assert np.mean(masses) == pytest.approx(0.05, abs=0.005)


class Given(Task):
    def __init__(self, function):
        self._function = function

    def __call__(self, theta, indices, seed, machine):
        return self._function(*theta.values())


def test_two_distant_modes_get_their_masses():
    """The narrow one is the higher, and has 30% of the mass."""

    def mixture(a, b):
        logit = np.log(a / (1 - a))
        narrow = stats.norm.logpdf(logit, 3, 0.1) + stats.norm.logpdf(b, 1, 0.1) + np.log(0.3)
        wide = stats.norm.logpdf(logit, -1, 0.4) + stats.norm.logpdf(b, -1, 0.5) + np.log(0.7)
        return np.logaddexp(narrow, wide) - np.log(a * (1 - a))

    flat = [
        Parameter("a", 0, 1, 0.9, stats.uniform),
        Parameter("b", -np.inf, np.inf, 0.0, lambda: stats.norm(0, 100)),
    ]
    for seed in range(8):
        posterior = Target(Space(flat, None), Given(mixture), Runner(MACHINE, seed))
        sample = sampled(posterior, 2000, np.random.default_rng(seed))
        assert len(sample.modes) == 2
        assert sample.weights @ (sample.u[:, 0] > 1.5) == pytest.approx(
            0.3, abs=4 * 0.46 / 2000**0.5
        )


@pytest.mark.parametrize(
    ("error", "holds"),
    [
        (lambda a, b: 1.5 * a - 0.1 * b**2, True),
        (lambda a, b: 0.4 * np.sin(40 * a), False),
        (lambda a, b: 20 * a, False),
    ],
    ids=["smooth", "rough", "far"],
)
def test_a_correction_is_right_or_says_that_it_is_not(error, holds):
    random, true = np.random.default_rng(1), target()
    law = stats.multivariate_normal(CENTRE, COVARIANCE)
    wrong = Given(lambda a, b: law.logpdf(np.column_stack([a, b])) + error(a, b))
    sample = sampled(Target(true.space, wrong, true.runner), 8000, random)
    correction = correct(sample, true, 1000, random)
    assert correction.holds == holds
    if holds:
        assert correction.points <= 32
        ref.assert_posterior(sample.u, correction.sample.weights, POSTERIOR_MEAN, POSTERIOR_SD)
        with pytest.raises(AssertionError, match="shifts"):
            ref.assert_posterior(sample.u, sample.weights, POSTERIOR_MEAN, POSTERIOR_SD)


@pytest.mark.parametrize("coefficient", [0.0, 0.5, 0.95])
def test_chain_ess_of_an_autoregression(coefficient):
    n, random = 200_000, np.random.default_rng(1)
    chain = signal.lfilter([1], [1, -coefficient], random.standard_normal(n))
    expected = n * (1 - coefficient) / (1 + coefficient)
    found = chain_ess(np.column_stack([random.standard_normal(n), chain]))
    # Sokal's error of an autocorrelation time, with a window of five such times.
    assert found == pytest.approx(expected, rel=4 * np.sqrt(22 / expected))


def test_a_stuck_chain_has_one_effective_draw():
    assert chain_ess(np.ones((100, 2))) == 1


def test_particle_mcmc_is_tuned_and_exact_and_reports_a_true_ess():
    errors = []
    for seed in range(20):
        random, posterior = np.random.default_rng(seed), target(seed)
        pilot = sampled(posterior, 100, random)
        chain = particle_mcmc(
            Normal, posterior.space, pilot, pilot.mean, 400, posterior.runner, random
        )
        assert chain.ess >= 400
        assert np.sqrt(900 / chain.particles) == pytest.approx(1.5, rel=0.12 + 4 / np.sqrt(2 * 96))
        errors.append((chain.u.mean(axis=0) - POSTERIOR_MEAN) / POSTERIOR_SD * np.sqrt(chain.ess))
    assert (np.square(errors).sum(axis=0) < stats.chi2.isf(1e-3, 20)).all()
