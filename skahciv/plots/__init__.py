"""Plots in scikit-learn's display style. They need the ``plot`` extra."""

from ._estimates import EstimatesDisplay
from ._mr import MRScatterDisplay
from ._search import DendrogramDisplay, PathDisplay, SignificanceDisplay

__all__ = [
    "DendrogramDisplay",
    "EstimatesDisplay",
    "MRScatterDisplay",
    "PathDisplay",
    "SignificanceDisplay",
]
