"""Completes a set that passes with the instruments that fit it."""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtri

from ..arrays import Array, Mask, mask_of, regress_last, whiten
from ..estimation.overidentification import residual_weights
from .search import OveridTest, Step


def grow(overid: OveridTest, pool: Mask, current: Step, passes: Callable[[Step], bool]) -> Step:
    """Rank by fit, keep the longest prefix that passes, and repeat while that improves."""
    # A newcomer must pass on its own, whatever slack the joint test has.
    bound = chdtri(1, overid.level / pool.sum())
    while (pool & ~current.support).any():
        misfit = _misfit_given(overid, current)
        ranked = np.flatnonzero(pool & (current.support | (misfit < bound)))
        ranked = ranked[np.argsort(misfit[ranked], kind="stable")]
        # The statistic outruns its critical value as the fit worsens, so bisection will do.
        low, high, best = int(current.support.sum()), len(ranked), current
        length = high
        while low <= high:
            prefix = mask_of(ranked[:length], len(misfit))
            step = overid.revise(current, "growth", prefix)
            if passes(step):
                best, low = step, length + 1
            else:
                high = length - 1
            length = (low + high) // 2
        new, old = best.verdict, current.verdict
        if (new.df, new.pvalue) <= (old.df, old.pvalue):
            break
        current = best
    return current


def _misfit_given(overid: OveridTest, step: Step) -> Array:
    """Members' own misfit; for the others, about what each would add to the set's statistic."""
    form, inside, effect = overid.form, step.support, step.verdict.effect
    misfit, variances = overid.misfit(effect), overid.residual_variances(effect)
    members, others = form.coef[inside], form.coef[~inside]
    remaining = variances[~inside]
    if form.correlation is None:
        members = members / np.sqrt(variances[inside, None])
    else:
        everything = np.ones(len(inside), dtype=bool)
        covariance = form.combined_covariance(overid.error_weights(effect), everything)[inside]
        try:
            both = whiten(covariance[:, inside], np.hstack([members, covariance[:, ~inside]]))
        except np.linalg.LinAlgError:
            return misfit
        members, links = np.hsplit(both, [members.shape[1]])
        others, remaining = others - links.T @ members, remaining - (links**2).sum(axis=0)
    efficient, bread, _ = regress_last(members)
    remaining = remaining + ((others[:, :-1] @ bread) * others[:, :-1]).sum(axis=1)
    residuals = others @ residual_weights(efficient)
    misfit[~inside] = residuals**2 / np.maximum(remaining, 1e-12 * variances[~inside])
    return misfit
