"""The averaged effect of a fitted estimator, and what it has to allow for."""

from dataclasses import replace

import numpy as np

from .._messages import check_probability
from .._notices import Notice, notice, tell
from .._numerics.arrays import Array, Mask
from .._numerics.estimation.reduced_form import ReducedForm
from .._numerics.intervals.averaging import average
from .._numerics.intervals.causes import pooled
from .._numerics.intervals.posterior import Allowance, Posterior
from .._numerics.intervals.winners_curse import Cut, likeliest_threshold
from .._summaries.regression_checks import MATERIAL_BIAS

Threshold = float | str | None


def allowance_for(
    form: ReducedForm,
    p_threshold: Threshold,
    known: float | None = None,
    background: Array | None = None,
    lean: float | None = None,
) -> Allowance:
    """``known`` is the threshold that was applied to the studies here, if any."""
    if p_threshold is None or p_threshold == 1:
        threshold, source = None, "given"
    elif p_threshold != "auto":
        threshold, source = check_probability("p_threshold", p_threshold), "given"
    elif known is not None and known < 1:
        threshold, source = known, "known"
    else:
        (threshold, is_clear), source = likeliest_threshold(form), "inferred"
        if not is_clear:
            return Allowance(None, source, background, lean=lean, suspected=threshold)
    return Allowance(threshold, source, background, lean=lean)


def averaged(
    form: ReducedForm,
    support: Mask,
    usual: tuple[Array, Array, int | None],
    allowance: Allowance,
) -> Posterior:
    """``usual`` is the estimate, its standard error, and the degrees of freedom of its interval."""
    if form.n_instruments <= form.n_exposures:
        return Posterior.usual(*usual, form.n_instruments)
    found = _unmet_threshold(form, allowance)
    tell(*found)
    posterior = average(form, support, allowance)
    return replace(posterior, notices=tuple(found), if_chosen=_if_chosen(form, support, posterior))


def _if_chosen(form: ReducedForm, support: Mask, posterior: Posterior) -> Posterior | None:
    """The result under a suspected threshold, if that matters."""
    allowance, median = posterior.allowance, posterior.quantile(0.5)
    if allowance.suspected is None or not np.isfinite(median).all():
        return None
    chosen = replace(allowance, p_threshold=allowance.suspected, suspected=None)
    # A rough look first, since averaging again doubles the time.
    before, after = (pooled(form, way, median, posterior.validity) for way in (allowance, chosen))
    if (np.abs(after.effect - before.effect) < 0.6 * MATERIAL_BIAS * posterior.std_error).all():
        return None
    other = average(form, support, chosen)
    return other if posterior.distance_to(other) > MATERIAL_BIAS else None


def _unmet_threshold(form: ReducedForm, allowance: Allowance) -> list[Notice]:
    if not (threshold := allowance.p_threshold) or allowance.source != "given":
        return []
    below = np.count_nonzero(Cut.of(form, threshold).edge == 0)
    if below <= form.n_instruments / 10:
        return []
    message = (
        f"{below} of {form.n_instruments} instruments are far from p ≤ {threshold:g} in "
        "this sample. If another sample chose them, use p_threshold=None."
    )
    return [notice("threshold_not_met", message, n_below=below, p_threshold=threshold)]
