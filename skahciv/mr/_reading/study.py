"""Reads a study's associations, in any known format, into one shape."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._messages import listed, printable
from ..._notices import Notice, held, notice, tell
from ..._numerics.arrays import Mask
from ...io._blocks import Block
from ...io._bytes import readable
from ...io._layout import Request
from ...io._load import FilePath, load_pieces
from ...io._sieve import Sieve
from ...io._table import Table
from .._checks import MOST_SNPS, check_size
from .._figures import check_figures
from .bulk import Bulk, BulkSampler, Describe
from .cells import normalise
from .formats import SYNONYMS, Layout, check_complete, headers_of, recognise
from .keys import KeySet, RowStore
from .row_filter import Columns, RowFilter, check_threshold
from .scales import LOG_ODDS
from .traits import is_ambiguous, recurring, telling_column, trait_labels
from .variants import is_locus, keys_of
from .vcf import is_vcf, read_vcf
from .wide import by_trait, is_wide

# P-values are text, since they may be too small for a float.
_TEXT_FIELDS = ("snp", "chr", "effect_allele", "other_allele", "trait", "trait_id", "p")
_CARRIED = ("reading", "doubt", "p_threshold")
_PUBLIC = ["snp", "effect_allele", "other_allele", "beta", "se", "eaf", "n", "trait", "keep"]
_ROWS_TO_CHECK = 5000
_ADDITIVE = {"ADD", "ADD-CONDTL"}
_SHOWN = ["effect_allele", "other_allele", "beta", "odds_ratio", "se", "eaf", "p", "log10p", "n"]
_SHOWN += ["variance", "n_effective", "trait", "trait_id"]


@dataclass(frozen=True)
class Holding:
    """How a file's rows are kept.

    Reading stops once a ``limited`` trait has more SNPs than a fit can take: any trait, or one
    whose name holds one of these. ``stored`` rows go to disk. ``sample_size`` is the bulk's.
    Unless effects must be ``signed``, a file needs no alleles.
    """

    limited: bool | tuple[str, ...] = False
    stored: bool = False
    sample_size: int = 0
    signed: bool = True

    def check(self, counts: Counter[tuple[str, ...]]) -> None:
        """``counts`` are by the cells that name a row's traits."""
        for names, count in counts.items():
            text = " ".join(map(str, names)).casefold()
            if isinstance(self.limited, tuple):
                is_limited = any(choice.casefold() in text for choice in self.limited)
            else:
                is_limited = self.limited
            if is_limited:
                check_size(count, at_least=True)


_PLAINLY = Holding()


@dataclass(frozen=True)
class Study:
    """The wanted rows of a file with ``n_rows``.

    ``reading`` says which columns were taken for what, ``doubt`` why the effect allele may be the
    other one, and ``stacked_by`` a field and a column that would tell stacked studies apart.
    ``bulks`` has a sample of all rows under each ``trait_hash``. If there is a ``store``, it has
    the wanted rows, and ``table`` only the first ones and one for each trait. ``unusable``
    accounts for rows that had no p-value to be chosen by. A ``fault`` kept the file unread.
    ``pooled`` names the studies of a meta-analysis.
    """

    table: pd.DataFrame
    source: str
    n_rows: int
    reading: str
    doubt: str
    p_threshold: float | None
    stacked_by: tuple[str, str] | None
    has_places: bool
    has_rs_ids: bool
    bulks: dict[int, Bulk]
    store: RowStore | None = None
    notices: tuple[Notice, ...] = ()
    unusable: str = ""
    fault: str = ""
    pooled: tuple[str, ...] = ()

    def rows_with(self, keys: KeySet) -> pd.DataFrame:
        """From the store, under the names that ``table`` has for their traits."""
        assert self.store is not None
        rows = concat([self.table[:0], *self.store.pieces_with(keys)]).reset_index(drop=True)
        traits = self.table.drop_duplicates("trait_hash").set_index("trait_hash")
        named = traits.loc[rows["trait_hash"], ["trait", "label", "origin"]]
        return rows.assign(**{name: column.to_numpy() for name, column in named.items()})

    @property
    def stacked(self) -> str:
        if self.stacked_by is None:
            return ""
        field, column = self.stacked_by
        return (
            f"SNPs recur in {self.source} with other figures, and the column {column!r} tells "
            "their rows apart, so it stacks several studies, which must not be pooled. Name it "
            f"with the columns option, as {field}={column}, and choose one."
        )

    def public(self) -> pd.DataFrame:
        """A frame that `read_study` reads back without loss."""
        if self.stacked:
            tell(notice("stacked_studies", self.stacked, file=self.source))
        table = self.table.assign(p=10 ** -self.table["log10p"], effect_scale=self.table["scale"])
        marks = [name for name in ("problem", "per_sd") if table[name].any()]
        known = [
            name
            for name in ("effect_scale", "case_share", "units", "n_kind")
            if table[name].notna().any()
        ]
        frame = table[[*_PUBLIC, "chr", "pos", "p", *marks, "log10p", *known]]
        frame.attrs["skahciv"] = {name: getattr(self, name) for name in _CARRIED}
        return frame.reset_index(drop=True)


class Combined(ABC):
    """Several studies that are read as one."""

    @abstractmethod
    def _read(self, side: str, wanted: RowFilter, request: Request, holding: Holding) -> Study:
        """Only the wanted rows, as from one file."""


StudyInput: TypeAlias = FilePath | pd.DataFrame | Combined


def read_study(
    source: StudyInput,
    side: str,
    wanted: RowFilter,
    columns: Mapping[str, str] | None,
    request: Request,
    holding: Holding = _PLAINLY,
) -> Study:
    source, mapping = opened(source), dict(columns or {})
    if isinstance(source, Combined):
        if mapping:
            raise ValueError("Name the columns of pooled studies in meta_analyse, with columns=.")
        return source._read(side, wanted, request, holding)
    study = _read(source, side, wanted, mapping, request, holding)
    if not study.stacked_by and any(bulk.is_stacked for bulk in study.bulks.values()):
        # One study's hit is seldom another's, so only the rest of their rows can show it.
        whole = _read(source, side, RowFilter(keys_in(study.table)), mapping, request, _PLAINLY)
        study = replace(study, stacked_by=whole.stacked_by)
        if not whole.stacked_by and "trait" not in mapping and len(recurring(whole.table)):
            message = (
                f"SNPs recur in {study.source} with other figures, and no column tells their rows "
                "apart. If it stacks several studies, their hits are now pooled: split the file."
            )
            tell(notice("stacked_studies", message, file=study.source))
    if study.stacked_by and is_ambiguous(study.stacked_by[1]):
        return _read(source, side, wanted, mapping | dict([study.stacked_by]), request, holding)
    return study


def _read(
    source: Path | pd.DataFrame,
    side: str,
    wanted: RowFilter,
    mapping: dict[str, str],
    request: Request,
    holding: Holding,
) -> Study:
    check_threshold(wanted.p_threshold)
    sampler: BulkSampler | None = None
    vcf = not isinstance(source, pd.DataFrame) and is_vcf(source, request.encoding)
    name = "the table" if isinstance(source, pd.DataFrame) else printable(str(source))

    @cache
    def layout_of(header: tuple[str, ...]) -> Layout:
        layout = recognise(header, side, mapping)
        headings = Table(pd.DataFrame(columns=header), name)
        for field, column in mapping.items():
            if (field, column) != ("trait", "none"):
                headings.find(column)
        check_complete(layout, header, name, "effect_allele" in mapping, holding.signed)
        return layout

    def new_sampler(
        at: Columns, ids: list[int], describe: Describe | None = None
    ) -> BulkSampler | None:
        nonlocal sampler
        sampler = BulkSampler(size, at, ids, describe) if (size := holding.sample_size) else None
        return sampler

    def wide(header: Iterable[str]) -> bool:
        return not mapping.keys() & {"beta", "odds_ratio", "z"} and is_wide(tuple(header), side)

    def make_sieve(header: list[str], _: str) -> Sieve | None:
        if wide(header):
            return None
        at, ids = layout_of(tuple(header)).positions(header)
        passes = wanted.sieve(at, ids)
        new_sampler(at, ids)

        def sieve(block: Block) -> Mask:
            if sampler:
                sampler.take(block)
            return passes(block)

        return sieve

    expected, text = headers_of(list(SYNONYMS), mapping), headers_of(_TEXT_FIELDS, mapping)
    sieved = replace(request, expected=expected, text=text, sieve=make_sieve)
    tables = read_vcf(source, sieved, wanted, new_sampler) if vcf else load_pieces(source, sieved)
    pieces, unused, n_rows, notes = list[pd.DataFrame](), [], 0, dict[str, None]()
    counts, store = Counter[tuple[str, ...]](), RowStore() if holding.stored else None
    faults = Counter[str]()
    stacked = (by_trait(t).values() if wide(t.cells.columns) else [t] for t in tables)
    for table in chain.from_iterable(stacked):
        layout = layout_of(tuple(table.cells.columns))
        n_rows += len(table.cells) + table.held_back
        piece = normalise(_additive(table, layout), layout, wanted, notes)
        faults.update(_faults(piece))
        piece = wanted.apply(piece)
        counts.update(trait_cells(piece[piece["hit"]]))
        holding.check(counts)
        if store:
            store.add(piece)
            if sum(map(len, pieces)) >= _ROWS_TO_CHECK:
                pieces.append(piece.drop_duplicates("trait_hash"))
                continue
        pieces.append(piece)
        if counts.total() <= MOST_SNPS:
            taken = table.cells.columns.isin([*layout.columns.values(), *layout.ids])
            unused.append(table.cells.loc[piece.index.unique(), ~taken])
    rows = labelled(concat(pieces), layout.side)
    telling = None
    if not vcf and mapping.get("trait") != "none" and unused:
        others = concat(unused)
        telling = telling_column(rows[: len(others)], others, bool(layout["trait"]))
    tell(*check_figures(rows, layout["beta"], name))
    keys = [
        key for column in layout.ids for cell in table.start.text(column) for key in keys_of(cell)
    ]
    shown = [f"{field}={layout[field]}" for field in _SHOWN if layout[field] and not vcf]
    kind = "GWAS-VCF: ES is the effect of ALT" if vcf else layout.format.name
    study = Study(
        rows.reset_index(drop=True),
        name,
        n_rows,
        "; ".join(filter(None, [kind, " ".join(shown), *notes])),
        "" if "effect_allele" in mapping else layout.format.doubt,
        wanted.p_threshold,
        ("trait_id" if layout["trait"] else "trait", telling) if telling else None,
        bool(layout["pos"]) or any(map(is_locus, keys)),
        vcf or any(key.startswith("rs") for key in keys),
        sampler.by_trait() if sampler else {},
        store,
    )
    if wanted.p_threshold and not rows["hit"].any():
        with held():  # A sieve holds back rows without an effect, but the first rows are all there.
            faults = faults or _faults(normalise(table.start, layout, RowFilter(), {}))
        reasons = "; ".join(f"{count:,} with {why}" for why, count in faults.items())
        study = replace(
            study,
            unusable=reasons
            and f"Of the {n_rows:,} rows of {name}, some could not be used: at least {reasons}.",
        )
    if wanted.windows and rows.empty and not study.has_places:
        cause = f"{name} has no chromosomes and positions, which a region needs."
        study = replace(
            study,
            unusable=f"{cause} Name them, or give only the region's rows and no region.",
        )
    return _with_attrs(study, getattr(source, "attrs", {}).get("skahciv", {}))


def _faults(rows: pd.DataFrame) -> Counter[str]:
    """Why rows have no p-value."""
    lacking = rows[rows["log10p"].isna()]
    missing = np.where(lacking["beta"].isna(), "no effect", "no standard error and no p-value")
    return Counter(np.where(lacking["problem"].isna(), missing, lacking["problem"]).tolist())


def _with_attrs(study: Study, carried: dict[str, Any]) -> Study:
    """What a frame from `read_gwas` remembers of its file."""
    if carried.get("binary"):  # As version 0.2.0 marked it.
        study = replace(study, table=study.table.assign(scale=LOG_ODDS))
    known = {name: carried[name] for name in _CARRIED if name in carried}
    thresholds = [p for p in (study.p_threshold, known.get("p_threshold")) if p]
    known["p_threshold"] = min(thresholds, default=None)
    return replace(study, **known)


def _additive(table: Table, layout: Layout) -> Table:
    """PLINK 2 and REGENIE also write rows for covariates and for other models."""
    if not (name := layout["test"]):
        return table
    kinds = table.text(name).str.upper()
    tests = {*kinds.dropna(), *table.start.text(name).dropna().str.upper()}
    if tests and not tests & _ADDITIVE:
        raise ValueError(
            f"{table.source} has no additive test (TEST = ADD), only {listed(sorted(tests))}."
        )
    cells = table.cells[(kinds.isin(_ADDITIVE) | kinds.isna()).to_numpy()]
    return replace(table, cells=cells, first_rows=table.start.cells)


def trait_cells(rows: pd.DataFrame) -> list[tuple[str, ...]]:
    return list(zip(rows["trait"].tolist(), rows["trait_id"].tolist(), strict=True))


def labelled(rows: pd.DataFrame, side: str) -> pd.DataFrame:
    named = {side: rows["trait"], f"id.{side}": rows["trait_id"]}
    named = {key: cells for key, cells in named.items() if cells.notna().any()}
    labels = trait_labels(pd.DataFrame(named), side) if named else None
    return rows.assign(trait=labels, trait_cell=rows["trait"])


def concat(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Empty tables would have a say in the columns' types."""
    return pd.concat([table for table in tables if len(table)] or tables[:1])


def keys_in(table: pd.DataFrame) -> KeySet:
    return KeySet.of(chain(table["snp"].dropna().str.lower(), *table["keys"]))


def opened(source: StudyInput) -> Path | pd.DataFrame | Combined:
    return source if isinstance(source, pd.DataFrame | Combined) else readable(source)


def header_of(
    source: FilePath | pd.DataFrame, mapping: Mapping[str, str], request: Request
) -> Table:
    """A table with the source's headings. Of a text file, only the start is read."""
    expected = headers_of(list(SYNONYMS), mapping)
    request = replace(request, expected=expected, sieve=lambda header, mark: None)
    return next(iter(load_pieces(source, request)))
