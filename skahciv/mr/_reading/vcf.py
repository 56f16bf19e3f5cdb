"""GWAS-VCF, in which ``ES`` is the effect of ``ALT`` and each sample column is a trait."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._numerics.arrays import Array, Mask
from ...io._blocks import Block, Lines, Words, word_of
from ...io._bytes import open_text
from ...io._layout import PIECE_ROWS, Request
from ...io._sieve import sift
from ...io._table import Table
from ...io._text import as_text
from .bulk import BulkSampler, orientation, trait_hashes
from .keys import KeySet
from .row_filter import RowFilter
from .scales import DISEASE, LINEAR, LOG_ODDS
from .windows import Windows

_FIELDS = {"ES": "beta", "SE": "se", "AF": "eaf", "SS": "n", "LP": "log10p", "NC": "ncase"}
_COLUMNS = ["snp", "chr", "pos", "effect_allele", "other_allele", "trait", *_FIELDS.values()]
_COLUMNS += ["case_share", "effect_scale"]
_STUDY = re.compile(r"##(?:SAMPLE|trait)=<(.*)>", re.IGNORECASE)
_ENTRY = re.compile(r'(\w+)=("[^"]*"|[^,]*)')
_PLAIN = re.compile(r"\d+\.?\d*")
_RSID = re.compile(r"(?:^|;)RSID=([^;]+)")


def is_vcf(path: Path, encoding: str | None) -> bool:
    try:
        with open_text(path, encoding) as stream:
            return stream.read(16) == "##fileformat=VCF"
    except ValueError:
        return False


def read_vcf(
    path: Path, request: Request, wanted: RowFilter, new_sampler: Callable[..., BulkSampler | None]
) -> Iterator[Table]:
    with open_text(path, request.encoding) as stream:
        start, header, studies = _header(stream)
    traits = header.rstrip().split("\t")[9:] if header.startswith("#CHROM") else []
    known = {trait: _Totals.of(studies.get(trait, {})) for trait in traits}
    if len(traits) == len(studies) == 1:
        known = {traits[0]: _Totals.of(*studies.values())}
    windows = wanted.windows
    if windows is not None:
        regions = {windows.of(as_text(trait)) for trait in traits}
        windows = Windows(regions.pop()) if len(regions) == 1 else None
    selective = RowFilter(wanted.keys, None, windows).sieve({"chr": 0, "pos": 1}, [2])

    sampler = new_sampler({"chr": 0, "pos": 1}, [2], partial(_describe, traits))

    def sieve(block: Lines) -> Mask:
        ids = block.cells(2)
        if sampler:
            sampler.take(block)
        # Without an id, INFO may have one.
        return selective(block) | (ids.sizes < 2)

    least = wanted.least_log10p - 0.01
    numbers, rows, held_back = [], [], 0
    for passed, _, lines, count in sift(path, request.encoding, "\t", start - (not traits), sieve):
        held_back += count
        for number, line in zip(passed.tolist(), lines, strict=True):
            if line.startswith("#") or not line.strip():
                continue
            cells = line.rstrip().split("\t")
            if not traits or len(cells) != 9 + len(traits):
                raise ValueError(f"Line {number} of {path} lacks a GWAS-VCF column for each trait.")
            names = cells[8].split(":")
            if "ES" not in names:
                raise ValueError(f"Line {number} of {path} has no ES field: not a GWAS-VCF.")
            for trait, sample in zip(traits, cells[9:], strict=True):
                fields = dict(zip(names, sample.split(":"), strict=False))
                log10p = fields.get("LP", "")
                if least > 0 and _PLAIN.fullmatch(log10p) and float(log10p) < least:
                    held_back += 1
                    continue
                totals = known[trait]
                sizes = (fields.get(name, ".") for name in ("SS", "NS"))  # Versions 1.0 and 1.2.
                fields["SS"] = next((size for size in sizes if size != "."), totals.n)
                snp = _identifier(cells, wanted.keys)
                for k, allele in enumerate(cells[4].split(",")):
                    values = (_nth(fields.get(name), k) for name in _FIELDS)
                    numbers.append(number)
                    rows.append([snp, *cells[:2], allele, cells[3], trait, *values, *totals[1:]])
        if len(rows) > PIECE_ROWS:
            yield Table(pd.DataFrame(rows, numbers, _COLUMNS, object), str(path))
            numbers, rows = [], []
    yield Table(pd.DataFrame(rows, numbers, _COLUMNS, object), str(path), held_back=held_back)


def _header(lines: Iterable[str]) -> tuple[int, str, dict[str, dict[str, str]]]:
    """The number and the text of the line of headings, and what is said of each study above it."""
    studies: dict[str, dict[str, str]] = {}
    for number, line in enumerate(lines, 1):
        if not line.startswith("##"):
            return number, line, studies
        if found := _STUDY.match(line):
            entries = {key: value.strip('"') for key, value in _ENTRY.findall(found[1])}
            studies[entries.get("ID", "")] = entries
    return 0, "", studies


class _Totals(NamedTuple):
    """What a study's line says, as cells. A row's own sample size comes first."""

    n: str
    case_share: float | None
    scale: str | None

    @classmethod
    def of(cls, entries: dict[str, str]) -> "_Totals":
        texts = [entries.get(f"Total{name}", "") for name in ("Samples", "Cases", "Controls")]
        n, cases, controls = (float(text) if _PLAIN.fullmatch(text) else 0.0 for text in texts)
        kind = entries.get("StudyType", entries.get("Type", "")).lower()
        if not n and controls and (cases or kind == "continuous"):
            n = cases + controls
        share = cases / n if 0 < cases < n else None
        scale = DISEASE if share or kind in ("casecontrol", "binary") else None
        test = entries.get("Test", "").lower()
        scale = {"logistic": LOG_ODDS, "linear": LINEAR}.get(test, scale)
        return cls(f"{n:.0f}" if n else ".", share, scale)


@np.errstate(all="ignore")
def _describe(traits: list[str], block: Block) -> Iterator[tuple[Array, Array, Words]]:
    signs = orientation(block.cells(4), block.cells(3))
    signs[block.cells(8).head() & np.uint64(2**40 - 1) != word_of("ES:SE")] = np.nan
    for column, trait in enumerate(traits, start=9):
        effects, rest = block.cells(column).split(b":")
        errors, hashes = rest.split(b":")[0].numbers(), trait_hashes([as_text(trait)], 0)
        yield signs * effects.numbers() / errors, errors, np.repeat(hashes, len(block))


def _identifier(cells: list[str], keys: KeySet | None) -> str:
    """The ID column; or ``RSID`` in INFO, as version 1.2 has it; or else the position."""
    if cells[2] != ".":
        if ";" not in cells[2]:
            return cells[2]
        names = cells[2].split(";")
        return next((name for name in names if keys and name.lower() in keys), names[0])
    found = _RSID.search(cells[7])
    return found[1] if found else "_".join(cells[:2] + cells[3:5])


def _nth(field: str | None, allele: int) -> str | None:
    values = [] if field is None else field.split(",")
    return values[allele] if allele < len(values) else None
