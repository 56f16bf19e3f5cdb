"""Delimited text. Lines are checked and filtered here, and pandas parses what is left."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import pandas as pd

from ._bytes import open_text
from ._layout import SAMPLE_ROWS, Request, column_names, find_decimal, find_header, header_key
from ._table import GAPS, Table

# None stands for runs of white space.
_SEPARATORS = ("\t", ",", ";", "|", None)
_UNIT = "\x1f"

Lines = Iterator[tuple[int, str]]


def read_delimited(path: Path, request: Request) -> Table:
    with open_text(path, request.encoding) as stream:
        lines: Lines = enumerate(stream, start=1)
        content = ((n, line) for n, line in lines if line.strip() and not line.startswith("##"))
        sample = list(islice(content, SAMPLE_ROWS))
        separator, start, rows = _sniff(path, [line for _, line in sample], request)
        header, body = rows[0], rows[1:]
        # R writes no heading above its row names.
        longer = all(len(row) == len(header) + 1 for row in body) and any(row[-1] for row in body)
        if longer and len({row[0] for row in body}) == len(body):
            header = ["", *header]
        names = column_names(header)
        lines = chain(sample[start + 1 :], lines)
        if request.keys is not None:
            lines = _with_keys(
                lines, separator, _positions(names, request.key_columns), request.keys
            )
        numbers, records = _records(path, lines, separator, header)

    decimal = find_decimal(chain.from_iterable(body), request)
    cells = pd.DataFrame(columns=range(len(names)), dtype=object)
    if records:
        cells = pd.read_csv(
            io.BytesIO("\n".join(records).encode()),
            sep=_UNIT,
            header=None,
            quoting=csv.QUOTE_NONE,
            dtype=dict.fromkeys(_positions(names, request.text), object),
            decimal=decimal,
            keep_default_na=False,
            na_values=sorted(GAPS),
            low_memory=False,
        )
    return Table.of(
        cells.set_axis(names, axis=1).set_axis(numbers), str(path), decimal, bool(request.decimal)
    )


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
    options = []
    for rank, separator in enumerate([declared[1]] if declared else _SEPARATORS):
        rows = [_split(line, separator, iter(())) for line in lines]
        if found := find_header(rows, request):
            start, hits = found
            widths = [len(row) - len(rows[start]) for row in rows[start:]]
            regular = sum(width in (0, 1) for width in widths) >= 0.9 * len(widths)
            options.append(((hits, regular, len(widths), -rank), separator, start, rows[start:]))
    if not options:
        raise ValueError(f"{path} has no columns split by commas, semicolons, tabs or spaces.")
    return max(options, key=lambda option: option[0])[1:]


def _split(line: str, separator: str | None, following: Iterator[str]) -> list[str]:
    """The cells of a record. A quoted cell may run on into the following lines."""
    if '"' not in line:
        return line.rstrip("\n").split(separator)
    if separator is None:
        line = line.replace("\t", " ").strip()
    text = chain([line], following)
    return next(csv.reader(text, delimiter=separator or " ", skipinitialspace=True))


def _with_keys(lines: Lines, separator: str | None, at: list[int], keys: frozenset[str]) -> Lines:
    """The lines that hold a key. It runs on millions of lines, so it splits only what it must."""
    last = max(at, default=0) + 1
    for number, line in lines:
        cells = _split(line, separator, iter(())) if '"' in line else line.split(separator, last)
        for j in at:
            if j < len(cells) and cells[j].strip().lower() in keys:
                yield number, line
                break


def _records(
    path: Path, lines: Lines, separator: str | None, header: list[str]
) -> tuple[list[int], list[str]]:
    """Line numbers, and records of the header's width. pandas would pad short ones silently."""
    width, numbers, records = len(header), [], []
    least = max(j + 1 for j, name in enumerate(header) if name.strip())
    following = (line for _, line in lines)
    for number, line in lines:
        if "\0" in line or _UNIT in line:
            raise ValueError(f"Line {number} of {path} holds a control character. Remove it.")
        try:
            cells = _split(line, separator, following)
        except csv.Error:
            raise ValueError(f"Line {number} of {path} opens a quote that never closes.") from None
        comment = line.startswith("#") and not line.startswith(("#NA", "#N/A"))
        if not any(map(str.strip, cells)) or (comment and sum(map(bool, cells)) < least):
            continue
        if len(cells) < least or any(map(str.strip, cells[width:])):
            raise ValueError(
                f"Line {number} of {path} has {len(cells)} cells, but the header has {least}. "
                "Give each column one cell (NA if it is empty), and quote cells that hold the "
                "separator."
            )
        numbers.append(number)
        records.append(_UNIT.join(cells[:width] + [""] * (width - len(cells))).replace("\n", " "))
    return numbers, records
