"""A tree of just-identified estimates, read as sets of instruments."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from .arrays import Array, Index, Mask


class Linkage(Protocol):
    def __call__(self, points: Array, masses: Array | None, leftover: bool) -> tuple[Index, Array]:
        """Merges and heights in SciPy's numbering. A ``leftover`` tree is of the rejected."""


@dataclass(frozen=True)
class Tree:
    """Node ``i`` is the estimate of ``subsets[i]``; node ``len(subsets) + t`` is ``merges[t]``."""

    subsets: Index
    merges: Index
    heights: Array
    n_instruments: int

    @cached_property
    def _nodes(self) -> tuple[list[int], list[int]]:
        """Each node's number of estimates, and its instruments as the bits of an integer."""
        bits = np.array([1 << j for j in range(self.n_instruments)], dtype=object)
        members = np.bitwise_or.reduce(bits[self.subsets], axis=1).tolist()
        sizes = [1] * len(members)
        for left, right in zip(*self.merges.T.tolist(), strict=True):
            sizes.append(sizes[left] + sizes[right])
            members.append(members[left] | members[right])
        return sizes, members

    def instruments(self, node: int) -> Mask:
        packed = self._nodes[1][node].to_bytes(-(-self.n_instruments // 8), "little")
        bits = np.unpackbits(np.frombuffer(packed, np.uint8), bitorder="little")
        return bits[: self.n_instruments].view(bool)

    def largest_clusters(self) -> Iterator[tuple[int, list[Mask]]]:
        """Cut the tree into 1, 2, ... clusters, and yield the count and the largest ones.

        Largest means most estimates, then most instruments. Cuts that change nothing are skipped.
        """
        leaves = len(self.subsets)
        all_sizes, members = self._nodes
        sizes = np.array(all_sizes[leaves:], dtype=np.intp)
        # A cluster is the largest at some cut only if no earlier merge made a larger one.
        records = np.flatnonzero(sizes == np.maximum.accumulate(sizes))
        run_starts = np.searchsorted(sizes[records], sizes[records])
        undone, previous = leaves - 1, list[int]()
        for last in range(len(records) - 1, -1, -1):
            tied = (records[run_starts[last] : last + 1] + leaves).tolist()
            most = max(members[node].bit_count() for node in tied)
            sets = {members[node]: node for node in tied if members[node].bit_count() == most}
            if list(sets) != previous:
                previous = list(sets)
                yield leaves - undone, [self.instruments(node) for node in sets.values()]
            undone = int(records[last])

    def descend(self, stop: Callable[[Mask], bool]) -> Iterator[tuple[int, Mask]]:
        """Go down from the root, though not below nodes that stop, nor to single estimates.

        Yields the first cut at which each node is a cluster, and its instruments.
        """
        leaves = len(self.subsets)
        pending = [(1, 2 * leaves - 2)]
        while pending:
            cut, node = pending.pop()
            if node >= leaves:
                yield cut, (instruments := self.instruments(node))
                if not stop(instruments):
                    children = self.merges[node - leaves].tolist()
                    pending += [(2 * leaves - node, child) for child in children]
