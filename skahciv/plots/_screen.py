"""The pairs of a screen, from `~skahciv.mr.fit_pairs`."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._codes import CODES, DOUBT
from ..mr._matching.exposures import label_of
from ..mr._pairs import codes_of
from ._base import NEUTRAL, SELECTED, Display, EffectScale, legend, literal, round_ratios, uncrowded
from ._forest import ForestDisplay

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FALSE_DISCOVERIES = 0.05
_MOST_NAMED, _TOP = 6, 20


class VolcanoDisplay(Display):
    """Each pair's averaged p-value against its effect.

    Parameters
    ----------
    pairs : DataFrame
        From `~skahciv.mr.fit_pairs`.

    See Also
    --------
    skahciv.mr.fit_pairs : Analyses many pairs of studies.

    Examples
    --------
    >>> from skahciv.datasets import make_gwas
    >>> from skahciv.mr import fit_pairs
    >>> from skahciv.plots import VolcanoDisplay
    >>> display = VolcanoDisplay(fit_pairs(make_gwas(20, random_state=0))).plot()
    """

    def __init__(self, pairs: pd.DataFrame) -> None:
        self.pairs = pairs

    def _draw(self, ax: "Axes") -> None:
        pairs = ranked(self.pairs).dropna(subset="averaged_pvalue")
        scale = scale_of(pairs)
        heights = -np.log10(pairs["averaged_pvalue"].clip(1e-300))
        points = np.column_stack([pairs["averaged"], heights])
        found = (pairs["averaged_qvalue"] < FALSE_DISCOVERIES).to_numpy()
        for rows, name, colour, marker in (
            (~found, "others", NEUTRAL, "."),
            (found, f"q < {FALSE_DISCOVERIES}", SELECTED, "o"),
        ):
            if rows.any():
                look = {"marker": marker, "lw": 0, "alpha": 0.8, "rasterized": rows.sum() > 2000}
                label = f"{name} ({rows.sum():,})"
                ax.scatter(*points[rows].T, 22, colour, label=label, **look)
        ax.axvline(0, color="black", lw=0.5)
        ax.margins(x=0.12)
        names = _names(pairs)[: min(found.sum(), _TOP)]
        for j in uncrowded(ax, points[: len(names)], (0.3, 0.04), _MOST_NAMED):
            look = {"fontsize": "x-small", "ha": "center", "textcoords": "offset points"}
            ax.annotate(literal(names[j], 32), points[j], (0, 4), **look)
        if scale.ratio:
            # The points keep their places, since a log scale of ratios is a plain one of effects.
            limits = ax.get_xlim()
            ticks = round_ratios(*scale.shown(limits))
            ax.set_xticks(np.log(ticks), [f"{tick:g}" for tick in ticks])
            ax.set_xlim(limits)
        ax.set(xlabel=_label(scale), ylabel="−log10 p")
        legend(ax)


def ranked(pairs: pd.DataFrame) -> pd.DataFrame:
    return pairs.sort_values("averaged_pvalue", kind="stable")


def in_doubt(pairs: pd.DataFrame) -> list[bool]:
    return [any(CODES[code].severity == DOUBT for code in own) for own in codes_of(pairs)]


def top_pairs(pairs: pd.DataFrame) -> ForestDisplay:
    top = ranked(pairs).dropna(subset="averaged_pvalue")[:_TOP]
    table = top[["averaged", "averaged_lower", "averaged_upper"]].set_axis(
        ["estimate", "lower", "upper"], axis=1
    )
    found = list(top["averaged_qvalue"] < FALSE_DISCOVERIES)
    warned = in_doubt(top)
    names = [
        f"* {name}" if is_found and has_warning else name
        for name, is_found, has_warning in zip(
            _names(ranked(pairs))[: len(top)], found, warned, strict=True
        )
    ]
    scale = scale_of(pairs)
    label = f"{_label(scale)}, with 95% interval"
    return ForestDisplay(table.set_axis(names), found, label, bool(scale.ratio))


def scale_of(pairs: pd.DataFrame) -> EffectScale:
    """Odds ratios if every outcome is a disease."""
    tested = pairs.dropna(subset="averaged")
    diseases = "odds_ratio" in tested and tested["odds_ratio"].notna().all()
    return EffectScale("Odds" if diseases else "")


def _label(scale: EffectScale) -> str:
    return "Averaged odds ratio" if scale.ratio else "Averaged effect"


def _names(pairs: pd.DataFrame) -> list[str]:
    names = pairs[["exposure", "outcome"]].map(lambda name: label_of(str(name)))
    if pairs["outcome"].nunique() == 1:
        return list(names["exposure"])
    return [f"{exposure} on {outcome}" for exposure, outcome in names.to_numpy()]
