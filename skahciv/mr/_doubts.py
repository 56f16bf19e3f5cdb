"""Doubts about an analysis that show once its SNPs are chosen: their LD, place and direction."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtri

from .._messages import listed
from .._notices import Notice, notice
from .._numerics.arrays import Array, Mask, regress_last
from .._numerics.estimation.mr_estimators import egger, steiger
from .._numerics.estimation.reduced_form import ReducedForm
from .._numerics.estimation.strength import WEAK_F
from .._numerics.intervals.averaging import average, calibrate
from .._numerics.intervals.calibration import intercept_pvalue
from .._numerics.intervals.causes import pooled
from .._numerics.intervals.posterior import Allowance
from .._numerics.passes.design import Names
from .._summaries.averaged import describe_result, result_fields
from .._summaries.summary import p_is
from ._matching.associations import Associations

# A z score that leaves no doubt of its sign.
_CLEAR = 3
# A SNP does not fit if it is this many standard errors from what the others predict, and turning
# it round would bring it this many times nearer.
_FAR_OFF, _NEARER = 8, 5
# SNPs within this many bases count as one region.
_ONE_REGION = 3_000_000
# Sound data pass this p-value about once in 200 analyses.
_CLEAR_INTERCEPT = 0.005
# A result hangs on the errors' correlation if an effect moves by this many of its standard errors.
# Half as many will do if the other result is far sharper, and lies twice as many of its own away.
_HANGS = 2.0
REVERSED = "outcome to exposure"


def of_ld(form: ReducedForm, names: Names) -> list[Notice]:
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
        message = (
            f"ld has no negative entry, though {against} of {total} pairs of SNPs in LD have "
            f"opposite associations with the exposure. It probably holds r² in place of r, {cure}"
        )
        return [notice("ld_mismatch", message, cause="squared", n_pairs=against)]
    misfits = np.array(names.instruments)[_turned_round(form.correlation, z_scores)]
    against, total = (pairs <= -0.5).sum(), (np.abs(pairs) >= 0.5).sum()
    if not len(misfits) and against < max(3, total / 4):
        return []
    where = f"For {listed(misfits)}," if len(misfits) else f"In {against} of {total} pairs of SNPs,"
    message = (
        f"{where} the sign in ld contradicts the associations with the exposure. The matrix seems "
        f"to count other alleles, {cure} If it is aligned already, the region may have causal "
        "variants with opposite effects, which is harmless."
    )
    return [notice("ld_mismatch", message, cause="alleles", n_pairs=against, snps=misfits)]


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


def of_distinct_variants(data: Associations) -> list[Notice]:
    found = data.colocalisation
    if found is None or not found.distinct > 0.5:
        return []
    message = (
        "Colocalisation points to distinct causal variants for the exposure and the outcome (H3 = "
        f"{found.distinct:.2f}). The estimate may then reflect LD between them, not an effect."
    )
    if found.signals is None:
        message += (
            " Several strong variants for one trait can give this result too: give a reference "
            "panel (--ld) to tell their signals apart."
        )
    if found.doubt:
        message += f" The test is rough here, since {found.doubt}."
    chances = found.probabilities.to_dict() | {"H3": found.distinct, "H4": found.shared}
    return [notice("distinct_variants", message, **chances)]


def of_untested_linkage(data: Associations, form: ReducedForm) -> list[Notice]:
    """For SNPs of one region that were not colocalised. Without places, LD only hints at one."""
    found = data.colocalisation
    if (found is not None and not found.doubt) or of_distinct_variants(data):
        return []
    one_region = _in_one_region(data.positions)
    code = "linkage_untested"
    if one_region is None and found is None:
        code, one_region = "linkage_unknown", form.correlation is not None
    if not one_region and found is None:
        return []
    cause = "it needs one exposure, both studies with all SNPs of the region, and --region"
    message = (
        "The SNPs seem to lie in one region, and linkage was not ruled out: the outcome may have a "
        "causal variant of its own nearby. Colocalisation could not test that, since "
        f"{found.doubt if found else cause}."
    )
    return [notice(code, message, n_snps=form.n_instruments)]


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
    found, sizes = {}, data.studies.n_exposure
    for p, size in enumerate(() if sizes is None else sizes.to_numpy()):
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


def of_direction(form: ReducedForm, data: Associations, names: Names) -> list[Notice]:
    """With several exposures most SNPs are some other's, so all of them must fall short."""
    tests = directions(form, data)
    labels = data.studies.labels or names.exposures
    reverse = [labels[p] for p, (*_, way) in tests.items() if way == REVERSED]
    if len(reverse) < len(names.exposures):
        return []
    message = (
        f"The SNPs explain more of the outcome than of {listed(reverse)} (Steiger's test), so the "
        "effect may run the other way. Analyse that direction too, with the outcome's own SNPs."
    )
    pvalue = max(test[2] for test in tests.values())
    return [notice("reverse_direction", message, exposures=reverse, pvalue=pvalue)]


def of_strength(form: ReducedForm, valid: Mask, exact: bool, related: bool) -> list[Notice]:
    """``exact`` weights allow for error in the first stage, unless exposures are ``related``."""
    if (strength := form.cragg_donald(valid)) >= WEAK_F:
        return []
    risk = "First-order weights then bias the estimate: use tester='q_exact'."
    if related:
        risk = "The result then depends on how the exposures' errors go together."
    elif exact:
        risk = (
            "Invalid SNPs are then hard to detect, and any that remain bias the estimate by "
            "more than its standard error shows. Report the averaged interval."
        )
    message = f"The selected SNPs are weak (F = {strength:.3g}, below {WEAK_F}). {risk}"
    return [notice("weak_instruments", message, f=strength, measure="Cragg-Donald")]


def of_pleiotropy(
    form: ReducedForm, valid: Mask, effect: Array, allowance: Allowance
) -> list[Notice]:
    """An intercept that outlasts the selection, and that the SNPs' noise does not explain."""
    if valid.sum() < form.n_exposures + 2 or not np.isfinite(effect).all():
        return []
    coef, errors = egger(form)
    if not abs(coef[0]) > 2 * errors[0]:
        return []
    pvalue = intercept_pvalue(*calibrate(form, allowance), effect, valid)
    if not pvalue < _CLEAR_INTERCEPT:
        return []
    message = (
        f"MR-Egger's intercept is not zero even among the selected SNPs (p {p_is(pvalue, 2)}), so "
        "they seem to have direct effects in one direction. That biases every method that takes "
        "most of them as valid, the averaged estimate too. Report MR-Egger's estimate beside it."
    )
    return [notice("directional_pleiotropy", message, pvalue=pvalue)]


def of_related_exposures(
    form: ReducedForm, valid: Mask, allowance: Allowance, data: Associations, names: Names
) -> list[Notice]:
    """Try the correlation of the z scores as that of the errors. It holds signal too, so it shows
    whether the result hangs on the matrix, and is no estimate of it.
    """
    count, valid = form.n_exposures, valid if valid.any() else np.ones_like(valid)
    if count == 1 or form.n_instruments <= count or allowance.background is not None:
        return []
    if not np.isfinite(start := regress_last(form.whitened(valid))[0]).all():
        return []
    z_scores = (form.coef / form.std_error)[:, :-1]
    z_scores /= np.linalg.norm(z_scores, axis=0)
    matrix = np.eye(count + 1)
    matrix[:-1, :-1] += 0.999 * (z_scores.T @ z_scores - np.eye(count))
    forms = form, replace(form, trait_correlation=matrix)
    # A rough look first, since averaging costs several fits.
    before, after = (pooled(each, allowance, start, valid.astype(float)) for each in forms)
    if (np.abs(after.effect - before.effect) < np.fmin(before.std_error, after.std_error)).all():
        return []
    apart, related = (average(each, valid, allowance) for each in forms)
    distance, back = apart.distance_to(related), related.distance_to(apart)
    if not (distance > _HANGS or (distance > _HANGS / 2 and back > 2 * _HANGS)):
        return []
    result = describe_result(
        related, data.studies.labels[:-1] or names.exposures, data.studies.ratio
    )
    message = (
        "The exposures' errors are taken as independent, and the result hangs on that. If the "
        "exposures were measured in the same people, their errors are correlated, and the result "
        f"may be nearer to this one, with the correlation of their z scores: {result}. Give the "
        "errors' correlation as error_correlation= (--error-correlation), or give genome-wide "
        "files. For separate samples, give the identity matrix."
    )
    return [notice("related_exposures", message, std_errors=distance, **result_fields(related))]
