"""Turn coordinates with a hemisphere, or in degrees and minutes, into signed decimal degrees."""

import re
from dataclasses import replace

from . import names
from .cells import ANGLE, Kind, is_gap, kind, plain
from .errors import STORED, quote
from .grid import Column

_AXES = ({"N", "S"}, {"E", "W"})
_HEMISPHERE = re.compile(r"(?i:north|south|east|west)|[new]$|^[nsew](?=[ \d])")
_PACKED = re.compile(r"(\d{2,3}?)(\d\d)?(\d\d(?:\.\d+)?) ?([NSEW])")  # DDMM or DDMMSS


def in_degrees(kinds: dict[Column, Kind], notes: list[str]) -> dict[Column, Kind]:
    """Return the columns, with those of angles rewritten."""
    columns = list(kinds)
    axes = {c: axis for c in columns if kinds[c] is Kind.MEASURE and (axis := _axis(c))}
    # "60 W" may be watts, but not beside "30 S".
    paired = {min(axis) for axis in axes.values()} == {"N", "E"}
    found = {}
    for column, following in zip(columns, [*columns[1:], None], strict=True):
        named = names.is_named(column, names.ANGLE) and not names.is_named(column, names.TIME_LIKE)
        text = _with_letters(column, following) if named else column.text
        if named:
            angular = kinds[column] is not Kind.NUMBER or text != column.text or _has_letters(text)
        else:
            angular = kinds[column] is Kind.MEASURE and (
                (paired and column in axes) or _is_marked(column)
            )
        if angular and kinds[column] is not Kind.GAP and (decimal := _converted(text)):
            notes.append(f"{quote(column.name)} is in decimal degrees, south and west negative")
            found[replace(column, text=decimal)] = Kind.NUMBER
            continue
        if axes.get(column, set()) & _letters(column) & {"S", "W"}:
            notes.append(
                f"the letter in {quote(column.name)} is read as a unit; for a hemisphere, name the "
                "column lat or lon"
            )
        found[column] = kinds[column]
    return found


def _letters(column: Column) -> set[str]:
    return set(re.findall(r"[^\W\d]", "".join(column.sample()).replace("NA", "")))


def _axis(column: Column) -> set[str] | None:
    letters = _letters(column)
    return next((axis for axis in _AXES if letters and letters <= axis), None)


def _has_letters(text: str) -> bool:
    return any(letter in text for letter in "SWsw")


def _is_marked(column: Column) -> bool:
    """Tell whether the cells themselves show that they are angles."""
    cells = plain("\n".join(column.sample()))
    marks = r"\d ?[\xb0\u02da] ?[\dNSEW]|[NSEW] ?[\d.,]+ ?\xb0|\d[-: ][\d.,]+ ?[NSEW]|[-+]\d+:\d"
    return bool(re.search(marks, cells)) or _letters(column) in _AXES


def _with_letters(column: Column, following: Column | None) -> str:
    """Join a column of hemispheres to the unsigned angles before it."""
    if following is None or not _axis(following) or re.search(r"\d", following.text):
        return column.text
    if bool(re.search("lat|breite", names.words(column.name))) != (_axis(following) == _AXES[0]):
        return column.text
    pairs = zip(column.cells(), following.cells(), strict=True)
    return "\n".join(
        a if is_gap(a) or is_gap(b) or "-" in a else f"{a} {b.strip()}" for a, b in pairs
    )


def _converted(text: str) -> str | None:
    """Any cell that is not an angle stays, to be reported if the column is used."""
    cells = plain(text).replace(STORED, "").split("\n")
    values = [_degrees(cell.strip()) for cell in cells]
    if values.count(None) > sum(map(is_gap, cells)) + len(cells) / 2:
        return None
    # Its letter must not pass for a flag.
    kept = [f"{cell}?" if kind(cell) is Kind.MEASURE else cell for cell in cells]
    pairs = zip(kept, values, strict=True)
    return "\n".join(cell if value is None else f"{STORED}{value!r}" for cell, value in pairs)


def _degrees(cell: str) -> float | None:
    cell = re.sub(r"^([^m]*)s$", r"\1S", cell)  # After "30m" it marks the seconds.
    cell = _HEMISPHERE.sub(lambda word: word[0][0].upper(), cell[:61])
    if packed := _PACKED.fullmatch(cell):
        cell = " ".join(filter(None, packed.groups()))
    if len(cell) > 60 or not (match := ANGLE.fullmatch(cell)):
        return None
    written = [part for part in match.group("degrees", "minutes", "seconds") if part]
    parts = [float(part.replace(",", ".")) for part in written]
    signs = (match["before"] or "") + (match["after"] or "")
    if any(part > 60 for part in parts[1:]) or any(part % 1 for part in parts[:-1]):
        return None
    if signs in ("-N", "-E") or (len(signs) > 1 and signs[0] not in "+-"):
        return None
    size = sum(part / 60**k for k, part in enumerate(parts))
    return -size if set(signs) & set("-SW") else size
