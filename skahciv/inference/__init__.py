"""Inference that allows for mistakes in the selection."""

from .._numerics.confidence_sets import ConfidenceSet
from ._averaged import AveragedEffect, averaged_effect
from ._bootstrap import BootstrapResult, bootstrap
from ._sensitivity import sampling_set, searching_set, significance_path

__all__ = [
    "AveragedEffect",
    "BootstrapResult",
    "ConfidenceSet",
    "averaged_effect",
    "bootstrap",
    "sampling_set",
    "searching_set",
    "significance_path",
]
