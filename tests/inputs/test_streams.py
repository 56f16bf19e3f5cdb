"""Chunks, Parquet and Dask give the answer that the rows in memory give."""

import os
from functools import partial
from itertools import pairwise

import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from helpers import INSTRUMENTS, assert_same_fit, pipeline, study
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_info, threadpool_limits

from skahciv import Chunks, PostSelection2SLS
from skahciv.inference import bootstrap
from skahciv.io import parquet_chunks
from skahciv.testers import Hansen

X, y = study(3000, 2)
X = X.assign(g="family " + X.g.astype(str), z2=X.z2 + 1e6).sort_values("site")
y = y[X.index]
PIPELINES = {
    "plain": pipeline(2),
    "clustered": pipeline(2, weights="w", cluster="g", search="refined"),
    "kernel": pipeline(2, PostSelection2SLS(cov_type="kernel"), tester=Hansen("kernel", 7)),
}


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as c,
    ):
        yield c


@pytest.mark.parametrize("name", PIPELINES)
def test_uneven_chunks(name):
    cuts = [0, 1, 3, 3, 900, 904, 3000]
    chunks = Chunks([(X.iloc[a:b], y.iloc[a:b]) for a, b in pairwise(cuts)])
    streamed, expected = clone(PIPELINES[name]).fit(chunks), clone(PIPELINES[name]).fit(X, y)
    assert_same_fit(streamed, expected)
    assert_allclose(streamed.score(chunks), expected.score(X, y), rtol=1e-6)


def test_parquet_files(tmp_path):
    for part in range(3):
        X.assign(y=y).iloc[part::3].to_parquet(tmp_path / f"{part}.parquet")
    pipe = PIPELINES["clustered"]
    assert_same_fit(clone(pipe).fit(parquet_chunks(tmp_path, "y", rows=400)), clone(pipe).fit(X, y))
    with pytest.raises(ValueError, match="no column 'yy'"):
        parquet_chunks(tmp_path, "yy")


def test_streams_that_cannot_be_read_again():
    with pytest.raises(TypeError, match="only once"):
        pipeline(2).fit(iter([(X, y)]))
    sizes = iter([3000, 3000, 2000])
    shrinking = Chunks(lambda: [(X.iloc[: (n := next(sizes))], y.iloc[:n])])
    with pytest.raises(ValueError, match="same rows every time"):
        pipeline(2, controls="age", tester="hansen")[0].fit(shrinking)


@threadpool_limits.wrap(2)
def test_blas_threads_are_given_back():
    before = [pool["num_threads"] for pool in threadpool_info()]
    with joblib.parallel_config("threading"):
        bootstrap(pipeline(2), X, y, n_resamples=20, n_jobs=2)
    assert [pool["num_threads"] for pool in threadpool_info()] == before


def test_passes_in_threads_give_what_one_thread_does():
    rows = study(150_001)
    with threadpool_limits(2):
        threaded = pipeline(cluster="g").fit(*rows)
    assert_same_fit(threaded, pipeline(cluster="g").fit(*rows))


@pytest.mark.parametrize("name", PIPELINES)
def test_dask_frames(client, name):
    frame = dd.from_pandas(X.assign(y=y), npartitions=11, sort=False)
    fitted = clone(PIPELINES[name]).fit(frame.drop(columns="y"), frame["y"])
    assert_same_fit(fitted, clone(PIPELINES[name]).fit(X, y))
    assert isinstance(fitted[0].transform(frame.drop(columns="y")), dd.DataFrame)


def test_dask_arrays_with_other_chunks(client):
    values = X[["d0", "d1", *INSTRUMENTS, "age"]].to_numpy()
    pipe = pipeline(exposures=[0, 1], instruments=None, controls=-1)
    expected, lazy = clone(pipe).fit(values, y), da.from_array(values, (700, 4))
    assert_same_fit(clone(pipe).fit(lazy, da.from_array(y.to_numpy(), 450)), expected)
    apart = clone(pipe[0]).set_params(exposures=None).fit(lazy[:, 2:], y, D=lazy[:, :2])
    assert_allclose(apart.effect_, expected[-1].effect_)
    with pytest.raises(ValueError, match="y has 2,999 rows"):
        pipe.fit(lazy, y.to_numpy()[1:])


def test_dask_back_end_of_joblib(client):
    grid = {"validinstrumentselector__significance": [0.001, 0.05]}

    def run():
        search = GridSearchCV(pipeline(2, controls="age"), grid, cv=2, n_jobs=2).fit(X, y)
        draws = bootstrap(pipeline(2), X, y, n_resamples=12, n_jobs=2, verbose=True).effects
        return np.append(search.cv_results_["mean_test_score"], draws)

    with joblib.parallel_config("dask"):
        on_cluster = run()
    with joblib.parallel_config("sequential"):
        assert_allclose(on_cluster, run(), rtol=1e-7)


def test_a_worker_that_dies_midway(client, tmp_path):
    def crash_once(marker, partition, partition_info=None):
        if partition_info and partition_info["number"] == 6 and not marker.exists():
            marker.touch()
            os._exit(1)
        return partition

    frame, marker = dd.from_pandas(X.assign(y=y), npartitions=11, sort=False), tmp_path / "died"
    frame = frame.map_partitions(partial(crash_once, marker), meta=frame._meta)
    pipe = pipeline(2, controls="age", cluster="g")
    assert_same_fit(clone(pipe).fit(frame.drop(columns="y"), frame["y"]), clone(pipe).fit(X, y))
    assert marker.exists()


@pytest.mark.parametrize("outcome", ["series", "array", "other partitions", "in memory"])
def test_dask_parquet_partitions_stay_aligned(outcome, tmp_path):
    for part in range(10):
        X.assign(y=y).iloc[300 * part : 300 * (part + 1)].to_parquet(tmp_path / f"{part}.parquet")
    frame = dd.read_parquet(tmp_path)
    forms = {
        "series": frame["y"],
        "array": frame["y"].to_dask_array(),
        "other partitions": frame["y"].repartition(npartitions=3),
        "in memory": y,
    }
    fitted = pipeline(2).fit(frame.drop(columns="y"), forms[outcome])
    assert_same_fit(fitted, pipeline(2).fit(X, y))
