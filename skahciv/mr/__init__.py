"""Mendelian randomization from GWAS summary statistics."""

from ._colocalise import colocalise
from ._ld import read_ld
from ._matching.associations import Associations
from ._matching.clump import clump
from ._matching.harmonise import harmonise
from ._matching.locus import Colocalisation
from ._matching.side_by_side import read_harmonised
from ._pairs import fit_pairs
from ._pooling.meta import MetaAnalysis, meta_analyse
from ._read_gwas import read_gwas
from ._summary_ahc import SummaryAHC

__all__ = [
    "Associations",
    "Colocalisation",
    "MetaAnalysis",
    "SummaryAHC",
    "clump",
    "colocalise",
    "fit_pairs",
    "harmonise",
    "meta_analyse",
    "read_gwas",
    "read_harmonised",
    "read_ld",
]
