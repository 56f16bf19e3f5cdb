"""Chosen variants from PLINK or BGEN files, joined to phenotypes by sample id."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from ..._inputs.sources import Chunks
from ..._messages import counted, listed, near_miss
from ..._notices import Notice, notice, tell
from ..._numerics.arrays import Array
from ..._numerics.passes.design import check_rows, independent_columns, pseudo_rows
from ..._numerics.passes.moments import Moments
from ..._numerics.passes.rows import Rows, merge_all
from .._layout import Request
from .._load import FilePath
from .._missing import warn_of_status
from .base import FIELDS
from .choice import MOST_UNCHOSEN, locate
from .files import GenotypeFiles, open_genotypes
from .join import join
from .lists import COUNTED_ALLELES, VariantList, Variants

_CHUNK_ROWS = 32_768


@dataclass(frozen=True, eq=False, repr=False)
class Genotypes:
    """Genotypes ready for a selector, and an account of what was done to them.

    Attributes
    ----------
    table : DataFrame
        The phenotypes and a column of allele counts for each SNP, indexed by sample id.
    variants : DataFrame
        For each SNP in the table: ``chromosome``, ``position``, ``counted_allele``,
        ``other_allele`` and ``n_imputed``.
    pruned : Series
        The reason for each SNP that was pruned.
    without_phenotypes, without_genotypes : list of str
        The samples that were left out.
    skipped : Series
        The reason for each wanted variant that ``absent="skip"`` left out.
    notes : tuple of str
        What was taken from scoring files and tables.

    See Also
    --------
    skahciv.io.read_genotypes : Reads genotype files into a table.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> import numpy as np
    >>> import pandas as pd
    >>> from bed_reader import to_bed
    >>> from skahciv.io import read_genotypes
    >>> folder = TemporaryDirectory()
    >>> calls, ids = np.array([[0.0], [1.0], [2.0]]), ["a", "b", "c"]
    >>> to_bed(f"{folder.name}/cohort.bed", calls, {"iid": ids, "sid": ["rs1"]})
    >>> people = pd.DataFrame({"IID": ids, "height": [170, 165, 180]})
    >>> read_genotypes(f"{folder.name}/cohort", phenotypes=people).snps
    ['rs1']
    >>> folder.cleanup()
    """

    table: pd.DataFrame
    variants: pd.DataFrame
    pruned: pd.Series
    without_phenotypes: list[str]
    without_genotypes: list[str]
    skipped: pd.Series = field(default_factory=lambda: pd.Series(name="reason", dtype=object))
    notes: tuple[str, ...] = ()

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"skipped": pd.Series(name="reason", dtype=object)} | state)

    @property
    def snps(self) -> list[str]:
        """The table's SNP columns, for ``instruments=``."""
        return list(self.variants.index)

    def __repr__(self) -> str:
        size = f"{counted(len(self.table), 'sample')} and {counted(len(self.variants), 'SNP')}."
        return "\n".join([size, *self.notes, *(found.message for found in _account(self))])


def read_genotypes(
    path: FilePath | Sequence[FilePath] | GenotypeFiles,
    variants: Variants | VariantList = None,
    *,
    phenotypes: pd.DataFrame | None = None,
    id_column: str = "IID",
    prune: bool = False,
    absent: str = "raise",
    sheet: str | None = None,
) -> Genotypes:
    """Read variants from ``.bed``, ``.pgen`` or ``.bgen`` files. Needs the ``genotypes`` extra.

    Missing calls get the SNP's mean among the joined samples. A warning counts them, the
    samples that were left out, and the SNPs that were pruned.

    Parameters
    ----------
    path : path or sequence of paths
        The file, or the prefix of its set. Several sets, or a pattern such as ``"chr*.bgen"``, give
        the samples that are in every set with a chosen variant. Dosages are kept.
        In BGEN the second allele is counted.
    variants : sequence of str, Path or DataFrame, optional
        Ids, places such as ``"1:752566:G:A"``, or patterns such as ``"rs*"`` that match at most
        10,000; by default all. A Path, or ``"@FILE"``, has a name a line, or is a PGS Catalog
        scoring file or a table of GWAS hits. Those are matched by id, or else by position and
        alleles, and their weights are not used.
    phenotypes : DataFrame, optional
        Joined on IID, and on FID if both have families. Rows come in the files' order.
    id_column : str, default="IID"
        The phenotypes' column, or index, of sample ids.
    prune : bool, default=False
        Drop SNPs that are monomorphic, in perfect linkage with an earlier one, or a linear
        combination of earlier ones, among the joined samples.
    absent : {"raise", "skip"}, default="raise"
        What to do about a variant that the files lack, or have only with other alleles.
    sheet : str, optional
        The worksheet with the list of variants.

    Returns
    -------
    Genotypes
        The joined table, and an account of what was left out or imputed.

    See Also
    --------
    skahciv.io.read_table : Reads a table of phenotypes.
    skahciv.io.plink_chunks : Streams genotype files.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> import numpy as np
    >>> import pandas as pd
    >>> from bed_reader import to_bed
    >>> from skahciv.io import read_genotypes
    >>> folder = TemporaryDirectory()
    >>> calls, ids = np.array([[0.0], [1.0], [2.0]]), ["a", "b", "c"]
    >>> to_bed(f"{folder.name}/cohort.bed", calls, {"iid": ids, "sid": ["rs1"]})
    >>> people = pd.DataFrame({"IID": ids, "height": [170, 165, 180]})
    >>> table = read_genotypes(f"{folder.name}/cohort", ["rs1"], phenotypes=people).table
    >>> table["rs1"].to_dict()
    {'a': 0, 'b': 1, 'c': 2}
    >>> folder.cleanup()
    """
    files, chosen = open_genotypes(path), VariantList.of(variants, Request(sheet=sheet))
    reader = _Reader(files, chosen, absent, phenotypes, id_column, prune, _CHUNK_ROWS)
    table = pd.concat(reader.chunks())
    table.attrs[COUNTED_ALLELES] = reader.variants["counted_allele"].to_json()
    return Genotypes(
        table,
        reader.variants,
        reader.pruned,
        reader.without_phenotypes,
        reader.without_genotypes,
        reader.skipped,
        tuple(chosen.notes),
    )


def plink_chunks(
    path: FilePath | Sequence[FilePath],
    variants: Variants = None,
    *,
    phenotypes: pd.DataFrame,
    outcome: str,
    id_column: str = "IID",
    prune: bool = False,
    rows: int = _CHUNK_ROWS,
    absent: str = "raise",
    sheet: str | None = None,
) -> Chunks:
    """Stream what `read_genotypes` reads. Only the phenotypes and ids stay in memory.

    Variants from BGEN files are unpacked once, into a temporary file of four bytes a dosage.

    Parameters
    ----------
    path : path or sequence of paths
        The genotype files, as in `read_genotypes`.
    variants : sequence of str, Path or DataFrame, optional
        The variants to read, as in `read_genotypes`.
    phenotypes : DataFrame
        The traits, with a column of sample ids.
    outcome : str
        The phenotype that is y.
    id_column : str, default="IID"
        The phenotypes' column, or index, of sample ids.
    prune : bool, default=False
        Whether to leave out, with a warning, instruments that are constant or redundant.
    rows : int, default=32768
        Samples per chunk.
    absent : {"raise", "skip"}, default="raise"
        What to do about a variant that the files lack.
    sheet : str, optional
        As in `read_genotypes`.

    Returns
    -------
    Chunks
        A stream to pass to ``fit`` as X, without y.

    See Also
    --------
    skahciv.io.read_genotypes : Reads genotype files into a table.
    skahciv.Chunks : A stream of rows.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> import numpy as np
    >>> import pandas as pd
    >>> from bed_reader import to_bed
    >>> from skahciv.io import plink_chunks
    >>> folder = TemporaryDirectory()
    >>> calls, ids = np.array([[0.0], [1.0], [2.0]]), ["a", "b", "c"]
    >>> to_bed(f"{folder.name}/cohort.bed", calls, {"iid": ids, "sid": ["rs1"]})
    >>> people = pd.DataFrame({"IID": ids, "height": [170, 165, 180]})
    >>> chunks = plink_chunks(f"{folder.name}/cohort", phenotypes=people, outcome="height", rows=2)
    >>> [len(y) for X, y in chunks]
    [2, 1]
    >>> folder.cleanup()
    """
    if outcome not in phenotypes:
        raise ValueError(f"phenotypes has no column {outcome!r}. {near_miss(outcome, phenotypes)}")
    files, chosen = open_genotypes(path), VariantList.of(variants, Request(sheet=sheet))
    reader = _Reader(files, chosen, absent, phenotypes, id_column, prune, rows)
    warn_of_status(reader.phenotypes[outcome], outcome)
    return Chunks(partial(_pairs, reader, outcome))


def _pairs(reader: "_Reader", outcome: str) -> Iterator[tuple[pd.DataFrame, pd.Series]]:
    return ((chunk.drop(columns=outcome), chunk[outcome]) for chunk in reader.chunks())


class _Reader:
    """Joins the samples, and takes the passes that imputing and pruning need."""

    def __init__(
        self,
        files: GenotypeFiles,
        chosen: VariantList,
        absent: str,
        phenotypes: pd.DataFrame | None,
        id_column: str,
        prune: bool,
        rows: int,
    ) -> None:
        places, self.skipped = locate(files, chosen.wanted, absent)
        files, self.places = files.holding(places)
        joined = join(files.samples, files.in_all, phenotypes, id_column)
        self.files, self.rows = files, rows
        self.samples, self.phenotypes = joined.samples, joined.phenotypes
        self.without_phenotypes = joined.without_phenotypes
        self.without_genotypes = joined.without_genotypes
        names = self.places.index
        if len(clashes := names.intersection(self.phenotypes.columns)):
            raise ValueError(
                f"{listed(clashes)} name both a SNP and a phenotype. Rename the latter."
            )
        if prune and len(names) > MOST_UNCHOSEN / 5:
            check_rows(len(self.samples), len(names), "choose fewer variants")
        self.unpacked = files.unpacked(self.samples, self.places)
        self.kept = np.ones(len(names), dtype=bool)

        missing, totals, whole = np.zeros(len(names), int), np.zeros(len(names)), True
        for _, counts in self._raw():
            missing += np.isnan(counts).sum(axis=0)
            totals += np.nansum(counts, axis=0)
            whole = whole and bool((counts == np.rint(counts)).all())
        self.means = totals / np.maximum(len(self.samples) - missing, 1)
        self.dtype = np.int8 if whole else np.float64
        self.pruned = pd.Series(
            self._redundant(names) if prune else {}, name="reason", dtype=object
        )
        self.kept = keep = ~names.isin(self.pruned.index)
        self.variants = self.places[list(FIELDS)].assign(n_imputed=missing)[keep].infer_objects()
        self.places, self.means = self.places[keep], self.means[keep]
        if not keep.any():
            raise ValueError("Every chosen SNP is monomorphic among these samples.")
        tell(*_account(self))

    def _raw(self) -> Iterator[tuple[slice, Array]]:
        for start in range(0, len(self.samples), self.rows):
            rows = slice(start, start + self.rows)
            if self.unpacked is None:
                yield rows, self.files.read(self.samples[rows], self.places)
            else:
                yield rows, np.array(self.unpacked[rows].T[self.kept], dtype=float).T

    def _imputed(self) -> Iterator[tuple[slice, np.ndarray]]:
        for rows, counts in self._raw():
            yield (
                rows,
                np.where(np.isnan(counts), self.means, counts).astype(self.dtype, copy=False),
            )

    def chunks(self) -> Iterator[pd.DataFrame]:
        for rows, counts in self._imputed():
            phenotypes = self.phenotypes.iloc[rows]
            snps = pd.DataFrame(counts, phenotypes.index, list(self.variants.index), copy=False)
            yield pd.concat([phenotypes, snps], axis=1)

    def _redundant(self, names: pd.Index) -> dict[str, str]:
        moments = merge_all(Rows((counts,)).reduce(Moments.of) for _, counts in self._imputed())
        assert moments is not None
        _, rows, floors = pseudo_rows(moments, intercept=True)
        kept, centred = independent_columns(rows, floors)[0][1:], rows[1:, 1:]
        norms, reasons = np.linalg.norm(centred, axis=0), {}
        for j in np.flatnonzero(~kept):
            earlier = np.flatnonzero(kept[:j])
            products = np.abs(centred[:, j] @ centred[:, earlier])
            twins = earlier[products > (1 - 1e-10) * norms[j] * norms[earlier]]
            if norms[j] == 0:
                reasons[names[j]] = "monomorphic"
            elif len(twins):
                reasons[names[j]] = f"in perfect linkage with {names[twins[0]]}"
            else:
                reasons[names[j]] = "a linear combination of earlier SNPs"
        return reasons


def _account(result: "Genotypes | _Reader") -> list[Notice]:
    found = []
    left_out = {"phenotypes": result.without_phenotypes, "genotypes": result.without_genotypes}
    for what, ids in left_out.items():
        if ids:
            message = f"Left out {counted(len(ids), 'sample')} without {what}: {listed(ids, 5)}."
            found.append(notice("rows_dropped", message, n_rows=len(ids), reason=f"no {what}"))
    if len(skipped := result.skipped.index):
        total = len(skipped) + len(result.variants) + len(result.pruned)
        message = (
            f"Skipped {len(skipped):,} of {total:,} variants, which the files lack or have with "
            f"other alleles: {listed(skipped, 5)}."
        )
        if 2 * len(skipped) > total:
            message += " That is most of them: check the genome build, and the chromosomes."
        found.append(notice("instruments_dropped", message, instruments=skipped, reason="absent"))
    imputed = result.variants["n_imputed"]
    if imputed.any():
        calls, snps = counted(imputed.sum(), "missing call"), listed(imputed.index[imputed > 0], 5)
        message = f"Imputed the mean for {calls}, in {snps}."
        found.append(notice("calls_imputed", message, n_calls=imputed.sum()))
    if len(pruned := result.pruned.index):
        message = (
            f"Pruned {counted(len(pruned), 'SNP')} as monomorphic or in perfect linkage: "
            f"{listed(pruned, 5)}."
        )
        found.append(notice("instruments_dropped", message, instruments=pruned, reason="pruned"))
    return found
