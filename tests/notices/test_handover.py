"""The regressor gives the same notices however the selector's output reaches it."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import by_code, codes, roles, study, warned
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skahciv import PostSelection2SLS, ValidInstrumentSelector, iv_pipeline
from skahciv.preprocessing import LearnedControls

X, Y = study()
ROLES = roles(controls="age")
COPIED = X.assign(z8=X.z4)


def changes(model):
    return [n.fields["change"] for n in model.summary().notices if n.code == "model_changed"]


def other_fits():
    with warned():
        iv_pipeline(**ROLES, fit_intercept=False).fit(X, Y)
        iv_pipeline(**ROLES, link="logit").fit(X, Y.median() < Y)


@pytest.mark.parametrize("scaled", [False, True])
def test_a_cached_pipeline_warns_as_its_first_fit_did(tmp_path, scaled):
    def fit():
        selector = ValidInstrumentSelector(**ROLES | {"instruments": "z*"}, prune=True)
        between = [StandardScaler().set_output(transform="pandas")] * scaled
        pipe = make_pipeline(selector, *between, PostSelection2SLS(), memory=str(tmp_path))
        with warned() as warnings:
            pipe.fit(COPIED, Y)
        return warnings, pipe[-1].summary().notices

    first = fit()
    assert codes(first[0]) == ["instruments_dropped", *["model_changed"] * scaled]
    other_fits()
    assert fit() == first
    with ThreadPoolExecutor(1) as fresh:
        assert fresh.submit(fit).result() == first


@pytest.mark.may_warn("model_changed")
def test_what_travels_with_the_data_beats_what_was_fitted_since(tmp_path):
    handed = ValidInstrumentSelector(**ROLES).fit_transform(X, Y)
    handed.to_parquet(tmp_path / "handed.parquet")
    other_fits()
    for table in (pickle.loads(pickle.dumps(handed)), pd.read_parquet(tmp_path / "handed.parquet")):
        assert changes(PostSelection2SLS().fit(table, Y)) == []
    with ThreadPoolExecutor(1) as fresh:
        model = fresh.submit(PostSelection2SLS(link="logit").fit, handed, Y.median() < Y).result()
    assert changes(model) == ["link"]


def test_without_the_selectors_record_it_says_so():
    handed = ValidInstrumentSelector(**ROLES).fit_transform(X, Y)
    handed.attrs = {}
    with ThreadPoolExecutor(1) as fresh:
        assert "handover_unchecked" in by_code(
            fresh.submit(PostSelection2SLS().fit, handed, Y).result()
        )
    assert "handover_unchecked" not in by_code(PostSelection2SLS().fit(handed, Y))


def test_lost_names_after_cached_learned_controls(tmp_path):
    learned = LearnedControls(Ridge(), exposures="d0", controls="age")
    steps = learned, FunctionTransformer(np.asarray), ValidInstrumentSelector(prune=True)
    for _ in range(2):
        with warned() as warnings:
            make_pipeline(*steps, memory=str(tmp_path)).fit(X.drop(columns=["site", "w", "g"]), Y)
        assert "learned_roles_lost" in codes(warnings)
        other_fits()


def test_settings_go_to_the_steps_that_need_them():
    pipe = iv_pipeline("d", link="logit", controls=["a"], method="liml", exposure_gaps="keep")
    select, estimate = pipe["select"], pipe["estimate"]
    assert (select.link, select.exposure_gaps) == (estimate.link, estimate.exposure_gaps)
    assert (select.search, select.controls, estimate.controls) == ("refined", ["a"], None)
    assert (estimate.method, estimate.link) == ("liml", "logit")
    assert not iv_pipeline("d", fit_intercept=False)["estimate"].fit_intercept
    with pytest.raises(TypeError, match="Did you mean 'controls'"):
        iv_pipeline("d", control="age")
