"""
A project on one cohort
=======================

This tunes the significance level, scans several outcomes, compares the sexes, and combines the SNPs
into allele scores. The data are simulated, and the true effect is 0.3.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from skahciv import PostSelection2SLS, ValidInstrumentSelectorCV, fit_outcomes, iv_pipeline
from skahciv.datasets import make_genotypes
from skahciv.inference import averaged_effect, subgroup_effects
from skahciv.plots import ForestDisplay, ScoresDisplay
from skahciv.preprocessing import AlleleScore

data = make_genotypes(10_000, 20, n_invalid=2, effect=0.3, random_state=0)
X, y = data.X.rename(columns={"d": "BMI"}), data.y.rename("blood pressure")
roles = {"exposures": "BMI", "controls": ["age", "sex"]}

tuned = make_pipeline(ValidInstrumentSelectorCV(**roles, search="refined"), PostSelection2SLS())
print(f"Chosen level: {tuned.fit(X, y)[0].significance_:.3g}")
print(averaged_effect(tuned))

unrelated = np.random.default_rng(0).normal(size=len(y))
outcomes = pd.DataFrame(
    {"blood pressure": y, "hypertension": y > y.quantile(0.8), "unrelated": unrelated}
)
scan = fit_outcomes(iv_pipeline(**roles, link="logit"), X, outcomes)
print(scan[["outcome", "outcome_scale", "averaged", "averaged_qvalue"]])

by_sex = subgroup_effects(iv_pipeline(**roles), X, y, by="sex")
print(by_sex)

# A score for each chromosome. The selector rejects those that hold an invalid SNP.
chromosomes = {name: 1 + j // 2 for j, name in enumerate(data.instruments)}
scored = make_pipeline(AlleleScore(**roles, groups=chromosomes), iv_pipeline(**roles)).fit(X, y)
print("Rejected:", *scored[-1]["select"].invalid_instruments_)
print(averaged_effect(scored))

ScoresDisplay.from_estimator(tuned)
ForestDisplay.of_subgroups(by_sex)
plt.show()
