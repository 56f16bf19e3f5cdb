"""Confidence sets, the table over levels, and the bootstrap."""

import numpy as np
import pytest
from helpers import INSTRUMENTS, VALID, pipeline, study
from numpy.testing import assert_allclose
from scipy import stats

from skahciv import Chunks, PostSelection2SLS
from skahciv.exceptions import SelectionWarning
from skahciv.inference import bootstrap, sampling_set, searching_set, significance_path
from skahciv.mr import SummaryAHC

GRID = np.tan(np.linspace(-1.57, 1.57, 301))


def from_associations(gamma, outcome):
    ones = np.ones(len(gamma))
    return SummaryAHC().fit(gamma, outcome, se_exposure=ones, se_outcome=ones)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.may_warn("rival_group", "small_valid_set", "weak_instruments")
def test_searching_is_exact(seed):
    rng = np.random.default_rng(seed)
    gamma, outcome = rng.normal(size=(2, 6)) * [[3], [5]]
    found = searching_set(from_associations(gamma, outcome), initial=slice(None))
    for beta in GRID:
        fits = np.abs(outcome - beta * gamma) <= stats.norm.isf(0.025 / 6) * np.hypot(1, beta)
        assert (beta in found) == (fits.sum() > 3)


@pytest.mark.may_warn("no_valid_set", "weak_instruments")
def test_sets_name_their_shape():
    def shape(gamma, outcome):
        return searching_set(from_associations(gamma, outcome), initial=slice(None))

    empty, split = shape([50, 50, 50], [0, 50, 100]), shape([0.1, 0.1, 0.1], [9, 9, 9])
    assert empty.is_empty
    assert "empty" in str(empty)
    assert split.is_split
    assert not split.is_bounded
    assert "(split, unbounded)" in str(split)


@pytest.mark.may_warn("no_valid_set")
def test_sampling_is_seeded_and_falls_back():
    pipe = pipeline(cluster="g").fit(*study())
    assert sampling_set(pipe, random_state=1) == sampling_set(pipe, random_state=1)
    assert sampling_set(pipe, random_state=1) != sampling_set(pipe, random_state=2)
    assert sampling_set(from_associations([50, 50, 50], [0, 50, 100]), initial=slice(None)).is_empty
    with pytest.raises(ValueError, match="one exposure"):
        searching_set(pipeline(2).fit(*study(n_exposures=2)))


@pytest.mark.parametrize("cov_type", ["unadjusted", "robust"])
@pytest.mark.parametrize("strength", [0.0, 0.07, 0.1, 1.0])
@pytest.mark.may_warn("many_instrument_bias", "weak_instruments")
def test_anderson_rubin_inverts_its_test(cov_type, strength):
    rng = np.random.default_rng(1)
    Z, error = rng.normal(size=(300, 3)), rng.normal(size=300)
    d = strength * Z.sum(axis=1) + error + rng.normal(size=300)
    y = 2 * d + error * (1 + np.abs(Z[:, 0]))
    model = PostSelection2SLS("all", cov_type=cov_type).fit(Z, y, D=d)
    found, residuals = model.anderson_rubin_set(), y - model.predict(Z, D=d)
    estimator = np.linalg.pinv(Z - Z.mean(axis=0))
    first_stage_errors = d - d.mean() - (Z - Z.mean(axis=0)) @ (estimator @ d)
    for beta in 2 + GRID:
        target = y - beta * d - (y - beta * d).mean()
        coef = estimator @ target
        if cov_type == "robust":
            scores = estimator * (residuals - (beta - model.effect_) * first_stage_errors)
            pvalue = stats.chi2.sf(coef @ np.linalg.solve(scores @ scores.T, coef), 3)
        else:
            left = np.sum((target - (Z - Z.mean(axis=0)) @ coef) ** 2)
            pvalue = stats.f.sf((target @ target - left) / 3 / (left / 296), 3, 296)
        assert (beta in found) == (pvalue > 0.05)


@pytest.mark.parametrize("params", [{}, {"search": "refined", "cluster": "g"}])
@pytest.mark.may_warn("powerless_test")
def test_significance_path_matches_separate_fits(params):
    X, y = study(n_exposures=2)
    table = significance_path(pipeline(2, **params), X, y, levels=[1e-30, 0.01, 0.9])
    assert table["n_valid"].nunique() > 1
    for level, rows in table.groupby("significance"):
        selector = pipeline(2, significance=level, **params)[0].fit(X, y)
        assert rows["valid"].iloc[0] == tuple(selector.valid_instruments_)
        assert_allclose(rows["effect"], selector.effect_)


def test_significance_path_reads_the_rows_once():
    X, y = study()
    finished = []

    def read():
        yield X, y
        finished.append(True)

    significance_path(pipeline(controls="age"), Chunks(read))
    assert len(finished) == 1


def test_bootstrap_is_seeded_whatever_the_jobs():
    X, y = study()
    serial, parallel = (bootstrap(pipeline(), X, y, n_resamples=30, n_jobs=j) for j in (1, 2))
    assert_allclose(serial.effects, parallel.effects, rtol=1e-12)
    assert (serial.selection_frequency[~VALID] == 0).all()
    assert serial.selection_frequency[VALID].mean() > 0.8
    lower, upper = serial.conf_int().iloc[0]
    assert lower < 0.5 < upper < lower + 0.3
    apart = bootstrap(pipeline(exposures=None)[0], X.drop(columns="d0"), y, D=X.d0, n_resamples=30)
    assert_allclose(apart.effects, serial.effects)


@pytest.mark.may_warn("powerless_test", "set_rejected")
def test_bootstrap_draws_whole_clusters():
    X, y = study(150)
    rows = np.repeat(np.arange(150), 9)
    X, y = X.iloc[rows].assign(g=[f"person {i}" for i in rows]), y.iloc[rows]
    keep_all = {"instruments": INSTRUMENTS[2:], "controls": ["z0", "z1"], "significance": 1e-99}
    spread = [
        bootstrap(pipeline(cluster=cluster, **keep_all), X, y, n_resamples=40).effects.std().iloc[0]
        for cluster in (None, "g")
    ]
    assert 2 < spread[1] / spread[0] < 4.5


def test_bootstrap_counts_failures():
    X, y = study()
    with pytest.warns(SelectionWarning, match="resamples gave no estimate.*constant"):
        result = bootstrap(pipeline(), X.assign(z7=X.index == 0), y, n_resamples=20)
    assert result.n_failed == result.effects["d0"].isna().sum() > 0
