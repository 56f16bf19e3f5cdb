"""A summary that reads well in a terminal and in a notebook."""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from .._messages import check_probability

_WIDTH = 88
_MOST_ROWS = 25


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """A fitted model's report. Print it, show it in a notebook, or read its parts.

    Attributes
    ----------
    title : str
    facts : dict of str to str
    tables : dict of str to DataFrame
        In full; printing cuts long ones short.
    notes : list of str
    """

    title: str
    facts: dict[str, str]
    tables: dict[str, pd.DataFrame]
    notes: list[str]

    def __repr__(self) -> str:
        indent = max(map(len, self.facts)) + 2
        lines = [self.title, "=" * len(self.title)]
        lines += [_wrap(f"{name}:".ljust(indent), value) for name, value in self.facts.items()]
        for heading, (table, remark) in self._shown().items():
            text = table.to_string(float_format=_number, na_rep="n/a", index_names=False)
            lines += ["", heading, "-" * len(heading), text + (f"\n{remark}" if remark else "")]
        lines += ["", "Notes", "-----", *(_wrap("* ", note) for note in self.notes)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        def element(tag: str, text: str) -> str:
            return f"<{tag}>{html.escape(text)}</{tag}>"

        parts = [element("h3", self.title), "<table>"]
        parts += [f"<tr>{element('th', k)}{element('td', v)}</tr>" for k, v in self.facts.items()]
        parts.append("</table>")
        for heading, (table, remark) in self._shown().items():
            body = table.to_html(float_format=_number, na_rep="n/a", index_names=False, border=0)
            parts += [element("h4", heading), body, element("p", remark) if remark else ""]
        parts += ["<ul>", *(element("li", note) for note in self.notes), "</ul>"]
        # The classes keep MathJax from reading dollar signs in column names.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _shown(self) -> dict[str, tuple[pd.DataFrame, str]]:
        """The tables that have rows, cut short, each with a remark on what was cut."""
        shown = {}
        for heading, table in self.tables.items():
            if len(table):
                more = len(table) - _MOST_ROWS
                shown[heading] = table[:_MOST_ROWS], f"... and {more} more" if more > 0 else ""
        return shown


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


def by_exposure(tables: dict[str, pd.DataFrame], exposures: Sequence[str]) -> pd.DataFrame:
    """Stack one table per method, so that each exposure's estimates stand together."""
    stacked = pd.concat(tables, names=["method", "exposure"]).swaplevel()
    return stacked.iloc[np.argsort(np.arange(len(stacked)) % len(exposures), kind="stable")]


def groups_table(groups: Sequence[Any], exposures: Sequence[str]) -> pd.DataFrame:
    rows = [
        (number, name, len(group.instruments), group.pvalue, group.effect[p], group.std_error[p])
        for number, group in enumerate(groups, start=1)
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
    return f"{name} = {statistic:.2f} on {df} df, p = {pvalue:.3g}"


def some_names(names: Sequence[str], most: int = 20) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return f"{len(names)} ({', '.join(names[:most])}{rest})" if len(names) else "0"


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


def _wrap(lead: str, text: str) -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_long_words=False
    )
