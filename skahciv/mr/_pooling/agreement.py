"""Whether studies may be pooled: they must be on one scale, and must not be copies."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import chdtr

from ..._notices import Notice, notice
from ..._numerics.arrays import Array
from .._reading.scales import LINEAR, LOG_HAZARD, LOG_ODDS, STANDARDISED, UNKNOWN, median

# Effects or a trait's spread must differ by this factor to show another scale.
_OTHER_SCALE = 2.5
# Squared z scores must add up to this much beyond chance to show the size of a study's effects.
_SIGNAL = 60


def check_scales(names: Sequence[str], tables: list[pd.DataFrame], scales: list[str]) -> None:
    """By what the files state, and by the trait's spread that their errors imply."""
    spreads = [
        median(t["se"] * np.sqrt(2 * t["either_frequency"] * (1 - t["either_frequency"]) * t["n"]))
        for t in tables
    ]
    units = [next(iter(table["units"].dropna()), "").casefold() for table in tables]
    for a, b in combinations(range(len(names)), 2):
        stated, pair = {scales[a], scales[b]} - {UNKNOWN}, (names[a], names[b])
        of_ratios = bool(stated & {LOG_ODDS, LOG_HAZARD})
        if len(stated) == 2 and stated != {LINEAR, STANDARDISED}:
            raise _refusal(*pair, f"their effects are {scales[a]} and {scales[b]}")
        if units[a] and units[b] and units[a] != units[b] and not of_ratios:
            raise _refusal(*pair, f"their units are {units[a]!r} and {units[b]!r}")
        low, high = np.sort([spreads[a], spreads[b]])
        # Log odds have a spread of 2 or more, which grows as cases get rarer.
        may_be_ratios = low > 1.5 and not stated & {LINEAR, STANDARDISED}
        if (of_ratios and low < 1.2) or (not may_be_ratios and high > 1.8 * low):
            cause = (
                f"their errors imply standard deviations of {spreads[a]:.2g} and {spreads[b]:.2g}"
            )
            raise _refusal(*pair, cause)


def check_sizes(names: Sequence[str], beta: Array, se: Array) -> None:
    """Where the files state nothing, clear effects that are in proportion still show a scale."""
    for a, b in combinations(range(len(names)), 2):
        effects, errors = (v[np.isfinite(beta[:, a] + beta[:, b])][:, [a, b]] for v in (beta, se))
        z = effects / errors
        if len(z) < 3 or ((z**2 - 1).sum(axis=0) < _SIGNAL + 3 * np.sqrt(2 * len(z))).any():
            continue
        typical = np.median(errors[:, 0] / errors[:, 1])
        ratio = typical * np.sqrt((z[:, 0] ** 2 - 1).sum() / (z[:, 1] ** 2 - 1).sum())
        # If the errors do not differ in the same way, it is the effect that differs.
        if min(abs(np.log(ratio)), np.log(typical) * np.sign(np.log(ratio))) > np.log(_OTHER_SCALE):
            factor = max(ratio, 1 / ratio)
            raise _refusal(names[a], names[b], f"one's effects are {factor:.2g} times the other's")


def _refusal(first: str, second: str, cause: str) -> ValueError:
    return ValueError(
        f"{first!r} and {second!r} are on different scales, so they cannot be pooled: {cause}. "
        "Convert one of them. For a linear model of a disease, give its share of cases and its "
        "sample size (case_share= and n= in meta_analyse, or a column of cases)."
    )


def of_copies(names: Sequence[str], beta: Array, se: Array) -> list[Notice]:
    """Two samples' estimates differ by their errors. Those of two copies hardly differ."""
    found = []
    for a, b in combinations(range(len(names)), 2):
        squares = (beta[:, a] - beta[:, b]) ** 2 / (se[:, a] ** 2 + se[:, b] ** 2)
        squares = squares[np.isfinite(squares)]
        if len(squares) and squares.mean() < 0.15 and chdtr(len(squares), squares.sum()) < 1e-4:
            message = (
                f"{names[a]!r} and {names[b]!r} have nearly the same figures for {len(squares):,} "
                "SNPs, so they seem to be copies of one study, or of the same people. Pooling "
                "them makes the interval too narrow. Leave one out."
            )
            found.append(notice("duplicate_studies", message, studies=[names[a], names[b]]))
    return found
