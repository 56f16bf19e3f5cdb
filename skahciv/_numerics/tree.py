"""A tree of just-identified estimates, read as sets of instruments."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Array, Index, Mask

# Points and optional masses in; merges and heights out, in SciPy's numbering.
Linkage = Callable[[Array, Array | None], tuple[Index, Array]]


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

    def linkage_matrix(self) -> Array:
        """The tree as `scipy.cluster.hierarchy` takes it."""
        return np.column_stack([self.merges, self.heights, self._nodes[0][len(self.subsets) :]])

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
        undone, previous = leaves - 1, []
        for last in range(len(records) - 1, -1, -1):
            tied = (records[run_starts[last] : last + 1] + leaves).tolist()
            most = max(members[node].bit_count() for node in tied)
            sets = {members[node]: node for node in tied if members[node].bit_count() == most}
            if list(sets) != previous:
                previous = list(sets)
                yield leaves - undone, [self.instruments(node) for node in sets.values()]
            undone = int(records[last])

    def passing_nodes(self, passes: Callable[[Mask], bool]) -> Iterator[Mask]:
        """Go down from the root, and yield each node that passes without going below it."""
        leaves = len(self.subsets)
        pending = [2 * leaves - 2]
        while pending:
            node = pending.pop()
            if node < leaves:
                continue
            instruments = self.instruments(node)
            if passes(instruments):
                yield instruments
            else:
                pending.extend(self.merges[node - leaves].tolist())
