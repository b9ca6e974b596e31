"""Runs tasks in short chunks: the seam for progress, budgets, checkpoints and executors."""

import math
import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.kernels import Machine
from .._base.stopping import Stop
from .._base.types import Floats, Indices, Theta, rows_in, take
from .checkpoint import Checkpoint
from .progress import Progress
from .task import Task

#: Short enough that a kill or a time limit loses little, long enough to hide the overhead.
_CHUNK_SECONDS = 0.25
#: The fewest simulations that make a posterior; no budget cuts the first batch below this.
FEWEST = 448
#: After the time budget, the seconds and the share of it that work may take to end well. Whatever
#: is still running then raises `TimeoutError`.
GRACE, _GRACE_SHARE = 0.5, 0.1


@dataclass
class Pace:
    """How many rows of a task make a chunk."""

    task: Task
    unit: int
    rows: int = 0

    def __post_init__(self) -> None:
        self.rows = self.unit

    def update(self, rows: int, seconds: float) -> None:
        wanted = min(rows * _CHUNK_SECONDS / max(seconds, 1e-6), 64 * self.rows, 2**16)
        # A short chunk at the end of a batch says little, unless even that was too slow.
        if rows >= self.rows or seconds > _CHUNK_SECONDS:
            self.rows = max(1, int(wanted / self.unit)) * self.unit


class Runner:
    """Numbers every evaluation of a run, so that each has a random stream of its own."""

    def __init__(
        self,
        machine: Machine,
        seed: int,
        *,
        simulations: float = math.inf,
        seconds: float = math.inf,
        progress: Progress | None = None,
        checkpoint: Checkpoint | None = None,
        remote: Any = None,
    ) -> None:
        self._started = time.perf_counter()
        last = self._started + seconds + max(GRACE, _GRACE_SHARE * seconds)
        self.machine, self.seed = replace(machine, deadline=min(last, machine.deadline)), seed
        self.progress = progress or Progress(False)
        #: Evaluations that count against the budget.
        self.simulations = 0
        #: Which budget has run out, once one has.
        self.spent: Stop | None = None
        self._parent: Runner | None = None
        self._limits = (simulations, seconds)
        self._checkpoint, self._remote = checkpoint, remote
        self._next_index = 0
        self._pace: Pace | None = None
        self._confirmed: Task | None = None
        #: Makes the best draws so far, and their weights, for a run that is broken off.
        self.so_far: Callable[[], tuple[Theta, Floats]] | None = None

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    @property
    def budget(self) -> float:
        """Of simulations. With a checkpoint a later call may allow more, and must take the same
        steps, so there is none to plan by."""
        return math.inf if self._checkpoint else self._limits[0]

    def aside(self, simulations: float) -> "Runner":
        """For work that costs next to nothing, and so stays out of the checkpoint, the cluster and
        the budget of simulations. It has a limit of its own, and the time that is left."""
        left = max(self._limits[1] - self.elapsed, 0.0)
        runner = Runner(self.machine, self.seed, simulations=simulations, seconds=left)
        runner._parent = self
        return runner

    def is_late(self) -> bool:
        """Whether the time budget has run out, which `spent` then shows too."""
        if late := self.elapsed > self._limits[1]:
            self.spent = Stop.TIME
        return late and (self._parent is None or self._parent.is_late())

    def charge(self, count: int) -> None:
        """For work whose rows are not what the budget counts."""
        self.simulations += count
        self.progress.advance(count)
        if not self.spent and self.simulations >= self._limits[0]:
            self.spent = Stop.SIMULATIONS

    def evaluate(self, task: Task, theta: Theta) -> Floats:
        """Every row, whatever the budget."""
        return self._run(task, theta, counted=False)

    def attempt(self, task: Task, theta: Theta) -> Floats:
        """The leading rows, perhaps none. One that is still running when the time is up is given
        up."""
        return self._run(task, theta, counted=True, deadline=self._started + self._limits[1])

    def spend(self, task: Task, theta: Theta, *, least: int = FEWEST) -> Floats:
        """The leading rows, as many as the budget allows. That is at least a grain, and enough to
        bring the run's simulations to `least`."""
        return self._run(task, theta, counted=True, least=least - self.simulations)

    def _run(
        self,
        task: Task,
        theta: Theta,
        *,
        counted: bool,
        least: int | None = None,
        deadline: float = math.inf,
    ) -> Floats:
        """With no `least`, every row is run."""
        rows = rows_in(theta)
        indices = np.arange(self._next_index, self._next_index + rows, dtype=np.uint64)
        self._next_index += rows
        # After a budget ends, the run leaves the path that an unbroken one would take.
        checkpoint = None if self.spent else self._checkpoint
        end = rows
        if least is None:
            least = rows if deadline == math.inf else 0
        else:
            allowed = max(self._limits[0] - self.simulations, least, task.grain)
            end = rows if allowed >= rows else int(allowed) // task.grain * task.grain
        # The checkpoint may come from a run with a larger budget.
        parts = (
            [np.concatenate(known)[:end]]
            if checkpoint and (known := checkpoint.begin(theta))
            else []
        )
        if parts and checkpoint and checkpoint.user_code and task is not self._confirmed:
            head = slice(min(task.grain, len(parts[0])))
            checkpoint.confirm(
                parts[0][head],
                lambda: task(take(theta, head), indices[head], self.seed, self.machine),
            )
            self._confirmed = task
        done = sum(map(len, parts))
        self.progress.advance(done if counted else 0)
        machine = replace(self.machine, deadline=min(deadline, self.machine.deadline))
        chunks = self._chunks(task, take(theta, slice(done, end)), indices[done:end], machine)
        try:
            for part in chunks:
                parts.append(part)
                done += len(part)
                if checkpoint:
                    checkpoint.extend(part)
                self.progress.advance(len(part) if counted else 0)
                if self.is_late() and done >= least:
                    break
        except TimeoutError:
            if deadline == math.inf or not self.is_late():
                raise
        finally:
            chunks.close()
        if counted:
            self.simulations += done
            if not self.spent and (done < rows or self.simulations >= self._limits[0]):
                self.spent = Stop.SIMULATIONS
        return np.concatenate(parts) if parts else np.empty(0)

    def _chunks(
        self, task: Task, theta: Theta, indices: Indices, machine: Machine
    ) -> Generator[Floats, None, None]:
        start = 0
        if self._remote is not None and self._remote.worthwhile(task, len(indices)):
            deadline = self._started + self._limits[1]
            with closing(self._remote.chunks(task, theta, indices, self.seed, deadline)) as parts:
                for part in parts:
                    start += len(part)
                    yield part
        if self._pace is None or self._pace.task is not task:
            self._pace = Pace(task, task.grain * self.machine.threads)
        while start < len(indices):
            machine.check_time()
            rows, began = slice(start, start + self._pace.rows), time.perf_counter()
            part = task(take(theta, rows), indices[rows], self.seed, machine)
            self._pace.update(len(part), time.perf_counter() - began)
            start += len(part)
            yield part
