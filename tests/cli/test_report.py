"""The report and the table, and flags that must not lose anything."""

import base64
import json
import os
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pandas as pd
import pytest
from helpers import pipeline, study
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

from skahciv import PostSelection2SLS
from skahciv.datasets import make_gwas

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FIT = "fit data.csv --outcome y --exposure d0 d1 --instruments 'z*' --controls age site"
HOSTILE = "=1+1<script>document.title='ran'</script>"


def snps(size):
    table = make_gwas(size, random_state=0).assign(exposure="<b>$bmi$")
    table.loc[0, "SNP"] = HOSTILE
    table.to_csv("snps.csv", index=False)


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
@pytest.mark.parametrize("size", [10, 500])
def test_report_in_a_browser(run, tmp_path, size):
    snps(size)
    assert run("mr snps.csv --binary --report report.html")[0] == 0
    page = (tmp_path / "report.html").read_text()
    # The page forbids scripts, so a copy that allows them reports what the browser made of it.
    probe = "<script>onload = () => document.body.id = [...document.images]"
    probe += ".map(image => image.naturalWidth > 0)"
    (tmp_path / "probe.html").write_text(
        re.sub("<meta http-equiv[^>]*>", probe + "</script>", page)
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    dom = subprocess.run(
        [*command, (tmp_path / "probe.html").as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    assert '<body id="true,true,true,true,true">' in dom
    assert "<title>Effect of &lt;b&gt;$bmi$ on" in dom
    assert re.search(r"<strong>Odds ratio.*&lt;b&gt;\$bmi\$", dom)
    assert dom.count("<th>rs") == size - 1
    assert not re.search(r"""(src|href)=["'](?!data:)""", page)


def test_names_stay_text_in_the_table(run):
    snps(10)
    result = json.loads(run("mr snps.csv --table out/snps.tsv --json")[1])
    table = pd.read_csv("out/snps.tsv", sep="\t")
    assert table["SNP"][0] == "'" + HOSTILE
    assert_allclose(table["validity"], list(result["averaged"]["validity"].values()))
    assert "is an input" in run("mr snps.csv --table snps.csv")[2]


def test_report_of_individual_data(run, tmp_path):
    assert run(f"{FIT} --report r.html --table t.csv")[0] == 0
    page = (tmp_path / "r.html").read_text()
    order = [
        "Effect of d0",
        "<img",
        "We estimated the effect of d0 and d1 on y with 8 candidate instruments",
        "Rows in the file",
        "<th>Post-selection LIML",
        "leave_one_out_d1",
        "numpy",
    ]
    assert sorted(order, key=page.index) == order
    assert "SNP" not in re.sub(r'src="[^"]*"', "", page)
    assert list(pd.read_csv("t.csv")["selected"]) == [False] * 2 + [True] * 6


def test_other_methods_are_printed_when_no_set_passes(run, tmp_path):
    make_gwas(3, random_state=0).assign(
        **{"beta.outcome": [0.1, -0.1, 0], "beta.exposure": 1}
    ).to_csv("snps.csv")
    status, out, err = run("mr snps.csv --report r.html")
    assert (status, "IVW" in out, "No set of instruments passes" in err) == (1, True, True)
    assert "no set passes" in (tmp_path / "r.html").read_text()


def test_all_pairs(run):
    tables = [make_gwas(12, random_state=0).assign(outcome=name) for name in ("a", "b")]
    pd.concat(tables).to_csv("snps.csv")
    assert [
        row["outcome"] for row in json.loads(run("mr snps.csv --all-pairs --json")[1])["pairs"]
    ] == ["a", "b"]
    assert "averaged" in run("mr snps.csv --all-pairs --table pairs.csv")[1]
    assert len(pd.read_csv("pairs.csv")) == 2


def test_new_roles_and_repeated_flags(run):
    X, y = study(n_exposures=2)
    pipe = pipeline(2, PostSelection2SLS(method="fuller"), cluster=["g", "year"], absorb="g")
    expected = pipe.fit(X.assign(year=X.index % 30), y)[-1].std_error_
    for clusters in ("--cluster g --cluster year", "--cluster g year"):
        out = run(f"{FIT} {clusters} --absorb g --method fuller --json")[1]
        assert_allclose(json.loads(out)["std_error"], expected)
    assert run(FIT.replace("data.csv", "--cluster g data.csv"))[0] == 0
    status, _, err = run(f"{FIT} --weights w --weights age")
    assert (status, "--weights is given twice" in err) == (2, True)


def test_codes_for_gaps(run):
    data = pd.read_csv("data.csv")
    data.assign(y=data.y.mask(data.index < 30, -999)).to_csv("data.csv", index=False)
    assert "--missing y=-999" in json.loads(run(f"{FIT} --json")[1])["warnings"][0]
    for code in ("y=-999", "-999"):
        assert json.loads(run(f"{FIT} --missing {code} --json")[1])["n"] == 570


def test_help_imports_nothing_heavy():
    code = "import sys, skahciv._cli.main; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_methods_say_what_was_done(run, tmp_path):
    table = make_gwas(30, random_state=0).assign(exposure="LDL || id:7", outcome="gout || id:9")
    table.to_csv("snps.csv")
    out = run("mr snps.csv --error-correlation 0.2 --report r.html --plots p --plot-format pdf")[1]
    page = (tmp_path / "r.html").read_text()
    assert out.splitlines()[2].startswith("Effect of LDL on gout")
    for fact in ("effect of LDL on gout", "We used 30 SNPs", "errors to be 0.2", "Apfel and Liang"):
        assert fact in page
    assert "clumping" not in page.partition("<h2>Methods</h2>")[2].partition("</p>")[0]
    assert (tmp_path / "p/scatter.pdf").read_bytes().startswith(b"%PDF")


def test_a_screen_against_several_outcomes(run, tmp_path):
    x = pd.DataFrame({"SNP": [f"rs{j}" for j in range(12)], "EA": "A", "OA": "G", "se": 0.01})
    x.assign(beta=0.2, protein=list("abbcccdddeee")).to_csv("proteins.csv")
    x.assign(beta=[0.1] + [0.004] * 11).to_csv("gout.csv")
    x.assign(beta=-0.002).to_csv("acne.csv")
    out = run("mr proteins.csv --outcomes gout.csv acne.csv --all-pairs --report r.html --json")[1]
    pairs = pd.DataFrame(json.loads(out)["pairs"])
    expected = multipletests(pairs["averaged_pvalue"], method="fdr_bh")[1]
    assert_allclose(pairs["averaged_qvalue"], expected)
    page = (tmp_path / "r.html").read_text()
    assert "1 of 10 pairs tested have q &lt; 0.05" in page
    assert page.count("<img") == 2


def test_any_name_can_be_drawn(run, tmp_path):
    table = make_gwas(8, random_state=0).assign(exposure="LDL\x1b", EA="A", OA="G")
    table.to_csv("x.csv")
    table.drop(columns="outcome", errors="ignore").to_csv(latin := os.fsdecode(b"caf\xe9.csv"))
    assert run(f"mr x.csv {latin} --report r.html --table t.xlsx")[0] == 0
    images = re.findall('base64,([^"]+)', (tmp_path / "r.html").read_text())
    assert len([ElementTree.fromstring(base64.b64decode(image)) for image in images]) == 5


def test_the_table_has_the_format_of_its_name(run):
    snps(10)
    for name, read in {"t.xlsx": pd.read_excel, "t.parquet": pd.read_parquet}.items():
        assert run(f"mr snps.csv --table {name}")[0] == 0
        assert read(name)["SNP"][0] == HOSTILE
    run("mr snps.csv --table t.tsv.gz")
    assert len(pd.read_csv("t.tsv.gz", sep="\t")["validity"]) == 10
    assert "cannot write t.xls" in run("mr snps.csv --table t.xls")[2]


def test_a_pipe_stays_a_pipe(run, tmp_path):
    snps(10)
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        assert run("mr snps.csv --table pipe")[0] == 0
        assert len(pd.read_csv(reader)) == 10
    assert pipe.is_fifo()


def test_a_screens_doubts_count_its_warnings(run, tmp_path):
    x = pd.DataFrame({"SNP": [f"rs{j}" for j in range(16)], "EA": "A", "OA": "G", "se": 0.01})
    x = x.assign(chr=[1] * 8 + list(range(2, 10)), pos=range(1000, 17000, 1000))
    x.assign(beta=0.2, protein=["close"] * 8 + ["apart"] * 8).to_csv("proteins.csv")
    x.assign(beta=0.05, units="log odds")[:-1].to_csv("gout.csv")
    assert run("mr proteins.csv --outcomes gout.csv --all-pairs --report r.html")[0] == 0
    page = (tmp_path / "r.html").read_text()
    assert "1 of 2 pairs, 1 with q &lt; 0.05: SNPs that may be in LD" in page
    assert "1 SNP had to be dropped" in page
    assert "<td>1 ⚠</td>" in page
    assert "<th>IVW p-value</th>" in page
    assert ">1.28 (" in page


def test_units_names_and_the_wrong_direction(run, tmp_path):
    x = pd.DataFrame({"SNP": [f"rs{j}" for j in range(20)], "EA": "A", "OA": "G", "se": 0.003})
    x.assign(beta=0.03, n=200_000, units="log odds").to_csv("x.csv")
    x.assign(beta=0.06, n=200_000).to_csv("y.csv")
    run("mr x.csv y.csv --exposure-name smoking --outcome-name weight --report r.html")
    page = (tmp_path / "r.html").read_text()
    assert "Effect of smoking on weight, per unit of log odds" in page
    assert "may run the other way" in page.partition("Doubts")[2].partition("</div>")[0]
