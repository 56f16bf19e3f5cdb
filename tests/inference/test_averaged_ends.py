"""The averaged effect with one instrument, with very many and with rare ones, and its p-value."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from sklearn.pipeline import make_pipeline

from skahciv import PostSelection2SLS, ValidInstrumentSelector
from skahciv.datasets import make_gwas
from skahciv.exceptions import SelectionWarning
from skahciv.inference import averaged_effect
from skahciv.mr import SummaryAHC


def fit(x, y, **params):
    ones = np.ones(len(x))
    return SummaryAHC(**params).fit(x, y, se_exposure=ones, se_outcome=ones)


@pytest.mark.may_warn("untestable")
def test_one_snp_gets_the_usual_result():
    model = fit([8.0], [4.0])
    result = averaged_effect(model)
    assert_allclose(result.conf_int(), model.conf_int(), rtol=1e-3)
    assert_allclose(result.pvalue, 2 * norm.sf(model.effect_ / model.std_error_), rtol=1e-2)
    assert "assumed" in repr(result)


@pytest.mark.may_warn("untestable")
def test_agreeing_snps_never_widen_it_much():
    fits = [fit([10.0] * size, [4.0] * size) for size in (1, 2, 3, 5)]
    ratios = [averaged_effect(model).std_error[0] / model.std_error_[0] for model in fits]
    assert 0.99 < min(ratios) <= max(ratios) < 1.4


@pytest.mark.parametrize("count", [1, 2])
def test_the_p_value_is_the_level_at_which_the_interval_touches_zero(count):
    result = averaged_effect(SummaryAHC().fit(make_gwas(30, count, effect=0.08, random_state=0)))
    for p, pvalue in enumerate(result.pvalue):
        ends = result.conf_int(1 - pvalue).iloc[p].abs()
        assert ends.min() < 1e-3 * result.std_error[p]


def test_the_p_value_falls_smoothly():
    x, noise = np.linspace(8, 15, 40), np.random.default_rng(0).normal(size=40)
    effects = np.linspace(0.04, 0.3, 12)
    logs = np.log10([averaged_effect(fit(x, b * x + noise)).pvalue[0] for b in effects])
    assert (np.diff(logs) < 0).all()
    assert -300 < logs[-1] < -10


@pytest.mark.parametrize("others", [[0.01], [1], [3], [8], [2, 2, 2], [1] * 30])
@pytest.mark.may_warn("untestable")
def test_snps_that_agree_keep_the_evidence_of_a_lead(others):
    z = np.array([8.0, *others])
    alone, together = (averaged_effect(fit(10 * y, y)) for y in (z[:1], z))
    assert norm.isf(together.pvalue / 2) > 0.95 * norm.isf(alone.pvalue / 2)
    if others == [0.01]:
        for level in (0.5, 0.95, 1 - 1e-8):
            assert_allclose(together.conf_int(level), alone.conf_int(level), rtol=1e-2)


def test_a_lead_with_ld_and_with_two_exposures():
    x, ones = np.array([80.0, 40, -30]), np.ones(3)
    ld = np.outer(x, x) / 80**2
    np.fill_diagonal(ld, 1)
    linked = SummaryAHC().fit(x, x / 10, se_exposure=ones, se_outcome=ones, ld=ld)
    assert norm.isf(averaged_effect(linked).pvalue / 2) == pytest.approx(8, abs=0.3)
    x = np.array([[80.0, 0], [8, 9], [0, 12], [-7, 11], [0, -10], [6, 10]])
    both = SummaryAHC().fit(x, x @ [0.1, 0], se_exposure=np.ones((6, 2)), se_outcome=np.ones(6))
    result = averaged_effect(both)
    assert result.pvalue[0] < 1e-13 and result.pvalue[1] > 0.5
    [note] = [note for note in both.summary().notes if "on trust" in note]
    assert "'snp0'" in note and "'d0'" in note


def test_a_lead_in_individual_data():
    rng = np.random.default_rng(0)
    Z, u = rng.normal(size=(5000, 3)), rng.normal(size=5000)
    d = Z @ [1, 0.1, 0.1] + u
    model = PostSelection2SLS("all").fit(np.column_stack([d, Z]), 0.1 * d + u)
    assert averaged_effect(model).std_error < 1.25 * model.std_error_
    assert averaged_effect(model).pvalue < 1e-6
    assert "'x1' holds 98%" in str(model.summary().notes)


def test_only_a_lead_that_decides_is_named():
    x = np.array([60.0, *[9] * 8])
    assert "'snp0' holds 85%" in repr(averaged_effect(fit(x, 0.2 * x)))
    assert "trust" not in repr(averaged_effect(fit(x[1:], 0.2 * x[1:])))
    outvoted = averaged_effect(fit(x, np.append(40, 0 * x[1:])))
    assert "trust" not in repr(outvoted)
    assert outvoted.pvalue > 0.5


@pytest.mark.parametrize("level", [0.5, 0.94, 0.96, 0.9999])
def test_intervals_and_p_values_agree_with_a_lead(level):
    x = np.array([40.0, 12, 9])
    for slope in np.linspace(0, 0.14, 8):
        result = averaged_effect(fit(x, slope * x + [0, 1, -1]))
        assert (result.pvalue[0] < 1 - level) == (result.conf_int(level).iloc[0].prod() > 0)


@pytest.mark.may_warn("cut_group", "directional_pleiotropy")
def test_a_thousand_snps_with_directional_violations():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(5):
        gamma = 6 + rng.exponential(3, 1000)
        direct = (rng.random(1000) < 0.4) * rng.normal(2.5, 2, 1000)
        x, y = np.array([gamma, direct]) + rng.normal(size=(2, 1000))
        model = fit(x, y, significance=1e-300, tester="q", search="paper")
        covered += averaged_effect(model).pvalue[0] > 0.05
    assert covered >= 4


def test_rare_variants_without_a_case_do_not_become_certain():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(10):
        Z = rng.binomial(2, np.repeat([0.002, 0.3], [15, 5]), (8000, 20))
        d = Z @ np.repeat([1.0, 0.2], [15, 5]) + rng.normal(size=8000)
        pipe = make_pipeline(ValidInstrumentSelector(tester="hansen"), PostSelection2SLS())
        pipe.fit(np.column_stack([d, Z]), 1.0 * (rng.random(8000) < 0.01))
        covered += averaged_effect(pipe).pvalue[0] > 0.05 and pipe[0].support_.sum() > 17
    assert covered >= 8


def test_an_opposite_group_points_to_alleles():
    x = np.linspace(10, 30, 37)
    y = x * np.where(np.arange(37) % 5 < 3, 1, -1) + np.random.default_rng(0).normal(size=37)
    with pytest.warns(SelectionWarning, match="allele"):
        fit(x, y)
