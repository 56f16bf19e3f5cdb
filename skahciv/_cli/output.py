"""A finished analysis as text and JSON."""

import json
import math
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from .. import PostSelection2SLS, __version__
from .._estimators.fitted_attributes import SelectionMixin
from .._estimators.search_setup import SearchSetup
from .._summaries.summary import as_text as table_as_text
from .._summaries.summary import which_to_report
from ..inference._findings import Findings
from ..mr import SummaryAHC

# Raised when a key goes or changes its meaning, not when one is added.
SCHEMA_VERSION = 1


@dataclass(frozen=True)
class Analysis:
    """``selector`` and ``model`` are one object for summary statistics, which have no ``setup``."""

    selector: SelectionMixin
    model: PostSelection2SLS | SummaryAHC
    found: Findings
    n: int | None
    settings: dict[str, object]
    inputs: list[Path]
    setup: SearchSetup | None
    extra: dict[str, object] = field(default_factory=dict)
    flow: tuple[tuple[str, int], ...] = ()

    @property
    def settings_in_force(self) -> dict[str, object]:
        return self.settings | {"significance": self.selector.significance_}


def as_text(analysis: Analysis, warnings: list[str]) -> str:
    notes = [f"Warning: {warning}" for warning in warnings]
    notes += [note for note in analysis.found.summary.notes if note not in warnings]
    return str(replace(analysis.found.summary, notes=notes))


def as_json(analysis: Analysis, command: str, warnings: list[str]) -> str:
    selector, model = analysis.selector, analysis.model
    averaged, allowance = analysis.found.averaged, analysis.found.allowance
    fields = ("instruments", "effect", "std_error", "pvalue")
    result = {
        "exposures": selector.exposures_,
        "effect": model.effect_,
        "std_error": model.std_error_,
        "conf_int": model.conf_int().to_numpy(),
        "averaged": {
            "effect": averaged.effect,
            "conf_int": averaged.conf_int().to_numpy(),
            "validity": averaged.validity.to_dict(),
            "note": analysis.found.summary.notes[-1],
            "std_error": averaged.std_error,
            "pvalue": averaged.pvalue,
            "p_threshold": allowance.p_threshold,
            "p_threshold_source": allowance.source if allowance.p_threshold else None,
            "lean": allowance.lean,
        },
        "n": analysis.n,
        "valid": selector.valid_instruments_,
        "invalid": selector.invalid_instruments_,
        "statistic": selector.statistic_,
        "pvalue": selector.pvalue_,
        "estimates": analysis.found.summary.tables["Effects"].reset_index().to_dict("records"),
        "groups": [{name: getattr(group, name) for name in fields} for group in selector.groups_],
        **analysis.extra,
        "settings": analysis.settings_in_force,
        "warnings": warnings,
    }
    return _dump(command, result)


def _plain(value: object) -> object:
    """JSON has no arrays, and no NaN or infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def of_pairs(pairs: pd.DataFrame, as_json: bool, warnings: list[str]) -> str:
    if as_json:
        rows = pairs.astype(object).where(pairs.notna(), None).to_dict("records")
        return _dump("mr", {"pairs": rows, "warnings": warnings})
    shown = ["exposure", "outcome", "n_snps", "n_selected", "averaged", "averaged_lower"]
    shown += ["averaged_upper", "effect", "std_error", "ivw", "averaged_pvalue", "averaged_qvalue"]
    later = ["ivw_pvalue", "odds_ratio", "shared_variant", "distinct_variants"]
    shown += [name for name in later if pairs[name].notna().any()]
    lines = [which_to_report(0.95), "", table_as_text(pairs[shown]).to_string(index=False), ""]
    for row in pairs.itertuples():
        if remark := f"failed. {row.error}" if isinstance(row.error, str) else row.warnings:
            lines.append(f"* {row.exposure} on {row.outcome}: {remark}")
    return "\n".join(lines)


def _dump(command: str, result: dict[str, object]) -> str:
    head = {"schema_version": SCHEMA_VERSION, "skahciv_version": __version__, "command": command}
    return json.dumps(_plain(head | result), indent=2, allow_nan=False)
