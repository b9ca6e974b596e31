"""Read data files as people and providers save them.

Bytes (`source`, `archives`) become a grid of text (`delimited`, `workbook`, `geojson`), then one
table (`sections`), then named columns (`layout`), then arrays (`numbers`, `angles`, `missing`,
`dating`), from which `choice` picks the series. `stacks` and `across` serve files in which a column
is not one series.
"""

from .api import read_series, read_table
from .series import Series
from .table import Table

__all__ = ["Series", "Table", "read_series", "read_table"]
