"""Names for what users may pass."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


class Shaped(Protocol):
    """An array or a table of an optional library: polars, pyarrow or Dask."""

    @property
    def shape(self) -> tuple[object, ...]: ...


class Stream(Protocol):
    """Pairs ``(X, y)`` that can be read again, as `Chunks` are."""

    def __iter__(self) -> Iterator[tuple[object, object]]: ...


# One value a row or SNP, or a few.
Values: TypeAlias = ArrayLike | pd.Series | pd.DataFrame | Shaped
Data: TypeAlias = Values | Stream
_Keys: TypeAlias = str | int | slice | Iterable[str | int | bool]
# Columns of X, named as for a ColumnTransformer.
Columns: TypeAlias = _Keys | Callable[[pd.DataFrame], _Keys] | None
RandomState: TypeAlias = int | np.random.Generator | None
