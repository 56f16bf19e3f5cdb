"""Tuning the significance level by cross-validation."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._numerics.estimation.thresholds import default_level

__all__ = ["one_standard_error"]


def one_standard_error(cv_results: Mapping[str, Any]) -> int:
    """Choose the smallest level whose score is within one standard error of the best.

    Pass it as ``refit=`` to `~sklearn.model_selection.GridSearchCV`. A smaller level keeps more
    instruments. Candidates that failed in any fold are passed over, and ``None`` ranks as 0.01.
    It tends to keep moderately invalid instruments, so the search's own best score does better.

    Parameters
    ----------
    cv_results : dict
        The search's ``cv_results_``, for one metric and a grid over ``significance``.

    Returns
    -------
    int
        The chosen candidate's position.

    See Also
    --------
    skahciv.ValidInstrumentSelectorCV : Chooses the selector's level by cross-validation.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skahciv import iv_pipeline
    >>> from skahciv.datasets import make_strong
    >>> from skahciv.model_selection import one_standard_error
    >>> data = make_strong(2000, effect=0.5, random_state=0)
    >>> grid = {"select__significance": [0.001, 0.01]}
    >>> search = GridSearchCV(iv_pipeline("d"), grid, cv=3, refit=one_standard_error)
    >>> search.fit(data.X, data.y).best_params_
    {'select__significance': 0.001}
    """
    if "mean_test_score" not in cv_results:
        raise ValueError("one_standard_error needs a search with a single scoring metric.")
    means = np.asarray(cv_results["mean_test_score"], dtype=float)
    if np.isnan(means).all():
        raise ValueError("Every candidate failed in some fold. Try smaller significance levels.")
    best = int(np.nanargmax(means))
    folds = [key for key in cv_results if re.fullmatch(r"split\d+_test_score", key)]
    scores = [cv_results[key][best] for key in folds]
    error = np.std(scores, ddof=1) / np.sqrt(len(scores)) if len(scores) > 1 else 0.0
    close = np.flatnonzero(means >= means[best] - error)
    return int(min(close, key=lambda i: (_level(cv_results["params"][i]), -means[i])))


def _level(params: Mapping[str, Any]) -> float:
    for name, value in params.items():
        if name.rpartition("__")[2] == "significance":
            return default_level(None) if value is None else float(value)
    raise ValueError("one_standard_error needs a grid over the selector's significance.")
