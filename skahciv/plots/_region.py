"""Two traits along one region of the genome."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import log_ndtr

from .._numerics.arrays import Array
from ..mr import Colocalisation
from ._base import NEUTRAL, REJECTED, SELECTED, Display, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class RegionDisplay(Display):
    """Each SNP's significance for the exposure upwards, and for the outcome downwards.

    Each half has its own scale. With a panel, colour shows r² with the exposure's lead SNP.
    Rings mark the signals, if the traits were fine-mapped.

    Parameters
    ----------
    colocalisation : Colocalisation
        From `~skahciv.mr.colocalise`, or from `~skahciv.mr.harmonise` with a region.
    exposure : str
        What to call the exposure.
    outcome : str
        What to call the outcome.

    See Also
    --------
    skahciv.mr.colocalise : Tests whether two traits share a causal variant.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from skahciv.mr import colocalise
    >>> from skahciv.plots import RegionDisplay
    >>> j = np.arange(100)
    >>> snps = pd.DataFrame({"SNP": [f"rs{k}" for k in j], "chr": 1, "pos": 1000 * (j + 1)})
    >>> peak = 0.8 ** abs(j - 50)
    >>> protein, disease = (snps.assign(beta=size * peak, se=0.01) for size in (0.2, 0.08))
    >>> display = RegionDisplay(colocalise(protein, disease), "protein", "disease").plot()
    """

    def __init__(
        self,
        colocalisation: Colocalisation,
        exposure: str = "the exposure",
        outcome: str = "the outcome",
    ) -> None:
        self.colocalisation, self.exposure, self.outcome = colocalisation, exposure, outcome

    def _draw(self, ax: "Axes") -> None:
        snps, lead = self.colocalisation.snps, self.colocalisation.lead
        placed = snps["pos"].notna().all()
        across = snps["pos"].to_numpy(float) / 1e6 if placed else np.arange(len(snps), dtype=float)
        r2 = snps["r2"].to_numpy() if "r2" in snps else np.full(len(snps), np.nan)
        unknown, linked = np.isnan(r2), np.argsort(r2, kind="stable")[: np.isfinite(r2).sum()]
        look = {"lw": 0, "rasterized": len(snps) > 1000}
        ticks: dict[float, str] = {}
        for column, direction in (("z_exposure", 1), ("z_outcome", -1)):
            log_p = -(np.log(2) + log_ndtr(-snps[column].abs().to_numpy())) / np.log(10)
            top = max(log_p.max(), 8)
            up = direction * log_p / top
            ax.scatter(across[unknown], up[unknown], 14, NEUTRAL, **look)
            dots = ax.scatter(
                across[linked], up[linked], 18, r2[linked], cmap="viridis_r", vmin=0, vmax=1, **look
            )
            at = snps.index.get_loc(lead)
            label = f"lead SNP, {literal(lead, 24)}" if direction == 1 else ""
            ax.scatter(across[at], up[at], 60, REJECTED, marker="D", label=label)
            self._mark_signals(ax, column, across, up)
            step = float(f"{top / 3.2:.1g}")
            ticks |= {direction * value / top: f"{value:g}" for value in np.arange(0, top, step)}
        if len(linked):
            ax.figure.colorbar(dots, ax=ax, label="r² with the lead SNP", shrink=0.7, aspect=30)
        for name, height, side in ((self.exposure, 0.99, "top"), (self.outcome, 0.01, "bottom")):
            ax.text(0.01, height, literal(name, 30), transform=ax.transAxes, va=side, weight="bold")
        ax.axhline(0, color="black", lw=0.5)
        ax.set_yticks(list(ticks), list(ticks.values()))
        ax.ticklabel_format(axis="x", useOffset=False)
        place = f"Position on chromosome {literal(snps['chr'].iloc[0])} (Mb)"
        ax.set(xlabel=place if placed else "SNPs, as listed", ylabel="−log10 p", ylim=(-1.2, 1.2))
        legend(ax)

    def _mark_signals(self, ax: "Axes", column: str, across: Array, up: Array) -> None:
        if (signals := self.colocalisation.signals) is None:
            return
        chances = signals.groupby(column.replace("z_", "") + "_lead")["H4"].max()
        for kind, colour, leads in (
            ("a shared signal", SELECTED, chances.index[chances > 0.5]),
            ("a signal of one trait", "black", chances.index[chances <= 0.5]),
        ):
            rows = self.colocalisation.snps.index.get_indexer(leads)
            label = "" if kind in ax.get_legend_handles_labels()[1] or not len(rows) else kind
            ax.scatter(across[rows], up[rows], 190, "none", edgecolors=colour, lw=1.5, label=label)
            for lead, row in zip(leads, rows, strict=True):
                ax.annotate(
                    literal(lead, 16),
                    (across[row], up[row]),
                    (9, 0),
                    textcoords="offset points",
                    size="x-small",
                    va="center",
                )
