"""The summary of a fitted `SummaryAHC`."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._notices import Notice
from .._numerics.arrays import Mask
from .._numerics.estimation.mr_estimators import egger, weighted_median, weighted_mode
from .._numerics.estimation.overidentification import cochran_q
from .._numerics.estimation.reduced_form import ReducedForm
from .._numerics.estimation.strength import first_stage_strength
from .._numerics.intervals.posterior import Posterior
from .._summaries.averaged import averaged_remarks, describe_choice, describe_rejected
from .._summaries.summary import (
    AVERAGED,
    Summary,
    answers,
    averaged_table,
    by_exposure,
    coefficient_table,
    describe_test,
    groups_table,
    p_is,
    ratio_table,
    some_names,
    with_notices,
)
from ._doubts import directions
from ._matching.associations import count_changes
from ._notes import checked_in, notices_of
from ._results import MRResults

PRESSO = "MR-PRESSO, outliers removed"
_DIRECTION = "Direction (Steiger)"


class Provenance:
    """What versions 0.2.0 and 0.3.0 stored of their `Associations`. Only their pickles have one."""


# Programs read the keys, so only what is printed has the plainer words.
_LABELS = {"Background": "Sample overlap", "Leads after clumping": "Lead SNPs after clumping"}


def mr_summary(
    results: MRResults, posterior: Posterior, level: float, earlier: Sequence[Notice] = ()
) -> Summary:
    form, exposures = results.form, list(results.names.exposures)
    found = results.data.colocalisation
    everything = np.ones(len(results.support), dtype=bool)
    ivw, (slopes, errors) = cochran_q(form, everything), egger(form)
    egger_df = max(len(everything) - len(exposures) - 1, 1)

    def row(estimate: ArrayLike, std_error: ArrayLike, df: int | None = None) -> pd.DataFrame:
        return coefficient_table(exposures, estimate, std_error, level, df)

    methods = {
        "AHC, selected SNPs": row(results.test.effect, results.test.std_error),
        "IVW, all SNPs": row(ivw.effect, ivw.std_error),
        "MR-Egger, all SNPs": row(slopes[1:], errors[1:], egger_df),
        "Weighted median, all SNPs": row(*weighted_median(form)),
        "Weighted mode, all SNPs": row(*weighted_mode(form)),
        AVERAGED: averaged_table(exposures, posterior, level),
    }
    if results.presso:
        corrected = results.presso.corrected
        methods[PRESSO] = row(corrected.effect, corrected.std_error, max(corrected.df, 1))
    sets = {"selected SNPs": results.support, "all SNPs": everything}
    tables = {"Effects": by_exposure(methods, exposures)}
    if results.ratio:
        tables[f"{results.ratio} ratios"] = ratio_table(tables["Effects"], results.ratio)
    tables |= {
        "Heterogeneity (first-order weights) and strength": pd.DataFrame(
            [_diagnostics(form, valid) for valid in sets.values()], index=list(sets)
        ),
        "Conditional F": _conditional_f(form, sets, exposures),
        _DIRECTION: _direction(results),
        "MR-Egger intercept": coefficient_table(
            ["intercept"], slopes[:1], errors[:1], level, egger_df
        ),
        "Groups that pass": groups_table(results.groups, exposures),
    }
    if studies := results.by_study:
        heading = f"IVW in each study (heterogeneity: p {p_is(studies.heterogeneity_pvalue, 2)})"
        tables[heading] = studies.table
    if found:
        tables["Colocalisation"] = found.probabilities.to_frame("probability").T
    if found and found.signals is not None:
        tables["Pairs of signals"] = (
            found.signals.set_index(["exposure_lead", "outcome_lead"])
            .sort_values("H4", ascending=False, kind="stable")
            .round(3)
        )
    summary = Summary(
        "Mendelian randomization with selected SNPs",
        _facts(results, posterior),
        tables,
        _remarks(results) + averaged_remarks(posterior.allowance, level, "SNPs"),
        answers(results.labels, posterior, level, results.ratio, results.data.studies.units),
        dict(_LABELS),
        checks=(repr(found),) if found else (),
    )
    return with_notices(summary, [*earlier, *notices_of(results, posterior)], checked_in(results))


def _facts(results: MRResults, posterior: Posterior) -> dict[str, str]:
    data, support, verdict = results.data, results.support, results.test
    name = "Exact Q" if results.tester == "q_exact" else "Q"
    test = describe_test(name, verdict.statistic, verdict.df, verdict.pvalue)
    facts = {
        "SNPs": f"{len(support):,}, of which {support.sum():,} selected",
        "Rejected": describe_rejected(results.names, support, posterior),
        "Search": f"{results.search}, at level {results.significance:.3g}",
        "Test of the selected": test if support.any() else "no set passes",
    }
    if len(data.report):
        facts["Input SNPs"] = "; ".join(count_changes(data.report))
    if any(count != len(support) for _, count in data.choice.flow):
        steps = (f"{_LABELS.get(step, step)}: {count:,}" for step, count in data.choice.flow)
        facts["Flow"] = " → ".join(steps)
    for number, (source, reading) in enumerate(data.studies.sources, start=1):
        role, _, path = source.partition(": ")
        label = f"{role} {number}" if role == "Exposure" and len(data.studies.sources) > 2 else role
        facts[f"{label} read as"] = f"{path}: {reading}"
    facts["Choice of SNPs"] = describe_choice(posterior.allowance)
    facts["Background"] = results.describe_background()
    if results.form.correlation is not None:
        facts["Correlations"] = data.ld_origin
    if results.presso:
        outliers = some_names(list(compress(results.names.instruments, results.presso.outliers)))
        facts["MR-PRESSO"] = f"global test p {p_is(results.presso.pvalue, 2)}; outliers: {outliers}"
    return facts


def _remarks(results: MRResults) -> list[str]:
    form, remarks = results.form, []
    if form.correlation is not None:
        remarks.append(
            "Every method allows for LD; the median and the mode, in their standard errors."
        )
    if np.triu(form.trait_correlation, 1).any():
        remarks.append("Only exact Q and the averaged estimate use the errors' correlation.")
    if (found := results.data.colocalisation) and found.signals is not None:
        remarks.append(
            "The table 'Colocalisation' assumes one causal variant for each trait. Go by the pairs "
            "of signals, which do not."
        )
    if form.n_exposures > 1:
        remarks.append("Each effect holds the other exposures fixed. F is Cragg and Donald's.")
    return remarks


def _diagnostics(form: ReducedForm, valid: Mask) -> dict[str, float]:
    if not valid.any():
        return {"Q": np.nan, "df": 0, "pvalue": np.nan, "I2": np.nan, "F": np.nan}
    test = cochran_q(form, valid)
    excess = 1 - test.df / max(test.statistic, test.df) if test.df else np.nan
    strength = form.cragg_donald(valid)
    return {"Q": test.statistic, "df": test.df, "pvalue": test.pvalue, "I2": excess, "F": strength}


def _conditional_f(form: ReducedForm, sets: dict[str, Mask], exposures: list[str]) -> pd.DataFrame:
    """With one exposure it is the F that the table above has."""
    enough = {name: valid for name, valid in sets.items() if valid.sum() >= len(exposures) > 1}
    strength = {name: first_stage_strength(form, valid)[1] for name, valid in enough.items()}
    return pd.DataFrame(strength, exposures if strength else [])


def _direction(results: MRResults) -> pd.DataFrame:
    tests = directions(results.form, results.data)
    names = [results.names.exposures[p] for p in tests]
    return pd.DataFrame(tests.values(), names, ["r2_exposure", "r2_outcome", "pvalue", "direction"])
