"""Mendelian randomization from GWAS summary statistics."""

from ._estimators.associations import Associations
from ._estimators.summary_ahc import SummaryAHC
from .io._gwas import read_gwas, read_harmonised, read_ld
from .io._harmonise import harmonise

__all__ = ["Associations", "SummaryAHC", "harmonise", "read_gwas", "read_harmonised", "read_ld"]
