"""The regressor's coefficients for every column, and the predictions and score that they give."""

from dataclasses import replace

import numpy as np
from scipy.special import expit
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._inputs.fixed_effects import FixedEffects
from .._inputs.parts import Part
from .._inputs.reading import check_features, keeps_gaps
from .._inputs.roles import Roles
from .._inputs.sample import Sample
from .._inputs.sources import InMemory, Source, open_source
from .._inputs.types import Data, Values
from .._messages import counted
from .._notices import notice, tell
from .._numerics.arrays import Array, Mask, Raw
from .._numerics.estimation.minimum_distance import on_controls
from .._numerics.estimation.subsample import first_stage
from .._numerics.estimation.two_stage import Regression
from .._numerics.models.matched_sets import MatchedSets
from .._numerics.passes.design import Design, gap_error
from .._numerics.threads import row_parallelism
from .._summaries.regression import RegressionResults
from .scoring import held_out_score


class PredictionMixin:
    """The methods of `PostSelection2SLS` that take new rows."""

    link: str
    exposure_gaps: str
    coef_: Array
    intercept_: float
    _results: RegressionResults
    _roles: Roles
    _effects: FixedEffects | None = None

    def predict(self, X: Data, D: Values | None = None) -> Array:
        """Predict the outcome if the exposures were set to these values.

        With the logit link that is a probability, and for survival a log relative hazard.
        A level of an absorbed column that `fit` did not use gets the mean effect, with a warning.
        With ``exposure_gaps="keep"``, the first stage predicts an exposure that is missing.

        Parameters
        ----------
        X : array-like or DataFrame, in memory
            The instruments, and any exposures, controls, weights and clusters.
        D : array-like, optional
            The exposures, if `fit` received them so.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions.
        """
        linear = self._linear_predictor(X, D)
        return expit(linear) if self._results.outcome.link == "logit" else linear

    @available_if(lambda self: self.link == "logit")
    def decision_function(self, X: Data, D: Values | None = None) -> Array:
        """The log odds of the outcome's later value in sorted order, for the logit link.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The instruments, and any exposures, controls, weights and clusters.
        D : array-like of shape (n_samples,) or (n_samples, n_exposures), optional
            The exposures, if they are not in X.

        Returns
        -------
        ndarray of shape (n_samples,)
            The log odds.
        """
        linear, values = self._linear_predictor(X, D), self._results.outcome.values
        return linear if np.argmax(np.array(values)) == 1 else -linear

    @available_if(lambda self: self.link == "logit")
    def predict_proba(self, X: Data, D: Values | None = None) -> Array:
        """A column for each of the outcome's two values, in sorted order, for the logit link.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The instruments, and any exposures, controls, weights and clusters.
        D : array-like of shape (n_samples,) or (n_samples, n_exposures), optional
            The exposures, if they are not in X.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            The probabilities.
        """
        return np.asarray(expit(np.outer(self.decision_function(X, D), [-1, 1])))

    def _linear_predictor(self, X: Data, D: Values | None) -> Array:
        source = self._open(X, None, D, None)
        if not isinstance(source, InMemory):
            raise ValueError("predict needs X in memory. Call it on each chunk or partition.")
        prediction = np.full(len(source.head.X), self.intercept_)
        columns, names = self._roles.regressors(source.head), self._results.design.names
        if keeps_gaps(self.exposure_gaps) and not self._roles.absorb:
            columns = with_predicted_exposures(
                columns, self._results.first_stage or self._results.design
            )
        for column, name, slope in zip(columns, names.columns, self._slopes, strict=False):
            if not np.isfinite(column).all():
                raise gap_error([name], names.exposures)
            prediction += np.multiply(column, slope, dtype=float)
        return prediction + absorbed_effects(self._effects, self._roles, source.head)

    @property
    def _slopes(self) -> Array:
        """``coef_`` in the order of the design, ``[controls, Z, D]``."""
        return self.coef_[np.argsort(self._results.coefficient_order())]

    @row_parallelism()
    def score(
        self,
        X: Data,
        y: Values | None = None,
        D: Values | None = None,
        sample_weight: Values | None = None,
    ) -> float:
        """Score the fit by how little the instruments and controls explain of its residuals.

        The score is minus the mean square of the residual's projection on them.
        Higher is better. It is not R², which would reward confounding. After
        `~skahciv.preprocessing.LearnedControls`, it gains the variance of y that the learned
        predictions explain beyond the controls themselves, so that learners can be compared.
        Absorbed effects, and a disease's model on the controls, are estimated anew in these rows.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The instruments, and any exposures, controls, weights and clusters.
        y : array-like of shape (n_samples,)
            The outcome.
        D : array-like of shape (n_samples,) or (n_samples, n_exposures), optional
            The exposures, if they are not in X.
        sample_weight : array-like of shape (n_samples,), optional
            Analytic weights, if they are not in X.

        Returns
        -------
        float
            The score, which is never positive without learned controls.
        """
        return self._score(self._open(X, y, D, sample_weight))

    def _score(self, source: Source) -> float:
        return held_out_score(
            source, self._roles, self._results, self._slopes, self.link, self.exposure_gaps
        )

    def _open(
        self, X: Data, y: Values | None, D: Values | None, sample_weight: Values | None
    ) -> Source:
        check_is_fitted(self)
        source = open_source(X, y, D, sample_weight)
        check_features(self, source, reset=False)
        return source


def coefficients(
    sample: Sample, fit: Regression, valid: Mask
) -> tuple[Array, float, FixedEffects | None]:
    """The slopes of ``[controls, Z, D]``, the intercept, and the absorbed effects."""
    if sample.separate:
        return _calibrated(sample, fit, valid)
    # The residual's loadings are minus the coefficients, on centred columns.
    design, loadings = sample.design, fit.residuals
    intercept = float(design.centre @ loadings[1:] - loadings[0]) if design.intercept else 0.0
    effects = sample.effects and sample.effects.combined(loadings[1:])
    return 0.0 - loadings[1:-1], intercept, effects


def _calibrated(
    sample: Sample, fit: Regression, valid: Mask
) -> tuple[Array, float, FixedEffects | None]:
    """Refit the intercepts and the controls around the effects, so that risks add up to cases."""
    models, kept, effects = sample.separate, sample.design.kept_controls, sample.effects
    assert models is not None
    count = len(sample.design.names.exposures)
    direct = np.zeros(len(valid))
    direct[~valid] = fit.coef[:-count]
    slopes = np.concatenate([np.zeros(len(kept)), direct, fit.coef[-count:]])
    if np.isnan(slopes).any():
        return slopes, np.nan, None
    offset = models.linear_predictor(slopes)
    refitted = on_controls(models.response, models.rows.columns(0, len(kept)), offset, kept)
    slopes[: len(kept)] = refitted.coef
    if effects is None or not isinstance(models.model, MatchedSets):
        return slopes, refitted.intercept, None
    # The rows are net of their sets' means.
    intercepts = models.model.intercepts(refitted.linear) - effects.effects[0][:, :-1] @ slopes
    return slopes, refitted.intercept, replace(effects, effects=(intercepts,))


def with_predicted_exposures(columns: list[Raw], design: Design) -> list[Raw]:
    slopes, intercepts = first_stage(design)
    exogenous, exposures = columns[: len(slopes)], columns[len(slopes) :]
    for p, exposure in enumerate(exposures):
        terms = (slope * column for slope, column in zip(slopes[:, p], exogenous, strict=True))
        exposures[p] = np.where(np.isnan(exposure), intercepts[p] + sum(terms), exposure)
    return exogenous + exposures


def absorbed_effects(fitted: FixedEffects | None, roles: Roles, part: Part) -> Array | float:
    if fitted is None:
        return 0.0
    total = np.zeros(len(part.X))
    codes = fitted.codes(roles.absorbed_keys(part))
    for j, code, effects in zip(roles.absorb, codes, fitted.effects, strict=False):
        total += np.append(effects, effects.mean())[code]
        if (code < 0).any():
            name, count = roles.columns[j], (code < 0).sum()
            message = (
                f"{name!r} has levels without an effect from fit, in "
                f"{counted(count, 'row')}. They get the mean of the others."
            )
            tell(notice("unseen_levels", message, column=name, n_rows=count))
    return total
