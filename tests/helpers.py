"""Data and shortcuts that several test modules use."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

from skahciv import PostSelection2SLS, ValidInstrumentSelector

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(
    not (SHARED / "data").is_dir(), reason="the public data sets are not beside the checkout"
)
INSTRUMENTS = [f"z{j}" for j in range(8)]
VALID = np.arange(8) >= 2


def study(n=600, n_exposures=1, seed=0):
    """Eight instruments, two invalid; heteroskedastic, clustered errors; effects of 0.5."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.integers(0, 3, (n, 8)).astype(float), columns=INSTRUMENTS)
    X["age"], X["site"] = rng.normal(50, 10, n), rng.choice(["north", "south", "west"], n)
    X["w"], X["g"] = rng.uniform(0.5, 2, n), rng.integers(0, 80, n)
    error = rng.normal(size=n) * (0.6 + 0.3 * X["z3"]) + 0.3 * rng.normal(size=80)[X["g"]]
    y = 1 + 1.5 * X["z0"] - 2 * X["z1"] + 0.02 * X["age"] + (X["site"] == "west") + error
    for p in range(n_exposures):
        d = X[INSTRUMENTS] @ rng.uniform(0.3, 1.5, 8) + 0.5 * error + rng.normal(size=n)
        X.insert(p, f"d{p}", d)
        y = y + 0.5 * d
    return X, y.rename("y")


def roles(n_exposures=1, **more):
    exposures = [f"d{p}" for p in range(n_exposures)]
    return {"exposures": exposures, "instruments": INSTRUMENTS, "controls": ["age", "site"]} | more


def pipeline(n_exposures=1, regressor=None, **params):
    selector = ValidInstrumentSelector(**roles(n_exposures, **params))
    return make_pipeline(selector, regressor or PostSelection2SLS())


def assert_same_fit(first, second, rtol=1e-8):
    np.testing.assert_array_equal(first[0].support_, second[0].support_)
    np.testing.assert_allclose(first[0].statistic_, second[0].statistic_, rtol=rtol)
    for name in ("effect_", "std_error_", "statistic_", "first_stage_f_"):
        np.testing.assert_allclose(getattr(first[-1], name), getattr(second[-1], name), rtol=rtol)
