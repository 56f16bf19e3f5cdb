"""Genotype files of any format, one set or several, behind one interface."""

import glob
import re
import shlex
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from ..._messages import listed
from ..._numerics.arrays import Array, Index, Mask, Raw
from .._load import FilePath
from .._writing import needing_room
from .base import FIELDS, Chooser, SieveMaker
from .bgen import BgenSet
from .plink import PlinkSet

_SUFFIXES = (".bed", ".pgen", ".bgen")
_CONVERT = "Convert it with: plink2"
_OTHER_FORMATS = {
    **dict.fromkeys((".vcf", ".vcf.gz", ".vcf.bgz"), _CONVERT + " --vcf {file} dosage=DS"),
    ".bcf": _CONVERT + " --bcf {file} dosage=DS",
    ".ped": _CONVERT + " --pedmap {stem}",
    ".raw": "It is a table, which can be joined to the phenotypes and read as one. Or convert the "
    "files that it was exported from: plink2 --bfile PREFIX",
}


@dataclass(frozen=True)
class GenotypeFiles:
    """File sets, such as one for each chromosome, whose samples are matched by id."""

    sets: tuple[PlinkSet | BgenSet, ...]

    def __str__(self) -> str:
        others = " and the others" if len(self.sets) > 1 else ""
        return f"{self.sets[0].variant_file}{others}"

    @property
    def paths(self) -> list[Path]:
        paths = (p for s in self.sets for p in (s.genotypes, s.variant_file, s.sample_file))
        return list(dict.fromkeys(paths))

    @property
    def samples(self) -> pd.DataFrame:
        """Those of any set, in the order in which they are first listed."""
        return self._matched[0]

    @property
    def in_all(self) -> Mask:
        return np.all([rows >= 0 for rows in self._matched[1]], axis=0)

    @cached_property
    def _matched(self) -> tuple[pd.DataFrame, list[Index]]:
        """The samples, and their rows in each set, or -1."""
        tables = [files.samples for files in self.sets]
        if all(
            table["IID"].equals(tables[0]["IID"]) and table["FID"].equals(tables[0]["FID"])
            for table in tables[1:]
        ):
            return tables[0], [np.arange(len(tables[0]))] * len(tables)
        key = ["IID"] if all(table["IID"].is_unique for table in tables) else ["FID", "IID"]
        everyone = pd.concat(tables).drop_duplicates(key).reset_index(drop=True)
        rows = []
        for files, table in zip(self.sets, tables, strict=True):
            if (twice := table["IID"][table.duplicated(key)]).size:
                raise ValueError(
                    f"{files.sample_file} lists {listed(twice, 3)} twice, so its samples cannot be "
                    "matched to those of the other files. Make the ids unique."
                )
            rows.append(table.set_index(key).index.get_indexer(everyone.set_index(key).index))
        return everyone, rows

    def holding(self, variants: pd.DataFrame) -> tuple["GenotypeFiles", pd.DataFrame]:
        """Only the sets that have these variants, and the variants' places in them."""
        used, numbers = np.unique(variants["file"].to_numpy(dtype=int), return_inverse=True)
        return GenotypeFiles(tuple(self.sets[k] for k in used)), variants.assign(file=numbers)

    def variants(self, choose: Chooser, make_sieve: SieveMaker = None) -> pd.DataFrame:
        """What ``choose`` keeps of each piece: ``SNP``, `FIELDS`, and the place for `read`."""
        columns = ["SNP", *FIELDS, "row", "file"]
        pieces = [
            piece.assign(file=number)[columns]
            for number, files in enumerate(self.sets)
            for piece in files.variants(choose, make_sieve)
        ]
        return pd.concat(pieces, ignore_index=True) if pieces else pd.DataFrame(columns=columns)

    def read(self, samples: Index, variants: pd.DataFrame) -> Array:
        """Copies of the counted allele, with NaN for missing calls and for absent samples.

        ``variants`` have a ``file``, a ``row`` and an ``allele``.
        """
        counts = np.full((len(samples), len(variants)), np.nan, order="F")
        files, rows, alleles = _addresses(variants)
        for number in np.unique(files):
            own, theirs = np.flatnonzero(files == number), self._matched[1][number][samples]
            # A set's samples are read in its own order.
            order = np.argsort(theirs, kind="stable")[np.count_nonzero(theirs < 0) :]
            if len(order):
                found = self.sets[number].read(theirs[order], rows[own], alleles[own])
                counts[np.ix_(order, own)] = found
        return counts

    def unpacked(self, samples: Index, variants: pd.DataFrame) -> Raw | None:
        """What `read` gives, in a temporary file, if a few samples cost as much as all.

        The samples must be in every set.
        """
        sets = [files for files in self.sets if isinstance(files, BgenSet)]
        if len(sets) < len(self.sets):
            return None
        files, rows, alleles = _addresses(variants)
        # Written plainly, since writing to a memory map kills the process if the disk is full.
        with needing_room(), tempfile.TemporaryFile() as spool:
            for number in np.unique(files):
                own, theirs = np.flatnonzero(files == number), self._matched[1][number][samples]
                columns = sets[number].dosages(rows[own], alleles[own])
                for j, dosages in zip(own, columns, strict=True):
                    spool.seek(4 * len(samples) * int(j))
                    spool.write(dosages[theirs].astype(np.float32).tobytes())
            spool.flush()
            return np.memmap(spool, np.float32, "r", 0, (len(samples), len(variants)), "F")


def _addresses(variants: pd.DataFrame) -> Index:
    return variants[["file", "row", "allele"]].to_numpy(dtype=np.intp).T


def open_genotypes(paths: FilePath | Sequence[FilePath] | GenotypeFiles) -> GenotypeFiles:
    """Find file sets from prefixes, .bed, .pgen or .bgen files, or patterns such as ``chr*``."""
    if isinstance(paths, GenotypeFiles):
        return paths
    names = [paths] if isinstance(paths, str | PathLike) else paths
    return GenotypeFiles(tuple(dict.fromkeys(s for name in names for s in _find(str(name)))))


def _find(name: str) -> list[PlinkSet | BgenSet]:
    options = [(name.removesuffix(s), s) for s in _SUFFIXES if name.endswith(s)]
    options = options or [(name, suffix) for suffix in _SUFFIXES]
    for prefix, suffix in options:
        if Path(prefix + suffix).is_file():
            return [_file_set(prefix, suffix)]
    found: dict[str, str] = {}
    for prefix, suffix in options:
        if found and suffix == ".bgen":
            break  # They are probably what the PLINK files were made from.
        for match in glob.glob(prefix + suffix):  # noqa: PTH207 (the pattern may be absolute)
            found.setdefault(match.removesuffix(suffix), suffix)
    if not found:
        missing = FileNotFoundError(f"There is no .bed, .pgen or .bgen file at {name}.")
        raise _other_format(name) or missing
    in_order = sorted(found, key=lambda prefix: re.sub(r"\d+", lambda m: m[0].zfill(9), prefix))
    return [_file_set(prefix, found[prefix]) for prefix in in_order]


def _file_set(prefix: str, suffix: str) -> PlinkSet | BgenSet:
    return BgenSet(Path(prefix + suffix)) if suffix == ".bgen" else PlinkSet.at(prefix, suffix)


def _other_format(name: str) -> ValueError | None:
    """The command that converts genotypes of another format, if that is what they are."""
    for ending, options in _OTHER_FORMATS.items():
        path = name if name.endswith(ending) else name + ending
        if Path(path).is_file():
            stem = shlex.quote(path.removesuffix(ending))
            command = options.format(file=shlex.quote(path), stem=stem)
            return ValueError(
                f"{path} is not a .bed, .pgen or .bgen file. {command} --make-pgen --out {stem}"
            )
    return None
