"""Runs a command, and turns every failure into one line."""

import io
import shlex
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from .._messages import printable
from .arguments import parse
from .errors import explain


def main(argv: Sequence[str] | None = None) -> int:
    args = parse(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        from .run import run  # Only now, so that help and mistyped flags are quick.

        args.line = shlex.join(["skahciv", *(sys.argv[1:] if argv is None else argv)])
        with _tidy_on_sigterm():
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
            f"skahciv: error: {printable(' '.join(explain(error, args.command).split()))}",
            file=sys.stderr,
        )
        return 1
    return 0


@contextmanager
def _tidy_on_sigterm() -> Iterator[None]:
    """A scheduler ends a job so. By default Python would then leave its files and workers."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
