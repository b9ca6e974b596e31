import numpy as np
import pytest
from scipy import stats

import mcsabc
from mcsabc import diagnostics, models

COVARIANCE = np.array([[1.0, 0.9], [0.9, 1.0]])
JOINT = {("a", "b"): stats.multivariate_normal([1, -1], COVARIANCE)}


def seeing_a(priors):
    return models.Simulator(
        lambda theta, n, rng: theta["a"][:, None] + rng.standard_normal((len(theta["a"]), n)),
        lambda data: data.mean(axis=1),
        priors,
    )


def test_a_parameter_that_the_data_do_not_see_follows_its_partner():
    independent = seeing_a(dict.fromkeys("ab", stats.norm(0, 5)))
    for model, prior in ((seeing_a(JOINT), None), (independent, JOINT)):
        posterior = mcsabc.fit(model, [2.0] * 4, prior=prior, seed=1)
        sds = np.sqrt([0.2, 1 - 0.81 * 0.8])
        assert (np.abs(posterior.mean() - [1.8, -0.28]) < 4 * sds / np.sqrt(1000)).all()
        assert posterior.sd() == pytest.approx(sds, rel=4 / np.sqrt(2000))


def test_shares_are_conjugate_and_survive_a_file(tmp_path):
    model = models.Simulator(
        lambda theta, n, rng: rng.multinomial(30, np.column_stack([theta[k] for k in "abc"])),
        lambda data: data,
        {("a", "b", "c"): stats.dirichlet([1, 2, 3])},
    )
    posterior, exact = mcsabc.fit(model, [15, 10, 5], seed=1), stats.dirichlet([16, 12, 8])
    assert posterior.draws.sum(axis=1) == pytest.approx(1)
    assert posterior.mean() == pytest.approx(exact.mean(), abs=4 * 0.08 / np.sqrt(1000))
    assert posterior.sd() == pytest.approx(np.sqrt(exact.var()), rel=4 / np.sqrt(2000))
    posterior.save(tmp_path / "fit")
    assert np.array_equal(mcsabc.load(tmp_path / "fit").draws, posterior.draws)


@pytest.mark.parametrize(
    "law", [stats.multivariate_normal, lambda *a: stats.multivariate_t(*a, df=3)]
)
def test_a_built_in_model_truncates_a_joint_prior_and_is_calibrated(law):
    prior = {("tau2", "gamma"): law([0.5, 0.6], 0.09 * COVARIANCE), "sigma2": 0.5}
    assert diagnostics.calibration(models.NoisyAR1(), prior, n=20, ess=100, seed=1).passed


def test_coefficients_take_a_joint_prior():
    rng = np.random.default_rng(1)
    sites, x = rng.random((30, 2)), rng.normal(3, 1, 30)
    y, design = rng.normal(size=30), np.column_stack([np.ones(30), x])
    prior = {("intercept", "x"): JOINT["a", "b"], "phi": 1.0, "sigma2": 1e-9, "nugget": 1.0}
    posterior = mcsabc.fit(
        models.GaussianField(sites, {"x": x}), y, prior=prior, method="exact", seed=1
    )
    precision = np.linalg.inv(COVARIANCE)
    mean = np.linalg.solve(precision + design.T @ design, precision @ [1, -1] + design.T @ y)
    assert (np.abs(posterior.mean() - mean) < 4 * posterior.sd() / np.sqrt(1000)).all()


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"a": stats.norm()}, "all of them or none"),
        ({("a", "b"): stats.norm()}, "multivariate_normal"),
        ({("a", "b"): stats.dirichlet([1, 1, 1])}, "3 dimensions"),
        (JOINT | {"a": 1.0}, "two priors"),
        ({("a", "b"): stats.multivariate_normal([0, 0], np.ones((2, 2)), True)}, "singular"),
    ],
)
def test_mistakes_are_named(prior, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mcsabc.fit(seeing_a(JOINT), [1.0], prior=prior)


def test_a_checkpoint_tells_correlations_apart(tmp_path):
    options = {"ess": 50, "seed": 1, "checkpoint": tmp_path / "fit"}
    mcsabc.fit(seeing_a(JOINT), [1.0], **options)
    with pytest.raises(ValueError, match="differs in its priors"):
        mcsabc.fit(seeing_a({("a", "b"): stats.multivariate_normal([1, -1])}), [1.0], **options)
