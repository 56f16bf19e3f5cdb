"""Colocalisation with several signals, and where the studies do not list the same SNPs."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import by_code, codes, warned, write_panel
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

from skahciv._cli.main import main
from skahciv.mr import SummaryAHC, colocalise, fit_pairs, harmonise
from skahciv.plots import RegionDisplay

SIZE, rng = 80, np.random.default_rng(2)
CALLS = (lfilter([1], [1, -0.93], rng.normal(size=(2, 3000, SIZE))) > 0).sum(axis=0, dtype=np.int8)
CALLS = np.where(rng.random(SIZE) < 0.5, CALLS, 2 - CALLS)
LD = np.corrcoef(CALLS[500:].T)
SNPS = pd.DataFrame({"SNP": [f"rs{j}" for j in range(SIZE)], "chr": 1, "EA": "A", "OA": "G"})
SNPS["pos"] = 1_500_000 + 1000 * SNPS.index
REGION = "1:1400000-1700000"


def gwas(signals, seed):
    noise = np.linalg.cholesky(LD) @ np.random.default_rng(seed).normal(size=SIZE)
    z = sum(size * LD[j] for j, size in signals.items()) + noise
    return SNPS.assign(eaf=0.5, beta=z / 100, se=0.01, n=20_000)


PROTEIN = gwas({20: 30, 55: 15}, 0)
REORDERED = gwas({20: 8, 55: 13}, 1)


def panel(tmp_path, calls=CALLS[:500]):
    return write_panel(tmp_path, SNPS, calls)


def shared(found):
    return sorted(found.signals.loc[found.signals["H4"] > 0.8, "exposure_lead"])


@pytest.mark.parametrize(
    ("disease", "leads"),
    [(REORDERED, ["rs20", "rs55"]), (gwas({20: 9, 26: 14}, 2), ["rs20"]), (gwas({24: 10}, 3), [])],
)
def test_pairs_of_signals(disease, leads, tmp_path):
    found = colocalise(PROTEIN, disease, ld=panel(tmp_path))
    assert found.probabilities.equals(colocalise(PROTEIN, disease).probabilities)
    assert found.probabilities["H3"] > 0.9
    assert set(found.signals["exposure_lead"]) == {"rs20", "rs55"} and shared(found) == leads
    matrix = pd.DataFrame(LD, SNPS.SNP, SNPS.SNP)[::-1]
    turned = disease.assign(EA="G", OA="A", beta=-disease.beta).sample(frac=1, random_state=0)
    assert shared(colocalise(PROTEIN, turned, ld=matrix)) == leads


def test_one_signal_each_gives_the_plain_result(tmp_path):
    found = colocalise(gwas({20: 30}, 0), gwas({20: 5.5}, 1), ld=panel(tmp_path))
    assert_allclose(found.signals[["H3", "H4"]], [found.probabilities[["H3", "H4"]]], rtol=1e-4)
    assert colocalise(PROTEIN, gwas({20: 0}, 1), ld=panel(tmp_path)).signals.empty


def test_a_panel_that_does_not_fit_gives_a_doubt_and_no_more_signals(tmp_path):
    swapped = np.where(np.arange(SIZE) % 4 == 1, 2 - CALLS[:500], CALLS[:500])
    with warned() as notices:
        found = colocalise(PROTEIN, REORDERED, ld=panel(tmp_path, swapped))
    assert codes(notices) == ["ld_mismatch"] and len(found.signals) == 1


@pytest.mark.may_warn("small_valid_set", "rival_group", "distinct_variants")
def test_doubts_and_screens_follow_the_signals(tmp_path, capsys):
    options = {"region": REGION, "clump": (path := panel(tmp_path)), "clump_r2": 0.1}
    data = harmonise(PROTEIN, gwas({20: 9, 26: 14}, 2), **options)
    assert "distinct_variants" in by_code(SummaryAHC().fit(data))
    notices = by_code(model := SummaryAHC().fit(data, ld=path))
    assert "distinct_variants" not in notices
    expected = {"shared": ["rs20"], "exposure_only": ["rs55"], "outcome_only": ["rs26"]}
    assert notices["signals_unshared"].fields == expected
    ax = RegionDisplay(model._data.colocalisation).plot(Figure().subplots()).ax_
    assert {"rs55", "rs26"} <= {text.get_text() for text in ax.texts}

    pairs = fit_pairs(PROTEIN, [REORDERED, gwas({24: 10}, 3)], ld=path, **options)
    assert_allclose(pairs[["shared_variant", "distinct_variants"]], np.eye(2), atol=0.05)
    PROTEIN.to_csv(tmp_path / "x.csv", index=False)
    REORDERED.to_csv(tmp_path / "y.csv", index=False)
    line = (
        f"mr {tmp_path}/x.csv {tmp_path}/y.csv --region {REGION} --clump {path} --ld {path} --json"
    )
    main(line.split())
    assert len(json.loads(capsys.readouterr().out)["signals"]) == 4


ONE, NEXT = gwas({20: 30}, 0), gwas({21: 16}, 1)


def test_a_lead_with_several_alleles_stays():
    rare = ONE[20:21].assign(EA="T", beta=0.01, se=0.03)
    found = colocalise(pd.concat([rare, ONE]), pd.concat([NEXT, rare]))
    assert found.lead == "rs20" and "rs20:G:T" in found.snps.index
    assert found.probabilities["H3"] > 0.9


@pytest.mark.parametrize(
    ("exposure", "outcome", "lead"),
    [
        (ONE.drop(21), NEXT, "rs21"),
        (ONE, NEXT.drop(20), "rs20"),
        (ONE.drop(21).drop(columns="pos"), NEXT.drop(columns="pos"), "rs21"),
    ],
)
def test_a_lead_that_the_other_study_lacks_is_named(exposure, outcome, lead, tmp_path):
    outcome.to_csv(path := tmp_path / "y.tsv", sep="\t", index=False)
    with warned() as notices:
        assert lead in colocalise(exposure, path).doubt
    assert codes(notices) == ["colocalisation_unreliable"]
    if "pos" in exposure:
        assert lead in harmonise(exposure, path, region=REGION, clump=True).colocalisation.doubt


def test_a_stronger_locus_elsewhere_is_no_missed_lead():
    far = NEXT[:1].assign(SNP="rs999", pos=2_400_000, beta=1.0)
    assert not colocalise(ONE, pd.concat([NEXT, far])).doubt


def test_priors_are_lowered_in_a_large_region():
    found = colocalise(ONE, NEXT, priors=(0.1, 1e-4, 1e-5))
    assert found.priors == (1 / 81, 1e-4, 1e-5)
    assert_allclose(found.probabilities, colocalise(ONE, NEXT, priors=found.priors).probabilities)


def test_causes_are_named():
    with warned() as notices:
        colocalise(*(study.assign(pos=10**6 * (1 + SNPS.index)) for study in (ONE, NEXT)))
    assert "79 Mb" in notices[0].message
    with pytest.raises(ValueError, match="no chromosomes and positions"):
        colocalise(ONE.drop(columns="pos"), NEXT, region=REGION)
    with pytest.raises(ValueError, match="different genome builds"):
        colocalise(ONE.drop(columns="SNP"), NEXT.drop(columns="SNP").assign(pos=NEXT.pos + 7))


def test_pvalues_and_variances_will_do():
    studies = gwas({20: 12}, 0), gwas({20: 4}, 1)
    expected = colocalise(*studies).probabilities
    bare = [
        s[["SNP", "n"]].assign(MAF=0.5, P=2 * stats.norm.sf(abs(s.beta / s.se))) for s in studies
    ]
    assert_allclose(colocalise(*bare).probabilities, expected, atol=0.01)
    with_variances = [s[["SNP", "n", "beta"]].assign(MAF=0.5, varbeta=s.se**2) for s in studies]
    assert_allclose(colocalise(*with_variances).probabilities, expected)


def test_a_disease_too_weak_for_a_signal_may_still_share_a_variant(tmp_path):
    disease = PROTEIN.assign(beta=3.4 * LD[20] / 100)
    data = harmonise(PROTEIN, disease, region=REGION, clump=panel(tmp_path), clump_r2=0.1)
    model = SummaryAHC().fit(data, ld=panel(tmp_path))
    found = model._results.data.colocalisation
    assert found.signals.empty and found.shared > 0.5
    assert "signals_unshared" not in codes(model.summary().notices)


@pytest.mark.parametrize("seed", range(3))
def test_extra_signals_do_not_excuse_a_panel_with_other_ld(seed):
    order = np.random.default_rng(seed).permutation(SIZE)
    broad = 0.3 + 0.7 * LD**2
    wrong = pd.DataFrame(broad[np.ix_(order, order)], SNPS["SNP"], SNPS["SNP"])
    with warned() as notices:
        found = colocalise(gwas({20: 45}, seed), gwas({20: 8}, 9), ld=wrong)
    assert codes(notices) == ["ld_mismatch"] and len(found.signals) == 1
