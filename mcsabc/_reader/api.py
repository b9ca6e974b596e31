"""The public functions."""

from .archives import unpack
from .delimited import DELIMITER_NAMES, split_text
from .errors import ReadError, option, quote
from .geojson import is_geojson, split_geojson
from .layout import find_columns
from .missing import Markers, Missing
from .series import Series
from .source import Source, decode, fetch
from .table import Table
from .workbook import split_workbook


def read_table(
    source: Source,
    *,
    decimal: str | None = None,
    date_order: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    missing: Markers | None = None,
    insert_gaps: bool = True,
) -> Table:
    """Read the numeric columns of a CSV, TSV, plain-text, GSLIB, GeoJSON, xlsx, xls or ods file.

    Most keywords are needed only where the file is ambiguous, and the error then names the one
    to pass.

    Parameters
    ----------
    source : str, path or file object
        A path, ``"-"`` for standard input, or an open file, which is left open.
    decimal : {".", ","}, optional
        The decimal mark.
    date_order : {"dmy", "mdy", "ymd", "none"}, optional
        How to read dates such as 01/02/03. ``"none"`` ignores dates and keeps the file's order.
    delimiter : str, optional
        One character, ``"tab"``, ``"space"`` for runs of blanks, or ``"none"`` for one column.
    encoding : str, optional
        The text's encoding, such as ``"cp1251"``.
    header : int, optional
        The line that names the columns, counted from 1, or 0 if there is none.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 1; or the name of a file in a zip archive.
    missing : list of str or float, optional
        Markers of a gap, besides the usual words such as NA. By default, codes such as -9999 are
        gaps where they lie far outside the other values; any list, even ``[]``, switches that off.
    insert_gaps : bool, default True
        On a regular calendar, give each date that the file lacks a row of NaN.

    Returns
    -------
    Table
        The numeric columns by name, with rows in date order.

    Raises
    ------
    ValueError
        If the file is ambiguous, holds no table or exceeds the limits.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> import io
    >>> read_table(io.StringIO("east;Zinc\\n0;6,9\\n1;7,25\\n2;6,5\\n"))["zinc"].tolist()
    [6.9, 7.25, 6.5]
    """
    _check_settings(decimal, date_order, delimiter, encoding, header, sheet)
    delimiter = DELIMITER_NAMES.get(delimiter, delimiter) if delimiter else None
    markers = Missing.declared(missing)
    notes: list[str] = []
    content, is_workbook, assumed = fetch(source), False, False
    if isinstance(content, bytes):
        content, is_workbook, sheet = unpack(content, sheet, notes)
    if is_workbook and isinstance(content, bytes):
        grid, name = split_workbook(content, sheet, delimiter, decimal)
        notes.append(f"sheet {quote(name)}")
    elif sheet is not None:
        raise ReadError(f"{option('sheet', sheet)} was given, but this is not a workbook")
    else:
        if isinstance(content, bytes):
            content, assumed = decode(content, encoding)
        if is_geojson(content):
            grid, header = split_geojson(content), 1
            notes.append("GeoJSON, whose first feature counts as line 2")
        else:
            grid = split_text(content, delimiter, decimal)
    del content
    remark = f"not UTF-8, so read with {option('encoding', 'cp1252')}"
    if assumed:
        notes.append(remark)
    try:
        columns = find_columns(markers.mark_words(grid), header, notes)
        return Table(columns, notes, grid.delimiter, decimal, date_order, markers, insert_gaps)
    except ReadError as error:
        if assumed:
            raise ReadError(f"{error}; the text is {remark}, and may need another") from None
        raise


def read_series(
    source: Source,
    *,
    column: str | int | None = None,
    prices: bool = False,
    demean: bool = True,
    decimal: str | None = None,
    date_order: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    missing: Markers | None = None,
    insert_gaps: bool = True,
) -> Series:
    """Read one series from a CSV, TSV, plain-text, GSLIB, GeoJSON, xlsx, xls or ods file.

    Parameters
    ----------
    source : str, path or file object
        A path, ``"-"`` for standard input, or an open file, which is left open.
    column : str or int, optional
        A name in any letter case, or a position from 1. By default the adjusted close, else the
        close or price, else the only numeric column. Where the times run across the top, the name
        of a row.
    prices : bool, default False
        Turn prices into demeaned percent log returns, skipping rows with no quote.
    demean : bool, default True
        False leaves the returns their mean, for a model with an intercept.
    decimal, date_order, delimiter, encoding, header, sheet : optional
        Settle an ambiguous file; see `read_table`.
    missing, insert_gaps : optional
        Say what counts as a gap; see `read_table`.

    Returns
    -------
    Series
        The values in date order, with their dates and a note of what was read.

    Raises
    ------
    ValueError
        If the file is ambiguous, holds no such series or exceeds the limits.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> import io
    >>> file = io.StringIO("Date;Close\\n2024-01-03;10,25\\n2024-01-02;10,5\\n")
    >>> read_series(file).values.tolist()
    [10.5, 10.25]
    """
    table = read_table(
        source,
        decimal=decimal,
        date_order=date_order,
        delimiter=delimiter,
        encoding=encoding,
        header=header,
        sheet=sheet,
        missing=missing,
        insert_gaps=insert_gaps,
    )
    return table.series(column, prices=prices, demean=demean)


def _check_settings(
    decimal: object,
    date_order: object,
    delimiter: object,
    encoding: object,
    header: object,
    sheet: object,
) -> None:
    for keyword, value, types, expected in (
        ("decimal", decimal, (str,), "a string"),
        ("date_order", date_order, (str,), "a string"),
        ("delimiter", delimiter, (str,), "a string"),
        ("encoding", encoding, (str,), "a string"),
        ("header", header, (int,), "a line number from 1, or 0 for no header"),
        ("sheet", sheet, (str, int), "a name or a position"),
    ):
        if value is not None and (isinstance(value, bool) or not isinstance(value, types)):
            raise TypeError(f"{keyword} must be {expected}, not {value!r}")
    if decimal not in (None, ".", ","):
        raise ReadError(f"decimal (--decimal) must be '.' or ',', not {decimal!r}")
    if date_order not in (None, "dmy", "mdy", "ymd", "none"):
        raise ReadError(
            f"date_order (--date-order) must be 'dmy', 'mdy', 'ymd' or 'none', not {date_order!r}"
        )
    named = not isinstance(delimiter, str) or delimiter in DELIMITER_NAMES
    if not named and (len(str(delimiter)) != 1 or delimiter in ('"', "\r", "\n")):
        raise ReadError(
            "delimiter (--delimiter) must be one character other than a quote or a line end, "
            f"or 'tab', 'space' or 'none', not {delimiter!r}"
        )
    if isinstance(header, int) and header < 0:
        raise ReadError(f"header (--header) must be a line number from 1, or 0, not {header}")
