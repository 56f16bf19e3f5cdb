"""Signs that a BGEN file is damaged, or that its companions belong to another file."""

import re
import zlib
from pathlib import Path
from typing import IO, Any

import pandas as pd

from ..._messages import listed
from ..._notices import notice, tell

# Ids such as sample_0, sample_1 and so on only number the rows.
_NUMBERING = re.compile(r"\D*(\d+)\D*")


def read_heading(stream: IO[bytes], offset: int, layout: int) -> tuple[int, str, list[str]]:
    """The position, the id and the first two alleles of the variant at an offset."""

    def number(size: int) -> int:
        return int.from_bytes(stream.read(size), "little")

    def text(size: int) -> str:
        # At a wrong offset the length is noise, and may be gigabytes.
        return stream.read(min(number(size), 1 << 20)).decode(errors="replace")

    stream.seek(offset + 4 * (layout == 1))
    _, rsid, _ = text(2), text(2), text(2)
    position = number(4)
    return position, rsid, [text(4) for _ in range(2 if layout == 1 else min(number(2), 2))]


def check_block(stream: IO[bytes], variant: Any, header: Any) -> None:
    """The library stops short of zlib's checksum, so damage would become wrong dosages."""
    if header.compression != "zlib":
        return
    read_heading(stream, variant.fileoffset, header.layout)
    for _ in variant.alleles[2:]:
        stream.seek(int.from_bytes(stream.read(4), "little"), 1)
    block = stream.read(int.from_bytes(stream.read(4), "little"))
    try:
        zlib.decompress(block[4 * (header.layout == 2) :])
    except zlib.error:
        raise ValueError(f"the genotypes of {variant.rsid} are damaged") from None


def check_samples(table: pd.DataFrame, inside: list[str], path: Path, genotypes: Path) -> None:
    """Each id inside the file must stand in its own row of the ``.sample`` file, if in any."""
    families, ids, own = table["FID"], table["IID"], pd.Series(inside, dtype=object)
    if ids.equals(own):
        return
    spellings = ids, families + "_" + ids, families + " " + ids, ids + "_" + ids, families
    known = max(spellings, key=lambda names: (own.isin(names).sum(), (own == names).sum()))
    if (moved := own[own.isin(known) & (own != known)]).size:
        raise ValueError(
            f"{path} lists the samples of {genotypes} in another order than that file itself, "
            f"such as {listed(moved, 3)}. Use the .sample file that came with it, unsorted."
        )
    if 2 * (own == known).sum() < len(own) and not _only_numbers_rows(inside):
        message = (
            f"The ids in {path} ({listed(ids, 2)}) differ from those inside {genotypes} "
            f"({listed(own, 2)}), so it cannot be checked. Its ids are used, row by row. Make "
            "sure that it came with that file."
        )
        tell(notice("guessed_sample_file", message, file=str(path)))


def _only_numbers_rows(ids: list[str]) -> bool:
    found = map(_NUMBERING.fullmatch, ids)
    offsets = {int(match[1]) - row if match else None for row, match in enumerate(found)}
    return offsets in ({0}, {1})
