"""Selection and estimation from GWAS summary statistics."""

from dataclasses import replace
from functools import partial
from inspect import signature
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._estimators.averaged import Threshold, allowance_for, averaged
from .._estimators.fitted_attributes import SelectionMixin
from .._estimators.linkage import TreeBuilder
from .._estimators.search_setup import SearchSetup, build_trees, resolve_level
from .._inputs.types import Values
from .._messages import check_choice
from .._notices import explained_by, notice, recorded, tell, uncoded
from .._numerics.estimation.exact_q import exact_q
from .._numerics.estimation.overidentification import Verdict, cochran_q
from .._numerics.estimation.reduced_form import ReducedForm
from .._numerics.intervals.posterior import Allowance, Posterior
from .._numerics.passes.design import Names
from .._numerics.selection.downward import WEIGHTED, WHITENED, descent_search
from .._numerics.selection.refined import refined_search
from .._numerics.selection.search import OveridTest
from .._numerics.threads import row_parallelism
from .._summaries.summary import Summary, coefficient_table
from ..io._layout import Request
from ..io._load import FilePath
from ._checks import too_alike, too_close
from ._doubts import (
    of_direction,
    of_distinct_variants,
    of_ld,
    of_pleiotropy,
    of_related_exposures,
    of_strength,
    of_untested_linkage,
)
from ._ld import open_ld, with_ld
from ._matching.associations import NO_ACCOUNT, Associations, Overlap
from ._matching.locus import with_linkage
from ._matching.panel import Panel
from ._matching.side_by_side import read_harmonised
from ._pooling.by_study import ByStudy
from ._reading.scales import LOG_ODDS, UNKNOWN, no_odds_ratio
from ._results import MRResults
from ._signals import of_misfit, with_signals
from ._summary import Provenance, mr_summary
from ._summary_input import summary_form

# Clumping above this r² leaves SNPs that are not independent.
_LOOSE = 0.1
_TESTERS = {"q": cochran_q, "q_exact": exact_q}
_SEARCHES = {"paper": (descent_search, WEIGHTED), "refined": (refined_search, WHITENED)}


class SummaryAHC(SelectionMixin, BaseEstimator):
    """Two-sample Mendelian randomization that finds the valid SNPs.

    Parameters
    ----------
    significance : float, optional
        By default ``0.1 / log(n)``, or 0.01 without ``n``.
    tester : {"q_exact", "q"}, default="q_exact"
        Cochran's Q with exact weights, which allow for error in the exposure associations, or
        with first-order weights. The effect is the one that minimises it.
    search : {"refined", "paper"}, default="refined"
        "paper" is the published MR-AHC, which tends to split real data down the middle.
    verbose : bool, default=False
        Show progress bars. Needs the ``progress`` extra.

    Attributes
    ----------
    effect_, std_error_ : ndarray of shape (n_exposures,)
        NaN if no set passes.
    covariance_ : ndarray of shape (n_exposures, n_exposures)
        The covariance of the effects.
    support_ : ndarray of bool of shape (n_snps,)
        This, ``groups_``, ``path_`` and the rest are as in `~skahciv.ValidInstrumentSelector`.
    statistic_, pvalue_ : float
        The selected SNPs' test of heterogeneity, **not the effect's**. The effect's p-value comes
        from `skahciv.inference.averaged_effect`.

    See Also
    --------
    skahciv.mr.harmonise : Aligns separate studies.
    skahciv.inference.findings : Gathers all that there is to report.
    skahciv.ValidInstrumentSelector : Selects the valid instruments by clustering.

    References
    ----------
    Apfel and Liang (2024). Agglomerative hierarchical clustering for selecting valid instrumental
    variables. *Journal of Applied Econometrics*.

    Bowden et al. (2019). Improving the accuracy of two-sample summary-data Mendelian randomization:
    moving beyond the NOME assumption. *International Journal of Epidemiology*.

    Examples
    --------
    >>> from skahciv.datasets import make_gwas
    >>> from skahciv.mr import SummaryAHC
    >>> model = SummaryAHC().fit(make_gwas(effect=0.3, random_state=0))
    >>> model.effect_.round(1)
    array([0.3])
    """

    def __init__(
        self,
        significance: float | None = None,
        tester: str = "q_exact",
        search: str = "refined",
        *,
        verbose: bool = False,
    ) -> None:
        self.significance = significance
        self.tester = tester
        self.search = search
        self.verbose = verbose

    @row_parallelism()
    def fit(
        self,
        beta_exposure: Values | Associations,
        beta_outcome: Values | None = None,
        *,
        se_exposure: Values | None = None,
        se_outcome: Values | None = None,
        n: float | None = None,
        ld: Values | FilePath | None = None,
        error_correlation: Values | None = None,
        n_exposure: Values | None = None,
        binary_outcome: bool | None = None,
    ) -> Self:
        """Find the valid SNPs and estimate the effect.

        Parameters
        ----------
        beta_exposure : array-like of shape (n_snps,) or (n_snps, n_exposures)
            A pandas index gives the SNPs' labels. Or, in place of all four arrays,
            `Associations` or a harmonised TwoSampleMR table.
        beta_outcome : array-like of shape (n_snps,)
            Each SNP's association with the outcome.
        se_exposure, se_outcome : array-like
            The associations' standard errors.
        n : float, optional
            The outcome study's sample size, which sets the default level. Tables supply it.
        ld : array-like, DataFrame or path, optional
            Signed correlations of the effect alleles. A DataFrame is aligned by SNP label.
            With a table, labels such as ``rs1_A_G`` align the signs too, and SNPs that the matrix
            lacks are dropped with a warning. With a table, it may also be the path of a PLINK
            panel, whose correlations are aligned and shrunk, or of a file for `read_ld`. If it
            covers a region that `harmonise` colocalised, each pair of signals is colocalised.
        error_correlation : float or array-like, optional
            The correlation of a SNP's estimation errors between traits, where samples overlap:
            a matrix over the exposures and then the outcome, or over the exposures alone. With
            one exposure, a number will do. It is the traits' correlation times the share of
            people in both studies, or the intercept of cross-trait LD score regression.
            It takes the place of the `Associations`' ``background``. A DataFrame that names the
            traits may have them in any order, and others besides.
        n_exposure : float or array-like of shape (n_exposures,), optional
            The exposure studies' sample sizes, for Steiger's test. Tables supply them.
        binary_outcome : bool, optional
            Whether effects are log odds ratios, so that the summary gives odds ratios too. By
            default, whether the outcome's table says so. It cannot overrule a table that is known
            to be on another scale.

        Returns
        -------
        self
            The fitted estimator.
        """
        arguments = {
            "beta_exposure": beta_exposure,
            "beta_outcome": beta_outcome,
            "se_exposure": se_exposure,
            "se_outcome": se_outcome,
        }
        data, alone = beta_exposure, all(v is None for v in list(arguments.values())[1:])
        if isinstance(data, pd.DataFrame) and alone:
            data = read_harmonised(data, n=n, binary_outcome=bool(binary_outcome))
        earlier = data.notices if isinstance(data, Associations) else ()
        with recorded() as notices, explained_by(earlier):
            account = NO_ACCOUNT
            if isinstance(data, Associations):
                if not alone:
                    raise ValueError("Associations hold all four arrays. Pass them alone.")
                account = data
                if isinstance(ld, pd.DataFrame | str | PathLike):
                    account, ld = _with_correlations(account, ld)
                arguments = {name: getattr(account, name) for name in arguments}
            if isinstance(ld, str | PathLike):
                raise ValueError(
                    "A path in ld needs the SNPs' ids and alleles. Pass a harmonised table."
                )
            n = account.studies.n if n is None else n
            form, self._names = summary_form(
                arguments, n, ld, error_correlation, account.studies.labels
            )
            if error_correlation is not None:
                reason = "the given error_correlation takes its place"
                account = replace(account, overlap=Overlap(no_background=reason))
            if n_exposure is not None:
                sizes = np.broadcast_to(np.asarray(n_exposure, dtype=float), form.n_exposures)
                account = account._knowing(n_exposure=pd.Series(sizes, self._names.exposures))
            self._data = _on_its_scale(account, binary_outcome)
            self._analyse(form, error_correlation is not None)
        self._notices = (*account.notices, *notices)
        return self

    def _analyse(self, form: ReducedForm, errors_known: bool) -> None:
        data, count = self._data, form.n_exposures
        independent = data.choice.clumped and data.choice.clump_r2 <= _LOOSE
        if form.correlation is None and data.positions is not None and not independent:
            places = data.positions
            tell(*(too_close(places) or too_alike(form, self._names.instruments, places)))
        tell(
            *of_misfit(data.colocalisation),
            *of_distinct_variants(data),
            *of_untested_linkage(data, form),
        )
        tell(*of_ld(form, self._names), *of_direction(form, data, self._names))
        selected = self._select(self._set_up(form, self._names)).selected
        self.covariance_ = np.full((count, count), np.nan)
        allowance, related = self._allowance("auto"), []
        if not errors_known:
            related = of_related_exposures(form, self.support_, allowance, data, self._names)
        tell(*related)
        if data.by_study is not None:
            tell(*ByStudy.of(form, self.support_, data.by_study, list(self.exposures_)).notices())
        if selected:
            self.covariance_ = selected.verdict.covariance
            tell(*of_strength(form, self.support_, self.tester == "q_exact", bool(related)))
            tell(*of_pleiotropy(form, self.support_, self.effect_, allowance))

    def _set_up(self, form: ReducedForm, names: Names) -> SearchSetup:
        check_choice("tester", self.tester, _TESTERS)
        check_choice("search", self.search, _SEARCHES)
        level = resolve_level(self.significance, form.n)
        overid = OveridTest(form, partial(_TESTERS[self.tester], form), level, self.tester == "q")
        pool = np.ones(form.n_instruments, dtype=bool)
        search, kind = _SEARCHES[self.search]
        trees = build_trees(form, pool, TreeBuilder(verbose=self.verbose), search)
        return SearchSetup(names, overid, trees, pool, search, kind)

    @property
    def _results(self) -> MRResults:
        df = int(self.support_.sum()) - len(self.exposures_)
        return MRResults(
            self.reduced_form_,
            self._names,
            self.support_,
            Verdict(self.statistic_, df, self.pvalue_, self.effect_, self.covariance_),
            self.groups_,
            self.tester,
            self.search,
            self.significance_,
            self._notices,
            self._data,
        )

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals that take the selected SNPs as given; a row for each exposure.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        DataFrame
            A row for each exposure, with the columns ``lower`` and ``upper``.
        """
        check_is_fitted(self)
        index = pd.Index(self.exposures_, name="exposure")
        return coefficient_table(index, self.effect_, self.std_error_, level)[["lower", "upper"]]

    def summary(self, level: float = 0.95, *, p_threshold: Threshold = "auto") -> Summary:
        """The estimate beside the averaged one, and IVW, MR-Egger, median and mode on all SNPs.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        p_threshold : float, "auto" or None, default="auto"
            As in `skahciv.inference.averaged_effect`.

        Returns
        -------
        Summary
            It prints as text, and shows as tables in a notebook.
        """
        check_is_fitted(self)
        return mr_summary(self._results, self._averaged(p_threshold), level)

    def _averaged(self, p_threshold: Threshold = "auto") -> Posterior:
        usual, allowance = (self.effect_, self.std_error_, None), self._allowance(p_threshold)
        return averaged(self.reduced_form_, self.support_, usual, allowance)

    def _allowance(self, p_threshold: Threshold) -> Allowance:
        choice, table = self._data.choice, self._data.overlap.background
        background = None if table is None else table.to_numpy(dtype=float)
        known = choice.p_threshold, background, choice.lean
        return allowance_for(self.reduced_form_, p_threshold, *known)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if hasattr(self, "support_") and not hasattr(self, "_data"):  # From before version 0.4.0.
            old = vars(self.__dict__.pop("_provenance", Provenance()))
            changes = self.__dict__.pop("_changes", None)
            kept = {name: old[name] for name in signature(Associations).parameters if name in old}
            kept |= {
                "binary_outcome": old.get("binary", False),
                "ld_origin": old.get("ld", "as given"),
            }
            kept["n_exposure"] = pd.Series(old.get("n_exposure", np.nan), self.exposures_, float)
            kept["report"] = changes
            self._data = replace(NO_ACCOUNT, **{k: v for k, v in kept.items() if v is not None})
            self._notices = (*uncoded(old.get("cautions", ())), *self._notices)


def _on_its_scale(data: Associations, binary_outcome: bool | None) -> Associations:
    """The data with the user's word on whether they are log odds, and any doubt of that."""
    scale, note = data.studies.outcome_scale, data.studies.scale_note
    if binary_outcome is None:
        return data
    if not binary_outcome or scale == LOG_ODDS or (scale == UNKNOWN and not note):
        return data._knowing(binary_outcome=bool(binary_outcome))
    message = (
        f"The outcome is taken as log odds, as asked. {note} If it is from a linear model, the "
        "odds ratios are wrong: give --case-share (case_share=) instead."
    )
    tell(
        notice("scale_in_doubt", message if scale == UNKNOWN else no_odds_ratio(scale), scale=scale)
    )
    return data._knowing(binary_outcome=scale == UNKNOWN)


def _with_correlations(
    data: Associations, ld: pd.DataFrame | FilePath
) -> tuple[Associations, pd.DataFrame]:
    source, found = open_ld(ld, Request(), data), data.colocalisation
    if not isinstance(ld, pd.DataFrame):
        data = replace(data, ld_origin=f"from {ld}")
    if isinstance(source, Panel) and found and "r2" not in found.snps:
        found = with_linkage(found, source)
    if found:
        data = replace(data, colocalisation=with_signals(found, source))
    return with_ld(data, source)
