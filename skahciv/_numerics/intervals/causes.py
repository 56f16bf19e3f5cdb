"""Why the averaged effect differs from the pooled one: its allowances, taken one at a time.

Each stage is a weighted regression, which costs far less than averaging again.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, regress_last, whiten
from ..estimation.overidentification import dispersion, residual_weights
from ..estimation.reduced_form import ReducedForm
from .averaging import calibrate
from .posterior import Allowance, Posterior


@dataclass(frozen=True)
class Estimate:
    effect: Array
    std_error: Array


def pooled(form: ReducedForm, allowance: Allowance, start: Array, weights: Array) -> Estimate:
    """Weighted least squares after steps 1 to 3, with the instruments taken as independent."""
    data, effect = calibrate(form, allowance)[1], start
    for _ in range(3):
        residuals, deviations = (values[0] for values in data.standardise(effect[None]))
        first_stage = data.coef[:, :-1] / deviations[:, None]
        shift, covariance = _regress(np.column_stack([first_stage, residuals]), weights)
        if not np.isfinite(shift).all():
            return Estimate(shift, shift)
        effect = effect + shift
    return Estimate(effect, np.sqrt(covariance.diagonal()))


def causes(
    form: ReducedForm, posterior: Posterior, usual: Estimate
) -> dict[str, tuple[Array, Array]]:
    """What each cause adds to the ``usual`` estimate, and its factor on the standard error.

    Together they lead to the averaged estimate, since doubt about validity takes what is left.
    """
    allowance, median = posterior.allowance, posterior.quantile(0.5)
    weights = np.maximum(posterior.validity, 1e-9)
    found = {"discounted": _step(usual, _first_order(form, weights, form.correlation))}

    apart = form
    if form.df_resid is None:  # In one sample, overlap is what makes weak instruments biased.
        among = np.eye(form.n_exposures + 1)
        among[:-1, :-1] = form.trait_correlation[:-1, :-1]
        apart = replace(form, trait_correlation=among)
    calibrated = pooled(apart, Allowance(), median, weights)
    with_overlap = calibrated
    if (
        allowance.background is not None
        or (apart.trait_correlation != form.trait_correlation).any()
    ):
        with_overlap = pooled(form, replace(allowance, p_threshold=None), median, weights)
    with_choice = with_overlap
    if allowance.p_threshold is not None:
        with_choice = pooled(form, allowance, median, weights)
    stages = [_first_order(form, weights, None), calibrated, with_overlap, with_choice]
    for k, name in enumerate(("weak_instruments", "overlap", "winners_curse")):
        found[name] = _step(stages[k], stages[k + 1])
    shifts, factors = np.array(list(found.values())).swapaxes(0, 1)
    reached = Estimate(usual.effect + shifts.sum(axis=0), usual.std_error * factors.prod(axis=0))
    return found | {"validity": _step(reached, Estimate(median, posterior.std_error))}


def _step(before: Estimate, after: Estimate) -> tuple[Array, Array]:
    return after.effect - before.effect, after.std_error / before.std_error


def _first_order(form: ReducedForm, weights: Array, correlation: Array | None) -> Estimate:
    """IVW or 2SLS, in which each instrument counts by its weight."""
    rows = form.coef / form.std_error[:, -1:]
    if correlation is not None:
        rows = whiten(correlation + np.diag(1 / weights - 1), rows) / np.sqrt(weights)[:, None]
    effect, covariance = _regress(rows, weights)
    if form.df_resid is not None:
        # As in 2SLS, the error is that of y - Dβ, however well the instruments agree.
        loadings = residual_weights(effect) * form.std_error[0] / form.std_error[0, -1]
        bread = regress_last(rows * np.sqrt(weights)[:, None])[1]
        covariance = bread * (loadings @ form.trait_correlation @ loadings)
    return Estimate(effect, np.sqrt(covariance.diagonal()))


def _regress(rows: Array, weights: Array) -> tuple[Array, Array]:
    effect, bread, statistic = regress_last(rows * np.sqrt(weights)[:, None])
    return effect, bread * dispersion(statistic, max(weights.sum() - len(effect), 1))
