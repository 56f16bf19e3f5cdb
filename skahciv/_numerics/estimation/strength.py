"""How well the valid instruments identify the effects."""

import numpy as np

from ..arrays import RANK_TOLERANCE, Array, Mask, regress_last, whiten
from ..passes.design import Design
from .overidentification import residual_weights
from .reduced_form import ReducedForm

# Staiger and Stock's rule of thumb.
WEAK_F = 10


def first_stage_strength(form: ReducedForm, valid: Mask) -> Array:
    """Each exposure's F, its F given the others, and its effective F, as rows.

    The second is Sanderson and Windmeijer's (2016). The third is Montiel Olea and Pflueger's
    (2013), also given the others. It inverts no estimated covariance, so noise cannot inflate it
    as it can a robust F.
    """
    count, size = form.n_exposures, int(valid.sum())
    rows, strength = form.whitened(valid), np.empty((3, count))
    for p in range(count):
        alone = np.eye(count + 1)[p]
        given, others = alone.copy(), [q for q in range(count) if q != p]
        if others:
            given[others] = -regress_last(rows[:, [*others, p]])[0]
        wald = _wald(form, valid, alone)
        conditional = _wald(form, valid, given) if others else wald
        noise = max(_noise(form, valid, given), np.finfo(float).tiny)
        with np.errstate(over="ignore"):
            effective = size * np.sum((rows @ given) ** 2) / noise
        strength[:, p] = wald / size, *np.divide([conditional, effective], size - count + 1)
    return strength


def _noise(form: ReducedForm, valid: Mask, weights: Array) -> float:
    """What the whitened sum of squares of ``coef @ weights`` would be by chance alone."""
    if form.correlation is None:
        return float(form.variances[valid] @ weights @ weights @ form.std_error[valid, -1] ** -2)
    half = form.whitened(valid, form.combined_covariance(weights, valid))
    return float(np.trace(form.whitened(valid, half.T)))


def whitened_noise(form: ReducedForm, valid: Mask) -> Array:
    """The covariance across traits of a whitened instrument's errors, on average."""
    whitener = form.whitened(valid, np.eye(int(valid.sum())))
    return np.tensordot(form.covariance(valid), whitener.T @ whitener, 2) / len(whitener)


def _wald(form: ReducedForm, valid: Mask, weights: Array) -> float:
    if form.correlation is None:
        return float(
            (form.coef[valid] @ weights) ** 2 @ (1 / (form.variances[valid] @ weights @ weights))
        )
    try:
        scaled = whiten(form.combined_covariance(weights, valid), form.coef[valid] @ weights)
    except np.linalg.LinAlgError:
        return np.nan
    return float(scaled @ scaled)


def two_stage_bias(form: ReducedForm, valid: Mask, effect: Array) -> Array:
    """Nagar's approximation, with the errors' covariance taken at an unbiased ``effect``."""
    bread = regress_last(form.whitened(valid))[1]
    scale = np.sqrt(np.mean((form.std_error / form.std_error[:, -1:])[valid] ** 2, axis=0))
    shared = (form.trait_correlation * np.outer(scale, scale) @ residual_weights(effect))[:-1]
    return max(valid.sum() - form.n_exposures - 1, 0) * bread @ shared


def exact_first_stage(design: Design) -> Mask:
    """The exposures that the instruments and controls explain in full."""
    exposures = design.factor[:, design.n_exogenous : -1]
    left, whole = (
        np.linalg.norm(exposures[k:], axis=0) for k in (design.n_exogenous, design.n_controls)
    )
    return left <= RANK_TOLERANCE * whole
