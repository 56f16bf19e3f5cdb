"""A region's z scores as a sum of single effects (Wang et al. 2020; Zou et al. 2022).

Each effect is fitted in turn to what the others leave. The others stand at their likeliest SNPs,
with their sizes refitted together, so only those SNPs' columns of the LD matrix are ever needed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import logsumexp

from .arrays import Array, Mask
from .colocalisation import log_bayes_factors

_MOST_SIGNALS, _MOST_SWEEPS, _MOST_MISFITS = 12, 6, 4
# The SNPs' Bayes factors must add up to this much for a trait's first signal, and for another.
_FIRST, _FURTHER = 100, 500
# A SNP that other signals explain but for this share of its variance cannot be told from them.
_LEAST_FREE = 0.1
# A SNP does not fit if it is this many standard errors from what the signals predict.
_FAR = 5


@dataclass(frozen=True)
class Signals:
    """Each signal's likeliest SNP, and every SNP's log Bayes factor for being its cause.

    ``misfits`` are SNPs whose z scores the correlations cannot account for.
    """

    leads: list[int]
    log_factors: list[Array]
    misfits: Mask


@dataclass(frozen=True)
class _Region:
    """``column`` gives one SNP's correlations with all, as a panel of ``n_people`` has them."""

    z: Array
    column: Callable[[int], Array]
    n_people: float

    def given(self, leads: list[int]) -> tuple[Array, Array, Array]:
        """What these signals leave of each z score; its variance by chance, and from the panel."""
        if not leads:
            return self.z, np.ones(len(self.z)), np.zeros(len(self.z))
        columns = np.column_stack([self.column(j) for j in leads])
        inverse = np.linalg.pinv(columns[leads], hermitian=True)
        sizes = inverse @ self.z[leads]
        free = np.maximum(1 - (columns @ inverse * columns).sum(axis=1), 0)
        # A correlation r from n people has the variance (1 - r²)² / n.
        of_panel = (1 - columns**2) ** 2 @ sizes**2 / self.n_people
        return self.z - columns @ sizes, free, of_panel

    def single_effect(self, others: list[int], barred: Mask) -> tuple[int, Array, Array]:
        """The likeliest SNP of one more signal, and each SNP's z score and its standard error."""
        left, free, of_panel = self.given(others)
        possible, free = (free > _LEAST_FREE) & ~barred, np.maximum(free, _LEAST_FREE)
        z, variances = possible * left / np.sqrt(free), 1 + of_panel / free
        # The panel's error is alike for close SNPs, so it must not decide between them.
        close = self.column(int(np.argmax(z**2 / variances))) ** 2 > 0.3
        lead = int(np.argmax(close * np.abs(z)))
        is_close = self.column(lead) ** 2 > 0.3
        shared = np.where(is_close, variances[lead], np.maximum(variances, variances[lead]))
        return lead, z, np.sqrt(shared)

    def errors(self, leads: list[int]) -> Array:
        left, free, of_panel = self.given(leads)
        return np.asarray(left / np.sqrt(np.maximum(free, _LEAST_FREE) + of_panel))

    def settled(self, leads: list[int], barred: Mask) -> list[int]:
        leads = list(leads)
        for _ in range(_MOST_SWEEPS):
            before = list(leads)
            for k in range(len(leads)):
                leads[k] = self.single_effect(leads[:k] + leads[k + 1 :], barred)[0]
            if leads == before:
                break
        return leads


def fine_map(z: Array, spreads: Array, column: Callable[[int], Array], n_people: float) -> Signals:
    """``spreads`` are the prior spreads of a causal effect, in each SNP's standard errors."""
    region, barred = _Region(z, cache(column), n_people), np.zeros(len(z), dtype=bool)

    def log_factors(others: list[int]) -> tuple[int, Array]:
        lead, scores, errors = region.single_effect(others, barred)
        return lead, log_bayes_factors(scores, errors, spreads)

    def is_signal(others: list[int]) -> bool:
        least = max(_FURTHER, len(z)) if others else _FIRST
        return bool(logsumexp(log_factors(others)[1]) > np.log(least))

    leads: list[int] = []
    for _ in range(2 * _MOST_SIGNALS):
        if len(leads) == _MOST_SIGNALS or barred.sum() == _MOST_MISFITS or not is_signal(leads):
            break
        new = log_factors(leads)[0]
        if leads and _stands_alone(region, leads, new, barred):
            barred[new] = True
            continue
        leads = region.settled([*leads, new], barred)
        # A SNP between two signals may have led at first, and have nothing left now.
        for lead in list(leads):
            if len(leads) > 1 and not is_signal(others := [j for j in leads if j != lead]):
                leads = others
    factors = [log_factors([j for j in leads if j != lead])[1] for lead in leads]
    return Signals(
        leads, factors, (np.abs(region.errors(leads)) > _FAR) | _against_the_peak(region, leads)
    )


def _against_the_peak(region: _Region, leads: list[int]) -> Mask:
    """The strongest SNP's neighbours that have the wrong sign, if they are over a fifth of them.

    A second signal may turn them. No more are allowed for, since enough would explain anything.
    """
    z, peak = region.z, int(np.abs(region.z).argmax())
    r, of_two = region.column(peak), z - region.given(leads[:2])[0]
    close = (r**2 > 0.2) & (np.abs(r * z[peak]) > _FAR)
    opposed = close & (z * r * z[peak] < 0) & (z * of_two < 0)
    return np.asarray(opposed & (5 * opposed.sum() > close.sum()))


def _stands_alone(region: _Region, leads: list[int], new: int, barred: Mask) -> bool:
    """A true signal shows in the SNPs that are in LD with it. A wrong sign does not."""
    left, _, of_panel = region.given(leads)
    # Turned round, it would be what the others predict.
    turned = abs(left[new] - 2 * region.z[new])
    others = ~barred & (np.arange(len(left)) != new)
    before, after = left**2, region.given([*leads, new])[0] ** 2
    gain = ((before - after) / (1 + of_panel))[others].sum()
    is_mirror = turned < abs(left[new]) / 5
    return bool(gain < -(_FAR**2) or (is_mirror and gain < _FAR**2))
