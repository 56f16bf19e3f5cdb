"""Allele scores: many weak SNPs as a few strong instruments."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral
from os import PathLike
from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.model_selection import BaseCrossValidator, GroupKFold, KFold, check_cv
from sklearn.utils.validation import check_is_fitted

from ._compat import LaterParameters
from ._folds import fold_moments
from ._inputs.categories import with_levels
from ._inputs.columns import names_of, numbers, positions, side_by_side
from ._inputs.parts import Part
from ._inputs.reading import check_features
from ._inputs.roles import assign_roles
from ._inputs.sources import InMemory, open_source
from ._inputs.types import Columns, Data, Values
from ._messages import counted, listed
from ._notices import notice, tell
from ._numerics.arrays import Array, Index, Labels
from ._numerics.models.maximum import inverse_root
from ._numerics.passes.design import check_moments, check_rows, gap_error
from ._numerics.passes.moments import Moments
from ._numerics.passes.rows import Rows, merge_all
from .io._chromosomes import other_strand
from .io._genotypes.lists import COUNTED_ALLELES, Wanted, read_weights

# As in the files of PLINK --recode A and --export A.
_WITH_ALLELE = re.compile(r"(.+)_([ACGT]+)(?:\(/[ACGT]+\))?")


class AlleleScore(TransformerMixin, LaterParameters, BaseEstimator):
    """Replace SNPs by their weighted sum, or by one for each group. Other columns pass through.

    Without ``weights`` it learns them. `fit_transform`, which a pipeline calls, then scores each
    row with weights from the other folds, since a score that was fitted to its own rows is
    confounded. `transform` uses weights from all rows, and is for new ones.

    Parameters
    ----------
    weights : Series, DataFrame or path, optional
        A Series has the weight of each column's counted allele. A DataFrame with the columns' names
        as its index gives a score for each of its own columns. Any other, or a path, is a scoring
        file, as in the PGS Catalog.
    groups : Series or mapping, optional
        Each SNP's group, such as its chromosome or its pathway.
    exposures : columns, optional
        For learning weights; see `~skahciv.ValidInstrumentSelector`. Folds keep clusters whole.
    instruments : columns, optional
        The SNPs. By default those that have a weight, or else every column without another role.
    controls, cluster : columns, optional
        For learning weights; see `~skahciv.ValidInstrumentSelector`. Folds keep clusters whole.
    row_weights : column, optional
        Analytic weights of the rows, for learning.
    counted_alleles : Series or mapping, optional
        The allele that each column counts, for aligning a scoring file. The table of
        `~skahciv.io.read_genotypes` carries them, and so do PLINK's names such as ``rs1_A``.
    cv : int or splitter, default=5
        A number gives shuffled folds with a fixed seed.

    Attributes
    ----------
    weights_ : DataFrame
        A row for each SNP, and a column for each score: ``score``, or ``score_`` and the group.
        With several exposures or sets of weights, each one's name follows.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if X had any.

    See Also
    --------
    skahciv.io.read_genotypes : Reads genotype files into a table.
    skahciv.ValidInstrumentSelector : Selects the valid instruments by clustering.

    References
    ----------
    Burgess and Thompson (2013). Use of allele scores as instrumental variables for Mendelian
    randomization. *International Journal of Epidemiology*.

    Examples
    --------
    >>> from skahciv.datasets import make_genotypes
    >>> from skahciv.preprocessing import AlleleScore
    >>> data = make_genotypes(1000, 10, random_state=0)
    >>> list(AlleleScore(exposures="d", controls=["age", "sex"]).fit_transform(data.X))
    ['d', 'age', 'sex', 'score']
    """

    def __init__(
        self,
        weights: pd.Series | pd.DataFrame | PathLike[str] | str | None = None,
        *,
        groups: pd.Series | Mapping[str, object] | None = None,
        exposures: Columns = None,
        instruments: Columns = None,
        controls: Columns = None,
        cluster: Columns = None,
        row_weights: Columns = None,
        counted_alleles: pd.Series | Mapping[str, str] | None = None,
        cv: int | BaseCrossValidator = 5,
    ) -> None:
        self.weights = weights
        self.groups = groups
        self.exposures = exposures
        self.instruments = instruments
        self.controls = controls
        self.cluster = cluster
        self.row_weights = row_weights
        self.counted_alleles = counted_alleles
        self.cv = cv

    def fit(self, X: Data, y: Values | None = None) -> Self:
        """Align the weights, or learn them from all rows. The outcome plays no part.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The instruments, and any exposures, controls, weights and clusters.
        y : None
            Ignored. It is there for pipelines.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(_part(X), cross_fit=False)
        return self

    def fit_transform(self, X: Data, y: Values | None = None) -> pd.DataFrame:
        """Fit, and transform with cross-fitting if the weights are learned.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The instruments, and any exposures, controls, weights and clusters.
        y : None
            Ignored. It is there for pipelines.

        Returns
        -------
        DataFrame
            The transformed columns.
        """
        part = _part(X)
        return self._output(part, self._fit(part, cross_fit=True))

    def transform(self, X: Data) -> pd.DataFrame:
        """Score new rows.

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
        check_features(self, InMemory(part := _part(X)), reset=False)
        return self._output(part, [])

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
        names = self._names if input_features is None else tuple(input_features)
        return np.array([*(names[j] for j in self._others), *self.weights_], dtype=object)

    def _fit(self, part: Part, cross_fit: bool) -> list[tuple[Index, Array]]:
        """Gives any test folds, each with its own weights."""
        check_features(self, InMemory(part), reset=True)
        self._names = names_of(part.X)
        if self.weights is None:
            weights, folds = self._learn(part, cross_fit)
        else:
            weights, folds = self._given(part.X.set_axis(self._names, axis=1)), []
        self._snps = [self._names.index(name) for name in weights.index]
        # A SNP without a weight must not stay behind as an instrument of its own.
        used = {*self._snps, *positions(self.instruments, part.X, "instruments")}
        self._others = [j for j in range(len(self._names)) if j not in used]
        self.weights_ = self._by_group(weights)
        if clashes := [self._names[j] for j in self._others if self._names[j] in self.weights_]:
            raise ValueError(f"X has a column named {listed(clashes)} already. Rename it.")
        # Scores from different folds must share their origin.
        self._centre = np.zeros(len(weights))
        if self.weights is None:
            self._centre = part.X.iloc[:, self._snps].mean().to_numpy(dtype=float)
        return [(rows, self._by_group(own).to_numpy()) for rows, own in folds]

    def _learn(
        self, part: Part, cross_fit: bool
    ) -> tuple[pd.DataFrame, list[tuple[Index, pd.DataFrame]]]:
        specs = {role: getattr(self, role) for role in ("exposures", "instruments", "controls")}
        specs |= {"cluster": self.cluster, "weights": self.row_weights}
        roles = with_levels(InMemory(part), assign_roles(part, specs, intercept=True))
        names, count = roles.names, len(roles.exposures)
        # Only the rows that have the exposures can teach the weights.
        rows = Rows(side_by_side(roles.regressors(part)), roles.row_weights(part))
        if (gaps := part.X.iloc[:, list(roles.exposures)].isna().any(axis=1).to_numpy()).any():
            rows = replace(rows, weights=~gaps * (1.0 if rows.weights is None else rows.weights))

        def slopes(moments: Moments | None) -> pd.DataFrame:
            moments = check_moments(moments, names).without_rounding()
            check_rows(moments.n, len(moments.mean), "give weights from another study")
            root = inverse_root(moments.cross[:-count, :-count])
            coef = root @ (root.T @ moments.cross[:-count, -count:])
            return pd.DataFrame(coef[len(names.controls) :], names.instruments, names.exposures)

        everything = np.arange(len(rows))
        if not cross_fit:
            return slopes(rows.reduce(Moments.of)), []
        cv, clusters = self.cv, next(iter(roles.keys(part, roles.cluster)), None)
        if isinstance(cv, Integral):
            cv = KFold(cv, shuffle=True, random_state=0) if clusters is None else GroupKFold(cv)
        folds = list(check_cv(cv).split(everything, None, clusters))
        if not np.array_equal(np.sort(np.concatenate([test for _, test in folds])), everything):
            raise ValueError("cv must put each row in exactly one test fold, as KFold does.")
        sums = fold_moments(InMemory(part), lambda _: rows, folds)
        own = [(test, slopes(train)) for (_, test), (train, _) in zip(folds, sums, strict=True)]
        return slopes(merge_all(test for _, test in sums)), own

    def _given(self, X: pd.DataFrame) -> pd.DataFrame:
        """A row for each column of X that has a weight."""
        given = self.weights
        if isinstance(given, pd.Series | Mapping):
            given = pd.Series(given).to_frame("score")
        if not isinstance(given, pd.DataFrame) or not (
            given.index.isin(X.columns).any() or list(given) == ["score"]
        ):
            known = json.loads(X.attrs.get(COUNTED_ALLELES, "{}"))
            known |= {} if self.counted_alleles is None else dict(self.counted_alleles)
            given = _aligned(read_weights(given), X.columns, known)
        if len(twice := given.index[given.index.duplicated()]):
            raise ValueError(f"{listed(twice)} has more than one weight. Keep one.")
        if len(gaps := given.index[~np.isfinite(given.to_numpy(dtype=float)).all(axis=1)]):
            raise ValueError(f"The weight of {listed(gaps)} is missing. Drop it, or give it 0.")
        snps = X.columns
        if self.instruments is not None:
            snps = snps[positions(self.instruments, X, "instruments")]
            _tell_dropped(snps.difference(given.index), "without a weight")
        if not snps.isin(given.index).any():
            raise ValueError(f"X has none of the weights' SNPs, such as {listed(given.index, 3)}.")
        _tell_dropped(given.index.difference(X.columns), "that X lacks or has with other alleles")
        return given.loc[snps[snps.isin(given.index)]].astype(float)

    def _by_group(self, weights: pd.DataFrame) -> pd.DataFrame:
        suffixes = [f"_{name}" for name in weights] if weights.shape[1] > 1 else [""]
        if self.groups is None:
            return weights.set_axis([f"score{suffix}" for suffix in suffixes], axis=1)
        groups = pd.Series(self.groups).astype(object).reindex(weights.index)
        if groups.isna().any():
            raise ValueError(f"groups lacks {listed(groups.index[groups.isna()])}. Add them.")
        columns = {
            f"score_{group}{suffix}": column.where(groups == group, 0)
            for group in groups.unique()
            for suffix, (_, column) in zip(suffixes, weights.items(), strict=True)
        }
        return pd.DataFrame(columns)

    def _output(self, part: Part, folds: list[tuple[Index, Array]]) -> pd.DataFrame:
        columns = [numbers(part.X.iloc[:, j], self._names[j]) for j in self._snps]
        rows, scores = Rows(side_by_side(columns)), np.empty((len(part.X), self.weights_.shape[1]))
        whole: list[tuple[Index | slice, Array]] = [(slice(None), self.weights_.to_numpy())]
        for members, weights in folds or whole:
            scores[members] = rows[members].times(weights) - self._centre @ weights
        if not np.isfinite(scores).all():
            named = zip(self.weights_.index, columns, strict=True)
            raise gap_error([name for name, column in named if not np.isfinite(column).all()])
        others = part.X.set_axis(self._names, axis=1).iloc[:, self._others]
        return others.assign(**dict(zip(self.weights_, scores.T, strict=True)))


def _part(X: Data) -> Part:
    if not isinstance(source := open_source(X), InMemory):
        raise ValueError("AlleleScore needs the rows in memory. Load the genotypes as int8.")
    return source.head


def _aligned(
    variants: list[tuple[Wanted, float]], columns: pd.Index, counted_alleles: dict[str, str]
) -> pd.DataFrame:
    """Each weight for the allele that its column counts. Others keep their label."""
    by_id = {name: (name, counted_alleles.get(name, "")) for name in columns}
    for name in columns:
        if found := _WITH_ALLELE.fullmatch(name):
            by_id.setdefault(found[1], (name, found[2]))
    names, weights, unchecked = [], [], []
    for variant, weight in variants:
        name, allele = next(
            (by_id[k] for k in (variant.label, *variant.ids) if k in by_id), ("", "")
        )
        sign = _sign(allele.upper(), *variant.alleles) if allele and variant.alleles[1] else 1
        if name and not (allele and variant.alleles[1]):
            unchecked.append(name)
        names.append(name if name and sign else f"{variant.label} ({'/'.join(variant.alleles)})")
        weights.append(sign * weight)
    if unchecked:
        message = (
            f"The alleles of {counted(len(unchecked), 'SNP')} are unknown, such as "
            f"{listed(unchecked, 3)}, so their columns are taken to count the effect allele. If "
            "they do not, the score is weaker than it could be: give counted_alleles=."
        )
        tell(notice("alleles_unchecked", message, instruments=unchecked))
    return pd.DataFrame({"score": weights}, names)


def _sign(allele: str, other: str, effect: str) -> int:
    """0 if the counted allele is neither. Alleles that match as written are on one strand."""
    for spelling in (allele, other_strand(allele)) if other else (allele,):
        if spelling in (effect, other):
            return 1 if spelling == effect else -1
    return 0 if other else -1


def _tell_dropped(snps: pd.Index, reason: str) -> None:
    if len(snps):
        message = f"The score leaves out {counted(len(snps), 'SNP')} {reason}: {listed(snps, 5)}."
        tell(notice("instruments_dropped", message, instruments=snps, reason=reason))
