"""A BGEN file, with its ``.sample`` file and any ``.bgi`` index."""

import glob
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._messages import listed, require
from ..._notices import notice, tell
from ..._numerics.arrays import Array, Index
from .._blocks import Frame
from .._bytes import open_text
from .base import AnyOf, Chooser, SieveMaker
from .bgen_checks import check_block, check_samples, read_heading

_COLUMNS = ["chromosome", "position", "SNP", "other_allele", "counted_allele", "n_alleles", "row"]
_PIECE = 100_000
# PLINK 2's resolution. It also takes away the rounding error in a certain call.
_STEPS_PER_COPY = 2**14


@dataclass(frozen=True)
class BgenSet:
    """The first allele is REF. A variant's ``row`` is its offset in the file if there is an index,
    which finds it by its entry in ``_places``. Otherwise it is its number.
    """

    genotypes: Path
    _places: dict[int, tuple[str, int]] = field(default_factory=dict, compare=False)
    _sound: set[int] = field(default_factory=set, compare=False)

    @property
    def variant_file(self) -> Path:
        return self._index or self.genotypes

    @property
    def sample_file(self) -> Path:
        return self._sample_file or self.genotypes

    @cached_property
    def samples(self) -> pd.DataFrame:
        """``FID``, ``IID``, and whether the sample is a ``founder``."""
        if self._sample_file is None:
            return pd.DataFrame({"FID": "0", "IID": self._own_ids, "founder": True})
        table = _read_samples(self._sample_file)
        with self._open() as reader:
            count = reader.header.nsamples
        if len(table) != count:
            raise ValueError(
                f"{self._sample_file} lists {len(table):,} samples, but {self.genotypes} has "
                f"{count:,}. Use the .sample file that came with it."
            )
        if self._own_ids:
            check_samples(table, self._own_ids, self._sample_file, self.genotypes)
        return table

    def variants(self, choose: Chooser, make_sieve: SieveMaker) -> Iterator[pd.DataFrame]:
        """What is chosen of the variants that pass, with their ``row``."""
        records = self._indexed(make_sieve) if self._index else self._scanned()
        sieve = make_sieve and make_sieve(_COLUMNS.index("SNP"), _COLUMNS.index("position"))
        while batch := list(islice(records, _PIECE)):
            piece = pd.DataFrame(batch, columns=_COLUMNS, dtype=object)
            piece = piece.astype({"position": np.int64, "n_alleles": int, "row": np.int64})
            if sieve:
                piece = piece[sieve(Frame(piece))]
            if len(piece):
                yield self._completed(choose(piece))

    def read(self, samples: Index, rows: Index, alleles: Index) -> Array:
        counts = np.empty((len(samples), len(rows)), order="F")
        for j, dosages in enumerate(self.dosages(rows, alleles)):
            counts[:, j] = dosages[samples]
        return counts

    def dosages(self, rows: Index, alleles: Index) -> Iterator[Array]:
        """Of all samples, since a variant can only be unpacked whole."""
        with self._open() as reader, self.genotypes.open("rb") as stream:
            for row, allele in zip(rows.tolist(), alleles.tolist(), strict=True):
                variant = self._variant(reader, row)
                if row not in self._sound:
                    check_block(stream, variant, reader.header)
                    self._sound.add(row)
                copies = _copies(variant, allele)
                yield np.rint(copies * _STEPS_PER_COPY) / _STEPS_PER_COPY

    @cached_property
    def _index(self) -> Path | None:
        path = Path(f"{self.genotypes}.bgi")
        return path if path.is_file() else None

    @cached_property
    def _own_ids(self) -> list[str]:
        with self._open() as reader:
            ids = reader.samples if reader.header.has_sample_ids else []
        return [] if ids and ids[0].startswith("(anonymous") else ids

    @cached_property
    def _sample_file(self) -> Path | None:
        """UK Biobank adds the number of samples to its name, and gives one for all autosomes."""
        folder, stem = self.genotypes.parent, self.genotypes.stem
        if (own := folder / f"{stem}.sample").is_file():
            return own
        numbered = sorted(folder.glob(f"{glob.escape(stem)}_s[0-9]*.sample"))
        if len(numbered) == 1:
            return numbered[0]
        if self._own_ids:
            return None
        others = numbered or sorted(folder.glob("*.sample"))
        if len(others) != 1:
            found = f" There are {listed(p.name for p in others)}." if others else ""
            raise FileNotFoundError(
                f"{self.genotypes} holds no sample ids, so it needs {own} beside it.{found}"
            )
        message = (
            f"The samples of BGEN files without a .sample file of their own are taken from "
            f"{others[0]}. If that is right, link it under each one's name."
        )
        tell(notice("guessed_sample_file", message, file=str(others[0])))
        return others[0]

    @contextmanager
    def _open(self) -> Iterator[Any]:
        bgen = require("bgen", "genotypes")
        try:
            with bgen.BgenReader(str(self.genotypes), delay_parsing=True) as reader:
                yield reader
        except (ValueError, IndexError, RuntimeError, MemoryError, sqlite3.Error) as error:
            raise ValueError(
                f"{self.genotypes} cannot be read as BGEN: {str(error).rstrip('.')}. Fetch it and "
                "its index again, or try plink2 --bgen on it."
            ) from None

    def _scanned(self) -> Iterator[tuple[object, ...]]:
        with self._open() as reader:
            for row, variant in enumerate(reader):
                first, *others = variant.alleles
                names = variant.chrom, variant.pos, variant.rsid
                yield *names, first, ",".join(others), 1 + len(others), row

    def _indexed(self, make_sieve: SieveMaker) -> Iterator[tuple[object, ...]]:
        query = (
            "SELECT chromosome, position, rsid, allele1, allele2, number_of_alleles, "
            "file_start_position FROM Variant"
        )
        address = f"{self.variant_file.resolve().as_uri()}?mode=ro"
        try:
            with closing(sqlite3.connect(address, uri=True)) as index:
                self._check_fresh(index)
                if isinstance(make_sieve, AnyOf):
                    for name, values in (("ids", make_sieve.ids), ("places", make_sieve.positions)):
                        index.execute(f"CREATE TEMP TABLE {name} (value)")
                        index.executemany(f"INSERT INTO {name} VALUES (?)", zip(values))
                    query += " WHERE rsid IN temp.ids OR position IN temp.places"
                yield from index.execute(f"{query} ORDER BY file_start_position")
        except sqlite3.Error as error:
            raise self._bad_index(str(error)) from None

    def _check_fresh(self, index: sqlite3.Connection) -> None:
        if index.execute("SELECT 1 FROM sqlite_master WHERE name = 'Metadata'").fetchone():
            recorded = index.execute("SELECT file_size FROM Metadata").fetchone()
            if recorded and recorded[0] != self.genotypes.stat().st_size:
                raise self._bad_index("that file has another size, and may be cut short")

    def _check_entries(self, entries: Iterable[tuple[Any, ...]]) -> None:
        """A file that was written again may have the size that it had."""
        with self._open() as reader:
            layout = reader.header.layout
        with self.genotypes.open("rb") as stream:
            for _, position, snp, first, second, _, offset in entries:
                if read_heading(stream, offset, layout) != (position, snp, [first, second]):
                    raise self._bad_index(f"{snp} is not where it says, so it is out of date")

    def _bad_index(self, reason: str) -> ValueError:
        return ValueError(
            f"{self._index} is not an index of {self.genotypes}: {reason}. Fetch both again, or "
            "remove the index, or make it anew with bgenix -index."
        )

    def _completed(self, piece: pd.DataFrame) -> pd.DataFrame:
        """Note where the variants lie, and add the alleles that an index leaves out."""
        piece = piece.copy()
        if self._index:
            self._check_entries(piece.itertuples(index=False))
            places = zip(piece["chromosome"], piece["position"].tolist(), strict=True)
            self._places.update(zip(piece["row"].tolist(), places, strict=True))
            for label, row in piece.loc[piece["n_alleles"] > 2, "row"].items():
                with self._open() as reader:
                    alleles = self._variant(reader, row).alleles
                piece.loc[label, "counted_allele"] = ",".join(alleles[1:])
        piece["chromosome"] = [name.lstrip("0") or "0" for name in piece["chromosome"]]
        return piece

    def _variant(self, reader: Any, row: int) -> Any:
        if self._index is None:
            return reader[row]
        name, position = self._places[row]
        for variant in reader.fetch(name, position, position):
            if (variant.fileoffset, variant.pos) == (row, position):
                return variant
        raise ValueError("its index does not match it")


def _copies(variant: Any, allele: int) -> Array:
    """Of one ALT allele, or of all if that is 0. A haploid call counts twice, as in PLINK."""
    count, ploidy = len(variant.alleles), variant.ploidy
    if count == 2 and (ploidy == 2).all():
        return variant.alt_dosage
    if ploidy.max() > 2:
        raise ValueError(f"{variant.rsid} has a ploidy above 2")
    is_counted = np.arange(count) == allele if allele else np.arange(count) > 0
    probabilities = variant.probabilities
    # In order: each haplotype's alleles, or the genotypes AA, AB, BB, AC, BC, CC and so on.
    if variant.is_phased:
        per_column = np.tile(is_counted, 2).astype(float)
    else:
        later, earlier = np.tril_indices(count)
        per_column = is_counted[later].astype(float) + is_counted[earlier]
    copies = 2 * probabilities[:, :count] @ is_counted.astype(float)
    if (diploid := ploidy == 2).any():
        copies[diploid] = probabilities[diploid] @ per_column
    return np.where(ploidy == 0, np.nan, copies)


def _read_samples(path: Path) -> pd.DataFrame:
    """Its first line names the columns, and its second gives their types, which is 0 for ids."""
    with open_text(path, None) as lines:
        rows = list(filter(None, map(str.split, lines)))
    if len(rows) < 2 or rows[1][0] != "0" or any(len(row) != len(rows[0]) for row in rows):
        raise ValueError(
            f"{path} is not a .sample file, which has a line of headings, a line of types that "
            "starts with 0, and then as many cells for each sample."
        )
    table = pd.DataFrame(rows[2:], columns=[name.lower() for name in rows[0]], dtype=object)
    families, ids = "0", table.iloc[:, 0]
    if list(table.columns[1:2]) == ["id_2"]:
        families, ids = ids, table["id_2"]
    parents = table.filter(["father", "mother"])
    founders = parents.isin(["0", "NA"]).all(axis=1)
    return pd.DataFrame({"FID": families, "IID": ids, "founder": founders})
