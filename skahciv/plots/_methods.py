"""A paragraph of methods for a paper, from what a fit really did."""

import sys

from .._estimators.fitted_attributes import SelectionMixin
from .._estimators.lasso import LassoSelector
from .._estimators.other_selectors import ConfidenceIntervalSelector, HardThresholdingSelector
from .._messages import counted, series
from .._numerics.intervals.posterior import Allowance
from .._summaries.averaged import describe_lean
from .._summaries.regression import METHODS, RegressionResults
from .._summaries.regression_checks import SAME_FIRST_STAGE
from ..mr._reading.scales import UNKNOWN
from ..mr._results import MRResults

_PAPER = (
    "Apfel and Liang, Agglomerative Hierarchical Clustering for Selecting Valid Instrumental "
    "Variables"
)
_SELECTORS = {
    ConfidenceIntervalSelector: "the confidence interval method (Windmeijer et al. 2021)",
    HardThresholdingSelector: "two-stage hard thresholding (Guo et al. 2018)",
    LassoSelector: "the Lasso (Kang et al. 2016; Windmeijer et al. 2019)",
}
_SEARCHES = {
    "paper": f"agglomerative hierarchical clustering ({_PAPER})",
    "refined": f"skahciv's refinement of agglomerative hierarchical clustering ({_PAPER})",
    "exhaustive": "a downward test of all sets (Andrews 1999)",
}


def of_mr(results: MRResults, allowance: Allowance) -> str:
    known, (*exposures, outcome), size = results.data, results.labels, len(results.support)
    actions = list(known.report.get("action", []))
    steps = []
    if known.choice.p_threshold:
        steps.append(f"reached p ≤ {known.choice.p_threshold:g}")
    if known.choice.region:
        steps.append(f"lay in {known.choice.region}")
    if known.choice.clumping:
        steps.append(f"remained after clumping {known.choice.clumping}")
    kind = "multivariable Mendelian" if len(exposures) > 1 else "Mendelian"
    sentences = [
        f"We estimated the effect of {series(exposures)} on {outcome} by {kind} "
        f"randomization from summary statistics, with skahciv {_version()}.",
        f"We used {counted(size, 'SNP')}{f' that {series(steps)}' if steps else ''}.",
    ]
    if known.studies.sources:
        sentences.append("The studies were aligned to one effect allele.")
    for action, done in (("dropped", "dropped"), ("proxied", "looked up by a proxy with r² ≥ 0.8")):
        if count := actions.count(action):
            sentences.append(f"{counted(count, 'SNP')} had to be {done}.")
    if known.studies.outcome_scale != UNKNOWN and known.studies.scale_note:
        sentences.append(known.studies.scale_note)
    if results.form.correlation is not None:
        sentences.append(f"We allowed for correlations between the SNPs, {known.ld_origin}.")
    if found := known.colocalisation:
        sentences.append(
            f"We colocalised the traits on the region's {len(found.snps):,} shared SNPs by "
            "approximate Bayes factors (Giambartolomei et al. 2014), assuming at most one causal "
            "variant for each, with priors of 1e-4 for either trait and 1e-5 for both."
        )
    if allowance.tested:
        test = (
            f"Cochran's Q with {'exact' if results.tester == 'q_exact' else 'first-order'} weights"
        )
        sentences.append(
            f"Valid SNPs were sought by {_SEARCHES[results.search]}, with {test} at level "
            f"{results.significance:.2g}; {results.support.sum():,} were selected."
        )
    sentences += _averaging(allowance, "SNP")
    if allowance.background is not None:
        sentences.append(
            "It allows for the covariance of z scores in the rest of the genome "
            f"({results.describe_background()}), which reflects sample overlap, stratification and "
            "shared genetics together."
        )
    elif given := [f"{r:.2g}" for r in results.form.trait_correlation[:-1, -1] if r]:
        sentences.append(f"The studies' errors were taken to correlate at {series(given)}.")
    else:
        sentences.append("The studies' samples were taken not to overlap.")
    if allowance.tested:
        others = ["inverse-variance weighting"]
        if size > len(exposures) + 1:
            others.append("MR-Egger (Bowden et al. 2015)")
        if len(exposures) == 1 and size > 2:
            others.append("the weighted median (Bowden et al. 2016)")
            others.append("the weighted mode (Hartwig et al. 2017)")
        if results.presso:
            others.append("MR-PRESSO (Verbanck et al. 2018), with p-values in closed form")
        sentences.append(f"For comparison we give {series(others)}, on all SNPs.")
        if results.form.correlation is not None and len(others) > 2:
            sentences.append("The median's and the mode's bootstraps draw correlated errors.")
    return " ".join(sentences)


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
            f"Associations with the outcome are log {results.ratio.lower()} ratios from one "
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
            f"Valid instruments were sought by {method}, at level {selector.significance_:.2g}; "
            f"{results.valid.sum():,} were selected."
        )
    fitted = METHODS[results.fit.method]
    if results.model or results.first_stage:
        fitted = f"the minimum-distance form of {fitted}"
    sentences.append(
        f"We fitted {fitted} with any rejected instruments as controls. The "
        f"covariance is {results.dependence}."
    )
    return " ".join(sentences + _averaging(allowance, "instrument"))


def _method_of(selector: SelectionMixin) -> str:
    """A user's subclass takes after its parent."""
    for kind, method in _SELECTORS.items():
        if isinstance(selector, kind):
            return method
    return _SEARCHES.get(getattr(selector, "search", ""), type(selector).__name__)


def of_screen() -> str:
    return (
        f"Each exposure was analysed on its own against each outcome with skahciv {_version()}. "
        "Effects are averaged over which SNPs are valid; with one SNP, validity is assumed. "
        "P-values take the 95% limits for the worst plausible bias, and q-values are Benjamini "
        "and Hochberg's, over all pairs tested."
    )


def _averaging(allowance: Allowance, noun: str) -> list[str]:
    if not allowance.tested:
        return [
            f"With no more {noun}s than exposures, validity could not be tested, and is assumed."
        ]
    sentences = [
        f"We report skahciv's averaged estimate: the posterior median over which {noun}s are "
        "valid, assuming that the valid ones form the largest group. Its 95% interval has equal "
        "tails. Its p-value takes those limits for the worst plausible bias, and allows only for "
        f"sampling error beyond them. To the extent that one {noun} outweighs all others "
        "together, its validity is assumed."
    ]
    if allowance.p_threshold:
        inferred = ", as inferred from the data" if allowance.source == "inferred" else ""
        sentences.append(
            f"It allows for the choice of {noun}s at p ≤ {allowance.p_threshold:g} in the same "
            f"sample{inferred}, and for each lead having beaten its neighbours: "
            f"{describe_lean(allowance)}."
        )
    return sentences


def _version() -> str:
    return str(sys.modules["skahciv"].__version__)
