"""Array types, and the small linear algebra that the inner loops share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]
# Values in the type that the user stored them in, such as int8 genotypes.
Raw = NDArray[Any]
# A number for each row's group.
Keys = NDArray[np.int64]
Labels = NDArray[np.object_]

# A column counts as dependent when others leave less than this share of its norm unexplained.
# Cross-products resolve shares down to about 1e-8.
RANK_TOLERANCE = 1e-6


def whiten(covariance: Array, columns: Array) -> Array:
    """Return ``L⁻¹ columns`` for ``covariance = L L'``."""
    # LAPACK directly: SciPy's wrappers cost more than the work for one small candidate set.
    lower, failed = lapack.dpotrf(covariance, lower=True, clean=False)
    if failed or (lower.diagonal() ** 2 < RANK_TOLERANCE**2 * covariance.diagonal()).any():
        raise np.linalg.LinAlgError("The covariance matrix is singular.")
    return lapack.dtrtrs(lower, columns, lower=True)[0]


def regress_last(columns: Array) -> tuple[Array, Array, float]:
    """Regress the last column on the others: coefficients, ``(X'X)⁻¹`` and residual sum of squares.

    Regressors without full rank give NaN.
    """
    size = columns.shape[1] - 1
    upper = lapack.dgeqrf(columns)[0]
    if len(upper) >= size:
        inverse, failed = lapack.dtrtrs(upper[:size, :size], np.eye(size))
        if not failed:
            squares = float(upper[size, size] ** 2) if len(upper) > size else 0.0
            return inverse @ upper[:size, size], inverse @ inverse.T, squares
    return np.full(size, np.nan), np.full((size, size), np.nan), np.nan


def triangular_factor(columns: Array) -> Array:
    """The upper triangular ``R`` with ``R'R = columns' columns``."""
    return np.asarray(np.linalg.qr(columns, mode="r"))


def mask_of(positions: Index | list[int], size: int) -> Mask:
    mask = np.zeros(size, dtype=bool)
    mask[positions] = True
    return mask


def crossed_keys(first: Keys, second: Keys) -> Keys:
    """A key for each pair of keys. A large odd multiplier keeps the pairs apart."""
    return first * np.int64(0x61C8864680B583EB) + second
