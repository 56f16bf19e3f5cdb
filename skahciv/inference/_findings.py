"""The one result of an analysis, which the text, the JSON, the figures and the report all read."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._notices import Notice
from .._numerics.estimation.overidentification import robust_wald
from .._numerics.intervals.causes import Estimate
from .._numerics.intervals.posterior import Allowance, Posterior
from .._summaries.averaged import averaged_notices, averaged_remarks, describe_rejected, differences
from .._summaries.regression import RegressionResults
from .._summaries.regression_checks import checked_in, heterogeneity
from .._summaries.regression_summary import regression_summary
from .._summaries.summary import (
    AVERAGED,
    Summary,
    answers,
    averaged_table,
    by_exposure,
    coefficient_table,
    number,
    ratio_table,
    some_names,
    with_notices,
)
from ..mr._results import MRResults
from ..mr._summary import mr_summary
from ._averaged import AveragedTable, averaged_effect
from ._fitted import View
from ._mediation import Mediation, mediation_in
from ._record import of_mediation, record_of
from ._table import instrument_table


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """What `findings` gives. It holds no rows of data, and prints as its summary.

    Attributes
    ----------
    averaged : DataFrame
        The estimate to report, with a row for each exposure: ``estimate``, ``std_error``,
        ``pvalue``, and the 95% limits ``lower`` and ``upper``. For a disease, effects are log
        ratios. It also has the attributes of `AveragedEffect`.
    methods : DataFrame
        The same columns for every method, by exposure and method.
    instruments : DataFrame
        As from `instrument_table`.
    notices : tuple of Notice
        Every doubt and note. Those that were Python warnings come first.
    summary : skahciv.Summary
        The same results, laid out for reading.
    mediation : Mediation or None
        If a mediator was named.

    See Also
    --------
    skahciv.inference.findings : Gathers all that there is to report.

    Examples
    --------
    >>> from skahciv import iv_pipeline
    >>> from skahciv.datasets import make_strong
    >>> from skahciv.inference import findings
    >>> data = make_strong(2000, effect=0.5, random_state=0)
    >>> pipe = iv_pipeline("d").fit(data.X, data.y)
    >>> list(findings(pipe).averaged)
    ['estimate', 'std_error', 'pvalue', 'lower', 'upper']
    """

    averaged: AveragedTable
    methods: pd.DataFrame
    instruments: pd.DataFrame
    notices: tuple[Notice, ...]
    summary: Summary
    _allowance: Allowance
    _record: dict[str, Any]
    mediation: Mediation | None = None

    def to_dict(self) -> dict[str, Any]:
        """What the command line prints with ``--json``, in plain values that `json` can write.

        Returns
        -------
        dict
            Plain values, which `json` can write.
        """
        return deepcopy(self._record)

    def __repr__(self) -> str:
        return repr(self.summary)

    def _repr_html_(self) -> str:
        return self.summary._repr_html_()


def findings(
    estimator: BaseEstimator,
    *,
    p_threshold: float | str | None = "auto",
    mediator: str | None = None,
) -> Findings:
    """Gather what to report: the averaged effect, other methods, the instruments and the notices.

    Parameters
    ----------
    estimator : fitted selector, PostSelection2SLS, SummaryAHC, Pipeline or search
        The fitted analysis.
    p_threshold : float, "auto" or None, default="auto"
        As in `averaged_effect`.
    mediator : str, optional
        One of two exposures, by which to split the other's effect, as in `mediation`.

    Returns
    -------
    Findings
        The tables and notices. It prints as the summary.

    See Also
    --------
    skahciv.inference.averaged_effect : Gives the estimate to report.
    skahciv.plots.save_report : Writes the figures and tables as one page.

    Examples
    --------
    >>> from skahciv import iv_pipeline
    >>> from skahciv.datasets import make_genotypes
    >>> from skahciv.inference import findings
    >>> data = make_genotypes(effect=0.3, random_state=0)
    >>> found = findings(iv_pipeline("d", controls=["age", "sex"]).fit(data.X, data.y))
    >>> float(found.averaged.loc["d", "estimate"].round(1))
    0.3
    >>> [notice.code for notice in found.notices if notice.is_doubt]
    []
    """
    return findings_after((), estimator, p_threshold, mediator)


def findings_after(
    earlier: Sequence[Notice],
    estimator: BaseEstimator,
    p_threshold: float | str | None = "auto",
    mediator: str | None = None,
) -> Findings:
    """With notices from before the fit, as from reading files."""
    view, averaged = View.of(estimator), averaged_effect(estimator, p_threshold=p_threshold)
    posterior = averaged._posterior
    split = None if mediator is None else mediation_in(view, posterior, mediator)
    earlier = [*earlier, *(split.notices if split else ())]
    if isinstance(view.results, MRResults):
        summary = mr_summary(view.results, posterior, 0.95, earlier)
    elif isinstance(view.results, RegressionResults):
        summary = regression_summary(view.results, posterior, 0.95, earlier)
    else:
        summary = _of_selector(view, posterior, earlier)
    record = record_of(estimator, view, averaged, summary) | {
        "mediation": split and of_mediation(split)
    }
    if split:
        summary = replace(
            summary,
            tables={split.heading: split.table} | summary.tables,
            checks=(*summary.checks, _describe(split, view.ratio)),
        )
    return Findings(
        AveragedTable.of(averaged),
        summary.tables["Effects"],
        instrument_table(estimator, averaged=averaged),
        summary.notices,
        summary,
        posterior.allowance,
        record,
        split,
    )


def _describe(split: Mediation, ratio: str) -> str:
    total, _, indirect, _ = (
        "{} ({} to {})".format(*(number(value, 3) for value in row))
        for row in split.table[["estimate", "lower", "upper"]].to_numpy().tolist()
    )
    scale = f", as a log {ratio.lower()} ratio," if ratio else ""
    return (
        f"Each effect above holds the other trait fixed. The total effect of {split.exposure}"
        f"{scale} is {total}, of which {indirect} runs through {split.mediator}."
    )


def _of_selector(view: View, posterior: Posterior, earlier: Sequence[Notice]) -> Summary:
    selector, exposures = view.selector, view.names.exposures
    assert selector is not None
    methods = {
        "Post-selection 2SLS": coefficient_table(
            exposures, selector.effect_, selector.std_error_, 0.95
        ),
        AVERAGED: averaged_table(exposures, posterior, 0.95),
    }
    tables = {"Effects": by_exposure(methods, exposures)}
    if view.ratio:
        tables[f"{view.ratio} ratios"] = ratio_table(tables["Effects"], view.ratio)
    summary = Summary(
        "Selected instruments",
        {
            "Valid instruments": some_names(list(selector.valid_instruments_)),
            "Invalid, as controls": describe_rejected(view.names, view.support, posterior),
        },
        tables,
        averaged_remarks(posterior.allowance, 0.95, "instruments"),
        answers(view.labels, posterior, 0.95, view.ratio),
    )
    notices = [*earlier, *selector._notices]
    notices += heterogeneity(view.form, view.support, selector.pvalue_)
    notices += averaged_notices(view.form, posterior, view.names, "instruments", view.ratio)
    of_all = robust_wald(view.form, np.ones_like(view.support))
    usual = Estimate(of_all.effect, of_all.std_error)
    notices += differences(view.form, posterior, view.names, usual, view.ratio)
    return with_notices(summary, notices, checked_in(view.form, strength=False))
