"""Weighted means and centred cross-products that merge without loss of precision."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .rows import Rows


@dataclass(frozen=True)
class Moments:
    n: int
    weight: float
    mean: Array
    cross: Array

    @classmethod
    def of(cls, rows: Rows) -> "Moments":
        shift = rows.typical_values()
        gram = np.zeros((len(shift) + 1,) * 2)
        for _, block in rows.blocks(shift):
            gram += block.T @ block
        weight, sums = gram[0, 0], gram[0, 1:]
        offset = sums / weight
        return cls(len(rows), weight, shift + offset, gram[1:, 1:] - np.outer(sums, offset))

    def merge(self, later: "Moments") -> "Moments":
        weight = self.weight + later.weight
        share = later.weight / weight
        with np.errstate(invalid="ignore", over="ignore"):
            step = later.mean - self.mean
            between = np.outer(step, step * (self.weight * share))
            cross = self.cross + later.cross + between
            return Moments(self.n + later.n, weight, self.mean + step * share, cross)
