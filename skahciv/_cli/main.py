"""Runs a command, and turns every failure into one line."""

import io
import shlex
import sys
from collections.abc import Sequence

from .._messages import printable
from .arguments import parse


def main(argv: Sequence[str] | None = None) -> int:
    args = parse(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        from .run import run  # Only now, so that help and mistyped flags are quick.

        args.line = shlex.join(["skahciv", *(sys.argv[1:] if argv is None else argv)])
        text, notices, failure = run(args)
        for notice in notices:
            if notice.warns:
                print(f"skahciv: warning: {printable(str(notice))}", file=sys.stderr)
        print(printable(text), flush=True)
        if failure:
            raise ValueError(failure)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        return 1
    except Exception as error:
        print(
            f"skahciv: error: {printable(' '.join(_explain(error, args.command).split()))}",
            file=sys.stderr,
        )
        return 1
    return 0


def _explain(error: Exception, command: str) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, ValueError | OSError | ImportError):
        return str(error)
    if isinstance(error, MemoryError):
        if command == "mr":
            return "Out of memory. Use fewer SNPs, with --p-threshold and --clump."
        return (
            "Out of memory. Use fewer instruments, and --absorb for fixed effects. For very many "
            "rows the library has streams: see skahciv.io.parquet_chunks."
        )
    return f"Unexpected {type(error).__name__}: {error}. This is a bug in skahciv."
