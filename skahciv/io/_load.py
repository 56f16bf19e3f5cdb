"""The one way in for every table, whatever its format."""

import io
import struct
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import IO, Any, TypeVar

import pandas as pd

from .._messages import listed, near_miss, require
from ._blocks import Frame
from ._bytes import first_bytes, open_bytes, readable
from ._delimited import read_delimited
from ._layout import PIECE_ROWS, SAMPLE_ROWS, Request, column_names, find_decimal, find_header
from ._table import Table

FilePath = str | PathLike[str]
Parsed = TypeVar("Parsed")
_PARQUET_ROWS = 250_000
WORKBOOK = b"PK\3\4", b"\xd0\xcf\x11\xe0"


def read_table(
    path: FilePath,
    columns: Sequence[str] | None = None,
    *,
    categorical: Sequence[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    missing: Sequence[str | float] = (),
) -> pd.DataFrame:
    r"""Read delimited text, Parquet, Excel or Stata, as people save, compress or pipe them.

    Separators, encodings, decimal commas, title rows and markers of missing values are detected.
    Columns of words become categorical. A column of numbers with a stray word is an error.

    Parameters
    ----------
    path : path
        The file to read.
    columns : sequence of str, optional
        Names or patterns such as ``"rs*"``; all columns by default.
    categorical : sequence of str
        Columns to read as labels even if they look like numbers, such as ids.
    encoding, decimal, sheet : str, optional
        For files that leave the code page, the decimal mark or the worksheet ambiguous.
    missing : sequence of str or float
        Further codes for missing values, such as ``-9``, or ``"status=0"`` for one column.

    Returns
    -------
    DataFrame
        Indexed by the file's row numbers. Rows with missing values are kept.

    See Also
    --------
    skahciv.io.read_genotypes : Reads genotype files into a table.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from skahciv.io import read_table
    >>> with TemporaryDirectory() as folder:
    ...     _ = Path(folder, "people.csv").write_text("id;bmi\n007;24,5\n008;NA\n")
    ...     table = read_table(f"{folder}/people.csv", categorical=["id"])
    >>> table["id"].tolist(), table["bmi"].tolist()
    (['007', '008'], [24.5, nan])
    """
    expected = [*(columns or ()), *categorical]
    table = load(
        path, Request(expected, categorical, encoding=encoding, decimal=decimal, sheet=sheet)
    ).with_gaps(missing)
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
    [table] = load_pieces(source, request)
    return table


def load_pieces(source: FilePath | pd.DataFrame, request: Request) -> Iterable[Table]:
    """Tell the format from the content, since names mislead. Only a sieve makes several pieces."""
    if isinstance(source, pd.DataFrame):
        return _sieved([_from_frame(source, "the table", first_row=0)], request)
    path = readable(source)
    start = first_bytes(path)
    if start.startswith(b"PAR1"):
        return _sieved(_read_parquet(path, whole=request.sieve is None), request)
    if start.startswith(b"<stata_dta>") or (start[1:3] in (b"\1\1", b"\2\1") and start[0] > 101):
        frame, labelled = _binary(path, "Stata", _read_stata)
        return _sieved([replace(_from_frame(frame, str(path)), labelled=labelled)], request)
    if start.startswith(WORKBOOK):
        return _sieved([_read_workbook(path, request)], request)
    return read_delimited(path, request)


def _sieved(tables: Iterable[Table], request: Request) -> Iterator[Table]:
    for number, table in enumerate(tables):
        if not number:
            first_rows = table.start.cells
            sieve = request.sieve and request.sieve(list(table.cells.columns), table.decimal)
        passes = sieve(Frame(table.cells)) if sieve and table.decimal == "." else None
        cells = table.cells if passes is None else table.cells[passes]
        held_back = len(table.cells) - len(cells)
        size = PIECE_ROWS if request.sieve else max(len(cells), 1)
        for start in range(0, max(len(cells), 1), size):
            piece, skipped = cells.iloc[start : start + size], 0 if start else held_back
            yield replace(table, cells=piece, held_back=skipped, first_rows=first_rows)


def _read_parquet(path: Path, whole: bool) -> Iterator[Table]:
    with _binary(path, "Parquet", require("pyarrow.parquet", "files").ParquetFile) as file:
        small = whole or file.metadata.num_rows <= _PARQUET_ROWS
        for number, batch in enumerate(
            [file.read()] if small else file.iter_batches(_PARQUET_ROWS)
        ):
            frame = with_categories(batch.to_pandas(), file.schema_arrow.pandas_metadata)
            yield _from_frame(frame, str(path), 1 + number * _PARQUET_ROWS)


def with_categories(frame: pd.DataFrame, metadata: dict[str, Any] | None) -> pd.DataFrame:
    """Parquet stores categories of numbers as numbers. Only pandas' metadata remembers them."""
    columns = (metadata or {}).get("columns", [])
    names = [c["name"] for c in columns if c["pandas_type"] == "categorical" and c["name"] in frame]
    return frame.astype(dict.fromkeys(names, "category")) if names else frame


def _read_stata(stream: IO[bytes]) -> tuple[pd.DataFrame, frozenset[str]]:
    """Codes and dates stay the numbers that Stata computes with. Also names labelled columns."""
    with pd.read_stata(
        stream, convert_categoricals=False, convert_dates=False, iterator=True
    ) as file:
        frame, labels = file.read(), file.value_labels()
        # pandas has no public way to ask which column has which labels.
        pairs = zip(frame, getattr(file, "_lbllist", frame), strict=True)
    return frame, frozenset(
        name
        for name, key in pairs
        if key in labels and frame[name].dropna().isin(labels[key]).all()
    )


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


def sheets_of(path: Path, request: Request) -> dict[str, pd.DataFrame]:
    """The cells of the sheet that was named, or else of all."""
    sheets = _all_sheets(path)
    if request.sheet in sheets:
        return {request.sheet: sheets[request.sheet]}
    if request.sheet is None or any(_has_sheet(other, request.sheet) for other in request.beside):
        return sheets
    raise ValueError(f"{path} has no sheet {request.sheet!r}. {near_miss(request.sheet, sheets)}")


def _all_sheets(path: Path, rows: int | None = None) -> dict[str, pd.DataFrame]:
    engine = "openpyxl" if first_bytes(path).startswith(b"PK") else "xlrd"
    require(engine, "files")
    options = {"sheet_name": None, "header": None, "dtype": object, "keep_default_na": False}
    sheets: dict[str, pd.DataFrame] = _binary(
        path, "an Excel workbook", pd.read_excel, engine=engine, nrows=rows, **options
    )
    return sheets


def _has_sheet(source: object, name: str) -> bool:
    if not isinstance(source, str | PathLike) or not (path := Path(source)).is_file():
        return False
    return first_bytes(path).startswith(WORKBOOK) and name in _all_sheets(path, 1)


def _read_workbook(path: Path, request: Request) -> Table:
    sheets = sheets_of(path, request)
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
