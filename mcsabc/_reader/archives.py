"""Open gzip and zip archives, and find the table among their leaflets."""

import gzip
import io
import re
import zipfile

from .cells import Kind, kind
from .errors import ReadError, listing, option, quote
from .source import check_size, drain

_DOCUMENT = re.compile(
    r"\.(pdf|html?|xml|docx?|rtf|md|png|jpe?g|gif|svg|css|js|bib|ya?ml|shp|shx|dbf|prj)$"
    r"|(^|/)\.|^__macosx"
)
_LEAFLET = re.compile(
    r"read.?me|licen[cs]e|meta.?dat|citation|disclaimer|codebook|dictionary|\.json$"
    r"|(^|[^a-z])(about|notes?|terms|legend)[^a-z]"
)
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")


def unpack(
    data: bytes, sheet: str | int | None, notes: list[str]
) -> tuple[bytes | str, bool, str | int | None]:
    """Return the content, whether it is a workbook, and `sheet` unless it chose the file."""
    try:
        if data.startswith(b"\x1f\x8b"):
            return drain(gzip.GzipFile(fileobj=io.BytesIO(data))), False, sheet
        if not data.startswith(b"PK\x03\x04") or _is_workbook(data):
            return data, data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")), sheet
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/")]
            if named := _named(names, sheet):
                sheet = None
            name = named or _table_in(archive, names)
            notes += [f"file {quote(name)}"] * (len(names) > 1)
            with archive.open(name) as member:
                content = drain(member)
        if name.lower().endswith(_WORKBOOKS) and isinstance(content, bytes):
            return content, not content.startswith(b"PK") or _is_workbook(content), sheet
        return content, False, sheet
    except ReadError:
        raise
    except Exception as error:  # Damage surfaces as any of a dozen types.
        raise ReadError(f"the archive or workbook is damaged ({error})") from None


def _is_workbook(data: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
        return bool({"xl/workbook.xml", "content.xml"} & set(archive.namelist()))


def _named(names: list[str], sheet: str | int | None) -> str | None:
    wanted = str(sheet).casefold()
    found = [name for name in names if wanted in (name.casefold(), name.casefold().split("/")[-1])]
    return found[0] if sheet is not None and found else None


def _table_in(archive: zipfile.ZipFile, names: list[str]) -> str:
    """Rule files out by their type, then by their content, then by their name."""
    found = [name for name in names if not _DOCUMENT.search(name.lower())]
    if not found:
        raise ReadError(
            f"this is neither a workbook nor an archive with a table (it holds {listing(names)}); "
            "save the table as CSV or xlsx"
        )
    if len(found) > 1:
        found = [name for name in found if _has_numbers(archive, name)] or found
        found = [name for name in found if not _LEAFLET.search(name.lower())] or found
    if len(found) > 1:
        raise ReadError(
            f"the archive's files {listing(found)} may all hold data; choose one, as in "
            f"{option('sheet', found[0])}"
        )
    return found[0]


def _has_numbers(archive: zipfile.ZipFile, name: str) -> bool:
    if name.lower().endswith((*_WORKBOOKS, "json")):
        return True
    with archive.open(name) as member:
        lines = member.read(2**16).replace(b"\0", b"").decode(errors="replace").splitlines()
    rows = [re.split(r'[,;|"\s]+', line)[:200] for line in lines if line.strip()][-20:]
    return sum(Kind.NUMBER in map(kind, row) for row in rows) > max(1, len(rows) / 3)
