"""The report of a screen: its discoveries, its doubts by kind, and a table of all pairs."""

import html
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._messages import counted, listed, printable
from .._summaries.summary import as_text, element, number
from ..mr._matching.exposures import label_of
from ._base import Display, new_figure
from ._html import doubt_box, figures, page_of, to_repeat
from ._methods import of_screen
from ._screen import FALSE_DISCOVERIES, VolcanoDisplay, ranked, scale_of, top_pairs

_ESTIMATE = ["averaged", "averaged_lower", "averaged_upper"]
_NEEDED = ["exposure", "outcome", "n_snps", *_ESTIMATE, "averaged_pvalue", "averaged_qvalue"]
_NEEDED += ["ivw", "q_pvalue", "f", "warnings", "error"]
_HEADERS = {
    "averaged_pvalue": "p-value",
    "averaged_qvalue": "q-value",
    "ivw": "IVW effect",
    "ivw_pvalue": "IVW p-value",
    "q_pvalue": "Cochran's Q p-value",
    "f": "Strength (F)",
    "shared_variant": "Shared variant (H4)",
    "distinct_variants": "Distinct variants (H3)",
}
# The words by which a pair's warning is known, and what it says in short.
_KINDS = {
    "SNPs in LD count": "SNPs that may be in LD, without their correlations",
    "distinct causal variants": "colocalisation points to distinct variants",
    "linkage was not ruled out": "linkage was not ruled out",
    "sign in ld contradicts|r² in place of r": "the LD matrix does not fit",
    "Steiger's test": "the effect may run the other way (Steiger's test)",
    "nothing can be tested": "one SNP, whose validity is assumed",
    "can agree by chance": "too few SNPs for their test to say much",
    "No set of instruments|fails the overidentification": "no set of SNPs agrees",
    "rival group|has cut a group": "another group of SNPs passes too",
    "opposite estimate|allele frequencies|eaf.outcome|effect allele": "alleles may be misaligned",
    "SNPs are weak": "weak SNPs",
    r"[Dd]ropped \d|left out \d|Only \d+ of \d+ SNPs are in": "SNPs were dropped",
    "outcome's (effects|file)|odds ratios": "a remark on the outcome's scale",
}
_OTHER = "another warning"


def screen_page(pairs: pd.DataFrame, warnings: list[str], settings: Mapping[str, object]) -> str:
    if absent := [name for name in _NEEDED if name not in pairs]:
        raise ValueError(
            f"A report of a screen needs the table of fit_pairs, with {listed(absent)}."
        )
    pairs = ranked(pairs).reset_index(drop=True)
    kinds = _kinds_of(pairs["warnings"])
    tested, found = pairs["averaged_pvalue"].notna(), pairs["averaged_qvalue"] < FALSE_DISCOVERIES
    marked = found & kinds.any(axis=1)
    answer = f"{found.sum():,} of {counted(tested.sum(), 'pair')} tested have "
    answer += f"q < {FALSE_DISCOVERIES}"
    if marked.any():
        answer += f"; {marked.sum():,} of those with a warning (⚠)"
    drawn: list[tuple[Display, str]] = []
    if tested.any():
        drawn.append((VolcanoDisplay(pairs).plot(new_figure()), "Volcano plot."))
        caption = f"The top pairs. Blue: q < {FALSE_DISCOVERIES}. A star marks a warning."
        drawn.append((top_pairs(pairs).plot(new_figure()), caption))
    doubts = [*warnings, *_doubts(pairs, kinds, found)]
    body = [
        f'<div class="answer"><p>{element("strong", answer)}</p>{element("p", of_screen())}</div>',
        doubt_box(doubts) if doubts else "",
        figures(drawn),
        "<h2>Pairs</h2>",
        _table(pairs, marked),
        to_repeat(settings),
    ]
    outcomes = pairs["outcome"].unique()
    against = label_of(str(outcomes[0])) if len(outcomes) == 1 else f"{len(outcomes):,} outcomes"
    exposures = counted(pairs["exposure"].nunique(), "exposure")
    return page_of(f"A screen of {exposures} against {printable(against)}", body)


def _kinds_of(warnings: pd.Series) -> pd.DataFrame:
    """Whether each pair has each kind of warning."""
    texts = warnings.astype(object).fillna("")
    kinds = pd.DataFrame(
        {kind: [bool(re.search(words, text)) for text in texts] for words, kind in _KINDS.items()}
    )
    return kinds.assign(**{_OTHER: (texts != "") & ~kinds.any(axis=1)})


def _doubts(pairs: pd.DataFrame, kinds: pd.DataFrame, found: pd.Series) -> list[str]:
    doubts = []
    for kind, count in kinds.sum().sort_values(ascending=False, kind="stable").items():
        if count:
            discoveries = (kinds[kind] & found).sum()
            among = f", {discoveries:,} with q < {FALSE_DISCOVERIES}" if discoveries else ""
            doubts.append(f"{count:,} of {counted(len(pairs), 'pair')}{among}: {kind}.")
    if "n_lost" in pairs and (lost := pairs["n_lost"].sum()):
        losers = counted((pairs["n_lost"] > 0).sum(), "pair")
        doubts.append(
            f"{counted(lost, 'SNP')} had to be dropped, from {losers}, against "
            f"{pairs['n_snps'].sum():,.0f} that were used."
        )
    if failed := pairs["error"].notna().sum():
        doubts.append(f"{counted(failed, 'pair')} failed. The table says why.")
    return doubts


def _table(pairs: pd.DataFrame, marked: pd.Series) -> str:
    """A pair's remarks get a line below its figures, so that the columns fit the page."""
    cells = _cells(pairs)
    cells.insert(0, "Rank", [f"{k} ⚠" if mark else str(k) for k, mark in enumerate(marked, 1)])
    remarks = pairs[["error", "warnings"]].astype(object).fillna("")
    rows = [_row("th", dict(zip(cells, cells, strict=True)))]
    for row, (error, warnings) in zip(cells.to_dict("records"), remarks.to_numpy(), strict=True):
        rows.append(_row("td", row))
        if remark := html.escape(f"{error} {warnings}".strip()):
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
