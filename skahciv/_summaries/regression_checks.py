"""Doubts and notes about a fitted regressor."""

import numpy as np

from .._inputs.checks import FEW_CLUSTERS
from .._messages import listed
from .._notices import Notice, notice
from .._numerics.arrays import Mask
from .._numerics.estimation.overidentification import robust_wald
from .._numerics.estimation.reduced_form import ReducedForm
from .._numerics.estimation.strength import WEAK_F, exact_first_stage, two_stage_bias
from .._numerics.estimation.thresholds import default_level
from .regression import RegressionResults
from .summary import p_is, significant

SAME_FIRST_STAGE = (
    "This assumes that the instruments act on the exposure alike in the rows with and without it."
)
# A bias of this many standard errors takes a 95% interval's coverage down to 92%.
MATERIAL_BIAS = 0.5


def checked_in(form: ReducedForm, strength: bool = True) -> list[str]:
    """What the checks of individual data cover. Only the regressor checks the ``strength``."""
    checked = ["the columns' values and roles"]
    if strength:
        checked.append("the instruments' strength")
    if form.n_instruments > form.n_exposures:
        checked += ["the overidentification test", "rival groups of instruments"]
    return checked


def doubts_of_estimate(results: RegressionResults) -> list[Notice]:
    return _rejection(results) + _few_clusters(results) + _weakness(results)


def _weakness(results: RegressionResults) -> list[Notice]:
    if np.isnan(results.fit.selected.coef).any():
        message = (
            "The effect is not identified, and is given as NaN: the valid instruments' first "
            "stage is singular. Add instruments that predict each exposure in its own way."
        )
        return [notice("not_identified", message)]
    exposures = np.array(results.design.names.exposures, dtype=object)
    if len(exact := exposures[exact_first_stage(results.first_stage or results.design)]):
        message = (
            f"The first stage fits {listed(exact)} exactly, so the estimate is that "
            "of OLS, and no confounding is removed. There may be as many instruments as groups "
            "in which the exposure varies. Use fewer, and none that is built from the exposure."
        )
        return [notice("exact_first_stage", message, exposures=exact)]
    return _low_f(results) + _bias(results)


def _low_f(results: RegressionResults) -> list[Notice]:
    """By any of three measures, since noise can inflate a robust F many times over."""
    fit, exposures, size = results.fit, results.design.names.exposures, results.valid.sum()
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
    first = (strength.min(axis=1) < WEAK_F).argmax()
    weak = np.array(exposures)[strength.min(axis=0) < WEAK_F]
    kind, f = list(measures)[first], strength[first].min()
    cure = "The Anderson-Rubin set allows for this." if one else "Add stronger instruments."
    message = (
        f"Weak identification of {listed(weak)}: the {kind} F is {f:.3g}, below {WEAK_F}. The "
        f"estimate may be biased and its interval too narrow. {cure}"
    )
    return [notice("weak_instruments", message, exposures=weak, f=f, measure=kind)]


def _bias(results: RegressionResults) -> list[Notice]:
    fit, exposures = results.fit, results.design.names.exposures
    if fit.method != "2sls" or fit.alternative is None or fit.overidentification.statistic == 0:
        return []
    liml, errors = fit.alternative.coef, fit.selected.std_error
    bias = two_stage_bias(fit.form, results.valid, liml[-len(exposures) :])
    ratios = np.abs(bias) / np.maximum(errors[-len(exposures) :], 1e-300)
    if not ratios.max() > MATERIAL_BIAS:
        return []
    method, pull = ("the estimate", "the confounded one") if results.model else ("2SLS", "OLS")
    if results.first_stage and 2 * results.first_stage.n < results.design.n:
        pull = "zero"
    exposure = exposures[ratios.argmax()]
    message = (
        f"With {results.valid.sum()} instruments, {method} for {exposure!r} is "
        f"biased towards {pull} by about {ratios.max():.1f} standard errors, so its interval "
        "misses too often. Use method='liml' (--method liml)."
    )
    return [notice("many_instrument_bias", message, exposure=exposure, std_errors=ratios.max())]


def _rejection(results: RegressionResults) -> list[Notice]:
    """Far below the selectors' level, since their test and this one may differ a little."""
    pvalue = results.fit.overidentification.pvalue
    if not pvalue < default_level(results.design.n) / 100:
        return []
    message = (
        f"The overidentification test rejects the valid instruments outright (p "
        f"{p_is(pvalue)}), so the estimate is probably biased. If a selector passed them, a "
        "step in between has changed the model, or its tester does not suit these errors."
    )
    return [notice("set_rejected", message, pvalue=pvalue)]


def _few_clusters(results: RegressionResults) -> list[Notice]:
    count, size = results.fit.n_clusters, results.valid.sum()
    if count is None or count > max(FEW_CLUSTERS, size):
        return []
    message = (
        f"There are only {count} clusters for {size} valid instruments. Clustered "
        "standard errors are unreliable, and tests shown as n/a cannot be computed. Use finer "
        "clusters, or fewer instruments."
    )
    return [notice("few_clusters", message, n_clusters=count)]


def notes_on_estimate(results: RegressionResults) -> list[Notice]:
    fit, design = results.fit, results.design
    notes = heterogeneity(fit.form, results.valid, fit.overidentification.pvalue)
    if len(redundant := np.array(design.names.controls, dtype=object)[~design.kept_controls]):
        message = f"Redundant controls, which change nothing: {listed(redundant)}."
        notes.append(notice("redundant_controls", message, controls=redundant))
    notes += _on_scale(results)
    if results.first_stage:
        message = (
            "The first stage, and the estimate without instruments, come from the "
            f"{results.first_stage.n:,} rows that have the exposure, and the outcome's "
            f"associations from all {design.n:,}. {SAME_FIRST_STAGE}"
        )
        notes.append(notice("exposure_subsample", message, n_rows=results.first_stage.n))
    if fit.repaired:
        message = (
            "The two-way covariance was nearly singular, and was repaired for the tests, the F "
            "statistics and the averaged estimate: its smallest eigenvalues were raised."
        )
        notes.append(notice("covariance_repaired", message))
    return notes


def heterogeneity(form: ReducedForm, valid: Mask, of_valid: float) -> list[Notice]:
    """``of_valid`` is the p-value of the valid instruments' own test."""
    of_all = of_valid if valid.all() else robust_wald(form, np.ones_like(valid)).pvalue
    tests = {"the overidentification test of all instruments": of_all}
    if not valid.all():
        tests["the overidentification test of the selected ones"] = of_valid
    if not (tests := significant(tests)):
        return []
    count = int((~valid).sum())
    dealt_with = f"{count} of {len(valid)} are rejected, and the" if count else "The"
    message = (
        "The instruments' estimates differ by more than chance (overidentification test, p "
        f"{p_is(min(tests.values()), 2)}). {dealt_with} averaged estimate allows for doubt about "
        "which are valid: report that one."
    )
    return [notice("heterogeneity", message, n_rejected=count, significant=tests)]


def _on_scale(results: RegressionResults) -> list[Notice]:
    notes, values = [], results.outcome.values
    if kind := results.ratio.lower():
        message = (
            f"Effects are log {kind} ratios. As in two-sample MR they are averaged "
            "over the population, so they lie nearer 0 than the effect on any one person."
        )
        notes.append(notice("effect_scale", message, outcome=f"log {kind}"))
    elif results.binary_outcome or values:
        numeric = [float(v) for v in values if isinstance(v, int | float)]
        gap = numeric[1] - numeric[0] if len(numeric) == 2 else 1
        times = "" if gap == 1 else f"{gap:g} times "
        message = (
            f"The outcome has two values, so the effect is {times}"
            "a risk difference: the change in probability per unit of exposure. For an odds "
            "ratio, use link='logit' (--binary)."
        )
        notes.append(notice("effect_scale", message, outcome="risk difference"))
    if results.standardised:
        message = (
            f"The exposure {listed(results.standardised)} is standardised, so its effect is per "
            "standard deviation."
        )
        notes.append(notice("effect_scale", message, exposure="SD"))
    return notes
