"""Simulated data with known truth: the designs of Apfel and Liang, and genetic ones."""

from ._genetic import make_genotypes, make_gwas, make_mediation
from ._paper import make_local, make_strong, make_weak
from ._simulation import Simulation

__all__ = [
    "Simulation",
    "make_genotypes",
    "make_gwas",
    "make_local",
    "make_mediation",
    "make_strong",
    "make_weak",
]
