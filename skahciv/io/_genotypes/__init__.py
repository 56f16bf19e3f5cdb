"""Genotype files, the lists that choose from them, and their join to phenotypes."""

from .read import Genotypes, plink_chunks, read_genotypes

__all__ = ["Genotypes", "plink_chunks", "read_genotypes"]
