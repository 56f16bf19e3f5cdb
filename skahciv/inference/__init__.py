"""Inference that allows for mistakes in the selection."""

from .._notices import Notice
from .._numerics.intervals.confidence_sets import ConfidenceSet
from ._averaged import AveragedEffect, averaged_effect
from ._bootstrap import BootstrapResult, bootstrap
from ._findings import Findings, findings
from ._mediation import Mediation, mediation
from ._sensitivity import sampling_set, searching_set, significance_path
from ._subgroups import SubgroupEffects, subgroup_effects
from ._table import instrument_table
from ._unions import PlausibleSet, plausibly_exogenous_set, union_set

__all__ = [
    "AveragedEffect",
    "BootstrapResult",
    "ConfidenceSet",
    "Findings",
    "Mediation",
    "Notice",
    "PlausibleSet",
    "SubgroupEffects",
    "averaged_effect",
    "bootstrap",
    "findings",
    "instrument_table",
    "mediation",
    "plausibly_exogenous_set",
    "sampling_set",
    "searching_set",
    "significance_path",
    "subgroup_effects",
    "union_set",
]
