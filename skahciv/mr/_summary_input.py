"""Summary statistics as users pass them, checked and turned into a reduced form."""

from itertools import chain

import numpy as np
import pandas as pd

from .._inputs.columns import as_frame, has_names, library_of, names_of, numbers, shared_index
from .._inputs.types import Values
from .._messages import listed
from .._notices import notice, tell
from .._numerics.arrays import Array, Labels, whiten
from .._numerics.estimation.reduced_form import ReducedForm
from .._numerics.passes.design import Names
from ..io._table import header_key
from ._checks import check_size, checked_sample_size

# Correlations are often printed to few digits.
_LD_TOLERANCE = 1e-3


def summary_form(
    arguments: dict[str, Values | None],
    n: float | None,
    ld: Values | None,
    error_correlation: Values | None,
    labels_of_traits: tuple[str, ...] = (),
) -> tuple[ReducedForm, Names]:
    """``arguments`` are beta_exposure, beta_outcome, se_exposure and se_outcome."""
    n = checked_sample_size(n)
    frames = {name: _frame(name, value) for name, value in arguments.items()}
    beta = frames["beta_exposure"]
    for name, frame in frames.items():
        shape = len(beta), beta.shape[1] if name.endswith("exposure") else 1
        if frame.shape != shape:
            raise ValueError(f"{name} has shape {frame.shape}, not {shape}. Rows are SNPs.")
    if len(beta) < max(beta.shape[1], 1):
        raise ValueError(f"There are fewer SNPs ({len(beta)}) than exposures ({beta.shape[1]}).")
    check_size(len(beta), linked=ld is not None)
    if beta.shape[1] > 1 and has_names(beta) and set(frames["se_exposure"]) == set(beta):
        frames["se_exposure"] = frames["se_exposure"][list(beta)]

    labels = _labels(arguments)
    snps = np.array([f"snp{j}" for j in range(len(beta))] if labels is None else labels, object)
    values = {name: _values(name, frame, snps) for name, frame in frames.items()}
    if isinstance(error_correlation, pd.DataFrame):
        outcome = getattr(arguments["beta_outcome"], "name", None)
        error_correlation = _by_trait(
            error_correlation, names_of(beta, "d"), labels_of_traits, outcome
        )
    form = ReducedForm(
        np.hstack([values["beta_exposure"], values["beta_outcome"]]),
        np.hstack([values["se_exposure"], values["se_outcome"]]),
        None if ld is None else _correlation(ld, snps, labels is not None),
        _between_traits(error_correlation, names_of(beta, "d")),
        n,
    )
    return form, Names((), tuple(snps), names_of(beta, "d"))


def _by_trait(
    table: pd.DataFrame, exposures: tuple[str, ...], labels: tuple[str, ...], outcome: object
) -> pd.DataFrame:
    """Of a matrix that names its traits, the exposures and then the outcome, if it is there."""
    if table.shape[1] == len(table) + 1:  # The rows' names were read as a column.
        table = table.set_index(table.columns[0])
    if not has_names(table) or table.shape[1] != len(table):
        return table
    if set(table.index) != set(table.columns):
        table = table.set_axis(table.columns)
    aliases = [[name] for name in (*exposures, outcome)]
    aliases[-1].append("outcome")
    for names, label in zip(aliases, labels, strict=False):
        names += [label, label.split(" || ")[0]]
    *found, of_outcome = (_column_for(names, table) for names in aliases)
    if None in found:
        in_place = all(own in (None, column) for own, column in zip(found, table, strict=False))
        if not in_place or len(table) > len(aliases):
            absent = [name for name, column in zip(exposures, found, strict=True) if column is None]
            raise ValueError(
                f"error_correlation lacks the exposure {listed(absent)}. It has {listed(table)}. "
                "Rename them alike, or give a matrix without names, in the exposures' order."
            )
        _tell_reading(table.columns, "does not name every exposure, so it is matched by order")
        return table
    spare = table.columns.difference(found)
    if of_outcome is None and len(spare) == 1:
        of_outcome = spare[0]
        _tell_reading(
            spare, f"has one further trait, {of_outcome!r}, which is taken as the outcome"
        )
    elif of_outcome is None and len(spare):
        _tell_reading(spare, "does not name the outcome, whose errors are taken as independent")
    order = [*found, of_outcome] if of_outcome else found
    return table.loc[order, order]


def _column_for(names: list[object], table: pd.DataFrame) -> str | None:
    by_key = {header_key(column): column for column in table.columns}
    exact = (name for name in names if name in table.columns)
    alike = (by_key[key] for name in names if (key := header_key(str(name))) in by_key)
    return next(map(str, chain(exact, alike)), None)


def _tell_reading(traits: pd.Index, reading: str) -> None:
    message = f"error_correlation {reading}. If that is wrong, name its traits as the data do."
    tell(notice("traits_unmatched", message, traits=list(traits)))


def _between_traits(given: Values | None, exposures: tuple[str, ...]) -> Array:
    count, matrix = len(exposures), np.eye(len(exposures) + 1)
    if given is None:
        return matrix
    values = np.array(given, dtype=float)
    if values.ndim == 0 and count == 1:
        values = np.array([[1, values], [values, 1]])
    if values.shape not in (matrix.shape, (count, count)):
        raise ValueError(
            f"error_correlation must be a {count + 1} by {count + 1} matrix, over "
            f"{listed(exposures)} and then the outcome; got shape {values.shape}. On the command "
            "line, name a file with the matrix, or give its rows as in '1,.3,0;.3,1,0;0,0,1'."
        )
    matrix[: len(values), : len(values)] = (values + values.T) / 2
    sound = np.allclose(values, values.T, atol=_LD_TOLERANCE) and np.allclose(matrix.diagonal(), 1)
    if not sound or np.linalg.eigvalsh(matrix)[0] < 1e-8:
        raise ValueError(
            "error_correlation must hold correlations strictly between -1 and 1: symmetric, "
            "positive definite, and with 1 on the diagonal."
        )
    return matrix


def _frame(name: str, value: Values | None) -> pd.DataFrame:
    if value is None:
        raise ValueError(f"{name} is required, unless the first argument is a harmonised table.")
    if library_of(value) in ("pandas", "polars"):
        return as_frame(value.to_frame() if hasattr(value, "to_frame") else value)
    array = np.asarray(value)
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} must have a row for each SNP; got shape {array.shape}.")
    return pd.DataFrame(array)


def _labels(arguments: dict[str, Values | None]) -> list[str] | None:
    index = shared_index(arguments, "SNPs")
    if index is None:
        return None
    if index.has_duplicates:
        raise ValueError(f"SNPs {listed(index[index.duplicated()])} are duplicates. Keep one each.")
    return [str(label) for label in index]


def _values(name: str, frame: pd.DataFrame, snps: np.ndarray) -> Array:
    values = frame.to_numpy()
    if values.dtype != float:
        values = np.column_stack([numbers(c, name) for _, c in frame.items()]).astype(float)
    faults = {"missing (NaN) or infinite": ~np.isfinite(values)}
    if name.startswith("se_"):
        faults["zero or negative"] = values <= 0
    for fault, where in faults.items():
        if where.any():
            raise ValueError(
                f"{name} is {fault} for SNP {listed(snps[where.any(axis=1)])}. Correct or drop it."
            )
    return values


def _correlation(ld: Values | None, snps: np.ndarray, labelled: bool) -> Array:
    if isinstance(ld, pd.DataFrame) and has_names(ld):
        ld = _by_label(ld, snps, labelled)
    matrix = np.array(ld, dtype=float)
    if matrix.shape != (len(snps),) * 2:
        raise ValueError(f"ld has shape {matrix.shape}, but there are {len(snps)} SNPs.")
    faults = ~np.isfinite(matrix) | (np.abs(matrix - matrix.T) > _LD_TOLERANCE)
    faults |= np.diag(np.abs(matrix.diagonal() - 1) > _LD_TOLERANCE)
    if faults.any():
        raise ValueError(
            "ld must hold signed correlations: symmetric, without missing values, and 1 on the "
            f"diagonal. It does not for {listed(snps[faults.any(axis=1)])}."
        )
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    try:
        whiten(matrix, matrix[:, :1])
    except np.linalg.LinAlgError:
        pair = np.unravel_index(np.abs(np.triu(matrix, 1)).argmax(), matrix.shape)
        raise ValueError(
            "ld is singular or not positive definite. Prune SNPs in near-perfect linkage; the "
            f"closest are {listed(snps[list(pair)])} (r = {matrix[pair]:.3g})."
        ) from None
    return matrix


def _by_label(ld: pd.DataFrame, snps: Labels, labelled: bool) -> pd.DataFrame:
    if len(ld) == ld.shape[1] and pd.api.types.is_integer_dtype(ld.index):
        ld = ld.set_axis(ld.columns)  # Only the columns are labelled.
    absent = [snp for snp in snps if snp not in ld.columns or snp not in ld.index]
    unnamed = not labelled or all(snp.isdigit() for snp in snps)
    if not absent:
        ld = ld.loc[snps, snps]
    elif unnamed and ld.shape == (len(snps),) * 2:
        message = "ld has SNP labels but the associations have none: rows are matched by order."
        tell(notice("ld_matched_by_order", message))
    else:
        raise ValueError(
            f"ld lacks the SNPs {listed(absent)}. Add them, or drop them. Labels such "
            "as rs1_A_G need the alleles too, so pass a harmonised table."
        )
    return ld
