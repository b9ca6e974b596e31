"""One short report on a fit, from its record alone."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.stopping import EARLY
from .._inference.misfit import at_fault
from .display import Result, Rows, label_ticks
from .fitted import Fitted

_FEWEST_DRAWS, _HEAVIEST_WEIGHT, _MEAN_ERROR = 400, 0.02, 0.1
#: In posterior standard deviations; past these, the answer leans on the regression's form.
_ADJUSTMENT_SHIFT, _ADJUSTMENT_NARROWING = 1.5, 3.0
#: A posterior median in this much of a prior's tail conflicts with it.
_PRIOR_TAIL = 0.005


class Line(NamedTuple):
    check: str
    finding: str
    #: None if all is fine.
    advice: str | None


@dataclass(frozen=True, repr=False)
class Report(Result):
    lines: tuple[Line, ...]

    @property
    def fine(self) -> bool:
        return all(line.advice is None for line in self.lines)

    def _table(self) -> tuple[list[str], Rows]:
        return ["check", "finding", "verdict"], [
            [line.check, line.finding, line.advice or "fine"] for line in self.lines
        ]

    def _draw(self, axes: Any) -> None:
        for row, line in enumerate(self.lines):
            axes.plot(
                0,
                row,
                *(("X",) if line.advice else ("o",)),
                color="#D55E00" if line.advice else "#0072B2",
                ms=11,
            )
            axes.text(0.05, row, line.finding, va="center", fontsize=9)
        label_ticks(axes.yaxis, [line.check for line in self.lines])
        axes.set(xlim=(-0.05, 1), xticks=[], ylim=(len(self.lines) - 0.5, -0.5))


def _line(check: str, finding: str, fine: bool | np.bool_, advice: str) -> Line:
    return Line(check, finding, None if fine else advice)


def mean_error(posterior: Fitted) -> float:
    """The worst Monte Carlo error of a mean, in posterior standard deviations."""
    standard = (posterior.draws - posterior.mean()) / posterior.sd()
    error = max(np.sqrt(posterior.weights**2 @ standard**2).max(), posterior.ess**-0.5)
    return float(error)


def _prior_line(posterior: Fitted) -> Line:
    record = posterior.record
    tail, name = min((level, name) for name, level in record.prior_levels.items())
    if record.pressed:
        return Line(
            "prior",
            f"the posterior piles up at the prior's bound for {', '.join(record.pressed)}",
            "widen that prior, unless the bound is certain",
        )
    finding = f"at worst, {name} lies in the outer {max(tail, 1e-4):.2%} of its prior"
    if tail > 0.5:
        finding = "no parameter lies in a tail of its prior"
    return _line(
        "prior",
        finding,
        tail >= _PRIOR_TAIL,
        f"the prior of {name} conflicts with the data: check its scale, and refit with a wider one",
    )


def diagnose(posterior: Fitted) -> Report:
    record, more = posterior.record, "raise ess"
    heaviest, error = float(posterior.weights.max()), mean_error(posterior)
    lines = [
        _line(
            "effective sample size",
            f"{posterior.ess:.0f}",
            posterior.ess >= max(_FEWEST_DRAWS, record.settings["ess"]),
            "raise ess, or the budget",
        ),
        _line("largest weight", f"{heaviest:.2%}", heaviest <= _HEAVIEST_WEIGHT, more),
        _line("error of the means", f"about {error:.3f} sd", error <= _MEAN_ERROR, more),
    ]
    if "correction_shift" in record.details:
        how, shift = record.route.partition(";")[0], record.details["correction_shift"]
        lines.append(Line("route", f"{how}; means moved {shift:.2f} sd", None))
    if "adjustment_shift" in record.details:
        shift, narrowing = (
            record.details["adjustment_shift"],
            record.details["adjustment_narrowing"],
        )
        finding = (
            f"moved the means by {shift:.2f} sd and divided the sds by {narrowing:.2f}, at most"
        )
        fine = shift <= _ADJUSTMENT_SHIFT and narrowing <= _ADJUSTMENT_NARROWING
        lines.append(
            _line(
                "regression adjustment",
                finding,
                fine,
                "refit with a smaller Sampler(acceptance=...) and compare",
            )
        )
    settled = record.stopped not in EARLY
    lines += [
        _line("stopping", record.stopped, settled, "allow more with Budget or Sampler(cycles=...)"),
        _prior_line(posterior),
    ]
    if record.misfit:
        faults = at_fault(record.misfit)
        finding = (
            f"the data are unlike the simulations in: {', '.join(faults)}"
            if faults
            else f"smallest p-value {min(record.misfit.values()):.3f} of {len(record.misfit)}"
        )
        lines.append(
            _line(
                "misfit",
                finding,
                not faults,
                "check the data for errors, and see the fit's warning for a better model",
            )
        )
    if record.method in ("composite", "calibrated"):
        lines.append(
            Line(
                "method",
                "a quasi-posterior, whose spread is not calibrated",
                "use the default method",
            )
        )
    return Report(tuple(lines))
