"""Lists of variants as people have them: names, scoring files, and tables of GWAS hits."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..._inputs.categories import MOST_COLUMNS
from .._bytes import first_bytes, open_text, readable
from .._chromosomes import chromosome
from .._layout import SAMPLE_ROWS, Request, header_key
from .._load import load, load_pieces
from .._table import Table

Variants: TypeAlias = Sequence[str] | PathLike[str] | pd.DataFrame | None
Place = tuple[str, int]
# Under this key a table of genotypes has its counted alleles in its attrs, as JSON.
COUNTED_ALLELES = "skahciv_counted_alleles"

_IDS = (
    *("rsID", "SNP", "rs_id", "rsids", "SNPS", "hm_rsID", "ID"),
    *("variant_id", "MarkerName", "SNPID", "MarkerID", "variant"),
)
_CHROMOSOMES = "chr_name chr chromosome chrom CHR_ID"
_POSITIONS = "chr_position pos position BP base_pair_location GENPOS CHR_POS"
# The PGS Catalog gives the authors' positions, and may add those of another genome build.
_PLACES = ((_CHROMOSOMES, _POSITIONS), ("hm_chr", "hm_pos"))
_ALLELES = (
    "other_allele non_effect_allele reference_allele NEA OA A2 Allele2 ALLELE0 hm_inferOtherAllele",
    "effect_allele EA Tested_Allele A1 Allele1",
)
_HEADINGS = " ".join([*_IDS, *_ALLELES, *(names for pair in _PLACES for names in pair)]).split()
_WEIGHTS = ("effect_weight", "weight", "beta", "effect", "effect_size")
_BINARY = (b"PAR1", b"PK\3\4", b"\xd0\xcf\x11\xe0", b"<stata_dta>")
_SPELLED = re.compile(
    r"(?:(?:chr)?(\d{1,2}|XY|X|Y|MT)[:_-](\d{1,12})|(.+?))(?:[:_-]([ACGT]+)[:_/-]([ACGT]+))?",
    re.IGNORECASE,
)


class Wanted(NamedTuple):
    """``places`` has an entry for each genome build. ``alleles`` are the other or REF one and the
    effect or ALT one, and are empty where unknown. An ``ordered`` pair is surely REF and ALT.
    A ``literal`` label was given alone, so the rest is only what it seems to spell.
    """

    label: str
    ids: tuple[str, ...]
    places: tuple[Place | None, Place | None] = (None, None)
    alleles: tuple[str, str] = ("", "")
    ordered: bool = False
    literal: bool = False

    @classmethod
    def named(cls, name: str) -> "Wanted":
        """An id, which may spell a place and alleles, as ``1:752566:G:A`` and ``rs1:G:A`` do."""
        found = _SPELLED.fullmatch(name)
        if found is None:
            return cls(name, (name,), literal=True)
        where, position, stem, ref, alt = found.groups("")
        place = (chromosome(where), int(position)) if where else None
        ids = (name, stem) if stem and ref else (name,)
        return cls(name, ids, (place, None), (ref.upper(), alt.upper()), bool(ref), literal=True)


@dataclass
class VariantList:
    """What the user asks for, in order, and what there is to say about the files it came from."""

    wanted: list[Wanted] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    paths: list[Path] = field(default_factory=list)

    @classmethod
    def of(cls, variants: "Variants | VariantList") -> "VariantList":
        if isinstance(variants, VariantList):
            return variants
        result = cls()
        if isinstance(variants, pd.DataFrame):
            result._add_table(variants, "the table")
            return result
        variants = "*" if variants is None else variants
        items = [variants] if isinstance(variants, str | PathLike) else variants
        for item in items:
            if isinstance(item, PathLike):
                result._add_file(item)
            elif item.startswith("@"):
                result._add_file(item[1:])
            else:
                result.wanted.append(Wanted.named(item))
        return result

    def _add_file(self, name: str | PathLike[str]) -> None:
        path = readable(name)
        self.paths.append(Path(name))
        if _is_table(path):
            self._add_table(path, Path(name).name)
            return
        with open_text(path, None) as lines:
            names = [name for line in lines if (name := line.strip("\ufeff \t\r\n"))]
        self.wanted += map(Wanted.named, names)

    def _add_table(self, source: Path | pd.DataFrame, name: str) -> None:
        wanted: list[Wanted] = []
        request = Request(_HEADINGS, _HEADINGS, sieve=lambda *_: None)
        for table in load_pieces(source, request):
            wanted += _rows(table)
            if len(wanted) > MOST_COLUMNS:
                raise ValueError(
                    f"{name} lists over {MOST_COLUMNS:,} variants, which is the limit. A "
                    "genome-wide score is no list of instruments: take a study's lead SNPs."
                )
        self.wanted += wanted
        self.notes.append(
            f"Only the variants are taken from {name}, which has {len(set(wanted)):,}. Its weights "
            "are not used: each variant is an instrument of its own, whose effect on the exposure "
            "is estimated here."
        )


def read_weights(source: PathLike[str] | str | pd.DataFrame) -> list[tuple[Wanted, float]]:
    """Each variant of a scoring file, with the weight of its effect allele."""
    table = load(source, Request(_HEADINGS, _HEADINGS))
    plain, ratio = table.first_of(_WEIGHTS), table.first_of(["OR", "HR", "odds_ratio"])
    if not (column := plain or ratio):
        raise ValueError(f"{table.source} has no weights. Name their column effect_weight or beta.")
    weights = table.numbers(column).to_numpy(dtype=float)
    return list(zip(_rows(table), weights if plain else np.log(weights), strict=True))


def is_heading(name: str) -> bool:
    return header_key(name) in map(header_key, _HEADINGS)


def _is_table(path: Path) -> bool:
    """Whether it has a line with several cells, of which one is a known heading."""
    if first_bytes(path).startswith(_BINARY):
        return True
    with open_text(path, None) as lines:
        for _, line in zip(range(SAMPLE_ROWS), lines, strict=False):
            cells = re.findall(r"[^\s,;|\"']+", line)
            headings = sum(map(is_heading, cells))
            # A column's name may have spaces, as in "SNP 1".
            if headings and (len(cells) > 2 or headings > 1 or re.search(r"\S[\t,;|]", line)):
                return True
    return False


def _rows(table: Table) -> list[Wanted]:
    def text(names: str) -> list[str]:
        """In each row, the first of these columns that is filled."""
        columns = [table.text(c) for name in names.split() if (c := table.first_of([name]))]
        rows = zip(*columns, [""] * len(table.cells), strict=True)
        return [next(filter(None, row), "") for row in rows]

    def places(chromosomes: str, positions: str) -> list[Place | None]:
        column = table.first_of(positions.split())
        numbers = table.parsed(column) if column else np.full(len(table.cells), np.nan)
        pairs = zip(text(chromosomes), numbers, strict=True)
        return [(chromosome(c), int(p)) if c and 0 < p < 1e12 else None for c, p in pairs]

    ordered = bool(table.first_of(["REF"]) and table.first_of(["ALT"]))
    others, effects = map(text, ("REF", "ALT") if ordered else _ALLELES)
    rows = zip(
        table.cells.index,
        zip(*map(text, _IDS), strict=True),
        zip(*(places(*pair) for pair in _PLACES), strict=True),
        zip(others, effects, strict=True),
        strict=True,
    )
    wanted = []
    for number, cells, (place, harmonised), (other, effect) in rows:
        ids = [name for name in dict.fromkeys(cells) if name not in ("", ".")]
        spelled = next((w for w in map(Wanted.named, ids) if w.places[0]), Wanted("", ()))
        places_of_row = place or spelled.places[0], harmonised
        known = next(filter(None, places_of_row), None)
        if not ids and known is None:
            raise ValueError(
                f"Row {number} of {table.source} names no variant. It needs an id, in a column "
                "such as rsID or SNP, or else chr and pos."
            )
        # The PGS Catalog lists the candidates, as in A/C, where it cannot infer the other allele.
        alleles = "" if "/" in other else other.upper(), effect.upper()
        in_order = ordered
        if not all(alleles) and spelled.ordered:
            alleles, in_order = spelled.alleles, True
        label = ids[0] if ids else ":".join(filter(None, [*map(str, known or ()), *alleles]))
        wanted.append(Wanted(label, tuple(ids), places_of_row, alleles, in_order))
    return wanted
