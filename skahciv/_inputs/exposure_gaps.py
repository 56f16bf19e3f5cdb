"""An exposure that only some rows have."""

import warnings
from dataclasses import replace

import numpy as np

from .._messages import check_choice, counted, listed
from .._numerics.arrays import Mask
from .._numerics.passes.design import gap_error
from ..exceptions import DataWarning
from .columns import numbers, refuse_categories
from .roles import Roles
from .sources import InMemory, Source

ASSUMPTION = (
    "This assumes that the instruments act on the exposure alike in the rows with and without it."
)


def keeps_gaps(exposure_gaps: str) -> bool:
    check_choice("exposure_gaps", exposure_gaps, ("raise", "keep"))
    return exposure_gaps == "keep"


def with_gaps_filled(
    source: Source, roles: Roles, exposure_gaps: str
) -> tuple[Source, Mask | None]:
    """Also says which of the rows with positive weight have the exposures, unless all do.

    Gaps get the exposure's mean, so that sums over all rows are finite. No estimate uses it.
    """
    if not keeps_gaps(exposure_gaps):
        return source, None
    if not isinstance(source, InMemory):
        raise ValueError(
            "exposure_gaps='keep' needs the rows in memory. Load them, with genotypes as int8."
        )
    part, names = source.head, roles.exposure_names
    holder = part.X if roles.exposures else part.D
    if holder is None or (not roles.exposures and holder.shape[1] != len(names)):
        return source, None  # Reading the rows says what is wrong.
    places = roles.exposures or range(len(names))
    values = np.empty((len(holder), len(names)))
    for p, (j, name) in enumerate(zip(places, names, strict=True)):
        refuse_categories(holder.iloc[:, j], name, "exposure")
        values[:, p] = numbers(holder.iloc[:, j], name)
        if np.isinf(values[:, p]).any():
            raise gap_error([name])
    gaps = np.isnan(values)
    measured: Mask = np.asarray(~gaps.any(axis=1))
    weights = roles.row_weights(part)
    if measured.all():
        return source, None
    counts = np.ones(len(values), dtype=bool) if weights is None else weights > 0
    if not measured[counts].any():
        raise ValueError(f"No row has a value for {listed(names)}. Check how the rows were joined.")
    if (in_part := ~measured & ~gaps.all(axis=1)).any():
        message = (
            f"In {counted(in_part.sum(), 'row')}, only some of {listed(names)} are there. Those "
            "values are not used: the first stage takes the rows that have every exposure."
        )
        warnings.warn(message, DataWarning, stacklevel=5)
    values[~measured] = values[measured].mean(axis=0)
    holder = holder.copy(deep=False)
    for j, column in zip(places, values.T, strict=True):
        holder.isetitem(j, column)
    filled = InMemory(replace(part, X=holder) if roles.exposures else replace(part, D=holder))
    if measured[counts].all():
        return filled, None
    _check_offered(roles)
    return filled, measured[counts]


def _check_offered(roles: Roles) -> None:
    if roles.absorb:
        raise ValueError(
            "An exposure with gaps cannot go with absorb= (--absorb). Make those columns "
            "categorical controls if their levels are large, or drop the rows with gaps."
        )
    if not roles.intercept:
        raise ValueError("An exposure with gaps needs fit_intercept=True.")
