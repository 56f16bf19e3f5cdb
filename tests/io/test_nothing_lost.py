"""Rows, types and samples that a reader could lose without a word."""

import json
import shutil

import numpy as np
import pandas as pd
import pgenlib
import pytest
from bed_reader import to_bed
from helpers import INSTRUMENTS, assert_same_fit, pipeline, study
from numpy.testing import assert_allclose

from skahciv._cli.main import main
from skahciv.exceptions import DataWarning
from skahciv.io import parquet_chunks, read_genotypes, read_table

X, y = study()
X["site"] = pd.Categorical(X["site"].map({"north": 1, "west": 2, "south": 3}))
FAMILIES = {"fid": [f"F{j // 4}" for j in range(600)], "iid": [str(j % 4) for j in range(600)]}
PHENOTYPES = X[["d0"]].assign(y=y, FID=FAMILIES["fid"], IID=FAMILIES["iid"])[::-1]


def test_categories_of_numbers_in_parquet(tmp_path):
    X.assign(y=y).to_parquet(path := tmp_path / "a.parquet")
    assert read_table(path)["site"].dtype == "category"
    assert_same_fit(pipeline().fit(parquet_chunks(path, "y", rows=100)), pipeline().fit(X, y))


def test_partitioned_parquet(tmp_path):
    X.assign(y=y).to_parquet(tmp_path, partition_cols=["site"])
    assert_same_fit(pipeline().fit(parquet_chunks(tmp_path, "y")), pipeline().fit(X, y))
    X.assign(y=y).to_parquet(tmp_path / "more.parquet")
    with pytest.raises(ValueError, match="not partitioned alike"):
        parquet_chunks(tmp_path, "y")


def test_stata_years_and_labels(tmp_path):
    years = pd.to_datetime((1990 + X.g).astype(str))
    X[["site"]].astype(str).astype("category").assign(year=years).to_stata(
        path := tmp_path / "a.dta", convert_dates={"year": "ty"}
    )
    with pytest.warns(DataWarning, match="'site' has value labels"):
        assert_allclose(read_table(path)["year"], 1990 + X.g)


def test_rows_that_start_with_a_hash(tmp_path):
    (path := tmp_path / "a.csv").write_text("id,x,note\n1,5,a\n#2,500,b\n3,7,\n4,8,c\n")
    with pytest.warns(DataWarning, match="1 row .* commented out with #, first line 3"):
        assert list(read_table(path, ["x"])["x"]) == [5, 7, 8]
    path.write_text("id,x,note\n#1,5,a\n#2,6,\n# a remark\n##3,7,\n")
    assert list(read_table(path, ["x"])["x"]) == [5, 6, 7]


def test_thousands_where_other_cells_show_the_mark(tmp_path):
    (path := tmp_path / "a.csv").write_text('x,n,slip\n0.25,"1,963",0.5\n1.5,812,"1,234"\n')
    assert list(read_table(path, ["n"])["n"]) == [1963, 812]
    with pytest.raises(ValueError, match="'1,234'"):
        read_table(path, ["slip"])


@pytest.mark.parametrize(("values", "code"), [(y + 100, -9), (y - 12, -9), (X.age.round(), 999)])
def test_codes_for_gaps(values, code, tmp_path):
    values.mask(X.index < 8, code).to_frame("v").assign(x=1).to_csv(
        path := tmp_path / "a.csv", index=False
    )
    with pytest.warns(DataWarning, match=f"'v' has {code} in 8 rows"):
        read_table(path)
    assert read_table(path, missing=[code])["v"].isna().sum() == 8


@pytest.mark.filterwarnings("error::skahciv.exceptions.DataWarning")
def test_ordinary_values_are_not_codes(tmp_path):
    ordinary = {"change": np.arange(600) % 41 - 20, "score": np.arange(600) % 100}
    pd.DataFrame(ordinary).assign(fine=(5 * y - 20).round(1)).to_csv(
        tmp_path / "a.csv", index=False
    )
    read_table(tmp_path / "a.csv")


@pytest.fixture
def cohort(tmp_path):
    for name, snps in (("chr1", INSTRUMENTS[:3]), ("chr2", INSTRUMENTS[3:]), ("c", INSTRUMENTS)):
        to_bed(tmp_path / f"{name}.bed", np.ascontiguousarray(X[snps]), FAMILIES | {"sid": snps})
    return tmp_path / "c"


def test_families_are_part_of_the_id(cohort):
    assert_allclose(read_genotypes(cohort, phenotypes=PHENOTYPES).table["y"], y)
    with pytest.raises(ValueError, match="No pair of FID and IID"):
        read_genotypes(cohort, phenotypes=PHENOTYPES.assign(FID="other" + PHENOTYPES.FID))


@pytest.mark.parametrize("sets", [["chr1", "chr2"], ["chr*"]])
def test_a_file_for_each_chromosome(cohort, sets, capsys, monkeypatch):
    monkeypatch.chdir(cohort.parent)
    status = 1 + (y > y.median()) - (y.index < 9) * (1 + (y > y.median()))
    PHENOTYPES.assign(cc=status).rename(columns={"FID": "#FID"}).to_csv(
        "p.txt", sep=" ", index=False
    )
    line = ["fit", "p.txt", "--exposure", "d0", "--instruments", "z*", "--json"]
    line += [word for name in sets for word in ("--genotypes", name)]
    assert main([*line, "--outcome", "y"]) == 0
    assert_allclose(
        json.loads(capsys.readouterr().out)["effect"], pipeline(controls=None).fit(X, y)[-1].effect_
    )
    main([*line, "--outcome", "cc"])
    assert "0 means missing" in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["spaces", "no centimorgans", "sex NA", "bpgen", "empty line"])
def test_variants_of_plink_files(cohort, kind):
    bim, fam = (pd.read_csv(f"{cohort}.{end}", sep=r"\s+", header=None) for end in ("bim", "fam"))
    bim = bim.drop(columns=2) if kind == "no centimorgans" else bim
    bim.to_csv(f"{cohort}.bim", sep=" " if kind == "spaces" else "\t", header=False, index=False)
    fam[4] = "NA" if kind == "sex NA" else 0
    fam.to_csv(f"{cohort}.fam", sep=" ", header=False, index=False)
    if kind == "empty line":
        path = cohort.with_suffix(".bim")
        path.write_text(path.read_text().replace("\n", "\n\n", 1))
    if kind == "bpgen":
        shutil.move(f"{cohort}.bed", f"{cohort}.old")
        with pgenlib.PgenWriter(
            f"{cohort}.pgen".encode(), 600, variant_ct=8, nonref_flags=False
        ) as writer:
            for name in INSTRUMENTS:
                writer.append_biallelic(X[name].to_numpy(np.int8).copy())
    assert_allclose(read_genotypes(cohort, ["z6", "z2"]).table, X[["z6", "z2"]])


def test_a_pattern_that_matches_a_genome(tmp_path):
    to_bed(tmp_path / "wide.bed", np.zeros((4, 10_001)))
    with pytest.raises(ValueError, match="more than 10,000 variants that match 'sid"):
        read_genotypes(tmp_path / "wide", ["sid*"])
