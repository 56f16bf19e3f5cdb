"""How much a result rests on the selected set, and on the level that selected it."""

from collections.abc import Iterable
from numbers import Integral

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import make_pipeline
from sklearn.utils.validation import check_is_fitted

from .._estimators.fitted_attributes import fitted_selector, selector_in, steps_of
from .._estimators.search_setup import SearchSetup
from .._inputs.columns import positions
from .._inputs.types import Columns, Data, RandomState, Values
from .._messages import check_probability
from .._numerics.arrays import Mask, mask_of
from .._numerics.estimation.reduced_form import ReducedForm
from .._numerics.intervals.confidence_sets import ConfidenceSet, sampling, searching
from .._numerics.threads import row_parallelism
from ..mr._summary_ahc import SummaryAHC

_LEVELS = (1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.05, 0.1, 0.2)


def searching_set(
    selector: BaseEstimator, level: float = 0.95, *, initial: Columns = None
) -> ConfidenceSet:
    """The effects at which more than half of the selected instruments look valid (Guo 2023).

    It covers the effect if a majority of the selected instruments are valid. It is solved
    exactly, and may be empty, split or unbounded. Variances are robust if the tester was.

    Parameters
    ----------
    selector : fitted selector, SummaryAHC or Pipeline
        With one exposure.
    level : float, default=0.95
        The confidence level.
    initial : names, positions or mask, optional
        Instruments to use in place of the selected ones.

    Returns
    -------
    ConfidenceSet
        The effects that are not rejected. The set may be empty, split or unbounded.

    See Also
    --------
    skahciv.inference.sampling_set : A shorter form of the searching set.
    skahciv.inference.averaged_effect : Gives the estimate to report.

    References
    ----------
    Guo (2023). Causal inference with invalid instruments: post-selection problems and a solution
    using searching and sampling. *Journal of the Royal Statistical Society B*.

    Examples
    --------
    >>> from skahciv import ValidInstrumentSelector
    >>> from skahciv.datasets import make_local
    >>> from skahciv.inference import searching_set
    >>> data = make_local(random_state=0)
    >>> 0.0 in searching_set(ValidInstrumentSelector().fit(data.X, data.y))
    True
    """
    return searching(*_voters(selector, initial), check_probability("level", level))


def sampling_set(
    selector: BaseEstimator,
    level: float = 0.95,
    *,
    initial: Columns = None,
    n_draws: int = 1000,
    random_state: RandomState = 0,
) -> ConfidenceSet:
    """The shorter, resampled form of `searching_set` (Guo 2023).

    If too few draws give a set at any threshold, the result is the searching set, and says so.

    Parameters
    ----------
    selector : fitted selector, SummaryAHC or Pipeline
        The fitted analysis, with one exposure.
    level : float, default=0.95
        The confidence level.
    initial : names, positions or mask, optional
        Instruments to use in place of the selected ones.
    n_draws : int, default=1000
        How many reduced forms to draw.
    random_state : int, Generator or None, default=0
        The seed, or the generator to draw from.

    Returns
    -------
    ConfidenceSet
        The effects that are not rejected. The set may be empty, split or unbounded.

    See Also
    --------
    skahciv.inference.searching_set : A confidence set that allows for mistakes in the selection.

    References
    ----------
    Guo (2023). Causal inference with invalid instruments: post-selection problems and a solution
    using searching and sampling. *Journal of the Royal Statistical Society B*.

    Examples
    --------
    >>> from skahciv import iv_pipeline
    >>> from skahciv.datasets import make_strong
    >>> from skahciv.inference import sampling_set
    >>> data = make_strong(2000, effect=0.5, random_state=0)
    >>> pipe = iv_pipeline("d").fit(data.X, data.y)
    >>> 0.5 in sampling_set(pipe)
    True
    """
    if not isinstance(n_draws, Integral) or n_draws < 10:
        raise ValueError(f"n_draws must be a whole number from 10 up; got {n_draws!r}.")
    level, rng = check_probability("level", level), np.random.default_rng(random_state)
    return sampling(*_voters(selector, initial), level, n_draws, rng)


def _voters(estimator: BaseEstimator, initial: Columns) -> tuple[ReducedForm, Mask]:
    selector = fitted_selector(estimator)
    if len(selector.exposures_) > 1:
        raise ValueError("Searching and sampling need one exposure. For several, use bootstrap.")
    voters = selector.support_
    if initial is not None:
        named = pd.DataFrame(columns=selector.instruments_)
        voters = mask_of(positions(initial, named, "initial"), len(voters))
    if not voters.any():
        raise ValueError("No instrument is selected. Name those to use in initial=.")
    return selector.reduced_form_, voters


@row_parallelism()
def significance_path(
    selector: BaseEstimator,
    X: Data | None = None,
    y: Values | None = None,
    *,
    levels: Iterable[float] | None = None,
    D: Values | None = None,
    sample_weight: Values | None = None,
) -> pd.DataFrame:
    """The selected set and its effect at each significance level.

    The moments, trees and tests are computed once for all levels.

    Parameters
    ----------
    selector : selector, Pipeline or fitted SummaryAHC
        It is not changed.
    X : array-like or DataFrame, optional
        The data that the estimator was fitted to. `~skahciv.mr.SummaryAHC` needs none.
    y : array-like of shape (n_samples,), optional
        The outcome.
    levels : iterable of float, optional
        By default nine from 0.0001 to 0.2, and the selector's own.
    D : array-like of shape (n_samples,) or (n_samples, n_exposures), optional
        The exposures, if they are not in X.
    sample_weight : array-like of shape (n_samples,), optional
        Analytic weights, if they are not in X.

    Returns
    -------
    DataFrame
        A row for each level and exposure: ``significance``, ``exposure``, ``effect``,
        ``std_error`` (under the tester's covariance), ``n_valid``, ``pvalue`` and ``valid``.
        Where no set passes, ``n_valid`` is 0 and the figures are NaN.

    See Also
    --------
    skahciv.plots.SignificanceDisplay : Draws the effect by level.
    skahciv.ValidInstrumentSelectorCV : Chooses the selector's level by cross-validation.

    Examples
    --------
    >>> from skahciv import iv_pipeline
    >>> from skahciv.datasets import make_strong
    >>> from skahciv.inference import significance_path
    >>> data = make_strong(2000, effect=0.5, random_state=0)
    >>> pipe = iv_pipeline("d").fit(data.X, data.y)
    >>> significance_path(pipe, data.X, data.y, levels=[0.001, 0.01])["n_valid"].tolist()
    [9, 9]
    """
    step = selector_in(selector)
    if isinstance(step, SummaryAHC):
        check_is_fitted(step)
        setup = step._set_up(step.reduced_form_, step._names)
    elif X is None:
        raise ValueError("significance_path needs the data: pass X and y as you would to fit.")
    else:
        steps = steps_of(selector)
        if earlier := steps[: steps.index(step)]:
            X = clone(make_pipeline(*earlier)).fit_transform(X, y)
        step = clone(step)
        setup = step._set_up(step._read(X, y, D, sample_weight))
    return across_levels(setup, levels)


def across_levels(setup: SearchSetup, levels: Iterable[float] | None = None) -> pd.DataFrame:
    if levels is None:
        levels = {*_LEVELS, setup.overid.level}
    names, rows = np.array(setup.names.instruments, dtype=object), []
    for level in sorted(check_probability("levels", level) for level in levels):
        chosen = setup.run(level).selected
        for p, exposure in enumerate(setup.names.exposures):
            result: tuple[object, ...] = np.nan, np.nan, 0, np.nan, ()
            if chosen:
                verdict, valid = chosen.verdict, tuple(names[chosen.support])
                result = verdict.effect[p], verdict.std_error[p], len(valid), verdict.pvalue, valid
            rows.append((level, exposure, *result))
    columns = ["significance", "exposure", "effect", "std_error", "n_valid", "pvalue", "valid"]
    return pd.DataFrame(rows, columns=columns)
