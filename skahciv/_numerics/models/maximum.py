"""The maximum of a likelihood in which the columns act linearly, without a float copy of them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from ..arrays import RANK_TOLERANCE, Array
from ..passes.moments import Moments
from ..passes.rows import Rows
from .base import Between, Local, Model
from .cox import Cox

# The search stops when no coefficient is further from the maximum, in standard errors.
_CLOSE = 2e-3
# With less than this share of the information left, the cases are told from the others exactly.
_SEPARATED = 1e-3
# Events to expect among the censored rows, for that to be no accident.
_FEWEST_EXPECTED = 10


@dataclass(frozen=True)
class Maximum:
    """``linear`` is each row's predictor there, offset and all."""

    coef: Array
    intercept: float
    linear: Array
    local: Local

    @property
    def working_residuals(self) -> Array:
        """The residuals on the scale of the linear predictor."""
        return np.asarray(self.local.residuals / self.local.information.mean())


@dataclass(frozen=True)
class Estimate:
    """Coefficients, with the inverse of their information as ``covariance``.

    A row's influence on them is its weight and residual times ``covariance @ (x - centre)``,
    less any part that lies ``between`` sets.
    """

    coef: Array
    covariance: Array
    centre: Array
    residuals: Array
    between: Between


def maximise(
    model: Model,
    rows: Rows,
    moments: Moments,
    basis: Array,
    offset: Array | float = 0.0,
    penalty: Array | float = 0.0,
) -> Maximum:
    """Among coefficients that combine the columns of ``basis``. ``penalty`` is a prior's precision.

    The columns' ``moments`` give nearly the right curvature, so a quasi-Newton search needs only a
    few passes, and each takes a fraction of the time that the true curvature would.
    """
    size, start = len(rows), model.start + offset - np.mean(offset)
    at_start = model.at(np.full(size, model.start))
    information = model.weights @ at_start.information
    curvature = information * moments.cross / moments.weight + penalty * np.eye(len(basis))
    # Moves of about one standard error each, the intercept's last.
    steps, intercept_step = basis @ inverse_root(basis.T @ curvature @ basis), information**-0.5
    latest: list[tuple[Array, Maximum]] = []

    def loss(moves: Array) -> tuple[float, Array]:
        coef = steps @ moves[:-1]
        constant = intercept_step * moves[-1] - moments.mean @ coef
        linear = np.full(size, start + constant)
        if coef.any():
            linear += rows.times(coef)
        local = model.at(linear)
        intercept = float(constant + model.start - np.mean(offset))
        latest[:] = [(moves.copy(), Maximum(coef, intercept, linear, local))]
        gradient = _gradient(model, local, rows, moments.mean) - penalty * coef
        slopes = np.append(gradient @ steps, intercept_step * model.weights @ local.residuals)
        return float(np.sum(penalty * coef**2)) / 2 - local.log_likelihood, -slopes

    options = {"gtol": _CLOSE, "ftol": 0, "maxiter": 500, "maxcor": 30}
    found = minimize(
        loss, np.zeros(steps.shape[1] + 1), jac=True, method="L-BFGS-B", options=options
    )
    if not np.array_equal(found.x, latest[0][0]):
        loss(found.x)
    if _separated(model, at_start, latest[0][1].local) or not np.abs(found.jac).max() < 50 * _CLOSE:
        raise ValueError(
            "The model of the outcome has no maximum, since a column gives the outcome away: its "
            "date, its cause, its treatment, or what controls were matched by. Take that "
            "out of X."
        )
    return latest[0][1]


def _separated(model: Model, at_start: Local, at_end: Local) -> bool:
    """In a Cox model only the censored rows lose their information, since events still compete."""
    groups = [model.weights]
    if isinstance(model, Cox) and (1 - model.cases) @ at_start.information > _FEWEST_EXPECTED:
        groups.append(model.weights * (1 - model.cases))
    return any(w @ at_end.information < _SEPARATED * (w @ at_start.information) for w in groups)


def newton_step(model: Model, rows: Rows, start: Maximum, basis: Array) -> Estimate:
    """One step with the true curvature, free of any penalty, along the columns of ``basis``."""
    weights = model.weights * start.local.information
    moments = replace(rows, weights=weights).reduce(Moments.of)
    assert moments is not None
    between = model.between_sets(start.linear, rows, moments.mean)
    information = moments.cross - between.information
    root = basis @ inverse_root(basis.T @ information @ basis)
    gradient = _gradient(model, start.local, rows, moments.mean)
    coef = start.coef + root @ (gradient @ root)
    return Estimate(coef, root @ root.T, moments.mean, start.local.residuals, between)


def _gradient(model: Model, local: Local, rows: Rows, centre: Array) -> Array:
    weighted = model.weights * local.residuals
    return np.asarray(rows.transposed_times(weighted) - centre * weighted.sum())


def inverse_root(matrix: Array) -> Array:
    """``R`` with ``R' matrix R = I``, without the directions in which the matrix vanishes."""
    scale = np.sqrt(np.maximum(matrix.diagonal(), 0))
    scale[scale == 0] = np.inf
    spectrum, axes = np.linalg.eigh(matrix / scale / scale[:, None])
    kept = spectrum > RANK_TOLERANCE**2
    return np.asarray(axes[:, kept] / np.sqrt(spectrum[kept]) / scale[:, None])
