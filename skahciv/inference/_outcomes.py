"""One exposure and its instruments against many outcomes."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils.parallel import Parallel, delayed

from .._estimators.base import BaseSelector
from .._estimators.fitted_attributes import selector_in
from .._estimators.regressor import PostSelection2SLS
from .._inputs.checks import check_outcome
from .._inputs.columns import as_frame, is_plain_numeric, names_of, shared_index
from .._inputs.outcome import Outcome, two_values
from .._inputs.parts import Part
from .._inputs.reading import Reading
from .._inputs.sample import Sample
from .._inputs.sources import InMemory, open_source
from .._inputs.types import Data, Values
from .._notices import Notice, held, tell
from .._numerics.arrays import Array
from .._numerics.estimation.overidentification import robust_wald
from .._numerics.intervals.posterior import Posterior
from .._numerics.passes.design import check_moments
from .._numerics.passes.moments import Moments
from .._numerics.passes.rows import Rows
from .._numerics.threads import row_parallelism
from .._progress import progress_bar
from .._summaries.regression import RegressionResults
from .._summaries.regression_checks import doubts_of_estimate
from .._summaries.regression_summary import notices_of
from .._summaries.summary import averaged_table
from ..mr._pairs import comparators, remarks, table_of_pairs
from ._refit import as_pipeline, refitted

# Outcomes whose products with X are taken in one pass. It bounds the memory.
_BATCH = 32
_SCALES = {"identity": "linear", "logit": "log odds", "cox": "log hazard"}

Row = dict[str, object]


def fit_outcomes(
    estimator: BaseEstimator,
    X: Data,
    Y: Values,
    *,
    n_jobs: int | None = None,
    verbose: bool = False,
    D: Values | None = None,
    sample_weight: Values | None = None,
) -> pd.DataFrame:
    """Analyse each column of Y, on the rows that have it, as a loop over the pipeline would.

    Linear outcomes share the sums of X. Diseases, survival, absorbed effects, an exposure with
    missing values, and steps before the selector take a fit for each outcome.

    Parameters
    ----------
    estimator : Pipeline or selector
        It is not changed. With ``link="logit"``, the columns that have two values get odds ratios,
        and the others are linear.
    X : array-like or DataFrame of shape (n_samples, n_features)
        The instruments, and any exposures, controls, weights and clusters.
    Y : DataFrame, array-like of shape (n_samples, n_outcomes), or dict
        A dict may have survival outcomes among its values.
    n_jobs : int, optional
        For joblib, which uses threads unless it is told otherwise.
    verbose : bool, default=False
        Show a progress bar. Needs the ``progress`` extra.
    D : array-like of shape (n_samples,) or (n_samples, n_exposures), optional
        The exposures, if they are not in X.
    sample_weight : array-like of shape (n_samples,), optional
        Analytic weights, if they are not in X.

    Returns
    -------
    DataFrame
        A row for each outcome and exposure, with the columns of `skahciv.mr.fit_pairs` and then the
        number of rows, ``n``. The columns ``ivw`` are 2SLS with all instruments. An outcome that
        fails gets its reason in ``error``. `skahciv.plots.save_report` takes the table.

    See Also
    --------
    skahciv.mr.fit_pairs : Analyses many pairs of studies.
    skahciv.plots.VolcanoDisplay : Draws a screen.

    References
    ----------
    Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical and powerful
    approach to multiple testing. *Journal of the Royal Statistical Society B*.

    Examples
    --------
    >>> from skahciv import iv_pipeline
    >>> from skahciv.datasets import make_genotypes
    >>> from skahciv import fit_outcomes
    >>> data = make_genotypes(random_state=0)
    >>> Y = {"single": data.y, "double": 2 * data.y}
    >>> table = fit_outcomes(iv_pipeline("d", controls=["age", "sex"]), data.X, Y)
    >>> table["averaged"].round(1).tolist()
    [0.3, 0.6]
    """
    if not isinstance(source := open_source(X, None, D, sample_weight), InMemory):
        raise ValueError("fit_outcomes needs the rows in memory. Load the genotypes as int8.")
    pipeline, part, outcomes = as_pipeline(estimator), source.head, _by_name(X, Y)
    with held() as of_x, row_parallelism():
        # A fault of X is an error here, once, and not a failure of every outcome.
        shared = _shared(pipeline, part)
    tell(*of_x)
    jobs = _jobs(pipeline, part, shared, outcomes, of_x)
    rows: list[Row] = []
    with progress_bar(verbose, "Outcomes", len(outcomes)) as advance, row_parallelism():
        for own in Parallel(n_jobs, prefer="threads", return_as="generator")(jobs):
            rows += own
            advance(1)
    return table_of_pairs(rows).assign(n=pd.array([row.get("n") for row in rows], "Int64"))


def _by_name(X: Data, Y: Any) -> dict[str, Any]:
    if not isinstance(Y, dict):
        shared_index({"X": X, "Y": Y}, "rows")
        table = as_frame(Y.to_frame() if isinstance(Y, pd.Series) else Y)
        Y = dict(zip(names_of(table, "y"), (column for _, column in table.items()), strict=True))
    for name, y in Y.items():
        shared_index({"X": X, f"Y[{name!r}]": y}, "rows")
    if not Y:
        raise ValueError("Y has no outcome.")
    return {str(name): y for name, y in Y.items()}


def _shared(pipeline: Pipeline, part: Part) -> Sample:
    """The sample of a linear outcome that is noise."""
    noise = np.random.default_rng(0).normal(size=len(part.X))
    selector = clone(selector_in(pipeline)).set_params(link="identity")
    X = part.X
    if position := list(pipeline).index(selector_in(pipeline)):
        X = clone(pipeline[:position]).fit_transform(X, noise)
    sample: Sample = selector._read(X, noise, part.D, part.weights)
    return sample


def _jobs(
    pipeline: Pipeline, part: Part, shared: Sample, outcomes: dict[str, Any], of_x: list[Notice]
) -> Iterator[Any]:
    selector, exposures = pipeline[0], shared.design.names.exposures
    has_sums = len(pipeline) == 2 and not (shared.separate or shared.effects)
    # A selector that tunes itself goes back to the rows.
    has_sums = has_sums and type(selector)._tune is BaseSelector._tune
    names = list(outcomes)
    for start in range(0, len(names), _BATCH):
        batch = {name: outcomes[name] for name in names[start : start + _BATCH]}
        linear = {k: y for k, y in batch.items() if has_sums and _is_linear(y, selector, part)}
        products = dict(zip(linear, _products(shared, list(linear.values())), strict=True))
        for name, y in batch.items():
            if name in linear:
                fit = partial(_from_sums, pipeline, shared, y.rename(name), products[name], of_x)
            else:
                fit = partial(_from_rows, pipeline, part, name, y)
            yield delayed(_rows_of)(name, exposures, fit)


def _is_linear(y: Any, selector: BaseSelector, part: Part) -> bool:
    if not isinstance(y, pd.Series) or not is_plain_numeric(y) or len(y) != len(part.X):
        return False
    if np.isinf(y).any() or not y.notna().any():
        return False
    return selector.link == "identity" or not two_values(y.dropna())


def _products(shared: Sample, outcomes: list[pd.Series]) -> Array:
    """For each outcome, its weighted products with the centred ``[1, x]``, about its own mean."""
    rows = shared.rows
    assert isinstance(rows, Rows)
    if not outcomes:
        return np.empty((0, 0))
    columns, means = [y.to_numpy() for y in outcomes], np.array([y.mean() for y in outcomes])

    total = np.zeros((len(outcomes), rows.width))
    for span, block in replace(rows.columns(0, -1), weights=None).blocks(shared.raw.mean[:-1]):
        values = np.nan_to_num(np.array([column[span] for column in columns]) - means[:, None])
        total += (values if rows.weights is None else values * rows.weights[span]) @ block
    return total


def _moments(shared: Sample, rows: Rows, y: pd.Series, products: Array) -> Moments | None:
    """All rows' sums less those of the rows that lack the outcome, if they are the fewer."""
    assert isinstance(shared.rows, Rows)
    whole, missing, weights = shared.raw, y.isna().to_numpy(), shared.rows.weights
    if missing.mean() > 0.5:
        return rows.reduce(Moments.of)
    own = whole.select(np.arange(rows.width) < rows.width - 1)
    if lost := shared.rows.columns(0, -1).reduce(Moments.of, np.flatnonzero(missing)):
        own = own.without(lost)
    deviations = np.nan_to_num(y.to_numpy(dtype=float) - y.mean())
    offset = products[0] / own.weight
    squares = deviations @ (deviations if weights is None else deviations * weights)
    with_x = products[1:] - (own.mean - whole.mean[:-1]) * products[0]
    last = np.append(with_x, squares - offset * products[0])
    cross = np.block([[own.cross, with_x[:, None]], [last]])
    return replace(own, mean=np.append(own.mean, y.mean() + offset), cross=cross)


def _from_sums(
    pipeline: Pipeline, shared: Sample, y: pd.Series, products: Array, of_x: list[Notice]
) -> PostSelection2SLS:
    tell(*of_x)
    rows, known = shared.rows, y.notna().to_numpy()
    assert isinstance(rows, Rows)
    rows = rows.columns(0, -1).beside(Rows((y.fillna(0).to_numpy()[:, None],)))
    if not known.all():
        rows = replace(rows, weights=known * (1.0 if rows.weights is None else rows.weights))
    moments = check_moments(_moments(shared, rows, y, products), shared.roles.names)
    values, head = two_values(y.dropna()), replace(shared.given, y=y)
    outcome = Outcome(str(y.name), values=values, n_cases=int(y.isin(values[1:]).sum()))
    reading = Reading(
        head, InMemory(head), shared.roles, outcome, None, rows, moments, moments, None
    )
    tell(*check_outcome(reading))
    selector, model = (clone(step).set_params(link="identity") for step in pipeline)
    sample = Sample.model(reading, bool(selector.prune))
    selector._fit_to(sample)
    if selector._failure:
        raise ValueError(selector._failure)
    tell(*doubts_of_estimate(model._fit_to(sample, selector.support_)._results))
    return model


def _from_rows(pipeline: Pipeline, part: Part, name: str, y: Any) -> PostSelection2SLS:
    if np.ndim(y) == 1 and not getattr(np.asarray(y).dtype, "names", None):
        y = pd.Series(y, part.X.index if len(y) == len(part.X) else None, name=name)
    known = pd.DataFrame(y).notna().all(axis=1).to_numpy()
    if len(known) != len(part.X):
        raise ValueError(f"{name!r} has {len(known):,} rows but X has {len(part.X):,}.")
    own = part.take(np.flatnonzero(known))
    y = y[known].reset_index(drop=True) if hasattr(y, "reset_index") else y[known]
    own = Part.of(own.X, y, own.D, own.weights)
    if own.times is None and pd.Series(own.y).nunique() > 2:
        links = [name for name in pipeline.get_params() if name.endswith("__link")]
        pipeline = clone(pipeline).set_params(**dict.fromkeys(links, "identity"))
    model: PostSelection2SLS = refitted(pipeline, own)[-1]
    return model


def _rows_of(
    name: str, exposures: tuple[str, ...], fit: Callable[[], PostSelection2SLS]
) -> list[Row]:
    error, figures = None, [dict[str, object]() for _ in exposures]
    with held() as said:
        try:
            model = fit()
            posterior = model._averaged()
            tell(*notices_of(model._results, posterior))
            figures = _figures(model._results, posterior)
        except ValueError as failure:
            error = failure
    named = zip(exposures, figures, strict=True)
    return [{"exposure": k, "outcome": name} | own | remarks(said, error) for k, own in named]


def _figures(results: RegressionResults, posterior: Posterior) -> list[Row]:
    fit, everything = results.fit, np.ones_like(results.valid)
    averaged = averaged_table(results.design.names.exposures, posterior, 0.95).add_prefix(
        "averaged_"
    )
    of_all = results.effects(fit.all_instruments, 0.95).add_prefix("ivw_")
    table = pd.concat([results.effects(fit.selected, 0.95), averaged, of_all], axis=1)
    names = {"estimate": "effect", "averaged_estimate": "averaged", "ivw_estimate": "ivw"}
    shared = {
        "n_snps": len(everything),
        "n_selected": results.valid.sum(),
        "q_pvalue": robust_wald(fit.form, everything).pvalue,
        "f": fit.form.cragg_donald(everything),
        "n_lost": len(results.pruned),
        "outcome_scale": _SCALES[results.outcome.link],
        "n": results.design.n,
    }
    rows = zip(
        table.rename(columns=names).to_dict("records"),
        comparators(fit.form.with_own_errors()),
        strict=True,
    )
    return [row | shared | others for row, others in rows]
