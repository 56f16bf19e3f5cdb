"""Other programs' headers, and the ways in which a GWAS file can mislead."""

import bz2
import gzip
import io
import struct
import tarfile
import warnings
import zipfile
import zlib

import numpy as np
import pandas as pd
import pytest
import zstandard
from numpy.testing import assert_allclose
from scipy.stats import norm

from skahciv.exceptions import DataWarning, SkahcivWarning
from skahciv.mr import SummaryAHC, harmonise, read_gwas, read_harmonised, read_ld

rng = np.random.default_rng(0)
SNPS = pd.DataFrame(
    {
        "snp": [f"rs{j}" for j in range(1, 21)],
        "chr": np.arange(1, 21),
        "pos": 1_000_000 + 1111 * np.arange(20),
        "ea": list("GTCA" * 4 + "ATCG"),
        "oa": list("ACTG" * 4 + "TAGC"),
        "eaf": rng.choice([0.15, 0.3, 0.75, 0.85], 20),
        "beta": rng.uniform(0.05, 0.1, 20) * rng.choice([-1, 1], 20),
        "se": 0.004,
    }
)
NAMES = {"ea": "effect_allele", "oa": "other_allele"}
EXPOSURE = SNPS.rename(columns=NAMES)
ROWS = SNPS.assign(beta=0.5 * SNPS.beta + rng.normal(0, 0.005, 20), se=0.005, n=50_000, x=1)
OUTCOME = ROWS.rename(columns=NAMES)
ROWS = ROWS.assign(
    z=ROWS.beta / ROWS.se,
    p=2 * norm.sf(abs(ROWS.beta / ROWS.se)),
    lp=lambda t: -np.log10(t.p),
    odds=np.exp(ROWS.beta),
    low=np.exp(ROWS.beta - 1.959964 * ROWS.se),
    high=np.exp(ROWS.beta + 1.959964 * ROWS.se),
    id=[f"{c}:{p}:{a}:{b}" for c, p, a, b in ROWS[["chr", "pos", "oa", "ea"]].to_numpy()],
    under=lambda t: "chr" + t.id.str.replace(":", "_"),
    ids="rs99" + ROWS.index.astype(str) + "," + ROWS.snp,
    minor=ROWS.ea.where(ROWS.eaf < 0.5, ROWS.oa),
    maf=np.minimum(ROWS.eaf, 1 - ROWS.eaf),
    hail=[f'["{a}","{b}"]' for a, b in ROWS[["oa", "ea"]].to_numpy()],
    locus=lambda t: t.chr.astype(str) + ":" + t.pos.astype(str),
    epacts=lambda t: t.locus + "_" + t.oa + "/" + t.ea + "_" + t.snp,
    gtex=lambda t: t.under + "_b38",
    turned=lambda t: t.locus + ":" + t.ea + ":" + t.oa,
    by_status=ROWS.eaf.astype(str) + ":0.5:0.5",
    count=1e5 * ROWS.eaf,
    total=1e5,
    add="ADD",
    gap=np.nan,
)
# Each header, then the column of ROWS under it.
HEADERS = {
    "FinnGen": "#chrom=chr pos=pos ref=oa alt=ea rsids=ids pval=p mlogp=lp beta=beta "
    "sebeta=se af_alt=eaf",
    "GIANT 2015": "SNP=snp A1=ea A2=oa Freq1.Hapmap=eaf b=beta se=se p=p N=n",
    "GIANT 2018": "SNP=snp Tested_Allele=ea Other_Allele=oa Freq_Tested_Allele_in_HRS=eaf "
    "BETA=beta SE=se",
    "GLGC 2013": "SNP_hg19=id rsid=snp A1=ea A2=oa beta=beta se=se P-value=p Freq.A1.1000G.EUR=eaf",
    "GLGC 2021": "rsID=snp CHROM=chr POS_b37=pos REF=oa ALT=ea POOLED_ALT_AF=eaf "
    "EFFECT_SIZE=beta SE=se",
    "CARDIoGRAMplusC4D": "markername=snp effect_allele=ea noneffect_allele=oa "
    "effect_allele_freq=eaf beta=beta se_dgc=se p_dgc=p",
    "CARDIoGRAM": "SNP=snp reference_allele=ea other_allele=oa ref_allele_frequency=eaf "
    "log_odds=beta log_odds_se=se",
    "deCODE": "Name=under rsids=ids effectAllele=ea otherAllele=oa Beta=beta SE=se ImpMAF=maf "
    "effectAlleleFreq=eaf",
    "Neale lab": "variant=id minor_allele=minor minor_AF=maf beta=beta se=se pval=p",
    "Pan-UKB": "chr=chr pos=pos ref=oa alt=ea af_EUR=eaf beta_EUR=beta se_EUR=se beta_AFR=x "
    "se_AFR=x neglog10_pval_EUR=lp",
    "REGENIE": "CHROM=chr GENPOS=pos ID=id ALLELE0=oa ALLELE1=ea A1FREQ=eaf TEST=add "
    "BETA=beta SE=se LOG10P=lp",
    "METAL": "MarkerName=snp Allele1=ea Allele2=oa Freq1=eaf Effect=beta StdErr=se Direction=x",
    "CKDGen": "Chr=chr Pos_b37=pos RSID=snp Allele1=ea Allele2=oa Freq1=eaf Effect=beta StdErr=se",
    "tensorQTL": "variant_id=turned af=eaf slope=beta slope_se=se effect_allele=ea other_allele=oa",
    "rvtests or": "CHROM=chr POS=pos REF=oa ALT=ea N_INFORMATIVE=n AF=by_status ALT_EFFSIZE=beta "
    "PVALUE=p",
    "SAIGE": "MarkerID=snp Allele1=oa Allele2=ea AF_Allele2=eaf BETA=beta SE=se p.value=p",
    "GEMMA": "chr=chr rs=snp ps=pos allele1=ea allele0=oa af=eaf beta=beta se=se p_wald=p",
    "BGENIE": "rsid=snp a_0=oa a_1=ea af=eaf bmi_beta=beta bmi_se=se",
    "fastGWA": "CHR=chr SNP=snp POS=pos A1=ea A2=oa AF1=eaf BETA=beta SE=se P=p",
    "COJO": "SNP=snp A1=ea A2=oa freq=eaf b=beta se=se p=p N=n",
    "PGC daner": "CHR=chr SNP=snp A1=ea A2=oa FRQ_A_10=x FRQ_U_20=eaf OR=odds SE=se P=p",
    "PGC": "CHROM=chr ID=snp POS=pos A1=ea A2=oa FCAS=x FCON=eaf BETA=beta SE=se PVAL=p",
    "MTAG": "SNP=snp CHR=chr BP=pos A1=ea A2=oa Z=x FRQ=eaf mtag_beta=beta mtag_se=se mtag_pval=p",
    "GTEx": "gene_id=add variant_id=gtex af=eaf pval_nominal=p slope=beta slope_se=se",
    "eQTL Catalogue": "molecular_trait_id=add chromosome=chr position=pos ref=oa alt=ea maf=maf "
    "pvalue=p beta=beta se=se ac=count an=total rsid=snp",
    "Hail": "locus=locus alleles=hail y_transpose_x=x beta=beta standard_error=se p_value=p "
    "eaf=eaf",
    "GWAMA": "rs_number=snp reference_allele=ea other_allele=oa eaf=eaf beta=beta se=se p-value=p",
    "EPACTS": "#CHROM=chr BEGIN=pos END=pos MARKER_ID=epacts NS=n AC=count CALLRATE=x MAF=maf "
    "PVALUE=p BETA=beta SEBETA=se",
    "rvtests": "CHROM=chr POS=pos REF=oa ALT=ea N_INFORMATIVE=n AF=eaf ALT_EFFSIZE=beta PVALUE=p",
    "COJO's selection": "Chr=chr SNP=snp bp=pos refA=ea freq=eaf b=beta se=se p=p n=n "
    "freq_geno=eaf bJ=x bJ_se=x",
    "FinnGen meta-analysis": "#CHR=chr POS=pos REF=oa ALT=ea SNP=id FINNGEN_beta=x all_meta_AF=eaf "
    "all_inv_var_meta_beta=beta all_inv_var_meta_sebeta=se all_inv_var_meta_p=p rsid=snp",
    "GIANT 2014": "MarkerName=snp Allele1=ea Allele2=oa Freq.Allele1.HapMapCEU=eaf b=beta SE=se",
    "SMR": "SNP=snp Chr=chr BP=pos A1=ea A2=oa Freq=eaf Probe=add Gene=add Orientation=add b=beta "
    "SE=se p=p",
    "OpenGWAS": "id=add trait=add rsid=snp ea=ea nea=oa eaf=eaf beta=beta se=se p=p",
    "from the 95% interval": "chromosome=chr base_pair_location=pos effect_allele=ea "
    "other_allele=oa odds_ratio=odds standard_error=gap eaf=eaf "
    "ci_lower=low ci_upper=high",
    "from the p-value": "SNP=under A1=ea A2=oa eaf=eaf b=beta p=p",
}


def save(path, header, **options):
    pairs = dict(pair.split("=") for pair in header.split())
    ROWS[list(pairs.values())].set_axis(list(pairs), axis=1).to_csv(path, index=False, **options)
    return path


def caught(function):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", SkahcivWarning)
        result = function()
    return result, " ".join(str(w.message) for w in seen)


@pytest.mark.parametrize("name", HEADERS)
def test_headers(name, tmp_path):
    path = save(tmp_path / "study.tsv", HEADERS[name], sep="\t", na_rep="NA")
    result, said = caught(lambda: harmonise(EXPOSURE, path))
    assert_allclose(
        np.column_stack([result.beta_outcome, result.se_outcome]), ROWS[["beta", "se"]], 1e-6
    )
    assert (said, len(result.report)) == ("", 0)
    assert name in result.sources[-1][1]
    assert result.binary_outcome == (name.startswith(("PGC", "CARD")) or "interval" in name)
    strong = read_gwas(path, p_threshold=1e-15)
    assert_allclose(strong["beta"], ROWS.beta[ROWS.p <= 1e-15], 1e-6)


def test_z_scores(tmp_path):
    header = "SNP=snp AssessedAllele=ea OtherAllele=oa Zscore=z Gene=add NrSamples=n"
    result = harmonise(EXPOSURE, save(tmp_path / "z.csv", header), palindromic="forward")
    se = 1 / np.sqrt(2 * ROWS.eaf * (1 - ROWS.eaf) * (ROWS.n + ROWS.z**2))
    assert_allclose([result.beta_outcome, result.se_outcome], [ROWS.z * se, se])
    assert "standardised" in result.sources[-1][1]


def test_an_allele_is_never_guessed(tmp_path):
    with pytest.raises(ValueError, match=r"for effect_allele.*for beta.*for se.*documentation"):
        read_gwas(save(tmp_path / "a.csv", "SNP=snp REF=oa ALT=ea coef=beta"))
    munged = save(tmp_path / "b.csv", "SNP=snp CHR=chr BP=pos A1=oa A2=ea FRQ=eaf BETA=beta SE=se")
    with pytest.raises(ValueError, match=r"wrong sign\. MungeSumstats"):
        harmonise(EXPOSURE, munged)
    result = harmonise(EXPOSURE, munged, outcome_columns={"effect_allele": "A2"})
    assert_allclose(result.beta_outcome, ROWS.beta)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"effect_allele": ROWS.oa, "other_allele": ROWS.ea}, "has the wrong sign"),
        ({"eaf": ROWS.maf}, "minor allele frequencies"),
        ({"beta": ROWS.odds}, "looks like odds ratios"),
        ({"eaf": ["NR", *ROWS.eaf[1:]]}, "first 'NR'"),
        ({"se": [0, np.inf, -1, *ROWS.se[3:]]}, r"3 SNPs \(no usable standard error"),
        ({"beta": [-999, *ROWS.beta[1:]]}, r"1 SNP \(no usable effect"),
        ({"EXTRA": ["TEST_FAIL", *[None] * 19]}, r"1 SNP \(TEST_FAIL"),
    ],
)
@pytest.mark.may_warn("instruments_dropped")
def test_evidence_in_the_outcome(changes, message):
    with pytest.warns(DataWarning, match=message):
        harmonise(EXPOSURE, OUTCOME.assign(**changes))


@pytest.mark.may_warn("instruments_dropped")
def test_another_genome_build():
    places = EXPOSURE.drop(columns="snp")
    with pytest.raises(ValueError, match="genome builds"):
        harmonise(places, OUTCOME.assign(pos=ROWS.pos + 5000))
    with pytest.warns(DataWarning, match="Only 2 of 20.*genome builds"):
        harmonise(places, OUTCOME.assign(pos=ROWS.pos + 5000 * (ROWS.index > 1)))


def test_spellings_of_alleles_and_a_mapping_for_each_file(tmp_path):
    digits = EXPOSURE.replace({"A": 1, "C": 2, "G": 3, "T": 4})
    other = EXPOSURE.replace({"T": "TRUE"}).rename(columns={"beta": "coef"})
    for columns in ({"beta": "coef"}, [None, {"beta": "coef"}]):
        result = harmonise([digits, other], OUTCOME, exposure_columns=columns)
        assert_allclose(result.beta_exposure.T, [SNPS.beta] * 2)
    indel = EXPOSURE[:1].assign(effect_allele="T", other_allele="TG", eaf=0.85)
    mirror = indel.assign(effect_allele="TG", other_allele="T", eaf=0.6, beta=9)
    assert harmonise(indel, pd.concat([mirror, indel])).beta_outcome.iloc[0] == SNPS.beta[0]


def test_several_alleles_in_plink(tmp_path):
    text = "#CHROM POS ID REF ALT A1 TEST BETA SE\n1 1000000 rs1 A C,G G ADD 0.1 0.1\n"
    (path := tmp_path / "glm").write_text(text + "2 1001111 rs2 C T T ADD 0.1 0.1\n")
    with pytest.warns(DataWarning, match="several alleles"):
        assert list(harmonise(EXPOSURE[:2], path).beta_outcome.index) == ["rs2"]


def test_a_merged_table_is_not_harmonised():
    turned = OUTCOME.assign(
        effect_allele=ROWS.oa, other_allele=ROWS.ea, beta=-ROWS.beta, eaf=1 - ROWS.eaf
    )
    both = pd.concat([EXPOSURE.add_suffix(".exposure"), turned.add_suffix(".outcome")], axis=1)
    both = both.drop(columns=["snp.exposure", "snp.outcome"]).assign(SNP=SNPS.snp)
    with pytest.raises(ValueError, match=r"not harmonised.*give it twice"):
        read_harmonised(both)
    assert_allclose(harmonise(both, both).beta_outcome, ROWS.beta)


def test_snps_that_are_not_independent():
    near = EXPOSURE.assign(chr=np.minimum(SNPS.chr, 12))
    assert "9 on chromosome 12" in caught(lambda: SummaryAHC().fit(harmonise(near, OUTCOME)))[1]
    assert not caught(lambda: SummaryAHC().fit(harmonise(near, OUTCOME), ld=np.eye(20)))[1]


def test_ld_labels_carry_alleles(tmp_path):
    data, signs = harmonise(EXPOSURE, OUTCOME), np.sign(SNPS.beta.to_numpy())
    ld = 0.6 ** np.abs(np.subtract.outer(*[np.arange(20)] * 2)) * np.outer(signs, signs)
    turned = np.arange(20) % 2 == 1
    labels = SNPS.snp + "_" + (SNPS.oa + "_" + SNPS.ea).where(turned, SNPS.ea + "_" + SNPS.oa)
    theirs = pd.DataFrame(ld * np.outer(1 - 2 * turned, 1 - 2 * turned), labels, labels)
    expected = SummaryAHC().fit(data, ld=ld)
    assert_allclose(SummaryAHC().fit(data, ld=theirs).std_error_, expected.std_error_)
    with pytest.warns(DataWarning, match="sign in ld contradicts"):
        SummaryAHC().fit(data, ld=theirs.to_numpy())
    with pytest.warns(DataWarning, match="not in the LD matrix: 'rs1'"):
        assert len(SummaryAHC().fit(data, ld=theirs.iloc[1:, 1:]).support_) == 19
    np.savetxt(tmp_path / "plink.ld", ld)
    with pytest.raises(ValueError, match="no SNP ids"):
        read_ld(tmp_path / "plink.ld")


def bgzf(data):
    packer = zlib.compressobj(wbits=-15)
    body = packer.compress(data) + packer.flush()
    head = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0" + struct.pack("<H", len(body) + 25)
    return head + body + struct.pack("<II", zlib.crc32(data), len(data))


def test_compressed_files_must_be_whole(tmp_path):
    text, path = OUTCOME.to_csv(index=False).encode(), tmp_path / "study"
    packed = zstandard.ZstdCompressor(write_checksum=True).compress(text)
    pzstd = b"\x50\x2a\x4d\x18" + struct.pack("<II", 4, len(packed)) + packed
    for whole in (pzstd, bgzf(text) + bgzf(b""), gzip.compress(text)):
        path.write_bytes(whole)
        assert len(read_gwas(path)) == 20
    for damaged in (packed[:-9], packed[:-1] + bytes([packed[-1] ^ 1]), bgzf(text)):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="cut short or damaged"):
            read_gwas(path)


@pytest.mark.parametrize(
    "options",
    [
        {"sep": "\t"},
        {"sep": " ", "float_format": "%.3E"},
        {"sep": ",", "quoting": 1, "lineterminator": "\r\n", "float_format": "%.12f"},
        {"sep": ";", "decimal": ",", "encoding": "utf-16"},
        {"sep": "\t", "lineterminator": "\r", "float_format": "%.2e"},
    ],
)
def test_the_sieve_loses_nothing(options, tmp_path, monkeypatch):
    monkeypatch.setattr("skahciv.io._bytes._BLOCK", 5000)
    monkeypatch.setattr("skahciv.io._delimited._BATCH", 150)
    rng, size = np.random.default_rng(1), 600
    z = rng.normal(0, 3, size)
    table = pd.DataFrame({"A1": "A", "A2": "G", "beta": z, "se": 1.0, "p": 2 * norm.sf(abs(z))})
    table = table.assign(
        chr="X", pos=rng.integers(1, 2e8, size), note=rng.choice(["a b", "c,d", "e"], size)
    )
    table = table.assign(SNP=[f"RS{j}" + f";rs{j}9999" * (j % 7 == 0) for j in range(size)])
    table.loc[::11, "p"] = np.nan
    table.to_csv(path := tmp_path / "study", index=False, na_rep="NA", **options)
    whole = read_gwas(path)
    for threshold in (0.05, 1e-3, 5e-8):
        assert list(read_gwas(path, p_threshold=threshold).snp) == list(
            whole.snp[whole.p <= threshold]
        )
    wanted = [f"rs{j}" for j in range(0, 300, 3)] + [f"chr23:{p}" for p in table.pos[300::3]]
    assert_allclose(read_gwas(path, snps=wanted).beta, whole.beta[::3])


def test_untidy_ids_and_chromosomes(tmp_path):
    untidy = OUTCOME.assign(snp=["@1;", None, *("rs0," + ROWS.snp[2:] + ",")], chr=ROWS.chr * 1.0)
    untidy.to_csv(path := tmp_path / "study.csv", index=False)
    assert_allclose(harmonise(EXPOSURE, path).beta_outcome, ROWS.beta)
    assert list(read_gwas(path, snps=["rs5"])["snp"]) == ["rs5"]


def test_strong_covariates_are_not_hits(tmp_path):
    rows = [OUTCOME.assign(TEST="ADD", p=0.5), OUTCOME.assign(TEST="AGE", p=1e-50)]
    pd.concat(rows).to_csv(path := tmp_path / "glm.csv", index=False)
    assert read_gwas(path, p_threshold=5e-8).empty
    with pytest.raises(ValueError, match="no additive test"):
        read_gwas(rows[1])


def test_named_alleles_beat_the_format(tmp_path):
    path = save(tmp_path / "a.csv", "variant_id=turned af=eaf slope=beta slope_se=se tested=ea")
    result = harmonise(EXPOSURE, path, outcome_columns={"effect_allele": "tested"})
    assert_allclose(result.beta_outcome, ROWS.beta)


def test_an_ld_matrix_with_trailing_tabs(tmp_path):
    (path := tmp_path / "ldr.cojo").write_text("SNP\ta\tb\t\na\t1\t0.3\t\nb\t0.3\t1\t\n")
    assert read_ld(path).to_numpy().tolist() == [[1, 0.3], [0.3, 1]]


def tar_of(path, members, mode="w"):
    with tarfile.open(path, mode) as archive:
        for name, content in members.items():
            (entry := tarfile.TarInfo(name)).size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return path


def test_tar_archives(tmp_path):
    whole, path = OUTCOME.to_csv(index=False).encode(), tmp_path / "study"
    parts = {
        f"P1/discovery_chr{name}_A1BG:v1.gz": gzip.compress(
            rows.to_csv(index=False).strip().encode()
        )
        for name, rows in OUTCOME.groupby("chr")
    }
    for members, mode in (({"README": b"x", "./a.csv": whole}, "w:gz"), (parts, "w")):
        assert_allclose(harmonise(EXPOSURE, tar_of(path, members, mode)).beta_outcome, ROWS.beta)
    path.write_bytes(path.read_bytes()[:4096])
    with pytest.raises(ValueError, match="study is cut short"):
        read_gwas(path)
    for other in (
        {"protein1.csv": whole, "protein2.csv": whole},
        {"chr1": whole, "chr2": b"a,b\n"},
    ):
        with pytest.raises(ValueError, match=r"study holds .* Unpack it"):
            read_gwas(tar_of(path, other))


def test_other_archives_name_the_file_and_the_cure(tmp_path):
    text, path = OUTCOME.to_csv(index=False).encode(), tmp_path / "study"
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", text)
    deflate64, damaged = bytearray(packed.getvalue()), bytearray(bz2.compress(text))
    deflate64[8] = deflate64[deflate64.rfind(b"PK\1\2") + 10] = 9
    damaged[60] ^= 255
    for content, cure in (
        (deflate64, "Unpack"),
        (b"7z\xbc\xaf\x27\x1c", "Unpack"),
        (damaged, "Fetch"),
    ):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=f"study .*{cure} it"):
            read_gwas(path)
