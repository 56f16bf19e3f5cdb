"""
The return to schooling
=======================

These are real data: Card's (1995), which the linearmodels package ships.

Growing up near a college and the parents' schooling are the usual instruments. Being married and
being still enrolled predict schooling too, but affect wages directly. The selector rejects
both, and also living near a two-year college.
"""

import matplotlib.pyplot as plt
from linearmodels.datasets import card
from sklearn.pipeline import make_pipeline

from skahciv import PostSelection2SLS, ValidInstrumentSelector
from skahciv.plots import EstimatesDisplay, ForestDisplay

candidates = ["nearc2", "nearc4", "fatheduc", "motheduc", "libcrd14", "married", "enroll"]
controls = ["exper", "expersq", "black", "smsa", "south"]

everyone = card.load()[["lwage", "educ", *candidates, *controls]]
data = everyone.dropna().rename(columns={"lwage": "log wage", "educ": "years of schooling"})
print(f"{len(data)} of {len(everyone)} men have complete records.\n")

pipe = make_pipeline(
    ValidInstrumentSelector("years of schooling", instruments=candidates, controls=controls),
    PostSelection2SLS(),
).fit(data, data["log wage"])

print(pipe[-1].summary())
print(f"\n{pipe[-1].anderson_rubin_set()}")
print("Rejected:", ", ".join(pipe[0].invalid_instruments_))

EstimatesDisplay.from_estimator(pipe)
ForestDisplay.of_methods(pipe)
plt.show()
