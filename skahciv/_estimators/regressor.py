"""Two-stage least squares after selection."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._compat import LaterParameters
from .._inputs.checks import check_model, uneven_clusters
from .._inputs.mask import roles_and_mask
from .._inputs.reading import check_features
from .._inputs.roles import ROLE_PARAMETERS
from .._inputs.sample import Sample
from .._inputs.sources import Source, open_source
from .._inputs.types import Columns, Data, Values
from .._messages import check_choice, check_probability
from .._notices import held, tell, uncoded
from .._numerics.arrays import Mask
from .._numerics.estimation.minimum_distance import minimum_distance
from .._numerics.estimation.two_stage import two_stage
from .._numerics.intervals.confidence_sets import ConfidenceSet, anderson_rubin
from .._numerics.intervals.posterior import Posterior
from .._numerics.threads import row_parallelism
from .._summaries.regression import METHODS, RegressionResults
from .._summaries.regression_checks import doubts_of_estimate
from .._summaries.regression_summary import regression_summary
from .._summaries.summary import Summary
from .averaged import Threshold, allowance_for, averaged
from .predictions import PredictionMixin, coefficients
from .scoring import of_enclosing_search
from .second_look import doubts_about, with_selectors_notices


class PostSelection2SLS(PredictionMixin, RegressorMixin, LaterParameters, BaseEstimator):
    """Two-stage least squares that keeps the invalid instruments as controls.

    After a selector in a pipeline it reads the roles and the mask from the column names.

    Parameters
    ----------
    mask : array-like of bool of shape (n_instruments,) or "all", optional
        The valid instruments, for use without a selector in front.
    exposures : columns, optional
        The columns of X that are the exposures. By default the first column is, unless ``D`` is
        passed to `fit`. After a selector, leave out this and the other roles of columns.
    instruments : columns, optional
        The candidate instruments. By default they are all columns without another role.
    controls : columns, optional
        The covariates to adjust for. Text and categorical columns are one-hot encoded.
    weights : column, optional
        Analytic weights of the rows. Their scale changes nothing.
    cluster : one or two columns, optional
        Labels of groups within which errors may be correlated.
    cov_type : {"auto", "unadjusted", "robust", "clustered", "kernel"}, default="auto"
        "auto" is "clustered" when there are clusters, else "robust".
    bandwidth : int, optional
        Lags of the Bartlett kernel; by default ``floor(4 * (n / 100) ** (2 / 9))``.
    debiased : bool, default=False
        Apply small-sample factors, and use the t distribution with ``n - k`` degrees of freedom.
        Fixed effects nested in clusters do not count. Other absorbed ones always do.
    fit_intercept : bool, default=True
        Whether the model has a constant.
    method : {"2sls", "liml", "fuller"}, default="2sls"
        LIML, and Fuller's version with a constant of 1, are not biased by many instruments, and
        their standard errors allow for them.
    absorb : columns, optional
        Labels of fixed effects, which are subtracted rather than encoded.
    prune : bool, default=False
        As in `ValidInstrumentSelector`. Of two duplicates, an invalid one is kept.
    link : {"identity", "logit"}, default="identity"
        "logit" gives log odds ratios for an outcome with two values. A survival outcome gives log
        hazard ratios with either. Both are averaged over the population, as in two-sample MR, and
        need the rows in memory. Absorbed columns are then matched sets, or strata.
    exposure_gaps : {"raise", "keep"}, default="raise"
        "keep" is for an exposure that was measured in only some rows, and is NaN in the others.
        The first stage comes from the former, and the outcome's associations from all. That
        assumes the same first stage in both groups. It needs the rows in memory, and no ``absorb``.

    Attributes
    ----------
    effect_, std_error_ : ndarray of shape (n_exposures,)
        The causal effect of each exposure and its standard error, given the selected instruments.
    covariance_ : ndarray of shape (n_exposures, n_exposures)
        The covariance of the effects.
    coef_ : ndarray
        Exposures, instruments, then encoded controls. Valid instruments and redundant controls
        have 0.
    coef_names_ : ndarray of str
        The names of the coefficients.
    intercept_ : float
        The constant.
    direct_effects_ : DataFrame
        The invalid instruments' direct effects on the outcome, with 95% intervals.
    support_ : ndarray of bool of shape (n_instruments,)
        Which instruments are taken as valid.
    statistic_, pvalue_ : float
        The overidentification test, **not the effect's**: Sargan's if the covariance is
        unadjusted, else Hansen's, and NaN if there is none. The effect's p-value is
        ``averaged_effect(model).pvalue``, from `skahciv.inference.averaged_effect`.
    first_stage_f_, conditional_f_, effective_f_ : ndarray of shape (n_exposures,)
        Under the chosen covariance. The last is Montiel Olea and Pflueger's.
    pruned_instruments_ : ndarray of str
        The instruments that ``prune`` left out.
    cragg_donald_ : float
        Cragg and Donald's F statistic of the instruments' strength.
    n_samples_ : int
        The rows with positive weight.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if X had any.

    See Also
    --------
    skahciv.ValidInstrumentSelector : Selects the valid instruments by clustering.
    skahciv.iv_pipeline : Makes a pipeline of the selector and the regressor.
    skahciv.inference.averaged_effect : Gives the estimate to report.

    References
    ----------
    Apfel and Liang (2024). Agglomerative hierarchical clustering for selecting valid instrumental
    variables. *Journal of Applied Econometrics*.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skahciv import ValidInstrumentSelector
    >>> from skahciv.datasets import make_strong
    >>> from skahciv import PostSelection2SLS
    >>> data = make_strong(effect=0.5, random_state=0)
    >>> pipe = make_pipeline(ValidInstrumentSelector(), PostSelection2SLS()).fit(data.X, data.y)
    >>> pipe[-1].effect_.round(1)
    array([0.5])
    """

    # With metadata routing on, these arrive without a call to set_fit_request and the like.
    __metadata_request__fit: ClassVar = {"D": True, "sample_weight": True}
    __metadata_request__score: ClassVar = {"D": True, "sample_weight": True}
    __metadata_request__predict: ClassVar = {"D": True}
    __metadata_request__predict_proba: ClassVar = {"D": True}
    __metadata_request__decision_function: ClassVar = {"D": True}
    support_: Mask

    def __init__(
        self,
        mask: ArrayLike | None = None,
        *,
        exposures: Columns = None,
        instruments: Columns = None,
        controls: Columns = None,
        weights: Columns = None,
        cluster: Columns = None,
        cov_type: str = "auto",
        bandwidth: int | None = None,
        debiased: bool = False,
        fit_intercept: bool = True,
        method: str = "2sls",
        absorb: Columns = None,
        prune: bool = False,
        link: str = "identity",
        exposure_gaps: str = "raise",
    ) -> None:
        self.mask = mask
        self.exposures = exposures
        self.instruments = instruments
        self.controls = controls
        self.weights = weights
        self.cluster = cluster
        self.cov_type = cov_type
        self.bandwidth = bandwidth
        self.debiased = debiased
        self.fit_intercept = fit_intercept
        self.method = method
        self.absorb = absorb
        self.prune = prune
        self.link = link
        self.exposure_gaps = exposure_gaps

    def fit(
        self,
        X: Data,
        y: Values | None = None,
        D: Values | None = None,
        sample_weight: Values | None = None,
    ) -> Self:
        """Estimate the effect.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The instruments, and any exposures, controls, weights and clusters.
        y : array-like of shape (n_samples,)
            The outcome.
        D : array-like of shape (n_samples,) or (n_samples, n_exposures), optional
            The exposures, if they are not in X.
        sample_weight : array-like of shape (n_samples,), optional
            Analytic weights, if they are not in X.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(X, y, D, sample_weight)
        return self

    @row_parallelism()
    def _fit(self, X: Data, *vectors: Values | None) -> Sample:
        try:
            with held() as own:
                sample = self._estimate(open_source(X, *vectors))
        except ValueError:
            tell(*own)  # They may explain the error.
            raise
        results = self._results
        every, untold = with_selectors_notices(own, sample, results.fit.form, self.support_)
        doubts = doubts_of_estimate(results)
        self._results = replace(results, notices=(*every, *doubts))
        tell(*untold, *doubts)
        return sample

    def _estimate(self, source: Source) -> Sample:
        check_features(self, source, reset=True)
        specs = {role: getattr(self, role) for role in ROLE_PARAMETERS}
        roles, valid = roles_and_mask(source.head, specs, self.mask, self.fit_intercept)
        sample = Sample.read(source, roles, bool(self.prune), ~valid, self.link, self.exposure_gaps)
        self._fit_to(sample, valid[sample.kept])
        tell(*of_enclosing_search())
        return sample

    def _fit_to(self, sample: Sample, valid: Mask) -> Self:
        check_choice("method", self.method, METHODS)
        roles, design, count = sample.roles, sample.design, len(sample.roles.exposure_names)
        if valid.sum() < count:
            raise ValueError("Pruning leaves fewer valid instruments than exposures.")
        debiased = bool(self.debiased)
        dependence = sample.dependence(
            self.cov_type, self.bandwidth, "unadjusted", debiased=debiased
        )
        if sample.separate:
            fit = minimum_distance(sample.separate, valid, dependence, debiased, self.method)
        else:
            fit = two_stage(sample.rows, design, valid, dependence, debiased, self.method)
        if fit.n_clusters == 1:
            raise ValueError(
                f"Too few clusters: {roles.cluster_names} has one value. Use finer ones, or none."
            )
        n_parameters = design.n_absorbed + design.n_controls + int((~valid).sum()) + count
        df = design.n - n_parameters if debiased else None
        if debiased and fit.n_clusters and (roles.absorb or len(roles.cluster) > 1):
            df = fit.n_clusters - 1  # As in fixest.
        absorbed, subsample = tuple(roles.columns[j] for j in roles.absorb), sample.subsample
        self._results = RegressionResults(
            design,
            fit,
            valid,
            dependence,
            df,
            sample.weighted,
            absorbed,
            sample.binary_outcome,
            sample.pruned,
            sample.outcome,
            sample.standardised,
            subsample.design if subsample else None,
        )
        self._roles = sample.roles

        slopes, self.intercept_, self._effects = coefficients(sample, fit.selected, valid)
        order = self._results.coefficient_order()
        self.coef_ = slopes[order]
        self.coef_names_ = np.array(design.names.columns, dtype=object)[order]
        self.effect_ = fit.selected.coef[-count:]
        self.std_error_ = fit.selected.std_error[-count:]
        self.covariance_ = fit.selected.covariance[-count:, -count:]
        self.direct_effects_ = self._results.direct_effects(0.95)
        self.support_, self.n_samples_ = valid, design.n
        self.statistic_ = fit.overidentification.statistic
        self.pvalue_ = fit.overidentification.pvalue
        self.first_stage_f_, self.conditional_f_ = fit.first_stage_f, fit.conditional_f
        self.effective_f_, self.cragg_donald_ = fit.effective_f, fit.cragg_donald
        self.pruned_instruments_ = np.array(sample.pruned, dtype=object)
        tell(*check_model(design, sample.outcome, fit.form, valid, subsample))
        tell(*uneven_clusters(sample, fit.n_clusters))
        return self

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals that take the selected set as given.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        DataFrame
            A row for each exposure, with columns ``lower`` and ``upper``.
        """
        check_is_fitted(self)
        return self._results.effects(self._results.fit.selected, level)[["lower", "upper"]]

    def anderson_rubin_set(self, level: float = 0.95) -> ConfidenceSet:
        """A confidence set for one exposure that holds however weak the instruments are.

        It uses the chosen covariance, and takes the selected set as given.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        ConfidenceSet
            The effects that are not rejected. The set may be empty, split or unbounded.
        """
        check_is_fitted(self)
        if len(self.effect_) > 1:
            raise ValueError("The Anderson-Rubin set is offered for one exposure only.")
        if np.isnan(self.effect_[0]):
            raise ValueError("The effect is not identified, so there is no Anderson-Rubin set.")
        level = check_probability("level", level)
        try:
            return anderson_rubin(self._results.fit.form, self.support_, level)
        except np.linalg.LinAlgError:
            raise ValueError(
                "The Anderson-Rubin set needs a covariance of full rank, which takes more clusters "
                "or rows than there are here. Use fewer instruments or another cov_type."
            ) from None

    def summary(self, level: float = 0.95, *, p_threshold: Threshold = "auto") -> Summary:
        """The estimate beside the averaged one and others, with doubts. Needs no data.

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
        return regression_summary(self._results, self._averaged(p_threshold), level)

    def _averaged(self, p_threshold: Threshold = "auto") -> Posterior:
        usual = self.effect_, self.std_error_, self._results.df
        form = self._results.fit.form
        return averaged(form, self.support_, usual, allowance_for(form, p_threshold))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        old = vars(self._results) if hasattr(self, "_results") else {}
        if "doubts" in old:  # From before version 0.5.0.
            stored = uncoded([*old.get("traps", ()), *old["doubts"]])
            found = doubts_about(self._results.fit.form, self.support_)
            found += doubts_of_estimate(self._results)
            self._results = replace(self._results, notices=(*stored, *found))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "effect_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True
        return tags
