"""Signs in the data that a column is not what its header says, or that SNPs are not independent."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import erf, gammaincc

from .._messages import listed
from .._notices import Notice, notice
from .._numerics.arrays import Array, Index, Mask
from .._numerics.estimation.reduced_form import ReducedForm
from ..io._missing import CODES
from ._figures import rounding

# SNPs this close are nearly always in LD, unless they were chosen not to be.
_NEAR = 50_000
# A locus, and how many of them the genome has.
_LOCUS, _N_LOCI = 1_000_000, 2900
MOST_SNPS, _MOST_LINKED = 100_000, 5000
# SNPs look alike if their z scores, and the logs of their errors, are this close.
_ALIKE_Z, _ALIKE_ERROR = 0.6, 0.04
_FEWEST_ALIKE, _NEIGHBOURS = 4, 40
_CLUMP_THEM = (
    "SNPs in LD count one signal many times, and can outvote the rest. Clump them (--clump, or "
    "skahciv.mr.clump), or give their correlations (--ld)."
)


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
        + _CLUMP_THEM
    )
    return [notice("snps_in_ld", message, n_close=sizes[sizes > 1].sum(), kb=distance // 1000)]


def too_alike(form: ReducedForm, snps: Sequence[str], places: pd.DataFrame | None) -> list[Notice]:
    """Independent SNPs that look alike for the exposures still have their own outcome errors."""
    if form.n_instruments < _FEWEST_ALIKE:
        return []
    z_scores = form.coef / form.std_error * np.where(form.coef[:, :1] < 0, -1, 1)
    twins = _twins(z_scores[:, :-1], np.log(form.std_error), places)
    linked = np.flatnonzero(twins >= 0)
    gaps = np.abs(z_scores[linked, -1] - z_scores[twins[linked], -1])
    gaps = np.maximum(gaps, rounding(form.coef[:, -1]) / form.std_error[linked, -1])
    # The chance of so small a gap is uniform, or larger if the SNPs' effects differ.
    unshared = 1 - (form.trait_correlation[:-1, -1] ** 2).max()
    surprise = -np.log(np.maximum(erf(gaps / 2 / np.sqrt(unshared)), 0.02))
    graph = sparse.coo_array((np.ones(len(linked)), (linked, twins[linked])), (len(twins),) * 2)
    groups = connected_components(graph, directed=False)[1][linked]
    counts = np.append(np.bincount(groups), len(linked))
    totals = np.append(np.bincount(groups, surprise), surprise.sum())
    # Samples that overlap narrow all gaps a little, so they must be far narrower.
    tested = counts >= _FEWEST_ALIKE - 1
    clear = tested & (gammaincc(counts, totals) * tested.sum() < 0.002) & (totals > 1.7 * counts)
    if not clear.any():
        return []
    members = linked if clear[-1] else linked[clear[groups]]
    names = np.array(snps, dtype=object)[np.union1d(members, twins[members])]
    message = (
        f"{len(names)} of {len(twins)} SNPs have nearly the same figures as another in both "
        f"studies, such as {listed(names, 3)}, so they seem to be in LD. {_CLUMP_THEM}"
    )
    return [notice("snps_in_ld", message, n_close=len(names), kb=None)]


def _twins(z_scores: Array, log_errors: Array, places: pd.DataFrame | None) -> Index:
    """For each SNP, the weaker one that is most like it for the exposures, or -1 if none is."""
    order, size = np.argsort(z_scores[:, 0], kind="stable"), len(z_scores)
    scaled = np.hstack([np.arcsinh(z_scores / 20) * 20 / _ALIKE_Z, log_errors / _ALIKE_ERROR])[
        order
    ]
    chromosomes = np.full(size, -1) if places is None else pd.factorize(places["chr"])[0][order]
    twins, nearest = np.full(size, -1), np.ones(size)
    for step in range(1, min(size, _NEIGHBOURS)):
        distances = np.abs(scaled[step:] - scaled[:-step]).max(axis=1)
        nearer = (distances < nearest[step:]) & (chromosomes[step:] == chromosomes[:-step])
        nearest[step:][nearer] = distances[nearer]
        twins[order[step:][nearer]] = order[:-step][nearer]
    return twins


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
