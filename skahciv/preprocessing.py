"""Steps that go before a selector."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from types import MappingProxyType
from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin, clone, is_classifier
from sklearn.model_selection import BaseCrossValidator, GroupKFold, KFold, check_cv
from sklearn.utils import Tags
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from ._inputs.categories import with_levels
from ._inputs.columns import is_categorical, numbers
from ._inputs.handover import HandsOver, Receipt, learned_names, leave
from ._inputs.outcome import coded, response_of
from ._inputs.reading import check_features, keeps_gaps
from ._inputs.roles import ROLE_PARAMETERS, Roles, assign_roles
from ._inputs.sources import InMemory, open_source
from ._inputs.types import Columns, Data, Values
from ._numerics.arrays import Array, Index, Labels
from ._numerics.estimation.minimum_distance import on_controls
from ._numerics.passes.design import gap_error
from ._numerics.passes.rows import Rows
from ._scores import AlleleScore

__all__ = ["AlleleScore", "LearnedControls"]


class LearnedControls(TransformerMixin, HandsOver, BaseEstimator):
    """Adjust for controls that act nonlinearly, with any regressor, as in double machine learning.

    It appends predictions of the outcome and of each exposure from the controls, and subtracts each
    instrument's prediction from it. A selector after it takes the predictions for controls, and
    every role that is named here, without being told. `fit_transform`, which a pipeline calls,
    predicts each row from the other folds; `transform` uses a fit to all rows, and is for new ones.

    Parameters
    ----------
    learner : regressor
        Any scikit-learn regressor. A copy is fitted for each column that is predicted.
    exposures : columns, optional
        The columns of X that are the exposures. By default the first column is, unless ``D`` is
        passed to `fit`.
    controls : columns, optional
        The covariates to adjust for. Text and categorical columns are one-hot encoded.
    cv : int or splitter, default=5
        A number gives shuffled folds with a fixed seed, or folds of whole clusters.
    n_jobs : int, optional
        For joblib.
    instruments : columns, optional
        By default every column of numbers without another role.
    weights, cluster, absorb : columns, optional
        They pass unchanged, and a column of zeros names them to the selector. Folds follow the
        first column of clusters.
    residualise : bool, default=True
        Subtract the instruments' predictions. That takes ``cv + 1`` fits for each, but strong
        stratification needs it.
    exposure_gaps : {"raise", "keep"}, default="raise"
        "keep" learns an exposure from the rows that have it, and passes missing values on.

    Attributes
    ----------
    learners_ : list of regressors
        For the outcome, each exposure, and each residualised instrument.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if X had any.

    See Also
    --------
    skahciv.ValidInstrumentSelector : Selects the valid instruments by clustering.

    References
    ----------
    Chernozhukov et al. (2018). Double/debiased machine learning for treatment and structural
    parameters. *The Econometrics Journal*.

    Examples
    --------
    >>> from sklearn.neighbors import KNeighborsRegressor
    >>> from skahciv.datasets import make_genotypes
    >>> from skahciv.preprocessing import LearnedControls
    >>> data = make_genotypes(500, 3, random_state=0)
    >>> step = LearnedControls(KNeighborsRegressor(50), exposures="d", controls=["age", "sex"])
    >>> list(step.fit_transform(data.X, data.y))[-2:]
    ['learned__y(age, sex)', 'learned__d']
    """

    # Other roles by position, and the columns that have none. Version 0.3.0 did not pass them on.
    _marked: Mapping[str, tuple[int, ...]] = MappingProxyType({})

    def __init__(
        self,
        learner: BaseEstimator,
        *,
        exposures: Columns,
        controls: Columns,
        cv: int | BaseCrossValidator = 5,
        n_jobs: int | None = None,
        instruments: Columns = None,
        weights: Columns = None,
        cluster: Columns = None,
        absorb: Columns = None,
        residualise: bool = True,
        exposure_gaps: str = "raise",
    ) -> None:
        self.learner = learner
        self.exposures = exposures
        self.controls = controls
        self.cv = cv
        self.n_jobs = n_jobs
        self.instruments = instruments
        self.weights = weights
        self.cluster = cluster
        self.absorb = absorb
        self.residualise = residualise
        self.exposure_gaps = exposure_gaps

    def fit(self, X: Data, y: Values, groups: Values | None = None) -> Self:
        """Fit the learners to all rows.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The instruments, and any exposures, controls, weights and clusters.
        y : array-like of shape (n_samples,)
            The outcome.
        groups : array-like of shape (n_samples,), optional
            Labels of rows that must share a fold.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(X, y, groups, cross_fit=False)
        return self

    def fit_transform(
        self, X: Data, y: Values | None = None, groups: Values | None = None
    ) -> pd.DataFrame:
        """Fit, and transform with cross-fitting. Folds follow ``groups``, if given.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The instruments, and any exposures, controls, weights and clusters.
        y : array-like of shape (n_samples,)
            The outcome.
        groups : array-like of shape (n_samples,), optional
            Labels of rows that must share a fold.

        Returns
        -------
        DataFrame
            The transformed columns.
        """
        return self._output(*self._fit(X, y, groups, cross_fit=True))

    def transform(self, X: Data) -> pd.DataFrame:
        """Transform new rows.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The instruments, and any exposures, controls, weights and clusters.

        Returns
        -------
        DataFrame
            The transformed columns.
        """
        check_is_fitted(self)
        source = _in_memory(X, None)
        check_features(self, source, reset=False)
        features = self._roles.control_matrix(source.head)
        return self._output(source.head.X, [model.predict(features) for model in self.learners_])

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
        check_is_fitted(self)
        names = self._roles.columns if input_features is None else tuple(input_features)
        exposures = [names[j] for j in self._roles.exposures]
        controls = [names[j] for j in self._roles.controls]
        marked = {role: [names[j] for j in members] for role, members in self._marked.items()}
        return np.array([*names, *learned_names(exposures, controls, marked)], dtype=object)

    def _fit(
        self, X: Data, y: Values | None, groups: Values | None, cross_fit: bool
    ) -> tuple[pd.DataFrame, list[Array]]:
        if is_classifier(self.learner):
            raise ValueError(
                "learner must be a regressor, even for a disease: it predicts exposures too."
            )
        source = _in_memory(X, y)
        check_features(self, source, reset=True)
        part, frame = source.head, source.head.X
        roles = assign_roles(part, {role: getattr(self, role) for role in ROLE_PARAMETERS}, True)
        if not roles.controls or part.y is None:
            raise ValueError("LearnedControls needs y, and at least one column in controls.")
        self._roles = roles = with_levels(source, roles)
        wanted = roles.instruments if self.residualise else ()
        self._residualised = [
            j for j in wanted if not is_categorical(frame.iloc[:, j], roles.columns[j])
        ]
        used = {j for role in ROLE_PARAMETERS for j in getattr(roles, role)}
        self._marked = {role: getattr(roles, role) for role in ("weights", "cluster", "absorb")} | {
            "unused": tuple(j for j in range(frame.shape[1]) if j not in used)
        }
        features, folds = roles.control_matrix(part), []
        targets = [(_outcome(source, roles, features), "y")]
        targets += [
            (frame.iloc[:, j], roles.columns[j]) for j in (*roles.exposures, *self._residualised)
        ]
        with_gaps = roles.exposure_names if keeps_gaps(self.exposure_gaps) else ()
        for column, name in targets:
            values = numbers(column, name)
            if (np.isinf(values) if name in with_gaps else ~np.isfinite(values)).any():
                raise gap_error([name], roles.exposure_names)
        if cross_fit:
            groups = next(iter(roles.keys(part, roles.cluster)), None) if groups is None else groups
            cv = self.cv
            if isinstance(cv, Integral):
                cv = KFold(cv, shuffle=True, random_state=0) if groups is None else GroupKFold(cv)
            folds = list(check_cv(cv).split(features, np.asarray(part.y), groups))
            tested = np.sort(np.concatenate([test for _, test in folds]))
            if not np.array_equal(tested, np.arange(len(frame))):
                raise ValueError("cv must put each row in exactly one test fold, as KFold does.")
        fitted = Parallel(self.n_jobs)(
            delayed(_learn)(self.learner, features, *target, folds) for target in targets
        )
        self.learners_ = [model for model, _ in fitted]
        names = tuple(self.get_feature_names_out())
        changed = tuple(names[j] for j in self._residualised)
        self._receipt = Receipt(names, len(frame), part.fingerprint, residualised=changed)
        return frame, [predictions for _, predictions in fitted]

    def _output(self, frame: pd.DataFrame, predictions: list[Array]) -> pd.DataFrame:
        columns, count = [column for _, column in frame.items()], 1 + len(self._roles.exposures)
        for j, prediction in zip(self._residualised, predictions[count:], strict=True):
            columns[j] = numbers(columns[j], self._roles.columns[j]) - prediction
        names = tuple(self.get_feature_names_out())
        values = [getattr(c, "array", c) for c in (*columns, *predictions[:count])]
        values += [np.zeros(len(frame), dtype=np.int8) for _ in names[len(values) :]]
        output = pd.DataFrame(dict(zip(names, values, strict=True)), frame.index)
        if self._receipt:
            leave(self._receipt, warned=True)
            output.attrs = self._receipt.as_attrs()
        return output

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _in_memory(X: Data, y: Values | None) -> InMemory:
    source = open_source(X, y)
    if not isinstance(source, InMemory):
        raise ValueError("LearnedControls needs the rows in memory.")
    return source


def _outcome(source: InMemory, roles: Roles, controls: Array) -> pd.Series:
    """For survival, what a Cox model on the controls leaves."""
    part = coded(source, roles, "identity")[0].head
    if part.times is None:
        return part.y
    return pd.Series(on_controls(response_of(part), Rows((controls,))).working_residuals)


def _learn(
    learner: BaseEstimator,
    features: Array,
    column: pd.Series,
    name: str,
    folds: list[tuple[Index, Index]],
) -> tuple[BaseEstimator, Array]:
    target, predictions = numbers(column, name).astype(float), np.empty(len(features))
    known = ~np.isnan(target)

    def fitted_to(rows: Index) -> BaseEstimator:
        rows = rows[known[rows]]
        return clone(learner).fit(features[rows], target[rows])

    for train, test in folds:
        predictions[test] = fitted_to(train).predict(features[test])
    return fitted_to(np.arange(len(target))), predictions
