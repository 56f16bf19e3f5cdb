"""Confidence sets for one effect, solved exactly: searching, sampling and Anderson-Rubin."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import eigvals
from scipy.special import chdtri, fdtri, ndtri

from ..arrays import Array, Mask, mask_of, whiten
from ..estimation.overidentification import residual_weights, sargan
from ..estimation.reduced_form import ReducedForm
from ..estimation.thresholds import default_threshold


@dataclass(frozen=True)
class ConfidenceSet:
    """A union of closed intervals, which may be empty, split or unbounded.

    ``value in confidence_set`` tests membership, and printing it names its shape.

    Attributes
    ----------
    intervals : tuple of (float, float)
        Disjoint and in increasing order. Ends may be infinite.
    level : float
        The confidence level.
    method : str
        The name of the method that gave the set.

    See Also
    --------
    skahciv.inference.searching_set : A confidence set that allows for mistakes in the selection.
    skahciv.inference.union_set : A confidence set for a given number of invalid instruments.

    Examples
    --------
    >>> from skahciv import iv_pipeline
    >>> from skahciv.datasets import make_strong
    >>> data = make_strong(2000, effect=0.5, random_state=0)
    >>> pipe = iv_pipeline("d").fit(data.X, data.y)
    >>> 0.5 in pipe[-1].anderson_rubin_set()
    True
    """

    intervals: tuple[tuple[float, float], ...]
    level: float
    method: str

    @property
    def is_empty(self) -> bool:
        """No effect fits: the data contradict the method's assumptions."""
        return not self.intervals

    @property
    def is_split(self) -> bool:
        """The set has more than one interval."""
        return len(self.intervals) > 1

    @property
    def is_bounded(self) -> bool:
        """No interval reaches infinity."""
        return bool(np.isfinite(self.intervals).all())

    @property
    def hull(self) -> tuple[float, float]:
        """The smallest interval that holds the set; NaN if it is empty."""
        return (np.nan, np.nan) if self.is_empty else (self.intervals[0][0], self.intervals[-1][1])

    @property
    def length(self) -> float:
        """The total length of the intervals."""
        return float(sum(upper - lower for lower, upper in self.intervals))

    def __contains__(self, value: float) -> bool:
        return any(lower <= value <= upper for lower, upper in self.intervals)

    def __repr__(self) -> str:
        text = " or ".join(f"[{lower:.4g}, {upper:.4g}]" for lower, upper in self.intervals)
        shape = ["split"] if self.is_split else []
        if not self.is_bounded:
            shape.append("unbounded")
        if shape:
            text += f" ({', '.join(shape)})"
        text = text or "empty (no effect fits these instruments)"
        return f"{100 * self.level:g}% {self.method} set: {text}"


def searching(form: ReducedForm, valid: Mask, level: float) -> ConfidenceSet:
    """Guo (2023): the effects at which more than half of the instruments look valid."""
    edges, inside = _majority(form.coef[None, valid], _allowance(form, valid, level))
    return ConfidenceSet(_join(edges[0], inside[0]), level, "searching")


def sampling(
    form: ReducedForm, valid: Mask, level: float, n_draws: int, rng: np.random.Generator
) -> ConfidenceSet:
    """Guo (2023): search with a shrunken threshold in draws around the estimates; take the hull.

    The threshold grows until a tenth of the draws give a set. If it never does, this is the
    searching set.
    """
    size = int(valid.sum())
    # Draws should not depend on how the instruments are coded.
    signs = np.where(form.coef[valid, 0] < 0, -1.0, 1.0)
    scale = (form.std_error[valid] * signs[:, None]).T.ravel()
    joint = form.covariance(valid).swapaxes(1, 2).reshape(2 * size, -1) / scale / scale[:, None]
    spectrum, axes = np.linalg.eigh(joint)
    root = (axes * np.sqrt(np.maximum(spectrum, 0))) @ axes.T
    noise = rng.standard_normal((n_draws, 2 * size)) @ root * scale
    draws = form.coef[valid] + noise.reshape(n_draws, 2, size).swapaxes(1, 2)

    shrinkage = (default_threshold(form.n) ** 2 / n_draws) ** (1 / (2 * size)) / 6
    while shrinkage < 1:
        edges, inside = _majority(draws, _allowance(form, valid, level) * shrinkage**2)
        if inside.any(axis=1).mean() > 0.1:
            hull = float(edges[:, :-1][inside].min()), float(edges[:, 1:][inside].max())
            return ConfidenceSet((hull,), level, "sampling")
        shrinkage *= 1.25
    return searching(form, valid, level)


def anderson_rubin(form: ReducedForm, valid: Mask, level: float) -> ConfidenceSet:
    """The effects at which the valid instruments do not explain ``y - Dβ``."""
    size = int(valid.sum())
    if form.robust is None:
        assert form.df_resid is not None
        rows = form.whitened(valid)
        scale = form.std_error[0] / form.std_error[0, -1]
        noise = form.trait_correlation * np.outer(scale, scale) * form.unbiasing
        quadratic = rows.T @ rows - size * fdtri(size, form.df_resid, level) * noise
        edges, inside = _count_negative(quadratic[None, None], 0.5)
        return ConfidenceSet(_join(edges[0], inside[0]), level, "Anderson-Rubin")

    # The statistic meets its critical value c where c V(β) - r(β) r(β)' is singular, which is
    # a quadratic eigenvalue setup.
    errors = form.std_error[valid].T
    t_values, critical = form.coef[valid].T / errors, chdtri(size, 1 - level)
    covariance = form.covariance(valid) / np.einsum("aj,bk->abjk", errors, errors)
    terms = critical * covariance - np.einsum("aj,bk->abjk", t_values, t_values)
    terms /= np.abs(terms).max()
    zero, one = np.zeros((size, size)), np.eye(size)
    roots = eigvals(
        np.block([[zero, one], [-terms[1, 1], terms[0, 1] + terms[1, 0]]]),
        np.block([[one, zero], [zero, terms[0, 0]]]),
    )
    roots = roots[np.isfinite(roots)]
    # Spare edges do no harm, since each stretch between them is checked.
    angles = np.arctan(np.unique(roots[np.abs(roots.imag) < 1e-6 * (1 + np.abs(roots))].real))
    angles = np.concatenate([[-np.pi / 2], angles, [np.pi / 2]])

    def accepts(angle: float) -> bool:
        w = np.array([-np.sin(angle), np.cos(angle)])
        spread = np.einsum("a,b,abjk->jk", w, w, covariance)
        return bool((whiten(spread, w @ t_values) ** 2).sum() <= critical)

    inside = np.array([accepts(angle) for angle in (angles[1:] + angles[:-1]) / 2])
    edges = (
        np.concatenate([[-np.inf], np.tan(angles[1:-1]), [np.inf]]) * errors[1, 0] / errors[0, 0]
    )
    return ConfidenceSet(_join(edges, inside), level, "Anderson-Rubin")


def _allowance(form: ReducedForm, valid: Mask, level: float) -> Array:
    """Variances times the squared Bonferroni multiple.

    The correction is for all candidates, since the data chose the valid ones among them.
    """
    return form.variances[valid] * form.unbiasing * ndtri((1 - level) / (2 * len(valid))) ** 2


def _majority(coef: Array, allowance: Array) -> tuple[Array, Mask]:
    return _count_negative(coef[..., :, None] * coef[..., None, :] - allowance, coef.shape[1] / 2)


def _count_negative(quadratics: Array, more_than: float) -> tuple[Array, Mask]:
    """Where more than so many of ``(-β, 1) Q (-β, 1)'`` are negative, for each row of them.

    Returns the sorted roots between two infinities, and a flag for each stretch.
    """
    a, b, c = quadratics[..., 0, 0], quadratics[..., 0, 1], quadratics[..., 1, 1]
    discriminant = b * b - a * c
    crosses = discriminant > 0
    # This form of the roots does not cancel, and sends one of them to infinity as a goes to 0.
    q = np.where(crosses, b + np.copysign(np.sqrt(np.maximum(discriminant, 0)), b), 1.0)
    with np.errstate(divide="ignore"):
        first, second = q / (a + 0.0), c / q
    roots = np.hstack([np.minimum(first, second), np.maximum(first, second)])
    opening = np.where(a < 0, -1, 1) * crosses
    order = np.argsort(roots, axis=1, kind="stable")
    steps = np.take_along_axis(np.hstack([opening, -opening]), order, axis=1)
    start = ((a < 0) | ((a == 0) & ~crosses & (c <= 0))).sum(axis=1, keepdims=True)
    infinity = np.full((len(roots), 1), np.inf)
    edges = np.hstack([-infinity, np.take_along_axis(roots, order, axis=1), infinity])
    counts = np.cumsum(np.hstack([start, steps]), axis=1)
    return edges, (counts > more_than) & (edges[:, 1:] > edges[:, :-1])


def _join(edges: Array, inside: Mask) -> tuple[tuple[float, float], ...]:
    intervals: list[tuple[float, float]] = []
    for lower, upper in zip(edges[:-1][inside].tolist(), edges[1:][inside].tolist(), strict=True):
        touches = bool(intervals) and intervals[-1][1] >= lower
        intervals.append((intervals.pop()[0] if touches else lower, upper))
    return tuple(intervals)


def usual_interval(form: ReducedForm, valid: Mask, z: float) -> tuple[Array, Array]:
    """The ends for each exposure, by 2SLS or IVW, and how direct effects move the estimate."""
    estimator = form.estimator(valid)
    effect = estimator @ form.coef[valid, -1]
    if form.robust is None and form.df_resid is not None:
        covariance = sargan(form, valid).covariance
    else:
        covariance = (
            estimator @ form.combined_covariance(residual_weights(effect), valid) @ estimator.T
        )
    margin = z * np.sqrt(np.maximum(covariance.diagonal(), 0))
    ends = np.column_stack([effect - margin, effect + margin])
    # A set that does not identify the effect rules nothing out.
    return np.where(np.isnan(ends), [-np.inf, np.inf], ends), estimator


def over_sets(form: ReducedForm, most_invalid: int, z: float) -> Array:
    """Intervals of the sets that leave out at most so many, as ``[exposure, set, end]``."""
    size = form.n_instruments
    left_out = (c for k in range(most_invalid + 1) for c in combinations(range(size), k))
    return np.stack([usual_interval(form, ~mask_of(list(c), size), z)[0] for c in left_out], axis=1)


def merged(intervals: Array) -> tuple[tuple[float, float], ...]:
    lower, upper = intervals[np.argsort(intervals[:, 0], kind="stable")].T
    upper = np.maximum.accumulate(upper)
    gaps = np.flatnonzero(lower[1:] > upper[:-1])
    return tuple(
        zip(
            lower[np.append(0, gaps + 1)].tolist(), upper[np.append(gaps, -1)].tolist(), strict=True
        )
    )
