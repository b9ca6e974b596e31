"""Fetch a source's content within the size limit, unpack it and decode it."""

import codecs
import io
import os
import sys
from typing import IO, TypeAlias

from .errors import ReadError, option

Source: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes]

MAX_BYTES = 256 * 2**20

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"%PDF-": "a PDF document",
    b"PAR1\x15": "a Parquet file",
    b"\x93NUMPY": "a NumPy file",
}


def check_size(size: int) -> None:
    """Refuse content above the limit."""
    if size > MAX_BYTES:
        raise ReadError(f"the data exceed the reader's limit of {MAX_BYTES // 2**20} MiB")


def fetch(source: Source) -> bytes | str:
    """Return all that a path, standard input or a file object holds."""
    if isinstance(source, str) and source == "-":
        if sys.stdin is None:
            raise ReadError("standard input is closed")
        return drain(getattr(sys.stdin, "buffer", sys.stdin))
    if isinstance(source, str | os.PathLike):
        with open(os.path.expanduser(source), "rb") as file:
            check_size(size := os.fstat(file.fileno()).st_size)
            return drain(file, size + 1)
    if not hasattr(source, "read"):
        raise TypeError(f"source must be a path, '-' or a file object, not {type(source).__name__}")
    try:
        return drain(source)
    except UnicodeError as error:
        raise ReadError(f"the file does not decode ({error}); open it in binary mode") from None


def drain(file: IO[str] | IO[bytes] | io.BufferedIOBase, step: int = 0) -> bytes | str:
    """Read to the end, within the limit."""
    text: list[str] = []
    data: list[bytes] = []
    size = 0
    while piece := file.read(max(step, 2**22)):
        size += len(piece)
        check_size(size)
        if isinstance(piece, str):
            text.append(piece)
        else:
            data.append(piece)
    return "".join(text) if text else b"".join(data)


def decode(data: bytes, encoding: str | None) -> tuple[str, bool]:
    """Return the text, and whether its code page had to be assumed."""
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise ReadError(f"this is {kind}; save the table as CSV or xlsx")
    known = encoding or _marked_encoding(data)
    try:
        return data.decode(known or "utf-8"), False
    except LookupError:
        raise ReadError(f"{option('encoding', str(known))} is not a text encoding") from None
    except UnicodeError as error:
        if known:
            raise ReadError(
                f"the text is not valid {known} ({error}); name its encoding, "
                f"such as {option('encoding', 'cp1252')}"
            ) from None
    # Legacy code pages agree on digits and separators, so only names can come out wrong.
    return data.decode("cp1252", errors="replace"), True


def _marked_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
