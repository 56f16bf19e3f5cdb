"""Short seeded versions of the simulations in the manual."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skahciv import ConfidenceIntervalSelector, PostSelection2SLS, ValidInstrumentSelector
from skahciv.datasets import make_genotypes, make_gwas, make_local, make_strong, make_weak
from skahciv.inference import sampling_set, searching_set
from skahciv.mr import SummaryAHC


def fits(design, repetitions, selector=ValidInstrumentSelector, **params):
    for seed in range(repetitions):
        data = design(random_state=seed)
        yield selector(data.exposures, controls=data.controls, **params).fit(data.X, data.y), data


def oracle_rate(*arguments, **params):
    return np.mean([(fit.support_ == data.valid).all() for fit, data in fits(*arguments, **params)])


@pytest.mark.parametrize("selector", [ValidInstrumentSelector, ConfidenceIntervalSelector])
@pytest.mark.may_warn("cut_group", "rival_group", "swapped_roles")
def test_one_exposure_oracle_rate(selector):
    assert oracle_rate(make_strong, 200, selector) >= 0.96


@pytest.mark.parametrize(
    ("design", "paper_below", "refined_above"),
    [
        (partial(make_strong, 500, 2), 0.6, 0.8),
        (partial(make_strong, 1000, 3), 0.4, 0.8),
        (partial(make_genotypes, 3000, linkage=0.4), 0.4, 0.65),
    ],
)
@pytest.mark.may_warn("cut_group", "rival_group", "small_valid_set")
def test_refined_search_is_more_accurate(design, paper_below, refined_above):
    assert oracle_rate(design, 50) < paper_below
    assert oracle_rate(design, 50, search="refined") > refined_above


def test_growth_does_not_let_small_violators_back_in():
    assert oracle_rate(partial(make_local, 0.25), 80, search="refined") > 0.85


@pytest.mark.parametrize("tester", ["sargan", "hansen"])
def test_refined_search_ignores_units(tester):
    for fit, data in fits(partial(make_strong, 500, 2), 15, search="refined", tester=tester):
        expected = fit.support_
        rescaled = data.X.assign(d1=data.X.d1 * -1e5, d2=data.X.d2 * 1e-4)
        assert_array_equal(fit.fit(rescaled, data.y * 7).support_, expected)


@pytest.mark.parametrize("search", ["paper", "refined"])
@pytest.mark.parametrize(
    ("design", "low", "high"),
    [
        (partial(make_weak, "3b"), 0.9, 1),
        (partial(make_weak, "2", 2), 0.95, 1),
        (make_strong, 0, 0.05),
        (partial(make_strong, 5000, 2), 0, 0.1),
    ],
)
@pytest.mark.may_warn("cut_group", "rival_group", "small_valid_set", "swapped_roles")
def test_rivals_are_reported(design, low, high, search):
    warned = ["rival" in str(fit.doubts_) for fit, _ in fits(design, 40, search=search)]
    assert low <= np.mean(warned) <= high


@pytest.mark.parametrize("params", [{}, {"search": "refined"}, {"tester": "hansen"}])
@pytest.mark.may_warn("rival_group", "swapped_roles")
def test_groups(params):
    [(fit, data)] = fits(partial(make_strong, 5000), 1, **params)
    assert [group.support.sum() for group in fit.groups_] == [9, 6, 6]
    assert sorted(g.effect[0] for g in fit.groups_) == pytest.approx([0, 1.25, 2.5], abs=0.06)
    cov_type = "robust" if "tester" in params else "unadjusted"
    for group in fit.groups_:
        model = PostSelection2SLS(group.support, cov_type=cov_type).fit(data.X, data.y)
        assert [*group.std_error, group.pvalue] == pytest.approx([*model.std_error_, model.pvalue_])


def test_a_small_set_is_reported():
    data = make_strong(random_state=0)
    fit = ValidInstrumentSelector(instruments=["z20", "z21"], controls=data.instruments[:19])
    assert "says little" in fit.fit(data.X, data.y).doubts_[0]


@pytest.mark.may_warn("cut_group", "rival_group")
def test_intervals_under_mild_violations():
    usual, searched, sampled = [], [], []
    for fit, _ in fits(make_local, 60):
        usual.append(abs(fit.effect_[0]) < 1.96 * fit.std_error_[0])
        searched.append(searching_set(fit))
        sampled.append(sampling_set(fit))
    assert np.mean(usual) < 0.6
    assert min(np.mean([0 in found for found in sets]) for sets in (searched, sampled)) >= 0.95
    assert sum(s.length for s in sampled) < 0.6 * sum(s.length for s in searched)


@pytest.mark.parametrize("cov_type", ["unadjusted", "robust"])
@pytest.mark.may_warn("many_instrument_bias", "weak_instruments")
def test_anderson_rubin_covers_with_useless_instruments(cov_type):
    covered = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        Z, error = rng.normal(size=(500, 4)), rng.normal(size=500)
        d = 0.01 * Z.sum(axis=1) + error + 0.3 * rng.normal(size=500)
        model = PostSelection2SLS("all", cov_type=cov_type).fit(Z, d + error, D=d)
        covered.append(1 in model.anderson_rubin_set())
    assert 0.9 <= np.mean(covered) < 1


@pytest.mark.may_warn("directional_pleiotropy", "rival_group", "weak_instruments")
def test_exact_weights_cover_with_weak_snps():
    tables = [make_gwas(n_invalid=0, mean_f=4, effect=1, random_state=seed) for seed in range(60)]

    def coverage(tester):
        models = (SummaryAHC(tester=tester).fit(table) for table in tables)
        return np.mean([abs(m.effect_[0] - 1) < 1.96 * m.std_error_[0] for m in models])

    assert coverage("q_exact") >= 0.88
    assert coverage("q") < 0.5
