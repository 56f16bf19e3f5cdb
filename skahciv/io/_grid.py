"""The cells of a small table that may lack a header, a second column, or rows of one length."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from .._messages import listed
from ._bytes import first_bytes, open_text
from ._layout import SAMPLE_ROWS, Request
from ._load import WORKBOOK, sheets_of
from ._text import as_text, tidy

_SELF_DESCRIBING = b"PAR1", b"<stata_dta>"
_FOR_EXCEL = re.compile(r'"?sep=.?"?')


def read_grid(path: Path, request: Request, spaces: bool = True) -> Iterator[list[str]]:
    """Each row that is neither empty nor a comment, without empty cells at its end.

    ``spaces`` says whether they part the cells if nothing else does. Formats that always have a
    header give no rows.
    """
    start = first_bytes(path)
    if start.startswith(_SELF_DESCRIBING):
        return
    is_workbook = start.startswith(WORKBOOK)
    for row in _of_workbook(path, request) if is_workbook else _of_text(path, request, spaces):
        while row and not row[-1]:
            row.pop()
        if row:
            yield row


def _of_workbook(path: Path, request: Request) -> list[list[str]]:
    sheets = {
        name: [[as_text(cell) or "" for cell in row] for row in cells.to_numpy()]
        for name, cells in sheets_of(path, request).items()
        if cells.size
    }
    hits = request.matcher()
    counts = {name: max(map(hits, rows[:SAMPLE_ROWS])) for name, rows in sheets.items()}
    best = [name for name, count in counts.items() if count == max(counts.values())]
    if len(best) > 1:
        raise ValueError(f"{path} has tables in {listed(best)}. Choose one with the sheet option.")
    return sheets[best[0]] if best else []


def _of_text(path: Path, request: Request, spaces: bool) -> Iterator[list[str]]:
    hits = request.matcher()
    with open_text(path, request.encoding) as stream:
        # A header may start with #, as in "#CHROM".
        lines = (
            line
            for line in stream
            if tidy(line)
            and not _FOR_EXCEL.fullmatch(tidy(line))
            and (not tidy(line).startswith("#") or hits(re.split(r"[\s,;|]", line)[:1]))
        )
        sample = list(islice(lines, SAMPLE_ROWS))
        counts = {mark: sum(mark in line for line in sample) for mark in "\t,;|"}
        separator = max(counts, key=counts.__getitem__)
        if 2 * counts[separator] < len(sample):
            separator = " " if spaces else "\t"
        for line in chain(sample, lines):
            text = " ".join(line.split()) if separator == " " else line.strip("\ufeff\r\n")
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
            yield [tidy(cell) for cell in cells]
