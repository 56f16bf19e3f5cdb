"""Cox's partial likelihood, with strata, late entry, and Efron's rule for ties."""

import numpy as np
from scipy import sparse

from ..arrays import Array, Index
from ..passes.rows import Rows
from .base import Between, Local

# The columns' means among those at risk change slowly. For the covariance, though not for the
# estimate, they are taken over at most this many periods of a stratum, which bounds the memory.
_PERIODS = 256


class Cox:
    """A risk set is a stratum at a time of events. Sets are numbered by stratum and then by time,
    so each row is in those from its ``first`` up to, but without, its ``stop``.
    """

    start = 0.0

    def __init__(
        self, events: Array, weights: Array, times: Array, entry: Array | None, strata: Index
    ) -> None:
        self.cases, self.weights = events, weights
        event_times = np.unique(times[events > 0])
        origins = strata * (len(event_times) + 1)

        def place(moments: Array) -> Index:
            return origins + np.searchsorted(event_times, moments, side="right")

        ends = place(times)
        sets = np.unique(ends[events > 0])
        self.stop = np.searchsorted(sets, ends, side="right")
        self.first = np.searchsorted(sets, origins if entry is None else place(entry), side="right")
        self.n_sets, self.set_strata = len(sets), sets // (len(event_times) + 1)

        failing = np.flatnonzero(events)
        self.failing = failing[np.argsort(self.stop[failing], kind="stable")]
        self.own_set = self.stop[self.failing] - 1
        # Efron: before the k-th of d tied events, k / d of each of them has left the set.
        n_tied = np.bincount(self.own_set)[self.own_set]
        ranks = np.arange(len(failing)) - np.searchsorted(self.own_set, self.own_set)
        self.share_gone = ranks / n_tied
        self.event_weights = np.bincount(self.own_set, weights[self.failing])[self.own_set] / n_tied

    def at(self, linear: Array) -> Local:
        risks, at_risk, hazards, spared = self._hazards(linear)
        cumulative = np.append(0, np.cumsum(hazards))
        expected = cumulative[self.stop] - cumulative[self.first]
        expected[self.failing] -= spared[self.own_set]
        expected = risks * np.maximum(expected, 0)
        own = self.weights[self.failing] @ np.log(risks[self.failing])
        log_likelihood = own - self.event_weights @ np.log(at_risk)
        return Local(float(log_likelihood), self.cases - expected, expected)

    def between_sets(self, linear: Array, rows: Rows, centre: Array) -> Between:
        relative, _, hazards, spared = self._hazards(linear)
        risks = relative * self.weights
        period = self._periods()
        n_periods = period[-1] + 1
        cumulative = np.append(0, np.cumsum(hazards))
        within_period = cumulative - cumulative[np.searchsorted(period, period)]

        # A row's hazard up to a set is that of the whole periods before it, and a part of its own.
        own = np.zeros(len(risks))
        own[self.failing] = spared[self.own_set]
        entries = [
            (period[self.stop], risks),
            (period[self.first], -risks * (self.first > 0)),
            (n_periods + period[self.stop], risks * within_period[self.stop]),
            (n_periods + period[self.first], -risks * within_period[self.first]),
            (n_periods + period[self.stop - 1], -risks * own),
        ]
        places, values = (np.column_stack(part).ravel() for part in zip(*entries, strict=True))
        starts = len(entries) * np.arange(len(risks) + 1)
        adder = sparse.csc_array((values, places, starts), (2 * n_periods, len(risks)))
        adder.eliminate_zeros()
        leaving, sums = np.split(rows.summed(adder, centre), 2)
        staying = np.cumsum(leaving[:0:-1], axis=0)[::-1]
        by_period = np.bincount(period[:-1], hazards)[:, None]
        sums[:-1] += staying * by_period[:-1]
        n_events = np.bincount(period[self.own_set], self.event_weights)
        means = sums / n_events[:, None]
        before = np.cumsum(means * by_period, axis=0) - means * by_period

        def of_scores(ids: Index) -> Array:
            """Lin and Wei's scores measure each row against the mean of those at risk with it."""
            stop, first = self.stop[ids], self.first[ids]
            exposed = before[period[stop]] + within_period[stop, None] * means[period[stop]]
            if first.any():
                exposed -= before[period[first]] + within_period[first, None] * means[period[first]]
            at_event = (self.cases[ids] + relative[ids] * own[ids])[:, None]
            return np.asarray(at_event * means[period[stop - 1]] - relative[ids, None] * exposed)

        return Between(sums.T @ means, of_scores)

    def _hazards(self, linear: Array) -> tuple[Array, Array, Array, Array]:
        """Each row's relative risk; the total at risk at each event; and for each set, its
        baseline hazard and the part of that which its own events are spared.
        """
        risks = np.exp(np.maximum(linear - linear.max(), -300))
        weighted, size = self.weights * risks * (self.stop > self.first), self.n_sets + 1
        changes = np.bincount(self.stop, weighted, size) - np.bincount(self.first, weighted, size)
        failed = np.bincount(self.own_set, weighted[self.failing])
        # Rounding must not leave a set with less than its own events.
        totals = np.maximum(np.cumsum(changes[:0:-1])[::-1], failed)
        at_risk = totals[self.own_set] - self.share_gone * failed[self.own_set]
        steps = self.event_weights / at_risk
        hazards = np.bincount(self.own_set, steps).astype(float)
        spared = np.bincount(self.own_set, steps * self.share_gone).astype(float)
        return risks, at_risk.astype(float), hazards, spared

    def _periods(self) -> Index:
        """Each set's period, and the last one again for the place behind all sets."""
        strata = self.set_strata
        ranks = np.arange(self.n_sets) - np.searchsorted(strata, strata)
        lengths = -(-np.bincount(strata)[strata] // _PERIODS)
        period = np.cumsum(ranks % lengths == 0) - 1
        return np.append(period, period[-1])
