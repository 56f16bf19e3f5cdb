"""The reduced form of whatever was fitted."""

from dataclasses import dataclass

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._estimators.fitted_attributes import Group, SelectionMixin, fitted_selector, steps_of
from .._estimators.regressor import PostSelection2SLS
from .._numerics.arrays import Array, Mask
from .._numerics.estimation.reduced_form import ReducedForm
from .._numerics.passes.design import Names
from ..mr import Associations, SummaryAHC


def fitted_model(estimator: BaseEstimator) -> PostSelection2SLS | SelectionMixin:
    """The regressor if there is one, and else the selector."""
    last = steps_of(estimator)[-1]
    if isinstance(last, PostSelection2SLS):
        check_is_fitted(last)
        return last
    return fitted_selector(estimator)


def fitted_form(estimator: BaseEstimator) -> tuple[ReducedForm, Mask, Names]:
    """That model's reduced form, mask and names."""
    model = fitted_model(estimator)
    if isinstance(model, PostSelection2SLS):
        return model._results.fit.form, model.support_, model._results.design.names
    names = Names((), tuple(model.instruments_), tuple(model.exposures_))
    return model.reduced_form_, model.support_, names


@dataclass(frozen=True)
class View:
    """What tables and figures show of any fitted estimator.

    ``labels`` are the exposures' and the outcome's, and ``effect`` is from the selected set.
    ``ratio`` is "Odds" or "Hazard" if effects are the logs of those.
    """

    form: ReducedForm
    support: Mask
    names: Names
    labels: tuple[str, ...]
    effect: Array
    groups: list[Group]
    selector: SelectionMixin | None
    ratio: str = ""
    data: Associations | None = None

    @classmethod
    def of(cls, estimator: BaseEstimator) -> "View":
        form, support, names = fitted_form(estimator)
        model = fitted_model(estimator)
        selector = next((s for s in steps_of(estimator) if isinstance(s, SelectionMixin)), None)
        labels, ratio = (*names.exposures, "the outcome"), ""
        if hasattr(model, "_results"):
            labels, ratio = model._results.labels, model._results.ratio
        data = model._results.data if isinstance(model, SummaryAHC) else None
        groups = selector.groups_ if selector else []
        return cls(form, support, names, labels, model.effect_, groups, selector, ratio, data)

    @property
    def noun(self) -> str:
        return "instrument" if self.form.df_resid else "SNP"

    @property
    def pooling(self) -> str:
        """The name of the estimate that weights instruments by their precision."""
        return "2SLS" if self.form.df_resid and not self.ratio else "IVW"
