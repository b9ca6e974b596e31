"""A study's finished fits, saved one a line so that a run resumes."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from .._base.archive import replacing
from .fits import Fit


class Journal:
    """The first line is the `identity` of the run; a file of another run is refused untouched."""

    def __init__(self, path: Path, identity: Mapping[str, Any]) -> None:
        self._path = path
        self.fits: dict[tuple[int, str, str], Fit] = {}
        heading = json.dumps(identity)
        if path.exists():
            self._read(json.loads(heading))
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as file:
                file.write(f"{heading}\n".encode())

    def _read(self, identity: dict[str, Any]) -> None:
        *lines, unfinished = self._path.read_bytes().split(b"\n")
        try:
            saved = dict(json.loads(lines[0]))
            changed = [name for name in identity if saved.get(name) != identity[name]]
            fits = [] if changed else [Fit(**json.loads(line)) for line in lines[1:]]
        except (ValueError, TypeError, IndexError) as error:
            raise ValueError(f"{self._path} is damaged ({error}); use another --out") from None
        if changed:
            raise ValueError(
                f"{self._path} is from a run that differs in {', '.join(changed)}; "
                "repeat that run's options, or use another --out"
            )
        self.fits = {fit.key: fit for fit in fits}
        # A kill can cut the last line short. Opening to write also finds a read-only file early.
        with open(self._path, "r+b") as file:
            if unfinished:
                file.truncate(sum(map(len, lines)) + len(lines))

    def add(self, fit: Fit) -> None:
        with open(self._path, "ab") as file:
            file.write(f"{json.dumps(asdict(fit))}\n".encode())
        self.fits[fit.key] = fit
