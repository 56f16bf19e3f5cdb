"""The regressor's coefficients for every column, from which it predicts."""

from dataclasses import replace

import numpy as np

from .._inputs.fixed_effects import FixedEffects
from .._inputs.sample import Sample
from .._numerics.arrays import Array, Mask
from .._numerics.estimation.minimum_distance import on_controls
from .._numerics.estimation.two_stage import Regression
from .._numerics.models.matched_sets import MatchedSets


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
