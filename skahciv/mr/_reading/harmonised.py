"""A table in which exposures and outcomes already stand side by side, read as two studies."""

from collections import Counter
from dataclasses import replace

import pandas as pd

from ..._messages import listed
from ..._notices import tell
from ...io._layout import Request
from ...io._load import load_pieces
from ...io._table import Table
from .._figures import check_figures
from .cells import normalise
from .formats import SYNONYMS, Format, Layout
from .row_filter import RowFilter
from .study import Holding, StudyInput, concat, labelled, trait_cells

SIDES = ("exposure", "outcome")
_ESTIMATES = [f"{figure}.{side}" for side in SIDES for figure in ("beta", "se")]
_TEXTS = ("chr", "effect_allele", "other_allele", "units")
_NUMBERS = ("pos", "beta", "se", "eaf", "p", "n", "cases", "controls")


def read_sides(
    sources: list[StudyInput], request: Request, holding: Holding
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The exposures' rows and the outcomes', in step."""
    texts = ["SNP", "mr_keep", "chr", *SIDES]
    texts += [f"{name}.{side}" for name in ("id", *_TEXTS) for side in SIDES]
    request = replace(request, expected=["SNP", *_ESTIMATES], text=texts, sieve=lambda *_: None)
    pieces, counts = [], Counter[tuple[str, ...]]()
    for source in sources:
        for table in load_pieces(source, request):
            first, second = (normalise(table, _layout(table, s), RowFilter(), {}) for s in SIDES)
            counts.update(
                a + b for a, b in zip(trait_cells(first), trait_cells(second), strict=True)
            )
            holding.check(counts)
            pieces.append((first, second))
    sides = []
    for side, parts in zip(SIDES, zip(*pieces, strict=True), strict=True):
        rows = labelled(concat(list(parts)).reset_index(drop=True), side)
        sides.append(rows.assign(trait=rows["trait"].astype(object).fillna(side)))
        kept = sides[-1][sides[-1]["keep"]]
        tell(*check_figures(kept, f"beta.{side}", f"the {side}'s columns of {table.source}"))
    return sides[0], sides[1]


def _layout(table: Table, side: str) -> Layout:
    """Only headers that name their side count, since a plain one could be of either."""
    if not (table.first_of(_ESTIMATES[:2]) and table.first_of(_ESTIMATES[2:])):
        raise ValueError(
            f"{table.source} is not a harmonised table, which has {listed(_ESTIMATES)}. For "
            "separate studies, give both the exposure's table and the outcome's, to harmonise them."
        )
    snp = [table.find(name) for name in (*_ESTIMATES, "SNP")][-1]
    options = {field: [f"{SYNONYMS[field][0]}.{side}"] for field in (*_TEXTS, *_NUMBERS)}
    options |= {"trait": [side], "trait_id": [f"id.{side}"], "keep": ["mr_keep"]}
    for field in ("chr", "pos"):
        options[field].append(field)
    columns = {field: own for field, names in options.items() if (own := table.first_of(names))}
    return Layout(Format("", ""), columns, [snp], side)
