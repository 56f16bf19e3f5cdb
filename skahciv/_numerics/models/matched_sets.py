"""The conditional logistic likelihood: who the cases are, given how many each set has.

Each set gets the intercept at which it expects its number of cases. The chance of exactly that
number then comes from its characteristic function, which a few frequencies give in full, whether
the set is a pair or a whole site.
"""

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from ..arrays import Array, Index
from ..passes.rows import Rows
from .base import Between, Local

# With the period that is chosen below, further frequencies add less than 1e-10.
_FREQUENCIES = 14


class MatchedSets:
    """The weights are alike within each set."""

    start = 0.0

    def __init__(self, cases: Array, weights: Array, sets: Index) -> None:
        self.cases, self.weights, self.sets = cases, weights, sets
        self.sizes, self.n_cases = np.bincount(sets), np.bincount(sets, cases)
        self.informative = (self.n_cases > 0) & (self.n_cases < self.sizes)
        self.set_weights = np.bincount(sets, weights) / np.maximum(self.sizes, 1)

    def intercepts(self, linear: Array) -> Array:
        """A set of only cases, or of none, expects half a row of the other kind."""
        sizes = np.maximum(self.sizes, 1)
        wanted = np.clip(self.n_cases, 0.5, sizes - 0.5)
        intercepts = logit(wanted / sizes) - np.bincount(self.sets, linear) / sizes
        for _ in range(100):
            risks = expit(linear + intercepts[self.sets])
            excess = np.bincount(self.sets, risks) - wanted
            if np.abs(excess[self.sizes > 0]).max() < 1e-3:
                break
            slopes = np.bincount(self.sets, risks * (1 - risks))
            intercepts -= np.clip(excess / np.maximum(slopes, 1e-300), -1, 1)
        return intercepts

    def at(self, linear: Array) -> Local:
        linear = linear + self.intercepts(linear)[self.sets]
        chance_of_count, risks = self._given_the_count(expit(linear))
        used = self.informative[self.sets]
        unconditional = (self.weights * used) @ (self.cases * linear - np.logaddexp(0, linear))
        counts = self.set_weights[self.informative] @ np.log(chance_of_count[self.informative])

        # Hájek's approximation to the covariance of who is a case, which is exact for pairs.
        variances = used * risks * (1 - risks)
        totals = np.maximum(np.bincount(self.sets, variances), 1e-150)
        freedom = 1 - np.bincount(self.sets, variances**2) / totals**2
        information = variances / np.maximum(freedom, 0.5)[self.sets]
        return Local(float(unconditional - counts), used * (self.cases - risks), information)

    def between_sets(self, linear: Array, rows: Rows, centre: Array) -> Between:
        information = self.weights * self.at(linear).information
        adder = sparse.csc_array((information, self.sets, np.arange(len(information) + 1)))
        sums = rows.summed(adder, centre)
        totals = np.maximum(np.bincount(self.sets, information), 1e-150)
        return Between(sums.T @ (sums / totals[:, None]))

    def _given_the_count(self, risks: Array) -> tuple[Array, Array]:
        """Each set's chance of its number of cases, and each row's risk given that number."""
        spread = np.sqrt(np.bincount(self.sets, risks * (1 - risks)))
        # Counts that differ by this period cannot be told apart. It is odd, so no factor is 0.
        period = 2 * np.ceil(np.minimum(self.sizes, 8 * spread + 10) / 2) + 1
        chances, joint = np.ones(len(period)), risks.copy()
        for k in range(1, min(_FREQUENCIES, int(period.max()) // 2) + 1):
            angles = 2 * np.pi * k / period
            as_case = risks * np.exp(1j * angles)[self.sets]
            factors = 1 - risks + as_case
            sizes = np.bincount(self.sets, np.log(np.abs(factors)))
            phases = np.bincount(self.sets, np.angle(factors)) - angles * self.n_cases
            terms = 2 * np.exp(sizes + 1j * phases) * (2 * k < period)
            chances += terms.real
            joint += (terms[self.sets] * as_case / factors).real
        return chances / period, np.clip(joint / np.maximum(chances, 1e-300)[self.sets], 0, 1)
