"""What the displays share: axes, colours, limits and literal text."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._messages import printable, require
from .._numerics.arrays import Array, Mask
from .._summaries.summary import describe_effect
from ..inference import AveragedEffect, averaged_effect
from ..inference._fitted import View, fitted_form
from ._fonts import use_fonts_that_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette for colour-blind readers. Shape always repeats what colour says.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00")
MARKERS = ("o", "s", "^", "D", "v")
SELECTED, REJECTED, NEUTRAL = COLOURS[0], COLOURS[1], "#777777"
FIGURE_SIZE = (7.0, 5.0)


class Display(ABC):
    """Holds what it draws, so that `plot` can draw it again on other axes."""

    def plot(self, ax: "Axes | None" = None) -> Self:
        """Draw on ``ax``, or on a new figure. Sets ``ax_`` and ``figure_``.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        Display
            The display, whose ``ax_`` and ``figure_`` hold the drawing.
        """
        if ax is None:
            pyplot = require("matplotlib.pyplot", "plot")
            ax = pyplot.subplots(figsize=FIGURE_SIZE, layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
        self._draw(ax)
        use_fonts_that_fit(ax.figure)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    @abstractmethod
    def _draw(self, ax: "Axes") -> None: ...


def literal(text: object, most: int = 40) -> str:
    """A user's name as a label: dollar signs would start mathematics."""
    name = printable(str(text))
    return (name if len(name) <= most else name[: most - 1] + "…").replace("$", r"\$")


def two_traits(labels: Sequence[str]) -> tuple[str, str]:
    """What an axis calls the exposure, of which there may be several, and the outcome."""
    *exposures, outcome = labels
    return exposures[0] if len(exposures) == 1 else "each exposure", outcome


@dataclass(frozen=True)
class EffectScale:
    """How every figure of an analysis shows effects, and the estimate that its line marks.

    ``ratio`` is "Odds" or "Hazard" if effects are the logs of those. ``unit`` is the exposure's.
    """

    ratio: str = ""
    unit: str = ""
    line: str = "estimate from the selected"

    @classmethod
    def of(cls, view: View, averaged: AveragedEffect | None = None) -> "EffectScale":
        units = set(view.data.studies.units) if view.data else set()
        scale = cls(view.ratio, units.pop() if len(units) == 1 else "")
        return replace(scale, line="averaged estimate") if averaged else scale

    def shown(self, effects: ArrayLike) -> Array:
        effects = np.asarray(effects, dtype=float)
        return np.exp(effects.clip(-50, 50)) if self.ratio else effects

    def label(self, exposure: object, outcome: object) -> str:
        names = literal(exposure, 26), literal(outcome, 26)
        return describe_effect(*names, self.ratio, literal(self.unit, 16))

    def set_limits(self, ax: "Axes", low: float, high: float) -> None:
        """The limits are effects."""
        low, high = self.shown([low, high])
        if self.ratio:
            ratio_axis(ax, low, high)
        else:
            ax.set_xlim(low, high)

    def draw_line(self, ax: "Axes", effect: float) -> None:
        ax.axvline(float(self.shown(effect)), color="black", lw=1, ls="--", label=self.line)


def round_ratios(low: float, high: float) -> Array:
    """Ticks for a log scale."""
    ticker = require("matplotlib.ticker", "plot")
    if high < 5 * low:
        ticks = 1 + ticker.MaxNLocator(5).tick_values(low - 1, high - 1)
    else:
        steps = (1, 2, 5) if high < 100 * low else (1,)
        ticks = ticker.LogLocator(subs=steps, numticks=9).tick_values(low, high)
    return np.asarray(ticks[(ticks >= low) & (ticks <= high)])


def ratio_axis(ax: "Axes", low: float, high: float) -> None:
    ax.set_xscale("log")
    ticks = round_ratios(low, high)
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.minorticks_off()
    ax.set_xlim(low, high)


PLAIN = EffectScale()


def legend(ax: "Axes", columns: int = 3) -> None:
    """Above the axes, where it hides nothing."""
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
    ax.legend(ncols=columns, frameon=False, fontsize="small", **place)


def validity_of(estimator: BaseEstimator, validity: "bool | pd.Series") -> Array | None:
    """True stands for the probabilities of `averaged_effect`. A Series is aligned by name."""
    if isinstance(validity, bool):
        return averaged_effect(estimator).validity.to_numpy() if validity else None
    return (
        pd.Series(validity).loc[list(fitted_form(estimator)[2].instruments)].to_numpy(dtype=float)
    )


def shade(
    ax: "Axes", x: ArrayLike, y: ArrayLike, validity: Array, size: float, selected: Mask
) -> None:
    """Discs for the selected and crosses for the others, darker if likelier to be valid."""
    styles = map(require("matplotlib.markers", "plot").MarkerStyle, "Xo")
    cross, disc = (style.get_path().transformed(style.get_transform()) for style in styles)
    look = {"edgecolors": "#333333", "lw": 0.4}
    marks = ax.scatter(x, y, 1.5 * size, validity, cmap="Blues", vmin=0, vmax=1, zorder=5, **look)
    marks.set_paths([disc if chosen else cross for chosen in selected])
    ax.figure.colorbar(marks, ax=ax, label="Probability of being valid", shrink=0.7, aspect=30)


def mark(selected: bool, shaded: bool) -> dict[str, Any]:
    """How an instrument looks in a figure and in its legend."""
    if shaded:
        marker = "o" if selected else "X"
        return {"marker": marker, "color": "#6baed6", "edgecolors": "#333333", "lw": 0.4}
    if selected:
        return {"marker": "o", "color": SELECTED, "lw": 1}
    return {"marker": "x", "color": REJECTED, "lw": 1}


def uncrowded(ax: "Axes", points: Array, room: tuple[float, float], most: int) -> list[int]:
    """The first points whose labels, taking this share of the axes, are clear of each other."""
    spans, chosen = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1), list[int]()
    for j, point in enumerate(points):
        if len(chosen) < most and (np.abs(points[chosen] - point) / spans > room).any(axis=1).all():
            chosen.append(j)
    return chosen


def new_figure(height: float = FIGURE_SIZE[1]) -> "Axes":
    figure = require("matplotlib.figure", "plot").Figure(
        (FIGURE_SIZE[0], height), layout="constrained"
    )
    return figure.subplots()


def robust_limits(values: Array, errors: Array, must_show: Array) -> tuple[float, float]:
    """Limits that the precise estimates set, so that wild ones cannot squash the rest."""
    precise = errors <= 4 * np.quantile(errors, 0.2)
    low, high = np.quantile(values[precise], [0.02, 0.98])
    shown = np.append([low, high], must_show[np.isfinite(must_show)])
    margin = max(0.15 * np.ptp(shown), 2.5 * np.median(errors[precise]), 1e-12)
    return shown.min() - margin, shown.max() + margin
