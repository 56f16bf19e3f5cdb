"""The reduced form, in which individual data and summary statistics meet."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from ..arrays import Array, Mask, regress_last, whiten
from ..passes.design import Design
from ..passes.sandwich import Scores


@dataclass(frozen=True)
class ReducedForm:
    """Associations ``[γ, Γ]`` of J instruments with P exposures and the outcome.

    The classical covariance of ``coef[j, a]`` and ``coef[k, b]`` is
    ``correlation[j, k] · trait_correlation[a, b] · std_error[j, a] · std_error[k, b]``.
    ``correlation`` is None for independent instruments. ``robust``, indexed ``[a, b, j, k]``,
    takes the classical covariance's place in inference, though not in the 2SLS weights.
    ``n`` is net of absorbed fixed effects.
    ``rare`` instruments have classical entries in ``robust``.
    """

    coef: Array
    std_error: Array
    correlation: Array | None
    trait_correlation: Array
    n: float | None
    robust: Array | None = None
    df_resid: int | None = None
    n_effective: float | None = None
    rare: Mask | None = None

    @classmethod
    def of(cls, design: Design) -> "ReducedForm":
        z, size = design.instruments, design.n_exogenous
        inverse = design.inverse[z, z]
        scale = np.linalg.norm(inverse, axis=1)
        unit = inverse / scale[:, None]
        errors = design.factor[size:, size:]
        # An exact fit still needs a standard error to divide by.
        floor = 1e-8 * np.linalg.norm(design.factor[:, size:], axis=0)
        norms = np.maximum(np.linalg.norm(errors, axis=0), floor)
        traits = (errors / norms).T @ (errors / norms)
        np.fill_diagonal(traits, 1.0)
        n = design.n - design.n_absorbed
        std_error = np.outer(scale, norms / np.sqrt(n))
        coef = inverse @ design.factor[z, size:]
        return cls(coef, std_error, unit @ unit.T, traits, n, None, n - size, design.n_effective)

    @property
    def n_instruments(self) -> int:
        return self.coef.shape[0]

    @property
    def n_exposures(self) -> int:
        return self.coef.shape[1] - 1

    @property
    def unbiasing(self) -> float:
        """``n / (n - k)`` for classical variances from rows, which divide by n; otherwise 1."""
        return self.n / self.df_resid if self.robust is None and self.n and self.df_resid else 1.0

    @cached_property
    def _scaled(self) -> Array:
        return self.coef / self.std_error[:, -1:]

    def of_first_stage(self, valid: Mask, exposures: list[int]) -> "ReducedForm":
        """For these instruments alone, with the last of these exposures as the outcome."""
        kept, traits = np.flatnonzero(valid), np.array(exposures)
        rows, among = np.ix_(kept, traits), np.ix_(kept, kept)
        return replace(
            self,
            coef=self.coef[rows],
            std_error=self.std_error[rows],
            correlation=None if self.correlation is None else self.correlation[among],
            trait_correlation=self.trait_correlation[np.ix_(traits, traits)],
            robust=None if self.robust is None else self.robust[np.ix_(traits, traits, kept, kept)],
            rare=None if self.rare is None else self.rare[valid],
        )

    def with_own_errors(self) -> "ReducedForm":
        """For methods that know one standard error for each association, and no covariance."""
        return replace(self, std_error=np.sqrt(np.einsum("jaa->ja", self.variances)), robust=None)

    def whitened(self, valid: Mask, columns: Array | None = None) -> Array:
        """Rows on which least squares is 2SLS, or inverse-variance weighting.

        ``columns``, with a row per valid instrument, are whitened in place of ``coef``.
        """
        scaled = self._scaled[valid] if columns is None else columns / self.std_error[valid, -1:]
        if self.correlation is None:
            return scaled
        return whiten(self.correlation[valid][:, valid], scaled)

    def estimator(self, valid: Mask) -> Array:
        """The matrix that turns the valid instruments' outcome associations into 2SLS, or IVW."""
        rows = self.whitened(valid)
        return regress_last(rows)[1] @ rows[:, :-1].T @ self.whitened(valid, np.eye(len(rows)))

    @cached_property
    def variances(self) -> Array:
        """Each instrument's own covariance across traits, indexed ``[j, a, b]``."""
        if self.robust is not None:
            variances = np.einsum("abjj->jab", self.robust).copy()
            # With interactions some associations are exact, and rounding may leave them below 0.
            diagonal = np.einsum("jaa->ja", variances)
            np.maximum(diagonal, (1e-7 * self.std_error) ** 2, out=diagonal)
            return variances
        return self.std_error[:, :, None] * self.std_error[:, None, :] * self.trait_correlation

    def covariance(self, valid: Mask) -> Array:
        """The covariance among some instruments, indexed ``[a, b, j, k]``."""
        if self.robust is not None:
            return self.robust[:, :, valid][:, :, :, valid]
        errors = self.std_error[valid].T
        among = np.eye(errors.shape[1])
        if self.correlation is not None:
            among = self.correlation[valid][:, valid]
        return np.einsum("ab,jk,aj,bk->abjk", self.trait_correlation, among, errors, errors)

    def combined_covariance(self, weights: Array, valid: Mask) -> Array:
        """The covariance of ``coef[valid] @ weights``."""
        if self.robust is not None:
            return np.tensordot(np.outer(weights, weights), self.robust, 2)[valid][:, valid]
        errors = self.std_error[valid] * weights
        products = errors @ self.trait_correlation @ errors.T
        if self.correlation is None:
            return np.diag(products.diagonal())
        return products * self.correlation[valid][:, valid]

    @cached_property
    def first_stage_t(self) -> Array:
        """Each instrument's absolute t statistic for the exposure that it predicts best."""
        variances = np.einsum("jaa->ja", self.variances)[:, :-1] * self.unbiasing
        floor = (1e-8 * self.std_error[:, :-1]) ** 2
        return np.abs(self.coef[:, :-1] / np.sqrt(np.maximum(variances, floor))).max(axis=1)

    def cragg_donald(self, valid: Mask) -> float:
        """The first-stage F in the direction of the exposures that is identified worst."""
        # Scale whole rows and whole columns only: anything else could change the rank.
        errors = self.std_error[valid, :-1]
        rows = np.exp(np.log(errors).mean(axis=1, keepdims=True))
        t_values = self.coef[valid, :-1] / rows / np.sqrt(((errors / rows) ** 2).mean(axis=0))
        if self.correlation is not None:
            t_values = whiten(self.correlation[valid][:, valid], t_values)
        try:
            # Inverted, since exposures may have linearly dependent errors.
            noise = eigh(self.trait_correlation[:-1, :-1], t_values.T @ t_values, eigvals_only=True)
        except np.linalg.LinAlgError:
            return 0.0
        return float(1 / noise[-1] / len(t_values))


def reduced_form_scores(design: Design, residuals: Array, valid: Mask | None = None) -> Scores:
    """Scores whose sandwich is the covariance of the instruments' coefficients."""
    rows = design.inverse[design.instruments]
    return Scores(residuals, design.influence(rows if valid is None else rows[valid]))
