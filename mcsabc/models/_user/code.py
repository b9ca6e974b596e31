"""Calls users' functions: in fixed batches, with named errors and checked shapes."""

import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._base import limits, streams
from ..._base.joint import Priors, Shares, separated
from ..._base.priors import Parameter, Prior, support_of
from ..._base.types import Floats, Indices, Theta, in_words, rows_in, take

#: Simulations in one call. It is fixed, because a batch shares a random stream.
BATCH = 64
Function = Callable[..., ArrayLike]
#: States, observations drawn from them, and the log density of (observations, states, theta).
JointSample = tuple[Floats, Floats, Callable[[Floats, Floats, Theta], Floats]]


def declared(priors: Priors) -> list[Parameter]:
    """Parameters whose default priors, and domains, are those given."""
    single, joints = separated(priors) if isinstance(priors, Mapping) else (None, [])
    if single is None or not all(isinstance(name, str) for name in single):
        raise TypeError("priors must map each parameter's name to a SciPy distribution or a number")
    if len(single) > limits.PARAMETERS:
        raise ValueError(f"there are {len(single)} parameters; the limit is {limits.PARAMETERS}")
    found = {name: _declared(name, prior) for name, prior in single.items()}
    # The functions are tried at the guesses, where shares must sum to 1.
    for name in (name for joint in joints if isinstance(joint, Shares) for name in joint.names):
        found[name] = replace(found[name], guess=float(single[name].mean()))
    return list(found.values())


def _declared(name: str, prior: Any) -> Parameter:
    if isinstance(prior, numbers.Real):
        value = float(prior)
        return Parameter(name, -math.inf, math.inf, value, lambda: prior, abs(value) or 1.0)
    lower, upper = support_of(name, prior)
    median = float(prior.median())
    low, high = Prior(Parameter(name, lower, upper, median, lambda: prior), prior).quantile(
        np.array([0.25, 0.75])
    )
    return Parameter(name, lower, upper, median, lambda: prior, float(high - low))


def require_callable(**functions: object) -> None:
    for name, function in functions.items():
        if not callable(function):
            raise TypeError(f"{name} must be a function, not {function!r}")


def batches(
    theta: Theta, indices: Indices, seed: int
) -> Iterator[tuple[Theta, Indices, np.random.Generator]]:
    for start in range(0, len(indices), BATCH):
        rows = slice(start, start + BATCH)
        yield take(theta, rows), indices[rows], streams.generator(seed, "batch", indices[start])


def shaped(theta: Theta, dimensions: int) -> dict[str, Floats]:
    """With rows along the first of `dimensions` axes, so that they broadcast."""
    return {name: values.reshape(-1, *[1] * (dimensions - 1)) for name, values in theta.items()}


def _private(argument: Any) -> Any:
    """Users' arithmetic may be in place, and must not reach arrays that are used again."""
    if isinstance(argument, dict):
        return {name: _private(values) for name, values in argument.items()}
    if type(argument) in (list, tuple):
        return type(argument)(map(_private, argument))
    writeable = isinstance(argument, np.ndarray) and argument.flags.writeable
    return argument.copy() if writeable else argument


def _explain(error: Exception, name: str, theta: Theta) -> None:
    ranges = ", ".join(
        f"{key} from {values.min():.6g} to {values.max():.6g}" for key, values in theta.items()
    )
    where = f"{rows_in(theta)} parameter rows with {ranges}" if theta else "the observed data"
    error.add_note(f"raised by the model's {name}, for {where}")
    if isinstance(error, IndexError):
        error.add_note(
            "observations arrive as floats, and so do states unless initial returns integers; "
            "log_density may be asked about impossible observations (return -inf)"
        )


def result_of(name: str, function: Callable[..., Any], theta: Theta, *arguments: Any) -> Any:
    try:
        with np.errstate(all="ignore"):
            return function(*map(_private, arguments))
    except Exception as error:
        _explain(error, name, theta)
        raise


def call(
    name: str,
    function: Callable[..., Any],
    theta: Theta,
    shape: tuple[int | None, ...],
    *arguments: Any,
    more: bool = False,
    as_is: bool = False,
) -> NDArray[Any]:
    return checked(
        name, result_of(name, function, theta, *arguments), shape, more=more, as_is=as_is
    )


def checked(
    name: str,
    result: Any,
    shape: tuple[int | None, ...],
    *,
    more: bool = False,
    as_is: bool = False,
) -> NDArray[Any]:
    """The result in `shape`, in which None is any length; `more` allows further axes. It is made
    of floats, unless integers and booleans are wanted `as_is`."""
    try:
        array = np.asarray(result)
    except ValueError as error:
        raise ValueError(f"the model's {name} returned rows of unequal length ({error})") from None
    if array.dtype.kind not in "fiub":
        raise TypeError(
            f"the model's {name} must return an array of real numbers, not "
            f"{type(result).__name__} of {array.dtype}"
        )
    fits = all(wanted in (None, got) for wanted, got in zip(shape, array.shape, strict=False))
    if not (fits and (array.ndim >= len(shape) if more else array.ndim == len(shape))):
        wanted = ", ".join(
            [*("any" if length is None else str(length) for length in shape), *["..."] * more]
        )
        raise ValueError(
            f"the model's {name} returned shape {array.shape}, where ({wanted}) was expected"
        )
    # A copy, because the function may fill the same array again.
    return array.astype(array.dtype if as_is and array.dtype.kind != "f" else float)


def guesses(parameters: Iterable[Parameter]) -> Theta:
    """A batch of typical values, on which to try the functions before a fit."""
    return {part.name: np.full(BATCH, part.guess) for part in parameters}


def off_centre(priors: Priors) -> Theta:
    """As `guesses`, but without the round numbers, such as 0, at which unlike code agrees."""
    moved = {
        name: np.full(BATCH, float((getattr(law, "ppf", None) or law.icdf)(0.55)))
        for name, law in priors.items()
        if isinstance(name, str) and not isinstance(law, numbers.Real)
    }
    return {**guesses(declared(priors)), **moved}


def require_density(joint: JointSample, theta: Theta) -> None:
    states, data, density = joint
    if np.isfinite(data).any() and not np.isfinite(density(data, states, theta)).any():
        raise ValueError(
            f"the model's log_density is not finite for any of its own samples at {in_words(theta)}"
        )


def identity(*functions: object) -> list[Any]:
    """What a checkpoint can tell of functions: their names and compiled code."""
    codes = [getattr(function, "__code__", None) for function in functions]
    constants = [
        [repr(value) for value in code.co_consts if isinstance(value, numbers.Number)]
        for code in codes
        if code
    ]
    names = [getattr(function, "__qualname__", type(function).__name__) for function in functions]
    return [names, constants, [code.co_code.hex() for code in codes if code]]
