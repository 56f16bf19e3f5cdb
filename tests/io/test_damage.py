"""Damaged files, companions of other files, and lists of variants as people save them."""

import io
import tarfile

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from bgen import BgenWriter
from helpers import codes, warned
from numpy.testing import assert_array_equal

from skahciv.io import read_genotypes, read_table

rng = np.random.default_rng(0)
NAMES, IDS = ["rs1", "rs2", "rs3", "rs4"], [f"p{i}" for i in range(300)]
CALLS = pd.DataFrame(rng.binomial(2, [0.2, 0.3, 0.4, 0.5], (300, 4)), IDS, NAMES)


def bgen(path, names=NAMES, samples=IDS):
    with BgenWriter(path, len(IDS), samples=samples, compression="zlib") as writer:
        for j, (name, calls) in enumerate(zip(names, CALLS.to_numpy().T, strict=True)):
            writer.add_variant(name, name, "1", 100 + j, ["A", "G"], np.eye(3)[calls])
    return path


def bed(path, calls):
    to_bed(path, np.array(calls, dtype=float), {"iid": list(calls.index), "sid": list(calls)})
    return path


def test_a_damaged_block(tmp_path):
    whole = bytearray((path := bgen(tmp_path / "a.bgen")).read_bytes())
    whole[-1] ^= 1  # Of the checksum, so that every call still unpacks.
    path.write_bytes(whole)
    assert_array_equal(read_genotypes(path, NAMES[:3]).table, CALLS[NAMES[:3]])
    with pytest.raises(ValueError, match="rs4 are damaged"):
        read_genotypes(path)


def test_an_index_of_another_file_of_the_same_size(tmp_path):
    earlier = bgen(tmp_path / "a.bgen", NAMES[::-1]).with_suffix(".bgen.bgi").read_bytes()
    bgen(tmp_path / "a.bgen").with_suffix(".bgen.bgi").write_bytes(earlier)
    with pytest.raises(ValueError, match="is not an index"):
        read_genotypes(tmp_path / "a.bgen", ["rs2"])


def test_ids_inside_a_bgen_file(tmp_path):
    path = bgen(tmp_path / "a.bgen", samples=[f"f_{i}" for i in IDS])
    people = pd.DataFrame({"FID": "f", "IID": IDS[::-1]})
    assert read_genotypes(path, phenotypes=people).table[NAMES].astype(int).equals(CALLS)

    def sample_file(ids):
        path.with_suffix(".sample").write_text(
            "ID_1 ID_2\n0 0\n" + "".join(f"f {i}\n" for i in ids)
        )

    sample_file(sorted(IDS))
    with pytest.raises(ValueError, match="another order"):
        read_genotypes(path)
    sample_file(i.upper() for i in IDS)
    bgen(path, samples=IDS[::-1])
    with warned() as notices:
        read_genotypes(path)
    assert codes(notices) == ["guessed_sample_file"]


def test_people_are_matched_by_id_and_only_files_with_instruments_count(tmp_path):
    bed(tmp_path / "chr1.bed", CALLS[NAMES[:2]])
    bed(tmp_path / "chr2.bed", CALLS[NAMES[2:3]].sample(frac=1, random_state=0))
    bed(tmp_path / "chrX.bed", CALLS[NAMES[3:]][:9:-1])
    assert_array_equal(read_genotypes(tmp_path / "chr*", NAMES[:3]).table, CALLS[NAMES[:3]])
    with warned() as notices:
        result = read_genotypes(tmp_path / "chr*", NAMES)
    assert_array_equal(result.table, CALLS[10:])
    assert codes(notices) == ["rows_dropped"] and result.without_genotypes == IDS[:10]


@pytest.mark.may_warn("instruments_dropped")
def test_an_alleles_star_is_no_wildcard(tmp_path):
    names = ["rs1", "HLA-A*24:02:01", "HLA-A*02:05", "CYP2D6*14"]
    path = bed(tmp_path / "a.bed", CALLS.set_axis(names, axis=1))
    result = read_genotypes(path, ["rs1", "HLA-A*02:01", "CYP2D6*4", "HLA-A*02:*"], absent="skip")
    assert result.snps == ["rs1", "HLA-A*02:05"]
    assert list(result.skipped.index) == ["HLA-A*02:01", "CYP2D6*4"]


@pytest.mark.parametrize(
    "text",
    [
        "rs1, rs3\n",
        "rs1 rs3\n",
        "# leads, for LDL\nrs1\nrs3\n",
        "Lead SNPs for LDL\nSNP\nrs1\nrs3\n",
        '"","x"\n"1","rs1"\n"2","rs3"\n',
        ",SNP\n0,rs1\n1,rs3\n",
        "rs1\tA\t0.2\nrs3\tG\t0.1\n",
        "SNP gene\nrs1 APOE\nrs3 LPA\n",
    ],
)
def test_lists(text, tmp_path):
    (tmp_path / "list").write_text(text)
    path = bed(tmp_path / "a.bed", CALLS)
    assert read_genotypes(path, [tmp_path / "list"] * 2).snps == ["rs1", "rs3"]


def test_a_list_in_a_sheet(tmp_path):
    with pd.ExcelWriter(book := tmp_path / "hits.xlsx") as writer:
        pd.DataFrame({"SNP": NAMES[:2], "EA": "A"}).to_excel(writer, sheet_name="LDL", index=False)
        pd.DataFrame({"SNP": NAMES[2:]}).to_excel(writer, sheet_name="HDL", index=False)
    assert read_genotypes(bed(tmp_path / "a.bed", CALLS), book, sheet="HDL").snps == NAMES[2:]


@pytest.mark.may_warn("instruments_dropped")
def test_a_scores_haplotypes_are_skipped(tmp_path):
    score = pd.DataFrame({"rsID": [None, "rs2"], "effect_allele": ["HLA-C*06:02", "G"]})
    result = read_genotypes(bgen(tmp_path / "a.bgen"), score, absent="skip")
    assert (result.snps, list(result.skipped.index)) == (["rs2"], ["HLA-C*06:02"])


def tar(path, chromosomes):
    with tarfile.open(path, "w") as archive:
        for name, chromosome in chromosomes.items():
            member, content = (
                tarfile.TarInfo(name),
                b"chr\tpos\n" + 3000 * b"%d\t5\n" % (3000 * (chromosome,)),
            )
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return path


def test_a_tar_that_ends_in_zeros(tmp_path):
    path = tar(tmp_path / "a.tar", {f"c{k}.tsv": k for k in range(1, 6)})
    assert len(read_table(path)) == 15_000
    with tarfile.open(path) as archive:
        whole, cut = path.read_bytes(), archive.getmembers()[2].offset
    path.write_bytes(whole[:cut].ljust(len(whole), b"\0"))
    with pytest.raises(ValueError, match="cut short"):
        read_table(path)


@pytest.mark.parametrize(
    "members", [{"C2.tsv": 6, "C3.tsv": 19}, {"C3_chr1.tsv": 1, "C5_chr2.tsv": 2}]
)
def test_proteins_are_no_chromosomes(members, tmp_path):
    with pytest.raises(ValueError, match="not the chromosomes"):
        read_table(tar(tmp_path / "a.tar", members))
