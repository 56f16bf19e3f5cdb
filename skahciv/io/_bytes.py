"""From a path to lines of text: compression and encodings."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from .._messages import require

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY = "skahciv.legacy"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 stay distinct, so labels keep their groups in any code page."""
    assert isinstance(error, UnicodeDecodeError)
    raw = error.object[error.start : error.end]
    return "".join(bytes([b]).decode("cp1252", "ignore") or chr(b) for b in raw), error.end


codecs.register_error(_LEGACY, _as_windows_1252)


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """Open a file, undoing the compression that its first bytes show."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Name a file in it.")
    with path.open("rb") as raw:
        magic = raw.peek(6)
        stream: Any = raw
        if magic.startswith(b"\x1f\x8b"):
            stream = gzip.GzipFile(fileobj=raw)
        elif magic.startswith(b"BZh") and magic[4:6] == b"1A":
            stream = bz2.BZ2File(raw)
        elif magic.startswith(b"\xfd7zXZ"):
            stream = lzma.LZMAFile(raw)  # noqa: SIM115 (closed with raw)
        elif magic.startswith(b"\x28\xb5\x2f\xfd"):
            decompressor = require("zstandard", "files").ZstdDecompressor()
            stream = io.BufferedReader(decompressor.stream_reader(raw, read_across_frames=True))
        try:
            yield stream
        except (EOFError, gzip.BadGzipFile, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f"{path} is cut short or damaged ({error}). Fetch it again.") from None


def first_bytes(path: Path) -> bytes:
    with open_bytes(path) as stream:
        return stream.read(4096)


@contextmanager
def open_text(path: Path, encoding: str | None) -> Iterator[IO[str]]:
    """Without an encoding: what the file marks, else UTF-8, with other bytes as Windows-1252."""
    marked = _marked_encoding(path)
    chosen, errors = encoding or marked, "strict"
    if chosen is None:
        chosen, errors = "utf-8-sig", _LEGACY
    try:
        codecs.lookup(chosen)
    except LookupError:
        raise ValueError(f"There is no encoding {chosen!r}. Try utf-8 or cp1252.") from None
    with open_bytes(path) as stream:
        try:
            yield io.TextIOWrapper(stream, encoding=chosen, errors=errors)
        except UnicodeError as error:
            raise ValueError(f"{path} is not in {chosen} ({error}). Name its encoding.") from None


def _marked_encoding(path: Path) -> str | None:
    start = first_bytes(path)
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    # UTF-16 without a mark has a zero beside each Latin character.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    if even + odd > len(start) / 100 + 2:
        raise ValueError(f"{path} is not a table in a known format. Save it as CSV or Parquet.")
    return None
