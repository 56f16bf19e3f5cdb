"""SNPs that were lost on the way: a note if that is routine, and otherwise a warning."""

from collections.abc import Collection

from scipy.special import bdtrc

from ..._messages import counted, listed
from ..._notices import Notice, notice
from .aligner import ABSENT, AMBIGUOUS, LOST, Change

# About this share of SNPs is lacking from a sound study or panel, or is an ambiguous A/T or C/G.
_USUAL_SHARE = 0.2
_UNUSUAL = 0.01
_SAME_STRAND = "If the studies share a strand, use --palindromic forward."


def by_reason(changes: list[Change], actions: Collection[str] = LOST) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for snp, action, reason in dict.fromkeys(changes):
        if action in actions and snp:
            found.setdefault(reason, []).append(snp)
    return dict(sorted(found.items()))


def _causes(lost: dict[str, list[str]]) -> str:
    return "; ".join(f"{why}: {listed(snps, 3)}" for why, snps in lost.items())


def account_for(changes: list[Change], n_candidates: int, n_left: int) -> list[Notice]:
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
