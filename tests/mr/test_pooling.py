"""Several studies of one trait, and both directions of an effect."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import by_code, codes, warned
from numpy.testing import assert_allclose

from skahciv._cli.main import main
from skahciv.inference import findings
from skahciv.mr import SummaryAHC, fit_pairs, harmonise, meta_analyse, read_gwas

rng, SIZE = np.random.default_rng(0), 30
SNPS = pd.DataFrame({"SNP": [f"rs{j}" for j in range(SIZE)], "EA": "A", "OA": "G"})
SNPS["eaf"] = rng.uniform(0.1, 0.9, SIZE)
NOISE = 1 / np.sqrt(2 * SNPS.eaf * (1 - SNPS.eaf))
GAMMA = rng.choice([-1, 1], SIZE) * rng.uniform(0.03, 0.1, SIZE)


def study(truth, n):
    return SNPS.assign(beta=rng.normal(truth, NOISE / n**0.5), se=NOISE / n**0.5, n=n)


X = study(GAMMA, 200_000)
STUDIES = {
    name: study(0.3 * GAMMA, n) for name, n in {"a": 40_000, "b": 90_000, "c": 60_000}.items()
}


def turned(table):
    return table.assign(EA="G", OA="A", beta=-table.beta, eaf=1 - table.eaf)


def by_hand(tables):
    rows = pd.concat(tables).assign(w=lambda t: t.se**-2, wb=lambda t: t.beta / t.se**2)
    sums = rows.groupby(level=0)[["w", "wb", "n"]].sum()
    return SNPS.assign(beta=sums.wb / sums.w, se=sums.w**-0.5, n=sums.n)


def test_pooling_aligns_alleles_and_keeps_snps_that_some_lack(tmp_path):
    a, b, c = STUDIES["a"][5:], STUDIES["b"][:20], STUDIES["c"][2:]
    turned(a).to_csv(tmp_path / "a.csv.gz", index=False)
    pooled = meta_analyse([tmp_path / "a.csv.gz", b[::-1], c.assign(EA="T", OA="C")])
    data, expected = harmonise(X, pooled), by_hand([a, b, c])
    assert_allclose(np.c_[data.beta_outcome, data.se_outcome], expected[["beta", "se"]])
    assert_allclose(data.by_study["beta"]["a"], a.beta.reindex(range(SIZE)))
    assert_allclose(fit_pairs(X, pooled)["ivw"], fit_pairs(X, expected)["ivw"])


def test_hits_of_the_pooled_study_need_be_hits_in_none():
    pooled = meta_analyse(STUDIES)
    whole, hits = read_gwas(pooled), read_gwas(pooled, p_threshold=5e-8)
    assert set(hits["snp"]) == set(whole["snp"][whole["p"] <= 5e-8])
    assert set(hits["snp"]) - {
        s for t in STUDIES.values() for s in read_gwas(t, p_threshold=5e-8)["snp"]
    }


def test_each_studys_own_estimate():
    found = findings(model := SummaryAHC().fit(harmonise(X, meta_analyse(STUDIES))))
    record, valid = found.to_dict()["studies"], model.support_
    own = STUDIES["b"][valid]
    weights = X.beta[valid] / own.se**2
    assert record["table"][1]["estimate"] == pytest.approx(
        weights @ own.beta / (weights @ X.beta[valid])
    )
    assert record["heterogeneity_pvalue"] > 0.05 and found.summary.all_clear


@pytest.mark.parametrize(
    ("third", "code"),
    [
        (STUDIES["c"].assign(beta=-STUDIES["c"].beta), "opposite_study"),
        (turned(STUDIES["a"]).round(4), "duplicate_studies"),
        (study(0.1 * GAMMA, 60_000), "studies_differ"),
    ],
)
def test_studies_that_do_not_belong(third, code):
    with warned() as notices:
        model = SummaryAHC().fit(harmonise(X, meta_analyse(STUDIES | {"c": third})))
    assert code in by_code(model) and codes(notices) == [code] * (code != "studies_differ")


@pytest.mark.parametrize(
    "other",
    [
        STUDIES["b"].assign(beta=15 * STUDIES["b"].beta, se=15 * STUDIES["b"].se),
        STUDIES["b"].assign(beta=15 * STUDIES["b"].beta, se=15 * STUDIES["b"].se).drop(columns="n"),
        STUDIES["b"].assign(OR=np.exp(STUDIES["b"].beta)).drop(columns=["beta", "n"]),
    ],
)
def test_other_scales_are_refused(other):
    with pytest.raises(ValueError, match="different scales"):
        harmonise(X, meta_analyse([STUDIES["a"], other]))


def test_from_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, table in (STUDIES | {"x": X}).items():
        table.to_csv(f"{name}.csv", index=False)
    assert (
        main(
            [
                "mr",
                "x.csv",
                "--outcomes",
                "a.csv",
                "b.csv",
                "c.csv",
                "--meta",
                "--json",
                "--report",
                "r.html",
            ]
        )
        == 0
    )
    rows = json.loads(capsys.readouterr().out)["studies"]["table"]
    assert [row["study"] for row in rows] == ["a", "b", "c", "All pooled"]
    page = (tmp_path / "r.html").read_text()
    assert "across a, b and c by fixed-effect" in page and "own IVW estimate" in page


@pytest.mark.parametrize("own_snps", [True, False])
def test_both_directions(own_snps, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    first = np.arange(SIZE) < (8 if own_snps else SIZE)
    study(GAMMA * first, 200_000).to_csv("x.csv", index=False)
    study(GAMMA * np.where(first, 0.3, 1), 200_000).to_csv("y.csv", index=False)
    assert main(["mr", "x.csv", "y.csv", "--both-directions", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["averaged"]["effect"][0] == pytest.approx(0.3, abs=0.05)
    assert result["steiger"][0]["direction"] == "exposure to outcome"
    assert result["reverse"]["labels"] == ["y", "x"]
    assert (result["reverse"]["averaged"]["pvalue"][0] > 0.05) == own_snps
    assert ("reverse_direction" in [found["code"] for found in result["notices"]]) != own_snps


def test_a_screen_has_the_summarys_median_and_egger():
    row = fit_pairs(X, STUDIES["a"]).iloc[0]
    methods = findings(SummaryAHC().fit(harmonise(X, STUDIES["a"]))).methods.droplevel("exposure")
    for name, method in {"weighted_median": "Weighted median", "egger": "MR-Egger"}.items():
        figures = row[[name, f"{name}_std_error", f"{name}_pvalue"]].astype(float)
        assert_allclose(figures, methods.loc[f"{method}, all SNPs"].iloc[:3])
