"""The stretch of the genome that each trait's SNPs are taken from."""

import re
from dataclasses import dataclass, field

import pandas as pd

from ..._messages import listed
from ...io._chromosomes import chromosome
from ...io._layout import Request
from ...io._load import FilePath, load
from .variants import Region

_HEADERS = {
    "name": "name trait protein gene gene_name symbol gene_id id exposure",
    "chromosome": "chromosome chr chrom seqname",
    "start": "start gene_start chromStart from",
    "end": "end gene_end chromEnd stop to",
}


@dataclass(frozen=True)
class Windows:
    """For one file. Traits that are not among the ``genes`` get its ``default``.

    ``asked`` collects every trait that the file turns out to have.
    """

    default: Region | None
    genes: dict[str, Region] = field(default_factory=dict)
    asked: dict[str | None, None] = field(default_factory=dict)

    def of(self, trait: str | None) -> Region | None:
        self.asked[trait] = None
        return self.genes.get(gene_named(self.genes, trait), self.default)


def gene_named(genes: dict[str, Region], *names: str | None) -> str:
    """The gene with one of these names, or else with the start of one, as in ``IL6R_P08887``."""
    whole = [name.partition(" || id:")[0].casefold() for name in names if isinstance(name, str)]
    starts = [re.split("[_:]", name)[0] for name in whole]
    return next((name for name in (*whole, *starts) if name in genes), "")


def read_genes(source: FilePath | pd.DataFrame, kb: float, request: Request) -> dict[str, Region]:
    """Each gene and so many kilobases on either side, by its name in lower case."""
    if not kb >= 0:
        raise ValueError(f"cis_kb must be a distance from 0 up; got {kb!r}.")
    options = {role: headers.split() for role, headers in _HEADERS.items()}
    expected = [name for names in options.values() for name in names]
    table = load(source, Request(expected, options["name"], None, request.encoding))
    columns = [table.first_of(names) for names in options.values()]
    columns[0] = columns[0] or next(iter(table.cells.columns.difference(columns, sort=False)), None)
    if not all(columns):
        raise ValueError(
            f"{table.source} needs a header with the columns {listed(_HEADERS)}. It has "
            f"{listed(table.cells.columns)}."
        )
    names, chromosomes = (table.text(str(column)) for column in columns[:2])
    starts, ends = (table.numbers(str(column)) for column in columns[2:])
    genes: dict[str, Region] = {}
    for row, name, place, start, end in zip(
        names.index, names, chromosomes, starts, ends, strict=True
    ):
        if not (name and place and 0 <= start <= end):
            raise ValueError(
                f"Row {row} of {table.source} needs a name, a chromosome, and a start that is not "
                "after its end."
            )
        region = Region(chromosome(place), max(int(start - 1000 * kb), 1), int(end + 1000 * kb))
        if genes.setdefault(name.casefold(), region) != region:
            raise ValueError(f"{table.source} has two places for {name!r}. Keep one.")
    return genes
