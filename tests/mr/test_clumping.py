"""Clumping, against PLINK 1.9 where it is installed, and proxies."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from skahciv.exceptions import DataWarning
from skahciv.inference import averaged_effect
from skahciv.mr import SummaryAHC, clump, harmonise

PLINK = shutil.which("plink1.9")
SIZE, rng = 900, np.random.default_rng(0)
LATENT = lfilter([0.24], [1, -0.97], rng.normal(size=(2, 400, SIZE)))
CALLS = (rng.uniform(-1, 1, SIZE) < LATENT).sum(axis=0).astype(float)
# The second of each of these pairs is a perfect proxy, counted by the other allele.
CALLS[:, 1::100] = 2 - CALLS[:, ::100]
CALLS[rng.random(CALLS.shape) < 0.02] = np.nan
STUDY = pd.DataFrame(
    {
        "CHR": 1 + np.arange(SIZE) // 300,
        "SNP": [f"rs{j}" for j in range(SIZE)],
        "BP": 1000 + 5000 * (np.arange(SIZE) % 300),
        "A1": "A",
        "A2": "G",
        "BETA": rng.normal(0.1, 0.02, SIZE),
        "SE": 0.01,
        "P": 10.0 ** -rng.uniform(1, 40, SIZE),
    }
)


@pytest.fixture(scope="module")
def panel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("panel")
    for name, rows in {
        "all": STUDY.CHR > 0,
        **{f"chr{c}": c == STUDY.CHR for c in (1, 2, 3)},
    }.items():
        fields = {
            "sid": "SNP",
            "chromosome": "CHR",
            "bp_position": "BP",
            "allele_1": "A1",
            "allele_2": "A2",
        }
        properties = {key: STUDY[column][rows].tolist() for key, column in fields.items()}
        to_bed(folder / f"{name}.bed", CALLS[:, rows], properties)
    return folder / "all"


@pytest.mark.skipif(not PLINK, reason="needs PLINK 1.9")
@pytest.mark.parametrize(("r2", "kb"), [(0.001, 10_000), (0.01, 250), (0.2, 50), (0.6, 10)])
def test_leads_are_plinks(panel, tmp_path, r2, kb):
    STUDY.to_csv(path := tmp_path / "study", sep="\t", index=False)
    options = f"--clump-p1 5e-8 --clump-r2 {r2} --clump-kb {kb} --memory 200".split()
    command = [PLINK, "--bfile", panel, "--clump", path, "--out", path, *options]
    subprocess.run(command, check=True, capture_output=True)
    theirs = pd.read_csv(tmp_path / "study.clumped", sep=r"\s+")["SNP"]
    assert set(clump(path, panel, r2=r2, kb=kb)["snp"]) == set(theirs)


def test_by_place_and_by_chromosome(panel):
    expected = clump(STUDY, panel)
    by_place = clump(STUDY.drop(columns="SNP"), panel.with_name("chr*"))
    assert_allclose(by_place["beta"], expected["beta"])
    with pytest.warns(DataWarning, match="1 SNP not in the panel: 'new'"):
        clump(pd.concat([STUDY, STUDY[:1].assign(SNP="new", BP=7, P=1e-9)]), panel)
    with pytest.raises(ValueError, match="genome builds"):
        clump(STUDY.drop(columns="SNP").assign(BP=STUDY.BP + 1), panel)


def test_by_distance():
    leads = clump(STUDY, kb=100)
    assert (leads.groupby("chr")["pos"].diff().dropna() >= 100_000).all()
    for hit in STUDY[STUDY.P <= 5e-8].itertuples():
        near = leads[(leads["chr"] == str(hit.CHR)) & ((leads["pos"] - hit.BP).abs() < 100_000)]
        assert near["p"].min() <= hit.P * (1 + 1e-9)


def test_every_snp_is_accounted_for(panel):
    result = harmonise(STUDY, STUDY, clump=panel, clump_r2=0.1)
    flow, hits = dict(result.flow), set(STUDY.SNP[STUDY.P <= 5e-8])
    assert list(flow.values())[:2] == [SIZE, len(hits)]
    assert sorted([*result.report["SNP"], *result.beta_outcome.index]) == sorted(hits)


@pytest.mark.may_warn("figures_disagree")
def test_several_exposures_are_clumped_together(panel):
    other = STUDY.assign(P=STUDY.P.to_numpy()[::-1], A1="G", A2="A", BETA=-2 * STUDY.BETA)
    result = harmonise([STUDY, other], STUDY, clump=panel, clump_r2=0.1)
    pooled = clump(STUDY.assign(P=np.minimum(STUDY.P, other.P)), panel, r2=0.1)
    assert set(result.beta_exposure.index) == set(pooled["snp"])
    assert_allclose(result.beta_exposure["exposure2"], 2 * result.beta_exposure["exposure1"])


def test_proxies_are_aligned_by_the_sign_of_r(panel):
    exposure, outcome = STUDY[::100], STUDY[1::100].copy()
    outcome.loc[101, ["A1", "A2"]] = "G", "A"
    result = harmonise(exposure, pd.concat([outcome, STUDY[:1]]), proxies=panel)
    assert_allclose(result.beta_outcome, [STUDY.BETA[0], outcome.BETA[101], *-outcome.BETA[2:]])
    assert list(result.report.iloc[0]) == ["rs100", "proxied", "by rs101, r = -1.00"]


@pytest.mark.parametrize("copied", [0.0, 0.97])
@pytest.mark.may_warn("directional_pleiotropy")
def test_the_best_snp_of_a_locus(tmp_path, copied):
    """Its error leans outward by what a simulation with the true z scores shows."""
    rng, (n_loci, size, people) = np.random.default_rng(0), (300, 12, 400)
    own = rng.random((n_loci, size, people, 2)) < 0.4
    calls = np.where(rng.random(own.shape) < copied, own[:, :1], own).sum(axis=3)
    calls[:, 0] = own[:, 0].sum(axis=2)
    centred = calls - calls.mean(axis=2, keepdims=True)
    centred /= np.linalg.norm(centred, axis=2, keepdims=True)
    true = 9 * (centred @ centred[:, 0, :, None])[..., 0]
    errors = np.moveaxis(centred @ rng.normal(size=(n_loci, people, 2)), 2, 0)
    lean = errors[0, np.arange(n_loci), (true + errors[0]).argmax(axis=1)].mean() - errors[0].mean()

    locus, offset = np.divmod(np.arange(n_loci * size), size)
    snps = pd.DataFrame({"SNP": [f"rs{j}" for j in range(len(locus))], "chr": 1, "se": 1.0})
    snps = snps.assign(pos=1 + 500_000 * locus + offset, EA="A", OA="G")
    # The panel counts the other allele of every third SNP.
    turned = offset % 3 == 0
    calls = np.where(turned, 2 - calls.reshape(-1, people).T, calls.reshape(-1, people).T)
    variants = {"sid": snps.SNP, "chromosome": snps.chr, "bp_position": snps.pos}
    variants |= {"allele_1": np.where(turned, "G", "A"), "allele_2": np.where(turned, "A", "G")}
    to_bed(tmp_path / "panel.bed", calls.astype(np.int8), variants)
    studies = [snps.assign(beta=(true + error).ravel()) for error in errors]
    data = harmonise(*studies, clump=tmp_path / "panel", clump_kb=100)
    assert data.lean == pytest.approx(lean if copied else 0, abs=0.07)

    model = SummaryAHC().fit(data)
    assert "as measured in the panel" in model.summary().facts["Choice of SNPs"]
    ignored, unknown = (SummaryAHC().fit(replace(data, lean=value)) for value in (0.0, None))
    ours, without, assumed = map(averaged_effect, (model, ignored, unknown))
    assert ours.effect - without.effect == pytest.approx(data.lean / 9, abs=0.01)
    assert assumed.std_error > without.std_error
    assert "as assumed" in unknown.summary().facts["Choice of SNPs"]


def test_only_a_panels_founders_count(tmp_path):
    rng = np.random.default_rng(0)
    founders = np.array([[0, 0], [0, 2], [2, 0], [2, 2]] * 10)
    children = np.repeat(rng.integers(0, 3, (200, 1)), 2, axis=1)
    variants = {"sid": ["rs1", "rs2"], "chromosome": [1, 1], "bp_position": [1, 2]}
    variants |= {"allele_1": ["A", "A"], "allele_2": ["G", "G"]}
    study = pd.DataFrame({"SNP": ["rs1", "rs2"], "EA": "A", "OA": "G", "beta": [9, 8], "se": 1})
    for father, n_leads in (("iid1", 2), ("0", 1)):
        people = {"father": ["0"] * 40 + [father] * 200}
        to_bed(tmp_path / "p.bed", np.vstack([founders, children]) * 1.0, variants | people)
        assert len(clump(study, tmp_path / "p", r2=0.1)) == n_leads
