"""Selection and estimation from GWAS summary statistics."""

import warnings
from dataclasses import fields, replace
from functools import partial
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._compat import LaterParameters
from .._estimators.averaged import Threshold, averaged
from .._estimators.fitted_attributes import SelectionMixin
from .._estimators.linkage import TreeBuilder
from .._estimators.search_setup import SearchSetup, build_trees, resolve_level
from .._inputs.types import Values
from .._messages import check_choice
from .._numerics.estimation.exact_q import exact_q
from .._numerics.estimation.overidentification import Verdict, cochran_q
from .._numerics.estimation.reduced_form import ReducedForm
from .._numerics.estimation.strength import WEAK_F
from .._numerics.intervals.posterior import Posterior
from .._numerics.passes.design import Names
from .._numerics.selection.downward import WEIGHTED, WHITENED, descent_search
from .._numerics.selection.refined import refined_search
from .._numerics.selection.search import OveridTest
from .._numerics.threads import row_parallelism
from .._summaries.summary import Summary, coefficient_table
from ..exceptions import DataWarning, WeakInstrumentWarning
from ..io._load import FilePath
from ._checks import warn_if_close
from ._doubts import of_direction, of_distinct_variants, of_ld, of_untested_linkage
from ._ld import open_ld, with_ld
from ._matching.associations import NO_ACCOUNT, Associations
from ._matching.locus import with_linkage
from ._matching.panel import Panel
from ._matching.side_by_side import read_harmonised
from ._reading.scales import LOG_ODDS, UNKNOWN, no_odds_ratio
from ._summary import MRResults, Provenance, mr_summary
from ._summary_input import summary_form

# Clumping above this r² leaves SNPs that are not independent.
_LOOSE = 0.1
_TESTERS = {"q": cochran_q, "q_exact": exact_q}
_SEARCHES = {"paper": (descent_search, WEIGHTED), "refined": (refined_search, WHITENED)}


class SummaryAHC(SelectionMixin, LaterParameters, BaseEstimator):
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
    support_ : ndarray of bool of shape (n_snps,)
        This, ``groups_``, ``path_`` and the rest are as in `~skahciv.ValidInstrumentSelector`.
    statistic_, pvalue_ : float
        The selected SNPs' test of heterogeneity, **not the effect's**. The effect's p-value comes
        from `skahciv.inference.averaged_effect`.

    Examples
    --------
    >>> from skahciv.datasets import make_gwas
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
        se_exposure, se_outcome : array-like, shaped like the associations
        n : float, optional
            The outcome study's sample size, which sets the default level. Tables supply it.
        ld : array-like, DataFrame or path, optional
            Signed correlations of the effect alleles. A DataFrame is aligned by SNP label.
            With a table, labels such as ``rs1_A_G`` align the signs too, and SNPs that the matrix
            lacks are dropped with a warning. With a table, it may also be the path of a PLINK
            panel, whose correlations are aligned and shrunk, or of a file for `read_ld`.
        error_correlation : float or array-like, optional
            The correlation of a SNP's estimation errors between traits, where samples overlap:
            a matrix over the exposures and then the outcome, or over the exposures alone. With
            one exposure, a number will do. It is the traits' correlation times the share of
            people in both studies, or the intercept of cross-trait LD score regression.
            It takes the place of the `Associations`' ``background``.
        n_exposure : float or array-like of shape (n_exposures,), optional
            The exposure studies' sample sizes, for Steiger's test. Tables supply them.
        binary_outcome : bool, optional
            Whether effects are log odds ratios, so that the summary gives odds ratios too. By
            default, whether the outcome's table says so. It cannot overrule a table that is known
            to be on another scale.

        Returns
        -------
        self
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
        account, cautions = NO_ACCOUNT, []
        if isinstance(data, Associations):
            if not alone:
                raise ValueError("Associations hold all four arrays. Pass them alone.")
            account = data
            if isinstance(ld, pd.DataFrame | str | PathLike):
                account, ld = _with_correlations(account, ld)
            independent = account.clumped and account.clump_r2 <= _LOOSE
            if ld is None and account.positions is not None and not independent:
                cautions = warn_if_close(account.positions)
            arguments = {name: getattr(account, name) for name in arguments}
        if isinstance(ld, str | PathLike):
            raise ValueError(
                "A path in ld needs the SNPs' ids and alleles. Pass a harmonised table."
            )
        n = account.n if n is None else n
        form, self._names = summary_form(arguments, n, ld, error_correlation)
        if error_correlation is not None:
            reason = "the given error_correlation takes its place"
            account = replace(account, background=None, n_background=0, no_background=reason)
        if n_exposure is not None:
            sizes = np.broadcast_to(np.asarray(n_exposure, dtype=float), form.n_exposures)
            account = replace(account, n_exposure=pd.Series(sizes, self._names.exposures))
        self._data, doubts = _on_its_scale(account, binary_outcome)
        found = of_distinct_variants(account) + of_ld(form, self._names)
        found += of_direction(form, account, self._names)
        for doubt in found:
            warnings.warn(doubt, DataWarning, stacklevel=3)
        self._cautions = [*found, *cautions, *doubts, *of_untested_linkage(account, form)]

        selected, count = self._select(self._set_up(form, self._names)).selected, form.n_exposures
        self.covariance_ = np.full((count, count), np.nan)
        self._weakness: list[str] = []
        if selected:
            self.covariance_ = selected.verdict.covariance
            self._warn_if_weak(form.cragg_donald(self.support_))
        return self

    def _set_up(self, form: ReducedForm, names: Names) -> SearchSetup:
        check_choice("tester", self.tester, _TESTERS)
        check_choice("search", self.search, _SEARCHES)
        level = resolve_level(self.significance, form.n)
        overid = OveridTest(form, partial(_TESTERS[self.tester], form), level, self.tester == "q")
        pool = np.ones(form.n_instruments, dtype=bool)
        search, kind = _SEARCHES[self.search]
        trees = build_trees(form, pool, TreeBuilder(verbose=self.verbose), search)
        return SearchSetup(names, overid, trees, pool, search, kind)

    def _warn_if_weak(self, strength: float) -> None:
        if strength >= WEAK_F:
            return
        risk = "First-order weights then bias the estimate: use tester='q_exact'."
        if self.tester == "q_exact":
            risk = (
                "Invalid SNPs are then hard to detect, and any that remain bias the estimate by "
                "more than its standard error shows. Report the averaged interval."
            )
        self._weakness = [
            f"The selected SNPs are weak (F = {strength:.3g}, below {WEAK_F}). {risk}"
        ]
        warnings.warn(self._weakness[0], WeakInstrumentWarning, stacklevel=4)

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
            [*self._cautions, *self.doubts_, *self._weakness],
            self._data,
        )

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals that take the selected SNPs as given; a row for each exposure."""
        check_is_fitted(self)
        index = pd.Index(self.exposures_, name="exposure")
        return coefficient_table(index, self.effect_, self.std_error_, level)[["lower", "upper"]]

    def summary(self, level: float = 0.95) -> Summary:
        """The estimate beside the averaged one, and IVW, MR-Egger, median and mode on all SNPs."""
        check_is_fitted(self)
        return mr_summary(self._results, self._averaged(), level)

    def _averaged(self, p_threshold: Threshold = "auto", with_validity: bool = True) -> Posterior:
        usual, known = (self.effect_, self.std_error_, None), self._data
        background = None if known.background is None else known.background.to_numpy(dtype=float)
        allowed = p_threshold, known.p_threshold, background, known.lean
        return averaged(self.reduced_form_, self.support_, usual, *allowed, with_validity)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if hasattr(self, "support_") and not hasattr(self, "_data"):  # From before version 0.4.0.
            old = vars(self.__dict__.pop("_provenance", Provenance()))
            changes = self.__dict__.pop("_changes", None)
            kept = {
                field.name: old[field.name] for field in fields(Associations) if field.name in old
            }
            kept |= {
                "binary_outcome": old.get("binary", False),
                "ld_origin": old.get("ld", "as given"),
            }
            kept["n_exposure"] = pd.Series(old.get("n_exposure", np.nan), self.exposures_, float)
            kept["report"] = changes
            self._data = replace(NO_ACCOUNT, **{k: v for k, v in kept.items() if v is not None})
            self._cautions = list(old.get("cautions", ()))


def _on_its_scale(
    data: Associations, binary_outcome: bool | None
) -> tuple[Associations, list[str]]:
    """The data with the user's word on whether they are log odds, and any doubt of that."""
    scale = data.outcome_scale
    doubts = [data.scale_note] if data.scale_in_doubt else []
    if binary_outcome is None:
        return data, doubts
    if not binary_outcome or scale == LOG_ODDS or (scale == UNKNOWN and not data.scale_note):
        return replace(data, binary_outcome=bool(binary_outcome)), doubts
    doubt = (
        no_odds_ratio(scale)
        if scale != UNKNOWN
        else (
            f"The outcome is taken as log odds, as asked. {data.scale_note} If it is from a "
            "linear model, the odds ratios are wrong: give --case-share (case_share=) instead."
        )
    )
    warnings.warn(doubt, DataWarning, stacklevel=4)
    return replace(data, binary_outcome=scale == UNKNOWN), [doubt]


def _with_correlations(
    data: Associations, ld: pd.DataFrame | FilePath
) -> tuple[Associations, pd.DataFrame]:
    source, found = open_ld(ld, data), data.colocalisation
    if not isinstance(ld, pd.DataFrame):
        data = replace(data, ld_origin=f"from {ld}")
    if isinstance(source, Panel) and found and "r2" not in found.snps:
        data = replace(data, colocalisation=with_linkage(found, source))
    return with_ld(data, source)
