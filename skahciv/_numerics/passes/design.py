"""The triangular factor of ``[controls, Z, D, y]``, from which every regression follows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack, solve_triangular

from ..._messages import counted, listed
from ..arrays import RANK_TOLERANCE, Array, Mask, triangular_factor
from .moments import CONSTANT, Moments


@dataclass(frozen=True)
class Names:
    controls: tuple[str, ...]
    instruments: tuple[str, ...]
    exposures: tuple[str, ...]

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.controls, *self.instruments, *self.exposures, "y")

    def columns_with(self, instruments: Mask) -> Mask:
        """Marks all columns but the other instruments."""
        columns = np.ones(len(self.columns), dtype=bool)
        columns[len(self.controls) :][: len(instruments)] = instruments
        return columns


@dataclass(frozen=True)
class Design:
    """The model's columns: intercept, independent controls, instruments, exposures, outcome.

    ``factor' factor`` is their matrix of cross-products, with weights that average one.
    Column ``j`` is ``[1, x - centre] @ loadings[:, j]`` for a row ``x`` of the data.
    ``n_absorbed`` degrees of freedom went to fixed effects, besides the intercept's.
    ``n_effective`` is Kish's count of rows, which unequal weights reduce.
    """

    n: int
    factor: Array
    loadings: Array
    centre: Array
    mean_weight: float
    intercept: bool
    kept_controls: Mask
    names: Names
    n_absorbed: int = 0
    n_effective: float | None = None

    @property
    def n_controls(self) -> int:
        return int(self.intercept + self.kept_controls.sum())

    @property
    def n_exogenous(self) -> int:
        return self.n_controls + len(self.names.instruments)

    @property
    def instruments(self) -> slice:
        return slice(self.n_controls, self.n_exogenous)

    @cached_property
    def inverse(self) -> Array:
        """The inverse of the factor's exogenous part."""
        size = self.n_exogenous
        return solve_triangular(self.factor[:size, :size], np.eye(size), check_finite=False)

    def influence(self, on_basis: Array) -> Array:
        """Turn linear maps of ``Q'v``, for the orthonormal basis Q, into loadings on the data."""
        return self.loadings[:, : self.n_exogenous] @ (self.inverse @ on_basis.T)

    @cached_property
    def reduced_form_residuals(self) -> Array:
        """Loadings of the residuals of ``[D, y]`` on all controls and instruments."""
        size = self.n_exogenous
        return self.loadings[:, size:] - self.influence(self.factor[:size, size:].T)


def factorise(moments: Moments, names: Names, intercept: bool, n_absorbed: int = 0) -> Design:
    """Factorise the moments, dropping redundant controls and naming every other fault."""
    loadings, rows, floors = pseudo_rows(moments, intercept)
    labels = np.array(("the intercept", *names.columns) if intercept else names.columns, object)
    first = intercept + len(names.controls)
    last = first + len(names.instruments)
    factor = triangular_factor(rows)
    kept = np.ones(len(labels), dtype=bool)
    if (np.abs(factor.diagonal()[:last]) <= floors[:last]).any():
        kept[:last] = independent_columns(rows[:, :last], floors)[0]
        factor = triangular_factor(rows[:, kept])

    n_controls = kept[:first].sum() + n_absorbed
    check_rows(moments.n, n_controls + len(names.instruments) + len(names.exposures))
    if not kept[first:last].all():
        faulty = np.flatnonzero(~kept[first:last]) + first
        fault = _explain("Instrument", faulty, kept, rows, floors, labels, first)
        raise ValueError(f"{fault} prune=True, or --prune, does that in every fit.")
    _check_exposures(rows, floors, labels, kept, first, last)
    if not rows[1:, -1].any():
        raise ValueError("The outcome y is constant, so there is no effect to estimate.")
    return Design(
        moments.n,
        factor,
        loadings[:, kept],
        moments.mean,
        moments.weight / moments.n,
        intercept,
        kept[int(intercept) : first],
        names,
        n_absorbed,
        moments.weight**2 / moments.squared_weight,
    )


def check_rows(n: int, n_columns: int, cure: str = "use fewer columns") -> None:
    if n <= n_columns:
        raise ValueError(
            f"Too few rows: {counted(n, 'sample')} for {n_columns:,} exposures, instruments "
            f"and controls. Bring at least {n_columns + 1:,} rows, or {cure}."
        )


def independent_instruments(moments: Moments, names: Names, intercept: bool, first: Mask) -> Mask:
    """Those that the controls and earlier instruments do not explain. Some may go ``first``."""
    _, rows, floors = pseudo_rows(moments, intercept)
    start, order = intercept + len(names.controls), np.argsort(~first, kind="stable")
    columns = np.append(np.arange(start), start + order)
    if (np.abs(triangular_factor(rows[:, columns]).diagonal()) > floors[columns]).all():
        return np.ones(len(order), dtype=bool)
    return independent_columns(rows[:, columns], floors[columns])[0][start:][np.argsort(order)]


def check_moments(moments: Moments | None, names: Names) -> Moments:
    if moments is None:
        raise ValueError("There are no rows, or all weights are zero: 0 samples to fit.")
    broken = ~np.isfinite(moments.cross.diagonal())
    if broken.any():
        raise gap_error([names.columns[j] for j in np.flatnonzero(broken)], names.exposures)
    return moments


def gap_error(columns: list[str], exposures: tuple[str, ...] = ()) -> ValueError:
    cure = "Drop those rows."
    if set(columns) & set(exposures):
        cure = (
            "Drop those rows. Or, if the exposure was measured in only some, set "
            "exposure_gaps='keep' on every step."
        )
    return ValueError(
        f"There are missing (NaN) or infinite values in {listed(columns)}. {cure} Only controls "
        "and genotypes may be imputed: filling in an exposure or the outcome biases the effect."
    )


def pseudo_rows(moments: Moments, intercept: bool) -> tuple[Array, Array, Array]:
    """A few rows with the cross-products of all: loadings, rows, and each column's noise floor.

    The means sit in a row of their own, so that large ones do not swamp the spread.
    """
    size = len(moments.mean)
    spread = np.sqrt(np.maximum(moments.cross.diagonal(), 0) / moments.weight)
    spread[spread <= CONSTANT * np.abs(moments.mean)] = 0
    scale = np.divide(1, spread, out=np.zeros(size), where=spread > 0)
    correlation = moments.cross / moments.weight * scale * scale[:, None]
    upper, pivots, rank, _ = lapack.dpstrf(correlation, tol=1e-14)
    root = np.zeros((size + 1, size + 1))
    root[0, 0] = 1
    root[1 : rank + 1, pivots] = np.triu(upper)[:rank]
    root[1:, 1:] *= spread
    loadings = np.eye(size + 1)
    floors = np.append(0, RANK_TOLERANCE * spread)
    if not intercept:
        loadings[0, 1:] = moments.mean
        loadings, floors = loadings[:, 1:], floors[1:] + CONSTANT * np.abs(moments.mean)
    return loadings, root @ loadings * np.sqrt(moments.n), floors * np.sqrt(moments.n)


def independent_columns(rows: Array, floors: Array) -> tuple[Mask, Array]:
    """Mark the columns that earlier ones do not explain, and give an orthonormal basis of them."""
    basis = np.empty(rows.shape, order="F")
    kept = np.zeros(rows.shape[1], dtype=bool)
    rank = 0
    for j, column in enumerate(rows.T):
        for _ in range(2):  # Gram-Schmidt needs a second sweep to stay orthogonal.
            column = column - basis[:, :rank] @ (column @ basis[:, :rank])
        norm = np.linalg.norm(column)
        if norm > floors[j]:
            basis[:, rank], kept[j] = column / norm, True
            rank += 1
    return kept, basis[:, :rank]


def _check_exposures(
    rows: Array, floors: Array, labels: np.ndarray, kept: Mask, first: int, last: int
) -> None:
    columns = np.append(np.flatnonzero(kept[:first]), np.arange(last, len(labels) - 1))
    dependent = np.abs(triangular_factor(rows[:, columns]).diagonal()) <= floors[columns]
    if dependent.any():
        usable = np.isin(np.arange(len(labels)), columns)
        faulty = columns[dependent][:1]
        raise ValueError(_explain("Exposure", faulty, usable, rows, floors, labels, first))


def outcome_copy(moments: Moments, names: Names) -> str | None:
    """The control or instrument that is the outcome itself, up to its units, if there is one."""
    size, squares = len(names.controls) + len(names.instruments), moments.cross.diagonal()
    copies = moments.cross[:size, -1] ** 2 > (1 - RANK_TOLERANCE**2) * squares[:size] * squares[-1]
    copies &= squares[:size] > moments.weight * (CONSTANT * moments.mean[:size]) ** 2
    return names.columns[copies.argmax()] if copies.any() else None


def _explain(
    role: str,
    faulty: np.ndarray,
    usable: Mask,
    rows: Array,
    floors: Array,
    labels: np.ndarray,
    n_controls: int,
) -> str:
    """Say which earlier columns explain each faulty one."""
    faults = []
    for j in faulty[:5]:
        spread = np.linalg.norm(rows[1:], axis=0)
        if spread[j] == 0:
            faults.append(f"{role} {labels[j]!r} is constant")
            continue
        earlier = np.flatnonzero(usable[:j])
        norms = np.linalg.norm(rows[:, earlier], axis=0)
        shares = np.linalg.lstsq(rows[:, earlier] / norms, rows[:, j], rcond=None)[0] / norms
        partners = earlier[np.abs(shares) * spread[earlier] > 10 * floors[j]]
        if (partners < n_controls).all():
            relation = "is collinear with the controls"
        else:
            relation = "duplicates" if len(partners) == 1 else "is collinear with"
        faults.append(f"{role} {labels[j]!r} {relation} {listed(labels[partners])}")
    if len(faulty) > 5:
        faults.append(f"{listed(labels[faulty[5:]])} are redundant too")
    return f"{'. '.join(faults)}. Remove {'it' if len(faulty) == 1 else 'them'} from the model."
