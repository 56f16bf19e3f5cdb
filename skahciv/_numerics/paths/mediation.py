"""Total, direct and indirect effects, from one reduced form of an exposure and a mediator.

Three paths make them: exposure to mediator (``a``), exposure to outcome (``direct``), and mediator
to outcome (``b``). The indirect effect is ``a · b``.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Array, Mask
from ..estimation.overidentification import residual_weights
from ..estimation.reduced_form import ReducedForm
from ..intervals.averaging import average, calibrate
from ..intervals.importance import normal_points
from ..intervals.posterior import Allowance, Posterior

_Z = ndtri(0.975)
# An instrument counts as the exposure's from this t statistic. The mediator's own seldom reach it.
RELEVANT = 3.5


@dataclass(frozen=True)
class Paths:
    """``a``, ``direct`` and ``b``, with their covariance, and which instruments gave ``a``."""

    effects: Array
    covariance: Array
    own: Mask

    def table(self) -> Array:
        """Total, direct, indirect and proportion, each with its standard error and 95% limits."""
        spectrum, axes = np.linalg.eigh(self.covariance)
        root = axes * np.sqrt(np.maximum(spectrum, 0)) @ axes.T
        a, direct, b = (self.effects + normal_points(3) @ root).T
        draws = np.array([direct + a * b, direct, a * b])
        indirect = self.effects[0] * self.effects[2]
        estimates = np.array([self.effects[1] + indirect, self.effects[1], indirect])
        # A product is skewed, so its limits are quantiles.
        rows = np.column_stack(
            [estimates, draws.std(axis=1), *np.quantile(draws, [0.025, 0.975], axis=1)]
        )
        proportion = _ratio(estimates[[2, 0]], np.cov(draws[[2, 0]]))
        if rows[0, 2] <= 0 <= rows[0, 3]:
            proportion[1:] = np.inf, -np.inf, np.inf
        return np.vstack([rows, proportion])


def exposures_own(form: ReducedForm, exposure: int) -> Mask:
    errors = np.sqrt(form.variances[:, exposure, exposure])
    return np.asarray(np.abs(form.coef[:, exposure]) > RELEVANT * errors)


def paths(form: ReducedForm, joint: Posterior, exposure: int, mediator: int) -> Paths:
    """Each path is an averaged effect. Their errors covary as those of weighted regressions do."""
    traits, allowance = [exposure, mediator], joint.allowance
    own = exposures_own(form, exposure)
    if allowance.p_threshold:  # Some passed it only for the mediator.
        passed = np.abs(form.coef / form.std_error)[:, exposure] > -ndtri(allowance.p_threshold / 2)
        own = own & passed if (own & passed).any() else own
    first = _first_path(form.of_first_stage(own, traits), allowance, traits)
    effects = np.append(first.quantile(0.5), joint.quantile(0.5))
    errors = np.append(first.std_error, joint.std_error)

    form = calibrate(form, replace(allowance, p_threshold=None))[0]
    for_a, for_rest = own.copy(), _likely_valid(joint)
    for_a[own] = _likely_valid(first)
    estimators = np.zeros((3, len(own)))
    estimators[:1, for_a] = form.of_first_stage(own, traits).estimator(for_a[own])
    estimators[1:, for_rest] = form.estimator(for_rest)
    weights = np.vstack([np.zeros(3), *[residual_weights(effects[1:])] * 2])
    weights[0, traits] = -effects[0], 1
    covariance = _covariance(form, estimators, weights)

    # Doubt about validity adds errors that are independent of chance. Those of the two effects on
    # the outcome keep their correlation, since it comes from the exposures' overlap.
    scale = errors / np.sqrt(covariance.diagonal())
    shared = np.minimum(scale, 1)
    factors = np.outer(scale, scale)
    factors[0, 1:] = factors[1:, 0] = shared[0] * shared[1:]
    order = [0, 1 + exposure, 1 + mediator]
    return Paths(effects[order], (covariance * factors)[np.ix_(order, order)], own)


def _first_path(form: ReducedForm, allowance: Allowance, traits: list[int]) -> Posterior:
    everything, background = np.ones(form.n_instruments, dtype=bool), allowance.background
    if form.n_instruments == 1:
        effect = form.coef[0, 1:] / form.coef[0, :1]
        variance = form.combined_covariance(residual_weights(effect), everything)[0]
        return Posterior.usual(effect, np.sqrt(variance) / abs(form.coef[0, 0]), None, 1)
    if background is not None:
        allowance = replace(allowance, background=background[np.ix_(traits, traits)])
    if not allowance.p_threshold or allowance.p_threshold > 2 * ndtr(-RELEVANT):
        allowance = replace(allowance, p_threshold=2 * ndtr(-RELEVANT), lean=0.0)
    return average(form, everything, replace(allowance, tested=True))


def _likely_valid(posterior: Posterior) -> Mask:
    """At least as many as there are effects."""
    least = np.sort(posterior.validity)[-len(posterior.curves) - 1 :][0]
    return posterior.validity >= min(0.5, least)


def _covariance(form: ReducedForm, estimators: Array, weights: Array) -> Array:
    """Of the estimates ``estimators[k] @ form.coef @ weights[k]``."""
    loadings = estimators[:, :, None] * weights[:, None, :]
    if form.robust is not None:
        return np.asarray(
            np.einsum("kja,abji,lib->kl", loadings, form.robust, loadings, optimize=True)
        )
    scaled = loadings * form.std_error
    linked = scaled if form.correlation is None else form.correlation @ scaled
    return np.asarray(np.einsum("kja,ab,ljb->kl", linked, form.trait_correlation, scaled))


def _ratio(estimates: Array, covariance: Array) -> Array:
    """Of the first to the second, with Fieller's (1954) limits."""
    ratio = estimates[0] / estimates[1]
    gradient = np.array([1, -ratio]) / estimates[1]
    terms = np.outer(estimates, estimates) - _Z**2 * covariance
    if terms[1, 1] <= 0:
        return np.array([ratio, np.inf, -np.inf, np.inf])
    reach = np.sqrt(max(terms[0, 1] ** 2 - terms[0, 0] * terms[1, 1], 0))
    limits = (terms[0, 1] + np.array([-reach, reach])) / terms[1, 1]
    return np.array([ratio, np.sqrt(gradient @ covariance @ gradient), *limits])
