"""A selector and the regressor in one call, with each setting named once."""

from typing import Any

from sklearn.pipeline import Pipeline

from .._inputs.types import Columns
from .._messages import near_miss
from .agglomerative import ValidInstrumentSelector
from .regressor import PostSelection2SLS

# Both steps need these. Roles and pruning reach the regressor through the columns.
SHARED = ("fit_intercept", "link", "exposure_gaps")
_OF_THE_REGRESSOR = ("cov_type", "bandwidth", "debiased", "method")


def iv_pipeline(exposures: Columns, **settings: Any) -> Pipeline:
    """Make a pipeline that selects the valid instruments, and then estimates the effect.

    Parameters
    ----------
    exposures : columns
        As in `ValidInstrumentSelector`. None is for exposures that are passed as ``D``.
    **settings : dict
        Any parameters of `ValidInstrumentSelector` and of `PostSelection2SLS` but ``mask``, and
        the pipeline's ``memory``. Each goes to the steps that need it. ``search`` is "refined"
        unless it is given.

    Returns
    -------
    sklearn.pipeline.Pipeline
        With the steps ``"select"`` and ``"estimate"``.

    See Also
    --------
    skahciv.ValidInstrumentSelector : Selects the valid instruments by clustering.
    skahciv.PostSelection2SLS : Estimates the effect with the selected instruments.
    skahciv.inference.findings : Gathers all that there is to report.

    References
    ----------
    Apfel and Liang (2024). Agglomerative hierarchical clustering for selecting valid instrumental
    variables. *Journal of Applied Econometrics*.

    Examples
    --------
    >>> from skahciv.datasets import make_genotypes
    >>> from skahciv import iv_pipeline
    >>> data = make_genotypes(effect=0.3, random_state=0)
    >>> pipe = iv_pipeline("d", controls=["age", "sex"]).fit(data.X, data.y)
    >>> pipe["estimate"].effect_.round(1)
    array([0.3])
    """
    selector, regressor = ValidInstrumentSelector(exposures, search="refined"), PostSelection2SLS()
    memory, of_selector = settings.pop("memory", None), selector.get_params(deep=False)
    for name, value in settings.items():
        if name not in of_selector and name not in _OF_THE_REGRESSOR:
            advice = near_miss(name, [*of_selector, *_OF_THE_REGRESSOR, "memory"])
            raise TypeError(f"iv_pipeline has no setting {name!r}. {advice}")
        if name in of_selector:
            selector.set_params(**{name: value})
        if name in SHARED or name in _OF_THE_REGRESSOR:
            regressor.set_params(**{name: value})
    return Pipeline([("select", selector), ("estimate", regressor)], memory=memory)
