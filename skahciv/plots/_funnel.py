"""The funnel plot."""

from typing import TYPE_CHECKING, Self

import numpy as np
from sklearn.base import BaseEstimator

from .._numerics.arrays import Array, Mask
from ..inference import AveragedEffect
from ..inference._fitted import View
from ._base import PLAIN, REJECTED, SELECTED, Display, EffectScale, legend, robust_limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FunnelDisplay(Display):
    """Each instrument's precision against its estimate. Asymmetry hints at directional pleiotropy.

    Parameters
    ----------
    estimates, std_errors : ndarray of shape (n_instruments,)
        The standard errors are of first order, so that they do not depend on the estimates.
    selected : ndarray of bool
        Which instruments were selected.
    effect : float
        The estimate around which the funnel is drawn.
    exposure : str
        What to call the exposure.
    outcome : str
        What to call the outcome.
    scale : optional
        Set by `from_estimator`, so that a disease's effects show as ratios.

    See Also
    --------
    skahciv.plots.MRScatterDisplay : Draws the SNPs' associations.

    Examples
    --------
    >>> from skahciv.datasets import make_gwas
    >>> from skahciv.mr import SummaryAHC
    >>> from skahciv.plots import FunnelDisplay
    >>> model = SummaryAHC().fit(make_gwas(30, random_state=0))
    >>> display = FunnelDisplay.from_estimator(model)
    """

    outcome, scale = "the outcome", PLAIN

    def __init__(
        self,
        estimates: Array,
        std_errors: Array,
        selected: Mask,
        effect: float,
        exposure: str,
        outcome: str = "the outcome",
        *,
        scale: EffectScale = PLAIN,
    ) -> None:
        self.scale = scale
        self.estimates, self.std_errors, self.selected = estimates, std_errors, selected
        self.effect, self.exposure, self.outcome = effect, exposure, outcome

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        *,
        ax: "Axes | None" = None,
        averaged: AveragedEffect | None = None,
    ) -> Self:
        """Plot a fitted `~skahciv.mr.SummaryAHC`, selector or pipeline with one exposure.

        The funnel is around the selected set's estimate, or else the ``averaged`` one.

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
        form = view.form
        if form.n_exposures > 1:
            raise ValueError("A funnel plot needs one exposure. For several, use EstimatesDisplay.")
        rows = form.coef[:, 0] != 0
        gamma, outcome = form.coef[rows].T
        errors = form.std_error[rows, 1] / np.abs(gamma)
        ratios, selected = outcome / gamma, view.support[rows]
        effect, scale = (averaged or view).effect[0], EffectScale.of(view, averaged)
        return cls(ratios, errors, selected, effect, *view.labels, scale=scale).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        low, high = robust_limits(self.estimates, self.std_errors, np.array([self.effect]))
        size, precision = 22 if len(self.selected) <= 100 else 9, 1 / self.std_errors
        for rows, name, colour, marker in (
            (self.selected, "selected", SELECTED, "o"),
            (~self.selected, "rejected", REJECTED, "x"),
        ):
            beyond = ((self.estimates[rows] < low) | (self.estimates[rows] > high)).sum()
            label = f"{name} ({rows.sum():,}{f', {beyond:,} off scale' if beyond else ''})"
            look = {"marker": marker, "lw": 0.8, "label": label if rows.any() else ""}
            ax.scatter(
                self.scale.shown(self.estimates[rows]), precision[rows], size, colour, **look
            )
        heights = np.linspace(0.01, 1.05, 200) * precision.max()
        self.scale.draw_line(ax, self.effect)
        ends = self.scale.shown(self.effect + np.outer([-1.96, 1.96], 1 / heights))
        ax.fill_betweenx(heights, *ends, color="#eeeeee", zorder=0, label="95% if valid")
        self.scale.set_limits(ax, low, high)
        ax.set(ylim=(0, heights[-1]), ylabel="Precision: 1 / standard error")
        ax.set_xlabel(self.scale.label(self.exposure, self.outcome), wrap=True)
        legend(ax, columns=2)
