"""Every output of one fit shows the same notices."""

import html
import json
import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, by_code, codes, pipeline, roles, study, warned
from hypothesis import given, settings
from hypothesis import strategies as st
from joblib import parallel_config
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skahciv import LassoSelector, PostSelection2SLS, ValidInstrumentSelector, iv_pipeline
from skahciv._cli.main import main
from skahciv._codes import CODES
from skahciv.datasets import make_gwas, make_strong
from skahciv.exceptions import SelectionWarning
from skahciv.inference import averaged_effect, findings
from skahciv.mr import SummaryAHC, fit_pairs, harmonise
from skahciv.plots import _report, save_report

seeded = settings(max_examples=15, deadline=None, derandomize=True, database=None)


def shown(text):
    return {code for code in re.findall(r"\[(\w+)\]", text) if code in CODES}


def report_of(estimator):
    """Without the figures, which take most of the time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_report, "figures_of", lambda *_: [])
        return html.unescape(_report.report_page(estimator, findings(estimator), {}))


def assert_all_agree(estimator, summary, warnings):
    found = findings(estimator)
    assert warnings == [notice for notice in found.notices if notice.warns]
    assert all(notice.warns for notice in found.notices if notice.severity == "doubt")
    assert summary.notices == found.notices
    assert json.loads(json.dumps(found.to_dict()))["notices"] == [vars(n) for n in found.notices]
    page = report_of(estimator)
    for text in (str(summary), summary._repr_html_(), page):
        assert shown(text) == set(codes(found.notices))
    doubts = {notice.code for notice in found.notices if notice.severity == "doubt"}
    assert shown(page.partition('class="doubts"')[2].partition("</div>")[0]) == doubts
    assert bool(summary.all_clear) != bool(doubts)
    return found


def studies(seed, size, lead=1.0, direct=0.0):
    rng = np.random.default_rng(seed)
    snps = pd.DataFrame({"SNP": [f"rs{j}" for j in range(size)], "EA": "A", "OA": "G"})
    snps = snps.assign(eaf=rng.uniform(0.1, 0.35, size), se=rng.uniform(0.004, 0.007, size))
    gamma = rng.uniform(0.04, 0.09, size) * np.append(lead, np.ones(size - 1))
    means = gamma, 0.3 * gamma + direct * (np.arange(size) % 3 == 1)
    return [snps.assign(beta=rng.normal(mean, snps.se)) for mean in means]


@seeded
@given(st.integers(0, 999), st.sampled_from([1, 2, 4, 9, 30]), st.sets(st.integers(0, 5)))
def test_summary_statistics(seed, size, faults):
    x, y = studies(seed, size, 12 if 0 in faults else 1, 0.04 * (1 in faults))
    if 2 in faults and size > 2:
        y.loc[2, "OA"] = "C"
    if 3 in faults and size > 2:
        y = y[:-1]
    if 4 in faults:
        x = x.assign(chr=1, pos=1000 * (x.index + 1), n=50_000)
    if 5 in faults:
        y = y.assign(eaf=y.eaf.astype(object).mask(y.index == 0, "NR"), n=900)
    with warned() as warnings:
        model = SummaryAHC().fit(harmonise(x, y))
    found = assert_all_agree(model, model.summary(), warnings)
    with warned():
        [row] = fit_pairs(x, y).to_dict("records")
    assert sorted(row["notices"].split()) == sorted(set(codes(found.notices)))


@seeded
@given(st.integers(0, 999), st.integers(1, 2), st.sampled_from(["paper", "refined"]), st.data())
def test_individual_data(seed, count, search, draws):
    data = make_strong(draws.draw(st.sampled_from([150, 500])), count, random_state=seed)
    X = data.X.assign(copy=data.X["z3"], one=1.0)
    if draws.draw(st.booleans()):
        X.iloc[::4, 0] = X.iloc[:, 0].mean()
    pipe = iv_pipeline(data.exposures, controls="one", search=search, prune=True)
    with warned() as warnings:
        pipe.fit(X, data.y)
    assert_all_agree(pipe, pipe[-1].summary(), warnings)
    assert set(pipe[0].doubts_) <= set(pipe[-1].summary().notes)


def test_a_regressor_with_a_mask_finds_the_rival_itself():
    data = make_strong(random_state=0)
    with warned() as warnings:
        model = PostSelection2SLS(np.arange(21) // 6 == 1).fit(data.X, data.y)
    assert_all_agree(model, model.summary(), warnings)
    assert by_code(model)["rival_group"].fields["size"] == 9


@pytest.mark.may_warn("swapped_roles")
def test_a_warning_names_the_callers_line():
    data = make_strong(random_state=0)
    with pytest.warns(SelectionWarning) as caught:
        make_pipeline(PostSelection2SLS("all")).fit(data.X, data.y)
    assert {warning.filename for warning in caught if warning.category is SelectionWarning} == {
        __file__
    }
    assert pickle.loads(pickle.dumps(caught[0].message)).notice == caught[0].message.notice


def test_the_all_clear_names_every_significant_test():
    model = SummaryAHC().fit(harmonise(*studies(0, 30, direct=0.05)))
    notice, summary = by_code(model)["heterogeneity"], model.summary()
    assert (notice.severity, notice.fields["n_rejected"]) == ("note", (~model.support_).sum())
    q = summary.tables["Heterogeneity (first-order weights) and strength"].loc["all SNPs", "pvalue"]
    assert notice.fields["significant"]["Cochran's Q"] == q < 1e-20
    assert all(name in summary.all_clear for name in notice.fields["significant"])
    assert "heterogeneity" not in by_code(SummaryAHC().fit(harmonise(*studies(0, 30))))


@pytest.mark.parametrize("sign", [1, -1])
def test_direct_effects_in_every_snp_are_a_doubt(sign):
    x, y = studies(1, 150)
    with warned() as warnings:
        model = SummaryAHC().fit(harmonise(x, y.assign(beta=y.beta + sign * 0.012)))
    assert codes(warnings) == ["directional_pleiotropy"]
    assert not model.summary().all_clear


def test_the_intercept_that_noise_in_the_first_stage_leaves_is_a_note():
    model = SummaryAHC().fit(make_gwas(150, n_invalid=0, effect=1.5, mean_f=20, random_state=0))
    assert by_code(model)["egger_intercept"].severity == "note"


@pytest.mark.parametrize(
    ("size", "n_absent", "code"),
    [
        (7, 3, "snps_lost"),
        (6, 3, "instruments_dropped"),
        (60, 19, "snps_lost"),
        (60, 21, "instruments_dropped"),
    ],
)
def test_only_unusual_losses_warn(size, n_absent, code):
    x, y = studies(0, size)
    with warned() as warnings:
        data = harmonise(x, y[n_absent:])
    [notice] = data.notices
    assert (notice.code, notice.fields["instruments"]) == (code, list(x.SNP[:n_absent]))
    assert warnings == ([] if code == "snps_lost" else [notice])


def test_a_screen_in_threads_keeps_each_pairs_notices():
    pairs = [studies(k, 1 if k % 2 else 8, lead=15) for k in range(8)]
    x, y = (
        pd.concat(s[side].assign(SNP=s[side].SNP + f"0{k}", trait=k) for k, s in enumerate(pairs))
        for side in (0, 1)
    )
    with parallel_config("threading"):
        table = fit_pairs(x, y.drop(columns="trait"), n_jobs=3)
    assert list(table)[-1] == "notices"
    for k, text in enumerate(table["notices"]):
        assert ("untestable" in text.split(), "dominant_instrument" in text.split()) == (
            k % 2 == 1,
            k % 2 == 0,
        )


class OurLasso(LassoSelector):
    pass


class OurModel(SummaryAHC):
    pass


def test_findings_of_every_kind_of_estimator(tmp_path):
    X, y = study()
    pipe = make_pipeline(OurLasso(**roles()), PostSelection2SLS()).fit(X, y)
    search = GridSearchCV(iv_pipeline(**roles()), {"select__significance": [0.001]}, cv=2).fit(X, y)
    local = ValidInstrumentSelector(**roles(instruments=lambda X: list(X.filter(like="z"))))
    mr = OurModel().fit(make_gwas(20, 2, random_state=0))
    for estimator in (pipe, pipe[0], pipe[-1], search, local.fit(X, y), mr):
        found, expected = (
            pickle.loads(pickle.dumps(findings(estimator))),
            averaged_effect(estimator),
        )
        assert_allclose(found.averaged["estimate"], expected.effect)
        assert_allclose(found.averaged[["lower", "upper"]], expected.conf_int())
        assert_allclose(found.averaged.pvalue, expected.pvalue)
        assert_allclose(found.methods.xs("Averaged over validity", level="method"), found.averaged)
        assert_allclose(found.instruments["validity"], expected.validity)
        assert found.summary.answers[0] in html.unescape(found._repr_html_())
        assert json.loads(json.dumps(found.to_dict(), allow_nan=False)) == found.to_dict()
    save_report(pipe, tmp_path / "report.html")
    assert "the Lasso (Kang" in (tmp_path / "report.html").read_text()


def test_to_dict_is_the_command_lines_json(tmp_path, capsys):
    (X, y), table = study(n_exposures=2), make_gwas(20, random_state=0)
    X.assign(y=y).to_parquet(rows := tmp_path / "rows.parquet")
    table.to_parquet(snps := tmp_path / "snps.parquet")
    flags = "--outcome y --exposure d0 d1 --instruments z* --controls age site"
    fits = {f"fit {rows} {flags}": pipeline(2).fit(X, y), f"mr {snps}": SummaryAHC().fit(table)}
    for line, estimator in fits.items():
        assert main([*line.split(), "--json"]) == 0
        printed, ours = json.loads(capsys.readouterr().out), findings(estimator).to_dict()
        assert list(printed) == list(ours)
        for key in ("conf_int", "effect", "pvalue"):
            assert_allclose(printed[key], ours[key], rtol=1e-6)
        assert (printed["valid"], printed["n"]) == (ours["valid"], ours["n"])
        assert [n["code"] for n in printed["notices"]] == [n["code"] for n in ours["notices"]]
    assert_allclose(printed["conf_int"], estimator.conf_int())


def test_associations_are_built_and_changed_by_their_fields():
    data = harmonise(*studies(0, 5), p_threshold=1e-3, n=1234)
    changed = replace(data, p_threshold=None, labels=("a", "b"))
    assert (changed.p_threshold, changed.labels, changed.n) == (None, ("a", "b"), 1234)
    assert (changed.flow, data.p_threshold) == (data.flow, 1e-3)
    with pytest.raises(TypeError, match="threshold"):
        replace(data, threshold=1)


def test_the_manual_has_every_code():
    page, listed = (ROOT / "docs/notices.md").read_text(), {}
    for section in page.split("\n## ")[1:]:
        for code, *cells in re.findall(r"^\| `(\w+)` \|(.+)\|(.+)\|(.+)\|$", section, re.M):
            listed[code] = "doubt" if section.startswith("Doubts") else "note"
            assert all(cell.strip() for cell in cells)
    assert listed == {code: kind.severity for code, kind in CODES.items()}
    source = "".join(p.read_text() for p in ROOT.glob("skahciv/**/*.py") if p.stem != "_codes")
    assert not [code for code in CODES if f'"{code}"' not in source]
    assert set(re.findall(r'notice\(\s*"(\w+)"', source)) <= set(CODES)
