"""What the selectors for individual data share: roles, reading the rows, and the hand-over."""

from abc import ABCMeta, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._inputs import handover
from .._inputs.checks import check_model
from .._inputs.columns import numbers, with_text_categories
from .._inputs.reading import check_features, keeps_gaps
from .._inputs.roles import ROLE_PARAMETERS, Roles, assign_roles
from .._inputs.sample import Sample
from .._inputs.sources import InMemory, Source, open_source
from .._inputs.types import Data, Values
from .._notices import recorded, tell
from .._numerics.arrays import Labels
from .._numerics.estimation.thresholds import default_threshold
from .._numerics.passes.design import gap_error
from .._numerics.selection.downward import TreeKind
from .._numerics.threads import row_parallelism
from .fitted_attributes import SelectionMixin
from .linkage import TreeBuilder
from .search_setup import Search, SearchSetup, build_trees, resolve_level
from .testers import Tester, bind_tester


class BaseSelector(
    SelectionMixin, TransformerMixin, handover.HandsOver, BaseEstimator, metaclass=ABCMeta
):
    # With metadata routing on, these reach the selector without a call to set_fit_request.
    __metadata_request__fit: ClassVar = {"D": True, "sample_weight": True}

    significance: float | None
    fit_intercept: bool
    prune: bool
    link: str
    exposure_gaps: str
    verbose: bool = False

    @abstractmethod
    def _check_roles(self, roles: Roles) -> None:
        """Refuse what the method cannot do, before any row is read."""

    @abstractmethod
    def _set_up(self, sample: Sample) -> SearchSetup:
        """Set up the method's search."""

    def fit(
        self,
        X: Data,
        y: Values | None = None,
        D: Values | None = None,
        sample_weight: Values | None = None,
    ) -> Self:
        """Find the valid instruments.

        Parameters
        ----------
        X : array-like, DataFrame, Dask collection or Chunks
            Instruments, and any exposures, controls, weights and clusters.
        y : array-like of shape (n_samples,)
            The outcome: numbers, any two values, or scikit-survival's structured array of an event
            and a time, with any time of entry as a third field. `Chunks` carry their own.
        D : array-like of shape (n_samples,) or (n_samples, n_exposures), optional
            The exposures, if they are not in X.
        sample_weight : array-like of shape (n_samples,), optional
            Analytic weights, if they are not in X.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(X, y, D, sample_weight)
        return self

    @row_parallelism()
    def _fit(self, X: Data, *vectors: Values | None, groups: Values | None = None) -> SearchSetup:
        """Fit, and return what a run at another level needs. It may hold the rows."""
        with recorded() as notices:
            sample = self._read(X, *vectors)
            self._tune(sample, groups)
            setup = self._fit_to(sample)
        self._notices = tuple(notices)
        receipt = sample.receipt(list(self.get_feature_names_out()))
        self._receipt = replace(receipt, notices=self._notices)
        handover.leave(self._receipt, warned=True)
        return setup

    def _tune(self, sample: Sample, groups: Values | None) -> None:
        """For a selector that chooses its own level."""

    def _level(self, n: int) -> float:
        return resolve_level(self.significance, n)

    def _fit_to(self, sample: Sample) -> SearchSetup:
        setup = self._set_up(sample)
        self._select(setup)
        form, valid = setup.overid.form, self.support_
        tell(*check_model(sample.design, sample.outcome, form, valid, sample.subsample))
        return setup

    def _read(self, X: Data, *vectors: Values | None) -> Sample:
        source = open_source(X, *vectors, verbose=self.verbose)
        check_features(self, source, reset=True)
        specs = {role: getattr(self, role) for role in ROLE_PARAMETERS}
        roles = assign_roles(source.head, specs, bool(self.fit_intercept))
        self._check_roles(roles)
        sample = Sample.read(
            source, roles, bool(self.prune), link=self.link, exposure_gaps=self.exposure_gaps
        )
        self._roles = sample.roles
        self.pruned_instruments_ = np.array(sample.pruned, dtype=object)
        return sample

    def _set_up_with(
        self,
        sample: Sample,
        tester: Tester,
        threshold: object,
        builder: TreeBuilder,
        search: Search,
        tree_kind: TreeKind,
    ) -> SearchSetup:
        """Bind the tester, and screen out weak instruments unless ``threshold`` is None."""
        level = self._level(sample.design.n)
        overid, doubts = bind_tester(tester, sample, level)
        form, pool = overid.form, np.ones(overid.form.n_instruments, dtype=bool)
        if threshold is not None:
            pool = form.first_stage_t > resolve_threshold(
                "first_stage_threshold", threshold, form.n
            )
        trees = build_trees(form, pool, builder, search)
        return SearchSetup(sample.design.names, overid, trees, pool, search, tree_kind, doubts)

    def transform(self, X: Data) -> Data:
        """Keep every column that has a role, under a name that carries it.

        Invalid instruments stay, since the regressor needs them as controls.

        Parameters
        ----------
        X : array-like, DataFrame, Dask collection or Chunks
            The instruments, and any exposures, controls, weights and clusters.

        Returns
        -------
        DataFrame
            With columns such as ``exposure__d``, ``valid__z1`` and ``invalid__z2``. Dask input
            gives a Dask DataFrame, and `Chunks` give `Chunks`. From ten million cells up, the
            columns are read-only views of X.
        """
        check_is_fitted(self, "support_")
        source = open_source(X)
        check_features(self, source, reset=False)
        if isinstance(source, InMemory):
            self._check_finite(source)
        return self._hand_over(source)

    def fit_transform(self, X: Data, y: Values | None = None, **params: Values | None) -> Data:
        """Fit, and then transform X.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The instruments, and any exposures, controls, weights and clusters.
        y : array-like of shape (n_samples,)
            The outcome.
        **params : dict
            Further arguments of `fit`, such as ``D``.

        Returns
        -------
        DataFrame
            The transformed columns.
        """
        return self.fit(X, y, **params)._hand_over(open_source(X))

    def get_feature_names_out(self, input_features: Iterable[str] | None = None) -> Labels:
        """Get the names that `transform` gives.

        Parameters
        ----------
        input_features : array-like of str, optional
            Names for the columns of X, if it had none.

        Returns
        -------
        ndarray of str
            The names of the output's columns.
        """
        check_is_fitted(self, "support_")
        names = self._roles.columns if input_features is None else tuple(input_features)
        if hasattr(self, "feature_names_in_") and names != self._roles.columns:
            raise ValueError("input_features is not equal to feature_names_in_.")
        if len(names) != len(self._roles.columns):
            raise ValueError(f"input_features should have length equal to {self.n_features_in_}.")
        return np.array([handover.tag(role, names[j]) for j, role in self._kept()], dtype=object)

    def _kept(self) -> list[tuple[int, str]]:
        roles = self._roles
        verdicts = ["valid" if valid else "invalid" for valid in self.support_]
        return [
            *((j, "exposure") for j in roles.exposures),
            *zip(roles.instruments, verdicts, strict=True),
            *((j, "control") for j in roles.controls),
            *((j, "weight") for j in roles.weights),
            *((j, "cluster") for j in roles.cluster),
            *((j, "absorb") for j in roles.absorb),
        ]

    def _hand_over(self, source: Source) -> Data:
        names = list(self.get_feature_names_out())
        output = source.select([j for j, _ in self._kept()], names)
        if receipt := self._receipt and replace(self._receipt, names=tuple(names)):
            handover.leave(receipt, handover.was_warned_of(receipt))
            if isinstance(output, pd.DataFrame):
                output.attrs |= receipt.as_attrs()
        configured = getattr(self, "_sklearn_output_config", {})
        polars = configured.get("transform", get_config()["transform_output"]) == "polars"
        return (
            with_text_categories(output) if polars and isinstance(output, pd.DataFrame) else output
        )

    def _check_finite(self, source: InMemory) -> None:
        roles, X = self._roles, source.head.X
        numeric = {*roles.exposures, *roles.instruments, *roles.controls} - set(roles.levels)
        if keeps_gaps(self.exposure_gaps):
            numeric -= set(roles.exposures)
        columns = {roles.columns[j]: X.iloc[:, j] for j in sorted(numeric)}
        gaps = [name for name, c in columns.items() if not np.isfinite(numbers(c, name)).all()]
        if gaps:
            raise gap_error(gaps, roles.exposure_names)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "support_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = []
        return tags


def resolve_threshold(parameter: str, threshold: object, n: float | None) -> float:
    if isinstance(threshold, str) and threshold == "auto":
        return default_threshold(n)
    if isinstance(threshold, Real) and not isinstance(threshold, bool) and float(threshold) >= 0:
        return float(threshold)
    raise ValueError(f"{parameter} must be 'auto' or a number from 0 up; got {threshold!r}.")
