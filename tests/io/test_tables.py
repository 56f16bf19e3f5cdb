"""Files as people save them give the clean file's values, or an error that names the cause."""

import gzip

import numpy as np
import pandas as pd
import pytest

from skahciv.exceptions import DataWarning
from skahciv.io import read_table

CLEAN = "dose,snp_1,site\n1.5,0,Köln\n-0.25,2,Bern\n,1,Köln\n1200.125,1,None\n"
EXPECTED = [[1.5, 0, "Köln"], [-0.25, 2, "Bern"], ["gap", 1, "Köln"], [1200.125, 1, "None"]]
COLUMNS = ["dose", "snp_1", "site"]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
VARIANTS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "ragged spaces": CLEAN.replace("\n,", "\nNA,").replace(",", "  \t "),
    "decimal commas": SEMICOLONS,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "title rows": "Trial of dose, by site,,\nExported,today\n\n" + CLEAN,
    "empty rows": CLEAN.replace("Bern\n", "Bern\n,,\n\n  \n# checked\n"),
    "padding": CLEAN.replace(",", " , "),
    "headers": CLEAN.replace("dose,snp_1", " DOSE ,Snp 1"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "quotes": "".join(",".join(f'"{c}"' for c in line.split(",")) + "\n" for line in CLEAN.split()),
    "row names": "".join(f"{f'r{i},' * (i > 0)}{line}\n" for i, line in enumerate(CLEAN.split())),
    "thousands": CLEAN.replace("1200.125", '"1,200.125"'),
    "thousands and decimal commas": SEMICOLONS.replace("1200", "1.200"),
    "full-width letters": CLEAN.replace("Bern", "\uff22ern"),
    "minus sign": CLEAN.replace("-", "−"),
    **{gap: CLEAN.replace("\n,", f"\n{gap},") for gap in ("NA", ".", "#NA", " NaN ")},
}


def values(path, **options):
    return read_table(path, **options).astype(object).fillna("gap").to_numpy().tolist()


def write(folder, content):
    (path := folder / "data.csv").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return path


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.may_warn("ambiguous_categories")
def test_text_variants(name, tmp_path):
    assert values(write(tmp_path, VARIANTS[name]), columns=COLUMNS) == EXPECTED


@pytest.mark.parametrize("name", ["clean", "tabs", "decimal commas", "ragged spaces", "title rows"])
@pytest.mark.may_warn("ambiguous_categories")
def test_layout_is_found_without_column_names(name, tmp_path):
    assert values(write(tmp_path, VARIANTS[name])) == EXPECTED


@pytest.mark.may_warn("ambiguous_categories")
def test_binary_formats(tmp_path):
    frame = pd.DataFrame(EXPECTED, columns=COLUMNS).replace("gap", np.nan).infer_objects()
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_stata(tmp_path / "old.dta", write_index=False)
    frame.to_stata(tmp_path / "new.dta", write_index=False, version=118)
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"about": ["a trial"], "by": ["us"]}).to_excel(book, sheet_name="Notes")
        frame.to_excel(book, sheet_name="Data", index=False, startrow=3)
    for path in tmp_path.iterdir():
        assert values(path, columns=COLUMNS) == EXPECTED
    with pytest.raises(ValueError, match=r"'Notes', 'Data'.*sheet option"):
        read_table(tmp_path / "a.xlsx")
    assert values(tmp_path / "a.xlsx", sheet="Data") == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\n" + CLEAN.replace("-0.25", "low"), r"'dose'.* row 5 .*'low'"),
        (CLEAN.replace("1.5", "inf"), r"row 2 .*'inf'"),
        ("dose,snp_1,site\n1 mg,0,a\n2 mg,1,b\n", r"'1 mg'"),
        ("dose;snp_1;site\n1,234;0;a\n2,500;1;b\n", r"'1,234'.*decimal option"),
        (SEMICOLONS.replace("1200,125", "1.200"), r"'1.200'.*decimal option"),
        (CLEAN.replace("2,Bern", "Bern"), r"Line 3 .* 2 cells"),
        (CLEAN.replace("Bern", "Bern,BE"), r"Line 3 .* 4 cells"),
        (CLEAN + "1201,4,Total\n", r"Row 6 .*sum up"),
        (CLEAN.replace("site", "dose"), r"more than one column 'dose'"),
        (CLEAN.replace("dose", "does"), r"Did you mean 'does'"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], r"cut short"),
        (b"PAR1 nonsense", r"cannot be read as Parquet"),
        (bytes(100), r"not a table"),
        ("", r"is empty"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_faults(content, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read_table(write(tmp_path, content), COLUMNS)


def test_options_settle_ambiguity(tmp_path):
    assert values(write(tmp_path, "a;b\n1,234;2\n"), decimal=",") == [[1.234, 2]]
    assert values(write(tmp_path, "a;b\n1,234;2\n"), decimal=".") == [[1234, 2]]
    path = write(tmp_path, "доза,b\n1,2\n".encode("cp1251"))
    with pytest.raises(ValueError, match="name its encoding"):
        read_table(path, ["доза"])
    assert values(path, columns=["доза"], encoding="cp1251") == [[1]]


@pytest.mark.may_warn("ambiguous_categories")
def test_labels_stay_text(tmp_path):
    path = write(tmp_path, 'id,sex,note\n007,M,"two\nlines"\n7,m,"a, b"\n')
    with pytest.warns(DataWarning, match="'M', 'm'"):
        assert values(path, categorical=["id"]) == [["007", "M", "two lines"], ["7", "m", "a, b"]]
