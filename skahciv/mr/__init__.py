"""Mendelian randomization from GWAS summary statistics."""

from ._associations import Associations
from ._gwas import read_gwas, read_harmonised, read_ld
from ._harmonise import harmonise
from ._summary_ahc import SummaryAHC

__all__ = ["Associations", "SummaryAHC", "harmonise", "read_gwas", "read_harmonised", "read_ld"]
