"""One short report on a fit, from its record alone."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.stopping import EARLY
from .._contract.check import IN_DOUBT
from .._contract.record import Record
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


def _brief(finding: str) -> str:
    """The first sentence; the warning has the rest."""
    return finding.partition(". ")[0]


@dataclass(frozen=True, repr=False)
class Report(Result):
    lines: tuple[Line, ...]

    @property
    def fine(self) -> bool:
        return all(line.advice is None for line in self.lines)

    def _table(self) -> tuple[list[str], Rows]:
        return ["check", "finding", "verdict"], [
            [line.check, _brief(line.finding), line.advice or "fine"] for line in self.lines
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
            axes.text(0.05, row, _brief(line.finding), va="center", fontsize=9)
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


def _recorded(record: Record) -> list[Line]:
    """A file from before checks were kept has only their warnings, and the figures of misfit."""
    if record.checks:
        return [
            Line(
                check.name,
                check.finding.removeprefix(IN_DOUBT),
                None if check.passed else "not run: " * (not check.ran) + check.advice,
            )
            for check in record.checks
            if not (check.passed and check.name == "effective sample size")
        ]
    lines = [Line("warning", text, "see that warning") for text in record.warnings]
    if not record.misfit:
        return [*lines, Line("misfit", "the file holds no test of it", "not run: fit again")]
    finding = f"smallest p-value {min(record.misfit.values()):.3f} of {len(record.misfit)}"
    return [*lines, _line("misfit", finding, not at_fault(record.misfit), "see the fit's warning")]


def diagnose(posterior: Fitted) -> Report:
    """The fit's own checks, among milder ones that draw no warning."""
    record, more = posterior.record, "raise ess"
    heaviest, error = float(posterior.weights.max()), mean_error(posterior)
    recorded = _recorded(record)
    lines = [
        _line(
            "effective sample size", f"{posterior.ess:.0f}", posterior.ess >= _FEWEST_DRAWS, more
        ),
        _line("largest weight", f"{heaviest:.2%}", heaviest <= _HEAVIEST_WEIGHT, more),
        _line("error of the means", f"about {error:.3f} sd", error <= _MEAN_ERROR, more),
    ]
    if "adjustment_shift" in record.details and not record.settings["model"].startswith(
        "Simulator"
    ):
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
    if record.method in ("composite", "calibrated"):
        lines.append(
            Line(
                "method",
                "a quasi-posterior, whose spread is not calibrated",
                "use the default method",
            )
        )
    taken = {line.check for line in recorded}
    return Report((*(line for line in lines if line.check not in taken), *recorded))
