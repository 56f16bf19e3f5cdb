"""Selection by the Lasso on the direct effects."""

import warnings
from functools import partial

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lars_path

from .._inputs.sample import Sample
from .._inputs.types import Columns
from .._numerics.arrays import Mask, mask_of
from .._numerics.estimation.reduced_form import ReducedForm
from .._numerics.selection.search import OveridTest, SearchResult
from .other_selectors import OneExposureSelector
from .search_setup import SearchSetup
from .testers import Tester


class LassoSelector(OneExposureSelector):
    """Select the instruments whose direct effects the Lasso leaves at zero.

    The penalty falls until those instruments pass the test. This needs *most* instruments to be
    valid, where `ValidInstrumentSelector` needs only the largest group to be.

    It takes one exposure. It has the attributes of `ValidInstrumentSelector`, except the tree.

    Parameters
    ----------
    exposures : columns, optional
        The columns of X that are the exposures. By default the first column is, unless ``D`` is
        passed to `fit`.
    instruments : columns, optional
        The candidate instruments. By default they are all columns without another role.
    controls : columns, optional
        The covariates to adjust for. Text and categorical columns are one-hot encoded.
    weights : column, optional
        Analytic weights of the rows. Their scale changes nothing.
    cluster : one or two columns, optional
        Labels of groups within which errors may be correlated.
    adaptive : bool, default=True
        Penalise each direct effect by one over its size at the median estimate (Windmeijer,
        Farbmacher, Davies and Davey Smith 2019). The plain Lasso (Kang, Zhang, Cai and Small 2016)
        can fail when the invalid instruments are the stronger ones.
    significance : float, optional
        The level of each overidentification test; by default ``0.1 / log(n)``.
    tester : {"auto", "sargan", "hansen"}, Hansen or callable, default="auto"
        The overidentification test. "auto" is Hansen's when there are weights or clusters, and
        otherwise Sargan's.
    first_stage_threshold : float or "auto", optional
        Instruments whose first-stage t statistic is below this become controls. "auto" is
        ``sqrt(log(n))``.
    fit_intercept : bool, default=True
        Whether the model has a constant.
    absorb : columns, optional
        Labels of fixed effects, which are subtracted rather than encoded.
    prune : bool, default=False
        Whether to leave out, with a warning, instruments that are constant or redundant.
    link : {"identity", "logit"}, default="identity"
        "logit" gives log odds ratios, for an outcome with two values.
    exposure_gaps : {"raise", "keep"}, default="raise"
        "keep" allows missing values in the exposures, as in `PostSelection2SLS`.

    See Also
    --------
    skahciv.ValidInstrumentSelector : Selects the valid instruments by clustering.

    References
    ----------
    Kang, Zhang, Cai and Small (2016). Instrumental variables estimation with some invalid
    instruments and its application to Mendelian randomization. *Journal of the American Statistical
    Association*.

    Windmeijer, Farbmacher, Davies and Davey Smith (2019). On the use of the Lasso for instrumental
    variables estimation with some invalid instruments. *Journal of the American Statistical
    Association*.

    Examples
    --------
    >>> from skahciv.datasets import make_genotypes
    >>> from skahciv import LassoSelector
    >>> data = make_genotypes(random_state=0)
    >>> selector = LassoSelector("d", controls=["age", "sex"]).fit(data.X, data.y)
    >>> bool((selector.support_ == data.valid).all())
    True
    """

    def __init__(
        self,
        exposures: Columns = None,
        *,
        instruments: Columns = None,
        controls: Columns = None,
        weights: Columns = None,
        cluster: Columns = None,
        adaptive: bool = True,
        significance: float | None = None,
        tester: Tester = "auto",
        first_stage_threshold: float | str | None = None,
        fit_intercept: bool = True,
        absorb: Columns = None,
        prune: bool = False,
        link: str = "identity",
        exposure_gaps: str = "raise",
    ) -> None:
        self.exposures = exposures
        self.instruments = instruments
        self.controls = controls
        self.weights = weights
        self.cluster = cluster
        self.absorb = absorb
        self.prune = prune
        self.link = link
        self.exposure_gaps = exposure_gaps
        self.adaptive = adaptive
        self.significance = significance
        self.tester = tester
        self.first_stage_threshold = first_stage_threshold
        self.fit_intercept = fit_intercept

    def _set_up(self, sample: Sample) -> SearchSetup:
        if not isinstance(self.adaptive, bool | np.bool_):
            raise ValueError(f"adaptive must be True or False; got {self.adaptive!r}.")
        search = partial(_lasso_search, adaptive=bool(self.adaptive))
        return self._set_up_without_tree(sample, self.tester, self.first_stage_threshold, search)


def _lasso_search(overid: OveridTest, pool: Mask, adaptive: bool) -> SearchResult:
    members, path = np.flatnonzero(pool), {}
    for invalid in _lasso_path(overid.form, pool, adaptive):
        if (~invalid).sum() > 1:
            step = overid.step("lasso", mask_of(members[~invalid], len(pool)))
            path[step.support.tobytes()] = step
            if overid.passes(step.support):
                return SearchResult(step, tuple(path.values()))
    return SearchResult(None, tuple(path.values()))


def _lasso_path(form: ReducedForm, pool: Mask, adaptive: bool) -> Mask:
    """The direct effects that are not zero at each knot. The causal effect has no penalty."""
    gamma, outcome = form.coef[pool].T
    if not gamma.any():
        return np.zeros((1, len(gamma)), dtype=bool)
    columns = form.whitened(pool, np.eye(len(gamma)))
    fitted = columns @ gamma
    columns -= np.outer(fitted, fitted @ columns) / (fitted @ fitted)
    target = columns @ outcome
    if adaptive:
        columns *= np.abs(outcome - gamma * np.median(outcome[gamma != 0] / gamma[gamma != 0]))
    else:
        columns /= np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
    # LARS has absolute tolerances. Its last steps are singular, since the effect is free.
    columns *= 1e3 / max(np.abs(columns).max(), np.finfo(float).tiny)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        coefficients = lars_path(columns, target, method="lasso", max_iter=8 * len(gamma))[2]
    return coefficients.T != 0
