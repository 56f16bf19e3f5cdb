"""Parquet files as a stream."""

from collections.abc import Iterator, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from urllib.parse import unquote

import pandas as pd

from .._inputs.sources import Chunks
from .._messages import near_miss, require
from .._notices import notice, tell
from ._load import FilePath, with_categories

_HIVE_GAP = "__HIVE_DEFAULT_PARTITION__"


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
        Files, or a folder whose ``*.parquet`` files are read in order of name. Folders within
        it such as ``year=2020`` are partitions, and give a categorical column.
    outcome : str
        The column that is y.
    columns : sequence of str, optional
        The columns of X; by default all others.
    rows : int, default=32768
        Rows per chunk.

    Returns
    -------
    Chunks
        A stream to pass to ``fit`` as X, without y.

    See Also
    --------
    skahciv.Chunks : A stream of rows.
    skahciv.io.plink_chunks : Streams genotype files.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from skahciv import iv_pipeline
    >>> from skahciv.datasets import make_strong
    >>> from skahciv.io import parquet_chunks
    >>> data = make_strong(2000, effect=0.5, random_state=0)
    >>> with TemporaryDirectory() as folder:
    ...     data.X.assign(y=data.y).to_parquet(f"{folder}/rows.parquet")
    ...     pipe = iv_pipeline("d").fit(parquet_chunks(folder, outcome="y", rows=500))
    >>> pipe[-1].effect_.round(1)
    array([0.5])
    """
    parquet = require("pyarrow.parquet", "files")
    named = [Path(paths)] if isinstance(paths, str | PathLike) else [Path(path) for path in paths]
    files = [file for path in named for file in _files(path, {})]
    if not files:
        raise ValueError(f"There are no Parquet files in {paths}.")
    for file, keys in files:
        schema = parquet.read_schema(file)
        if keys.keys() != files[0][1].keys():
            raise ValueError(
                f"{file} and {files[0][0]} are not partitioned alike. Move one out of the folder."
            )
        names = list(dict.fromkeys([*schema.names, *keys]))
        if columns is None:
            index = (schema.pandas_metadata or {}).get("index_columns", [])
            columns = [name for name in names if name != outcome and name not in index]
        for name in (outcome, *columns):
            if name not in names:
                raise ValueError(f"{file} has no column {name!r}. {near_miss(name, names)}")
    features = [name for name in columns or () if name != outcome]
    return Chunks(partial(_read_files, files, outcome, features, rows))


def _files(path: Path, keys: dict[str, str]) -> Iterator[tuple[Path, dict[str, str]]]:
    """Each file, with the columns that folders such as ``year=2020`` give it."""
    if not path.is_dir():
        yield path, keys
        return
    for entry in sorted(path.iterdir()):
        name, partition, value = entry.name.partition("=")
        if entry.is_dir() and partition:
            yield from _files(entry, keys | {unquote(name): unquote(value)})
        elif entry.suffix == ".parquet" and not entry.name.startswith("."):
            yield from _files(entry, keys)
        elif entry.is_dir() and name[0] not in "._" and any(entry.rglob("*.parquet")):
            message = f"The Parquet files in {entry} are left out. List that folder to read them."
            tell(notice("rows_dropped", message, folder=str(entry), reason="in a subfolder"))


def _read_files(
    files: list[tuple[Path, dict[str, str]]], outcome: str, columns: list[str], rows: int
) -> Iterator[tuple[pd.DataFrame, pd.Series]]:
    parquet, wanted = require("pyarrow.parquet", "files"), [*columns, outcome]
    known = {name: sorted({keys[name] for _, keys in files} - {_HIVE_GAP}) for name in files[0][1]}
    for file, keys in files:
        # Without reading ahead, which would hold a large file's row groups in memory.
        with parquet.ParquetFile(file, pre_buffer=False, buffer_size=1 << 16) as reader:
            schema = reader.schema_arrow
            for batch in reader.iter_batches(
                rows, columns=[c for c in wanted if c in schema.names]
            ):
                frame = with_categories(
                    batch.to_pandas(ignore_metadata=True), schema.pandas_metadata
                )
                for name in set(wanted).difference(frame):
                    code = -1 if keys[name] == _HIVE_GAP else known[name].index(keys[name])
                    frame[name] = pd.Categorical.from_codes([code] * len(frame), known[name])
                yield frame[columns], frame[outcome]
