"""The reader's errors, and the wording that they share."""

from collections.abc import Sequence

# Marks a workbook cell that is stored as a number, to which no decimal convention applies.
STORED = "\ue000"


class ReadError(ValueError):
    """A file cannot be read, or can be read in more than one way."""


class ColumnError(ReadError, KeyError):
    """No single numeric column has this name. A KeyError too, as a mapping must raise."""

    def __str__(self) -> str:
        return str(self.args[0])


def option(keyword: str, value: str | int) -> str:
    """Spell a setting both as a keyword and as a command-line flag."""
    flag = value if str(value).isalnum() else repr(value)
    return f"{keyword}={value!r} (--{keyword.replace('_', '-')} {flag})"


def quote(cell: str) -> str:
    """Show a cell on one short line, with control characters escaped."""
    cell = cell.replace(STORED, "").strip()
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def listing(names: Sequence[str]) -> str:
    """List names, up to a screenful."""
    more = f" and {len(names) - 50} more" if len(names) > 50 else ""
    return ", ".join(map(quote, names[:50])) + more


def count(number: int, noun: str) -> str:
    """Write a number with its noun."""
    return f"{number} {noun}{'' if number == 1 else 's'}"
