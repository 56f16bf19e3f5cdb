"""The tables and notes of a fitted regressor."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._inputs.exposure_gaps import ASSUMPTION
from .._inputs.outcome import Outcome
from .._messages import counted, listed
from .._numerics.arrays import Index, Mask
from .._numerics.estimation.strength import WEAK_F, exact_first_stage, two_stage_bias
from .._numerics.estimation.thresholds import default_level
from .._numerics.estimation.two_stage import Regression, TwoStageFit
from .._numerics.intervals.posterior import Posterior
from .._numerics.passes.design import Design
from .._numerics.passes.sandwich import Dependence
from .summary import (
    AVERAGED,
    Summary,
    answers,
    averaged_notes,
    averaged_table,
    by_exposure,
    coefficient_table,
    describe_choice,
    describe_test,
    lead_notes,
    p_is,
    ratio_table,
    some_names,
)

METHODS = {"2sls": "2SLS", "liml": "LIML", "fuller": "Fuller"}
_UNNAMED = Outcome()
_FEW_CLUSTERS = 10
# A bias of this many standard errors takes a 95% interval's coverage down to 92%.
_MATERIAL_BIAS = 0.5


@dataclass(frozen=True)
class RegressionResults:
    """``first_stage`` is the design of the rows that have the exposures, unless all do."""

    design: Design
    fit: TwoStageFit
    valid: Mask
    dependence: Dependence
    df: int | None
    weighted: bool
    doubts: list[str]
    absorbed: tuple[str, ...] = ()
    binary_outcome: bool = False
    pruned: tuple[str, ...] = ()
    outcome: Outcome = _UNNAMED
    standardised: tuple[str, ...] = ()
    traps: tuple[str, ...] = ()
    first_stage: Design | None = None

    @property
    def labels(self) -> tuple[str, ...]:
        return (*self.design.names.exposures, self.outcome.label)

    @property
    def ratio(self) -> str:
        return {"logit": "Odds", "cox": "Hazard"}.get(self.outcome.link, "")

    @property
    def model(self) -> str:
        """The outcome's model, unless it is least squares."""
        if self.outcome.link == "logit":
            return "conditional logistic" if self.absorbed else "logistic"
        if self.outcome.link == "cox":
            return "stratified Cox" if self.absorbed else "Cox"
        return ""

    def _row_labels(self) -> dict[str, str]:
        """Programs read the rows under the names of the linear methods."""
        if not self.model:
            return {}
        model = self.model[0].upper() + self.model[1:]
        return {
            "Post-selection 2SLS": f"Post-selection {self.model} IV",
            "2SLS, all instruments": f"{model} IV, all instruments",
            "OLS": f"{model} regression, no instruments",
            "Post-selection LIML": f"Post-selection {self.model} IV, LIML",
            "Post-selection Fuller": f"Post-selection {self.model} IV, Fuller",
        }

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
        fit, count = self.fit.selected, len(self.design.names.exposures)
        rows = slice(-count - len(index), -count)
        return coefficient_table(index, fit.coef[rows], fit.std_error[rows], level, self.df)

    def weakness(self) -> list[str]:
        if np.isnan(self.fit.selected.coef).any():
            return [
                "The effect is not identified, and is given as NaN: the valid instruments' first "
                "stage is singular. Add instruments that predict each exposure in its own way."
            ]
        exposures = np.array(self.design.names.exposures, dtype=object)
        if (exact := exact_first_stage(self.first_stage or self.design)).any():
            return [
                f"The first stage fits {listed(exposures[exact])} exactly, so the estimate is that "
                "of OLS, and no confounding is removed. There may be as many instruments as groups "
                "in which the exposure varies. Use fewer, and none that is built from the exposure."
            ]
        return self._low_f() + self._bias()

    def _low_f(self) -> list[str]:
        """By any of three measures, since noise can inflate a robust F many times over."""
        fit, exposures, size = self.fit, self.design.names.exposures, self.valid.sum()
        one = len(exposures) == 1
        measures = {"first-stage" if one else "conditional": fit.conditional_f}
        if fit.effective_f is not None:
            measures["effective"] = fit.effective_f
        # On the scale of the conditional F. It speaks of no exposure in particular.
        if not any((values < WEAK_F).any() for values in measures.values()):
            overall = fit.cragg_donald * size / (size - len(exposures) + 1)
            measures = {"Cragg-Donald": np.full(len(exposures), overall)}
        strength = np.nan_to_num(list(measures.values()), nan=np.inf)
        if strength.min() >= WEAK_F:
            return []
        first, weak = (strength.min(axis=1) < WEAK_F).argmax(), strength.min(axis=0) < WEAK_F
        kind = list(measures)[first]
        cure = " The Anderson-Rubin set allows for this." if one else ""
        return [
            f"Weak identification of {listed(np.array(exposures)[weak])}: the {kind} F is "
            f"{strength[first].min():.3g}, below {WEAK_F}. The estimate may be biased and its "
            f"interval too narrow.{cure}"
        ]

    def _bias(self) -> list[str]:
        fit, exposures = self.fit, self.design.names.exposures
        if fit.method != "2sls" or fit.alternative is None or fit.overidentification.statistic == 0:
            return []
        liml, errors = fit.alternative.coef, fit.selected.std_error
        bias = two_stage_bias(fit.form, self.valid, liml[-len(exposures) :])
        ratios = np.abs(bias) / np.maximum(errors[-len(exposures) :], 1e-300)
        if not ratios.max() > _MATERIAL_BIAS:
            return []
        method, pull = ("the estimate", "the confounded one") if self.model else ("2SLS", "OLS")
        if self.first_stage and 2 * self.first_stage.n < self.design.n:
            pull = "zero"
        return [
            f"With {self.valid.sum()} instruments, {method} for {exposures[ratios.argmax()]!r} is "
            f"biased towards {pull} by about {ratios.max():.1f} standard errors, so its interval "
            "misses too often. Use method='liml' (--method liml)."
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

    def all_doubts(self, of_selection: list[str]) -> list[str]:
        own = self.rejection() + self.weakness() + self.few_clusters()
        return [*self.traps, *self.doubts, *of_selection, *own]

    def _notes_on_scale(self) -> list[str]:
        notes, values = [], self.outcome.values
        if kind := self.ratio:
            notes.append(
                f"Effects are log {kind.lower()} ratios. As in two-sample MR they are averaged "
                "over the population, so they lie nearer 0 than the effect on any one person."
            )
        elif self.binary_outcome or values:
            numeric = [float(v) for v in values if isinstance(v, int | float)]
            gap = numeric[1] - numeric[0] if len(numeric) == 2 else 1
            times = "" if gap == 1 else f"{gap:g} times "
            notes.append(
                f"The outcome has two values, so the effect is {times}"
                "a risk difference: the change in probability per unit of exposure. For an odds "
                "ratio, use link='logit' (--binary)."
            )
        if self.standardised:
            notes.append(
                f"The exposure {listed(self.standardised)} is standardised, so its effect is per "
                "standard deviation."
            )
        return notes

    def summary(self, level: float, posterior: Posterior, doubts: list[str]) -> Summary:
        title = "two-stage least squares" if self.fit.method == "2sls" else METHODS[self.fit.method]
        if self.model:
            title = f"instrumental variables, with a {self.model} model"
        return Summary(
            f"Post-selection {title}",
            self._facts(posterior),
            self._tables(level, posterior),
            self._notes(level, posterior, doubts),
            answers(self.labels, posterior, level, self.ratio),
            self._row_labels(),
        )

    def _facts(self, posterior: Posterior) -> dict[str, str]:
        fit, names, test = self.fit, self.design.names, self.fit.overidentification
        instruments = np.array(names.instruments, dtype=object)
        covariance = str(self.dependence)
        if self.df is not None:
            covariance += ", small-sample factors"
        if fit.n_clusters:
            covariance += f" ({fit.n_clusters:,} clusters)"
        test_name = "Sargan" if self.dependence.kind == "unadjusted" else "Hansen J"
        test_name = "Wald" if self.model or self.first_stage else test_name
        facts = {
            "Observations": f"{self.design.n:,}" + (" (weighted)" if self.weighted else ""),
            "Valid instruments": some_names(list(instruments[self.valid])),
            "Invalid, as controls": some_names(list(instruments[~self.valid])),
            "Standard errors": covariance,
            "Overidentification": describe_test(test_name, test.statistic, test.df, test.pvalue),
            "Cragg-Donald F": f"{fit.cragg_donald:,.1f}",
        }
        facts["Outcome"] = str(self.outcome)
        if self.absorbed:
            facts["Absorbed"] = (
                f"{', '.join(self.absorbed)} ({self.design.n_absorbed + 1:,} effects)"
            )
        if self.pruned:
            facts["Pruned"] = some_names(self.pruned)
        if self.first_stage:
            facts["With the exposure"] = counted(self.first_stage.n, "row")
        if posterior.allowance.p_threshold:
            facts["Choice of instruments"] = describe_choice(posterior.allowance)
        return facts

    def _tables(self, level: float, posterior: Posterior) -> dict[str, pd.DataFrame]:
        fit, names = self.fit, self.design.names
        methods = {
            f"Post-selection {METHODS[fit.method]}": self.effects(fit.selected, level),
            "2SLS, all instruments": self.effects(fit.all_instruments, level),
            "OLS": self.effects(fit.least_squares, level),
        }
        if fit.alternative is not None:
            other = "LIML" if fit.method == "2sls" else "2SLS"
            methods[f"Post-selection {other}"] = self.effects(fit.alternative, level)
        methods[AVERAGED] = averaged_table(names.exposures, posterior, level)
        strength = {"first-stage F": fit.first_stage_f, "conditional F": fit.conditional_f}
        if fit.effective_f is not None:
            strength["effective F"] = fit.effective_f
        tables = {
            "Effects": by_exposure(methods, names.exposures),
            "Instrument strength": pd.DataFrame(strength, index=list(names.exposures)),
            "Direct effects of invalid instruments": self.direct_effects(level),
        }
        if kind := self.ratio:
            tables[f"{kind} ratios"] = ratio_table(tables["Effects"], kind)
        return tables

    def _notes(self, level: float, posterior: Posterior, doubts: list[str]) -> list[str]:
        fit, names = self.fit, self.design.names
        notes = self.all_doubts(doubts)
        redundant = np.array(names.controls, dtype=object)[~self.design.kept_controls]
        if len(redundant):
            notes.append(f"Redundant controls, which change nothing: {listed(redundant)}.")
        notes += self._notes_on_scale()
        if self.first_stage:
            notes.append(
                "The first stage, and the estimate without instruments, come from the "
                f"{self.first_stage.n:,} rows that have the exposure, and the outcome's "
                f"associations from all {self.design.n:,}. {ASSUMPTION}"
            )
        if fit.repaired:
            notes.append(
                "The two-way covariance was nearly singular, and was repaired for the tests, the F "
                "statistics and the averaged estimate: its smallest eigenvalues were raised."
            )
        notes += lead_notes(posterior, names, "instruments")
        notes += averaged_notes(posterior.allowance, level, "instruments")
        return notes
