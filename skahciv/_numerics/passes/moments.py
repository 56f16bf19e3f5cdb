"""Weighted means and centred cross-products that merge without loss of precision."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Mask
from .rows import Rows

# Spread below this share of the mean is rounding error.
CONSTANT = 1e-14


@dataclass(frozen=True)
class Moments:
    n: int
    weight: float
    mean: Array
    cross: Array
    squared_weight: float

    @classmethod
    def of(cls, rows: Rows) -> "Moments":
        shift = rows.typical_values()
        gram = np.zeros((len(shift) + 1,) * 2)
        for _, block in rows.blocks(shift):
            gram += block.T @ block
        weight, sums = gram[0, 0], gram[0, 1:]
        offset = sums / weight
        squared = len(rows) if rows.weights is None else float(rows.weights @ rows.weights)
        cross = gram[1:, 1:] - np.outer(sums, offset)
        return cls(len(rows), weight, shift + offset, cross, squared)

    def select(self, columns: Mask) -> "Moments":
        return replace(self, mean=self.mean[columns], cross=self.cross[columns][:, columns])

    def without_rounding(self) -> "Moments":
        """Constant columns get no spread at all, in place of rounding error."""
        varies = self.cross.diagonal() > self.weight * (CONSTANT * self.mean) ** 2
        return replace(self, cross=self.cross * np.outer(varies, varies))

    def without(self, some: "Moments") -> "Moments":
        """Of the other rows. A column that is constant in them gets no spread from rounding."""
        less = Moments(-some.n, -some.weight, some.mean, -some.cross, -some.squared_weight)
        rest = self.merge(less)
        varies = rest.cross.diagonal() > 1e-12 * self.cross.diagonal()
        return replace(rest, cross=rest.cross * np.outer(varies, varies))

    def merge(self, later: "Moments") -> "Moments":
        weight = self.weight + later.weight
        share = later.weight / weight
        with np.errstate(invalid="ignore", over="ignore"):
            step = later.mean - self.mean
            between = np.outer(step, step * (self.weight * share))
            cross = self.cross + later.cross + between
            squared = self.squared_weight + later.squared_weight
            return Moments(self.n + later.n, weight, self.mean + step * share, cross, squared)
