"""Instruments that too few rows carry for a robust variance of their own.

If none of a variant's carriers has a rare disease, their residuals all but vanish, and so does the
variance. Such instruments take the classical covariance instead.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Array, Mask
from ..passes.design import Design
from ..passes.rows import Rows, RowSource
from .reduced_form import ReducedForm

# Carriers, over the residuals' kurtosis. For a rare disease, the cases to expect among them.
FEWEST = 10
# The rows are read again only if some robust variance is below this share of the classical one.
# Unequal weights part the two anyway, so then only a collapse counts.
_SUSPECT, COLLAPSED = 0.6, 0.25


def with_robust(source: RowSource, design: Design, form: ReducedForm, robust: Array) -> ReducedForm:
    """The classical ``form`` with this covariance, where enough rows support it."""
    ratios = np.einsum("aajj->ja", robust) / form.std_error**2
    weighted = (design.n_effective or design.n) < 0.9 * design.n
    suspect = ratios < (COLLAPSED if weighted else _SUSPECT)
    if not suspect.any():
        return replace(form, robust=robust)
    counts = source.reduce(partial(_Counts.of, design))
    assert counts is not None
    kurtosis = design.n * counts.fourth / np.maximum(counts.second, 1e-150) ** 2
    rare = (counts.carriers < FEWEST * kurtosis.max()) & (counts.carriers < design.n / 5)
    if not suspect[rare].any():
        return replace(form, robust=robust)
    return with_classical_for(form, robust, rare)


def with_classical_for(form: ReducedForm, robust: Array, rare: Mask) -> ReducedForm:
    """The classical ``form`` with this covariance for all but the ``rare`` instruments."""
    if not rare.any():
        return replace(form, robust=robust)
    ratios = np.einsum("aajj->ja", robust) / form.std_error**2
    # Together they can still show that errors are larger, as in clusters.
    scale = np.sqrt(np.maximum(ratios[rare].mean(axis=0), 1))
    classical = (
        form.covariance(np.ones(len(rare), dtype=bool)) * np.outer(scale, scale)[:, :, None, None]
    )
    return replace(form, robust=spliced(robust, classical, rare), rare=rare)


def spliced(robust: Array, classical: Array, rare: Mask) -> Array:
    """Each covariance among its own instruments, and none between the two kinds."""
    return robust * np.outer(~rare, ~rare) + classical * np.outer(rare, rare)


@dataclass(frozen=True)
class _Counts:
    """Each instrument's rows that lie away from its mean, and powers of each trait's residuals."""

    carriers: Array
    second: Array
    fourth: Array

    @classmethod
    def of(cls, design: Design, rows: Rows) -> "_Counts":
        loadings = design.loadings[:, design.instruments]
        columns = np.abs(loadings[1:]).argmax(axis=0) + 1
        spread = np.linalg.norm(design.factor[design.intercept :, design.instruments], axis=0)
        total = cls(np.zeros(len(columns)), np.zeros(1), np.zeros(1))
        for _, block in replace(rows, weights=None).blocks(design.centre):
            squares = (block @ design.reduced_form_residuals) ** 2
            carriers = (np.abs(block[:, columns]) > spread / np.sqrt(design.n) / 2).sum(axis=0)
            total = total.merge(cls(carriers, squares.sum(axis=0), (squares**2).sum(axis=0)))
        return total

    def merge(self, later: "_Counts") -> "_Counts":
        second, fourth = self.second + later.second, self.fourth + later.fourth
        return _Counts(self.carriers + later.carriers, second, fourth)
