"""The averaged effect with correlated instruments, outliers, unknown thresholds and relatives."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import by_code, codes, warned
from numpy.testing import assert_allclose
from scipy.stats import norm

from skahciv import iv_pipeline
from skahciv._cli.main import main
from skahciv.datasets import make_genotypes, make_strong
from skahciv.inference import averaged_effect, findings
from skahciv.mr import SummaryAHC
from skahciv.plots import save_report

pytestmark = pytest.mark.may_warn("ld_mismatch", "weak_instruments")


def fit(x, y, **options):
    """From z scores, with errors that differ from SNP to SNP and from trait to trait."""
    x = np.reshape(x, (len(y), -1))
    errors = np.linspace(0.5, 2, len(y))
    se_exposure = errors[:, None] * np.ones(x.shape[1])
    return SummaryAHC().fit(
        x * se_exposure, 3 * y * errors, se_exposure=se_exposure, se_outcome=3 * errors, **options
    )


def linked(seed, r=-0.6, size=24, count=1, direct=0.0):
    rng, ld = np.random.default_rng(seed), r ** np.abs(np.subtract.outer(range(size), range(size)))
    gamma = rng.uniform(9, 18, (size, count)) * np.where(
        rng.random((size, count)) < 0.5, 1, [1, -1][:count]
    )
    noise = np.linalg.cholesky(ld) @ rng.normal(size=(size, count + 1))
    y = gamma @ [0.2, -0.1][:count] + direct * (np.arange(size) % 4 == 1) + noise[:, -1]
    return gamma + noise[:, :-1], y, ld


def figures(model, **options):
    return findings(model, **options).averaged[["estimate", "lower", "upper"]].to_numpy()


@pytest.mark.parametrize("count", [1, 2])
def test_a_plain_valid_set_gives_the_oracles_width(count):
    ratios = []
    for seed in range(5):
        data = make_strong(5000, count, random_state=seed)
        pipe = iv_pipeline(data.exposures).fit(data.X, data.y)
        ratios.append(averaged_effect(pipe).std_error / pipe[-1].std_error_)
    assert 0.95 < np.median(ratios) < 1.25


def test_an_interval_that_rests_on_cancelling_errors_comes_with_the_wider_one():
    x, y, ld = linked(1)
    model = fit(x, y, ld=ld)
    [[lower, upper]] = by_code(model)["assumed_unshared"].fields["conf_int"]
    [[estimate, *narrow]] = figures(model)
    assert lower < estimate < upper
    assert upper - lower > 1.5 * np.ptp(narrow)
    x, y, ld = linked(0, r=-0.05)
    assert "assumed_unshared" not in by_code(fit(x, y, ld=ld))


def test_small_violations_do_not_cancel_as_errors_do():
    covered = 0
    for seed in range(12):
        x, y, ld = linked(seed, direct=2.0)
        [[_, lower, upper]] = figures(fit(x, y, ld=ld))
        covered += lower < 0.6 < upper
    assert covered >= 10


@pytest.mark.parametrize("count", [1, 2])
def test_it_passes_into_the_independent_result(count):
    x, y, _ = linked(0, 0.0, count=count, direct=2.5)
    apart = figures(fit(x, y))
    for r, share in ((0.0, 1e-3), (1e-3, 0.02)):
        assert_allclose(
            figures(fit(x, y, ld=linked(0, r)[2])), apart, atol=share * np.ptp(apart[0])
        )


@pytest.mark.parametrize("count", [1, 2])
def test_order_and_coding_change_nothing_with_ld(count):
    (x, y, ld), rng = linked(1, count=count, direct=9.0), np.random.default_rng(0)
    signs, order = rng.choice([-1, 1], len(y)), rng.permutation(len(y))
    turned = (x * signs[:, None])[order, ::-1] * -1, (y * signs)[order]
    other = figures(fit(*turned, ld=(ld * np.outer(signs, signs))[np.ix_(order, order)]))
    assert_allclose(np.sort(-other[::-1]), np.sort(figures(fit(x, y, ld=ld))), rtol=1e-3)


def test_a_rejected_snp_costs_the_p_value_little():
    rng = np.random.default_rng(0)
    x = rng.uniform(9, 20, 25)
    y = 0.15 * x + rng.normal(size=25) + np.append([14, -11, 19, 12], np.zeros(21))
    with_them, without = (averaged_effect(fit(x[k:], y[k:])).pvalue[0] for k in (0, 4))
    assert norm.isf(with_them / 2) == pytest.approx(norm.isf(without / 2), rel=0.1)


def test_two_snps_that_disagree_do_not_outvote_each_other():
    with warned():
        assert averaged_effect(fit([30.0, 25.0], np.array([12.0, 0.0]))).pvalue[0] > 1e-3


def test_a_threshold_is_not_invented():
    rng = np.random.default_rng(0)
    sets = (rng.normal(rng.uniform(6.5, 12, 30)) for _ in range(40))
    assert sum(averaged_effect(fit(x, 0.2 * x)).p_threshold is not None for x in sets) <= 1


def test_thin_evidence_that_matters_gives_both_results():
    x = np.array([5.6, 6.1, 6.2, 6.3, 6.35, 6.5, 6.6, 6.8, 7.0, 7.3, 7.4, 7.9, 8.8, 9.5, 6.05, 6.4])
    model = fit(x, 1.2 * x)
    notice = by_code(model)["threshold_uncertain"]
    assert_allclose(figures(model), figures(model, p_threshold=None))
    assert_allclose(notice.fields["conf_int"], figures(model, p_threshold=5e-8)[:, 1:])
    assert "threshold_uncertain" not in by_code(model, p_threshold=None)
    assert "threshold_uncertain" not in by_code(fit(x, 0 * x))


@pytest.mark.may_warn("threshold_not_met")
def test_users_may_state_the_threshold(tmp_path, capsys):
    data = make_genotypes(8000, 12, random_state=0)
    pipe = iv_pipeline("d", controls=["age", "sex"]).fit(data.X, data.y)
    expected = findings(pipe, p_threshold=1e-3)
    assert expected.averaged.effect != findings(pipe).averaged.effect
    assert pipe[-1].summary(p_threshold=1e-3).answers == expected.summary.answers
    save_report(pipe, tmp_path / "report.html", p_threshold=1e-3)
    assert "p ≤ 0.001 in this sample, as given" in (tmp_path / "report.html").read_text()
    data.X.assign(y=data.y).to_csv(path := tmp_path / "rows.csv", index=False)
    line = f"fit {path} --outcome y --exposure d --instruments rs* --controls age sex --json"
    for flag, threshold in (("1e-3", 1e-3), ("none", None)):
        assert main([*line.split(), "--p-threshold", flag]) == 0
        assert json.loads(capsys.readouterr().out)["averaged"]["p_threshold"] == threshold


def relatives(r=0.9, spread=3.0):
    rng, root = np.random.default_rng(0), np.linalg.cholesky([[1, r], [r, 1]])
    gamma, errors = rng.normal(size=(2, 200, 2)) @ root.T
    x = pd.DataFrame(spread * gamma + errors, columns=["LDL", "small HDL"])
    y = pd.Series(rng.normal(spread * gamma @ [1.0, -1.6]), name="CHD")
    return {
        "beta_exposure": x,
        "beta_outcome": y,
        "se_exposure": 0 * x + 1,
        "se_outcome": 0 * y + 1,
    }


def test_a_result_that_hangs_on_the_errors_correlation():
    with warned() as warnings:
        SummaryAHC().fit(**relatives())
    assert codes(warnings) == ["related_exposures", "weak_instruments"]
    assert_allclose(warnings[0].fields["effect"], [1.0, -1.6], atol=0.25)
    assert "related_exposures" not in by_code(SummaryAHC().fit(**relatives(0.2, 9)))
    assert "related_exposures" not in by_code(
        SummaryAHC().fit(**relatives(), error_correlation=np.eye(2))
    )


def test_the_matrix_may_name_its_traits_in_any_order_with_others():
    names = ["TG", "small_hdl", "CHD", "BMI", "LDL"]
    table = pd.DataFrame(np.eye(5), names, names)
    for first, second, r in (("LDL", "small_hdl", 0.9), ("LDL", "CHD", 0.1), ("TG", "BMI", 0.3)):
        table.loc[first, second] = table.loc[second, first] = r
    data, model = {name: part[:25] for name, part in relatives().items()}, SummaryAHC()
    for given in (table, table[::-1], table.reset_index()):
        used = model.fit(**data, error_correlation=given).reduced_form_.trait_correlation
        assert_allclose(used, [[1, 0.9, 0.1], [0.9, 1, 0], [0.1, 0, 1]])
    with warned() as warnings:
        model.fit(**data, error_correlation=table.drop(index="CHD", columns="CHD"))
    assert "traits_unmatched" in codes(warnings)
    with pytest.raises(ValueError, match="lacks the exposure 'LDL'"):
        model.fit(**data, error_correlation=table.drop(index="LDL", columns="LDL"))


def largest_cause(model):
    fields = by_code(model)["differs_from_ivw"].fields
    assert fields["usual"] + sum(fields["shifts"].values()) == pytest.approx(fields["averaged"])
    assert np.prod(list(fields["width_factors"].values())) == pytest.approx(fields["width_ratio"])
    return max(fields["shifts"], key=lambda cause: abs(fields["shifts"][cause]))


@pytest.mark.may_warn("directional_pleiotropy")
def test_a_headline_that_stands_apart_names_its_cause():
    rng = np.random.default_rng(0)
    gamma = rng.normal(0, 1.5, 4000)
    x, y = rng.normal([gamma, 0.5 * gamma])
    assert largest_cause(fit(x[abs(x) > 3.2906], y[abs(x) > 3.2906])) == "winners_curse"
    assert largest_cause(fit(x[:300], y[:300])) == "weak_instruments"
    overlapping = 0.8 * (x - gamma) + 0.6 * (y - 0.5 * gamma)
    assert largest_cause(fit(x[:300], overlapping[:300], error_correlation=0.8)) == "overlap"
    x = rng.uniform(9, 20, 30)
    y = rng.normal(0.2 * x)
    assert largest_cause(fit(x, y + 12 * (np.arange(30) < 7))) == "discounted"
    assert "differs_from_ivw" not in by_code(fit(x, y))


def test_a_selected_snp_that_is_discounted_is_named():
    x = np.linspace(9, 20, 40)
    model = fit(x, 0.2 * x + np.append(4.8, np.zeros(39)))
    assert model.support_.all()
    assert (
        f"snp0: {averaged_effect(model).validity.iloc[0]:.2f}" in model.summary().facts["Rejected"]
    )
