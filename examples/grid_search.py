"""
A grid search over the level
============================

The pipeline works in scikit-learn's own searches, and ``save_report`` takes the fitted search.
For the level alone, ``ValidInstrumentSelectorCV`` gives the same choice faster.

It needs the ``plot`` extra::

    python examples/grid_search.py [REPORT.html]
"""

import sys

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skahciv import PostSelection2SLS, ValidInstrumentSelector
from skahciv.datasets import make_genotypes
from skahciv.plots import SignificanceDisplay, save_report

data = make_genotypes(effect=0.3, random_state=0)
X, y = data.X.rename(columns={"d": "BMI"}), data.y.rename("blood pressure")
# Pruning keeps a rare variant that is constant in one fold from failing that fold.
selector = ValidInstrumentSelector("BMI", controls=["age", "sex"], search="refined", prune=True)
pipe = Pipeline([("select", selector), ("estimate", PostSelection2SLS())])
grid = {"select__significance": [None, 0.05, 0.2]}
search = GridSearchCV(pipe, grid, n_jobs=2).fit(X, y)

scores = pd.DataFrame(search.cv_results_)
print(scores[["param_select__significance", "mean_test_score", "std_test_score"]])
print(f"\nChosen: {search.best_params_}. The true effect is 0.3.\n")
print(search.best_estimator_[-1].summary())

path = sys.argv[1] if sys.argv[1:] else "report.html"
save_report(search, path)
print(f"\nThe report is {path}.")

SignificanceDisplay.from_estimator(search.best_estimator_, X, y)
plt.show()
