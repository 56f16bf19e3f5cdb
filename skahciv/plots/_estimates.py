"""The just-identified estimates, with the selected group."""

from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._estimators.fitted_attributes import estimates_table
from .._inputs.columns import positions
from .._inputs.types import Columns
from .._numerics.arrays import Array, Mask
from .._numerics.estimation.just_identified import just_identified, standard_errors
from ..inference import AveragedEffect
from ..inference._fitted import View
from ._base import (
    PLAIN,
    REJECTED,
    SELECTED,
    Display,
    EffectScale,
    legend,
    literal,
    mark,
    robust_limits,
    shade,
    validity_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 40
_KINDS = ((False, "rejected"), (True, "selected"))


class EstimatesDisplay(Display):
    """A forest plot for one exposure, or a scatter for two.

    Estimates beyond the limits are counted in the legend, and in a forest plot marked at the edge.

    Parameters
    ----------
    estimates, std_errors : DataFrame
        A row for each subset of instruments, and one or two columns.
    selected : ndarray of bool
        The subsets whose instruments are all selected.
    effect : ndarray
        The estimate to mark.
    validity : ndarray, optional
        Probabilities by which to shade the estimates.
    outcome, noun : str
        What to call the outcome, and an instrument.
    scale : optional
        Set by `from_estimator`, so that a disease's effects show as ratios.

    See Also
    --------
    skahciv.plots.MRScatterDisplay : Draws the SNPs' associations.

    Examples
    --------
    >>> from skahciv import iv_pipeline
    >>> from skahciv.datasets import make_strong
    >>> from skahciv.plots import EstimatesDisplay
    >>> data = make_strong(2000, effect=0.5, random_state=0)
    >>> pipe = iv_pipeline("d").fit(data.X, data.y)
    >>> display = EstimatesDisplay.from_estimator(pipe)
    """

    validity: Array | None = None
    outcome, noun = "the outcome", "instrument"
    scale = PLAIN

    def __init__(
        self,
        estimates: pd.DataFrame,
        std_errors: pd.DataFrame,
        selected: Mask,
        effect: Array,
        validity: Array | None = None,
        outcome: str = "the outcome",
        noun: str = "instrument",
        *,
        scale: EffectScale = PLAIN,
    ) -> None:
        self.outcome, self.noun, self.scale = outcome, noun, scale
        self.estimates, self.std_errors = estimates, std_errors
        self.selected, self.effect, self.validity = selected, effect, validity

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        *,
        exposures: Columns = None,
        ax: "Axes | None" = None,
        validity: "bool | pd.Series" = False,
        averaged: AveragedEffect | None = None,
    ) -> Self:
        """Plot any fitted estimator. ``exposures`` picks two, by default the first two.

        ``validity=True`` shades each estimate by the least probability, in
        `~skahciv.inference.averaged_effect`, that one of its instruments is valid. With its result
        as ``averaged``, that estimate is marked in place of the selected set's.

        Parameters
        ----------
        estimator : fitted selector, PostSelection2SLS, SummaryAHC, Pipeline or search
            The fitted analysis.
        exposures : sequence of str or int, optional
            Which two exposures to show, if there are more. By default the first two are.
        ax : matplotlib Axes, optional
            The axes to draw on. By default a new figure is made.
        validity : bool or Series, default=False
            Whether to shade each instrument by its probability of being valid, or those
            probabilities.
        averaged : AveragedEffect, optional
            The result of `~skahciv.inference.averaged_effect`, whose estimate is then marked.

        Returns
        -------
        Display
            The display, whose ``ax_`` and ``figure_`` hold the drawing.
        """
        view = View.of(estimator)
        form, names = view.form, pd.Index(view.names.instruments)
        if view.selector:
            table = view.selector.just_identified_.dropna()
        else:
            found = just_identified(form, np.ones(len(names), dtype=bool), 5000)
            table = estimates_table(found, view.names).dropna()
        if table.empty:
            raise ValueError("There is no just-identified estimate to plot.")
        levels = range(table.index.nlevels)
        subsets = np.column_stack(
            [names.get_indexer(table.index.get_level_values(p)) for p in levels]
        )
        errors = standard_errors(form, subsets, table.to_numpy())
        columns = positions(exposures, table, "exposures") or list(levels)[:2]
        if len(columns) > 2:
            raise ValueError("exposures must name one or two exposures.")
        chances = validity_of(estimator, validity)
        return cls(
            table.set_axis(view.labels[:-1], axis=1).iloc[:, columns],
            pd.DataFrame(errors, table.index, table.columns).iloc[:, columns],
            view.support[subsets].all(axis=1),
            (averaged or view).effect[columns],
            None if chances is None else chances[subsets].min(axis=1),
            view.labels[-1],
            view.noun,
            scale=EffectScale.of(view, averaged),
        ).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        values, errors = self.estimates.to_numpy(), self.std_errors.to_numpy()
        columns = zip(values.T, errors.T, self.effect[:, None], strict=True)
        limits = np.array([robust_limits(*column) for column in columns])
        outside = ((values < limits[:, 0]) | (values > limits[:, 1])).any(axis=1)
        labels = {}
        for chosen, name in _KINDS:
            rows = self.selected == chosen
            count = f"{rows.sum():,}"
            if self.estimates.index.nlevels > 1:
                count += " subsets"
            if outside[rows].any():
                count += f", {outside[rows].sum():,} off scale"
            labels[chosen] = f"{name} ({count})" if rows.any() else ""
        if values.shape[1] == 1:
            self._forest(ax, limits, labels)
        else:
            self._scatter(ax, limits, labels)
        legend(ax, columns=2 if outside.any() else 3)

    def _forest(self, ax: "Axes", limits: Array, labels: dict[bool, str]) -> None:
        values, errors = self.estimates.to_numpy()[:, 0], self.std_errors.to_numpy()[:, 0]
        ranks, few = np.argsort(np.argsort(values)), len(values) <= _MOST_LABELS
        ends = np.clip(values + np.outer([-1.96, 1.96], errors), *limits[0])
        ends, values, (low, high) = map(self.scale.shown, (ends, values, limits[0]))
        size, width, alpha = (24, 1.2, 0.7) if few else (7, 0.5, 0.25)
        for chosen, _ in _KINDS:
            rows, colour = self.selected == chosen, SELECTED if chosen else REJECTED
            style = mark(chosen, self.validity is not None)
            ax.hlines(ranks[rows], *ends[:, rows], colour, lw=width, alpha=alpha)
            ax.scatter(values[rows], ranks[rows], size, label=labels[chosen], zorder=3, **style)
            for edge, beyond, arrow in ((low, values < low, "<"), (high, values > high, ">")):
                at = ranks[rows & beyond]
                look = {"marker": arrow, "edgecolors": colour, "clip_on": False, "zorder": 4}
                ax.scatter([edge] * len(at), at, size, colour if chosen else "white", **look)
        if self.validity is not None:
            shade(ax, values, ranks, self.validity, size, self.selected)
        self.scale.draw_line(ax, self.effect[0])
        self.scale.set_limits(ax, *limits[0])
        if few:
            names = [
                literal(n if isinstance(n, str) else ", ".join(n), 28) for n in self.estimates.index
            ]
            ax.set_yticks(ranks, names, fontsize="small" if len(names) < 26 else "x-small")
        else:
            ax.set_ylabel(f"{self.noun[0].upper()}{self.noun[1:]}s, in order of estimate")
        label = self.scale.label(self.estimates.columns[0], self.outcome)
        ax.set_xlabel(f"{label}, with 95% interval", wrap=True)

    def _scatter(self, ax: "Axes", limits: Array, labels: dict[bool, str]) -> None:
        values = self.estimates.to_numpy()
        crowd = max(1.0, len(values) / 400) ** 0.5
        for chosen, _ in _KINDS:
            style = mark(chosen, self.validity is not None)
            points = values[self.selected == chosen].T
            look = {"alpha": max(0.8 / crowd, 0.1), "rasterized": crowd > 3}
            ax.scatter(*points, max(18 / crowd, 2), **look, **style)
            ax.scatter([], [], 18, label=labels[chosen], **style)
        if self.validity is not None:
            shade(ax, values[:, 0], values[:, 1], self.validity, max(18 / crowd, 2), self.selected)
        ax.scatter(
            *self.effect,
            160,
            "white",
            marker="*",
            edgecolors="black",
            label=self.scale.line,
            zorder=6,
        )
        across, up = (f"Effect of {literal(name)}" for name in self.estimates.columns)
        ax.set(xlabel=across, ylabel=up, xlim=tuple(limits[0]), ylim=tuple(limits[1]))
