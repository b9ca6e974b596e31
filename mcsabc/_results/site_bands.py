"""Means and bands at many sites, without their draws."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.degrees import unwrapped
from .._base.errors import optional
from .._base.types import Floats, Ints
from .._contract.paths import PathDraws


@dataclass(frozen=True, eq=False, repr=False)
class SiteBands:
    """The result of `Posterior.predict_bands`. Each array has an entry for each of `sites`, and
    `quantiles` has a row for each of `levels`."""

    quantity: str
    sites: Floats
    mean: Floats
    sd: Floats
    levels: Floats
    quantiles: Floats
    exact: bool
    _lonlat: bool = False

    @staticmethod
    def of(parts: Iterable[tuple[Ints | slice, PathDraws]], levels: Floats) -> "SiteBands":
        places, tables, exact = [], [], True
        for rows, part in parts:
            draws, exact = part.draws, exact and part.exact
            columns = [
                draws.mean(axis=0),
                draws.std(axis=0, ddof=1),
                *np.quantile(draws, levels, axis=0),
            ]
            tables.append(np.column_stack([*columns, np.asarray(part.sites)]))
            places.append(np.arange(draws.shape[1]) if isinstance(rows, slice) else rows)
        table = np.vstack(tables)[np.argsort(np.concatenate(places))].T
        (mean, sd), quantiles, sites = np.split(table, [2, 2 + len(levels)])
        return SiteBands(part.quantity, sites.T, mean, sd, levels, quantiles, exact)

    def to_pandas(self) -> Any:
        """A data frame of the mean, sd and quantiles, indexed by site."""
        places = dict(zip("xyz", self.sites.T, strict=False))
        names = (f"{100 * level:g}%" for level in self.levels)
        columns = (
            places
            | {"mean": self.mean, "sd": self.sd}
            | dict(zip(names, self.quantiles, strict=True))
        )
        return optional("pandas", "pandas").DataFrame(columns).set_index(list(places))

    def plot(self) -> Any:
        """Maps of the mean and the sd, as a Matplotlib figure."""
        from .plots.predictions import plot_maps

        sites = unwrapped(self.sites) if self._lonlat else self.sites
        return plot_maps(
            sites, self.mean, self.sd, self.quantity + " (approximate)" * (not self.exact)
        )

    def __repr__(self) -> str:
        kind = "exact" if self.exact else "approximate"
        return f"<SiteBands: {self.quantity} at {len(self.sites):,} sites, {kind}>"
