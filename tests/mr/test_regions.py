"""Correlated SNPs of one region, with a reference panel."""

import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from helpers import write_panel
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from skahciv._cli.main import main
from skahciv._numerics.estimation import exact_q
from skahciv.exceptions import DataWarning
from skahciv.mr import SummaryAHC, harmonise

PLINK, SIZE, rng = shutil.which("plink1.9"), 30, np.random.default_rng(0)
LATENT = lfilter([1], [1, -0.8], rng.normal(size=(2, 500, SIZE)))
CALLS = (rng.uniform(-1, 1, SIZE) < LATENT).sum(axis=0, dtype=np.int8)
# The studies count the panel's other allele at every third SNP.
SIGNS = np.where(np.arange(SIZE) % 3, 1, -1)
LD = np.corrcoef((CALLS * SIGNS).T)
SNPS = pd.DataFrame({"SNP": [f"rs{j}" for j in range(SIZE)], "chr": 1, "se": 0.01})
SNPS = SNPS.assign(pos=1000 * np.arange(1, SIZE + 1), EA=np.where(SIGNS > 0, "A", "G"))
SNPS = SNPS.assign(OA=np.where(SIGNS > 0, "G", "A"))
GAMMA = LD[:, 2::7] @ [0.2, -0.25, 0.2, 0.3]
X, Y = (
    SNPS.assign(beta=effect * GAMMA + rng.multivariate_normal(0 * GAMMA, LD) / 100)
    for effect in (1, 0.4)
)


@pytest.fixture
def panel(tmp_path):
    return write_panel(tmp_path, SNPS.assign(EA="A", OA="G"), CALLS)


@pytest.mark.skipif(not PLINK, reason="needs PLINK 1.9")
@pytest.mark.may_warn("linkage_untested")
def test_correlations_are_plinks_aligned_and_shrunk(panel):
    flags = ["--r", "square", "--keep-allele-order", "--memory", "200"]
    subprocess.run([PLINK, "--bfile", panel, "--out", panel, *flags], check=True)
    theirs, share = np.loadtxt(f"{panel}.ld") * np.outer(SIGNS, SIGNS), SIZE / (SIZE + 500)
    ours = SummaryAHC().fit(harmonise(X, Y), ld=panel).reduced_form_.correlation
    assert_allclose(ours, (1 - share) * theirs + share * np.eye(SIZE), atol=1e-5)


def test_a_drug_target_in_one_command(panel, capsys):
    elsewhere = X[:2].assign(SNP=["rs100", "rs101"], chr=[2, 1], pos=[5000, 10**7], beta=1)
    pd.concat([X, elsewhere]).to_csv(x := f"{panel}.x", index=False)
    pd.concat([Y, elsewhere]).to_csv(y := f"{panel}.y", index=False)
    line = f"mr {x} {y} --region 1:1-50000 --clump {panel} --clump-r2 0.3 --ld {panel} --json"
    assert main(line.split()) == 0
    result = json.loads(capsys.readouterr().out)
    [[lower, upper]] = result["averaged"]["conf_int"]
    assert 0.3 < lower < 0.4 < upper < 0.5
    assert 4 < result["n_snps"] < SIZE
    assert result["invalid"] == []
    # Four causal variants look distinct if each trait may have only one, but each is shared.
    assert result["colocalisation"]["H3"] > 0.5
    assert sum(pair["H4"] > 0.8 for pair in result["signals"]) >= 3
    # Every SNP here is significant, as in a file that was filtered.
    doubts = [found["code"] for found in result["notices"] if found["severity"] == "doubt"]
    assert doubts == ["linkage_untested"]


@pytest.mark.may_warn("linkage_untested")
def test_a_few_close_snps_raise_a_doubt():
    with pytest.warns(DataWarning, match="lump"):
        SummaryAHC().fit(harmonise(X[:3].assign(pos=[1, 300_000, 750_000]), Y.drop(columns="pos")))


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 99), st.integers(1, 2), st.sampled_from([0, 0.3]), st.sampled_from([0, 0.4]))
@pytest.mark.may_warn("ld_mismatch")
def test_q_in_a_subspace_is_the_plain_q(seed, count, uneven, overlap):
    rng, size = np.random.default_rng(seed), 120
    ld = 0.6 ** np.abs(np.arange(size)[:, None] - np.arange(size))
    errors = np.exp(rng.normal(0, 0.3, (size, 1)) + uneven * rng.normal(size=(size, count + 1)))
    gamma = ld @ rng.normal(0, 4, (size, count))
    coef = np.column_stack([gamma, 0.5 * gamma.sum(axis=1)])
    coef += errors * (np.linalg.cholesky(ld) @ rng.normal(size=coef.shape))
    traits = overlap + (1 - overlap) * np.eye(count + 1)
    form = SummaryAHC(1e-300, "q", "paper").fit(
        coef[:, :-1],
        coef[:, -1],
        se_exposure=errors[:, :-1],
        se_outcome=errors[:, -1],
        ld=ld,
        error_correlation=traits,
    )
    form, valid = form.reduced_form_, rng.random(size) < 0.9
    plain = exact_q.exact_q(form, valid)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exact_q, "_FEW", 0)
        fast = exact_q.exact_q(form, valid)
    for name in ("statistic", "effect", "std_error"):
        assert_allclose(getattr(fast, name), getattr(plain, name), rtol=1e-5)
