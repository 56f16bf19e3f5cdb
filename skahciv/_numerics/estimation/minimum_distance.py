"""The regressor's estimates from separate models: 2SLS and LIML, written for ``[γ, Γ]``."""

from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from ..arrays import Array, Mask, regress_last
from ..models.maximum import Maximum, inverse_root, maximise, newton_step
from ..models.response import Response
from ..passes.design import Names
from ..passes.moments import Moments
from ..passes.rows import Rows
from ..passes.sandwich import Dependence
from .overidentification import residual_weights, robust_wald
from .reduced_form import ReducedForm
from .separate_models import SeparateModels
from .strength import first_stage_strength, whitened_noise
from .two_stage import Regression, TwoStageFit, small_sample_factor


def minimum_distance(
    models: SeparateModels, valid: Mask, dependence: Dependence, debiased: bool, method: str
) -> TwoStageFit:
    """Its regressions have the invalid instruments and the exposures, but no controls."""
    design, (form, sandwich) = models.design, models.reduced_form(dependence)
    n_clusters = min(sandwich.n_clusters, default=None) if sandwich else None

    def factor(n_parameters: int) -> float:
        if not debiased:
            return 1.0
        return small_sample_factor(design, dependence, n_parameters, n_clusters)

    tsls, naive, observational, liml = (
        replace(fit, covariance=fit.covariance * factor(design.n_controls + len(fit.coef)))
        for fit in (
            _nearest(form, valid, "2sls"),
            _nearest(form, np.ones(len(valid), dtype=bool), "2sls"),
            _without_instruments(models, dependence),
            _nearest(form, valid, "fuller" if method == "fuller" else "liml"),
        )
    )
    selected, other = (tsls, liml) if method == "2sls" else (liml, tsls)
    verdict = robust_wald(form, valid)
    if n_clusters is not None and n_clusters <= valid.sum():
        verdict = replace(verdict, statistic=np.nan, pvalue=np.nan)
    marginal, conditional, effective = first_stage_strength(form, valid) / factor(
        design.n_exogenous
    )
    return TwoStageFit(
        *(selected, naive, observational, verdict, marginal, conditional),
        cragg_donald=form.cragg_donald(valid) * (1 - design.n_exogenous / design.n),
        form=form,
        n_clusters=n_clusters,
        effective_f=effective,
        method=method,
        alternative=other,
        repaired=sandwich is not None and sandwich.repaired,
    )


def _nearest(form: ReducedForm, valid: Mask, method: str) -> Regression:
    """The direct effects and the effects whose implied ``Γ`` is nearest to the estimated one."""
    everything, count = np.ones(len(valid), dtype=bool), form.n_exposures
    size = count + int((~valid).sum())
    if np.isnan(regress_last(form.whitened(valid))[0]).any():
        return _regression(np.full(size, np.nan), np.full((size, size), np.nan))
    whitener = form.whitened(everything, np.eye(len(valid)))
    columns = np.column_stack([whitener[:, ~valid], whitener @ form.coef])
    # LIML takes out of the products the most noise that they could hold.
    noise = np.zeros((size + 1, size + 1))
    if method != "2sls":
        own, rows = whitened_noise(form, valid), form.whitened(valid)
        multiple = 0.0
        if valid.sum() > count:
            products = rows.T @ rows
            share = eigh(products, products + own, eigvals_only=True)[0]
            multiple = share / (1 - share)
        noise[-count - 1 :, -count - 1 :] = own * (multiple - (method == "fuller"))
    products = columns.T @ columns - noise
    units = np.linalg.norm(columns[:, :-1], axis=0)
    bread = np.linalg.pinv(products[:-1, :-1] / units / units[:, None]) / units / units[:, None]
    coef = bread @ products[:-1, -1]

    weights, regressors = residual_weights(coef[-count:]), columns[:, :-1]
    if method != "2sls":
        # The first stage net of its regression on the residual, as in Bekker's covariance.
        slopes = own[:-1] @ weights / (weights @ own @ weights)
        regressors[:, -count:] -= np.outer(columns @ residual_weights(coef), slopes)
    estimator = bread @ regressors.T @ whitener
    return _regression(
        coef, estimator @ form.combined_covariance(weights, everything) @ estimator.T
    )


def _without_instruments(models: SeparateModels, dependence: Dependence) -> Regression:
    """The outcome's model on the controls and the exposures themselves."""
    names, response = models.design.names, models.response
    controls, exposures = _controls_and_exposures(models.rows, names)
    rows, count = controls.beside(exposures), len(names.exposures)
    if models.subsample:
        rows, response = rows[models.subsample.measured], response[models.subsample.measured]
    # It is only there for comparison, so it may fail.
    unknown = _regression(np.full(count, np.nan), np.full((count, count), np.nan))
    if not response.is_informative:
        return unknown
    model = response.model(rows.weights) if models.subsample else models.model
    if rows.weights is not None:
        rows = replace(rows, weights=model.weights)
    basis = np.eye(rows.width)
    try:
        maximum = maximise(model, rows, _moments(rows), basis)
    except ValueError:
        return unknown
    fit = newton_step(model, rows, maximum, basis)
    covariance = fit.covariance[-count:, -count:]
    if dependence.kind != "unadjusted":
        influence, residuals = fit.covariance[:, -count:], np.empty((len(rows), 0))
        covariance = models.sandwich(rows, fit, residuals, influence, dependence).exact[0][0, 0]
    return _regression(fit.coef[-count:], covariance)


def on_controls(
    response: Response, controls: Rows, offset: Array | float = 0.0, kept: Mask | None = None
) -> Maximum:
    """The outcome's model on the ``kept`` controls, with the rest of the predictor held fixed."""
    basis = np.eye(controls.width) if kept is None else np.eye(controls.width)[:, kept]
    return maximise(response.model(controls.weights), controls, _moments(controls), basis, offset)


def held_out_loss(
    rows: Rows,
    response: Response,
    names: Names,
    direct: Array,
    effect: Array,
    measured: Mask | None = None,
) -> float:
    """The mean square of other rows' residuals, projected on their controls and instruments.

    The first stage and the controls' coefficients are these rows' own. A first stage from only the
    ``measured`` rows adds noise, which would favour small effects, so its mean is taken off.
    """
    controls, exposures = _controls_and_exposures(rows, names)
    exogenous = rows.columns(0, controls.width + len(direct))
    both, width = exogenous.beside(exposures), exogenous.width
    moments = _moments(both)
    first = moments if measured is None else _moments(both[measured])
    first_root = inverse_root(first.cross[:width, :width])
    explained = first_root.T @ first.cross[:width, width:] @ effect
    slopes = first_root @ explained + np.append(np.zeros(controls.width), direct)
    residuals = on_controls(response, controls, exogenous.times(slopes)).working_residuals
    weighted = residuals if rows.weights is None else residuals * rows.weights
    products = exogenous.transposed_times(weighted) - moments.mean[:width] * weighted.sum()
    root = inverse_root(moments.cross[:width, :width])
    loss = float(np.sum((products @ root) ** 2) / moments.weight)
    if measured is None:
        return loss
    spare = first.n - first_root.shape[1] - 1
    unexplained = effect @ first.cross[width:, width:] @ effect - explained @ explained
    variance = unexplained / first.weight * first.n / spare
    return float(loss - len(direct) * variance * (1 / spare - 1 / moments.n))


def _controls_and_exposures(rows: Rows, names: Names) -> tuple[Rows, Rows]:
    return rows.columns(0, len(names.controls)), rows.columns(-len(names.exposures) - 1, -1)


def _moments(rows: Rows) -> Moments:
    moments = rows.reduce(Moments.of)
    assert moments is not None
    return moments.without_rounding()


def _regression(coef: Array, covariance: Array) -> Regression:
    return Regression(np.empty(0, dtype=np.intp), coef, covariance, np.empty(0), np.empty(0))
