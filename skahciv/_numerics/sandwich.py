"""Robust, clustered and kernel covariances of linear estimators, in one mergeable pass.

An estimator's score in a row is ``residual × influence``. Both are linear in the row, so they
are given as loadings on ``[1, x - centre]``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Array, Raw
from .design import Design
from .rows import Rows, RowSource, merge_all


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
    """The products of each column of ``residuals`` with each column of ``influence``."""

    residuals: Array
    influence: Array

    @property
    def narrow(self) -> bool:
        """Whether to apply the influence row by row, rather than once to the sums."""
        return 2 * self.influence.shape[1] < len(self.influence)


@dataclass(frozen=True)
class Sandwich:
    """For each `Scores`, covariances indexed ``[residual, residual, influence, influence]``.

    With two-way clusters, ``covariances`` are kept clear of being singular, for tests, and
    ``exact`` are not. ``n_clusters`` is then the smaller count.
    """

    covariances: tuple[Array, ...]
    exact: tuple[Array, ...]
    n_clusters: int | None


def sandwich(
    source: RowSource, design: Design, dependence: Dependence, wanted: Sequence[Scores]
) -> Sandwich:
    total = source.reduce(partial(_summarise, design.centre, dependence, tuple(wanted)))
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
    parts = [part.compacted() if isinstance(part, _ClusterSums) else part for part in total.parts]
    safe, exact = [], []
    for i, scores in enumerate(wanted):
        meats = [covariance(scores, part.meat()) for part in parts[i * ways : (i + 1) * ways]]
        exact.append(meats[0] if ways == 1 else meats[0] + meats[1] - meats[2])
        safe.append(exact[-1] if ways == 1 else _definite(exact[-1], meats[0] + meats[1]))
    counts = [len(part.labels[0]) for part in parts[:ways] if isinstance(part, _ClusterSums)]
    return Sandwich(tuple(safe), tuple(exact), min(counts, default=None))


def _definite(exact: Array, bound: Array) -> Array:
    """Cameron, Gelbach and Miller's difference, unless it nearly vanishes in some direction.

    The sum of the two one-way covariances is then a conservative stand-in.
    """
    size = exact.shape[0] * exact.shape[2]
    margin, total = (c.swapaxes(1, 2).reshape(size, size) for c in (exact - 0.1 * bound, bound))
    scale = np.sqrt(np.maximum(total.diagonal(), np.finfo(float).tiny))
    margin = np.nan_to_num(margin / scale / scale[:, None])
    return exact if np.linalg.eigvalsh(margin)[0] > -1e-9 else bound


@dataclass(frozen=True)
class _Products:
    """The sum of the scores' outer products, for independent rows."""

    total: Array

    def merge(self, later: "_Products") -> "_Products":
        return _Products(self.total + later.total)

    def meat(self) -> Array:
        return self.total


@dataclass(frozen=True)
class _ClusterSums:
    """Sums of scores by cluster, in pieces that may share clusters."""

    labels: tuple[Raw, ...]
    sums: tuple[Array, ...]

    def merge(self, later: "_ClusterSums") -> "_ClusterSums":
        both = _ClusterSums(self.labels + later.labels, self.sums + later.sums)
        # Compacting only when the pieces have doubled keeps many small clusters linear in time.
        return both.compacted() if sum(map(len, both.labels)) > 2 * len(both.labels[0]) else both

    def compacted(self) -> "_ClusterSums":
        labels, codes = np.unique(np.concatenate(self.labels), return_inverse=True)
        adder = sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
        return _ClusterSums((labels,), (adder @ np.concatenate(self.sums),))

    def meat(self) -> Array:
        [sums] = self.sums
        return sums.T @ sums


@dataclass(frozen=True)
class _KernelSums:
    """Bartlett-weighted products, with the first and last rows that neighbours will need."""

    total: Array
    head: Array
    tail: Array
    bandwidth: int

    @classmethod
    def of(cls, scores: Array, bandwidth: int) -> "_KernelSums":
        # Two rows share (bandwidth + 1 - lag) moving windows, which is Bartlett's weight.
        running = np.cumsum(np.pad(scores, ((bandwidth + 1, bandwidth), (0, 0))), axis=0)
        windows = running[bandwidth + 1 :] - running[: -bandwidth - 1]
        total = windows.T @ windows / (bandwidth + 1)
        return cls(total, scores[:bandwidth].copy(), scores[-bandwidth:].copy(), bandwidth)

    def merge(self, later: "_KernelSums") -> "_KernelSums":
        lags = np.add.outer(np.arange(len(self.tail), 0, -1), np.arange(len(later.head)))
        across = self.tail.T @ np.maximum(1 - lags / (self.bandwidth + 1), 0) @ later.head
        return _KernelSums(
            self.total + later.total + across + across.T,
            np.vstack([self.head, later.head])[: self.bandwidth],
            np.vstack([self.tail, later.tail])[-self.bandwidth :],
            self.bandwidth,
        )

    def meat(self) -> Array:
        return self.total


@dataclass(frozen=True)
class _Pass:
    n: int
    parts: tuple[Any, ...]

    def merge(self, later: "_Pass") -> "_Pass":
        pairs = zip(self.parts, later.parts, strict=True)
        return _Pass(self.n + later.n, tuple(a.merge(b) for a, b in pairs))


def _summarise(
    centre: Array, dependence: Dependence, wanted: tuple[Scores, ...], rows: Rows
) -> _Pass:
    # One product per block gives every residual, and every influence that is applied by row.
    pieces = [m for s in wanted for m in (s.residuals, s.influence[:, : None if s.narrow else 0])]
    loadings, ends = np.hstack(pieces).T.copy(), np.cumsum([m.shape[1] for m in pieces])

    ways = rows.clusters
    if len(ways) == 2:
        # The cells of the two: a large odd multiplier keeps pairs of keys apart.
        ways += (ways[0] * np.int64(0x61C8864680B583EB) + ways[1],)

    def summarise_block(span: slice, block: Array) -> _Pass:
        parts: list[Any] = []
        values = np.split(loadings @ block.T, ends)
        for i, scores in enumerate(wanted):
            residuals, columns = values[2 * i].T, values[2 * i + 1].T if scores.narrow else block
            if dependence.kind == "clustered":
                products = _products(residuals, columns)
                parts += [_ClusterSums((keys[span],), (products,)).compacted() for keys in ways]
            elif dependence.bandwidth:
                parts.append(_KernelSums.of(_products(residuals, columns), dependence.bandwidth))
            else:
                parts.append(_Products(_independent_meat(residuals, columns)))
        return _Pass(len(block), tuple(parts))

    total = merge_all(summarise_block(*block) for block in rows.blocks(centre))
    assert total is not None
    return total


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
