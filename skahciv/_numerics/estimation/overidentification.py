"""Tests of whether a set of instruments agrees on one effect: Sargan, Hansen and first-order Q."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from ..arrays import RANK_TOLERANCE, Array, Mask, regress_last, whiten
from ..passes.design import Design
from ..passes.rows import RowSource
from ..passes.sandwich import Dependence, sandwich
from .rare import spliced
from .reduced_form import ReducedForm, reduced_form_scores


@dataclass(frozen=True)
class Verdict:
    """A set's estimate and its test. With no degrees of freedom the test is NaN."""

    statistic: float
    df: int
    pvalue: float
    effect: Array
    covariance: Array

    @classmethod
    def chi_square(cls, statistic: float, size: int, effect: Array, covariance: Array) -> "Verdict":
        df = size - len(effect)
        if df <= 0:
            return cls(np.nan, 0, np.nan, effect, covariance)
        return cls(float(statistic), df, float(chdtrc(df, statistic)), effect, covariance)

    @property
    def std_error(self) -> Array:
        return np.sqrt(np.maximum(self.covariance.diagonal(), 0))


def residual_weights(effect: Array) -> Array:
    """The vector ``w`` for which ``[D, y] @ w`` is ``y - D @ effect``."""
    return np.concatenate((-effect, [1.0]))


def sargan(form: ReducedForm, valid: Mask) -> Verdict:
    assert form.n is not None
    rows = form.whitened(valid)
    effect, bread, explained = regress_last(rows)
    # Everything is in units of the outcome's reduced-form error.
    weights = residual_weights(effect) * form.std_error[0] / form.std_error[0, -1]
    variance = explained / form.n + weights @ form.trait_correlation @ weights
    exact_fit = variance < RANK_TOLERANCE**2 * (1 + rows[:, -1] @ rows[:, -1] / form.n)
    statistic = 0.0 if exact_fit else explained / variance
    return Verdict.chi_square(statistic, len(rows), effect, bread * max(variance, 0))


def cochran_q(form: ReducedForm, valid: Mask) -> Verdict:
    """Cochran's Q with first-order weights, and the inverse-variance weighted estimate."""
    rows = form.whitened(valid)
    effect, bread, statistic = regress_last(rows)
    return Verdict.chi_square(
        statistic, len(rows), effect, bread * dispersion(statistic, len(rows) - len(effect))
    )


def dispersion(statistic: float, df: float) -> float:
    return max(1.0, statistic / df) if df > 0 else 1.0


def hansen(
    source: RowSource, design: Design, dependence: Dependence, form: ReducedForm, sets: list[Mask]
) -> list[Verdict]:
    """Hansen's two-step J of each set, with weights from its 2SLS residuals, in one pass."""
    verdicts = [sargan(form, valid) for valid in sets]
    wanted = {
        i: reduced_form_scores(
            design, structural_residuals(design, valid, v.effect)[:, None], valid
        )
        for i, (valid, v) in enumerate(zip(sets, verdicts, strict=True))
        if np.isfinite(v.effect).all() and v.statistic != 0
    }
    if wanted:
        result = sandwich(source, design, dependence, list(wanted.values()))
        for i, covariance in zip(wanted, result.covariances, strict=True):
            verdicts[i] = robust_verdict(form, sets[i], covariance[0, 0])
    return verdicts


def robust_wald(form: ReducedForm, valid: Mask) -> Verdict:
    """Hansen's J with weights from the reduced form's residuals, which takes no further pass."""
    verdict = sargan(form, valid)
    if form.robust is None or np.isnan(verdict.effect).any():
        return verdict
    weights = residual_weights(verdict.effect)
    return robust_verdict(form, valid, form.combined_covariance(weights, valid))


def robust_verdict(form: ReducedForm, valid: Mask, covariance: Array) -> Verdict:
    """The 2SLS estimate and J statistic, given the covariance of ``Γ - γβ`` on the valid set.

    Controls and invalid instruments each fit their own moment exactly, so only the valid
    instruments' moments enter. The statistic is NaN if their covariance is singular.
    """
    estimator = form.estimator(valid)
    effect = estimator @ form.coef[valid, -1]
    if form.rare is not None:
        classical = form.combined_covariance(residual_weights(effect), valid)
        covariance = spliced(covariance, classical, form.rare[valid])
    try:
        statistic = regress_last(whiten(covariance, form.coef[valid]))[2]
    except np.linalg.LinAlgError:
        statistic = np.nan
    return Verdict.chi_square(
        statistic, int(valid.sum()), effect, estimator @ covariance @ estimator.T
    )


def structural_residuals(design: Design, valid: Mask, effect: Array) -> Array:
    """Loadings of ``y - Dβ`` net of the controls and the invalid instruments."""
    included = np.flatnonzero(np.append(np.ones(design.n_controls, dtype=bool), ~valid))
    weights, size = residual_weights(effect), design.n_exogenous
    loadings = design.loadings[:, size:] @ weights
    if len(included):
        target = design.factor[:size, size:] @ weights
        slopes = regress_last(np.column_stack([design.factor[:size, included], target]))[0]
        loadings -= design.loadings[:, included] @ slopes
    return loadings
