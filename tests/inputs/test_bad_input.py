"""Each fault gets an error that names the column and the cure."""

import numpy as np
import pandas as pd
import pytest
from helpers import INSTRUMENTS, VALID, pipeline, roles, study

from skahciv import PostSelection2SLS, ValidInstrumentSelector
from skahciv.exceptions import DataWarning, SelectionWarning
from skahciv.testers import Hansen

X, y = study()


def with_value(column, value):
    return X.assign(**{column: X[column].astype(object).where(X.index != 7, value).infer_objects()})


@pytest.mark.parametrize(
    ("data", "params", "message"),
    [
        (with_value("z3", np.nan), {}, r"NaN.*'z3'.*Drop"),
        (with_value("age", np.inf), {}, r"infinite.*'age'"),
        (with_value("site", None), {}, r"missing.*'site'"),
        (with_value("g", np.nan), {"cluster": "g"}, r"missing.*'g'"),
        (with_value("w", -1), {"weights": "w"}, r"'w' are negative.*row 7"),
        (with_value("z3", "oops"), {}, r"'z3'.*'oops' in row 7"),
        (with_value("age", "old"), {}, r"'age'.*'old' in row 7"),
        (X.assign(age=pd.Timestamp(0)), {}, r"'age' holds datetime"),
        (X.assign(z3=0.1), {}, r"'z3' is constant. Remove"),
        (X.assign(z3=X.z5), {}, r"'z5' duplicates 'z3'"),
        (X.assign(z6=X.z2 - 2 * X.z4 + 1e6), {}, r"'z6' is collinear with 'z2', 'z4'\."),
        (X.assign(z3=X.site == "south"), {}, r"'z3' is collinear with the controls 'site_south'"),
        (X.assign(d0=3 * X.age), {}, r"Exposure 'd0' is collinear with the controls 'age'"),
        (X.assign(d0=1.0), {}, r"Exposure 'd0' is constant"),
        (X.assign(z3=y), {}, r"'z3' has two roles.*outcome"),
        (X, {"controls": ["z1"]}, r"'z1' has two roles: instruments and controls"),
        (X, {"controls": ["agee"]}, r"'agee'.*Did you mean 'age'"),
        (X, {"controls": [99]}, r"position 99"),
        (X, {"weights": X.w}, r"not values"),
        (X, {"weights": ["g", "w"]}, r"one column"),
        (X, {"exposures": ["d0", "w"], "instruments": ["z0"]}, r"fewer instruments than exposures"),
        (X[:12], {}, r"Too few rows: 12.*at least 14"),
        (X.assign(g=X.g % 8), {"cluster": "g"}, r"Too few clusters: 'g' has 8"),
        (X.assign(w=0), {"weights": "w"}, r"weights are zero"),
        (pd.concat([X, X.z1], axis=1), {}, r"more than one column named 'z1'"),
        (X, {"significance": 1.5}, r"between 0 and 1"),
        (X, {"tester": "sargent"}, r"tester must be one of"),
        (X, {"tester": Hansen("clustered")}, r"needs clusters"),
        (X, {"tester": lambda data, valid: 0.5}, r"must return \(statistic, pvalue"),
        (X, {"search": "best"}, r"search must be one of"),
        (X, {"metric": "cosine"}, r"needs metric='euclidean'"),
        (X, {"first_stage_threshold": -1}, r"first_stage_threshold must be"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_faults_are_named(data, params, message):
    with pytest.raises(ValueError, match=message):
        pipeline(**params).fit(data, y[: len(data)])


@pytest.mark.parametrize("model", [ValidInstrumentSelector(), PostSelection2SLS(VALID)])
@pytest.mark.parametrize(
    ("outcome", "D", "message"),
    [
        (y[1:], X.d0, "y has 599 rows"),
        (y, X.d0[1:], "D has 599 rows"),
        (y[::-1], X.d0, "y has another pandas index"),
        (y, X.d0[::-1], "D has another pandas index"),
        (y.where(y.index != 3), X.d0, "NaN.*'y'"),
        (0 * y, X.d0, "y is constant"),
    ],
)
def test_outcome_and_exposure_must_match_x(model, outcome, D, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X[INSTRUMENTS], outcome, D=D)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"mask": VALID[1:]}, "mask has 7 entries"),
        ({"mask": [2, 3, 4]}, "one boolean per instrument"),
        ({"mask": VALID & False}, "no valid instrument"),
        ({"cov_type": "HC3"}, "cov_type must be one of"),
        ({"bandwidth": 3}, "only with cov_type='kernel'"),
    ],
)
def test_regressor_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        PostSelection2SLS(**{"mask": VALID} | params, **roles()).fit(X, y)


def test_few_clusters_warn():
    with pytest.warns(SelectionWarning, match="little or no power"):
        pipeline(cluster="g")[0].fit(X.assign(g=X.g % 12), y)
    with pytest.warns(SelectionWarning, match="only 4 clusters"):
        model = PostSelection2SLS(VALID, **roles(cluster="g")).fit(X.assign(g=X.g % 4), y)
    assert np.isnan(model.pvalue_)


def test_unseen_category_warns():
    with pytest.warns(DataWarning, match="'site'.*'east'"):
        pipeline().fit(X, y).predict(X.assign(site="east"))


def test_too_many_estimates_are_refused_before_reading():
    with pytest.raises(ValueError, match=r"2,573,031,125 just-identified.*Keep the 106 strongest"):
        ValidInstrumentSelector([0, 1, 2, 3]).fit(np.full((5, 504), np.nan), np.ones(5))
