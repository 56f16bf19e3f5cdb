"""Dask arrays and DataFrames: rows stay on the workers, and only summaries travel."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd

from .._numerics.rows import Summary, merge_all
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
        return dask.compute(*map(dask.delayed(len), _blocks(self.X)))

    @cached_property
    def _parts(self) -> list[tuple[Any, ...]]:
        blocks = _blocks(self.X)
        aligned = [self._aligned(name, value, len(blocks)) for name, value in self.others.items()]
        return list(zip(blocks, *aligned, strict=True))

    def _aligned(self, name: str, value: Any, count: int) -> list[Any]:
        """The blocks of another argument, cut where X is cut."""
        if value is None:
            return [None] * count
        if isinstance(value, dd.Series | dd.DataFrame):
            if value.npartitions == count and not _is_array(self.X):
                return _blocks(value)
            value = value.to_dask_array(lengths=True)
        array = value if _is_array(value) else da.from_array(np.asarray(value))
        if np.isnan(array.shape[0]):
            array = array.copy().compute_chunk_sizes()
        if array.shape[0] != sum(self._lengths):
            raise ValueError(
                f"{name} has {array.shape[0]:,} rows but X has {sum(self._lengths):,}. "
                "Take both from the same rows."
            )
        return _blocks(array.rechunk((self._lengths, *array.shape[1:])))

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
        labels = [self.X.columns[j] for j in positions]
        return self.X[labels].rename(columns=dict(zip(labels, names, strict=True)))


class _Task:
    """Hides the summary function's arguments, which Dask would otherwise walk through."""

    def __init__(self, summarise: Callable[[Part], Any]) -> None:
        self.summarise = summarise

    def __call__(self, *arguments: Any) -> Any:
        return self.summarise(Part.of(*arguments)) if len(arguments[0]) else None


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
    shape = value.shape if _is_array(value) else (0,) if value.ndim == 1 else np.shape(value)
    name = getattr(value, "name", None) if isinstance(value, pd.Series | dd.Series) else None
    return pd.DataFrame(np.empty((0, *shape[1:])), columns=None if name is None else [name])
