"""Picks the few wanted lines out of millions, at about the speed of unpacking them.

A sieve looks at raw bytes, a block at a time. It may let through lines that are not wanted, but
never holds back one that is: the ordinary reader decides on what passes.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._numerics.arrays import Array, Index, Mask
from ._bytes import LEGACY, line_blocks

Words = NDArray[np.uint64]
Sieve = Callable[["Block"], Mask]

_PAD = 32
_LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], dtype=np.uint64)
_LOWER_CASE = np.uint64(0x2020202020202020)
_MIXER, _SHIFT = np.uint64(0x9E3779B97F4A7C15), np.uint64(40)


class Block:
    """Lines split at a one-byte separator, or at runs of white space if that is None."""

    def __init__(self, text: bytes, separator: str | None) -> None:
        self.text, self.separator = text, separator
        self.bytes = np.frombuffer(text + bytes(_PAD), np.uint8)
        # Eight bytes from every offset, as one number.
        self._words = np.ndarray(len(text) + 8, "<u8", self.bytes, strides=(1,))
        data = self.bytes[: len(text)]
        if separator is None:
            blank = data <= ord(" ")
            edges = np.flatnonzero(np.diff(blank, prepend=True))
            self._starts, self._ends = edges[::2], edges[1::2]
            self.line_ends = np.flatnonzero(data == ord("\n"))
            after = np.searchsorted(self._starts, self.line_ends)
        else:
            self._ends = np.flatnonzero((data == ord(separator)) | (data == ord("\n")))
            after = np.flatnonzero(data[self._ends] == ord("\n")) + 1
            self.line_ends = self._ends[after - 1]
        self.counts = np.diff(after, prepend=0)
        self._first = after - self.counts

    def __len__(self) -> int:
        return len(self.line_ends)

    @cached_property
    def line_starts(self) -> Index:
        return np.append(0, self.line_ends[:-1] + 1)

    def lines(self, chosen: Index) -> list[str]:
        spans = zip(self.line_starts[chosen].tolist(), self.line_ends[chosen].tolist(), strict=True)
        return [self.text[a:b].decode(errors=LEGACY).rstrip("\r") + "\n" for a, b in spans]

    def cells(self, column: int) -> tuple[Index, Index]:
        """Where each line's cell starts and ends, without quotes. It is empty on a short line."""
        if not len(self._ends):
            return self.line_ends, self.line_ends
        at = np.minimum(self._first + column, len(self._ends) - 1)
        ends = self._ends[at]
        if self.separator is None:
            starts = self._starts[at]
        else:
            starts = self._ends[at - 1] + 1 if column else self.line_starts
            ends = ends - (self.bytes[ends - 1] == ord("\r"))
        quoted = self.bytes[starts] == ord('"')
        starts, ends = starts + quoted, ends - quoted
        return starts, np.where(self.counts > column, np.maximum(ends, starts), starts)

    def word(self, starts: Index, ends: Index) -> Words:
        """Up to eight bytes from each start, in lower case."""
        return (self._words[starts] | _LOWER_CASE) & _LOW_BYTES[np.clip(ends - starts, 0, 8)]

    def holds(self, starts: Index, ends: Index, marks: bytes) -> Mask:
        """Whether each cell has one of these bytes."""
        found = np.zeros(len(starts), dtype=bool)
        for mark in marks:
            if mark != ord(self.separator or " ") and bytes([mark]) in self.text:
                at = np.flatnonzero(self.bytes == mark)
                found |= np.searchsorted(at, ends) > np.searchsorted(at, starts)
        return found

    def padded(self, starts: Index, ends: Index) -> Mask:
        """Whether a cell starts or ends with a space, or with something other than ASCII."""
        first, last = self.bytes[starts] - np.uint8(33), self.bytes[ends - 1] - np.uint8(33)
        return (np.maximum(first, last) > 93) & (ends > starts)

    def numbers(self, starts: Index, ends: Index) -> Array:
        """NaN where a cell is not a plain number."""
        width = int(np.clip((ends - starts).max(initial=1), 1, _PAD))
        cells = np.lib.stride_tricks.sliding_window_view(self.bytes, width)[starts]
        cells *= np.arange(width) < (ends - starts)[:, None]
        texts = cells.view(f"S{width}")[:, 0]
        numeric = (self.bytes[ends - 1] - np.uint8(ord("0")) < 10) & (ends > starts)
        numeric &= ends - starts <= _PAD
        values = np.full(len(texts), np.nan)
        try:
            values[numeric] = texts[numeric].astype(float)
        except ValueError:
            values[numeric] = pd.to_numeric(np.char.decode(texts[numeric], "latin-1"), "coerce")
        return values


class _WordSet:
    """A set that now and then claims a word that it lacks."""

    def __init__(self, texts: Iterable[bytes]) -> None:
        words = np.array([int.from_bytes(bytes(b | 32 for b in t), "little") for t in texts], "u8")
        self.marked = np.zeros(1 << 24, dtype=bool)
        self.marked[words * _MIXER >> _SHIFT] = True

    def has(self, words: Words) -> Mask:
        return self.marked[(words * _MIXER >> _SHIFT).view(np.int64)]


def by_name(column: int, names: Iterable[str]) -> Sieve:
    """Cells that equal one of the names in any case, or that list several."""
    wanted = _WordSet(name.encode()[-8:] for name in names)

    def sieve(block: Block) -> Mask:
        starts, ends = block.cells(column)
        named = wanted.has(block.word(np.maximum(starts, ends - 8), ends))
        return named | block.padded(starts, ends) | block.holds(starts, ends, b",;")

    return sieve


def by_position(column: int, positions: Iterable[int], within_id: bool = False) -> Sieve:
    """Cells that hold one of the positions, alone or after the chromosome in an id."""
    wanted = _WordSet(str(position).encode()[:8] for position in positions)

    def sieve(block: Block) -> Mask:
        starts, ends = block.cells(column)
        odd = block.padded(starts, ends)
        if within_id:
            letters = block.word(starts, ends).view(np.uint8).reshape(-1, 8)
            joins = (letters == ord(":")) | (letters == ord("_") | 32) | (letters == ord("-"))
            starts = starts + joins.argmax(axis=1) + 1
        words = block.word(starts, ends)
        others = words.view(np.uint8).reshape(-1, 8) - np.uint8(ord("0")) > 9
        digits = np.where(others.view(np.uint64)[:, 0] > 0, others.argmax(axis=1), 8)
        if not within_id:  # Such as 1e+05.
            odd |= (digits > 0) & (digits < np.minimum(ends - starts, 8))
        return odd | wanted.has(words & _LOW_BYTES[digits])

    return sieve


class Sifted(NamedTuple):
    """The lines of a block that pass. ``rows`` counts from 0, and skips empty lines."""

    numbers: Index
    rows: Index
    lines: list[str]
    held_back: int


def sift(
    path: Path, encoding: str | None, separator: str | None, after: int, sieve: Sieve | None
) -> Iterator[Sifted]:
    """Sieve the lines beyond number ``after``, block by block."""
    n_lines = n_rows = 0
    for text in line_blocks(path, encoding):
        block = Block(text, separator)
        numbers = n_lines + 1 + np.arange(len(block))
        body = np.flatnonzero((numbers > after) & (block.counts > (separator is not None)))
        rows = np.flatnonzero(sieve(block)[body]) if sieve else np.arange(len(body))
        chosen = body[rows]
        yield Sifted(numbers[chosen], n_rows + rows, block.lines(chosen), len(body) - len(rows))
        n_lines, n_rows = n_lines + len(block), n_rows + len(body)
