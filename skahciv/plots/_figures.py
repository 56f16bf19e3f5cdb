"""The figures of an analysis, alike for the report and for files."""

from collections.abc import Iterator

import numpy as np
from sklearn.base import BaseEstimator

from .._summaries.summary import for_display, p_is
from ..inference._findings import Findings
from ..inference._fitted import View
from ..mr._pooling.by_study import POOLED
from ..mr._results import MRResults
from ._base import FIGURE_SIZE, Display, EffectScale, new_figure, two_traits
from ._estimates import EstimatesDisplay
from ._forest import MOST_ROWS, ForestDisplay, with_plain_labels
from ._funnel import FunnelDisplay
from ._mr import MRScatterDisplay
from ._region import RegionDisplay


def figures_of(
    estimator: BaseEstimator, found: Findings, every: bool = False
) -> Iterator[tuple[str, Display, str]]:
    """Each with its name and caption. ``every`` adds those that say little of this analysis."""
    view, averaged, summary = View.of(estimator), found.averaged._source, found.summary
    count, size = view.form.n_exposures, view.form.n_instruments
    if not np.isfinite(averaged.effect).all():
        return
    for p in range(count):
        scatter = MRScatterDisplay.from_estimator(
            estimator, ax=new_figure(), exposure=p, averaged=averaged
        )
        net = ", with the other exposures' averaged effects taken out" if count > 1 else ""
        caption = f"Each {view.noun}'s associations, ± one standard error{net}."
        yield f"scatter_{p + 1}" if count > 1 else "scatter", scatter, caption
    if view.data and view.data.colocalisation:
        region = RegionDisplay(view.data.colocalisation, *view.labels).plot(new_figure())
        yield "region", region, "Both traits along the region. A shared variant gives twin peaks."
    height = max(FIGURE_SIZE[1], 0.22 * len(summary.tables["Effects"]))
    methods = ForestDisplay.of_methods(estimator, ax=new_figure(height), summary=summary)
    caption = "The methods side by side, with 95% intervals. The headline's is in blue."
    yield "methods", methods, caption
    if split := found.mediation:
        parts = split.table.drop("proportion").rename({"indirect": f"through {split.mediator}"})
        label = EffectScale.of(view).label(split.exposure, view.labels[-1])
        forest = ForestDisplay(parts, [True, False, False], label, bool(view.ratio))
        yield "mediation", forest.plot(new_figure()), f"{split.heading}."
    if isinstance(view.results, MRResults) and (studies := view.results.by_study):
        table = for_display(studies.table.dropna(subset="estimate"))
        stressed = list(table.index.get_level_values("study") == POOLED)
        effect = EffectScale.of(view).label(*two_traits(view.labels))
        label = f"{effect}. Heterogeneity: p {p_is(studies.heterogeneity_pvalue, 2)}"
        forest = ForestDisplay(with_plain_labels(table), stressed, label, bool(view.ratio))
        yield (
            "studies",
            forest.plot(new_figure()),
            "Each study's own IVW estimate, from the selected SNPs.",
        )
    if every or count == 1 < size:
        own = EstimatesDisplay.from_estimator(
            estimator, ax=new_figure(), validity=averaged.validity, averaged=averaged
        )
        yield "estimates", own, f"Each {view.noun}'s own estimate."
    if count == 1 < size:
        without = ForestDisplay.leaving_one_out(estimator, ax=new_figure(), averaged=averaged)
        most = f" The {MOST_ROWS} most influential of {size:,}." if size > MOST_ROWS else ""
        yield "leave_one_out", without, f"Leaving one out.{most} Dashed: the averaged estimate."
    if count == 1 and (every or size > 4):
        funnel = FunnelDisplay.from_estimator(estimator, ax=new_figure(), averaged=averaged)
        yield "funnel", funnel, "Funnel plot. Asymmetry hints at directional violations."
