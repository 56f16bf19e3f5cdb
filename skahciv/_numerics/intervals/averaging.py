"""The posterior of the effect, averaged over which instruments are valid."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, Mask, regress_last
from ..estimation.just_identified import just_identified
from ..estimation.overidentification import residual_weights
from ..estimation.reduced_form import ReducedForm
from ..threads import row_parallelism
from .calibration import Calibrated, evidence, likely_effects
from .curves import posterior_curves
from .likelihood import Likelihood
from .posterior import Allowance, Lead, Posterior
from .tails import Pooled, trusting_the_lead, with_normal_tails
from .winners_curse import Cut, without_lean

# A lead that holds this share of the information decides the result.
_DECISIVE = 2 / 3


@row_parallelism()
def average(form: ReducedForm, selected: Mask, allowance: Allowance) -> Posterior:
    """The selected set says where to start looking, and how dependent the instruments are.

    The result is NaN if the instruments do not identify the effect.
    """
    count, everything = form.n_exposures, np.ones(form.n_instruments, dtype=bool)
    selected = selected if selected.any() else everything
    start = regress_last(form.whitened(selected))[0]
    if not np.isfinite(start).all() or form.cragg_donald(everything) < 1e-9:
        return Posterior.of([np.full((2, 2), np.nan)] * count, everything * np.nan, allowance)
    cut = None if allowance.p_threshold is None else Cut.of(form, allowance.p_threshold)
    if allowance.background is not None:
        scale = np.sqrt(allowance.background.diagonal())
        traits = allowance.background / np.outer(scale, scale)
        form = replace(form, std_error=form.std_error * scale, trait_correlation=traits)
        cut = cut and replace(cut, units=scale[:-1])
    lean_error = None
    if cut is not None:
        form, cut, lean_error = without_lean(form, cut, allowance.lean)
    data = Calibrated.of(form, cut, lean_error)
    centres = _centres(form, data, start)
    fitting = np.abs(data.standardise(centres[:1])[0][0]) < 3
    spread, design_effect, drift = _spread(
        form, data, fitting if fitting.sum() > count else selected, centres[0]
    )
    curves, validity = posterior_curves(Likelihood(data, 1 / design_effect), centres, spread)
    medians = np.array([np.interp(0, scores, effects) for effects, scores in curves])
    pooled, leads = Pooled.of(form, data, medians), []
    for p, curve in enumerate(curves):
        curve = with_normal_tails(curve, pooled.scatter * np.sqrt(spread[p, p]))
        curve = trusting_the_lead(curve, pooled.trust[p], pooled.shift[p], pooled.std_error[p])
        curves[p] = _widened(curve, drift[p])
        if pooled.share[p] > _DECISIVE and validity[pooled.lead[p]] > 0.5:
            leads.append(Lead(p, int(pooled.lead[p]), float(pooled.share[p])))
    return replace(Posterior.of(curves, validity, allowance), leads=tuple(leads))


def _centres(form: ReducedForm, data: Calibrated, start: Array) -> Array:
    """Where to look, by their evidence. A single estimate counts if it beats the peaks."""
    everything = np.ones(form.n_instruments, dtype=bool)
    peaks = np.vstack([start, likely_effects(form, data, everything)])
    centres = np.vstack([peaks, just_identified(form, everything, 50).within(everything).estimates])
    is_peak = np.arange(len(centres)) < len(peaks)
    order = np.argsort(-evidence(form, data, centres, everything) - is_peak, kind="stable")
    return centres[order[is_peak[order] | (order == order[0])]]


def _spread(
    form: ReducedForm, data: Calibrated, selected: Mask, effect: Array
) -> tuple[Array, float, Array]:
    """The estimate's covariance, by how much the likelihood would understate it, and the standard
    error that the first stage's fitted prior adds.

    The likelihood takes instruments as independent. It is never sharpened where their errors
    cancel, since small violations do not cancel.
    """
    deviations = data.standardise(effect[None])[1][0, selected, None]
    scaled = data.coef[selected, :-1] / deviations
    units = np.linalg.norm(scaled, axis=0)
    assumed = np.linalg.pinv((scaled / units).T @ (scaled / units)) / units / units[:, None]
    estimator, weights = scaled / deviations @ assumed, residual_weights(effect)
    own = (form.variances[selected] @ weights @ weights) @ estimator**2
    actual = own
    if form.correlation is not None:
        actual = (form.combined_covariance(weights, selected) @ estimator * estimator).sum(axis=0)
    design_effect = max(1.0, float((actual / own).max()))
    drift = np.linalg.norm(estimator.T @ (weights @ data.drift[selected]), axis=1)
    return assumed * design_effect, design_effect, drift * np.sqrt(design_effect)


def _widened(curve: Array, extra: float) -> Array:
    """Add an independent normal error, as if the curve were normal at each score."""
    effects, scores = curve
    median = np.interp(0, scores, effects)
    return np.stack([median + np.sign(scores) * np.hypot(effects - median, extra * scores), scores])
