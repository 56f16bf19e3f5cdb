"""The fast paths of the GWAS reader give the rows that the plain one gives."""

import gzip
import os
import threading
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skahciv.mr import read_gwas
from skahciv.mr._reading.row_filter import RowFilter

SPELLINGS = [
    "{m}e-{e}",
    "{m}E-{e:03d}",
    " {m}e-{e} ",
    "{m}×10-{e}",
    "{m} x 10^-{e}",
    "{m}e−{e}",
    "<{m}e-{e}",
    "0.{zeros}37",
    ".{zeros}37",
    "NA",
    "",
    "0",
]
IDS = ["rs{j}", "RS{j}", " rs{j}", "rs9{j};rs{j}", "{c}:{p}", "chr{c}_{p}_A_G", "{c}:{p}:A:G", "."]
ROW = st.tuples(
    st.sampled_from(IDS),
    st.sampled_from(["{c}", "chr{c}"]),
    st.sampled_from(["{p}", "{p}.0", " {p}", "{p:e}"]),
    st.sampled_from(SPELLINGS),
    st.sampled_from([1, 2, 7, 8, 9, 41, 1961]),
    st.sampled_from(["0.5", "-1e-1", "0.001", "+.02", "−0.3", "NA"]),
)


def cells(rows):
    for j, (name, chromosome, position, p, exponent, beta) in enumerate(rows * 4, start=1):
        parts = {"j": j, "c": 1 + j % 3, "p": 1000 * j, "m": 4.9, "e": exponent}
        texts = [name, chromosome, position, "A", "G", beta, "0.01", p]
        yield [text.format(zeros="0" * min(exponent, 45), **parts) for text in texts]


def outcome(source, **options):
    try:
        return read_gwas(source, **options)
    except ValueError as error:
        return type(error)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    rows=st.lists(ROW, min_size=3, max_size=8),
    order=st.permutations(range(8)),
    separator=st.sampled_from(["\t", ",", "|", None]),
    ending=st.sampled_from(["\n", "\r\n"]),
    options=st.sampled_from(
        [{"p_threshold": 5e-8}, {"p_threshold": 0.05}, {"snps": ["rs2", "rs7", "2:1000", "1:9000"]}]
    ),
)
@pytest.mark.may_warn("figures_disagree")
def test_sieved_rows_are_the_plain_ones(tmp_path_factory, rows, order, separator, ending, options):
    header = ["SNP", "CHR", "POS", "EA", "OA", "BETA", "SE", "P"]
    source = pd.DataFrame(cells(rows), columns=header).iloc[:, order]
    if separator:
        lines = [separator.join(row) for row in [source.columns, *source.to_numpy()]]
        source = tmp_path_factory.getbasetemp() / "study.txt"
        source.write_bytes((ending.join(lines) + ending).encode())
    fast = outcome(source, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(RowFilter, "sieve", lambda *_: lambda block: np.ones(len(block), bool))
        plain = outcome(source, **options)
    if isinstance(plain, pd.DataFrame):
        pd.testing.assert_frame_equal(fast, plain, check_dtype=False)


STUDY = pd.DataFrame(
    {"SNP": ["rs1", "rs2", "rs3", "rs4"], "EA": "A", "OA": "G", "BETA": 0.1, "SE": 0.01}
).assign(P=["4e-1961", " 4.9×10-41 ", "1e−9", "0.3"])


@pytest.mark.parametrize("kind", ["text", "zip", "pipe", "Parquet", "frame"])
def test_every_kind_of_source(tmp_path, kind):
    source = tmp_path / "study"
    text = STUDY.assign(**{"Trait name": "body mass"}).to_csv(sep="\t", index=False).encode()
    if kind == "text":
        source.write_bytes(text)
    elif kind == "zip":
        with zipfile.ZipFile(source, "w") as archive:
            archive.writestr("README.txt", "A study.")
            archive.writestr("study.tsv", text)
    elif kind == "pipe":
        os.mkfifo(source)
        threading.Thread(target=source.write_bytes, args=[gzip.compress(text)]).start()
    elif kind == "Parquet":
        STUDY.to_parquet(source)
    found = read_gwas(STUDY if kind == "frame" else source, p_threshold=5e-8)
    assert_allclose(found["log10p"], [1961 - np.log10(4), 41 - np.log10(4.9), 9])
