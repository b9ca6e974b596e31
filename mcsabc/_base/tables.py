"""Tables as text, and as HTML for notebooks."""

import html
import math
from collections.abc import Sequence


class Formatted(float):
    """A number with a format of its own. NaN is left blank."""

    text: str

    def __new__(cls, value: float, form: str) -> "Formatted":
        number = super().__new__(cls, value)
        number.text = "" if math.isnan(value) else format(value, form)
        return number


def cell(value: str | float) -> str:
    if isinstance(value, Formatted):
        return value.text
    if isinstance(value, str):
        # Control characters in a name would garble a terminal.
        return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in value)
    return (
        f"{value:.0f}"
        if 1e4 <= abs(value) < 1e9 or isinstance(value, int)
        else f"{value:#.4g}".rstrip(".")
    )


def text_table(header: Sequence[str], rows: Sequence[Sequence[str | float]]) -> str:
    """Text to the left and numbers to the right."""
    cells = [[cell(value) for value in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    align = ["<" if isinstance(value, str) else ">" for value in (rows[0] if rows else header)]
    return "\n".join(
        "  ".join(
            f"{text:{side}{width}}" for text, side, width in zip(row, align, widths, strict=True)
        ).rstrip()
        for row in cells
    )


def _text(value: str | float) -> str:
    # Some notebooks typeset what lies between two dollar signs of one text node.
    return html.escape(cell(value)).replace("$", "<span>$</span>")


def html_table(
    caption: str,
    header: Sequence[str],
    rows: Sequence[Sequence[str | float]],
    notes: Sequence[str] = (),
) -> str:
    head = "".join(f"<th>{_text(name)}</th>" for name in header)
    body = "".join(
        f"<tr><th>{_text(first)}</th>{''.join(f'<td>{_text(value)}</td>' for value in rest)}</tr>"
        for first, *rest in rows
    )
    below = "".join(f"<p>{_text(note)}</p>" for note in notes)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{_text(caption)}</p>'
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{below}</div>"
    )
