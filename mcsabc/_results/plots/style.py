"""What the figures share."""

from typing import Any

from ..._base.tables import cell

MAIN, ACCENT, MUTED = "#1f5fa8", "#d1601a", "0.62"
#: Keywords that keep a user's text from being typeset as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def label(ax: Any, x: str = "", y: str = "") -> None:
    ax.set_xlabel(cell(x), **LITERAL)
    ax.set_ylabel(cell(y), **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)


def title(ax: Any, text: str) -> None:
    ax.set_title(text, loc="left", fontsize="medium", **LITERAL)
