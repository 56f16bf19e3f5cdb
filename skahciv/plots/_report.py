"""A fitted analysis, or a screen, as one HTML file that needs nothing else."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd
from sklearn.base import BaseEstimator

from .._estimators.fitted_attributes import steps_of
from .._notices import Notice, notice
from .._summaries.summary import bullets, doubts_of, element, notes_of, remarks_of
from ..inference._findings import Findings, findings_after
from ..inference._fitted import View
from ..io._load import FilePath
from ..io._writing import write_whole
from ..mr._results import MRResults
from ._base import Display
from ._figures import figures_of
from ._html import doubt_box, facts, figures, note_box, page_of, table_of, to_repeat
from ._methods import BOTH_DIRECTIONS, of_mediation, of_mr, of_rows
from ._screen_report import screen_page

_VERDICT = ["selected", "group", "validity"]


def save_report(
    estimator: BaseEstimator | pd.DataFrame,
    path: FilePath,
    *,
    warnings: Iterable[str | Notice] = (),
    p_threshold: float | str | None = "auto",
    mediator: str | None = None,
) -> None:
    """Write the answer, its doubts, a paragraph of methods, figures and tables as one HTML file.

    The file works offline, and has no scripts.

    Parameters
    ----------
    estimator : fitted SummaryAHC, PostSelection2SLS, Pipeline or search; or DataFrame
        A pipeline ends in `~skahciv.PostSelection2SLS`. A table is from `~skahciv.mr.fit_pairs`.
    path : path
        The HTML file to write.
    warnings : iterable of str or Notice
        Further doubts to show, such as the ``notice`` of each warning from reading a table.
    p_threshold : float, "auto" or None, default="auto"
        As in `~skahciv.inference.averaged_effect`. A screen has been averaged already.
    mediator : str, optional
        As in `~skahciv.inference.findings`.

    See Also
    --------
    skahciv.inference.findings : Gathers all that there is to report.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from skahciv.datasets import make_gwas
    >>> from skahciv.mr import SummaryAHC
    >>> from skahciv.plots import save_report
    >>> model = SummaryAHC().fit(make_gwas(30, random_state=0))
    >>> with TemporaryDirectory() as folder:
    ...     save_report(model, f"{folder}/report.html")
    """
    earlier = [w if isinstance(w, Notice) else notice("uncoded", str(w)) for w in warnings]
    if isinstance(estimator, pd.DataFrame):
        if mediator is not None:
            raise ValueError("A screen has one exposure in each pair, so it has no mediator.")
        if p_threshold != "auto":
            raise ValueError("p_threshold cannot change a screen's table. Give it to fit_pairs.")
        write_whole(Path(path), screen_page(estimator, earlier, {}).encode())
        return
    found = findings_after(earlier, estimator, p_threshold, mediator)
    settings = {
        type(step).__name__: ", ".join(f"{k}={v!r}" for k, v in step.get_params(False).items())
        for step in steps_of(estimator)
        if hasattr(step, "get_params")
    }
    settings["p_threshold"] = repr(p_threshold)
    write_whole(Path(path), report_page(estimator, found, settings).encode())


def report_page(
    estimator: BaseEstimator,
    found: Findings,
    settings: Mapping[str, object],
    flow: Iterable[tuple[str, int]] = (),
    further: Iterable[tuple[str, Display, str]] = (),
    both_directions: bool = False,
) -> str:
    view, summary, table = View.of(estimator), found.summary, found.instruments
    results, allowance = view.results, found._allowance
    if results is None:
        raise TypeError("A report needs SummaryAHC, or a pipeline that ends in PostSelection2SLS.")
    if isinstance(results, MRResults):
        flow, methods = results.data.choice.flow, of_mr(results, allowance)
    else:
        methods = of_rows(results, view.selector, allowance)
    methods += of_mediation(found.mediation) + (BOTH_DIRECTIONS if both_directions else "")
    unit = f"{view.noun[0].upper()}{view.noun[1:]}s"
    labels = summary.row_labels or {}
    steps = dict(flow) | {
        f"{unit} analysed": len(table),
        f"{unit} selected": int(view.support.sum()),
    }
    answers = "".join(f"<p>{element('strong', answer)}</p>" for answer in summary.answers)
    answers += "".join(element("p", check) for check in summary.checks)
    remark = (
        f"Averaged over which {view.noun}s are valid." if allowance.tested else summary.notes[-1]
    )
    drawn = [(display, text) for _, display, text in (*figures_of(estimator, found), *further)]
    body = [
        f'<div class="answer">{answers}{element("p", remark)}</div>',
        element("p", summary.all_clear) if summary.all_clear else doubt_box(doubts_of(summary)),
        note_box(notes_of(summary)),
        figures(drawn),
        "<h2>Methods</h2>",
        element("p", methods),
        "<h2>From the data to the estimate</h2>",
        facts({labels.get(step, step): f"{count:,}" for step, count in steps.items()}),
        "<h3>Details</h3>",
        facts({name: fact for name, fact in summary.labelled_facts.items() if name != "Flow"}),
        "<h2>Methods side by side</h2>",
        *(
            element("h3", name) + table_of(t)
            for name, t in summary.labelled_tables.items()
            if len(t)
        ),
        bullets(note for note in remarks_of(summary) if note != remark),
        f"<h2>{unit}</h2>",
        table_of(table[[*_VERDICT, *table.columns.drop(_VERDICT)]]),
        to_repeat(settings),
    ]
    return page_of(f"Effect of {', '.join(view.labels[:-1])} on {view.labels[-1]}", body)
