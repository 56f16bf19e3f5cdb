"""Users' columns: finding them by name, and viewing them as arrays without a copy."""

import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from sklearn.utils import check_array

from .._messages import counted, listed, near_miss
from .._notices import notice, tell
from .._numerics.arrays import Keys, Raw
from .._numerics.passes.design import gap_error
from .types import Columns

_NUMERIC_OBJECTS = {"boolean", "integer", "floating", "mixed-integer-float", "decimal", "empty"}


# As in HLA-A*02:01 and CYP2D6*4, where the star only parts the gene from its allele.
_STAR_OF_AN_ALLELE = re.compile(r"((?:HLA[-_]?[A-Z]|\b[A-Z][A-Z])[A-Z\d]*|\b[A-C])\*(?=\d)")


def is_pattern(name: str) -> bool:
    return bool(set(_STAR_OF_AN_ALLELE.sub("", name)) & set("*?["))


def as_pattern(name: str) -> str:
    """For `fnmatch`."""
    return _STAR_OF_AN_ALLELE.sub(r"\1[*]", name)


def library_of(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def as_frame(X: Any) -> pd.DataFrame:
    """A pandas view of X. Unnamed columns keep their positions as labels."""
    if library_of(X) == "polars" and hasattr(X, "collect"):
        X = X.collect()
    if library_of(X) == "polars" and hasattr(X, "get_columns"):
        X = pd.DataFrame({c.name: _from_polars(c) for c in X.get_columns()}, copy=False)
    elif library_of(X) == "pyarrow":
        X = X.to_pandas()
    if not isinstance(X, pd.DataFrame):
        return pd.DataFrame(check_array(X, dtype=None, ensure_all_finite=False), copy=False)
    if X.columns.has_duplicates:
        twice = X.columns[X.columns.duplicated()].unique()
        raise ValueError(f"X has more than one column named {listed(twice)}. Rename or drop them.")
    return X


def _from_polars(column: Any) -> Any:
    if str(column.dtype).startswith(("Categorical", "Enum")):
        return pd.Categorical(column.to_list())
    return column.to_numpy()


def with_text_categories(frame: pd.DataFrame) -> pd.DataFrame:
    """polars knows only categories of text, and would turn others into plain numbers."""
    columns = frame.select_dtypes("category").items()
    return frame.assign(**{name: column.cat.rename_categories(str) for name, column in columns})


def has_names(frame: pd.DataFrame) -> bool:
    return all(isinstance(label, str) for label in frame.columns)


def names_of(frame: pd.DataFrame, prefix: str = "x") -> tuple[str, ...]:
    if has_names(frame):
        return tuple(frame.columns)
    return tuple(f"{prefix}{j}" for j in range(frame.shape[1]))


def shared_index(arguments: Mapping[str, object], unit: str) -> pd.Index | None:
    """The one index of those arguments that are pandas objects, if any is."""
    indexes = {k: v.index for k, v in arguments.items() if isinstance(v, pd.Series | pd.DataFrame)}
    first = next(iter(indexes), "")
    for name, index in indexes.items():
        if not index.equals(indexes[first]):
            raise ValueError(
                f"{name} has another pandas index than {first}, so their {unit} may not match. "
                f"Align it with {name}.loc[{first}.index], or pass {name}.to_numpy() if the "
                f"{unit} already match by position."
            )
    return indexes.get(first)


def is_plain_numeric(column: pd.Series) -> bool:
    """Whether the column has one of NumPy's own Boolean, integer or float types."""
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"


def numbers(column: pd.Series, name: str) -> Raw:
    """The column in its own numeric type if NumPy has one, else as floats with NaN for gaps."""
    if is_plain_numeric(column):
        return column.to_numpy()
    if column.dtype.kind in "mMc":
        raise ValueError(
            f"Column {name!r} holds {column.dtype} values. Convert it to real numbers."
        )
    try:
        return column.astype(object).where(column.notna(), np.nan).to_numpy(dtype=float)
    except ValueError:
        raise _stray_text(
            column, name, "Only controls, clusters and absorbed columns may be text."
        ) from None


def is_categorical(column: pd.Series, name: str) -> bool:
    """Whether a control is to be one-hot encoded. Numbers with a stray word are an error."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind not in "OSU" or pd.api.types.infer_dtype(column) in _NUMERIC_OBJECTS:
        return False
    values = pd.Series(column.dropna().unique())
    if 0.5 < pd.to_numeric(values, errors="coerce").notna().mean() < 1:
        raise _stray_text(column, name, "If these are categories, use astype('category').")
    return True


def _stray_text(column: pd.Series, name: str, advice: str) -> ValueError:
    stray = pd.to_numeric(column.astype(object), errors="coerce").isna() & column.notna()
    row = int(stray.to_numpy().argmax())
    return ValueError(
        f"Column {name!r} must be numeric, but holds {column.iloc[row]!r} in row "
        f"{column.index[row]}. Correct or encode it. {advice}"
    )


def labels(column: pd.Series, name: str) -> tuple[NDArray[np.intp], Raw]:
    """Each row's code, and the distinct values as text."""
    codes, values = pd.factorize(column)
    if (codes < 0).any():
        raise gap_error([name])
    return codes, np.array([str(value) for value in values], dtype=object)


def label_keys(column: pd.Series, name: str) -> Keys:
    """A number for each label that is the same in every chunk, whatever type a chunk gives it."""
    if is_plain_numeric(column) and column.dtype.kind != "f":
        return column.to_numpy().astype(np.int64, copy=False)
    codes, values = pd.factorize(column)
    if (codes < 0).any():
        raise gap_error([name])
    values = np.asarray(values)
    if values.dtype.kind in "biuf":
        if not np.isfinite(values).all():
            raise gap_error([name])
        if (values == np.rint(values)).all() and np.abs(values).max(initial=0) < 1e18:
            return values.astype(np.int64)[codes]
    texts = pd.Series([_label_text(value) for value in values], dtype=object)
    keys = pd.util.hash_array(texts.to_numpy(), categorize=False).view(np.int64)
    whole = texts.str.fullmatch(r"0|-?[1-9][0-9]{0,17}").to_numpy(dtype=bool)
    keys[whole] = texts[whole].astype(np.int64)
    return keys[codes]


def _label_text(value: object) -> str:
    if isinstance(value, float | np.floating | bool | np.bool_) and float(value).is_integer():
        return str(int(value))
    return str(value)


def refuse_categories(column: pd.Series, name: str, role: str) -> None:
    """The codes of more than two categories are not a quantity."""
    if isinstance(column.dtype, pd.CategoricalDtype) and len(column.cat.categories) > 2:
        raise ValueError(
            f"The {role} {name!r} is categorical, with {len(column.cat.categories):,} levels. Give "
            "it a 0/1 column for each level but one (pandas.get_dummies with drop_first=True), or "
            "convert it to numbers if it is a count, as genotypes are."
        )


def side_by_side(columns: Sequence[Raw]) -> tuple[Raw, ...]:
    """Two-dimensional views of the columns, one for each run that is evenly spaced in memory."""
    runs: list[tuple[Raw, int, int]] = []
    for column in columns:
        if runs:
            first, step, width = runs[-1]
            gap = column.__array_interface__["data"][0] - first.__array_interface__["data"][0]
            alike = (column.dtype, column.strides) == (first.dtype, first.strides)
            related = column.base is not None and column.base is first.base
            if alike and related and (width == 1 or gap == step * width):
                runs[-1] = first, gap // width, width + 1
                continue
        runs.append((column, 0, 1))
    return tuple(
        as_strided(first, (len(first), width), (first.strides[0], step), writeable=False)
        for first, step, width in runs
    )


def positions(spec: Columns, X: pd.DataFrame, role: str) -> list[int]:
    """Select columns as `ColumnTransformer` does, or by patterns such as ``rs*``."""
    if callable(spec):
        spec = spec(X)
    if spec is None:
        return []
    count, known = X.shape[1], {label: j for j, label in enumerate(X.columns)}

    def position(key: object) -> int:
        if isinstance(key, Integral) and not isinstance(key, bool):
            if known.get(key, int(key)) != int(key) and 0 <= int(key) < count:
                message = (
                    f"{role}={key} is read as a position, but the column with the label {key} is "
                    f"at position {known[key]}. Give the columns names as text to remove the doubt."
                )
                tell(notice("ambiguous_columns", message, role=role, key=key))
            if -count <= int(key) < count:
                return int(key) % count
            raise ValueError(f"{role} names position {key}, but X has {counted(count, 'column')}.")
        if not isinstance(key, str):
            raise ValueError(
                f"{role} takes labels or positions of columns of X, not values such as {key}. "
                "Put the values in a column of X, and name that."
            )
        if key in known:
            return known[key]
        if not any(isinstance(label, str) for label in known):
            raise ValueError(f"{role} names {key!r}, but X has no column names. Use positions.")
        raise ValueError(f"{role} names {str(key)!r}, which is not in X. {near_miss(key, known)}")

    if isinstance(spec, slice):
        for end in (spec.start, spec.stop):
            if isinstance(end, Integral) and int(end) < count:
                position(end if int(end) > 0 else 0)  # For its warning.
        start = position(spec.start) if isinstance(spec.start, str) else spec.start
        stop = position(spec.stop) + 1 if isinstance(spec.stop, str) else spec.stop
        return list(range(count)[start : stop : spec.step])
    if isinstance(spec, set | frozenset):
        return sorted(map(position, spec))
    keys = list(spec) if np.iterable(spec) and not isinstance(spec, str) else [spec]
    if keys and all(isinstance(key, bool | np.bool_) for key in keys):
        if len(keys) != count:
            raise ValueError(f"{role} is a mask of length {len(keys)}, but X has {count} columns.")
        return np.flatnonzero(keys).tolist()

    def expanded(key: object) -> list[object]:
        if not isinstance(key, str) or key in known or not is_pattern(key):
            return [key]
        names = (name for name in known if isinstance(name, str))
        return [name for name in names if fnmatchcase(name, as_pattern(key))] or [key]

    return [position(name) for key in keys for name in expanded(key)]
