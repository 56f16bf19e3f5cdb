"""The tables and notes of a fitted regressor."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._messages import listed
from .._numerics.arrays import Index, Mask
from .._numerics.averaging import Posterior
from .._numerics.design import Design
from .._numerics.sandwich import Dependence
from .._numerics.search import default_level
from .._numerics.two_stage import WEAK_F, Regression, TwoStageFit
from .summary import (
    AVERAGED,
    Summary,
    averaged_table,
    by_exposure,
    coefficient_table,
    describe_test,
    p_is,
    some_names,
    which_to_report,
)

_FEW_CLUSTERS = 10


@dataclass(frozen=True)
class RegressionReport:
    design: Design
    fit: TwoStageFit
    valid: Mask
    dependence: Dependence
    df: int | None
    weighted: bool
    doubts: list[str]

    def coefficient_order(self) -> Index:
        """Reorders ``[controls, Z, D]`` as ``[D, Z, controls]``."""
        names = self.design.names
        bounds = np.cumsum([len(names.controls), len(names.instruments)])
        return np.concatenate(np.split(np.arange(len(names.columns) - 1), bounds)[::-1])

    def effects(self, regression: Regression, level: float) -> pd.DataFrame:
        index = pd.Index(self.design.names.exposures, name="exposure")
        estimates = regression.coef[-len(index) :], regression.std_error[-len(index) :]
        return coefficient_table(index, *estimates, level, self.df)

    def direct_effects(self, level: float) -> pd.DataFrame:
        index = pd.Index(self.design.names.instruments, name="instrument")[~self.valid]
        rows, fit = self.design.n_controls + np.arange(len(index)), self.fit.selected
        return coefficient_table(index, fit.coef[rows], fit.std_error[rows], level, self.df)

    def weakness(self) -> list[str]:
        if np.isnan(self.fit.selected.coef).any():
            return [
                "The effect is not identified, and is given as NaN: the valid instruments' first "
                "stage is singular. Add instruments that predict each exposure in its own way."
            ]
        strength = np.where(
            np.isnan(self.fit.conditional_f), self.fit.cragg_donald, self.fit.conditional_f
        )
        if strength.min() >= WEAK_F:
            return []
        weak = np.array(self.design.names.exposures)[strength < WEAK_F]
        kind, cure = "conditional", ""
        if len(strength) == 1:
            kind, cure = "first-stage", " The Anderson-Rubin set allows for this."
        return [
            f"Weak identification of {listed(weak)}: the {kind} F is {strength.min():.3g}, below "
            f"{WEAK_F}. The estimate may be biased and its interval too narrow.{cure}"
        ]

    def rejection(self) -> list[str]:
        """Far below the selectors' level, since their test and this one may differ a little."""
        pvalue = self.fit.overidentification.pvalue
        if not pvalue < default_level(self.design.n) / 100:
            return []
        return [
            f"The overidentification test rejects the valid instruments outright (p "
            f"{p_is(pvalue)}), so the estimate is probably biased. If a selector passed them, a "
            "step in between has changed the model, or its tester does not suit these errors."
        ]

    def few_clusters(self) -> list[str]:
        count = self.fit.n_clusters
        if count is None or count > max(_FEW_CLUSTERS, self.valid.sum()):
            return []
        return [
            f"There are only {count} clusters for {self.valid.sum()} valid instruments. Clustered "
            "standard errors are unreliable, and tests shown as n/a cannot be computed."
        ]

    def summary(self, level: float, posterior: Posterior, doubts: list[str]) -> Summary:
        fit, names, test = self.fit, self.design.names, self.fit.overidentification
        instruments = np.array(names.instruments, dtype=object)
        covariance = str(self.dependence) + ", small-sample factors" * (self.df is not None)
        if fit.n_clusters:
            covariance += f" ({fit.n_clusters:,} clusters)"
        test_name = "Sargan" if self.dependence.kind == "unadjusted" else "Hansen J"
        facts = {
            "Observations": f"{self.design.n:,}" + " (weighted)" * self.weighted,
            "Valid instruments": some_names(list(instruments[self.valid])),
            "Invalid, as controls": some_names(list(instruments[~self.valid])),
            "Standard errors": covariance,
            "Overidentification": describe_test(test_name, test.statistic, test.df, test.pvalue),
            "Cragg-Donald F": f"{fit.cragg_donald:,.1f}",
        }
        methods = {
            "Post-selection 2SLS": self.effects(fit.selected, level),
            "2SLS, all instruments": self.effects(fit.all_instruments, level),
            "OLS": self.effects(fit.least_squares, level),
            AVERAGED: averaged_table(names.exposures, posterior, level),
        }
        strength = {"first-stage F": fit.first_stage_f, "conditional F": fit.conditional_f}
        tables = {
            "Effects": by_exposure(methods, names.exposures),
            "Instrument strength": pd.DataFrame(strength, index=list(names.exposures)),
            "Direct effects of invalid instruments": self.direct_effects(level),
        }
        notes = [*self.doubts, *doubts, *self.rejection(), *self.weakness(), *self.few_clusters()]
        redundant = np.array(names.controls, dtype=object)[~self.design.kept_controls]
        if len(redundant):
            notes.append(f"Redundant controls, which change nothing: {listed(redundant)}.")
        notes.append(which_to_report(level))
        return Summary("Post-selection two-stage least squares", facts, tables, notes)
