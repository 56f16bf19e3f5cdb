"""How much of an effect runs through a mediator."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._messages import listed, near_miss
from .._notices import Notice, notice
from .._numerics.intervals.posterior import Posterior
from .._numerics.paths.mediation import RELEVANT, exposures_own, paths
from .._summaries.summary import as_text
from ._averaged import averaged_effect
from ._fitted import View

_ROWS = ["total", "direct", "indirect", "proportion"]
_COLUMNS = ["estimate", "std_error", "lower", "upper"]


@dataclass(frozen=True, eq=False)
class Mediation:
    """What `mediation` found.

    Attributes
    ----------
    table : DataFrame
        The rows ``total``, ``direct``, ``indirect`` and ``proportion``, with ``estimate``,
        ``std_error``, and the 95% limits ``lower`` and ``upper``. For a disease the effects are
        log ratios. The proportion's limits are infinite if the total effect may be zero.
    exposure, mediator : str
        The traits' names.
    paths : DataFrame
        The ``estimate`` and ``std_error`` of the two effects whose product is the indirect one.
    instruments : tuple of str
        The exposure's instruments, which give its effect on the mediator.
    notices : tuple of Notice
        What there is to say of the split. The fit's own notices still apply.

    See Also
    --------
    mediation : Makes one.

    Examples
    --------
    >>> from skahciv import iv_pipeline
    >>> from skahciv.datasets import make_mediation
    >>> from skahciv.inference import mediation
    >>> data = make_mediation(random_state=0)
    >>> result = mediation(iv_pipeline(["d", "m"]).fit(data.X, data.y), "m")
    >>> list(result.table.index)
    ['total', 'direct', 'indirect', 'proportion']
    """

    table: pd.DataFrame
    exposure: str
    mediator: str
    paths: pd.DataFrame
    instruments: tuple[str, ...]
    notices: tuple[Notice, ...]

    @property
    def heading(self) -> str:
        """The table's title."""
        return f"Mediation of the effect of {self.exposure} by {self.mediator}"

    def __repr__(self) -> str:
        lines = [f"{self.heading}, with 95% intervals:", as_text(self.table).to_string()]
        return "\n".join([*lines, *(f"* {found}" for found in self.notices)])


def mediation(
    estimator: BaseEstimator, mediator: str, *, p_threshold: float | str | None = "auto"
) -> Mediation:
    """Split an exposure's effect into the part that runs through a mediator, and the rest.

    Fit the exposure and the mediator together, as two exposures, with the instruments of both.
    The direct effect is then the exposure's averaged effect. The indirect effect is the mediator's,
    times the exposure's effect on the mediator, which only the exposure's own instruments estimate.
    The three estimates share their data, and the intervals allow for that.

    Parameters
    ----------
    estimator : fitted Pipeline, selector, PostSelection2SLS or SummaryAHC
        With exactly two exposures.
    mediator : str
        The name of the one that is the mediator.
    p_threshold : float, "auto" or None, default="auto"
        As in `averaged_effect`.

    Returns
    -------
    Mediation
        The total, direct and indirect effects, and the proportion that is mediated.

    See Also
    --------
    findings : With ``mediator=``, gives the split beside all else there is to report.

    References
    ----------
    Carter et al. (2021). Mendelian randomisation for mediation analysis: current methods and
    challenges for implementation. *European Journal of Epidemiology* 36, 465-478.

    Examples
    --------
    >>> from skahciv import iv_pipeline
    >>> from skahciv.datasets import make_mediation
    >>> from skahciv.inference import mediation
    >>> data = make_mediation(random_state=0)
    >>> result = mediation(iv_pipeline(["d", "m"]).fit(data.X, data.y), "m")
    >>> result.table["estimate"].round(1).tolist()
    [0.5, 0.3, 0.2, 0.4]
    """
    view = View.of(estimator)
    position_of(view, mediator)  # Before the averaging, which takes longer.
    return mediation_in(
        view, averaged_effect(estimator, p_threshold=p_threshold)._posterior, mediator
    )


def position_of(view: View, mediator: str) -> int:
    names, labels = view.names.exposures, view.labels[:-1]
    if len(names) != 2:
        raise ValueError(
            "Mediation needs a fit with two exposures: the exposure and the mediator, which must "
            f"not be a control. This one has {listed(labels)}."
        )
    known = [{name.casefold(), label.casefold()} for name, label in zip(names, labels, strict=True)]
    wanted = str(mediator).casefold()
    found = [p for p, own in enumerate(known) if wanted in own]
    found = found or [p for p, own in enumerate(known) if any(wanted in name for name in own)]
    if len(found) != 1:
        raise ValueError(
            f"The mediator {mediator!r} is not one of the exposures. {near_miss(mediator, labels)}"
        )
    return found[0]


def mediation_in(view: View, posterior: Posterior, mediator: str) -> Mediation:
    second = position_of(view, mediator)
    exposure, mediator = view.labels[1 - second], view.labels[second]
    if not exposures_own(view.form, 1 - second).any():
        raise ValueError(
            f"No instrument predicts {exposure!r} with |t| above {RELEVANT}, so its effect on the "
            "mediator cannot be estimated. Add the exposure's own instruments."
        )
    if not np.isfinite(posterior.std_error).all():
        raise ValueError(
            "The instruments cannot tell the exposure from the mediator. Add the mediator's own."
        )
    found = paths(view.form, posterior, 1 - second, second)
    table = pd.DataFrame(found.table(), pd.Index(_ROWS, name="effect"), _COLUMNS)
    table.loc["direct", _COLUMNS[1:]] = (
        posterior.std_error[1 - second],
        *posterior.interval(0.95)[1 - second],
    )
    steps = pd.DataFrame(
        {"estimate": found.effects, "std_error": np.sqrt(found.covariance.diagonal())},
        [f"{exposure} on {mediator}", "", f"{mediator} on {view.labels[-1]}"],
    ).drop("")
    own = tuple(np.array(view.names.instruments, dtype=object)[found.own])
    return Mediation(table, exposure, mediator, steps, own, tuple(_notices(table, own, view.ratio)))


def _notices(table: pd.DataFrame, own: tuple[str, ...], ratio: str) -> list[Notice]:
    found, proportion = [], table.loc["proportion"]
    if np.isinf(proportion["upper"]):
        message = (
            "The total effect may be zero, so the interval of the proportion mediated is "
            "unbounded. Report the direct and indirect effects, and no proportion."
        )
        found.append(notice("proportion_unbounded", message, total=table.loc["total", "estimate"]))
    elif proportion["upper"] < 0 or proportion["lower"] > 1:
        message = (
            "The direct and indirect effects have opposite signs, so the proportion lies outside "
            "0 to 1, and is no share of the total. Report the two effects."
        )
        found.append(notice("opposing_paths", message, proportion=proportion["estimate"]))
    if ratio:
        message = (
            f"The parts of the effect are log {ratio.lower()} ratios, and the total is their sum. "
            "Such ratios do not add up exactly, since they change with what is held fixed: the "
            "total may differ from a fit of the exposure alone, unless the disease is rare."
        )
        found.append(notice("ratios_not_additive", message, ratio=ratio.lower()))
    if len(own) < 3:
        message = (
            f"The exposure's effect on the mediator rests on {listed(own)}, too few instruments "
            "to tell which act on the mediator only through the exposure."
        )
        found.append(notice("few_instruments", message, size=len(own)))
    return found
