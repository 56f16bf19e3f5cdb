"""Total, direct and indirect effects."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import codes
from numpy.testing import assert_allclose

from skahciv import iv_pipeline
from skahciv._cli.main import main
from skahciv.datasets import make_mediation
from skahciv.inference import averaged_effect, mediation
from skahciv.mr import SummaryAHC

DATA = make_mediation(random_state=0)
PIPE = iv_pipeline(["d", "m"]).fit(DATA.X, DATA.y)


def test_the_parts_add_up_and_match_the_headline():
    result = mediation(PIPE, "m")
    total, direct, indirect, proportion = result.table["estimate"]
    assert_allclose([total, proportion], [direct + indirect, indirect / total])
    assert indirect == pytest.approx(result.paths["estimate"].prod())
    assert_allclose(
        result.table.loc["direct", ["lower", "upper"]], averaged_effect(PIPE).conf_int().loc["d"]
    )
    truth = [0.5, 0.3, 0.2, 0.4]
    assert ((result.table["lower"] < truth) & (result.table["upper"] > truth)).all()
    assert set(result.instruments) <= set(DATA.instruments[:15]) and not result.notices


def test_the_total_is_about_as_precise_as_from_the_exposure_alone():
    own = DATA.instruments[:15]
    alone = iv_pipeline("d", instruments=own, controls=DATA.instruments[15:]).fit(DATA.X, DATA.y)
    errors = mediation(PIPE, "m").table["std_error"]
    assert errors["total"] == pytest.approx(averaged_effect(alone).std_error[0], rel=0.25)


def test_order_and_units_do_not_matter():
    other = iv_pipeline(["m", "d"]).fit(DATA.X.assign(m=-10 * DATA.X["m"]), DATA.y)
    assert_allclose(mediation(other, "m").table, mediation(PIPE, "m").table, rtol=0.01)


def summary_data(a, direct, b):
    rng, own = np.random.default_rng(1), np.arange(40) < 20
    strengths = rng.choice([-1, 1], 40) * rng.uniform(10, 25, 40)
    d, m = strengths * own, strengths * np.where(own, a, 1)
    z = pd.DataFrame(rng.normal([d, m, direct * d + b * m]).T, columns=["x", "m", "y"]) / 100
    return z.add_suffix("_beta").assign(x_se=0.01, m_se=0.01, y_se=0.01)


def fitted(table, **options):
    exposures = table[["x_beta", "m_beta"]].set_axis(["x", "m"], axis=1)
    errors = {"se_exposure": table[["x_se", "m_se"]].to_numpy(), "se_outcome": table["y_se"]}
    return SummaryAHC().fit(exposures, table["y_beta"], **errors, **options)


def test_a_total_near_zero_leaves_the_proportion_unbounded():
    result = mediation(fitted(summary_data(0.5, -0.2, 0.4), binary_outcome=True), "m")
    assert list(result.table.loc["proportion", ["lower", "upper"]]) == [-np.inf, np.inf]
    assert result.table.loc["indirect", "lower"] > 0.15
    assert codes(result.notices) == ["proportion_unbounded", "ratios_not_additive"]


@pytest.mark.may_warn("rival_group", "small_valid_set", "swapped_roles")
def test_bad_requests():
    with pytest.raises(ValueError, match="not one of the exposures"):
        mediation(PIPE, "age")
    with pytest.raises(ValueError, match="must not be a control"):
        mediation(iv_pipeline("d", instruments="rs*").fit(DATA.X, DATA.y), "m")


def test_from_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    DATA.X.assign(y=DATA.y).to_csv("people.csv", index=False)
    summary_data(0.5, 0.3, 0.4).to_csv("wide.csv", index=False)
    for line in (
        "fit people.csv --outcome y --exposure d --instruments rs* --search refined",
        "mr wide.csv --exposure x --outcome y --report r.html",
    ):
        assert main([*line.split(), "--mediator", "m", "--json"]) == 0
        split = json.loads(capsys.readouterr().out)["mediation"]
        assert split["indirect"]["estimate"] == pytest.approx(0.2, abs=0.04)
    assert "product of coefficients" in (tmp_path / "r.html").read_text()
