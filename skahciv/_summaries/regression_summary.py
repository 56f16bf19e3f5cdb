"""The summary of a fitted regressor."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._messages import counted
from .._notices import Notice
from .._numerics.estimation.mr_estimators import egger, weighted_median
from .._numerics.intervals.causes import Estimate
from .._numerics.intervals.posterior import Posterior
from .averaged import (
    averaged_notices,
    averaged_remarks,
    describe_choice,
    describe_rejected,
    differences,
)
from .regression import METHODS, RegressionResults
from .regression_checks import checked_in, notes_on_estimate
from .summary import (
    AVERAGED,
    Summary,
    answers,
    averaged_table,
    by_exposure,
    coefficient_table,
    describe_test,
    ratio_table,
    some_names,
    with_notices,
)


def regression_summary(
    results: RegressionResults, posterior: Posterior, level: float, earlier: Sequence[Notice] = ()
) -> Summary:
    """``earlier`` notices come from before the fit, as from reading files."""
    method = results.fit.method
    title = "two-stage least squares" if method == "2sls" else METHODS[method]
    if results.model:
        title = f"instrumental variables, with a {results.model} model"
    summary = Summary(
        f"Post-selection {title}",
        _facts(results, posterior),
        _tables(results, level, posterior),
        averaged_remarks(posterior.allowance, level, "instruments"),
        answers(results.labels, posterior, level, results.ratio),
        _row_labels(results),
    )
    notices = [*earlier, *notices_of(results, posterior)]
    return with_notices(summary, notices, checked_in(results.fit.form))


def notices_of(results: RegressionResults, posterior: Posterior) -> list[Notice]:
    names = results.design.names
    notices = [*results.notices, *notes_on_estimate(results)]
    notices += averaged_notices(results.fit.form, posterior, names, "instruments", results.ratio)
    of_all, own = results.fit.all_instruments, slice(-len(names.exposures), None)
    usual = Estimate(of_all.coef[own], of_all.std_error[own])
    notices += differences(results.fit.form, posterior, names, usual, results.ratio)
    return notices


def _row_labels(results: RegressionResults) -> dict[str, str]:
    """Programs read the rows under the names of the linear methods."""
    if not results.model:
        return {}
    model = results.model[0].upper() + results.model[1:]
    return {
        "Post-selection 2SLS": f"Post-selection {results.model} IV",
        "2SLS, all instruments": f"{model} IV, all instruments",
        "OLS": f"{model} regression, no instruments",
        "Post-selection LIML": f"Post-selection {results.model} IV, LIML",
        "Post-selection Fuller": f"Post-selection {results.model} IV, Fuller",
    }


def _facts(results: RegressionResults, posterior: Posterior) -> dict[str, str]:
    fit, names, test = results.fit, results.design.names, results.fit.overidentification
    instruments = np.array(names.instruments, dtype=object)
    covariance = str(results.dependence)
    if results.df is not None:
        covariance += ", small-sample factors"
    if fit.n_clusters:
        covariance += f" ({fit.n_clusters:,} clusters)"
    test_name = "Sargan" if results.dependence.kind == "unadjusted" else "Hansen J"
    test_name = "Wald" if results.model or results.first_stage else test_name
    facts = {
        "Observations": f"{results.design.n:,}" + (" (weighted)" if results.weighted else ""),
        "Valid instruments": some_names(list(instruments[results.valid])),
        "Invalid, as controls": describe_rejected(names, results.valid, posterior),
        "Standard errors": covariance,
        "Overidentification": describe_test(test_name, test.statistic, test.df, test.pvalue),
        "Cragg-Donald F": f"{fit.cragg_donald:,.1f}",
    }
    facts["Outcome"] = str(results.outcome)
    if results.absorbed:
        facts["Absorbed"] = (
            f"{', '.join(results.absorbed)} ({results.design.n_absorbed + 1:,} effects)"
        )
    if results.pruned:
        facts["Pruned"] = some_names(results.pruned)
    if results.first_stage:
        facts["With the exposure"] = counted(results.first_stage.n, "row")
    if posterior.allowance.p_threshold:
        facts["Choice of instruments"] = describe_choice(posterior.allowance)
    return facts


def _pleiotropy_robust(results: RegressionResults, level: float) -> dict[str, pd.DataFrame]:
    """The weighted median and MR-Egger, where they apply, from each instrument's associations."""
    form, exposures, rows = results.fit.form, results.design.names.exposures, {}
    if form.n_instruments < 3:
        return {}
    form = form.with_own_errors()
    if np.isfinite((median := weighted_median(form))[0]):
        rows["Weighted median, all instruments"] = coefficient_table(exposures, *median, level)
    slopes, errors = egger(form)
    if np.isfinite(slopes).all():
        df = form.n_instruments - len(exposures) - 1
        rows["MR-Egger, all instruments"] = coefficient_table(
            exposures, slopes[1:], errors[1:], level, df
        )
    return rows


def _tables(
    results: RegressionResults, level: float, posterior: Posterior
) -> dict[str, pd.DataFrame]:
    fit, names = results.fit, results.design.names
    methods = {
        f"Post-selection {METHODS[fit.method]}": results.effects(fit.selected, level),
        "2SLS, all instruments": results.effects(fit.all_instruments, level),
        "OLS": results.effects(fit.least_squares, level),
    }
    if fit.alternative is not None:
        other = "LIML" if fit.method == "2sls" else "2SLS"
        methods[f"Post-selection {other}"] = results.effects(fit.alternative, level)
    methods[AVERAGED] = averaged_table(names.exposures, posterior, level)
    methods |= _pleiotropy_robust(results, level)
    strength = {"first-stage F": fit.first_stage_f, "conditional F": fit.conditional_f}
    if fit.effective_f is not None:
        strength["effective F"] = fit.effective_f
    tables = {
        "Effects": by_exposure(methods, names.exposures),
        "Instrument strength": pd.DataFrame(strength, index=list(names.exposures)),
        "Direct effects of invalid instruments": results.direct_effects(level),
    }
    if kind := results.ratio:
        tables[f"{kind} ratios"] = ratio_table(tables["Effects"], kind)
    return tables
