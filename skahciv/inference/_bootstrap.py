"""The bootstrap of selection and estimation together."""

from collections import Counter
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.parallel import Parallel, delayed

from .._estimators.base import BaseSelector
from .._estimators.fitted_attributes import selector_in
from .._inputs.columns import names_of
from .._inputs.parts import Part
from .._inputs.sources import InMemory, open_source
from .._inputs.types import Data, RandomState, Values
from .._messages import check_probability
from .._notices import held, notice, tell
from .._numerics.arrays import Array, Index, Labels
from .._progress import progress_bar
from ._refit import as_pipeline, refitted

_RESAMPLES_PER_TASK = 10


@dataclass(frozen=True, eq=False)
class BootstrapResult:
    """What `bootstrap` found.

    Attributes
    ----------
    effect : Series
        The estimate from the data themselves.
    effects : DataFrame
        A row for each resample; NaN where it failed.
    selection_frequency : Series
        For each instrument, the share of all resamples in which it was selected.
    n_failed : int
        Resamples without an estimate, as when no set passed.

    See Also
    --------
    skahciv.inference.bootstrap : Repeats the analysis on resampled rows.

    Examples
    --------
    >>> from skahciv import iv_pipeline
    >>> from skahciv.datasets import make_strong
    >>> from skahciv.inference import bootstrap
    >>> data = make_strong(2000, effect=0.5, random_state=0)
    >>> result = bootstrap(iv_pipeline("d"), data.X, data.y, n_resamples=5)
    >>> result.effects.shape
    (5, 1)
    """

    effect: pd.Series
    effects: pd.DataFrame
    selection_frequency: pd.Series
    n_failed: int

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Percentile intervals, with a row for each exposure.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        DataFrame
            A row for each exposure, with the columns ``lower`` and ``upper``.
        """
        tail = (1 - check_probability("level", level)) / 2
        return self.effects.quantile([tail, 1 - tail]).T.set_axis(["lower", "upper"], axis=1)

    def __repr__(self) -> str:
        table = pd.concat([self.effect, self.conf_int()], axis=1).to_string(index_names=False)
        return f"Bootstrap of {len(self.effects)} resamples ({self.n_failed} failed), 95%:\n{table}"


def bootstrap(
    estimator: BaseEstimator,
    X: Data,
    y: Values | None,
    *,
    n_resamples: int = 500,
    random_state: RandomState = 0,
    n_jobs: int | None = None,
    verbose: bool = False,
    D: Values | None = None,
    sample_weight: Values | None = None,
) -> BootstrapResult:
    """Repeat selection and estimation on resampled rows, or clusters where there are clusters.

    Parameters
    ----------
    estimator : Pipeline or selector
        A pipeline that ends in `~skahciv.PostSelection2SLS`. It is not changed.
    X : array-like or DataFrame of shape (n_samples, n_features)
        The instruments, and any exposures, controls, weights and clusters.
    y : array-like of shape (n_samples,)
        The outcome.
    n_resamples : int, default=500
        How many resamples to draw.
    random_state : int, Generator or None, default=0
        The result does not depend on ``n_jobs``.
    n_jobs : int, optional
        For joblib, on whichever back end is active.
    verbose : bool, default=False
        Show a progress bar.
    D : array-like of shape (n_samples,) or (n_samples, n_exposures), optional
        The exposures, if they are not in X.
    sample_weight : array-like of shape (n_samples,), optional
        Analytic weights, if they are not in X.

    Returns
    -------
    BootstrapResult
        Each resample's estimate, and how often each instrument was selected.

    See Also
    --------
    skahciv.inference.averaged_effect : Gives the estimate to report.

    References
    ----------
    Efron (1979). Bootstrap methods: another look at the jackknife. *The Annals of Statistics*.

    Examples
    --------
    >>> from skahciv import ValidInstrumentSelector
    >>> from skahciv.datasets import make_strong
    >>> from skahciv.inference import bootstrap
    >>> data = make_strong(random_state=0)
    >>> result = bootstrap(ValidInstrumentSelector(), data.X, data.y, n_resamples=20)
    >>> result.conf_int().shape, len(result.selection_frequency)
    ((1, 2), 21)
    """
    if not isinstance(n_resamples, Integral) or n_resamples < 2:
        raise ValueError(f"n_resamples must be a whole number from 2 up; got {n_resamples!r}.")
    source, pipeline = open_source(X, y, D, sample_weight), as_pipeline(estimator)
    _check_independent(pipeline)
    if not isinstance(source, InMemory):
        raise ValueError("bootstrap needs the rows in memory.")
    fitted = refitted(pipeline, source.head)
    selector = selector_in(fitted)
    resampler = _Resampler.of(source.head, selector)
    seeds = np.random.default_rng(random_state).integers(2**63, size=n_resamples)
    batches = np.array_split(seeds, -(-n_resamples // _RESAMPLES_PER_TASK))

    effects = np.full((n_resamples, len(selector.exposures_)), np.nan)
    selected, failures = np.zeros(len(selector.support_)), Counter[str]()
    with progress_bar(verbose, "Resamples", n_resamples) as advance:
        run = Parallel(n_jobs=n_jobs, return_as="generator" if verbose else "list")
        results = run(delayed(_replicate)(pipeline, resampler, batch) for batch in batches)
        for row, result in enumerate(result for batch in results for result in batch):
            if isinstance(result, str):
                failures[result] += 1
            else:
                effects[row] = result[0]
                selected += np.isin(selector.instruments_, result[1])
            advance(1)
    if failures:
        message = (
            f"{failures.total()} of {n_resamples} resamples gave no estimate, and the interval "
            f"leaves them out. The commonest cause: {failures.most_common(1)[0][0]}"
        )
        tell(notice("resamples_failed", message, n_failed=failures.total()))
    exposures = pd.Index(selector.exposures_, name="exposure")
    return BootstrapResult(
        pd.Series(fitted[-1].effect_, exposures, name="effect"),
        pd.DataFrame(effects, columns=exposures),
        pd.Series(selected / n_resamples, selector.instruments_, name="selection_frequency"),
        failures.total(),
    )


def _check_independent(estimator: Pipeline) -> None:
    selector = selector_in(estimator)
    for model in (estimator[-1], getattr(selector, "tester", None)):
        if getattr(model, "cov_type", None) == "kernel":
            raise ValueError(
                "Resampling rows would break their serial correlation. Name a column of time "
                "blocks in cluster=, in place of the kernel covariance."
            )


@dataclass(frozen=True)
class _Resampler:
    """Draws rows, or whole clusters if ``members`` lists the rows of each."""

    part: Part
    cluster_column: int = 0
    members: list[Index] | None = None

    @classmethod
    def of(cls, part: Part, selector: BaseSelector) -> "_Resampler":
        roles, names = selector._roles, names_of(part.X)
        if not roles.cluster:
            return cls(part)
        if len(roles.cluster) > 1:
            raise ValueError("bootstrap resamples clusters one way. Name one column in cluster=.")
        name = roles.columns[roles.cluster[0]]
        if name not in names:
            raise ValueError(f"The clusters {name!r} must be a column of X under that name.")
        codes = pd.factorize(part.X.iloc[:, names.index(name)])[0]
        members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        return cls(part, names.index(name), members)

    def draw(self, rng: np.random.Generator) -> Part:
        if self.members is None:
            return self.part.take(rng.integers(len(self.part.X), size=len(self.part.X)))
        drawn = [self.members[g] for g in rng.integers(len(self.members), size=len(self.members))]
        part = self.part.take(np.concatenate(drawn))
        # A cluster that is drawn twice counts as two.
        labels = np.repeat(np.arange(len(drawn)), [len(rows) for rows in drawn])
        part.X.isetitem(self.cluster_column, labels)
        return part


def _replicate(
    pipeline: Pipeline, resampler: _Resampler, seeds: Index
) -> list[tuple[Array, Labels] | str]:
    """Each resample's effect and valid instruments, or the reason that it has none."""
    results: list[tuple[Array, Labels] | str] = []
    with held():
        for seed in seeds:
            try:
                model = refitted(pipeline, resampler.draw(np.random.default_rng(seed)))[-1]
            except ValueError as error:
                results.append(str(error))
            else:
                identified = np.isfinite(model.effect_).all()
                valid = np.array(model._results.design.names.instruments, object)[model.support_]
                results.append((model.effect_, valid) if identified else "Not identified.")
    return results
