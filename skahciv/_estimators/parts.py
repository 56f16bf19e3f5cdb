"""The arguments of ``fit`` for some rows, checked against one another."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import column_or_1d

from . import handover
from .columns import as_frame, library_of


@dataclass(frozen=True)
class Part:
    X: pd.DataFrame
    y: pd.Series | None = None
    D: pd.DataFrame | None = None
    weights: pd.Series | None = None

    @classmethod
    def of(cls, X: Any, y: Any = None, D: Any = None, sample_weight: Any = None) -> "Part":
        frame = as_frame(X)
        part = cls(frame, _vector(y, "y"), _matrix(D), _vector(sample_weight, "sample_weight"))
        for name, value in (("y", part.y), ("D", part.D), ("sample_weight", part.weights)):
            if value is not None and len(value) != len(frame):
                raise ValueError(
                    f"{name} has {len(value):,} rows but X has {len(frame):,}: inconsistent "
                    "numbers of samples. Take both from the same rows."
                )
        _check_indexes({"X": X, "y": y, "D": D, "sample_weight": sample_weight})
        return part

    def take(self, rows: Any) -> "Part":
        """A copy of these rows, numbered from 0."""
        values: list[Any] = [self.X, self.y, self.D, self.weights]
        taken: list[Any] = [v if v is None else v.iloc[rows].reset_index(drop=True) for v in values]
        return Part(*taken)


def _vector(values: Any, name: str) -> pd.Series | None:
    if values is None or isinstance(values, pd.Series):
        return values
    if isinstance(values, str):
        raise ValueError(f"{name} takes the values, not a column's name: pass data[{values!r}].")
    array = np.asarray(values)
    if array.ndim != 1 and (name != "y" or array.shape[1:] != (1,)):
        raise ValueError(f"{name} should be a 1d array, one value a row; got shape {array.shape}.")
    return pd.Series(column_or_1d(array, warn=True), copy=False)


def _matrix(D: Any) -> pd.DataFrame | None:
    if D is None:
        return None
    if isinstance(D, str):
        raise ValueError(f"D takes the values. To name a column of X, use exposures=[{D!r}].")
    if library_of(D) in ("pandas", "polars"):
        return as_frame(D.to_frame() if hasattr(D, "to_frame") else D)
    array = np.asarray(D)
    return as_frame(array[:, None] if array.ndim == 1 else array)


def _check_indexes(arguments: dict[str, Any]) -> None:
    indexes = {k: v.index for k, v in arguments.items() if isinstance(v, pd.Series | pd.DataFrame)}
    # A selector numbers the rows of an array from 0, which says nothing about their order.
    if "X" in indexes and handover.carries_roles(arguments["X"].columns):
        numbered = indexes["X"].equals(pd.RangeIndex(len(indexes["X"])))
        indexes = {name: index for name, index in indexes.items() if name != "X" or not numbered}
    names = list(indexes)
    for name in names[1:]:
        if not indexes[name].equals(indexes[names[0]]):
            raise ValueError(
                f"{name} has another pandas index than {names[0]}, so their rows may not match. "
                f"Align it with {name}.loc[{names[0]}.index], or pass {name}.to_numpy() if the "
                "rows already match by position."
            )
