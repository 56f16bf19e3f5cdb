"""What a search leaves on its estimator, alike for individual data and summary statistics."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._compat import LaterParameters
from .._messages import counted
from .._notices import Notice, notice, tell, uncoded
from .._numerics.arrays import Array, Index, Labels, Mask
from .._numerics.estimation.just_identified import JustIdentified
from .._numerics.intervals.posterior import Posterior
from .._numerics.passes.design import Names
from .._numerics.selection.doubt import doubts, edge_doubts
from .._numerics.selection.downward import passing_groups
from .._numerics.selection.refined import refined_search
from .._numerics.selection.search import OveridTest, SearchResult
from .._summaries.summary import p_is
from .averaged import Threshold, allowance_for, averaged
from .search_setup import SearchSetup


@dataclass(frozen=True, eq=False)
class Group:
    """A set of instruments that agree on an effect.

    Attributes
    ----------
    support : ndarray of bool of shape (n_instruments,)
        Which instruments are taken as valid.
    instruments : tuple of str
        The names of the instruments in the group.
    effect, std_error : ndarray of shape (n_exposures,)
        With the other instruments as controls.
    statistic, pvalue : float
        The group's overidentification test.

    See Also
    --------
    skahciv.ValidInstrumentSelector : Selects the valid instruments by clustering.

    Examples
    --------
    >>> from skahciv import iv_pipeline
    >>> from skahciv.datasets import make_strong
    >>> data = make_strong(2000, effect=0.5, random_state=0)
    >>> pipe = iv_pipeline("d").fit(data.X, data.y)
    >>> largest = pipe[0].groups_[0]
    >>> len(largest.instruments), largest.effect.round(1)
    (9, array([0.5]))
    """

    support: Mask = field(repr=False)
    instruments: tuple[str, ...]
    effect: Array
    std_error: Array
    statistic: float
    pvalue: float


class SelectionMixin(LaterParameters):
    """The fitted attributes that every selector has."""

    # All that the fit has told.
    _notices: tuple[Notice, ...]

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "doubts_" in state and "_notices" not in state:  # From before version 0.5.0.
            said = [*state.get("_cautions", ()), *state["doubts_"], *state.get("_weakness", ())]
            state = state | {"_notices": tuple(uncoded(said))}
        super().__setstate__(state)

    def get_support(self, indices: bool = False) -> Mask | Index:
        """Get the mask of the valid instruments.

        Parameters
        ----------
        indices : bool, default=False
            Return their positions among the instruments instead.

        Returns
        -------
        ndarray of shape (n_instruments,)
            A mask of the valid instruments, or their positions.
        """
        check_is_fitted(self, "support_")
        return np.flatnonzero(self.support_) if indices else self.support_.copy()

    @property
    def _failure(self) -> str:
        """Why no set was selected, if none was."""
        return "" if self.support_.any() else self.doubts_[-1]

    def _averaged(self, p_threshold: Threshold = "auto") -> Posterior:
        usual = self.effect_, self.std_error_, None
        form = self.reduced_form_
        return averaged(form, self.support_, usual, allowance_for(form, p_threshold))

    def _select(self, setup: SearchSetup) -> SearchResult:
        overid, pool = setup.overid, setup.pool
        result = setup.run(overid.level)
        selected, groups = result.selected, result.groups or []
        support = selected.support.copy() if selected else np.zeros(len(pool), dtype=bool)
        if selected and result.groups is None:
            rest, kind = pool & ~support, setup.tree_kind
            search = partial(passing_groups, setup.trees, pool=rest, kind=kind)
            groups = overid.run(search, hopeless=overid.level * 1e-9)
            if not selected.verdict.pvalue <= overid.level:
                groups = sorted([support, *groups], key=lambda g: -g.sum())

        names = np.array(setup.names.instruments, dtype=object)
        self.support_ = support
        self.instruments_ = names
        self.exposures_ = np.array(setup.names.exposures, dtype=object)
        self.valid_instruments_, self.invalid_instruments_ = names[support], names[~support]
        self.screened_instruments_ = names[~pool]
        self.significance_ = overid.level
        self.statistic_ = selected.verdict.statistic if selected else np.nan
        self.pvalue_ = selected.verdict.pvalue if selected else np.nan
        unknown = np.full(len(self.exposures_), np.nan)
        self.effect_ = selected.verdict.effect if selected else unknown
        self.std_error_ = selected.verdict.std_error if selected else unknown.copy()
        self.n_clusters_ = selected.n_clusters if selected else None
        self.path_ = _path_table(result, overid.level, names)
        self.just_identified_ = estimates_table(setup.trees.found, setup.names)
        self.groups_ = [_group(overid, group, names) for group in groups]
        self.reduced_form_ = overid.form
        tree = next((step.tree for step in (selected, *result.path[:1]) if step), None)
        self.tree_ = tree and replace(tree)  # A copy leaves the walk's large cache behind.
        found = setup.doubts + _doubts(setup, result, groups)
        self.doubts_ = [doubt.message for doubt in found]
        tell(*found)
        return result


def _doubts(setup: SearchSetup, result: SearchResult, groups: list[Mask]) -> list[Notice]:
    selected, level, pool = result.selected, setup.overid.level, setup.pool
    if selected is None and not result.path:
        cause = "the first stage is singular, so they do not identify the effect"
        if pool.sum() < len(setup.names.exposures):
            cause = f"{counted(int(pool.sum()), 'instrument')} passed the first-stage screen"
        message = f"No set of instruments can be selected: {cause}. Add stronger ones."
        return [notice("no_valid_set", message, n_candidates=pool.sum(), level=level)]
    if selected is None:
        message = (
            f"No set of instruments passes the overidentification test at level {level:.3g}, so "
            "none is selected. They may all be invalid, or the model may be wrong: check the "
            "controls, and look at each instrument's own estimate."
        )
        return [notice("no_valid_set", message, n_candidates=pool.sum(), level=level)]
    if not selected.verdict.df:
        message = (
            "There are only as many instruments in use as exposures, so nothing can be tested: "
            "they are kept, and their validity is an assumption. Support it with other evidence."
        )
        return [notice("untestable", message, size=pool.sum())]
    found = doubts(setup.overid, selected, groups, pool)
    found += edge_doubts(setup.overid, selected, pool, grown=setup.search is refined_search)
    if setup.overid.form.df_resid is not None and selected.verdict.statistic == 0:
        message = (
            "The model fits y exactly, up to rounding, so the test has nothing to go on. Check "
            "that y is not computed from the columns of X."
        )
        found.append(notice("powerless_test", message, statistic=0))
    if (pvalue := selected.verdict.pvalue) <= level:
        message = (
            f"The selected set fails the overidentification test (p {p_is(pvalue)}), so it "
            "probably holds invalid instruments. Compare it with ValidInstrumentSelector's."
        )
        found.append(notice("set_rejected", message, pvalue=pvalue))
    return found


def _group(overid: OveridTest, support: Mask, names: Labels) -> Group:
    verdict = overid.verdict(support)
    estimate = verdict.effect, verdict.std_error, verdict.statistic, verdict.pvalue
    return Group(support.copy(), tuple(names[support]), *estimate)


def _path_table(result: SearchResult, level: float, names: Labels) -> pd.DataFrame:
    steps, chosen = result.path, result.selected.support.tobytes() if result.selected else None
    pvalues = np.array([step.verdict.pvalue for step in steps], dtype=float)
    columns = {
        "stage": [step.stage for step in steps],
        "n_clusters": pd.array([step.n_clusters for step in steps], dtype="Int64"),
        "n_valid": np.array([step.support.sum() for step in steps], dtype=int),
        "statistic": np.array([step.verdict.statistic for step in steps], dtype=float),
        "df": np.array([step.verdict.df for step in steps], dtype=int),
        "pvalue": pvalues,
        "passed": pvalues > level,
        "selected": np.array([step.support.tobytes() == chosen for step in steps], dtype=bool),
        "valid": np.fromiter((tuple(names[step.support]) for step in steps), object, len(steps)),
    }
    return pd.DataFrame(columns, copy=False)


def estimates_table(found: JustIdentified, names: Names) -> pd.DataFrame:
    instruments, count = pd.Index(names.instruments), len(names.exposures)
    index = instruments[found.subsets[:, 0]].rename("instrument")
    if count > 1:
        levels = [f"instrument_{p + 1}" for p in range(count)]
        codes = list(found.subsets.T)
        index = pd.MultiIndex([instruments] * count, codes, names=levels, verify_integrity=False)
    return pd.DataFrame(found.estimates, index=index, columns=list(names.exposures))


def steps_of(estimator: BaseEstimator) -> list[BaseEstimator]:
    """The steps of a pipeline, however it is nested or searched over, or else the estimator."""
    if hasattr(estimator, "best_estimator_"):
        return steps_of(estimator.best_estimator_)
    if not hasattr(estimator, "steps"):
        return [estimator]
    return [inner for _, step in estimator.steps for inner in steps_of(step)]


def selector_in(estimator: BaseEstimator) -> SelectionMixin:
    """The estimator if it is a selector, or else the selector among its steps."""
    for step in steps_of(estimator):
        if isinstance(step, SelectionMixin):
            return step
    raise TypeError(f"Expected a selector or a pipeline with one; got {type(estimator).__name__}.")


def fitted_selector(estimator: BaseEstimator) -> SelectionMixin:
    selector = selector_in(estimator)
    check_is_fitted(selector)
    return selector
