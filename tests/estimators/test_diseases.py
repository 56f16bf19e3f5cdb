"""Odds and hazard ratios from individual data."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skahciv import Chunks, PostSelection2SLS, ValidInstrumentSelector
from skahciv._cli.main import main
from skahciv.inference import averaged_effect, bootstrap
from skahciv.plots import save_report

rng, N = np.random.default_rng(0), 12_000
X = pd.DataFrame(rng.binomial(2, 0.3, (N, 8))).add_prefix("rs").assign(age=rng.normal(size=N))
U = rng.normal(size=N)
X["d"] = (X.filter(like="rs") - 0.6) @ np.linspace(0.2, 0.4, 8) + 0.7 * U + rng.normal(0, 0.5, N)
RISK = 0.3 * X.d + 0.5 * U + 0.4 * X.age
CASES = pd.Series(rng.random(N) < expit(RISK - 1.5), name="diabetes")
ONSET, END = rng.exponential(np.exp(-RISK)), rng.uniform(0, 1, N)
# Rounding makes ties.
TIMES = np.rec.fromarrays([ONSET < END, np.minimum(ONSET, END).round(2)], names="event,time")


def pipeline(link="logit", **roles):
    selector = ValidInstrumentSelector("d", controls="age", link=link, **roles)
    return make_pipeline(selector, PostSelection2SLS(link=link))


@pytest.mark.parametrize("y", [CASES, TIMES], ids=["logistic", "Cox"])
def test_ratios_are_those_of_statsmodels_and_ivw(y):
    columns = X.drop(columns="d").assign(one=1.0).to_numpy()
    if y is TIMES:
        theirs = sm.PHReg(y["time"], columns[:, :-1], status=y["event"], ties="efron").fit()
    else:
        theirs = sm.Logit(y.to_numpy(), columns).fit(disp=0)
    gamma = np.linalg.lstsq(columns, X.d, rcond=None)[0][:8]
    weights = gamma / theirs.bse[:8] ** 2
    pipe = pipeline().fit(X, y)
    expected = weights @ theirs.params[:8] / (weights @ gamma)
    assert pipe[-1].effect_[0] == pytest.approx(expected, rel=0.01)
    assert ("Hazard" if y is TIMES else "Odds") + " ratios" in pipe[-1].summary().tables


def test_survival_needs_no_link():
    assert pipeline("identity").fit(X, TIMES)[-1].effect_ == pipeline().fit(X, TIMES)[-1].effect_


@pytest.mark.parametrize(
    "values", [(0, 1), (1, 2), ("control", "case"), ("no", "yes"), ("non-diabetic", "diabetic")]
)
def test_any_coding_names_its_case(values):
    model = pipeline().fit(X, CASES.map(dict(zip([False, True], values, strict=True))))[-1]
    assert model.effect_ == pytest.approx(pipeline().fit(X, CASES)[-1].effect_)
    assert f"{values[1]!r} against {values[0]!r}" in str(model.summary())


def test_the_headline_names_a_case_that_is_a_word():
    status = pd.Categorical.from_codes(CASES.astype(int), ["spared", "afflicted"])
    model = pipeline().fit(X, status)[-1]
    assert model.effect_ > 0
    assert "for y (afflicted) per unit" in model.summary().answers[0]


def test_an_invalid_snp_is_rejected_and_no_effect_found():
    y = np.random.default_rng(1).random(N) < expit(U + 0.6 * X.rs0 - 2)
    pipe = pipeline(cluster="family").fit(X.assign(family=X.index // 2), y)
    assert list(pipe[0].invalid_instruments_) == ["rs0"]
    assert averaged_effect(pipe).pvalue > 0.05


@pytest.mark.parametrize("y", [CASES, TIMES], ids=["logistic", "Cox"])
@pytest.mark.may_warn("cut_group", "rival_group")
def test_searches_and_the_bootstrap(y):
    grid = {"validinstrumentselector__significance": [None, 0.05]}
    search = GridSearchCV(pipeline(), grid, cv=3, error_score="raise").fit(X, y)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    [[lower, upper]] = bootstrap(pipeline(), X, y, n_resamples=5, random_state=0).conf_int().values
    assert 0.1 < lower < upper < 0.45


def test_what_cannot_be_offered_is_refused():
    with pytest.raises(ValueError, match="whole sets only"):
        pipeline(absorb="site", weights="w").fit(X.assign(site=X.index % 9, w=1 + X.rs0), CASES)
    with pytest.raises(ValueError, match="two values"):
        pipeline().fit(X, RISK)
    with pytest.raises(ValueError, match="in memory"):
        pipeline().fit(Chunks(lambda: [(X, CASES)]))


@pytest.mark.parametrize(("flags", "y"), [("--binary", CASES), ("--time years", TIMES)])
def test_on_the_command_line(tmp_path, capsys, flags, y):
    status = np.where(y["event"] if y is TIMES else y, "yes", "no")
    X.assign(ill=status, years=TIMES["time"]).to_csv(tmp_path / "cohort.csv", index=False)
    line = f"fit {tmp_path}/cohort.csv --outcome ill --exposure d --instruments rs* --controls age"
    assert main(f"{line} {flags} --json".split()) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["effect"] == pytest.approx(pipeline().fit(X, y)[-1].effect_)
    assert result["hazard_ratios" if y is TIMES else "odds_ratios"]


def test_late_entry_and_the_case_on_the_command_line(tmp_path, capsys):
    table = X.assign(start=X.age.abs() / 20, state=np.where(TIMES["event"], "died", "survived"))
    table = table.assign(end=table["start"] + TIMES["time"] + 0.01)
    table.to_csv(tmp_path / "cohort.csv", index=False)
    line = (
        f"fit {tmp_path}/cohort.csv --outcome state --exposure d --instruments rs* --controls age"
    )
    assert main(f"{line} --time end --entry start --case died --json".split()) == 0
    result = json.loads(capsys.readouterr().out)
    y = np.rec.fromarrays([TIMES["event"] * 1, table["end"], table["start"]])
    assert result["effect"] == pytest.approx(pipeline().fit(X, y)[-1].effect_)
    assert not result["warnings"]
    assert "OLS" in [row["method"] for row in result["estimates"]]


@pytest.mark.parametrize(("y", "model"), [(CASES, "Logistic"), (TIMES, "Cox")])
def test_people_read_the_name_of_the_model(tmp_path, y, model):
    pipe = pipeline().fit(X, y)
    summary = pipe[-1].summary()
    save_report(pipe, tmp_path / "report.html")
    tables = re.findall("<table.*?</table>", (tmp_path / "report.html").read_text(), re.DOTALL)
    for text in (str(summary), summary._repr_html_(), "".join(tables[:-1])):
        assert f"{model} regression, no instruments" in text
        assert not re.search("OLS|2SLS|least squares", text)
    assert ("d", "OLS") in summary.tables["Effects"].index


@pytest.mark.parametrize("absorb", [None, "site"])
def test_predicted_risks_add_up_to_the_cases(absorb):
    site = X.index % 4
    ill = np.random.default_rng(2).random(N) < expit(X.d + 0.5 * site - 3)
    table = X.assign(site=site) if absorb else X
    risks = pd.Series(pipeline(absorb=absorb).fit(table, ill).predict(table))
    groups = site if absorb else 0 * site
    expected = pd.Series(ill).groupby(groups).mean()
    assert risks.groupby(groups).mean().tolist() == pytest.approx(expected.tolist(), rel=1e-3)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ([TIMES["event"], TIMES["time"] - 0.1], "negative"),
        ([TIMES["event"], TIMES["time"], TIMES["time"] + 1], "after the end"),
        ([TIMES["event"], TIMES["time"], TIMES["time"]], "never at risk"),
        ([TIMES["time"], TIMES["event"] * 1], "Put the events first"),
    ],
)
def test_impossible_times(fields, message):
    with pytest.raises(ValueError, match=message):
        pipeline().fit(X, np.rec.fromarrays(fields))
