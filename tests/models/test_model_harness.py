"""One harness for every built-in model, with and without gaps, and proof that it can fail."""

import dataclasses

import numpy as np
import pytest
import references as ref
from catalogue import CASES, Bound, N, bind

from mcsabc import models, scores
from mcsabc._contract.catalogue import MODELS
from mcsabc.models._latent import at_point as _at_point

every_case = pytest.mark.parametrize("case", CASES.values(), ids=repr)
gaps_or_none = pytest.mark.parametrize("gaps", [False, True], ids=["whole", "gaps"])

#: The bias, in standard deviations of the score, allowed to scores that are approximate by design.
APPROXIMATION = 0.15


def check_moments(case, data, sites):
    """Means, variances and covariances, near and far and at both ends."""
    theta, mean, covariance = case.theta, case.mean(case.theta), case.covariance(case.theta)
    values = np.log(data**2 + 1e-30) if case.volatility else data
    found, expected = [], []
    for pair in sites[[[0, 1], [2, 4], [5, 15], [-2, -1], [0, -1]]]:
        x, weights = ref.quadrature(mean[pair], covariance[np.ix_(pair, pair)])
        means, variances = ref.conditional_moments(case.law, theta, x, case.trials[pair, None])
        centres = means @ weights
        means, (first, second) = means - centres[:, None], (values[:, pair] - centres).T
        found += [first, second, first**2, second**2, first * second, (first - second) ** 2]
        squares, product = (means**2 + variances) @ weights, means.prod(axis=0) @ weights
        expected += [0, 0, *squares, product, squares.sum() - 2 * product]
    ref.assert_mean(np.column_stack(found), expected)


def check_score(bound, asked, likelihood, tolerance, **estimator):
    """The components' sum is the gradient of `likelihood`, to a share of its sd."""
    summary = bound.summary(asked, **estimator)
    sd = bound.simulated(summary, 32).sum(axis=1).std(axis=0)
    errors = bound.observed(summary).sum(axis=0) - bound.gradient(likelihood)
    assert (np.abs(errors) <= tolerance * sd + 1e-6).all(), f"errors of {errors / sd} sds"


def test_the_catalogue_has_every_model():
    built_in = set(models.__all__) - {
        "Model",
        "Composite",
        "LatentGaussian",
        "Simulator",
        "StateSpace",
    }
    assert {entry.kind for entry in MODELS.values()} == built_in
    assert {type(case.model).__name__ for case in CASES.values()} == built_in - {
        "MaxStable",
        "Additive",
    }


@every_case
def test_simulated_moments(case):
    data = case.model.simulate(case.theta, case.shape, seed=1, size=20_000)
    check_moments(case, data.reshape(-1, N), np.arange(N))


@pytest.mark.parametrize("case", [case for case in CASES.values() if case.shape == N], ids=repr)
def test_moments_of_the_pseudo_data_of_a_fit_with_gaps(case):
    bound, size = bind(case, gaps=True), 20_000
    signal, theta = bound.problem.signal, bound.space.theta(np.tile(bound.point, (size, 1)))
    data = signal.run(theta, np.arange(size, dtype=np.uint64), 1, bound.machine, None)
    seen = np.flatnonzero(~np.isnan(bound.problem.data))
    check_moments(case, data * signal.units.scale + signal.units.centre, seen)


@pytest.mark.parametrize("name", ["sv_leverage", "sv_t_leverage"])
def test_leverage_joins_a_return_to_later_variances_only(name):
    case = CASES[name]
    data = case.model.simulate(case.theta, 3, seed=1, size=100_000)
    signs, logs = np.sign(data), np.log(data**2 + 1e-30)
    pull = case.theta["rho"] * np.sqrt(case.theta["tau2"] * 2 / np.pi)
    found = np.column_stack([signs[:, :1] * logs, signs[:, 1] * logs[:, 0]])
    ref.assert_mean(found, [0, pull, pull * case.theta["gamma"], 0])


@every_case
@gaps_or_none
def test_marginal_scores_are_gradients_of_their_likelihoods(case, gaps, monkeypatch):
    monkeypatch.setattr(_at_point, "PILOT_DRAWS", (4096,))
    bound = bind(case, gaps)
    kind, tolerance = ("auto", 1e-3) if case.law == "gaussian" else ("direct", 0.03)
    for asked, tuples in [case.pairs(), (scores.onewise(), np.arange(N)[:, None])]:
        check_score(
            bound,
            asked,
            lambda theta, tuples=tuples: case.composite(theta, bound.problem.data, tuples),
            tolerance,
            kind=kind,
        )


@pytest.mark.parametrize(
    "case",
    [
        c
        for c in CASES.values()
        if c.law == "gaussian" or ("gamma" in c.theta and "rho" not in c.theta)
    ],
    ids=repr,
)
@gaps_or_none
def test_the_conditional_score_is_the_full_score(case, gaps):
    bound = bind(case, gaps)
    exact = case.law == "gaussian" and "r" not in case.theta
    data = bound.problem.data

    def only(theta, rows):
        return case.log_likelihood(theta, np.where(np.isin(np.arange(N), rows), data, np.nan))

    def by_neighbours(theta):
        """With short memory too, each value is given only the last 15. That is far from the full
        likelihood in the mean, but is known exactly."""
        windows = np.lib.stride_tricks.sliding_window_view(np.flatnonzero(~np.isnan(data)), 16)
        return sum(only(theta, rows) for rows in windows) - sum(
            only(theta, rows[:-1]) for rows in windows[1:]
        )

    if "ar1" in case.theta and "r" in case.theta:
        check_score(bound, scores.conditional(), by_neighbours, 0.005)
    else:
        tolerance = 0.005 if exact else APPROXIMATION
        check_score(bound, scores.conditional(), lambda t: case.log_likelihood(t, data), tolerance)


@every_case
@gaps_or_none
def test_scores_have_mean_zero_at_the_truth(case, gaps, monkeypatch):
    # The pilot study's smaller samples err alike on all data sets, which cancels in ABC.
    monkeypatch.setattr(_at_point, "PILOT_DRAWS", (1024,))
    bound = bind(case, gaps)
    asked = scores.conditional() + scores.onewise()
    # Pairs do not model leverage: they are summaries there, but not unbiased ones.
    if not (case.volatility and "rho" in case.theta):
        asked += case.pairs()[0]
    size = 3000 if case.law == "gaussian" or case.volatility else 800
    values = bound.simulated(bound.summary(asked), size).reshape(size, -1)
    exact = case.law == "gaussian" and "r" not in case.theta
    varying = values.std(axis=0) > 1e-6
    assert varying[: bound.space.size].all()
    ref.assert_mean(values[:, varying], allowance=0.0 if exact else APPROXIMATION)


@every_case
def test_pseudo_data_is_summarised_as_the_data_is_with_the_same_gaps(case):
    data = case.data(gaps=True)
    bound = Bound(case.model, data, case.theta)
    summary, points = bound.summary(scores.conditional() + case.pairs()[0]), bound.nearby(20)
    raw = bound.run(lambda *work: summary._source.run(*work, None), points)
    again = summary.of(np.where(np.isnan(data.ravel()), 0.0, raw), bound.machine)
    np.testing.assert_allclose(bound.run(summary, points), again, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("sv", {"gamma": 0.8}),
        ("sv_t", {"nu": 4.0}),
        ("arfima", {"r": 0.33}),
        ("negative_binomial", {"size": 6.0}),
        ("field_5/2", {"phi": 2.5}),
    ],
)
def test_the_harness_rejects_a_wrong_answer(name, wrong):
    case = CASES[name]
    bound, other = bind(case), dataclasses.replace(case, theta=case.theta | wrong)
    with pytest.raises(AssertionError, match="errors of"):
        check_moments(other, case.model.simulate(case.theta, N, seed=1, size=20_000), np.arange(N))
    asked, pairs = case.pairs()
    with pytest.raises(AssertionError, match="errors of"):
        check_score(bound, asked, lambda t: case.composite(t, bound.problem.data, pairs[::2]), 0.03)
    shift = Bound(case.model, bound.problem.data, other.theta).point - bound.point
    values = bound.simulated(bound.summary(scores.conditional()), 3000, 2 * shift)[:, 0]
    with pytest.raises(AssertionError, match="errors of"):
        ref.assert_mean(values, allowance=APPROXIMATION)
