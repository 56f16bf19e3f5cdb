"""Wide tables, tables of genes and LD matrices as people have them; and screens that go on."""

import os
import signal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skahciv.io._genotypes.lists import VariantList
from skahciv.io._layout import Request
from skahciv.mr import SummaryAHC, fit_pairs, harmonise, read_gwas, read_harmonised, read_ld
from skahciv.mr._reading.windows import gene_named, read_genes

rng, SIZE = np.random.default_rng(0), 12
SNPS = pd.DataFrame({"SNP": [f"rs{j}" for j in range(SIZE)], "EA": "A", "OA": "G"})
BETAS = pd.DataFrame(rng.normal(0, 0.2, (SIZE, 2)), columns=["LDL", "HDL"])
BETAS["T2D"] = rng.normal(BETAS @ [0.4, -0.2], 0.01)
ERRORS = pd.DataFrame(rng.uniform(0.008, 0.012, (SIZE, 3)), columns=BETAS.columns)


def wide(beta="{}_beta", se="{}_se"):
    parts = BETAS.rename(columns=beta.format), ERRORS.rename(columns=se.format)
    return pd.concat([SNPS, *parts], axis=1)


def study(trait):
    return SNPS.assign(beta=BETAS[trait], se=ERRORS[trait])


@pytest.mark.parametrize(
    "headers",
    [
        ("{}_beta", "{}_se"),
        ("beta_{}", "se_{}"),
        ("{}.BETA", "{}.SE"),
        ("{}", "{}se"),
        ("Beta ({})", "SE ({})"),
    ],
)
def test_wide_tables(headers, tmp_path):
    wide(*headers).to_csv(path := tmp_path / "wide.csv", index=False, sep=";", decimal=",")
    data = read_harmonised(path, exposure=["hdl", "LDL"], outcome="T2D")
    assert_allclose(data.beta_exposure, BETAS[["HDL", "LDL"]])
    assert_allclose(data.se_outcome, ERRORS["T2D"])
    assert data.labels == ("HDL", "LDL", "T2D")
    as_study = harmonise(path, study("T2D"), exposure="HDL")
    assert_allclose(as_study.se_exposure, ERRORS[["HDL"]])
    with pytest.raises(ValueError, match="columns for 'LDL', 'HDL', 'T2D'"):
        read_harmonised(path)


def test_a_screen_of_a_wide_table_takes_each_exposures_own_hits():
    pairs = fit_pairs(wide(), outcome="T2D", p_threshold=1e-20)
    assert list(pairs["exposure"]) == ["LDL", "HDL"]
    assert list(pairs["n_snps"]) == list(((BETAS / ERRORS).abs() > 9.336).sum()[:2])


def test_a_wide_table_must_be_aligned():
    with pytest.raises(ValueError, match="not harmonised"):
        read_harmonised(wide().assign(ea_T2D="G", oa_T2D="A"), exposure="LDL", outcome="T2D")


@pytest.mark.parametrize(
    "text",
    [
        "track name=genes\nchr1\t5000\t6000\tIL6R\t0\t+\nchrX\t100\t200\tSHOX\t0\t-\n",
        "1 5000 6000 IL6R\nX 100 200 SHOX\nY 50 150 SHOX\n",
        "3570 1 5000 6000 + IL6R\n6473 X 100 200 - SHOX\n",
        "Table,,,,\nAssay ID,Gene symbol,Chr,Start,End\nA1,IL6R,1,5000,6000\nA2,SHOX,X,100,200\n",
        "Gene name\tChromosome/scaffold name\tGene start (bp)\tGene end (bp)\n"
        "IL6R\t1\t5000\t5800\nIL6R\t1\t5500\t6000\nIL6R\tHG1_PATCH\t1\t9\n",
    ],
)
def test_tables_of_genes(text, tmp_path):
    (path := tmp_path / "genes").write_text(text)
    genes = read_genes(path, 1, Request())
    for name in ("IL6R", "il6r_P08887_OID20385_v1", "15602_43_IL6R_IL_6_sRa", "ukb_IL6R"):
        assert genes[gene_named(genes, name)] == ("1", 4000, 7000)
    assert not gene_named(genes, "10000_28_OTHER_IL6R")


@pytest.mark.parametrize("shape", ["lower", "upper", "zeros", "labelled"])
def test_a_triangle_of_correlations(shape, tmp_path):
    ids, r = list(SNPS.SNP[:5]), np.corrcoef(rng.normal(size=(5, 9)))
    rows = {
        "lower": [r[j, : j + 1] for j in range(5)],
        "upper": [r[j, j:] for j in range(5)],
        "zeros": np.tril(r),
        "labelled": [[ids[j], *r[j, : j + 1]] for j in range(5)],
    }[shape]
    (path := tmp_path / "r.ld").write_text(
        "".join("\t".join(map(str, row)) + "\n" for row in [ids, *rows])
    )
    assert_allclose(read_ld(path).loc[ids, ids], r)


def test_spaces_within_cells_and_joined_files(tmp_path):
    table = study("T2D").assign(trait="Type two diabetes", **{"N studies": 24, "Het P": 0.5})
    parts = (
        rows.to_csv(sep="\t", index=False).encode("utf-8-sig") for rows in (table[:5], table[5:])
    )
    (path := tmp_path / "t2d.tsv").write_bytes(b"".join(parts))
    rows = read_gwas(path)
    assert_allclose(rows["beta"], BETAS["T2D"])
    assert set(rows["trait"]) == {"Type two diabetes"}


def test_a_header_is_no_trait(tmp_path):
    table = study("LDL").assign(chr=1, pos=10**6 * (1 + SNPS.index), protein="A")
    (path := tmp_path / "a.tsv").write_text(2 * table.to_csv(sep="\t", index=False))
    genes = pd.DataFrame({"name": ["A"], "chr": 1, "start": 1, "end": 10**7})
    assert list(fit_pairs(path, study("T2D"), cis=genes)["exposure"]) == ["A"]


@pytest.mark.parametrize(
    "content", [b"", b"\x1f\x8b\x08", b"<html>\n<body>Forbidden</body>\n", None]
)
def test_a_bad_file_costs_its_own_pairs(content, tmp_path):
    bad = tmp_path / "bad.tsv"
    if content is not None:
        bad.write_bytes(content)
    pairs = fit_pairs([study("LDL"), bad], [bad, study("T2D")])
    assert list(pairs["error"].isna()) == [False, True, False, False]
    assert pairs["error"].dropna().str.contains("bad.tsv").all()
    stacked = fit_pairs([bad, wide()], exposure="LDL", outcome="T2D")
    assert_allclose(stacked["averaged"], [np.nan, pairs["averaged"][1]])


def test_a_killed_worker_costs_its_own_pair():
    class Fatal(SummaryAHC):
        def fit(self, data, **options):
            if data.labels[0] == "LDL":
                os.kill(os.getpid(), signal.SIGKILL)
            return super().fit(data, **options)

    pairs = fit_pairs(wide(), outcome="T2D", estimator=Fatal(), n_jobs=2)
    assert "killed" in pairs["error"][0] and np.isfinite(pairs["averaged"][1])


def test_errors_in_a_wide_table_name_its_own_columns():
    table = pd.DataFrame({"SNP": ["rs1", "rs2"], "ldl_beta": ["0.1", "#DIV/0!"], "ldl_se": 0.01})
    table = table.assign(chd_beta=0.04, chd_se=0.02)
    with pytest.raises(ValueError, match="'ldl_beta' must hold finite numbers"):
        read_harmonised(table, exposure="ldl", outcome="chd")
    with pytest.raises(ValueError, match="is empty"):
        read_harmonised(table[:0], exposure="ldl", outcome="chd")


def test_excels_line_about_the_separator_is_no_variant(tmp_path):
    (path := tmp_path / "snps.csv").write_text("sep=,\nrs1\nrs2\n")
    assert [wanted.label for wanted in VariantList.of(path).wanted] == ["rs1", "rs2"]
