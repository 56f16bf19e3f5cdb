"""Signs in the data that a column is not what its header says, or that SNPs are not independent."""

from numbers import Real

import numpy as np
import pandas as pd

from .._messages import listed
from .._notices import Notice, notice
from .._numerics.arrays import Array, Mask
from ..io._missing import CODES

# SNPs this close are nearly always in LD, unless they were chosen not to be.
_NEAR = 50_000
# A locus, and how many of them the genome has.
_LOCUS, _N_LOCI = 1_000_000, 2900
MOST_SNPS, _MOST_LINKED = 100_000, 5000


def check_size(n_snps: int, at_least: bool = False, linked: bool = False) -> None:
    if linked and n_snps > _MOST_LINKED:
        raise ValueError(
            f"There are {n_snps:,} SNPs, above the limit of {_MOST_LINKED:,} with an LD matrix. "
            "Choose a region, or clump them at a loose r² first: --region, --clump-r2 0.3."
        )
    if n_snps > MOST_SNPS:
        count = f"at least {n_snps:,}" if at_least else f"{n_snps:,}"
        raise ValueError(
            f"There are {count} SNPs, above the limit of {MOST_SNPS:,}. "
            "So many cannot be independent instruments. Choose and clump them first: "
            "--p-threshold and --clump, or skahciv.mr.clump."
        )


def checked_sample_size(n: float | None) -> float | None:
    if n is not None and not (isinstance(n, Real) and 2 < float(n) < np.inf):
        raise ValueError(f"n must be the outcome study's sample size, as one number; got {n!r}.")
    return None if n is None else float(n)


def unusable(beta: Array, se: Array) -> np.ndarray:
    """The reason for each pair of figures that is there but cannot be used, and else None."""
    ordinary = np.abs(beta[np.isfinite(beta) & ~np.isin(beta, CODES)])
    coded = (
        np.isin(beta, CODES) & (np.abs(beta) > 2 * ordinary.max(initial=0)) & bool(len(ordinary))
    )
    reasons = np.full(len(beta), None)
    reasons[(se <= 0) | np.isinf(se) | (np.isin(se, CODES) & coded)] = "no usable standard error"
    reasons[np.isinf(beta) | coded] = "no usable effect"
    return reasons


def frequency_fault(ours: Array, theirs: Array, raw: tuple[Array, Array]) -> tuple[str, bool]:
    """How two studies' frequencies disagree, if they do, and whether signs may then be wrong.

    ``raw`` are the frequencies as the files have them. Populations differ, so only a frequency
    that is far from the other and close to its mirror image counts against a SNP.
    """
    telling = np.minimum(np.abs(ours - 0.5), np.abs(theirs - 0.5)) > 0.08
    mirrored = telling & (np.abs(ours + theirs - 1) < 0.1)
    if mirrored.sum() < max(2, 0.15 * telling.sum()):
        return "", False
    counts = f"{mirrored.sum()} of {telling.sum()} SNPs"
    if mirrored.sum() < 0.9 * telling.sum() and any(np.nanmax(f) <= 0.5 for f in raw):
        cause = "One file seems to give minor allele frequencies, not the effect allele's"
        return f"{counts}. {cause}", False
    if mirrored.sum() < max(3, 0.3 * telling.sum()) and mirrored.sum() < telling.sum():
        return "", False
    return (
        f"{counts}: each is about one minus the other. Either a frequency is the other allele's, "
        "or the effect allele is mislabelled and the estimate has the wrong sign"
    ), True


def too_close(positions: pd.DataFrame) -> list[Notice]:
    """Clumping leaves a few neighbours that are independent, so only many of them count."""
    if positions["pos"].count() < 2:
        return []
    places = positions.dropna().sort_values(["chr", "pos"], kind="stable")
    gaps = places["pos"].diff().where(places["chr"] == places["chr"].shift())
    for distance in (_NEAR, _LOCUS):
        near = gaps < distance
        runs = places.groupby((~near).cumsum().to_numpy())
        sizes = runs.size()
        crowded = near.sum() >= max(2, 0.2 * len(places)) or (sizes >= 8).any()
        # Or they fall into half as many loci as chance would give.
        few_loci = 0 < len(sizes) < 0.51 * len(places) * np.exp(-len(places) / _N_LOCI)
        if crowded if distance == _NEAR else few_loci:
            break
    else:
        return []
    run = runs.get_group(sizes.idxmax())
    message = (
        f"{sizes[sizes > 1].sum()} of {len(positions)} SNPs lie within {distance // 1000:,} kb of "
        f"another, such as {len(run)} on chromosome {run['chr'].iloc[0]}: {listed(run.index, 3)}. "
        "SNPs in LD count one signal many times, and can outvote the rest. Clump them (--clump, or "
        "skahciv.mr.clump), or give their correlations (--ld)."
    )
    return [notice("snps_in_ld", message, n_close=sizes[sizes > 1].sum(), kb=distance // 1000)]


def flags(column: pd.Series, name: str) -> pd.Series:
    """A logical column as R, Python or a spreadsheet writes it. A gap is false."""
    words = column.astype(object).fillna(False).astype(str).str.strip().str.lower()
    true = words.isin(["true", "t", "yes", "y", "1", "1.0"])
    unknown = ~true & ~words.isin(["false", "f", "no", "n", "0", "0.0"])
    if unknown.any():
        row = unknown.idxmax()
        raise ValueError(f"{name} must be TRUE or FALSE, but row {row} holds {column[row]!r}.")
    return true


def says_log_odds(units: pd.Series) -> Mask:
    return units.astype(str).str.lower().isin(["log odds", "logor"]).to_numpy()
