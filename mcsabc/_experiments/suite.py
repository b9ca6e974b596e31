"""Runs a study's fits, here or on an executor, and writes its report."""

import json
import math
import os
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import mcsabc

from .._base import limits, validate
from .._base.archive import replacing
from .._engine.progress import Progress
from .._engine.remote import Remote
from . import drawing
from .adaptation import Adaptation
from .arfima import Arfima
from .equicorrelated import Equicorrelated
from .estimated_scores import EstimatedScores
from .fits import Fit, Job, perform
from .journal import Journal
from .measures import Results
from .spatial import Spatial
from .study import PAPER, Study, Table
from .volatility import Volatility

STUDIES: dict[str, type[Study]] = {
    study.name: study
    for study in (Equicorrelated, EstimatedScores, Spatial, Arfima, Volatility, Adaptation)
}
_MOST_REPLICATIONS = 1000
_DOTS_PER_INCH = 100


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {name: _strict(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(part) for part in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


class Run:
    """A study in its folder. Whatever can be refused is refused on construction, before any fit."""

    def __init__(
        self,
        study: Study,
        folder: str | os.PathLike[str],
        seed: int = 1,
        replications: int | None = None,
        threads: int | None = None,
    ) -> None:
        if replications is not None:
            count = validate.whole(replications, "--replications", 1, _MOST_REPLICATIONS)
            study = replace(study, replications=count)
        if threads is not None:
            validate.whole(threads, "--threads", 1, limits.THREADS)
        self._study, self._folder, self._threads = study, Path(folder), threads
        self._seed = validate.whole(seed, "--seed", 0, 2**64 - 1)
        drawing.matplotlib()
        self._heading = {"study": study.name, "version": mcsabc.__version__, "seed": self._seed}
        size = {name: value for name, value in asdict(study).items() if name != "replications"}
        identity = self._heading | size | {"sampler": asdict(PAPER)}
        self._journal = Journal(self._folder / "fits.jsonl", _strict(identity))

    def fits(self, executor: Any = None) -> list[Fit]:
        """Make the fits that are not yet saved, a replication at a time, and return all."""
        study, saved = self._study, self._journal.fits
        threads = self._threads or (None if executor is None else 1)
        jobs = [
            Job(replication, data_set, label, self._seed, study.ess, threads)
            for replication in range(study.replications)
            for data_set in study.data_sets(replication)
            for label in data_set.fits
        ]
        waiting = [job for job in jobs if job.key not in saved]
        finished = (map if executor is None else Remote(executor).map)(perform, waiting)
        progress = Progress(None, " fits")
        try:
            progress.stage(study.name, len(waiting))
            for fit in finished:
                self._journal.add(fit)
                progress.advance(1)
        finally:
            progress.close()
        return [saved[job.key] for job in jobs]

    def finish(self, executor: Any = None) -> str:
        """Complete the fits, write the results, and return the report's Markdown."""
        study, fits = self._study, self.fits(executor)
        results = Results(fits)
        claims, tables = study.claims(results), study.tables(results)
        totals = {
            "fits": len(fits),
            "fits_with_warnings": sum(bool(fit.warnings) for fit in fits),
            "cpu_seconds": sum(fit.cpu_seconds for fit in fits),
            "elapsed_seconds": sum(fit.elapsed for fit in fits),
        }
        contents = {
            **self._heading,
            "settings": asdict(study),
            "written": datetime.now(UTC).isoformat(timespec="seconds"),
            **totals,
            "claims": [asdict(claim) for claim in claims],
            "tables": [asdict(table) for table in tables],
        }
        verdicts = Table(
            "Claims",
            ["claim", "paper", "ours", "bound", "holds"],
            [
                [claim.text, claim.published, claim.ours, claim.bound, claim.holds]
                for claim in claims
            ],
        )
        report = "\n".join(
            [
                f"# {study.name}\n",
                f"Replications: {study.replications}. Seed: {self._seed}. Fits: {len(fits)}, "
                f"{totals['fits_with_warnings']} with warnings, in {totals['cpu_seconds']:.0f} "
                "CPU seconds. ± is one standard error.\n",
                *(table.markdown() for table in [verdicts, *tables]),
            ]
        )
        texts = {"results.json": json.dumps(_strict(contents), indent=1), "results.md": report}
        for name, text in texts.items():
            with replacing(self._folder / name) as file:
                file.write(text.encode())
        for name, figure in study.figures(results).items():
            with replacing(self._folder / f"{name}.png") as file:
                figure.savefig(file, format="png", dpi=_DOTS_PER_INCH)
        return report
