"""Split text into a grid, finding the delimiter first."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from .blocks import split_regular
from .cells import Kind, kind
from .errors import STORED, ReadError, option, quote
from .grid import EDGE, MAX_ROWS, Grid, GridBuilder, Row, check_extent

DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "none": "\0"}

# Text never holds this character, so it splits nothing.
_NONE = "\0"
# In order of preference: a comma or a space may be part of a number, a tab may not.
_CANDIDATES = "\t;|, "
_ODD_QUOTE = re.compile(r'(?m)^ *#[^"\n]*"(?:[^"\n]*"[^"\n]*")*[^"\n]*$')
_BLOCK = 2**18
_MAX_LINE = 4_000_000


def split_text(text: str, delimiter: str | None, decimal: str | None) -> Grid:
    """Return the cells of delimited text."""
    text = text.lstrip("\ufeff").rstrip("\x1a\0").replace(STORED, "\ufffd")
    if "\0" in text:
        raise ReadError(
            "this is not a text file or a workbook; if it is text, name its encoding, "
            f"such as {option('encoding', 'utf-16')}"
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if re.match(r'\s*(<(!doctype|html|\?xml|table)|\{\s*"|\[\s*[{\[])', text[:200], re.IGNORECASE):
        raise ReadError("this is HTML, XML or JSON, not a table; save the data as CSV or xlsx")
    # Lines are counted in advance only where the first ones suggest that there are too many.
    if text.count("\n", 0, _BLOCK) * len(text) > MAX_ROWS * _BLOCK / 2:
        check_extent(text.count("\n") - 1, 1)
    # Lines are emptied rather than removed, to keep their numbers.
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    if "`" in text:
        text = re.sub(r"(?m)^```.*", "", text)
    if '"' in text and '\n""\n' in text:  # How pandas writes a gap in a single column.
        text = re.sub(r'(?m)^""$', "NA", text)
    if '"' in text and "#" in text:  # A comment's odd quote must not swallow the lines below.
        text = _ODD_QUOTE.sub(lambda comment: comment[0].replace('"', "'"), text)
    delimiter = delimiter or _detect(text, decimal)
    if delimiter == " ":
        text = _tidy_spaces(text)
    grid = GridBuilder()
    line = 1
    for block in _blocks(text):
        if len(grid.head) == EDGE and (columns := split_regular(block, delimiter)):
            size = _count_lines(columns[-1])
            grid.add_columns(columns, np.arange(line, line + size, dtype=np.int64))
        else:
            size = block.count("\n")
            grid.add_rows(*_rows(block, delimiter, line))
        line += size
        check_extent(line - 2, 1)
    return grid.finish(None if delimiter == _NONE else delimiter)


def _count_lines(text: str) -> int:
    # Several times as fast as str.count.
    return int(np.count_nonzero(np.frombuffer(text.encode(errors="replace"), np.uint8) == 10)) + 1


def _tidy_spaces(text: str) -> str:
    text = text.replace("\t", " ")
    if " \n" in text or text.endswith(" "):
        text = "\n".join(line.rstrip(" ") for line in text.split("\n"))
    return text


def _blocks(text: str) -> Iterator[str]:
    """Cut text into blocks that fit the processor's cache, between lines and outside quotes."""
    start = 0
    while start < len(text):
        # Blocks start small, as those that hold the head are split the slow way.
        end = text.find("\n", start + min(start + 2**14, _BLOCK)) + 1 or len(text)
        if end - start > _BLOCK + _MAX_LINE:
            raise ReadError(f"a line exceeds the reader's limit of {_MAX_LINE:,} characters")
        block = text[start:end]
        if '"' in block and block.count('"') % 2:
            # Go on to the first line that closes the quote, if there is one nearby.
            for line in io.StringIO(text[end : end + _BLOCK]):
                end += len(line)
                if line.count('"') % 2 and line.endswith("\n"):
                    block = text[start:end]
                    break
        yield block
        start += len(block)


def _rows(block: str, delimiter: str, first: int) -> tuple[list[Row], list[int]]:
    """Return a block's rows, and the line on which each starts."""
    reader = csv.reader(io.StringIO(block), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    lines = [first]
    try:
        for row in reader:
            if first + reader.line_num > lines[-1] + 1:
                _check_quotes(row, lines[-1], delimiter)
            rows.append(row)
            lines.append(first + reader.line_num)
    except csv.Error:
        raise ReadError(f"line {lines[-1]} has an overlong cell or an unclosed quote") from None
    return rows, lines[:-1]


def _check_quotes(row: Row, line: int, delimiter: str) -> None:
    """Refuse a stray quote, which would swallow the rows below it without a trace."""
    for cell in row:
        for inner in cell.split("\n")[1:]:
            cells = inner.split(delimiter)
            if len(cells) >= len(row) and {Kind.NUMBER, Kind.DATE} & set(map(kind, cells)):
                raise ReadError(f"line {line}: the quote before {quote(cell)} is not closed")


def _split(line: str, delimiter: str) -> list[str]:
    line = _tidy_spaces(line) if delimiter == " " else line
    return next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])


def _detect(text: str, decimal: str | None) -> str:
    """Choose the delimiter under which most digits end up in numbers and dates."""
    head = text[:200_000].split("\n")
    head = head[: EDGE + sum(line.startswith("#") for line in head)]
    tail = text[-20_000:].split("\n")[1:][-100:]
    lines = [
        line for line in head + tail if re.search(r"\d", line) and not re.match(r'[ "]*#', line)
    ]
    lines = lines or [line for line in head if re.search(r"\d", line) and line[:2] != "# "]
    lines = lines[:: len(lines) // 60 + 1]
    scores = {}
    for delimiter in _CANDIDATES + _NONE:
        rows = [_split(line, delimiter) for line in lines]
        cells = [cell for row in rows if len(row) > 1 or delimiter == _NONE for cell in row]
        scores[delimiter] = sum(
            sum(map(str.isdigit, cell)) for cell in cells if kind(cell) is not Kind.TEXT
        )
    # Spaces also cut the numbers out of titles and text cells, so they must win clearly.
    scores[" "] = scores[" "] * 2 // 3 if any(scores[d] for d in "\t;|") else scores[" "]
    # A line of names with as many commas as every row settles it, whatever the cells hold.
    commas = {line.count(",") for line in lines}
    named = any(commas == {line.count(",")} != {0} for line in head if not re.search(r"\d", line))
    if scores[","] > max(scores[_NONE], 0 if named else scores[" "] // 3):
        scores[" "] = 0
    best = max(scores, key=scores.__getitem__)
    if not scores[best]:
        return next((d for d in "\t;|," if any(d in line for line in head)), _NONE)
    if best in ", ":
        whole = Counter(kind(_split(line, _NONE)[0]) for line in lines)
        if whole[Kind.NUMBER] + whole[Kind.MEASURE] > 0.8 * len(lines):
            return _one_column_or_more(head, best, decimal)
    return best


def _one_column_or_more(head: list[str], delimiter: str, decimal: str | None) -> str:
    """Decide whether lines such as 12,5 hold one number or two."""
    numeric = (Kind.NUMBER, Kind.MEASURE)
    start = next((i for i, line in enumerate(head) if kind(line) in numeric), 0)
    rows = [_split(line, delimiter) for line in head[start:] if kind(line) in numeric]
    if len({len(row) for row in rows}) != 1:
        return _NONE
    above = [line for line in head[:start] if line.strip()]
    padded = any(re.match(r"0\d", cell) for row in rows for cell in row[1:])
    if padded or (decimal == delimiter == ","):
        return _NONE
    if above:
        return delimiter if len(_split(above[-1], delimiter)) == len(rows[0]) else _NONE
    if all(kind(row[-1]) is Kind.TEXT for row in rows):
        return _NONE
    several = option("delimiter", "space" if delimiter == " " else delimiter)
    raise ReadError(
        f"line {start + 1}: {quote(head[start])} may be one number or several; pass "
        f"{option('delimiter', 'none')} for one, or {several} for several"
    )
