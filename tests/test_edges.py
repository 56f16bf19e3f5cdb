"""Values at the very edge of what is allowed, and axes that symmetric data would let be swapped."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import VALID, codes, roles, study, warned
from numpy.testing import assert_allclose

from skahciv import PostSelection2SLS, ValidInstrumentSelector
from skahciv.inference import averaged_effect
from skahciv.mr import Associations, SummaryAHC, harmonise

X, Y = study()


def snps(size=12, count=1):
    """The exposures' errors fall where the outcome's rise."""
    rng, rising = np.random.default_rng(0), np.geomspace(0.002, 0.02, size)
    se_exposure = np.outer(rising[::-1], np.arange(1, count + 1)) / 2
    gamma = rng.uniform(0.1, 0.3, (size, count))
    return {
        "beta_exposure": rng.normal(gamma, se_exposure),
        "beta_outcome": rng.normal(gamma @ [0.2, -0.1][:count], rising),
        "se_exposure": se_exposure,
        "se_outcome": rising,
    }


def test_a_row_may_be_censored_at_its_very_entry():
    times = np.exp(-Y / 5)
    y = pd.DataFrame({"event": X.index % 3 > 0, "time": times, "entry": times / 2})
    y.loc[0, "entry"] = y.loc[0, "time"]
    with warned():
        assert PostSelection2SLS(VALID, **roles()).fit(X, y).effect_ > 0


def test_a_kernel_without_lags_is_the_robust_covariance():
    kernel = PostSelection2SLS(VALID, **roles(), cov_type="kernel", bandwidth=0).fit(X, Y)
    assert_allclose(kernel.std_error_, PostSelection2SLS(VALID, **roles()).fit(X, Y).std_error_)


def test_columns_are_named_up_to_the_last_and_no_further():
    selector = ValidInstrumentSelector(**roles(instruments=slice("z0", "z7"))).fit(X, Y)
    assert list(selector.instruments_[[0, -1]]) == ["z0", "z7"]
    with pytest.raises(ValueError, match=f"position {X.shape[1]}"):
        ValidInstrumentSelector(X.shape[1], instruments="z*").fit(X, Y)


@pytest.mark.parametrize(("count", "expected"), [(10, ["few_clusters"]), (11, [])])
def test_ten_clusters_are_too_few(count, expected):
    with warned() as warnings:
        PostSelection2SLS(VALID, **roles(cluster="g")).fit(X.assign(g=X.index % count), Y)
    assert codes(warnings) == expected


def test_egger_with_two_exposures():
    data = snps(count=2)
    data["beta_outcome"] += 3 * data["se_outcome"] * (-1) ** np.arange(12)
    with warned():
        effects = SummaryAHC().fit(**data).summary().tables["Effects"]
    columns, weights = sm.add_constant(data["beta_exposure"]), data["se_outcome"] ** -2
    theirs = sm.WLS(data["beta_outcome"], columns, weights).fit()
    assert_allclose(effects.xs("MR-Egger, all SNPs", level="method")["std_error"], theirs.bse[1:])
    assert effects.index.get_level_values("exposure").is_monotonic_increasing


def test_the_median_weights_by_the_outcomes_errors():
    data = snps()
    data["beta_outcome"] = data["beta_exposure"][:, 0] * np.where(np.arange(12) < 4, 0.2, 0.21)
    effects = SummaryAHC().fit(**data).summary().tables["Effects"]
    assert effects.loc[("d0", "Weighted median, all SNPs"), "estimate"] == pytest.approx(0.2)


def test_steiger_takes_each_studys_own_size():
    data = snps()
    tables = SummaryAHC().fit(**data, n=40_000, n_exposure=900_000).summary().tables
    for side, n in (("exposure", 900_000), ("outcome", 40_000)):
        t = data[f"beta_{side}"] / data[f"se_{side}"]
        assert_allclose(tables["Direction (Steiger)"][f"r2_{side}"], (t**2 / (t**2 + n - 2)).sum())


@pytest.mark.parametrize(("eaf", "kept"), [(0.4199, True), (0.42, False)])
def test_the_limit_on_a_palindromes_frequency_is_exclusive(eaf, kept):
    table = pd.DataFrame({"SNP": ["rs1", "rs2", "rs3"], "EA": "A", "OA": list("TGG"), "eaf": eaf})
    table = table.assign(beta=0.1, se=0.01)
    assert ("rs1" in harmonise(table, table).beta_outcome) == kept


def test_the_outcomes_background_does_not_move_the_exposures_threshold():
    rng = np.random.default_rng(0)
    gamma = rng.normal(0, 2.5, 3000)
    x, y = rng.normal([gamma, 0.5 * gamma])
    x, y = pd.DataFrame(x[abs(x) > 5.4513]), pd.Series(y[abs(x) > 5.4513])
    effects = []
    for error, variance in ((2.0, 1.0), (1.0, 4.0)):
        arrays = x, 0 * x + 1, y, 0 * y + error, None, pd.DataFrame(), pd.DataFrame()
        background = pd.DataFrame(np.diag([1, variance]))
        data = Associations(*arrays, p_threshold=5e-8, background=background)
        with warned():
            effects.append(averaged_effect(SummaryAHC().fit(data)).effect)
    assert_allclose(*effects, rtol=0.01)
