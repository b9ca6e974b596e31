"""The commands and their options."""

import argparse
from pathlib import Path
from typing import Any

from .._contract.catalogue import MODELS, TERMS
from .._core import VERSION
from .._experiments import command as reproduce
from .._inference.methods import METHODS


def _model_name(text: str) -> str:
    """The name of the Python class will do too."""
    name = text.lower().replace("_", "-")
    return next((key for key, entry in MODELS.items() if entry.kind.lower() == name), name)


def _add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=_model_name, choices=MODELS, metavar="MODEL", help="below")
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "models:\n" + "\n".join(
        f"  {name:{max(map(len, MODELS))}}  {entry.summary}" for name, entry in MODELS.items()
    )
    add = parser.add_argument_group("the model").add_argument
    add("--errors", choices=("normal", "t", "skew-t"), help="of returns (default: normal)")
    add("--leverage", action="store_true", default=None, help="of sv")
    add("--intercept", action="store_true", default=None, help="of volatility models and noisy-ar1")
    add("--covariate", action="append", metavar="COLUMN", help="of the mean; repeatable")
    add("--ar", type=int, metavar="N", help="earlier returns in the mean, or terms of arfima")
    add("--ma", type=int, metavar="N", help="moving-average terms of arfima")
    add("--sites", nargs="+", metavar="COLUMN", help="a field's one to three coordinates")
    add("--smoothness", type=float, choices=(0.5, 1.5, 2.5), help="of a field (default: 0.5)")
    add(
        "--lonlat",
        action="store_true",
        default=None,
        help="--sites are degrees, in that order",
    )
    add("--offset", metavar="COLUMN", help="of Poisson and other counts, on the log scale")
    add("--trials", metavar="COLUMN", help="of successes, or one number (default: 1)")
    add("--family", help="of max-stable: brown-resnick (default), schlather, extremal-t or smith")
    add("--margins", choices=("gev", "ranks"), help="of max-stable (default: gev)")
    add("--anisotropic", action="store_true", default=None, help="of a field or max-stable")
    add("--trend", action="store_true", default=None, help="of max-stable, in the location")
    add = parser.add_argument_group(
        "additive (terms are repeatable, and take name=NAME)"
    ).add_argument
    add(
        "--law",
        help="gaussian (default), poisson, negative-binomial, zero-inflated-poisson, binomial",
    )
    for flag, entry in TERMS.items():
        add(f"--{flag}", action="append", nargs="+", metavar="WORD", help=entry.summary)


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("ambiguous files (an error names the one to pass)").add_argument
    add("--decimal", metavar="MARK", help="'.' or ','")
    add("--date-order", choices=("dmy", "mdy", "ymd", "none"))
    add("--delimiter", help="a character, tab, space or none")
    add("--encoding", help="such as cp1251")
    add("--header", type=int, metavar="LINE", help="the line of names, or 0 for none")
    add(
        "--missing",
        action="extend",
        nargs="+",
        metavar="MARK",
        help="what marks a gap, as in -9999; '' for no guessing",
    )
    add("--sheet", help="of a workbook, by name or position from 1; or a file in a zip")


def _add_results(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("results").add_argument
    add("--json", action="store_true", help="print one JSON object in place of the table")
    add("--out", type=Path, metavar="FILE", help="save the posterior; as .csv, only its draws")
    add("--plot", type=Path, metavar="FILE", help="draw an overview, as .png, .pdf or .svg")
    add("--path", type=Path, metavar="FILE", help="write the latent path and its bands as CSV")
    add("--forecast", type=int, metavar="STEPS", help="continue --path and --plot past the data")
    add("--future", type=Path, metavar="FILE", help="the covariates and offset of --forecast")
    add("--effect", metavar="TERM", help="of additive: what --path and --plot show")
    add("--predict", type=Path, metavar="FILE", help="of additive: rows that they show instead")
    add("--ratios", action="store_true", help="also print the covariates' rate or odds ratios")
    add("--return-level", type=float, metavar="YEARS", help="what --path and --plot show of maxima")


def _add_scheduler(parser: Any) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _add_data(parser: argparse.ArgumentParser) -> Any:
    """Returns the group of the fit's options."""
    _add_model(parser)
    add = parser.add_argument
    add("file", metavar="FILE", help="CSV, TSV, plain columns or xlsx; - for standard input")
    add("--stations", type=Path, metavar="FILE", help="of max-stable: names, sites and covariates")
    add("--column", action="append", help="a name in any letter case, or a position from 1")
    add("--prices", action="store_true", help="fit the column's demeaned percent log returns")
    run = parser.add_argument_group("the fit")
    add = run.add_argument
    add(
        "--prior",
        action="append",
        metavar="NAME=PRIOR",
        help="as in SciPy, 'tau2=invgamma(2,scale=0.1)', or a number, which fixes it; repeatable",
    )
    add("--seed", type=int, metavar="N", help="(default: a new one, which is printed)")
    add("--threads", type=int, metavar="N", help="(default: all the cores)")
    return run


def _add_backtest(parser: argparse.ArgumentParser) -> None:
    _add_data(parser)
    add = parser.add_argument_group("the backtest").add_argument
    add("--start", required=True, help="the first date to predict, or its row from 0 or the end")
    add("--horizon", type=int, default=1, metavar="STEPS", help="(default: 1)")
    add("--time", metavar="COLUMN", help="of additive, if its terms run along several")
    add("--json", action="store_true", help="print one JSON object in place of the tables")
    add("--out", type=Path, metavar="FILE", help="write each row's prediction as CSV")
    add("--plot", type=Path, metavar="FILE", help="draw the breaches, as .png, .pdf or .svg")
    _add_reading(parser)


def _add_fit(parser: argparse.ArgumentParser) -> None:
    add = (run := _add_data(parser)).add_argument
    add("--method", choices=METHODS, default="auto", help="(default: auto)")
    add("--ess", type=int, default=1000, metavar="N", help="effective sample size (default: 1000)")
    add("--seconds", type=float, metavar="S", help="stop with the best result so far")
    add("--simulations", type=int, metavar="N", help="likewise")
    add("--checkpoint", type=Path, metavar="FILE", help="from which the same command resumes")
    _add_scheduler(run)
    _add_results(parser)
    _add_reading(parser)


def _add_simulate(parser: argparse.ArgumentParser) -> None:
    _add_model(parser)
    add = parser.add_argument
    add("--theta", nargs="+", action="extend", metavar="NAME=VALUE", help="every parameter")
    add("-n", "--n", nargs="+", type=int, help="the length; for equicorrelated, rows and columns")
    add("--design", dest="file", metavar="FILE", help="holds the sites and covariates")
    add("--seed", type=int, metavar="N", help="(default: a new one, which is printed)")
    add("--out", type=Path, metavar="FILE", help="(default: standard output)")
    _add_reading(parser)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mcsabc",
        description="Bayesian inference for state-space, long-memory and spatial models.",
        epilog="For example: mcsabc fit sv prices.csv --prices --plot volatility.png",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"mcsabc {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, usage: str) -> argparse.ArgumentParser:
        # An abbreviation would stop working as soon as another option shared its start.
        return commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            usage=f"%(prog)s {usage} [options]",
            allow_abbrev=False,
        )

    _add_fit(command("fit", "fit a model to a data file", "MODEL FILE"))
    _add_backtest(command("backtest", "predict a series from its past", "MODEL FILE --start DATE"))
    show = command("show", "print, plot or export a saved posterior", "FILE")
    show.add_argument("file", metavar="FILE", help="written by fit --out")
    show.add_argument("--offset", metavar="COLUMN", help="of --future (default: offset)")
    _add_results(show)
    add = command("compare", "compare saved fits of the same data", "FILE FILE ...").add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="written by fit --out")
    add("--json", action="store_true", help="print one JSON object in place of the table")
    add("--plot", type=Path, metavar="FILE", help="draw the differences, as .png, .pdf or .svg")
    _add_simulate(command("simulate", "draw a data set, as CSV", "MODEL --theta NAME=VALUE ..."))
    studies = command("reproduce", "run the paper's studies", "NAME --out DIR")
    reproduce.add_arguments(studies)
    _add_scheduler(studies)
    return parser
