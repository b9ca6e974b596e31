"""What any route reports of a test. Warnings, `diagnose` and the record are all made from these."""

import math
from dataclasses import dataclass
from typing import Any

from .._base.errors import BudgetWarning, McsabcWarning, MisfitWarning
from .._base.stopping import Stop

_CATEGORIES = {"doubt": McsabcWarning, "misfit": MisfitWarning, "budget": BudgetWarning}
#: How a warning about the draws themselves begins.
IN_DOUBT = "the computation is in doubt: "


@dataclass(frozen=True, kw_only=True)
class Check:
    """One test of a fit."""

    name: str
    #: What it found, or why it did not run.
    finding: str
    #: What to do. Empty if it passed.
    advice: str = ""
    #: The figure that it judged, and the bound, where it has them.
    value: float | None = None
    limit: float | None = None
    ran: bool = True
    #: The warning that a failure draws: "doubt", "misfit" or "budget".
    kind: str = "doubt"

    @staticmethod
    def of(
        name: str,
        value: float,
        limit: float,
        *,
        fine: str,
        fault: str,
        advice: str,
        kind: str = "doubt",
    ) -> "Check":
        """Passes if `value` is at most `limit`."""
        figures: dict[str, Any] = {"value": value if math.isfinite(value) else None, "limit": limit}
        if value <= limit:
            return Check(name=name, finding=fine, kind=kind, **figures)
        return Check(name=name, finding=fault, advice=advice, kind=kind, **figures)

    @staticmethod
    def cut_short(name: str, stop: Stop, what: str) -> "Check":
        """`what` completes "the budget ran out before"."""
        return Check(
            name=name,
            finding=f"{IN_DOUBT}{stop} before {what}",
            advice=stop.advice,
            ran=False,
            kind="budget",
        )

    @property
    def passed(self) -> bool:
        return self.ran and not self.advice

    @property
    def warning(self) -> McsabcWarning | None:
        if self.passed:
            return None
        return _CATEGORIES.get(self.kind, McsabcWarning)(f"{self.finding}; {self.advice}")
