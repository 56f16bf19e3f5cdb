"""The scatter plot of Mendelian randomization."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._estimators.fitted_attributes import Group
from .._inputs.columns import positions
from .._messages import counted
from .._numerics.arrays import Array, Mask
from .._numerics.estimation.mr_estimators import egger
from .._numerics.estimation.overidentification import cochran_q
from ..inference import AveragedEffect, averaged_effect
from ..inference._fitted import View
from ._base import (
    COLOURS,
    MARKERS,
    NEUTRAL,
    PLAIN,
    Display,
    EffectScale,
    legend,
    literal,
    mark,
    shade,
    uncrowded,
    validity_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Lines = Mapping[str, tuple[float, float]]
_MOST_NAMED = 8


class MRScatterDisplay(Display):
    """SNPs' outcome against exposure associations, with the estimates as lines.

    Alleles are oriented to raise the exposure, and bars are one standard error. The largest other
    groups that pass have a colour of their own, and the furthest rejected SNPs their names. With
    several exposures it shows one, and takes the others' effects out of the outcome.

    Parameters
    ----------
    coef, std_error : ndarray of shape (n_snps, 2)
        The associations with the exposure and with the outcome.
    groups : sequence of Group
        The groups of SNPs that pass the test.
    support : ndarray of bool
        Which instruments were selected.
    exposure : str
        What to call the exposure.
    validity : ndarray, optional
        Probabilities by which to shade the instruments.
    lines : mapping, optional
        An intercept and a slope by label; the first is stressed. By default the groups' slopes.
    names : sequence of str, optional
        The instruments' names.
    outcome, noun : str
        What to call the outcome, and an instrument.
    scale : optional
        Set by `from_estimator`, so that a disease's slopes show as ratios.

    See Also
    --------
    skahciv.plots.EstimatesDisplay : Draws each instrument's estimate.

    Examples
    --------
    >>> from skahciv.datasets import make_gwas
    >>> from skahciv.mr import SummaryAHC
    >>> from skahciv.plots import MRScatterDisplay
    >>> model = SummaryAHC().fit(make_gwas(30, random_state=0))
    >>> display = MRScatterDisplay.from_estimator(model)
    """

    validity: Array | None = None
    lines: Lines | None = None
    names: Sequence[str] = ()
    outcome, noun = "the outcome", "SNP"
    scale = PLAIN

    def __init__(
        self,
        coef: Array,
        std_error: Array,
        groups: Sequence[Group],
        support: Mask,
        exposure: str,
        validity: Array | None = None,
        *,
        lines: Lines | None = None,
        names: Sequence[str] = (),
        outcome: str = "the outcome",
        noun: str = "SNP",
        scale: EffectScale = PLAIN,
    ) -> None:
        self.scale = scale
        self.lines, self.names, self.outcome, self.noun = lines, names, outcome, noun
        self.coef, self.std_error, self.exposure = coef, std_error, exposure
        self.groups, self.support, self.validity = groups, support, validity

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        *,
        ax: "Axes | None" = None,
        validity: "bool | pd.Series" = False,
        exposure: str | int | None = None,
        averaged: AveragedEffect | None = None,
    ) -> Self:
        """Plot any fitted estimator. With several exposures, ``exposure`` names one.

        ``validity=True`` shades the SNPs by `~skahciv.inference.averaged_effect`. Passing its
        result as ``averaged`` saves computing it again.

        Parameters
        ----------
        estimator : fitted selector, PostSelection2SLS, SummaryAHC, Pipeline or search
            The fitted analysis.
        ax : matplotlib Axes, optional
            The axes to draw on. By default a new figure is made.
        validity : bool or Series, default=False
            Whether to shade each instrument by its probability of being valid, or those
            probabilities.
        exposure : str or int, default=0
            Which exposure to show, if there are several.
        averaged : AveragedEffect, optional
            The result of `~skahciv.inference.averaged_effect`, whose estimate is then marked.

        Returns
        -------
        Display
            The display, whose ``ax_`` and ``figure_`` hold the drawing.
        """
        view, effect = View.of(estimator), (averaged or averaged_effect(estimator)).effect
        form, count = view.form, view.form.n_exposures
        if exposure is None and count > 1:
            raise ValueError("The MR scatter shows one exposure. Name it in exposure=.")
        [p] = positions(exposure or 0, pd.DataFrame(columns=view.names.exposures), "exposure")
        # The exposure, and the outcome net of the others.
        weights = np.stack(
            [np.eye(count + 1)[p], np.append(-np.nan_to_num(effect) * (np.arange(count) != p), 1)]
        )
        coef = form.coef @ weights.T
        errors = np.sqrt(np.abs(np.einsum("ka,jab,kb->jk", weights, form.variances, weights)))
        lines = {"averaged": (0.0, effect[p])}
        if form.n_instruments > count:
            pooled = cochran_q(form, np.ones(len(coef), dtype=bool)).effect[p]
            lines[f"{view.pooling}, all {view.noun}s"] = 0.0, pooled
        if count == 1 and view.noun == "SNP":
            lines["MR-Egger"] = tuple(egger(form)[0])
        outcome = view.labels[-1][:40]
        return cls(
            coef * np.where(coef[:, :1] < 0, -1, 1),
            errors,
            view.groups if count == 1 else [],
            view.support,
            view.labels[p],
            validity_of(estimator, validity),
            lines=lines,
            names=view.names.instruments,
            outcome=f"{outcome},\nnet of the other exposures" if count > 1 else outcome,
            noun=view.noun,
            scale=EffectScale.of(view),
        ).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        few, shaded = len(self.coef) <= 100, self.validity is not None
        bars = {"xerr": self.std_error[:, 0], "yerr": self.std_error[:, 1]}
        ax.errorbar(*self.coef.T, **bars, ls="", color="#cccccc", lw=0.7 if few else 0.3, zorder=1)
        size, rest = 22 if few else 9, ~self.support
        kinds = [("selected", self.support, mark(True, shaded))]
        others = [
            g for g in self.groups if g.support.sum() > 2 and not g.support[self.support].any()
        ]
        for group, colour, marker in zip(
            [] if shaded else others, COLOURS[2:], MARKERS[1:], strict=False
        ):
            style = {"color": colour, "marker": marker, "lw": 0}
            kinds.append(
                (f"rejected, agree on {self._slope(group.effect[0])}", group.support, style)
            )
            rest = rest & ~group.support
        kinds.append(("other rejected" if kinds[1:] else "rejected", rest, mark(False, shaded)))
        for name, rows, style in kinds:
            if rows.any():
                label = f"{name} ({counted(int(rows.sum()), self.noun)})"
                ax.scatter(*self.coef[rows].T, size, label=label, zorder=3, **style)
        if self.validity is not None:
            shade(ax, self.coef[:, 0], self.coef[:, 1], self.validity, size, self.support)
        lines = self.lines or {
            f"group {k}": (0, g.effect[0]) for k, g in enumerate(self.groups[:3], 1)
        }
        for (name, (height, slope)), dashes in zip(lines.items(), cycle(("-", "--", ":"))):
            if np.isfinite(slope):
                colour, width = ("black", 1.6) if dashes == "-" else (NEUTRAL, 1.2)
                look = {"color": colour, "lw": width}
                ax.axline(
                    (0, height),
                    slope=slope,
                    ls=dashes,
                    label=f"{name}: {self._slope(slope)}",
                    **look,
                )
        ax.axhline(0, color="black", lw=0.5)
        ax.set_xlim(left=0)
        if len(self.names):
            self._name_rejected(ax, next(iter(lines.values()), (0, 0))[1])
        across = f" ({literal(self.scale.unit, 16)})" if self.scale.unit else ""
        up = f" (log {self.scale.ratio.lower()})" if self.scale.ratio else ""
        ax.set_xlabel(f"Association with {literal(self.exposure)}{across}")
        ax.set_ylabel(f"Association with {literal(self.outcome, 70)}{up}")
        legend(ax, columns=2)

    def _slope(self, slope: float) -> str:
        kind = f"{self.scale.ratio.lower()} ratio " if self.scale.ratio else ""
        return f"{kind}{self.scale.shown(slope):.3g}"

    def _name_rejected(self, ax: "Axes", slope: float) -> None:
        """The furthest from the line first, and none on top of another."""
        misfit = np.abs(self.coef @ [-np.nan_to_num(slope), 1]) / self.std_error[:, 1]
        order = np.argsort(-misfit, kind="stable")
        order = order[~self.support[order]]
        for j in order[uncrowded(ax, self.coef[order], (0.14, 0.035), _MOST_NAMED)]:
            near_edge = self.coef[j, 0] > 0.85 * ax.get_xlim()[1]
            offset, side = ((-4, 3), "right") if near_edge else ((4, 3), "left")
            look = {"fontsize": "x-small", "ha": side, "textcoords": "offset points"}
            ax.annotate(literal(self.names[j], 16), self.coef[j], offset, **look)
