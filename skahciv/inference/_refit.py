"""Fits a user's estimator again, to other rows or outcomes."""

from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline, make_pipeline

from .._estimators.base import BaseSelector
from .._estimators.fitted_attributes import selector_in, steps_of
from .._estimators.pipeline import SHARED
from .._estimators.regressor import PostSelection2SLS
from .._inputs.parts import Part


def as_pipeline(estimator: BaseEstimator) -> Pipeline:
    """An unfitted copy, with a regressor after a lone selector."""
    selector = selector_in(estimator)
    if not isinstance(selector, BaseSelector):
        raise TypeError("This needs rows, and so a selector for individual data.")
    steps = steps_of(estimator)
    if estimator is selector:
        steps.append(PostSelection2SLS(**{name: getattr(selector, name) for name in SHARED}))
    estimator = make_pipeline(*steps)
    if not isinstance(estimator[-1], PostSelection2SLS):
        raise TypeError("The pipeline must end in PostSelection2SLS.")
    return clone(estimator)


def extras_for(pipeline: Pipeline, part: Part) -> dict[str, object]:
    """Any exposures and weights beside X, for each step that takes them."""
    extras = {"D": part.D, "sample_weight": part.weights}
    return {
        f"{name}__{key}": value
        for name, step in pipeline.steps
        for key, value in extras.items()
        if value is not None and isinstance(step, BaseSelector | PostSelection2SLS)
    }


def refitted(pipeline: Pipeline, part: Part) -> Pipeline:
    with config_context(enable_metadata_routing=False):
        return clone(pipeline).fit(part.X, part.target, **extras_for(pipeline, part))
