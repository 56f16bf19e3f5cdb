"""Two-stage least squares with the invalid instruments as controls, and its diagnostics."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from .arrays import Array, Index, Mask, regress_last, whiten
from .design import Design, check_moments, independent_columns, pseudo_rows
from .moments import Moments
from .overidentification import Verdict, robust_verdict, sargan
from .reduced_form import ReducedForm, reduced_form_scores
from .rows import RowSource
from .sandwich import Dependence, Scores, sandwich

# Staiger and Stock's rule of thumb.
WEAK_F = 10


@dataclass(frozen=True)
class Regression:
    """Coefficients of some columns of the design, the exposures last."""

    columns: Index
    coef: Array
    covariance: Array
    residuals: Array
    influence: Array

    @property
    def std_error(self) -> Array:
        return np.sqrt(np.maximum(self.covariance.diagonal(), 0))


@dataclass(frozen=True)
class TwoStageFit:
    selected: Regression
    all_instruments: Regression
    least_squares: Regression
    overidentification: Verdict
    first_stage_f: Array
    conditional_f: Array
    cragg_donald: float
    form: ReducedForm
    n_clusters: int | None


def two_stage(
    source: RowSource, design: Design, valid: Mask, dependence: Dependence, debiased: bool
) -> TwoStageFit:
    size, count = design.n_exogenous, len(design.names.exposures)
    controls, exposures = np.arange(design.n_controls), size + np.arange(count)
    invalid = design.n_controls + np.flatnonzero(~valid)
    fits = [
        _regress(design, np.concatenate([controls, invalid, exposures]), instrumented=True),
        _regress(design, np.concatenate([controls, exposures]), instrumented=True),
        _regress(design, np.concatenate([controls, exposures]), instrumented=False),
    ]
    form = ReducedForm.of(design)
    verdict, n_clusters = sargan(form, valid), None

    if dependence.kind != "unadjusted":
        first_stage = reduced_form_scores(design, design.reduced_form_residuals[:, :-1])
        # One sandwich serves the coefficients, Hansen's J, the first stage and Anderson-Rubin.
        residuals = np.column_stack([first_stage.residuals, fits[0].residuals])
        wanted = [Scores(residuals, np.hstack([fits[0].influence, first_stage.influence]))]
        wanted += [Scores(fit.residuals[:, None], fit.influence[:, -count:]) for fit in fits[1:]]
        result = sandwich(source, design, dependence, wanted)
        joint, naive, ols = result.covariances
        split, n_clusters = len(fits[0].coef), result.n_clusters
        covariances = [joint[-1, -1, :split, :split], naive[0, 0], ols[0, 0]]
        fits = [replace(fit, covariance=c) for fit, c in zip(fits, covariances, strict=True)]
        joint = joint[:, :, split:, split:]
        if verdict.statistic != 0:
            verdict = robust_verdict(form, valid, joint[-1, -1][valid][:, valid])
        if n_clusters is not None and n_clusters <= valid.sum():
            verdict = replace(verdict, statistic=np.nan, pvalue=np.nan)
        # Under the model, the outcome's error is the 2SLS residual plus the exposures' share.
        traits = np.eye(count + 1)
        traits[-1, :-1] = np.nan_to_num(fits[0].coef[-count:])
        form = replace(form, robust=np.einsum("ac,bd,cdjk->abjk", traits, traits, joint))

    def correction(n_parameters: int) -> float:
        if not debiased:
            return 1.0
        if n_clusters is None or n_clusters < 2:
            return design.n / (design.n - n_parameters)
        return n_clusters / (n_clusters - 1) * (design.n - 1) / (design.n - n_parameters)

    selected, naive_fit, ols_fit = (
        replace(fit, covariance=fit.covariance * correction(len(fit.coef))) for fit in fits
    )
    marginal, conditional = first_stage_strength(form, valid) / correction(size)
    cragg_donald = form.cragg_donald(valid) * (design.n - size) / design.n
    return TwoStageFit(
        selected, naive_fit, ols_fit, verdict, marginal, conditional, cragg_donald, form, n_clusters
    )


def first_stage_strength(form: ReducedForm, valid: Mask) -> Array:
    """Each exposure's F, and its F given the others (Sanderson and Windmeijer 2016)."""
    count, size = form.n_exposures, int(valid.sum())
    rows, strength = form.whitened(valid), np.empty((2, count))
    for p in range(count):
        alone = np.eye(count + 1)[p]
        given, others = alone.copy(), [q for q in range(count) if q != p]
        if others:
            given[others] = -regress_last(rows[:, [*others, p]])[0]
        wald = _wald(form, valid, alone)
        conditional = _wald(form, valid, given) / (size - count + 1) if others else wald / size
        strength[:, p] = wald / size, conditional
    return strength


def _wald(form: ReducedForm, valid: Mask, weights: Array) -> float:
    try:
        scaled = whiten(form.combined_covariance(weights, valid), form.coef[valid] @ weights)
    except np.linalg.LinAlgError:
        return np.nan
    return float(scaled @ scaled)


def _regress(design: Design, columns: Index, instrumented: bool) -> Regression:
    """Solve on the factor's rows. Its first rows are the projection on the exogenous columns."""
    regressors, outcome = design.factor[:, columns], design.factor[:, -1]
    rows = slice(design.n_exogenous if instrumented else None)
    orthogonal, upper = np.linalg.qr(regressors[rows])
    spread = np.linalg.norm(regressors[1:], axis=0)
    if (np.abs(upper.diagonal()) <= 1e-10 * spread)[columns >= design.n_exogenous].any():
        upper = np.full_like(upper, np.nan)  # Not identified: every result becomes NaN.
    inverse = solve_triangular(upper, np.eye(len(columns)), check_finite=False)
    estimator, bread = inverse @ orthogonal.T, inverse @ inverse.T
    coef = estimator @ outcome[rows]
    variance = np.sum((outcome - regressors @ coef) ** 2) / design.n
    loadings = design.loadings[:, columns]
    influence = design.influence(estimator) if instrumented else loadings @ bread
    residuals = design.loadings[:, -1] - loadings @ coef
    return Regression(columns, coef, bread * variance, residuals, influence)


def projection_loss(moments: Moments | None, design: Design, fit: Regression) -> float:
    """The mean square of other rows' residuals, projected on their controls and instruments."""
    moments = check_moments(moments, design.names)
    loadings, rows, floors = pseudo_rows(moments, design.intercept)
    # The residual's loadings, moved from the fitted centre to these rows' own.
    slopes = fit.residuals[1:]
    constant = fit.residuals[0] + (moments.mean - design.centre) @ slopes
    residuals = rows[:, design.intercept :] @ slopes
    residuals[0] += np.sqrt(moments.n) * (constant - loadings[0, design.intercept :] @ slopes)
    exogenous = rows[:, : -len(design.names.exposures) - 1]
    basis = independent_columns(exogenous, floors)[1]
    return float(np.sum((residuals @ basis) ** 2) / moments.n)
