"""Limits on the doubt about validity: it is counted once, and only where others can check.

Both steps bring a curve's quantiles nearer to its median. Neither moves the median.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr
from scipy.special import expit, ndtri

from ..arrays import Array, Index, regress_last, whiten
from ..estimation.overidentification import dispersion
from ..estimation.reduced_form import ReducedForm
from .calibration import PRICE, Calibrated

# The 95% limits stand for the worst plausible bias.
_LIMIT = float(ndtri(0.975))
# Beyond this normal score a p-value is too small for a float.
_FURTHEST = 38.0
# Between these residuals, in units of the others' scatter, an instrument ceases to add to it.
_GROSS = 5, 7


@dataclass(frozen=True)
class Pooled:
    """The estimate from all instruments, set against that of the strongest few alone.

    Arrays have an entry for each exposure. ``shift`` is the estimate less the posterior median.
    ``std_error`` includes the factor ``sqrt(max(1, Q / df))``. The ``lead`` holds this ``share``
    of the information, and is ``disagreement`` standard errors from the rest.
    """

    shift: Array
    std_error: Array
    lead: Index
    share: Array
    disagreement: Array

    @classmethod
    def of(cls, form: ReducedForm, data: Calibrated, median: Array) -> "Pooled":
        residuals, deviations = (values[0] for values in data.standardise(median[None]))
        first_stage = data.coef[:, :-1] / deviations[:, None]
        rows = np.column_stack([first_stage, residuals])
        if form.correlation is not None:
            rows = whiten(form.correlation, rows)
        shift, covariance, statistic = regress_last(rows)
        scatter = np.sqrt(dispersion(statistic, form.n_instruments - form.n_exposures))

        # As many leads as exposures, by leverage, so that the exposures' units do not matter.
        leverage = first_stage @ np.linalg.cholesky(covariance)
        leads = qr(leverage.T, mode="r", pivoting=True)[1][: form.n_exposures]
        estimator = np.linalg.inv(first_stage[leads])
        among = np.eye(len(leads))
        if form.correlation is not None:
            among = form.correlation[np.ix_(leads, leads)]
        pooled, alone = covariance.diagonal(), (estimator @ among * estimator).sum(axis=1)
        # Hausman's test of the leads against the rest.
        gap = estimator @ residuals[leads] - shift
        disagreement = np.abs(gap) / np.sqrt(np.maximum(alone - pooled, 1e-12 * pooled))
        lead = leads[np.abs(estimator).argmax(axis=1)]
        std_error = scatter * np.sqrt(pooled)
        return cls(shift, std_error, lead, pooled / alone, disagreement)

    @property
    def trust(self) -> Array:
        """The lead's information less all the others', as a share, unless they contradict it."""
        unchecked = np.maximum(2 * self.share - 1, 0)
        agreement = expit(PRICE - self.disagreement**2 / 2) / expit(PRICE)
        return unchecked * agreement


def chance_error(data: Calibrated, median: Array, std_error: Array) -> Array:
    """Scale by ``sqrt(max(1, Q / df))``, without the instruments that stand far from the rest.

    The scatter starts from chance alone, and takes in more of them as it grows, so it follows a
    continuous tail. Those that are left out must be outvoted by at least two spare instruments.
    """
    residuals, deviations = (values[0] for values in data.standardise(median[None]))
    rows = np.column_stack([data.coef[:, :-1] / deviations[:, None], residuals])

    scatter = 1.0
    for _ in range(8):
        weights = np.interp(np.abs(residuals) / scatter, _GROSS, [1, 0])
        outvoted = np.clip(weights.sum() - len(median) - 1, 0, 1)
        weights = 1 - outvoted * (1 - weights) + 1e-12
        shift, covariance, statistic = regress_last(rows * np.sqrt(weights)[:, None])
        scatter = np.sqrt(dispersion(statistic, max(weights.sum() - len(median), 1)))
    # The median has taken a side if scattered instruments, pooled, lie away from it.
    away = np.nan_to_num(shift**2 / covariance.diagonal()) * (1 - scatter**-2)
    return np.asarray(std_error * np.sqrt(scatter**2 + away))


def limit_tails(curve: Array, std_error: float) -> Array:
    """Step 7. Beyond the 95% limits only chance is left, unless the posterior falls faster."""
    median, sides = _sides(curve)
    for scores, distances in sides:
        limit = np.interp(_LIMIT, scores, distances)
        beyond = scores > _LIMIT
        by_chance = limit + (scores[beyond] - _LIMIT) * std_error
        distances[beyond] = np.minimum(distances[beyond], by_chance)
    return _joined(median, sides)


def trust_lead(curve: Array, trust: float, shift: float, std_error: float) -> Array:
    """Step 8. Go this share of the way to the usual interval, ``shift`` from the median."""
    median, sides = _sides(curve)
    for sign, (scores, distances) in zip((-1, 1), sides, strict=True):
        usual = scores * std_error + max(sign * shift, 0) * np.minimum(scores / _LIMIT, 1)
        distances -= trust * np.maximum(distances - usual, 0)
    return _joined(median, sides)


def _sides(curve: Array) -> tuple[float, list[Array]]:
    """The median; and below and above it, normal scores with their distances from it."""
    effects, scores = curve
    median, sides = float(np.interp(0, scores, effects)), []
    for sign in (-1, 1):
        own = np.union1d(np.clip(sign * scores, 0, _FURTHEST), [_LIMIT, _FURTHEST])
        sides.append(np.stack([own, np.abs(np.interp(sign * own, scores, effects) - median)]))
    return median, sides


def _joined(median: float, sides: list[Array]) -> Array:
    scores, distances = np.hstack([-sides[0][:, :0:-1], sides[1]])
    return np.stack([median + distances, scores])
