"""Tables as text."""

from collections.abc import Sequence


def cell(value: str | float) -> str:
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
