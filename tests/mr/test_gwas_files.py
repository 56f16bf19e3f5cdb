"""GWAS formats, harmonised tables, and the alignment of alleles."""

import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skahciv.datasets import make_gwas
from skahciv.exceptions import DataWarning
from skahciv.mr import harmonise, read_gwas, read_harmonised

RATIO = repr(float(np.exp(0.2)))
VCF = "##fileformat=VCFv4.2\n#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT bmi\n"
# Each has rs1 with an effect of 0.2 for A against G. Spaces stand for tabs, except in REGENIE.
FORMATS = {
    "TwoSampleMR": "id.outcome SNP beta.outcome se.outcome effect_allele.outcome "
    "other_allele.outcome eaf.outcome samplesize.outcome\n"
    "ieu-1 rs1 0.2 0.05 A G 0.3 900\nieu-1 rs2 1 1 A C NA 900\n",
    "GWAS-SSF": "chromosome effect_allele other_allele odds_ratio standard_error "
    f"effect_allele_frequency variant_id rsid n\n1 A G {RATIO} 0.05 0.3 1_5_G_A rs1 900\n"
    "1 C T 1.1 0.1 #NA 1_9_C_T #NA 900\n",
    "PLINK 2 linear": "#CHROM ID REF ALT A1 A1_FREQ TEST OBS_CT BETA SE\n"
    "1 rs1 A G A 0.3 AGE 900 9 9\n1 rs1 A G A 0.3 ADD 900 0.2 0.05\n",
    "PLINK 2 logistic": "#CHROM ID REF ALT A1 OMITTED A1_FREQ TEST OBS_CT OR LOG(OR)_SE ERRCODE\n"
    f"1 rs1 G A,T A G 0.3 ADD 900 {RATIO} 0.05 .\n1 rs2 C T T C 0.1 ADD 900 NA NA CONST_ALLELE\n",
    "REGENIE": "CHROM GENPOS ID ALLELE0 ALLELE1 A1FREQ N TEST BETA SE EXTRA\n"
    "1 5 rs1 G A 0.3 900 ADD 0.2 0.05 NA\n",
    "GWAS-VCF 1.0": VCF + "1 5 rs1 G A . PASS . ES:SE:LP:AF:SS 0.2:0.05:3:0.3:900\n"
    "1 9 rs2 C T . PASS . ES:SE:LP 1:1:1\n",
    "GWAS-VCF 1.2": VCF + "1 5 . G A . PASS RSID=rs1 NS:ES:SE:AF 900:0.2:0.05:0.3\n",
}


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("snps", [None, ["RS1"]])
def test_formats(name, snps, tmp_path):
    text = FORMATS[name] if name == "REGENIE" else FORMATS[name].replace(" ", "\t")
    (path := tmp_path / "study.gz").write_bytes(gzip.compress(text.encode()))
    table = read_gwas(path, snps=snps)
    assert list(table.iloc[0, :7]) == ["rs1", "A", "G", pytest.approx(0.2), 0.05, 0.3, 900]
    assert snps is None or len(table) == 1


def test_unknown_and_ambiguous_headers(tmp_path):
    (path := tmp_path / "study.csv").write_text("SNP,Allele1,Allele2,coef,se\nrs1,G,A,0.2,0.05\n")
    with pytest.raises(ValueError, match="no column for beta"):
        read_gwas(path)
    with pytest.raises(ValueError, match="programs differ"):
        read_gwas(path, columns={"beta": "coef"})
    columns = {"beta": "coef", "effect_allele": "Allele2", "other_allele": "Allele1"}
    assert list(read_gwas(path, columns=columns).iloc[0, :4]) == ["rs1", "A", "G", 0.2]


def study(*rows):
    rows = [("rs0", "A", "C", 0.2, 0.5), *(("rs1", *row) for row in rows)]
    return pd.DataFrame(
        rows, columns=["SNP", "effect_allele", "other_allele", "eaf", "beta"]
    ).assign(se=0.1)


@pytest.mark.parametrize(
    ("ours", "theirs", "sign", "reason"),
    [
        (("A", "G", 0.2), ("a", "g", 0.2), 1, None),
        (("A", "G", 0.2), ("G", "A", 0.8), -1, "alleles swapped"),
        (("A", "G", 0.2), ("T", "C", 0.2), 1, "other strand"),
        (("A", "G", 0.2), ("C", "T", 0.8), -1, "other strand, alleles swapped"),
        (("A", "G", 0.2), ("G", None, 0.8), -1, "alleles swapped"),
        (("A", "G", 0.2), ("A", "C", 0.2), 0, "alleles do not match"),
        (("A", "T", 0.2), ("A", "T", 0.25), 1, None),
        (("A", "T", 0.2), ("A", "T", 0.8), -1, "palindromic, aligned"),
        (("A", "T", 0.2), ("T", "A", 0.2), 1, "palindromic, aligned"),
        (("C", "G", 0.2), ("C", "G", 0.45), 0, "palindromic, with a frequency too near"),
        (("C", "G", None), ("C", "G", 0.2), 0, "palindromic, without"),
        (("A", None, 0.2), ("A", None, 0.2), 0, "the other allele is unknown"),
        (("AT", "A", 0.2), ("A", "AT", 0.8), -1, "alleles swapped"),
        (("AT", "A", 0.2), ("D", "I", 0.8), -1, "alleles swapped"),
        (("I", "D", 0.2), ("CAG", "C", 0.2), 1, None),
        (("AT", "A", 0.2), ("ATT", "A", 0.2), 0, "alleles do not match"),
    ],
)
@pytest.mark.may_warn("instruments_dropped")
def test_alleles(ours, theirs, sign, reason):
    result = harmonise(study((*ours, 1.0)), study((*theirs, 2.0)))
    assert result.beta_outcome.get("rs1", 0) == 2 * sign
    assert len(result.report) == (reason is not None)
    assert all(text.startswith(reason) for text in result.report["reason"])


def test_palindromic_options():
    pair = study(("A", "T", 0.2, 1.0)), study(("T", "A", 0.2, 2.0))
    assert harmonise(*pair, palindromic="forward").beta_outcome["rs1"] == -2
    with pytest.warns(DataWarning, match="palindromic in the outcome: 'rs1'"):
        assert "rs1" not in harmonise(*pair, palindromic="drop").beta_outcome


@pytest.mark.may_warn("instruments_dropped")
def test_duplicates():
    ours, right = study(("A", "G", 0.2, 1.0)), ("A", "G", 0.2, 2.0)
    for other in (right, ("G", "A", 0.8, -2.0), ("C", "G", 0.1, 7.0)):
        assert harmonise(ours, study(other, right)).beta_outcome["rs1"] == 2
    clash = harmonise(ours, study(right, ("A", "G", 0.2, 3.0)))
    assert list(clash.report.iloc[0]) == [
        "rs1",
        "dropped",
        "duplicates with different values in the outcome",
    ]


def test_exposures_are_aligned_with_each_other():
    result = harmonise(
        [study(("A", "G", 0.2, 1.0)), study(("C", "T", 0.8, 3.0))], study(("A", "G", 0.2, 2.0))
    )
    assert list(result.beta_exposure.loc["rs1"]) == [1, -3]


def test_harmonised_tables():
    table = make_gwas(10, 2, random_state=0).assign(mr_keep="TRUE")
    expected = read_harmonised(table)
    table.loc[12, ["beta.exposure", "beta.outcome"]] *= -1
    table.loc[0, "mr_keep"], table.loc[11, "se.exposure"] = "FALSE", np.nan
    with pytest.warns(DataWarning, match="missing se.exposure: 'rs2'"):
        result = read_harmonised(table)
    assert_allclose(result.beta_exposure, expected.beta_exposure[2:])
    assert set(result.report["SNP"]) == {"rs1", "rs2", "rs3"}


def test_stacked_analyses_are_never_pooled():
    first, second = (make_gwas(10, random_state=seed) for seed in range(2))
    outcomes = pd.concat([first.assign(outcome="chd"), second.assign(outcome="stroke")])
    exposures = pd.concat([first, second.assign(exposure="ldl", SNP=second["SNP"] + "b")])
    same_name = pd.concat(
        [first.assign(**{"id.outcome": "a"}), second.assign(**{"id.outcome": "b"})]
    )
    for table in (outcomes, exposures, same_name):
        with pytest.raises(ValueError, match="must not be pooled"):
            read_harmonised(table)
    with pytest.raises(ValueError, match="duplicate rows"):
        read_harmonised(pd.concat([first, second]))
    assert_allclose(read_harmonised(outcomes, outcome="str").beta_outcome, second["beta.outcome"])
    assert_allclose(read_harmonised(exposures, exposure="ldl").beta_outcome, second["beta.outcome"])
