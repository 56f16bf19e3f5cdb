"""A search with all that it needs, ready to run at any level."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .._messages import check_probability
from .._notices import Notice
from .._numerics.arrays import Mask
from .._numerics.estimation.just_identified import check_count, enough_subsets, just_identified
from .._numerics.estimation.overidentification import sargan
from .._numerics.estimation.reduced_form import ReducedForm
from .._numerics.estimation.thresholds import default_level
from .._numerics.passes.design import Names
from .._numerics.selection.downward import TreeCache, TreeKind
from .._numerics.selection.refined import refined_search
from .._numerics.selection.search import OveridTest, SearchResult
from .linkage import TreeBuilder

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
    doubts: list[Notice] = field(default_factory=list)

    def run(self, level: float) -> SearchResult:
        overid = replace(self.overid, level=level)
        spare = self.pool.sum() - len(self.names.exposures)
        if spare > 0:
            # If the whole pool may pass, its real test can save a dry run through the whole search.
            if overid.test_many and sargan(overid.form, self.pool).statistic < 2 * spare + 20:
                overid.verdict(self.pool)
            return overid.run(lambda overid: self.search(self.trees, overid, self.pool))
        if spare < 0 or np.isnan(overid.verdict(self.pool).effect).any():
            return SearchResult(None, ())
        step = overid.step("just identified", self.pool, 1)
        return SearchResult(step, (step,))


def resolve_level(significance: object, n: float | None) -> float:
    if significance is None:
        return default_level(n)
    return check_probability("significance", significance)


def build_trees(form: ReducedForm, pool: Mask, builder: TreeBuilder, search: Search) -> TreeCache:
    """The refined search needs only seeds, which growth completes, so a sample will do."""
    size, most = int(pool.sum()), None
    if search is refined_search and form.n_exposures > 1:
        most = min(enough_subsets(size, form.n_exposures), builder.limit)
    else:
        check_count(size, form.n_exposures, builder.limit)
    return TreeCache(form, just_identified(form, pool, most), builder)
