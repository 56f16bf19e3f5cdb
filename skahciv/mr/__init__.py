"""Mendelian randomization from GWAS summary statistics."""

from ._associations import Associations
from ._clump import clump
from ._gwas import read_gwas
from ._harmonise import harmonise
from ._harmonised import read_harmonised
from ._ld import read_ld
from ._pairs import fit_pairs
from ._summary_ahc import SummaryAHC

__all__ = [
    "Associations",
    "SummaryAHC",
    "clump",
    "fit_pairs",
    "harmonise",
    "read_gwas",
    "read_harmonised",
    "read_ld",
]
