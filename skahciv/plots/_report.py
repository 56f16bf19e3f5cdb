"""A fitted analysis, or a screen, as one HTML file that needs nothing else."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd
from sklearn.base import BaseEstimator

from .._estimators.fitted_attributes import steps_of
from .._numerics.selection.doubt import is_note
from .._summaries.summary import element
from ..inference import instrument_table
from ..inference._findings import Findings
from ..io._load import FilePath
from ..mr._summary import MRResults
from ._figures import figures_of
from ._html import bullets, doubt_box, facts, figures, page_of, table_of, to_repeat
from ._methods import of_mr, of_rows
from ._screen_report import screen_page

_VERDICT = ["selected", "group", "validity"]


def save_report(
    estimator: BaseEstimator | pd.DataFrame, path: FilePath, *, warnings: Iterable[str] = ()
) -> None:
    """Write the answer, its doubts, a paragraph of methods, figures and tables as one HTML file.

    The file works offline, and has no scripts.

    Parameters
    ----------
    estimator : fitted SummaryAHC, PostSelection2SLS, Pipeline or search; or DataFrame
        A pipeline ends in `~skahciv.PostSelection2SLS`. A table is from `~skahciv.mr.fit_pairs`.
    path : path
    warnings : iterable of str
        Further doubts to show, such as those from reading the files.
    """
    if isinstance(estimator, pd.DataFrame):
        Path(path).write_text(screen_page(estimator, list(warnings), {}), encoding="utf-8")
        return
    found = Findings.of(estimator)
    settings = {
        type(step).__name__: ", ".join(f"{k}={v!r}" for k, v in step.get_params(False).items())
        for step in steps_of(estimator)
        if hasattr(step, "get_params")
    }
    Path(path).write_text(report_page(found, list(warnings), settings), encoding="utf-8")


def report_page(
    found: Findings,
    warnings: list[str],
    settings: Mapping[str, object],
    flow: Iterable[tuple[str, int]] = (),
) -> str:
    view, results, summary, allowance = found.view, found.results, found.summary, found.allowance
    table = instrument_table(found.estimator, averaged=found.averaged)
    doubts = [doubt for doubt in dict.fromkeys([*warnings, *found.doubts]) if not is_note(doubt)]
    if isinstance(results, MRResults):
        flow, methods = results.data.flow, of_mr(results, allowance)
    else:
        methods = of_rows(results, view.selector, allowance)
    unit = f"{view.noun[0].upper()}{view.noun[1:]}s"
    steps = dict(flow) | {
        f"{unit} analysed": len(table),
        f"{unit} selected": int(view.support.sum()),
    }
    answers = "".join(f"<p>{element('strong', answer)}</p>" for answer in summary.answers)
    answers += "".join(element("p", check) for check in summary.checks)
    remark = (
        f"Averaged over which {view.noun}s are valid." if allowance.tested else summary.notes[-1]
    )
    body = [
        f'<div class="answer">{answers}{element("p", remark)}</div>',
        doubt_box(doubts)
        if doubts
        else "<p>No check raised a doubt. None can show that the largest group is valid.</p>",
        figures(drawn[1:] for drawn in figures_of(found)),
        "<h2>Methods</h2>",
        element("p", methods),
        "<h2>From the data to the estimate</h2>",
        facts({step: f"{count:,}" for step, count in steps.items()}),
        "<h3>Details</h3>",
        facts({name: fact for name, fact in summary.facts.items() if name != "Flow"}),
        "<h2>Methods side by side</h2>",
        *(
            element("h3", name) + table_of(t)
            for name, t in summary.labelled_tables.items()
            if len(t)
        ),
        bullets(note for note in summary.notes if note not in (*doubts, remark)),
        f"<h2>{unit}</h2>",
        table_of(table[[*_VERDICT, *table.columns.drop(_VERDICT)]]),
        to_repeat(settings),
    ]
    return page_of(f"Effect of {', '.join(view.labels[:-1])} on {view.labels[-1]}", body)
