"""Finds each wanted variant's record: by id, or by position and alleles."""

import fnmatch
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._inputs.categories import MOST_COLUMNS
from ..._inputs.columns import as_pattern, is_pattern
from ..._messages import check_choice, listed, near_miss
from .._chromosomes import chromosome, other_strand
from .base import FIELDS, AnyOf
from .files import GenotypeFiles
from .lists import Place, Wanted

# Beyond this, "all variants" is a genome rather than a choice of instruments.
MOST_UNCHOSEN = 10_000
_NOT_THERE = "not in the files"
_BASES = re.compile("[ACGT]+")


class _Record(NamedTuple):
    """``allele`` is the number of the counted one among several ALT alleles, or 0 for all."""

    snp: str
    chromosome: str
    position: int
    counted_allele: str
    other_allele: str
    row: int
    file: int
    allele: int = 0

    @property
    def place(self) -> Place:
        return chromosome(self.chromosome), self.position

    @property
    def pair(self) -> tuple[str, str]:
        return self.other_allele.upper(), self.counted_allele.upper()

    @property
    def full_name(self) -> str:
        stem = f"{self.chromosome}:{self.position}" if self.snp in (".", "") else self.snp
        return ":".join([stem, *self.pair])

    def by_allele(self) -> list["_Record"]:
        alleles = self.counted_allele.split(",")
        if len(alleles) == 1:
            return [self]
        return [self._replace(counted_allele=a, allele=k + 1) for k, a in enumerate(alleles)]


def locate(
    files: GenotypeFiles, wanted: list[Wanted], absent: str
) -> tuple[pd.DataFrame, pd.Series]:
    """The chosen variants in the order in which they were named, and why any were skipped."""
    check_choice("absent", absent, ("raise", "skip"))
    if not wanted:
        raise ValueError("No variant is chosen.")
    if sum(not variant.may_be_heading for variant in wanted) > MOST_COLUMNS:
        raise ValueError(f"{len(wanted):,} variants are chosen. The limit is {MOST_COLUMNS:,}.")
    records = _candidates(files, wanted)
    by_id: dict[str, list[_Record]] = defaultdict(list)
    by_place: dict[Place | None, list[_Record]] = defaultdict(list)
    for record in records:
        by_id[record.snp].append(record)
        by_place[record.place].append(record)
    wanted = [variant for variant in wanted if not variant.may_be_heading or variant.label in by_id]
    build = _build(wanted, by_id, by_place)

    chosen: dict[_Record, None] = {}
    skipped: dict[str, str] = {}
    for variant in wanted:
        named = [record for name in variant.ids for record in by_id.get(name, ())]
        if not named and is_pattern(variant.label):
            matches = [r for r in records if fnmatch.fnmatchcase(r.snp, as_pattern(variant.label))]
        elif variant.literal and len(by_id.get(variant.label, ())) == 1:
            matches = by_id[variant.label]
        else:
            placed = [] if build is None else by_place.get(variant.places[build], [])
            matches = _fitting(variant, named, by_id=True) or _fitting(variant, placed, by_id=False)
            if len(matches) > 1 and len({match.pair for match in matches}) > 1:
                options = " or ".join(repr(match.full_name) for match in matches)
                skipped[variant.label] = f"it has several records: name one, as {options}"
                continue
        chosen |= dict.fromkeys(matches)
        if not matches:
            pairs = ", ".join("/".join(record.pair) for record in named)
            skipped[variant.label] = f"its alleles there are {pairs}" if named else _NOT_THERE
    if not chosen or (skipped and absent == "raise"):
        raise _absent_error(files, skipped, can_skip=bool(chosen))
    return _named(list(chosen)), pd.Series(skipped, name="reason", dtype=object)


def _candidates(files: GenotypeFiles, wanted: list[Wanted]) -> list[_Record]:
    """The records with a wanted id, at a wanted position, or that match a pattern."""
    ids = {name for variant in wanted for name in variant.ids}
    positions = {place[1] for variant in wanted for place in variant.places if place}
    patterns = [variant.label for variant in wanted if is_pattern(variant.label)]
    wild, matched = (
        re.compile("|".join(fnmatch.translate(as_pattern(p)) for p in patterns) or "(?!)"),
        0,
    )

    def choose(piece: pd.DataFrame) -> pd.DataFrame:
        nonlocal matched
        matches = np.array([bool(wild.match(snp)) for snp in piece["SNP"]])
        matched += matches.sum()
        if matched > MOST_UNCHOSEN:
            raise ValueError(
                f"{files} has more than {MOST_UNCHOSEN:,} variants that match {listed(patterns)}. "
                "Choose the instruments, and list them by name."
            )
        return piece[matches | piece["SNP"].isin(ids) | piece["position"].isin(positions)]

    found = files.variants(choose, None if patterns else AnyOf(ids, positions))
    return [_Record(*cells) for cells in found.itertuples(index=False)]


def _build(
    wanted: list[Wanted],
    by_id: dict[str, list[_Record]],
    by_place: dict[Place | None, list[_Record]],
) -> int | None:
    """Which of the list's sets of positions is in the files' genome build, if either is.

    A record with the right alleles at a position speaks for it, and the id at another against it.
    """
    scores = [0, 0]
    for variant in wanted:
        own = {record.place for name in variant.ids for record in by_id.get(name, ())}
        for build, place in enumerate(variant.places):
            if place and own:
                scores[build] += 1 if place in own else -1
            elif place:
                scores[build] += bool(_fitting(variant, by_place.get(place, []), by_id=False))
    return scores.index(max(scores)) if max(scores) > 0 else None


def _fitting(variant: Wanted, records: Iterable[_Record], by_id: bool) -> list[_Record]:
    """The records, or their single ALT alleles, that have the variant's alleles."""
    records = list(dict.fromkeys(records))
    known = {allele for allele in variant.alleles if _BASES.fullmatch(allele)}
    if not known:
        return records
    single = [one for record in records for one in record.by_allele()]
    fits = [one for one in single if known <= set(one.pair)]
    if not fits and len(known) == 2:
        flipped = set(map(other_strand, known))
        fits = [one for one in single if flipped == set(one.pair)]
    if not fits and by_id:
        # Alleles that are coded as 1 and 2, or as I and D, cannot contradict an id.
        return [one for one in single if not all(map(_BASES.fullmatch, one.pair))]
    if variant.ordered:  # An insertion and a deletion can mirror each other.
        return [one for one in fits if one.pair == variant.alleles] or fits
    return fits


def _named(records: list[_Record]) -> pd.DataFrame:
    """By id, with the alleles added where the id alone would not do."""
    counts = Counter(record.snp for record in records)
    names = [
        r.snp if counts[r.snp] == 1 and r.snp not in (".", "") else r.full_name for r in records
    ]
    index = pd.Index(names, name="SNP")
    if index.has_duplicates:
        raise ValueError(
            f"The files have duplicates of {listed(index[index.duplicated()].unique())}. Remove "
            "them with plink2 --rm-dup, or leave those variants out."
        )
    return pd.DataFrame(records, index)[[*FIELDS, "row", "file", "allele"]]


def _absent_error(files: GenotypeFiles, skipped: dict[str, str], can_skip: bool) -> ValueError:
    faults = []
    if absent := [name for name, reason in skipped.items() if reason == _NOT_THERE]:
        first = next(files.sets[0].variants(lambda piece: piece[:MOST_UNCHOSEN], None), None)
        advice = near_miss(absent[0], [] if first is None else first["SNP"])
        faults.append(f"{files} has no variant {listed(absent)}. {advice}")
    others = [(name, reason) for name, reason in skipped.items() if reason != _NOT_THERE]
    faults += [f"{name!r} cannot be taken from {files}, since {why}." for name, why in others[:3]]
    if can_skip:
        faults.append("absent='skip', or --skip-absent, goes on with the others.")
    elif absent:
        faults.append("Check that the list has the files' ids, or their genome build's positions.")
    return ValueError(" ".join(faults))
