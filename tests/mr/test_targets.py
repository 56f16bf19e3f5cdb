"""Drug targets: colocalisation, the checks of LD, and a proteome screened in cis."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import write_panel
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

from skahciv._cli.main import main
from skahciv.exceptions import DataWarning
from skahciv.mr import SummaryAHC, colocalise, fit_pairs, harmonise
from skahciv.plots import RegionDisplay

SIZE, rng = 60, np.random.default_rng(1)
CALLS = (lfilter([1], [1, -0.9], rng.normal(size=(2, 800, SIZE))) > 0).sum(axis=0, dtype=np.int8)
LD = np.corrcoef(CALLS.T)
ROOT = np.linalg.cholesky(LD)


def gwas(z_scores, chromosome=1, seed=0):
    noise = ROOT @ np.random.default_rng([seed, chromosome]).normal(size=SIZE)
    snps = {"SNP": [f"rs{100 * chromosome + j}" for j in range(SIZE)], "chr": chromosome}
    snps |= {"pos": 10**6 + 1000 * np.arange(SIZE), "EA": "A", "OA": "G", "eaf": 0.5}
    return pd.DataFrame(snps | {"beta": (z_scores + noise) / 100, "se": 0.01, "n": 20_000})


PROTEIN = gwas(30 * LD[20])
SHARED, LINKED, NULL = 9 * LD[20], 12 * LD[23], 0 * LD[20]


@pytest.fixture
def panel(tmp_path):
    snps = pd.concat([gwas(0, chromosome) for chromosome in (1, 2, 3)])
    return write_panel(tmp_path, snps, np.tile(CALLS, 3))


@pytest.mark.parametrize(("outcome", "best"), [(SHARED, "H4"), (LINKED, "H3"), (NULL, "H1")])
def test_colocalisation_tells_the_hypotheses_apart(outcome, best):
    found = colocalise(PROTEIN, gwas(outcome, seed=1))
    assert found.probabilities[best] > 0.9
    assert found.lead == "rs120"
    bare = colocalise(PROTEIN.drop(columns=["EA", "OA"]), gwas(outcome, seed=1))
    assert_allclose(bare.probabilities, found.probabilities)


def test_colocalisation_is_the_sum_over_all_configurations():
    first, second = gwas(4 * LD[20]), gwas(4 * LD[22], seed=1)
    # The trait's variance is 2 n f (1 - f) se² = 1, so an effect's prior spread is 0.15.
    a, b = (
        stats.norm.pdf(study.beta, 0, np.hypot(0.01, 0.15)) / stats.norm.pdf(study.beta, 0, 0.01)
        for study in (first, second)
    )
    pairs = np.outer(a, b)
    sums = [1, a.sum() / 1e4, b.sum() / 1e4, (pairs.sum() - a @ b) / 1e8, a @ b / 1e5]
    assert_allclose(colocalise(first, second).probabilities, sums / np.sum(sums), rtol=1e-8)


def test_colocalisation_refuses_what_it_cannot_judge():
    with pytest.raises(ValueError, match="Name a region"):
        colocalise(pd.concat([PROTEIN, gwas(0, 2)]), PROTEIN)
    with pytest.warns(DataWarning, match="share only 5"):
        colocalise(PROTEIN, gwas(SHARED)[18:23])


def test_a_region_is_colocalised_unasked(panel):
    options = {"region": "1:1-2000000", "clump": panel, "clump_r2": 0.3}
    model = SummaryAHC().fit(harmonise(PROTEIN, gwas(SHARED, seed=1), **options), ld=panel)
    assert "Colocalisation of 60 SNPs: one shared variant" in str(model.summary()).splitlines()[3]
    assert "one causal variant" in " ".join(model.summary().notes)
    with pytest.warns(DataWarning, match="distinct causal variants"):
        SummaryAHC().fit(harmonise(PROTEIN, gwas(LINKED, seed=1), **options), ld=panel)


@pytest.mark.may_warn("linkage_untested")
def test_linkage_is_not_ruled_out_without_the_region(panel):
    data = harmonise(PROTEIN, gwas(LINKED, seed=1), clump=panel, clump_r2=0.3)
    assert "linkage was not ruled out" in " ".join(SummaryAHC().fit(data, ld=panel).summary().notes)


def fit_with(ld, z_scores, root):
    noise = root @ np.random.default_rng(0).normal(size=(len(ld), 2))
    beta, errors = np.outer(z_scores, [1, 0.3]) + noise, np.ones(len(ld))
    return SummaryAHC().fit(*beta.T, se_exposure=errors, se_outcome=errors, ld=ld)


def test_a_wrong_matrix_is_noticed():
    signs = np.resize([1, -1], 12)
    ld = (0.45 + 0.55 * np.eye(12)) * np.outer(signs, signs)
    z_scores, root = 20 * signs, np.linalg.cholesky(ld)
    fit_with(ld, z_scores, root)
    with pytest.warns(DataWarning, match="r² in place of r"):
        fit_with(ld**2, z_scores, root)
    turned = np.where(np.arange(12) == 4, -1, 1)
    with pytest.warns(DataWarning, match=r"For '\w*4', the sign in ld contradicts"):
        fit_with(ld * np.outer(turned, turned), z_scores, root)


def test_the_median_and_the_mode_allow_for_ld():
    """With all correlations at 0.5, no number of SNPs takes the error below 0.7 of one SNP's."""
    ld = 0.5 + 0.5 * np.eye(30)
    effects = fit_with(ld, np.full(30, 20), np.linalg.cholesky(ld)).summary().tables["Effects"]
    errors = effects["std_error"].filter(like="Weighted")
    assert len(errors) == 2
    assert (errors > 0.6 / 20).all()


@pytest.fixture
def proteome(tmp_path):
    """Every protein has a strong SNP on each chromosome, and only that at its gene is to count."""
    for seed, name in enumerate(("IL6R_P08887", "PCSK9", "CRP", "stray")):
        study = pd.concat([gwas(30 * LD[20], chromosome, seed) for chromosome in (1, 2, 3)])
        study.to_csv(tmp_path / f"{name}.tsv.gz", sep="\t", index=False)
    disease = pd.concat([gwas(z, k, 9) for k, z in enumerate((SHARED, LINKED, NULL), start=1)])
    disease.assign(units="log odds").to_csv(tmp_path / "chd.csv", index=False)
    genes = pd.DataFrame({"name": ["IL6R", "PCSK9", "CRP", "APOE"], "chromosome": [1, 2, 3, 19]})
    genes.assign(start=10**6, end=10**6 + 500).to_csv(tmp_path / "genes.tsv", sep="\t", index=False)
    return sorted(map(str, tmp_path.glob("*.gz"))), tmp_path / "chd.csv", tmp_path / "genes.tsv"


def test_a_screen_in_cis_equals_its_single_analyses(proteome, panel):
    proteins, disease, genes = proteome
    options = {"clump": panel, "clump_r2": 0.1}
    with pytest.warns(DataWarning, match="matched no trait or file: 'apoe'"):
        pairs = fit_pairs(proteins, disease, cis=genes, ld=panel, **options)
    null, target, linked, stray = (row for _, row in pairs.iterrows())
    data = harmonise(proteins[1], disease, region="1:1-2000500", **options)
    alone = SummaryAHC().fit(data, ld=panel).summary().tables["Odds ratios"]
    expected = alone.xs("Averaged over validity", level="method").iloc[0]
    assert_allclose(target.filter(like="odds_ratio").astype(float), expected)
    assert target.shared_variant == pytest.approx(data.colocalisation.probabilities["H4"])
    assert (target.warnings, null.warnings) == ("", "")
    assert "distinct causal variants" in linked.warnings
    assert "matches no name" in stray.error


def test_a_screen_in_cis_from_the_command_line(proteome, panel, capsys):
    proteins, disease, genes = proteome
    flags = f"--outcomes {disease} --all-pairs --cis {genes} --clump {panel} --ld {panel} --json"
    assert main(["mr", *proteins, *flags.split(), "--outcome-name", "heart disease"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert [row["n_snps"] for row in result["pairs"]] == [1, 1, 1, None]
    assert {row["outcome"] for row in result["pairs"]} == {"heart disease"}
    assert "apoe" in result["warnings"][0]


def test_the_region_is_drawn_with_its_ld(panel):
    found = colocalise(PROTEIN, gwas(SHARED, seed=1), panel=panel)
    assert_allclose(found.snps["r2"], LD[20] ** 2, atol=1e-5)
    ax = RegionDisplay(found).plot(Figure().subplots()).ax_
    upper, lower = (dots for dots in ax.collections if len(dots.get_offsets()) == SIZE)
    assert upper.get_offsets()[:, 1].min() >= 0 >= lower.get_offsets()[:, 1].max()
    assert_allclose(upper.get_array(), np.sort(LD[20] ** 2), atol=1e-5)
