"""The arguments of ``fit`` for some rows, checked against one another."""

import re
import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.utils import column_or_1d

from .._messages import listed
from .._numerics.arrays import Index, Raw
from . import handover
from .columns import as_frame, library_of, shared_index
from .types import Data, Values


@dataclass(frozen=True)
class Part:
    """With ``times`` to an event or to censoring, ``y`` marks the events.

    A row is at risk after its ``entry``, if there is one.
    """

    X: pd.DataFrame
    y: pd.Series | None = None
    D: pd.DataFrame | None = None
    weights: pd.Series | None = None
    times: pd.Series | None = None
    entry: pd.Series | None = None

    @classmethod
    def of(
        cls,
        X: Data,
        y: Values | None = None,
        D: Values | None = None,
        sample_weight: Values | None = None,
    ) -> "Part":
        frame = as_frame(X)
        is_survival = getattr(getattr(y, "dtype", None), "names", None)
        outcome, *times = _survival(y) if is_survival else [_vector(y, "y")]
        part = cls(frame, outcome, _matrix(D), _vector(sample_weight, "sample_weight"), *times)
        for name, value in (("y", part.y), ("D", part.D), ("sample_weight", part.weights)):
            if value is not None and len(value) != len(frame):
                raise ValueError(
                    f"{name} has {len(value):,} rows but X has {len(frame):,}: inconsistent "
                    "numbers of samples. Take both from the same rows."
                )
        _check_indexes({"X": X, "y": y, "D": D, "sample_weight": sample_weight})
        return part

    @property
    def target(self) -> Values | None:
        """y as ``fit`` takes it."""
        if self.times is None:
            return self.y
        return survival_array(self.y, self.times, self.entry)

    @property
    def fingerprint(self) -> int:
        """Tells one set of rows from another by the outcome, which a pipeline leaves as it is."""
        first = None if self.y is None else self.y.iloc[:200].tolist()
        return zlib.crc32(ascii((len(self.X), first)).encode())

    def take(self, rows: Index) -> "Part":
        """A copy of these rows, numbered from 0."""
        values = self.X, self.y, self.D, self.weights, self.times, self.entry
        taken: list[pd.DataFrame] = [
            v if v is None else v.iloc[rows].reset_index(drop=True) for v in values
        ]
        return Part(*taken)


def survival_array(events: pd.Series, times: pd.Series, entry: pd.Series | None = None) -> Raw:
    fields = [(events, bool), (times, float)]
    if entry is not None:
        fields.append((entry, float))
    array = np.empty(len(times), [(str(column.name), kind) for column, kind in fields])
    for column, _ in fields:
        array[str(column.name)] = column
    return array


def _survival(y: Values | None) -> list[pd.Series]:
    """The events, the times, and any times of entry."""
    array = np.asarray(y)
    names = array.dtype.names or ()
    kinds = "".join(array.dtype[name].kind for name in names)
    if array.ndim != 1 or not re.fullmatch("[biuf][iuf]{1,2}", kinds):
        raise ValueError(
            "A survival outcome has the fields of scikit-survival, an event and then a time, and "
            f"may have the time of entry as a third. All are numbers. This one is {array.dtype}."
        )
    events, *times = (pd.Series(array[name], name=name) for name in names)
    if not events.isin([0, 1]).all():
        raise ValueError(
            f"The first field of a survival outcome marks the events, as 0 and 1, but {names[0]!r} "
            f"has {listed(events[~events.isin([0, 1])].unique(), 3)}. Recode it, or put it first."
        )
    return [events.astype(bool), *times]


def _vector(values: Values | None, name: str) -> pd.Series | None:
    if values is None or isinstance(values, pd.Series):
        return values
    if isinstance(values, str):
        raise ValueError(f"{name} takes the values, not a column's name: pass data[{values!r}].")
    if isinstance(values, pd.Categorical):
        return pd.Series(values)
    array = np.asarray(values)
    if array.ndim != 1 and (name != "y" or array.shape[1:] != (1,)):
        message = f"{name} should be a 1d array, one value a row; got shape {array.shape}."
        if name == "y" and array.shape[1:] in [(2,), (3,)]:
            message += " For survival, pass table[['event', 'time']].to_records(index=False)."
        raise ValueError(message)
    return pd.Series(column_or_1d(array, warn=True), copy=False)


def _matrix(D: Values | None) -> pd.DataFrame | None:
    if D is None:
        return None
    if isinstance(D, str):
        raise ValueError(f"D takes the values. To name a column of X, use exposures=[{D!r}].")
    if library_of(D) in ("pandas", "polars"):
        return as_frame(D.to_frame() if hasattr(D, "to_frame") else D)
    array = np.asarray(D)
    return as_frame(array[:, None] if array.ndim == 1 else array)


def _check_indexes(arguments: dict[str, "Data | None"]) -> None:
    X = arguments["X"]
    # A selector numbers the rows of an array from 0, which says nothing about their order.
    handed_over = isinstance(X, pd.DataFrame) and handover.carries_roles(X.columns)
    if isinstance(X, pd.DataFrame) and handed_over and X.index.equals(pd.RangeIndex(len(X))):
        arguments = arguments | {"X": None}
    shared_index(arguments, "rows")
