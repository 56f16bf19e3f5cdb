"""Chooses one lead SNP for each independent signal."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._messages import counted, listed
from ..._notices import notice, tell
from ..._numerics.arrays import Array, Index, Raw
from ..._numerics.haplotypes import haplotype_r2
from ..._numerics.intervals.winners_curse import GENOME_WIDE, RIVAL_GAP, lean_of_lead
from ...io._layout import Request
from ...io._load import FilePath
from .._reading.row_filter import RowFilter
from .._reading.study import StudyInput, read_study
from .aligner import ABSENT, Change, by_reason
from .lookup import Row, rows_of
from .panel import Panel, varies

# Enough people to measure the lean by.
_MOST_PEOPLE = 2000


@dataclass(frozen=True)
class Clumps:
    """The leads, why each other SNP goes, how many could be placed, and the leads' mean lean."""

    leads: list[Row]
    changes: list[Change]
    n_placed: int
    lean: float | None


def clump(
    source: StudyInput,
    panel: FilePath | Sequence[FilePath] | None = None,
    *,
    p_threshold: float = GENOME_WIDE,
    r2: float = 0.001,
    kb: float = 10_000,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Keep the strongest SNP of each signal, as ``plink --clump`` does.

    SNPs become lead SNPs in order of p-value, and then of z score. Each removes those near it that
    are in LD with it. SNPs that the panel lacks, or that do not vary in it, are left out, with a
    warning. Several traits are clumped together.

    Parameters
    ----------
    source : path or DataFrame
        In any format of `read_gwas`. It may be genome-wide.
    panel : path or sequence of paths, optional
        PLINK or BGEN genotypes, as for `~skahciv.io.read_genotypes`. Without one, a lead SNP
        removes every SNP within the distance.
    p_threshold : float, default=5e-8
        Only SNPs with at most this p-value are considered.
    r2 : float, default=0.001
        A SNP is removed if its r² with a stronger one reaches this.
    kb : float, default=10000
        Only SNPs within this many kilobases are compared.
    columns : mapping, optional
        Headers that are not recognised, by field, as in `read_gwas`.
    encoding : str, optional
        The files' code page, if it is not UTF-8, UTF-16 or Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, if the files leave it ambiguous.
    sheet : str, optional
        The worksheet to read from an Excel file.

    Returns
    -------
    DataFrame
        The lead SNPs' rows, as `read_gwas` gives them and in the source's order.

    See Also
    --------
    skahciv.mr.harmonise : Aligns separate studies.

    References
    ----------
    Chang et al. (2015). Second-generation PLINK: rising to the challenge of larger and richer
    datasets. *GigaScience*.

    Examples
    --------
    >>> import pandas as pd
    >>> from skahciv.mr import clump
    >>> snps = pd.DataFrame({"SNP": ["rs1", "rs2", "rs3"], "EA": "A", "OA": "G", "se": 0.01})
    >>> exposure = snps.assign(beta=[0.1, 0.2, 0.3])
    >>> clump(exposure.assign(chr=1, pos=[1000, 2000, 30_000_000]))["snp"].tolist()
    ['rs2', 'rs3']
    """
    request = Request(encoding=encoding, decimal=decimal, sheet=sheet)
    study = read_study(source, "exposure", RowFilter(None, p_threshold), columns, request)
    hits = rows_of(study.table)
    clumps = lead_snps(hits, None if panel is None else Panel(panel), r2, kb)
    # A table has no place for notes, so every loss is a warning.
    for reason, snps in by_reason(clumps.changes, [ABSENT]).items():
        message = f"Clumping left out {counted(len(snps), 'SNP')} {reason}: {listed(snps, 3)}."
        tell(notice("instruments_dropped", message, instruments=snps, reason=reason))
    leads = [row.snp for row in clumps.leads]
    return replace(study, table=study.table[study.table["snp"].isin(leads)]).public()


def lead_snps(
    hits: list[Row],
    panel: Panel | None,
    r2: float,
    kb: float,
    obstacle: Callable[[Row], Change | None] = lambda _: None,
) -> Clumps:
    """A SNP with an ``obstacle`` would be dropped later, so it leaves the lead to a neighbour."""
    if not (0 <= r2 <= 1 and kb > 0):
        raise ValueError(f"Clumping needs r2 from 0 to 1, and kb above 0; got {r2!r} and {kb!r}.")
    snps, changes = _strongest_first(hits)
    by_chromosome = _placed(snps, panel, changes)
    leads, leans = [], []
    linked = "in LD with" if panel else f"within {kb:,g} kb of"
    for block in by_chromosome.values():
        snps = [snp for snp, _ in block]
        positions = np.array([place.pos for _, place in block])
        free = np.ones(len(block), dtype=bool)
        calls = panel.calls([place for _, place in block]) if panel else None
        for j, snp in enumerate(snps):
            if calls is not None and not varies(calls[j]):  # Its LD is unknown, and not zero.
                changes.append((snp.snp, ABSENT, "monomorphic in the panel"))
            elif not free[j]:
                changes.append((snp.snp, "clumped", f"{linked} a stronger SNP"))
            elif loss := obstacle(snp):
                changes.append(loss)
            else:
                leads.append(snp)
                close = np.flatnonzero(free & (np.abs(positions - positions[j]) < 1000 * kb))
                close = close[close > j]
                if calls is not None and len(close):
                    close = close[haplotype_r2(calls[j], calls[close]) >= r2]
                    leans.append(_lean(snps, j, close, calls, obstacle))
                free[close] = False
    lean = max(sum(leans) / len(leads), 0.0) if panel and leads else None
    return Clumps(leads, changes, sum(map(len, by_chromosome.values())), lean)


def _strongest_first(hits: list[Row]) -> tuple[list[Row], list[Change]]:
    """Each SNP's best row, and the SNPs that have no usable one."""
    best: dict[str, Row] = {}
    # P-values are often rounded, or sit on a floor.
    for row in sorted(
        (row for row in hits if not row.fault),
        key=lambda row: (-row.log10p, -abs(row.beta / row.se), row.pos if row.pos > 0 else 0),
    ):
        best.setdefault(row.snp, row)
    faults = {row.snp: row.fault for row in hits if row.snp not in best}
    changes = [(snp, "dropped", f"{fault} in the exposure") for snp, fault in faults.items()]
    return list(best.values()), changes


def _placed(
    snps: list[Row], panel: Panel | None, changes: list[Change]
) -> dict[str | None, list[tuple[Row, Row]]]:
    """By chromosome, each SNP with the row that has its place. The others go to ``changes``."""
    if panel:
        places, lacking = panel.locate(snps), "not in the panel"
        cure = "Do the ids or the genome builds differ?"
    else:
        places, lacking = [snp if snp.pos > 0 else None for snp in snps], "without a position"
        cure = "Name chr and pos, or a panel."
    absent = [snp.snp for snp, place in zip(snps, places, strict=True) if place is None]
    changes += [(snp, ABSENT, lacking) for snp in absent]
    if absent and len(absent) == len(snps):
        raise ValueError(
            f"Clumping left out {counted(len(absent), 'SNP')} {lacking}: {listed(absent, 3)}. "
            f"That is all of them. {cure}"
        )
    by_chromosome: dict[str | None, list[tuple[Row, Row]]] = {}
    for snp, place in zip(snps, places, strict=True):
        if place is not None:
            by_chromosome.setdefault(place.chr, []).append((snp, place))
    return by_chromosome


def _lean(
    snps: list[Row], lead: int, clumped: Index, calls: Raw, obstacle: Callable[[Row], Change | None]
) -> float:
    """From the neighbours that came close to the lead, and could have taken its place."""
    z_scores: Array = np.abs([snps[j].beta / snps[j].se for j in (lead, *clumped)])
    near = z_scores[1:] > z_scores[0] - RIVAL_GAP
    near[near] = [not obstacle(snps[j]) for j in clumped[near]]
    rows = np.append(lead, clumped[near])
    return lean_of_lead(z_scores[np.append(True, near)], calls[rows, :_MOST_PEOPLE])
