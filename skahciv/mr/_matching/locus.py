"""Colocalises an exposure with an outcome, on all the SNPs that they share in a region."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import softmax

from ..._messages import counted
from ..._numerics.arrays import Array
from ..._numerics.colocalisation import hypotheses, log_bayes_factors, trait_spread
from .._reading.scales import LOG_HAZARD, LOG_ODDS
from .aligner import Aligner
from .alleles import MAX_FREQUENCY
from .lookup import Lookup, Row, rows_for
from .panel import Panel, correlations

PRIORS = 1e-4, 1e-4, 1e-5
# The prior spread of a causal effect: in log odds, and in a quantity's standard deviations.
_LOG_ODDS_SPREAD, _QUANTITY_SPREAD = 0.2, 0.15
# The same in standard errors, for a quantity, a common SNP and 100,000 people.
_ERRORS_SPREAD = 30
_FEWEST_SNPS = 10
# A lead may lie this far beyond the SNPs that the studies share.
_MARGIN = 100_000
# A wider region cannot have just one causal variant.
WIDEST_LOCUS = 10_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Colocalisation:
    """What `colocalise` found.

    Attributes
    ----------
    probabilities : Series
        ``"H0"``: neither trait has a causal variant. ``"H1"`` and ``"H2"``: only the exposure, and
        only the outcome. ``"H3"``: each has its own. ``"H4"``: they share one.
        These assume that each trait has at most one causal variant in the region.
    snps : DataFrame
        Each SNP's place, alleles, ``z_exposure`` and ``z_outcome``; ``shared``, its probability of
        being the variant if H4 holds; ``eaf``; and with a panel,
        its ``r2`` with the exposure's lead SNP.
    notes : tuple of str
        What had to be assumed.
    doubt : str
        Why the probabilities cannot be relied on, if they cannot.
    priors : tuple of float
        As they were used. One that adds up to 1 or more over the region is lowered.
    signals : DataFrame or None
        Given LD, a row for each pair of an exposure's signal and an outcome's: ``exposure_lead``,
        ``outcome_lead``, and that pair's ``H3`` and ``H4``. It is empty if a trait has no signal.
    ld_doubt : str
        Why the LD does not fit the studies, if it does not. Each trait then has one signal.

    See Also
    --------
    skahciv.mr.colocalise : Tests whether two traits share a causal variant.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from skahciv.mr import colocalise
    >>> j = np.arange(100)
    >>> snps = pd.DataFrame({"SNP": [f"rs{k}" for k in j], "chr": 1, "pos": 1000 * (j + 1)})
    >>> peak = 0.8 ** abs(j - 50)
    >>> protein, disease = (snps.assign(beta=size * peak, se=0.01) for size in (0.2, 0.08))
    >>> found = colocalise(protein, disease)
    >>> found.lead, round(found.shared, 2)
    ('rs50', 1.0)
    """

    probabilities: pd.Series
    snps: pd.DataFrame
    notes: tuple[str, ...] = ()
    doubt: str = ""
    priors: tuple[float, float, float] = PRIORS
    signals: pd.DataFrame | None = None
    ld_doubt: str = ""
    # Each trait's prior spread of an effect in each SNP's standard errors, until LD has been tried.
    _spreads: Array | None = None

    @property
    def shared(self) -> float:
        """The probability of a shared variant: the highest H4 of any pair of signals, or H4."""
        return self._highest("H4")

    @property
    def distinct(self) -> float:
        """The probability that both traits have causal variants, and share none."""
        return min(self._highest("H3"), 1 - self.shared)

    def _highest(self, hypothesis: str) -> float:
        if self.signals is None or self.signals.empty:
            return float(self.probabilities[hypothesis])
        return float(self.signals[hypothesis].max())

    @property
    def lead(self) -> str:
        """The SNP that is most strongly associated with the exposure."""
        return str(self.snps["z_exposure"].abs().idxmax())

    def __repr__(self) -> str:
        chances = self.probabilities
        if self.signals is not None and len(self.signals) > 1:
            ours, theirs = self.signals[["exposure_lead", "outcome_lead"]].nunique()
            return (
                f"Colocalisation of {len(self.snps):,} SNPs, with {counted(ours, 'signal')} for "
                f"the exposure and {theirs} for the outcome: a shared signal {self.shared:.2f} "
                f"(H4), only distinct ones {self.distinct:.2f} (H3)"
            )
        return (
            f"Colocalisation of {len(self.snps):,} SNPs: one shared variant {chances['H4']:.2f} "
            f"(H4), distinct variants {chances['H3']:.2f} (H3), no signal for a trait "
            f"{chances[:3].sum():.2f}"
        )


def colocalisation_of(
    locus: list[Row],
    outcome: Lookup,
    scales: tuple[str, str],
    n_outcome: float | None,
    priors: tuple[float, float, float] = PRIORS,
    unplaced: Sequence[Row] = (),
) -> Colocalisation | None:
    """``scales`` are the exposure's and the outcome's. None if they share no SNP.

    ``unplaced`` are rows of the outcome that belong to the region, though no position shows it.
    """
    variants: dict[tuple[str, frozenset[str]], list[Row]] = {}
    for snp in locus:
        variants.setdefault((snp.snp.lower(), frozenset(snp.alleles[:2])), []).append(snp)
    pairs = [rows for own in variants.values() if (rows := _rows_in(own, outcome))]
    if not pairs:
        return None
    figures = [[(r.beta, r.se, r.either_frequency, r.n) for r in rows] for rows in pairs]
    beta, se, eaf, n = np.array(figures).transpose(2, 1, 0)
    eaf = np.where(np.isnan(eaf), eaf[::-1], eaf)
    n[1, np.isnan(n[1])] = n_outcome or np.nan

    factors, notes, spreads = [], [], []
    for k, side in enumerate(("exposure", "outcome")):
        spread = _LOG_ODDS_SPREAD
        if scales[k] not in (LOG_ODDS, LOG_HAZARD):
            spread = _QUANTITY_SPREAD * trait_spread(se[k], eaf[k], n[k])
        if np.isnan(spread):
            spread = _ERRORS_SPREAD * float(np.median(se[k]))
            notes.append(
                f"The {side} lacks a sample size or allele frequencies, so colocalisation takes "
                f"{_ERRORS_SPREAD} standard errors for the prior spread of its effects."
            )
        factors.append(log_bayes_factors(beta[k], se[k], spread))
        spreads.append(spread / se[k])
    snps = pd.DataFrame(
        [(row.chr, row.pos, row.effect_allele, row.other_allele) for row, _ in pairs],
        _labels([row for row, _ in pairs]),
        ["chr", "pos", "effect_allele", "other_allele"],
    )
    z_scores = beta / se
    snps = snps.assign(z_exposure=z_scores[0], z_outcome=z_scores[1], shared=softmax(sum(factors)))
    snps["eaf"] = [row.eaf for row, _ in pairs]
    first, second, both = (p if p * len(snps) < 1 else 1 / (len(snps) + 1) for p in priors)
    if (first, second, both) != tuple(priors):
        notes.append(f"With {len(snps):,} SNPs, no prior may exceed {1 / (len(snps) + 1):.2g}.")
    priors = first, second, both
    chances = pd.Series(hypotheses(factors[0], factors[1], priors), [f"H{k}" for k in range(5)])
    theirs = [*_among(outcome.around(locus), [row for _, row in pairs]), *unplaced]
    doubt = (
        _doubt(snps, len(variants))
        or _missed_lead("exposure", locus, z_scores[0])
        or _missed_lead("outcome", theirs, z_scores[1])
    )
    return Colocalisation(chances, snps, tuple(notes), doubt, priors, _spreads=np.array(spreads))


def _labels(rows: list[Row]) -> pd.Index:
    """At a site with several alleles, the strongest keeps the plain id."""
    labels = pd.Series([row.snp for row in rows], dtype=object)
    strongest_first = labels.iloc[
        np.argsort([-abs(row.beta / row.se) for row in rows], kind="stable")
    ]
    for j in strongest_first.index[strongest_first.duplicated()]:
        labels[j] += f":{rows[j].other_allele}:{rows[j].effect_allele}"
    return pd.Index(labels.tolist(), name="SNP")


def _rows_in(own: list[Row], outcome: Lookup) -> list[Row]:
    """One variant's row in each study. Without alleles, only the sizes of its effects count."""
    found = [own, outcome.find(own[0])]
    if any(len(rows) != 1 for rows in found) or all(rows[0].effect_allele for rows in found):
        studies = [Lookup("the exposure", own), outcome]
        # Where frequencies cannot tell, both studies are taken to be on one strand.
        aligned = (
            Aligner(rule, MAX_FREQUENCY).across(own[0], studies)
            for rule in ("frequency", "forward")
        )
        return next(filter(None, aligned), [])
    return [] if any(rows[0].fault for rows in found) else [rows[0] for rows in found]


def _among(rows: list[Row], shared: list[Row]) -> list[Row]:
    """Those that lie among the shared SNPs, by the same study's positions."""
    positions = [row.pos for row in shared if row.pos > 0] or [np.nan]
    low, high = min(positions) - _MARGIN, max(positions) + _MARGIN
    return [row for row in rows if low <= row.pos <= high]


def _doubt(snps: pd.DataFrame, n_listed: int) -> str:
    """The outcome's own variant must have had its chance of being among the SNPs."""
    if len(snps) < max(_FEWEST_SNPS, n_listed / 10):
        return f"the studies share only {len(snps):,} of the region's {n_listed:,} SNPs"
    if snps["z_exposure"].abs().min() > 4:
        return "the exposure's study lists only significant SNPs there"
    if (span := snps["pos"].max() - snps["pos"].min()) > WIDEST_LOCUS:
        return f"the SNPs span {span / 1e6:.0f} Mb, which is more than one region"
    return ""


def far_stronger_than(z_scores: Array) -> float:
    """The squared z score of a lead SNP for which none of these SNPs can stand in."""
    return float(max((z_scores**2).max(), 16) + 9)


def _missed_lead(side: str, rows: list[Row], shared: Array) -> str:
    """Without it, its neighbour may be taken for the variant that the traits share."""
    usable = [row for row in rows if not row.fault]
    lead = max(usable, key=lambda row: abs(row.beta / row.se), default=None)
    if lead is None or (z := abs(lead.beta / lead.se)) ** 2 < far_stronger_than(shared):
        return ""
    return (
        f"the {side}'s strongest SNP there, {lead.snp} (z = {z:.1f}), could not be matched in the "
        f"other study, and the strongest that could has z = {np.abs(shared).max():.1f}"
    )


def with_linkage(found: Colocalisation, panel: Panel) -> Colocalisation:
    """Add each SNP's r² with the lead, which stays missing for those that the panel lacks."""
    variants, r2 = panel.locate(rows_for(found.snps)), np.full(len(found.snps), np.nan)
    lead = variants[found.snps.index.get_loc(found.lead)]
    if lead is None:
        return found
    own = panel.calls([lead])[0]
    known = {j: variant for j, variant in enumerate(variants) if variant}
    for rows in np.array_split(list(known), len(known) * len(own) // 2_000_000 + 1):
        r2[rows] = correlations(own, panel.calls([known[j] for j in rows])) ** 2
    return replace(found, snps=found.snps.assign(r2=r2))
