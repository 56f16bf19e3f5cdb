"""The arguments of ``fit`` for some rows, checked against one another."""

import re
import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.utils import column_or_1d

from .._messages import listed
from .._notices import notice, tell
from .._numerics.arrays import Index, Raw
from . import handover
from .columns import as_frame, library_of, numbers, shared_index
from .types import Data, Values

_MOST_CAUSES = 10
_STATED = {"roles": "stated"}
_EVENT = re.compile(r"event|status|dead|death|died|fail|case|incident", re.IGNORECASE)
_TIME = re.compile(r"time|dur|follow|days|months|years|stop|exit|end|^t$", re.IGNORECASE)
# The last is NumPy's name for an unnamed third field.
_ENTRY = re.compile(
    r"ent[er]|start|begin|enrol|recruit|baseline|left|from|^t0$|^f2$", re.IGNORECASE
)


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
        records = _as_records(y)
        is_survival = getattr(getattr(records, "dtype", None), "names", None)
        outcome, *times = _survival(records) if is_survival else [_vector(y, "y")]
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
    # The caller has named each column's role, so none needs guessing.
    dtype = np.dtype([(str(column.name), kind) for column, kind in fields], metadata=_STATED)
    array = np.empty(len(times), dtype)
    for column, _ in fields:
        array[str(column.name)] = column
    return array


def _as_records(y: Values | None) -> Values | None:
    """A table of an event and a time, in either order, as survival records. Others stay."""
    if library_of(y) not in ("pandas", "polars") or getattr(y, "shape", ())[1:] not in [(2,), (3,)]:
        return y
    table = as_frame(y).rename(columns=str)
    names = list(table.columns)
    events = [name for name in names if table[name].dtype.kind == "b"]
    if not events and any(map(_TIME.search, names)):
        events = [name for name in names if _EVENT.search(name) and not _TIME.search(name)]
    if len(events) != 1:
        return y
    times = sorted(set(names) - set(events), key=lambda k: (bool(_ENTRY.search(k)), names.index(k)))
    columns = [numbers(table[name], name) for name in events + times]
    return pd.DataFrame(dict(zip(events + times, columns, strict=True))).to_records(index=False)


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
        cure = "Put the events first, and drop the rows whose status is unknown."
        if events.nunique() <= _MOST_CAUSES and events.notna().all():
            cure = (
                f"If these are competing risks, pass {names[0]} == 1, or whichever value marks "
                "your event. That counts the other causes as censored, and gives the "
                "cause-specific hazard ratio."
            )
        raise ValueError(
            f"The first field of a survival outcome marks the events, as 0 and 1, but {names[0]!r} "
            f"has {listed(events[~events.isin([0, 1])].unique(), 3)}. {cure}"
        )
    if len(times) == 2 and array.dtype.metadata != _STATED:
        _check_entry(times[1], events.astype(bool))
    return [events.astype(bool), *times]


def _check_entry(entry: pd.Series, events: pd.Series) -> None:
    problem = f"The third field of a survival outcome is the time of entry, but {entry.name!r}"
    is_code = 1 < entry.nunique() <= _MOST_CAUSES and not events.all()
    if is_code and set(entry[events]).isdisjoint(entry[~events]):
        raise ValueError(
            f"{problem} tells the events from the censored rows, as a cause does. Leave it out. "
            "For competing risks, mark only the events of your cause."
        )
    if not _ENTRY.search(str(entry.name)):
        message = f"{problem} is not named like one. If it is, call it 'entry'. If not, drop it."
        tell(notice("guessed_entry", message, column=entry.name))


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
            message += " For survival, pass a DataFrame of a Boolean event and a time."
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
