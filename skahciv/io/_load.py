"""The one way in for every table, whatever its format."""

import io
import struct
import warnings
import zipfile
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import TypeVar

import pandas as pd

from .._messages import listed, near_miss, require
from ._bytes import first_bytes, open_bytes
from ._delimited import read_delimited
from ._layout import SAMPLE_ROWS, Request, column_names, find_decimal, find_header
from ._table import Table

FilePath = str | PathLike[str]
Parsed = TypeVar("Parsed")


def read_table(
    path: FilePath,
    columns: Sequence[str] | None = None,
    *,
    categorical: Sequence[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read delimited text (also compressed), Parquet, Excel or Stata, as people save them.

    Separators, encodings, decimal commas, title rows and markers of gaps are detected. Columns
    of words become categorical. A column of numbers with a stray word is an error.

    Parameters
    ----------
    path : path
    columns : sequence of str, optional
        Names or patterns such as ``"rs*"``; all columns by default.
    categorical : sequence of str
        Columns to read as labels even if they look like numbers, such as ids.
    encoding, decimal, sheet : str, optional
        For files that leave the code page, the decimal mark or the worksheet ambiguous.

    Returns
    -------
    DataFrame
        Indexed by the file's row numbers. Rows with gaps are kept.
    """
    expected = [*(columns or ()), *categorical]
    table = load(
        path, Request(expected, categorical, encoding=encoding, decimal=decimal, sheet=sheet)
    )
    labels = [table.find(name) for name in categorical]
    names = [name for pattern in columns or ["*"] for name in table.matching(pattern)]
    advice = "If these are labels, list the column in categorical=."
    return pd.DataFrame(
        {
            name: table.labels(name) if name in labels else table.numbers_or_labels(name, advice)
            for name in names + labels
        }
    )


def load(source: FilePath | pd.DataFrame, request: Request) -> Table:
    """Tell the format from the content, since names mislead."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, "the table", first_row=0)
    path = Path(source)
    start = first_bytes(path)
    if start.startswith(b"PAR1"):
        require("pyarrow", "files")
        return _from_frame(_binary(path, "Parquet", pd.read_parquet), str(path))
    if start.startswith(b"<stata_dta>") or (start[1:3] in (b"\1\1", b"\2\1") and start[0] > 101):
        return _from_frame(
            _binary(path, "Stata", pd.read_stata, convert_categoricals=False), str(path)
        )
    if start.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        return _read_workbook(path, "openpyxl" if start.startswith(b"PK") else "xlrd", request)
    return read_delimited(path, request)


def _binary(path: Path, kind: str, reader: Callable[..., Parsed], **options: object) -> Parsed:
    with open_bytes(path) as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # They concern styles only.
        try:
            return reader(io.BytesIO(stream.read()), **options)
        except (ValueError, KeyError, OSError, struct.error, zipfile.BadZipFile) as error:
            raise ValueError(f"{path} cannot be read as {kind}: {error}") from None


def _from_frame(frame: pd.DataFrame, source: str, first_row: int = 1) -> Table:
    named = any(name is not None and name not in frame for name in frame.index.names)
    frame = frame.reset_index(drop=not named)
    return Table.of(frame.set_axis(frame.index + first_row), source)


def _read_workbook(path: Path, engine: str, request: Request) -> Table:
    require(engine, "files")
    options = {"sheet_name": None, "header": None, "dtype": object, "keep_default_na": False}
    sheets = _binary(path, "an Excel workbook", pd.read_excel, engine=engine, **options)
    if request.sheet is not None:
        if request.sheet not in sheets:
            advice = near_miss(request.sheet, sheets)
            raise ValueError(f"{path} has no sheet {request.sheet!r}. {advice}")
        sheets = {request.sheet: sheets[request.sheet]}
    headers = {}
    for name, cells in sheets.items():
        rows = [list(map(str, row)) for row in cells[:SAMPLE_ROWS].to_numpy()]
        if found := find_header(rows, request):
            headers[name] = found
    if not headers:
        raise ValueError(f"{path} has no sheet with a table.")
    most = max(hits for _, hits in headers.values())
    best = [name for name, (_, hits) in headers.items() if hits == most]
    if len(best) > 1:
        raise ValueError(f"{path} has tables in {listed(best)}. Choose one with the sheet option.")
    cells, start = sheets[best[0]], headers[best[0]][0]
    names = column_names([str(cell) for cell in cells.iloc[start]])
    cells = cells[start + 1 :].set_axis(names, axis=1)
    cells = cells[~cells.map(lambda cell: isinstance(cell, str) and not cell.strip()).all(axis=1)]
    texts = [cell for cell in cells[:SAMPLE_ROWS].to_numpy().ravel() if isinstance(cell, str)]
    return Table.of(
        cells.set_axis(cells.index + 1),
        str(path),
        find_decimal(texts, request),
        bool(request.decimal),
    )
