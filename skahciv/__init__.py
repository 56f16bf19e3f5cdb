"""Find the valid instrumental variables, and estimate causal effects with them."""

from . import exceptions, model_selection, testers
from ._estimators.regressor import PostSelection2SLS
from ._estimators.report import Summary
from ._estimators.rival_selectors import ConfidenceIntervalSelector, HardThresholdingSelector
from ._estimators.selection import Group
from ._estimators.selector import ValidInstrumentSelector
from ._estimators.sources import Chunks

__version__ = "0.1.0"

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
