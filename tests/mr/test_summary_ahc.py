"""Selection and estimation from summary statistics."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from sklearn.base import clone

from skahciv.datasets import make_gwas
from skahciv.exceptions import DataWarning, SelectionWarning
from skahciv.inference import searching_set, significance_path
from skahciv.mr import SummaryAHC, read_harmonised

FIELDS = ("beta_exposure", "beta_outcome", "se_exposure", "se_outcome")
SETTINGS = [{"tester": t, "search": s} for t in ("q", "q_exact") for s in ("paper", "refined")]


def arrays(n_snps=20, n_exposures=1, **params):
    data = read_harmonised(make_gwas(n_snps, n_exposures, random_state=0, **params))
    return {name: getattr(data, name).copy() for name in FIELDS}


def neighbours(labels):
    distance = np.abs(np.subtract.outer(*[np.arange(len(labels))] * 2))
    return pd.DataFrame((-0.3) ** distance, labels, labels)


@pytest.mark.parametrize("count", [1, 2])
def test_finds_the_valid_snps(count):
    table = make_gwas(30, count, random_state=1)
    model = SummaryAHC().fit(table)
    assert_array_equal(model.support_, table["valid"][:30])
    assert model.significance_ == 0.1 / np.log(100_000)
    assert SummaryAHC().fit(**arrays()).significance_ == 0.01
    assert str(pickle.loads(pickle.dumps(model)).summary()) == str(
        clone(model).fit(table).summary()
    )


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize("effect", [0.3, -4000])
@pytest.mark.may_warn("weak_instruments")
def test_exact_q_is_minimised_without_a_range(count, linked, effect):
    data = arrays(12, count, n_invalid=0, mean_f=15, effect=effect)
    data["se_exposure"] *= np.random.default_rng(0).uniform(0.7, 2, (12, count))
    ld = neighbours(data["beta_outcome"].index)
    model = SummaryAHC(1e-9).fit(**data, ld=ld if linked else None)
    gamma, outcome, se_x, se_y = (data[name].to_numpy() for name in FIELDS)

    def q(beta):
        spread = np.outer(se_y, se_y) + (se_x * beta) @ (se_x * beta).T
        residuals = outcome - gamma @ beta
        return residuals @ np.linalg.solve(spread * (ld if linked else np.eye(12)), residuals)

    best = minimize(q, np.full(count, float(effect)), method="Nelder-Mead", tol=1e-9)
    assert model.support_.all()
    assert_allclose([model.statistic_, *model.effect_], [best.fun, *best.x], rtol=1e-5)


@pytest.mark.parametrize("params", SETTINGS)
@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.may_warn("cut_group", "ld_mismatch")
def test_recoding_and_reordering_change_nothing(params, count):
    data, rng = arrays(16, count), np.random.default_rng(0)
    data["beta_exposure"].iloc[3] = 0.0
    ld, signs = neighbours(data["beta_outcome"].index), rng.choice([-1, 1], 16)
    first = SummaryAHC(**params).fit(**data, ld=ld)
    for name in FIELDS[:2]:
        data[name] = data[name].mul(signs, axis=0)
    order = rng.permutation(16)
    shuffled = {name: values.iloc[order] for name, values in data.items()}
    second = SummaryAHC(**params).fit(**shuffled, ld=ld * np.outer(signs, signs))
    assert_array_equal(first.support_[order], second.support_)
    assert_allclose(first.summary().tables["Effects"], second.summary().tables["Effects"], 1e-6)


def test_comparators():
    data = arrays(n_invalid=4)
    gamma, outcome, _, errors = (np.ravel(data[name]) for name in FIELDS)
    effects = SummaryAHC().fit(**data).summary().tables["Effects"].droplevel(0)
    egger = sm.WLS(outcome * np.sign(gamma), sm.add_constant(np.abs(gamma)), errors**-2).fit()
    assert_allclose(effects.loc["MR-Egger, all SNPs"][:2], [egger.params[1], egger.bse[1]])
    weights, median = (gamma / errors) ** 2, effects.loc["Weighted median, all SNPs", "estimate"]
    assert abs(weights[outcome / gamma < median].sum() - weights.sum() / 2) < weights.max()


def test_dispersion_is_never_below_one():
    ones = np.ones(4)
    model = SummaryAHC(tester="q").fit(10 * ones, 5 * ones, se_exposure=ones, se_outcome=ones)
    assert_allclose([*model.effect_, *model.std_error_], [0.5, 0.05])


@pytest.mark.parametrize("outcome", [[50, 50, 50], [50, 50, 900], [-900, 0, 900]])
@pytest.mark.parametrize("params", SETTINGS)
@pytest.mark.may_warn("no_valid_set", "small_valid_set")
def test_results_keep_their_shape(outcome, params):
    ones = np.ones(3)
    model = SummaryAHC(**params).fit(100 * ones, outcome, se_exposure=ones, se_outcome=ones)
    assert model.support_.sum() == outcome.count(50)
    assert model.effect_.shape == model.std_error_.shape == (1,)
    assert np.isnan(model.effect_[0]) == (50 not in outcome)
    assert model.summary().tables["Effects"].shape == (6, 5)
    assert "IVW" in str(model.summary())
    assert len(significance_path(model)) == 9


def test_one_snp():
    with pytest.warns(SelectionWarning, match="nothing can be tested"):
        model = SummaryAHC().fit([0.2], [0.1], se_exposure=[0.01], se_outcome=[0.02])
    assert_allclose(model.std_error_, np.hypot(0.02, 0.5 * 0.01) / 0.2)
    assert 0.5 in searching_set(model)
    assert "n/a" in str(model.summary())


@pytest.mark.parametrize("name", ["se_exposure", "se_outcome"])
@pytest.mark.parametrize("value", [0, -0.1, np.nan])
def test_bad_standard_errors_are_named(name, value):
    data = arrays()
    data[name].iloc[4] = value
    with pytest.raises(ValueError, match=f"{name} is .* 'rs5'"):
        SummaryAHC().fit(**data)


@pytest.mark.may_warn("ld_mismatch")
def test_labels_and_ld_are_checked():
    data = arrays()
    ld = neighbours(data["beta_outcome"].index)
    with pytest.raises(ValueError, match="beta_outcome has another pandas index"):
        SummaryAHC().fit(**data | {"beta_outcome": data["beta_outcome"][::-1]})
    for matrix, message in (
        (ld.iloc[1:, 1:], "lacks.*'rs1'"),
        (2 * ld, "diagonal"),
        (ld**0, "singular"),
    ):
        with pytest.raises(ValueError, match=message):
            SummaryAHC().fit(**data, ld=matrix)
    with pytest.warns(DataWarning, match="matched by order"):
        SummaryAHC().fit(**{name: values.to_numpy() for name, values in data.items()}, ld=ld)


@pytest.mark.filterwarnings("error::skahciv.exceptions.SkahcivWarning")
def test_pleiotropy_in_every_snp_is_a_note():
    model = SummaryAHC().fit(make_gwas(n_invalid=0, balanced_pleiotropy=2, random_state=0))
    assert "no clear gap" in model.doubts_[0]
    assert model.doubts_[0] in model.summary().notes
    assert SummaryAHC().fit(make_gwas(random_state=0)).doubts_ == []
