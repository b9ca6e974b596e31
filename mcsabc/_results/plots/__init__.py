"""Matplotlib figures. Importing this package checks for the `plot` extra."""

from ..._base.errors import optional

optional("matplotlib", "plot")
