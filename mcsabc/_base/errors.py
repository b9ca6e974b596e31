"""Warning categories, and the import of optional packages."""

import importlib
from typing import Any


class McsabcWarning(UserWarning):
    """A reason to doubt a result."""


class MisfitWarning(McsabcWarning):
    """The data do not look like the model's simulations."""


class BudgetWarning(McsabcWarning):
    """The run ended before it converged or reached the effective sample size."""


def optional(module: str, extra: str) -> Any:
    """Import `module`, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}: install mcsabc with its '{extra}' extra "
            f'(pip install ".[{extra}]" in a clone)'
        ) from error
