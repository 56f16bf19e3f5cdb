"""The command line."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import INSTRUMENTS, pipeline, study
from numpy.testing import assert_allclose

from skahciv import PostSelection2SLS
from skahciv.datasets import make_gwas
from skahciv.mr import SummaryAHC

X, y = study(n_exposures=2)
FIT = "fit data.csv --outcome y --exposure d0 --exposure d1 --instruments 'z*' --controls age site"


def test_demo_as_a_module():
    done = subprocess.run([sys.executable, "-m", "skahciv", "demo"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "9 (z13, z14," in done.stdout


def test_json_matches_the_library(run):
    gappy = X.assign(
        y=y.where(y.index > 2), age=X.age.where(X.index % 300 != 0), code=X.g % 3, junk="?"
    )
    gappy.to_csv("data.csv", index=False)
    status, out, err = run(
        f"{FIT} --categorical code --weights w --cluster g --search refined --json"
    )
    result, kept = json.loads(out), gappy.dropna().astype({"code": str})
    params = {
        "controls": ["age", "site", "code"],
        "weights": "w",
        "cluster": "g",
        "search": "refined",
    }
    model = pipeline(2, **params).fit(kept, kept["y"])[-1]
    assert (status, result["schema_version"], result["n"]) == (0, 1, 596)
    assert (result["valid"], result["invalid"]) == (INSTRUMENTS[2:], INSTRUMENTS[:2])
    assert_allclose([result["effect"], result["std_error"]], [model.effect_, model.std_error_])
    assert result["gaps"] == {"y": 3, "age": 2}
    assert result["warnings"][0] == "Dropped 4 rows with missing values (y: 3, age: 2)."
    assert result["warnings"][0] in err
    assert result["warnings"][0] in run(FIT)[1]


def test_names_from_a_file(run, tmp_path):
    (tmp_path / "snps.txt").write_text("\n".join(INSTRUMENTS) + "\n\n")
    assert run(FIT.replace("'z*'", "@snps.txt")) == run(FIT)
    (tmp_path / "flags.txt").write_text("@snps.txt\n--controls\nage\nsite\n")
    assert run(FIT.replace("'z*' --controls age site", "@flags.txt")) == run(FIT)


def test_mr_from_one_file_or_two(run):
    table = make_gwas(30, random_state=0)
    table.to_csv("both.csv", index=False)
    alleles = {"effect_allele": "A", "other_allele": "G"}
    table.filter(regex="SNP|exposure").assign(**alleles).to_csv("x.csv")
    outcome = table.filter(regex="SNP|outcome").rename(columns={"beta.outcome": "coef"})
    outcome.assign(A1="G", A2="A", coef=-outcome["coef"]).to_csv("y.tsv", sep="\t")
    one = json.loads(run("mr both.csv --json")[1])
    two = json.loads(run("mr x.csv y.tsv --outcome-columns beta=coef --json")[1])
    assert_allclose([one["effect"], two["effect"]], [SummaryAHC().fit(table).effect_] * 2)
    assert (one["n"], len(two["changes"])) == (100_000, 30)
    assert "MR-Egger" in run("mr both.csv")[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (FIT.replace("age", "aeg"), "Did you mean 'age'?"),
        (FIT.replace("z*", "rs*"), "matches 'rs*'"),
        (FIT.replace("data.csv", "absent.csv"), "absent.csv: No such file"),
        (FIT + " y", "'y' has two roles"),
        (FIT + " z1 --instruments z1", "'z1' has two roles"),
        (FIT + " --significance 2", "between 0 and 1"),
        (FIT + " --significance 0.9999999", "No set of instruments passes"),
        (FIT + " --tester best", "invalid choice"),
        (FIT + " --weights site", "row 2"),
        ("fit data.csv", "required: --outcome"),
        ("mr data.csv", "not a harmonised table"),
    ],
)
def test_errors_are_one_line_and_leave_nothing(run, tmp_path, line, message):
    status, out, err = run(line + " --json --plots figures")
    assert status != 0
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
    assert [path.name for path in tmp_path.iterdir()] == ["data.csv"]


def test_stray_word_in_a_control(run):
    X.assign(y=y, age=np.where(X.index == 40, "unknown", X.age)).to_csv("data.csv", index=False)
    assert "row 42 of data.csv has 'unknown'" in run(FIT)[2]


def test_plots_are_saved_but_never_over_an_input(run, tmp_path):
    assert run(FIT + " --plots out/figures")[0] == 0
    saved = sorted(path.name for path in (tmp_path / "out/figures").iterdir())
    names = "dendrogram estimates methods path scatter_1 scatter_2 significance"
    assert saved == [f"{name}.png" for name in names.split()]
    (tmp_path / "data.csv").rename(data := tmp_path / "path.png")
    before = data.read_bytes()
    assert "is an input" in run(FIT.replace("data.csv", "path.png") + " --plots .")[2]
    assert data.read_bytes() == before
    assert not (tmp_path / "estimates.png").exists()


@pytest.mark.may_warn("many_controls")
def test_fixed_effects_and_clusters_may_share_a_column(run):
    result = json.loads(run(f"{FIT} --categorical g --cluster g --json")[1])
    data = X.assign(effects=X.g.astype(str))
    model = pipeline(2, controls=["age", "site", "effects"], cluster="g").fit(data, y)[-1]
    assert_allclose(result["std_error"], model.std_error_)


@pytest.mark.may_warn("rival_group", "small_valid_set")
def test_an_exposure_that_only_some_rows_have(run):
    gappy = X.assign(y=y, d0=X.d0.where(X.index % 2 == 0), age=X.age.where(X.index > 0))
    gappy.to_csv("data.csv", index=False)
    line = "fit data.csv --outcome y --exposure d0 --instruments 'z*' --controls age site --json"
    assert "give --keep-exposure-gaps" in run(line)[2]
    result = json.loads(run(f"{line} --keep-exposure-gaps")[1])
    keep = {"exposure_gaps": "keep"}
    model = pipeline(regressor=PostSelection2SLS(**keep), **keep).fit(gappy[1:], y[1:])[-1]
    assert (result["n"], result["gaps"]) == (599, {"age": 1})
    assert_allclose(result["effect"], model.effect_)


def test_several_outcomes_keep_their_own_rows(run):
    data = pd.read_csv("data.csv")
    data.assign(y_2=2 * data.y.mask(data.index < 50)).to_csv("data.csv", index=False)
    flags = "--exposure d0 d1 --instruments 'z*' --controls age site --json"
    rows = json.loads(run(f"fit data.csv --outcome y 'y_*' {flags}")[1])["pairs"]
    assert [(row["outcome"], row["n"]) for row in rows] == [("y", 600)] * 2 + [("y_2", 550)] * 2
    alone = json.loads(run(f"fit --outcome y_2 data.csv {flags}")[1])
    assert_allclose([row["effect"] for row in rows[2:]], alone["effect"])


def test_effects_by_group(run):
    line = "fit data.csv --outcome y --exposure d0 d1 --instruments 'z*' --controls age site"
    result = json.loads(run(f"{line} --by site --json")[1])["subgroups"]
    assert [row["group"] for row in result["table"][::2]] == ["north", "south", "west"]
    assert 0.01 < result["heterogeneity_pvalue"] < 1
    assert "Effects by site" in run(f"{line} --by site --report groups.html")[1]
    assert "The effect in each group" in Path("groups.html").read_text()
