"""
Pooled studies, and a mediator
==============================

Three studies of heart disease are pooled SNP by SNP. The effect of BMI is then split into the part
that runs through blood pressure, and the rest. The data are simulated: the direct effect is 0.3,
and the indirect one is 0.2.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skahciv.inference import mediation
from skahciv.mr import SummaryAHC, harmonise, meta_analyse
from skahciv.plots import ForestDisplay

rng = np.random.default_rng(0)
snps = pd.DataFrame({"SNP": [f"rs{j}" for j in range(60)], "EA": "A", "OA": "G"})
strengths, of_bmi = rng.uniform(0.03, 0.08, 60), snps.index < 30
bmi = strengths * of_bmi
pressure = 0.5 * bmi + strengths * ~of_bmi
disease = 0.3 * bmi + 0.4 * pressure


def study(trait, effects, error):
    return snps.assign(trait=trait, beta=rng.normal(effects, error), se=error)


errors = {"first biobank": 0.008, "second biobank": 0.01, "consortium": 0.006}
pooled = meta_analyse({name: study("heart disease", disease, se) for name, se in errors.items()})
exposures = [study("BMI", bmi, 0.003), study("blood pressure", pressure, 0.003)]
model = SummaryAHC().fit(harmonise(exposures, pooled))

print(model.summary(), end="\n\n")
print(mediation(model, "blood pressure"))
ForestDisplay.of_methods(model)
plt.show()
