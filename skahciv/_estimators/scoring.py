"""The regressor's score on rows that it was not fitted on, and searches that it cannot serve."""

import inspect
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._inputs.handover import LEARNED
from .._inputs.outcome import coded
from .._inputs.reading import read_moments, with_gaps_filled
from .._inputs.roles import Roles
from .._inputs.sample import modelled_rows
from .._inputs.sources import Source
from .._messages import listed
from .._notices import Notice, notice, tell
from .._numerics.arrays import Array
from .._numerics.estimation.minimum_distance import held_out_loss
from .._numerics.estimation.two_stage import projection_loss
from .._numerics.models.maximum import inverse_root
from .._numerics.passes.moments import Moments
from .._summaries.regression import RegressionResults

# These change what is scored, and not only how well it is fitted.
_NOT_COMPARABLE = ("exposures", "instruments", "controls", "weights", "absorb", "link")
_NO_D = (
    "The exposures came as D in fit, so score needs D too. A search does not pass step__D on to "
    "score, and every score is then NaN. Put the exposures in X, or turn on metadata routing and "
    "pass D= to the search."
)


def held_out_score(
    source: Source,
    roles: Roles,
    results: RegressionResults,
    slopes: Array,
    link: str,
    exposure_gaps: str,
) -> float:
    """``slopes`` are the fitted ones, of ``[controls, Z, D]``."""
    if not roles.exposures and source.head.D is None:
        raise _loud_error(_NO_D)
    roles, names = replace(roles, cluster=()), results.design.names
    source, outcome = coded(source, roles, link, results.outcome)
    try:
        source, measured = with_gaps_filled(source, roles, exposure_gaps)
    except ValueError as error:
        raise _loud_error(f"These rows cannot be scored. {error}") from None
    if measured is not None and measured.sum() <= len(names.columns):
        raise _loud_error(
            f"Only {measured.sum()} of these rows have the exposure, which is too few for a first "
            "stage, so a search scores them NaN. Use fewer folds, and shuffle them."
        )
    rows, _, moments, effects = read_moments(source, roles)
    gain = learned_gain(moments, names.controls)
    if outcome.link == "identity" and measured is None and results.first_stage is None:
        return gain - projection_loss(moments, results.design, results.fit.selected)
    if outcome.link != "identity":
        # A risk difference over the variance of the outcome is about a log ratio.
        gain /= max(moments.cross[-1, -1] / moments.weight, 1e-3) ** 2
    rows, response = modelled_rows(source.head, roles, rows, effects, outcome.link)
    direct, effect = np.split(slopes[len(names.controls) :], [len(names.instruments)])
    return gain - held_out_loss(rows, response, names, direct, effect, measured)


def _loud_error(message: str) -> ValueError:
    """It is a warning too, since a search would turn the error into a score of NaN, and go on."""
    tell(notice("unusable_fold", message))
    return ValueError(message)


def learned_gain(moments: Moments, controls: Sequence[str]) -> float:
    """The variance of y that learned predictions explain beyond the other controls."""
    is_learned = np.array([name.startswith(LEARNED) for name in controls], dtype=bool)
    if not is_learned.any():
        return 0.0
    cross = moments.without_rounding().cross / moments.weight

    def explained(columns: np.ndarray) -> float:
        return float(np.sum((cross[-1, columns] @ inverse_root(cross[columns][:, columns])) ** 2))

    return explained(np.arange(len(controls))) - explained(np.flatnonzero(~is_learned))


def of_enclosing_search() -> list[Notice]:
    """Doubts about the search that is fitting its best candidate, if one is.

    No candidate sees the others or the scorer, so the search is looked for among the callers.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_globals.get("__name__", "").startswith("sklearn.model_selection"):
            search = frame.f_locals.get("self")  # Only the refit is called by the search itself.
            return _of_search(search) if hasattr(search, "best_params_") else []
    return []


def _of_search(search: Any) -> list[Notice]:
    found, scorer = [], search.scoring
    grids = getattr(search, "param_grid", getattr(search, "param_distributions", []))
    if varied := _varied_roles(grids):
        message = (
            f"The search varies {listed(varied)}, and such scores cannot be compared: a model with "
            "fewer columns has less to fit, and wins even if it is wrong. Choose them from what "
            "you know, and search only over the level or the learner."
        )
        found.append(notice("misleading_search", message, parameters=varied))
    if isinstance(scorer, dict):
        scorer = scorer.get(search.refit)
    elif isinstance(scorer, list | tuple | set):
        scorer = search.refit
    if isinstance(scorer, str) or type(scorer).__module__.startswith("sklearn.metrics"):
        message = (
            f"The search chose by the scorer {scorer!r}, which measures prediction. That rewards "
            "confounding, so it keeps invalid instruments. Leave scoring=None."
        )
        found.append(notice("misleading_search", message, scorer=str(scorer)))
    return found


def _varied_roles(grids: Any) -> list[str]:
    """Among parameters of steps, and among whole steps that are swapped for one another."""
    seen: dict[str, set[str]] = {role: set() for role in _NOT_COMPARABLE}
    for grid in [grids] if isinstance(grids, dict) else grids:
        for name, values in grid.items():
            for value in values if np.iterable(values) else ():
                own = value.get_params(False) if hasattr(value, "get_params") else {}
                for role, setting in (own or {name.rpartition("__")[2]: value}).items():
                    seen.get(role, set()).add(repr(setting))
    return [role for role, settings in seen.items() if len(settings) > 1]
