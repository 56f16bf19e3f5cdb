"""A paragraph of methods for a paper, from what a fit really did."""

import sys

from .._estimators.fitted_attributes import SelectionMixin
from .._estimators.lasso import LassoSelector
from .._estimators.other_selectors import ConfidenceIntervalSelector, HardThresholdingSelector
from .._messages import counted, series
from .._numerics.intervals.posterior import Allowance
from .._numerics.intervals.winners_curse import TYPICAL_LEAN
from .._summaries.regression import RegressionResults
from .._summaries.regression_checks import SAME_FIRST_STAGE
from ..inference._mediation import Mediation
from ..mr import Colocalisation
from ..mr._reading.scales import UNKNOWN
from ..mr._results import MRResults

_PAPER = "Apfel and Liang 2024"
_EGGER, _MEDIAN = "MR-Egger (Bowden et al. 2015)", "the weighted median (Bowden et al. 2016)"
BOTH_DIRECTIONS = (
    " We then exchanged the two traits, chose SNPs for the second in the same way, and repeated "
    "the analysis. For each direction we give Steiger's test (Hemani et al. 2017), which compares "
    "the variance that the SNPs explain in the two traits."
)
_FITTED = {
    "2sls": "two-stage least squares",
    "liml": "limited-information maximum likelihood (Anderson and Rubin 1949)",
    "fuller": "Fuller's (1977) modification of limited-information maximum likelihood",
}
_ERRORS = {
    "unadjusted": "classical standard errors",
    "robust": "heteroskedasticity-robust standard errors",
    "clustered": "cluster-robust standard errors",
}
_SELECTORS = {
    ConfidenceIntervalSelector: "the confidence interval method (Windmeijer et al. 2021)",
    HardThresholdingSelector: "two-stage hard thresholding (Guo et al. 2018)",
    LassoSelector: "the Lasso (Kang et al. 2016; Windmeijer et al. 2019)",
}
_SEARCHES = {
    "paper": f"agglomerative hierarchical clustering of their estimates ({_PAPER})",
    "refined": f"agglomerative hierarchical clustering of their estimates ({_PAPER}), in a refined "
    "form that is skahciv's own",
    "exhaustive": "a downward test of all sets (Andrews 1999)",
}


def of_mr(results: MRResults, allowance: Allowance) -> str:
    (*exposures, outcome), size = results.labels, len(results.support)
    kind = "multivariable Mendelian" if len(exposures) > 1 else "Mendelian"
    sentences = [
        f"We estimated the effect of {series(exposures)} on {outcome} by {kind} "
        f"randomization from summary statistics, with skahciv {_version()}.",
        *_snps(results),
        *_colocalisation(results.data.colocalisation),
    ]
    if allowance.tested:
        weights = (
            "exact weights (Bowden et al. 2019)"
            if results.tester == "q_exact"
            else "first-order weights"
        )
        sentences.append(
            f"We sought the valid SNPs by {_SEARCHES[results.search]}. Each candidate set was "
            f"tested by Cochran's Q with {weights} at a level of {results.significance:.2g}, and "
            f"{results.support.sum():,} of the {size:,} SNPs were selected."
        )
    elif size == 1:
        sentences.append("The estimate is the Wald ratio of its two associations.")
    else:
        sentences.append("The estimates are the effects that fit the SNPs' associations exactly.")
    sentences += _averaging(allowance, "SNP")
    if allowance.background is not None:
        origin = (
            f"{n:,} SNPs across the genome"
            if (n := results.data.overlap.n_background)
            else "the rest of the genome"
        )
        sentences.append(
            "It also allows for sample overlap and population stratification, through the "
            f"covariance of the studies' z scores in {origin}."
        )
    elif given := [f"{r:.2g}" for r in results.form.trait_correlation[:-1, -1] if r]:
        sentences.append(
            "To allow for sample overlap, we took the correlation of the studies' errors to be "
            f"{series(given)}."
        )
    else:
        sentences.append("We assumed that the studies' samples do not overlap.")
    if allowance.tested:
        sentences += _comparison(results)
    return " ".join(sentences)


def _snps(results: MRResults) -> list[str]:
    data, steps = results.data, []
    if data.choice.p_threshold:
        steps.append(f"reached p ≤ {data.choice.p_threshold:g}")
    if data.choice.region:
        steps.append(f"lay in the region {data.choice.region}")
    if data.choice.clumping:
        steps.append(f"remained after clumping {data.choice.clumping}")
    chosen = f" that {series(steps)}" if steps else ""
    sentences = [f"We used {counted(len(results.support), 'SNP')}{chosen}."]
    if data.studies.sources:
        sentences.append("We aligned the studies to the same effect alleles.")
    actions = list(data.report.get("action", []))
    if count := actions.count("dropped"):
        sentences.append(
            f"We left out {counted(count, 'SNP')} that a study lacked, or that could not be "
            "aligned or used."
        )
    if count := actions.count("proxied"):
        sentences.append(
            f"For {counted(count, 'SNP')} that the outcome's study lacked, we used a proxy with r² "
            "≥ 0.8."
        )
    if data.by_study is not None:
        sentences.append(
            "We pooled each SNP's associations with the outcome across "
            f"{series(list(data.by_study['beta']))} by fixed-effect, inverse-variance "
            "meta-analysis, before selecting SNPs. We also give each study's own inverse-variance "
            "weighted estimate, and a test of heterogeneity between the studies."
        )
    if (
        data.studies.outcome_scale != UNKNOWN
        and data.studies.scale_note
        and not data.studies.scale_in_doubt
    ):
        sentences.append(data.studies.scale_note)
    if results.form.correlation is not None:
        origin = "" if data.ld_origin == "as given" else f", with correlations {data.ld_origin}"
        sentences.append(f"We allowed for linkage disequilibrium between the SNPs{origin}.")
    return sentences


def _colocalisation(found: Colocalisation | None) -> list[str]:
    if found is None:
        return []
    first, second, both = (f"{prior:.2g}" for prior in found.priors)
    how = "We assumed that each trait has at most one causal variant there."
    if found.signals is not None and not found.ld_doubt:
        how = (
            "To allow for several causal variants, we fine-mapped each trait as a sum of single "
            "effects (Wang et al. 2020; Zou et al. 2022), in skahciv's own form that allows for "
            "sampling error in the reference panel, and colocalised each pair of signals (Wallace "
            "2021)."
        )
    return [
        f"We tested for colocalisation on the {len(found.snps):,} SNPs of the region that both "
        "studies have, by approximate Bayes factors (Giambartolomei et al. 2014). A SNP's prior "
        f"probability of being causal was {first} for the exposure, {second} for the outcome and "
        f"{both} for both.",
        how,
    ]


def _comparison(results: MRResults) -> list[str]:
    size, count = results.form.n_instruments, results.form.n_exposures
    others = ["inverse-variance weighting (Burgess et al. 2013)"]
    if size > count + 1:
        others.append(_EGGER)
    if count == 1 and size > 2:
        others += [_MEDIAN, "the weighted mode (Hartwig et al. 2017)"]
    if results.presso:
        others.append("MR-PRESSO (Verbanck et al. 2018)")
    sentences = [f"For comparison, we applied {series(others)} to all SNPs."]
    if results.presso:
        sentences.append(
            "MR-PRESSO's p-values were computed in closed form, and not by simulation."
        )
    if results.form.correlation is not None and _MEDIAN in others:
        sentences.append("The bootstraps of the median and the mode drew correlated errors.")
    return sentences


def of_mediation(split: Mediation | None) -> str:
    if split is None:
        return ""
    return (
        f" We estimated the indirect effect of {split.exposure} through {split.mediator} as a "
        f"product of coefficients (Carter et al. 2021): the effect of {split.exposure} on "
        f"{split.mediator}, from the {counted(len(split.instruments), 'instrument')} of "
        f"{split.exposure}, times the direct effect of {split.mediator} on the outcome. The total "
        "effect is the sum of the direct and indirect effects. The intervals allow for the "
        "covariance of the three estimates, and that of the proportion mediated is Fieller's "
        "(1954)."
    )


def of_rows(
    results: RegressionResults, selector: SelectionMixin | None, allowance: Allowance
) -> str:
    names, (*exposures, outcome) = results.design.names, results.labels
    controls = [name for name in names.controls if not name.startswith("learned__")]
    rows = "weighted observations" if results.weighted else "observations"
    sentences = [
        f"We estimated the effect of {series(exposures)} on {outcome} with "
        f"{counted(len(names.instruments), 'candidate instrument')}, in "
        f"{results.design.n:,} {rows}, with skahciv "
        f"{_version()}."
    ]
    kind = "strata" if results.model else "fixed effects"
    if adjusted := [*controls, *(f"{kind} of {name}" for name in results.absorbed)]:
        shown = series(adjusted) if len(adjusted) < 9 else counted(len(adjusted), "control")
        if len(controls) < len(names.controls):
            shown += ", and for cross-fitted predictions from them (Chernozhukov et al. 2018)"
        sentences.append(f"We adjusted for {shown}.")
    if results.model:
        ties = ", with Efron's rule for ties" if results.ratio == "Hazard" else ""
        entry = f" and late entry at {results.outcome.entry}" if results.outcome.entry else ""
        sentences.append(
            f"The associations with the outcome are log {results.ratio.lower()} ratios from one "
            f"{results.model} model on the instruments and controls{ties}{entry}, so the effect is "
            "averaged over the population."
        )
    if results.first_stage:
        sentences.append(
            f"Associations with the exposure come from the {results.first_stage.n:,} observations "
            "in which it was measured, and those with the outcome from all, with a covariance that "
            f"allows for the overlap. {SAME_FIRST_STAGE}"
        )
    if selector is not None and allowance.tested:
        method = _method_of(selector)
        sentences.append(
            f"We sought the valid instruments by {method}. Each candidate set was tested for "
            f"overidentification at a level of {selector.significance_:.2g}, and "
            f"{results.valid.sum():,} instruments were selected."
        )
    fitted = _FITTED[results.fit.method]
    if results.model or results.first_stage:
        fitted = f"the minimum-distance form of {fitted}"
    errors = _ERRORS.get(results.dependence.kind, f"robust standard errors ({results.dependence})")
    sentences.append(
        f"We fitted {fitted}, with any rejected instruments as covariates, and used {errors}."
    )
    sentences += _averaging(allowance, "instrument")
    others = [_MEDIAN] * (len(exposures) == 1 and len(results.valid) > 2)
    others += [_EGGER] * (len(results.valid) > len(exposures) + 1)
    if others:
        sentences.append(f"For comparison, we applied {series(others)} to all instruments.")
    return " ".join(sentences)


def _method_of(selector: SelectionMixin) -> str:
    """A user's subclass takes after its parent."""
    for kind, method in _SELECTORS.items():
        if isinstance(selector, kind):
            return method
    return _SEARCHES.get(getattr(selector, "search", ""), type(selector).__name__)


def of_screen() -> str:
    return (
        f"We analysed each exposure on its own against each outcome, with skahciv {_version()}. "
        "We report skahciv's own averaged estimate, which allows for uncertainty about which SNPs "
        "are valid. Where a pair has only one SNP, its validity is assumed. We controlled the "
        "false discovery rate over all tested pairs (Benjamini and Hochberg 1995)."
    )


def _averaging(allowance: Allowance, noun: str) -> list[str]:
    if not allowance.tested:
        return [
            f"As there were no more {noun}s than exposures, their validity could not be tested, "
            "and was assumed."
        ]
    sentences = [
        f"Our main result is the averaged estimate of skahciv {_version()}, a Bayesian method of "
        "that package that has not been published elsewhere. It is the posterior median of the "
        f"effect, averaged over which {noun}s are valid, under the assumption that the valid ones "
        "form the largest group with the same estimate. We give its equal-tailed 95% interval. "
        "Its p-value treats the limits of that interval as the largest plausible bias, and allows "
        f"for sampling error beyond them. Where one {noun} outweighs all the others together, "
        "its validity is largely assumed."
    ]
    if allowance.p_threshold:
        inferred = (
            ", a threshold that we inferred from the data" if allowance.source == "inferred" else ""
        )
        gain = (
            f"assumed to be {TYPICAL_LEAN}"
            if allowance.lean is None
            else f"estimated at {allowance.lean:.2f}"
        )
        sentences.append(
            f"The estimate allows for the winner's curse from choosing the {noun}s at p ≤ "
            f"{allowance.p_threshold:g} in the same sample{inferred}. The further bias from "
            f"choosing the strongest SNP of each locus was {gain} standard errors."
        )
    return sentences


def _version() -> str:
    return str(sys.modules["skahciv"].__version__)
