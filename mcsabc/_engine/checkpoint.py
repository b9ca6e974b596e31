"""A journal of every batch's results.

A run is a deterministic function of its seed and of these results. So a resumed run starts again
from the top, takes the journal's results in place of computing them, and ends with the same draws.
"""

import contextlib
import hashlib
import itertools
import json
import math
import os
import secrets
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import _core
from .._base import archive, limits, validate
from .._base.errors import McsabcWarning
from .._base.types import Floats, Theta

_KIND, _VERSION = "mcsabc checkpoint", 1
_RELEASE = "release of mcsabc"
#: Its last part rises when fits change their steps or their fingerprints within one version.
_BUILD = f"{_core.VERSION}+1"
_SAVE_SECONDS = 0.5
#: Saving may take this share of the run at most.
_SAVE_SHARE = 0.05
#: Results that differ by less than this share of their column's largest are the same.
_ROUNDING = 1e-6


def digest(*parts: Any) -> str:
    """A fingerprint of arrays and JSON values."""
    total = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            total.update(repr(part.shape).encode() + part.tobytes())
        else:
            total.update(json.dumps(part, sort_keys=True).encode())
    return total.hexdigest()[:24]


class Checkpoint:
    """Opens `path` if it holds a checkpoint of the fit that `identity` describes, or starts one.

    A `seed` of None adopts the checkpoint's, and falls back on `new_seed`. With `user_code`,
    which can change in ways that `identity` misses, saved results are to be put to `confirm`.
    """

    def __init__(
        self,
        path: Any,
        identity: Mapping[str, str],
        seed: int | None,
        new_seed: int,
        *,
        user_code: bool = False,
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, not {path!r}")
        # Absolute, because a user's simulator may change directory.
        self.path, self.seed, self.user_code = Path(path).absolute(), new_seed, user_code
        self._identity = {**identity, _RELEASE: _BUILD}
        self._bytes = 0
        self._batches: list[tuple[str, list[Floats]]] = []
        self._cursor = -1
        self._unsaved = self._warned = False
        self._due = time.monotonic() + _SAVE_SECONDS
        if self.path.exists() or not self._claim():
            self._load(seed)
            archive.prepare(self.path)

    def _claim(self) -> bool:
        """Start the file, unless another fit has just done so. A hard link never replaces one."""
        real = Path(os.path.realpath(self.path))
        first = real.with_name(f".{real.name[:50]}.{secrets.token_hex(4)}.first")
        try:
            self._write(first)
            os.link(first, real)
        except FileExistsError:
            return False
        except OSError:
            # Some file systems have no hard links. Any other fault shows again here.
            self._write()
        finally:
            with contextlib.suppress(OSError):
                first.unlink()
        return True

    def _refuse(self, why: str) -> ValueError:
        return ValueError(
            f"the checkpoint {self.path} {why}; it is untouched: remove it or choose another path"
        )

    def _set_aside(self, why: str) -> None:
        """Keep the file under a new name, and start one with the batches that still hold."""
        real = Path(os.path.realpath(self.path))
        names = (real.with_name(f"{real.name}.old{k or ''}") for k in itertools.count())
        kept = real.rename(next(name for name in names if not os.path.lexists(name)))
        self._write()
        message = (
            f"the checkpoint {self.path} {why}; it is kept as {kept.name}, and the fit goes on"
        )
        warnings.warn(message, McsabcWarning, stacklevel=2)

    def _load(self, seed: int | None) -> None:
        header, arrays = archive.read(self.path, _KIND, _VERSION)
        identity = header.get("identity")
        if isinstance(identity, dict) and identity.get(_RELEASE, _BUILD) != _BUILD:
            self._set_aside("is from another release, whose results this one cannot use")
            return
        try:
            differing = [
                key for key, value in self._identity.items() if header["identity"][key] != value
            ]
            self.seed = validate.whole(header["seed"], "the seed", 0, 2**64 - 1)
            values, start = arrays["values"].astype(float, casting="equiv", copy=False), 0
            for fingerprint, shape in header["batches"]:
                if len(shape) not in (1, 2):
                    raise ValueError(f"a batch has the shape {shape}")
                end = start + math.prod(validate.whole(n, "a size", 1, values.size) for n in shape)
                self._batches.append((fingerprint, [values[start:end].reshape(shape)]))
                start = end
            if values.shape != (start,):
                raise ValueError("the batches do not add up to the values")
            self._bytes = values.nbytes
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise self._refuse(f"is damaged ({type(error).__name__}: {error})") from None
        if seed not in (None, self.seed):
            differing.append("seed")
        if differing:
            raise self._refuse(f"is of a fit that differs in its {' and '.join(differing)}")

    def begin(self, theta: Theta) -> list[Floats]:
        """Move on to the next batch, and return what is known of its results."""
        self._cursor += 1
        fingerprint = digest(*theta.values())
        if self._cursor < len(self._batches) and self._batches[self._cursor][0] != fingerprint:
            del self._batches[self._cursor :]
            self._set_aside(
                "was written with other libraries, or on a machine that rounds differently"
            )
        if self._cursor == len(self._batches):
            self._batches.append((fingerprint, []))
        return list(self._batches[self._cursor][1])

    def confirm(self, saved: Floats, compute: Callable[[], Floats]) -> None:
        """Refuse results that the code no longer gives. Code with random numbers of its own never
        repeats itself, and has to be trusted."""

        def same(first: Floats, second: Floats) -> bool:
            if first.shape != second.shape:
                return False
            sizes = np.where(np.isfinite(first), np.abs(first), 0).max(axis=0)
            # A column that varies little about a large level is judged by its variation.
            spreads = np.ptp(np.nan_to_num(first, posinf=0, neginf=0), axis=0)
            tolerances = _ROUNDING * np.where(spreads > 0, np.minimum(sizes, 1e3 * spreads), sizes)
            return bool(np.isclose(first, second, 0, tolerances, equal_nan=True).all())

        if not same(saved, fresh := compute()) and same(fresh, compute()):
            raise self._refuse("is of a model whose functions gave other results")

    def extend(self, results: Floats) -> None:
        self._bytes += results.nbytes
        if self._bytes > limits.CHECKPOINT_BYTES:
            self._warn(f"it has reached the limit of {limits.CHECKPOINT_BYTES:,} bytes")
            return
        self._batches[self._cursor][1].append(results)
        self._unsaved = True
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        """Write what is new. A failure is a warning: the fit matters more than its checkpoint."""
        if not self._unsaved:
            return
        began = time.monotonic()
        try:
            self._write()
            self._unsaved = False
        except OSError as error:
            self._warn(str(error))
        now = time.monotonic()
        self._due = now + max(_SAVE_SECONDS, (now - began) / _SAVE_SHARE)

    def _warn(self, cause: str) -> None:
        if not self._warned:
            self._warned = True
            message = f"cannot update the checkpoint ({cause}); the fit goes on without it"
            warnings.warn(message, McsabcWarning, stacklevel=2)

    def _write(self, path: Path | None = None) -> None:
        batches = [
            (fingerprint, np.concatenate(parts)) for fingerprint, parts in self._batches if parts
        ]
        header = {
            "identity": self._identity,
            "seed": self.seed,
            "batches": [(fingerprint, results.shape) for fingerprint, results in batches],
        }
        values = np.concatenate([np.empty(0), *(results.ravel() for _, results in batches)])
        archive.write(path or self.path, _KIND, _VERSION, header, {"values": values})
