"""What is worth knowing about an analysis of summary statistics, and what was checked."""

import numpy as np
from scipy.special import stdtr

from .._messages import listed
from .._notices import Notice, in_order, notice
from .._numerics.estimation.mr_estimators import egger
from .._numerics.estimation.overidentification import cochran_q
from .._numerics.intervals.causes import Estimate
from .._numerics.intervals.posterior import Posterior
from .._summaries.averaged import averaged_notices, differences
from .._summaries.summary import p_is, significant
from ._doubts import REVERSED, directions
from ._matching.associations import Studies
from ._reading.scales import LINEAR, LOG_ODDS, STANDARDISED, UNKNOWN, no_odds_ratio
from ._results import MRResults
from ._signals import of_unshared_signals


def notices_of(results: MRResults, posterior: Posterior) -> tuple[Notice, ...]:
    """All of them, for a summary and for a screen's row alike."""
    found = [*results.notices, *_heterogeneity(results), *_intercept(results)]
    found += averaged_notices(results.form, posterior, results.names, "SNPs", results.ratio)
    ivw = cochran_q(results.form, np.ones_like(results.support))
    usual = Estimate(ivw.effect, ivw.std_error)
    found += differences(results.form, posterior, results.names, usual, results.ratio)
    found += _on_scales(results.data.studies, found) + _on_direction(results)
    return in_order(found + _assumptions(results))


def checked_in(results: MRResults) -> list[str]:
    form, data, checked = results.form, results.data, ["the SNPs' strength"]
    if form.n_instruments > form.n_exposures:
        checked += ["heterogeneity", "rival groups of SNPs"]
    if form.n_instruments > form.n_exposures + 1:
        checked.append("directional pleiotropy")
    if any(np.isfinite(test[2]) for test in directions(form, data).values()):
        checked.append("the direction of the effect (Steiger's test)")
    if form.correlation is not None:
        checked.append("the fit of the LD matrix")
    elif data.positions is not None and data.positions["pos"].count() > 1:
        checked.append("the distances between SNPs")
    if data.by_study is not None:
        checked.append("the agreement of the pooled studies")
    if data.colocalisation:
        checked.append("colocalisation")
    return checked


def _heterogeneity(results: MRResults) -> list[Notice]:
    form, support = results.form, results.support
    tests = {"Cochran's Q": cochran_q(form, np.ones_like(support)).pvalue}
    if support.any() and not support.all():
        tests["Cochran's Q of the selected SNPs"] = cochran_q(form, support).pvalue
    if results.tester == "q_exact":
        tests["exact Q of the selected SNPs"] = results.test.pvalue
    if results.presso:
        tests["MR-PRESSO's global test"] = results.presso.pvalue
    if not (tests := significant(tests)):
        return []
    count, (name, pvalue) = int((~support).sum()), next(iter(tests.items()))
    message = (
        f"The SNPs' estimates differ by more than chance ({name}, p {p_is(pvalue, 2)}), which "
        f"points to pleiotropy. The search rejected {count} of {len(support)}, and the averaged "
        "estimate allows for doubt about which are valid: report that one, not IVW alone."
    )
    return [notice("heterogeneity", message, n_rejected=count, significant=tests)]


def _intercept(results: MRResults) -> list[Notice]:
    form = results.form
    coef, errors = egger(form)
    df = form.n_instruments - form.n_exposures - 1
    pvalue = 2 * stdtr(df, -abs(coef[0] / errors[0]))
    tests = significant({"MR-Egger's intercept": pvalue})
    if not tests or any(found.code == "directional_pleiotropy" for found in results.notices):
        return []
    message = (
        f"MR-Egger's intercept on all SNPs is {coef[0]:.2g} (p {p_is(pvalue, 2)}). There "
        "is no clear sign of it among the selected SNPs, once their noise is allowed for, so it "
        "may come from rejected or weak SNPs, or from chance. Look at the funnel plot."
    )
    return [notice("egger_intercept", message, intercept=coef[0], significant=tests)]


def _on_scales(studies: Studies, earlier: list[Notice]) -> list[Notice]:
    notes, scale = [], studies.outcome_scale
    if studies.scale_in_doubt:
        notes.append(notice("scale_in_doubt", studies.scale_note, scale=scale))
    elif scale != UNKNOWN and studies.scale_note:
        notes.append(notice("scale_converted", studies.scale_note, scale=scale))
    elif scale in (LINEAR, STANDARDISED) and all(n.code != "scale_in_doubt" for n in earlier):
        notes.append(notice("effect_scale", no_odds_ratio(scale), outcome=scale))
    if LOG_ODDS in studies.units:
        message = (
            "A unit of log odds is a 2.7-fold rise in the odds of the exposure. The estimate does "
            "not compare those who have it with those who do not."
        )
        notes.append(notice("effect_scale", message, exposure=LOG_ODDS))
    return notes


def _on_direction(results: MRResults) -> list[Notice]:
    notes, tests = [], directions(results.form, results.data)
    reverse = [results.names.exposures[p] for p, test in tests.items() if test[3] == REVERSED]
    if 0 < len(reverse) < results.form.n_exposures:
        message = (
            f"The SNPs explain more of the outcome than of {listed(reverse)}, so that effect may "
            "run the other way. Test it with that exposure's own SNPs."
        )
        notes.append(notice("direction_unclear", message, exposures=reverse))
    if any(np.isnan(test[2]) for test in tests.values()):
        message = (
            "The SNPs would explain all of a trait, or more, so the direction is not tested. A "
            "sample size may be a count of studies, or the SNPs may be in LD."
        )
        notes.append(notice("direction_unclear", message))
    return notes


def _assumptions(results: MRResults) -> list[Notice]:
    form, data, notes = results.form, results.data, []
    if data.colocalisation:
        one = "Colocalisation assumes at most one causal variant for each trait in the region."
        messages = [one] * (data.colocalisation.signals is None) + [*data.colocalisation.notes]
        notes += [notice("colocalisation_assumption", message) for message in messages]
        notes += of_unshared_signals(data.colocalisation)
    if form.correlation is None and form.n_instruments > 1 and not data.choice.clumping:
        message = "SNPs are taken as independent. If they are not, clump them or give their LD."
        notes.append(notice("assumed_independent", message))
    if not np.triu(form.trait_correlation, 1).any() and data.overlap.background is None:
        message = (
            "The samples are taken as not overlapping. If they do, give error_correlation= "
            "(--error-correlation)."
        )
        notes.append(notice("assumed_no_overlap", message))
    return notes
