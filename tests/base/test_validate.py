"""Seeded properties of the checks of arguments, of the transforms and of the weights."""

import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import stats

from mcsabc._base import validate, weighted
from mcsabc._base.priors import Parameter, Prior

seeded = settings(max_examples=100, derandomize=True, deadline=None, database=None)
scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.sampled_from([10**400, np.complex64(1j), np.datetime64(1, "ns"), pd.NA, pd.NaT]),
    st.floats(),
    st.complex_numbers(),
    st.decimals(),
    st.fractions(),
    st.text("1.a", max_size=3),
    st.binary(max_size=2),
)
anything = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=4) | st.tuples(inner, inner), max_leaves=8
)


@seeded
@given(anything, st.booleans())
def test_any_value_becomes_clean_numbers_or_is_refused_by_name(values, gaps):
    try:
        result = validate.numbers_in(values, "the thing", gaps=gaps)
    except (TypeError, ValueError) as error:
        assert str(error).startswith("the thing ")  # noqa: PT017
    else:
        assert result.dtype == np.float64
        assert (np.isfinite(result) | (gaps & np.isnan(result))).all()


@seeded
@given(anything)
def test_any_setting_is_kept_exactly_or_refused_by_name(value):
    for check, convert in [(validate.whole, lambda same: same), (validate.real, float)]:
        try:
            result = check(value, "the thing", -5, 10**20)
        except (TypeError, ValueError) as error:
            assert str(error).startswith("the thing ")  # noqa: PT017
        else:
            assert not isinstance(value, bool | str | bytes)
            assert -5 <= result <= 10**20
            assert result == convert(value)


@seeded
@given(
    arrays.arrays(
        arrays.floating_dtypes() | arrays.integer_dtypes() | arrays.unsigned_integer_dtypes(),
        st.integers(0, 9),
        elements={"allow_nan": False, "allow_infinity": False},
    ),
    st.sampled_from([1, 2, -1]),
)
def test_any_real_array_is_copied_value_for_value(array, step):
    result = validate.vector(array[::step], "data")
    assert result.tolist() == [float(value) for value in array[::step].tolist()]
    assert result.flags.c_contiguous
    assert not np.shares_memory(result, array)


@pytest.mark.parametrize(
    "values",
    [
        [1, None, 2.5],
        [Decimal(1), pd.NA, Fraction(5, 2)],
        pd.Series([1, None, 2.5], dtype="Float64"),
        np.ma.array([1, math.inf, 2.5], mask=[0, 1, 0]),
        np.ma.array([1, "gap", 2.5], mask=[0, 1, 0], dtype=object),
    ],
)
def test_every_kind_of_gap_is_nan(values):
    np.testing.assert_array_equal(validate.vector(values, "data", gaps=True), [1, np.nan, 2.5])
    with pytest.raises(ValueError, match="missing value at position 1"):
        validate.vector(values, "data")


@pytest.mark.parametrize("value", [np.complex64(1j), np.timedelta64(1, "ns"), Decimal("sNaN")])
def test_objects_that_only_look_real_are_refused(value):
    with pytest.raises(TypeError, match="real numbers"):
        validate.numbers_in(np.array([None, value], dtype=object), "data", gaps=True)


def test_list_that_contains_itself_is_refused():
    values = []
    values.append(values)
    with pytest.raises(ValueError, match="rectangular"):
        validate.numbers_in(values, "data")


@seeded
@given(
    st.sampled_from([(-math.inf, math.inf), (0, math.inf), (-math.inf, 2), (-1, 1)]),
    st.integers(-12, 12),
    st.floats(-8, 8),
)
def test_transform_inverts_and_its_slope_is_its_derivative(domain, power, u):
    unit = 10.0**power
    lower, upper = (unit * bound for bound in domain)
    prior = Prior(Parameter("x", lower, upper, unit / 2, list, unit), stats.norm(0, unit))
    below, value, above = prior.natural(u + np.array([-1e-4, 0, 1e-4]))
    assert lower < below < value < above < upper
    assert prior.unconstrained(value) == pytest.approx(u, abs=1e-9)
    assert np.log((above - below) / 2e-4) == pytest.approx(prior.log_slope(np.array(u)), abs=1e-6)


@seeded
@given(st.lists(st.floats(-1e6, 1e6) | st.just(-math.inf), max_size=40), st.floats(-1e6, 1e6))
def test_weights_are_a_distribution_however_uneven(others, one):
    log_weights = np.array([one, *others])
    finite = np.isfinite(log_weights)
    plain, tempered = weighted.normalised(log_weights), weighted.tempered(log_weights, 10)
    for weights in (plain, tempered):
        assert weights.sum() == pytest.approx(1)
        assert not weights[~finite].any()
        assert 1 - 1e-9 <= weighted.effective_size(weights) <= finite.sum() + 1e-9
    assert weighted.effective_size(tempered) >= min(10, finite.sum() / 2) - 1e-9
    rows = weighted.resample(plain, 100, np.random.default_rng(0))
    assert (np.abs(np.bincount(rows, minlength=len(plain)) - 100 * plain) < 1 + 1e-9).all()


def test_memory_that_is_not_there_is_named():
    validate.room_for(10**6, "the thing")
    with pytest.raises(MemoryError, match="the thing needs"):
        validate.room_for(2**62, "the thing")
