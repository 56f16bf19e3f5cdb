"""The effect in each of some groups of rows, with one set of instruments for all."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import chdtrc
from sklearn import config_context
from sklearn.base import BaseEstimator, clone

from .._estimators.fitted_attributes import steps_of
from .._estimators.regressor import PostSelection2SLS
from .._inputs.columns import as_frame, shared_index
from .._inputs.parts import Part
from .._inputs.sample import Sample
from .._inputs.sources import InMemory, open_source
from .._inputs.types import Data, Values
from .._messages import listed, near_miss
from .._notices import Notice, held, in_order, notice, recorded, tell
from .._numerics.arrays import Array, Index, Mask, crossed_keys
from .._numerics.estimation.two_stage import post_selection
from .._numerics.models.maximum import inverse_root
from .._numerics.passes.moments import Moments
from .._numerics.passes.rows import Rows
from .._summaries.summary import as_text, p_is
from ._refit import as_pipeline, extras_for

_MOST_GROUPS = 100
# The instruments predict the groups below this p-value. Clusters may leave it a little too small.
_PREDICTED = 1e-4


@dataclass(frozen=True, eq=False)
class SubgroupEffects:
    """What `subgroup_effects` found.

    Attributes
    ----------
    table : DataFrame
        ``estimate``, ``std_error``, the 95% limits ``lower`` and ``upper``, ``pvalue`` and the
        number of rows ``n``. It is indexed by group, and also by exposure if there are several.
    heterogeneity_pvalue : float
        Of Wald's test that all groups have the same effects.
    notices : tuple of Notice
        Those of one group have it as ``group`` among their fields.
    ratio : str
        "Odds" or "Hazard" if the effects are the logs of such ratios.
    labels : tuple of str
        What to call the exposures, and then the outcome.

    See Also
    --------
    skahciv.inference.subgroup_effects : Estimates the effect in groups of rows.

    Examples
    --------
    >>> from skahciv import iv_pipeline
    >>> from skahciv.datasets import make_genotypes
    >>> from skahciv.inference import subgroup_effects
    >>> data = make_genotypes(5000, 10, random_state=0)
    >>> pipe = iv_pipeline("d", controls=["age", "sex"])
    >>> subgroup_effects(pipe, data.X, data.y, "sex").table.shape
    (2, 6)
    """

    table: pd.DataFrame
    heterogeneity_pvalue: float
    notices: tuple[Notice, ...]
    ratio: str
    labels: tuple[str, ...]

    def __repr__(self) -> str:
        what = f"Log {self.ratio.lower()} ratios" if self.ratio else "Effects"
        lines = [f"{what} by group, given the selected set:", as_text(self.table).to_string()]
        lines.append(f"Heterogeneity: p {p_is(self.heterogeneity_pvalue, 2)}")
        return "\n".join([*lines, *(f"* {found}" for found in self.notices)])


def subgroup_effects(
    estimator: BaseEstimator,
    X: Data,
    y: Values,
    by: str | Values,
    *,
    D: Values | None = None,
    sample_weight: Values | None = None,
) -> SubgroupEffects:
    """Estimate the effect in each group, with the instruments that are selected on all rows.

    Selecting in each group would make the groups differ by chance. The groups must be fixed before
    the exposure acts, as sex and age are.

    Parameters
    ----------
    estimator : Pipeline, selector or PostSelection2SLS
        A copy is fitted to these rows.
    X : array-like or DataFrame of shape (n_samples, n_features)
        The instruments, and any exposures, controls, weights and clusters.
    y : array-like of shape (n_samples,)
        The outcome.
    by : str or array-like of shape (n_samples,)
        A column of X that is no instrument, or each row's group.
    D : array-like of shape (n_samples,) or (n_samples, n_exposures), optional
        The exposures, if they are not in X.
    sample_weight : array-like of shape (n_samples,), optional
        Analytic weights, if they are not in X.

    Returns
    -------
    SubgroupEffects
        Each group's estimate, and the test of heterogeneity.

    See Also
    --------
    skahciv.plots.ForestDisplay : Draws estimates with their intervals.

    Examples
    --------
    >>> from skahciv import iv_pipeline
    >>> from skahciv.datasets import make_genotypes
    >>> from skahciv.inference import subgroup_effects
    >>> data = make_genotypes(random_state=0)
    >>> result = subgroup_effects(iv_pipeline("d", controls=["age", "sex"]), data.X, data.y, "sex")
    >>> result.table["estimate"].round(1).tolist()
    [0.3, 0.3]
    """
    if not isinstance(source := open_source(X, y, D, sample_weight), InMemory):
        raise ValueError("subgroup_effects needs the rows in memory.")
    codes, labels = _groups(source.head, by)
    with recorded() as notices:
        model, part = _up_to_regressor(estimator, source.head)
        whole = model._fit(part.X, part.target, part.D, part.weights)
        if isinstance(by, str) and by in whole.design.names.instruments:
            raise ValueError(
                f"{by!r} is among the instruments. Name it in controls=, or pass its values as "
                "by= and take it out of X."
            )
        tell(*_collider(whole, model.support_, codes))
        fits = {
            label: _in_group(model, part.take(np.flatnonzero(codes == k)), label, set(notices))
            for k, label in enumerate(labels)
        }
    fitted = [fit for fit in fits.values() if fit]
    if len(fitted) < 2:
        raise ValueError("Fewer than two groups could be fitted. Merge the small ones.")
    exposures = pd.Index(whole.design.names.exposures, name="exposure")
    tables = {k: fit.table if fit else pd.DataFrame(index=exposures) for k, fit in fits.items()}
    table = pd.concat(tables, names=[labels.name]).astype({"n": "Int64"})
    table = table if len(exposures) > 1 else table.droplevel("exposure")
    results = model._results
    return SubgroupEffects(
        table, _heterogeneity(fitted), in_order(notices), results.ratio, results.labels
    )


def _groups(part: Part, by: str | Values) -> tuple[Index, pd.Index]:
    if isinstance(by, str) and by not in part.X:
        raise ValueError(f"by names {by!r}, which is not in X. {near_miss(by, part.X.columns)}")
    shared_index({"X": part.X, "by": by}, "rows")
    column = part.X[by] if isinstance(by, str) else pd.Series(by)
    if len(column) != len(part.X):
        raise ValueError(f"by has {len(column):,} rows but X has {len(part.X):,}.")
    if column.isna().any():
        raise ValueError("by has missing values. Drop those rows, or make them a group.")
    codes, labels = pd.factorize(column, sort=True)
    if not 2 <= len(labels) <= _MOST_GROUPS:
        raise ValueError(
            f"by must give from 2 to {_MOST_GROUPS} groups, but has {len(labels):,} values: "
            f"{listed(labels, 3)}. Cut a quantity into bands, as with pandas.cut."
        )
    return codes, pd.Index(list(labels), name=column.name or "group")


def _up_to_regressor(estimator: BaseEstimator, part: Part) -> tuple[PostSelection2SLS, Part]:
    """An unfitted regressor, and the rows as the steps before it hand them over."""
    if isinstance(steps_of(estimator)[0], PostSelection2SLS):
        return clone(steps_of(estimator)[0]), part
    pipeline = as_pipeline(estimator)
    with config_context(enable_metadata_routing=False):
        X = pipeline[:-1].fit_transform(part.X, part.target, **extras_for(pipeline[:-1], part))
    return pipeline[-1], replace(part, X=as_frame(X))


@dataclass(frozen=True)
class _Fit:
    """``scores`` are summed by cluster, for each way of clustering and then for their crossing."""

    table: pd.DataFrame
    covariance: Array
    scores: list[pd.DataFrame]


def _in_group(
    model: PostSelection2SLS, part: Part, label: object, known: set[Notice]
) -> _Fit | None:
    """A SNP may be constant in a small group."""
    model = clone(model).set_params(prune=True)
    try:
        with held() as own:
            sample = model._fit(part.X, part.target, part.D, part.weights)
        if not np.isfinite(model.std_error_).all():
            raise ValueError("Its instruments do not identify the effect.")
    except ValueError as error:
        message = f"The group {str(label)!r} has no estimate, and is left out of the test. {error}"
        tell(notice("group_failed", message, group=str(label)))
        return None
    for found in own:
        if found not in known:
            message = f"In the group {str(label)!r}: {found.message}"
            tell(notice(found.code, message, **found.fields, group=str(label)))
    table = model._results.effects(model._results.fit.selected, 0.95)
    table = table[["estimate", "std_error", "lower", "upper", "pvalue"]].assign(n=model.n_samples_)
    return _Fit(table, model.covariance_, _cluster_scores(sample, model.support_))


def _cluster_scores(sample: Sample, valid: Mask) -> list[pd.DataFrame]:
    """Those of linear 2SLS, which for any model show how two groups' errors go together."""
    rows, count = sample.rows, len(sample.design.names.exposures)
    assert isinstance(rows, Rows)
    if not (ways := rows.clusters):
        return []
    fit = post_selection(sample.design, valid)
    blocks = (block for _, block in rows.blocks(sample.design.centre))
    scores = np.vstack(
        [(b @ fit.residuals)[:, None] * (b @ fit.influence[:, -count:]) for b in blocks]
    )
    ways += (crossed_keys(*ways),) if len(ways) == 2 else ()
    return [pd.DataFrame(scores).groupby(keys).sum() for keys in ways]


def _heterogeneity(fits: list[_Fit]) -> float:
    """A cluster may have rows in several groups, whose estimates then covary."""
    covariance, count = block_diag(*(fit.covariance for fit in fits)), len(fits[0].table)
    if fits[0].scores:
        ways = zip(*(fit.scores for fit in fits), strict=True)
        sums = [pd.concat(way, axis=1).fillna(0).to_numpy() for way in ways]
        products = sum(sign * s.T @ s for sign, s in zip((1, 1, -1), sums, strict=False))
        scale = np.sqrt(covariance.diagonal() / np.abs(np.diagonal(products)))
        between = 1 - block_diag(*[np.ones((count, count))] * len(fits))
        covariance = covariance + between * products * np.outer(scale, scale)
    contrasts = np.kron(np.diff(np.eye(len(fits)), axis=0), np.eye(count))
    gaps = contrasts @ np.concatenate([fit.table["estimate"] for fit in fits])
    root = inverse_root(contrasts @ covariance @ contrasts.T)
    return float(chdtrc(root.shape[1], np.sum((gaps @ root) ** 2)))


def _collider(sample: Sample, valid: Mask, codes: Index) -> list[Notice]:
    """Whether the groups differ in the exposure that the valid instruments predict.

    That prediction is fitted within the groups, so that their own differences cannot shape it.
    """
    roles, names, part = sample.roles, sample.design.names, sample.source.head
    dummies = codes[:, None] == np.arange(1, codes.max() + 1)
    moments = Rows((dummies,), roles.row_weights(part)).beside(roles.rows(part)).reduce(Moments.of)
    assert moments is not None
    cross = moments.without_rounding().cross
    sizes = dummies.shape[1], len(names.controls), len(valid), len(names.exposures)
    groups, controls, instruments, exposures = np.split(
        np.arange(sum(sizes)), np.cumsum(sizes)[:-1]
    )

    def net_of(columns: Index) -> Array:
        explained = cross[:, columns] @ inverse_root(cross[np.ix_(columns, columns)])
        return np.asarray(cross - explained @ explained.T)

    within, chosen = (
        net_of(np.concatenate([groups, controls, instruments[~valid]])),
        instruments[valid],
    )
    root = inverse_root(within[np.ix_(chosen, chosen)])
    slopes = root @ root.T @ within[np.ix_(chosen, exposures)]
    # A control that only marks the groups would hide what is looked for.
    others = controls[net_of(groups).diagonal()[controls] > 1e-9 * cross.diagonal()[controls]]
    net = net_of(np.concatenate([others, instruments[~valid]]))
    of_groups = inverse_root(net[np.ix_(groups, groups)])
    of_scores = slopes @ inverse_root(slopes.T @ net[np.ix_(chosen, chosen)] @ slopes)
    correlations = of_groups.T @ net[np.ix_(groups, chosen)] @ of_scores
    n = moments.weight**2 / moments.squared_weight
    if not (pvalue := chdtrc(correlations.size, n * np.sum(correlations**2))) < _PREDICTED:
        return []
    message = (
        f"The instruments predict the groups (p {p_is(pvalue, 2)}). Groups that the exposure "
        "affects, such as its own quartiles, are a collider: within them the instruments go with "
        "the confounders, and every estimate may be far off. Group by something that is fixed "
        "beforehand. If the groups differ in ancestry, adjust for that."
    )
    return [notice("collider_group", message, pvalue=pvalue)]
