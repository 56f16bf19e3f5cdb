"""
A drug target with several signals
==================================

A protein and a disease share one causal variant, and the disease has a stronger one of its own. If
each trait is taken to have only one, colocalisation finds them distinct. Given the SNPs' linkage
disequilibrium (LD), it compares each pair of signals, and finds the one that is shared. The data
are simulated.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skahciv.mr import colocalise
from skahciv.plots import RegionDisplay

rng, j = np.random.default_rng(0), np.arange(200)
snps = pd.DataFrame({"SNP": [f"rs{k}" for k in j], "chr": 1, "pos": 55_000_000 + 2000 * j})
ld = pd.DataFrame(0.9 ** abs(j[:, None] - j), snps["SNP"], snps["SNP"])


def study(z_scores):
    """Each causal variant shows in its neighbours, by their correlation with it."""
    z = rng.multivariate_normal(sum(z * ld[snp] for snp, z in z_scores.items()), ld)
    return snps.assign(beta=z / 100, se=0.01, eaf=0.3, n=24_000)


protein, disease = study({"rs60": 20}), study({"rs60": 8, "rs140": 12})
print("Without LD:", colocalise(protein, disease), sep="\n", end="\n\n")

found = colocalise(protein, disease, ld=ld)
print("With LD:", found, found.signals, sep="\n")
RegionDisplay(found, "IL6R", "heart disease").plot()
plt.show()
