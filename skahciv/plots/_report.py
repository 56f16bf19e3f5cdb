"""A fitted analysis, or a screen, as one HTML file that needs nothing else."""

import platform
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd
from sklearn.base import BaseEstimator

from .._estimators.fitted_attributes import steps_of
from .._messages import counted, listed
from .._numerics.selection.doubt import is_note
from .._summaries.summary import element
from ..inference import instrument_table
from ..inference._findings import Findings
from ..io._load import FilePath
from ..mr._summary import MRResults
from ._base import Display, new_figure
from ._figures import figures_of
from ._html import bullets, doubt_box, facts, figures, page_of, table_of
from ._methods import of_mr, of_rows, of_screen
from ._screen import FALSE_DISCOVERIES, VolcanoDisplay, ranked, top_pairs

_LIBRARIES = ("skahciv", "numpy", "scipy", "pandas", "sklearn")
_VERDICT = ["selected", "group", "validity"]
_SCREEN = ["exposure", "outcome", "n_snps", "averaged", "averaged_lower", "averaged_upper"]
_SCREEN += ["averaged_pvalue", "averaged_qvalue", "ivw", "q_pvalue", "f"]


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
        _to_repeat(settings),
    ]
    return page_of(f"Effect of {', '.join(view.labels[:-1])} on {view.labels[-1]}", body)


def screen_page(pairs: pd.DataFrame, doubts: list[str], settings: Mapping[str, object]) -> str:
    if absent := [name for name in _SCREEN if name not in pairs]:
        raise ValueError(
            f"A report of a screen needs the table of fit_pairs, with {listed(absent)}."
        )
    tested, failed = int(pairs["averaged_pvalue"].notna().sum()), int(pairs["error"].notna().sum())
    found = int((pairs["averaged_qvalue"] < FALSE_DISCOVERIES).sum())
    answer = f"{found:,} of {counted(tested, 'pair')} tested have q < {FALSE_DISCOVERIES}"
    doubts = [*doubts, *[f"{counted(failed, 'pair')} failed. The table says why."] * bool(failed)]
    drawn: list[tuple[Display, str]] = []
    if tested:
        drawn.append((VolcanoDisplay(pairs).plot(new_figure()), "Volcano plot."))
        drawn.append(
            (top_pairs(pairs).plot(new_figure()), f"The top pairs. Blue: q < {FALSE_DISCOVERIES}.")
        )
    remarks = (
        pairs["error"].astype(object).fillna("") + " " + pairs["warnings"].astype(object).fillna("")
    ).str.strip()
    table = ranked(pairs[_SCREEN].assign(remarks=remarks)).rename(
        columns={"q_pvalue": "heterogeneity_pvalue"}
    )
    body = [
        f'<div class="answer"><p>{element("strong", answer)}</p>{element("p", of_screen())}</div>',
        doubt_box(doubts) if doubts else "",
        figures(drawn),
        "<h2>Pairs</h2>",
        table_of(table.set_axis(pd.RangeIndex(1, len(table) + 1))),
        _to_repeat(settings),
    ]
    sizes = (counted(pairs[side].nunique(), side) for side in ("exposure", "outcome"))
    return page_of("A screen of {} against {}".format(*sizes), body)


def _to_repeat(settings: Mapping[str, object]) -> str:
    versions = ", ".join(f"{name} {sys.modules[name].__version__}" for name in _LIBRARIES)
    shown = {**settings, "Versions": f"{versions}, Python {platform.python_version()}"}
    return "<h2>To repeat it</h2>" + facts(shown)
