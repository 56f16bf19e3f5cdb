"""Parquet files as a stream."""

from collections.abc import Iterator, Sequence
from functools import partial
from os import PathLike
from pathlib import Path

import pandas as pd

from .._inputs.sources import Chunks
from .._messages import near_miss, require
from ._load import FilePath


def parquet_chunks(
    paths: FilePath | Sequence[FilePath],
    outcome: str,
    *,
    columns: Sequence[str] | None = None,
    rows: int = 32_768,
) -> Chunks:
    """Stream Parquet files, for a fit whose memory does not grow with the number of rows.

    Parameters
    ----------
    paths : path or sequence of paths
        Files, or a folder whose ``*.parquet`` files are read in order of name.
    outcome : str
        The column that is y.
    columns : sequence of str, optional
        The columns of X; by default all others.
    rows : int, default=32768
        Rows per chunk.
    """
    parquet = require("pyarrow.parquet", "files")
    named = [Path(paths)] if isinstance(paths, str | PathLike) else [Path(path) for path in paths]
    files = [
        f for path in named for f in (sorted(path.glob("*.parquet")) if path.is_dir() else [path])
    ]
    if not files:
        raise ValueError(f"There are no Parquet files in {paths}.")
    for file in files:
        schema = parquet.read_schema(file)
        if columns is None:
            index = (schema.pandas_metadata or {}).get("index_columns", [])
            columns = [name for name in schema.names if name != outcome and name not in index]
        for name in (outcome, *columns):
            if name not in schema.names:
                raise ValueError(f"{file} has no column {name!r}. {near_miss(name, schema.names)}")
    features = [name for name in columns or () if name != outcome]
    return Chunks(partial(_read, files, outcome, features, rows))


def _read(
    files: list[Path], outcome: str, columns: list[str], rows: int
) -> Iterator[tuple[pd.DataFrame, pd.Series]]:
    parquet = require("pyarrow.parquet", "files")
    for file in files:
        # Without reading ahead, which would hold a large file's row groups in memory.
        with parquet.ParquetFile(file, pre_buffer=False, buffer_size=1 << 16) as reader:
            for batch in reader.iter_batches(rows, columns=[*columns, outcome]):
                frame = batch.to_pandas(ignore_metadata=True)
                outcomes = frame.pop(outcome)
                yield frame, outcomes
