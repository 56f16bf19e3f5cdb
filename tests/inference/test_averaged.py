"""The effect averaged over which instruments are valid."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, SHARED, VALID, needs_shared, pipeline, study
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from sklearn.pipeline import make_pipeline

from skahciv import PostSelection2SLS, ValidInstrumentSelector
from skahciv.datasets import make_genotypes, make_gwas, make_strong
from skahciv.exceptions import SelectionWarning
from skahciv.inference import averaged_effect
from skahciv.mr import SummaryAHC, read_harmonised
from skahciv.plots import EstimatesDisplay, MRScatterDisplay

FIELDS = ("beta_exposure", "beta_outcome", "se_exposure", "se_outcome")


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples" / "replication")
    return __import__("averaging")


def arrays(*shape, **params):
    data = read_harmonised(make_gwas(*shape, random_state=0, **params))
    return {name: getattr(data, name) for name in FIELDS}


def figures(result):
    return np.column_stack([result.effect, result.conf_int()])


@pytest.mark.parametrize(
    ("study", "name", "usual_below"),
    [
        ("summary", "balanced, 2 s.e., 15 SNPs", 0.8),
        ("summary", "small directional, 100 SNPs", 0.3),
        ("rows", "local κ=0.5", 0.6),
    ],
)
def test_covers_where_the_usual_interval_does_not(script, study, name, usual_below):
    results = script.repeat(script.STUDIES[study][name], name, 40, 1)
    assert results["usual"]["coverage"].mean() < usual_below
    assert results["averaged"]["coverage"].mean() >= 0.85


@pytest.mark.parametrize("n_invalid", [0, 30])
def test_costs_little_when_the_edge_is_clear(n_invalid):
    table = make_gwas(n_invalid=n_invalid, random_state=0)
    model = SummaryAHC().fit(table)
    result = averaged_effect(model)
    assert np.ptp(result.conf_int().to_numpy()) < 1.15 * np.ptp(model.conf_int().to_numpy())
    assert list(result.validity > 0.5) == list(table["valid"])
    assert np.ptp(result.conf_int(0.5).to_numpy()) < 0.4 * np.ptp(result.conf_int().to_numpy())


@pytest.mark.parametrize("count", [1, 2])
def test_units_order_and_coding_change_nothing(count):
    data, rng = arrays(24, count, balanced_pleiotropy=0.7), np.random.default_rng(0)
    first = averaged_effect(SummaryAHC().fit(**data))
    signs, order, units = (
        rng.choice([-1, 1], 24),
        rng.permutation(24),
        np.array([-50, 0.01])[:count],
    )
    changed = {
        "beta_exposure": (data["beta_exposure"].mul(signs, axis=0) * units).iloc[:, ::-1],
        "se_exposure": (data["se_exposure"] * np.abs(units)).iloc[:, ::-1],
        "beta_outcome": data["beta_outcome"] * signs * 7,
        "se_outcome": data["se_outcome"] * 7,
    }
    second = averaged_effect(SummaryAHC().fit(**{k: v.iloc[order] for k, v in changed.items()}))
    restored = figures(second)[::-1] * units[:, None] / 7
    assert_allclose(np.sort(restored), np.sort(figures(first)), rtol=1e-5)
    assert_allclose(second.validity[first.validity.index], first.validity, atol=1e-4)


def test_positive_ld_widens_it():
    data = arrays(20, n_invalid=0)
    signs = np.sign(data["beta_exposure"].to_numpy()[:, 0])
    ld = np.outer(signs, signs) * (0.3 + 0.7 * np.eye(20))
    alone, linked = (averaged_effect(SummaryAHC().fit(**data, ld=m)).conf_int() for m in (None, ld))
    assert np.ptp(linked.to_numpy()) > 2 * np.ptp(alone.to_numpy())


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.may_warn("ld_mismatch")
def test_exact_q_with_correlated_errors(count, linked):
    data, traits = arrays(12, count, n_invalid=0), 0.4 + 0.6 * np.eye(count + 1)
    ld = (0.3 * linked) ** np.abs(np.subtract.outer(np.arange(12), np.arange(12)))
    model = SummaryAHC(1e-9).fit(**data, ld=ld if linked else None, error_correlation=traits)
    coef, errors = (np.column_stack([data[k] for k in keys]) for keys in (FIELDS[:2], FIELDS[2:]))

    def q(beta):
        w = np.append(-beta, 1)
        return coef @ w @ np.linalg.solve((errors * w) @ traits @ (errors * w).T * ld, coef @ w)

    best = minimize(q, np.full(count, 0.3), method="Nelder-Mead", tol=1e-9)
    assert_allclose([model.statistic_, *model.effect_], [best.fun, *best.x], rtol=1e-5)
    for wrong in (1.0, np.eye(5), traits * 2):
        with pytest.raises(ValueError, match="error_correlation must"):
            model.fit(**data, error_correlation=wrong)


@pytest.mark.parametrize("count", [1, 2])
def test_every_kind_of_estimator(count):
    X, y = study(2000, count, seed=1)
    pipe = pipeline(count, cluster="g", weights="w").fit(X, y)
    result = averaged_effect(pipe)
    assert list(result.validity > 0.5) == list(VALID)
    assert_allclose(figures(averaged_effect(pipe[-1])), figures(result))
    assert_allclose(figures(averaged_effect(pipe[0])), figures(result), atol=0.01)
    shown = pipe[-1].summary().tables["Effects"].xs("Averaged over validity", level="method")
    assert_allclose(shown[["estimate", "lower", "upper"]], figures(result))
    assert "Report the averaged" in str(pipe[-1].summary())


@pytest.mark.parametrize("display", [EstimatesDisplay, MRScatterDisplay])
def test_plots_shade_by_validity(display):
    from matplotlib.figure import Figure

    model = SummaryAHC().fit(make_gwas(20, random_state=0))
    ax = display.from_estimator(model, validity=True, ax=Figure().subplots()).ax_
    [shaded] = [c.get_array() for c in ax.collections if c.get_array() is not None]
    assert_allclose(shaded, averaged_effect(model).validity)


@pytest.mark.may_warn("rival_group")
def test_the_regressor_reports_a_rival():
    rng = np.random.default_rng(1)
    Z, u = rng.normal(size=(3000, 11)), rng.normal(size=3000)
    d = 0.5 * Z.sum(axis=1) + u + rng.normal(size=3000)
    pipe = make_pipeline(ValidInstrumentSelector(), PostSelection2SLS())
    pipe.fit(np.column_stack([d, Z]), 0.3 * d - 0.5 * Z[:, :6].sum(axis=1) + u)
    assert "A rival group of 5" in pipe[-1].summary().notes[0]


@pytest.mark.may_warn("swapped_roles")
def test_the_regressor_warns_of_a_set_that_it_rejects():
    data = make_strong(random_state=0)
    with pytest.warns(SelectionWarning, match="rejects the valid instruments outright"):
        PostSelection2SLS("all").fit(data.X, data.y)
    notes = PostSelection2SLS(data.valid).fit(data.X, data.y).summary().notes
    assert all("averaged" in note for note in notes)


def test_blurred_edge_on_individual_data(script):
    data = script.DESIGNS["genotypes, balanced 2 s.e."](random_state=0)
    selector = ValidInstrumentSelector("d", controls=data.controls, search="refined")
    pipe = make_pipeline(selector, PostSelection2SLS()).fit(data.X, data.y)
    assert "no clear gap" in str(selector.doubts_)
    assert "no clear gap" in str(pipe[-1].summary().notes)


@pytest.mark.may_warn("cut_group")
def test_a_cut_group_is_reported():
    for seed in range(10):
        data = make_genotypes(3000, random_state=seed)
        fit = ValidInstrumentSelector("d", controls=data.controls).fit(data.X, data.y)
        lost = (data.valid & ~fit.support_).sum()
        assert lost in (1, 2, 3) or ("has cut a group" in str(fit.doubts_)) == (lost > 0)


@pytest.mark.may_warn("rival_group")
def test_inflated_variances_do_not_win(script):
    errors = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        gamma = 7.7 * (0.6 + rng.exponential(0.345, 100))
        noise, ratios = rng.normal(size=(2, 100)), np.repeat([1.8, 1.0, 0.2], [29, 29, 42])
        errors_of = {"se_exposure": np.ones(100), "se_outcome": np.full(100, 1.2)}
        model = SummaryAHC().fit(gamma + noise[0], ratios * gamma + 1.2 * noise[1], **errors_of)
        errors.append(abs(model.effect_[0] - 0.2))
    assert np.mean(np.array(errors) < 0.2) >= 0.93


def test_overdispersion_is_not_taken_for_an_effect():
    rng = np.random.default_rng(0)
    exposure = rng.normal(size=800) + 5 * (np.arange(800) < 12)
    errors = {"se_exposure": np.full(800, 6.0), "se_outcome": np.ones(800)}
    model = SummaryAHC().fit(6 * exposure, 1.7 * rng.normal(size=800), **errors)
    assert abs(model.effect_[0]) < 0.08


@needs_shared
@pytest.mark.may_warn("rival_group", "weak_instruments")
def test_real_pairs_with_known_effects():
    folder = SHARED / "data" / "mr_pairs"
    pairs = pd.concat(
        map(pd.read_csv, [folder / "presumed_null.csv.gz", folder / "same_trait.csv.gz"])
    )
    for name, truth in (("cad.bmi@1", 0), ("cad.cad@1", 1), ("bmi.bmi@1", 1)):
        model = SummaryAHC().fit(pairs[pairs["pair"] == name])
        [[lower, upper]] = averaged_effect(model).conf_int().to_numpy()
        assert lower < truth < upper
        assert model.effect_[0] == pytest.approx(truth, abs=0.05)


@needs_shared
@pytest.mark.may_warn("weak_instruments")
def test_real_pairs_with_the_residuals_signs_flipped():
    rng, missed = np.random.default_rng(0), []
    for _, pair in pd.read_csv(SHARED / "data" / "mr_pairs" / "other.csv.gz").groupby("pair"):
        gamma, outcome, weights = (
            pair["beta.exposure"],
            pair["beta.outcome"],
            pair["se.outcome"] ** -2,
        )
        residuals = outcome - gamma * ((gamma * outcome) @ weights / (gamma**2 @ weights))
        for _ in range(2):
            flipped = pair.assign(**{"beta.outcome": residuals * rng.choice([-1, 1], len(pair))})
            [[lower, upper]] = averaged_effect(SummaryAHC().fit(flipped)).conf_int().to_numpy()
            missed.append(not lower <= 0 <= upper)
    assert np.mean(missed) <= 0.1


@pytest.mark.may_warn("directional_pleiotropy")
def test_even_pleiotropy_in_many_snps_is_not_taken_for_invalid_groups():
    covered = []
    for seed in range(40):
        table = make_gwas(600, n_invalid=0, balanced_pleiotropy=1.45, random_state=seed)
        model = SummaryAHC(1e-300, "q", "paper").fit(table)
        [[lower, upper]] = averaged_effect(model).conf_int().to_numpy()
        covered.append(lower < 0.3 < upper)
    assert np.mean(covered) >= 0.9
