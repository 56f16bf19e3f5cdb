"""Find the valid instrumental variables, and estimate causal effects with them."""

from . import exceptions, model_selection, testers
from ._compat import register_old_paths
from ._estimators.agglomerative import ValidInstrumentSelector
from ._estimators.fitted_attributes import Group
from ._estimators.other_selectors import ConfidenceIntervalSelector, HardThresholdingSelector
from ._estimators.regressor import PostSelection2SLS
from ._inputs.sources import Chunks
from ._reports.summary import Summary

__version__ = "0.2.0"

__all__ = [
    "Chunks",
    "ConfidenceIntervalSelector",
    "Group",
    "HardThresholdingSelector",
    "PostSelection2SLS",
    "Summary",
    "ValidInstrumentSelector",
    "exceptions",
    "model_selection",
    "testers",
]

register_old_paths()
