"""The selector that chooses its own level by cross-validation."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils.parallel import Parallel, delayed

from ._estimators.agglomerative import ValidInstrumentSelector
from ._estimators.linkage import Metric
from ._estimators.pipeline import SHARED
from ._estimators.regressor import PostSelection2SLS
from ._estimators.scoring import learned_gain
from ._estimators.search_setup import SearchSetup, resolve_level
from ._estimators.testers import Tester, uses_sargan
from ._folds import Fold, arguments_for, fold_moments, split
from ._inputs.reading import Reading
from ._inputs.sample import Sample
from ._inputs.sources import InMemory, Source, open_source
from ._inputs.types import Columns, Data, Values
from ._notices import held, notice, tell
from ._numerics.arrays import Array, Mask
from ._numerics.estimation.two_stage import post_selection, projection_loss
from ._numerics.passes.moments import Moments

_LEVELS = (None, 0.001, 0.003, 0.03, 0.05, 0.1, 0.2)


class ValidInstrumentSelectorCV(ValidInstrumentSelector):
    """Select valid instruments at the level that cross-validation chooses.

    It gives what `~sklearn.model_selection.GridSearchCV` gives for a pipeline of
    `ValidInstrumentSelector` and `PostSelection2SLS`, but reads each fold once for all levels.
    With Sargan's test and a linear outcome, one pass over the rows serves all folds.

    The other attributes are those of `ValidInstrumentSelector`.

    Parameters
    ----------
    exposures : columns, optional
        The columns of X that are the exposures. By default the first column is, unless ``D`` is
        passed to `fit`.
    instruments : columns, optional
        The candidate instruments. By default they are all columns without another role.
    controls : columns, optional
        The covariates to adjust for. Text and categorical columns are one-hot encoded.
    weights : column, optional
        Analytic weights of the rows. Their scale changes nothing.
    cluster : one or two columns, optional
        Labels of groups within which errors may be correlated.
    significances : iterable of float or None, optional
        The levels to try, where None is ``0.1 / log(n)``. Of equal scores the first wins. By
        default None, 0.001, 0.003, 0.03, 0.05, 0.1 and 0.2.
    cv : int, splitter or iterable of splits, default=5
        A number gives unshuffled folds, or folds of whole groups or clusters if there are any.
    n_jobs : int, optional
        For joblib, over the folds.
    tester : {"auto", "sargan", "hansen"}, Hansen or callable, default="auto"
        The overidentification test. "auto" is Hansen's when there are weights or clusters, and
        otherwise Sargan's.
    linkage : str, default="ward"
        How the clustering measures the distance between two clusters.
    metric : str or callable, default="euclidean"
        The distance between two estimates, as in `~sklearn.cluster.AgglomerativeClustering`.
    search : {"paper", "refined", "exhaustive"}, default="paper"
        How to look for the valid set, as in `ValidInstrumentSelector`.
    first_stage_threshold : float or "auto", optional
        Instruments whose first-stage t statistic is below this become controls. "auto" is
        ``sqrt(log(n))``.
    fit_intercept : bool, default=True
        Whether the model has a constant.
    verbose : bool, default=False
        Whether to show progress bars. Needs the ``progress`` extra.
    absorb : columns, optional
        Labels of fixed effects, which are subtracted rather than encoded.
    prune : bool, default=False
        Whether to leave out, with a warning, instruments that are constant or redundant.
    link : {"identity", "logit"}, default="identity"
        "logit" gives log odds ratios, for an outcome with two values.
    exposure_gaps : {"raise", "keep"}, default="raise"
        "keep" allows missing values in the exposures, as in `PostSelection2SLS`.

    Attributes
    ----------
    significance_ : float
        The level with the best mean score.
    significances_ : ndarray of shape (n_levels,)
        The levels that were tried, with None worked out for all rows.
    scores_ : ndarray of shape (n_levels, n_folds)
        As from `PostSelection2SLS.score`; NaN where no set passes.

    See Also
    --------
    skahciv.ValidInstrumentSelector : Selects the valid instruments by clustering.
    skahciv.plots.ScoresDisplay : Draws the scores by level.

    References
    ----------
    Apfel and Liang (2024). Agglomerative hierarchical clustering for selecting valid instrumental
    variables. *Journal of Applied Econometrics*.

    Examples
    --------
    >>> from skahciv.datasets import make_strong
    >>> from skahciv import ValidInstrumentSelectorCV
    >>> data = make_strong(random_state=0)
    >>> selector = ValidInstrumentSelectorCV("d", significances=[0.01, 0.5]).fit(data.X, data.y)
    >>> selector.scores_.shape, int(selector.support_.sum())
    ((2, 5), 9)
    """

    __metadata_request__fit: ClassVar = {"D": True, "sample_weight": True, "groups": True}

    def __init__(
        self,
        exposures: Columns = None,
        *,
        instruments: Columns = None,
        controls: Columns = None,
        weights: Columns = None,
        cluster: Columns = None,
        significances: Iterable[float | None] | None = None,
        cv: int | BaseCrossValidator = 5,
        n_jobs: int | None = None,
        tester: Tester = "auto",
        linkage: str = "ward",
        metric: Metric = "euclidean",
        search: str = "paper",
        first_stage_threshold: float | str | None = None,
        fit_intercept: bool = True,
        verbose: bool = False,
        absorb: Columns = None,
        prune: bool = False,
        link: str = "identity",
        exposure_gaps: str = "raise",
    ) -> None:
        self.exposures = exposures
        self.instruments = instruments
        self.controls = controls
        self.weights = weights
        self.cluster = cluster
        self.significances = significances
        self.cv = cv
        self.n_jobs = n_jobs
        self.tester = tester
        self.linkage = linkage
        self.metric = metric
        self.search = search
        self.first_stage_threshold = first_stage_threshold
        self.fit_intercept = fit_intercept
        self.verbose = verbose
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
        groups: Values | None = None,
    ) -> Self:
        """Choose the level, and find the valid instruments.

        X may be a stream of `Chunks`, but no Dask collection.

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
        groups : array-like of shape (n_samples,), optional
            Labels of rows that must share a fold.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(X, y, D, sample_weight, groups=groups)
        return self

    def _level(self, n: int) -> float:
        return getattr(self, "significance_", resolve_level(None, n))

    def _tune(self, sample: Sample, groups: Values | None) -> None:
        levels = list(_LEVELS if self.significances is None else self.significances)
        if not levels:
            raise ValueError("significances is empty. Give at least one level.")
        self.significances_ = np.array([resolve_level(level, sample.design.n) for level in levels])
        own = ValidInstrumentSelector().get_params().keys() - {"significance"}
        plain = ValidInstrumentSelector(**{name: getattr(self, name) for name in own})
        given = InMemory(sample.given) if isinstance(sample.source, InMemory) else sample.source
        folds = split(given, sample.roles, self.cv, groups)
        if sample.separate or sample.effects or not uses_sargan(self.tester, sample.needs_robust):
            jobs = [delayed(_from_rows)(plain, given, fold, levels) for fold in folds]
        else:
            sums = fold_moments(sample.source, sample.roles.rows, folds)
            bare = _without_rows(sample)
            jobs = [delayed(_from_sums)(plain, bare, *pair, levels) for pair in sums]
        self.scores_ = np.column_stack(Parallel(self.n_jobs)(jobs))
        means = self.scores_.mean(axis=1)
        self.significance_ = float(self.significances_[np.nan_to_num(means, nan=-np.inf).argmax()])
        if np.isnan(means).all():
            message = (
                "At every level some fold had no valid set or could not be fitted, so the first "
                f"level is used, {self.significance_:.3g}. Shuffle the folds, or use fewer."
            )
            tell(notice("unusable_fold", message))


def _without_rows(sample: Sample) -> Reading:
    """So that workers get only the sums."""
    head = sample.source.head.take(np.arange(0))
    own = sample.roles, sample.outcome, None, sample.roles.rows(head), sample.raw, sample.moments
    return Reading(head, InMemory(head), *own, None)


def _supports(setup: SearchSetup, levels: list[float | None], n: int) -> dict[int, Mask]:
    """By the position of each level at which a set passes."""
    steps = (setup.run(resolve_level(level, n)).selected for level in levels)
    return {k: step.support for k, step in enumerate(steps) if step}


def _from_sums(
    selector: ValidInstrumentSelector,
    whole: Reading,
    train: Moments | None,
    test: Moments | None,
    levels: list[float | None],
) -> Array:
    scores, known = np.full(len(levels), np.nan), dict[bytes, float]()
    if train is None or test is None:
        return scores
    with held(), suppress(ValueError):
        sample = Sample.model(replace(whole, raw=train, moments=train), bool(selector.prune))
        test = test.select(whole.roles.names.columns_with(sample.kept))
        gain = learned_gain(test, sample.design.names.controls)
        for k, valid in _supports(selector._set_up(sample), levels, train.n).items():
            if (key := valid.tobytes()) not in known:
                fit = post_selection(sample.design, valid)
                known[key] = gain - projection_loss(test, sample.design, fit)
            scores[k] = known[key]
    return scores


def _from_rows(
    selector: ValidInstrumentSelector, source: Source, fold: Fold, levels: list[float | None]
) -> Array:
    scores, known = np.full(len(levels), np.nan), dict[bytes, float]()
    train, test = (arguments_for(source, rows) for rows in fold)
    shared = {name: getattr(selector, name) for name in SHARED}
    with held(), suppress(ValueError):
        sample = (selector := clone(selector))._read(*train)
        for k, valid in _supports(selector._set_up(sample), levels, sample.design.n).items():
            if (key := valid.tobytes()) not in known:
                # The score does not depend on the covariance, and this one takes no pass.
                model = PostSelection2SLS(cov_type="unadjusted", **shared)._fit_to(sample, valid)
                known[key] = model._score(open_source(*test))
            scores[k] = known[key]
    return scores
