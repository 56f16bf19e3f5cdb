"""The one record of an analysis, which the text, the JSON, the figures and the report all read."""

from dataclasses import dataclass

from sklearn.base import BaseEstimator

from .._estimators.second_look import doubts_about
from .._numerics.intervals.posterior import Allowance
from .._summaries.regression import RegressionResults
from .._summaries.summary import Summary
from ..mr._summary import MRResults, mr_summary
from ._averaged import AveragedEffect, averaged_effect
from ._fitted import View


@dataclass(frozen=True)
class Findings:
    """``results`` are the fit's own. ``allowance`` is what the averaged estimate allows for."""

    estimator: BaseEstimator
    view: View
    results: MRResults | RegressionResults
    averaged: AveragedEffect
    allowance: Allowance
    summary: Summary
    doubts: list[str]

    @classmethod
    def of(cls, estimator: BaseEstimator) -> "Findings":
        view = View.of(estimator)
        if (results := view.results) is None:
            raise TypeError(
                "A report needs SummaryAHC, or a pipeline that ends in PostSelection2SLS."
            )
        averaged = averaged_effect(estimator)
        posterior = averaged._posterior
        if isinstance(results, MRResults):
            summary, doubts = mr_summary(results, posterior, 0.95), results.doubts
        else:
            # A selector's own doubts are at hand, and need not be found again.
            selector = view.selector
            doubts = selector.doubts_ if selector else doubts_about(view.form, view.support)
            summary, doubts = results.summary(0.95, posterior, doubts), results.all_doubts(doubts)
        return cls(estimator, view, results, averaged, posterior.allowance, summary, doubts)
