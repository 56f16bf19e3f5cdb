"""Forests of estimates: by method, without each instrument in turn, and of a screen's top pairs."""

from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._numerics.estimation.influence import leave_one_out
from .._numerics.estimation.overidentification import cochran_q
from .._numerics.intervals.confidence_sets import usual_interval
from .._summaries.summary import AVERAGED, Summary, number, p_is
from ..inference import AveragedEffect, SubgroupEffects
from ..inference._fitted import View, fitted_model
from ._base import NEUTRAL, SELECTED, Display, EffectScale, literal, ratio_axis, two_traits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ROWS = 20
_ENDS = ["estimate", "lower", "upper"]


def with_plain_labels(table: pd.DataFrame) -> pd.DataFrame:
    keys = (np.atleast_1d(np.array(key, object)) for key in table.index)
    return table.set_axis([", ".join(map(str, key)) for key in keys])


class ForestDisplay(Display):
    """Estimates with their intervals, from the top down.

    Parameters
    ----------
    table : DataFrame
        ``estimate``, ``lower`` and ``upper``, indexed by label.
    stressed : sequence of bool
        The rows to draw in colour.
    label : str
        The label of the axis of effects.
    ratios : bool, default=False
        Show the exponentials, on a log scale.
    reference : float, optional
        An effect to mark with a dashed line.

    See Also
    --------
    skahciv.plots.save_report : Writes the figures and tables as one page.

    Examples
    --------
    >>> from skahciv.datasets import make_gwas
    >>> from skahciv.mr import SummaryAHC
    >>> from skahciv.plots import ForestDisplay
    >>> model = SummaryAHC().fit(make_gwas(30, random_state=0))
    >>> display = ForestDisplay.of_methods(model)
    """

    reference: float | None = None

    def __init__(
        self,
        table: pd.DataFrame,
        stressed: list[bool],
        label: str,
        ratios: bool = False,
        *,
        reference: float | None = None,
    ) -> None:
        self.reference = reference
        self.table, self.stressed, self.label, self.ratios = table, stressed, label, ratios

    @classmethod
    def of_methods(
        cls, estimator: BaseEstimator, *, ax: "Axes | None" = None, summary: Summary | None = None
    ) -> Self:
        """Each method's estimate in a fitted model's summary, the averaged one first.

        Parameters
        ----------
        estimator : fitted selector, PostSelection2SLS, SummaryAHC, Pipeline or search
            The fitted analysis.
        ax : matplotlib Axes, optional
            The axes to draw on. By default a new figure is made.
        summary : Summary, optional
            The estimator's summary, which saves computing it again.

        Returns
        -------
        Display
            The display, whose ``ax_`` and ``figure_`` hold the drawing.
        """
        view = View.of(estimator)
        summary = summary or fitted_model(estimator).summary()  # type: ignore[union-attr]
        parts, stressed, several = [], [], view.form.n_exposures > 1
        by_exposure = summary.labelled_tables["Effects"].groupby(level="exposure", sort=False)
        for label, (_, rows) in zip(view.labels, by_exposure, strict=False):
            rows = rows.droplevel("exposure").dropna(subset="estimate")
            rows = rows.sort_index(key=lambda names: names != AVERAGED, kind="stable")
            stressed += list(rows.index == AVERAGED)
            parts.append(rows.set_axis(f"{label[:20]}: " + rows.index) if several else rows)
        table = pd.concat(parts)
        label = EffectScale.of(view).label(*two_traits(view.labels))
        reference = table["estimate"].get(AVERAGED)
        return cls(table, stressed, label, bool(view.ratio), reference=reference).plot(ax)

    @classmethod
    def leaving_one_out(
        cls,
        estimator: BaseEstimator,
        *,
        ax: "Axes | None" = None,
        averaged: AveragedEffect | None = None,
    ) -> Self:
        """IVW, or 2SLS, without each of the twenty most influential instruments.

        A dashed line marks the ``averaged`` estimate, if it is given.

        Parameters
        ----------
        estimator : fitted selector, PostSelection2SLS, SummaryAHC, Pipeline or search
            The fitted analysis.
        ax : matplotlib Axes, optional
            The axes to draw on. By default a new figure is made.
        averaged : AveragedEffect, optional
            The result of `~skahciv.inference.averaged_effect`, whose estimate is then marked.

        Returns
        -------
        Display
            The display, whose ``ax_`` and ``figure_`` hold the drawing.
        """
        view = View.of(estimator)
        form, everything = view.form, np.ones(view.form.n_instruments, dtype=bool)
        if form.n_exposures > 1 or form.n_instruments < 2:
            raise ValueError("Leaving one out needs one exposure, and two instruments or more.")
        moves = leave_one_out(form)[:, 0] - cochran_q(form, everything).effect[0]
        shown = np.argsort(-np.abs(moves), kind="stable")[:MOST_ROWS]
        sets = {f"all {view.noun}s": everything} | {
            f"without {view.names.instruments[j]}": np.arange(len(moves)) != j
            for j in shown[np.argsort(moves[shown])]
        }
        rows = []
        for valid in sets.values():
            verdict = cochran_q(form, valid)
            ends = verdict.effect + np.array([-1.96, 1.96]) * verdict.std_error
            if form.df_resid:
                ends = usual_interval(form, valid, 1.96)[0][0]
            rows.append([*verdict.effect, *ends])
        label = f"{EffectScale.of(view).label(*view.labels)}, by {view.pooling}"
        table, stressed = pd.DataFrame(rows, list(sets), _ENDS), [True, *[False] * len(shown)]
        reference = averaged.effect[0] if averaged else None
        return cls(table, stressed, label, bool(view.ratio), reference=reference).plot(ax)

    @classmethod
    def of_subgroups(cls, result: SubgroupEffects, *, ax: "Axes | None" = None) -> Self:
        """Each group's estimate from `~skahciv.inference.subgroup_effects`.

        Parameters
        ----------
        result : SubgroupEffects
            The result of `~skahciv.inference.subgroup_effects`.
        ax : matplotlib Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        Display
            The display, whose ``ax_`` and ``figure_`` hold the drawing.
        """
        table = result.table.dropna(subset="estimate")
        label = (
            f"{EffectScale(result.ratio).label(*two_traits(result.labels))}; "
            f"heterogeneity p {p_is(result.heterogeneity_pvalue, 2)}"
        )
        display = cls(with_plain_labels(table), [True] * len(table), label, bool(result.ratio))
        display.plot(ax).ax_.set_ylabel(literal(table.index.names[0]))
        return display

    def _draw(self, ax: "Axes") -> None:
        scale = EffectScale("Any" if self.ratios else "")
        values = scale.shown(self.table[_ENDS])
        heights = -np.arange(len(values))
        colours = [SELECTED if stressed else NEUTRAL for stressed in self.stressed]
        ax.hlines(heights, values[:, 1], values[:, 2], colours, lw=1.5)
        ax.scatter(values[:, 0], heights, 30, colours, marker="s", zorder=3)
        if self.reference is not None:
            scale.draw_line(ax, self.reference)
        if self.ratios:
            low, high = np.nanmin([1, *values[:, 1]]), np.nanmax([1, *values[:, 2]])
            margin = max(high / low, 1.001) ** 0.05
            ratio_axis(ax, low / margin, high * margin)
        ax.axvline(1 if self.ratios else 0, color="black", lw=0.5)
        ax.set_yticks(heights, [literal(name, 44) for name in self.table.index], fontsize="small")
        ax.set_ylim(heights[-1] - 0.7, 0.7)
        ax.set_xlabel(self.label, wrap=True)
        figures = ["{} ({} to {})".format(*(number(v, 3) for v in row)) for row in values.tolist()]
        side = ax.secondary_yaxis("right")
        side.set_yticks(heights, figures, fontsize="small")
        side.tick_params(length=0)
        side.spines["right"].set_visible(False)
