"""An outcome with all that its likelihood needs, row by row."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Index, Mask
from .base import Linear, Logistic, Model
from .cox import Cox
from .matched_sets import MatchedSets


@dataclass(frozen=True)
class Response:
    """``values`` are 1 for a case or an event, unless the outcome is ``linear``.

    ``strata`` number the sets that are compared.
    """

    values: Array
    times: Array | None = None
    entry: Array | None = None
    strata: Index | None = None
    linear: bool = False

    def __getitem__(self, rows: Mask) -> "Response":
        times, entry = (None if part is None else part[rows] for part in (self.times, self.entry))
        strata = None
        if self.strata is not None:
            strata = np.unique(self.strata[rows], return_inverse=True)[1]
        return Response(self.values[rows], times, entry, strata, self.linear)

    @property
    def is_informative(self) -> bool:
        """Whether there is an event, or a case with a control beside it, or any spread."""
        if self.linear:
            return bool(np.ptp(self.values))
        if self.times is not None:
            return bool(self.values.any())
        n_cases = np.bincount(self._sets, self.values)
        return bool(((n_cases > 0) & (n_cases < np.bincount(self._sets))).any())

    @property
    def _sets(self) -> Index:
        return np.zeros(len(self.values), dtype=np.intp) if self.strata is None else self.strata

    def model(self, weights: Array | None) -> Model:
        weights = np.ones(len(self.values)) if weights is None else weights / weights.mean()
        if self.linear:
            return Linear(self.values, weights)
        if self.times is not None:
            return Cox(self.values, weights, self.times, self.entry, self._sets)
        if self.strata is not None:
            return MatchedSets(self.values, weights, self.strata)
        return Logistic(self.values, weights)
