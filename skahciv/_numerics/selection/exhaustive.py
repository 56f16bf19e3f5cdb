"""Andrews' (1999) downward test over all sets of instruments."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.special import chdtri

from ..arrays import Array, Index, Mask, mask_of
from ..estimation.reduced_form import ReducedForm
from .downward import TreeCache
from .search import OveridTest, SearchResult

# Sargan's statistic has a bound that rules most sets out unseen. Other tests must see them all.
MOST_WITH_SARGAN, MOST_OTHERWISE = 22, 16
_BATCH = 20_000


def check_size(n_instruments: int, sargan: bool) -> None:
    if n_instruments > (MOST_WITH_SARGAN if sargan else MOST_OTHERWISE):
        raise ValueError(
            f"search='exhaustive' is limited to {MOST_WITH_SARGAN} instruments with Sargan's test, "
            f"and {MOST_OTHERWISE} with others; there are {n_instruments}. Use search='refined'."
        )


def exhaustive_search(
    trees: TreeCache, overid: OveridTest, pool: Mask, sargan: bool = False
) -> SearchResult:
    """The largest set that passes, and of those the one with the lowest statistic.

    The path has the best set of each size, where one was worth testing.
    """
    form, members, path = overid.form, np.flatnonzero(pool), []
    check_size(len(members), sargan)
    for size in range(len(members), form.n_exposures, -1):
        sets: Iterator[Index] = map(np.array, combinations(members, size))
        if sargan and size < len(members):
            critical = chdtri(size - form.n_exposures, overid.level)
            sets = iter(_promising(form, members, size, critical))
        steps = (overid.step("exhaustive", mask_of(chosen, len(pool))) for chosen in sets)
        best = min(
            steps, key=lambda s: (not overid.passes(s.support), s.verdict.statistic), default=None
        )
        if best:
            path.append(best)
            if overid.passes(best.support):
                return SearchResult(best, tuple(path))
    return SearchResult(None, tuple(path))


def _promising(form: ReducedForm, members: Index, size: int, critical: float) -> Index:
    """The sets of this size that the bound leaves, built up one instrument at a time."""
    sets = np.arange(len(members) - size + 1)[:, None]
    for length in range(2, size + 1):
        options = np.arange(len(members) - size + length)
        rows, last = np.nonzero(options > sets[:, -1:])
        sets = np.column_stack([sets[rows], last])
        if length > form.n_exposures and len(sets):
            batches = np.array_split(members[sets], -(-len(sets) // _BATCH))
            sets = sets[
                np.concatenate([_least_statistic(form, b) for b in batches]) < critical + 1e-6
            ]
    return members[sets]


def _least_statistic(form: ReducedForm, sets: Index) -> Array:
    """Sargan's statistic at LIML's estimate, its minimum. No instrument added can lower it."""
    assert form.n is not None and form.correlation is not None
    # Where the traits' errors are not in proportion, the largest keep this a lower bound.
    errors = form.std_error[:, -1:] * (form.std_error / form.std_error[:, -1:]).max(axis=0)
    t_values = (form.coef / errors)[sets]
    among = form.correlation[sets[:, :, None], sets[:, None, :]]
    explained = t_values.swapaxes(1, 2) @ np.linalg.solve(among, t_values)
    total = explained + form.n * (form.trait_correlation + 1e-9 * np.eye(t_values.shape[2]))
    return form.n * np.linalg.eigvals(np.linalg.solve(total, explained)).real.min(axis=1)
