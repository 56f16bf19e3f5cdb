"""What summary-data MR reports beside its own estimate: Egger, median, mode, Steiger's test."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from ..arrays import Array, regress_last, whiten
from .overidentification import dispersion
from .reduced_form import ReducedForm

_MEDIAN_DRAWS = 500
_MODE_DRAWS = 200
_CELLS = 100_000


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


def _oriented(form: ReducedForm) -> tuple[Array, Array, Array | None] | None:
    """The SNPs that have a ratio, sorted so that neither coding nor order changes the draws.

    Gives their associations, their standard errors, and a root of any correlations between them.
    """
    informative = form.coef[:, 0] != 0
    if form.n_exposures > 1 or informative.sum() < 3:
        return None
    signs = orientation(form)
    coef = form.coef * signs[:, None]
    order = np.flatnonzero(informative)[np.lexsort(coef[informative].T)]
    root: Array | None = None
    if form.correlation is not None:
        correlation = form.correlation * np.outer(signs, signs)
        root = np.asarray(np.linalg.cholesky(correlation[np.ix_(order, order)]), dtype=float)
    return coef[order], form.std_error[order], root


def _noise(n_draws: int, n_traits: int, root: Array | None, size: int) -> Iterator[Array]:
    """Batches of standard normal errors by draw, SNP and trait, with the SNPs' correlations."""
    rng, batch = np.random.default_rng(0), max(_CELLS // size, 1)
    for start in range(0, n_draws, batch):
        noise = rng.standard_normal((min(batch, n_draws - start), size, n_traits))
        yield noise if root is None else root @ noise


def weighted_median(form: ReducedForm) -> tuple[float, float]:
    """The estimate, and its standard error by parametric bootstrap (Bowden et al. 2016)."""
    if not (oriented := _oriented(form)):
        return np.nan, np.nan
    coef, errors, root = oriented
    weights = (coef[:, 0] / errors[:, 1]) ** 2

    def medians(associations: Array) -> Array:
        """One for each draw, between the two ratios whose weights' midpoints lie about a half."""
        ratios = associations[..., 1] / associations[..., 0]
        ranks, rows = np.argsort(ratios, axis=1), np.arange(len(ratios))[:, None]
        beyond = np.cumsum(weights[ranks], axis=1) - weights[ranks] / 2 - weights.sum() / 2
        ends = np.clip((beyond <= 0).sum(axis=1), 1, len(weights) - 1)[:, None] + [-1, 0]
        (low, high), (below, above) = ratios[rows, ranks[rows, ends]].T, beyond[rows, ends].T
        return np.asarray(low + (high - low) * below / (below - above))

    draws = [medians(coef + errors * noise) for noise in _noise(_MEDIAN_DRAWS, 2, root, len(coef))]
    return float(medians(coef[None])[0]), float(np.std(np.concatenate(draws), ddof=1))


def weighted_mode(form: ReducedForm) -> tuple[float, float]:
    """The peak of the ratios' smoothed density, with second-order weights (Hartwig et al. 2017).

    The standard error is the scaled median deviation in a parametric bootstrap.
    """
    if not (oriented := _oriented(form)):
        return np.nan, np.nan
    coef, errors, root = oriented
    gamma, outcome = coef.T
    ratios = outcome / gamma
    spread = np.hypot(errors[:, 1], ratios * errors[:, 0]) / gamma

    def mode(values: Array) -> float:
        width = max(0.9 * min(values.std(ddof=1), _deviation(values)) / len(values) ** 0.2, 1e-8)
        # The peak is near one of these. Finer grids then close in on it.
        grid = np.sort(values)[:: len(values) // 64 + 1]
        for reach in (1, 0.1, 0.01, 0):
            squares = np.minimum(((grid[:, None] - values) / width) ** 2, 100)
            peak = grid[(np.exp(-squares / 2) @ spread**-2).argmax()]
            grid = peak + reach * width * np.linspace(-1, 1, 21)
        return float(peak)

    draws = [
        mode(ratios + spread * noise[:, 0])
        for batch in _noise(_MODE_DRAWS, 1, root, len(coef))
        for noise in batch
    ]
    return mode(ratios), _deviation(np.array(draws))


def _deviation(values: Array) -> float:
    return float(1.4826 * np.median(np.abs(values - np.median(values))))


def steiger(form: ReducedForm, exposure: int, n_exposure: float) -> tuple[float, float, float]:
    """The variance that the SNPs explain in an exposure and in the outcome, and the p-value of
    the difference, by Fisher's transformation (Hemani et al. 2017).
    """
    sizes = np.array([n_exposure, form.n])
    t_values = (form.coef / form.std_error)[:, [exposure, -1]]
    r = t_values / np.sqrt(t_values**2 + sizes - 2)
    explained = ((r if form.correlation is None else whiten(form.correlation, r)) ** 2).sum(axis=0)
    first, second = np.arctanh(np.sqrt(np.minimum(explained, 1 - 1e-12)))
    z = (first - second) / np.sqrt((1 / (sizes - 3)).sum())
    return float(explained[0]), float(explained[1]), float(2 * ndtr(-abs(z)))
