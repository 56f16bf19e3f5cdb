"""Empirical Bayes for t statistics, which may have been kept for being large.

A posterior mean is immune to the winner's curse if its prior is that of all candidates, and not
only of those that were kept. docs/averaging.md gives the model.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..arrays import Array

# The prior standard deviation of the step in log mass from one component to the next.
_ROUGHNESS = 1.5
# The correction for a gap is good to about this share of itself: the prior is smoother than the
# truth, and lead SNPs do not all lean alike.
_MISFIT = 0.12


@dataclass(frozen=True)
class Shrunk:
    """Posterior means and variances. The fitted prior gives all a ``shared`` relative error."""

    mean: Array
    variance: Array
    shared: float


def shrink(t_values: Array, gaps: Array | None = None) -> Shrunk:
    """``gaps`` has, for each, the ends of the interval in which it would not have been kept.

    The prior is a symmetric mixture of normals on a grid that coarsens away from zero, each as
    wide as the grid's step, so that it cannot follow single instruments.
    """
    # Arrays are indexed by t statistic, sign and component.
    steps = np.arange(np.ceil(6 * np.arcsinh(np.abs(t_values).max() / 3)) + 1) / 6
    centres = np.outer([1, -1], 3 * np.sinh(steps))
    spreads = (np.cosh(steps) / 2) ** 2 * (steps > 0)
    widths = np.sqrt(1 + spreads)
    z = (t_values[:, None, None] - centres) / widths
    densities = np.exp(-(z**2) / 2) / widths
    kept = np.ones((1, len(steps)))
    if gaps is not None:
        below, above = (gaps.T[:, :, None, None] - centres) / widths
        kept = (ndtr(below) + ndtr(-above)).sum(axis=1)
    masses, precision = _fit_masses(densities.sum(axis=1), kept)
    shares = densities * masses
    shares /= shares.sum(axis=(1, 2), keepdims=True)
    # Tweedie's formula: how far each component would move a t statistic, and their average.
    moves = -z / widths
    move = (shares * moves).sum(axis=(1, 2))
    # A mean of exactly 0 has no sign, whatever the rounding.
    mean = np.where(t_values == 0, 0, t_values + move)
    variance = (shares * (spreads / widths**2 + moves**2)).sum(axis=(1, 2)) - move**2

    # The delta method carries the masses' error to a common factor on the means.
    size = max(mean @ mean, 1e-300)
    slopes = mean @ (shares * (moves - move[:, None, None])).sum(axis=1) / size
    shared = np.sqrt(slopes @ np.linalg.solve(precision, slopes))
    if gaps is not None:
        shared = np.hypot(shared, _MISFIT * (mean @ move) / size)
    else:
        # A prior that is a little off would bias the effect if most instruments are noise. Stein's
        # identity, which a gap would break, leaves the means uncorrelated with their own errors.
        mean = mean * np.clip((mean @ t_values - variance.sum()) / size, 0.05, 2)
    return Shrunk(mean, variance, float(shared))


def _fit_masses(densities: Array, kept: Array) -> tuple[Array, Array]:
    """The likeliest masses, given each component's chance of being kept, and their logs' precision.

    The logs have a random walk as their prior, so that unseen components must earn their weight.
    """
    size = densities.shape[1]
    differences = np.diff(np.eye(size), axis=0) / _ROUGHNESS
    penalty, logs = differences.T @ differences + 1 / size, np.zeros(size)

    def merit(logs: Array) -> float:
        return float(
            np.log(densities @ np.exp(logs) / (kept @ np.exp(logs))).sum()
            - logs @ penalty @ logs / 2
        )

    def shares_of(table: Array) -> Array:
        return table * np.exp(logs) / (table @ np.exp(logs))[:, None]

    # Fisher scoring, with steps halved until they gain enough.
    for _ in range(60):
        scores = shares_of(densities) - shares_of(kept)
        precision = scores.T @ scores + penalty
        gradient = scores.sum(axis=0) - penalty @ logs
        step = np.linalg.solve(precision, gradient)
        if gradient @ step < 1e-6:
            break
        step = step / max(1, np.abs(step).max() / 2)
        before = merit(logs)
        while merit(logs + step) < before + gradient @ step / 4 and np.abs(step).max() > 1e-6:
            step /= 2
        logs = logs + step
    return np.exp(logs), precision
