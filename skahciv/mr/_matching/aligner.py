"""Turns each SNP's row in every study to one effect allele, and accounts for those lost."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
from scipy.special import bdtrc

from ..._messages import counted, listed
from ..._notices import Notice, notice, tell
from .._checks import frequency_fault
from .alleles import NO_STRAND, align
from .lookup import Lookup, Row

# A SNP, what was done to it, and why.
Change = tuple[str, str, str]
# The usual ways to lose a SNP: a study or the panel lacks it, or it is A/T or C/G. A report calls
# them all "dropped".
ABSENT, AMBIGUOUS = "absent", "ambiguous"
LOST = ("dropped", ABSENT, AMBIGUOUS)
# About this share of SNPs is lacking from a sound study or panel, or is an ambiguous A/T or C/G.
_USUAL_SHARE = 0.2
_UNUSUAL = 0.01
_SAME_STRAND = "If the studies share a strand, use --palindromic forward."


class _Dropped(Exception):
    """Carries the reason why a SNP cannot be used."""

    def __init__(self, reason: str, action: str = "dropped") -> None:
        self.reason, self.action = reason, action


@dataclass
class Aligner:
    palindromic: str
    max_frequency: float
    changes: list[Change] = field(default_factory=list)

    def compare_frequencies(
        self, snps: list[Row], name: str, own_doubt: str, study: Lookup
    ) -> None:
        """Where alleles leave no doubt, frequencies show whether the files mean what they say."""
        pairs = []
        for snp in snps:
            for row in study.find(snp)[:1]:
                sign = align(snp.alleles, row.alleles, "drop", 0.5)[0]
                if sign:
                    pairs.append((snp.eaf, row.eaf if sign > 0 else 1 - row.eaf, row.eaf))
        ours, theirs, raw = np.reshape(pairs, (-1, 3)).T
        fault, may_be_flipped = frequency_fault(ours, theirs, (ours, raw))
        if not fault:
            return
        message = f"The allele frequencies of {name} and {study.name} disagree for {fault}."
        if doubt := may_be_flipped and (study.doubt or own_doubt):
            raise ValueError(f"{message} {doubt}. Name effect_allele with the columns option.")
        study.distrusted |= {snp.origin for snp in snps}
        cure = (
            "Check the columns against the source's documentation, and name them with the columns"
        )
        studies = [name, study.name]
        tell(notice("frequencies_disagree", f"{message} {cure} option.", studies=studies))

    def across(self, snp: Row, studies: list[Lookup]) -> list[Row]:
        """One aligned row from each study, or none if the SNP has to go."""
        aligned: list[Row] = []
        changes: list[Change] = []
        for study in studies:
            try:
                row, notes = self._one(study, snp, aligned[0] if aligned else None)
            except _Dropped as loss:
                self.changes.append((snp.snp, loss.action, f"{loss.reason} in {study.name}"))
                return []
            aligned.append(row)
            changes += [(snp.snp, action, f"{reason} in {study.name}") for action, reason in notes]
        if len({row.per_sd for row in aligned}) > 1:
            # Effects from z-scores become effects per allele with another study's frequency.
            frequency = next((row.eaf for row in aligned if 0 < row.eaf < 1), None)
            if frequency is None:
                self.changes.append((snp.snp, "dropped", "no allele frequency to scale a z-score"))
                return []
            scales = [(2 * frequency * (1 - frequency)) ** (-0.5 * row.per_sd) for row in aligned]
            pairs = zip(aligned, scales, strict=True)
            aligned = [
                row._replace(beta=row.beta * k, se=row.se * k, per_sd=False) for row, k in pairs
            ]
        self.changes += changes
        return aligned

    def obstacle(self, snp: Row, studies: list[Lookup]) -> Change | None:
        """How the SNP would be lost, if it would."""
        trial = Aligner(self.palindromic, self.max_frequency)
        return None if trial.across(snp, studies) else trial.changes[-1]

    def _one(
        self, study: Lookup, snp: Row, reference: Row | None
    ) -> tuple[Row, list[tuple[str, str]]]:
        """The study's row for the reference's alleles, and what was done to get it."""
        if not (rows := study.find(snp)):
            raise _Dropped("not found", ABSENT)
        if not (usable := [row for row in rows if not row.fault]):
            raise _Dropped(rows[0].fault)
        # The first exposure is its own reference, so that its duplicates are aligned too.
        rule = self.palindromic if reference else "forward"
        ours = (reference or usable[0]).alleles
        if distrusted := (reference or snp).origin in study.distrusted:
            ours = ours._replace(eaf=np.nan)
        options = [(*align(ours, row.alleles, rule, self.max_frequency), row) for row in usable]
        matches = [option for option in options if option[0]]
        if not matches:
            reason = options[0][1]
            if distrusted:
                raise _Dropped(reason.replace("without an", "without a credible"))
            raise _Dropped(reason, AMBIGUOUS if reason in NO_STRAND else "dropped")
        if reference is None and len(matches) < len(options):
            raise _Dropped("duplicates with different alleles")
        # At a site with several alleles, one that matches as written beats one on the other strand.
        matches = [match for match in matches if "strand" not in match[1]] or matches
        # An insertion and a deletion can mirror each other. Their frequencies tell them apart.
        if reference and len(ours.effect_allele) != len(ours.other_allele):
            alike = [m for m in matches if abs(0.5 + m[0] * (m[2].eaf - 0.5) - ours.eaf) < 0.1]
            matches = alike or matches
        if len({(sign * row.beta, row.se) for sign, _, row in matches}) > 1:
            raise _Dropped("duplicates with different values")
        sign, reason, row = matches[0]
        notes = [("flipped" if sign < 0 else "kept", reason)] if reason else []
        if len(rows) > 1:
            notes.append(("deduplicated", "several rows"))
        return row._replace(beta=sign * row.beta), notes


def by_reason(changes: list[Change], actions: Collection[str] = LOST) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for snp, action, reason in dict.fromkeys(changes):
        if action in actions and snp:
            found.setdefault(reason, []).append(snp)
    return dict(sorted(found.items()))


def _causes(lost: dict[str, list[str]]) -> str:
    return "; ".join(f"{why}: {listed(snps, 3)}" for why, snps in lost.items())


def account_for(changes: list[Change], n_candidates: int, n_left: int) -> list[Notice]:
    """Lost SNPs get a note if that is routine, and otherwise a warning."""
    if not n_left:
        cure = f" {_SAME_STRAND}" if by_reason(changes, [AMBIGUOUS]) else ""
        causes = _causes(by_reason(changes))
        raise ValueError(f"No SNP is left after harmonising ({causes}).{cure}")
    faulty, usual = by_reason(changes, ["dropped"]), by_reason(changes, [ABSENT, AMBIGUOUS])
    found = []
    if faulty:
        found.append(_dropped("instruments_dropped", faulty, "Check those rows in the files."))
    if count := sum(map(len, usual.values())):
        few = 2 * count < n_candidates and bdtrc(count - 1, n_candidates, _USUAL_SHARE) > _UNUSUAL
        cures = ["That is usual." if few else f"That is many, out of {n_candidates:,}."]
        if by_reason(changes, [ABSENT]):
            if not few:
                cures.append("Do the ids or the genome builds differ?")
            cures.append("Proxies (--proxies) can stand in for SNPs that the outcome lacks.")
        if by_reason(changes, [AMBIGUOUS]):
            cures.append(_SAME_STRAND)
        found.append(
            _dropped("snps_lost" if few else "instruments_dropped", usual, " ".join(cures))
        )
    return found


def _dropped(code: str, lost: dict[str, list[str]], cure: str) -> Notice:
    snps = [snp for own in lost.values() for snp in own]
    message = f"Harmonising dropped {counted(len(snps), 'SNP')} ({_causes(lost)}). {cure}"
    return notice(code, message, instruments=snps, reason="; ".join(lost))
