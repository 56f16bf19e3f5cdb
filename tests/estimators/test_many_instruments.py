"""LIML, the diagnostics of strength, and redundant instruments."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import INSTRUMENTS, VALID, assert_same_fit, pipeline, study
from linearmodels.iv import IVLIML
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skahciv import PostSelection2SLS, ValidInstrumentSelector
from skahciv.datasets import make_strong
from skahciv.exceptions import DataWarning, SkahcivWarning, WeakInstrumentWarning
from skahciv.inference import bootstrap


def warned(model, X, y):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SkahcivWarning)
        model.fit(X, y)
    return " ".join(str(w.message) for w in caught)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("method", ["liml", "fuller"])
def test_equals_linearmodels(method, weights, count):
    X, y = study(n_exposures=count)
    model = pipeline(count, PostSelection2SLS(method=method), controls="age", weights=weights)
    ours, exposures = model.fit(X, y)[-1], [f"d{p}" for p in range(count)]
    theirs = IVLIML(
        y,
        X[["age", "z0", "z1"]].assign(one=1),
        X[exposures],
        X[INSTRUMENTS[2:]],
        weights=weights and X[weights],
        fuller=method == "fuller",
    ).fit()
    assert_allclose(ours.effect_, theirs.params[exposures], rtol=1e-8)
    assert_allclose(ours.direct_effects_["estimate"], theirs.params[["z0", "z1"]], rtol=1e-8)
    assert_allclose(ours.std_error_, theirs.std_errors[exposures], rtol=0.03)
    assert "Post-selection 2SLS" in str(ours.summary())


def many(seed, strength, n=1500, size=60):
    rng = np.random.default_rng(seed)
    Z, u = rng.normal(size=(n, size)), rng.normal(size=n)
    d = Z.sum(axis=1) * np.sqrt((strength - 1) / n) + 0.9 * u + 0.44 * rng.normal(size=n)
    return np.column_stack([d, Z]), 0.3 * d + u


@pytest.mark.parametrize("cov_type", ["unadjusted", "robust"])
@pytest.mark.may_warn("many_instrument_bias", "set_rejected", "weak_instruments")
def test_liml_covers_where_2sls_does_not(cov_type):
    covered = []
    for seed in range(80):
        fit = PostSelection2SLS("all", cov_type=cov_type).fit(*many(seed, 3))._results.fit
        covered.append(
            [
                abs(f.coef[-1] - 0.3) < 1.96 * f.std_error[-1]
                for f in (fit.selected, fit.alternative)
            ]
        )
    tsls, liml = np.mean(covered, axis=0)
    assert tsls < 0.2
    assert liml > 0.88


def test_bias_is_reported_whatever_f_is():
    X, y = many(0, 30)
    assert "biased towards OLS" in warned(model := PostSelection2SLS("all"), X, y)
    assert model.first_stage_f_[0] > 20
    assert "Post-selection LIML" in str(model.summary())
    assert not warned(PostSelection2SLS("all", method="liml"), X, y)
    data = make_strong(500, random_state=0)
    assert not warned(PostSelection2SLS(data.valid), data.X, data.y)


@pytest.mark.may_warn("set_rejected")
def test_effective_f_by_its_definition():
    X, y = study()
    model = PostSelection2SLS("all", exposures="d0", instruments=INSTRUMENTS).fit(X, y)
    Z, d = (X[INSTRUMENTS] - X[INSTRUMENTS].mean()).to_numpy(), (X.d0 - X.d0.mean()).to_numpy()
    fitted = Z @ np.linalg.lstsq(Z, d, rcond=None)[0]
    meat = Z.T * (d - fitted) ** 2 @ Z
    assert_allclose(model.effective_f_, fitted @ fitted / np.trace(np.linalg.solve(Z.T @ Z, meat)))


@pytest.mark.parametrize("seed", range(5))
def test_few_rows_for_each_instrument(seed):
    rng = np.random.default_rng(seed)
    Z, u, w = rng.normal(size=(124, 38)), rng.normal(size=124), rng.lognormal(0, 1, 124)
    pipe = make_pipeline(ValidInstrumentSelector("d", weights="w"), PostSelection2SLS())
    noise = pd.DataFrame(np.exp(1.5 * Z)).add_prefix("z").assign(d=u + rng.normal(0, 0.5, 124), w=w)
    assert "Weak identification" in warned(pipe, noise, u + rng.normal(0, 0.5, 124))
    X = pd.DataFrame(Z).add_prefix("z").assign(d=0.5 * Z.sum(axis=1) + u, w=w)
    said = warned(pipe, X, 1.5 * Z[:, :7].sum(axis=1) + u)
    assert "little power" in said or pipe[0].support_[:7].sum() < 2


def test_exact_first_stage():
    rng, group = np.random.default_rng(0), np.arange(480) // 40
    X = rng.normal(size=(12, 12))[group]
    with pytest.warns(WeakInstrumentWarning, match="exactly, so the estimate is that of OLS"):
        PostSelection2SLS("all").fit(X, X[:, 0] + rng.normal(size=480))


@pytest.mark.parametrize("absorb", [None, "g"])
def test_risk_difference(absorb):
    X, y = study()
    for outcome, said in ((y > y.median(), True), (y, False)):
        summary = pipeline(absorb=absorb, weights="w").fit(X, outcome)[-1].summary()
        assert ("risk difference" in str(summary.notes)) == said


@pytest.mark.may_warn("instruments_dropped")
def test_pruning():
    X, y = study()
    X = X.assign(twin=2 - X.z5, total=X.z2 + X.z3, flat=1, rare=X.index == 3)
    redundant = [*INSTRUMENTS, "twin", "total", "flat"]
    with pytest.raises(ValueError, match="prune=True"):
        pipeline(instruments=redundant).fit(X, y)
    with pytest.warns(DataWarning, match="Pruned 'twin', 'total', 'flat'"):
        pipe = pipeline(instruments=redundant, prune=True).fit(X, y)
    assert_same_fit(pipe, pipeline().fit(X, y))
    assert list(pipe[0].pruned_instruments_) == redundant[8:]

    roles = {"exposures": "d0", "instruments": [*INSTRUMENTS, "twin"], "prune": True}
    alone = PostSelection2SLS([*VALID, False], **roles).fit(X, y)
    assert list(alone.pruned_instruments_) == ["z5"]
    assert alone.predict(X).shape == y.shape

    pipe = pipeline(instruments=[*INSTRUMENTS, "rare"], prune=True)
    grid = {"validinstrumentselector__significance": [0.01]}
    assert np.isfinite(GridSearchCV(pipe, grid, cv=3).fit(X, y).best_score_)
    assert bootstrap(pipe, X, y, n_resamples=10).n_failed == 0
