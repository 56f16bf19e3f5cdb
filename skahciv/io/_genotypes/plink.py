"""A set of PLINK 1 or PLINK 2 files."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from ..._messages import require
from ..._numerics.arrays import Array, Index
from .._bytes import open_text
from .._sieve import sift
from .base import FIELDS, Chooser, Reader, SieveMaker

# A .pgen file may also come with PLINK 1's companions.
_COMPANIONS = {
    ".bed": ((".bim",), (".fam",)),
    ".pgen": ((".pvar", ".pvar.zst", ".bim"), (".psam", ".fam")),
}


@dataclass(frozen=True)
class PlinkSet:
    genotypes: Path
    variant_file: Path
    sample_file: Path
    _counted: dict[str, int] = field(default_factory=dict, compare=False)

    @classmethod
    def at(cls, prefix: str, suffix: str) -> "PlinkSet":
        paths = [Path(prefix + suffix)]
        for endings in _COMPANIONS[suffix]:
            found = [Path(prefix + end) for end in endings if Path(prefix + end).is_file()]
            if not found:
                raise FileNotFoundError(f"{prefix + suffix} needs {prefix + endings[0]} beside it.")
            paths.append(found[0])
        return cls(paths[0], paths[1], paths[2])

    def __reduce__(self) -> tuple[object, ...]:
        return PlinkSet, (self.genotypes, self.variant_file, self.sample_file)

    @cached_property
    def samples(self) -> pd.DataFrame:
        """``FID``, ``IID``, and whether the sample is a ``founder``."""
        names, rows = ["FID", "IID", "PAT", "MAT"], []
        with open_text(self.sample_file, None) as lines:
            for cells in filter(None, map(str.split, lines)):
                if cells[0] in ("#FID", "#IID"):
                    names = [cells[0][1:], *cells[1:]]
                elif not cells[0].startswith("#") or self.sample_file.suffix == ".fam":
                    rows.append(cells[: len(names)])
        table = pd.DataFrame(rows, dtype=object).rename(columns=dict(enumerate(names)))
        table = table.reindex(columns=["FID", "IID", "PAT", "MAT"], fill_value="0")
        return table[["FID", "IID"]].assign(founder=(table[["PAT", "MAT"]] == "0").all(axis=1))

    @cached_property
    def _layout(self) -> tuple[int, list[int]]:
        """The number of header lines, and the columns of the id and of `FIELDS`."""
        with open_text(self.variant_file, None) as lines:
            for number, cells in enumerate(map(str.split, lines)):
                if cells[:1] == ["#CHROM"]:
                    return number + 1, [*map(cells.index, ("ID", "#CHROM", "POS", "ALT", "REF"))]
                if cells and not cells[0].startswith("#"):
                    # The genetic position is optional.
                    return number, [1, 0, 2, 3, 4] if len(cells) == 5 else [1, 0, 3, 4, 5]
        raise ValueError(f"{self.variant_file} lists no variant.")

    def variants(self, choose: Chooser, make_sieve: SieveMaker) -> Iterator[pd.DataFrame]:
        """What is chosen of the variants that pass, with their ``row`` in the genotype file."""
        header, columns = self._layout
        sieve = make_sieve and make_sieve(columns[0], columns[2])
        total = 0
        for _, places, lines, held_back in sift(self.variant_file, None, None, header, sieve):
            total += len(lines) + held_back
            if not lines:
                continue
            try:
                rows = [[cells[j] for j in columns] for cells in map(str.split, lines)]
                piece = pd.DataFrame(rows, columns=["SNP", *FIELDS], dtype=object)
                piece = piece.astype({"position": np.int64}).assign(row=places)
            except (IndexError, ValueError):
                raise ValueError(f"{self.variant_file} is not a .bim or .pvar file.") from None
            yield choose(piece)
        self._counted["variants"] = total

    @cached_property
    def read(self) -> Reader:
        return self._open_bed() if self.genotypes.suffix == ".bed" else self._open_pgen()

    def _open_bed(self) -> Reader:
        count, rest = divmod(self.genotypes.stat().st_size - 3, -(-len(self.samples) // 4))
        if rest or count != self._counted.get("variants", count):
            raise ValueError(f"{self.genotypes} is cut short, or does not match its .bim and .fam.")
        bed = require("bed_reader", "genotypes").open_bed(self.genotypes, len(self.samples), count)
        return lambda samples, rows, _: bed.read((samples, rows), dtype="float64")

    def _open_pgen(self) -> Reader:
        pgenlib = require("pgenlib", "genotypes")
        try:
            pvar = pgenlib.PvarReader(bytes(self.variant_file))
            pgen = pgenlib.PgenReader(bytes(self.genotypes), len(self.samples), pvar=pvar)
        except RuntimeError as error:
            raise ValueError(
                f"{self.genotypes} cannot be read with its companions: {error}"
            ) from None

        def read(samples: Index, rows: Index, alleles: Index, _keep_alive: object = pvar) -> Array:
            pgen.change_sample_subset(samples.astype(np.uint32))
            # Copies of REF are well defined at sites with several ALT alleles too.
            counts = np.empty((len(rows), len(samples)))
            pgen.read_dosages_list(rows.astype(np.uint32), counts, allele_idx=0)
            counts = np.where(counts == -9, np.nan, 2 - counts)
            for j in np.flatnonzero(alleles):
                calls = np.empty(len(samples), np.int8)
                pgen.read(rows[j], calls, allele_idx=alleles[j])
                counts[j] = np.where(calls < 0, np.nan, calls)
            return counts.T

        return read
