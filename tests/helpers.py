"""Data and shortcuts that several test modules use."""

import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from sklearn.pipeline import make_pipeline

from skahciv import PostSelection2SLS, ValidInstrumentSelector
from skahciv.exceptions import SkahcivWarning
from skahciv.inference import findings

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(
    not (SHARED / "data").is_dir(), reason="the public data sets are not beside the checkout"
)
INSTRUMENTS = [f"z{j}" for j in range(8)]
VALID = np.arange(8) >= 2


def study(n=600, n_exposures=1, seed=0):
    """Eight instruments, two invalid, with heteroskedastic and clustered errors.

    No two frequencies, groups or effects are alike, so that a swapped axis or index shows.
    """
    rng = np.random.default_rng(seed)
    frequencies = [0.5, 0.3, 0.62, 0.45, 0.25, 0.7, 0.38, 0.55]
    X = pd.DataFrame(rng.binomial(2, frequencies, (n, 8)).astype(float), columns=INSTRUMENTS)
    X["age"] = 30 + rng.gamma(4, 5, n)
    X["site"] = rng.choice(["north", "south", "west"], n, p=[0.3, 0.55, 0.15])
    X["w"], X["g"] = rng.uniform(0.5, 2, n), (80 * rng.random(n) ** 1.3).astype(int)
    error = rng.normal(size=n) * (0.6 + 0.3 * X["z3"]) + 0.3 * rng.normal(size=80)[X["g"]]
    y = 1 + 1.5 * X["z0"] - 2 * X["z1"] + 0.02 * X["age"] + (X["site"] == "west") + error
    for p in range(n_exposures):
        d = X[INSTRUMENTS] @ rng.uniform(0.3, 1.5, 8) + 0.5 * error + rng.normal(size=n)
        X.insert(p, f"d{p}", d * (1 + 2 * p))
        y = y + (0.5 - 0.8 * p) * d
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


@contextmanager
def warned():
    """Gives a list, which has the notices of the block's warnings once the block ends."""
    notices = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SkahcivWarning)
        yield notices
    notices += [w.message.notice for w in caught if isinstance(w.message, SkahcivWarning)]


def codes(notices):
    return [notice.code for notice in notices]


def by_code(estimator, **options):
    return {notice.code: notice for notice in findings(estimator, **options).notices}


def write_panel(folder, snps, calls):
    """The calls count each SNP's EA."""
    fields = "sid", "chromosome", "bp_position", "allele_1", "allele_2"
    columns = (snps[name].tolist() for name in ("SNP", "chr", "pos", "EA", "OA"))
    to_bed(folder / "panel.bed", calls, dict(zip(fields, columns, strict=True)))
    return folder / "panel"
