"""SNP associations with aligned alleles, and an account of how they were chosen."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._messages import counted, listed
from .._reading.scales import LOG_ODDS, UNKNOWN, Claims, Scale, median
from .aligner import Change
from .locus import Colocalisation
from .lookup import Row

NO_FILES = "the SNPs were not chosen here from genome-wide studies"
_ALLELES, _PLACE = pd.Index(["effect_allele", "other_allele"]), pd.Index(["chr", "pos"])
_REPORT = pd.Index(["SNP", "action", "reason"])


@dataclass(frozen=True, eq=False, repr=False)
class Associations:
    """SNPs' associations with the exposures and the outcome, for `SummaryAHC.fit`.

    Attributes
    ----------
    beta_exposure, se_exposure : DataFrame
        A row for each SNP and a column for each exposure.
    beta_outcome, se_outcome : Series
    n : float or None
        The outcome study's median sample size.
    alleles : DataFrame
        The ``effect_allele`` and ``other_allele`` that the associations refer to, where known.
    report : DataFrame
        ``SNP``, ``action`` and ``reason`` for everything that was flipped or dropped.
    positions : DataFrame or None
        ``chr`` and ``pos``, where known.
    n_exposure : Series or None
        Each exposure study's median sample size.
    binary_outcome : bool
        Whether the outcome's file shows its effects to be log odds ratios.
    flow : tuple of (str, int)
        How many SNPs were left after each step.
    sources : tuple of (str, str)
        For each file, which columns were taken for what.
    clumped : bool
    p_threshold : float or None
        The p-value that chose the SNPs in the exposures' studies, if it is known.
    background : DataFrame or None
        The covariance of z scores in the rest of the genome, over the exposures and then the
        outcome. The averaged effect takes it for that of the errors.
    n_background : int
        The SNPs that it comes from.
    no_background : str
        Why there is none.
    outcome_scale : {"log odds", "log hazard", "linear", "standardised", "unknown"}
    scale_note : str
        Any conversion to that scale, or doubt about it.
    labels : tuple of str
        What to call the exposures and then the outcome: their traits, or else their files.
    clumping : str
        How the SNPs were clumped.
    clump_r2 : float
        The r² that clumping against a panel has allowed.
    eaf : Series or None
        The effect allele's frequency in the first exposure's study, where known.
    region : str
        The region that the SNPs were taken from, if any.
    lean : float or None
        By how many standard errors the leads gained from beating their neighbours, on average, if
        a panel showed it.
    scale_in_doubt : bool
        Whether ``scale_note`` is a warning.
    ld_origin : str
        Where a fit took its LD matrix from.
    colocalisation : Colocalisation or None
        On all SNPs of the region, if there is one.
    units : tuple of str
        Each exposure's unit, such as "log odds" or "SD". Empty where it is not known.
    """

    beta_exposure: pd.DataFrame
    se_exposure: pd.DataFrame
    beta_outcome: pd.Series
    se_outcome: pd.Series
    n: float | None
    alleles: pd.DataFrame
    report: pd.DataFrame
    positions: pd.DataFrame | None = None
    n_exposure: pd.Series | None = None
    binary_outcome: bool = False
    flow: tuple[tuple[str, int], ...] = ()
    sources: tuple[tuple[str, str], ...] = ()
    clumped: bool = False
    p_threshold: float | None = None
    background: pd.DataFrame | None = None
    n_background: int = 0
    no_background: str = NO_FILES
    outcome_scale: str = UNKNOWN
    scale_note: str = ""
    labels: tuple[str, ...] = ()
    clumping: str = ""
    clump_r2: float = 0.0
    eaf: pd.Series | None = None
    region: str = ""
    lean: float | None = None
    scale_in_doubt: bool = False
    ld_origin: str = "as given"
    colocalisation: Colocalisation | None = None
    units: tuple[str, ...] = ()

    def __repr__(self) -> str:
        size = f"{counted(len(self.beta_outcome), 'SNP')} for {listed(self.beta_exposure)}"
        return "\n  ".join([size, *count_changes(self.report)])

    def _without(self, reasons: dict[str, str], step: str) -> "Associations":
        keep = ~self.beta_outcome.index.isin(reasons)
        by_snp = ["beta_exposure", "se_exposure", "beta_outcome", "se_outcome", "alleles"]
        by_snp += [name for name in ("positions", "eaf") if getattr(self, name) is not None]
        dropped = [(snp, "dropped", reason) for snp, reason in reasons.items()]
        return replace(
            self,
            report=pd.concat(
                [self.report, pd.DataFrame(dropped, columns=self.report.columns)], ignore_index=True
            ),
            flow=(*self.flow, (step, int(keep.sum()))),
            **{name: getattr(self, name)[keep] for name in by_snp},
        )


# Stands for the account of SNPs that came as plain arrays.
NO_ACCOUNT = Associations(
    *(pd.DataFrame(), pd.DataFrame(), pd.Series(dtype=float), pd.Series(dtype=float)),
    n=None,
    alleles=pd.DataFrame(),
    report=pd.DataFrame(columns=_REPORT),
)


def assemble(
    table: list[tuple[Row, list[Row]]],
    names: list[str],
    changes: list[Change],
    flow: list[tuple[str, int]],
    scale: Scale,
    claims: Claims,
    **account: Any,
) -> Associations:
    """``table`` has each SNP with its aligned rows: each named exposure's, then the outcome's.

    ``account`` has further fields.
    """
    index, exposures = pd.Index([snp.snp for snp, _ in table], name="SNP"), pd.Index(names)
    beta, se, n = np.array([[(r.beta, r.se, r.n) for r in rows] for _, rows in table]).transpose(
        2, 0, 1
    )
    firsts = [rows[0] for _, rows in table]
    placed = [snp if snp.pos > 0 else rows[-1] for snp, rows in table]
    n_outcome = median(n[:, -1])
    return Associations(
        pd.DataFrame(beta[:, :-1], index, exposures),
        pd.DataFrame(se[:, :-1], index, exposures),
        pd.Series(beta[:, -1], index, name="beta.outcome"),
        pd.Series(se[:, -1], index, name="se.outcome"),
        n_outcome if n_outcome > 0 else claims.n,
        pd.DataFrame([(row.effect_allele, row.other_allele) for row in firsts], index, _ALLELES),
        pd.DataFrame(
            np.array(list(dict.fromkeys(changes)), object).reshape(-1, 3), columns=_REPORT
        ),
        pd.DataFrame([(row.chr, row.pos) for row in placed], index, _PLACE),
        pd.Series([median(sizes) for sizes in n.T[:-1]], exposures),
        scale.name == LOG_ODDS,
        tuple(flow),
        outcome_scale=scale.name,
        scale_note=scale.note,
        scale_in_doubt=scale.doubt,
        eaf=pd.Series([row.eaf for row in firsts], index, float, "eaf"),
        **account,
    )


def count_changes(report: pd.DataFrame) -> list[str]:
    reasons = report["reason"].mask(report["action"] == "proxied", "absent from the outcome")
    counts = Counter(zip(report["action"], reasons, strict=True))
    return [f"{count:,} {action} ({reason})" for (action, reason), count in sorted(counts.items())]
