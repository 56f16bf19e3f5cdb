"""The tables and notes of a fitted `SummaryAHC`."""

from typing import Any

import numpy as np
import pandas as pd

from .._numerics.arrays import Mask
from .._numerics.averaging import average
from .._numerics.mr_estimators import egger, weighted_median
from .._numerics.overidentification import cochran_q
from .._numerics.reduced_form import ReducedForm
from .._reports.summary import (
    AVERAGED,
    Summary,
    averaged_table,
    by_exposure,
    coefficient_table,
    describe_test,
    groups_table,
    some_names,
    which_to_report,
)
from ._associations import count_changes


def mr_summary(
    model: Any, changes: pd.DataFrame | None, weakness: list[str], level: float
) -> Summary:
    form, support, exposures = model.reduced_form_, model.support_, list(model.exposures_)
    everything = np.ones(len(support), dtype=bool)
    ivw, (slopes, errors) = cochran_q(form, everything), egger(form)
    estimates = {
        "AHC, selected SNPs": (model.effect_, model.std_error_),
        "IVW, all SNPs": (ivw.effect, ivw.std_error),
        "MR-Egger, all SNPs": (slopes[1:], errors[1:]),
        "Weighted median, all SNPs": weighted_median(form),
    }
    methods = {name: coefficient_table(exposures, *pair, level) for name, pair in estimates.items()}
    methods[AVERAGED] = averaged_table(exposures, average(form, support), level)
    name = "Exact Q" if model.tester == "q_exact" else "Q"
    test = describe_test(name, model.statistic_, support.sum() - len(exposures), model.pvalue_)
    facts = {
        "SNPs": f"{len(support):,}, of which {support.sum():,} selected",
        "Rejected": some_names(list(model.invalid_instruments_)),
        "Search": f"{model.search}, at level {model.significance_:.3g}",
        "Test of the selected": test if support.any() else "no set passes",
    }
    if changes is not None and len(changes):
        facts["Input SNPs"] = "; ".join(count_changes(changes))
    sets = {"selected SNPs": support, "all SNPs": everything}
    tables = {
        "Effects": by_exposure(methods, exposures),
        "Heterogeneity (first-order weights) and strength": pd.DataFrame(
            [_diagnostics(form, valid) for valid in sets.values()], index=list(sets)
        ),
        "MR-Egger intercept": coefficient_table(["intercept"], slopes[:1], errors[:1], level),
        "Groups that pass": groups_table(model.groups_, exposures),
    }
    notes = [*model.doubts_, *weakness]
    if form.correlation is None:
        notes.append("SNPs are taken as independent.")
    else:
        notes.append("The weighted median ignores the LD matrix; the other methods use it.")
    if np.triu(form.trait_correlation, 1).any():
        notes.append("Only exact Q and the averaged estimate use the errors' correlation.")
    else:
        notes[-1] += " The samples are taken as not overlapping."
    if len(exposures) > 1:
        notes.append(
            "Effects are multivariable: each holds the other exposures fixed. F is Cragg and "
            "Donald's. The weighted median exists for one exposure only."
        )
    notes.append(which_to_report(level))
    return Summary("Mendelian randomization with selected SNPs", facts, tables, notes)


def _diagnostics(form: ReducedForm, valid: Mask) -> dict[str, float]:
    if not valid.any():
        return {"Q": np.nan, "df": 0, "pvalue": np.nan, "I2": np.nan, "F": np.nan}
    test = cochran_q(form, valid)
    excess = 1 - test.df / max(test.statistic, test.df) if test.df else np.nan
    strength = form.cragg_donald(valid)
    return {"Q": test.statistic, "df": test.df, "pvalue": test.pvalue, "I2": excess, "F": strength}
