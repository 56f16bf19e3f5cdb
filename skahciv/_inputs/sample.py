"""A source of rows bound to its roles, and read once into a design."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral

from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._messages import check_choice
from .._numerics.design import Design, check_moments, factorise, outcome_copy
from .._numerics.moments import Moments
from .._numerics.rows import Rows, RowSource, Summary
from .._numerics.sandwich import Dependence
from ..exceptions import DataWarning
from .columns import has_names, is_categorical, labels
from .handover import carries_roles
from .parts import Part
from .roles import Roles
from .sources import InMemory, Source


@dataclass(frozen=True)
class Sample:
    rows: RowSource
    roles: Roles
    design: Design
    weighted: bool

    @classmethod
    def read(cls, source: Source, roles: Roles) -> "Sample":
        categorical = roles.categorical(source.head.X)
        if categorical and (seen := source.reduce(partial(_Levels.of, roles, categorical))):
            roles = replace(roles, levels={j: tuple(sorted(seen.values[j])) for j in categorical})
        rows = bind(source, roles)
        moments = check_moments(rows.reduce(Moments.of), roles.names)
        design = factorise(moments, roles.names, roles.intercept)
        if copy := outcome_copy(moments, roles.names):
            message = f"Column {copy!r} has two roles: it is also the outcome y. Remove it from X."
            if has_names(source.head.X) and not carries_roles(source.head.X.columns):
                raise ValueError(message)
            # Only a warning for plain arrays, as scikit-learn's own checks fit such data.
            warnings.warn(message, DataWarning, stacklevel=3)
        return cls(rows, roles, design, bool(roles.weights) or source.head.weights is not None)

    def dependence(self, cov_type: str, bandwidth: int | None, *others: str) -> Dependence:
        """Check a covariance type against the data. ``others`` are further types on offer."""
        check_choice("cov_type", cov_type, ("auto", "robust", "clustered", "kernel", *others))
        if cov_type == "auto":
            cov_type = "clustered" if self.roles.cluster else "robust"
        if cov_type == "clustered" and not self.roles.cluster:
            raise ValueError("cov_type='clustered' needs clusters: name their column in cluster=.")
        if cov_type != "kernel":
            if bandwidth is not None:
                raise ValueError("bandwidth applies only with cov_type='kernel'. Set that too.")
            return Dependence(cov_type)
        if bandwidth is None:
            bandwidth = int(4 * (self.design.n / 100) ** (2 / 9))  # Newey and West (1994)
        if not isinstance(bandwidth, Integral) or not 0 <= bandwidth < self.design.n:
            raise ValueError(f"bandwidth must be a number of lags below n; got {bandwidth!r}.")
        return Dependence(cov_type, int(bandwidth))


def bind(source: Source, roles: Roles) -> RowSource:
    return roles.rows(source.head) if isinstance(source, InMemory) else _Bound(source, roles)


def check_features(estimator: BaseEstimator, source: Source, reset: bool) -> None:
    """Record X's columns on the estimator, or hold X to the recorded ones."""
    X = source.head.X
    # Without names, a frame must look like the array that it came from.
    unnamed = not any(isinstance(label, str) for label in X.columns)
    validate_data(
        estimator,
        X.iloc[:1].to_numpy() if unnamed else X,
        reset=reset,
        skip_check_array=True,
        **({"y": 0} if reset else {}),
    )


@dataclass(frozen=True)
class _Bound:
    source: Source
    roles: Roles

    def reduce(self, summarise: Callable[[Rows], Summary]) -> Summary | None:
        return self.source.reduce(partial(_reduce_part, self.roles, summarise))


def _reduce_part(roles: Roles, summarise: Callable[[Rows], Summary], part: Part) -> Summary | None:
    return roles.rows(part).reduce(summarise)


@dataclass(frozen=True)
class _Levels:
    values: dict[int, frozenset[str]]

    @classmethod
    def of(cls, roles: Roles, positions: list[int], part: Part) -> "_Levels":
        values = {}
        for j in positions:
            column, name = part.X.iloc[:, j], roles.columns[j]
            is_categorical(column, name)  # A stray word may first appear in a later chunk.
            values[j] = frozenset(labels(column, name)[1])
        return cls(values)

    def merge(self, later: "_Levels") -> "_Levels":
        return _Levels({j: values | later.values[j] for j, values in self.values.items()})
