import numpy as np

from mcsabc._base.scoring_rules import crps, ordered


def test_crps_is_its_definition_with_ties_and_any_weights():
    random = np.random.default_rng(1)
    draws, observed = random.poisson(3, (40, 5)).astype(float), np.array([0, 3, 2.5, 20, -1])
    for weights in (None, random.random(40), random.random((40, 5))):
        w = np.ones((40, 5)) * (1 if weights is None else weights.reshape(40, -1))
        w /= w.sum(axis=0)
        spread = np.einsum("ak,bk,abk->k", w, w, np.abs(draws[:, None] - draws))
        exact = (w * np.abs(draws - observed)).sum(axis=0) - spread / 2
        np.testing.assert_allclose(crps(*ordered(draws, weights), observed), exact)
