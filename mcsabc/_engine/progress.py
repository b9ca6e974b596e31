"""A progress bar on standard error."""

import sys
from typing import Any


def _interactive() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


class Progress:
    """Shown if `shown`, or with None on a terminal or in a notebook."""

    def __init__(self, shown: bool | None, unit: str = " simulations") -> None:
        if shown not in (None, True, False):
            raise TypeError(f"progress must be True, False or None, not {shown!r}")
        self._bar: Any = None
        if _interactive() if shown is None else shown:
            # The text bar needs no widgets, and notebooks redraw it too.
            from tqdm import tqdm

            self._bar = tqdm(desc="point estimate", unit=unit, leave=False, file=sys.stderr)

    def stage(self, label: str, work: int) -> None:
        """Announce `work` more units."""
        if self._bar is not None:
            self._bar.total = self._bar.n + work
            self._bar.set_description_str(label)

    def advance(self, work: int) -> None:
        if self._bar is not None:
            self._bar.update(work)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
