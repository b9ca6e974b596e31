"""Read one sheet of an xlsx, xls or ods workbook into a grid."""

import datetime
import io
import re
import zipfile

from .cells import Kind, kind
from .delimited import split_text
from .early_dates import Sheet, with_early_dates
from .errors import STORED, ReadError, listing, option, quote
from .grid import EDGE, Grid, GridBuilder, Row, check_extent


def split_workbook(
    data: bytes, sheet: str | int | None, delimiter: str | None, decimal: str | None
) -> tuple[Grid, str]:
    """Return the cells of the named sheet, or of the only one with data, and the sheet's name."""
    try:
        if data.startswith(b"PK"):
            _check_extents(data)
        name, rows = _load(data, sheet)
        rows = with_early_dates(data, rows, lambda bare: _load(bare, name)[1])
    except (ReadError, KeyboardInterrupt, SystemExit, ImportError):
        raise
    except BaseException as error:  # A panic in the library is not an Exception.
        raise ReadError(f"the workbook is damaged or has a password ({error})") from None
    if all(len(row) == 1 and isinstance(row[0], str) for row in rows):
        # Excel puts a CSV file from another locale into a single column.
        return split_text("\n".join(str(row[0]) for row in rows), delimiter, decimal), name
    grid = GridBuilder()
    for start in range(0, len(rows), EDGE):
        batch = _as_text(rows[start : start + EDGE])
        grid.add_rows(batch, range(start + 1, start + 1 + len(batch)))
    return grid.finish(None), name


def _check_extents(data: bytes) -> None:
    """Refuse a far-off cell: the library allocates the whole rectangle, and aborts if it cannot."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.infolist():
            with archive.open(member) as file:
                content = file.read(member.file_size + 1)
            if member.filename == "content.xml":
                _check_repeats(content)
            if b"sheetData" not in content:
                continue
            # Cells that hold only a format are closed at once, and take no room.
            cells = rb"""\sr=["']([A-Za-z]+)(\d+)["'][^>]*(?<!/)>"""
            rows, letters = 0, set()
            for match in re.finditer(cells, content):
                letters.add(match[1])
                rows = max(rows, int(match[2]))
            for column in letters:
                check_extent(rows, sum((c & 31) * 26**i for i, c in enumerate(column[::-1][:5])))


def _check_repeats(content: bytes) -> None:
    """Measure the sheets of an ods file, in which one row or cell can stand for millions."""
    row = column = width = 0
    tags = rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[\s/>])([^>]*)>"
    for tag, attributes in (match.groups() for match in re.finditer(tags, content)):
        found = re.search(rb"""-repeated\s*=\s*["']\+?(\d+)""", attributes)
        repeat = int(found[1]) if found else 1
        if tag == b"table":
            row = width = 0
        elif tag == b"table-row":
            row, column = row + repeat, 0
        else:
            column += repeat
            if b"value" in attributes or b"formula" in attributes:
                check_extent(row, width := max(width, column))


def _load(data: bytes, sheet: str | int | None) -> tuple[str, Sheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def rows(name: str) -> Sheet:
        return book.get_sheet_by_name(name).to_python(skip_empty_area=False)

    names = book.sheet_names
    if sheet is not None:
        found = [name for name in names if name.casefold() == str(sheet).casefold()]
        found += [name for i, name in enumerate(names, 1) if str(i) == str(sheet)]
        if not found:
            raise ReadError(f"there is no sheet {quote(str(sheet))}; there are {listing(names)}")
        return found[0], rows(found[0])
    sheets = {
        entry.name: rows(entry.name)
        for entry in book.sheets_metadata
        if entry.visible == SheetVisibleEnum.Visible and entry.typ == SheetTypeEnum.WorkSheet
    }
    found = [name for name in sheets if _has_data(sheets[name])]
    found = found or [name for name in sheets if sheets[name]]
    if not found:
        raise ReadError("the workbook is empty")
    if len(found) > 1:
        raise ReadError(
            f"the sheets {listing(found)} all hold data; choose one, as in "
            f"{option('sheet', found[0])}"
        )
    return found[0], sheets[found[0]]


def _has_data(rows: Sheet) -> bool:
    return sum(Kind.NUMBER in map(kind, row) for row in _as_text(rows[:EDGE])) > 1


def _as_text(rows: Sheet) -> list[Row]:
    return [[cell_text(cell) for cell in row] for row in rows]


def cell_text(cell: object) -> str:
    """Spell a typed value so that no convention of decimals or dates applies to it."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e19 else STORED + repr(cell)
    if isinstance(cell, datetime.timedelta) and cell.days == 0:  # A time of day, in ods.
        return (datetime.datetime.min + cell).time().isoformat()
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return str(cell).replace(STORED, "")
