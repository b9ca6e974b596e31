"""From flags to a sum of terms. A flag's words are names and numbers, and are never evaluated."""

import inspect
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from .. import terms
from .._contract.catalogue import TERMS
from .._reader import Table, read_table
from ..models import Additive
from ..models._terms.term import Term


def read_other(arguments: Namespace, path: Any, **options: Any) -> Table:
    """A further file, which is taken to be written as the first is."""
    shared = {key: getattr(arguments, key, None) for key in ("decimal", "date_order", "encoding")}
    return read_table(path, insert_gaps=False, **(shared | options))


def _value(arguments: Namespace, key: str, text: str) -> Any:
    if key == "edges":
        return read_other(arguments, text, date_order="none")
    if key not in ("order", "period", "smoothness"):
        return text
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{key} must be a number, not {text!r}") from None


def _term(arguments: Namespace, flag: str, words: Sequence[str]) -> tuple[str | None, Term]:
    """With the name that the user gave it, if any."""
    kind = getattr(terms, TERMS[flag].kind)
    _, *keys = (parameters := inspect.signature(kind).parameters)
    pairs = [
        word.split("=", 1)
        for word in words
        if word.split("=")[0] in (*keys, "name") and "=" in word
    ]
    columns, given = [word for word in words if word.split("=", 1) not in pairs], dict(pairs)
    needed = {key for key in keys if parameters[key].default is inspect.Parameter.empty}
    if not columns or (len(columns) > 1 and flag != "field") or needed - {*given}:
        raise ValueError(f"--{flag} takes {TERMS[flag].summary}, not {' '.join(words)!r}")
    name = given.pop("name", None)
    options = {key: _value(arguments, key, text) for key, text in given.items()}
    return name, kind(columns if flag == "field" else columns[0], **options)


def build(arguments: Namespace, table: Table | None) -> Additive:
    """A term is named after its column, or where two share one, after its flag."""
    if table is None:
        raise ValueError("additive needs a table: pass --design FILE")
    made = [
        (flag, *_term(arguments, flag, words))
        for flag in TERMS
        for words in getattr(arguments, flag.replace("-", "_")) or ()
    ]
    columns, named = [term._columns[0] for _, name, term in made if not name], {}
    for flag, name, term in made:
        alone = columns.count(term._columns[0]) == 1 and flag != "field"
        if (name := name or (term._columns[0] if alone else flag.replace("-", "_"))) in named:
            raise ValueError(f"two terms would be named {name!r}; add name=NAME to one")
        named[name] = term
    trials = arguments.trials
    return Additive(
        table,
        named,
        law=arguments.law or "gaussian",
        covariates=arguments.covariate or (),
        offset=arguments.offset,
        trials=int(trials) if trials and trials.isdecimal() else trials,
    )
