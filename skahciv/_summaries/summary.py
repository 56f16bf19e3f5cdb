"""A summary that reads well in a terminal and in a notebook."""

import html
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from .._messages import check_probability, series
from .._notices import Notice, in_order
from .._numerics.arrays import Array
from .._numerics.intervals.posterior import Posterior

_WIDTH = 88
_MOST_ROWS = 10
_SMALLEST_P = 1e-300
AVERAGED = "Averaged over validity"


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """A fitted model's report. Print it, show it in a notebook, or read its parts.

    Attributes
    ----------
    title : str
        The heading.
    facts : dict of str to str
        Single facts, such as the number of rows, by their label.
    tables : dict of str to DataFrame
        In full; printing cuts long ones short.
    notes : list of str
        The messages of the ``notices``, and then remarks on how to read the tables.
    answers : tuple of str
        For each exposure, the estimate to report, with its interval and p-value.
    row_labels : dict of str to str, optional
        What is printed in place of a method's key in ``tables``, or of a key in ``facts``. A Cox
        regression is under "OLS".
    checks : tuple of str
        Findings that belong beside the answers, such as colocalisation.
    notices : tuple of skahciv.inference.Notice
        Every doubt and note.
    all_clear : str
        What was checked, if no check raised a doubt.

    See Also
    --------
    skahciv.inference.findings : Gathers all that there is to report.

    Examples
    --------
    >>> from skahciv import iv_pipeline
    >>> from skahciv.datasets import make_strong
    >>> data = make_strong(2000, effect=0.5, random_state=0)
    >>> pipe = iv_pipeline("d").fit(data.X, data.y)
    >>> summary = pipe[-1].summary()
    >>> list(summary.tables["Effects"])
    ['estimate', 'std_error', 'pvalue', 'lower', 'upper']
    """

    title: str
    facts: dict[str, str]
    tables: dict[str, pd.DataFrame]
    notes: list[str]
    answers: tuple[str, ...] = ()
    row_labels: dict[str, str] | None = None
    checks: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()
    all_clear: str = ""

    @property
    def labelled_tables(self) -> dict[str, pd.DataFrame]:
        """The tables with the methods under their ``row_labels``."""
        return {
            heading: table.rename(self.row_labels or {}, level="method")
            if "method" in table.index.names
            else table
            for heading, table in self.tables.items()
        }

    @property
    def labelled_facts(self) -> dict[str, str]:
        """The facts under their ``row_labels``."""
        return {(self.row_labels or {}).get(name, name): fact for name, fact in self.facts.items()}

    def __repr__(self) -> str:
        facts = self.labelled_facts
        indent = max(map(len, facts)) + 2
        lines = [self.title, "=" * len(self.title)]
        if self.answers:
            lines += [*map(_headline, self.answers), *(_wrap("", text) for text in self.checks), ""]
        if doubts := doubts_of(self):
            lines += ["Doubts", "------", *(_wrap("* ", doubt) for doubt in doubts), ""]
        lines += [_wrap(f"{name}:".ljust(indent), value) for name, value in facts.items()]
        for heading, (table, remark) in self._shown().items():
            text = table.to_string(index_names=False)
            lines += ["", heading, "-" * len(heading), text + (f"\n{remark}" if remark else "")]
        notes = filter(None, [self.all_clear, *notes_of(self), *remarks_of(self)])
        lines += ["", "Notes", "-----", *(_wrap("* ", note) for note in notes)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        parts = [element("h3", self.title)]
        parts += [f"<p>{element('strong', answer)}</p>" for answer in self.answers]
        parts += [element("p", check) for check in self.checks]
        if doubts := doubts_of(self):
            parts += [element("h4", "Doubts"), bullets(doubts)]
        parts.append("<table>")
        parts += [
            f"<tr>{element('th', k)}{element('td', v)}</tr>" for k, v in self.labelled_facts.items()
        ]
        parts.append("</table>")
        for heading, (table, remark) in self._shown().items():
            body = table.to_html(index_names=False, border=0)
            parts += [element("h4", heading), body, element("p", remark) if remark else ""]
        parts.append(bullets(filter(None, [self.all_clear, *notes_of(self), *remarks_of(self)])))
        # The classes keep MathJax from reading dollar signs in column names.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _shown(self) -> dict[str, tuple[pd.DataFrame, str]]:
        """The tables that have rows, as text and cut short, each with a remark on what was cut."""
        shown = {}
        for heading, table in self.labelled_tables.items():
            table = for_display(table)
            more = (
                0 if heading.startswith(("Effects", "Odds", "Hazard")) else len(table) - _MOST_ROWS
            )
            if more > 0 and table.index.name == "instrument":
                table = table.sort_values("pvalue", kind="stable")
            if len(table):
                remark = f"... and {more:,} more" if more > 0 else ""
                shown[heading] = as_text(table[: len(table) - max(more, 0)]), remark
        return shown


def element(tag: str, text: object) -> str:
    return f"<{tag}>{html.escape(str(text))}</{tag}>"


def bullets(items: Iterable[object]) -> str:
    return f"<ul>{''.join(element('li', item) for item in items)}</ul>"


def doubts_of(summary: Summary) -> list[str]:
    return [str(found) for found in summary.notices if found.is_doubt]


def notes_of(summary: Summary) -> list[str]:
    return [str(found) for found in summary.notices if not found.is_doubt]


def remarks_of(summary: Summary) -> list[str]:
    """The notes that are no notice's, such as how to read the tables."""
    return summary.notes[len(summary.notices) :]


def with_notices(summary: Summary, notices: Iterable[Notice], checked: Sequence[str]) -> Summary:
    """Put them before the summary's remarks. Without a doubt, say what was ``checked``."""
    notices, all_clear = in_order(notices), ""
    if not any(found.is_doubt for found in notices):
        all_clear = f"No check raised a doubt. The checks covered {series(checked)}."
        tests = [test for found in notices for test in found.fields.get("significant", {}).items()]
        if tests:
            named = series([f"{name} (p {p_is(pvalue, 2)})" for name, pvalue in tests])
            all_clear += f" The notes explain what is significant all the same: {named}."
        all_clear += " No check can show that the largest group is the valid one."
    notes = [*(found.message for found in notices), *summary.notes]
    return replace(summary, notes=notes, notices=notices, all_clear=all_clear)


def significant(pvalues: dict[str, float]) -> dict[str, float]:
    """The tests that a reader of the tables would take for significant."""
    return {name: pvalue for name, pvalue in pvalues.items() if pvalue < 0.05}


def for_display(table: pd.DataFrame) -> pd.DataFrame:
    """Without the exposure's label if there is only one, nor comparators that do not apply."""
    if "method" in table.index.names:
        table = table[
            table.notna().any(axis=1)
            | ~table.index.get_level_values("method").str.contains("all SNPs")
        ]
    stacked = table.index.nlevels > 1 and "exposure" in table.index.names
    if stacked and table.index.get_level_values("exposure").nunique() == 1:
        table = table.droplevel("exposure")
    if "group" in table.index.names:
        table = table.rename(
            index="group {}".format, level="group" if table.index.nlevels > 1 else None
        )
    return table


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    columns = {
        name: [
            _pvalue(value) if str(name).endswith(("pvalue", "qvalue")) else number(value)
            for value in column
        ]
        for name, column in table.items()
    }
    return pd.DataFrame(columns, table.index, dtype=object)


def coefficient_table(
    index: Sequence[str],
    estimate: ArrayLike,
    std_error: ArrayLike,
    level: float,
    df: int | None = None,
) -> pd.DataFrame:
    """Estimates with p-values and intervals, from the t distribution if ``df`` is given."""
    estimate, std_error = np.asarray(estimate, dtype=float), np.asarray(std_error, dtype=float)
    distribution, shape = (stats.norm, ()) if df is None else (stats.t, (df,))
    margin = distribution.isf((1 - check_probability("level", level)) / 2, *shape) * std_error
    with np.errstate(divide="ignore", invalid="ignore"):
        pvalue = 2 * distribution.sf(np.abs(estimate / std_error), *shape)
    columns = {"estimate": estimate, "std_error": std_error, "pvalue": pvalue}
    return pd.DataFrame(columns | {"lower": estimate - margin, "upper": estimate + margin}, index)


def averaged_table(exposures: Sequence[str], posterior: Posterior, level: float) -> pd.DataFrame:
    lower, upper = posterior.interval(check_probability("level", level)).T
    columns = {"estimate": posterior.quantile(0.5), "std_error": posterior.std_error}
    return pd.DataFrame(
        columns | {"pvalue": posterior.pvalue, "lower": lower, "upper": upper}, exposures
    )


def answers(
    labels: Sequence[str], posterior: Posterior, level: float, kind: str, units: Sequence[str] = ()
) -> tuple[str, ...]:
    """``labels`` end with the outcome's. ``kind`` is "Odds" or "Hazard" for a ratio."""
    *exposures, outcome = labels
    table = averaged_table(exposures, posterior, level)
    shown = ratio_table(table, kind) if kind else table[["estimate", "lower", "upper"]]
    lines = []
    rows = zip(shown.itertuples(), table["pvalue"], units or [""] * len(table), strict=True)
    for (name, *figures), pvalue, unit in rows:
        what = describe_effect(name, outcome, kind, unit)
        # Three digits, unless it takes more to tell the ends apart.
        digits = next((k for k in (3, 4, 5) if len({number(v, k) for v in figures}) == 3), 6)
        estimate, lower, upper = (number(value, digits) for value in figures)
        found = f"{estimate} ({100 * level:g}% interval {lower} to {upper}), p {p_is(pvalue, 2)}"
        lines.append(f"{what}: {found if np.isfinite(pvalue) else 'not identified'}")
    return tuple(lines)


def describe_effect(exposure: str, outcome: str, kind: str, unit: str) -> str:
    per = f"per unit of {unit}" if unit.startswith("log ") else f"per {unit or 'unit'}"
    if kind:
        return f"{kind} ratio for {outcome} {per} of {exposure}"
    return (
        f"Effect of {exposure} on {outcome}, {per}"
        if unit
        else f"Effect of {exposure} on {outcome}"
    )


def ratio_table(effects: pd.DataFrame, kind: str) -> pd.DataFrame:
    """``kind`` is "Odds" or "Hazard"."""
    ratios = np.exp(effects[["estimate", "lower", "upper"]].clip(upper=700))
    return ratios.rename(columns={"estimate": f"{kind.lower()}_ratio"})


def by_exposure(tables: dict[str, pd.DataFrame], exposures: Sequence[str]) -> pd.DataFrame:
    """Stack one table per method, so that each exposure's estimates stand together."""
    stacked = pd.concat(tables, names=["method", "exposure"]).swaplevel()
    return stacked.iloc[np.argsort(np.arange(len(stacked)) % len(exposures), kind="stable")]


class _Group(Protocol):
    @property
    def instruments(self) -> tuple[str, ...]: ...
    @property
    def effect(self) -> Array: ...
    @property
    def std_error(self) -> Array: ...
    @property
    def pvalue(self) -> float: ...


def groups_table(groups: Sequence[_Group], exposures: Sequence[str]) -> pd.DataFrame:
    rows = [
        (rank, name, len(group.instruments), group.pvalue, group.effect[p], group.std_error[p])
        for rank, group in enumerate(groups, start=1)
        for p, name in enumerate(exposures)
    ]
    table = pd.DataFrame(
        rows, columns=["group", "exposure", "size", "pvalue", "effect", "std_error"]
    )
    return table.set_index(["group", "exposure"])


def describe_test(name: str, statistic: float, df: int, pvalue: float) -> str:
    if not df:
        return "not testable: as many instruments as exposures"
    if np.isnan(statistic):
        return f"{name} cannot be computed"
    return f"{name} = {statistic:.2f} on {df} df, p {p_is(pvalue)}"


def some_names(names: Sequence[str], most: int = 20) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return f"{len(names)} ({', '.join(names[:most])}{rest})" if len(names) else "0"


def number(value: object, digits: int = 4) -> str:
    if pd.isna(value):
        return "n/a"
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.{digits}g}"


def _pvalue(value: float) -> str:
    if np.isnan(value):
        return "n/a"
    return f"<{_SMALLEST_P:g}" if value < _SMALLEST_P else f"{value:.2g}"


def p_is(value: float, digits: int = 3) -> str:
    """Such as ``= 0.03``, or ``< 1e-300`` for what rounds to zero."""
    return f"< {_SMALLEST_P:g}" if value < _SMALLEST_P else f"= {value:.{digits}g}"


def _wrap(lead: str, text: str) -> str:
    return textwrap.TextWrapper(_WIDTH, lead, " " * len(lead), break_long_words=False).fill(text)


def _headline(answer: str) -> str:
    """After long names, the figures get a line of their own."""
    return answer if len(answer) <= _WIDTH else ":\n  ".join(answer.rsplit(": ", 1))
