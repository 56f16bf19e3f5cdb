"""Compressed files and archives, told by their first bytes."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from .._messages import listed, require
from ._chromosomes import chromosome

DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_NO_TABLE = re.compile(
    r"/$|(^|/)(\.[^/.]|__MACOSX)|read_?me|licen[cs]e|\.(pdf|md|md5|docx?|tbi)$", re.I
)
_CHROMOSOME = re.compile(
    r"((?<![a-z])c(hr(om(osome)?)?)?[-_.]?|^|(?<=/))(\d\d?|XY|X|Y|MT?|PAR\d?)(?![a-z\d])", re.I
)
_CHROMOSOME_HEADS = ("chr", "chrom", "chromosome", "chr_name", "hm_chrom")
_OTHERS = {b"7z\xbc\xaf\x27\x1c": "7-Zip", b"Rar!\x1a\x07": "RAR", b"\x04\x22\x4d\x18": "LZ4"}
_OTHERS |= {b"\x1f\x9d": "compress (.Z)", b"LZIP\x01": "lzip"}
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_CHUNK = 1 << 20


def unpacked(path: Path, raw: Any) -> Any:
    """The bytes of the table, from a stream that can peek and seek."""
    stream = _decompressed(path, raw)
    if stream.peek(262)[257:262] == b"ustar":
        return io.BufferedReader(_Joined(_tables_of_tar(path, stream)))
    return stream


def _decompressed(path: Path, raw: Any) -> Any:
    magic = raw.peek(16)
    if magic.startswith(b"\x1f\x8b"):
        if magic[:4] == _BGZF_END[:4] and magic[12:14] == b"BC" and raw.seekable():
            _check_bgzf(raw)
        return _buffered(gzip.GzipFile(fileobj=raw))
    if magic.startswith(b"BZh") and magic[4:6] == b"1A":
        return _buffered(bz2.BZ2File(raw))
    if magic.startswith(b"\xfd7zXZ"):
        return _buffered(lzma.LZMAFile(raw))
    # The second is a frame of metadata, with which pzstd starts.
    if re.match(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", magic):
        return _buffered(_Joined(_zstandard_frames(raw)))
    if magic.startswith(b"PK\3\4"):
        return _table_of_zip(path, raw)
    for start, kind in _OTHERS.items():
        if magic.startswith(start):
            raise ValueError(f"{path} is packed with {kind}. Unpack it, and name the table.")
    return raw


def _buffered(stream: Any) -> io.BufferedReader:
    """So that peeking shows more than a few bytes."""
    return io.BufferedReader(stream)


def _table_of_zip(path: Path, raw: Any) -> Any:
    archive = zipfile.ZipFile(raw)
    if not {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist()):  # A workbook.
        raw.seek(0)
        return raw
    names = [name for name in archive.namelist() if not _NO_TABLE.search(name)]
    if len(names) != 1:
        found = f"{len(names)} files: {listed(names)}" if names else "no table"
        raise ValueError(f"The archive {path} holds {found}. Unpack it, and name one file.")
    try:
        member = archive.open(names[0])
    except RuntimeError as error:  # Deflate64, as Windows packs large files, or a password.
        raise ValueError(
            f"{path} cannot be opened ({error}). Unpack it, and name the table."
        ) from None
    return _decompressed(path, _buffered(member))


def _tables_of_tar(path: Path, stream: Any) -> Iterator[bytes]:
    """One table, or one for each chromosome under a single header."""
    seekable, first, header, first_row = stream.seekable(), "", b"", b""
    with tarfile.open(fileobj=stream, mode="r:" if seekable else "r|") as archive:
        for member in archive:
            if not member.isfile() or _NO_TABLE.search(member.name):
                continue
            raw: Any = archive.extractfile(member)
            table = _decompressed(path, raw if seekable else _buffered(_Joined(_chunks(raw))))
            comments, own_header = _start_of(table)
            row = table.readline()
            if not first:
                first, header, first_row = member.name, own_header, row
                yield comments + header
            elif own_header == header and _are_chromosomes(
                header, {first: first_row, member.name: row}
            ):
                yield b"\n"
            else:
                raise ValueError(
                    f"The archive {path} holds {listed([first, member.name])}, which are not the "
                    "chromosomes of one table. Unpack it, and name one file."
                )
            yield row
            yield from _chunks(table)
        _check_end(archive)
    if not first:
        raise ValueError(f"The archive {path} holds no table. Unpack it, and name one file.")


def _are_chromosomes(header: bytes, first_rows: dict[str, bytes]) -> bool:
    """Whether two members' names differ by a chromosome alone, which their rows bear out."""
    found = [list(_CHROMOSOME.finditer(name)) for name in first_rows]
    if len({_CHROMOSOME.sub("", name) for name in first_rows}) > 1 or len(found) < 2:
        return False
    differing = [pair for pair in zip(*found, strict=False) if pair[0][0] != pair[1][0]]
    if len(differing) != 1:
        return False
    names = [name.lstrip("#") for name in _cells(header)]
    column = next((j for j, name in enumerate(names) if name in _CHROMOSOME_HEADS), None)
    for match, row in zip(differing[0], first_rows.values(), strict=True):
        if "hr" in match[1].lower() or not match[5].isdigit() or not row.strip():
            continue
        if column is None or column >= len(_cells(row)):
            if match[1] == "C":  # Complement proteins are called C2 to C9.
                return False
        elif chromosome(_cells(row)[column]) != chromosome(match[5]):
            return False
    return True


def _cells(line: bytes) -> list[str]:
    text = line.decode("utf-8-sig", "replace").lower().replace('"', "").strip("\r\n")
    return text.split(next((mark for mark in "\t,;|" if mark in text), None))


def _check_end(archive: tarfile.TarFile) -> None:
    """Cut between two files, an archive would seem whole. Only what closes it shows."""
    stream: Any = archive.fileobj
    if any(chunk.strip(b"\0") for chunk in _chunks(stream)):
        raise EOFError("it goes on after what seems to be its end")
    size = stream.tell()
    if size - archive.offset < tarfile.BLOCKSIZE:
        raise EOFError("it lacks tar's end marker")
    # Two empty blocks end it, and more fill the last record, whose size may be a power of two.
    record = max(tarfile.RECORDSIZE, min(size & -size, _CHUNK))
    if size - archive.offset >= 2 * tarfile.BLOCKSIZE + record:
        raise EOFError("it ends in more zeros than tar writes")


def _start_of(table: IO[bytes]) -> tuple[bytes, bytes]:
    """Any lines that start with ##, and the line after them."""
    comments = []
    while (line := table.readline()).startswith(b"##"):
        comments.append(line)
    return b"".join(comments), line


def _chunks(stream: IO[bytes]) -> Iterator[bytes]:
    while chunk := stream.read(_CHUNK):
        yield chunk


def _check_bgzf(raw: IO[bytes]) -> None:
    """Cut between two blocks, BGZF is still valid gzip. Only its last, empty block shows."""
    raw.seek(max(raw.seek(0, io.SEEK_END) - len(_BGZF_END), 0))
    if raw.read() != _BGZF_END:
        raise EOFError("it lacks BGZF's end marker")
    raw.seek(0)


def _zstandard_frames(raw: IO[bytes]) -> Iterator[bytes]:
    """The library's own reader takes a file that ends within a frame for a whole one."""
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


class _Joined(io.RawIOBase):
    """Pieces of bytes as one stream."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self.pieces, self.pending = pieces, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        filled = 0
        while filled < len(buffer):
            self.pending = self.pending or memoryview(next(filter(None, self.pieces), b""))
            size = min(len(buffer) - filled, len(self.pending))
            if not size:
                break
            buffer[filled : filled + size] = self.pending[:size]
            self.pending, filled = self.pending[size:], filled + size
        return filled
