"""Bayesian inference by ABC on stacked composite scores (Li, White and Prangle, 2024)."""

import importlib
from typing import TYPE_CHECKING, Any

from ._base.errors import BudgetWarning, McsabcWarning, MisfitWarning

if TYPE_CHECKING:
    from . import diagnostics, models, scores, terms
    from ._backtest import backtest
    from ._contract.settings import Budget, Estimator, Sampler
    from ._fit import fit
    from ._reader import Series, Table, read_series, read_table
    from ._results.backtest import Backtest
    from ._results.comparison import Comparison, compare
    from ._results.cross_validation import CrossValidation
    from ._results.folds import spatial_blocks
    from ._results.posterior import Posterior, load
    from ._results.prediction import Prediction

    __version__: str

__all__ = [
    "Backtest",
    "Budget",
    "BudgetWarning",
    "Comparison",
    "CrossValidation",
    "Estimator",
    "McsabcWarning",
    "MisfitWarning",
    "Posterior",
    "Prediction",
    "Sampler",
    "Series",
    "Table",
    "backtest",
    "compare",
    "diagnostics",
    "fit",
    "load",
    "models",
    "read_series",
    "read_table",
    "scores",
    "spatial_blocks",
    "terms",
]

# Imported on first use, because SciPy takes most of a second and the command's help needs none.
_HOMES = {
    "fit": "_fit",
    "backtest": "_backtest",
    "Backtest": "_results.backtest",
    "load": "_results.posterior",
    "CrossValidation": "_results.cross_validation",
    "spatial_blocks": "_results.folds",
    "Prediction": "_results.prediction",
    "Posterior": "_results.posterior",
    **dict.fromkeys(["Comparison", "compare"], "_results.comparison"),
    **dict.fromkeys(["Budget", "Estimator", "Sampler"], "_contract.settings"),
    **dict.fromkeys(["Series", "Table", "read_series", "read_table"], "_reader"),
}


def _load(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("._core", __name__).VERSION
    if name in _HOMES:
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    if name in __all__:
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if not TYPE_CHECKING:
    __getattr__ = _load


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
