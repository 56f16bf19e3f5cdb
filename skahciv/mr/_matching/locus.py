"""Colocalises an exposure with an outcome, on all the SNPs that they share in a region."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import softmax

from ..._numerics.arrays import Array
from ..._numerics.colocalisation import hypotheses, log_bayes_factors, trait_spread
from .._reading.scales import LOG_HAZARD, LOG_ODDS
from .aligner import Aligner
from .lookup import Lookup, Row, rows_for
from .panel import Panel, correlations

PRIORS = 1e-4, 1e-4, 1e-5
# The prior spread of a causal effect: in log odds, and in a quantity's standard deviations.
_LOG_ODDS_SPREAD, _QUANTITY_SPREAD = 0.2, 0.15
# The same in standard errors, for a quantity, a common SNP and 100,000 people.
_ERRORS_SPREAD = 30
_FEWEST_SNPS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Colocalisation:
    """What `colocalise` found. It assumes that each trait has at most one causal variant there.

    Attributes
    ----------
    probabilities : Series
        ``"H0"``: neither trait has a causal variant. ``"H1"`` and ``"H2"``: only the exposure, and
        only the outcome. ``"H3"``: each has its own. ``"H4"``: they share one.
    snps : DataFrame
        Each SNP's place, alleles, ``z_exposure`` and ``z_outcome``; ``shared``, its probability of
        being the variant if H4 holds; and with a panel, its ``r2`` with the exposure's lead.
    notes : tuple of str
        What had to be assumed.
    doubt : str
        Why the probabilities cannot be relied on, if they cannot.
    """

    probabilities: pd.Series
    snps: pd.DataFrame
    notes: tuple[str, ...] = ()
    doubt: str = ""

    @property
    def lead(self) -> str:
        """The SNP that is most strongly associated with the exposure."""
        return str(self.snps["z_exposure"].abs().idxmax())

    def __repr__(self) -> str:
        chances = self.probabilities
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
) -> Colocalisation | None:
    """``scales`` are the exposure's and the outcome's. None if they share no SNP."""
    studies = [Lookup("the exposure", locus), outcome]
    distinct = {snp.snp.lower(): snp for snp in locus}.values()
    pairs = [rows for snp in distinct if (rows := _rows_in(studies, snp))]
    if not pairs:
        return None
    figures = [[(row.beta, row.se, row.eaf, row.n) for row in rows] for rows in pairs]
    beta, se, eaf, n = np.array(figures).transpose(2, 1, 0)
    eaf = np.where(np.isnan(eaf), eaf[::-1], eaf)
    n[1, np.isnan(n[1])] = n_outcome or np.nan

    factors, notes = [], []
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
    snps = pd.DataFrame(
        [(row.chr, row.pos, row.effect_allele, row.other_allele) for row, _ in pairs],
        pd.Index([row.snp for row, _ in pairs], name="SNP"),
        ["chr", "pos", "effect_allele", "other_allele"],
    )
    z_scores = beta / se
    snps = snps.assign(z_exposure=z_scores[0], z_outcome=z_scores[1], shared=softmax(sum(factors)))
    chances = pd.Series(hypotheses(factors[0], factors[1], priors), [f"H{k}" for k in range(5)])
    return Colocalisation(chances, snps, tuple(notes), _doubt(z_scores[0], len(distinct)))


def _rows_in(studies: list[Lookup], snp: Row) -> list[Row]:
    """Only the sizes of the effects count, so alleles serve only to tell variants apart."""
    found = [study.find(snp) for study in studies]
    if any(len(rows) != 1 for rows in found) or all(rows[0].effect_allele for rows in found):
        return Aligner("forward", 0.5).across(snp, studies)
    return [] if any(rows[0].fault for rows in found) else [rows[0] for rows in found]


def _doubt(z_scores: Array, n_listed: int) -> str:
    """The outcome's own variant must have had its chance of being among the SNPs."""
    if len(z_scores) < max(_FEWEST_SNPS, n_listed / 10):
        return f"the studies share only {len(z_scores):,} of the region's {n_listed:,} SNPs"
    if np.abs(z_scores).min() > 4:
        return "the exposure's study lists only significant SNPs there"
    return ""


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
