"""A row for each instrument, for a paper's supplement."""

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._numerics.estimation.influence import leave_one_out
from ._averaged import AveragedEffect, averaged_effect
from ._fitted import View


def instrument_table(
    estimator: BaseEstimator, *, averaged: AveragedEffect | None = None
) -> pd.DataFrame:
    """Describe each instrument, or SNP.

    Parameters
    ----------
    estimator : fitted selector, PostSelection2SLS, SummaryAHC, Pipeline or search
        The fitted analysis.
    averaged : AveragedEffect, optional
        Saves computing it again.

    Returns
    -------
    DataFrame
        Indexed by instrument. Any positions and alleles; ``beta`` and ``se`` for the exposure and
        the outcome; with one exposure the ``ratio`` of the two and its ``ratio_se``; the
        first-stage ``F``; ``leave_one_out``, the estimate from all the other instruments;
        whether it is ``selected``; its ``group`` among those that pass, from 1; and its
        ``validity``. With several exposures, columns end in each one's name.

    See Also
    --------
    skahciv.inference.findings : Gathers all that there is to report.

    Examples
    --------
    >>> from skahciv import iv_pipeline
    >>> from skahciv.datasets import make_strong
    >>> from skahciv.inference import instrument_table
    >>> data = make_strong(2000, effect=0.5, random_state=0)
    >>> pipe = iv_pipeline("d").fit(data.X, data.y)
    >>> int(instrument_table(pipe)["selected"].sum())
    9
    """
    view = View.of(estimator)
    averaged = averaged_effect(estimator) if averaged is None else averaged
    form, support, names, one = view.form, view.support, view.names, view.form.n_exposures == 1
    errors = np.sqrt(np.abs(np.einsum("jaa->ja", form.variances)))
    columns: dict[str, object] = {}
    traits = ["exposure"] if one else [f"exposure_{name}" for name in names.exposures]
    for a, trait in enumerate([*traits, "outcome"]):
        columns |= {f"beta_{trait}": form.coef[:, a], f"se_{trait}": errors[:, a]}
    with np.errstate(divide="ignore", invalid="ignore"):
        if one:
            gamma = np.where(form.coef[:, 0] == 0, np.nan, form.coef[:, 0])
            w = np.column_stack([-form.coef[:, 1] / gamma, np.ones(len(gamma))])
            spread = np.sqrt(np.einsum("ja,jab,jb->j", w, form.variances, w))
            columns |= {"ratio": -w[:, 0], "ratio_se": spread / np.abs(gamma)}
        for label, values in (
            ("F", (form.coef / errors) ** 2),
            ("leave_one_out", leave_one_out(form)),
        ):
            for p, name in enumerate(names.exposures):
                columns[label if one else f"{label}_{name}"] = values[:, p]
    index = pd.Index(names.instruments, name=view.noun)
    groups = {name: rank for rank, g in enumerate(view.groups, 1) for name in g.instruments}
    table = pd.DataFrame(columns, index).assign(
        selected=support,
        group=pd.array([groups.get(name) for name in index], dtype="Int64"),
        validity=averaged.validity.to_numpy(),
    )
    parts = [view.data.positions, view.data.alleles] if view.data else []
    known = [part.dropna(axis=1, how="all") for part in parts if part is not None and len(part)]
    known = [part.set_axis(index) for part in known]
    table = pd.concat([*known, table], axis=1)
    return table.astype({"pos": "Int64"}) if "pos" in table else table
