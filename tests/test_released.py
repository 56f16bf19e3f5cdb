"""The promise to users of the released commit: their programs run, and their files open."""

import io
import os
import pickle
import subprocess
import sys
import zipfile

import joblib
import pytest
import released
from helpers import ROOT
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skahciv import Group, Summary, inference, mr

RELEASE = "f075ba0"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The released code writes the pickles here, under today's scikit-learn and pandas."""
    folder = tmp_path_factory.mktemp("release")
    command = ["git", "archive", "--format=zip", RELEASE, "skahciv"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("needs a clone with the project's history")
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
    environment = os.environ | {"PYTHONPATH": str(folder)}
    with (folder / "all.pickle").open("wb") as out:
        command = [sys.executable, released.__file__]
        subprocess.run(command, cwd=folder, env=environment, stdout=out, check=True)
    return folder


@pytest.fixture
def facts(folder):
    facts = pickle.loads((folder / "all.pickle").read_bytes())[0]
    assert facts["version"] == "0.1.0"
    return facts


@pytest.fixture(params=["pickle", "joblib"])
def stored(request, folder):
    if request.param == "joblib":
        return joblib.load(folder / "objects.joblib")
    return pickle.loads((folder / "all.pickle").read_bytes())[1]


def test_names_and_arguments(facts):
    today = released.signatures()
    for name, old in facts["signatures"].items():
        new = today[name]
        by_position = [p for p in old if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert new[: len(by_position)] == by_position, name
        assert set(old) <= set(new), name
        assert not [p for p in set(new) - set(old) if "_empty" in p[2] and "VAR" not in p[1]], name
    assert facts["flags"] <= released.flags()


def keys(value):
    if isinstance(value, list):
        return {key for item in value for key in keys(item)}
    items = value.items() if isinstance(value, dict) else ()
    return {(key, *rest) for key, item in items for rest in [(), *keys(item)]}


def test_json(facts, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line, new in released.json_results().items():
        old = facts["json"][line]
        assert keys(old) <= keys(new)
        assert (old["schema_version"], old["valid"]) == (new["schema_version"], new["valid"])
        assert_allclose(old["conf_int"], new["conf_int"])
        for was, now in zip(old["estimates"], new["estimates"], strict=False):
            assert (was["method"], was["estimate"]) == (
                now["method"],
                pytest.approx(now["estimate"]),
            )


def test_pipelines(stored):
    X, y = released.rows()
    for name, pipe in stored["pipelines"].items():
        assert_allclose(pipe.predict(X), stored["predictions"][name])
        assert "PostSelection2SLS" in repr(pipe)
        assert "Post-selection 2SLS" in str(pipe[-1].summary())
        assert -0.1 < pipe.score(X, y) < 0
        assert 0.3 in inference.searching_set(pipe)
        effect, support = pipe[-1].effect_, pipe[0].support_
        for refitted in (clone(pipe).fit(X, y), pipe.fit(X, y)):
            assert_array_equal(refitted[0].support_, support)
            assert_allclose(refitted[-1].effect_, effect)
    assert stored["grid"].predict(X).shape == y.shape


def test_summary_statistics_and_results(stored):
    model, results = stored["mr"], stored["results"]
    assert repr(model) == "SummaryAHC()"
    assert "IVW" in str(model.summary())
    assert len(inference.significance_path(model))
    assert_allclose(model.effect_.copy(), model.fit(results["associations"]).effect_)
    kinds = mr.Associations, Summary, Group, inference.ConfidenceSet, inference.BootstrapResult
    for result, kind in zip(results.values(), kinds, strict=False):
        assert type(result) is kind
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_a_pickle_may_be_what_first_imports_the_package(folder):
    code = "import joblib; print(joblib.load('objects.joblib')['mr'].summary())"
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONSAFEPATH": "1"}
    command = [sys.executable, "-c", code]
    assert b"IVW" in subprocess.check_output(command, cwd=folder, env=environment)
