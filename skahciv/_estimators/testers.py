"""The overidentification tests that selectors take: by name, `Hansen`, or the user's own."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri
from sklearn.base import BaseEstimator

from .._inputs.sample import Sample
from .._messages import check_choice
from .._notices import Notice, notice
from .._numerics.arrays import Array, Mask
from .._numerics.estimation.overidentification import (
    Verdict,
    hansen,
    robust_wald,
    sargan,
)
from .._numerics.estimation.rare import with_robust
from .._numerics.estimation.reduced_form import ReducedForm, reduced_form_scores
from .._numerics.passes.rows import Rows
from .._numerics.passes.sandwich import Dependence, sandwich
from .._numerics.selection.search import OveridTest


class Hansen(BaseEstimator):
    """Hansen's two-step J test, with a choice of covariance. ``tester="hansen"`` is ``Hansen()``.

    Parameters
    ----------
    cov_type : {"auto", "robust", "clustered", "kernel"}, default="auto"
        "auto" is "clustered" when there are clusters, else "robust" to heteroskedasticity.
        "kernel" allows for serial correlation, with the rows in time order.
    bandwidth : int, optional
        Lags of the Bartlett kernel; by default ``floor(4 * (n / 100) ** (2 / 9))``.

    See Also
    --------
    skahciv.testers.CustomTester : The form of a tester of your own.

    References
    ----------
    Hansen (1982). Large sample properties of generalized method of moments estimators.
    *Econometrica*.

    Examples
    --------
    >>> from skahciv import ValidInstrumentSelector
    >>> from skahciv.datasets import make_strong
    >>> from skahciv.testers import Hansen
    >>> data = make_strong(2000, effect=0.5, random_state=0)
    >>> selector = ValidInstrumentSelector("d", tester=Hansen("kernel", bandwidth=3))
    >>> int(selector.fit(data.X, data.y).support_.sum())
    9
    """

    def __init__(self, cov_type: str = "auto", bandwidth: int | None = None) -> None:
        self.cov_type = cov_type
        self.bandwidth = bandwidth


@dataclass(frozen=True)
class InstrumentData:
    """The rows with positive weight, as a custom tester receives them. The arrays are read-only.

    Absorbed fixed effects are already subtracted. For a disease, ``y`` is its model's linear
    predictor plus its residual on that scale.

    Attributes
    ----------
    y : ndarray of shape (n,)
        The outcome.
    D : ndarray of shape (n, n_exposures)
        The exposures.
    Z : ndarray of shape (n, n_instruments)
        The candidate instruments.
    controls : ndarray of shape (n, n_controls)
        Encoded, without redundant ones, and led by the intercept if there is one.
    weights : ndarray of shape (n,) or None
        The rows' weights, if there are any.
    clusters : ndarray of int of shape (n,), (n, 2) or None
        Each row's cluster, for one or two ways of clustering.

    See Also
    --------
    skahciv.testers.CustomTester : The form of a tester of your own.

    Examples
    --------
    >>> from skahciv import ValidInstrumentSelector
    >>> from skahciv.datasets import make_genotypes
    >>> shapes = set()
    >>> def accept_all(data, valid):
    ...     shapes.add(data.Z.shape)
    ...     return 1.0, 0.5
    >>> data = make_genotypes(500, 4, n_invalid=0, random_state=0)
    >>> selector = ValidInstrumentSelector("d", controls=["age", "sex"], tester=accept_all)
    >>> _ = selector.fit(data.X, data.y)
    >>> shapes
    {(500, 4)}
    """

    y: Array
    D: Array
    Z: Array
    controls: Array
    weights: Array | None
    clusters: NDArray[np.intp] | None


class CustomTester(Protocol):
    """What ``tester=`` takes besides the built-in tests: a function, or an object like this.

    See Also
    --------
    skahciv.testers.InstrumentData : What a tester of your own receives.
    skahciv.testers.Hansen : The test for heteroskedastic or dependent errors.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.stats import chi2
    >>> from skahciv import ValidInstrumentSelector
    >>> from skahciv.datasets import make_strong
    >>> def sargan(data, valid):
    ...     def fitted(columns, values):
    ...         return columns @ np.linalg.lstsq(columns, values, rcond=None)[0]
    ...     exogenous = np.c_[data.controls, data.Z]
    ...     X = np.c_[data.controls, data.Z[:, ~valid], data.D]
    ...     u = data.y - X @ np.linalg.lstsq(fitted(exogenous, X), data.y, rcond=None)[0]
    ...     statistic = len(u) * (u @ fitted(exogenous, u)) / (u @ u)
    ...     return statistic, chi2.sf(statistic, valid.sum() - data.D.shape[1])
    >>> data = make_strong(2000, effect=0.5, random_state=0)
    >>> int(ValidInstrumentSelector("d", tester=sargan).fit(data.X, data.y).support_.sum())
    9
    """

    def __call__(self, data: InstrumentData, valid: Mask) -> tuple[float, float]:
        """Test that ``data.Z[:, valid]`` are valid, with the other instruments as controls.

        Return the statistic, where larger is worse, and the p-value.
        """


Tester = str | Hansen | CustomTester
_NAMES = ("auto", "sargan", "hansen")


def uses_sargan(tester: Tester, needs_robust: bool) -> bool:
    return isinstance(tester, str) and (
        tester == "sargan" or (tester == "auto" and not needs_robust)
    )


def bind_tester(tester: Tester, sample: Sample, level: float) -> tuple[OveridTest, list[Notice]]:
    """Bind a tester to the data. Also returns reasons to doubt the test."""
    if sample.separate and isinstance(tester, str | Hansen):
        return _bind_to_separate_models(tester, sample, level)
    if isinstance(tester, str):
        check_choice("tester", tester, _NAMES)
        if uses_sargan(tester, sample.needs_robust):
            form = ReducedForm.of(sample.design)
            return OveridTest(form, partial(sargan, form), level), []
        tester = Hansen()
    if isinstance(tester, Hansen):
        dependence = sample.dependence(tester.cov_type, tester.bandwidth)
        form, n_clusters = _robust_form(sample, dependence)
        many = partial(hansen, sample.rows, sample.design, dependence, form)
        overid = OveridTest(form, lambda valid: many([valid])[0], level, test_many=many)
        return overid, _check_clusters(n_clusters, sample, level) + _check_rank(form, dependence)
    if not callable(tester) or isinstance(tester, type):
        raise TypeError(
            "tester must be 'auto', 'sargan', 'hansen', a Hansen(), or a callable "
            f"tester(data, valid) that returns (statistic, pvalue); got {tester!r}."
        )
    data = _materialise(sample)
    if sample.separate:
        form = _bind_to_separate_models("auto", sample, level)[0].form
    elif sample.needs_robust:
        form = _robust_form(sample, sample.dependence("auto", None))[0]
    else:
        form = ReducedForm.of(sample.design)
    return OveridTest(form, partial(_custom, tester, data, form), level), []


def _bind_to_separate_models(
    tester: str | Hansen, sample: Sample, level: float
) -> tuple[OveridTest, list[Notice]]:
    """Both tests become Wald's test of the reduced form, under their own covariances."""
    assert sample.separate is not None
    dependence = Dependence("unadjusted")
    if isinstance(tester, Hansen):
        dependence = sample.dependence(tester.cov_type, tester.bandwidth)
    else:
        check_choice("tester", tester, _NAMES)
        if not uses_sargan(tester, sample.needs_robust):
            dependence = sample.dependence("auto", None)
    form, result = sample.separate.reduced_form(dependence)
    doubts = []
    if result:
        doubts = _check_clusters(result.n_clusters, sample, level) + _check_rank(form, dependence)
    return OveridTest(form, partial(robust_wald, form), level), doubts


def _robust_form(sample: Sample, dependence: Dependence) -> tuple[ReducedForm, tuple[int, ...]]:
    scores = reduced_form_scores(sample.design, sample.design.reduced_form_residuals)
    result = sandwich(sample.rows, sample.design, dependence, [scores])
    form = ReducedForm.of(sample.design)
    return with_robust(sample.rows, sample.design, form, result.covariances[0]), result.n_clusters


def _check_clusters(counts: tuple[int, ...], sample: Sample, level: float) -> list[Notice]:
    if not counts:
        return []
    # Of two clusterings, the finer gives the covariance its rank, and the coarser limits the power.
    n_clusters = min(counts)
    roles, count = sample.roles, len(sample.roles.instruments)
    df = count - len(roles.exposure_names)
    if df and max(counts) <= count:
        raise ValueError(
            f"Too few clusters: {roles.cluster_names} has {n_clusters}, and a "
            f"clustered Hansen test of {count} instruments needs more than {count}. Use fewer "
            "instruments, finer clusters, or tester=Hansen('robust'), which ignores the clusters."
        )
    # The clustered statistic cannot exceed the number of clusters.
    if df and n_clusters < max(2 * count, chdtri(df, level)):
        message = (
            f"With only {n_clusters} clusters for {count} instruments, the clustered Hansen test "
            "has little or no power, and may pass invalid instruments. Use fewer instruments, or "
            "compare the result with tester=Hansen('robust')."
        )
        return [notice("powerless_test", message, n_clusters=n_clusters)]
    return []


def _check_rank(form: ReducedForm, dependence: Dependence) -> list[Notice]:
    everything = np.ones(form.n_instruments, dtype=bool)
    verdict = robust_wald(form, everything)
    if verdict.df and np.isnan(verdict.statistic) and np.isfinite(verdict.effect).all():
        message = (
            f"The {dependence} covariance of the coefficients is singular, so Hansen's "
            "test may be undefined for some sets, which then count as rejected. Drop instruments "
            "that vary in only a row or a cluster or two, or use tester='sargan'."
        )
        return [notice("powerless_test", message, covariance=str(dependence))]
    return []


def _materialise(sample: Sample) -> InstrumentData:
    rows, design = sample.rows, sample.design
    if not isinstance(rows, Rows):
        raise ValueError("A custom tester needs the rows in memory. Use 'sargan' or 'hansen'.")
    if sample.subsample:
        raise ValueError("A custom tester needs the exposure in every row. Use tester='auto'.")
    if rows.weights is not None:
        rows = rows[rows.weights > 0]
    values = np.hstack([np.ones((len(rows), 1)), *rows.strips])
    if sample.separate:
        values[:, -1] = sample.separate.working_outcome
    keep = np.ones(values.shape[1], dtype=bool)
    keep[: 1 + len(design.kept_controls)] = [design.intercept, *design.kept_controls]
    values = values[:, keep]
    values.flags.writeable = False
    controls, Z, D, y = np.hsplit(values, [design.n_controls, design.n_exogenous, -1])
    ways = [np.unique(keys, return_inverse=True)[1] for keys in rows.clusters]
    clusters = np.column_stack(ways) if len(ways) > 1 else next(iter(ways), None)
    return InstrumentData(y[:, 0], D, Z, controls, rows.weights, clusters)


def _custom(tester: CustomTester, data: InstrumentData, form: ReducedForm, valid: Mask) -> Verdict:
    verdict = robust_wald(form, valid)
    if not verdict.df or np.isnan(verdict.effect).any():
        return verdict
    result = tester(data, valid.copy())
    if np.shape(result) != (2,) or not 0 <= result[1] <= 1:
        raise ValueError(f"The tester must return (statistic, pvalue in [0, 1]); got {result!r}.")
    return replace(verdict, statistic=float(result[0]), pvalue=float(result[1]))
