"""A posterior's weighted table."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import validate, weighted
from .._base.errors import optional
from .._base.tables import html_table, text_table
from .._base.types import Floats
from .fitted import Fitted


@dataclass(frozen=True, eq=False, repr=False)
class SummaryTable:
    """The result of `Posterior.summary`. `values` is `names` by `columns`."""

    names: tuple[str, ...]
    columns: tuple[str, ...]
    values: Floats
    caption: str
    warnings: tuple[str, ...]

    def to_pandas(self) -> Any:
        """A data frame, indexed by name."""
        pandas = optional("pandas", "pandas")
        return pandas.DataFrame(self.values, pandas.Index(self.names, name="name"), self.columns)

    def _table(self) -> tuple[list[str], list[list[str | float]]]:
        rows = zip(self.names, self.values.tolist(), strict=True)
        return ["", *self.columns], [[name, *row] for name, row in rows]

    def _notes(self) -> list[str]:
        return [f"warning: {message}" for message in self.warnings]

    def __repr__(self) -> str:
        return "\n".join([self.caption, text_table(*self._table()), *self._notes()])

    def _repr_html_(self) -> str:
        return html_table(self.caption, *self._table(), self._notes())


def summary(posterior: Fitted, level: float, ratios: bool) -> SummaryTable:
    level = validate.real(level, "level", 0, 1)
    validate.one_of(ratios, "ratios", (False, True))
    levels, names = [(1 - level) / 2, 0.5, (1 + level) / 2], posterior.names
    columns, caption = [f"{100 * value:.6g}%" for value in levels], "parameters"
    values = weighted.quantiles(posterior.draws, posterior.weights, levels)
    if ratios:
        caption, slopes = posterior._model()._ratios()
        if not (names := tuple(name for name in names if name in slopes)):
            raise ValueError(
                "ratios=True needs a free coefficient of a covariate, for counts or successes"
            )
        # A ratio's mean would follow its far tail, so only quantiles are given.
        with np.errstate(over="ignore"):
            values = np.exp(values[:, [posterior.names.index(name) for name in names]])
    else:
        columns, values = (
            ["mean", "sd", *columns],
            np.vstack([posterior.mean(), posterior.sd(), values]),
        )
    caption += f", with central {100 * level:.6g}% intervals"
    return SummaryTable(names, tuple(columns), values.T, caption, posterior.record.warnings)
