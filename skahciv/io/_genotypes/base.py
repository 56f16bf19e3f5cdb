"""What the formats of genotypes have in common."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._numerics.arrays import Array, Index
from .._sieve import Sieve, by_name, by_position

# The counted allele is ALT, or several of them with commas between.
FIELDS = ("chromosome", "position", "counted_allele", "other_allele")
# Keeps some of a piece of variants, which has the columns SNP, `FIELDS` and row.
Chooser = Callable[[pd.DataFrame], pd.DataFrame]
# Gets the columns of the ids and of the positions. The chromosome is the first.
SieveMaker = Callable[[int, int], Sieve] | None
# From samples, in increasing order, rows, and ALT alleles (0 for all) to counts, or NaN.
Reader = Callable[[Index, Index, Index], Array]


@dataclass(frozen=True)
class AnyOf:
    """A maker of sieves for these ids and positions, which an index can look up instead."""

    ids: Collection[str]
    positions: Collection[int]

    def __call__(self, id_column: int, position_column: int) -> Sieve:
        named = by_name(id_column, self.ids)
        if not self.positions:
            return named
        placed = by_position(position_column, np.array([*self.positions], dtype=np.int64))
        return lambda block: named(block) | placed(block)
