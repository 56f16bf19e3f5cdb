"""An optional progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from ._messages import require


@contextmanager
def progress_bar(
    shown: bool, title: str, total: int | None = None
) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances the bar by so many steps."""
    if not shown:
        yield lambda steps: None
        return
    with require("tqdm.auto", "progress").tqdm(desc=title, total=total, leave=False) as bar:
        yield bar.update


def shows_progress() -> bool:
    """The command line does in a terminal, if it can."""
    return sys.stderr.isatty() and find_spec("tqdm") is not None
