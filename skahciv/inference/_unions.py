"""Confidence sets that rest on a bound from the user, in place of plurality."""

from dataclasses import dataclass
from math import comb
from numbers import Integral
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri
from sklearn.base import BaseEstimator

from .._messages import check_probability, listed
from .._numerics.intervals.confidence_sets import ConfidenceSet, merged, over_sets, usual_interval
from .._numerics.threads import row_parallelism
from ._fitted import fitted_form

Found = TypeVar("Found", bound=ConfidenceSet)
_MOST_SETS = 200_000


@dataclass(frozen=True, repr=False)
class PlausibleSet(ConfidenceSet):
    """A `ConfidenceSet` from `plausibly_exogenous_set`.

    Attributes
    ----------
    intervals : tuple of (float, float)
        The limits of the interval.
    level : float
        The confidence level.
    method : str
        The name of the method that gave the set.
    breakdown : float
        The bound, common to all selected instruments, at which the interval first reaches zero.
        It is 0 if the usual interval does.

    See Also
    --------
    skahciv.inference.plausibly_exogenous_set : A confidence set for bounded direct effects.

    Examples
    --------
    >>> from skahciv import iv_pipeline
    >>> from skahciv.datasets import make_strong
    >>> from skahciv.inference import plausibly_exogenous_set
    >>> data = make_strong(2000, effect=0.5, random_state=0)
    >>> pipe = iv_pipeline("d").fit(data.X, data.y)
    >>> plausibly_exogenous_set(pipe, bound=0.02).breakdown > 0.02
    True
    """

    breakdown: float

    def __repr__(self) -> str:
        return f"{super().__repr__()}; reaches 0 at a bound of {self.breakdown:.3g}"


@row_parallelism()
def union_set(
    estimator: BaseEstimator, max_invalid: int, level: float = 0.95
) -> ConfidenceSet | dict[str, ConfidenceSet]:
    """The union of the usual intervals over every set with at most so many invalid instruments.

    It covers the effect if that number is not too low, whatever was selected (Kang, Lee, Cai and
    Small 2022). The instruments must be strong. More than 200,000 sets are refused.

    Parameters
    ----------
    estimator : fitted selector, PostSelection2SLS, SummaryAHC or Pipeline
        The fitted analysis.
    max_invalid : int
        The largest number of instruments that may be invalid.
    level : float, default=0.95
        The confidence level.

    Returns
    -------
    ConfidenceSet
        With several exposures, a dict with one for each.

    See Also
    --------
    skahciv.inference.plausibly_exogenous_set : A confidence set for bounded direct effects.
    skahciv.inference.searching_set : A confidence set that allows for mistakes in the selection.

    References
    ----------
    Kang, Lee, Cai and Small (2022). Two robust tools for inference about causal effects with
    invalid instruments. *Biometrics*.

    Examples
    --------
    >>> from skahciv import ValidInstrumentSelector
    >>> from skahciv.datasets import make_genotypes
    >>> from skahciv.inference import union_set
    >>> data = make_genotypes(5000, 10, n_invalid=2, effect=0.3, random_state=0)
    >>> selector = ValidInstrumentSelector("d", controls=["age", "sex"]).fit(data.X, data.y)
    >>> 0.3 in union_set(selector, max_invalid=2)
    True
    """
    form, _, names = fitted_form(estimator)
    size, level = form.n_instruments, check_probability("level", level)
    spare = size - form.n_exposures
    if not isinstance(max_invalid, Integral) or not 0 <= max_invalid <= spare:
        raise ValueError(
            f"max_invalid must be a whole number from 0 to {spare}; got {max_invalid!r}."
        )
    count = 0
    for k in range(max_invalid + 1):
        if (count := count + comb(size, k)) > _MOST_SETS:
            raise ValueError(
                f"{size} instruments with up to {max_invalid} invalid give more sets than the "
                f"limit of {_MOST_SETS:,}. Use max_invalid={k - 1} or less, or averaged_effect."
            )
    intervals = over_sets(form, max_invalid, ndtri((1 + level) / 2))
    return _by_exposure(
        [ConfidenceSet(merged(i), level, "union") for i in intervals], names.exposures
    )


def plausibly_exogenous_set(
    estimator: BaseEstimator, bound: ArrayLike | pd.Series, level: float = 0.95
) -> PlausibleSet | dict[str, PlausibleSet]:
    """The union of the usual intervals over the selected instruments' direct effects, to a bound.

    Selection removes the large violations, and this allows for those too small to detect (Conley,
    Hansen and Rossi 2012). The estimate is 2SLS or IVW, and its standard error is held fixed.

    Parameters
    ----------
    estimator : fitted selector, PostSelection2SLS, SummaryAHC or Pipeline
        The fitted analysis.
    bound : float, array-like or Series
        The largest direct effect of either sign, in units of the outcome per unit of the
        instrument: one for all, or one for each instrument. A Series is aligned by name.
    level : float, default=0.95
        The confidence level.

    Returns
    -------
    PlausibleSet
        With several exposures, a dict with one for each.

    See Also
    --------
    skahciv.inference.union_set : A confidence set for a given number of invalid instruments.
    skahciv.inference.averaged_effect : Gives the estimate to report.

    References
    ----------
    Conley, Hansen and Rossi (2012). Plausibly exogenous. *Review of Economics and Statistics*.

    Examples
    --------
    >>> from skahciv import ValidInstrumentSelector
    >>> from skahciv.datasets import make_local
    >>> from skahciv.inference import plausibly_exogenous_set
    >>> data = make_local(effect=0.5, random_state=0)
    >>> 0.5 in plausibly_exogenous_set(ValidInstrumentSelector().fit(data.X, data.y), 0.03)
    True
    """
    form, support, names = fitted_form(estimator)
    level = check_probability("level", level)
    if not support.any():
        raise ValueError("No instrument is selected, so there is no interval to widen.")
    selected = pd.Index(names.instruments)[support]
    if isinstance(bound, pd.Series):
        series: pd.Series = bound
        if len(absent := selected.difference(series.index)):
            raise ValueError(f"bound lacks the selected instruments {listed(absent)}.")
        bound = series[selected]
    bounds = np.asarray(bound, dtype=float)
    bounds = bounds[support] if bounds.shape == support.shape else bounds
    if bounds.shape not in ((), selected.shape) or not (np.isfinite(bounds) & (bounds >= 0)).all():
        raise ValueError("bound must be a number from 0 up, or one for each instrument.")
    ends, sensitivity = usual_interval(form, support, ndtri((1 + level) / 2))
    found = []
    for (lower, upper), slopes in zip(
        ends.tolist(), np.nan_to_num(np.abs(sensitivity)), strict=True
    ):
        shift, distance = float((slopes * bounds).sum()), max(lower, -upper, 0.0)
        breakdown = distance and distance / float(slopes.sum())
        found.append(
            PlausibleSet(((lower - shift, upper + shift),), level, "plausibly exogenous", breakdown)
        )
    return _by_exposure(found, names.exposures)


def _by_exposure(found: list[Found], names: tuple[str, ...]) -> Found | dict[str, Found]:
    return found[0] if len(found) == 1 else dict(zip(names, found, strict=True))
