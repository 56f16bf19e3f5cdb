"""The promise to users of the released commits: their programs run, and their files open."""

import io
import os
import pickle
import subprocess
import sys
import zipfile
from functools import cache

import joblib
import pytest
import released
from helpers import ROOT
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skahciv import Group, PostSelection2SLS, Summary, inference, mr, plots

RELEASES = {"0.1.0": "f075ba0", "0.2.0": "3bf3ee9", "0.3.0": "a5da067", "0.4.0": "5dfa27c"}


@pytest.fixture(scope="module", params=RELEASES)
def version(request):
    return request.param


@pytest.fixture(scope="module")
def folder(tmp_path_factory, version):
    """The released code writes the pickles here, under today's scikit-learn and pandas."""
    folder = tmp_path_factory.mktemp("release")
    command = ["git", "archive", "--format=zip", RELEASES[version], "skahciv"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("needs a clone with the project's history")
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
    environment = os.environ | {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"}
    with (folder / "all.pickle").open("wb") as out:
        command = [sys.executable, released.__file__]
        subprocess.run(command, cwd=folder, env=environment, stdout=out, check=True)
    return folder


@pytest.fixture
def facts(folder, version):
    facts = pickle.loads((folder / "all.pickle").read_bytes())[0]
    assert facts["version"] == version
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


todays_json, todays_later_objects = cache(released.json_results), cache(released.later_objects)


def keys(value):
    if isinstance(value, list):
        return {key for item in value for key in keys(item)}
    items = value.items() if isinstance(value, dict) else ()
    return {(key, *rest) for key, item in items for rest in [(), *keys(item)]}


def test_json(facts, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    today = todays_json()
    for line, old in facts["json"].items():
        new = today[line]
        assert keys(old) <= keys(new)
        if "pairs" in old:
            assert list(new["pairs"][0])[: len(old["pairs"][0])] == list(old["pairs"][0])
            continue
        assert (old["schema_version"], old["valid"]) == (new["schema_version"], new["valid"])
        assert_allclose(old["conf_int"], new["conf_int"])
        for was, now in zip(old["estimates"], new["estimates"], strict=False):
            assert was["method"] == now["method"]
            # The averaged estimate has a better model than it had.
            slack = (was["upper"] - was["lower"]) / 8 if "Averaged" in was["method"] else None
            assert was["estimate"] == pytest.approx(now["estimate"], abs=slack)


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


@pytest.mark.parametrize("version", ["0.2.0", "0.3.0", "0.4.0"], indirect=True)
@pytest.mark.may_warn("scale_in_doubt", "set_rejected")
def test_what_came_with_the_second_release(stored):
    old, new = stored["later"], todays_later_objects()
    for result, interval in old["averaged"]:
        assert_allclose(result.conf_int(0.9), interval)
        assert "Averaged" in repr(result)
    assert repr(old["associations"]) == repr(new["associations"])
    assert_allclose(
        mr.SummaryAHC().fit(old["associations"], error_correlation=0.1).effect_,
        old["model"].effect_,
    )
    today = old["model"].summary()
    assert "Odds ratios" in str(old["summary"])
    for name, table in old["summary"].tables.items():
        assert today.tables[name].index[: len(table)].equals(table.index)
        assert today.tables[name].columns[: table.shape[1]].equals(table.columns)
    assert len(inference.instrument_table(old["model"])) == len(old["model"].support_)
    assert repr(old["set"]) == repr(new["set"])
    assert list(new["pairs"])[: old["pairs"].shape[1]] == list(old["pairs"])
    assert_allclose(old["pairs"]["effect"], new["pairs"]["effect"])
    assert "Post-selection LIML" in str(old["liml"].summary())


@pytest.mark.parametrize("version", ["0.3.0", "0.4.0"], indirect=True)
@pytest.mark.may_warn("linkage_untested")
def test_what_came_with_the_third_release(stored):
    old, X = stored["third"], released.rows()[0]
    for name, pipe in old["pipelines"].items():
        assert_allclose(pipe.predict(X), old["predictions"][name])
        assert f"{name} ratio" in str(pipe[-1].summary()) or name == "learned"
        assert inference.averaged_effect(pipe).std_error > 0
    for name, outcome in released.outcomes().items():
        assert old["pipelines"][name].score(X, outcome) < 0.1
        assert old["pipelines"][name].fit(X, outcome)[-1].std_error_ > 0
    facts, today = old["summary"].facts, old["model"].summary().facts
    for name in ("SNPs", "Input SNPs", "Exposure read as", "Correlations"):
        assert today[name] == facts[name]
    assert today["Flow"] == facts["Flow"].replace("Leads", "Lead SNPs")
    assert "Odds ratios" in old["model"].summary().tables
    assert len(mr.SummaryAHC().fit(old["associations"]).support_) == len(old["model"].support_)


@pytest.mark.parametrize("version", ["0.4.0"], indirect=True)
def test_what_came_with_the_fourth_release(stored, tmp_path):
    old, (X, y) = stored["fourth"], released.rows_with_gaps()
    assert_allclose(old["gaps"].predict(X), old["predictions"])
    assert PostSelection2SLS(exposure_gaps="keep").fit(old["gaps"][0].transform(X), y).effect_ > 0
    for name, value in old["fields"].items():
        assert repr(getattr(old["associations"], name)) == repr(value)
    for model, summary in old["doubtful"]:
        assert summary.notes[0] in model.summary().notes
        assert summary.title in str(summary)
    plots.save_report(old["pairs"], tmp_path / "screen.html")
    assert "Doubts" in (tmp_path / "screen.html").read_text()


@pytest.mark.parametrize("version", ["0.1.0"], indirect=True)
def test_a_pickle_may_be_what_first_imports_the_package(folder):
    code = "import joblib; print(joblib.load('objects.joblib')['mr'].summary())"
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONSAFEPATH": "1"}
    command = [sys.executable, "-c", code]
    assert b"IVW" in subprocess.check_output(command, cwd=folder, env=environment)
