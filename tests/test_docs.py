"""The manual's examples. Blocks fenced ``python`` are run; those fenced ``py`` only illustrate."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from mcsabc._cli.parser import build_parser

ROOT = Path(__file__).parent.parent
PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]


def code_in(text, languages):
    """The page with all but these languages' blocks blanked, so that line numbers hold."""
    lines, language, indent = [], None, 0
    for line in text.splitlines():
        fence = re.fullmatch(r"( *)```(\w*) *", line)
        if fence:
            language, indent = (fence[2] if language is None else None), len(fence[1])
        lines.append(line[indent:] if language in languages and not fence else "")
    assert language is None, "a block is not closed"
    return "\n".join(lines)


def pages_with(*languages):
    found = {page.name: code_in(page.read_text(encoding="utf-8"), languages) for page in PAGES}
    return [pytest.param(code, id=name) for name, code in found.items() if code.strip()]


def test_only_python_blocks_are_taken():
    page = "a\n```python\nb\n```\n```py\nc\n```\n  ```python\n  d\n  ```"
    assert code_in(page, ["python"]).split("\n") == ["", "", "b", "", "", "", "", "", "d", ""]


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
    assert {"fit", "show", "simulate"} <= {arguments.command for arguments in parsed}
