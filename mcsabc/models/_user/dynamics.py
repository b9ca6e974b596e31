"""A user's Markov model: its four functions, called for a batch at one time."""

import functools
import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Floats, Theta, rows_in, take
from . import code as user

States = NDArray[Any]
#: How many arguments each function gets by position.
_ARGUMENTS = {"initial": 2, "transition": 3, "sample": 3, "log_density": 3}
_EXTRAS = ("t", "covariates")
_MOST_TRIAL_STEPS = 1000


def extras_of(name: str, function: user.Function) -> tuple[str, ...]:
    """The further arguments that a function asks for. One with a default is the user's own."""
    try:
        signature = inspect.signature(function)
        given = signature.bind_partial(*[None] * _ARGUMENTS[name]).arguments
    except ValueError:
        return ()
    except TypeError:
        raise TypeError(f"{name} must take {_ARGUMENTS[name]} arguments by position") from None
    asked = tuple(
        key
        for key, part in signature.parameters.items()
        if key not in given
        and part.default is part.empty
        and part.kind not in (part.VAR_POSITIONAL, part.VAR_KEYWORD)
    )
    if unknown := [key for key in asked if key not in _EXTRAS]:
        raise TypeError(
            f"{name} asks for {unknown[0]!r}; after its first {_ARGUMENTS[name]} arguments it may "
            "ask for t and covariates"
        )
    return asked


def known_state(state: States, theta: Theta, random: np.random.Generator) -> States:
    return np.repeat(state[None], rows_in(theta), axis=0)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """`t` is the row of the data to which a new state, or an observation, belongs."""

    functions: Mapping[str, user.Function]
    extras: Mapping[str, tuple[str, ...]]
    covariates: Mapping[str, Floats]
    #: Whether states keep the type that the functions give them, and are not made floats.
    as_is: bool = False

    def _call(
        self, name: str, theta: Theta, t: int, shape: tuple[int, ...], *arguments: Any
    ) -> States:
        function = self.functions[name]
        if asked := self.extras[name]:
            known = {"t": t, "covariates": {k: float(v[t]) for k, v in self.covariates.items()}}
            function = functools.partial(function, **{key: known[key] for key in asked})
        more, as_is = (
            name in ("initial", "sample"),
            self.as_is and name in ("initial", "transition"),
        )
        return user.call(name, function, theta, shape, *arguments, more=more, as_is=as_is)

    def initial(self, theta: Theta, random: np.random.Generator) -> States:
        return self._call("initial", theta, 0, (rows_in(theta),), theta, random)

    def transition(self, x: States, theta: Theta, t: int, random: np.random.Generator) -> States:
        return self._call("transition", theta, t, x.shape, x, theta, random)

    def sample(self, x: States, theta: Theta, t: int, random: np.random.Generator) -> Floats:
        return self._call("sample", theta, t, (len(x),), x, theta, random)

    def log_density(self, y: Floats, x: States, theta: Theta, t: int) -> Floats:
        return self._call("log_density", theta, t, (len(x),), y, x, theta)

    def states(self, theta: Theta, n: int, random: np.random.Generator) -> Iterator[States]:
        yield (x := self.initial(theta, random))
        for t in range(1, n):
            yield (x := self.transition(x, theta, t, random))

    def simulate(self, theta: Theta, n: int, random: np.random.Generator) -> Floats:
        states = list(self.states(theta, n, random))
        if self.extras["sample"]:
            return np.stack([self.sample(x, theta, t, random) for t, x in enumerate(states)], 1)
        # The observations of all the times are drawn in one call.
        repeated = {name: np.tile(values, n) for name, values in theta.items()}
        data = self.sample(np.concatenate(states), repeated, 0, random)
        return data.reshape(n, -1, *data.shape[1:]).swapaxes(0, 1)

    def joint_sample(
        self, theta: Theta, random: np.random.Generator, t: int = 0
    ) -> user.JointSample:
        *_, states = self.states(theta, t + 1, random)
        data = self.sample(states, theta, t, random)
        return states, data, lambda y, x, at: self.log_density(y, x, at, t)

    def observation_shape(self, theta: Theta) -> tuple[int, ...]:
        """Two sizes of batch tell a vector from an axis made by broadcasting rows against rows."""
        first, second = (
            self.joint_sample(take(theta, np.zeros(rows, dtype=int)), np.random.default_rng(0))
            for rows in (user.BATCH, user.BATCH + 1)
        )
        for name, one, other in zip(("initial", "sample"), first[:2], second[:2], strict=True):
            if one.shape[1:] != other.shape[1:]:
                raise ValueError(
                    f"the model's {name} returned shape {one.shape} for {len(one)} rows; only its "
                    "first axis may run along the batch"
                )
        return first[1].shape[1:]

    def _trial(self, theta: Theta, n: int) -> Floats | None:
        """All that the functions give in `n` steps, or None if one of them fails."""
        steps = min([n, _MOST_TRIAL_STEPS, *map(len, self.covariates.values())])
        random, found = np.random.default_rng(0), []
        try:
            for t, x in enumerate(self.states(theta, steps, random)):
                y = self.sample(x, theta, t, random)
                found += [x.ravel(), y.ravel(), self.log_density(y, x, theta, t)]
        except Exception:  # it comes again, with its note, in the call that needs the result
            return None
        return np.concatenate(found).astype(float)

    def typed(self, theta: Theta, n: int) -> "Dynamics":
        """States stay integers, unless the functions work on floats and then give something else,
        as when they write a fraction into a state that started whole."""
        as_is = replace(self, as_is=True)
        if as_is.initial(theta, np.random.default_rng(0)).dtype.kind == "f":
            return self
        floats, own, again = self._trial(theta, n), as_is._trial(theta, n), self._trial(theta, n)
        if floats is None or own is None:
            return as_is if floats is None else self
        if np.allclose(floats, own, equal_nan=True):
            return as_is
        # Code with random numbers of its own never repeats itself, so only the types can tell.
        if again is None or np.allclose(floats, again, equal_nan=True):
            return self
        states = self.states(theta, min(n, _MOST_TRIAL_STEPS), np.random.default_rng(0))
        return self if any((x % 1).any() for x in states) else as_is
