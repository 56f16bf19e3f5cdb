"""Reads a study's associations, in any known format, into one shape."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._messages import check_probability, listed
from ..exceptions import DataWarning
from ..io._layout import Request
from ..io._load import FilePath, load_pieces
from ..io._table import Table
from ._associations import flags, trait_labels
from ._checks import warn_of_odds_ratios
from ._estimates import estimates, optional
from ._formats import SYNONYMS, Layout, check_complete, headers_of, recognise
from ._summary_input import check_size
from ._variants import Wanted, keys_of, locus, place_in
from ._vcf import is_vcf, read_vcf

Source: TypeAlias = FilePath | pd.DataFrame

_TEXT_FIELDS = ("snp", "chr", "effect_allele", "other_allele", "trait")
_PUBLIC = ["snp", "effect_allele", "other_allele", "beta", "se", "eaf", "n", "trait", "keep"]
_BASES = {"1": "A", "2": "C", "3": "G", "4": "T"}
_SHOWN = ("effect_allele", "other_allele", "beta", "odds_ratio", "se", "eaf", "p", "log10p", "n")


@dataclass(frozen=True)
class Study:
    """The wanted rows of a file with ``n_rows``. ``reading`` says which columns were taken for
    what, and ``doubt`` why the effect allele may be the other one.
    """

    table: pd.DataFrame
    source: str
    n_rows: int
    reading: str
    binary: bool
    doubt: str
    has_places: bool

    def public(self) -> pd.DataFrame:
        """A frame that `read_study` reads back without loss."""
        marks = [name for name in ("problem", "per_sd") if self.table[name].any()]
        frame = self.table.assign(p=10 ** -self.table["log10p"])[
            [*_PUBLIC, "chr", "pos", "p", *marks]
        ]
        frame.attrs["skahciv"] = {
            "reading": self.reading,
            "binary": self.binary,
            "doubt": self.doubt,
        }
        return frame.reset_index(drop=True)


def read_gwas(
    source: FilePath | pd.DataFrame,
    *,
    snps: Iterable[str] | None = None,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    p_threshold: float | None = None,
) -> pd.DataFrame:
    """Read a study's associations. The format is told from the header; the manual lists them.

    Parameters
    ----------
    source : path or DataFrame
    snps : iterable of str, optional
        Keep only these: ids, or places such as ``"1:752566"``. A text file of any size then takes
        little memory.
    columns : mapping, optional
        The file's header for any of ``snp``, ``chr``, ``pos``, ``effect_allele``,
        ``other_allele``, ``beta``, ``odds_ratio``, ``se``, ``ci_lower``, ``ci_upper``, ``p``,
        ``log10p``, ``z``, ``eaf``, ``n``, ``trait`` and ``keep``.
    encoding, decimal, sheet : str, optional
        As in `~skahciv.io.read_table`.
    p_threshold : float, optional
        Keep only rows with at most this p-value, also in little memory.

    Returns
    -------
    DataFrame
        ``snp``, ``effect_allele``, ``other_allele``, ``beta`` (the log of any ratio), ``se``,
        ``eaf``, ``n``, ``trait``, ``keep``, ``chr``, ``pos`` and ``p``. If some rows cannot be
        used, ``problem`` says why. If some come from z-scores without a frequency, ``per_sd``
        marks effects per standard deviation of the genotype.
    """
    keys = None if snps is None else frozenset(k for snp in snps for k in keys_of(str(snp).strip()))
    request = Request(encoding=encoding, decimal=decimal, sheet=sheet)
    return read_study(source, "exposure", Wanted(keys, p_threshold), columns, request).public()


def read_study(
    source: Source,
    side: str,
    wanted: Wanted,
    columns: Mapping[str, str] | None,
    request: Request,
    limited: bool = False,
) -> Study:
    """A ``limited`` read stops as soon as one trait has more SNPs than a fit can take."""
    mapping = dict(columns or {})
    if wanted.p_threshold is not None and wanted.p_threshold != 1:
        check_probability("p_threshold", wanted.p_threshold)

    def layout_of(header: list[str], name: str) -> Layout:
        layout, headings = (
            recognise(header, side, mapping),
            Table(pd.DataFrame(columns=header), name),
        )
        for column in mapping.values():
            headings.find(column)
        check_complete(layout, header, name, "effect_allele" in mapping)
        return layout

    request = replace(
        request,
        expected=headers_of(list(SYNONYMS), mapping),
        text=headers_of(_TEXT_FIELDS, mapping),
        sieve=lambda header, mark: wanted.sieve(layout_of(header, str(source)), header, mark),
    )
    vcf = not isinstance(source, pd.DataFrame) and is_vcf(Path(source), request.encoding)
    pieces, n_rows, notes = [], 0, dict[str, None]()
    for table in read_vcf(Path(source), request, wanted) if vcf else load_pieces(source, request):
        layout = layout_of(list(table.cells.columns), table.source)
        n_rows += len(table.cells) + table.held_back
        piece = _normalise(table, layout, wanted, notes)
        pieces.append(piece[wanted.rows(piece)])
        if limited and not layout["trait"]:
            check_size(sum(map(len, pieces)), at_least=True)
    rows = pd.concat([piece for piece in pieces if len(piece)] or pieces[:1], ignore_index=True)
    if layout["beta"]:
        warn_of_odds_ratios(
            rows["beta"], rows["se"], f"Column {layout['beta']!r} of {table.source}"
        )
    if layout["ref_alt"] and "effect_allele" in mapping:
        message = f"The effect allele of {table.source} is the last in its ids, whatever is named."
        warnings.warn(message, DataWarning, stacklevel=3)

    first = table.first_cells or table.cells[:1].to_numpy().ravel()
    has_places = bool(layout["pos"]) or any(place_in(keys_of(cell))[0] for cell in first)
    taken = [f"{field}={layout[field]}" for field in _SHOWN if layout[field] and not vcf]
    name = "GWAS-VCF: ES is the effect of ALT" if vcf else layout.format.name
    facts = {
        "reading": "; ".join(filter(None, [name, " ".join(taken), *notes])),
        "binary": bool(layout.format.binary or rows.pop("binary").any()),
        "doubt": "" if "effect_allele" in mapping else layout.format.doubt,
    } | getattr(source, "attrs", {}).get("skahciv", {})
    return Study(
        rows,
        table.source,
        n_rows,
        str(facts["reading"]),
        bool(facts["binary"]),
        str(facts["doubt"]),
        has_places,
    )


def header_of(source: Source, mapping: Mapping[str, str], request: Request) -> Table:
    """A table with the source's headings. Of a text file, only the start is read."""
    expected = headers_of(list(SYNONYMS), mapping)
    request = replace(request, expected=expected, sieve=lambda header, mark: None)
    return next(iter(load_pieces(source, request)))


def _normalise(
    table: Table, layout: Layout, wanted: Wanted, notes: dict[str, None]
) -> pd.DataFrame:
    table = replace(table, cells=table.cells[_additive(table)])
    names = _names(table, layout, wanted)
    table = replace(table, cells=table.cells.iloc[names.index])
    index, problems = table.cells.index, _problems(table, layout)
    effect, other = _alleles(table, layout, problems)
    eaf = optional(table, layout["eaf"], 0, 1)
    if layout["ref_alt"]:
        notes["alleles from the id, with the effect for ALT"] = None
        minor, maf = table.text(str(layout["minor_allele"])), optional(table, layout["maf"], 0, 1)
        eaf = np.where(minor.to_numpy() == effect, maf, 1 - maf)
    values = estimates(table, layout, eaf, problems, notes)
    binary = optional(table, layout["cases"], 0, np.inf, quiet=True) > 0
    if layout["units"]:
        binary |= (
            table.text(str(layout["units"])).str.lower().isin(["log odds", "logor"]).to_numpy()
        )
    if (ratio := layout["odds_ratio"]) and "h" not in ratio.lower():
        binary |= table.cells[ratio].notna().to_numpy()
    keep = flags(table.text(name), name).to_numpy() if (name := layout["keep"]) else True
    study = pd.DataFrame(
        {"effect_allele": effect, "other_allele": other, "eaf": eaf, **values}, range(len(index))
    ).assign(trait=_traits(table, layout), keep=keep, problem=problems, binary=binary)
    study = pd.concat([names.reset_index(drop=True), study], axis=1)
    unnamed = study["snp"].isna() & study["pos"].notna()
    parts = study.loc[unnamed, ["chr", "pos", "other_allele", "effect_allele"]].to_numpy()
    study.loc[unnamed, "snp"] = [f"{c}:{p:.0f}:{a}:{b}" for c, p, a, b in parts]
    return study


def _names(table: Table, layout: Layout, wanted: Wanted) -> pd.DataFrame:
    """The wanted rows' ``snp``, ``chr``, ``pos`` and all ``keys``, indexed by their position."""
    size, rows = len(table.cells), {}
    ids = [table.text(name).tolist() for name in layout.ids]
    chromosomes = table.text(name).tolist() if (name := layout["chr"]) else [None] * size
    positions = optional(table, layout["pos"], 1, np.inf, quiet=True)
    for j, (place, position, *cells) in enumerate(zip(chromosomes, positions, *ids, strict=True)):
        keys = [locus(place, position)] if place and position > 0 else []
        cells = [cell for cell in cells if cell]
        keys += [key for cell in cells[:1] for key in keys_of(cell)]
        # A further column may hold the study's id, as OpenGWAS has it, so take only SNPs' ids.
        for cell in cells[1:]:
            keys += [
                k for k in keys_of(cell) if k.startswith(("rs", "@")) or k in (wanted.keys or ())
            ]
        if wanted.keys is None or not wanted.keys.isdisjoint(keys):
            label = next((c for c in cells if c.lower() in (wanted.keys or ())), None)
            label = label or (cells[0].split(",")[0].strip() if cells else None)
            rows[j] = label, *place_in(keys), tuple(dict.fromkeys(keys))
    columns = ["snp", "chr", "pos", "keys"]
    return pd.DataFrame(rows.values(), pd.Index(rows, dtype=int), columns, object).astype(
        {"pos": float}
    )


def _additive(table: Table) -> np.ndarray:
    """PLINK 2 and REGENIE also write rows for covariates and for other models."""
    if not (name := table.first_of(["TEST"])):
        return np.ones(len(table.cells), dtype=bool)
    tests = table.text(name).str.upper()
    if tests.notna().any() and not tests.isin(["ADD", "ADD-CONDTL"]).any():
        raise ValueError(
            f"{table.source} has no additive test (TEST = ADD), only {listed(tests.unique())}."
        )
    return (tests.isin(["ADD", "ADD-CONDTL"]) | tests.isna()).to_numpy()


def _problems(table: Table, layout: Layout) -> np.ndarray:
    """Why the program that wrote a row distrusts it; None for most."""
    if layout["problem"]:
        return table.text(str(layout["problem"])).to_numpy(copy=True)
    problems = np.full(len(table.cells), None)
    if name := table.first_of(["EXTRA"]):
        problems[[("TEST_FAIL" in (cell or "")) for cell in table.text(name)]] = "TEST_FAIL"
    if name := table.first_of(["ERRCODE"]):
        problems[:] = [cell and f"error code {cell}" for cell in table.text(name)]
    return problems


def _alleles(table: Table, layout: Layout, problems: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    def column(name: str | None) -> np.ndarray:
        cells = table.text(name) if name else [None] * len(table.cells)
        # R reads a column of T as logical.
        return np.array([c and ("T" if c.upper() == "TRUE" else c.upper()) for c in cells], object)

    if layout["ref_alt"]:
        parts = [[None, None, *(cell or "").split(":")][-2:] for cell in column(layout["ref_alt"])]
        other, effect = np.array(parts, dtype=object).reshape(-1, 2).T
        return effect, other
    effect, other = column(layout["effect_allele"]), column(layout["other_allele"])
    if not layout["other_allele"] and table.first_of(["REF"]) and table.first_of(["ALT"]):
        # In PLINK 2, A1 may be either. With several ALT, it is set against the commonest allele.
        reference, alternative = column(table.find("REF")), column(table.find("ALT"))
        other = np.where(effect == reference, alternative, reference)
        problems[["," in (cell or "") for cell in alternative]] = "several alleles, without OMITTED"
    elif layout["other_allele"] == table.first_of(["reference_allele"]):
        other[effect == other] = None
    codes = set(effect) | set(other) - {None}
    if codes <= _BASES.keys() and codes & {
        "3",
        "4",
    }:  # With 1 and 2 alone, the coding is arbitrary.
        effect, other = (np.array([*map(_BASES.get, cells)], object) for cells in (effect, other))
    return effect, other


def _traits(table: Table, layout: Layout) -> np.ndarray | None:
    side = layout.side
    named = {
        side: layout["trait"] or table.first_of([side]),
        f"id.{side}": table.first_of([f"id.{side}"]),
    }
    texts = {key: table.text(name).to_numpy() for key, name in named.items() if name}
    if not any(pd.notna(cells).any() for cells in texts.values()):
        return None
    return trait_labels(pd.DataFrame(texts), side).to_numpy()
