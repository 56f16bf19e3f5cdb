"""Runs a screen's jobs in workers that may be killed, as by a lack of memory."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import TypeVar

from joblib import Parallel, delayed

Job = TypeVar("Job")
Result = TypeVar("Result")
# After a death, this many jobs go one at a time, so that another can be pinned on its job.
_SINGLY = 32


def each_result(
    work: Callable[[Job], Result], jobs: Sequence[Job], n_jobs: int | None
) -> Iterator[Result | None]:
    """In order. None stands for a job that killed its worker when it ran alone."""
    pending, singly = deque(jobs), 0
    while pending:
        now = [pending[0]] if singly else list(pending)
        try:
            for result in Parallel(n_jobs, return_as="generator")(map(delayed(work), now)):
                pending.popleft()
                yield result
            singly = max(singly - 1, 0)
        except BrokenExecutor:
            if singly:
                pending.popleft()
                yield None
            singly = 0 if singly else _SINGLY
