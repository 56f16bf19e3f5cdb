"""How the search went: the tree, the tests, and the effect of the level."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._estimators.fitted_attributes import fitted_selector
from .._inputs.types import Data, Values
from .._numerics.arrays import Array, Labels, Mask
from .._numerics.selection.tree import Tree
from ..inference._fitted import View
from ..inference._sensitivity import significance_path
from ._base import (
    COLOURS,
    MARKERS,
    NEUTRAL,
    REJECTED,
    SELECTED,
    Display,
    legend,
    literal,
    robust_limits,
    two_traits,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 45
_MOST_BRANCHES = 600
_SMALLEST_P = 1e-12


class DendrogramDisplay(Display):
    """The tree that the selected set comes from, with its cut. Large trees show their top.

    Parameters
    ----------
    tree : Tree
        A selector's ``tree_``.
    support : ndarray of bool
        Which instruments were selected.
    instruments : sequence of str
        The instruments' names.
    n_clusters : int or None
        The number of clusters at the cut that is to be marked.

    See Also
    --------
    skahciv.plots.PathDisplay : Draws the tests that the search made.

    Examples
    --------
    >>> from skahciv import iv_pipeline
    >>> from skahciv.datasets import make_strong
    >>> from skahciv.plots import DendrogramDisplay
    >>> data = make_strong(2000, effect=0.5, random_state=0)
    >>> pipe = iv_pipeline("d").fit(data.X, data.y)
    >>> display = DendrogramDisplay.from_estimator(pipe)
    """

    def __init__(
        self, tree: Tree, support: Mask, instruments: Labels, n_clusters: int | None
    ) -> None:
        self.tree, self.support = tree, support
        self.instruments, self.n_clusters = instruments, n_clusters

    @classmethod
    def from_estimator(cls, estimator: BaseEstimator, *, ax: "Axes | None" = None) -> Self:
        """Plot a fitted `ValidInstrumentSelector`, `SummaryAHC` or pipeline.

        Parameters
        ----------
        estimator : fitted selector, PostSelection2SLS, SummaryAHC, Pipeline or search
            The fitted analysis.
        ax : matplotlib Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        Display
            The display, whose ``ax_`` and ``figure_`` hold the drawing.
        """
        selector = fitted_selector(estimator)
        if selector.tree_ is None:
            raise ValueError("There is no tree: this selector builds none, or had nothing to test.")
        return cls(
            selector.tree_, selector.support_, selector.instruments_, selector.n_clusters_
        ).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        tree, leaves, cut = self.tree, len(self.tree.subsets), self.n_clusters
        shown = min(leaves, max(_MOST_LABELS, min(2 * (cut or 0), _MOST_BRANCHES)))
        first = 2 * leaves - shown  # The lowest node whose merge is drawn.
        heights = tree.heights[first - leaves :]
        floor = heights[heights > 0].min(initial=max(heights.max(), 1e-300)) / 2
        tips, pending = [], [2 * leaves - 2]
        while pending:
            node = pending.pop()
            if node >= first:
                pending += tree.merges[node - leaves].tolist()
            else:
                tips.append(node)

        place = {node: (float(x), floor) for x, node in enumerate(tips)}
        chosen = {node: not (tree.instruments(node) & ~self.support).any() for node in tips}
        lines: dict[bool, list[tuple[float, float]]] = {True: [], False: []}
        for node, height in enumerate(np.maximum(heights, floor), start=first):
            children = tree.merges[node - leaves].tolist()
            place[node] = sum(place[child][0] for child in children) / 2, height
            chosen[node] = all(chosen[child] for child in children)
            for child in children:
                corner = place[child][0], height
                lines[chosen[child]] += [place[child], corner, place[node], (np.nan, np.nan)]
        for only_selected, colour, width in ((False, NEUTRAL, 0.8), (True, SELECTED, 1.8)):
            label = "selected instruments only" if only_selected else "others"
            ax.plot(*np.reshape(lines[only_selected], (-1, 2)).T, c=colour, lw=width, label=label)
        if cut is not None:
            above = np.concatenate([[2 * heights[-1]], tree.heights[::-1], [floor]])
            level = max(np.sqrt(above[cut - 1] * above[cut]), floor)
            ax.axhline(level, color=REJECTED, ls="--", label=f"cut into {cut:,}")

        ax.set(yscale="log", ylabel="Merge height", xticks=[])
        ax.set_ylim(bottom=floor)
        if shown < leaves:
            ax.set_xlabel(f"The top {shown} branches of {leaves:,} estimates")
        elif leaves <= _MOST_LABELS:
            names = [literal(", ".join(self.instruments[tree.subsets[tip]]), 24) for tip in tips]
            ax.set_xticks(range(leaves), names, rotation=90, fontsize="small")
        legend(ax)


class PathDisplay(Display):
    """The p-value of each set tested, against the level.

    Parameters
    ----------
    path : DataFrame
        A selector's ``path_``.
    significance : float
        The level at which the sets were tested.

    See Also
    --------
    skahciv.plots.DendrogramDisplay : Draws the tree of estimates.

    Examples
    --------
    >>> from skahciv import iv_pipeline
    >>> from skahciv.datasets import make_strong
    >>> from skahciv.plots import PathDisplay
    >>> data = make_strong(2000, effect=0.5, random_state=0)
    >>> pipe = iv_pipeline("d").fit(data.X, data.y)
    >>> display = PathDisplay.from_estimator(pipe)
    """

    def __init__(self, path: pd.DataFrame, significance: float) -> None:
        self.path, self.significance = path, significance

    @classmethod
    def from_estimator(cls, estimator: BaseEstimator, *, ax: "Axes | None" = None) -> Self:
        """Plot a fitted selector or pipeline.

        Parameters
        ----------
        estimator : fitted selector, PostSelection2SLS, SummaryAHC, Pipeline or search
            The fitted analysis.
        ax : matplotlib Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        Display
            The display, whose ``ax_`` and ``figure_`` hold the drawing.
        """
        selector = fitted_selector(estimator)
        return cls(selector.path_, selector.significance_).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        floor = min(_SMALLEST_P, self.significance / 100)
        path = self.path.assign(shown=self.path["pvalue"].clip(lower=floor))
        kinds = (
            ("rejected", ~path["passed"] & (path["pvalue"] > floor), REJECTED, "x", 30),
            (f"p below {floor:.0e}", path["pvalue"] <= floor, REJECTED, "v", 24),
            ("passed", path["passed"] & ~path["selected"], SELECTED, "o", 24),
            ("selected", path["selected"], SELECTED, "*", 220),
        )
        for label, rows, colour, marker, size in kinds:
            if rows.any():
                points = path["n_valid"][rows], path["shown"][rows]
                ax.scatter(*points, size, colour, marker=marker, label=label)
        ax.axhline(
            self.significance, color="black", ls="--", lw=1, label=f"level {self.significance:.2g}"
        )
        ax.set(yscale="log", ylim=(floor / 3, 3), xlabel="Instruments in the set", ylabel="p-value")
        ax.locator_params(axis="x", integer=True)
        ax.xaxis.set_inverted(True)
        legend(ax, columns=5)


def effect_label(view: View) -> str:
    """For an axis that shows effects as they are, and so ratios as their logs."""
    exposure, outcome = (literal(label, 26) for label in two_traits(view.labels))
    what = f"Log {view.ratio.lower()} ratio" if view.ratio else "Effect"
    return f"{what} of {exposure} on {outcome}"


class SignificanceDisplay(Display):
    """The effect and its 95% interval across significance levels, with each set's size.

    Parameters
    ----------
    table : DataFrame
        From `~skahciv.inference.significance_path`.
    label : str, default="Effect"
        What the axis of effects shows.

    See Also
    --------
    skahciv.inference.significance_path : Gives the result at each significance level.

    Examples
    --------
    >>> from skahciv.datasets import make_gwas
    >>> from skahciv.mr import SummaryAHC
    >>> from skahciv.plots import SignificanceDisplay
    >>> model = SummaryAHC().fit(make_gwas(30, random_state=0))
    >>> display = SignificanceDisplay.from_estimator(model)
    """

    def __init__(self, table: pd.DataFrame, label: str = "Effect") -> None:
        self.table, self.label = table, label

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Data | None = None,
        y: Values | None = None,
        *,
        ax: "Axes | None" = None,
        levels: Iterable[float] | None = None,
        **params: Values | None,
    ) -> Self:
        """Plot `~skahciv.inference.significance_path`, which receives the other arguments.

        Parameters
        ----------
        estimator : fitted selector, PostSelection2SLS, SummaryAHC, Pipeline or search
            The fitted analysis.
        X : array-like or DataFrame, optional
            The data that the estimator was fitted to. `~skahciv.mr.SummaryAHC` needs none.
        y : array-like of shape (n_samples,), optional
            The outcome.
        ax : matplotlib Axes, optional
            The axes to draw on. By default a new figure is made.
        levels : iterable of float, optional
            The significance levels to try.
        **params : dict
            Further arguments of `~skahciv.inference.significance_path`, such as ``D``.

        Returns
        -------
        Display
            The display, whose ``ax_`` and ``figure_`` hold the drawing.
        """
        table = significance_path(estimator, X, y, levels=levels, **params)
        try:
            label = effect_label(View.of(estimator))
        except ValueError:  # The path needs no fit, but the traits' names do.
            label = "Effect"
        return cls(table, label).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        by_exposure = list(self.table.groupby("exposure", sort=False))
        # Evenly spaced, so that close levels stay apart.
        places = np.arange(len(by_exposure[0][1]))
        for p, (name, rows) in enumerate(by_exposure):
            style = {"color": COLOURS[p % len(COLOURS)], "marker": MARKERS[p % len(MARKERS)]}
            shift = 0.12 * (p - (len(by_exposure) - 1) / 2)
            margin, label = 1.96 * rows["std_error"], f" {literal(name, 30)}"
            ax.errorbar(
                places + shift, rows["effect"], margin, lw=1, capsize=2, label=label, **style
            )
        finite = self.table.replace(np.inf, np.nan).dropna(subset=["effect", "std_error"])
        if len(finite) and finite["std_error"].max() > 10 * finite["std_error"].median():
            effects, errors = finite[["effect", "std_error"]].to_numpy().T
            ax.set_ylim(*robust_limits(effects, errors, np.empty(0)))
        ticks = [
            f"{level:.2g}\n{size}"
            for level, size in zip(rows["significance"], rows["n_valid"], strict=True)
        ]
        ax.set_xticks(places, ticks, fontsize="small")
        ax.set(
            xlabel="Significance level, and instruments selected",
            ylabel=f"{self.label},\nwith 95% interval",
        )
        legend(ax)


class ScoresDisplay(Display):
    """The cross-validated score at each level, in each fold and on average.

    Parameters
    ----------
    levels : ndarray of shape (n_levels,)
        The significance levels that were tried.
    scores : ndarray of shape (n_levels, n_folds)
        Each level's score in each fold.
    chosen : float
        The level with the best mean score.

    See Also
    --------
    skahciv.ValidInstrumentSelectorCV : Chooses the selector's level by cross-validation.

    Examples
    --------
    >>> from skahciv import ValidInstrumentSelectorCV
    >>> from skahciv.datasets import make_strong
    >>> from skahciv.plots import ScoresDisplay
    >>> data = make_strong(2000, effect=0.5, random_state=0)
    >>> display = ScoresDisplay.from_estimator(ValidInstrumentSelectorCV("d").fit(data.X, data.y))
    """

    def __init__(self, levels: Array, scores: Array, chosen: float) -> None:
        self.levels, self.scores, self.chosen = levels, scores, chosen

    @classmethod
    def from_estimator(cls, estimator: BaseEstimator, *, ax: "Axes | None" = None) -> Self:
        """Plot a fitted `~skahciv.ValidInstrumentSelectorCV`, or a pipeline with one.

        Parameters
        ----------
        estimator : fitted selector, PostSelection2SLS, SummaryAHC, Pipeline or search
            The fitted analysis.
        ax : matplotlib Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        Display
            The display, whose ``ax_`` and ``figure_`` hold the drawing.
        """
        selector: Any = fitted_selector(estimator)
        if not hasattr(selector, "scores_"):
            raise TypeError("Only a ValidInstrumentSelectorCV has scores by level.")
        return cls(selector.significances_, selector.scores_, selector.significance_).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        order = np.argsort(self.levels)
        levels, scores = self.levels[order], self.scores[order]
        ax.plot(levels, scores, color=NEUTRAL, lw=0.6)[0].set_label("each fold")
        ax.plot(levels, scores.mean(axis=1), color=SELECTED, marker="o", label="mean")
        ax.axvline(self.chosen, color="black", ls="--", lw=1, label=f"chosen: {self.chosen:.2g}")
        ax.set(xscale="log", xlabel="Significance level", ylabel="Held-out score; higher is better")
        legend(ax)
