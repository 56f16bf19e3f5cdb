"""The tables and notes of a fitted `SummaryAHC`."""

from dataclasses import dataclass
from itertools import combinations, compress

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtri

from .._estimators.fitted_attributes import Group
from .._messages import listed
from .._numerics.arrays import Mask
from .._numerics.estimation.mr_estimators import egger, steiger, weighted_median, weighted_mode
from .._numerics.estimation.overidentification import Verdict, cochran_q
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
    ratio_table,
    some_names,
)
from ._matching.associations import Associations, count_changes
from ._reading.scales import LINEAR, LOG_HAZARD, STANDARDISED, UNKNOWN, no_odds_ratio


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

    def describe_background(self) -> str:
        if self.data.background is None:
            return f"none, since {self.data.no_background}"
        names, matrix = self.data.background.columns, self.data.background.to_numpy()
        scale = np.sqrt(matrix.diagonal())
        variances = ", ".join(f"{s**2:.2f} ({name})" for name, s in zip(names, scale, strict=True))
        correlations = []
        for a, b in combinations(range(len(names)), 2):
            pair = f" ({names[a]}, {names[b]})" if len(names) > 2 else ""
            correlations.append(f"{matrix[a, b] / scale[a] / scale[b]:.2f}{pair}")
        origin = f"from {self.data.n_background:,} SNPs" if self.data.n_background else "as given"
        return f"{origin}; variances of z {variances}; correlation {', '.join(correlations)}"


def mr_summary(results: MRResults, posterior: Posterior, level: float) -> Summary:
    data, verdict = results.data, results.test
    form, support, exposures = results.form, results.support, list(results.names.exposures)
    everything = np.ones(len(support), dtype=bool)
    ivw, (slopes, errors) = cochran_q(form, everything), egger(form)
    estimates: dict[str, tuple[ArrayLike, ArrayLike]] = {
        "AHC, selected SNPs": (verdict.effect, verdict.std_error),
        "IVW, all SNPs": (ivw.effect, ivw.std_error),
        "MR-Egger, all SNPs": (slopes[1:], errors[1:]),
        "Weighted median, all SNPs": weighted_median(form),
        "Weighted mode, all SNPs": weighted_mode(form),
    }
    df = max(len(support) - len(exposures) - 1, 1)
    methods = {
        name: coefficient_table(exposures, *pair, level, df if "Egger" in name else None)
        for name, pair in estimates.items()
    }
    methods[AVERAGED] = averaged_table(exposures, posterior, level)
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
    if form.correlation is not None:
        facts["Correlations"] = data.ld_origin
    sets = {"selected SNPs": support, "all SNPs": everything}
    effects = by_exposure(methods, exposures)
    kind = results.ratio
    tables = {
        "Effects": effects,
        **({f"{kind} ratios": ratio_table(effects, kind)} if kind else {}),
        "Heterogeneity (first-order weights) and strength": pd.DataFrame(
            [_diagnostics(form, valid) for valid in sets.values()], index=list(sets)
        ),
        "Conditional F": _conditional_f(form, sets, exposures),
        "Direction (Steiger)": _direction(form, data.n_exposure, exposures),
        "MR-Egger intercept": coefficient_table(["intercept"], slopes[:1], errors[:1], level, df),
        "Groups that pass": groups_table(results.groups, exposures),
    }
    notes, scale = list(results.doubts), data.outcome_scale
    if scale != UNKNOWN and data.scale_note not in ("", *notes):
        notes.append(data.scale_note)
    elif scale in (LINEAR, STANDARDISED) and no_odds_ratio(scale) not in notes:
        notes.append(no_odds_ratio(scale))
    direction = tables["Direction (Steiger)"]
    if len(reverse := direction.index[direction["direction"] == "outcome to exposure"]):
        notes.append(
            f"The SNPs explain more of the outcome than of {listed(reverse)}, so the effect may "
            "run the other way."
        )
    if direction["pvalue"].isna().any():
        notes.append(
            "The SNPs would explain all of a trait, or more, so the direction is not tested. A "
            "sample size may be a count of studies, or the SNPs may be in LD."
        )
    if form.correlation is not None:
        notes.append("The median and the mode ignore the LD matrix; the other methods use it.")
    elif len(support) > 1 and not data.clumping:
        notes.append("SNPs are taken as independent.")
    if np.triu(form.trait_correlation, 1).any():
        notes.append("Only exact Q and the averaged estimate use the errors' correlation.")
    elif data.background is None:
        notes.append("The samples are taken as not overlapping.")
    if len(exposures) > 1:
        notes.append("Each effect holds the other exposures fixed. F is Cragg and Donald's.")
    notes += lead_notes(posterior, results.names, "SNPs")
    notes += averaged_notes(posterior.allowance, level, "SNPs")
    found = answers(results.labels, posterior, level, kind)
    return Summary("Mendelian randomization with selected SNPs", facts, tables, notes, found)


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


def _direction(
    form: ReducedForm, n_exposure: pd.Series | None, exposures: list[str]
) -> pd.DataFrame:
    """On all SNPs, since selecting them by the outcome would bias the test."""
    rows, sizes = (
        {},
        np.full(len(exposures), np.nan) if n_exposure is None else n_exposure.to_numpy(),
    )
    for p, name in enumerate(exposures):
        if sizes[p] > 3 and (form.n or 0) > 3:
            first, second, pvalue = steiger(form, p, sizes[p])
            # In a small study, chance alone explains this much.
            chance = chdtri(form.n_instruments, 0.05) / np.array([sizes[p], form.n])
            ways = {
                "exposure to outcome": first - chance[0] > second,
                "outcome to exposure": second - chance[1] > first,
            }
            way = next((way for way, clear in ways.items() if clear and pvalue < 0.05), "unclear")
            rows[name] = first, second, pvalue, way
            if max(first, second) >= 1:
                rows[name] = np.nan, np.nan, np.nan, "unclear"
    return pd.DataFrame(
        rows.values(), list(rows), ["r2_exposure", "r2_outcome", "pvalue", "direction"]
    )
