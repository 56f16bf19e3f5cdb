"""Runs a command, and turns every failure into one line."""

import io
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from .._messages import require
from ..exceptions import SkahcivWarning
from . import commands, output
from .arguments import build_parser

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        print(_printable(_run(args)), flush=True)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        return 1
    except Exception as error:
        print(f"skahciv: error: {_printable(' '.join(_explain(error).split()))}", file=sys.stderr)
        return 1
    return 0


def _run(args: Namespace) -> str:
    if args.plots:
        require("matplotlib", "plot")
        if Path(args.plots).exists() and not Path(args.plots).is_dir():
            raise ValueError(f"--plots needs a folder, but {args.plots} is a file.")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SkahcivWarning)
        analysis = getattr(commands, args.command)(args)
        ours = [str(w.message) for w in caught if issubclass(w.category, SkahcivWarning)]
        notes = list(dict.fromkeys(ours))
        text = (
            output.as_json(analysis, args.command, notes)
            if args.json
            else output.as_text(analysis, notes)
        )
        if args.plots:
            output.save_plots(analysis, Path(args.plots))
    # The summary shows the warnings itself. JSON is for programs, so people are told here.
    for note in notes if args.json else ():
        print(f"skahciv: warning: {_printable(note)}", file=sys.stderr)
    return text


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, ValueError | OSError | ImportError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. The library can stream such data: see skahciv.io.parquet_chunks."
    return f"Unexpected {type(error).__name__}: {error}. This is a bug in skahciv."


def _printable(text: str) -> str:
    """Column names must not steer the terminal."""
    return _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text)
