"""Survival data as people have them, interactions, uneven sets, and searches that mislead."""

import json

import numpy as np
import pandas as pd
import pytest
import sklearn
from helpers import by_code, codes, roles, study, warned
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV, cross_val_score
from statsmodels.duration.hazard_regression import PHReg

from skahciv import PostSelection2SLS, ValidInstrumentSelector, iv_pipeline
from skahciv._cli.main import main
from skahciv.datasets import make_genotypes
from skahciv.inference import averaged_effect, findings

rng, N = np.random.default_rng(0), 1500
X = pd.DataFrame(rng.binomial(2, [0.2, 0.4, 0.5], (N, 3))).add_prefix("rs")
X = X.assign(d=X @ [1.0, 0.6, 0.8] + 0.3 * rng.normal(size=N))
ONSET, END = rng.exponential(np.exp(2 - 1.5 * X.d)), rng.exponential(3, N)
TABLE = pd.DataFrame({"event": ONSET < END, "time": np.minimum(ONSET, END)})


def fit(y, X=X, **params):
    return PostSelection2SLS("all", exposures="d", instruments="rs*", **params).fit(X, y)


def test_survival_as_a_table_in_either_order():
    expected = fit(TABLE.to_records(index=False)).effect_
    numeric = TABLE.astype(float).set_axis(["status", "years"], axis=1)
    for table in (TABLE, TABLE.iloc[:, ::-1], numeric):
        assert_allclose(fit(table).effect_, expected)
    with pytest.raises(ValueError, match="1d array"):
        fit(numeric.set_axis(["smoker", "weight"], axis=1))


def test_survival_without_censoring():
    everyone = fit(TABLE.assign(event=True, time=ONSET))
    all_but_one = fit(TABLE.assign(event=ONSET.max() > ONSET, time=ONSET))
    assert_allclose(everyone.effect_, all_but_one.effect_, rtol=1e-3)
    assert_allclose(
        averaged_effect(everyone).effect, averaged_effect(all_but_one).effect, rtol=1e-3
    )


def test_a_third_field_that_is_no_entry():
    with pytest.raises(ValueError, match="'cause' tells the events"):
        fit(TABLE.assign(cause=TABLE.event * (1 + TABLE.index % 2)))
    for name, expected in (("dose", ["guessed_entry"]), ("age_at_entry", [])):
        with warned() as warnings:
            fit(TABLE.assign(**{name: TABLE.time / 3}))
        assert codes(warnings) == expected


def test_competing_risks(tmp_path, capsys):
    status = TABLE.event * (1 + (TABLE.index % 3 == 0))
    with pytest.raises(ValueError, match="cause-specific"):
        fit(pd.DataFrame({"status": status, "time": TABLE.time}))
    X.assign(status=status, time=TABLE.time).to_csv(path := tmp_path / "rows.csv", index=False)
    line = f"fit {path} --outcome status --time time --case 1 --exposure d --instruments rs* --json"
    assert main(line.split()) == 0
    expected = fit(TABLE.assign(event=status == 1)).effect_
    assert_allclose(json.loads(capsys.readouterr().out)["effect"], expected)


def test_a_control_that_gives_the_event_away():
    cause = np.where(TABLE.event, rng.choice(["heart", "cancer"], N), "alive")
    with pytest.raises(ValueError, match="gives the outcome away"):
        fit(TABLE, X.assign(cause=cause), controls="cause")
    rare = ~TABLE.event & (TABLE.index < 40)
    assert fit(TABLE, X.assign(rare=rare), controls="rare").effect_ > 1


@pytest.mark.parametrize("late", [False, True])
def test_the_cox_sandwich_is_lin_and_weis(late):
    """By their formula, with a loop over the events."""
    entry = TABLE.time * rng.uniform(0, 0.5, N) * late
    d, event, time = X.d.to_numpy(), TABLE.event.to_numpy(), TABLE.time.to_numpy()
    theirs = PHReg(time, d[:, None], event, entry=entry.to_numpy() if late else None).fit()
    scores = np.zeros(N)
    for i in np.flatnonzero(event):
        shares = np.exp(theirs.params * d) * (time >= time[i]) * (entry.to_numpy() < time[i])
        shares /= shares.sum()
        scores += ((np.arange(N) == i) - shares) * (d - shares @ d)
    ours = findings(fit(TABLE.assign(entry=entry))).methods.loc[("d", "OLS"), "std_error"]
    assert ours == pytest.approx(np.linalg.norm(scores) * theirs.bse[0] ** 2, rel=0.02)


@pytest.mark.parametrize("survival", [False, True])
def test_sets_of_unequal_size(survival):
    sets = np.repeat(np.arange(1060), [2] * 1000 + [80] * 60)
    table = pd.DataFrame({"rs1": rng.binomial(2, 0.3, len(sets)), "set": sets})
    table["d"] = table.rs1 + rng.normal(size=len(sets))
    case = np.diff(sets, prepend=-1) > 0
    y = pd.DataFrame({"event": case, "time": 2.0 - case}) if survival else case
    with warned():
        robust, model = (
            fit(y, table, absorb="set", link="logit", cov_type=kind).std_error_
            for kind in ("robust", "unadjusted")
        )
    assert_allclose(robust, model, rtol=0.06)


def test_one_giant_cluster():
    pairs = X.index // 2 + 1
    for labels, expected in ((pairs, []), (np.where(X.index < 1200, 0, pairs), ["few_clusters"])):
        with warned() as warnings:
            fit(0.3 * X.d + rng.normal(size=N), X.assign(family=labels), cluster="family")
        assert codes(warnings) == expected


def test_an_interaction():
    data = make_genotypes(6000, 8, n_invalid=0, random_state=0)
    products = data.X[["d", *data.instruments]].mul(data.X.sex, axis=0).add_suffix("_sex")
    pipe = iv_pipeline(["d", "d_sex"], controls=["age", "sex"])
    with warned() as warnings:
        pipe.fit(pd.concat([data.X, products], axis=1), data.y + 0.2 * products.d_sex)
    assert "imputed_values" not in codes(warnings)
    found = findings(pipe, p_threshold=0.5).averaged
    assert ((found["lower"] < [0.3, 0.2]) & (found["upper"] > [0.3, 0.2])).all()


@pytest.mark.may_warn("misleading_search")
@pytest.mark.parametrize("kind", [GridSearchCV, RandomizedSearchCV])
@pytest.mark.parametrize(
    ("grid", "scoring", "misleads"),
    [
        ({"select__controls": [["age"], ["age", "site"]]}, None, True),
        (
            {"select": [ValidInstrumentSelector(**roles(controls=c)) for c in ("age", "w")]},
            None,
            True,
        ),
        ({"select__significance": [1e-4, 1e-3]}, "r2", True),
        ({"select__significance": [1e-4, 1e-3], "select__controls": [["age"]]}, None, False),
    ],
)
def test_searches_that_mislead(kind, grid, scoring, misleads):
    options = {"n_iter": 2} if kind is RandomizedSearchCV else {}
    search = kind(iv_pipeline(**roles()), grid, scoring=scoring, cv=2, **options).fit(*study())
    assert ("misleading_search" in by_code(search)) == misleads


@pytest.mark.parametrize("labels", [(0, 1), ("control", "case")])
def test_risks_can_be_scored(labels):
    y, folds = np.where(TABLE.event, labels[1], labels[0]), [(np.arange(1000), np.arange(1000, N))]
    pipe = iv_pipeline("d", link="logit").fit(X[:1000], y[:1000])
    risks = pipe.predict(X[1000:])
    assert_allclose(pipe.predict_proba(X[1000:])[:, sorted(labels).index(labels[1])], risks)
    assert not hasattr(iv_pipeline("d"), "predict_proba")
    if tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 9):
        [auc] = cross_val_score(pipe, X, y, scoring="roc_auc", cv=folds)
        assert auc == pytest.approx(roc_auc_score(TABLE.event[1000:], risks))
        assert -0.7 < cross_val_score(pipe, X, y, scoring="neg_log_loss", cv=folds)[0] < 0
