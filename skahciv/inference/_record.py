"""An analysis in plain values, as its JSON has it. docs/command-line.md describes the keys."""

import sys
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._notices import Notice, plain
from .._summaries.regression import RegressionResults
from .._summaries.summary import Summary
from ..mr import Associations
from ..mr._results import MRResults
from ..mr._summary import PRESSO
from ._averaged import AveragedEffect
from ._fitted import View, fitted_model
from ._mediation import Mediation

# Raised when a key goes or changes its meaning, not when one is added.
SCHEMA_VERSION = 1


def record_of(
    estimator: BaseEstimator, view: View, averaged: AveragedEffect, summary: Summary
) -> dict[str, Any]:
    model, results, allowance = fitted_model(estimator), view.results, averaged._posterior.allowance
    tester, names = view.selector or model, np.array(view.names.instruments, dtype=object)
    effects = summary.tables["Effects"]
    # The first method is the estimator's own.
    own = effects.groupby(level="exposure", sort=False).head(1)
    fields = ("instruments", "effect", "std_error", "pvalue")
    record = {
        "exposures": view.names.exposures,
        "effect": model.effect_,
        "std_error": model.std_error_,
        "conf_int": own[["lower", "upper"]].to_numpy(),
        "averaged": {
            "effect": averaged.effect,
            "conf_int": averaged.conf_int().to_numpy(),
            "validity": averaged.validity.to_dict(),
            "note": summary.notes[-1],
            "std_error": averaged.std_error,
            "pvalue": averaged.pvalue,
            "p_threshold": allowance.p_threshold,
            "p_threshold_source": allowance.source if allowance.p_threshold else None,
            "lean": allowance.lean,
        },
        "n": round(view.form.n) if view.form.n else None,
        "valid": names[view.support],
        "invalid": names[~view.support],
        "statistic": tester.statistic_,
        "pvalue": tester.pvalue_,
        "estimates": _rows(effects),
        "groups": [{name: getattr(group, name) for name in fields} for group in view.groups],
        "odds_ratios": _rows(summary.tables.get("Odds ratios")),
        "hazard_ratios": _rows(summary.tables.get("Hazard ratios")),
    }
    if isinstance(results, RegressionResults):
        record["n"] = results.design.n
    if isinstance(results, MRResults):
        record |= _of_summary_data(results, summary)
    else:
        # Only the command line drops rows or skips instruments, and it fills these in.
        record |= {"n_dropped": 0, "gaps": {}, "skipped": {}, "notes": []}
        record["row_labels"] = summary.row_labels
    record |= {"settings": _settings(model, view), "all_clear": summary.all_clear or None}
    return framed("mr" if isinstance(results, MRResults) else "fit", record, summary.notices)


def framed(command: str, record: dict[str, Any], notices: tuple[Notice, ...]) -> dict[str, Any]:
    """Between the keys that every JSON result begins and ends with."""
    version = sys.modules["skahciv"].__version__
    head = {"schema_version": SCHEMA_VERSION, "skahciv_version": version, "command": command}
    tail = {
        "warnings": [found.message for found in notices if found.warns],
        "notices": [found.to_dict() for found in notices],
    }
    return dict(plain(head | record | tail))


def of_mediation(split: Mediation) -> dict[str, Any]:
    """An infinite limit becomes null."""
    names = {"exposure": split.exposure, "mediator": split.mediator}
    rest = {"paths": _rows(split.paths.rename_axis("path")), "instruments": split.instruments}
    return dict(plain(names | split.table.to_dict("index") | rest))


def _rows(table: pd.DataFrame | None) -> list[dict[str, object]]:
    return [] if table is None else list(table.reset_index().to_dict("records"))


def _settings(model: Any, view: View) -> dict[str, object]:
    """After a selector, the regressor's roles are unset, and the selector's stand."""
    selector: Any = view.selector or model
    settings = model.get_params(False) | selector.get_params(False)
    if view.selector:
        settings["significance"] = view.selector.significance_
    return {name: _setting(value) for name, value in settings.items()}


def _setting(value: object) -> object:
    value = plain(value)
    if isinstance(value, list):
        return [_setting(item) for item in value]
    return value if isinstance(value, str | int | float | None) else repr(value)


def _of_summary_data(results: MRResults, summary: Summary) -> dict[str, object]:
    extra = {
        "n_snps": len(results.support),
        "changes": results.data.report.to_dict("records"),
        "flow": dict(results.data.choice.flow),
        "columns": dict(results.data.studies.sources),
        "binary_outcome": results.data.studies.binary_outcome,
        "outcome_scale": results.data.studies.outcome_scale,
        "background": _background(results),
        "colocalisation": _colocalisation(results.data),
        "presso": _presso(results, summary),
        "labels": results.labels,
        "signals": _signals(results.data),
        "studies": results.by_study
        and {
            "table": _rows(results.by_study.table),
            "heterogeneity_pvalue": results.by_study.heterogeneity_pvalue,
        },
        "units": [unit or None for unit in results.data.studies.units],
    }
    for key, heading in (
        ("conditional_f", "Conditional F"),
        ("steiger", "Direction (Steiger)"),
    ):
        extra[key] = _rows(summary.tables[heading].rename_axis("exposure"))
    return extra


def _colocalisation(data: Associations) -> dict[str, float] | None:
    return data.colocalisation.probabilities.to_dict() if data.colocalisation else None


def _signals(data: Associations) -> list[dict[str, object]] | None:
    signals = data.colocalisation.signals if data.colocalisation else None
    return None if signals is None else list(signals.to_dict("records"))


def _presso(results: MRResults, summary: Summary) -> dict[str, object] | None:
    if results.presso is None:
        return None
    snps = np.array(results.names.instruments, dtype=object)
    return {
        "rss": results.presso.statistic,
        "global_pvalue": results.presso.pvalue,
        "outliers": snps[results.presso.outliers],
        "outlier_pvalues": dict(zip(snps, results.presso.pvalues, strict=True)),
        **summary.tables["Effects"].xs(PRESSO, level="method").iloc[0].to_dict(),
    }


def _background(results: MRResults) -> dict[str, object]:
    matrix = results.data.overlap.background
    return {
        "traits": None if matrix is None else list(matrix),
        "covariance": None if matrix is None else matrix.to_numpy(),
        "n_snps": results.data.overlap.n_background,
        "note": results.describe_background(),
    }
