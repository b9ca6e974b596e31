import math

import numpy as np
import pytest

from mcsabc._experiments.fits import FULL, Fit
from mcsabc._experiments.measures import Claim, Results, Value, every


def made(replication, label, mean, variances):
    covariance = np.diag(variances).tolist()
    return Fit(replication, "data", label, mean, covariance, 1.0, 1, 1, [], 0.0, 0.0)


def test_fits_are_compared_with_the_reference_of_their_own_data_set():
    results = Results(
        [
            made(1, "ours", [10.0, 26.0], [1.0, 100.0]),
            made(0, FULL, [0.0, 0.0], [1.0, 1.0]),
            made(1, FULL, [10.0, 20.0], [4.0, 4.0]),
        ]
    )
    found = results.compare("data", "ours")
    assert found.errors.tolist() == [[0.0, 6.0]]
    assert found.efficiency == pytest.approx([16 / 100])
    assert found.log_variance == pytest.approx([math.log(100)])
    assert found.shift == pytest.approx([3.0])
    assert found.distance == pytest.approx([5.0])


@pytest.mark.parametrize(
    "estimate",
    [
        lambda x, y: Value.mean(x),
        lambda x, y: Value.root_mean_square(x),
        lambda x, y: Value.ratio(x + y + 3, y + 5),
    ],
    ids=["mean", "root mean square", "ratio"],
)
def test_standard_errors_are_the_spread_over_repeated_studies(estimate):
    repeats = 2000
    found = [estimate(*pair) for pair in np.random.default_rng(1).normal(size=(repeats, 2, 200))]
    spread = np.std([each.value for each in found])
    claimed = np.mean([each.error for each in found])
    assert claimed == pytest.approx(spread, rel=4 / math.sqrt(2 * repeats))


def test_root_mean_square_squares_its_errors():
    assert Value.root_mean_square([-1, 7]).value == pytest.approx(5)


def test_a_bound_within_two_standard_errors_leaves_a_claim_undecided():
    value = Value(1.0, 0.1)
    assert [value.within(low=low) for low in (0.7, 0.9, 1.1, 1.3)] == [
        "yes",
        "undecided",
        "undecided",
        "no",
    ]
    assert [value.within(high=high) for high in (0.7, 1.3)] == ["no", "yes"]
    assert [every(["yes", other]) for other in ("yes", "undecided", "no")] == [
        "yes",
        "undecided",
        "no",
    ]


def test_one_data_set_has_no_standard_error_and_cannot_match_a_published_mean():
    value = Value.mean([2.0])
    assert str(value) == "2.000"
    assert Claim.matching("", 2.0, value, 0.02).holds == "undecided"


def test_a_match_allows_for_the_error_of_the_published_figure_too():
    holds = [Claim.matching("", 1 + gap, Value(1.0, 0.1), 1.0).holds for gap in (0.28, 0.29)]
    assert holds == ["yes", "no"]
