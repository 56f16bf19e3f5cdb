"""Doubts about an analysis that show once its SNPs are chosen: their LD, place and direction."""

import numpy as np
import pandas as pd
from scipy.special import chdtri

from .._messages import listed
from .._numerics.arrays import Array
from .._numerics.estimation.mr_estimators import steiger
from .._numerics.estimation.reduced_form import ReducedForm
from .._numerics.passes.design import Names
from ._matching.associations import Associations

# A z score that leaves no doubt of its sign.
_CLEAR = 3
# A SNP does not fit if it is this many standard errors from what the others predict, and turning
# it round would bring it this many times nearer.
_FAR_OFF, _NEARER = 8, 5
# SNPs within this many bases count as one region.
_ONE_REGION = 3_000_000
REVERSED = "outcome to exposure"


def of_ld(form: ReducedForm, names: Names) -> list[str]:
    """Whether the matrix fits the first exposure's z scores."""
    if form.correlation is None:
        return []
    z_scores = form.coef[:, 0] / form.std_error[:, 0]
    cure = (
        "so it may give wrong standard errors. Take the correlations from a panel (--ld PANEL), or "
        "label the matrix as rs1_A_G, with the counted allele first, to have it aligned."
    )
    signs = np.where(np.abs(z_scores) > _CLEAR, np.sign(z_scores), 0)
    pairs = np.triu(form.correlation * np.outer(signs, signs), 1)
    against, total = (pairs <= -0.1).sum(), (np.abs(pairs) >= 0.1).sum()
    if form.correlation.min() >= 0 and against >= max(3, total / 4):
        return [
            f"ld has no negative entry, though {against} of {total} pairs of SNPs in LD have "
            f"opposite associations with the exposure. It probably holds r² in place of r, {cure}"
        ]
    misfits = np.array(names.instruments)[_turned_round(form.correlation, z_scores)]
    against, total = (pairs <= -0.5).sum(), (np.abs(pairs) >= 0.5).sum()
    if not len(misfits) and against < max(3, total / 4):
        return []
    where = f"For {listed(misfits)}," if len(misfits) else f"In {against} of {total} pairs of SNPs,"
    return [
        f"{where} the sign in ld contradicts the associations with the exposure. The matrix seems "
        f"to count other alleles, {cure} If it is aligned already, the region may have causal "
        "variants with opposite effects, which is harmless."
    ]


def _turned_round(correlation: Array, z_scores: Array) -> list[int]:
    """SNPs whose z score is far from what the others predict, and close to minus that.

    A causal SNP is far from its prediction too, but has no reason to mirror it.
    """
    precision, z_scores, found = np.linalg.inv(correlation), z_scores.copy(), list[int]()
    errors = precision.diagonal() ** -0.5
    while True:
        predicted = z_scores - precision @ z_scores * errors**2
        as_given, turned = (np.abs(sign * z_scores - predicted) / errors for sign in (1, -1))
        gain = np.where(
            as_given > np.maximum(_FAR_OFF, _NEARER * turned), as_given**2 - turned**2, 0
        )
        gain[found] = 0
        if not gain.any():
            return sorted(found)
        found.append(int(gain.argmax()))
        z_scores[found[-1]] *= -1


def of_distinct_variants(data: Associations) -> list[str]:
    found = data.colocalisation
    if found is None or not found.probabilities["H3"] > 0.5:
        return []
    return [
        "Colocalisation points to distinct causal variants for the exposure and the outcome (H3 = "
        f"{found.probabilities['H3']:.2f}). The estimate may then reflect LD between them, not "
        "an effect. Several strong variants for one trait can give this result too."
    ]


def of_untested_linkage(data: Associations, form: ReducedForm) -> list[str]:
    """For SNPs of one region that were not colocalised. Without places, LD suggests one region."""
    found = data.colocalisation
    if found is not None and not found.doubt:
        return []
    one_region = _in_one_region(data.positions)
    if one_region is None:
        one_region = form.correlation is not None
    if not one_region and found is None:
        return []
    cause = "it needs one exposure, both studies with all SNPs of the region, and --region"
    return [
        "The SNPs seem to lie in one region, and linkage was not ruled out: the outcome may have a "
        "causal variant of its own nearby. Colocalisation could not test that, since "
        f"{found.doubt if found else cause}."
    ]


def _in_one_region(positions: pd.DataFrame | None) -> bool | None:
    """None if no SNP has a place."""
    cells = np.empty((0, 2)) if positions is None else positions.to_numpy()
    places = cells[~pd.isna(cells).any(axis=1)]
    if not len(places):
        return None
    return len(set(places[:, 0])) == 1 and bool(np.ptp(places[:, 1]) < _ONE_REGION)


def directions(form: ReducedForm, data: Associations) -> dict[int, tuple[float, float, float, str]]:
    """Steiger's test of each exposure with a sample size: both r², the p-value and the direction.

    It is on all SNPs, since selecting them by the outcome would bias it.
    """
    found = {}
    for p, size in enumerate(() if data.n_exposure is None else data.n_exposure.to_numpy()):
        if not (size > 3 and (form.n or 0) > 3):
            continue
        of_exposure, of_outcome, pvalue = steiger(form, p, size)
        # In a small study, chance alone explains this much.
        chance = chdtri(form.n_instruments, 0.05) / np.array([size, form.n])
        way = "unclear"
        if pvalue < 0.05 and of_exposure - chance[0] > of_outcome:
            way = "exposure to outcome"
        elif pvalue < 0.05 and of_outcome - chance[1] > of_exposure:
            way = REVERSED
        found[p] = of_exposure, of_outcome, pvalue, way
        if max(of_exposure, of_outcome) >= 1:
            found[p] = np.nan, np.nan, np.nan, "unclear"
    return found


def of_direction(form: ReducedForm, data: Associations, names: Names) -> list[str]:
    """With several exposures most SNPs are some other's, so all of them must fall short."""
    tests = directions(form, data)
    labels = data.labels or names.exposures
    reverse = [labels[p] for p, (*_, way) in tests.items() if way == REVERSED]
    if len(reverse) < len(names.exposures):
        return []
    return [
        f"The SNPs explain more of the outcome than of {listed(reverse)} (Steiger's test), so the "
        "effect may run the other way."
    ]
