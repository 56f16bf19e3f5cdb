"""Limits show early, and a screen goes through batches and files without a change."""

import numpy as np
import pandas as pd
import pytest

from skahciv.mr import SummaryAHC, fit_pairs, harmonise, read_harmonised

SNPS = pd.DataFrame({"SNP": [f"rs{j}" for j in range(900)], "EA": "A", "OA": "G", "se": 0.01})
SNPS = SNPS.assign(beta=np.random.default_rng(0).uniform(0.1, 0.2, 900))


@pytest.fixture
def small_limits(monkeypatch):
    for name in ("io._delimited._BATCH", "mr._reading.vcf.PIECE_ROWS", "mr._checks.MOST_SNPS"):
        monkeypatch.setattr(f"skahciv.{name}", 100)
    monkeypatch.setattr("skahciv.mr._checks._MOST_LINKED", 50)
    monkeypatch.setattr("skahciv.io._bytes._BLOCK", 2000)


@pytest.mark.parametrize("kind", ["text", "trait", "vcf", "harmonised"])
def test_reading_stops_at_the_limit(tmp_path, small_limits, kind):
    """The last line is broken, and is never reached."""
    path, table = tmp_path / "study", SNPS.assign(trait="ldl") if kind == "trait" else SNPS
    if kind == "harmonised":
        sides = (SNPS[["beta", "se"]].add_suffix(f".{side}") for side in ("exposure", "outcome"))
        table = pd.concat([SNPS["SNP"], *sides], axis=1)
    text = table.to_csv(index=False)
    if kind == "vcf":
        text = "##fileformat=VCFv4.2\n#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT ldl\n"
        text += "".join(f"1 {j} rs{j} G A . . . ES:SE 1:1\n" for j in range(1, 900))
    path.write_text(text.replace(" ", "\t") + "broken\n")
    others = [] if kind == "harmonised" else [SNPS]
    for function in (harmonise if others else read_harmonised, fit_pairs):
        with pytest.raises(ValueError, match=r"at least .* above the limit"):
            function(path, *others)


def test_the_size_of_an_ld_matrix_is_checked_before_its_cells(tmp_path, small_limits):
    (path := tmp_path / "ld.csv").write_text(",".join(SNPS.SNP[:60]) + "\nbroken\n")
    with pytest.raises(ValueError, match="limit of 50 with an LD matrix"):
        SummaryAHC().fit(harmonise(SNPS[:60], SNPS), ld=path)


def test_batches_and_shelves_change_nothing(tmp_path, monkeypatch):
    proteins = SNPS[:40].assign(protein=SNPS.index[:40] % 9)
    outcomes = pd.concat(SNPS[:50].assign(beta=k * SNPS.beta, trait=f"y{k}") for k in (1, 2))
    outcomes.to_csv(path := tmp_path / "outcomes.csv", index=False)
    plain = fit_pairs(proteins, path)
    for name in (
        "io._delimited._BATCH",
        "mr._reading.study._ROWS_TO_CHECK",
        "mr._reading.keys._IN_MEMORY",
    ):
        monkeypatch.setattr(f"skahciv.{name}", 7)
    monkeypatch.setattr("skahciv.mr._matching.harmonise._BATCH_ROWS", 25)
    pd.testing.assert_frame_equal(fit_pairs(proteins, path), plain)
    assert plain["effect"].round(6).tolist() == [1, 2] * 9
