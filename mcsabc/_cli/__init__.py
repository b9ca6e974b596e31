"""The command line. Only `parser` is imported before a command runs, so that help is quick."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from .parser import build_parser


def say(message: object) -> None:
    """Standard output is kept for results."""
    print(message, file=sys.stderr, flush=True)


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return "out of memory" if isinstance(error, MemoryError) else str(error)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)
    try:
        from .commands import COMMANDS

        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            code = COMMANDS[arguments.command](arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        resumable = getattr(arguments, "checkpoint", None) or arguments.command == "reproduce"
        say("mcsabc: interrupted" + ("; the same command resumes" if resumable else ""))
        return 130
    except BrokenPipeError:
        # Or Python would complain as it flushes on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        say(f"mcsabc: error: {_cause(error)}")
        return 1
    return code
