"""Picks the few wanted rows out of millions, at about the speed of unpacking them.

A sieve holds back only rows that it has positively understood and that are not wanted. The ordinary
reader decides on all that passes.
"""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Index, Keys, Mask
from ._blocks import Block, Cells, Lines, Words, word_of
from ._bytes import line_blocks

Sieve = Callable[[Block], Mask]

_MIXER = np.uint64(0x9E3779B97F4A7C15)


def scrambled(words: Words) -> Words:
    words = words * _MIXER
    return (words ^ words >> np.uint64(32)) * _MIXER


class _WordSet:
    """A set that now and then claims a word that it lacks."""

    def __init__(self, words: Words) -> None:
        self.bits = int(np.clip(len(words).bit_length() + 12, 20, 26))
        self.marked = np.zeros(1 << self.bits, dtype=bool)
        self.marked[self._slots(words)] = True

    def _slots(self, words: Words) -> Keys:
        return (words * _MIXER >> np.uint64(64 - self.bits)).view(np.int64)

    def has(self, words: Words) -> Mask:
        return self.marked.take(self._slots(words))


def by_name(column: int, names: Iterable[str]) -> Sieve:
    return by_word(column, np.array([word_of(name) for name in names], dtype=np.uint64))


def by_word(column: int, words: Words) -> Sieve:
    """Cells that end in one of the words in any case, that list several, or that need tidying."""
    wanted = _WordSet(words)

    def sieve(block: Block) -> Mask:
        cells = block.cells(column)
        return wanted.has(cells.tail()) | cells.holds(b',; "\t')

    return sieve


def spelled_positions(ids: Cells) -> Keys:
    """The position after the chromosome in ids such as ``chr1_752566_G_A``; else 0, or -1."""
    positions = np.zeros(len(ids.starts), dtype=np.int64)
    rows = np.flatnonzero(ids.byte(0) | 32 != ord("r"))  # Most are rs numbers.
    rest = ids[rows].split(b":_-", 6)[1]
    values, count = rest.leading_integers()
    positions[rows] = np.where((count == 9) & (rest.byte(9) - np.uint8(ord("0")) < 10), -1, values)
    return positions


def by_position(column: int, positions: Keys, within_id: bool = False) -> Sieve:
    """Cells that hold one of the positions, alone or after the chromosome in an id."""
    wanted = _WordSet(np.append(-1, positions).astype(np.int64).view(np.uint64))

    def sieve(block: Block) -> Mask:
        found = spelled_positions(block.cells(column)) if within_id else block.positions(column)
        return wanted.has(found.view(np.uint64))

    return sieve


class Sifted(NamedTuple):
    """The lines of a block that pass. ``rows`` counts from 0, and skips empty lines."""

    numbers: Index
    rows: Index
    lines: list[str]
    held_back: int


def sift(
    path: Path,
    encoding: str | None,
    separator: str | None,
    after: int,
    sieve: Callable[[Lines], Mask] | None,
    decimal: str = ".",
) -> Iterator[Sifted]:
    """Sieve the lines beyond number ``after``, block by block."""
    n_lines = n_rows = 0
    for text in line_blocks(path, encoding):
        block = Lines(text, separator, decimal)
        numbers = n_lines + 1 + np.arange(len(block))
        filled = (block.counts > 0) & (block.whole.sizes > (block.whole.byte(0) == ord("\r")))
        body = np.flatnonzero((numbers > after) & filled)
        rows = np.flatnonzero(sieve(block)[body]) if sieve else np.arange(len(body))
        chosen = body[rows]
        yield Sifted(numbers[chosen], n_rows + rows, block.lines(chosen), len(body) - len(rows))
        n_lines, n_rows = n_lines + len(block), n_rows + len(body)
