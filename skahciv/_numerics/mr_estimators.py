"""The estimators that summary-data MR reports beside its own: MR-Egger and the weighted median."""

import numpy as np

from .arrays import Array, regress_last
from .overidentification import dispersion
from .reduced_form import ReducedForm

_MEDIAN_DRAWS = 500


def orientation(form: ReducedForm) -> Array:
    """Signs that make the first exposure's associations positive, or if zero, the next trait's."""
    first = (form.coef != 0).argmax(axis=1)
    return np.where(form.coef[np.arange(len(first)), first] < 0, -1.0, 1.0)


def egger(form: ReducedForm) -> tuple[Array, Array]:
    """Coefficients and standard errors, the intercept first (Bowden et al. 2015)."""
    df = form.n_instruments - form.n_exposures - 1
    if df < 1:
        return np.full(form.n_exposures + 1, np.nan), np.full(form.n_exposures + 1, np.nan)
    everything = np.ones(form.n_instruments, dtype=bool)
    columns = np.column_stack([orientation(form), form.coef])
    coef, bread, statistic = regress_last(form.whitened(everything, columns))
    return coef, np.sqrt(bread.diagonal() * dispersion(statistic, df))


def weighted_median(form: ReducedForm) -> tuple[float, float]:
    """The estimate, and its standard error by parametric bootstrap (Bowden et al. 2016)."""
    informative = form.coef[:, 0] != 0
    if form.n_exposures > 1 or informative.sum() < 3:
        return np.nan, np.nan
    # Oriented and sorted, so that neither allele coding nor row order changes the draws.
    coef = (form.coef * orientation(form)[:, None])[informative]
    order = np.lexsort(coef.T)
    coef, errors = coef[order], form.std_error[informative][order]
    weights = (coef[:, 0] / errors[:, 1]) ** 2

    def median(associations: Array) -> float:
        ratios = associations[:, 1] / associations[:, 0]
        ranks = np.argsort(ratios)
        midpoints = np.cumsum(weights[ranks]) - weights[ranks] / 2
        return float(np.interp(weights.sum() / 2, midpoints, ratios[ranks]))

    rng = np.random.default_rng(0)
    draws = [median(coef + errors * rng.standard_normal(coef.shape)) for _ in range(_MEDIAN_DRAWS)]
    return median(coef), float(np.std(draws, ddof=1))
