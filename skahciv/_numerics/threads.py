"""Moves the cores from BLAS to whole spans of rows for the length of a fit.

Copying and centring then run in parallel too, and the many small factorisations of a search do
not wake NumPy's and SciPy's thread pools, which would spin against each other.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_owner = threading.Lock()
_local = threading.local()


@contextmanager
def row_parallelism() -> Iterator[None]:
    """The limit on BLAS may be global, so only one fit at a time sets and lifts it."""
    if not _owner.acquire(blocking=False):
        yield
        return
    try:
        _local.workers = max((pool["num_threads"] for pool in _blas().info()), default=1)
        with _blas().limit(limits=1):
            yield
    finally:
        _local.workers = 1
        _owner.release()


def workers() -> int:
    """How many threads this thread's passes over the rows may use."""
    return getattr(_local, "workers", 1)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
