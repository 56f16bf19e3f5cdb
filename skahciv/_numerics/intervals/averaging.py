"""The averaged effect. `average` takes the steps of docs/averaging.md, in their order.

Short names in this folder:

- ``form``: the reduced form, ``[γ, Γ]`` with its covariance. ``data``: the same after step 3.
- ``j`` is an instrument, ``p`` and ``q`` are exposures, and ``a`` is any trait, the outcome last.
- ``t``: a first-stage association over its standard error. ``z``: a residual over its own.
- ``logs``: log likelihoods. ``root``: a matrix whose product with its transpose is a covariance.
- ``curve``: two rows, effects and the normal ``scores`` of the posterior mass below each.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Mask, regress_last
from ..estimation.just_identified import just_identified
from ..estimation.overidentification import residual_weights
from ..estimation.reduced_form import ReducedForm
from ..threads import row_parallelism
from .calibration import Calibrated, evidence, integrate_out_first_stage, likely_effects
from .correlation import Correction
from .curves import average_likelihood, probabilities_of_validity
from .likelihood import Likelihood
from .posterior import Allowance, Lead, Posterior
from .tails import Pooled, chance_error, limit_tails, trust_lead
from .winners_curse import Cut, without_lean

# A lead that holds this share of the information decides the result.
_DECISIVE = 2 / 3


@row_parallelism()
def average(
    form: ReducedForm, selected: Mask, allowance: Allowance, sharpen: bool = True
) -> Posterior:
    """The selected set says where to start looking, and how dependent the instruments are.

    The result is NaN if the instruments do not identify the effect. Unless it may ``sharpen``, the
    instruments' correlations can only widen it.
    """
    everything = np.ones(form.n_instruments, dtype=bool)
    unknown = np.full(form.n_instruments, np.nan)
    selected = selected if selected.any() else everything
    start = regress_last(form.whitened(selected))[0]
    if not np.isfinite(start).all() or form.cragg_donald(everything) < 1e-9:
        return Posterior.of([np.full((2, 2), np.nan)] * form.n_exposures, unknown, allowance)

    form, data = calibrate(form, allowance)
    centres = find_plurality(form, data, start)
    likelihood, spread = allow_for_dependence(form, data, selected, centres, sharpen)
    curves, typical = average_likelihood(likelihood, spread.centres, spread.covariance)

    median = np.array([_median(curve) for curve in curves])
    pooled = Pooled.of(form, data, median)
    chance = chance_error(data, median, np.sqrt(spread.covariance.diagonal()))
    for p, curve in enumerate(curves):
        curve = limit_tails(curve, chance[p])
        curve = trust_lead(curve, pooled.trust[p], pooled.shift[p], pooled.std_error[p])
        curves[p] = widen(curve, spread.drift[p])
    validity = probabilities_of_validity(likelihood, typical)
    posterior = Posterior.of(curves, validity, allowance)
    return replace(posterior, leads=_decisive(pooled, validity), cancelling=spread.cancelling)


def calibrate(form: ReducedForm, allowance: Allowance) -> tuple[ReducedForm, Calibrated]:
    """Steps 1 to 3."""
    cut = None if allowance.p_threshold is None else Cut.of(form, allowance.p_threshold)
    form, cut = allow_for_background(form, cut, allowance.background)
    form, cut, lean_error = allow_for_choice(form, cut, allowance.lean)
    return form, integrate_out_first_stage(form, cut, lean_error)


def allow_for_background(
    form: ReducedForm, cut: Cut | None, background: Array | None
) -> tuple[ReducedForm, Cut | None]:
    """Step 1. The covariance of z scores in the rest of the genome becomes that of the errors."""
    if background is None:
        return form, cut
    scale = np.sqrt(background.diagonal())
    correlation = background / np.outer(scale, scale)
    form = replace(form, std_error=form.std_error * scale, trait_correlation=correlation)
    return form, None if cut is None else replace(cut, units=scale[:-1])


def allow_for_choice(
    form: ReducedForm, cut: Cut | None, lean: float | None
) -> tuple[ReducedForm, Cut | None, Array | None]:
    """Step 2. Leads lose what they gained on their neighbours. The threshold is left to step 3."""
    if cut is None:
        return form, None, None
    return without_lean(form, cut, lean)


def find_plurality(form: ReducedForm, data: Calibrated, start: Array) -> Array:
    """Step 4. The effects to look near, the one with most evidence first.

    They are the likelihood's peaks. A single instrument's estimate counts if it beats them.
    """
    everything = np.ones(form.n_instruments, dtype=bool)
    peaks = np.vstack([start, likely_effects(form, data, everything)])
    singles = just_identified(form, everything, 50).within(everything).estimates
    centres = np.vstack([peaks, singles])
    is_peak = np.arange(len(centres)) < len(peaks)
    merit = evidence(form, data, centres, everything) + is_peak
    order = np.argsort(-merit, kind="stable")
    is_best = order == order[0]
    return centres[order[is_peak[order] | is_best]]


@dataclass(frozen=True)
class Spread:
    """Effects to look near, and the ``covariance`` of an estimate from the instruments that fit.

    ``drift`` is the standard error that the first stage's fitted prior and the lean add to each.
    """

    centres: Array
    covariance: Array
    drift: Array
    cancelling: float


def allow_for_dependence(
    form: ReducedForm, data: Calibrated, selected: Mask, centres: Array, sharpen: bool
) -> tuple[Likelihood, Spread]:
    """Step 5. The likelihood takes instruments as independent, and is corrected if they are not.

    It is first discounted where it would be too sharp, so that the correction only ever sharpens.
    """
    effect = centres[0]
    fitting = np.abs(data.residuals(effect)) < 3
    used = fitting if fitting.sum() > form.n_exposures else selected
    deviations = data.standardise(effect[None])[1][0, used, None]
    first_stage = data.coef[used, :-1] / deviations
    units = np.linalg.norm(first_stage, axis=0)
    information = (first_stage / units).T @ (first_stage / units)
    assumed = np.linalg.pinv(information) / units / units[:, None]

    # Each residual's weight in the estimate, and each trait's weight in a residual.
    estimator, weights = first_stage / deviations @ assumed, residual_weights(effect)
    if_independent = (form.variances[used] @ weights @ weights) @ estimator**2
    actual = if_independent
    if form.correlation is not None:
        actual = (form.combined_covariance(weights, used) @ estimator * estimator).sum(axis=0)
    design_effect = max(1.0, float((actual / if_independent).max()))
    covariance, correction = assumed * design_effect, None
    drift = estimator.T @ (weights @ data.drift[used]) * np.sqrt(design_effect)
    if form.correlation is not None and sharpen:
        correction = Correction.of(form, data, centres, 1 / design_effect)
        centre, covariance, follows = correction.moved(effect, covariance)
        centres, drift = np.vstack([centre, centres[1:]]), follows @ drift
    cancelling = float(1 - (actual / if_independent).min())
    spread = Spread(centres, covariance, np.linalg.norm(drift, axis=1), cancelling)
    return Likelihood(data, 1 / design_effect, correction), spread


def widen(curve: Array, std_error: float) -> Array:
    """Step 9. Add an independent normal error, as if the curve were normal at each score."""
    effects, scores = curve
    distances = np.hypot(effects - _median(curve), std_error * scores)
    return np.stack([_median(curve) + np.sign(scores) * distances, scores])


def _median(curve: Array) -> float:
    effects, scores = curve
    return float(np.interp(0, scores, effects))


def _decisive(pooled: Pooled, validity: Array) -> tuple[Lead, ...]:
    return tuple(
        Lead(p, int(lead), float(share))
        for p, (lead, share) in enumerate(zip(pooled.lead, pooled.share, strict=True))
        if share > _DECISIVE and validity[lead] > 0.5
    )
