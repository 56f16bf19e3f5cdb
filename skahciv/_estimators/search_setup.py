"""A search with all that it needs, ready to run at any level."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .._messages import check_probability
from .._numerics.arrays import Mask
from .._numerics.design import Names
from .._numerics.downward import TreeCache, TreeKind
from .._numerics.search import OveridTest, SearchResult, default_level

Search = Callable[[TreeCache, OveridTest, Mask], SearchResult]


@dataclass(frozen=True)
class SearchSetup:
    """All that a search needs. ``pool`` marks the instruments that may be selected."""

    names: Names
    overid: OveridTest
    trees: TreeCache
    pool: Mask
    search: Search
    tree_kind: TreeKind
    doubts: list[str] = field(default_factory=list)

    def run(self, level: float) -> SearchResult:
        overid, spare = (
            replace(self.overid, level=level),
            self.pool.sum() - len(self.names.exposures),
        )
        if spare > 0:
            return overid.run(lambda overid: self.search(self.trees, overid, self.pool))
        if spare < 0 or np.isnan(overid.verdict(self.pool).effect).any():
            return SearchResult(None, ())
        step = overid.step("just identified", self.pool, 1)
        return SearchResult(step, (step,))


def resolve_level(significance: object, n: float | None) -> float:
    if significance is None:
        return default_level(n)
    return check_probability("significance", significance)
