"""A source of rows bound to its roles, and read once into a design."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from numbers import Integral

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._messages import check_choice, counted, listed
from .._numerics.arrays import RANK_TOLERANCE, Array, Index, Mask
from .._numerics.estimation.separate_models import SeparateModels
from .._numerics.estimation.subsample import Subsample, measured_moments
from .._numerics.models.response import Response
from .._numerics.passes.design import (
    Design,
    check_moments,
    factorise,
    independent_instruments,
    outcome_copy,
)
from .._numerics.passes.moments import Moments
from .._numerics.passes.rows import Rows, RowSource, Summary
from .._numerics.passes.sandwich import Dependence
from ..exceptions import DataWarning
from .categories import nested_in_clusters, with_levels
from .columns import has_names
from .exposure_gaps import with_gaps_filled
from .fixed_effects import FixedEffects
from .handover import Receipt, carries_roles, tag
from .outcome import Outcome, coded, guessed_case, response_of
from .parts import Part
from .roles import Roles
from .sources import InMemory, Source
from .traps import check_follow_up, coded_gaps, imputed

# Beyond this share of the rows, tests and errors that ignore the controls' number go wrong.
_MANY_CONTROLS = 0.1


@dataclass(frozen=True)
class Sample:
    """``raw`` are the moments before any effects are absorbed. ``kept`` marks the instruments
    that pruning has left in ``roles``. ``traps`` are signs of faulty data.
    ``separate`` is there if the outcome has a model of its own, or rows of its own.
    """

    source: Source
    rows: RowSource
    roles: Roles
    design: Design
    raw: Moments
    effects: FixedEffects | None
    kept: Mask
    pruned: tuple[str, ...]
    outcome: Outcome
    traps: tuple[str, ...]
    separate: SeparateModels | None

    @classmethod
    def read(
        cls,
        source: Source,
        roles: Roles,
        prune: bool = False,
        first: Mask | None = None,
        link: str = "identity",
        exposure_gaps: str = "raise",
    ) -> "Sample":
        """Of instruments that duplicate each other, pruning keeps those marked ``first``."""
        roles = with_levels(source, roles)
        traps = imputed(source.head, roles) + coded_gaps(source.head, roles)
        check_follow_up(source.head, roles)
        labels = source.head.y
        source, outcome = coded(source, roles, link)
        traps += guessed_case(labels, outcome)
        roles = replace(roles, crossed=outcome.link != "identity")
        source, measured = with_gaps_filled(source, roles, exposure_gaps)
        rows, raw, moments, effects = read_moments(source, roles)
        if effects and effects.n_singletons:
            _warn(f"Left out {counted(effects.n_singletons, 'row')} alone in an absorbed level.")
        names, kept = roles.names, np.ones(len(roles.instruments), dtype=bool)
        if prune:
            first = kept if first is None else first
            narrowest = moments if measured is None else measured_moments(_counted(rows), measured)
            kept = independent_instruments(narrowest, names, roles.intercept, first)
        if pruned := tuple(compress(names.instruments, ~kept)):
            _warn(f"Pruned {listed(pruned)} as constant, or explained by the other columns.")
            if kept.sum() < len(names.exposures):
                raise ValueError("Pruning leaves fewer instruments than exposures. Add some.")
            columns = np.ones(len(names.columns), dtype=bool)
            columns[len(names.controls) :][: len(kept)] = kept
            roles = replace(roles, instruments=tuple(compress(roles.instruments, kept)))
            raw, moments = raw.select(columns), moments.select(columns)
            effects = effects and effects.combined(np.eye(len(columns))[:, columns])
            rows = bind(source, roles, effects)
        try:
            design = factorise(
                moments, roles.names, roles.intercept, sum(effects.df) if effects else 0
            )
        except ValueError as error:
            within = " constant within the absorbed levels" if effects else " constant"
            raise ValueError(str(error).replace(" constant", within)) from None
        if copy := outcome_copy(moments, roles.names):
            message = f"Column {copy!r} has two roles: it is also the outcome y. Remove it from X."
            if has_names(source.head.X) and not carries_roles(source.head.X.columns):
                raise ValueError(message)
            # Only a warning for plain arrays, as scikit-learn's checks fit such data.
            _warn(message)
        separate = None
        if outcome.link != "identity" or measured is not None:
            modelled, response = modelled_rows(source.head, roles, rows, effects, outcome.link)
            subsample = None if measured is None else Subsample.of(modelled, measured, design.names)
            separate = SeparateModels(modelled, response, moments, design, subsample)
        if outcome.link != "identity":
            _check_cases_per_control(outcome, design)
        elif design.n_controls > max(20, _MANY_CONTROLS * design.n):
            _warn(
                f"The controls use {design.n_controls:,} degrees of freedom of {design.n:,} rows, "
                "so the test rejects too often and default standard errors are too small. Name "
                "fixed effects in absorb= (--absorb), which counts them."
            )
        return cls(
            source, rows, roles, design, raw, effects, kept, pruned, outcome, tuple(traps), separate
        )

    @property
    def subsample(self) -> Subsample | None:
        """The rows that have the exposures, unless all do."""
        return self.separate.subsample if self.separate else None

    @property
    def weighted(self) -> bool:
        return bool(self.roles.weights) or self.source.head.weights is not None

    @property
    def needs_robust(self) -> bool:
        return self.weighted or bool(self.roles.cluster)

    @property
    def binary_outcome(self) -> bool:
        """Only an outcome of zeros and ones has the variance ``mean · (1 - mean)``."""
        mean, variance = self.raw.mean[-1], self.raw.cross[-1, -1] / self.raw.weight
        return bool(np.isclose(variance, mean * (1 - mean), rtol=1e-9, atol=0))

    @property
    def standardised(self) -> tuple[str, ...]:
        """The exposures with mean 0 and standard deviation 1."""
        names, columns = self.roles.exposure_names, slice(-len(self.roles.exposure_names) - 1, -1)
        moments = self.subsample.moments if self.subsample else self.raw
        variances = moments.cross.diagonal()[columns] / moments.weight
        centred = np.abs(moments.mean[columns]) < 1e-5
        unit = centred & (np.abs(variances - 1) < 1e-5 + 1.1 / moments.n)
        return tuple(compress(names, unit))

    def receipt(self, names: Sequence[str]) -> Receipt:
        """What this sample is, with its columns under the names of the hand-over."""
        categorical = tuple(tag("control", self.roles.columns[j]) for j in self.roles.levels)
        exposures = self.roles.exposure_names
        spreads = np.sqrt(self.raw.cross.diagonal() / self.raw.weight)[-len(exposures) - 1 : -1]
        by_name = dict(zip(exposures, spreads.tolist(), strict=True))
        return Receipt(
            tuple(names),
            categorical,
            self.roles.intercept,
            self.raw.n,
            self.weighted,
            by_name,
            self.outcome.link,
        )

    def dependence(
        self, cov_type: str, bandwidth: int | None, *others: str, debiased: bool = False
    ) -> Dependence:
        """Check a covariance type against the data. ``others`` are further types on offer."""
        check_choice("cov_type", cov_type, ("auto", "robust", "clustered", "kernel", *others))
        if cov_type == "auto":
            cov_type = "clustered" if self.roles.cluster else "robust"
        if cov_type == "clustered" and not self.roles.cluster:
            raise ValueError("cov_type='clustered' needs clusters: name their column in cluster=.")
        if cov_type != "kernel":
            if bandwidth is not None:
                raise ValueError("bandwidth applies only with cov_type='kernel'. Set that too.")
            return Dependence(cov_type, 0, *self._degrees_of_freedom(cov_type, debiased))
        if bandwidth is None:
            bandwidth = int(4 * (self.design.n / 100) ** (2 / 9))  # Newey and West (1994)
        if not isinstance(bandwidth, Integral) or not 0 <= bandwidth < self.design.n:
            raise ValueError(f"bandwidth must be a number of lags below n; got {bandwidth!r}.")
        return Dependence(cov_type, int(bandwidth), self.design.n_absorbed)

    def _degrees_of_freedom(self, cov_type: str, debiased: bool) -> tuple[int, int]:
        """Those of absorbed effects that clusters do not nest, and of dummies that they do."""
        if cov_type != "clustered":
            return self.design.n_absorbed, 0
        roles, dummies = self.roles, tuple(self.roles.levels) if debiased else ()
        nested = nested_in_clusters(self.source, roles, roles.absorb + dummies)
        # Nested columns may span each other, as people and their families do.
        largest = max((len(roles.levels[j]) - 1 for j in dummies if j in nested), default=0)
        spent = 0
        if self.effects and not roles.crossed:
            absorbed = zip(roles.absorb, self.effects.df, strict=True)
            spent = sum(df for j, df in absorbed if j not in nested)
        elif nested.isdisjoint(roles.absorb):
            spent = self.design.n_absorbed
        return spent, min(largest, max(self.design.n_controls - 1, 0))


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=4)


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


def modelled_rows(
    part: Part, roles: Roles, rows: RowSource, effects: FixedEffects | None, link: str
) -> tuple[Rows, Response]:
    """The rows that count, with weights that average one, and the same rows' outcome."""
    assert isinstance(rows, Rows)
    response = replace(response_of(part), linear=link == "identity")
    if effects:
        [strata] = effects.codes(roles.absorbed_keys(part))
        response = replace(response, strata=strata)[strata >= 0]
    if rows.weights is not None:
        if not (counts := rows.weights > 0).all():
            rows, response = rows[counts], response[counts]
        assert rows.weights is not None
        rows = replace(rows, weights=rows.weights / rows.weights.mean())
        if response.strata is not None and response.times is None:
            _check_alike_within(rows.weights, response.strata)
    if not response.is_informative:
        raise ValueError(
            "No case or event has another row to be compared with. Check the weights, and that "
            "each absorbed level holds cases as well as controls."
        )
    return rows, response


def _counted(rows: RowSource) -> Rows:
    assert isinstance(rows, Rows)
    return rows if rows.weights is None else rows[rows.weights > 0]


def _check_alike_within(weights: Array | None, sets: Index) -> None:
    if not np.allclose(pd.Series(weights).groupby(sets).transform("first"), np.asarray(weights)):
        raise ValueError(
            "The conditional likelihood can weight whole sets only, but the weights differ within "
            "an absorbed level. If the levels are large, such as sites, make them a control."
        )


def _check_cases_per_control(outcome: Outcome, design: Design) -> None:
    """A dummy for each matched pair doubles the log odds ratio."""
    n_cases = outcome.n_cases
    if outcome.link == "logit":
        n_cases = min(n_cases, design.n - n_cases)
    if design.n_controls > max(20, n_cases / 5):
        _warn(
            f"The controls use {design.n_controls:,} degrees of freedom for only {n_cases:,} "
            "cases, which biases the ratio away from 1. Name matched sets or strata in absorb= "
            "(--absorb), which conditions on them."
        )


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
