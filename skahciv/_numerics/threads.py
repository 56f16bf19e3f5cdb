"""Moves the cores from BLAS to whole spans of rows for the length of a fit.

Copying and centring then run in parallel too, and the many small factorisations of a search do
not wake NumPy's and SciPy's thread pools, which would spin against each other.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_local = threading.local()
_limit = ExitStack()
_active: list[None] = []


@contextmanager
def row_parallelism() -> Iterator[None]:
    """The limit on BLAS is global: the first fit to start sets it, and the last one lifts it."""
    outer = workers()
    with _lock:
        if not _active:
            _local.workers = max((pool["num_threads"] for pool in _blas().info()), default=1)
            _limit.enter_context(_blas().limit(limits=1))
        _active.append(None)
    try:
        yield
    finally:
        _local.workers = outer
        with _lock:
            _active.pop()
            if not _active:
                _limit.close()


def workers() -> int:
    """How many threads this thread's passes over the rows may use."""
    return getattr(_local, "workers", 1)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
