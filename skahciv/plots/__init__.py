"""Plots in scikit-learn's display style, and the report. They need the ``plot`` extra."""

from ._estimates import EstimatesDisplay
from ._forest import ForestDisplay
from ._funnel import FunnelDisplay
from ._mr import MRScatterDisplay
from ._region import RegionDisplay
from ._report import save_report
from ._screen import VolcanoDisplay
from ._search import DendrogramDisplay, PathDisplay, ScoresDisplay, SignificanceDisplay

__all__ = [
    "DendrogramDisplay",
    "EstimatesDisplay",
    "ForestDisplay",
    "FunnelDisplay",
    "MRScatterDisplay",
    "PathDisplay",
    "RegionDisplay",
    "ScoresDisplay",
    "SignificanceDisplay",
    "VolcanoDisplay",
    "save_report",
]
