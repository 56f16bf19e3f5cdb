"""PLINK 1 and PLINK 2 file sets behind one interface."""

from abc import ABC, abstractmethod
from pathlib import Path

import numpy as np
import pandas as pd

from .._messages import require
from .._numerics.arrays import Array, Index
from ._load import FilePath

_COMPANIONS = {".bed": ((".bim",), (".fam",)), ".pgen": ((".pvar", ".pvar.zst"), (".psam",))}


class PlinkFiles(ABC):
    def __init__(self, genotypes: Path, variants: Path, samples: Path) -> None:
        self.paths = genotypes, variants, samples

    @abstractmethod
    def sample_ids(self) -> pd.Index:
        """The IID of each sample, as text."""

    @abstractmethod
    def variant_ids(self) -> pd.Index:
        """The id of each variant."""

    @abstractmethod
    def describe(self, variants: Index) -> dict[str, list[object]]:
        """Each variant's chromosome, position, counted allele and other allele."""

    @abstractmethod
    def read(self, samples: Index, variants: Index) -> Array:
        """Allele counts, with NaN for missing calls. ``samples`` must be in increasing order."""


def open_plink(path: FilePath | PlinkFiles) -> PlinkFiles:
    """Find the file set from its prefix, or from its .bed or .pgen file."""
    if isinstance(path, PlinkFiles):
        return path
    name = str(path)
    options = [(name.removesuffix(s), s) for s in _COMPANIONS if name.endswith(s)]
    for prefix, suffix in options or [(name, suffix) for suffix in _COMPANIONS]:
        if Path(prefix + suffix).is_file():
            paths = [Path(prefix + suffix)]
            for endings in _COMPANIONS[suffix]:
                found = [Path(prefix + end) for end in endings if Path(prefix + end).is_file()]
                if not found:
                    raise FileNotFoundError(
                        f"{prefix + suffix} needs {prefix + endings[0]} beside it."
                    )
                paths.append(found[0])
            return _Bed(*paths) if suffix == ".bed" else _Pgen(*paths)
    raise FileNotFoundError(f"There is no .bed or .pgen file at {name}.")


class _Bed(PlinkFiles):
    def __init__(self, genotypes: Path, variants: Path, samples: Path) -> None:
        super().__init__(genotypes, variants, samples)
        self.bed = require("bed_reader", "genotypes").open_bed(genotypes)

    def sample_ids(self) -> pd.Index:
        return pd.Index(self.bed.iid)

    def variant_ids(self) -> pd.Index:
        return pd.Index(self.bed.sid)

    def describe(self, variants: Index) -> dict[str, list[object]]:
        bed = self.bed
        fields = bed.chromosome, bed.bp_position, bed.allele_1, bed.allele_2
        return dict(zip(_FIELDS, (field[variants].tolist() for field in fields), strict=True))

    def read(self, samples: Index, variants: Index) -> Array:
        return self.bed.read((samples, variants), dtype="float64")


class _Pgen(PlinkFiles):
    def __init__(self, genotypes: Path, variants: Path, samples: Path) -> None:
        super().__init__(genotypes, variants, samples)
        pgenlib = require("pgenlib", "genotypes")
        try:
            self.pvar = pgenlib.PvarReader(bytes(variants))
            self.pgen = pgenlib.PgenReader(bytes(genotypes), pvar=self.pvar)
        except RuntimeError as error:
            raise ValueError(f"{genotypes} cannot be read: {error}") from None

    def __reduce__(self) -> tuple[object, ...]:
        return _Pgen, self.paths

    def sample_ids(self) -> pd.Index:
        column, ids = 1, []  # Without a header, the columns are those of a .fam file.
        with self.paths[2].open(encoding="utf-8") as lines:
            for cells in filter(None, map(str.split, lines)):
                if cells[0] in ("#FID", "#IID"):
                    column = int(cells[0] == "#FID")
                elif not cells[0].startswith("#"):
                    ids.append(cells[column])
        if len(ids) != self.pgen.get_raw_sample_ct():
            raise ValueError(f"{self.paths[2]} does not list the samples of {self.paths[0]}.")
        return pd.Index(ids)

    def variant_ids(self) -> pd.Index:
        positions = range(self.pvar.get_variant_ct())
        return pd.Index([self.pvar.get_variant_id(j).decode() for j in positions])

    def describe(self, variants: Index) -> dict[str, list[object]]:
        pvar, rows = self.pvar, []
        for j in variants.tolist():
            other, *counted = (
                pvar.get_allele_code(j, k).decode() for k in range(pvar.get_allele_ct(j))
            )
            rows.append(
                (
                    pvar.get_variant_chrom(j).decode(),
                    pvar.get_variant_pos(j),
                    ",".join(counted),
                    other,
                )
            )
        return dict(zip(_FIELDS, map(list, zip(*rows, strict=True)), strict=True))

    def read(self, samples: Index, variants: Index) -> Array:
        self.pgen.change_sample_subset(samples.astype(np.uint32))
        # Copies of REF are well defined at sites with several ALT alleles too.
        counts = np.empty((len(variants), len(samples)))
        self.pgen.read_dosages_list(variants.astype(np.uint32), counts, allele_idx=0)
        return np.where(counts == -9, np.nan, 2 - counts).T


_FIELDS = ("chromosome", "position", "counted_allele", "other_allele")
