"""What a fitted regressor found."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._inputs.outcome import Outcome
from .._notices import Notice
from .._numerics.arrays import Index, Mask
from .._numerics.estimation.two_stage import Regression, TwoStageFit
from .._numerics.passes.design import Design
from .._numerics.passes.sandwich import Dependence
from .summary import (
    coefficient_table,
)

METHODS = {"2sls": "2SLS", "liml": "LIML", "fuller": "Fuller"}
RATIOS = {"logit": "Odds", "cox": "Hazard"}
_UNNAMED = Outcome()


@dataclass(frozen=True)
class RegressionResults:
    """``first_stage`` is the design of the rows that have the exposures, unless all do.

    ``notices`` are all that were told on the way here, the selector's too.
    """

    design: Design
    fit: TwoStageFit
    valid: Mask
    dependence: Dependence
    df: int | None
    weighted: bool
    absorbed: tuple[str, ...] = ()
    binary_outcome: bool = False
    pruned: tuple[str, ...] = ()
    outcome: Outcome = _UNNAMED
    standardised: tuple[str, ...] = ()
    first_stage: Design | None = None
    notices: tuple[Notice, ...] = ()

    @property
    def labels(self) -> tuple[str, ...]:
        return (*self.design.names.exposures, self.outcome.label)

    @property
    def ratio(self) -> str:
        return RATIOS.get(self.outcome.link, "")

    @property
    def model(self) -> str:
        """The outcome's model, unless it is least squares."""
        if self.outcome.link == "logit":
            return "conditional logistic" if self.absorbed else "logistic"
        if self.outcome.link == "cox":
            return "stratified Cox" if self.absorbed else "Cox"
        return ""

    def coefficient_order(self) -> Index:
        """Reorders ``[controls, Z, D]`` as ``[D, Z, controls]``."""
        names = self.design.names
        bounds = np.cumsum([len(names.controls), len(names.instruments)])
        return np.concatenate(np.split(np.arange(len(names.columns) - 1), bounds)[::-1])

    def effects(self, regression: Regression, level: float) -> pd.DataFrame:
        index = pd.Index(self.design.names.exposures, name="exposure")
        estimates = regression.coef[-len(index) :], regression.std_error[-len(index) :]
        return coefficient_table(index, *estimates, level, self.df)

    def direct_effects(self, level: float) -> pd.DataFrame:
        index = pd.Index(self.design.names.instruments, name="instrument")[~self.valid]
        fit, count = self.fit.selected, len(self.design.names.exposures)
        rows = slice(-count - len(index), -count)
        return coefficient_table(index, fit.coef[rows], fit.std_error[rows], level, self.df)
