"""A sample of a study's whole genome, taken from the raw rows as they go by.

A SNP's rank depends only on its id, or only on its position. Every study keeps its lowest ranks, so
all sample the same SNPs, however they are stored and in whatever order they are read.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri_exp

from ..._numerics.arrays import Array, Keys, Mask, Raw
from ...io._blocks import Block, Cells, Words, word_of
from ...io._sieve import scrambled, spelled_positions
from .row_filter import Columns, z_scores
from .variants import chromosome_numbers

SAMPLE_SIZE = 120_000
_LAST = np.iinfo(np.uint64).max
# A SNP that is not palindromic has one allele of each kind, on either strand.
_KINDS = np.zeros(256, dtype=np.int8)
_KINDS[list(b"ATat14")], _KINDS[list(b"CGcg23")] = 1, -1


@dataclass(frozen=True)
class Bulk:
    """One trait's z scores, for the allele that is A or T. ``noise`` grows as SNPs get rarer.

    ``ids`` are hashes, and ``places`` a chromosome times 2³² plus a position; 0 if unknown.
    """

    ids: Raw
    places: Raw
    z: Raw
    noise: Raw

    @property
    def is_stacked(self) -> bool:
        """Whether most SNPs recur with other figures."""
        keys = self.ids ^ self.places
        return len(pd.unique(keys)) < 0.8 * len(pd.unique(keys ^ self.z.view(np.uint32)))


# For each trait in a block's rows: z scores, which are NaN where a row is of no use, their noise,
# and the hashes of the rows' traits.
Describe = Callable[[Block], Iterable[tuple[Array, Array, Words]]]


class BulkSampler:
    """Keeps raw rows, and parses only those that are left at the end."""

    def __init__(
        self, size: int, at: Columns, ids: list[int], describe: Describe | None = None
    ) -> None:
        self.size, self.at, self.ids, self.bar = size, at, ids, _LAST
        self.describe = describe or (lambda block: [_describe(block, at)])
        self.block: Block | None = None
        self.ranks, self.kept = np.empty(0, dtype=np.uint64), list[pd.DataFrame]()

    def take(self, block: Block) -> None:
        if self.block is None:
            # A column of rs numbers goes first, and one that may spell places last.
            probe = np.arange(min(len(block), 200))
            self.ids = sorted(
                self.ids, key=lambda j: -_starts_with(block.cells(j, probe), "rs").sum()
            )
        self.block, positions = block, self._positions(block)
        ranks = np.where(positions > 0, scrambled(positions.view(np.uint64)), _LAST)
        for names in (block.cells(j) for j in self.ids[:1]):
            ranks = np.minimum(ranks, np.where(names.sizes > 2, scrambled(names.tail()), _LAST))
        rows = np.flatnonzero(ranks < self.bar)
        if "test" in self.at:
            rows = rows[_starts_with(block.cells(self.at["test"], rows), "add")]
        self.ranks = np.append(self.ranks, ranks[rows])
        self.kept.append(block.keep(rows))
        if len(self.ranks) > 1.5 * self.size:
            self._compact()

    @property
    def _has_columns_of_places(self) -> bool:
        return self.at.keys() >= {"chr", "pos"}

    def _positions(self, block: Block) -> Keys:
        if self._has_columns_of_places:
            return block.positions(self.at["pos"])
        return spelled_positions(block.cells(self.ids[-1]))

    def _compact(self) -> None:
        if len(self.ranks) > self.size:
            self.bar = np.partition(self.ranks, self.size)[self.size]
        low = self.ranks < self.bar
        self.ranks, self.kept = self.ranks[low], [pd.concat(self.kept, ignore_index=True)[low]]

    def by_trait(self) -> dict[int, Bulk]:
        if self.block is None or not len(self.ranks):
            return {}
        self._compact()
        block = self.block.restore(self.kept[0])
        keys, positions = np.zeros(len(block), dtype=np.uint64), self._positions(block)
        for names in (block.cells(j) for j in self.ids[:1]):
            keys = (scrambled(names.head()) + names.tail()) * (names.sizes > 2)
        if self._has_columns_of_places:
            chromosomes = block.cells(self.at["chr"])
        else:
            chromosomes = block.cells(self.ids[-1]).split(b":_-", 6)[0]
        places = np.zeros(len(block), dtype=np.int64)
        placed = positions > 0
        places[placed] = (chromosome_numbers(chromosomes[placed]) << 32) + positions[placed]
        bulks = {}
        for z, noise, traits in self.describe(block):
            usable = np.flatnonzero(np.abs(z) < 1e6)
            for key, at in pd.Series(usable).groupby(traits[usable]).indices.items():
                rows = usable[at]
                figures = (values[rows].astype(np.float32) for values in (z, noise))
                bulks[int(key)] = Bulk(keys[rows], places[rows].view(np.uint64), *figures)
        return bulks


def _starts_with(cells: Cells, text: str) -> Mask:
    return cells.head() & np.uint64(256 ** len(text) - 1) == word_of(text)


def trait_hashes(cells: Iterable[str | None], column: int) -> Words:
    """For one of the columns that name a trait. A row's hashes are joined by exclusive or."""
    return pd.util.hash_array(np.array([f"{column}{cell}" for cell in cells], dtype=object))


def orientation(effect: Cells, *pair: Cells) -> Array:
    """1 or -1 to turn an effect to the allele that is A or T; NaN for indels and palindromes."""
    kinds = [np.where(c.sizes == 1, _KINDS[c.byte(0)], 0) for c in (effect, *pair)]
    telling = (kinds[0] != 0) & (kinds[-2] == -kinds[-1] if pair else True)
    return np.where(telling, kinds[0], np.nan)


@np.errstate(all="ignore")
def _describe(block: Block, at: Columns) -> tuple[Array, Array, Words]:
    rows = np.arange(len(block))
    effects, z = z_scores(block, at, rows)
    if len(lacking := np.flatnonzero(np.isnan(z) & (effects != 0))) and at.keys() & {"p", "log10p"}:
        values = block.numbers(at.get("log10p", at.get("p", 0)), rows[lacking])
        logs = -np.abs(values) * np.log(10) if "log10p" in at else np.log(values)
        z[lacking] = -np.sign(effects[lacking]) * ndtri_exp(logs - np.log(2))
    noise = np.abs(effects / z)
    if "se" not in at and "eaf" in at:
        frequencies = block.numbers(at["eaf"], rows)
        noise = (frequencies * (1 - frequencies)) ** -0.5
    if "ref_alt" in at:
        letters = block.cells(at["ref_alt"], rows).matrix()
        kinds = np.where((letters > ord("9")) & (letters < ord("a")), _KINDS[letters], 0)
        last = (kinds * ((kinds != 0).cumsum(axis=1) == 2)).sum(axis=1)
        z = z * np.where(((kinds != 0).sum(axis=1) == 2) & (kinds.sum(axis=1) == 0), last, np.nan)
    else:
        fields = ("first", "second") if "first" in at else ("other_allele",)
        others = [field for field in fields if field in at]
        z = z * orientation(*(block.cells(at[field], rows) for field in ("effect_allele", *others)))
    traits = np.zeros(len(rows), dtype=np.uint64)
    for k, field in enumerate(("trait", "trait_id")):
        if field in at:
            codes, texts = block.cells(at[field], rows).texts()
            traits ^= trait_hashes(texts, k)[codes]
    return z, noise, traits
