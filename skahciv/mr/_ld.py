"""Matrices of correlations between SNPs."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import chain, islice, pairwise
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from .._inputs.columns import has_names
from .._messages import counted, listed
from .._notices import notice, tell
from .._numerics.arrays import Array, Raw
from .._numerics.haplotypes import shrunken_correlations
from ..io._bytes import readable
from ..io._grid import read_grid
from ..io._layout import SAMPLE_ROWS, Request, find_decimal
from ..io._load import FilePath, load, load_pieces
from ..io._table import Table
from ._checks import check_size
from ._matching.alleles import MAX_FREQUENCY, Alleles, align
from ._matching.associations import Associations
from ._matching.lookup import Row, rows_for
from ._matching.panel import Panel, frequencies, varies

_WITH_ALLELES = re.compile(r"(.+?)[_:]([ACGTID]+)[_:/]([ACGTID]+)", re.IGNORECASE)


def read_ld(
    path: FilePath, *, encoding: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    r"""Read a square or triangular matrix of signed correlations, with SNP ids as its header.

    A first column of ids is optional. The signs must refer to the exposure's effect alleles,
    unless the ids are as in ``rs1_A_G``, with the counted allele first.

    Parameters
    ----------
    path : path
        The file to read.
    encoding : str, optional
        The files' code page, if it is not UTF-8, UTF-16 or Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, if the files leave it ambiguous.

    Returns
    -------
    DataFrame
        A square matrix, with the SNPs' ids as labels.

    See Also
    --------
    skahciv.mr.SummaryAHC : Analyses summary statistics.
    skahciv.mr.colocalise : Tests whether two traits share a causal variant.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from skahciv.mr import read_ld
    >>> with TemporaryDirectory() as folder:
    ...     _ = Path(folder, "ld.csv").write_text("rs1,rs2\n1,-0.4\n-0.4,1\n")
    ...     ld = read_ld(f"{folder}/ld.csv")
    >>> ld["rs1"].to_dict()
    {'rs1': 1.0, 'rs2': -0.4}
    """
    path, request = readable(path), Request(encoding=encoding, decimal=decimal)
    return _matrix(_triangle(path, request) or load(path, request))


def read_ld_for(path: FilePath, data: Associations, request: Request) -> pd.DataFrame:
    """Refuses a matrix that has too many of these SNPs as soon as its header shows that."""
    snps = set(data.alleles.index)

    def check(header: list[str], _: str) -> None:
        ids = {found[1] for label in header if (found := _WITH_ALLELES.fullmatch(label))}
        check_size(len(snps & {*header, *ids}), linked=True)

    path = readable(path)
    if triangle := _triangle(path, request, check):
        return _matrix(triangle)
    tables = list(load_pieces(path, replace(request, sieve=check)))
    return _matrix(replace(tables[0], cells=pd.concat([table.cells for table in tables])))


def _triangle(
    path: Path, request: Request, check: Callable[[list[str], str], None] = lambda *_: None
) -> Table | None:
    """Rows that grow or shrink by one cell, padded to a square. None for any other file."""
    rows = read_grid(path, request)
    start = list(islice(rows, 4))
    steps = {len(later) - len(row) for row, later in pairwise(start[1:])}
    if steps not in ({1}, {-1}):
        return None
    snps = [name for name in start[0] if name]
    check(snps, "")
    body = [*start[1:], *rows]
    labelled = body[0][0] in snps
    snps = snps[-len(body) :]
    values = [row[labelled:] for row in body]
    if sorted(map(len, values)) != list(range(1, len(snps) + 1)):
        raise ValueError(
            f"{path} must be a square matrix, or a triangle with its diagonal, with the SNPs' ids "
            "as its header."
        )
    padded = [
        row + [""] * (len(snps) - len(row)) if steps == {1} else [""] * (len(snps) - len(row)) + row
        for row in values
    ]
    cells = pd.DataFrame(padded, range(2, len(snps) + 2), snps, object)
    if labelled:
        cells.insert(0, "(row)", [row[0] for row in body])
    return Table.of(cells, str(path), find_decimal(chain(*values[:SAMPLE_ROWS]), request))


def _matrix(table: Table) -> pd.DataFrame:
    path, snps = table.source, list(table.cells.columns)
    # A separator at the end of each line, as GCTA writes one, leaves a column without anything.
    if snps[-1] == f"column {len(snps)}" and table.text(snps[-1]).isna().all():
        snps.pop()
    rows = snps
    if len(snps) == len(table.cells) + 1:
        if pd.to_numeric(pd.Series(snps), errors="coerce").abs().le(1).all():
            raise ValueError(
                f"{path} has no SNP ids, so its rows cannot be matched. Add the ids as a first "
                "line; PLINK lists them in the order of the .bim file."
            )
        snps, rows = snps[1:], list(table.text(snps[0]))
    if len(snps) != len(table.cells) or set(snps) != set(rows):
        raise ValueError(f"{path} must be a square matrix with the SNPs' ids as its header.")
    matrix = pd.DataFrame({snp: table.numbers(table.find(snp)) for snp in snps}).set_axis(rows)
    values = matrix.to_numpy(dtype=float)
    for half in (values, values.T):
        # One triangle may be empty, or zeros as from plink --r square0.
        if rows == snps and not np.triu(np.nan_to_num(half), 1).any():
            return pd.DataFrame(np.tril(half) + np.tril(half, -1).T, rows, snps)
    return matrix


def aligned_ld(ld: pd.DataFrame, alleles: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, str]]:
    """The matrix under the SNPs' own ids and alleles, and why some SNPs are not in it."""
    if not has_names(ld) or len(ld) != ld.shape[1]:
        return ld, {}
    if pd.api.types.is_integer_dtype(ld.index):
        ld = ld.set_axis(ld.columns)
    labels, signs, absent = labels_in(ld, alleles)
    own = list(labels.values())
    values = ld.loc[own, own].to_numpy() * np.outer(signs, signs)
    return pd.DataFrame(values, list(labels), list(labels)), absent


def labels_in(
    ld: pd.DataFrame, alleles: pd.DataFrame
) -> tuple[dict[str, str], list[int], dict[str, str]]:
    """Each SNP's label in the matrix and its sign there, and why others have none."""
    suffixed = {m[1]: m for label in ld.columns if (m := _WITH_ALLELES.fullmatch(label))}
    labels, signs, absent = {}, [], {}
    for snp, effect, other in alleles[["effect_allele", "other_allele"]].itertuples():
        label, sign, reason = snp, int(snp in ld.columns), "not in the LD matrix"
        if not sign and (match := suffixed.get(snp)):
            theirs = Alleles.of(match[2], match[3], None)
            sign, reason = align(Alleles.of(effect, other, None), theirs, "forward", 0.5)
            label, reason = match[0], f"{reason} in the LD matrix"
        if sign and label in ld.index:
            labels[snp] = label
            signs.append(sign)
        else:
            absent[snp] = reason
    return labels, signs, absent


def is_panel(path: FilePath) -> bool:
    return not Path(path).is_file() or Path(path).suffix in (".bed", ".pgen", ".bgen")


def open_ld(
    ld: pd.DataFrame | FilePath, request: Request, data: Associations | None = None
) -> pd.DataFrame | Panel:
    if isinstance(ld, pd.DataFrame):
        return ld
    if not isinstance(ld, str | PathLike):
        raise ValueError("ld must be a path, or a DataFrame that has the SNPs' ids as labels.")
    if is_panel(ld):
        return Panel(ld)
    if data is None:
        return read_ld(ld, encoding=request.encoding, decimal=request.decimal)
    return read_ld_for(ld, data, request)


def with_ld(data: Associations, ld: pd.DataFrame | Panel) -> tuple[Associations, pd.DataFrame]:
    """The SNPs that have correlations, and their matrix. Others go, with a warning."""
    if isinstance(ld, Panel):
        aligned, absent, origin = _from_panel(ld, data)
        data = replace(data, ld_origin=origin)
    else:
        aligned, absent = aligned_ld(ld, data.alleles)
    if not absent:
        return data, aligned
    causes = "; ".join(
        f"{why}: {listed([s for s in absent if absent[s] == why], 3)}"
        for why in dict.fromkeys(absent.values())
    )
    if len(absent) == len(data.beta_outcome):
        labels = f" Its labels are {listed(ld.columns, 3)}." if isinstance(ld, pd.DataFrame) else ""
        raise ValueError(f"ld lacks all the SNPs ({causes}).{labels}")
    message = f"Dropped {counted(len(absent), 'SNP')} ({causes}). Add them to ld to keep them."
    tell(notice("instruments_dropped", message, instruments=list(absent), reason="no LD"))
    return data._without(absent, "In the LD matrix"), aligned


def _from_panel(panel: Panel, data: Associations) -> tuple[pd.DataFrame, dict[str, str], str]:
    """The matrix, the SNPs that it lacks, and its origin."""
    if data.alleles["effect_allele"].isna().all():
        raise ValueError(
            "The signs of a panel's correlations need the SNPs' alleles. Add the columns "
            "effect_allele.exposure and other_allele.exposure."
        )
    snps = as_rows(data)
    kept, calls, signs, absent = aligned_calls(panel, snps)
    check_size(len(kept), linked=True)
    matrix, share = shrunken_correlations(calls) if kept else (np.empty((0, 0)), 0)
    matrix = matrix * np.outer(signs, signs)
    origin = f"from a panel of {calls.shape[1]:,} people, shrunk by {share:.2g} towards none"
    return pd.DataFrame(matrix, kept, kept), absent, origin


def aligned_calls(
    panel: Panel, snps: list[Row], most_people: int | None = None
) -> tuple[list[str], Raw, Array, dict[str, str]]:
    """The SNPs that vary in the panel, their calls, the signs that turn those to the effect
    alleles, and why each other SNP is absent.
    """
    located = [pair for pair in zip(snps, panel.locate(snps), strict=True) if pair[1]]
    absent = dict.fromkeys((snp.snp for snp in snps), "not in the panel")
    calls = panel.calls([variant for _, variant in located if variant], most_people)
    signs = np.zeros(len(located))
    for j, ((snp, variant), eaf) in enumerate(zip(located, frequencies(calls), strict=True)):
        assert variant is not None
        theirs = variant._replace(eaf=eaf).alleles
        sign, reason = align(snp.alleles, theirs, "frequency", MAX_FREQUENCY)
        if not sign:  # Where frequencies cannot tell, both are taken to be on one strand.
            sign, reason = align(snp.alleles, theirs, "forward", 0.5)
        signs[j] = sign * varies(calls[j])
        absent[snp.snp] = f"{'monomorphic' if sign else reason} in the panel"
        if signs[j]:
            del absent[snp.snp]
    kept = [snp.snp for snp in snps if snp.snp not in absent]
    return kept, calls[signs != 0], signs[signs != 0], absent


def as_rows(data: Associations) -> list[Row]:
    return rows_for(pd.concat([data.alleles, data.positions, data.eaf], axis=1))
