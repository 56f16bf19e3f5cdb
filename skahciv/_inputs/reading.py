"""The first step of a fit: the rows become moments, under their roles."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._messages import check_choice, counted, listed
from .._notices import notice, tell
from .._numerics.arrays import RANK_TOLERANCE, Mask
from .._numerics.passes.design import check_moments, gap_error
from .._numerics.passes.moments import Moments
from .._numerics.passes.rows import Rows, RowSource, Summary
from .categories import with_levels
from .columns import numbers, refuse_categories
from .fixed_effects import FixedEffects
from .outcome import Outcome, coded
from .parts import Part
from .roles import Roles
from .sources import InMemory, Source


@dataclass(frozen=True)
class Reading:
    """``given`` is the head of the data as they came, and ``source`` has a disease coded and gaps
    filled. ``rows`` and ``moments`` are net of the absorbed ``effects``, and ``raw`` is not.
    ``measured`` marks the rows that have the exposures, unless all do.
    """

    given: Part
    source: Source
    roles: Roles
    outcome: Outcome
    measured: Mask | None
    rows: RowSource
    raw: Moments
    moments: Moments
    effects: FixedEffects | None


def read(source: Source, roles: Roles, link: str, exposure_gaps: str) -> Reading:
    given, roles = source.head, with_levels(source, roles)
    source, outcome = coded(source, roles, link)
    roles = replace(roles, crossed=outcome.link != "identity")
    source, measured = with_gaps_filled(source, roles, exposure_gaps)
    return Reading(given, source, roles, outcome, measured, *read_moments(source, roles))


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
        tell(notice("rows_dropped", message, n_rows=in_part.sum(), reason="only some exposures"))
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
            "An exposure with missing values cannot go with absorb= (--absorb). Make those columns "
            "categorical controls if their levels are large, or drop the rows that lack it."
        )
    if not roles.intercept:
        raise ValueError("An exposure with missing values needs fit_intercept=True.")


def read_moments(
    source: Source, roles: Roles
) -> tuple[RowSource, Moments, Moments, FixedEffects | None]:
    """The rows net of absorbed effects, their moments before and after, and those effects."""
    rows = bind(source, roles)
    raw = check_moments(rows.reduce(Moments.of), roles.names)
    if not roles.absorb:
        return rows, raw, raw, None
    effects = FixedEffects.of(rows, 1 if roles.crossed else len(roles.absorb))
    rows = effects.subtract(rows) if isinstance(rows, Rows) else bind(source, roles, effects)
    net = check_moments(rows.reduce(Moments.of), roles.names)
    # What is left of a column that the effects explain is rounding error.
    varies = net.cross.diagonal() > RANK_TOLERANCE**2 * raw.cross.diagonal()
    varies &= raw.cross.diagonal() > raw.weight * (1e-14 * raw.mean) ** 2
    net = replace(net, mean=net.mean * varies, cross=net.cross * np.outer(varies, varies))
    return rows, raw, net, effects


def bind(source: Source, roles: Roles, effects: FixedEffects | None = None) -> RowSource:
    if isinstance(source, InMemory):
        return _rows(roles, effects, source.head)
    return _Bound(source, roles, effects)


def _rows(roles: Roles, effects: FixedEffects | None, part: Part) -> Rows:
    return effects.subtract(roles.rows(part)) if effects else roles.rows(part)


def check_features(estimator: BaseEstimator, source: Source, reset: bool) -> None:
    """Record X's columns on the estimator, or hold X to the recorded ones."""
    X = source.head.X
    # Without names, a frame must look like the array that it came from.
    unnamed = not any(isinstance(label, str) for label in X.columns)
    validate_data(
        estimator,
        X.iloc[:1].to_numpy() if unnamed else X,
        reset=reset,
        skip_check_array=True,
        **({"y": 0} if reset else {}),
    )


@dataclass(frozen=True)
class _Bound:
    source: Source
    roles: Roles
    effects: FixedEffects | None

    def reduce(self, summarise: Callable[[Rows], Summary]) -> Summary | None:
        return self.source.reduce(partial(_reduce_part, self.roles, self.effects, summarise))


def _reduce_part(
    roles: Roles, effects: FixedEffects | None, summarise: Callable[[Rows], Summary], part: Part
) -> Summary | None:
    return _rows(roles, effects, part).reduce(summarise)
