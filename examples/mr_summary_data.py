"""
Two studies in Python
=====================

This aligns the alleles of two GWAS files, and estimates the effect. Without files it first writes
simulated ones, in which the true log odds ratio is 0.3.

It needs the ``plot`` extra::

    python examples/mr_summary_data.py [EXPOSURE OUTCOME]
"""

import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skahciv.datasets import make_gwas
from skahciv.inference import sampling_set
from skahciv.mr import SummaryAHC, harmonise
from skahciv.plots import FunnelDisplay, MRScatterDisplay


def write_files(folder):
    """A REGENIE file, and a GWAS-SSF file of odds ratios that often counts the other allele."""
    gwas = make_gwas(60, effect=0.3, random_state=0)
    exposure = {
        "ID": gwas["SNP"],
        "ALLELE0": "G",
        "ALLELE1": "A",
        "A1FREQ": gwas["eaf.exposure"],
        "BETA": gwas["beta.exposure"],
        "SE": gwas["se.exposure"],
    }
    swapped = np.arange(len(gwas)) % 3 == 0
    outcome = {
        "effect_allele": np.where(swapped, "G", "A"),
        "other_allele": np.where(swapped, "A", "G"),
        "odds_ratio": np.exp(np.where(swapped, -1, 1) * gwas["beta.outcome"]),
        "standard_error": gwas["se.outcome"],
        "rsid": gwas["SNP"],
        "n": gwas["samplesize.outcome"],
    }
    paths = folder / "BMI.regenie", folder / "diabetes.tsv.gz"
    pd.DataFrame(exposure).to_csv(paths[0], sep=" ", index=False)
    pd.DataFrame(outcome).to_csv(paths[1], sep="\t", index=False)
    return paths


with tempfile.TemporaryDirectory() as scratch:
    associations = harmonise(*(sys.argv[1:] or write_files(Path(scratch))))

print(associations, end="\n\n")
model = SummaryAHC().fit(associations)
print(model.summary(), end="\n\n")
print(sampling_set(model))

MRScatterDisplay.from_estimator(model)
FunnelDisplay.from_estimator(model)
plt.show()
