"""SNP associations with aligned alleles, and an account of how they were chosen."""

from collections import Counter
from dataclasses import MISSING, dataclass, fields, replace
from inspect import Parameter, Signature
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from ..._messages import counted, listed
from ..._notices import Notice
from .._reading.scales import LOG_HAZARD, LOG_ODDS, UNKNOWN, Scale, median
from .aligner import LOST, Change
from .locus import Colocalisation
from .lookup import Row

_ALLELES, _PLACE = pd.Index(["effect_allele", "other_allele"]), pd.Index(["chr", "pos"])
_REPORT = pd.Index(["SNP", "action", "reason"])
NO_FILES = "the SNPs were not chosen here from genome-wide studies"


@dataclass(frozen=True, eq=False)
class Studies:
    """The studies' sizes, names and scales."""

    n: float | None = None
    n_exposure: pd.Series | None = None
    labels: tuple[str, ...] = ()
    sources: tuple[tuple[str, str], ...] = ()
    units: tuple[str, ...] = ()
    binary_outcome: bool = False
    outcome_scale: str = UNKNOWN
    scale_note: str = ""
    scale_in_doubt: bool = False

    @property
    def ratio(self) -> str:
        """The kind of ratio, "Odds" or "Hazard", if effects are the logs of one."""
        if self.binary_outcome:
            return "Odds"
        return "Hazard" if self.outcome_scale == LOG_HAZARD else ""


@dataclass(frozen=True, eq=False)
class SnpChoice:
    """How the SNPs were chosen."""

    flow: tuple[tuple[str, int], ...] = ()
    p_threshold: float | None = None
    region: str = ""
    clumped: bool = False
    clumping: str = ""
    clump_r2: float = 0.0
    lean: float | None = None


@dataclass(frozen=True, eq=False)
class Overlap:
    """How the studies' z scores go together in the rest of the genome, or why that is unknown."""

    background: pd.DataFrame | None = None
    n_background: int = 0
    no_background: str = NO_FILES


# The records, each of whose fields is also an argument and an attribute of Associations.
_RECORDS: dict[str, Any] = {"studies": Studies(), "choice": SnpChoice(), "overlap": Overlap()}
_POSITIONAL = (
    "beta_exposure se_exposure beta_outcome se_outcome n alleles report positions n_exposure "
    "binary_outcome flow sources clumped p_threshold background n_background no_background "
    "outcome_scale scale_note labels clumping clump_r2 eaf region lean scale_in_doubt ld_origin "
    "colocalisation units"
)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Associations:
    """SNPs' associations with the exposures and the outcome, for `SummaryAHC.fit`.

    Attributes
    ----------
    beta_exposure, se_exposure : DataFrame
        A row for each SNP and a column for each exposure.
    beta_outcome, se_outcome : Series
        Each SNP's association with the outcome, and its standard error.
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
        Whether the SNPs were clumped here.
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
        The scale of the outcome's effects.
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
        By how many standard errors the lead SNPs gained from beating their neighbours, on average,
        if a panel showed it.
    scale_in_doubt : bool
        Whether ``scale_note`` is a warning.
    ld_origin : str
        Where a fit took its LD matrix from.
    colocalisation : Colocalisation or None
        On all SNPs of the region, if there is one.
    units : tuple of str
        Each exposure's unit, such as "log odds" or "SD". Empty where it is not known.
    notices : tuple of skahciv.inference.Notice
        From reading and harmonising. A fit shows them with its own.
    by_study : DataFrame or None
        If the outcome is a meta-analysis, ``"beta"`` and ``"se"`` with a column for each study.
    studies, choice, overlap : records
        They hold the attributes above that describe the studies, the choice of SNPs and the
        sample overlap.

    See Also
    --------
    skahciv.mr.harmonise : Aligns separate studies.
    skahciv.mr.read_harmonised : Reads a table that is aligned already.

    Examples
    --------
    >>> from skahciv.datasets import make_gwas
    >>> from skahciv.mr import read_harmonised
    >>> data = read_harmonised(make_gwas(20, random_state=0))
    >>> data.beta_exposure.shape, data.n
    ((20, 1), 100000.0)
    """

    beta_exposure: pd.DataFrame
    se_exposure: pd.DataFrame
    beta_outcome: pd.Series
    se_outcome: pd.Series
    alleles: pd.DataFrame
    report: pd.DataFrame
    positions: pd.DataFrame | None = None
    eaf: pd.Series | None = None
    studies: Studies = _RECORDS["studies"]
    choice: SnpChoice = _RECORDS["choice"]
    overlap: Overlap = _RECORDS["overlap"]
    ld_origin: str = "as given"
    colocalisation: Colocalisation | None = None
    notices: tuple[Notice, ...] = ()
    by_study: pd.DataFrame | None = None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        if "studies" in kwargs:
            kwargs.setdefault("n", kwargs["studies"].n)
        self.__setstate__(_SIGNATURE.bind(*args, **kwargs).arguments)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Sort fields into their records. Pickles from before version 0.5.0 have no records."""
        for name, record in _RECORDS.items():
            given = {f.name: state.pop(f.name) for f in fields(record) if f.name in state}
            state[name] = replace(state.get(name, record), **given)
        vars(self).update(state)

    def __repr__(self) -> str:
        size = f"{counted(len(self.beta_outcome), 'SNP')} for {listed(self.beta_exposure)}"
        return "\n  ".join([size, *count_changes(self.report)])

    def _knowing(self, **of_studies: Any) -> "Associations":
        return replace(self, studies=replace(self.studies, **of_studies))

    def _without(self, reasons: dict[str, str], step: str) -> "Associations":
        keep = ~self.beta_outcome.index.isin(reasons)
        by_snp = ["beta_exposure", "se_exposure", "beta_outcome", "se_outcome", "alleles"]
        by_snp += [
            name for name in ("positions", "eaf", "by_study") if getattr(self, name) is not None
        ]
        dropped = [(snp, "dropped", reason) for snp, reason in reasons.items()]
        return replace(
            self,
            report=pd.concat(
                [self.report, pd.DataFrame(dropped, columns=self.report.columns)], ignore_index=True
            ),
            choice=replace(self.choice, flow=(*self.choice.flow, (step, int(keep.sum())))),
            **{name: getattr(self, name)[keep] for name in by_snp},
        )


def _signature() -> Signature:
    """The arguments in the order that programs rely on, and then the records."""
    known = {f.name: f.default for kind in (Associations, *_RECORDS.values()) for f in fields(kind)}
    defaults = {k: Parameter.empty if v is MISSING or k == "n" else v for k, v in known.items()}
    kinds: dict[str, Any] = dict.fromkeys(_POSITIONAL.split(), Parameter.POSITIONAL_OR_KEYWORD)
    kinds |= {name: Parameter.KEYWORD_ONLY for name in known if name not in kinds}
    return Signature([Parameter(k, kind, default=defaults[k]) for k, kind in kinds.items()])


Associations.__signature__ = _SIGNATURE = _signature()  # type: ignore[attr-defined]
for _name, _record in _RECORDS.items():
    for _field in fields(_record):
        setattr(Associations, _field.name, property(attrgetter(f"{_name}.{_field.name}"), doc=""))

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
    scale: Scale,
    studies: Studies,
    choice: SnpChoice,
) -> Associations:
    """``table`` has each SNP with its aligned rows: each named exposure's, then the outcome's.

    The ``studies`` gain their sample sizes and the outcome's scale.
    """
    index, exposures = pd.Index([snp.snp for snp, _ in table], name="SNP"), pd.Index(names)
    beta, se, n = np.array([[(r.beta, r.se, r.n) for r in rows] for _, rows in table]).transpose(
        2, 0, 1
    )
    firsts = [rows[0] for _, rows in table]
    placed = [snp if snp.pos > 0 else rows[-1] for snp, rows in table]
    n_outcome = median(n[:, -1])
    studies = replace(
        studies,
        n=n_outcome if n_outcome > 0 else studies.n,
        n_exposure=pd.Series([median(sizes) for sizes in n.T[:-1]], exposures),
        binary_outcome=scale.name == LOG_ODDS,
        outcome_scale=scale.name,
        scale_note=scale.note,
        scale_in_doubt=scale.doubt,
    )
    report = [(snp, "dropped" if action in LOST else action, why) for snp, action, why in changes]
    alleles = [(row.effect_allele, row.other_allele) for row in firsts]
    return Associations(
        pd.DataFrame(beta[:, :-1], index, exposures),
        pd.DataFrame(se[:, :-1], index, exposures),
        pd.Series(beta[:, -1], index, name="beta.outcome"),
        pd.Series(se[:, -1], index, name="se.outcome"),
        alleles=pd.DataFrame(alleles, index, _ALLELES),
        report=pd.DataFrame(
            np.array(list(dict.fromkeys(report)), object).reshape(-1, 3), columns=_REPORT
        ),
        positions=pd.DataFrame([(row.chr, row.pos) for row in placed], index, _PLACE),
        eaf=pd.Series([row.eaf for row in firsts], index, float, "eaf"),
        studies=studies,
        choice=choice,
    )


def count_changes(report: pd.DataFrame) -> list[str]:
    reasons = report["reason"].mask(report["action"] == "proxied", "absent from the outcome")
    counts = Counter(zip(report["action"], reasons, strict=True))
    return [f"{count:,} {action} ({reason})" for (action, reason), count in sorted(counts.items())]
