"""Tables as people save them, genotype files, and streams of either."""

from ._genotypes import Genotypes, plink_chunks, read_genotypes
from ._load import read_table
from ._parquet import parquet_chunks

__all__ = ["Genotypes", "parquet_chunks", "plink_chunks", "read_genotypes", "read_table"]
