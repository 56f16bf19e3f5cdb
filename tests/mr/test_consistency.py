"""A study's figures must agree with each other, and with the user's word."""

import numpy as np
import pandas as pd
import pytest
from helpers import codes, warned, write_panel
from numpy.testing import assert_allclose
from scipy import stats

from skahciv.mr import SummaryAHC, clump, fit_pairs, harmonise, read_gwas, read_harmonised

rng, SIZE = np.random.default_rng(0), 30
F = rng.uniform(0.1, 0.9, SIZE)
SNPS = pd.DataFrame({"SNP": [f"rs{j}" for j in range(SIZE)], "EA": "A", "OA": "G", "eaf": F})
GAMMA = rng.uniform(0.3, 0.9, SIZE) * rng.choice([-1, 1], SIZE)
X = SNPS.assign(beta=GAMMA, se=0.01 / np.sqrt(F * (1 - F)))
# 50,000 people, of whom a tenth are cases.
SE = 1 / np.sqrt(2 * F * (1 - F) * 50_000 * 0.09)
BETA = rng.normal(0.9 * GAMMA, SE)
Y = SNPS.assign(beta=BETA, se=SE, p=2 * stats.norm.sf(np.abs(BETA / SE) / 4))
Y["beta"] = BETA / 4


def said(read, *arguments, **options):
    with warned() as notices:
        result = read(*arguments, **options)
    return result, notices


@pytest.mark.parametrize(
    ("study", "cause"),
    [
        (Y.assign(beta=np.exp(Y.beta)), "fit as odds ratios"),
        (Y.assign(se=Y.se**2), "fit as variances"),
        (Y.assign(se=np.abs(Y.beta / Y.se)), "which column is which"),
        (Y.assign(se=2 * Y.se), "which column is which"),
        (
            Y.assign(OR=np.exp(BETA * 2), se=8 * SE * np.exp(BETA * 2)).drop(columns="beta"),
            "of the ratios",
        ),
    ],
)
def test_figures_that_contradict_the_pvalues(study, cause):
    [found] = said(read_gwas, study)[1]
    assert found.code == "figures_disagree" and cause in found.message
    beta = study["beta"] if "beta" in study else np.log(study["OR"])
    table = pd.DataFrame({"SNP": X.SNP, "beta.exposure": X.beta, "se.exposure": X.se})
    table = table.assign(**{"beta.outcome": beta, "se.outcome": study.se, "pval.outcome": study.p})
    assert codes(said(read_harmonised, table)[1]) == ["figures_disagree"]


@pytest.mark.parametrize(
    "study",
    [
        Y.round({"beta": 2, "se": 2}),
        Y.assign(p=2 * stats.norm.sf(np.abs(Y.beta / Y.se) / 1.2)),
        Y.assign(p=Y.p.clip(1e-4)),
        Y.assign(p=2 * stats.t.sf(np.abs(Y.beta / Y.se), 28), n=30),
        Y.drop(columns="se"),
        X.assign(se=X.beta.abs() / np.linspace(4, 8, SIZE), p=1e-18 * F),
    ],
    ids=["rounded", "genomic control", "a floor", "a small study", "no errors", "replication"],
)
def test_sound_figures(study):
    assert not said(read_gwas, study)[1]


def test_odds_ratios_without_errors():
    study = Y.assign(beta=np.exp(Y.beta)).drop(columns="se")
    assert codes(said(read_gwas, study)[1]) == ["scale_in_doubt"]


def test_a_faulty_trait_concerns_only_its_own_pairs():
    stack = pd.concat([Y.assign(trait="sound"), Y.assign(trait="faulty", se=3 * Y.se)])
    notices = fit_pairs(X, stack).set_index("outcome")["notices"]
    assert notices.str.contains("figures_disagree").to_dict() == {"sound": False, "faulty": True}


def test_an_effective_sample_size():
    z = SNPS.assign(z=rng.normal(size=SIZE))
    for column, options in [("Neff", {}), ("Weight", {"n": 50_000}), ("N", {"n": 50_000})]:
        study = z.assign(**{column: 4 * 0.09 * 50_000})
        columns = {"n": column} if column == "Weight" else None
        data = harmonise(X, study, case_share=0.1, outcome_columns=columns, **options)
        assert_allclose(data.se_outcome, SE, rtol=0.01)
    metal = z.rename(columns={"SNP": "MarkerName", "EA": "Allele1", "OA": "Allele2"})
    [found] = said(harmonise, X, metal.assign(Weight=18_000, Direction="++"), case_share=0.1)[1]
    assert found.code == "scale_in_doubt" and "n_effective" in found.message


def test_log_odds_under_a_linear_header_are_not_converted_again():
    bolt = Y.rename(columns={"EA": "ALLELE1", "OA": "ALLELE0", "p": "P_BOLT_LMM"})
    data, [found] = said(harmonise, X, bolt, case_share=0.1)
    assert found.code == "scale_in_doubt" and "50,000" in found.message
    assert_allclose(data.beta_outcome, Y.beta)


@pytest.mark.parametrize(
    ("columns", "claims", "figures"),
    [
        ({"N": 5000}, {"binary_outcome": True, "case_share": 0.1}, ["50,000", "5,000"]),
        ({"N": 50_000}, {"n": 400_000}, ["400,000", "50,000"]),
        ({"ncase": 5000, "ncontrol": 45_000}, {"case_share": 0.4}, ["0.4", "0.1"]),
    ],
)
def test_a_claim_against_the_file_gives_both_figures(columns, claims, figures):
    data, [found] = said(harmonise, X, Y.assign(**columns), **claims)
    assert found.code == "scale_in_doubt" and all(figure in found.message for figure in figures)
    assert_allclose(data.beta_outcome, Y.beta)


@pytest.mark.parametrize("n_linked", [0, 12])
def test_snps_in_ld_without_positions(n_linked):
    rng = np.random.default_rng(1)
    f = np.append(rng.uniform(0.1, 0.9, 30), np.full(n_linked, 0.3))
    z = np.vstack([rng.normal([12, 0], [3, 1], (30, 2)), rng.normal([14, 1.4], 0.1, (n_linked, 2))])
    signs, se = rng.choice([-1, 1], len(f)), 0.003 / np.sqrt(f * (1 - f))
    snps = pd.DataFrame({"SNP": [f"rs{j}" for j in range(len(f))], "EA": "A", "OA": "G", "se": se})
    data = harmonise(*(snps.assign(beta=column * signs * se) for column in z.T))
    assert ("snps_in_ld" in codes(said(SummaryAHC().fit, data)[1])) == bool(n_linked)


def test_a_monomorphic_snp_does_not_lead(tmp_path):
    hits = X[:4].assign(chr=1, pos=[1000, 2000, 3000, 4000], beta=[0.9, 0.8, 0.7, 0.6], se=0.01)
    calls = np.zeros((200, 4))
    calls[:, 2] = calls[:, 3] = rng.binomial(2, 0.3, 200)
    leads, [found] = said(clump, hits, write_panel(tmp_path, hits, calls))
    assert list(leads["snp"]) == ["rs2"] and found.fields["instruments"] == ["rs0", "rs1"]


def test_the_million_veteran_program():
    ends = (np.exp(Y.beta + k * Y.se).round(6).astype(str) for k in (-1.96, 1.96))
    mvp = pd.DataFrame(
        {"SNP_ID": Y.SNP, "ref": np.where(F > 0.5, "A", "G"), "alt": np.where(F > 0.5, "G", "A")}
    )
    mvp = mvp.assign(ea="A", af=F, num_samples=50_000, ci=next(ends) + "," + next(ends))
    rows = read_gwas(mvp.assign(**{"or": np.exp(Y.beta)}))
    assert_allclose(rows[["beta", "se", "eaf"]], Y[["beta", "se", "eaf"]], rtol=1e-3)
    assert set(rows["other_allele"]) == {"G"} and set(rows["n"]) == {50_000}


def test_an_error_says_what_was_dropped():
    with pytest.raises(ValueError, match="30 with no standard error"):
        harmonise(X.assign(se=np.nan), Y, p_threshold=5e-8)
    data = said(harmonise, [X, X.assign(beta=BETA)], Y.assign(se=Y.se * (Y.index == 0)))[0]
    with pytest.raises(ValueError, match=r"fewer SNPs.*29 SNPs \(no usable standard error"):
        SummaryAHC().fit(data)
