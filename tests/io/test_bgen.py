"""BGEN files, and the lists that choose variants from them."""

import gzip
import json
import pickle
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from bgen import BgenWriter
from helpers import INSTRUMENTS, assert_same_fit, pipeline, study
from numpy.testing import assert_allclose, assert_array_equal

from skahciv._cli.main import main
from skahciv.exceptions import DataWarning
from skahciv.io import plink_chunks, read_genotypes
from skahciv.mr import clump

needs_plink2 = pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")
X, y = study()
IDS = [f"p{j}" for j in range(len(X))]
PHENOTYPES = X.drop(columns=INSTRUMENTS).assign(IID=IDS, y=y)
# An id, a position and alleles for each instrument. The site at 500 is split into two records.
SITES = [
    ("z0", 100, "AG"),
    ("z1", 200, "CT"),
    ("z2", 300, "GA"),
    (".", 400, "TC"),
    ("z4", 500, "AG"),
    ("z4", 500, "AT"),
    ("z6", 700, ["A", "AT"]),
    ("z7", 700, ["AT", "A"]),
]


def write(path, variants, chromosome="01", index=True, **settings):
    """``variants`` have an id, a position, alleles, probabilities, and perhaps more settings."""
    count = len(variants[0][3])
    with BgenWriter(path, count, compression="zlib", **settings) as writer:
        for snp, position, alleles, probabilities, *more in variants:
            extra = more[0] if more else {}
            writer.add_variant(snp, snp, chromosome, position, [*alleles], probabilities, **extra)
    if "samples" not in settings:
        lines = ["ID_1 ID_2 missing sex", "0 0 0 D", *(f"{i} {i} 0 2" for i in IDS[:count])]
        path.with_suffix(".sample").write_text("\n".join(lines) + "\n")
    if not index:
        path.with_suffix(".bgen.bgi").unlink()
    return path


def certain(calls):
    return np.eye(3)[np.asarray(calls, dtype=int)]


@pytest.fixture(params=["indexed", "scanned"])
def cohort(request, tmp_path):
    variants = [(*site, certain(X[name])) for site, name in zip(SITES, INSTRUMENTS, strict=True)]
    write(tmp_path / "ukb_c2.bgen", variants[:3], "02", request.param == "indexed")
    write(tmp_path / "ukb_c10.bgen", variants[3:], "10", request.param == "indexed")
    return str(tmp_path / "ukb_c*.bgen")


def assert_reads(cohort, variants, columns, **options):
    result = read_genotypes(cohort, variants, **options)
    assert_array_equal(result.table, X[columns])
    return result


def test_patterns_and_streams(cohort):
    result = assert_reads(cohort, None, INSTRUMENTS)
    assert result.snps == ["z0", "z1", "z2", "10:400:T:C", "z4:A:G", "z4:A:T", "z6", "z7"]
    assert result.table["z0"].dtype == np.int8 and list(result.table.index) == IDS
    chunks = plink_chunks(cohort, phenotypes=PHENOTYPES, outcome="y", rows=128, prune=True)
    streamed = pipeline(instruments=result.snps).fit(pickle.loads(pickle.dumps(chunks)))
    assert_same_fit(streamed, pipeline().fit(X, y))


@needs_plink2
@pytest.mark.parametrize("phased", [False, True])
@pytest.mark.may_warn("calls_imputed")
def test_dosages_equal_those_after_plink2(tmp_path, phased):
    rng, variants = np.random.default_rng(0), []
    for j in range(6):
        probabilities = rng.dirichlet([0.3] * 3, 200)
        if phased:
            probabilities = rng.dirichlet([0.3] * 2, (200, 2)).reshape(200, 4)
        probabilities[:j] = np.nan
        variants.append((f"rs{j}", j + 1, "AG", probabilities, {"phased": phased}))
    path = write(tmp_path / "a.bgen", variants)
    command = "plink2 --bgen a.bgen ref-first --sample a.sample --make-pgen --out b --memory 700"
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    ours, theirs = read_genotypes(path), read_genotypes(tmp_path / "b")
    assert_allclose(ours.table, theirs.table, atol=1e-4)
    pd.testing.assert_frame_equal(ours.variants, theirs.variants)


@needs_plink2
def test_the_hint_for_vcf_keeps_dosages(tmp_path):
    head = ["##fileformat=VCFv4.2", '##FORMAT=<ID=DS,Number=A,Type=Float,Description="">']
    rows = [
        "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b",
        "1 9 r A G . . . GT:DS 0/0:.4 0/1:1",
    ]
    (tmp_path / "x.vcf").write_text("\n".join(head + [r.replace(" ", "\t") for r in rows]) + "\n")
    with pytest.raises(ValueError, match="plink2") as error:
        read_genotypes(tmp_path / "x.vcf")
    command = str(error.value).split("with: ")[1] + " --memory 700"
    subprocess.run(command.split(), check=True, capture_output=True)
    assert_allclose(read_genotypes(tmp_path / "x").table["r"], [0.4, 1], atol=1e-4)


@pytest.mark.parametrize("index", [False, True])
def test_three_alleles_and_haploid_calls(tmp_path, index):
    # The genotypes are AA, AC, CC, AT, CT and TT.
    haploid = np.array([[0, 1, np.nan], [1, 0, np.nan], *certain([0, 1, 2, 1])])
    ploidy = {"ploidy": np.array([1, 1, 2, 2, 2, 2], np.uint8)}
    variants = [("rs1", 1, "ACT", np.eye(6)), ("rs2", 2, "AG", haploid, ploidy)]
    path = write(tmp_path / "x.bgen", variants, "X", index, samples=IDS[:6])
    assert_array_equal(read_genotypes(path).table.T, [[0, 1, 2, 1, 2, 2], [2, 0, 0, 1, 2, 1]])
    assert_array_equal(read_genotypes(path, ["X:1:A:T"]).table["rs1"], [0, 0, 0, 1, 1, 2])


def test_with_an_index_other_variants_are_not_touched(tmp_path):
    variants = [(f"rs{j}", j + 1, "AG", certain(X[z])) for j, z in enumerate(INSTRUMENTS)]
    path = write(tmp_path / "a.bgen", variants)
    content = bytearray(path.read_bytes())
    start, end = content.index(b"rs1"), content.index(b"rs5") - 2
    content[start:end] = b"\xff" * (end - start)
    path.write_bytes(content)
    assert_reads(path, ["rs7", "rs0"], ["z7", "z0"])
    path.write_bytes(content[:-10])
    with pytest.raises(ValueError, match="another size"):
        read_genotypes(path, ["rs0"])


@pytest.mark.may_warn("guessed_sample_file")
def test_sample_files(tmp_path):
    path = write(tmp_path / "ukb_c1_v3.bgen", [("rs1", 1, "AG", certain(X.z0))])
    sample = path.with_suffix(".sample").rename(tmp_path / "ukb_c1_v3_s600.sample")
    assert_reads(path, None, ["z0"])
    sample = sample.rename(tmp_path / "autosomes.sample")
    with pytest.warns(DataWarning, match="taken from"):
        assert_reads(path, None, ["z0"])
    sample.write_text(sample.read_text() + "late late 0 1\n")
    with pytest.raises(ValueError, match="lists 601 samples"):
        read_genotypes(path)
    sample.unlink()
    with pytest.raises(FileNotFoundError, match=r"needs .*ukb_c1_v3\.sample"):
        read_genotypes(path)


def test_a_panel(cohort):
    hits = pd.DataFrame({"SNP": ["z0", "z1"], "effect_allele": ["G", "T"], "other_allele": [*"AC"]})
    hits = hits.assign(beta=[0.2, 0.1], se=0.01)
    assert list(clump(hits, cohort, r2=0.5)["snp"]) == ["z0", "z1"]
    assert list(clump(hits, cohort, r2=1e-12)["snp"]) == ["z0"]


SCORE = """###PGS CATALOG SCORING FILE - see the catalog for more
#format_version=2.0
##POLYGENIC SCORE (PGS) INFORMATION
#pgs_id=PGS000000
#trait_reported=A protein, in plasma; simulated
#genome_build=GRCh38
#HmPOS_build=GRCh37
rsID|chr_name|chr_position|effect_allele|other_allele|effect_weight|hm_chr|hm_pos|hm_inferOtherAllele
z0|2|9100|G|A|0.1|2|100|
rs77|2|300|G|A|0.2|2|200|
|10|9400|C||0.3|10|400|T
z4|10|9500|T||-0.1|10|500|A/G
""".replace("|", "\t")


@pytest.mark.parametrize("name", ["score.txt", "score.txt.gz"])
def test_a_scoring_file(cohort, tmp_path, name, recwarn):
    """The second is on the other strand, and its position in the other build is another SNP's."""
    path = tmp_path / name
    path.write_bytes(gzip.compress(SCORE.encode()) if name.endswith("gz") else SCORE.encode())
    result = assert_reads(cohort, path, ["z0", "z1", "z3", "z5"])
    assert "weights are not used" in repr(result) and not recwarn


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("SNP,CHR,BP,A1,A2,BETA,P\nz2,2,300,A,G,0.1,1e-9\nz2,2,300,A,G,0.2,1e-9", ["z2"]),
        ("#CHROM POS REF ALT\nchr10 700 AT A\nchr10 500 A G", ["z7", "z4"]),
        ("MarkerName;Effect\n10:700_A_AT;0,1\n2:100;0,2", ["z6", "z0"]),
        ("rsID\nz1\nz4:A:T\nchr2:300:G:A", ["z1", "z5", "z2"]),
    ],
)
def test_other_lists(cohort, tmp_path, text, columns):
    (tmp_path / "list").write_text(text + "\n")
    assert_reads(cohort, [f"@{tmp_path / 'list'}"], columns)


def test_what_cannot_be_matched_is_named(cohort):
    with pytest.raises(ValueError, match="name one, as 'z4:A:G' or 'z4:A:T'"):
        read_genotypes(cohort, ["z4"])
    table = pd.DataFrame({"SNP": ["z0", "z1", "z2", "gone"], "EA": [*"ACGA"], "OA": [*"GTCG"]})
    with pytest.raises(ValueError, match=r"no variant 'gone'.*there are G/A.*--skip-absent"):
        read_genotypes(cohort, table)
    with pytest.warns(DataWarning, match="Skipped 2 of 4 variants"):
        result = assert_reads(cohort, table, ["z0", "z1"], absent="skip")
    assert list(result.skipped.index) == ["z2", "gone"]


@pytest.mark.may_warn("instruments_dropped")
def test_positions_of_another_build_are_not_used(cohort):
    table = pd.DataFrame(
        {"SNP": ["z0", "z1", "gone"], "chr": 2, "pos": [7, 8, 300], "EA": [*"ACA"]}
    )
    assert list(read_genotypes(cohort, table, absent="skip").skipped.index) == ["gone"]


@pytest.mark.parametrize("genotypes", [True, False])
def test_command_line(cohort, tmp_path, capsys, monkeypatch, genotypes):
    monkeypatch.chdir(tmp_path)
    (PHENOTYPES if genotypes else X.assign(y=y)).to_csv("people.csv", index=False)
    rows = [f"{snp}\t{0.1}\n" for snp in ("z2", "gone", "z6", "z7")]
    (tmp_path / "score.txt").write_text("#pgs_id=PGS0\nrsID\teffect_weight\n" + "".join(rows))
    line = [
        "fit",
        "people.csv",
        "--outcome",
        "y",
        "--exposure",
        "d0",
        "--instruments",
        "@score.txt",
    ]
    line += ["--genotypes", cohort] if genotypes else []
    assert main(line) == 1 and "--skip-absent" in capsys.readouterr().err
    assert main([*line, "--skip-absent", "--json", "--report", "report.html"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["valid"], list(result["skipped"])) == (["z2", "z6", "z7"], ["gone"])
    page = (tmp_path / "report.html").read_text()
    assert "weights are not used" in page and "Skipped 1" in page
    assert main([*line, "--skip-absent", "--table", "score.txt"]) == 1
