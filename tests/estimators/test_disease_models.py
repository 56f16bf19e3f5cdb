"""Logistic, conditional logistic and Cox models, held to statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.pipeline import make_pipeline
from statsmodels.discrete.conditional_models import ConditionalLogit

from skahciv import PostSelection2SLS, ValidInstrumentSelector
from skahciv.inference import averaged_effect, instrument_table

pytestmark = pytest.mark.filterwarnings("ignore:Dropped|cov_type not fully")


def cohort(n, frequencies, sizes, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.binomial(2, frequencies, (n, len(frequencies)))).add_prefix("rs")
    X = X.assign(d=X @ np.array(sizes) + 0.2 * rng.normal(size=n), age=rng.normal(size=n))
    return X, rng


def fit(X, y, **params):
    roles = {"exposures": "d", "instruments": "rs*", "controls": "age"}
    return PostSelection2SLS("all", link="logit", **roles, **params).fit(X, y)


def assert_associations(model, theirs, rtol):
    table = instrument_table(model)
    assert_allclose(table["beta_outcome"], theirs.params[: len(table)], atol=2e-4)
    assert_allclose(table["se_outcome"], theirs.bse[: len(table)], rtol=rtol)


@pytest.mark.parametrize(("frequency", "ratio"), [(0.15, 3.2), (0.003, 10), (0.03, 0.3)])
@pytest.mark.parametrize("design", ["plain", "weights", "cluster"])
def test_a_strong_variant_gives_the_wald_ratio(frequency, ratio, design):
    X, rng = cohort(30_000, [frequency], [1.0])
    family = X.index // 3
    y = rng.random(len(X)) < expit(np.log(ratio) * X.d + 0.5 * X.age + np.sin(family) - 3)
    weights = rng.uniform(0.2, 3, len(X)) if design == "weights" else np.ones(len(X))
    columns = X[["rs0", "age"]].assign(one=1).to_numpy(dtype=float)
    covariance = {"cov_type": "HC0"}
    if design == "cluster":
        covariance = {"cov_type": "cluster", "cov_kwds": {"groups": family}}
    theirs = sm.GLM(y * 1.0, columns, sm.families.Binomial(), var_weights=weights).fit(**covariance)
    gamma = sm.WLS(X.d.to_numpy(), columns, weights).fit().params[0]
    roles = {"plain": {}, "weights": {"weights": "w"}, "cluster": {"cluster": "family"}}[design]
    model = fit(X.assign(w=weights, family=family), y, **roles)
    assert model.effect_[0] == pytest.approx(theirs.params.iloc[0] / gamma, abs=2e-4)
    assert model.std_error_[0] == pytest.approx(theirs.bse.iloc[0] / gamma, rel=0.02)


def test_valid_strong_snps_are_kept():
    X, rng = cohort(60_000, [0.01, 0.03, *[0.3] * 8], [2, 1.5, *[0.15] * 8])
    y = rng.random(len(X)) < expit(0.8 * X.d - 4)
    selector = ValidInstrumentSelector("d", controls="age", link="logit")
    pipe = make_pipeline(selector, PostSelection2SLS(link="logit")).fit(X, y)
    assert pipe[0].support_.all()
    assert pipe[-1].effect_[0] == pytest.approx(0.8, abs=2 * pipe[-1].std_error_[0])
    for method in ("liml", "fuller"):
        other = fit(X, y, method=method)
        assert_allclose(other.effect_, pipe[-1].effect_, rtol=1e-3)
        assert_allclose(other.std_error_, pipe[-1].std_error_, rtol=1e-2)


@pytest.mark.parametrize("visits", [None, 5])
@pytest.mark.parametrize("extra", ["", "entry", "strata", "entry strata", "pairs"])
def test_cox_with_ties_entry_and_strata(visits, extra):
    X, rng = cohort(2000, [0.2, 0.4], [1.0, 0.5])
    entry = rng.integers(0, 3, len(X)) * 5.0 + 0.5 if "entry" in extra else np.zeros(len(X))
    X = X.assign(sex=X.index % 2, site=X.index % 3, pair=X.index // 2)
    onset = entry + rng.exponential(20 * np.exp(-0.8 * X.d - 0.5 * X.age - X.sex))
    event, time = onset < 20, np.minimum(onset, 20)
    time = time if visits is None else np.ceil(time / visits) * visits
    absorb = ["sex", "site"] if "strata" in extra else ["pair"] if extra == "pairs" else None
    strata = X.groupby(absorb).ngroup() if absorb else None
    columns = X[["rs0", "rs1", "age"]].to_numpy()
    theirs = sm.PHReg(time, columns, event, entry=entry, strata=strata, ties="efron").fit()
    y = np.rec.fromarrays([event * 1, time, entry][: 3 if "entry" in extra else 2])
    assert_associations(fit(X, y, absorb=absorb, cov_type="unadjusted"), theirs, 0.01)
    if visits is None:  # With many ties the model's own standard errors are too large.
        robust = instrument_table(fit(X, y, absorb=absorb))["se_outcome"]
        assert_allclose(robust, theirs.bse[:2], rtol=0.12)


def test_weights_in_a_cox_model_are_repeated_rows():
    X, rng = cohort(1500, [0.2], [1.0])
    y = np.rec.fromarrays([X.index % 3 > 0, rng.exponential(np.exp(-X.d))])
    times = rng.integers(0, 4, len(X))
    rows = np.repeat(X.index, times)
    weighted, repeated = fit(X.assign(w=times), y, weights="w"), fit(X.loc[rows], y[rows])
    assert_allclose(weighted.effect_, repeated.effect_, rtol=5e-3)


@pytest.mark.parametrize(("size", "n_sets"), [(2, 600), (5, 200), (40, 15)])
def test_matched_sets_get_the_conditional_likelihood(size, n_sets):
    X, rng = cohort(size * n_sets, [0.2, 0.4], [1.0, 0.5])
    sets = X.index // size
    y = 1 * (rng.random(len(X)) < expit(0.8 * X.d + 0.5 * X.age + np.sin(sets) - 1))
    columns = X[["rs0", "rs1", "age"]].to_numpy()
    theirs = ConditionalLogit(y.to_numpy(), columns, groups=sets).fit(method="newton", disp=0)
    X = X.assign(set=sets)
    assert_associations(fit(X, y, absorb="set", cov_type="unadjusted"), theirs, 0.01)
    for options in ({}, {"cluster": "set"})[: 1 if size == 40 else 2]:
        robust = instrument_table(fit(X, y, absorb="set", **options))["se_outcome"]
        assert_allclose(robust, theirs.bse[:2], rtol=0.12)


@pytest.mark.parametrize("survival", [False, True])
@pytest.mark.parametrize("frequency", [0.001, 0.03])
def test_no_carrier_is_a_case(survival, frequency):
    X, rng = cohort(20_000, [frequency], [1.0])
    ill = (rng.random(len(X)) < 0.02) & (X.rs0 == 0)
    model = fit(X, np.rec.fromarrays([ill, rng.random(len(X))]) if survival else ill)
    assert -6 < model.effect_[0] < 0
    assert 1 < model.std_error_[0] < 3
    assert (averaged_effect(model).pvalue[0] < 0.01) == (frequency > 0.01)


def test_many_rare_variants_are_not_biased():
    z_scores = []
    for seed in range(20):
        X, rng = cohort(6000, [0.004] * 40, [1.0] * 40, seed)
        model = fit(X, rng.random(len(X)) < 0.03)
        z_scores.append(model.effect_[0] / model.std_error_[0])
    assert abs(np.mean(z_scores)) < 0.5
    assert np.std(z_scores) < 1.3


def test_a_control_that_gives_the_outcome_away():
    X, rng = cohort(1000, [0.3], [1.0])
    y = X.index % 2 == 0
    with pytest.raises(ValueError, match="gives the outcome away"):
        fit(X.assign(age=y + rng.random(len(X)) / 2, pair=X.index // 2), y, absorb="pair")
