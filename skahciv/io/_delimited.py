"""Delimited text. Lines are checked and filtered here, and pandas parses what is left."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, compress
from pathlib import Path

import numpy as np
import pandas as pd

from .._messages import counted
from .._notices import notice, tell
from .._numerics.arrays import Mask
from ._blocks import Lines
from ._bytes import open_text
from ._layout import (
    PIECE_ROWS,
    SAMPLE_ROWS,
    Request,
    column_names,
    find_decimal,
    find_header,
    header_key,
    shows_decimal,
)
from ._sieve import sift
from ._table import Table
from ._text import GAPS

# None stands for runs of white space.
_SEPARATORS = ("\t", ",", ";", "|", None)
_UNIT = "\x1f"
_BATCH = PIECE_ROWS

Numbered = Iterator[tuple[int, str]]


def read_delimited(path: Path, request: Request) -> Iterator[Table]:
    """One table, or several in turn if the request has a sieve."""
    with open_text(path, request.encoding) as stream:
        lines: Numbered = enumerate(stream, start=1)
        seen: list[tuple[int, str]] = []
        sample: list[tuple[int, str]] = []
        for number, line in lines:
            seen.append((number, line))
            if line.strip() and not line.startswith("##"):
                sample.append((number, line))
            if len(sample) == SAMPLE_ROWS:
                break
        separator, start, rows = _sniff(path, [line for _, line in sample], request)
        layout = _Layout.of(path, request, separator, rows)
        header_line = sample[start][0]
        if request.sieve is None:
            yield layout.table(chain(seen[header_line:], lines))
            return
    sieve, held_back, runs_on = request.sieve(layout.names, layout.decimal), 0, False

    def with_odd_lines(block: Lines) -> Mask:
        nonlocal runs_on
        assert sieve is not None
        odd = block.counts < _least_cells(layout.header)
        if b'"' in block.text:
            at = np.flatnonzero(block.bytes == ord('"'))
            quotes = np.diff(np.searchsorted(at, block.whole.ends), prepend=0)
            # A separator within quotes shifts the cells. After a line break, a line is not a row.
            odd |= (block.counts > len(layout.header)) & (quotes > 0) | (np.cumsum(quotes % 2) > 0)
            odd, runs_on = odd | runs_on, runs_on or bool((quotes % 2).any())
            return sieve(block) | odd
        return sieve(block) | odd | runs_on

    def passing() -> Numbered:
        nonlocal held_back
        wrapped = sieve and with_odd_lines
        for found in sift(path, request.encoding, separator, header_line, wrapped, layout.decimal):
            held_back += found.held_back
            yield from zip(found.numbers.tolist(), found.lines, strict=True)

    lines = passing()
    while True:
        table, upcoming = layout.table(lines, _BATCH), next(lines, None)
        yield replace(table, held_back=0 if upcoming else held_back, first_rows=layout.first_rows)
        if upcoming is None:
            return
        lines = chain([upcoming], lines)


@dataclass(frozen=True)
class _Layout:
    path: Path
    request: Request
    separator: str | None
    header: list[str]
    body: list[list[str]]

    @classmethod
    def of(
        cls, path: Path, request: Request, separator: str | None, rows: list[list[str]]
    ) -> "_Layout":
        header, body = rows[0], rows[1:]
        # R writes no heading above its row names.
        longer = all(len(row) == len(header) + 1 for row in body) and any(row[-1] for row in body)
        if longer and len({row[0] for row in body}) == len(body):
            header = ["", *header]
        return cls(path, request, separator, header, body)

    @cached_property
    def names(self) -> list[str]:
        return column_names(self.header)

    @cached_property
    def decimal(self) -> str:
        return find_decimal(chain.from_iterable(self.body), self.request)

    @cached_property
    def first_rows(self) -> pd.DataFrame:
        width, least = len(self.header), _least_cells(self.header)
        rows = [[*row, *[""] * width][:width] for row in self.body if len(row) >= least]
        return pd.DataFrame(rows, columns=range(width), dtype=object)

    def table(self, lines: Numbered, most: int | None = None) -> Table:
        numbers, records = self._without_comments(
            *_records(self.path, lines, self.separator, self.header, most)
        )
        cells = pd.DataFrame(columns=range(len(self.names)), dtype=object)
        if records:
            cells = pd.read_csv(
                io.BytesIO("\n".join(records).encode()),
                sep=_UNIT,
                header=None,
                quoting=csv.QUOTE_NONE,
                dtype=dict.fromkeys(_positions(self.names, self.request.text), object),
                decimal=self.decimal,
                keep_default_na=False,
                na_values=sorted(GAPS),
                low_memory=False,
            )
        cells = cells.set_axis(self.names, axis=1).set_axis(numbers)
        shown = shows_decimal(chain.from_iterable(self.body), self.decimal)
        return Table.of(cells, str(self.path), self.decimal, bool(self.request.decimal), shown)

    def _without_comments(
        self, numbers: list[int], records: list[str], hashed: set[int]
    ) -> tuple[list[int], list[str]]:
        """Whole rows that start with # are data if most rows do, and else commented out."""
        in_sample = sum(row[0].startswith("#") for row in self.body if row)
        if not hashed or 2 * (len(hashed) + in_sample) > len(records) + len(self.body):
            return numbers, records
        message = (
            f"Left out {counted(len(hashed), 'row')} of {self.path} as commented out with #, first "
            f"line {min(hashed)}. If they are data, put their first cell in quotes."
        )
        tell(notice("rows_dropped", message, n_rows=len(hashed), reason="commented out"))
        kept = [number not in hashed for number in numbers]
        return list(compress(numbers, kept)), list(compress(records, kept))


def _positions(names: list[str], wanted: Iterable[str]) -> list[int]:
    keys = {header_key(name) for name in wanted}
    return [j for j, name in enumerate(names) if header_key(name) in keys]


def _sniff(
    path: Path, lines: list[str], request: Request
) -> tuple[str | None, int, list[list[str]]]:
    """The separator that finds the header best, the header's line, and the rows from there on."""
    if not lines:
        raise ValueError(f"{path} is empty.")
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip("\r\n"))
    options: list[tuple[tuple[int, bool, int, int], str | None, int, list[list[str]]]] = []
    for rank, separator in enumerate([declared[1]] if declared else _SEPARATORS):
        rows = [_split(line, separator, iter(())) for line in lines]
        if found := find_header(rows, request):
            start, hits = found
            widths = [len(row) - len(rows[start]) for row in rows[start:]]
            regular = sum(width in (0, 1) for width in widths) >= 0.9 * len(widths)
            fitting = [own for key, _, _, own in options if key[0] > 1 and key[1]]
            if separator is None and fitting:
                # Spaces within names and cells must not count against a separator that fits.
                hits = (hits - 1) * all(map(_spaced_alike, fitting))
            options.append(((hits, regular, len(widths), -rank), separator, start, rows[start:]))
    if not options:
        raise ValueError(f"{path} has no columns split by commas, semicolons, tabs or spaces.")
    return max(options, key=lambda option: option[0])[1:]


def _spaced_alike(rows: list[list[str]]) -> bool:
    """Whether cells have as many words as their headings, so that spaces too may part columns."""
    header, *body = ([len(cell.split()) for cell in row] for row in rows)
    return body.count(header) >= 0.9 * len(body)


def _split(line: str, separator: str | None, following: Iterator[str]) -> list[str]:
    """The cells of a record. A quoted cell may run on into the following lines."""
    if '"' not in line:
        return line.rstrip("\n").split(separator)
    if separator is None:
        line = line.replace("\t", " ").strip()
    text = chain([line], following)
    return next(csv.reader(text, delimiter=separator or " ", skipinitialspace=True))


def _records(
    path: Path, lines: Numbered, separator: str | None, header: list[str], most: int | None
) -> tuple[list[int], list[str], set[int]]:
    """Line numbers, records of the header's width, and the numbers of those that start with #.

    pandas would pad short records silently.
    """
    width, numbers, records, hashed = len(header), [], [], set()
    least = _least_cells(header)
    following = (line for _, line in lines)
    for number, line in lines:
        if "\0" in line or _UNIT in line:
            raise ValueError(f"Line {number} of {path} holds a control character. Remove it.")
        line = line.removeprefix("\ufeff")  # Each of several joined files may have one.
        try:
            cells = _split(line, separator, following)
        except csv.Error:
            raise ValueError(f"Line {number} of {path} opens a quote that never closes.") from None
        comment = line.startswith("#") and not line.startswith(("#NA", "#N/A"))
        # A spreadsheet pads a comment with empty cells, and joined files repeat their header.
        prose = comment and (not any(cells[1:]) or len(cells) < least or any(cells[width:]))
        if prose or cells == header or not any(map(str.strip, cells)):
            continue
        if comment:
            hashed.add(number)
        if len(cells) < least or any(map(str.strip, cells[width:])):
            raise ValueError(
                f"Line {number} of {path} has {len(cells)} cells, but the header has {least}. "
                "Give each column one cell (NA if it is empty), and quote cells that hold the "
                "separator."
            )
        numbers.append(number)
        records.append(_UNIT.join(cells[:width] + [""] * (width - len(cells))).replace("\n", " "))
        if len(records) == most:
            break
    return numbers, records, hashed


def _least_cells(header: list[str]) -> int:
    return max(j + 1 for j, name in enumerate(header) if name.strip())
