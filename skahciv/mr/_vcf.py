"""GWAS-VCF, in which ``ES`` is the effect of ``ALT`` and each sample column is a trait."""

import re
from pathlib import Path

import pandas as pd

from ..io._bytes import open_text
from ..io._layout import Request
from ..io._table import Table

_COLUMNS = ["snp", "effect_allele", "other_allele", "beta", "se", "eaf", "n", "trait"]
_RSID = re.compile(r"(?:^|;)RSID=([^;]+)")


def is_vcf(path: Path, encoding: str | None) -> bool:
    try:
        with open_text(path, encoding) as stream:
            return stream.read(16) == "##fileformat=VCF"
    except ValueError:
        return False


def read_vcf(path: Path, request: Request) -> Table:
    numbers, rows, traits = [], [], None
    with open_text(path, request.encoding) as stream:
        for number, line in enumerate(stream, start=1):
            if line.startswith("#CHROM"):
                traits = line.rstrip().split("\t")[9:]
            if line.startswith("#") or not line.strip():
                continue
            cells = line.rstrip().split("\t")
            if not traits or len(cells) != 9 + len(traits):
                raise ValueError(f"Line {number} of {path} lacks a GWAS-VCF column for each trait.")
            snp = _identifier(cells, request.keys)
            if request.keys is not None and snp.lower() not in request.keys:
                continue
            alternatives = cells[4].split(",")
            for trait, sample in zip(traits, cells[9:], strict=True):
                fields = dict(zip(cells[8].split(":"), sample.split(":"), strict=False))
                if "ES" not in cells[8].split(":"):
                    raise ValueError(f"Line {number} of {path} has no ES field: not a GWAS-VCF.")
                size = fields.get("SS") or fields.get("NS")  # Versions 1.0 and 1.2.
                values = [fields.get("ES"), fields.get("SE"), fields.get("AF"), size]
                for k, allele in enumerate(alternatives):
                    numbers.append(number)
                    rows.append([snp, allele, cells[3], *(_nth(v, k) for v in values), trait])
    return Table(pd.DataFrame(rows, index=numbers, columns=_COLUMNS, dtype=object), str(path))


def _identifier(cells: list[str], keys: frozenset[str] | None) -> str:
    """The ID column; or ``RSID`` in INFO, as version 1.2 has it; or else the position."""
    if cells[2] != ".":
        if ";" not in cells[2]:
            return cells[2]
        names = cells[2].split(";")
        return next((name for name in names if keys and name.lower() in keys), names[0])
    found = _RSID.search(cells[7])
    return found[1] if found else "_".join(cells[:2] + cells[3:5])


def _nth(field: str | None, allele: int) -> str | None:
    values = [] if field is None else field.split(",")
    return values[allele] if allele < len(values) else None
