"""What the labels of rows mean, whichever library they came from. None of those is imported.

`index` finds the labels, and `times` tells whether they are times. `pairing` matches those that
mean the same, `order` puts a series in order, and `future` chooses the rows of a forecast.
"""

from .future import rows_ahead
from .index import Index, Labelled, column_names, columns_of, framed, index_of, unlabelled
from .order import Order, index_of_times, order_of
from .pairing import in_common, pair, placed, rows_of

__all__ = [
    "Index",
    "Labelled",
    "Order",
    "column_names",
    "columns_of",
    "framed",
    "in_common",
    "index_of",
    "index_of_times",
    "order_of",
    "pair",
    "placed",
    "rows_ahead",
    "rows_of",
    "unlabelled",
]
