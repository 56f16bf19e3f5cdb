"""What every model of the outcome offers, and the linear and logistic ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import expit

from ..arrays import Array, Index
from ..passes.rows import Rows


@dataclass(frozen=True)
class Local:
    """A model at one linear predictor. For each row and before its weight: the derivative of the
    log likelihood by that predictor, and the row's information.
    """

    log_likelihood: float
    residuals: Array
    information: Array


@dataclass(frozen=True)
class Between:
    """What comparing within sets takes from the columns' information, and from rows' scores."""

    information: Array | float = 0.0
    of_scores: Callable[[Index], Array] | None = None


class Model(Protocol):
    """The weights are positive, and average one."""

    weights: Array

    @property
    def start(self) -> float:
        """The intercept without any other term, or 0 if the model has none."""

    def at(self, linear: Array) -> Local: ...

    def between_sets(self, linear: Array, rows: Rows, centre: Array) -> Between: ...


@dataclass
class Linear:
    """Least squares, as a normal likelihood with its variance profiled out."""

    values: Array
    weights: Array

    @property
    def start(self) -> float:
        return float(np.average(self.values, weights=self.weights))

    def at(self, linear: Array) -> Local:
        errors = self.values - linear
        variance = max(np.average(errors**2, weights=self.weights), 1e-16 * self.values.var())
        log_likelihood = -len(errors) / 2 * np.log(variance)
        return Local(float(log_likelihood), errors / variance, np.full(len(errors), 1 / variance))

    def between_sets(self, linear: Array, rows: Rows, centre: Array) -> Between:
        return Between()


@dataclass
class Logistic:
    cases: Array
    weights: Array

    @property
    def start(self) -> float:
        share = np.average(self.cases, weights=self.weights)
        return float(np.log(share / (1 - share)))

    def at(self, linear: Array) -> Local:
        risks = expit(linear)
        log_likelihood = self.weights @ (self.cases * linear - np.logaddexp(0, linear))
        return Local(float(log_likelihood), self.cases - risks, risks * (1 - risks))

    def between_sets(self, linear: Array, rows: Rows, centre: Array) -> Between:
        return Between()
