"""MR-PRESSO (Verbanck et al. 2018), for one exposure and independent SNPs.

The paper simulates the residuals' null distribution. They are normal, so here each SNP's p-value
is exact, and the global one comes from the first three cumulants of their sum of squares.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtr

from ..arrays import Array, Mask
from .overidentification import Verdict, cochran_q
from .reduced_form import ReducedForm

_LEVEL = 0.05
_FEWEST_SNPS = 4


@dataclass(frozen=True)
class Presso:
    """``pvalues`` are each SNP's, times the number of SNPs. ``corrected`` is IVW without the
    ``outliers``, of which there are none unless the global test rejects.
    """

    statistic: float
    pvalue: float
    pvalues: Array
    outliers: Mask
    corrected: Verdict


def presso(form: ReducedForm) -> Presso | None:
    """None where the method does not apply."""
    size = form.n_instruments
    if form.n_exposures > 1 or form.correlation is not None or size < _FEWEST_SNPS:
        return None
    # Everything is in units of each SNP's standard error for the outcome.
    exposure, outcome = (form.coef / form.std_error[:, -1:]).T
    if np.count_nonzero(exposure) < 2:
        return None
    information_of_others = exposure @ exposure - exposure**2
    slopes = (exposure @ outcome - exposure * outcome) / information_of_others
    residuals = outcome - slopes * exposure
    variances = 1 + (slopes * form.std_error[:, 0] / form.std_error[:, 1]) ** 2

    statistic = float(residuals @ residuals)
    pvalue = _global_pvalue(statistic, exposure, slopes * exposure, variances)
    pvalues = np.minimum(2 * size * ndtr(-np.abs(residuals) / np.sqrt(variances)), 1)
    outliers = (pvalues < _LEVEL) & (pvalue < _LEVEL)
    corrected = Verdict(np.nan, 0, np.nan, np.full(1, np.nan), np.full((1, 1), np.nan))
    if (~outliers).sum() > 1:
        corrected = cochran_q(form, ~outliers)
    return Presso(statistic, pvalue, pvalues, outliers, corrected)


def _global_pvalue(statistic: float, exposure: Array, means: Array, variances: Array) -> float:
    """The statistic is ``y' A y`` for normal outcomes y, with ``A = (I - uu') W (I - uu')``.

    Here u is the unit vector along the exposure's associations, and W undoes each SNP's leverage.
    That is a diagonal plus a part of rank two, so nothing of size J by J is needed.
    """
    unit = exposure / np.linalg.norm(exposure)
    weights, spreads = (1 - unit**2) ** -2, np.sqrt(variances)
    # On the scale of standard normal errors, A is diag(diagonal) + factors @ core @ factors'.
    diagonal = weights * variances
    factors = np.column_stack([unit, weights * unit]) * spreads[:, None]
    core = np.array([[weights @ unit**2, -1], [-1, 0]])

    def between(power: int) -> Array:
        return np.asarray(core @ (factors.T * diagonal**power) @ factors)

    plain, once, twice = between(0), between(1), between(2)
    traces = [
        diagonal.sum() + np.trace(plain),
        np.sum(diagonal**2) + np.trace(2 * once + plain @ plain),
        np.sum(diagonal**3) + np.trace(3 * twice + 3 * once @ plain + plain @ plain @ plain),
    ]
    # The slope that all share drops out of the statistic.
    shift = (means - unit * (unit @ means)) / spreads
    moments, image = [], shift
    for order, trace in enumerate(traces, start=1):
        image = diagonal * image + factors @ (core @ (image @ factors))
        moments.append(trace + order * shift @ image)
    # Pearson's approximation: the shifted and scaled chi-square with the same three cumulants.
    mean, spread, skew = moments
    df = spread**3 / skew**2
    return float(chdtrc(df, max((statistic - mean) * np.sqrt(df / spread) + df, 0)))
