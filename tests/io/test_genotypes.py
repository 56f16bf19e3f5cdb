"""PLINK files, joined to phenotypes."""

import json
import sys

import numpy as np
import pgenlib
import pytest
from bed_reader import to_bed
from helpers import INSTRUMENTS, assert_same_fit, pipeline, study
from numpy.testing import assert_allclose

from skahciv._cli.main import main
from skahciv.exceptions import DataWarning
from skahciv.io import plink_chunks, read_genotypes

X, y = study()
IDS = [f"{j:04}" for j in range(len(X))]
CALLS = X[INSTRUMENTS].assign(same=1.0, twin=2 - X.z4, gaps=X.z0[::-1].to_numpy())
CALLS.loc[:4, "gaps"] = np.nan
PHENOTYPES = X.drop(columns=INSTRUMENTS).assign(IID=IDS, y=y).sample(frac=1, random_state=0)


@pytest.fixture(params=["bed", "pgen"])
def prefix(request, tmp_path):
    if request.param == "bed":
        to_bed(tmp_path / "c.1.bed", CALLS.to_numpy(), {"iid": IDS, "sid": list(CALLS)})
    else:
        with pgenlib.PgenWriter(
            bytes(tmp_path / "c.1.pgen"), len(IDS), variant_ct=11, nonref_flags=False
        ) as writer:
            for name in CALLS:
                writer.append_biallelic(CALLS[name].fillna(-9).to_numpy(np.int8).copy())
        (tmp_path / "c.1.psam").write_text("#IID\tSEX\n" + "".join(f"{i}\t1\n" for i in IDS))
        lines = [f"1\t{j + 1}\t{name}\tG\tA\n" for j, name in enumerate(CALLS)]
        (tmp_path / "c.1.pvar").write_text("#CHROM\tPOS\tID\tREF\tALT\n" + "".join(lines))
    return tmp_path / "c.1"


def test_join_is_by_id(prefix):
    phenotypes = PHENOTYPES.replace({"IID": {"0007": "stranger"}})
    with pytest.warns(DataWarning, match="Left out 1 sample"):
        result = read_genotypes(prefix, ["z5", "z1"], phenotypes=phenotypes)
    assert (result.without_phenotypes, result.without_genotypes) == (["0007"], ["stranger"])
    assert_allclose(result.table[["d0", "z5", "z1"]], X[["d0", "z5", "z1"]].drop(7))
    assert result.table["z5"].dtype == np.int8


@pytest.mark.may_warn("calls_imputed", "instruments_dropped")
def test_imputing_and_pruning(prefix):
    result = read_genotypes(prefix, prune=True)
    assert result.pruned.to_dict() == {"same": "monomorphic", "twin": "in perfect linkage with z4"}
    assert result.variants["n_imputed"].to_dict() == dict.fromkeys(INSTRUMENTS, 0) | {"gaps": 5}
    assert_allclose(result.table["gaps"], CALLS["gaps"].fillna(CALLS["gaps"].mean()))


@pytest.mark.may_warn("calls_imputed", "instruments_dropped")
def test_stream(prefix):
    chunks = plink_chunks(prefix, phenotypes=PHENOTYPES, outcome="y", prune=True, rows=128)
    assert_same_fit(pipeline(cluster="g").fit(chunks), pipeline(cluster="g").fit(X, y))


def test_command_line(prefix, capsys):
    PHENOTYPES.to_csv(path := prefix.with_name("phenotypes.csv"), index=False)
    flags = "--outcome y --exposure d0 --instruments z* twin --controls age site --prune --json"
    assert main(["fit", str(path), "--genotypes", str(prefix), *flags.split()]) == 0
    result = json.loads(capsys.readouterr().out)
    assert_allclose(result["effect"], pipeline().fit(X, y)[-1].effect_)
    assert list(result["genotypes"]["pruned"]) == ["twin"]


@pytest.mark.parametrize(
    ("variants", "phenotypes", "message"),
    [
        (["z1", "twinn"], None, "no variant 'twinn'. Did you mean 'twin'"),
        (None, PHENOTYPES.assign(IID="0001"), "duplicate sample ids: '0001'"),
        (None, PHENOTYPES.assign(IID=range(600)), "No sample id is in both"),
        (None, PHENOTYPES.assign(z1=0), "'z1' name both"),
    ],
)
def test_faults(prefix, variants, phenotypes, message):
    with pytest.raises(ValueError, match=message):
        read_genotypes(prefix, variants, phenotypes=phenotypes)


def test_missing_extra_is_named(prefix, monkeypatch):
    for module in ("bed_reader", "pgenlib"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match="'genotypes' extra"):
        read_genotypes(prefix)
