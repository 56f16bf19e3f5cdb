"""From a path to lines of text: pipes and encodings."""

import codecs
import io
import sys
import tempfile
import weakref
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from os import PathLike
from pathlib import Path
from threading import Lock
from typing import IO, Any, cast

from ._archives import DAMAGE, unpacked
from ._writing import needing_room

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK = 1 << 21
LEGACY = "skahciv.legacy"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 stay distinct, so labels keep their groups in any code page."""
    assert isinstance(error, UnicodeDecodeError)
    raw = error.object[error.start : error.end]
    return "".join(bytes([b]).decode("cp1252", "ignore") or chr(b) for b in raw), error.end


codecs.register_error(LEGACY, _as_windows_1252)


class _Spooled:
    """A temporary copy of what came through a pipe, under the pipe's name."""

    def __init__(self, path: Path) -> None:
        piped = str(path) == "-"
        self.name = "standard input" if piped else path.name
        self.text = "standard input" if piped else str(path)
        # It has no name, so nothing is left of it however the process ends.
        self.copy, self.lock = tempfile.TemporaryFile(buffering=0), Lock()  # noqa: SIM115
        weakref.finalize(self, self.copy.close)
        with nullcontext(sys.stdin.buffer) if piped else path.open("rb") as pipe, needing_room():
            while rest := pipe.read(_BLOCK):
                while rest:
                    rest = rest[self.copy.write(rest) :]

    def __str__(self) -> str:
        return self.text

    def is_dir(self) -> bool:
        return False

    def open(self, mode: str) -> IO[Any]:
        return io.BufferedReader(_Reading(self))


class _Reading(io.RawIOBase):
    """One of several readers of a copy, each at its own position."""

    def __init__(self, spooled: _Spooled) -> None:
        self.spooled, self.position = spooled, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        with self.spooled.lock:
            self.spooled.copy.seek(self.position)
            self.position = self.spooled.copy.seek(offset, whence)
        return self.position

    def readinto(self, buffer: Any) -> int:
        with self.spooled.lock:
            self.spooled.copy.seek(self.position)
            size = self.spooled.copy.readinto(buffer)
        self.position += size
        return size


def readable(source: str | PathLike[str]) -> Path:
    """A path that can be opened again and again. ``-`` is standard input."""
    if isinstance(source, _Spooled):
        return cast(Path, source)
    path = Path(source)
    once = path.is_fifo() or path.is_socket() or str(path) in ("-", "/dev/stdin")
    return cast(Path, _Spooled(path)) if once else path


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """Open a file, undoing the compression that its first bytes show."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Name a file in it.")
    with path.open("rb") as raw:
        try:
            yield unpacked(path, raw)
        except (*DAMAGE, OSError) as error:
            if getattr(error, "errno", None):  # The system's own, and not a decompressor's.
                raise
            raise ValueError(f"{path} is cut short or damaged ({error}). Fetch it again.") from None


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
