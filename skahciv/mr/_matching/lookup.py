"""Finds a SNP's rows in a study: by id, or by place if the two studies are of one build."""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._reading.variants import STRETCH, is_locus, is_stretch, keys_of, locus, stretch
from .alleles import Alleles


class Row(NamedTuple):
    """``origin`` numbers the file that the row is from, or for a panel the variant."""

    snp: str
    keys: tuple[str, ...]
    chr: str | None
    pos: float
    effect_allele: str | None
    other_allele: str | None
    eaf: float = np.nan
    beta: float = 0.0
    se: float = 1.0
    n: float = np.nan
    log10p: float = 0.0
    per_sd: bool = False
    keep: bool = True
    problem: str | None = None
    either_frequency: float = np.nan
    # Of a meta-analysis: the effect and its error as they were pooled, and then each study's.
    parts: tuple[tuple[float, float], ...] = ()
    origin: int = 0

    @property
    def alleles(self) -> Alleles:
        return Alleles.of(self.effect_allele, self.other_allele, self.eaf)

    @property
    def ids(self) -> list[str]:
        return list(
            dict.fromkeys(
                [self.snp.lower(), *(k for k in self.keys if not is_locus(k) and not is_stretch(k))]
            )
        )

    @property
    def places(self) -> tuple[str, ...]:
        """From its columns, and from its id, which may be of another build. Or none."""
        loci = [key for key in self.keys if is_locus(key)]
        return (loci[0], loci[-1]) if loci else ()

    @property
    def fault(self) -> str:
        """Why the row cannot be used, if it cannot."""
        if not self.keep:
            return "mr_keep is false"
        if isinstance(self.problem, str):
            return self.problem
        if np.isnan(self.beta):
            return "missing beta"
        return "missing se" if np.isnan(self.se) else ""


def all_rows(table: pd.DataFrame) -> list[Row]:
    columns = [
        table[name].tolist() if name in table else [Row._field_defaults[name]] * len(table)
        for name in Row._fields
    ]
    return [Row(*cells) for cells in zip(*columns, strict=True)]


def rows_of(table: pd.DataFrame) -> list[Row]:
    """Those that have an id."""
    return [row for row in all_rows(table) if isinstance(row.snp, str)]


def rows_for(snps: pd.DataFrame) -> list[Row]:
    """From a table by SNP, with whichever of a place, alleles and a frequency it has."""
    table = snps.reindex(columns=["chr", "pos", "effect_allele", "other_allele", "eaf"])
    rows = []
    for snp, name, position, *alleles in table.itertuples():
        keys = [locus(name, position)] if position > 0 else []
        rows.append(Row(str(snp), (*keys, *keys_of(snp)), name, position, *alleles))
    return rows


def stretches_of(snps: Iterable[Row]) -> list[str]:
    """With those on either side, since another study may be of another genome build."""
    known = {(snp.chr, snp.pos // STRETCH) for snp in snps if snp.pos > 0}
    return sorted(
        {
            stretch(name, (k + step) * STRETCH)
            for name, k in known
            for step in (-1, 0, 1)
            if k + step >= 0
        }
    )


class Lookup:
    """``distrusted`` are the origins whose allele frequencies disagree with this study's."""

    def __init__(self, name: str, rows: Iterable[Row], doubt: str = "") -> None:
        self.name, self.doubt, self.distrusted = name, doubt, set[int]()
        self._by_id: dict[str, list[Row]] = {}
        self._by_place: tuple[dict[str, list[Row]], ...] = {}, {}
        self._builds: dict[int, tuple[int, int] | None] = {}
        self._near: dict[str, list[Row]] = {}
        self.rows = list(rows)
        for row in self.rows:
            for key in filter(is_stretch, row.keys):
                self._near.setdefault(key, []).append(row)
            for key in row.ids:
                self._by_id.setdefault(key, []).append(row)
            for index, key in zip(self._by_place, row.places, strict=False):
                index.setdefault(key, []).append(row)

    def settle_builds(self, snps: Iterable[Row]) -> None:
        """Decide for each origin which of its places go with which of ours, if any do.

        The SNPs that match by id decide. Without any, the pairing with most matches is taken.
        """
        by_origin: dict[int, list[Row]] = {}
        for snp in snps:
            by_origin.setdefault(snp.origin, []).extend([snp] if snp.places else [])
        for origin, group in by_origin.items():
            named = [(s.places, r.places) for s in group for r in self.by_id(s)[:1] if r.places]
            votes = {
                (a, b): sum(ours[a] == theirs[b] for ours, theirs in named)
                if named
                else sum(snp.places[a] in self._by_place[b] for snp in group)
                for a, b in product((0, 1), repeat=2)
            }
            best = max(votes, key=votes.__getitem__)
            self._builds[origin] = best if 2 * votes[best] >= len(named) else None

    def by_id(self, snp: Row) -> list[Row]:
        return next((self._by_id[key] for key in snp.ids if key in self._by_id), [])

    def by_place(self, snp: Row) -> list[Row]:
        pairing = self._builds.get(snp.origin, (0, 0))
        if pairing is None or not snp.places:
            return []
        return self._by_place[pairing[1]].get(snp.places[pairing[0]], [])

    def around(self, snps: Iterable[Row]) -> list[Row]:
        """The rows that were read for lying in the same stretches as these."""
        return [row for key in stretches_of(snps) for row in self._near.get(key, ())]

    def find(self, snp: Row) -> list[Row]:
        return self.by_id(snp) or self.by_place(snp)
