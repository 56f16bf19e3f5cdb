"""A table in which exposures and outcomes already stand side by side, read as two studies."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import chain, product

import pandas as pd

from ..._messages import listed
from ..._notices import tell
from ...io._layout import Request
from ...io._load import load_pieces
from ...io._table import Table
from .._figures import check_figures
from .cells import normalise
from .formats import SYNONYMS, Format, Layout, recognise
from .row_filter import RowFilter
from .study import Combined, Holding, StudyInput, concat, labelled, trait_cells
from .traits import Choice
from .wide import by_trait, choose_sides

SIDES = ("exposure", "outcome")
_ESTIMATES = [f"{figure}.{side}" for side in SIDES for figure in ("beta", "se")]
_TEXTS = ("chr", "effect_allele", "other_allele", "units")
_NUMBERS = ("pos", "beta", "se", "eaf", "p", "n", "cases", "controls")


@dataclass(frozen=True)
class Sides:
    """The traits that the user has chosen, for one analysis or for ``every_pair``."""

    exposure: Choice = None
    outcome: Choice = None
    every_pair: bool = False


def read_sides(
    source: StudyInput, request: Request, holding: Holding, chosen: Sides
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The exposures' rows and the outcomes', in step."""
    if isinstance(source, Combined):
        raise ValueError("A meta-analysis is of one trait. Give the other trait's study too.")
    texts = ["SNP", "mr_keep", "chr", *SIDES]
    texts += [f"{name}.{side}" for name in ("id", *_TEXTS) for side in SIDES]
    request = replace(request, expected=["SNP", *_ESTIMATES], text=texts, sieve=lambda *_: None)
    pieces, counts = [], Counter[tuple[str, ...]]()
    for table in load_pieces(source, request):
        for first, second in _pairs_in(table, chosen):
            counts.update(
                a + b for a, b in zip(trait_cells(first), trait_cells(second), strict=True)
            )
            holding.check(counts)
            pieces.append((first, second))
    sides = []
    for side, parts in zip(SIDES, zip(*pieces, strict=True), strict=True):
        rows = labelled(concat(list(parts)).reset_index(drop=True), side)
        sides.append(rows.assign(trait=rows["trait"].astype(object).fillna(side)))
        kept = sides[-1][sides[-1]["keep"]].drop_duplicates(["trait", "snp", "beta"])
        column = f"beta.{side}" if _is_harmonised(table) else "beta"
        tell(*check_figures(kept, column, f"the {side}'s figures in {table.source}"))
    return sides[0], sides[1]


def _is_harmonised(table: Table) -> bool:
    return bool(table.first_of(_ESTIMATES[:2]) and table.first_of(_ESTIMATES[2:]))


def _pairs_in(table: Table, chosen: Sides) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    if _is_harmonised(table):
        first, second = (normalise(table, _layout(table, s), RowFilter(), {}) for s in SIDES)
        return [(first, second)]
    if len(studies := by_trait(table)) < 2:
        raise ValueError(
            f"{table.source} is not a harmonised table, which has {listed(_ESTIMATES)}, or columns "
            "such as ldl_beta and ldl_se for each trait. For separate studies, give both the "
            "exposure's table and the outcome's, to harmonise them."
        )
    sides = choose_sides(list(studies), chosen.exposure, chosen.outcome, chosen.every_pair)
    rows = {trait: _rows_of(studies[trait]) for trait in dict.fromkeys(chain(*sides))}
    return [(rows[ours], rows[theirs]) for ours, theirs in product(*sides) if ours != theirs]


def _rows_of(table: Table) -> pd.DataFrame:
    """Of one trait of a wide table, in which the SNPs need no names."""
    layout = recognise(list(table.cells.columns), "exposure", {})
    if not layout.ids and not (layout["chr"] and layout["pos"]):
        table = replace(
            table,
            cells=table.cells.assign(SNP=[f"row {k}" for k in table.cells.index]),
            first_rows=None,
        )
        layout = replace(layout, ids=["SNP"])
    return normalise(table, layout, RowFilter(), {})


def _layout(table: Table, side: str) -> Layout:
    """Only headers that name their side count, since a plain one could be of either."""
    snp = [table.find(name) for name in (*_ESTIMATES, "SNP")][-1]
    options = {field: [f"{SYNONYMS[field][0]}.{side}"] for field in (*_TEXTS, *_NUMBERS)}
    options |= {"trait": [side], "trait_id": [f"id.{side}"], "keep": ["mr_keep"]}
    for field in ("chr", "pos"):
        options[field].append(field)
    columns = {field: own for field, names in options.items() if (own := table.first_of(names))}
    return Layout(Format("", ""), columns, [snp], side)
