"""The outcome's scale is told from what is known, and never guessed."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skahciv.mr import SummaryAHC, harmonise, read_harmonised

N, SHARE, rng = 200_000, 0.05, np.random.default_rng(0)
X = pd.DataFrame({"SNP": [f"rs{j}" for j in range(12)], "effect_allele": "A", "other_allele": "G"})
X = X.assign(eaf=rng.uniform(0.1, 0.9, 12), beta=rng.uniform(0.04, 0.1, 12), se=0.003)
VARIANCE = SHARE * (1 - SHARE)
LOG_ODDS = X.assign(beta=0.3 * X.beta, se=(2 * X.eaf * (1 - X.eaf) * N * VARIANCE) ** -0.5)
FACTORS = {"log odds": 1, "linear": VARIANCE, "standardised": VARIANCE**0.5}


def on(scale):
    return LOG_ODDS.assign(beta=LOG_ODDS.beta * FACTORS[scale], se=LOG_ODDS.se * FACTORS[scale])


def read(function, *tables, **options):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        data = function(*tables, **options)
    return data, " ".join(str(warning.message) for warning in seen)


@pytest.mark.parametrize("scale", FACTORS)
@pytest.mark.parametrize("merged", [False, True])
def test_every_figure_present_or_absent(scale, merged):
    places = ("file", "elsewhere", None)
    for frequency, size, share in product(places, repeat=3):
        exposure, outcome, options = X, on(scale), {}
        if frequency != "file":
            outcome = outcome.drop(columns="eaf")
        if frequency is None:
            exposure = exposure.drop(columns="eaf")
        if size == "file":
            outcome = outcome.assign(samplesize=N)
        if size == "elsewhere":
            options["n"] = N
        if share == "file":
            outcome = outcome.assign(ncase=SHARE * N, ncontrol=N - SHARE * N)
        if share == "elsewhere":
            options["case_share"] = SHARE
        if merged:
            sides = [exposure.add_suffix(".exposure"), outcome.add_suffix(".outcome"), X["SNP"]]
            data, said = read(read_harmonised, pd.concat(sides, axis=1), **options)
        else:
            data, said = read(harmonise, exposure, outcome, **options)

        has_size = size or share == "file"
        if share and frequency and has_size:
            assert (data.outcome_scale, data.n, said) == ("log odds", N, "")
            assert_allclose(data.beta_outcome, LOG_ODDS.beta)
            assert ("multiplied" in data.scale_note) == (scale != "log odds")
            continue
        assert (data.outcome_scale, data.binary_outcome) == ("unknown", False)
        assert_allclose(data.beta_outcome, outcome.beta)
        assert ("allele frequencies" in said) == bool(share and not frequency)
        assert ("sample size" in said) == bool(share and not has_size)


@pytest.mark.may_warn("scale_in_doubt")
def test_the_user_may_settle_it_but_not_against_the_figures():
    claims = {"case_share": SHARE, "binary_outcome": True}
    data, said = read(harmonise, X, LOG_ODDS, **claims)
    assert (data.outcome_scale, said) == ("log odds", "")
    assert_allclose(harmonise(X, on("linear"), n=N, **claims).beta_outcome, LOG_ODDS.beta)
    undecided = SummaryAHC().fit(harmonise(X, LOG_ODDS, case_share=SHARE))
    assert "Nothing was converted" in undecided.summary().notes[0]
    mislabelled = on("linear").assign(units="log odds", ncase=SHARE * N, n=N)
    assert "those of a linear model" in read(harmonise, X, mislabelled)[1]


def test_a_quantity_whose_people_all_count_as_cases():
    data, said = read(harmonise, X, on("standardised").assign(ncase=N, ncontrol=0))
    assert (data.outcome_scale, data.n, said) == ("unknown", N, "")


@pytest.mark.parametrize("scale", ["log odds", "linear"])
@pytest.mark.parametrize(
    "line",
    [
        "##SAMPLE=<ID=chd,TotalControls=190000,TotalCases=10000,StudyType=CaseControl>",
        '##trait=<ID=chd,Description="a, b",Type=binary,TotalSamples=200000,TotalCases=10000>',
    ],
)
def test_the_study_line_of_a_vcf(tmp_path, scale, line):
    rows = [
        f"1\t{j + 1}\t{r.SNP}\tG\tA\t.\t.\t.\tES:SE:AF\t{r.beta}:{r.se}:{r.eaf}"
        for j, r in enumerate(on(scale).itertuples())
    ]
    head = "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT chd".replace(" ", "\t")
    (path := tmp_path / "y.vcf").write_text("\n".join(["##fileformat=VCFv4.2", line, head, *rows]))
    data = harmonise(X, path)
    assert (data.outcome_scale, data.n) == ("log odds", N)
    assert_allclose(data.beta_outcome, LOG_ODDS.beta)
