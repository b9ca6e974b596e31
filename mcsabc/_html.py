"""Tables for notebooks."""

import html
from collections.abc import Sequence

from ._table import cell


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
