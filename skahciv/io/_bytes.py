"""From a path to lines of text: compression and encodings."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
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
_BLOCK = 1 << 21
LEGACY = "skahciv.legacy"
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 stay distinct, so labels keep their groups in any code page."""
    assert isinstance(error, UnicodeDecodeError)
    raw = error.object[error.start : error.end]
    return "".join(bytes([b]).decode("cp1252", "ignore") or chr(b) for b in raw), error.end


codecs.register_error(LEGACY, _as_windows_1252)


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """Open a file, undoing the compression that its first bytes show."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Name a file in it.")
    with path.open("rb") as raw:
        magic = raw.peek(16)
        stream: Any = raw
        if magic.startswith(b"\x1f\x8b"):
            stream = gzip.GzipFile(fileobj=raw)
        elif magic.startswith(b"BZh") and magic[4:6] == b"1A":
            stream = bz2.BZ2File(raw)
        elif magic.startswith(b"\xfd7zXZ"):
            stream = lzma.LZMAFile(raw)  # noqa: SIM115 (closed with raw)
        # The second is a frame of metadata, with which pzstd starts.
        elif re.match(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", magic):
            stream = io.BufferedReader(_Zstandard(raw))
        try:
            if magic[:4] == _BGZF_END[:4] and magic[12:14] == b"BC":
                _check_bgzf(raw)
            yield stream
        except (EOFError, gzip.BadGzipFile, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f"{path} is cut short or damaged ({error}). Fetch it again.") from None


def _check_bgzf(raw: IO[bytes]) -> None:
    """Cut between two blocks, BGZF is still valid gzip. Only its last, empty block shows."""
    raw.seek(max(raw.seek(0, io.SEEK_END) - len(_BGZF_END), 0))
    if raw.read() != _BGZF_END:
        raise EOFError("it lacks BGZF's end marker")
    raw.seek(0)


class _Zstandard(io.RawIOBase):
    """The library's own reader takes a file that ends within a frame for a whole one."""

    def __init__(self, raw: IO[bytes]) -> None:
        self.pieces, self.pending = self._unpack(raw), memoryview(b"")

    @staticmethod
    def _unpack(raw: IO[bytes]) -> Iterator[bytes]:
        zstandard, frame = require("zstandard", "files"), None
        decompressor = zstandard.ZstdDecompressor(max_window_size=2**31)
        while packed := raw.read(1 << 16):
            while packed:
                frame = frame or decompressor.decompressobj()
                try:
                    yield frame.decompress(packed)
                except zstandard.ZstdError as error:
                    raise EOFError(error) from None
                packed, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
        if frame:
            raise EOFError("it ends within a frame")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self.pending = self.pending or memoryview(next(filter(None, self.pieces), b""))
        size = min(len(buffer), len(self.pending))
        buffer[:size], self.pending = self.pending[:size], self.pending[size:]
        return size


def line_blocks(path: Path, encoding: str | None) -> Iterator[bytes]:
    """Whole lines in UTF-8, a few megabytes at a time, unpacked in a thread while they are used."""
    start = first_bytes(path)
    raw = not (encoding or _marked_encoding(path)) and start.count(b"\r") <= start.count(b"\n") + 1
    opened = open_bytes(path) if raw else open_text(path, encoding)
    with opened as stream, ThreadPoolExecutor(1) as pool:

        def read() -> bytes:
            block = stream.read(_BLOCK) + stream.readline()  # type: ignore[operator]
            return block.encode() if isinstance(block, str) else block

        ahead = pool.submit(read)
        while block := ahead.result():
            ahead = pool.submit(read)
            yield block if block.endswith(b"\n") else block + b"\n"


def first_bytes(path: Path) -> bytes:
    with open_bytes(path) as stream:
        return stream.read(4096)


@contextmanager
def open_text(path: Path, encoding: str | None) -> Iterator[IO[str]]:
    """Without an encoding: what the file marks, else UTF-8, with other bytes as Windows-1252."""
    marked = _marked_encoding(path)
    chosen, errors = encoding or marked, "strict"
    if chosen is None:
        chosen, errors = "utf-8-sig", LEGACY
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
