"""Find the valid instrumental variables, and estimate causal effects with them."""

from importlib import import_module
from typing import TYPE_CHECKING

from ._compat import register_old_paths

if TYPE_CHECKING:
    from . import exceptions, model_selection, preprocessing, testers
    from ._estimators.agglomerative import ValidInstrumentSelector
    from ._estimators.fitted_attributes import Group
    from ._estimators.lasso import LassoSelector
    from ._estimators.other_selectors import ConfidenceIntervalSelector, HardThresholdingSelector
    from ._estimators.pipeline import iv_pipeline
    from ._estimators.regressor import PostSelection2SLS
    from ._inputs.sources import Chunks
    from ._summaries.summary import Summary
    from ._tuned import ValidInstrumentSelectorCV
    from .inference._outcomes import fit_outcomes

__version__ = "0.5.0"

__all__ = [
    "Chunks",
    "ConfidenceIntervalSelector",
    "Group",
    "HardThresholdingSelector",
    "LassoSelector",
    "PostSelection2SLS",
    "Summary",
    "ValidInstrumentSelector",
    "ValidInstrumentSelectorCV",
    "exceptions",
    "fit_outcomes",
    "iv_pipeline",
    "model_selection",
    "preprocessing",
    "testers",
]

# Imported on first use, so that the command line's help need not wait for scikit-learn.
_HOMES = {
    "Chunks": "_inputs.sources",
    "ConfidenceIntervalSelector": "_estimators.other_selectors",
    "Group": "_estimators.fitted_attributes",
    "HardThresholdingSelector": "_estimators.other_selectors",
    "LassoSelector": "_estimators.lasso",
    "PostSelection2SLS": "_estimators.regressor",
    "Summary": "_summaries.summary",
    "ValidInstrumentSelector": "_estimators.agglomerative",
    "ValidInstrumentSelectorCV": "_tuned",
    "fit_outcomes": "inference._outcomes",
    "iv_pipeline": "_estimators.pipeline",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _HOMES:
            return getattr(import_module(f".{_HOMES[name]}", __name__), name)
        if name in __all__:
            return import_module(f".{name}", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


register_old_paths()
