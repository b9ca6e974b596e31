"""New Matplotlib figures."""

import functools
import importlib
from typing import Any

from .._base.errors import optional


def new_figure(width: float, height: float) -> Any:
    """Through pyplot, so that notebooks and `show` display it."""
    pyplot = optional("matplotlib.pyplot", "plot")
    figure = pyplot.figure(figsize=(width, height), layout="constrained")
    if "inline" in pyplot.get_backend():
        # A notebook shows a cell's value, and then every figure that pyplot still holds.
        figure._ipython_display_ = functools.partial(_show_and_close, figure)
    return figure


def _show_and_close(figure: Any) -> None:
    del figure._ipython_display_
    importlib.import_module("IPython.display").display(figure)
    optional("matplotlib.pyplot", "plot").close(figure)
