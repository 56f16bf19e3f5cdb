"""Passes over the rows, in blocks that fit the cache and never as one float copy."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import reduce
from typing import Protocol, Self, TypeVar

import numpy as np
from scipy import sparse

from ..arrays import Array, Index, Keys, Mask, Raw
from ..threads import workers

BLOCK_ROWS = 2048
# Spans are the unit of work for a thread. Their size is fixed, so that sums are added in the
# same order on any number of cores.
SPAN_ROWS = 8 * BLOCK_ROWS
_FEW_COLUMNS = 8


class Mergeable(Protocol):
    def merge(self, later: Self) -> Self:
        """Summarise these rows followed by the later ones."""


Summary = TypeVar("Summary", bound=Mergeable)
Item = TypeVar("Item")
Result = TypeVar("Result")


class RowSource(Protocol):
    def reduce(self, summarise: "Callable[[Rows], Summary]") -> Summary | None:
        """Summarise every row in one pass. None if there are no rows."""


def merge_all(summaries: Iterable[Summary | None]) -> Summary | None:
    present = (summary for summary in summaries if summary is not None)
    first = next(present, None)
    return None if first is None else reduce(lambda a, b: a.merge(b), present, first)


def _in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    if min(len(items), workers()) < 2:
        yield from map(function, items)
    else:
        with ThreadPoolExecutor(workers()) as pool:
            yield from pool.map(function, items)


@dataclass(frozen=True)
class Rows:
    """Rows in memory. Side by side, the strips hold ``[controls, Z, D, y]`` in any real type."""

    strips: tuple[Raw, ...]
    weights: Array | None = None
    clusters: tuple[Keys, ...] = ()
    absorbed: tuple[Keys, ...] = ()
    numbers: Index | None = None

    def __len__(self) -> int:
        return len(self.strips[0])

    def __getitem__(self, rows: slice | Mask | Index) -> "Rows":
        return Rows(
            tuple(strip[rows] for strip in self.strips),
            None if self.weights is None else self.weights[rows],
            tuple(keys[rows] for keys in self.clusters),
            tuple(keys[rows] for keys in self.absorbed),
            None if self.numbers is None else self.numbers[rows],
        )

    def reduce(
        self, summarise: "Callable[[Rows], Summary]", order: Index | None = None
    ) -> Summary | None:
        def summarise_span(start: int) -> Summary | None:
            rows = slice(start, start + SPAN_ROWS)
            span = self[rows if order is None else order[rows]]
            if span.weights is not None and not span.weights.all():
                span = span[span.weights > 0]
            # Gaps and infinities are reported by name once the pass is over.
            with np.errstate(invalid="ignore", over="ignore"):
                return summarise(span) if len(span) else None

        return merge_all(_in_threads(summarise_span, range(0, len(self), SPAN_ROWS)))

    @property
    def width(self) -> int:
        return sum(strip.shape[1] for strip in self.strips)

    def columns(self, start: int, stop: int | None) -> "Rows":
        """A view of these columns, counted across the strips."""
        start, stop, _ = slice(start, stop).indices(self.width)
        strips, left = [], 0
        for strip in self.strips:
            strips.append(strip[:, max(start - left, 0) : max(stop - left, 0)])
            left += strip.shape[1]
        return replace(self, strips=tuple(s for s in strips if s.shape[1]) or (strips[0],))

    def beside(self, other: "Rows") -> "Rows":
        return replace(self, strips=self.strips + other.strips)

    def map_blocks(self, function: Callable[[slice, Array], Result], centre: Array) -> list[Result]:
        """Apply a function to each block of ``[1, x - centre]`` and its rows, without weights."""

        def map_span(start: int) -> list[Result]:
            span = Rows(self.strips)[start : start + SPAN_ROWS]
            return [
                function(slice(start + rows.start, start + rows.stop), block)
                for rows, block in span.blocks(centre)
            ]

        spans = _in_threads(map_span, range(0, len(self), SPAN_ROWS))
        return [result for span in spans for result in span]

    def times(self, coef: Array) -> Array:
        """``X @ coef``."""
        parts = self.map_blocks(lambda _, block: block[:, 1:] @ coef, np.zeros(self.width))
        return np.concatenate(parts)

    def transposed_times(self, values: Array) -> Array:
        """``X' values``."""
        parts = self.map_blocks(lambda rows, block: values[rows] @ block, np.zeros(self.width))
        return np.asarray(np.sum(parts, axis=0)[1:])

    def summed(self, adder: sparse.csc_array, centre: Array) -> Array:
        """``adder @ (X - centre)``, a few columns at a time."""

        def of_columns(start: int) -> Array:
            values = np.hstack(self.columns(start, start + _FEW_COLUMNS).strips)
            return adder @ np.subtract(values, centre[start : start + _FEW_COLUMNS], order="C")

        return np.hstack(list(_in_threads(of_columns, range(0, self.width, _FEW_COLUMNS))))

    def typical_values(self) -> Array:
        """A rough centre per column. One-byte integers need none: their sums are exact."""
        sample = self[:: max(1, len(self) // 64)].strips
        return np.concatenate(
            [
                np.zeros(strip.shape[1]) if strip.itemsize == 1 else strip.mean(0, dtype=float)
                for strip in sample
            ]
        )

    def blocks(self, centre: Array) -> Iterator[tuple[slice, Array]]:
        """Yield ``√weight · [1, x - centre]`` block by block, in one reused buffer."""
        widest = max(self.strips, key=lambda strip: strip.shape[1])
        by_column = widest.shape[1] == 1 or abs(widest.strides[0]) < abs(widest.strides[1])
        buffer = np.empty((0, 0))
        for start in range(0, len(self), BLOCK_ROWS):
            rows = slice(start, min(start + BLOCK_ROWS, len(self)))
            if len(buffer) != rows.stop - start:
                shape = (rows.stop - start, len(centre) + 1)
                buffer = np.empty(shape, order="F" if by_column else "C")
            buffer[:, 0] = 1.0
            left = 0
            for strip in self.strips:
                right = left + strip.shape[1]
                target = buffer[:, left + 1 : right + 1]
                if centre[left:right].any():
                    np.subtract(strip[rows], centre[left:right], out=target)
                else:
                    target[...] = strip[rows]
                left = right
            if self.weights is not None:
                buffer *= np.sqrt(self.weights[rows, None])
            yield rows, buffer
