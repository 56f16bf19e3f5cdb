"""What a paper needs from an MR analysis, and many pairs at once."""

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, needs_shared
from numpy.testing import assert_allclose
from scipy import stats

from skahciv.datasets import make_gwas
from skahciv.inference import averaged_effect, instrument_table
from skahciv.mr import SummaryAHC, fit_pairs

TABLE = make_gwas(20, random_state=0)


@needs_shared
def test_figures_of_twosamplemr():
    table = pd.read_csv(SHARED / "data" / "twosamplemr" / "bmi_chd_harmonised.csv")
    tables = SummaryAHC().fit(table).summary().tables
    effects = tables["Effects"].droplevel(0)
    assert_allclose(
        effects.loc["MR-Egger, all SNPs"][:3], [0.5024935, 0.1439606, 0.000801259], 1e-5
    )
    # TwoSampleMR reads the peak off a grid, here with steps of 0.0097.
    assert_allclose(effects.loc["Weighted mode, all SNPs", "estimate"], 0.3888249, atol=0.0097)
    assert_allclose(effects.loc["Weighted mode, all SNPs", "std_error"], 0.095, 0.25)
    assert_allclose(tables["Odds ratios"], np.exp(effects[["estimate", "lower", "upper"]]))


def test_egger_uses_t():
    egger = SummaryAHC().fit(TABLE[:4]).summary().tables["Effects"].iloc[2]
    assert egger["pvalue"] == pytest.approx(2 * stats.t.sf(abs(egger.iloc[0] / egger.iloc[1]), 2))


@pytest.mark.may_warn("reverse_direction")
def test_direction():
    table = make_gwas(20, n_invalid=0, random_state=0)
    forward = SummaryAHC().fit(table, n_exposure=100_000).summary()
    t = table["beta.exposure"] / table["se.exposure"]
    steiger = forward.tables["Direction (Steiger)"].iloc[0]
    assert steiger["r2_exposure"] == pytest.approx((t**2 / (t**2 + 99_998)).sum())
    assert steiger["direction"] == "exposure to outcome"
    reverse = SummaryAHC().fit(make_gwas(20, effect=3, random_state=0), n_exposure=100_000)
    assert "run the other way" in str(reverse.summary().notes)


@pytest.mark.may_warn("weak_instruments")
def test_conditional_f_sees_collinear_exposures():
    table = make_gwas(30, 2, n_invalid=0, random_state=0)
    assert (SummaryAHC().fit(table).summary().tables["Conditional F"] > 30).all(axis=None)
    noise = np.random.default_rng(0).normal(size=30) * table["se.exposure"][:30]
    table.loc[30:, "beta.exposure"] = (table["beta.exposure"][:30] + noise).to_numpy()
    assert (SummaryAHC().fit(table).summary().tables["Conditional F"] < 3).all(axis=None)


def test_the_text_is_tidy():
    text = str(SummaryAHC().fit(make_gwas(mean_f=5000, random_state=0)).summary())
    assert "\nAHC, selected SNPs" in text
    assert "<1e-300" in text
    assert " 0 " not in text.partition("Effects")[2].partition("Heterogeneity")[0]


@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.may_warn("ld_mismatch")
def test_leave_one_out(linked):
    ld = (0.3 * linked) ** np.abs(np.subtract.outer(*[np.arange(20)] * 2))
    rows = instrument_table(SummaryAHC().fit(TABLE, ld=ld if linked else None))
    rest = SummaryAHC().fit(TABLE[1:], ld=ld[1:, 1:]).summary().tables["Effects"]
    assert rows["leave_one_out"].iloc[0] == pytest.approx(rest.iloc[1]["estimate"])
    assert_allclose(rows["ratio"], TABLE["beta.outcome"] / TABLE["beta.exposure"])
    assert (rows["group"][rows["selected"]] == 1).all()


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_stacked_pairs(n_jobs):
    other = make_gwas(12, effect=-1, random_state=1).assign(exposure="ldl", outcome="chd")
    broken = TABLE.assign(outcome="none", **{"se.outcome": 0})
    pairs = fit_pairs(pd.concat([TABLE.assign(outcome="chd"), broken, other]), n_jobs=n_jobs)
    assert pairs[["exposure", "outcome"]].to_numpy().tolist() == [
        ["d", "chd"],
        ["d", "none"],
        ["ldl", "chd"],
    ]
    assert list(pairs["error"].notna()) == [False, True, False]
    assert "no usable standard error" in pairs["error"][1]
    model = SummaryAHC().fit(other)
    assert_allclose(
        pairs.loc[2, ["effect", "averaged"]].tolist(),
        [*model.effect_, *averaged_effect(model).effect],
    )


def test_pairs_of_separate_studies():
    def study(side, trait, factor=1):
        values = {"beta": factor * TABLE[f"beta.{side}"], "se": TABLE[f"se.{side}"], "trait": trait}
        return TABLE[["SNP"]].assign(A1="A", A2="G", **values)

    outcomes = pd.concat([study("outcome", "up"), study("outcome", "down", -1)])
    pairs = fit_pairs(
        [study("exposure", "x"), study("exposure", "minus x", -1)], outcomes, verbose=True
    )
    assert_allclose(pairs["effect"], SummaryAHC().fit(TABLE).effect_ * [1, -1, -1, 1])
