"""The report of a screen: its discoveries, its doubts by kind, and a table of all pairs."""

import html
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._codes import CODES, DOUBT, NOTE
from .._messages import counted, listed, printable
from .._notices import Notice
from .._summaries.summary import as_text, element, number
from ..mr._matching.exposures import label_of
from ..mr._pairs import codes_of
from ._base import Display, new_figure
from ._html import doubt_box, figures, note_box, page_of, to_repeat
from ._methods import of_screen
from ._screen import FALSE_DISCOVERIES, VolcanoDisplay, in_doubt, ranked, scale_of, top_pairs

_ESTIMATE = ["averaged", "averaged_lower", "averaged_upper"]
_NEEDED = ["exposure", "outcome", "n_snps", *_ESTIMATE, "averaged_pvalue", "averaged_qvalue"]
_NEEDED += ["ivw", "q_pvalue", "f", "warnings", "error"]
_HEADERS = {
    "averaged_pvalue": "p-value",
    "averaged_qvalue": "q-value",
    "ivw": "IVW effect",
    "ivw_pvalue": "IVW p-value",
    "weighted_median_pvalue": "Weighted median p-value",
    "egger_pvalue": "MR-Egger p-value",
    "q_pvalue": "Cochran's Q p-value",
    "f": "Strength (F)",
    "shared_variant": "Shared variant (H4)",
    "distinct_variants": "Distinct variants (H3)",
}


def screen_page(pairs: pd.DataFrame, notices: list[Notice], settings: Mapping[str, object]) -> str:
    if absent := [name for name in _NEEDED if name not in pairs]:
        raise ValueError(
            f"A report of a screen needs the table of fit_pairs, with {listed(absent)}."
        )
    pairs = ranked(pairs).reset_index(drop=True)
    tested, found = pairs["averaged_pvalue"].notna(), pairs["averaged_qvalue"] < FALSE_DISCOVERIES
    marked = found & np.array(in_doubt(pairs), dtype=bool)
    answer = f"{found.sum():,} of {counted(tested.sum(), 'pair')} tested have "
    answer += f"q < {FALSE_DISCOVERIES}"
    if marked.any():
        answer += f"; {marked.sum():,} of those with a doubt (⚠)"
    drawn: list[tuple[Display, str]] = []
    if tested.any():
        drawn.append((VolcanoDisplay(pairs).plot(new_figure()), "Volcano plot."))
        caption = f"The top pairs. Blue: q < {FALSE_DISCOVERIES}. A star marks a doubt."
        drawn.append((top_pairs(pairs).plot(new_figure()), caption))
    doubts = [str(told) for told in notices if told.is_doubt] + _counted(pairs, found, DOUBT)
    if failed := pairs["error"].notna().sum():
        doubts.append(f"{counted(failed, 'pair')} failed. The table says why.")
    notes = [str(told) for told in notices if not told.is_doubt] + _counted(pairs, found, NOTE)
    body = [
        f'<div class="answer"><p>{element("strong", answer)}</p>{element("p", of_screen())}</div>',
        doubt_box(doubts) if doubts else "",
        note_box(notes + _losses(pairs)),
        figures(drawn),
        "<h2>Pairs</h2>",
        _table(pairs, marked),
        to_repeat(settings),
    ]
    outcomes = pairs["outcome"].unique()
    against = label_of(str(outcomes[0])) if len(outcomes) == 1 else f"{len(outcomes):,} outcomes"
    exposures = counted(pairs["exposure"].nunique(), "exposure")
    return page_of(f"A screen of {exposures} against {printable(against)}", body)


def _counted(pairs: pd.DataFrame, found: pd.Series, severity: str) -> list[str]:
    """How many pairs have each code, the commonest first."""
    codes, lines = codes_of(pairs), []
    for code, count in Counter(code for own in codes for code in own).most_common():
        if CODES[code].severity == severity:
            discoveries = found[[code in own for own in codes]].sum()
            among = f", {discoveries:,} with q < {FALSE_DISCOVERIES}" if discoveries else ""
            share = f"{count:,} of {counted(len(pairs), 'pair')}{among}"
            lines.append(f"{share}: {CODES[code].title}. [{code}]")
    return lines


def _losses(pairs: pd.DataFrame) -> list[str]:
    if "n_lost" not in pairs or not (lost := pairs["n_lost"].sum()):
        return []
    losers = counted((pairs["n_lost"] > 0).sum(), "pair")
    return [
        f"{counted(lost, 'SNP')} had to be dropped, from {losers}, against "
        f"{pairs['n_snps'].sum():,.0f} that were used."
    ]


def _table(pairs: pd.DataFrame, marked: pd.Series) -> str:
    """A pair's remarks get a line below its figures, so that the columns fit the page."""
    cells = _cells(pairs)
    cells.insert(0, "Rank", [f"{k} ⚠" if mark else str(k) for k, mark in enumerate(marked, 1)])
    remarks = pairs[["error", "warnings"]].astype(object).fillna("")
    remarks["codes"] = [" ".join(f"[{code}]" for code in own) for own in codes_of(pairs)]
    rows = [_row("th", dict(zip(cells, cells, strict=True)))]
    for row, texts in zip(cells.to_dict("records"), remarks.to_numpy(), strict=True):
        rows.append(_row("td", row))
        if remark := html.escape(" ".join(filter(None, texts))):
            span = cells.shape[1] - 1
            rows.append(f'<tr><td></td><td class="remark" colspan="{span}">{remark}</td></tr>')
    body = f"<thead>{rows[0]}</thead><tbody>{''.join(rows[1:])}</tbody>"
    return f'<div class="scroll wraps"><table>{body}</table></div>'


def _row(tag: str, cells: Mapping[str, object]) -> str:
    parts = []
    for header, cell in cells.items():
        kind = ' class="text"' if header in ("Exposure", "Outcome") else ""
        if header.endswith("interval)"):
            kind = ' class="interval"'
        parts.append(f"<{tag}{kind}>{html.escape(printable(str(cell)))}</{tag}>")
    return f"<tr>{''.join(parts)}</tr>"


def _cells(pairs: pd.DataFrame) -> pd.DataFrame:
    """Where only some outcomes are diseases, their odds ratios get a column beside the effects."""
    cells = pairs[["exposure", "outcome"]].rename(columns=str.capitalize)
    if pairs["outcome"].nunique() == 1:
        cells = cells.drop(columns="Outcome")
    cells["SNPs"] = as_text(pairs[["n_snps"]].astype(object))["n_snps"]
    scale = scale_of(pairs)
    if not scale.ratio:
        cells["Effect (95% interval)"] = _with_intervals(pairs[_ESTIMATE])
    if "odds_ratio" in pairs and pairs["odds_ratio"].notna().any():
        cells["Odds ratio (95% interval)"] = _with_intervals(pairs.filter(regex="^odds_ratio"))
    known = pairs.reindex(columns=list(_HEADERS)).dropna(axis=1, how="all").astype(float)
    if "ivw" in known:
        known["ivw"] = scale.shown(known["ivw"])
    text = as_text(known)
    for name in known.columns.intersection(["shared_variant", "distinct_variants"]):
        text[name] = [number(round(value, 2)) for value in known[name]]
    headers = _HEADERS | {"ivw": "IVW odds ratio"} if scale.ratio else _HEADERS
    return cells.join(text.rename(columns=headers))


def _with_intervals(table: pd.DataFrame) -> list[str]:
    return [
        "n/a" if np.isnan(row[0]) else "{} ({} to {})".format(*(number(v, 3) for v in row))
        for row in table.to_numpy(dtype=float).tolist()
    ]
