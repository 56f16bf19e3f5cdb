"""The last step before a fit: from what was read to a design, and any model of the outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from numbers import Integral

import numpy as np
import pandas as pd

from .._messages import check_choice, listed
from .._notices import notice, tell
from .._numerics.arrays import Array, Index, Mask
from .._numerics.estimation.separate_models import SeparateModels
from .._numerics.estimation.subsample import Subsample, measured_moments
from .._numerics.models.response import Response
from .._numerics.passes.design import Design, factorise, independent_instruments
from .._numerics.passes.rows import Rows, RowSource
from .._numerics.passes.sandwich import Dependence
from .categories import nested_in_clusters
from .checks import check_reading
from .fixed_effects import FixedEffects
from .handover import Receipt, tag
from .outcome import response_of
from .parts import Part
from .reading import Reading, bind, read
from .roles import Roles
from .sources import Source


@dataclass(frozen=True)
class Sample(Reading):
    """A reading with its design. ``kept`` marks the instruments that pruning has left in ``roles``.

    ``separate`` is there if the outcome has a model of its own, or rows of its own.
    """

    design: Design
    kept: Mask
    pruned: tuple[str, ...]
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
        reading = read(source, roles, link, exposure_gaps)
        tell(*check_reading(reading))
        return cls.model(reading, prune, first)

    @classmethod
    def model(cls, reading: Reading, prune: bool = False, first: Mask | None = None) -> "Sample":
        kept = np.ones(len(reading.roles.instruments), dtype=bool)
        if prune:
            kept = _independent(reading, kept if first is None else first)
        if pruned := tuple(compress(reading.roles.names.instruments, ~kept)):
            message = f"Pruned {listed(pruned)} as constant, or explained by the other columns."
            tell(notice("instruments_dropped", message, instruments=pruned, reason="pruned"))
            reading = _with_only(reading, kept)
        design = _design_of(reading)
        separate = _separate_models(reading, design)
        return cls(**vars(reading), design=design, kept=kept, pruned=pruned, separate=separate)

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
        exposures = self.roles.exposure_names
        spreads = np.sqrt(self.raw.cross.diagonal() / self.raw.weight)[-len(exposures) - 1 : -1]
        return Receipt(
            names=tuple(names),
            outcome=self.given.fingerprint,
            categorical=tuple(tag("control", self.roles.columns[j]) for j in self.roles.levels),
            intercept=self.roles.intercept,
            n=self.raw.n,
            weighted=self.weighted,
            spreads=dict(zip(exposures, spreads.tolist(), strict=True)),
            link=self.outcome.link,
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


def _independent(reading: Reading, first: Mask) -> Mask:
    moments = reading.moments
    if reading.measured is not None:
        moments = measured_moments(_counted(reading.rows), reading.measured)
    return independent_instruments(moments, reading.roles.names, reading.roles.intercept, first)


def _with_only(reading: Reading, kept: Mask) -> Reading:
    """As if only these instruments had been read."""
    names = reading.roles.names
    if kept.sum() < len(names.exposures):
        raise ValueError("Pruning leaves fewer instruments than exposures. Add some.")
    columns = names.columns_with(kept)
    roles = replace(reading.roles, instruments=tuple(compress(reading.roles.instruments, kept)))
    effects = reading.effects and reading.effects.combined(np.eye(len(columns))[:, columns])
    return replace(
        reading,
        roles=roles,
        rows=bind(reading.source, roles, effects),
        raw=reading.raw.select(columns),
        moments=reading.moments.select(columns),
        effects=effects,
    )


def _design_of(reading: Reading) -> Design:
    roles, effects = reading.roles, reading.effects
    n_absorbed = sum(effects.df) if effects else 0
    try:
        return factorise(reading.moments, roles.names, roles.intercept, n_absorbed)
    except ValueError as error:
        within = " constant within the absorbed levels" if effects else " constant"
        raise ValueError(str(error).replace(" constant", within)) from None


def _separate_models(reading: Reading, design: Design) -> SeparateModels | None:
    link, measured = reading.outcome.link, reading.measured
    if link == "identity" and measured is None:
        return None
    part = reading.source.head
    rows, response = modelled_rows(part, reading.roles, reading.rows, reading.effects, link)
    subsample = None if measured is None else Subsample.of(rows, measured, design.names)
    return SeparateModels(rows, response, reading.moments, design, subsample)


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
