"""Estimates, standard errors and tests against linearmodels."""

import numpy as np
import pandas as pd
import pytest
from helpers import INSTRUMENTS, VALID, roles, study
from linearmodels.iv import IV2SLS, IVGMM
from numpy.testing import assert_allclose

from skahciv import PostSelection2SLS, ValidInstrumentSelector
from skahciv.testers import Hansen

KINDS = ["unadjusted", "robust", "clustered", "kernel"]


def arguments(X, y, valid, intercept=True):
    controls = pd.get_dummies(X[["age", "site"]], drop_first=intercept, dtype=float)
    controls = controls.assign(const=1.0) if intercept else controls
    Z = X[INSTRUMENTS]
    return y, controls.join(Z.loc[:, ~valid]), X.filter(regex=r"^d\d"), Z.loc[:, valid]


def options(kind, X):
    return {
        "clustered": {"clusters": X["g"]},
        "kernel": {"kernel": "bartlett", "bandwidth": 5},
    }.get(kind, {})


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("n", "count", "weights", "debiased", "intercept"),
    [(600, 1, None, False, True), (600, 2, "w", True, True), (20_000, 2, "w", False, False)],
)
def test_regressor(kind, n, count, weights, debiased, intercept):
    X, y = study(n, count)
    model = PostSelection2SLS(
        VALID,
        **roles(count, weights=weights, cluster="g"),
        cov_type=kind,
        bandwidth=5 if kind == "kernel" else None,
        debiased=debiased,
        fit_intercept=intercept,
    ).fit(X, y)

    def fit(*parts):
        estimator = IV2SLS(*parts, weights=X[weights] if weights else None)
        return estimator.fit(cov_type=kind, debiased=debiased, **options(kind, X))

    theirs, names = fit(*arguments(X, y, VALID, intercept)), roles(count)["exposures"]
    assert_allclose(model.covariance_, theirs.cov.loc[names, names], rtol=1e-7)
    assert_allclose(model.conf_int(0.9), theirs.conf_int(0.9).loc[names], rtol=1e-7)
    assert_allclose(model.direct_effects_["std_error"], theirs.std_errors[["z0", "z1"]], rtol=1e-7)
    assert_allclose(model.coef_, theirs.params.reindex(model.coef_names_).fillna(0), atol=1e-8)
    assert_allclose(model.intercept_, theirs.params.get("const", 0), atol=1e-8)
    assert_allclose(model.predict(X), theirs.fitted_values.iloc[:, 0], atol=1e-7)

    _, controls, D, Z = arguments(X, y, VALID | True, intercept)
    effects = model.summary().tables["Effects"]
    others = {
        "2SLS, all instruments": fit(y, controls, D, Z),
        "OLS": fit(y, controls.join(D), None, None),
    }
    for method, other in others.items():
        ours = effects.xs(method, level="method")[["estimate", "std_error"]].T
        assert_allclose(ours, [other.params[names], other.std_errors[names]], rtol=1e-7)

    first, kept = fit(D["d0"], controls.join(Z), None, None), list(Z.columns[VALID])
    wald = first.params[kept] @ np.linalg.solve(first.cov.loc[kept, kept], first.params[kept])
    assert_allclose(model.first_stage_f_[0], wald / len(kept), rtol=1e-7)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count", [1, 2])
def test_every_test_on_the_path(kind, count):
    X, y = study(900, count)
    shared, bandwidth = roles(count, weights="w", cluster="g"), 5 if kind == "kernel" else None
    tester = "sargan" if kind == "unadjusted" else Hansen(kind, bandwidth)
    selector = ValidInstrumentSelector(**shared, tester=tester).fit(X, y)
    assert len(selector.path_) > 1
    for row in selector.path_.itertuples():
        valid = np.isin(INSTRUMENTS, row.valid)
        if kind == "unadjusted":
            root = np.sqrt(X["w"])
            scaled = [part.mul(root, axis=0) for part in arguments(X, y, valid)]
            theirs = IV2SLS(*scaled).fit().sargan
        else:
            gmm = IVGMM(
                *arguments(X, y, valid), weights=X["w"], weight_type=kind, **options(kind, X)
            )
            theirs = gmm.fit().j_stat
        assert_allclose([row.statistic, row.df], [theirs.stat, theirs.df], rtol=1e-7)
    model = PostSelection2SLS(selector.support_, **shared, cov_type=kind, bandwidth=bandwidth).fit(
        X, y
    )
    assert_allclose(model.statistic_, selector.statistic_, rtol=1e-7)
    assert_allclose(model.std_error_, selector.std_error_, rtol=1e-7)


def test_conditional_f_and_cragg_donald():
    X, y = study(n_exposures=2)
    model = PostSelection2SLS(VALID, **roles(2), cov_type="unadjusted", debiased=True).fit(X, y)
    _, controls, D, Z = arguments(X, y, VALID)

    def residuals(values, on):
        return values - on.to_numpy() @ np.linalg.lstsq(on, values, rcond=None)[0]

    def explained_and_noise(values):
        short, long = residuals(values, controls), residuals(values, controls.join(Z))
        return short.T @ short - long.T @ long, long.T @ long / (len(y) - 12)

    explained, noise = explained_and_noise(D.to_numpy())
    smallest = np.linalg.eigvals(np.linalg.solve(noise, explained)).min()
    assert_allclose(model.cragg_donald_, smallest / 6)
    explained, noise = explained_and_noise(
        IV2SLS(D["d0"], controls, D["d1"], Z).fit().resids.to_numpy()
    )
    assert_allclose(model.conditional_f_[0], explained / noise / 5)
