"""Robust, clustered and kernel covariances of linear estimators, in one mergeable pass.

An estimator's score in a row is ``residual × influence``. Both are linear in the row, so they
are given as loadings on ``[1, x - centre]``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from ..arrays import Array, Index, Keys, crossed_keys
from .design import Design
from .rows import Rows, RowSource, merge_all
from .score_sums import ClusterSums, KernelSums, Products, RunSums, ScoreSums, sums_by_cluster

_NEARLY_SINGULAR, _RAISED_TO = 0.1, 0.4


@dataclass(frozen=True)
class Dependence:
    """How errors are related across rows: "unadjusted", "robust", "clustered" or "kernel".

    Absorbed fixed effects always count as ``spent`` degrees of freedom, unless they are nested in
    the clusters. ``nested`` counts the dummies among the controls that are.
    """

    kind: str
    bandwidth: int = 0
    spent: int = 0
    nested: int = 0

    def __str__(self) -> str:
        return f"Bartlett kernel, {self.bandwidth} lags" if self.kind == "kernel" else self.kind


@dataclass(frozen=True)
class Scores:
    """The products of each column of ``residuals`` with each column of ``influence``.

    If scores are not linear in the row, ``columns`` makes them from a block and its rows' numbers,
    and ``influence`` has loadings on those.
    """

    residuals: Array
    influence: Array
    columns: Callable[[Array, Index], Array] | None = None

    @property
    def narrow(self) -> bool:
        """Whether to apply the influence row by row, rather than once to the sums."""
        return self.columns is None and 2 * self.influence.shape[1] < len(self.influence)


@dataclass(frozen=True)
class Sandwich:
    """For each `Scores`, covariances indexed ``[residual, residual, influence, influence]``.

    With two-way clusters, ``covariances`` are kept clear of being singular, for tests, and
    ``exact`` are not. ``n_clusters`` has a count for each way.
    """

    covariances: tuple[Array, ...]
    exact: tuple[Array, ...]
    n_clusters: tuple[int, ...]

    @property
    def repaired(self) -> bool:
        return self.covariances[0] is not self.exact[0]


def sandwich(
    source: RowSource, design: Design, dependence: Dependence, wanted: Sequence[Scores]
) -> Sandwich:
    summarise = partial(_summarise, design.centre, dependence, tuple(wanted))
    if dependence.kind == "clustered" and isinstance(source, Rows) and len(source.clusters) == 1:
        # Taken cluster by cluster, the rows need no table of sums.
        [keys] = source.clusters
        order = None if (keys[1:] >= keys[:-1]).all() else np.argsort(keys, kind="stable")
        total = source.reduce(partial(summarise, in_runs=True), order)
    else:
        total = source.reduce(summarise)
    if total is None or total.n != design.n:
        raise ValueError(
            f"The data had {design.n:,} rows in the first pass and {total.n if total else 0:,} "
            "in a later one. A stream must give the same rows every time it is read."
        )
    scale = design.n / (design.n - dependence.spent) / design.mean_weight**2

    def covariance(scores: Scores, meat: Array) -> Array:
        count = scores.residuals.shape[1]
        meat = scale * meat.reshape(count, len(meat) // count, count, -1).swapaxes(1, 2)
        return meat if scores.narrow else scores.influence.T @ meat @ scores.influence

    ways = len(total.parts) // len(wanted)
    parts = [part.compacted() if isinstance(part, ClusterSums) else part for part in total.parts]
    safe, exact = [], []
    for i, scores in enumerate(wanted):
        meats = [covariance(scores, part.meat()) for part in parts[i * ways : (i + 1) * ways]]
        exact.append(meats[0] if ways == 1 else meats[0] + meats[1] - meats[2])
        safe.append(exact[-1] if ways == 1 else _definite(exact[-1], meats[0] + meats[1]))
    counts = [
        part.n_clusters for part in parts[:ways][:2] if isinstance(part, ClusterSums | RunSums)
    ]
    return Sandwich(tuple(safe), tuple(exact), tuple(counts))


def _definite(exact: Array, bound: Array) -> Array:
    """Cameron, Gelbach and Miller's difference, raised where it nearly vanishes.

    Its eigenvalues are taken relative to the sum of the two one-way covariances. Those are a half
    if errors are independent, and more if they go together, so much less is noise.
    """
    count, size = exact.shape[0], exact.shape[0] * exact.shape[2]
    own, total = (np.nan_to_num(c.swapaxes(1, 2).reshape(size, size)) for c in (exact, bound))
    scale = np.sqrt(np.maximum(total.diagonal(), np.finfo(float).tiny))
    spectrum, axes = np.linalg.eigh(total / scale / scale[:, None])
    spectrum, axes = spectrum[spectrum > 1e-9], axes[:, spectrum > 1e-9]
    inverse = axes / np.sqrt(spectrum) / scale[:, None]
    shares, turn = np.linalg.eigh(inverse.T @ own @ inverse)
    if (shares > _NEARLY_SINGULAR).all():
        return exact
    root = axes * np.sqrt(spectrum) * scale[:, None] @ turn
    raised = root * np.maximum(shares, _RAISED_TO) @ root.T
    return raised.reshape(count, size // count, count, -1).swapaxes(1, 2)


@dataclass(frozen=True)
class _Pass:
    n: int
    parts: tuple[Any, ...]

    def merge(self, later: "_Pass") -> "_Pass":
        pairs = zip(self.parts, later.parts, strict=True)
        return _Pass(self.n + later.n, tuple(a.merge(b) for a, b in pairs))


def _summarise(
    centre: Array,
    dependence: Dependence,
    wanted: tuple[Scores, ...],
    rows: Rows,
    in_runs: bool = False,
) -> _Pass:
    # One product per block gives every residual, and every influence that is applied by row.
    pieces = [
        m for s in wanted for m in (s.residuals, s.influence if s.narrow else s.residuals[:, :0])
    ]
    loadings, ends = np.hstack(pieces).T.copy(), np.cumsum([m.shape[1] for m in pieces])

    ways = rows.clusters
    if len(ways) == 2:
        ways += (crossed_keys(*ways),)

    def summarise_block(span: slice, block: Array) -> _Pass:
        parts: list[ScoreSums] = []
        runs = [_runs(keys[span]) for keys in ways] if dependence.kind == "clustered" else []
        values = np.split(loadings @ block.T, ends)
        for i, scores in enumerate(wanted):
            residuals, columns = values[2 * i].T, values[2 * i + 1].T if scores.narrow else block
            if scores.columns:
                assert rows.numbers is not None
                columns = scores.columns(block, rows.numbers[span])
            if runs:
                for labels, order, starts in runs:
                    sums = sums_by_cluster(residuals, columns, order, starts)
                    parts.append(
                        RunSums.of(labels, sums) if in_runs else ClusterSums((labels,), (sums,))
                    )
            elif dependence.bandwidth:
                parts.append(KernelSums.of(_products(residuals, columns), dependence.bandwidth))
            else:
                parts.append(Products(_independent_meat(residuals, columns)))
        return _Pass(len(block), tuple(parts))

    total = merge_all(summarise_block(*block) for block in rows.blocks(centre))
    assert total is not None
    return total


def _runs(keys: Keys) -> tuple[Keys, Index, Index]:
    """The distinct keys, the rows in their order, and where each key's rows start in it."""
    order = np.argsort(keys, kind="stable")
    labels, starts = np.unique(keys[order], return_index=True)
    return labels, order, starts


def _products(residuals: Array, columns: Array) -> Array:
    return np.hstack([columns * residual[:, None] for residual in residuals.T])


def _independent_meat(residuals: Array, columns: Array) -> Array:
    """Build the cross terms from symmetric products, which BLAS forms at half the cost."""
    count, size = residuals.shape[1], columns.shape[1]
    scores = np.empty_like(columns)

    def gram(residual: Array) -> Array:
        np.multiply(columns, residual[:, None], out=scores)
        return scores.T @ scores

    if count == 1:
        return gram(residuals[:, 0])
    # Residuals of equal size, so that the subtraction below loses no digits.
    norms = np.linalg.norm(residuals, axis=0)
    units = residuals / np.where(norms > 0, norms, 1)
    squares = [gram(unit) for unit in units.T]
    meat = np.empty((count, size, count, size))
    for a in range(count):
        meat[a, :, a] = squares[a] * norms[a] ** 2
    for a, b in combinations(range(count), 2):
        both = gram(units[:, a] + units[:, b]) - squares[a] - squares[b]
        meat[a, :, b] = meat[b, :, a] = both * (norms[a] * norms[b] / 2)
    return meat.reshape(count * size, -1)
