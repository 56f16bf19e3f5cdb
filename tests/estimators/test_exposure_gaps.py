"""An exposure that only some rows have."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import assert_same_fit, pipeline, study
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import skahciv
from skahciv import Chunks, PostSelection2SLS, ValidInstrumentSelector
from skahciv.exceptions import DataWarning
from skahciv.inference import averaged_effect, bootstrap, instrument_table
from skahciv.plots import save_report
from skahciv.preprocessing import LearnedControls

KEEP = {"exposure_gaps": "keep"}
SNPS = [f"rs{j}" for j in range(8)]


def cohort(n=12_000, share=0.2, kind="linear", seed=0):
    """The effect is 0.3, and the first two SNPs are invalid."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.binomial(2, 0.3, (n, 8)), columns=SNPS)
    u, age = rng.normal(size=(2, n))
    d = (X - 0.6) @ np.linspace(0.3, 0.5, 8) + 0.3 * age + 0.7 * u + 0.7 * rng.normal(size=n)
    risk = 0.3 * d + 0.5 * (X.rs0 - X.rs1) + 0.3 * age + 0.4 * u
    X = X.assign(d=d.where(rng.random(n) < share), age=age)
    X = X.assign(w=rng.uniform(0.5, 4, n), family=X.index // 3)
    if kind == "logit":
        return X, rng.random(n) < expit(risk - 1)
    if kind == "cox":
        times = rng.exponential(np.exp(-risk))
        return X, np.rec.fromarrays([times < 0.5, np.minimum(times, 0.5)], names="event,time")
    return X, risk + rng.normal(size=n)


def pipe(link="identity", selector=ValidInstrumentSelector, **roles):
    first = selector("d", instruments="rs*", controls="age", link=link, **KEEP, **roles)
    return make_pipeline(first, PostSelection2SLS(link=link, **KEEP))


@pytest.mark.parametrize("kind", ["linear", "logit", "cox"])
@pytest.mark.parametrize("roles", [{}, {"weights": "w", "cluster": "family"}])
def test_it_selects_estimates_scores_and_predicts(kind, roles, recwarn):
    X, y = cohort(kind=kind)
    model = pipe("logit" if kind == "logit" else "identity", **roles).fit(X, y)
    assert list(model[0].invalid_instruments_) == ["rs0", "rs1"]
    [[lower, upper]] = averaged_effect(model).conf_int().to_numpy()
    assert 0.1 < lower < 0.3 < upper + 0.02 < 0.5
    assert np.isfinite(model.score(X, y)) and np.isfinite(model.predict(X)).all()
    if kind == "logit":
        assert model.predict(X).mean() == pytest.approx(y.mean(), abs=0.005)
    assert model[-1].n_samples_ == len(X) and X.d.isna().any()
    assert not recwarn


@pytest.mark.may_warn("set_rejected")
def test_the_reduced_form_is_that_of_two_regressions_that_share_rows():
    X, y = cohort(3000, share=0.6)
    roles = {"exposures": "d", "instruments": "rs*", "controls": "age", "weights": "w"}
    model = PostSelection2SLS("all", **roles, cluster="family", **KEEP).fit(X, y)
    columns, has = sm.add_constant(X[[*SNPS, "age"]], prepend=False), X.d.notna()
    first, second = sm.WLS(X.d[has], columns[has], X.w[has]).fit(), sm.WLS(y, columns, X.w).fit()
    table = instrument_table(model)
    assert_allclose(table["beta_outcome"], second.params[SNPS], atol=1e-9)

    def influence(fit, rows):
        scores = columns[rows].mul(fit.resid * X.w[rows], axis=0) @ fit.normalized_cov_params
        return scores.reindex(X.index, fill_value=0).groupby(X.family).sum().to_numpy()[:, :8]

    of_first = influence(first, has) * np.sqrt(first.nobs / first.df_resid)
    of_second = influence(second, X.index >= 0)
    form = model._results.fit.form
    assert_allclose(form.coef[:, 0], first.params[SNPS])
    assert_allclose(form.robust[0, 0], of_first.T @ of_first, rtol=1e-6)
    assert_allclose(form.robust[0, 1], of_first.T @ of_second, atol=1e-7)
    assert_allclose(form.robust[1, 1], of_second.T @ of_second, atol=1e-7)


def test_without_gaps_nothing_changes():
    X, y = study()
    kept = pipeline(regressor=PostSelection2SLS(**KEEP), **KEEP).fit(X, y)
    assert_same_fit(kept, pipeline().fit(X, y), rtol=0)
    assert kept.score(X, y) == pipeline().fit(X, y).score(X, y)


def test_one_gap_changes_little():
    X, y = cohort(share=1)
    whole, nearly = pipe().fit(X, y), pipe().fit(X.assign(d=X.d.mask(X.index == 5)), y)
    assert_allclose(nearly[-1].coef_, whole[-1].coef_, atol=1e-3)
    assert_allclose(nearly[-1].std_error_, whole[-1].std_error_, rtol=0.01)
    assert nearly.score(X, y) == pytest.approx(whole.score(X, y), rel=0.05)


def test_it_is_narrower_than_dropping_the_rows():
    X, y = cohort(share=0.1)
    has = X.d.notna()
    assert pipe().fit(X, y)[-1].std_error_ < 0.5 * pipe().fit(X[has], y[has])[-1].std_error_


def test_a_first_stage_among_the_controls():
    X, y = cohort(share=1, kind="logit")
    model = pipe("logit").fit(X.assign(d=X.d.mask(y)), y)
    assert model[-1].effect_[0] == pytest.approx(0.3, abs=0.08)
    assert model[-1].summary().tables["Effects"].loc[("d", "OLS")].isna().all()


@pytest.mark.parametrize("name", ["Lasso", "ConfidenceInterval", "HardThresholding"])
def test_other_selectors(name):
    model = pipe(selector=getattr(skahciv, f"{name}Selector")).fit(*cohort())
    assert list(model[0].invalid_instruments_) == ["rs0", "rs1"]


@pytest.mark.may_warn("many_instrument_bias", "set_rejected")
def test_search_bootstrap_and_report(tmp_path):
    X, y = cohort(4000)
    learned = LearnedControls(LinearRegression(), exposures="d", controls="age", cv=2, **KEEP)
    steps = learned, ValidInstrumentSelector(**KEEP), PostSelection2SLS(**KEEP)
    grid = {"validinstrumentselector__significance": [1e-300, 0.01]}
    X = X.drop(columns=["w", "family"])
    search = GridSearchCV(make_pipeline(*steps), grid, cv=3, error_score="raise").fit(X, y)
    assert search.best_index_ == 1
    assert bootstrap(pipe()[0], X, y, n_resamples=5).n_failed == 0
    save_report(search, tmp_path / "report.html")
    assert "alike in the rows with and without it" in (tmp_path / "report.html").read_text()


def test_the_exposure_may_come_as_d():
    X, y = cohort()
    model = ValidInstrumentSelector(controls="age", **KEEP).fit(X[[*SNPS, "age"]], y, D=X.d)
    assert_allclose(model.effect_, pipe().fit(X, y)[0].effect_)


@pytest.mark.may_warn("instruments_dropped")
def test_a_snp_that_is_constant_where_the_exposure_was_measured():
    X, y = cohort()
    X["rs7"] = X.rs7.where(X.d.isna(), 0)
    with pytest.raises(ValueError, match="rows that have the exposure: Instrument 'rs7' is const"):
        pipe().fit(X, y)
    assert list(pipe(prune=True).fit(X, y)[0].pruned_instruments_) == ["rs7"]


def test_exposures_with_gaps_in_different_rows_get_a_warning():
    X, y = study(n_exposures=2)
    X.loc[:99, "d1"] = np.nan
    with pytest.warns(DataWarning, match="In 100 rows, only some of"):
        model = pipeline(2, PostSelection2SLS(**KEEP), **KEEP).fit(X, y)
    assert_allclose(model[-1].effect_, [0.5, -0.1], atol=0.1)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"exposure_gaps": "raise"}, "exposure_gaps='keep' on every step"),
        ({"exposure_gaps": "drop"}, "exposure_gaps must be"),
        ({"absorb": "family"}, "cannot go with absorb="),
        ({"fit_intercept": False}, "needs fit_intercept=True"),
        ({"tester": lambda data, valid: (0, 1)}, "custom tester needs the exposure in every row"),
    ],
)
def test_what_is_not_offered_is_refused(params, message):
    with pytest.raises(ValueError, match=message):
        pipe()[0].set_params(**params).fit(*cohort(600))


def test_other_gaps_and_streams_are_refused():
    X, y = cohort(600)
    with pytest.raises(ValueError, match="in 'age'"):
        pipe().fit(X.assign(age=X.age.mask(X.index == 3)), y)
    with pytest.raises(ValueError, match="No row has a value for 'd'"):
        pipe().fit(X.assign(d=np.nan), y)
    with pytest.raises(ValueError, match="rows in memory"):
        pipe().fit(Chunks(lambda: [(X, y)]))
