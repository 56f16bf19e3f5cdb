"""Agreement with R on public data. These tests skip where the data are absent."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, needs_shared
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from skahciv import (
    ConfidenceIntervalSelector,
    HardThresholdingSelector,
    PostSelection2SLS,
    ValidInstrumentSelector,
)
from skahciv._numerics.estimation.presso import presso
from skahciv.inference import searching_set
from skahciv.io import read_genotypes
from skahciv.mr import SummaryAHC, colocalise, harmonise, read_gwas, read_harmonised, read_ld

pytestmark = needs_shared
DATA = SHARED / "data"
CASES = ["mice_cholesterol", "mice_glucose_two", "blp_demand", "adh_manufacturing", "ak_schooling"]


def reference(kind, name):
    return json.loads((SHARED / "reference" / f"{kind}.json").read_text())[name]


@cache
def individual(name):
    case = reference("individual", name)
    roles = {role: case.get(role) for role in ("exposures", "instruments", "controls", "weights")}
    columns = [case["outcome"], *case["exposures"], *case["instruments"], *case["controls"]]
    columns += [case[role] for role in ("weights", "cluster") if role in case]
    X = pd.read_csv(DATA / case["file"], usecols=columns).dropna()
    X = X.astype(dict.fromkeys(case.get("categorical", []), "category"))
    return case, roles, X, X.pop(case["outcome"])


@pytest.mark.parametrize("name", CASES)
@pytest.mark.may_warn("cut_group", "powerless_test", "rival_group")
def test_selection(name):
    case, roles, X, y = individual(name)
    settings = {
        "ward_sargan": {"tester": "sargan"},
        "ward_hansen": {"tester": "hansen"},
        "ahciv": {"tester": "hansen", "linkage": "complete"},
    }
    for key in settings.keys() & case.keys():
        selector = ValidInstrumentSelector(**roles, **settings[key]).fit(X, y)
        assert list(selector.valid_instruments_) == case[key]["valid"]
        for figure in case[key].keys() - {"valid"}:
            assert_allclose(getattr(selector, f"{figure}_"), case[key][figure], rtol=1e-6)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.may_warn("cut_group", "many_instrument_bias", "rival_group", "weak_instruments")
def test_estimation(name):
    case, roles, X, y = individual(name)
    expected = case["post_2sls"]
    for key in expected.keys() - {"effect"}:
        selector = ValidInstrumentSelector(**roles, cluster=case.get("cluster"), tester="sargan")
        model = make_pipeline(selector, PostSelection2SLS(cov_type=key[3:])).fit(X, y)[-1]
        assert_allclose(
            [model.effect_, model.std_error_], [expected["effect"], expected[key]], 1e-6
        )


@pytest.mark.parametrize("name", ["mice_cholesterol", "blp_demand"])
@pytest.mark.may_warn("cut_group", "small_valid_set")
def test_rival_methods(name):
    case, roles, X, y = individual(name)
    intervals = ConfidenceIntervalSelector(**roles).fit(X, y)
    assert list(intervals.valid_instruments_) == case["cim_sargan"]["valid"]
    votes = HardThresholdingSelector(**roles).fit(X, y)
    assert list(votes.valid_instruments_) == case["tsht"]["valid"]
    assert {*votes.instruments_} - {*votes.screened_instruments_} == {*case["tsht"]["relevant"]}
    found = searching_set(intervals, initial=case["searching"]["initial"])
    assert all(value in found for value in np.linspace(*case["searching"]["interval"]))


@pytest.mark.parametrize(("name", "size"), [*zip(CASES[:3], [18, 34, 6], strict=True)])
def test_refined_search_keeps_more(name, size):
    _, roles, X, y = individual(name)
    selector = ValidInstrumentSelector(**roles, search="refined").fit(X, y)
    assert selector.support_.sum() >= size
    assert selector.pvalue_ > selector.significance_


def fit_summary(name, **params):
    case = reference("summary", name)
    table = pd.read_csv(DATA / case["file"], index_col=case["id"])
    table = table[table[case["keep"]]] if "keep" in case else table
    columns = ("beta_exposure", "beta_outcome", "se_exposure", "se_outcome")
    return case, SummaryAHC(**params).fit(**{key: table[case[key]] for key in columns}, n=case["n"])


@pytest.mark.parametrize("tester", ["q", "q_exact"])
@pytest.mark.parametrize("name", ["bmi_sbp", "ldl_chd", "bmi_chd"])
@pytest.mark.may_warn("cut_group", "rival_group", "weak_instruments")
def test_published_mr_groups(name, tester):
    case, model = fit_summary(name, tester=tester, search="paper")
    found = {frozenset(g.instruments): g.effect[0] for g in model.groups_ if g.support.sum() >= 5}
    expected = {frozenset(group["members"]): group["effect"] for group in case[tester]}
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.may_warn("weak_instruments")
def test_default_mr():
    blood_pressure, heart = fit_summary("bmi_sbp")[1], fit_summary("ldl_chd")[1]
    assert blood_pressure.support_.sum() >= 115
    assert blood_pressure.effect_[0] > 0
    assert heart.support_.sum() >= 23
    assert 2.4 < heart.effect_[0] < 3.2
    for name, tolerance in (("bmi_bmi", 0.05), ("cad_cad", 0.2)):
        model = SummaryAHC().fit(read_harmonised(DATA / f"mr_raps/{name}.csv"))
        assert model.effect_[0] == pytest.approx(1, abs=tolerance)


def ivw(model):
    tables = model.summary().tables
    row = tables["Effects"].xs("IVW, all SNPs", level="method")
    heterogeneity = tables["Heterogeneity (first-order weights) and strength"]
    return [*row["estimate"], *row["std_error"], heterogeneity.loc["all SNPs", "Q"]]


def test_inverse_variance_weighting():
    assert_allclose(ivw(fit_summary("ldl_chd")[1]), [2.834, 0.530, 99.53], rtol=1e-3)
    model = SummaryAHC().fit(pd.read_csv(DATA / "twosamplemr/bmi_chd_harmonised.csv"))
    assert_allclose(ivw(model)[:2], [0.445909, 0.058983], rtol=1e-5)
    t = pd.read_csv(DATA / "calcium_glucose/calcium_glucose.csv", index_col=0)[::-1]
    ld = read_ld(DATA / "calcium_glucose/correlation.csv")
    model.fit(t.calcium, t.fastgluc, se_exposure=t.calciumse, se_outcome=t.fastglucse, ld=ld)
    assert_allclose(ivw(model), [2.2446, 0.6432, 2.053], rtol=1e-3)


def test_three_exposures():
    t = pd.read_csv(DATA / "mvmr_lipids_sbp/mvmr_lipids_sbp.csv", index_col="SNP")
    model = SummaryAHC().fit(
        t.iloc[:, :3], t.SBP_beta, se_exposure=t.iloc[:, 3:6], se_outcome=t.SBP_se
    )
    assert_allclose(
        np.array(ivw(model))[[0, 1, 2, 6]], [-0.021845, 0.003735, 0.025572, 685.46], 2e-4
    )
    assert model.pvalue_ > model.significance_


def test_harmonising_undoes_random_recoding():
    exposure = DATA / "twosamplemr/bmi_exposure.csv"
    outcome = read_gwas(DATA / "twosamplemr/chd_outcome.csv")
    expected = SummaryAHC().fit(harmonise(exposure, outcome))
    swap, flip = np.random.default_rng(0).random((2, len(outcome))) < 0.5
    alleles = ["effect_allele", "other_allele"]
    outcome.loc[swap, alleles] = outcome.loc[swap, alleles[::-1]].to_numpy()
    outcome.loc[swap, "beta"] *= -1
    outcome.loc[swap, "eaf"] = 1 - outcome["eaf"]
    outcome.loc[flip, alleles] = outcome[alleles].map(dict(zip("ACGT", "tgca", strict=True)).get)
    model = SummaryAHC().fit(harmonise(exposure, outcome))
    assert len(model.support_) == 79
    assert_allclose(model.effect_, expected.effect_)


@pytest.mark.may_warn("calls_imputed", "instruments_dropped")
def test_real_files_open():
    vcf = read_gwas(DATA / "gwas_formats/ieu-a-2_subset.vcf.gz")
    assert len(vcf) == 92
    assert vcf["beta"].notna().all()
    raw = DATA / "twosamplemr/raw"
    assert len(harmonise(raw / "telomere_length.txt", raw / "cardiogram.txt").beta_outcome) == 31
    lipids = harmonise(
        *(DATA / f"twosamplemr/mv_{n}.csv" for n in ("lipids_exposure", "chd_outcome"))
    )
    assert lipids.beta_exposure.shape == (143, 3)
    with pytest.raises(ValueError, match="must not be pooled"):
        read_harmonised(DATA / "twosamplemr/multi_harmonised.csv")
    for name, n in (("LCT", 503), ("chr21_phase3_start", 2504)):
        table = read_genotypes(DATA / "genotype_files" / name, prune=True).table
        assert len(table) == n
        assert np.linalg.matrix_rank(table - table.mean()) == table.shape[1]


@pytest.mark.parametrize("name", ["weak", "mixed", "linkage"])
@pytest.mark.parametrize("kind", ["quant", "cc"])
def test_colocalisation(name, kind):
    table = pd.read_csv(SHARED / "reference" / "regions.csv").query("case == @name")
    studies = [
        table[["SNP", "eaf"]].assign(beta=table[f"beta_{side}"], se=table[f"se_{side}"], n=n)
        for side, n in (("x", 40_000), ("y", 160_000))
    ]
    found = colocalise(*studies, binary_outcome=kind == "cc")
    assert_allclose(found.probabilities, reference("checks", "coloc")[name][kind], atol=1e-5)


def test_presso():
    expected = reference("checks", "presso")["bmi_chd"]
    model = SummaryAHC().fit(read_harmonised(DATA / "twosamplemr/bmi_chd_harmonised.csv"))
    found = presso(model.reduced_form_)
    assert found.statistic == pytest.approx(expected["rss"])
    assert found.pvalue < 5e-4
    assert list(np.flatnonzero(found.outliers)) == expected["outliers_from_0"]
    assert found.corrected.effect[0] == pytest.approx(expected["corrected"], rel=1e-5)
