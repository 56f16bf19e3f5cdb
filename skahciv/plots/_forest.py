"""Forests of estimates: by method, without each instrument in turn, and of a screen's top pairs."""

from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._messages import require
from .._numerics.estimation.influence import leave_one_out
from .._numerics.estimation.overidentification import cochran_q
from .._numerics.intervals.unions import usual_interval
from .._summaries.summary import AVERAGED, Summary, number
from ..inference._fitted import View, fitted_model
from ._base import NEUTRAL, SELECTED, Display, effect_label, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ROWS = 20
_ENDS = ["estimate", "lower", "upper"]


class ForestDisplay(Display):
    """Estimates with their intervals, from the top down.

    Parameters
    ----------
    table : DataFrame
        ``estimate``, ``lower`` and ``upper``, indexed by label.
    stressed : sequence of bool
        The rows to draw in colour.
    label : str
    ratios : bool, default=False
        Show the exponentials, on a log scale.
    """

    def __init__(
        self, table: pd.DataFrame, stressed: list[bool], label: str, ratios: bool = False
    ) -> None:
        self.table, self.stressed, self.label, self.ratios = table, stressed, label, ratios

    @classmethod
    def of_methods(
        cls, estimator: BaseEstimator, *, ax: "Axes | None" = None, summary: Summary | None = None
    ) -> Self:
        """Each method's estimate in a fitted model's summary, the averaged one first."""
        view = View.of(estimator)
        summary = summary or fitted_model(estimator).summary()  # type: ignore[union-attr]
        parts, stressed = [], []
        by_exposure = summary.labelled_tables["Effects"].groupby(level="exposure", sort=False)
        for label, (_, rows) in zip(view.labels, by_exposure, strict=False):
            rows = rows.droplevel("exposure").dropna(subset="estimate")
            rows = rows.sort_index(key=lambda names: names != AVERAGED, kind="stable")
            stressed += list(rows.index == AVERAGED)
            parts.append(
                rows.rename(lambda name, x=label: f"{x[:20]}: {name}") if view.labels[2:] else rows
            )
        kind = next(
            (name[:-1] for name in ("Odds ratios", "Hazard ratios") if name in summary.tables), ""
        )
        exposure = "each exposure" if view.labels[2:] else view.labels[0]
        label = effect_label(exposure, view.labels[-1])
        if kind:
            label = f"{kind} for {literal(view.labels[-1], 22)} per unit of {literal(exposure, 22)}"
        return cls(pd.concat(parts), stressed, label, bool(kind)).plot(ax)

    @classmethod
    def leaving_one_out(cls, estimator: BaseEstimator, *, ax: "Axes | None" = None) -> Self:
        """IVW, or 2SLS, without each of the twenty most influential instruments."""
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
        label = f"{effect_label(*view.labels)}, by {view.pooling}"
        table = pd.DataFrame(rows, list(sets), _ENDS)
        return cls(table, [True, *[False] * len(shown)], label).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        values = self.table[_ENDS].to_numpy(dtype=float)
        values = np.exp(values.clip(-50, 50)) if self.ratios else values
        heights = -np.arange(len(values))
        colours = [SELECTED if stressed else NEUTRAL for stressed in self.stressed]
        ax.hlines(heights, values[:, 1], values[:, 2], colours, lw=1.5)
        ax.scatter(values[:, 0], heights, 30, colours, marker="s", zorder=3)
        if self.ratios:
            ax.set_xscale("log")
            ticker = require("matplotlib.ticker", "plot")
            low, high = np.nanmin([1, *values[:, 1]]), np.nanmax([1, *values[:, 2]])
            if high < 5 * low:
                ax.set_xticks(1 + ticker.MaxNLocator(5).tick_values(low - 1, high - 1))
                ax.set_xlim(low / (high / low) ** 0.05, high * (high / low) ** 0.05)
            else:
                ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)[: 1 + (high < 300 * low)]))
            ax.xaxis.set_major_formatter("{x:g}")
            ax.minorticks_off()
        ax.axvline(int(self.ratios), color="black", lw=0.5)
        ax.set_yticks(heights, [literal(name, 44) for name in self.table.index], fontsize="small")
        ax.set(ylim=(heights[-1] - 0.7, 0.7), xlabel=self.label)
        figures = ["{} ({} to {})".format(*(number(v, 3) for v in row)) for row in values.tolist()]
        side = ax.secondary_yaxis("right")
        side.set_yticks(heights, figures, fontsize="small")
        side.tick_params(length=0)
        side.spines["right"].set_visible(False)
