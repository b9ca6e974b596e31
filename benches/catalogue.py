"""Every built-in model, with a proper prior and a typical size."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from mcsabc import models, terms


class Case(NamedTuple):
    model: models.Model
    n: Any
    prior: dict[str, Any]

    @property
    def theta(self) -> dict[str, float]:
        """The prior's medians."""
        return {
            name: prior if isinstance(prior, float) else float(prior.median())
            for name, prior in self.prior.items()
        }


def between(low: float, high: float) -> Any:
    return stats.uniform(low, high - low)


def near(value: float) -> Any:
    return stats.lognorm(0.5, scale=value)


_SITES = np.random.default_rng(0).random((100, 2))
_SEASON = {"season": np.sin(np.arange(200) * np.pi / 6)}
_MARKET = {"market": np.random.default_rng(1).standard_normal(500)}
_MEAN = {"intercept": stats.norm(), "market": stats.norm()}
_AR = {"tau2": near(0.15), "gamma": between(0.6, 0.97)}
_SV = _AR | {"sigma2": near(1.0)}
_SKEWED = {"nu": between(3, 15), "skew": stats.lognorm(0.3)}
_FIELD = {"phi": near(0.2), "sigma2": near(0.7), "intercept": stats.norm(1, 1)}
_MEMORY = {"r": between(0.1, 0.45)}

CASES = {
    "sv": Case(models.StochasticVolatility(), 500, _SV),
    "sv-t": Case(models.StochasticVolatility(errors="t"), 1000, _SV | {"nu": between(3, 15)}),
    "sv-leverage": Case(
        models.StochasticVolatility(leverage=True), 1000, _SV | {"rho": between(-0.8, 0.4)}
    ),
    "sv-t-leverage": Case(
        models.StochasticVolatility(errors="t", leverage=True),
        1000,
        _SV | {"nu": between(3, 15), "rho": between(-0.8, 0.4)},
    ),
    "sv-skew-t": Case(models.StochasticVolatility(errors="skew-t"), 1000, _SV | _SKEWED),
    "sv-skew-t-leverage": Case(
        models.StochasticVolatility(errors="skew-t", leverage=True, intercept=True),
        1000,
        _SV | _SKEWED | {"rho": between(-0.8, 0.4), "intercept": stats.norm()},
    ),
    "long-memory-sv-skew-t": Case(
        models.LongMemorySV(errors="skew-t"),
        1000,
        _MEMORY | {"tau2": near(0.4), "sigma2": near(1.0)} | _SKEWED,
    ),
    "long-memory-sv": Case(
        models.LongMemorySV(), 1500, _MEMORY | {"tau2": near(0.7), "sigma2": near(1.0)}
    ),
    "two-factor-sv": Case(
        models.TwoFactorSV(),
        1500,
        {
            "tau2_slow": near(0.03),
            "gamma_slow": between(0.93, 0.99),
            "tau2_fast": near(0.5),
            "gamma_fast": between(-0.3, 0.7),
            "sigma2": near(1.0),
        },
    ),
    "noisy-ar1": Case(models.NoisyAR1(), 1000, _SV),
    "arfima": Case(
        models.ARFIMA(), 1000, _MEMORY | {"sigma2": near(1.0), "intercept": stats.norm()}
    ),
    "sv-mean": Case(
        models.StochasticVolatility(
            errors="t", leverage=True, intercept=True, covariates=_MARKET, ar=1
        ),
        None,
        _SV | {"nu": between(3, 15), "rho": between(-0.8, 0.4), "ar1": between(-0.5, 0.5)} | _MEAN,
    ),
    "long-memory-sv-mean": Case(
        models.LongMemorySV(intercept=True, covariates=_MARKET),
        None,
        _MEMORY | {"tau2": near(0.7), "sigma2": near(1.0)} | _MEAN,
    ),
    "noisy-ar1-mean": Case(models.NoisyAR1(intercept=True, covariates=_MARKET), None, _SV | _MEAN),
    "arfima-1-1-mean": Case(
        models.ARFIMA(covariates=_MARKET, ar=1, ma=1),
        None,
        _MEMORY
        | {"sigma2": near(1.0), "ar1": between(-0.8, 0.8), "ma1": between(-0.8, 0.8)}
        | _MEAN,
    ),
    "arfima-2-0": Case(
        models.ARFIMA(ar=2),
        500,
        _MEMORY
        | {
            "sigma2": near(1.0),
            "intercept": stats.norm(),
            "ar1": between(-0.5, 0.5),
            "ar2": between(-0.8, 0.4),
        },
    ),
    "poisson-ar1-offset": Case(
        models.PoissonAR1(offset=_MARKET["market"]), None, _AR | {"intercept": stats.norm(1, 1)}
    ),
    "anisotropic-field": Case(
        models.GaussianField(_SITES, anisotropic=True),
        None,
        _FIELD
        | {"nugget": near(0.1), "ratio": stats.lognorm(0.7, 1, 2), "angle": between(-90, 90)},
    ),
    "large-poisson-field": Case(
        models.PoissonField(np.random.default_rng(0).random((2000, 2))), None, _FIELD
    ),
    "large-binary-field": Case(
        models.BinomialField(np.random.default_rng(0).random((2000, 2))), None, _FIELD
    ),
    "equicorrelated": Case(
        models.Equicorrelated(), (30, 50), {"sigma2": near(1.0), "rho": between(0, 0.8)}
    ),
    "poisson-ar1": Case(
        models.PoissonAR1(_SEASON),
        None,
        _AR | {"intercept": stats.norm(1, 1), "season": stats.norm(0, 0.5)},
    ),
    "negative-binomial-ar1": Case(
        models.NegativeBinomialAR1(), 300, _AR | {"size": near(4.0), "intercept": stats.norm(2, 1)}
    ),
    "zero-inflated-poisson-ar1": Case(
        models.ZeroInflatedPoissonAR1(),
        300,
        _AR | {"zero_share": between(0.05, 0.5), "intercept": stats.norm(1.5, 1)},
    ),
    "gaussian-field": Case(
        models.GaussianField(_SITES, smoothness=1.5), None, _FIELD | {"nugget": near(0.1)}
    ),
    "poisson-field": Case(models.PoissonField(_SITES), None, _FIELD),
    "binomial-field": Case(models.BinomialField(_SITES, trials=20, smoothness=2.5), None, _FIELD),
    "binary-field": Case(
        models.BinomialField(_SITES, trials=1), None, _FIELD | {"sigma2": near(2.0)}
    ),
}

_PLACE, _STEP = np.indices((12, 20)).reshape(2, -1)
_TABLE = {"place": _PLACE, "step": _STEP, "time": _STEP + 20 * (_PLACE % 3)}
_TABLE |= {"east": _SITES[_PLACE, 0], "north": _SITES[_PLACE, 1], "dose": _MARKET["market"][:240]}
_EDGES = [(k, k + step) for k in range(11) for step in (1, 4) if k + step < 11]


def _sum(law: str, own: dict[str, Any], **prior: Any) -> Case:
    model = models.Additive(_TABLE, own, law=law, covariates=["dose"])
    return Case(
        model, None, prior | {"intercept": stats.norm(0.5, 0.5), "dose": stats.norm(0, 0.4)}
    )


CASES |= {
    "groups": _sum("poisson", {"a": terms.Groups("place")}, sigma2_a=near(0.5)),
    "ar1-by": _sum(
        "poisson", {"a": terms.AR1("step", by="place")}, tau2_a=near(0.2), gamma_a=between(0, 0.95)
    ),
    "random-walk": _sum(
        "negative-binomial", {"a": terms.RandomWalk("time")}, tau2_a=near(0.03), size=near(5)
    ),
    "seasonal": _sum(
        "gaussian", {"a": terms.Seasonal("time", 4)}, tau2_a=near(0.1), sigma2=near(0.5)
    ),
    "areas": _sum(
        "poisson", {"a": terms.Areas("place", _EDGES)}, sigma2_a=near(0.5), share_a=between(0, 1)
    ),
    "field-in-time": _sum(
        "gaussian",
        {"a": terms.Field(["east", "north"], time="step")},
        phi_a=near(0.3),
        sigma2_a=near(1),
        gamma_a=between(0, 0.95),
        sigma2=near(0.3),
    ),
    "crossed-binary": _sum(
        "binomial",
        {"a": terms.Groups("place"), "b": terms.Groups("time")},
        sigma2_a=near(1.5),
        sigma2_b=near(1.5),
    ),
}

_Volatility, _COUNTS = models.StochasticVolatility, _AR | {"intercept": stats.norm(0.5, 0.5)}
_PLAIN = {
    "sv": Case(_Volatility(), 200, _SV),
    "noisy-ar1": Case(models.NoisyAR1(), 200, _SV),
    "arfima": CASES["arfima"]._replace(n=200),
    "poisson-ar1": Case(models.PoissonAR1(), 200, _COUNTS),
    "gaussian-field": Case(models.GaussianField(_SITES[:60]), None, _FIELD | {"nugget": near(0.1)}),
}


def _nested(name: str, model: models.Model, **prior: Any) -> tuple[Case, Case]:
    return _PLAIN[name], Case(model, _PLAIN[name].n, _PLAIN[name].prior | prior)


#: A model and one that holds it, at sizes that often leave the choice in doubt.
PAIRS = {
    "t": _nested("sv", _Volatility(errors="t"), nu=between(2.5, 8)),
    "leverage": _nested("sv", _Volatility(leverage=True), rho=between(-0.9, 0.5)),
    "intercept": _nested("sv", _Volatility(intercept=True), intercept=stats.norm(0, 0.2)),
    "ar": _nested("sv", _Volatility(ar=1), ar1=stats.norm(0, 0.2)),
    "covariate": _nested(
        "noisy-ar1", models.NoisyAR1(covariates=_SEASON), season=stats.norm(0, 0.5)
    ),
    "ma": _nested("arfima", models.ARFIMA(ma=1), ma1=between(-0.6, 0.6)),
    "overdispersion": _nested("poisson-ar1", models.NegativeBinomialAR1(), size=near(3.0)),
    "zeros": _nested("poisson-ar1", models.ZeroInflatedPoissonAR1(), zero_share=between(0, 0.3)),
    "anisotropy": _nested(
        "gaussian-field",
        models.GaussianField(_SITES[:60], anisotropic=True),
        ratio=stats.lognorm(0.7, 1, 2),
        angle=between(-90, 90),
    ),
}
