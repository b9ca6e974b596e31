"""The syntax of --prior."""

import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from mcsabc._cli.priors import FAMILIES, parse

EXAMPLES = int(os.environ.get("MCSABC_FUZZ", 100))


@pytest.mark.parametrize(
    ("text", "name", "expected"),
    [
        ("tau2=invgamma(1)", "tau2", stats.invgamma(1)),
        (" gamma ~ stats.uniform( -1, 2. ) ", "gamma", stats.uniform(-1, 2)),
        ("gamma=beta(20,1.5,scale=2,loc=-1)", "gamma", stats.beta(20, 1.5, -1, 2)),
        ("=1+1=norm(loc=1E-3)", "=1+1", stats.norm(1e-3)),
        ("f(a=1)=truncnorm(0,inf)", "f(a=1)", stats.halfnorm()),
    ],
)
def test_distributions_mean_what_they_do_in_scipy(text, name, expected):
    found = parse([text], "--prior")[name]
    assert found.ppf([0.1, 0.7]) == pytest.approx(expected.ppf([0.1, 0.7]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tau2", "expected NAME=NUMBER"),
        ("a=print(1)", "the family must be one of"),
        ("a=norm(abs(1))", "expected NAME=NUMBER"),
        ("a=norm(1+1)", "'1\\+1' is not a number"),
        ("a=normal(0,1)", "did you mean 'norm'"),
        ("a=poisson(3)", "the family must be one of"),
        ("a=beta(1)", "needs b"),
        ("a=norm(0,1,2)", r"does not fit norm\(loc=0, scale=1\)"),
        ("a=norm(0,loc=1)", "does not fit"),
        ("a=norm(0,-1)", "invalid"),
        ("a=gamma(1e999)", "finite"),
        ("a=0,5", "not a number"),
        ("a=nan", "not a number"),
        ("a=" * 10_000, "expected NAME=NUMBER"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_are_named(text, message):
    with pytest.raises(ValueError, match=f"^--prior .*{message}"):
        parse([text], "--prior")


def test_numbers_and_repeats():
    assert parse(["a=-.5", "=b=2e1"], "--theta", numbers_only=True) == {"a": -0.5, "=b": 20.0}
    with pytest.raises(ValueError, match="'a' twice"):
        parse(["a=1", "a=2"], "--prior")
    with pytest.raises(ValueError, match=r"expected NAME=NUMBER$"):
        parse(["a=norm()"], "--theta", numbers_only=True)


PIECES = st.sampled_from([*"=~(),.-+e 019\n", "inf", "loc=", "scale=", "a=", *FAMILIES])
CALLS = st.builds(
    lambda family, numbers: f"a={family}({','.join(map(repr, numbers))})",
    st.sampled_from(FAMILIES),
    st.lists(st.floats() | st.floats(0, 5), max_size=4),
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=EXAMPLES, derandomize=True, deadline=None, database=None)
@given(st.lists(PIECES | st.text(max_size=2), max_size=12).map("".join) | CALLS)
def test_any_text_is_a_prior_or_a_value_error(text):
    try:
        (prior,) = parse([text], "--prior").values()
    except ValueError as error:
        prior = str(error)
    if isinstance(prior, str):
        assert prior.startswith("--prior ")
    elif not isinstance(prior, float):
        assert prior.dist.name in text
        assert prior.support()[0] < prior.support()[1]
