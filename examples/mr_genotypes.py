"""
From PLINK files to an estimate
===============================

This joins genotypes to a table of phenotypes. It first writes simulated files, in which the true
effect is 0.3. It needs the ``genotypes`` and ``plot`` extras.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from bed_reader import to_bed
from sklearn.pipeline import make_pipeline

from skahciv import PostSelection2SLS, ValidInstrumentSelector
from skahciv.datasets import make_genotypes
from skahciv.io import read_genotypes, read_table
from skahciv.plots import EstimatesDisplay


def write_files(folder):
    """Some calls are missing, and the phenotypes are shuffled and lack some people."""
    data, rng = make_genotypes(effect=0.3, random_state=0), np.random.default_rng(0)
    ids = [f"{number:06}" for number in range(len(data.y))]
    calls = data.X[data.instruments].to_numpy(dtype=float, copy=True)
    calls[rng.random(calls.shape) < 0.002] = np.nan
    to_bed(folder / "cohort.bed", calls, {"iid": ids, "sid": data.instruments})
    phenotypes = (
        data.X[["d", "age", "sex"]].rename(columns={"d": "LDL"}).assign(IID=ids, SBP=data.y)
    )
    phenotypes.sample(frac=0.99, random_state=0).to_csv(folder / "phenotypes.csv", index=False)


with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    write_files(folder)
    phenotypes = read_table(folder / "phenotypes.csv", categorical=["IID"])
    genotypes = read_genotypes(folder / "cohort", phenotypes=phenotypes, prune=True)

print(genotypes, end="\n\n")
pipe = make_pipeline(
    ValidInstrumentSelector(
        exposures="LDL", instruments=genotypes.snps, controls=["age", "sex"], search="refined"
    ),
    PostSelection2SLS(),
).fit(genotypes.table, genotypes.table["SBP"])
print(pipe[-1].summary())

EstimatesDisplay.from_estimator(pipe)
plt.show()
