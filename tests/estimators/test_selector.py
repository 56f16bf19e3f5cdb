"""The main selector: the paper's method, its invariances, and its options."""

import literal
import numpy as np
import pandas as pd
import pytest
from helpers import INSTRUMENTS, VALID, assert_same_fit, pipeline, roles, study
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2

from skahciv import (
    ConfidenceIntervalSelector,
    HardThresholdingSelector,
    PostSelection2SLS,
    ValidInstrumentSelector,
)
from skahciv.datasets import make_local, make_weak
from skahciv.exceptions import SelectionWarning, WeakInstrumentWarning

SEARCHES = ["paper", "refined"]


def random_problem(seed):
    rng = np.random.default_rng(seed)
    count, size = seed % 3 + 1, rng.integers(6, 9)
    Z = rng.normal(size=(300, size)) + 0.5 * rng.normal(size=(300, 1))
    error = rng.normal(size=300)
    D = Z @ rng.normal(size=(size, count)) + rng.normal(size=(300, count)) + error[:, None]
    return D.sum(axis=1) + Z @ rng.choice([0, 0, 0.3, 1, -2], size) + error, D, Z


@pytest.mark.parametrize("seed", range(45))
@pytest.mark.may_warn("no_valid_set", "not_an_instrument", "rival_group", "small_valid_set")
def test_agrees_with_the_literal_algorithm(seed):
    y, D, Z = random_problem(seed)
    level = [0.02, 0.6][seed % 2]
    valid, n_clusters, statistic = literal.select(y, D, Z, level)
    selector = ValidInstrumentSelector(significance=level).fit(Z, y, D=D)
    assert list(selector.get_support(indices=True)) == valid
    assert selector.n_clusters_ == n_clusters
    assert_allclose(selector.statistic_, statistic, rtol=1e-7)
    first = list(range(D.shape[1]))
    assert_allclose(selector.just_identified_.iloc[0], literal.two_stage(y, D, Z, first)[0])


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("seed", range(15))
@pytest.mark.may_warn("rival_group", "small_valid_set")
def test_order_of_rows_and_instruments_changes_nothing(seed, search):
    y, D, Z = random_problem(seed)
    rng = np.random.default_rng(seed)
    rows, columns = rng.permutation(len(y)), rng.permutation(Z.shape[1])
    selector = ValidInstrumentSelector(search=search, tester=["sargan", "hansen"][seed % 2])
    support, effect = selector.fit(Z, y, D=D).support_, selector.effect_
    selector.fit(Z[rows][:, columns], y[rows], D=D[rows])
    assert_array_equal(selector.support_, support[columns])
    assert_allclose(selector.effect_, effect)


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("tester", ["sargan", "hansen"])
def test_shifts_and_scales_change_nothing(tester, search):
    X, y = study(n_exposures=2)
    moved = X.assign(
        z0=X.z0 + 1e6, z2=X.z2 * 1e-6, z3=1e6 - X.z3 * 1e3, age=X.age * 1e-6 + 1, w=X.w * 1e9
    )
    fits = [
        pipeline(2, weights="w", tester=tester, search=search).fit(data, y) for data in (X, moved)
    ]
    assert_same_fit(*fits, rtol=1e-6)


def test_narrow_types_give_the_float64_answer():
    X, y = study()
    narrow = X.astype(
        {"z0": "int8", "z1": "uint8", "z2": bool, "z3": "float32", "z4": "Int64", "d0": "float32"}
    )
    wide = narrow.astype(dict.fromkeys([*INSTRUMENTS, "d0"], float))
    assert_same_fit(pipeline().fit(narrow, y), pipeline().fit(wide, y), rtol=1e-10)


def test_redundant_controls_are_harmless():
    X, y = study()
    X = X.assign(one=1, months=12 * X.age + 1e6, nothing=0.0)
    fit = pipeline(controls=["one", "age", "months", "site", "nothing"]).fit(X, y)
    assert_same_fit(fit, pipeline().fit(X, y))
    assert "'one', 'months', 'nothing'" in str(fit[-1].summary())


def test_own_column_of_ones_replaces_the_intercept():
    X, y = study()
    X = X.assign(one=1, z2=X.z2 + 1e6)
    regressor = PostSelection2SLS(fit_intercept=False)
    own = pipeline(1, regressor, controls=["age", "one", "site"], fit_intercept=False)
    assert_same_fit(own.fit(X, y), pipeline().fit(X, y), rtol=1e-6)


def test_zero_weights_drop_rows():
    X, y = study()
    X.loc[:99, "w"] = 0
    fits = [pipeline(weights="w", cluster="g").fit(X[start:], y[start:]) for start in (0, 100)]
    assert_same_fit(*fits)
    assert fits[0][-1].n_samples_ == 500


def test_inputs_are_not_modified():
    X, y = study()
    before = X.copy(deep=True), y.copy()
    out = pipeline(weights="w", cluster="g").fit(X, y)[0].transform(X)
    out.iloc[0, 0] = 99.0
    assert X.equals(before[0])
    assert y.equals(before[1])


@pytest.mark.parametrize(
    ("linkage", "metric"),
    [(name, "euclidean") for name in ("complete", "average", "single", "centroid", "median")]
    + [("average", "manhattan")],
)
def test_other_linkages(linkage, metric):
    selector = ValidInstrumentSelector(**roles(), linkage=linkage, metric=metric).fit(*study())
    assert_array_equal(selector.support_, VALID)


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("weights", [None, "w"])
def test_custom_tester(search, weights):
    def sargan(data, valid):
        assert data.controls.shape == (600, 1)
        statistic = literal.two_stage(data.y, data.D, data.Z, np.flatnonzero(valid))[1]
        return statistic, chi2.sf(statistic, valid.sum() - 1)

    X, y = study()
    ours = pipeline(controls=None, weights=weights, tester=sargan, search=search).fit(X, y)[0]
    built_in = pipeline(controls=None, tester="sargan", search=search).fit(X, y)[0]
    assert_array_equal(ours.support_, VALID)
    assert_allclose(ours.statistic_, built_in.statistic_)


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.may_warn("no_valid_set")
def test_when_no_set_passes(search):
    X, y = study()
    y = y + X[INSTRUMENTS] @ (3.0 * np.arange(8) ** 2)
    pipe = pipeline(search=search, tester=lambda data, valid: (99.0, 0.0))
    with pytest.warns(SelectionWarning, match="No set"), pytest.raises(ValueError, match="no set"):
        pipe.fit(X, y)
    selector = pipe[0].fit(X, y)
    assert not selector.support_.any()
    assert len(selector.path_) > 2
    assert selector.groups_ == []


def test_just_identified_model_is_kept_with_a_warning():
    with pytest.warns(SelectionWarning, match="nothing can be tested"):
        pipe = pipeline(2, instruments=["z2", "z3"]).fit(*study(n_exposures=2))
    assert pipe[0].support_.all()
    assert np.isnan(pipe[0].pvalue_)
    assert "not testable" in str(pipe[-1].summary())


def exact_first_stage(gamma):
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(np.column_stack([np.ones(400), rng.normal(size=(400, 9))]))[0] * 20
    Z, D = basis[:, 1:6], basis[:, 1:6] @ gamma + basis[:, 6 : 6 + gamma.shape[1]]
    return Z, D.sum(axis=1) + rng.normal(size=400), D


@pytest.mark.parametrize("search", SEARCHES)
def test_singular_subsets_are_left_out(search):
    Z, y, D = exact_first_stage(np.array([[1, 2], [2, 4], [1, 0], [0, 1], [3, 1.0]]))
    selector = ValidInstrumentSelector(search=search).fit(Z, y, D=D)
    assert list(selector.just_identified_["d0"].isna()) == [True] + [False] * 9
    assert selector.support_.all()


def test_unidentified_effect_is_nan_with_a_warning():
    Z, y, D = exact_first_stage(np.outer(np.arange(1.0, 6), [1, 2]))
    with pytest.warns(SelectionWarning, match="singular"):
        ValidInstrumentSelector().fit(Z, y, D=D)
    with pytest.warns(WeakInstrumentWarning, match="not identified"):
        assert np.isnan(PostSelection2SLS("all").fit(Z, y, D=D).effect_).all()


def test_first_stage_screen():
    data = make_weak("2", random_state=0)
    for selector in (ValidInstrumentSelector, ConfidenceIntervalSelector):
        fitted = selector(first_stage_threshold="auto").fit(data.X, data.y)
        assert_array_equal(fitted.support_, data.strong)
        assert list(fitted.screened_instruments_) == data.instruments[:16]
        assert "invalid__z16" in fitted.transform(data.X)


@pytest.mark.parametrize("selector", [ConfidenceIntervalSelector, HardThresholdingSelector])
@pytest.mark.parametrize("cluster", [None, "g"])
def test_rival_selectors_in_a_pipeline(selector, cluster):
    X, y = study(2000)
    expected = pipeline(cluster=cluster).fit(X, y)
    pipe = pipeline().set_params(validinstrumentselector=selector(**roles(cluster=cluster)))
    assert_same_fit(pipe.fit(X, y), expected)
    with pytest.raises(ValueError, match="one exposure"):
        selector(**roles(2)).fit(*study(n_exposures=2))


def test_hard_thresholding_warns_if_its_set_fails():
    data = make_local(0.25, random_state=0)
    with pytest.warns(SelectionWarning, match="fails the overidentification test"):
        HardThresholdingSelector(threshold=4).fit(data.X, data.y)


def test_summary_shows_names_as_text():
    X, y = study()
    X = X.rename(columns={"z0": "<b>z0</b>", "d0": "<i>d"})
    pipe = pipeline(exposures="<i>d", instruments=["<b>z0</b>", *INSTRUMENTS[1:]]).fit(X, y)
    summary = pipe[-1].summary()
    assert "The other intervals are too narrow" in " ".join(str(summary).split())
    assert "&lt;b&gt;z0" in summary._repr_html_()
    assert "<b>" not in summary._repr_html_()
    assert "<i>" not in summary._repr_html_()


@pytest.mark.may_warn("many_instrument_bias", "set_rejected", "swapped_roles")
def test_weak_identification_warns():
    data = make_weak("1", random_state=0)
    with pytest.warns(WeakInstrumentWarning, match="first-stage F"):
        PostSelection2SLS(~data.strong).fit(data.X, data.y)


def test_large_hand_over_is_a_read_only_view(monkeypatch):
    X, y = study()
    expected = pipeline().fit(X, y)
    monkeypatch.setattr("skahciv._inputs.sources._MOST_COPIED", 10)
    assert_same_fit(pipeline().fit(X, y), expected)
    values = expected[0].transform(X)["valid__z2"].to_numpy()
    assert np.shares_memory(values, X["z2"].to_numpy())
    assert not values.flags.writeable
    assert isinstance(expected[0].transform(X), pd.DataFrame)
