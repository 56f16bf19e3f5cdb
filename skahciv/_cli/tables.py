"""The file that ``--table`` writes, in the format that its name promises."""

import gzip
import io
import re

import pandas as pd

from .._messages import printable, require

_FORMULA = re.compile(r" *[-=+@\t\r\n]")
_NOT_WRITTEN = re.compile(
    r"\.(xls[mb]?|ods|dta|sav|rds|feather|json|html|pdf|docx?|zip|tar|tgz|bz2|xz|zst|bgz|7z)(\.gz)?$"
    r"|\.(xlsx|parquet)\.gz$"
)


def check_table_name(name: str) -> None:
    if _NOT_WRITTEN.search(name.lower()):
        raise ValueError(
            f"--table cannot write {name}. End its name in .csv, .tsv, either with .gz, .xlsx or "
            ".parquet."
        )
    if name.lower().endswith(".xlsx"):
        require("openpyxl", "files")
    if name.lower().endswith(".parquet"):
        require("pyarrow", "files")


def table_bytes(table: pd.DataFrame, name: str) -> bytes:
    name = name.lower()
    if name.endswith(".gz"):
        return gzip.compress(table_bytes(table, name.removesuffix(".gz")), mtime=0)
    if name.endswith(".xlsx"):
        return _workbook(table)
    if name.endswith(".parquet"):
        return bytes(table.map(_printable_cell).rename(columns=printable).to_parquet(index=False))
    table = table.astype(object).map(_inert).rename(columns=_inert)
    separator = "\t" if name.endswith((".tsv", ".txt")) else ","
    return table.to_csv(sep=separator, index=False).encode(errors="backslashreplace")


def _inert(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    risky = isinstance(cell, str) and cell != "-" and _FORMULA.match(cell)
    return f"'{cell}" if risky else cell


def _printable_cell(cell: object) -> object:
    return printable(cell) if isinstance(cell, str) else cell


def _workbook(table: pd.DataFrame) -> bytes:
    book = require("openpyxl", "files").Workbook()
    cells = table.astype(object).where(table.notna(), None)
    for row in [list(table.columns), *cells.to_numpy().tolist()]:
        book.active.append([_printable_cell(cell) for cell in row])
    for row in book.active.iter_rows():
        for cell in row:
            if isinstance(cell.value, str):
                cell.data_type = "s"  # Text, even if it starts like a formula.
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
