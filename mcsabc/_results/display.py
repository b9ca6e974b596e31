"""What the results of all diagnostics share."""

from abc import ABC, abstractmethod
from typing import Any

from .._base.errors import optional
from .._base.tables import cell, text_table
from .figures import new_figure

Rows = list[list[str | float]]


class Result(ABC):
    @abstractmethod
    def _table(self) -> tuple[list[str], Rows]: ...

    @abstractmethod
    def _draw(self, axes: Any) -> None: ...

    def _verdict(self) -> str:
        return ""

    def __repr__(self) -> str:
        return f"{text_table(*self._table())}\n{self._verdict()}".rstrip()

    def plot(self, axes: Any = None) -> Any:
        """Draw the result, and return the figure.

        Parameters
        ----------
        axes
            Matplotlib's; by default those of a new figure.
        """
        matplotlib = optional("matplotlib", "plot")
        # Users' names must not be read as mathematics.
        with matplotlib.rc_context(
            {"text.parse_math": False, "axes.formatter.use_mathtext": False}
        ):
            if axes is None:
                axes = new_figure(6.4, 4).subplots()
            axes.set_prop_cycle(
                color=["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
            )
            self._draw(axes)
            handles = [
                artist
                for artist in (*axes.lines, *axes.containers)
                if not artist.get_label().startswith(("_child", "_nolegend", "_container"))
            ]
            if handles:
                axes.legend(handles, [cell(artist.get_label()) for artist in handles])
        return axes.figure


def label_ticks(axis: Any, labels: list[str] | tuple[str, ...]) -> None:
    slanted = {"rotation": 30, "ha": "right"} if axis.axis_name == "x" else {}
    axis.set_ticks(
        range(len(labels)), [cell(label) for label in labels], parse_math=False, **slanted
    )


def plain_log_scale(axes: Any, side: str) -> None:
    getattr(axes, f"set_{side}scale")("log")
    axis = getattr(axes, f"{side}axis")
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
