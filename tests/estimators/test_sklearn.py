"""The estimators as citizens of scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from helpers import INSTRUMENTS, VALID, assert_same_fit, pipeline, roles, study
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import make_column_selector
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from skahciv import (
    ConfidenceIntervalSelector,
    HardThresholdingSelector,
    LassoSelector,
    PostSelection2SLS,
    ValidInstrumentSelector,
    ValidInstrumentSelectorCV,
)
from skahciv.exceptions import SelectionWarning
from skahciv.model_selection import one_standard_error

X, y = study()
EXPECTED_FAILURES = {
    "check_sample_weight_equivalence_on_dense_data": (
        "Its data have more instruments than rows. Also, weights here are analytic: a weight of "
        "2 is not a repeated row."
    )
}


@parametrize_with_checks(
    [
        ValidInstrumentSelector(),
        ValidInstrumentSelector(search="refined", tester="hansen"),
        ConfidenceIntervalSelector(),
        LassoSelector(),
        ValidInstrumentSelectorCV(significances=[None, 0.1], cv=2),
        HardThresholdingSelector(),
        PostSelection2SLS(),
    ],
    expected_failed_checks=lambda estimator: EXPECTED_FAILURES,
)
@pytest.mark.may_warn(
    "many_instrument_bias",
    "no_valid_set",
    "not_identified",
    "outcome_in_x",
    "roles_lost",
    "set_rejected",
    "swapped_roles",
    "untestable",
    "unusable_fold",
    "weak_instruments",
)
def test_common_checks(estimator, check):
    check(estimator)


def test_hand_over_names():
    out = pipeline(weights="w", cluster="g").fit(X, y)[0].transform(X)
    assert list(out) == [
        *("exposure__d0", "invalid__z0", "invalid__z1"),
        *(f"valid__z{j}" for j in range(2, 8)),
        *("control__age", "control__site", "weight__w", "cluster__g"),
    ]


@pytest.mark.parametrize(
    "instruments",
    [
        slice("z0", "z7"),
        slice(1, 9),
        range(1, 9),
        make_column_selector("^z"),
        X.columns.isin(INSTRUMENTS),
    ],
)
def test_ways_to_name_columns(instruments):
    assert_same_fit(pipeline(instruments=instruments).fit(X, y), pipeline().fit(X, y))


@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
@pytest.mark.parametrize("container", ["pandas", "polars", "numpy"])
def test_containers(container, output):
    data = {"pandas": X, "polars": pl.from_pandas(X), "numpy": X.to_numpy()}[container]
    pipe = pipeline(exposures=0, instruments=slice(1, 9), controls=[9, 10], cluster=-1)
    expected = clone(pipe).fit(X, y)
    pipe.set_output(transform=output).fit(data, y.to_numpy())
    assert_same_fit(pipe, expected)
    assert_allclose(pipe.predict(data), expected.predict(X))


def test_pickle_and_memory(tmp_path):
    pipe = pipeline(cluster="g").set_params(memory=str(tmp_path))
    first, second = clone(pipe).fit(X, y), clone(pipe).fit(X, y)
    assert_same_fit(first, second)
    assert str(pickle.loads(pickle.dumps(first))[-1].summary()) == str(first[-1].summary())
    assert len(pickle.dumps(first)) < 30_000


def test_separate_arrays_with_and_without_routing():
    expected, Z = pipeline(controls=None, weights="w").fit(X, y), X[INSTRUMENTS]
    pipe = make_pipeline(ValidInstrumentSelector(), PostSelection2SLS())
    extras = {"D": X.d0, "sample_weight": X.w}
    prefixed = {f"{step}__{key}": value for step, _ in pipe.steps for key, value in extras.items()}
    assert_same_fit(pipe.fit(Z, y, **prefixed), expected)
    with pytest.raises(ValueError, match="regressor needs D too"):
        pipe.fit(Z, y, validinstrumentselector__D=X.d0)
    with config_context(enable_metadata_routing=True):
        assert_same_fit(pipe.fit(Z, y, **extras), expected)
        assert_allclose(pipe.predict(Z, D=X.d0), expected.predict(X))
        assert_allclose(pipe.score(Z, y, **extras), expected.score(X, y))


@pytest.mark.skipif(
    sklearn.__version__.startswith("1.6."),
    reason="scikit-learn 1.6 cannot route to any Pipeline's score in cross-validation",
)
def test_routing_through_cross_validation():
    expected = cross_val_score(pipeline(controls=None, weights="w"), X, y)
    pipe = make_pipeline(ValidInstrumentSelector(), PostSelection2SLS())
    with config_context(enable_metadata_routing=True):
        scores = cross_val_score(pipe, X[INSTRUMENTS], y, params={"D": X.d0, "sample_weight": X.w})
    assert_allclose(scores, expected)


@pytest.mark.may_warn("model_changed", "set_rejected")
def test_steps_in_between():
    data = X[["d0", *INSTRUMENTS]]

    def around(step):
        return make_pipeline(ValidInstrumentSelector(), step, PostSelection2SLS())

    kept = around(StandardScaler().set_output(transform="pandas")).fit(data, y)
    assert_array_equal(kept[-1].support_, VALID)
    with pytest.warns(SelectionWarning, match="stripped its names"):
        around(StandardScaler()).fit(data, y)
    with pytest.raises(ValueError, match="do not start with a role"):
        around(FunctionTransformer(lambda frame: frame.add_prefix("scaled__"))).fit(data, y)


@pytest.mark.parametrize("intercept", [True, False])
def test_score_is_the_projected_residual(intercept):
    model = PostSelection2SLS(VALID, **roles(weights="w"), fit_intercept=intercept).fit(
        X[:400], y[:400]
    )
    held, root = X[400:], np.sqrt(X.w[400:].to_numpy() / X.w[400:].mean())
    exogenous = (
        pd.get_dummies(held[[*INSTRUMENTS, "age", "site"]], dtype=float).to_numpy() * root[:, None]
    )
    residuals = (y[400:] - model.predict(held)) * root
    projection = exogenous @ np.linalg.lstsq(exogenous, residuals, rcond=None)[0]
    assert_allclose(model.score(held, y[400:]), -np.mean(projection**2))


def test_parallel_grid_search_over_groups():
    data = X.drop(columns="site").to_numpy()
    pipe = pipeline(exposures=0, instruments=slice(1, 9), controls=9, cluster=-1)
    grid = {"validinstrumentselector__significance": [0.1, 0.001, 0.01]}
    search = GridSearchCV(
        pipe, grid, cv=GroupKFold(3), refit=one_standard_error, n_jobs=2, error_score="raise"
    )
    search.fit(data, y, groups=X.g)
    assert list(search.best_params_.values()) == [0.001]
    assert_array_equal(search.best_estimator_[0].support_, VALID)


def test_one_standard_error_rule():
    folds = np.array([[np.nan, -3.0, -1.4, -0.5], [-1, -3.0, -1.4, -1.5]])
    results = {
        "params": [{"s__significance": level} for level in (1e-4, 1e-3, 0.01, 0.1)],
        "mean_test_score": folds.mean(axis=0),
        "split0_test_score": folds[0],
        "split1_test_score": folds[1],
    }
    assert one_standard_error(results) == 2
