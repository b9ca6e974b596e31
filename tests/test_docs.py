"""The manual's examples. Blocks fenced ``python`` are run; those fenced ``py`` only illustrate."""

import doctest
import inspect
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import mcsabc
from mcsabc._cli.parser import build_parser

ROOT = Path(__file__).parent.parent
PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]


def code_in(text, languages):
    """The page with all but these languages' blocks blanked, so that line numbers hold."""
    lines, language, indent = [], None, 0
    for line in text.splitlines():
        fence = re.fullmatch(r"( *)```(\w*|\{.*)", line)
        if fence:
            language, indent = (fence[2] if language is None else None), len(fence[1])
        lines.append(line[indent:] if language in languages and not fence else "")
    assert language is None, "a block is not closed"
    return "\n".join(lines)


def pages_with(*languages):
    found = {page.name: code_in(page.read_text(encoding="utf-8"), languages) for page in PAGES}
    return [pytest.param(code, id=name) for name, code in found.items() if code.strip()]


@pytest.mark.parametrize("code", pages_with("python"))
def test_python_examples_run(code, tmp_path):
    # A script of its own, as a reader would run it, so that worker processes can import it.
    (tmp_path / "page.py").write_text(code, encoding="utf-8")
    result = subprocess.run(
        [sys.executable, "page.py"],
        cwd=tmp_path,
        env=os.environ | {"MPLBACKEND": "agg", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    assert result.returncode == 0, result.stderr


def test_commands_in_the_manual_are_valid():
    shell = "\n".join(page.values[0] for page in pages_with("sh", "bash", "console"))
    commands = re.findall(r"(?:^|\| |\$ )mcsabc ([a-z][^|>\n]*)", shell.replace("\\\n", ""), re.M)
    parsed = [build_parser().parse_args(shlex.split(line, comments=True)) for line in commands]
    assert {"fit", "show", "simulate", "compare"} <= {arguments.command for arguments in parsed}


def public_callables():
    found = {}
    for module in (mcsabc, mcsabc.models, mcsabc.terms, mcsabc.scores, mcsabc.diagnostics):
        for own in (getattr(module, name) for name in module.__all__):
            methods = inspect.getmembers(own, inspect.isfunction) if inspect.isclass(own) else []
            parts = [own, *(method for name, method in methods if name[0] != "_")]
            found |= {
                part.__qualname__: part
                for part in parts
                if callable(part) and part.__module__.startswith("mcsabc")
            }
    return found


PUBLIC = public_callables()


def test_every_public_argument_is_documented():
    missing = []
    # Only `read_table` makes a table.
    for name in PUBLIC.keys() - {"Table", "McsabcWarning", "MisfitWarning", "BudgetWarning"}:
        text = inspect.getdoc(PUBLIC[name])
        assert text, name
        entries = re.findall(r"^([\w, ]+)(?: : .*)?\n    ", text, re.M)
        described = {word for entry in entries for word in entry.split(", ")} | {"self"}
        arguments = inspect.signature(PUBLIC[name]).parameters
        missing += [(name, key) for key in arguments if key not in described and key[0] != "_"]
    assert not missing


@pytest.mark.filterwarnings("ignore::mcsabc.MisfitWarning")
@pytest.mark.parametrize(
    "name", [name for name, own in PUBLIC.items() if ">>>" in (own.__doc__ or "")]
)
def test_examples_in_docstrings_print_what_they_show(name):
    own = PUBLIC[name]
    example = doctest.DocTestParser().get_doctest(own.__doc__, {own.__name__: own}, name, None, 0)
    assert doctest.DocTestRunner().run(example) == (0, len(example.examples))


@pytest.mark.skipif(sys.platform != "linux", reason="some read /proc")
def test_the_benchmarks_import():
    names = [path.stem for path in ROOT.glob("benches/*.py")]
    command = [sys.executable, "-c", f"import {', '.join(names)}"]
    result = subprocess.run(command, cwd=ROOT / "benches", capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
