"""Read data files as people and providers save them.

Bytes (`source`) become a grid of text (`delimited`, `workbook`), then one table (`sections`), then
named columns (`layout`), then arrays (`numbers`, `missing`, `dates`, `dating`), from which `choice`
picks the series.
"""

from .api import read_series, read_table
from .series import Series
from .table import Table

__all__ = ["Series", "Table", "read_series", "read_table"]
