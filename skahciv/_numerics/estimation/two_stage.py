"""2SLS and LIML with the invalid instruments as controls, and its diagnostics."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh, solve_triangular

from ..arrays import Array, Index, Mask
from ..passes.design import Design, independent_columns, pseudo_rows
from ..passes.moments import Moments
from ..passes.rows import RowSource
from ..passes.sandwich import Dependence, Scores, sandwich
from .overidentification import Verdict, robust_verdict, sargan
from .rare import with_robust
from .reduced_form import ReducedForm, reduced_form_scores
from .strength import first_stage_strength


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
    effective_f: Array | None = None
    method: str = "2sls"
    # LIML beside 2SLS, or 2SLS beside the others.
    alternative: Regression | None = None
    repaired: bool = False


def two_stage(
    source: RowSource,
    design: Design,
    valid: Mask,
    dependence: Dependence,
    debiased: bool,
    method: str = "2sls",
) -> TwoStageFit:
    size, count = design.n_exogenous, len(design.names.exposures)
    controls, exposures = np.arange(design.n_controls), size + np.arange(count)
    form = ReducedForm.of(design)
    tsls = post_selection(design, valid)
    fits = [
        tsls,
        _regress(design, np.concatenate([controls, exposures]), instrumented=True),
        _regress(design, np.concatenate([controls, exposures]), instrumented=False),
        _limited_information(design, form, valid, tsls, fuller=method == "fuller"),
    ]
    verdict, n_clusters, n = sargan(form, valid), None, design.n - dependence.spent
    covariances = [fit.covariance * design.n / n for fit in fits]

    repaired = False
    if dependence.kind != "unadjusted":
        first_stage = reduced_form_scores(design, design.reduced_form_residuals[:, :-1])
        # One sandwich serves the coefficients, Hansen's J, the first stage and Anderson-Rubin.
        residuals = np.column_stack([first_stage.residuals, tsls.residuals])
        wanted = [Scores(residuals, np.hstack([tsls.influence, first_stage.influence]))]
        widths = count, count, count if method == "2sls" else len(tsls.coef)
        for fit, width in zip(fits[1:], widths, strict=True):
            wanted.append(Scores(fit.residuals[:, None], fit.influence[:, -width:]))
        result = sandwich(source, design, dependence, wanted)
        split, n_clusters = len(tsls.coef), min(result.n_clusters, default=None)
        for i, both in enumerate(zip(result.exact, result.covariances, strict=True)):
            exact, safe = (covariance[-1, -1, :split, :split] for covariance in both)
            covariances[i] = exact if (exact.diagonal()[-count:] > 0).all() else safe
        joint, repaired = result.covariances[0][:, :, split:, split:], result.repaired
        # Under the model, the outcome's error is the 2SLS residual plus the exposures' share.
        traits = np.eye(count + 1)
        traits[-1, :-1] = np.nan_to_num(tsls.coef[-count:])
        form = with_robust(
            source, design, form, np.einsum("ac,bd,cdjk->abjk", traits, traits, joint)
        )
        if verdict.statistic != 0:
            verdict = robust_verdict(form, valid, joint[-1, -1][valid][:, valid])
        if n_clusters is not None and n_clusters <= valid.sum():
            verdict = replace(verdict, statistic=np.nan, pvalue=np.nan)

    def correction(n_parameters: int) -> float:
        if not debiased:
            return 1.0
        return small_sample_factor(design, dependence, n_parameters, n_clusters)

    tsls, naive, ols, liml = (
        replace(fit, covariance=covariance * correction(len(fit.coef)))
        for fit, covariance in zip(fits, covariances, strict=True)
    )
    selected, other = (tsls, liml) if method == "2sls" else (liml, tsls)
    marginal, conditional, effective = first_stage_strength(form, valid) / correction(size)
    cragg_donald = form.cragg_donald(valid) * (1 - size / (design.n - design.n_absorbed))
    diagnostics = verdict, marginal, conditional, cragg_donald
    return TwoStageFit(
        selected, naive, ols, *diagnostics, form, n_clusters, effective, method, other, repaired
    )


def post_selection(design: Design, valid: Mask) -> Regression:
    """2SLS with the invalid instruments as controls, under the classical covariance."""
    included = np.concatenate(
        [np.ones(design.n_controls), ~valid, np.ones(len(design.names.exposures))]
    )
    return _regress(design, np.flatnonzero(included), instrumented=True)


def small_sample_factor(
    design: Design, dependence: Dependence, n_parameters: int, n_clusters: int | None
) -> float:
    n = design.n - dependence.spent
    factor = n / (n - n_parameters + dependence.nested)
    if n_clusters is None or n_clusters < 2:
        return factor
    return factor * n_clusters / (n_clusters - 1) * (design.n - 1) / design.n


def _limited_information(
    design: Design, form: ReducedForm, valid: Mask, tsls: Regression, fuller: bool
) -> Regression:
    """LIML, or Fuller's (1977) version with a constant of 1, which solve ``X'(P - λI)u = 0``.

    The scores use ``X`` net of its regression on ``u``. That gives Bekker's (1994) covariance for
    many instruments with unadjusted errors, and its sandwich form otherwise.
    """
    size, columns, rows = design.n_exogenous, tsls.columns, form.whitened(valid)
    assert form.n is not None and form.df_resid is not None
    if np.isnan(tsls.coef).any() or sargan(form, valid).statistic == 0:
        return tsls
    scale = form.std_error[0] / form.std_error[0, -1]
    explained = (rows / scale).T @ (rows / scale)
    share = eigh(explained, explained + form.n * form.trait_correlation, eigvals_only=True)[0]
    kappa = 1 / (1 - min(share, 1 - 1e-12)) - fuller / form.df_resid
    weights = (np.arange(len(design.factor)) < size) - (1 - 1 / kappa)

    regressors, outcome = design.factor[:, columns], design.factor[:, -1]
    # In the basis of the projected regressors, where the system is well conditioned.
    upper = np.linalg.qr(regressors[:size], mode="r")
    inverse = solve_triangular(upper, np.eye(len(columns)), check_finite=False)
    basis = regressors @ inverse
    bread = np.linalg.pinv(basis.T * weights @ basis)
    coef = inverse @ (bread @ (basis.T * weights @ outcome))
    errors = outcome - regressors @ coef
    if not errors.any():
        return tsls
    residuals = design.loadings[:, -1] - design.loadings[:, columns] @ coef
    slopes, to_coef = errors @ basis / (errors @ errors), bread @ inverse.T
    purged = (basis - np.outer(errors, slopes)) @ to_coef
    on_data = (design.loadings[:, columns] @ inverse - np.outer(residuals, slopes)) @ to_coef
    influence = design.influence(purged[:size].T) - (1 - 1 / kappa) * on_data
    covariance = purged.T * weights**2 @ purged * (errors @ errors / design.n)
    return Regression(columns, coef, covariance, residuals, influence)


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


def projection_loss(moments: Moments, design: Design, fit: Regression) -> float:
    """The mean square of other rows' residuals, projected on their controls and instruments."""
    loadings, rows, floors = pseudo_rows(moments, design.intercept)
    # The residual's loadings, moved from the fitted centre to these rows' own.
    slopes = fit.residuals[1:]
    constant = fit.residuals[0] + (moments.mean - design.centre) @ slopes
    residuals = rows[:, design.intercept :] @ slopes
    residuals[0] += np.sqrt(moments.n) * (constant - loadings[0, design.intercept :] @ slopes)
    exogenous = rows[:, : -len(design.names.exposures) - 1]
    basis = independent_columns(exogenous, floors)[1]
    return float(np.sum((residuals @ basis) ** 2) / moments.n)
