"""Where rows come from: memory, a stream of chunks, or Dask."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd

from .._numerics.passes.rows import Summary, merge_all
from .._progress import progress_bar
from .columns import as_frame, library_of
from .parts import Part
from .types import Data, Values

_MOST_COPIED = 10_000_000

Pair = tuple[Values, Values]


class Source(Protocol):
    @property
    def head(self) -> Part:
        """Some rows, or none, with the columns of all."""

    def reduce(self, summarise: Callable[[Part], Summary | None]) -> Summary | None:
        """Summarise each part, and merge the summaries in order."""

    def select(self, positions: list[int], names: Sequence[str]) -> Data:
        """These columns of X under new names, as the same kind of source."""


class Chunks:
    """Data larger than memory, read chunk by chunk. Pass it to ``fit`` as X, without y.

    Parameters
    ----------
    read : callable or sequence
        A function that returns an iterable of ``(X, y)`` pairs, or a list of such pairs. A fit
        takes several passes, and each must give the same rows in the same order.

    See Also
    --------
    skahciv.io.parquet_chunks : Streams Parquet files.
    skahciv.io.plink_chunks : Streams genotype files.

    Examples
    --------
    >>> from skahciv import ValidInstrumentSelector
    >>> from skahciv.datasets import make_strong
    >>> from skahciv import Chunks
    >>> def read():
    ...     for seed in range(4):
    ...         data = make_strong(500, random_state=seed)
    ...         yield data.X, data.y
    >>> int(ValidInstrumentSelector().fit(Chunks(read)).support_.sum())
    9
    """

    def __init__(self, read: Callable[[], Iterable[Pair]] | Sequence[Pair]) -> None:
        if isinstance(read, Iterator):
            raise TypeError(
                "An iterator can be read only once, and a fit takes several passes. "
                "Give Chunks a function that returns a new one: Chunks(read), not Chunks(read())."
            )
        self.read = read

    def __iter__(self) -> Iterator[Pair]:
        chunks = self.read() if callable(self.read) else self.read
        for chunk in chunks:
            if not isinstance(chunk, tuple) or len(chunk) != 2:
                raise TypeError(f"Each chunk must be a pair (X, y); got {type(chunk).__name__}.")
            yield chunk


class InMemory:
    def __init__(self, head: Part) -> None:
        self.head = head

    def reduce(self, summarise: Callable[[Part], Summary | None]) -> Summary | None:
        return summarise(self.head)

    def select(self, positions: list[int], names: Sequence[str]) -> pd.DataFrame:
        X = self.head.X
        if len(X) * len(positions) < _MOST_COPIED:
            return X.iloc[:, positions].set_axis(list(names), axis=1).copy()
        # A copy would take longer than the fit, and as much memory as the data.
        columns = {name: _read_only(X.iloc[:, j]) for j, name in zip(positions, names, strict=True)}
        return pd.DataFrame(columns, index=X.index, copy=False)


def _read_only(column: pd.Series) -> Values:
    if not isinstance(column.dtype, np.dtype):
        return column.array.copy()
    view = column.to_numpy().view()
    view.flags.writeable = False
    return view


class Streamed:
    def __init__(self, chunks: Chunks, verbose: bool) -> None:
        self.chunks, self.verbose = chunks, verbose

    @cached_property
    def head(self) -> Part:
        for X, y in self.chunks:
            return Part.of(X, y)
        raise ValueError("The stream has no chunks.")

    def reduce(self, summarise: Callable[[Part], Summary | None]) -> Summary | None:
        with progress_bar(self.verbose, "Reading rows") as advance:

            def summarise_chunk(chunk: Pair) -> Summary | None:
                part = Part.of(*chunk)
                if not part.X.columns.equals(self.head.X.columns):
                    raise ValueError("Every chunk must have the first one's columns, in its order.")
                advance(len(part.X))
                return summarise(part)

            return merge_all(map(summarise_chunk, self.chunks))

    def select(self, positions: list[int], names: Sequence[str]) -> Chunks:
        return Chunks(_Selection(self.chunks, positions, list(names)))


class _Selection:
    """A class rather than a closure, so that the selected stream can be pickled."""

    def __init__(self, chunks: Chunks, positions: list[int], names: list[str]) -> None:
        self.chunks, self.positions, self.names = chunks, positions, names

    def __call__(self) -> Iterator[Pair]:
        for X, y in self.chunks:
            yield as_frame(X).iloc[:, self.positions].set_axis(self.names, axis=1), y


def is_dask(value: object) -> bool:
    return library_of(value).startswith("dask") and hasattr(value, "to_delayed")


def open_source(
    X: Data,
    y: Values | None = None,
    D: Values | None = None,
    sample_weight: Values | None = None,
    *,
    verbose: bool = False,
) -> Source:
    if is_dask(X):
        from .dask_source import DaskSource

        return DaskSource(X, y, D, sample_weight)
    if isinstance(X, Iterator):
        X = Chunks(X)  # type: ignore[arg-type]
    if not isinstance(X, Chunks):
        return InMemory(Part.of(X, y, D, sample_weight))
    if not (y is None and D is None and sample_weight is None):
        raise ValueError("Chunks carry y, and hold exposures and weights in X. Pass them alone.")
    return Streamed(X, verbose)
