"""Lists of variants as people have them: names, scoring files, and tables of GWAS hits."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, zip_longest
from os import PathLike
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..._inputs.categories import MOST_COLUMNS
from .._bytes import readable
from .._chromosomes import chromosome
from .._grid import read_grid
from .._layout import SAMPLE_ROWS, Request, header_key
from .._load import load, load_pieces
from .._table import Table

Variants: TypeAlias = Sequence[str] | PathLike[str] | pd.DataFrame | None
Place = tuple[str, int]
# Under this key a table of genotypes has its counted alleles in its attrs, as JSON.
COUNTED_ALLELES = "skahciv_counted_alleles"

_IDS = (
    *("rsID", "SNP", "rs_id", "rsids", "SNPS", "hm_rsID", "ID", "SNP_ID", "rs_number"),
    *("variant_id", "MarkerName", "SNPID", "MarkerID", "variant", "variants", "marker"),
    *("lead_SNP", "index_SNP", "top_SNP", "lead_variant", "sentinel", "dbSNP"),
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
_HEADING_KEYS = frozenset(map(header_key, _HEADINGS))
_WEIGHTS = ("effect_weight", "weight", "beta", "effect", "effect_size")
# What R and pandas write above a column that has no name.
_NO_NAME = ("x", "V1", "0")
_VARIANT = re.compile(r"rs\d+|(chr)?(\d{1,2}|XY|X|Y|MT)[:_-]\d+", re.IGNORECASE)
_SPELLED = re.compile(
    r"(?:(?:chr)?(\d{1,2}|XY|X|Y|MT)[:_-](\d{1,12})|(.+?))(?:[:_-]([ACGT]+)[:_/-]([ACGT]+))?",
    re.IGNORECASE,
)
_PLAINLY = Request()


class Wanted(NamedTuple):
    """``places`` has an entry for each genome build. ``alleles`` are the other or REF one and the
    effect or ALT one, and are empty where unknown. An ``ordered`` pair is surely REF and ALT.
    A ``literal`` label was given alone, so the rest is only what it seems to spell. One that
    ``may_be_heading`` counts only if the data have it.
    """

    label: str
    ids: tuple[str, ...]
    places: tuple[Place | None, Place | None] = (None, None)
    alleles: tuple[str, str] = ("", "")
    ordered: bool = False
    literal: bool = False
    may_be_heading: bool = False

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
    def of(cls, variants: "Variants | VariantList", request: Request = _PLAINLY) -> "VariantList":
        if isinstance(variants, VariantList):
            return variants
        result, request = cls(), replace(request, expected=_HEADINGS, text=_HEADINGS)
        if isinstance(variants, pd.DataFrame):
            result._add_table(variants, "the table", request)
            return result
        variants = "*" if variants is None else variants
        items = [variants] if isinstance(variants, str | PathLike) else variants
        for item in items:
            if isinstance(item, PathLike):
                result._add_file(item, request)
            elif item.startswith("@"):
                result._add_file(item[1:], request)
            else:
                heading = is_heading(item) and not result.wanted
                result.wanted.append(Wanted.named(item)._replace(may_be_heading=heading))
        return result

    def _add_file(self, name: str | PathLike[str], request: Request) -> None:
        path = readable(name)
        self.paths.append(Path(name))
        # A column's name may have spaces, as in "SNP 1".
        rows = list(islice(read_grid(path, request, spaces=False), MOST_COLUMNS + SAMPLE_ROWS))
        if not rows or any(map(_is_header, rows[:SAMPLE_ROWS])):
            self._add_table(path, Path(name).name, request)
        else:
            _check_length(max(len(rows) - 1, len(rows[0])), Path(name).name)
            self.wanted += _bare_list(rows, path)

    def _add_table(self, source: Path | pd.DataFrame, name: str, request: Request) -> None:
        wanted: list[Wanted] = []
        for table in load_pieces(source, replace(request, sieve=lambda *_: None)):
            wanted += _rows(table)
            _check_length(len(wanted), name)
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


def _check_length(count: int, name: str) -> None:
    if count > MOST_COLUMNS:
        raise ValueError(
            f"{name} lists over {MOST_COLUMNS:,} variants, which is the limit. A "
            "genome-wide score is no list of instruments: take a study's lead SNPs."
        )


def is_heading(name: str) -> bool:
    return header_key(name) in _HEADING_KEYS


def _is_header(row: list[str]) -> bool:
    """Whether it heads several columns, and one of them with a known name."""
    if len(row) > 1:
        return (
            any(map(is_heading, row))
            and row.count("") < len(row) - 1
            and not any(map(_VARIANT.match, row))
        )
    words = row[0].replace('"', "").split()
    return sum(map(is_heading, words)) > 1


def _bare_list(rows: list[list[str]], path: Path) -> list[Wanted]:
    """Names in a line or a column, perhaps under a title, or beside other figures."""
    rows = [row[0].split() if _has_spaced_variant(row) else row for row in rows]
    first = next((k for k, row in enumerate(rows) if any(map(_VARIANT.match, row))), 0)
    cells, body = [cell for row in rows for cell in row if cell], rows[first:]
    is_table = len(rows) > 1 and max(map(len, body)) > 1
    if is_table and not all(_VARIANT.match(cell) for row in body for cell in row if cell):
        columns = [list(column) for column in zip_longest(*body, fillvalue="")]
        named = [c for c in columns if 2 * sum(map(bool, map(_VARIANT.match, c))) > len(c)]
        if not named:
            named = [c for c in columns if not all(cell.isdigit() for cell in c if cell)]
            if len(named) != 1:
                raise ValueError(f"{path} has several columns. Head the one with the names SNP.")
        cells = list(filter(None, named[0]))
    # Above the variants, words with spaces are a title.
    title = {row[0] for row in rows[:first] if " " in row[0]}
    return [
        Wanted.named(name)._replace(
            may_be_heading=name in title or is_heading(name) or (not k and name in _NO_NAME)
        )
        for k, name in enumerate(cells)
    ]


def _has_spaced_variant(row: list[str]) -> bool:
    return len(row) == 1 and any(map(_VARIANT.match, row[0].split()[:2]))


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
            if not table.first_of([*_IDS, *_POSITIONS.split(), "hm_pos"]):
                raise ValueError(
                    f"Row {number} of {table.source} names no variant. It needs an id, in a "
                    "column such as rsID or SNP, or else chr and pos."
                )
            # A score's haplotypes and interactions have only a name, in place of an allele.
            name = effect if "*" in effect else f"row {number}, which has no id"
            wanted.append(Wanted(name, (name,), literal=True))
            continue
        # The PGS Catalog lists the candidates, as in A/C, where it cannot infer the other allele.
        alleles = "" if "/" in other else other.upper(), effect.upper()
        in_order = ordered
        if not all(alleles) and spelled.ordered:
            alleles, in_order = spelled.alleles, True
        label = ids[0] if ids else ":".join(filter(None, [*map(str, known or ()), *alleles]))
        wanted.append(Wanted(label, tuple(ids), places_of_row, alleles, in_order))
    return wanted
