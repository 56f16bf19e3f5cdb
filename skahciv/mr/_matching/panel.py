"""A reference panel, of which only the variants in question are read."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from ..._numerics.arrays import Array, Index, Mask, Raw
from ...io._blocks import Block
from ...io._chromosomes import chromosome
from ...io._genotypes.files import open_genotypes
from ...io._load import FilePath
from ...io._sieve import Sieve
from .._reading.keys import KeySet
from .._reading.row_filter import RowFilter
from .._reading.variants import keys_of, locus
from .alleles import align
from .lookup import Lookup, Row

_CALLS_AT_ONCE = 4_000_000
# The origin of a variant that is looked up in a study.
PANEL = -1


class Panel:
    """Variants are rows whose effect allele is the counted one, with one for each ALT allele."""

    def __init__(self, paths: FilePath | Sequence[FilePath]) -> None:
        self.files = open_genotypes(paths)
        self._lookup, self._loaded = Lookup("the panel", []), frozenset[str]()
        self._addresses: list[tuple[int, int, int]] = []

    @cached_property
    def founders(self) -> Index:
        """Relatives would count haplotypes twice."""
        flags = self.files.samples["founder"].to_numpy()
        return np.flatnonzero(flags if flags.any() else ~flags)

    def load(self, snps: Sequence[Row]) -> None:
        """Find these SNPs in one pass, so that `locate` need not read for any of them."""
        keys = frozenset(key for snp in snps for key in (*snp.ids, *snp.keys))
        if not keys <= self._loaded:
            wanted = RowFilter(KeySet.of(keys))
            found = self.files.variants(
                lambda piece: piece, lambda i, p: wanted.by_key([i], p, [], chromosome=0)
            )
            self._addresses = []
            self._lookup, self._loaded = Lookup("the panel", self._rows(found)), keys
            self._lookup.settle_builds(snps)

    def locate(self, snps: Sequence[Row]) -> list[Row | None]:
        """Each SNP's variant: by id or place, and with its alleles."""
        self.load(snps)
        return [self._variant(snp) for snp in snps]

    def _variant(self, snp: Row) -> Row | None:
        named = self._lookup.by_id(snp)
        options = {row.origin: row for row in (*named, *self._lookup.by_place(snp))}.values()
        fits = [(*align(snp.alleles, row.alleles, "forward", 0.5), row) for row in options]
        fits = [fit for fit in fits if fit[0]]
        fits = [fit for fit in fits if "strand" not in fit[1]] or fits
        if len(fits) > 1 and snp.eaf > 0:
            # An insertion and a deletion can mirror each other. Their frequencies tell them apart.
            found = frequencies(self.calls([row for *_, row in fits]))
            gaps = [
                abs(0.5 + fit[0] * (f - 0.5) - snp.eaf) for fit, f in zip(fits, found, strict=True)
            ]
            fits = [fit for fit, gap in zip(fits, gaps, strict=True) if gap < min(gaps) + 0.05]
        # Alleles that are coded 1 and 2 cannot contradict an id.
        coded = (
            row for row in named if str(row.effect_allele) in "012" or not snp.alleles.effect_allele
        )
        return fits[0][2] if fits else next(coded, None)

    def around(self, centres: Sequence[Row], distance: float) -> list[Row]:
        """The variants within so many bases of one of the centres, and perhaps a few more."""

        def sieve(_: int, column: int) -> Sieve:
            def passes(block: Block) -> Mask:
                # A block need pass only what is near the centres on its own chromosomes.
                cells = block.cells(0)
                changes = np.flatnonzero(np.append(True, np.diff(cells.head()) != 0))
                names = {chromosome(name) for name in cells[changes].texts()[1]}
                among = np.sort([c.pos for c in centres if chromosome(c.chr) in names])
                positions = block.positions(column)
                ends = np.searchsorted(among, positions + distance, side="right")
                return ends > np.searchsorted(among, positions - distance)

            return passes

        return self._rows(self.files.variants(lambda piece: piece, sieve))

    def calls(self, variants: Sequence[Row], most_people: int | None = None) -> Raw:
        """A row for each variant: copies of the counted allele, or -1."""
        places = [self._addresses[variant.origin] for variant in variants]
        people = self.founders[:: -(-len(self.founders) // (most_people or len(self.founders)))]
        calls = np.empty((len(places), len(people)), dtype=np.int8)
        step = max(1, _CALLS_AT_ONCE // len(people))
        for start in range(0, len(places), step):
            batch = pd.DataFrame(places[start : start + step], columns=["file", "row", "allele"])
            counts = self.files.read(people, batch)
            calls[start : start + step] = np.nan_to_num(np.rint(counts.T), nan=-1)
        return calls

    def _rows(self, variants: pd.DataFrame) -> list[Row]:
        rows = []
        for snp, name, position, counted, other, row, file in variants.itertuples(index=False):
            keys, alleles = (locus(name, position), *keys_of(snp)), counted.split(",")
            snp = f"{name}:{position}" if snp == "." else snp
            for number, allele in enumerate(alleles, start=len(alleles) > 1):
                place = chromosome(name).upper(), position
                rows.append(Row(snp, keys, *place, allele, other, origin=len(self._addresses)))
                self._addresses.append((file, row, number))
        return rows


def varies(calls: Raw) -> bool:
    called = calls[calls >= 0]
    return bool((called != called[:1]).any())


def frequencies(calls: Raw) -> Array:
    return np.maximum(calls, 0).sum(axis=1) / np.maximum(2 * (calls >= 0).sum(axis=1), 1)


def correlations(own: Raw, others: Raw) -> Array:
    """Among the people with a call at both. 0 for a variant that does not vary."""
    both = (others >= 0) & (own >= 0)
    count = np.maximum(both.sum(axis=1, keepdims=True), 1)
    x, y = (both * (v - (both * v).sum(axis=1, keepdims=True) / count) for v in (own, others))
    scale = np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1))
    return (x * y).sum(axis=1) / np.maximum(scale, 1e-300)
