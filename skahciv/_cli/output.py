"""A finished analysis as text, JSON and figures."""

import io
import json
import math
import tempfile
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .. import PostSelection2SLS, Summary, __version__, plots
from .._estimators.fitted_attributes import SelectionMixin
from .._estimators.search_setup import SearchSetup
from .._messages import require
from .._reports.summary import which_to_report
from ..inference import AveragedEffect, averaged_effect
from ..inference._sensitivity import across_levels
from ..mr import SummaryAHC
from ..plots._base import FIGURE_SIZE

# Raised when a key goes or changes its meaning, not when one is added.
SCHEMA_VERSION = 1


@dataclass(frozen=True)
class Analysis:
    """``selector`` and ``model`` are one object for summary statistics, which have no ``setup``."""

    selector: SelectionMixin
    model: PostSelection2SLS | SummaryAHC
    summary: Summary
    n: int | None
    settings: dict[str, object]
    inputs: list[Path]
    setup: SearchSetup | None
    extra: dict[str, object] = field(default_factory=dict)

    @cached_property
    def averaged(self) -> AveragedEffect:
        return averaged_effect(self.model)


def as_text(analysis: Analysis, warnings: list[str]) -> str:
    notes = [f"Warning: {warning}" for warning in warnings]
    notes += [note for note in analysis.summary.notes if note not in warnings]
    return str(replace(analysis.summary, notes=notes))


def as_json(analysis: Analysis, command: str, warnings: list[str]) -> str:
    selector, model = analysis.selector, analysis.model
    fields = ("instruments", "effect", "std_error", "pvalue")
    result = {
        "schema_version": SCHEMA_VERSION,
        "skahciv_version": __version__,
        "command": command,
        "exposures": selector.exposures_,
        "effect": model.effect_,
        "std_error": model.std_error_,
        "conf_int": model.conf_int().to_numpy(),
        "averaged": {
            "effect": analysis.averaged.effect,
            "conf_int": analysis.averaged.conf_int().to_numpy(),
            "validity": analysis.averaged.validity.to_dict(),
            "note": which_to_report(0.95),
        },
        "n": analysis.n,
        "valid": selector.valid_instruments_,
        "invalid": selector.invalid_instruments_,
        "statistic": selector.statistic_,
        "pvalue": selector.pvalue_,
        "estimates": analysis.summary.tables["Effects"].reset_index().to_dict("records"),
        "groups": [{name: getattr(group, name) for name in fields} for group in selector.groups_],
        **analysis.extra,
        "settings": analysis.settings | {"significance": selector.significance_},
        "warnings": warnings,
    }
    return json.dumps(_plain(result), indent=2, allow_nan=False)


def _plain(value: object) -> object:
    """JSON has no arrays, and no NaN or infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def save_plots(analysis: Analysis, folder: Path) -> None:
    """Draw everything first, so that a failure leaves nothing behind."""
    selector = analysis.selector
    displays: dict[str, Any] = {
        "estimates": plots.EstimatesDisplay,
        "path": plots.PathDisplay,
        "significance": plots.SignificanceDisplay,
    }
    if selector.tree_ is not None:
        displays["dendrogram"] = plots.DendrogramDisplay
    if len(selector.exposures_) == 1:
        displays["scatter"] = plots.MRScatterDisplay
    images = {}
    for name, display in displays.items():
        target = folder / f"{name}.png"
        if target.is_dir() or (target.exists() and any(map(target.samefile, analysis.inputs))):
            raise ValueError(
                f"{target} is an input or a folder. Choose another folder for --plots."
            )
        figure = require("matplotlib.figure", "plot").Figure(FIGURE_SIZE, layout="constrained")
        if name == "significance" and analysis.setup:
            display(across_levels(analysis.setup)).plot(figure.subplots())
        else:
            display.from_estimator(selector, ax=figure.subplots())
        figure.savefig(image := io.BytesIO(), format="png", dpi=150)
        images[target] = image.getvalue()

    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as staging:
        for target, content in images.items():
            Path(staging, target.name).write_bytes(content)
        for target in images:
            Path(staging, target.name).replace(target)
