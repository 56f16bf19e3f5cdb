"""Mistakes that scikit-learn's habits invite, and inputs that they suggest."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import INSTRUMENTS, pipeline, roles, study
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skahciv import PostSelection2SLS, ValidInstrumentSelector
from skahciv.datasets import make_genotypes
from skahciv.exceptions import SkahcivWarning
from skahciv.inference import averaged_effect
from skahciv.io import read_genotypes

X, Y = study()


def said(job):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", SkahcivWarning)
        job()
    return " ".join(str(warning.message) for warning in seen)


@pytest.mark.parametrize("filler", [X.d0.mean(), X.d0.median(), X.d0.quantile(0.1), -999])
def test_an_imputed_exposure(filler):
    gaps = X.assign(d0=X.d0.mask(X.index % 5 == 0))
    with pytest.raises(ValueError, match=r"[Dd]rop"):
        pipeline().fit(gaps, Y)
    filled, pipe = gaps.fillna(filler), pipeline()
    alone = PostSelection2SLS("all", **roles())
    for model in (pipe, alone):
        assert said(lambda model=model: model.fit(filled, Y)).count("filled in") == 1
    assert "filled in" in pipe[-1].summary().notes[0]


@pytest.mark.parametrize(
    "exposure",
    [
        X.d0,
        X.d0.round(),
        X.d0.clip(*X.d0.quantile([0.3, 0.9])),
        X.d0.clip(upper=X.d0.quantile(0.7)),
        (X.d0 + 50) * (X.d0 > X.d0.median()),
    ],
)
def test_rounding_and_floors_are_no_imputation(exposure):
    assert "filled in" not in said(lambda: pipeline().fit(X.assign(d0=exposure), Y))


def test_exposure_and_outcome_swapped():
    data = make_genotypes(effect=0.3, random_state=0)
    Z, d, selector = data.X[data.instruments], data.X["d"], ValidInstrumentSelector()
    assert "swapped" in said(lambda: selector.fit(Z, d, data.y))
    pipe = make_pipeline(ValidInstrumentSelector("d", controls=["age", "sex"]), PostSelection2SLS())
    assert said(lambda: pipe.fit(data.X.assign(d=data.y), d)).count("swapped") == 1
    assert "swapped" in pipe[-1].summary().notes[0]
    assert "swapped" not in said(lambda: selector.fit(Z, data.y, d))


def test_patterns_lazy_frames_and_nested_pipelines():
    expected = averaged_effect(pipeline().fit(X, Y)).effect
    selector = ValidInstrumentSelector(**roles(instruments="z*"))
    pipe = make_pipeline(make_pipeline(selector), PostSelection2SLS())
    assert averaged_effect(pipe.fit(pl.from_pandas(X).lazy(), Y)).effect == pytest.approx(expected)


def test_a_search_that_cannot_score_says_why():
    pipe = make_pipeline(ValidInstrumentSelector(), PostSelection2SLS())
    search = GridSearchCV(pipe, {"validinstrumentselector__significance": [0.01]}, cv=2)
    exposures = {f"{name}__D": X.d0 for name in pipe.named_steps}
    assert "in X" in said(lambda: search.fit(X[INSTRUMENTS], Y, **exposures))


@pytest.mark.parametrize("name", ["cohort.vcf.gz", "cohort.bgen", "cohort.raw"])
def test_other_genotype_formats_get_their_command(tmp_path, name):
    (tmp_path / name).touch()
    with pytest.raises(ValueError, match="plink2"):
        read_genotypes(tmp_path / name, ["rs1"])


@pytest.mark.may_warn("many_instrument_bias")
def test_two_way_clusters_keep_the_strength():
    rng, n = np.random.default_rng(0), 4000
    Z, u = rng.normal(size=(n, 20)), rng.normal(size=n)
    d = 0.1 * Z.sum(axis=1) + u + rng.normal(size=n)
    rows = np.column_stack([d, Z, rng.integers(0, 30, (n, 2))])
    plain = PostSelection2SLS("all", instruments=slice(1, 21)).fit(rows, u)
    model = PostSelection2SLS("all", instruments=slice(1, 21), cluster=[21, 22]).fit(rows, u)
    assert model.first_stage_f_ > 0.7 * plain.first_stage_f_
    assert "repair" in str(model.summary())


def cohort(n=6000):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.binomial(2, 0.3, (n, 10)).astype(np.int8)).add_prefix("rs")
    table = table.assign(d=0.3 * table.sum(axis=1) + rng.normal(size=n))
    onset = rng.exponential(60 * np.exp(-0.5 * table.d))
    return table, np.rec.fromarrays([onset < 12, np.minimum(onset, 12)], names="event,time"), rng


COHORT, SURVIVAL, RNG = cohort()


def disease(selector="logit", regressor="logit"):
    steps = ValidInstrumentSelector("d", link=selector), PostSelection2SLS(link=regressor)
    return make_pipeline(*steps)


def test_a_clean_cohort_gets_no_warning():
    for y in (SURVIVAL, SURVIVAL["event"], np.where(SURVIVAL["event"], "case", "control")):
        assert not said(lambda y=y: disease().fit(COHORT, y))


def test_a_column_that_was_left_in_x():
    with pytest.raises(ValueError, match="'days' has two roles"):
        disease().fit(COHORT.assign(days=365.25 * SURVIVAL["time"]), SURVIVAL)
    left = COHORT.assign(years=SURVIVAL["time"])
    assert said(lambda: disease().fit(left, SURVIVAL["event"])).count("'years' is among") == 1
    mediator = COHORT.d + RNG.normal(size=len(COHORT))
    y = mediator + RNG.normal(size=len(COHORT))
    linear = disease("identity", "identity")
    assert "'bmi' is among" in said(lambda: linear.fit(COHORT.assign(bmi=mediator), y))
    assert "is among" not in said(lambda: linear.fit(COHORT, y + 3 * COHORT.rs0))


@pytest.mark.parametrize("links", [("logit", "identity"), ("identity", "logit")])
def test_a_link_on_one_step(links):
    assert "Set it alike" in said(lambda: disease(*links).fit(COHORT, SURVIVAL["event"]))
    assert not said(lambda: disease(*links).fit(COHORT, SURVIVAL))


@pytest.mark.parametrize("words", [("died", "survived"), ("AD", "CN"), ("ill", "dead")])
def test_a_case_that_is_a_guess(words):
    status = np.where(SURVIVAL["event"], *words)
    assert said(lambda: disease().fit(COHORT, status)).count("is a guess") == 1
    assert "is a guess" in said(lambda: disease().fit(COHORT, pd.Categorical(status)))


@pytest.mark.parametrize("code", [-9, -127, -1])
def test_codes_among_genotypes(code):
    coded = COHORT.assign(rs3=COHORT.rs3.mask(COHORT.index % 97 == 0, code))
    assert f"'rs3' also hold '{code}'" in said(lambda: disease().fit(coded, SURVIVAL))
    assert not said(lambda: disease().fit(COHORT.assign(rs3=COHORT.rs3 - 1), SURVIVAL))


def test_codes_in_an_outcome():
    linear, hours = (
        disease("identity", "identity"),
        (0.3 * COHORT.d + RNG.normal(size=6000)).round(),
    )
    coded = (hours + 7).mask(COHORT.index % 50 == 0, -1).mask(COHORT.index % 70 == 0, -3)
    assert "missing answer" in said(lambda: linear.fit(COHORT, coded))
    for real in (hours, hours.clip(-1), np.sign(hours - 0.5)):
        assert "missing answer" not in said(lambda real=real: linear.fit(COHORT, real))


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
def test_rows_that_are_sorted_by_status():
    order = np.argsort(~SURVIVAL["event"], kind="stable")
    search = GridSearchCV(disease(), {"validinstrumentselector__significance": [0.1]}, cv=3)
    assert "StratifiedKFold" in said(
        lambda: search.fit(COHORT.iloc[order], SURVIVAL["event"][order])
    )
