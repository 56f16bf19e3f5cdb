"""Categorical controls: their levels, the limits on them, and their nesting in clusters."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from .._notices import notice, tell
from .._numerics.passes.design import check_rows
from .columns import is_categorical, labels
from .parts import Part
from .roles import Roles
from .sources import InMemory, Source

# The cross-products of this many columns take 0.8 GB, and a fit needs several such matrices.
MOST_DUMMIES = 10_000
MOST_COLUMNS = 20_000
# Up to this many columns it is quick to find out how many are redundant.
_QUICK = 1000


def with_levels(source: Source, roles: Roles) -> Roles:
    """Find the controls' levels, and refuse at once what is too wide to fit."""
    n = len(source.head.X) if isinstance(source, InMemory) else None
    categorical = roles.categorical(source.head.X)
    if categorical and (seen := source.reduce(partial(_Levels.of, roles, categorical))):
        n, levels = seen.n, {j: tuple(sorted(seen.values[j])) for j in categorical}
        roles = replace(roles, levels=levels)
        for j in categorical:
            if not isinstance(source.head.X.dtypes.iloc[j], pd.CategoricalDtype):
                _check_for_numbers(roles.columns[j], levels[j], n)

    widest = max(roles.levels, key=lambda j: len(roles.levels[j]), default=None)
    dummies = sum(len(levels) - roles.intercept for levels in roles.levels.values())
    width = roles.intercept + dummies + len(roles.controls) - len(roles.levels)
    width += len(roles.instruments) + len(roles.exposure_names)
    cure = "use fewer columns"
    if widest is not None and 2 * len(roles.levels[widest]) > width:
        name, count = roles.columns[widest], len(roles.levels[widest])
        cure = (
            f"take {name!r}, with {count:,} levels, out of the controls: drop it if it is an id, "
            "and name it in absorb= (--absorb) if it holds fixed effects"
        )
    if n is not None and (width > _QUICK or cure.startswith("take")):
        check_rows(n, width, cure)
    if dummies > MOST_DUMMIES or width > MOST_COLUMNS:
        raise ValueError(
            f"The model has {width:,} columns, {dummies:,} of them dummies. The limits are "
            f"{MOST_COLUMNS:,} and {MOST_DUMMIES:,}, so {cure}."
        )
    return roles


def _check_for_numbers(name: str, levels: tuple[str, ...], n: int) -> None:
    """Few whole numbers stored as text are codes. Fractions, or very many, are measurements."""
    values = pd.to_numeric(pd.Series(levels).str.replace(",", "."), errors="coerce")
    if (
        len(levels) > 2
        and values.notna().all()
        and ((values % 1).any() or len(levels) > 20 + n / 10)
    ):
        message = (
            f"The control {name!r} holds numbers stored as text, so each of its {len(levels):,} "
            "values becomes a category. Convert it with pandas.to_numeric, or with "
            "astype('category') if that is meant."
        )
        tell(notice("ambiguous_categories", message, column=name, n_levels=len(levels)))


@dataclass(frozen=True)
class _Levels:
    n: int
    values: dict[int, frozenset[str]]

    @classmethod
    def of(cls, roles: Roles, positions: list[int], part: Part) -> "_Levels":
        values = {}
        for j in positions:
            column, name = part.X.iloc[:, j], roles.columns[j]
            is_categorical(column, name)  # A stray word may first appear in a later chunk.
            values[j] = frozenset(labels(column, name)[1])
        return cls(len(part.X), values)

    def merge(self, later: "_Levels") -> "_Levels":
        values = {j: values | later.values[j] for j, values in self.values.items()}
        return _Levels(self.n + later.n, values)


def nested_in_clusters(source: Source, roles: Roles, positions: tuple[int, ...]) -> set[int]:
    """Those of these columns whose every level lies within one cluster."""
    found = source.reduce(partial(_Nesting.of, roles, positions)) if positions else None
    return {j for j, _ in found.clusters} if found else set()


@dataclass(frozen=True)
class _Nesting:
    """Each level's cluster, for the pairs of a column and a clustering that still nest."""

    clusters: dict[tuple[int, int], pd.Series]

    @classmethod
    def of(cls, roles: Roles, positions: tuple[int, ...], part: Part) -> "_Nesting":
        ways = roles.keys(part, roles.cluster)
        columns = zip(positions, roles.keys(part, positions), strict=True)
        return cls._unique(
            {(j, k): pd.Series(way, keys) for j, keys in columns for k, way in enumerate(ways)}
        )

    @classmethod
    def _unique(cls, pairs: dict[tuple[int, int], pd.Series]) -> "_Nesting":
        nested = {}
        for pair, clusters in pairs.items():
            codes, levels = pd.factorize(clusters.index)
            last = np.empty(len(levels), dtype=np.int64)
            last[codes] = clusters
            if (last[codes] == clusters).all():
                nested[pair] = pd.Series(last, levels)
        return cls(nested)

    def merge(self, later: "_Nesting") -> "_Nesting":
        both = self.clusters.keys() & later.clusters.keys()
        return self._unique({k: pd.concat([self.clusters[k], later.clusters[k]]) for k in both})


def effective_clusters(source: Source, roles: Roles) -> float:
    """Kish's count, by their shares of the weight. Of two clusterings, the lower one."""
    found = source.reduce(partial(_ClusterSizes.of, roles))
    assert found is not None
    return min(float(sizes.sum() ** 2 / (sizes**2).sum()) for sizes in found.ways)


@dataclass(frozen=True)
class _ClusterSizes:
    ways: list[pd.Series]

    @classmethod
    def of(cls, roles: Roles, part: Part) -> "_ClusterSizes":
        weights = roles.row_weights(part)
        sizes = pd.Series(np.ones(len(part.X)) if weights is None else weights)
        return cls(
            [sizes.groupby(keys, sort=False).sum() for keys in roles.keys(part, roles.cluster)]
        )

    def merge(self, later: "_ClusterSizes") -> "_ClusterSizes":
        pairs = zip(self.ways, later.ways, strict=True)
        return _ClusterSizes([ours.add(theirs, fill_value=0) for ours, theirs in pairs])
