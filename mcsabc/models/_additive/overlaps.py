"""Parts of a model that the data cannot tell apart."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..._base import weighted
from ..._base.contrasts import listed
from ..._base.types import Floats, Ints, Theta
from ..._contract.check import Check
from .predictor import VARIANCES
from .system import Observed

#: Two variances trade off if their correlation is below this, and each might be a small part of
#: their sum: under that share, with this probability.
_TRADED, _SMALL, _LIKELY = -0.7, 0.2, 0.1
#: Rows at which covariates are set against the terms.
_ROWS = 5_000
_NOISE = "the noise"


def _check(first: str, second: str, why: str, advice: str) -> Check:
    finding = f"the data cannot tell {first} from {second}: {why}"
    return Check(name="terms", finding=finding, advice=advice)


def _is_alike(a: Ints, b: Ints) -> bool:
    """Whether they split the rows in the same way."""
    return len(np.unique(a)) == len(np.unique(b)) == len(np.unique(a * (b.max() + 1) + b))


def _same_levels(observed: Observed) -> Iterator[tuple[str, str]]:
    rows, law = observed.rows, observed.law
    levels = {
        repr(name): effect.at[rows]
        for name, effect in observed.predictor.effects.items()
        if effect.exchangeable
        and np.ptp(effect.times if np.ndim(effect.times) == 0 else np.asarray(effect.times)[rows])
        == 0
    }
    single = law.kernel == "binomial" and (observed.trials is None or observed.trials.max() <= 1)
    if law.gaussian or single:
        # The noise has a level for each row, so a term that has one too duplicates it.
        levels[_NOISE] = np.arange(rows.sum())
    pairs = itertools.combinations(levels, 2)
    return ((a, b) for a, b in pairs if _is_alike(levels[a], levels[b]))


def _variances(observed: Observed, theta: Theta) -> dict[str, Floats]:
    found = {
        repr(name): theta[f"{key}_{name}"]
        for name in observed.predictor.effects
        for key in VARIANCES
        if f"{key}_{name}" in theta
    }
    law = observed.law
    found |= {_NOISE: theta["sigma2"]} if law.gaussian else {}
    return found | ({_NOISE: 1 / theta["size"]} if "size" in law.shape_names else {})


def _trade_off(a: Floats, b: Floats, weights: Floats) -> bool:
    covariance = weighted.covariance(np.column_stack([a, b]), weights)
    sds = weighted.sds_of(covariance)
    shares = a / sds[0] / (a / sds[0] + b / sds[1])
    either = min(weights @ (shares < _SMALL), weights @ (shares > 1 - _SMALL)) > _LIKELY
    return bool(either and covariance[0, 1] < _TRADED * sds.prod())


def _vague(observed: Observed, theta: Theta) -> Iterator[Check]:
    """A trend's line or a season's pattern that covariates, or another term, also give."""
    rows, predictor = np.flatnonzero(observed.rows), observed.predictor
    rows = np.random.default_rng(0).permutation(rows)[:_ROWS]
    free = {
        name: column[rows]
        for name, column in predictor.known.covariates.items()
        if np.ptp(theta[name]) > 0
    }
    blocks = {
        name: own[effect.at[rows]]
        for name, effect in predictor.effects.items()
        if (own := effect.vague()).size
    }
    for name, block in blocks.items():
        others = {key: part[:, None] for key, part in free.items()} | {
            key: part for key, part in blocks.items() if key > name
        }
        if not others:
            continue
        own = _basis(block)
        if np.linalg.norm(own.T @ _basis(np.hstack(list(others.values()))), 2) > 0.9995:
            close = [
                key for key, part in others.items() if np.linalg.norm(own.T @ _basis(part), 2) > 0.2
            ]
            why = "that term's fixed pattern or line has a very wide prior, and they give the same"
            yield _check(repr(name), listed(close), why, "drop one or the other")


def _basis(columns: Floats) -> Floats:
    """Orthonormal, for what the columns add to a constant."""
    centred = columns - columns.mean(axis=0)
    directions, lengths, _ = np.linalg.svd(
        centred / (centred.std(axis=0) + 1e-300), full_matrices=False
    )
    return np.asarray(directions[:, lengths > 1e-6 * max(lengths[0], 1e-30)])


def overlaps(observed: Observed, theta: Theta, weights: Floats) -> list[Check]:
    variances = {
        name: values for name, values in _variances(observed, theta).items() if np.ptp(values) > 0
    }
    fixed = set(_variances(observed, theta)) - set(variances)
    pairs = {
        pair: "they have the same levels" for pair in _same_levels(observed) if not fixed & {*pair}
    }
    for a, b in itertools.combinations(variances, 2):
        if _trade_off(variances[a], variances[b], weights):
            pairs.setdefault((a, b), "either could take the other's variance")
    advice = "only their sum is known, and the priors share it out, so drop one or fix its variance"
    return [*(_check(*pair, why, advice) for pair, why in pairs.items()), *_vague(observed, theta)]
