"""
From a biobank's files to a hazard ratio
========================================

This reads BGEN files, a scoring file and dates of diagnosis. Only a tenth of the people have the
protein measured. All files are simulated. The protein's hazard ratio is 1.5 for one person, and a
little less over the population. Two of its twelve SNPs are invalid.

It needs the ``genotypes`` and ``plot`` extras::

    python examples/disease_cohort.py [REPORT.html]
"""

import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from bgen import BgenWriter
from sklearn.pipeline import make_pipeline

from skahciv import PostSelection2SLS, ValidInstrumentSelector
from skahciv.io import read_genotypes
from skahciv.plots import ForestDisplay, MRScatterDisplay, save_report

YEAR, LAST_DAY = pd.Timedelta(days=365.25), pd.Timestamp("2022-12-31")


def analyse(folder):
    dates = ["born", "entered", "diagnosed"]
    people = pd.read_csv(folder / "people.csv", dtype={"eid": str}, parse_dates=dates)
    # Those who had the disease when they entered were never at risk.
    people = people[~(people["diagnosed"] <= people["entered"])]
    cohort = read_genotypes(
        folder / "imputed_c*.bgen",
        folder / "score.txt",
        phenotypes=people,
        id_column="eid",
        absent="skip",
    )
    print(cohort, end="\n\n")

    # Age is the time scale: each person is at risk from the age at entry.
    table = cohort.table
    y = pd.DataFrame(
        {
            "heart disease": table["diagnosed"].notna(),
            "age at end": (table["diagnosed"].fillna(LAST_DAY) - table["born"]) / YEAR,
            "age at entry": (table["entered"] - table["born"]) / YEAR,
        }
    ).to_records(index=False)
    X = table[["protein", "sex", *cohort.snps]]
    return make_pipeline(
        ValidInstrumentSelector("protein", controls="sex", search="refined", exposure_gaps="keep"),
        PostSelection2SLS(exposure_gaps="keep"),
    ).fit(X, y)


def simulate(folder, n=40_000):
    rng = np.random.default_rng(0)
    snps, sizes = rng.binomial(2, 0.3, (n, 12)), rng.uniform(0.2, 0.4, 12)
    sex, lifestyle = rng.integers(2, size=n), rng.normal(size=n)
    protein = (snps - 0.6) @ sizes + 0.6 * lifestyle + rng.normal(0, 0.6, n)
    risk = np.log(1.5) * protein + 0.4 * (sex + lifestyle + snps[:, 0] - snps[:, 1])
    born = pd.Timestamp("1940-01-01") + rng.uniform(0, 28, n) * YEAR
    onset = np.minimum(100 * (rng.exponential(size=n) / np.exp(risk)) ** (1 / 6), 120)
    people = pd.DataFrame({"eid": 1_000_001 + np.arange(n), "sex": sex, "born": born})
    people["entered"] = pd.Timestamp("2006-01-01") + rng.uniform(0, 4, n) * YEAR
    diagnosed = people["born"] + pd.Series(onset) * YEAR
    people["diagnosed"] = diagnosed.where(diagnosed < LAST_DAY)
    people["protein"] = np.where(rng.random(n) < 0.1, protein, np.nan)
    people.to_csv(folder / "people.csv", index=False, date_format="%Y-%m-%d")

    samples = ["ID_1 ID_2 missing", "0 0 0", *(f"{eid} {eid} 0" for eid in people["eid"])]
    score = ["#pgs_name=simulated", "rsID chr_name chr_position effect_allele effect_weight"]
    for chromosome, members in ((1, range(6)), (2, range(6, 12))):
        (folder / f"imputed_c{chromosome}.sample").write_text("\n".join(samples) + "\n")
        with BgenWriter(folder / f"imputed_c{chromosome}.bgen", n) as writer:
            for j in members:
                name, position = f"rs{101 + j}", 5_000_000 * (j + 1)
                probabilities = 0.97 * np.eye(3)[snps[:, j]] + 0.01
                writer.add_variant(name, name, str(chromosome), position, [*"AG"], probabilities)
                score.append(f"{name} {chromosome} {position} G {sizes[j]:.3f}")
    score.append("rs999 2 90000000 T 0.1")  # It was not imputed.
    (folder / "score.txt").write_text("\n".join(score).replace(" ", "\t") + "\n")


with tempfile.TemporaryDirectory() as scratch:
    simulate(Path(scratch))
    pipe = analyse(Path(scratch))
print(pipe[-1].summary())

path = sys.argv[1] if sys.argv[1:] else "report.html"
save_report(pipe, path)
print(f"\nThe report is {path}.")

MRScatterDisplay.from_estimator(pipe)
ForestDisplay.of_methods(pipe)
plt.show()
