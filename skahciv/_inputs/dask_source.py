"""Dask arrays and DataFrames: rows stay on the workers, and only summaries travel."""

import re
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd

from .._numerics.passes.rows import Summary, merge_all
from .parts import Part

_FAN_IN = 8


class DaskSource:
    def __init__(self, X: Any, y: Any, D: Any, sample_weight: Any) -> None:
        if X.ndim != 2:
            raise ValueError(f"X must have two dimensions; it has {X.ndim}.")
        self.X = X.rechunk({1: -1}) if isinstance(X, da.Array) else X
        self.others = {"y": y, "D": D, "sample_weight": sample_weight}

    @cached_property
    def head(self) -> Part:
        others = self.others.values()
        y, D, weights = (None if value is None else _no_rows(value) for value in others)
        y, weights = (None if value is None else value.iloc[:, 0] for value in (y, weights))
        return Part(_no_rows(self.X), y, D, weights)

    @cached_property
    def _lengths(self) -> tuple[int, ...]:
        if isinstance(self.X, da.Array):
            known = not np.isnan(self.X.shape[0])
            return tuple((self.X if known else self.X.copy().compute_chunk_sizes()).chunks[0])
        return _lengths(self.X)

    @cached_property
    def _parts(self) -> list[tuple[Any, ...]]:
        blocks = _blocks(self.X)
        aligned = [self._aligned(name, value, len(blocks)) for name, value in self.others.items()]
        return list(zip(blocks, *aligned, strict=True))

    def _aligned(self, name: str, value: Any, count: int) -> list[Any]:
        """The blocks of another argument, cut where X is cut. They keep their index, if any."""
        if value is None:
            return [None] * count
        lazy_frame = isinstance(value, dd.Series | dd.DataFrame)
        if lazy_frame and not _is_array(self.X):
            if value.npartitions == count:
                return _blocks(value)
        elif _shuffles(self.X) or _shuffles(value):
            raise ValueError(
                f"{name} cannot be paired with X by position: a merge or a shuffle gives its rows "
                f"in another order each time. Pass X and {name} as columns of one Dask DataFrame, "
                "or persist() that frame first."
            )
        if _is_array(value):
            array = value.copy().compute_chunk_sizes() if np.isnan(value.shape[0]) else value
            self._check_length(name, array.shape[0])
            return _blocks(array.rechunk((self._lengths, *array.shape[1:])))
        ends = np.cumsum([0, *self._lengths])
        if not lazy_frame:
            self._check_length(name, len(value))
            rows = value.iloc if isinstance(value, pd.Series | pd.DataFrame) else np.asarray(value)
            return [rows[start:end] for start, end in pairwise(ends)]
        own, blocks = np.cumsum([0, *_lengths(value)]), _blocks(value)
        self._check_length(name, own[-1])
        pieces = []
        for start, end in pairwise(ends):
            first = min(np.searchsorted(own, start, side="right") - 1, len(blocks) - 1)
            last = max(np.searchsorted(own, end), first + 1)
            pieces.append(
                dask.delayed(_cut)(blocks[first:last], start - own[first], end - own[first])
            )
        return pieces

    def _check_length(self, name: str, length: int) -> None:
        if length != sum(self._lengths):
            raise ValueError(
                f"{name} has {length:,} rows but X has {sum(self._lengths):,}. "
                "Take both from the same rows."
            )

    def reduce(self, summarise: Callable[[Part], Summary | None]) -> Summary | None:
        task = dask.delayed(_Task(summarise), name="summarise", pure=False)
        level = [task(*arguments) for arguments in self._parts]
        while len(level) > 1:
            starts = range(0, len(level), _FAN_IN)
            level = [dask.delayed(merge_all)(level[i : i + _FAN_IN]) for i in starts]
        return level[0].compute()

    def select(self, positions: list[int], names: Sequence[str]) -> Any:
        if _is_array(self.X):
            columns = self.X[:, positions].rechunk({1: -1})
            return dd.from_dask_array(columns, columns=list(names))
        return self.X.map_partitions(_select, positions, list(names))


class _Task:
    """Hides the summary function's arguments, which Dask would otherwise walk through."""

    def __init__(self, summarise: Callable[[Part], Any]) -> None:
        self.summarise = summarise

    def __call__(self, *arguments: Any) -> Any:
        X, *others = arguments
        # Partitions that are read or merged each count from 0, which says nothing of their order.
        if _counts_up(X):
            others = [
                other.set_axis(X.index) if _counts_up(other) and len(other) == len(X) else other
                for other in others
            ]
        return self.summarise(Part.of(X, *others)) if len(X) else None


def _counts_up(value: Any) -> bool:
    """Whether the index only numbers the rows, from any start, and perhaps again from 0."""
    if not isinstance(value, pd.Series | pd.DataFrame) or value.index.dtype.kind != "i":
        return False
    index = value.index.to_numpy()
    return bool(((np.diff(index) == 1) | (index[1:] == 0)).all())


def _select(frame: pd.DataFrame, positions: list[int], names: list[str]) -> pd.DataFrame:
    return frame.iloc[:, positions].set_axis(names, axis=1)


def _cut(blocks: list[pd.DataFrame], start: int, end: int) -> pd.DataFrame:
    return pd.concat(blocks).iloc[start:end]


def _lengths(frame: dd.DataFrame | dd.Series) -> tuple[int, ...]:
    return dask.compute(*map(dask.delayed(len), _blocks(frame)))


def _shuffles(value: Any) -> bool:
    if not dask.is_dask_collection(value):
        return False
    names = {key[0] if isinstance(key, tuple) else key for key in _blocks(value)[0].dask}
    return any(re.search("shuffle|hash.?join", str(name), re.IGNORECASE) for name in names)


def _blocks(value: Any) -> list[Any]:
    if _is_array(value):
        return list(value.to_delayed().ravel())
    # Optimising would fuse small partitions, differently for X and for y.
    return list(value.to_delayed(optimize_graph=False))


def _is_array(value: Any) -> bool:
    return isinstance(value, da.Array)


def _no_rows(value: Any) -> pd.DataFrame:
    if isinstance(value, pd.DataFrame | dd.DataFrame):
        return pd.DataFrame({label: pd.Series(dtype=kind) for label, kind in value.dtypes.items()})
    row_shape = () if value.ndim == 1 else value.shape[1:]
    name = getattr(value, "name", None) if isinstance(value, pd.Series | dd.Series) else None
    return pd.DataFrame(np.empty((0, *row_shape)), columns=None if name is None else [name])
