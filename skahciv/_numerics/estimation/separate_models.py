"""The reduced form when the outcome has a model of its own, apart from the first stage's."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ..._messages import listed
from ..arrays import Array, Index, Mask
from ..models.base import Model
from ..models.maximum import Estimate, Maximum, maximise, newton_step
from ..models.response import Response
from ..passes.design import Design
from ..passes.moments import Moments
from ..passes.rows import Rows
from ..passes.sandwich import Dependence, Sandwich, Scores, sandwich
from .rare import COLLAPSED, FEWEST, with_classical_for
from .reduced_form import ReducedForm
from .subsample import Subsample, first_stage

# A prior on each instrument's log ratio, per copy of an allele (Gelman et al. 2008). It keeps the
# search finite when no carrier is a case. A last step without it takes its pull out again.
_PRIOR_SPREAD = 2.5


@dataclass(frozen=True)
class SeparateModels:
    """The first stage is least squares, and the outcome's model has the same columns.

    ``rows`` hold ``[controls, Z, D, y]`` with positive weights that average one. Their
    ``moments`` and ``design`` know a disease only as 0 and 1. If there is a ``subsample``, only
    its rows have the exposures.
    """

    rows: Rows
    response: Response
    moments: Moments
    design: Design
    subsample: Subsample | None = None

    def reduced_form(self, dependence: Dependence) -> tuple[ReducedForm, Sandwich | None]:
        """Its ``robust`` covariance is always set, since the traits' errors are out of proportion.

        Without any dependence, that is the classical one.
        """
        form, everything = self._classical, np.ones(len(self.design.names.instruments), dtype=bool)
        if dependence.kind == "unadjusted":
            return replace(form, robust=form.covariance(everything)), None
        first, outcome = self._first_design, self._outcome
        count, size, width = form.n_exposures, form.n_instruments, len(outcome.centre)
        # Each model's influence on the instruments' coefficients, as loadings on [1, x].
        of_exposures = first.influence(first.inverse[first.instruments])[: width + 1]
        of_exposures[0] += (outcome.centre - first.centre[:width]) @ of_exposures[1:]
        if self.subsample:
            of_exposures *= self.subsample.small_sample_factor / first.mean_weight
        influence = block_diag(*[of_exposures] * count, outcome.covariance[:, -size:])
        residuals = self._residuals[:, :-1]
        result = self.sandwich(self.exogenous, outcome, residuals, influence, dependence)
        robust = result.covariances[0].reshape(count + 1, size, count + 1, size).swapaxes(1, 2)
        # If no carrier is a case, their residuals vanish, and so would the variance.
        collapsed = robust[-1, -1].diagonal() < COLLAPSED * form.std_error[:, -1] ** 2
        rare = self._pooled | collapsed
        if self.subsample:
            rare |= self._carriers.count * self.subsample.share < FEWEST
        return with_classical_for(form, robust, rare), result

    def sandwich(
        self, rows: Rows, fit: Estimate, residuals: Array, influence: Array, dependence: Dependence
    ) -> Sandwich:
        """Of the first stages' ``residuals`` times ``[1, x - fit.centre]``, and of fit's scores."""
        factors = np.ones(len(rows))
        if dependence.spent and self.response.strata is not None:
            # Each set spends one degree of freedom of its own, which a pair feels far more.
            sizes = np.bincount(self.response.strata)[self.response.strata]
            factors, dependence = (
                np.sqrt(sizes / np.maximum(sizes - 1, 1)),
                replace(dependence, spent=0),
            )

        def columns(block: Array, ids: Index) -> Array:
            block = block * factors[ids, None]
            scores = block[:, 1:] * fit.residuals[ids, None]
            if fit.between.of_scores:
                scores -= block[:, :1] * fit.between.of_scores(ids)
            return np.hstack([*(block * own[:, None] for own in residuals[ids].T), scores])

        scores = Scores(np.eye(len(fit.centre) + 1, 1), influence, columns)
        design = replace(self.design, n=len(rows), centre=fit.centre, mean_weight=1.0)
        return sandwich(replace(rows, numbers=np.arange(len(rows))), design, dependence, [scores])

    @cached_property
    def model(self) -> Model:
        return self.response.model(self.rows.weights)

    @cached_property
    def exogenous(self) -> Rows:
        names = self.design.names
        return self.rows.columns(0, len(names.controls) + len(names.instruments))

    @property
    def working_outcome(self) -> Array:
        """A number for each row, on which least squares gives about the model's coefficients."""
        return self._maximum.linear + self._maximum.working_residuals

    def linear_predictor(self, slopes: Array) -> Array:
        """Of ``[controls, Z, D]``, with the first stage's prediction where D is missing."""
        linear = self.rows.columns(0, -1).times(slopes)
        if self.subsample is None:
            return linear
        effects = slopes[self.exogenous.width :]
        return np.where(self.subsample.measured, linear, linear - self._first_residuals @ effects)

    @property
    def _first_design(self) -> Design:
        return self.subsample.design if self.subsample else self.design

    @cached_property
    def _first_form(self) -> ReducedForm:
        form = ReducedForm.of(self._first_design)
        if self.subsample is None:
            return form
        return replace(
            form,
            std_error=form.std_error * self.subsample.small_sample_factor,
            n=self.design.n,
            df_resid=self.design.n - self.design.n_exogenous,
        )

    @cached_property
    def _classical(self) -> ReducedForm:
        first = self._first_form
        size, outcome = first.n_instruments, self._outcome
        covariance = outcome.covariance[-size:, -size:]
        errors = np.sqrt(covariance.diagonal())
        if not errors.all():
            raise ValueError(
                f"{listed(np.array(self.design.names.instruments)[errors == 0])} does not vary "
                "among the rows that cases are compared with. Remove it from the instruments."
            )
        correlation = covariance / errors / errors[:, None]
        products = self._residuals.T * self.model.weights @ self._residuals
        norms = np.maximum(np.sqrt(products.diagonal()), 1e-150)
        traits = products / norms / norms[:, None]
        np.fill_diagonal(traits, 1.0)
        return replace(
            first,
            coef=np.column_stack([first.coef[:, :-1], outcome.coef[-size:]]),
            std_error=np.column_stack([first.std_error[:, :-1], errors]),
            correlation=correlation,
            trait_correlation=traits,
        )

    @cached_property
    def _residuals(self) -> Array:
        """Of each exposure's first stage, and then of the outcome's model.

        The former are 0 in rows without the exposure, so errors covary only through shared rows.
        """
        of_exposures = self._first_residuals
        if self.subsample:
            of_exposures = np.where(self.subsample.measured[:, None], of_exposures, 0)
        return np.column_stack([of_exposures, self._maximum.local.residuals])

    @cached_property
    def _first_residuals(self) -> Array:
        slopes, intercepts = first_stage(self._first_design)
        exposures = np.hstack(self.rows.columns(self.exogenous.width, -1).strips)
        return np.asarray(exposures - self.exogenous.times(slopes) - intercepts)

    @cached_property
    def _outcome(self) -> Estimate:
        size = len(self.design.names.instruments)
        basis = block_diag(self._controls, np.eye(size))
        return newton_step(self.model, self.exogenous, self._maximum, basis)

    @cached_property
    def _maximum(self) -> Maximum:
        """Pooled instruments enter through their first stage, with one slope for each exposure."""
        pooled, gamma = self._pooled, self._first_form.coef[:, :-1]
        free = np.column_stack([np.eye(len(pooled))[:, ~pooled], gamma * pooled[:, None]])
        penalty = np.zeros(self.exogenous.width)
        if not self.response.linear:
            penalty[len(self._controls) :] = (self._carriers.reach / _PRIOR_SPREAD) ** 2
        moments = self.moments.select(np.arange(len(self.moments.mean)) < len(penalty))
        basis = block_diag(self._controls, free)
        return maximise(self.model, self.exogenous, moments, basis, penalty=penalty)

    @property
    def _controls(self) -> Array:
        kept = self.design.kept_controls
        return np.eye(len(kept))[:, kept]

    @property
    def _pooled(self) -> Mask:
        """Instruments with too few cases among their carriers for a coefficient of their own.

        A log ratio from E cases is biased by 1 / (2 √E) standard errors, and J of them by √J times
        that. One step from the slope that they share has no such bias.
        """
        if self.response.linear:
            return np.zeros(len(self.design.names.instruments), dtype=bool)
        n_cases = self._carriers.n_cases
        return n_cases < max(FEWEST, 2 * len(n_cases))

    @cached_property
    def _carriers(self) -> "_Carriers":
        columns = slice(len(self._controls), -len(self.design.names.exposures) - 1)
        rows = replace(self.exogenous.columns(columns.start, None), weights=None)
        cases = self.response.values
        if self.response.times is None and cases.mean() > 0.5:
            cases = 1 - cases
        centre = self.moments.mean[columns]

        def powers(span: slice, block: Array) -> Array:
            squares = np.square(block[:, 1:], out=block[:, 1:])
            fourth = np.einsum("ij,ij->j", squares, squares)
            return np.stack([block[:, 0] @ squares, fourth, cases[span] @ squares])

        second, fourth, among_cases = np.sum(rows.map_blocks(powers, centre), axis=0)
        reach = np.sqrt(fourth / second)
        n_cases = np.maximum(second * cases.mean(), among_cases) / reach**2
        return _Carriers(second / reach**2, reach, n_cases)


@dataclass(frozen=True)
class _Carriers:
    """For each instrument: their number, how far they lie from the rest, and the cases among them.

    Those are the cases that are expected or that are seen, whichever are more. Carriers are
    defined by the second and fourth moments, which for a rare allele give their number.
    """

    count: Array
    reach: Array
    n_cases: Array
