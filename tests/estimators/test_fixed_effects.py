"""Absorbed effects and two-way clusters, against pyfixest and against dummies."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from helpers import INSTRUMENTS, VALID, assert_same_fit, pipeline, study
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline

from skahciv import Chunks, PostSelection2SLS, ValidInstrumentSelector
from skahciv.exceptions import DataWarning

X, y = study(900)
rng = np.random.default_rng(0)
# Units lie within the clusters g, and some have one row.
X = X.assign(unit=4 * X.g + rng.integers(0, 4, 900), year=rng.integers(1990, 2020, 900))
y = y + np.sin(X.unit) + np.cos(X.year)
X["z4"] += np.sin(X.unit)


def fixest(absorb, cluster, weights, vcov="hetero"):
    formula = f"y ~ age + z0 + z1 | {' + '.join(absorb)} | d0 ~ {' + '.join(INSTRUMENTS[2:])}"
    vcov = {"CRV1": "+".join(cluster)} if cluster else vcov
    return pf.feols(formula.replace("|  |", "|"), X.assign(y=y), vcov=vcov, weights=weights)


def regressor(**params):
    roles = {"exposures": "d0", "instruments": INSTRUMENTS, "controls": "age"}
    return PostSelection2SLS(VALID, **roles | params)


@pytest.mark.filterwarnings("ignore:.*singleton")
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    ("absorb", "cluster"),
    [
        (["unit"], None),
        (["unit"], ["g"]),
        (["g"], ["g"]),
        (["unit", "year"], None),
        (["unit", "year"], ["g"]),
        (["unit", "year", "site"], ["g", "year"]),
        ([], ["g", "year"]),
    ],
)
@pytest.mark.may_warn("not_an_instrument", "rows_dropped", "set_rejected")
def test_equals_pyfixest(absorb, cluster, weights):
    ours = regressor(absorb=absorb, cluster=cluster, weights=weights, debiased=True).fit(X, y)
    theirs = fixest(absorb, cluster, weights)
    assert ours.n_samples_ == theirs._N
    assert_allclose(ours.effect_, theirs.coef()["d0"], rtol=1e-6)
    assert_allclose(ours.std_error_, theirs.se()["d0"], rtol=1e-5)
    assert_allclose(ours.conf_int().iloc[0], theirs.confint().loc["d0"], rtol=1e-5)


@pytest.mark.may_warn("not_an_instrument", "set_rejected")
def test_dummies_nested_in_clusters_do_not_count():
    dummies = X.assign(effects=pd.Categorical(X.g))
    ours = regressor(controls=["age", "effects"], cluster="g", debiased=True).fit(dummies, y)
    assert_allclose(ours.std_error_, fixest(["g"], ["g"], None).se()["d0"])


@pytest.mark.parametrize("absorb", [["g"], ["g", "year"]])
@pytest.mark.may_warn("many_controls", "not_an_instrument", "set_rejected")
def test_predictions_equal_those_with_dummies(absorb):
    data = X.astype(dict.fromkeys(absorb, "category"))
    ours = regressor(absorb=absorb).fit(X, y)
    assert_allclose(
        ours.predict(X), regressor(controls=["age", *absorb]).fit(data, y).predict(data)
    )
    with pytest.warns(DataWarning, match="'g' has levels without an effect"):
        unseen = ours.predict(X.assign(g=-1))
    assert unseen.mean() == pytest.approx(y.mean(), abs=0.1)


@pytest.mark.may_warn("rows_dropped")
def test_hand_over_streams_and_scores():
    pipe = pipeline(absorb="unit", cluster="unit", weights="w")
    with pytest.warns(DataWarning, match="rows alone in an absorbed level"):
        expected = clone(pipe).fit(X, y)
    assert list(expected[0].support_) == list(VALID)
    assert list(expected[0].get_feature_names_out()[-2:]) == ["cluster__unit", "absorb__unit"]
    chunks = Chunks([(X[:400], y[:400]), (X[400:].astype({"unit": str}), y[400:])])
    assert_same_fit(clone(pipe).fit(chunks), expected)
    frame = dd.from_pandas(X.assign(y=y), npartitions=3)
    assert_same_fit(clone(pipe).fit(frame.drop(columns="y"), frame["y"]), expected)
    scores = cross_val_score(pipe, X, y, groups=X.g, cv=GroupKFold(3))
    assert ((scores > -0.2) & (scores < 0)).all()
    with pytest.raises(ValueError, match="take one absorbed column"):
        pipeline(absorb=["unit", "year"]).fit(chunks)


@pytest.mark.parametrize("absorb", [["g"], ["g", "year"]])
@pytest.mark.may_warn("instruments_dropped", "rival_group", "small_valid_set")
def test_columns_that_the_effects_explain(absorb):
    data = X.assign(fixed=np.exp(np.sin(X.g)) + 1000)
    with pytest.raises(ValueError, match="'fixed' is constant within the absorbed levels"):
        pipeline(absorb=absorb, instruments=[*INSTRUMENTS, "fixed"]).fit(data, y)
    expected = pipeline(absorb=absorb).fit(data, y)
    assert_same_fit(
        pipeline(absorb=absorb, controls=["age", "site", "fixed"]).fit(data, y), expected
    )
    pruned = pipeline(absorb=absorb, instruments=["fixed", *INSTRUMENTS], prune=True)
    assert_same_fit(pruned.fit(data, y), expected)


def short_panel(seed):
    rng, unit = np.random.default_rng(seed), np.arange(240) // 2
    Z, u, effects = rng.normal(size=(240, 15)), rng.normal(size=240), rng.normal(size=120)[unit]
    d = 0.5 * Z.sum(axis=1) + effects + 0.5 * u + rng.normal(size=240)
    return pd.DataFrame(Z).add_prefix("z").assign(d=d, unit=unit), 0.3 * d + effects + u


@pytest.mark.may_warn("ambiguous_categories", "cut_group")
def test_size_and_coverage_in_a_short_panel():
    pipe = make_pipeline(ValidInstrumentSelector("d", absorb="unit"), PostSelection2SLS())
    rejects, covers = [], []
    for seed in range(150):
        selector, model = pipe.fit(*short_panel(seed))
        rejects.append(not selector.support_.all())
        covers.append(abs(model.effect_[0] - 0.3) < 1.96 * model.std_error_[0])
    assert np.mean(rejects) < 0.05
    assert np.mean(covers) > 0.88
    data, outcome = short_panel(0)
    with pytest.warns(DataWarning, match="120 degrees of freedom.*absorb="):
        ValidInstrumentSelector("d", controls="unit").fit(data.astype({"unit": str}), outcome)


@pytest.mark.may_warn("few_clusters", "powerless_test", "rows_dropped")
def test_one_way_may_have_fewer_clusters_than_there_are_instruments():
    pipe = pipeline(cluster=["g", "decade"], absorb="unit").fit(X.assign(decade=X.year // 5), y)
    assert "little or no power" in pipe[0].doubts_[0]
    assert "only 6 clusters" in str(pipe[-1].summary().notes)
