"""The commands, as a user runs them."""

import csv
import io
import json
import subprocess
import sys

import numpy as np
import pytest
from posteriors import AWKWARD, CASES, COVARIATES, SITES, example
from scipy import stats

import mcsabc
from mcsabc import models
from mcsabc._cli import commands, main, parser

QUICK = ["--seed", "1", "--threads", "1", "--ess", "50"]
SV = ["tau2=0.1", "gamma=0.9", "sigma2=1"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command in a folder that holds prices.csv and design.csv."""
    monkeypatch.chdir(tmp_path)
    returns = models.StochasticVolatility().simulate(CASES["sv"][1], 120, seed=1)
    days = np.busday_offset("2024-01-01", np.arange(120))
    prices = (100 * np.exp(np.cumsum(returns) / 100)).tolist()
    rows = [f"{day},1,{price}" for day, price in zip(days, prices, strict=True)]
    (tmp_path / "prices.csv").write_text("\n".join(["Date,Open,Close", *rows[::-1]]))
    design = np.column_stack([SITES, *COVARIATES.values(), np.arange(40) * 7 % 5 + 1])
    header = ",".join(["east", "north", *AWKWARD, "visits"])
    np.savetxt("design.csv", design, delimiter=",", header=header, comments="")

    def command(*words, code=0):
        assert main(words) == code, capsys.readouterr().err
        return capsys.readouterr()

    return command


def read_csv(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("words", [["--help"], ["fit", "--help"], ["--version"]])
def test_help_imports_no_scipy(words):
    command = [sys.executable, "-X", "importtime", "-m", "mcsabc", *words]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "mcsabc" in result.stdout
    assert "mcsabc._cli" in result.stderr
    assert "scipy" not in result.stderr


def test_fit_is_the_python_call_and_show_repeats_it(run):
    priors = ["--prior", "gamma=uniform(0,1)", "--prior", "tau2=0.1"]
    fitted = run("fit", "sv", "prices.csv", "--prices", *priors, *QUICK, "--json", "--out", "fit")
    expected = mcsabc.fit(
        models.StochasticVolatility(),
        mcsabc.read_series("prices.csv", prices=True),
        prior={"gamma": stats.uniform(0, 1), "tau2": 0.1},
        ess=50,
        seed=1,
        threads=1,
    )
    result = json.loads(fitted.out)
    assert (result["n"], result["fixed"]) == (119, {"tau2": 0.1})
    assert result["dates"] == ["2024-01-02", "2024-06-14"]
    assert result["parameters"]["gamma"]["mean"] == expected.mean()[0]
    assert result["parameters"]["sigma2"]["sd"] == expected.sd()[1]
    assert result["parameters"]["gamma"]["quantiles"]["0.95"] == expected.quantile(0.95)[0]
    assert "column 'Close': 119 returns" in fitted.err
    assert "from 0 to 1" in fitted.err
    assert run("show", "fit", "--json").out == fitted.out

    shown = run("show", "fit", "--path", "path.csv", "--forecast", "2", "--plot", "fit.png")
    assert shown.out == f"{mcsabc.load('fit')}\n"
    rows = read_csv("path.csv")
    assert [(row[0], row[6]) for row in rows[-3:]] == [
        ("2024-06-14", "smoothed"),
        ("2024-06-17", "forecast"),
        ("2024-06-18", "forecast"),
    ]
    risk = [float(row[rows[0].index("observation 1%")]) for row in rows[-2:]]
    np.testing.assert_allclose(risk, expected.forecast(2).quantile(0.01))
    np.testing.assert_array_equal([float(row[1]) for row in rows[1:-2]], expected.smooth().mean())
    with open("fit.png", "rb") as picture:
        assert picture.read(4) == b"\x89PNG"


AT_SITES = ["--sites", "EAST", "north"]
VISITS = np.arange(40) * 7 % 5 + 1
#: Options, and the model that they must build.
BUILDS = {
    "sv": (["--errors", "t", "--leverage"], CASES["sv-both"][0]),
    "poisson-ar1": ([f"--covariate={name}" for name in AWKWARD], CASES["poisson-ar1"][0]),
    "gaussian-field": (
        [*AT_SITES, "--smoothness=1.5"],
        models.GaussianField(SITES, smoothness=1.5),
    ),
    "poisson-field": ([*AT_SITES, "--offset", "visits"], models.PoissonField(SITES, offset=VISITS)),
    "binomial-field": (
        [*AT_SITES, "--trials", "visits"],
        models.BinomialField(SITES, trials=VISITS),
    ),
}


@pytest.mark.parametrize(
    "name", [name for name in parser.MODELS if name not in ("max-stable", "additive")]
)
def test_what_is_simulated_reaches_fit(name, run, monkeypatch):
    options, model = BUILDS.get(name, ([], CASES[name][0]))
    _, theta, n = CASES["sv-both" if name == "sv" else name]
    theta = {key: theta[key] for key in model.names}
    size = (
        ["--design", "design.csv"] if options and name != "sv" else ["-n", *map(str, np.ravel(n))]
    )
    values = [f"{key}={value}" for key, value in theta.items()]
    run("simulate", name, *options, *size, "--theta", *values, "--seed", "3", "--out", "y.csv")
    calls = []
    monkeypatch.setattr(commands, "fit", lambda *given, **_: calls.append(given) or example("sv"))
    run("fit", name, "y.csv", *options)
    ((built, data),) = calls
    np.testing.assert_array_equal(data, model.simulate(theta, n, seed=3))
    np.testing.assert_array_equal(built.simulate(theta, n, seed=3), data)
    assert built.names == model.names


def test_names_stay_text_in_csv(run):
    example("poisson-ar1").save("fit")
    run("show", "fit", "--out", "draws.csv")
    header, *rows = read_csv("draws.csv")
    assert header == ["tau2", "gamma", "intercept", "'=1+1", *AWKWARD[1:], "weight"]
    np.testing.assert_array_equal(np.array(rows, float)[:, :-1], mcsabc.load("fit").draws)


def test_a_pipe_feeds_fit(run, monkeypatch):
    text = run("simulate", "NoisyAR1", "-n", "80", "--theta", *SV, "--seed", "1").out
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    assert "NoisyAR1(), n = 80" in run("fit", "noisy-ar1", "-", "--method", "exact", *QUICK).out


def test_a_closed_pipe_is_quiet():
    command = [sys.executable, "-m", "mcsabc", "simulate", "sv", "-n", "99999", "--seed", "1"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*command, "--theta", *SV], **pipes) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_checkpoint_and_scheduler_give_the_same_draws(run):
    from distributed import Client, LocalCluster

    words = ["fit", "sv", "prices.csv", "--prices", *QUICK, "--json"]
    local = json.loads(run(*words, "--checkpoint", "state").out)
    assert "state" in run(*words, "--checkpoint", "state", "--prior=gamma=0.5", code=1).err
    loopback = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, host="127.0.0.1", protocol="tcp", **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        remote = json.loads(run(*words, "--scheduler", cluster.scheduler_address).out)
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert remote["parameters"] == local["parameters"]


def test_an_interrupt_says_how_to_resume(run, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(commands, "fit", interrupted)
    errors = run("fit", "sv", "prices.csv", "--checkpoint", "state", code=130).err
    assert "resumes" in errors
    assert "for prices, pass --prices" in errors


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit sv absent.csv", "absent.csv: No such file"),
        ("fit sv design.csv", "--column"),
        ("fit sv prices.csv --column open --column close", "one --column"),
        ("fit sv prices.csv --prices --prior gama=0.5", "did you mean 'gamma'"),
        ("fit sv prices.csv --prices --threads 0", "threads must be"),
        ("fit sv prices.csv --out prices.csv", "would overwrite the input"),
        ("fit sv prices.csv --out a --checkpoint a", "would overwrite --checkpoint"),
        ("fit sv prices.csv --out absent/fit", "cannot be written"),
        ("fit sv prices.csv --out .", "not a file"),
        ("fit sv prices.csv --plot fit.doc", "must end in"),
        ("fit sv prices.csv --forecast 3", "--path or --plot"),
        ("fit sv prices.csv --scheduler=", "needs an address"),
        ("fit arfima prices.csv --leverage", "it is for sv"),
        ("fit poisson-ar1 prices.csv --prices", "does not apply"),
        ("fit gaussian-field design.csv", "--sites"),
        ("fit equicorrelated design.csv --path p.csv", "Equicorrelated is not"),
        ("show prices.csv", "is not an mcsabc posterior"),
        ("simulate sv --theta tau2=1", "needs -n LENGTH"),
        ("simulate sv -n 9 --theta tau2=1", "no value for gamma, sigma2"),
        ("simulate gaussian-field --sites x y", "--design"),
        ("reproduce spatial --quick --out prices.csv", "prices.csv"),
    ],
)
def test_bad_input_gets_one_line(words, message, run):
    result = run(*words.split(), code=1)
    assert result.out == ""
    assert result.err.splitlines()[-1].startswith("mcsabc: error: ")
    assert message in result.err.splitlines()[-1]


@pytest.mark.parametrize("words", ["", "fit garch prices.csv", "fit sv prices.csv --seed x"])
def test_bad_usage_exits_with_2(words):
    with pytest.raises(SystemExit, match="2"):
        main(words.split())
