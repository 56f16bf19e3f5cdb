"""Types, pairings and hand-overs that must not change the model without a word."""

import subprocess
import sys

import dask.dataframe as dd
import pandas as pd
import pytest
from helpers import INSTRUMENTS, assert_same_fit, pipeline, study
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skahciv import Chunks, PostSelection2SLS, ValidInstrumentSelector
from skahciv.exceptions import DataWarning, SelectionWarning

X, y = study()
X["site"] = pd.Categorical(X["site"].map({"north": 1, "west": 2, "south": 3}))


def test_polars_output_keeps_categories():
    pipe = pipeline()
    pipe[0].set_output(transform="polars")
    assert_same_fit(pipe.fit(X, y), pipeline().fit(X, y))


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (SimpleImputer().set_output(transform="pandas"), "categories of 'control__site'"),
        (FunctionTransformer(lambda f: f.filter(regex="^(?!invalid)")), "dropped 'invalid__z0'"),
        (StandardScaler().set_output(transform="pandas"), "rescaled 'd0'"),
    ],
)
@pytest.mark.may_warn("model_changed")
def test_steps_in_between(step, message):
    with pytest.warns(SelectionWarning, match=message):
        make_pipeline(pipeline()[0], step, PostSelection2SLS()).fit(X, y)


def test_intercept_on_one_step_only():
    with pytest.warns(SelectionWarning, match="fit_intercept is True on the selector but False"):
        pipeline(regressor=PostSelection2SLS(fit_intercept=False)).fit(X, y)


@pytest.mark.filterwarnings("error::skahciv.exceptions.SkahcivWarning")
def test_harmless_steps_and_codes_do_not_warn():
    imputer = SimpleImputer().set_output(transform="pandas")
    make_pipeline(pipeline(controls="age")[0], imputer, PostSelection2SLS()).fit(X, y)
    pipeline().fit(X.astype({"site": str}), y)
    other_half = pipeline()[0].fit(X[:300], y[:300]).transform(X[300:])
    PostSelection2SLS().fit(other_half, y[300:])


def test_weights_on_one_step_only():
    pipeline().fit(X, y)  # An earlier fit must not hide it.
    with pytest.warns(SelectionWarning, match="weights reach only one"):
        pipeline().fit(X, y, validinstrumentselector__sample_weight=X.w)


@pytest.mark.may_warn("many_controls", "not_an_instrument")
def test_types_that_mislead():
    with pytest.raises(ValueError, match="instrument 'z3' is categorical, with 3 levels"):
        pipeline().fit(X.astype({"z3": "category"}), y)
    with pytest.warns(DataWarning, match="'age' holds numbers stored as text"):
        pipeline().fit(X.assign(age=X.age.round(1).astype(str)), y)
    numbered = X[["d0", *INSTRUMENTS]].set_axis(range(1, 10), axis=1)
    with pytest.warns(DataWarning, match="label 1 is at position 0"):
        ValidInstrumentSelector(1).fit(numbered, y)


@pytest.mark.parametrize("kind", ["Int64", "category", float, str, object])
def test_cluster_labels_may_change_type_between_chunks(kind):
    chunks = Chunks([(X[:300], y[:300]), (X[300:].astype({"g": kind}), y[300:])])
    assert_same_fit(pipeline(cluster="g").fit(chunks), pipeline(cluster="g").fit(X, y))


def test_dask_rows_are_not_paired_by_position():
    shuffled = X.assign(y=y, id=X.index).sample(frac=1, random_state=0)
    lazy, pipe = dd.from_pandas(shuffled, npartitions=4), pipeline(controls="age")
    for outcome in (shuffled.y, dd.from_pandas(shuffled.y, npartitions=3, sort=False)):
        with pytest.raises(ValueError, match="another pandas index"):
            pipe.fit(lazy, outcome)
    merged = lazy.drop(columns="y").merge(
        lazy[["id", "y"]].repartition(npartitions=3), on="id", broadcast=False
    )
    with pytest.raises(ValueError, match="cannot be paired with X by position"):
        pipe.fit(merged, merged.y.values)
    for outcome in (merged.y, merged.y.repartition(npartitions=2)):
        assert_same_fit(pipe.fit(merged, outcome), pipeline(controls="age").fit(X, y))


CAPPED = """
import resource; resource.setrlimit(resource.RLIMIT_AS, (3_000_000_000,) * 2)
import numpy as np, pandas as pd
from skahciv import ValidInstrumentSelector as Selector
from skahciv.mr import SummaryAHC

def show(fit):
    try:
        print(fit().effect_.round(1))
    except ValueError as error:
        print(error)

rng, n = np.random.default_rng(0), 60_000
X = pd.DataFrame(rng.normal(size=(n, 5))).add_prefix("z")
X = X.assign(d=X.sum(axis=1) + rng.normal(size=n), g=pd.Categorical(X.index // 3))
y = 0.3 * X.d + rng.normal(size=n)
show(lambda: Selector("d", controls="g").fit(X, y))
show(lambda: Selector("d", absorb="g").fit(X, y))
show(lambda: Selector("d", controls="g").fit(X[:15000:3], y[:15000:3]))
show(lambda: Selector().fit(rng.integers(0, 3, (400, 15_000)), y[:400].to_numpy()))
ones = np.ones(200_000)
show(lambda: SummaryAHC().fit(ones, ones, se_exposure=ones, se_outcome=ones))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_large_jobs_run_or_are_refused_under_a_memory_cap(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    lines = subprocess.check_output([sys.executable, "-c", CAPPED], text=True).splitlines()
    expected = [
        "'g', with 20,000 levels",
        "[0.3]",
        "drop it if it is an id",
        "Too few rows",
        "clump",
    ]
    assert [text in line for text, line in zip(expected, lines, strict=True)] == [True] * 5
