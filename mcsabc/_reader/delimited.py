"""Split text into a grid, finding the delimiter first."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from .cells import Kind, kind
from .errors import ReadError, option, quote
from .grid import EDGE, MAX_COLUMNS, Grid, Row, build_grid, check_extent

DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "none": "\0"}

# Text never holds this character, so it splits nothing.
_NONE = "\0"
# In order of preference: a comma or a space may be part of a number, a tab may not.
_CANDIDATES = "\t;|, "


def split_text(text: str, delimiter: str | None, decimal: str | None) -> Grid:
    """Return the cells of delimited text."""
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise ReadError(
            "this is not a text file or an xlsx workbook; if it is text, name its encoding, "
            f"such as {option('encoding', 'utf-16')}"
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if re.match(r'\s*(<(!doctype|html|\?xml|table)|\{\s*"|\[\s*[{\[])', text[:200], re.IGNORECASE):
        raise ReadError("this is HTML, XML or JSON, not a table; save the data as CSV or xlsx")
    check_extent(text.count("\n"), 1)
    # Lines are emptied rather than removed, to keep their numbers.
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    if "```" in text:
        text = re.sub(r"(?m)^```.*", "", text)
    if '\n""\n' in text:  # How pandas writes a gap in a single column.
        text = re.sub(r'(?m)^""$', "NA", text)
    delimiter = delimiter or _detect(text, decimal)
    if delimiter == " ":
        text = _tidy_spaces(text)
    return build_grid(_batches(text, delimiter), None if delimiter == _NONE else delimiter)


def _tidy_spaces(text: str) -> str:
    text = text.replace("\t", " ")
    if " \n" in text or text.endswith(" "):
        text = "\n".join(line.rstrip(" ") for line in text.split("\n"))
    return text


def _lines(text: str) -> Iterator[io.StringIO]:
    """Serve text in blocks, as StringIO takes four bytes a character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**18) + 1 or len(text)
        if end - start > 2**18 + 256 * MAX_COLUMNS:
            raise ReadError("a line exceeds the reader's limit of 4 million characters")
        yield io.StringIO(text[start:end])
        start = end


def _batches(text: str, delimiter: str) -> Iterator[tuple[list[Row], range]]:
    lines = (line for block in _lines(text) for line in block)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    while True:
        start = reader.line_num + 1
        try:
            # Small batches are freed before the garbage collector comes to look at them.
            rows: list[Row] = list(islice(reader, EDGE))
        except csv.Error:
            raise ReadError(
                f"line {reader.line_num} ends an overlong cell; look above it for an unclosed quote"
            ) from None
        if not rows:
            return
        span = range(start, reader.line_num + 1)
        if len(span) != len(rows):
            _check_quotes(rows, start, delimiter)
        yield rows, span


def _check_quotes(rows: list[Row], line: int, delimiter: str) -> None:
    """Refuse a stray quote, which would swallow the rows below it without a trace."""
    for row in rows:
        for cell in row:
            for inner in cell.split("\n")[1:]:
                cells = inner.split(delimiter)
                if len(cells) >= len(row) and any(
                    kind(c) in (Kind.NUMBER, Kind.DATE) for c in cells
                ):
                    raise ReadError(f"line {line}: the quote before {quote(cell)} is not closed")
        line += 1 + "".join(row).count("\n")


def _split(line: str, delimiter: str) -> list[str]:
    line = _tidy_spaces(line) if delimiter == " " else line
    return next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])


def _detect(text: str, decimal: str | None) -> str:
    """Choose the delimiter under which most digits end up in numbers and dates."""
    head = text[:200_000].split("\n")[:EDGE]
    tail = text[-20_000:].split("\n")[1:][-100:]
    lines = [line for line in head + tail if re.search(r"\d", line) and line[0] != "#"]
    scores = {}
    for delimiter in _CANDIDATES + _NONE:
        rows = [_split(line, delimiter) for line in lines]
        cells = [cell for row in rows if len(row) > 1 or delimiter == _NONE for cell in row]
        scores[delimiter] = sum(
            sum(map(str.isdigit, cell)) for cell in cells if kind(cell) is not Kind.TEXT
        )
    # Spaces also cut the numbers out of titles and text cells, so they must win clearly.
    scores[" "] = scores[" "] * 2 // 3 if any(scores[d] for d in "\t;|") else scores[" "]
    if scores[","] > max(scores[_NONE], scores[" "] // 3):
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
