"""Which column plays which role, and the rows that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import chain, compress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import counted, listed
from .._notices import notice, tell
from .._numerics.arrays import Array, Keys, Raw, crossed_keys
from .._numerics.passes.design import Names, gap_error
from .._numerics.passes.rows import Rows
from .columns import (
    has_names,
    is_categorical,
    label_keys,
    labels,
    names_of,
    numbers,
    positions,
    refuse_categories,
    side_by_side,
)
from .handover import LEARNED, from_learner, learned_roles
from .parts import Part
from .types import Columns

ROLE_PARAMETERS = ("exposures", "instruments", "controls", "weights", "cluster", "absorb")


@dataclass(frozen=True)
class Roles:
    """Positions in X by role. ``exposures`` is empty when they come as ``D``.

    ``levels`` lists the values of each categorical control. With an intercept, the first is the
    baseline and gets no column. If absorbed columns are ``crossed``, each combination of their
    levels is a stratum of its own.
    """

    columns: tuple[str, ...]
    exposure_names: tuple[str, ...]
    exposures: tuple[int, ...]
    instruments: tuple[int, ...]
    controls: tuple[int, ...]
    weights: tuple[int, ...]
    cluster: tuple[int, ...]
    intercept: bool
    levels: dict[int, tuple[str, ...]] = field(default_factory=dict)
    absorb: tuple[int, ...] = ()
    crossed: bool = False

    @property
    def names(self) -> Names:
        controls = []
        for j in self.controls:
            name, levels = self.columns[j], self.levels.get(j)
            controls += [f"{name}_{v}" for v in levels[self.intercept :]] if levels else [name]
        instruments = tuple(self.columns[j] for j in self.instruments)
        return Names(tuple(controls), instruments, self.exposure_names)

    @property
    def cluster_names(self) -> str:
        return " or ".join(repr(self.columns[j]) for j in self.cluster)

    def categorical(self, X: pd.DataFrame) -> list[int]:
        return [j for j in self.controls if is_categorical(X.iloc[:, j], self.columns[j])]

    def regressors(self, part: Part) -> list[Raw]:
        """The columns ``[controls, Z, D]``."""
        series = [column for _, column in part.X.items()]
        columns: list[Raw] = []
        for j in (*self.controls, *self.instruments, *self.exposures):
            if j in self.levels:
                columns.extend(self._one_hot(series[j], j))
            else:
                role = "exposure" if j in self.exposures else "instrument"
                refuse_categories(series[j], self.columns[j], role)
                columns.append(numbers(series[j], self.columns[j]))
        if self.exposures and part.D is not None:
            raise ValueError("The exposures are columns of X, so D must not be given as well.")
        if not self.exposures:
            if part.D is None or part.D.shape[1] != len(self.exposure_names):
                wanted = counted(len(self.exposure_names), "column")
                raise ValueError(
                    f"The exposures came as D in fit, so pass D with {wanted} here too."
                )
            pairs = zip(part.D.items(), self.exposure_names, strict=True)
            columns += [numbers(column, name) for (_, column), name in pairs]
        return columns

    def control_matrix(self, part: Part) -> Array:
        """The encoded controls as floats, for a model that is not fitted from sums."""
        names = self.names.controls
        columns = replace(self, instruments=()).regressors(part)[: len(names)]
        matrix = np.array(columns, dtype=float).reshape(len(names), len(part.X)).T
        if gaps := list(compress(names, ~np.isfinite(matrix).all(axis=0))):
            raise gap_error(gaps)
        return matrix

    def rows(self, part: Part) -> Rows:
        if part.y is None:
            raise ValueError("This estimator requires y to be passed, but the target y is None.")
        # Without censoring the events are all alike, and least squares needs a column that varies.
        outcome = part.times if part.times is not None and part.y.all() else part.y
        strips = side_by_side([*self.regressors(part), numbers(outcome, "y")])
        return Rows(
            strips,
            self.row_weights(part),
            self.keys(part, self.cluster),
            self.absorbed_keys(part),
        )

    def absorbed_keys(self, part: Part) -> tuple[Keys, ...]:
        keys = self.keys(part, self.absorb)
        return (reduce(crossed_keys, keys),) if self.crossed and keys else keys

    def keys(self, part: Part, positions: tuple[int, ...]) -> tuple[Keys, ...]:
        return tuple(label_keys(part.X.iloc[:, j], self.columns[j]) for j in positions)

    def _one_hot(self, column: pd.Series, position: int) -> NDArray[np.bool_]:
        name, levels = self.columns[position], self.levels[position]
        codes, values = labels(column, name)
        known = pd.Index(levels).get_indexer(pd.Index(values))
        if (known < 0).any():
            message = f"{name!r} has values not seen in fit, which get no effect of their own: "
            unseen = values[known < 0]
            tell(notice("unseen_levels", message + listed(unseen), column=name, values=unseen))
        return known[codes] == np.arange(self.intercept, len(levels))[:, None]

    def row_weights(self, part: Part) -> Array | None:
        name, column = "sample_weight", part.weights
        if self.weights:
            if column is not None:
                raise ValueError("Weights are given twice, in X and as sample_weight. Drop one.")
            name, column = self.columns[self.weights[0]], part.X.iloc[:, self.weights[0]]
        if column is None:
            return None
        weights = numbers(column, name).astype(float, copy=False)
        if not np.isfinite(weights).all():
            raise gap_error([name])
        if (weights < 0).any():
            raise ValueError(
                f"The weights in {name!r} are negative in {counted((weights < 0).sum(), 'row')}, "
                f"first in row {column.index[(weights < 0).argmax()]}. Correct or drop those rows."
            )
        return weights


def assign_roles(
    head: Part, specs: Mapping[str, Columns], intercept: bool, names: list[str] | None = None
) -> Roles:
    """Resolve the role parameters against the columns. ``names`` replaces X's own in reports."""
    columns = tuple(names or names_of(head.X))
    chosen = {role: positions(specs.get(role), head.X, role) for role in ROLE_PARAMETERS}
    if head.D is not None and specs.get("exposures") is not None:
        raise ValueError("The exposures are given twice, as columns of X and as D. Drop one.")
    learned = learned_roles(columns)
    if learned:
        _add_learned(chosen, learned, head, columns)
    by_default = head.D is None and specs.get("exposures") is None and not learned
    if by_default and columns:
        chosen["exposures"] = [0]
    taken = {*_check_distinct(chosen, columns, by_default), *chain(*learned.values())}
    if specs.get("instruments") is None:
        chosen["instruments"] = [j for j in range(len(columns)) if j not in taken]
    last_is_instrument = not has_names(head.X) and len(columns) - 1 in chosen["instruments"]
    if last_is_instrument and from_learner(head.X, head.fingerprint):
        message = (
            "A step after LearnedControls has stripped the column names, so its controls and "
            "predictions count as instruments. Call set_output(transform='pandas') on that step."
        )
        tell(notice("learned_roles_lost", message))
    for role, most, allowed in (("weights", 1, "one column"), ("cluster", 2, "one column or two")):
        if specs.get(role) is not None and not 1 <= len(chosen[role]) <= most:
            raise ValueError(f"{role} must name {allowed}; it names {len(chosen[role])}.")
    if chosen["absorb"] and not intercept:
        raise ValueError("Absorbed effects include an intercept. Leave fit_intercept=True.")

    exposures = tuple(columns[j] for j in chosen["exposures"])
    if head.D is not None:
        exposures = names_of(head.D, "d")
    if not exposures:
        raise ValueError("exposures names no column. Name at least one, or pass D.")
    if len(chosen["instruments"]) < len(exposures):
        raise ValueError(
            f"There are fewer instruments than exposures: X has {len(columns)} feature(s), with "
            f"{counted(len(chosen['instruments']), 'instrument')} for {listed(exposures)}. "
            "Add instruments or drop exposures."
        )
    placed = {role: tuple(chosen[role]) for role in ROLE_PARAMETERS}
    return Roles(columns, exposures, intercept=intercept, levels={}, crossed=False, **placed)


def _add_learned(
    chosen: dict[str, list[int]],
    learned: dict[str, list[int]],
    head: Part,
    columns: tuple[str, ...],
) -> None:
    """Take over the roles of a LearnedControls step. A role that is named again stands."""
    receipt = from_learner(head.X, head.fingerprint)
    changed = receipt.residualised if receipt else ()
    for role in ("weights", "cluster", "absorb"):
        for j in chosen[role]:
            column = head.X.iloc[:, j]
            fractions = role != "weights" and column.dtype.kind == "f" and (column % 1 > 0).any()
            if columns[j] in changed or (fractions and j not in learned[role]):
                raise ValueError(
                    f"LearnedControls has taken {columns[j]!r} for an instrument, and changed it. "
                    f"Name it in {role}= of that step, from which it reaches the selector."
                )
    chosen["instruments"] = [
        j
        for j in chosen["instruments"]
        if j not in learned["controls"] and not columns[j].startswith(LEARNED)
    ]
    for role in ("exposures", "weights", "cluster", "absorb"):
        if not chosen[role] and (role != "exposures" or head.D is None):
            chosen[role] = learned[role]
    labels = {*chosen["controls"], *chosen["cluster"], *chosen["absorb"]}
    chosen["controls"] += [j for j in learned["controls"] if j not in labels]


def _check_distinct(
    chosen: dict[str, list[int]], columns: tuple[str, ...], by_default: bool
) -> dict[int, str]:
    taken: dict[int, str] = {}
    for role, members in chosen.items():
        for j in members:
            if taken.get(j) == role:
                raise ValueError(f"Column {columns[j]!r} is a duplicate in {role}. List it once.")
            if j in taken and (taken[j], role) != ("cluster", "absorb"):
                hint = ""
                if by_default and j == 0:
                    hint = " Without exposures= or D, the first column is the exposure."
                elif role == "cluster":
                    hint = " To cluster on it as well, name a copy of the column."
                raise ValueError(
                    f"Column {columns[j]!r} has two roles: {taken[j]} and {role}. Keep one.{hint}"
                )
            taken[j] = role
    return taken
