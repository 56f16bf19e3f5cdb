"""The stretch of the genome that each trait's SNPs are taken from."""

import re
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from ..._messages import listed
from ...io._bytes import readable
from ...io._chromosomes import chromosome
from ...io._grid import read_grid
from ...io._layout import SAMPLE_ROWS, Request
from ...io._load import FilePath, load
from ...io._table import Table
from .variants import Region, chromosome_number

_HEADERS = {
    "name": "name trait protein gene gene_name symbol gene_symbol hgnc_symbol gene_id id exposure "
    "assay assay_id UKBPPP_ProteinID OlinkID UniProt ensembl_id ensembl_gene_id gene_stable_id "
    "external_gene_name SeqId protein_id protein_name target name2 phenotype_id",
    "chromosome": "chromosome chr chrom seqname seqnames seqid chromosome_name "
    "chromosome/scaffold_name gene_chr",
    "start": "start gene_start chromStart from gene_start_(bp) start_position start_pos txStart",
    "end": "end gene_end chromEnd stop to gene_end_(bp) end_position end_pos txEnd",
}
# Stands for a name with several places, as that of a complex has. No SNP lies in it.
NOWHERE = Region("", 1, 0)
_PARTS = re.compile(r"[_:.\s]+")
# SomaScan's id, with which deCODE's file names start.
_SEQ_ID = re.compile(r"\d+_\d+_")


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
        return self.peek(trait)

    def peek(self, trait: str | None) -> Region | None:
        return self.genes.get(gene_named(self.genes, trait), self.default)


def gene_named(genes: dict[str, Region], *names: str | None) -> str:
    """The gene with one of these names, or with the start of one, as in ``IL6R_P08887``.

    Failing that, it is the only gene among a name's parts.
    """
    whole = [_key(name.partition(" || id:")[0]) for name in names if isinstance(name, str)]
    anywhere = [part for name in whole if not _SEQ_ID.match(name) for part in name.split("_")]
    whole += [name[found.end() :] for name in whole if (found := _SEQ_ID.match(name))]
    starts = [name[: cut.start()] for name in whole for cut in [*re.finditer("[_-]", name)][::-1]]
    if known := [name for name in (*whole, *starts) if name in genes and not name.isdigit()]:
        return known[0]
    known = [name for name in (*whole, *anywhere) if name in genes]
    known = [name for name in known if name in whole or not name.isdigit()]
    return known[0] if len({genes[name] for name in known}) == 1 else ""


def _key(name: str) -> str:
    return _PARTS.sub("_", name.casefold())


def read_genes(source: FilePath | pd.DataFrame, kb: float, request: Request) -> dict[str, Region]:
    """Each gene and so many kilobases on either side, under each of its names."""
    if not kb >= 0:
        raise ValueError(f"cis_kb must be a distance from 0 up; got {kb!r}.")
    options = {role: headers.split() for role, headers in _HEADERS.items()}
    expected = [name for names in options.values() for name in names]
    request = replace(request, expected=expected, text=options["name"])
    source = source if isinstance(source, pd.DataFrame) else readable(source)
    table = _without_header(source, request) or load(source, request)
    place = [table.first_of(options[role]) for role in ("chromosome", "start", "end")]
    names = [own for name in options["name"] if (own := table.first_of([name]))]
    names = names or list(table.cells.columns.difference(place, sort=False)[:1])
    if not (names and all(place)):
        raise ValueError(
            f"{table.source} needs a header with the columns {listed(_HEADERS)}. It has "
            f"{listed(table.cells.columns)}."
        )
    ends = (table.numbers(str(column)) for column in place[1:])
    columns = table.text(str(place[0])), *ends, *map(table.text, names)
    found: dict[str, list[Region]] = {}
    for row, name, start, end, *aliases in zip(table.cells.index, *columns, strict=True):
        if not name and np.isnan(start):  # Its exposure will say that it has no place.
            continue
        if not (any(aliases) and name and 0 <= start <= end):
            raise ValueError(
                f"Row {row} of {table.source} needs a name, a chromosome, and a start that is not "
                "after its end."
            )
        for alias in filter(None, aliases):
            found.setdefault(_key(alias), []).append(Region(chromosome(name), int(start), int(end)))
    return {name: _around(places, int(1000 * kb)) for name, places in found.items()}


def _around(places: list[Region], distance: int) -> Region:
    """Copies on Y or on a scaffold do not count, and transcripts that overlap are one gene."""
    places = [place for place in places if chromosome_number(place.chromosome)] or places
    chromosomes, starts, ends = zip(*places, strict=True)
    if len(set(chromosomes)) > 1 or max(starts) > min(ends):
        return NOWHERE
    return Region(chromosomes[0], max(min(starts) - distance, 1), max(ends) + distance)


def _without_header(source: Path | pd.DataFrame, request: Request) -> Table | None:
    """As BED files and the gene lists of PLINK and MAGMA are: a chromosome, and then two ends."""
    if isinstance(source, pd.DataFrame):
        return None
    rest = (
        row for row in read_grid(source, request) if not row[0].startswith(("track", "browser"))
    )
    rows = list(islice(rest, SAMPLE_ROWS))
    if not rows or max(map(request.matcher(), rows)) > 1:
        return None
    rows += rest
    cells = pd.DataFrame(rows, range(1, len(rows) + 1)).fillna("")
    whole = cells.apply(lambda column: column.str.isdigit().all())
    for j in range(cells.shape[1] - 2):
        is_place = whole[j + 1] and whole[j + 2] and cells[j].map(chromosome_number).median() > 0
        if is_place and cells[j + 1].map(chromosome_number).median() == 0:
            others = [k for k in cells if k < j or (k > j + 2 and not whole[k])]
            names = [k for k in others if cells[k].str.contains(r"\w").all()]
            headings = dict(zip(names, request.text, strict=False))
            headings |= {j: "chromosome", j + 1: "start", j + 2: "end"}
            return Table.of(cells[list(headings)].rename(columns=headings), str(source))
    return None
