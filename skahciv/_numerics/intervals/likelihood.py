"""The likelihood of an effect, averaged over the prior on direct effects.

Residuals are binned, so that one matrix product gives the likelihood of every effect under every
distribution in a sample. Where few of those fit, more are drawn like them.

A distribution is a ``point`` of the prior. Its ``table`` has the log density in each cell: a knot
of the residual, in a stratum of the instrument's strength.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from ..arrays import Array, Raw
from .calibration import Calibrated
from .correlation import Correction
from .importance import Sampler, normal_points
from .pleiotropy import DIMENSIONS, HALF, KNOTS, STEP, STRATA, Table, densities

_FROM_PRIOR, _PER_ROUND, _MOST_ROUNDS = 2048, 256, 12
# Sampling stops when the weighted distributions are worth this many.
_ENOUGH = 60
_BATCH = 128
# Plurality needs some instrument that fits, within about this many standard errors.
_REACH = 2.5


class Likelihood:
    """``power`` below one discounts the data, for instruments that are not independent.

    ``correction`` gives the log of a further factor for each effect.
    """

    def __init__(self, data: Calibrated, power: float, correction: Correction | None) -> None:
        self.data, self.power, self.correction = data, power, correction
        self.membership = _membership(data)
        # The distributions in use, their weights under the prior, and their posterior shares.
        self.points, self.table = normal_points(DIMENSIONS)[:_FROM_PRIOR], _prior_table()
        self.log_weights = np.zeros(_FROM_PRIOR)
        self.shares = np.full(_FROM_PRIOR, 1 / _FROM_PRIOR)

    def __call__(self, effects: Array) -> Array:
        """The log likelihood of each row of effects."""
        logs = []
        for start in range(0, len(effects), _BATCH):
            counts, rest = self._binned(effects[start : start + _BATCH])
            weights, tops = _exponentiated(_product(counts, self.table), self.log_weights)
            logs.append(np.log(weights.sum(axis=(1, 2))) + tops + rest)
        return np.concatenate(logs)

    def adapt(self, effects: Array, weigh: Callable[[Array], Array]) -> Array:
        """Sample the distributions anew for these effects, and give their log likelihood.

        ``weigh`` turns that into the log of how much each effect matters.
        """
        sampler = Sampler(DIMENSIONS)
        counts, rest = self._binned(effects)
        tables = [_prior_table()]
        sampler.draw(np.zeros(DIMENSIONS), np.eye(DIMENSIONS), _FROM_PRIOR)
        logs = _product(counts, tables[0])
        while True:
            self.log_weights = sampler.log_volumes() - (sampler.points**2).sum(axis=1) / 2
            weights, tops = _exponentiated(logs, self.log_weights)
            weights = weights.sum(axis=1, dtype=float)
            by_effect = np.log(weights.sum(axis=1)) + tops + rest
            emphasis = tops + rest - by_effect + weigh(by_effect)
            shares = np.exp(emphasis - emphasis.max()) @ weights
            self.shares = shares / shares.sum()
            enough = self.shares @ self.shares < 1 / _ENOUGH
            if enough or len(tables) > _MOST_ROUNDS:
                self.points, self.table = sampler.points, np.hstack(tables)
                return by_effect
            mean, root = sampler.fit(self.shares)
            tables.append(_log_table(sampler.draw(mean, 1.1 * root, _PER_ROUND)))
            logs = np.dstack([logs, _product(counts, tables[-1])])

    def thin(self, size: int) -> None:
        """Keep so many distributions, at even steps through their shares."""
        picks = np.searchsorted(np.cumsum(self.shares), (np.arange(size) + 0.5) / size)
        kept, times = np.unique(picks, return_counts=True)
        self.log_weights = self.log_weights[kept] + np.log(times / self.shares[kept])
        self.points, self.table, self.shares = self.points[kept], self.table[:, kept], times / size

    def validity(self, effects: Array) -> Array:
        """Each instrument's probability of being valid, over equally likely effects."""
        z = self.data.standardise(effects)[0]
        logs = _product(self._binned(effects)[0], self.table)
        weights = _exponentiated(logs, self.log_weights)[0]
        weights /= weights.sum(axis=(1, 2), keepdims=True) * len(effects)
        valid_part, whole = densities(self.points)
        valid_shares = (valid_part / whole).reshape(len(self.table), -1)
        by_cell = _product(weights, valid_shares.T)
        by_cell = _both_ways(by_cell.reshape(len(effects), 2, -1, len(STRATA), len(KNOTS)))
        by_knot = np.moveaxis(by_cell, -1, 1).reshape(-1, self.membership.shape[1])
        return np.clip((_between_knots(z).T @ by_knot * self.membership).sum(axis=1), 0, 1)

    def _binned(self, effects: Array) -> tuple[Table, Array]:
        """Counts by effect, direction and cell; and the part of the likelihood that all share."""
        z, deviations = self.data.standardise(effects)
        counts = _between_knots(z) @ (2**13 * self.power * self.membership)
        counts = np.moveaxis(counts.reshape(len(z), len(KNOTS), 2, -1, len(STRATA)), 1, -1)
        # Rounded, so that the last bits, which depend on units and order, cannot steer the sampler.
        rounded = np.rint(_both_ways(counts)).astype(np.float32, order="C")
        rounded /= 2**13
        # An effect that no instrument comes near is penalised.
        squares = (z / _REACH) ** 2 / 2
        least = squares.min(axis=1)
        nearness = np.log(np.exp(-np.minimum(squares - least[:, None], 50)).sum(axis=1)) - least
        rest = np.minimum(nearness, 0) - self.power * np.log(deviations).sum(axis=1)
        if self.correction:
            rest += self.correction(effects)
        return rounded.reshape(len(z), -1, len(STRATA) * len(KNOTS)), rest


def _membership(data: Calibrated) -> Array:
    """Each instrument's weight by sign, exposure and stratum: violations line up with any one.

    The exposures are oriented, since single-precision products depend on the order of their rows.
    """
    order, signs = data.orientation
    first_stage = data.coef[:, order] * signs
    strength = np.abs(first_stage) / np.sqrt(data.floor)[:, None]
    strength /= np.maximum(np.sqrt(np.mean(strength**2, axis=0)), 1e-300)
    steps = np.log(strength.clip(STRATA[0], STRATA[-1])[..., None] / STRATA)
    strata = np.maximum(1 - np.abs(steps) / np.log(STRATA[1] / STRATA[0]), 0)
    raises = ndtr(first_stage / np.sqrt(np.einsum("jpp->jp", data.variances)[:, order]))
    by_sign = np.stack([raises, 1 - raises], axis=1)[..., None] * strata[:, None]
    return by_sign.reshape(len(raises), -1)


def _between_knots(z: Array) -> sparse.csc_array:
    """Shares each residual between two knots: a row for each effect and knot."""
    beyond, knots = np.modf(HALF + np.clip(np.arcsinh(z.T / 3) / STEP, -HALF, HALF - 1e-9))
    rows = knots.astype(np.int32) + len(KNOTS) * np.arange(len(z), dtype=np.int32)
    entries = np.dstack([1 - beyond, beyond]).ravel(), np.dstack([rows, rows + 1]).ravel()
    starts = 2 * len(z) * np.arange(z.shape[1] + 1)
    return sparse.csc_array((*entries, starts), (len(z) * len(KNOTS), z.shape[1]))


def _both_ways(by_sign: Raw) -> Raw:
    """Violations point either way, and residuals turn with the instrument's sign."""
    return by_sign + by_sign[:, ::-1, ..., ::-1]


def _product(stacked: Table, table: Table) -> Table:
    rows = stacked.reshape(-1, len(table))
    if len(rows) > 200:  # Enough to pay for leaving out the empty cells.
        used = rows.any(axis=0)
        rows, table = rows[:, used], table[used]
    return (rows @ table).reshape(len(stacked), -1, table.shape[1])


@cache
def _prior_table() -> Table:
    return _log_table(normal_points(DIMENSIONS)[:_FROM_PRIOR])


def _log_table(points: Array) -> Table:
    table = np.log(densities(points)[1])
    # Straight lines between the knots would otherwise count against narrow distributions.
    table[:, 1:-1] -= np.diff(table, 2, axis=1) / 12
    return table.reshape(-1, len(points))


def _exponentiated(logs: Table, log_weights: Array) -> tuple[Table, Array]:
    """Weights relative to each effect's largest, and the log of that."""
    values = logs + log_weights.astype(np.float32)
    tops = values.max(axis=(1, 2), keepdims=True)
    values -= tops
    np.maximum(values, -50, out=values)  # Subnormal numbers are slow.
    return np.exp(values, out=values), tops.ravel().astype(float)
