"""The regressor's coefficients for every column, from which it predicts."""

from dataclasses import replace

import numpy as np

from .._inputs.fixed_effects import FixedEffects
from .._inputs.parts import Part
from .._inputs.roles import Roles
from .._inputs.sample import Sample
from .._messages import counted
from .._notices import notice, tell
from .._numerics.arrays import Array, Mask, Raw
from .._numerics.estimation.minimum_distance import on_controls
from .._numerics.estimation.subsample import first_stage
from .._numerics.estimation.two_stage import Regression
from .._numerics.models.matched_sets import MatchedSets
from .._numerics.passes.design import Design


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
