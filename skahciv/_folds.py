"""Folds of rows, in memory or in a stream, and their sums from one pass."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator, GroupKFold, check_cv

from ._inputs.parts import Part
from ._inputs.roles import Roles
from ._inputs.sources import Chunks, InMemory, Pair, Source, Streamed
from ._inputs.types import Data, Values
from ._numerics.arrays import Index, Keys
from ._numerics.passes.moments import Moments
from ._numerics.passes.rows import Rows, merge_all

Fold = tuple[Index, Index]


def parts_of(source: Source) -> Iterator[tuple[int, Part]]:
    """Each part, after the number of its first row."""
    if isinstance(source, InMemory):
        yield 0, source.head
        return
    if not isinstance(source, Streamed):
        raise ValueError("Folds need the rows in memory, or as Chunks. Dask's have no fixed order.")
    start = 0
    for chunk in source.chunks:
        yield start, (part := Part.of(*chunk))
        start += len(part.X)


def split(
    source: Source, roles: Roles, cv: int | BaseCrossValidator, groups: Values | None
) -> list[Fold]:
    """Without ``groups``, any clusters stand in for them."""
    outcomes, clusters = [], list[Keys]()
    for _, part in parts_of(source):
        outcomes.append(np.asarray(part.y))
        clusters += roles.keys(part, roles.cluster[:1])
    y = np.concatenate(outcomes)
    if groups is not None and len(np.asarray(groups)) != len(y):
        raise ValueError(f"groups has {len(np.asarray(groups)):,} rows but X has {len(y):,}.")
    if groups is None and clusters and (isinstance(cv, Integral) or "Group" in type(cv).__name__):
        groups = np.concatenate(clusters)
    if isinstance(cv, Integral) and groups is not None:
        cv = GroupKFold(cv)
    return list(check_cv(cv).split(np.empty((len(y), 0)), y, groups))


def fold_moments(
    source: Source, rows_of: Callable[[Part], Rows], folds: list[Fold]
) -> list[tuple[Moments | None, Moments | None]]:
    """Each fold's training and test moments.

    Rows that are in the same sets form a cell, and each cell is summed once.
    """
    n = 1 + max(rows.max(initial=0) for fold in folds for rows in fold)
    sets = [np.bincount(rows, minlength=n) for fold in folds for rows in fold]
    cells = np.zeros(n, dtype=np.intp)
    for times in sets:
        cells = pd.factorize(cells * (times.max() + 1) + times)[0]
    sums: dict[int, Moments | None] = {}
    for start, part in parts_of(source):
        rows, own = rows_of(part), cells[start : start + len(part.X)]
        for cell in np.unique(own):
            sums[cell] = merge_all([sums.get(cell), _moments(rows, np.flatnonzero(own == cell))])
    examples = np.unique(cells, return_index=True)[1]
    merged = [
        merge_all(sums[cell] for cell, row in enumerate(examples) for _ in range(times[row]))
        for times in sets
    ]
    return list(zip(merged[::2], merged[1::2], strict=True))


def _moments(rows: Rows, members: Index) -> Moments | None:
    """A run of rows needs no copy."""
    if members[-1] - members[0] + 1 == len(members):
        return rows[members[0] : members[-1] + 1].reduce(Moments.of)
    return rows.reduce(Moments.of, members)


def arguments_for(
    source: Source, rows: Index
) -> tuple[Data, Values | None, Values | None, Values | None]:
    """X, y, D and the weights of these rows."""
    if isinstance(source, InMemory):
        own = source.head.take(rows)
        return own.X, own.target, own.D, own.weights
    return Chunks(_SomeRows(source, np.sort(rows))), None, None, None


@dataclass(frozen=True)
class _SomeRows:
    source: Source
    rows: Index

    def __call__(self) -> Iterator[Pair]:
        for start, part in parts_of(self.source):
            first, last = np.searchsorted(self.rows, [start, start + len(part.X)])
            if last > first:
                own = part.take(self.rows[first:last] - start)
                yield own.X, own.y
