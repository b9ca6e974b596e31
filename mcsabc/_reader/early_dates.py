"""Recover a workbook's dates before 1900, which the library gives as bare times of day."""

import datetime
import io
import re
import zipfile
from collections.abc import Callable, Sequence

from .errors import ReadError

Sheet = Sequence[Sequence[object]]


def with_early_dates(data: bytes, rows: Sheet, load: Callable[[bytes], Sheet]) -> Sheet:
    """Such dates are negative serial numbers, which a second reading without formats shows."""
    columns = {i for row in rows for i, cell in enumerate(row) if type(cell) is datetime.time}
    if not columns:
        return rows
    if not data.startswith(b"PK"):
        _refuse_lost(rows, columns)
        return rows
    if not (found := _without_formats(data)):
        return rows
    numbers, mended = load(found[0]), [list(row) for row in rows]
    for i in columns:
        serials = {
            row: serial
            for row, (cells, bare) in enumerate(zip(rows, numbers, strict=True))
            if isinstance(cells[i], datetime.time | datetime.date)
            and isinstance(serial := bare[i], float)
        }
        if min(serials.values(), default=0) <= -1:
            for row, date in _dates(serials, found[1]).items():
                mended[row][i] = date
    return mended


def _refuse_lost(rows: Sheet, columns: set[int]) -> None:
    for i in columns:
        lost = [number for number, row in enumerate(rows, 1) if row[i] == datetime.time()]
        if lost and any(isinstance(row[i], datetime.date) for row in rows):
            raise ReadError(
                f"line {lost[0]} has a date before 1900, which cannot be read from xls; save the "
                "sheet as xlsx or CSV"
            )


def _without_formats(data: bytes) -> tuple[bytes, bool] | None:
    """Return an xlsx file with no styles, and whether it counts its days from 1904."""
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(copy, "w") as target:
        if "xl/workbook.xml" not in source.namelist():
            return None
        parts = {name: source.read(name) for name in source.namelist() if name != "xl/styles.xml"}
        if not any(b"v>-" in part for part in parts.values()):
            return None
        for name, part in parts.items():
            target.writestr(name, part)
    return copy.getvalue(), bool(re.search(rb"date1904=.(1|true)", parts["xl/workbook.xml"]))


def _dates(serials: dict[int, float], from_1904: bool) -> dict[int, datetime.datetime]:
    """Excel has a 29 February 1900, its day 60. Programs that allow for it number the 59 days
    before it one too low, and so give 30 and 31 December 1899 the same number."""
    values = list(serials.values())
    low = not from_1904 and not any(60 <= value < 61 for value in values)
    start = datetime.datetime(1904, 1, 1) if from_1904 else datetime.datetime(1899, 12, 30)
    dates, seen = {}, set()
    for row, serial in sorted(serials.items(), reverse=values[0] > values[-1]):
        late = low and (1 <= serial < 60 or (0 <= serial < 1 and serial in seen))
        seen.add(serial)
        dates[row] = start + datetime.timedelta(int(late), round(serial * 86400))
    return dates
