"""The effect, averaged over which instruments are valid."""

from dataclasses import dataclass, field
from operator import attrgetter
from typing import ClassVar

import pandas as pd
from sklearn.base import BaseEstimator

from .._messages import check_probability
from .._numerics.arrays import Array
from .._numerics.estimation.reduced_form import ReducedForm
from .._numerics.intervals.posterior import Posterior
from .._numerics.passes.design import Names
from .._summaries.averaged import averaged_notices, averaged_remarks
from .._summaries.summary import as_text, averaged_table
from ._fitted import fitted_form, fitted_model


@dataclass(frozen=True, eq=False)
class AveragedEffect:
    """What `averaged_effect` found.

    Attributes
    ----------
    effect : ndarray of shape (n_exposures,)
        The posterior median.
    validity : Series
        Each instrument's probability of being valid, or no more pleiotropic than most are.
    exposures : tuple of str
        The exposures' names.
    std_error : ndarray of shape (n_exposures,)
        The width of the 95% interval over 3.92. The interval itself need not be symmetric.
    pvalue : ndarray of shape (n_exposures,)
        It is below ``1 - level`` exactly when that interval leaves out 0. Beyond the 95% limits,
        which stand for the worst plausible bias, it allows only for chance.
    p_threshold : float or None
        The threshold that was allowed for.

    See Also
    --------
    skahciv.inference.averaged_effect : Gives the estimate to report.

    Examples
    --------
    >>> from skahciv import iv_pipeline
    >>> from skahciv.datasets import make_strong
    >>> from skahciv.inference import averaged_effect
    >>> data = make_strong(2000, effect=0.5, random_state=0)
    >>> pipe = iv_pipeline("d").fit(data.X, data.y)
    >>> result = averaged_effect(pipe)
    >>> result.effect.round(1), int((result.validity > 0.5).sum())
    (array([0.5]), 9)
    """

    effect: Array
    validity: pd.Series
    exposures: tuple[str, ...]
    _posterior: Posterior = field(repr=False)
    _form: ReducedForm | None = field(default=None, repr=False)

    @property
    def std_error(self) -> Array:
        return self._posterior.std_error

    @property
    def pvalue(self) -> Array:
        return self._posterior.pvalue

    @property
    def p_threshold(self) -> float | None:
        return self._posterior.allowance.p_threshold

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Equal-tailed intervals: a row for each exposure, with ``lower`` and ``upper``.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        DataFrame
            A row for each exposure, with the columns ``lower`` and ``upper``.
        """
        bounds = self._posterior.interval(check_probability("level", level))
        return pd.DataFrame(bounds, pd.Index(self.exposures, name="exposure"), ["lower", "upper"])

    def __repr__(self) -> str:
        table = as_text(averaged_table(self.exposures, self._posterior, 0.95))
        notes = averaged_remarks(self._posterior.allowance, 0.95, "instruments")
        if self._posterior.allowance.tested:
            names = Names((), tuple(self.validity.index), self.exposures)
            notes = list(
                map(str, averaged_notices(self._form, self._posterior, names, "instruments"))
            )
        return "\n".join(["Averaged over validity, 95%:", table.to_string(), *notes])


class AveragedTable(pd.DataFrame):
    """A row for each exposure. It has the attributes of its `AveragedEffect`, and serves as one."""

    _metadata: ClassVar = ["_source"]
    _source: AveragedEffect

    effect = property(attrgetter("_source.effect"))
    std_error = property(attrgetter("_source.std_error"))
    pvalue = property(attrgetter("_source.pvalue"))
    validity = property(attrgetter("_source.validity"))
    exposures = property(attrgetter("_source.exposures"))
    p_threshold = property(attrgetter("_source.p_threshold"))
    conf_int = property(attrgetter("_source.conf_int"))

    @classmethod
    def of(cls, source: AveragedEffect) -> "AveragedTable":
        table = cls(
            averaged_table(source.exposures, source._posterior, 0.95).rename_axis("exposure")
        )
        table._source = source
        return table


def averaged_effect(
    estimator: BaseEstimator, *, p_threshold: float | str | None = "auto"
) -> AveragedEffect:
    """Estimate the effect with an interval that allows for doubt about the valid instruments.

    Each instrument gets a probability of being valid, and all may be somewhat pleiotropic. It
    needs no data, takes no seed, and assumes that the valid instruments form the largest group. The
    method is this project's own, without a published proof; the manual gives its model and its
    coverage. With no more instruments than exposures, it is the usual estimate.

    Parameters
    ----------
    estimator : fitted selector, PostSelection2SLS, SummaryAHC, Pipeline or search
        The regressor's covariance is used if there is a regressor, and else the tester's.
    p_threshold : float, "auto" or None, default="auto"
        The p-value that chose the instruments in this sample, which makes them look stronger than
        they are. "auto" is the one that `~skahciv.mr.harmonise` applied, or else a usual one
        against which the instruments clearly pile up. None makes no allowance.

    Returns
    -------
    AveragedEffect
        The estimate, with its interval, its p-value and each instrument's probability of being
        valid.

    See Also
    --------
    skahciv.inference.findings : Gathers all that there is to report.

    Examples
    --------
    >>> from skahciv.datasets import make_gwas
    >>> from skahciv.mr import SummaryAHC
    >>> from skahciv.inference import averaged_effect
    >>> table = make_gwas(n_invalid=0, balanced_pleiotropy=2, effect=0.3, random_state=0)
    >>> [[lower, upper]] = averaged_effect(SummaryAHC().fit(table)).conf_int().to_numpy()
    >>> bool(lower < 0.3 < upper)
    True
    """
    form, _, names = fitted_form(estimator)[:3]
    posterior = fitted_model(estimator)._averaged(p_threshold)
    validity = pd.Series(posterior.validity, pd.Index(names.instruments, name="instrument"))
    return AveragedEffect(
        posterior.quantile(0.5), validity.rename("validity"), names.exposures, posterior, form
    )
