"""Whether two studies report a variant for the same allele."""

from typing import NamedTuple

import pandas as pd

from ...io._chromosomes import other_strand

# Up to this minor allele frequency, a palindromic SNP shows its strand.
MAX_FREQUENCY = 0.42
PALINDROMIC_RULES = ("frequency", "drop", "forward")
# Why a SNP's strand cannot be told.
_ONE_ALLELE, _BY_RULE, _NO_FREQUENCY, _NEAR_HALF = NO_STRAND = (
    "the other allele is unknown, so the strand is too",
    "palindromic",
    "palindromic, without an allele frequency",
    "palindromic, with a frequency too near 0.5",
)
_INDEL_CODES = {"I", "D"}


class Alleles(NamedTuple):
    """An unknown allele is empty, and an unknown frequency is NaN."""

    effect_allele: str
    other_allele: str
    eaf: float

    @classmethod
    def of(cls, effect_allele: object, other_allele: object, eaf: float | None) -> "Alleles":
        effect, other = _spelled(effect_allele), _spelled(other_allele)
        return cls(effect, other, float("nan") if eaf is None or pd.isna(eaf) else float(eaf))


def _spelled(allele: object) -> str:
    if isinstance(allele, str):
        return allele.strip().upper()
    return "" if pd.isna(allele) else str(allele)


def align(reference: Alleles, study: Alleles, palindromic: str, limit: float) -> tuple[int, str]:
    """The sign that brings the study to the reference's effect allele, and the reason.

    The sign is 0 if that cannot be known, and the reason is empty if nothing differs.
    A palindromic SNP needs a minor allele frequency below ``limit`` in both.
    """
    ours, theirs = reference[:2], study[:2]
    if not (ours[0] and theirs[0]):
        return 0, "missing effect allele"
    if ours[0] == ours[1] or theirs[0] == theirs[1]:
        return 0, "both alleles are the same"
    if _INDEL_CODES in ({*ours}, {*theirs}):
        ours, theirs = _as_codes(ours), _as_codes(theirs)
    direct, flipped = _sign(ours, theirs), _sign(ours, tuple(map(other_strand, theirs)))
    if not (ours[1] or theirs[1]) and palindromic != "forward":
        return 0, _ONE_ALLELE
    if direct and flipped == -direct and palindromic != "forward":
        if palindromic == "drop":
            return 0, _BY_RULE
        if pd.isna(reference.eaf) or pd.isna(study.eaf):
            return 0, _NO_FREQUENCY
        if max(min(f, 1 - f) for f in (reference.eaf, study.eaf)) >= limit:
            return 0, _NEAR_HALF
        sign = 1 if (reference.eaf < 0.5) == (study.eaf < 0.5) else -1
        return sign, "" if sign == direct == 1 else "palindromic, aligned by frequency"
    if direct:
        return direct, "" if direct == 1 else "alleles swapped"
    if flipped:
        return flipped, "other strand" if flipped == 1 else "other strand, alleles swapped"
    return 0, "alleles do not match"


def _sign(ours: tuple[str, ...], theirs: tuple[str, ...]) -> int:
    for sign, pair in ((1, theirs), (-1, theirs[::-1])):
        known = [(a, b) for a, b in zip(ours, pair, strict=True) if a and b]
        if known and all(a == b for a, b in known):
            return sign
    return 0


def _as_codes(pair: tuple[str, str]) -> tuple[str, str]:
    """Write an indel's sequences as I for the longer and D for the shorter."""
    first, second = (len(allele.strip("-")) for allele in pair)
    if first == second or not pair[1]:
        return pair
    return ("I", "D") if first > second else ("D", "I")
