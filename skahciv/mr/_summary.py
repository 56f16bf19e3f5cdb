"""The tables and notes of a fitted `SummaryAHC`."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, compress

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._estimators.fitted_attributes import Group
from .._messages import listed
from .._numerics.arrays import Mask
from .._numerics.estimation.mr_estimators import egger, weighted_median, weighted_mode
from .._numerics.estimation.overidentification import Verdict, cochran_q
from .._numerics.estimation.presso import Presso, presso
from .._numerics.estimation.reduced_form import ReducedForm
from .._numerics.estimation.strength import first_stage_strength
from .._numerics.intervals.posterior import Posterior
from .._numerics.passes.design import Names
from .._summaries.summary import (
    AVERAGED,
    Summary,
    answers,
    averaged_notes,
    averaged_table,
    by_exposure,
    coefficient_table,
    describe_choice,
    describe_test,
    groups_table,
    lead_notes,
    p_is,
    ratio_table,
    some_names,
)
from ._doubts import REVERSED, directions
from ._matching.associations import Associations, count_changes
from ._reading.scales import LINEAR, LOG_HAZARD, LOG_ODDS, STANDARDISED, UNKNOWN, no_odds_ratio

PRESSO = "MR-PRESSO, outliers removed"
_DIRECTION = "Direction (Steiger)"


class Provenance:
    """What versions 0.2.0 and 0.3.0 stored of their `Associations`. Only their pickles have one."""


@dataclass(frozen=True)
class MRResults:
    """What a fit found. ``test`` is the selected set's. ``data`` account for the SNPs."""

    form: ReducedForm
    names: Names
    support: Mask
    test: Verdict
    groups: list[Group]
    tester: str
    search: str
    significance: float
    doubts: list[str]
    data: Associations

    @property
    def labels(self) -> tuple[str, ...]:
        """Without TwoSampleMR's ids, unless only those tell the traits apart."""
        labels = self.data.labels or (*self.names.exposures, "outcome")
        short = tuple(label.split(" || ")[0] for label in labels)
        return short if len(set(short)) == len(short) and all(short) else labels

    @property
    def ratio(self) -> str:
        if self.data.binary_outcome:
            return "Odds"
        return "Hazard" if self.data.outcome_scale == LOG_HAZARD else ""

    @cached_property
    def presso(self) -> Presso | None:
        return presso(self.form)

    def describe_background(self) -> str:
        if self.data.background is None:
            return f"none, since {self.data.no_background}"
        names, matrix = self.data.background.columns, self.data.background.to_numpy()
        if len(set(self.labels)) == len(names):
            names = self.labels
        scale = np.sqrt(matrix.diagonal())
        variances = ", ".join(f"{s**2:.2f} ({name})" for name, s in zip(names, scale, strict=True))
        correlations = []
        for a, b in combinations(range(len(names)), 2):
            pair = f" ({names[a]}, {names[b]})" if len(names) > 2 else ""
            correlations.append(f"{matrix[a, b] / scale[a] / scale[b]:.2f}{pair}")
        origin = f"from {self.data.n_background:,} SNPs" if self.data.n_background else "as given"
        return f"{origin}; variances of z {variances}; correlation {', '.join(correlations)}"


def mr_summary(results: MRResults, posterior: Posterior, level: float) -> Summary:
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
    if found:
        tables["Colocalisation"] = found.probabilities.to_frame("probability").T
    return Summary(
        "Mendelian randomization with selected SNPs",
        _facts(results, posterior),
        tables,
        _notes(results, posterior, tables[_DIRECTION], level),
        answers(results.labels, posterior, level, results.ratio, results.data.units),
        checks=(repr(found),) if found else (),
    )


def _facts(results: MRResults, posterior: Posterior) -> dict[str, str]:
    data, support, verdict = results.data, results.support, results.test
    name = "Exact Q" if results.tester == "q_exact" else "Q"
    test = describe_test(name, verdict.statistic, verdict.df, verdict.pvalue)
    facts = {
        "SNPs": f"{len(support):,}, of which {support.sum():,} selected",
        "Rejected": some_names(list(compress(results.names.instruments, ~support))),
        "Search": f"{results.search}, at level {results.significance:.3g}",
        "Test of the selected": test if support.any() else "no set passes",
    }
    if len(data.report):
        facts["Input SNPs"] = "; ".join(count_changes(data.report))
    if any(count != len(support) for _, count in data.flow):
        facts["Flow"] = " → ".join(f"{step}: {count:,}" for step, count in data.flow)
    for number, (source, reading) in enumerate(data.sources, start=1):
        role, _, path = source.partition(": ")
        label = f"{role} {number}" if role == "Exposure" and len(data.sources) > 2 else role
        facts[f"{label} read as"] = f"{path}: {reading}"
    facts["Choice of SNPs"] = describe_choice(posterior.allowance)
    facts["Background"] = results.describe_background()
    if results.form.correlation is not None:
        facts["Correlations"] = data.ld_origin
    if results.presso:
        outliers = some_names(list(compress(results.names.instruments, results.presso.outliers)))
        facts["MR-PRESSO"] = f"global test p {p_is(results.presso.pvalue, 2)}; outliers: {outliers}"
    return facts


def _notes(
    results: MRResults, posterior: Posterior, direction: pd.DataFrame, level: float
) -> list[str]:
    data, form, notes = results.data, results.form, list(results.doubts)
    if data.colocalisation:
        notes.append(
            "Colocalisation assumes at most one causal variant for each trait in the region."
        )
        notes += data.colocalisation.notes
    if data.outcome_scale != UNKNOWN and data.scale_note not in ("", *notes):
        notes.append(data.scale_note)
    elif data.outcome_scale in (LINEAR, STANDARDISED):
        notes.append(no_odds_ratio(data.outcome_scale))
    if LOG_ODDS in data.units:
        notes.append(
            "A unit of log odds is a 2.7-fold rise in the odds of the exposure. The estimate does "
            "not compare those who have it with those who do not."
        )
    reverse = direction.index[direction["direction"] == REVERSED]
    if 0 < len(reverse) < form.n_exposures:
        notes.append(
            f"The SNPs explain more of the outcome than of {listed(reverse)}, so that effect may "
            "run the other way."
        )
    if direction["pvalue"].isna().any():
        notes.append(
            "The SNPs would explain all of a trait, or more, so the direction is not tested. A "
            "sample size may be a count of studies, or the SNPs may be in LD."
        )
    if form.correlation is not None:
        notes.append(
            "Every method allows for LD; the median and the mode, in their standard errors."
        )
    elif form.n_instruments > 1 and not data.clumping:
        notes.append("SNPs are taken as independent.")
    if np.triu(form.trait_correlation, 1).any():
        notes.append("Only exact Q and the averaged estimate use the errors' correlation.")
    elif data.background is None:
        notes.append("The samples are taken as not overlapping.")
    if form.n_exposures > 1:
        notes.append("Each effect holds the other exposures fixed. F is Cragg and Donald's.")
    notes += lead_notes(posterior, results.names, "SNPs")
    return list(dict.fromkeys(notes + averaged_notes(posterior.allowance, level, "SNPs")))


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
