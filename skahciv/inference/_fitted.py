"""The reduced form of whatever was fitted."""

from dataclasses import dataclass

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._estimators.fitted_attributes import Group, SelectionMixin, fitted_selector, steps_of
from .._estimators.regressor import PostSelection2SLS
from .._numerics.arrays import Array, Mask
from .._numerics.estimation.reduced_form import ReducedForm
from .._numerics.passes.design import Names
from .._summaries.regression import RATIOS, RegressionResults
from ..mr import Associations
from ..mr._results import MRResults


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


def failure_of(selector: SelectionMixin) -> str:
    """Why no set of instruments passed, if none did."""
    return selector._failure


@dataclass(frozen=True)
class View:
    """What tables and figures show of any fitted estimator.

    ``effect`` is from the selected set. A selector alone has no ``results``.
    """

    form: ReducedForm
    support: Mask
    names: Names
    effect: Array
    selector: SelectionMixin | None
    results: MRResults | RegressionResults | None

    @classmethod
    def of(cls, estimator: BaseEstimator) -> "View":
        model = fitted_model(estimator)
        selector = next((s for s in steps_of(estimator) if isinstance(s, SelectionMixin)), None)
        results = getattr(model, "_results", None)
        return cls(*fitted_form(estimator), model.effect_, selector, results)

    @property
    def labels(self) -> tuple[str, ...]:
        """The exposures', and last the outcome's."""
        return self.results.labels if self.results else (*self.names.exposures, "the outcome")

    @property
    def ratio(self) -> str:
        """The kind of ratio, "Odds" or "Hazard", if effects are the logs of one."""
        if self.results:
            return self.results.ratio
        receipt = getattr(self.selector, "_receipt", None)
        return RATIOS.get(receipt.link, "") if receipt else ""

    @property
    def groups(self) -> list[Group]:
        return self.selector.groups_ if self.selector else []

    @property
    def data(self) -> Associations | None:
        return self.results.data if isinstance(self.results, MRResults) else None

    @property
    def noun(self) -> str:
        return "instrument" if self.form.df_resid else "SNP"

    @property
    def pooling(self) -> str:
        """The name of the estimate that weights instruments by their precision."""
        return "2SLS" if self.form.df_resid and not self.ratio else "IVW"
