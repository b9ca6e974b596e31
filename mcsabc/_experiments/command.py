"""`mcsabc reproduce`. Its help must be quick, so the studies are imported only to be run."""

import argparse
from pathlib import Path
from typing import Any

NAMES = ("equicorrelated", "estimated-scores", "spatial", "arfima", "volatility", "adaptation")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that `run` reads."""
    add = parser.add_argument
    add("study", choices=[*NAMES, "all"], metavar="NAME", help=f"{', '.join(NAMES)}, or all")
    add("--out", type=Path, required=True, metavar="DIR", help="for results; a run resumes from it")
    add("--quick", action="store_true", help="the same studies with much less work")
    add("--replications", type=int, metavar="N", help="data sets for each setting of a study")
    add("--seed", type=int, default=1, help="of all the data and fits (default: 1)")
    add("--threads", type=int, metavar="N", help="for each fit (default: all; one on a cluster)")


def run(arguments: argparse.Namespace, executor: Any = None) -> int:
    """Run the studies, print their tables, and return the exit code.

    A claim that does not hold is a result, so the code is 0 all the same.

    Raises
    ------
    ValueError, OSError, ImportError
        For bad options, an unusable directory, or a missing Matplotlib, before any fit.
    """
    from .suite import STUDIES, Run

    runs = []
    for name in NAMES if arguments.study == "all" else [arguments.study]:
        study = STUDIES[name].quick() if arguments.quick else STUDIES[name]()
        folder = arguments.out / name
        runs.append(Run(study, folder, arguments.seed, arguments.replications, arguments.threads))
    for each in runs:
        print(each.finish(executor), flush=True)
    return 0
