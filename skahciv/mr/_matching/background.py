"""The covariance of the studies' z scores in the rest of the genome, if they have one."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._numerics.arrays import Array, Index, Raw
from ..._numerics.intervals.background import robust_covariance, robust_scale
from .._reading.bulk import Bulk

FEWEST = 5000
# Without positions, only its size shows that a file is not of one region.
_FEWEST_UNPLACED = 40_000
# Chromosomes, or windows of a megabase: more than the longest chromosome has.
_GENOME_WIDE = 10, 260
# Over the noise of the commonest SNPs. This is a frequency of about 4%.
_RARE = 2.5


def estimate_background(bulks: Sequence[Bulk | None]) -> tuple[Array | None, int, str]:
    """The covariance and the number of SNPs behind it, or else why there is none."""
    studies = [bulk for bulk in bulks if bulk is not None and len(bulk.z) >= FEWEST]
    if len(studies) < len(bulks):
        return None, 0, f"a study has fewer than {FEWEST:,} usable SNPs"
    rows = _in_all(studies)
    z, noise, places = (
        np.column_stack([getattr(b, name)[r] for b, r in zip(studies, rows, strict=True)])
        for name in ("z", "noise", "places")
    )
    if len(z) < FEWEST:
        return None, 0, f"the studies share fewer than {FEWEST:,} of the sampled SNPs"
    places = places[:, np.count_nonzero(places, axis=0).argmax()]
    spans = [len(pd.unique(places // np.uint64(size))) for size in (2**32, 10**6)]
    if places.any() and np.less(spans, _GENOME_WIDE).all():
        return None, 0, "the studies cover only part of the genome"
    if not places.any() and len(z) < _FEWEST_UNPLACED:
        why = "the studies are short, and have no positions to show that they are genome-wide"
        return None, 0, why
    # Rare variants have less LD, so their bulk is narrower than that of the SNPs that become leads.
    known = pd.DataFrame(noise).where(np.isfinite(noise) & (noise > 0))
    rarity = (known / known.quantile(0.02)).max(axis=1).fillna(1).to_numpy()
    z = z[rarity <= max(_RARE, np.partition(rarity, FEWEST - 1)[FEWEST - 1])].astype(float)
    # A fifth of a normal bulk lies within a quarter of its scale from zero.
    if any(np.mean(np.abs(column) < robust_scale(column) / 4) < 0.14 for column in z.T):
        return None, 0, "a study has been filtered by p-value"
    return robust_covariance(z), len(z), ""


def pooled_bulk(bulks: Sequence[Bulk], errors: Array) -> Bulk:
    """As a meta-analysis has it, of studies with these typical standard errors."""
    rows, weights = _in_all(bulks), 1 / errors / np.linalg.norm(1 / errors)
    z = weights @ [bulk.z[own] for bulk, own in zip(bulks, rows, strict=True)]
    ids, places = (
        max(
            (getattr(b, key)[own] for b, own in zip(bulks, rows, strict=True)), key=np.count_nonzero
        )
        for key in ("ids", "places")
    )
    return Bulk(ids, places, z.astype(np.float32), bulks[0].noise[rows[0]])


def _in_all(bulks: Sequence[Bulk]) -> list[Index]:
    by_id, by_place = (_shared([getattr(b, key) for b in bulks]) for key in ("ids", "places"))
    return max(by_id, by_place, key=lambda rows: len(rows[0]))


def _shared(keys: list[Raw]) -> list[Index]:
    """Each study's first row for each key that all have."""
    firsts = [np.unique(own, return_index=True) for own in keys]
    shared = firsts[0][0][firsts[0][0] != 0]
    for values, _ in firsts[1:]:
        shared = np.intersect1d(shared, values, assume_unique=True)
    return [rows[np.searchsorted(values, shared)] for values, rows in firsts]
