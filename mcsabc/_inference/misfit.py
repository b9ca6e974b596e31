"""Whether the data look like the simulations, and in what way they do not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.types import Floats
from .._base.weighted import even, whitener
from .._contract.check import Check
from .._contract.model import Model
from ..scores._features import KINDS, WORDS
from .plan import Outcome, Plan

#: The chance that well-specified data draw a warning, shared among the tests.
LEVEL = 0.02
#: The share of the simulations to which an exponential tail is fitted.
_TAIL = 0.05
#: More features than this are mostly echoes of the first.
_MOST_NAMED = 2
_NULL_SETS = 400


@dataclass(frozen=True)
class Finding:
    p_value: float
    #: Whether the data have more of the feature than the simulations.
    high: bool
    #: For a test of several components, those most at fault.
    components: tuple[str, ...] = ()


def _white(values: Floats) -> tuple[Floats, Floats]:
    """The rows whitened, and likewise a row of zeros."""
    centre, matrix = values.mean(axis=0), whitener(values, even(len(values)))
    return (values - centre) @ matrix, -centre @ matrix


def finding(gaps: Floats) -> Finding:
    """The share of simulations that are further from their centre than the data is. Ranks need no
    normality, which features lack; beyond the last of them an exponential tail takes over."""
    values = np.vstack([gaps, np.zeros(gaps.shape[1])])
    if values.shape[1] > 1:
        lengths = np.linalg.norm(_white(values)[0], axis=1)
    else:
        lengths = np.abs(values[:, 0] - values.mean())
    own, others = lengths[-1], np.sort(lengths[:-1])
    share = float(np.mean(lengths >= own))
    if own > others[-1]:
        tail = others[-max(int(_TAIL * len(others)), 2) :]
        share *= np.exp((others[-1] - own) / max(np.mean(tail[1:] - tail[0]), 1e-3 * own))
    return Finding(float(share), bool(gaps[:, 0].mean() < 0))


def findings(
    gaps: Floats, widths: Mapping[str, int], checks: Sequence[str], matched: Floats | None = None
) -> dict[str, Finding]:
    """`gaps` is simulated less observed: the columns of each component, and last the `checks`.

    A check is judged by the part of it that the fit has not `matched`: by default, that the first
    component does not explain.
    """
    *blocks, _ = np.split(gaps, np.cumsum(list(widths.values())), axis=1)
    found = {name: finding(block) for name, block in zip(widths, blocks, strict=True)}
    white, observed = _white(blocks[0] if matched is None else matched)
    white = np.clip(white, -4, 4)
    columns = gaps[:, gaps.shape[1] - len(checks) :]
    slopes = np.linalg.lstsq(white - white.mean(axis=0), columns)[0]
    # A feature that the simulations never vary, such as no zeros, stays as it is.
    rest = columns - (white - np.clip(observed, -4, 4)) @ (slopes * (np.ptp(columns, axis=0) > 0))
    return found | {name: finding(rest[:, [k]]) for k, name in enumerate(checks)}


def _residual_features(z: Floats) -> dict[str, Floats]:
    """Of series along the last axis."""
    square = np.mean(z * z, axis=-1)
    return {
        "mean": z.mean(axis=-1),
        "spread": np.log(square),
        "tails": np.log(np.mean(z**4, axis=-1) / square**2),
        "short memory": np.mean(z[..., 1:] * z[..., :-1], axis=-1) / square,
    }


def residual_findings(scores: Floats, random: np.random.Generator) -> dict[str, Finding]:
    """Each column of `scores` is independent and standard normal, but for gaps, if the model is
    right. A feature is judged by its worst column."""
    columns = [own for column in scores.T if len(own := column[np.isfinite(column)]) > 4]
    found: dict[str, Finding] = {}
    for column in columns:
        null = _residual_features(random.standard_normal((_NULL_SETS, len(column))))
        for name, value in _residual_features(column).items():
            own = finding((null[name] - value)[:, None])
            own = Finding(min(own.p_value * len(columns), 1.0), own.high)
            found[name] = min(found.get(name, own), own, key=lambda part: part.p_value)
    return found


def direction_finding(scores: Floats) -> Finding:
    """A score test of isotropy. The scores' own squares scale it, so that other misfit does not
    set it off."""
    scores = scores[np.isfinite(scores).all(axis=1)]
    fitted = scores @ np.linalg.lstsq(scores, np.ones(len(scores)), rcond=1e-3)[0]
    return Finding(float(np.exp(-fitted.sum() / 2)), high=True)


def at_fault(p_values: Mapping[str, float]) -> list[str]:
    """The tests that fail, the worst first."""
    failed = [name for name, value in p_values.items() if value <= LEVEL / len(p_values)]
    return sorted(failed, key=p_values.__getitem__)


def _in_words(name: str, found: Finding) -> str:
    if found.components:
        names = " and ".join(map(repr, found.components))
        return f"components that contradict one another, above all {names}"
    if name in WORDS:
        return WORDS[name][not found.high]
    if name == "conditional":
        return "a pattern that no parameter values within the priors give"
    if name.startswith("term "):
        return f"{'an outlying value' if found.high else 'too few large values'} in {name[5:]!r}"
    if name.startswith(("lag", "distance")):
        return f"another kind of dependence at {name}"
    return f"unusual values of {name!r}"


def misfit_check(found: Mapping[str, Finding], model: Model, *, exact: bool) -> Check:
    """`exact` is whether the posterior is right for the model even if the model is wrong."""
    p_values = {name: part.p_value for name, part in found.items()}
    faults, least = at_fault(p_values), min(p_values.values(), default=1.0)
    figures: dict[str, Any] = {"value": least, "limit": LEVEL / max(len(found), 1)}
    if not faults:
        finding = f"smallest p-value {least:.3f} of {len(found)}"
        return Check(name="misfit", finding=finding, kind="misfit", **figures)
    # Prefer to name features, which say more than the components that they disturb.
    kinds = [[name for name in faults if name in kind] for kind in KINDS]
    joint = [name for name in faults if found[name].components]
    named = ([failed[0] for failed in kinds if failed] or joint or faults)[:_MOST_NAMED]
    # Always name skewed tails: no other misfit can cause them.
    named += [name for name in faults if name == "predictive tails"]
    features = dict.fromkeys(_in_words(name, found[name]) for name in named)
    advice = dict.fromkeys(model._advice(name, found[name].high) for name in named)
    verdict = (
        "The posterior is right for this model, but the model does not reproduce that"
        if exact
        else "The model does not reproduce that, which also makes the posterior less accurate"
    )
    return Check(
        name="misfit",
        finding="the data are unlike the fitted model's simulations: they have "
        f"{', and '.join(features)}. {verdict}",
        advice="; or ".join(advice),
        kind="misfit",
        **figures,
    )


def report_misfit(
    plan: Plan, outcome: Outcome, found: Mapping[str, Finding], *, exact: bool
) -> None:
    outcome.record["misfit"] = {name: part.p_value for name, part in found.items()}
    outcome.checks.append(misfit_check(found, plan.problem.model, exact=exact))
