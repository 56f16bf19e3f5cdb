"""Inference that allows for mistakes in the selection."""

from ._estimators.bootstrap import BootstrapResult, bootstrap
from ._estimators.sensitivity import sampling_set, searching_set, significance_path
from ._numerics.confidence_sets import ConfidenceSet

__all__ = [
    "BootstrapResult",
    "ConfidenceSet",
    "bootstrap",
    "sampling_set",
    "searching_set",
    "significance_path",
]
