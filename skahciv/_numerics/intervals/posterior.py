"""The averaged effect's distribution, and what was allowed for on the way to it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from ..._notices import Notice
from ..arrays import Array


@dataclass(frozen=True)
class Allowance:
    """``source`` says whether ``p_threshold`` was "given", "known" or "inferred". ``background``
    is the covariance of the z scores' errors. Nothing is allowed for unless validity is ``tested``.
    ``lean`` is that of lead SNPs, if it was measured. It comes with a threshold. A ``suspected``
    threshold may have chosen the instruments, but is not allowed for.
    """

    p_threshold: float | None = None
    source: str = ""
    background: Array | None = None
    tested: bool = True
    lean: float | None = None
    suspected: float | None = None


@dataclass(frozen=True)
class Lead:
    """An instrument that decides an exposure's result, with its share of the information."""

    exposure: int
    instrument: int
    share: float


@dataclass(frozen=True)
class Posterior:
    """Each exposure's curve has two rows: effects, and the normal scores of the mass below them.

    Intervals and p-values are read off the same curve, so they agree at every level.
    ``if_chosen`` is the result under a suspected threshold, where that differs materially.
    ``cancelling`` is the share of an estimate's variance that the errors' correlations take away.
    """

    curves: tuple[Array, ...]
    std_error: Array
    validity: Array
    allowance: Allowance = Allowance()
    leads: tuple[Lead, ...] = ()
    notices: tuple[Notice, ...] = ()
    if_chosen: "Posterior | None" = None
    cancelling: float = 0.0

    @classmethod
    def of(cls, curves: list[Array], validity: Array, allowance: Allowance) -> "Posterior":
        """The standard error is that of a normal estimate with an equally wide 95% interval."""
        z = ndtri(0.975)
        widths = [np.ptp(np.interp([-z, z], scores, effects)) for effects, scores in curves]
        return cls(tuple(curves), np.array(widths) / (2 * z), validity, allowance)

    @classmethod
    def usual(cls, effect: Array, std_error: Array, df: int | None, size: int) -> "Posterior":
        """For so many instruments, whose validity is assumed."""
        scores = np.linspace(-38, 38, 3 if df is None else 4001)
        t = scores
        if df is not None:
            t = np.sign(scores) * stats.t.isf(ndtr(-np.abs(scores)).clip(1e-100), df)
        pairs = zip(effect, std_error, strict=True)
        with np.errstate(invalid="ignore"):
            curves = tuple(np.stack([value + error * t, scores]) for value, error in pairs)
        validity = np.full(size, 1.0 if np.isfinite(effect[0]) else np.nan)
        return cls(curves, std_error, validity, Allowance(tested=False))

    def quantile(self, share: float) -> Array:
        return np.array(
            [np.interp(ndtri(share), scores, effects) for effects, scores in self.curves]
        )

    def distance_to(self, other: "Posterior") -> float:
        """The most that an effect moves, in this one's standard errors."""
        return float((np.abs(other.quantile(0.5) - self.quantile(0.5)) / self.std_error).max())

    def interval(self, level: float) -> Array:
        """A row for each exposure."""
        return np.column_stack([self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)])

    @property
    def pvalue(self) -> Array:
        scores = np.array([np.interp(0, *curve) for curve in self.curves])
        return np.where(np.isfinite(self.std_error), 2 * ndtr(-np.abs(scores)), np.nan)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "weights" in state:  # Version 0.2.0 stored a weighted sample.
            tail = np.geomspace(1e-12, 4e-4, 50)
            shares = np.concatenate([tail, np.arange(1, 2000) / 2000, 1 - tail[::-1]])
            curves = []
            for column in state["effects"].T:
                order = np.argsort(column, kind="stable")
                below = np.cumsum(state["weights"][order]) - state["weights"][order] / 2
                curves.append(np.stack([np.interp(shares, below, column[order]), ndtri(shares)]))
            state = vars(self.of(curves, state["validity"], Allowance()))
        vars(self).update(state)
