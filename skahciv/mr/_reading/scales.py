"""The scale of a study's effects, and the way from it to log odds.

With allele frequency f and n people, ``se · sqrt(2f(1 - f)n)`` depends on the scale alone. If a
share k of them are cases, and ``v = k(1 - k)``, it is ``1 / sqrt(v)`` for log odds, 1 per standard
deviation, and ``sqrt(v)`` for a linear model. Those lie at least a factor of two apart.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._numerics.arrays import Array

LOG_ODDS, LOG_HAZARD, UNKNOWN = "log odds", "log hazard", "unknown"
# From least squares, on a 0/1 trait if there is a share of cases; and per standard deviation.
LINEAR, STANDARDISED = "linear", "standardised"
SCALES = (LOG_ODDS, LOG_HAZARD, LINEAR, STANDARDISED)
# What a file says if all that it shows is that the trait has cases.
DISEASE = "cases"
_ORIGINS = {LINEAR: "from a linear model", STANDARDISED: "standardised"}
# Halfway to the next scale. Covariates, imputation and uneven sample sizes stay within this.
_TOLERANCE = 2**0.5


@dataclass(frozen=True)
class Claims:
    """What the user says of the outcome: its share of cases, its size, and that it is log odds."""

    case_share: float | None = None
    n: float | None = None
    log_odds: bool = False


@dataclass(frozen=True)
class Scale:
    """What effects are, once multiplied by ``factor``, and what the user should know of that.

    If the note is a ``doubt``, it is a warning too.
    """

    name: str = UNKNOWN
    factor: float = 1.0
    note: str = ""
    doubt: bool = False

    @classmethod
    def of(cls, rows: pd.DataFrame, other_eaf: Array, claims: Claims) -> "Scale":
        """From a study's rows, and each one's allele frequency in another study."""
        stated = next(iter(rows["scale"].dropna()), UNKNOWN)
        share = claims.case_share or median(rows["case_share"])
        eaf, n = (rows[name].to_numpy(dtype=float) for name in ("eaf", "n"))
        eaf = np.where(np.isnan(eaf), other_eaf, eaf)
        n = np.where(np.isnan(n), claims.n or np.nan, n)
        spread = median(rows["se"].to_numpy(dtype=float) * np.sqrt(np.abs(2 * eaf * (1 - eaf) * n)))
        shown = _shown_by(spread, share)

        if stated in (LOG_ODDS, LOG_HAZARD):
            if shown == LINEAR:
                note = (
                    f"The outcome's file says {stated}, but its standard errors are those of a "
                    "linear model. If it is one, the ratios are wrong: correct its units."
                )
                return cls(stated, note=note, doubt=True)
            return cls._unchanged(stated, claims)
        if stated == STANDARDISED:
            return cls._converted(stated, share) if share > 0 else cls(stated)
        if stated == LINEAR and not share > 0:
            return cls(stated)
        if stated == UNKNOWN and not share > 0:
            small = spread < _TOLERANCE
            return cls(
                note="Its standard errors are too small for a logistic model." if small else ""
            )

        # The outcome is a disease.
        if shown in (LINEAR, STANDARDISED) and share > 0:
            return cls._converted(shown, share)
        if stated == LINEAR and np.isnan(spread):
            return cls._converted(stated, share)
        if stated != LINEAR and (shown == LOG_ODDS or (claims.log_odds and np.isnan(spread))):
            return cls._unchanged(LOG_ODDS, claims)
        return cls(note=_undecided(eaf, n, share, stated), doubt=True)

    @classmethod
    def _unchanged(cls, name: str, claims: Claims) -> "Scale":
        note = f"The outcome's effects are on the {name} scale already."
        return cls(name, note=note if claims.case_share else "")

    @classmethod
    def _converted(cls, name: str, share: float) -> "Scale":
        variance = share * (1 - share)
        factor = 1 / variance if name == LINEAR else variance**-0.5
        note = (
            f"The outcome's effects are {_ORIGINS[name]}. They were multiplied by {factor:.4g} "
            f"to give approximate log odds ratios, for a share of cases of {share:.3g}."
        )
        return cls(LOG_ODDS, factor, note)


def _shown_by(spread: float, share: float) -> str:
    """Log odds have no upper bound, since a meta-analysis may be worth far fewer than n people."""
    if spread > _TOLERANCE:
        return LOG_ODDS
    if spread > 1 / _TOLERANCE:
        return STANDARDISED
    if 1 / _TOLERANCE < spread / np.sqrt(share * (1 - share)) < _TOLERANCE:
        return LINEAR
    return UNKNOWN


def _undecided(eaf: Array, n: Array, share: float, stated: str) -> str:
    figures = {
        "its sample size (--n, or n= in harmonise)": n,
        "allele frequencies in either study": eaf,
        "its share of cases (--case-share, or case_share=)": np.array([share]),
    }
    missing = [name for name, values in figures.items() if np.isnan(values).all()]
    cause = f"that takes {' and '.join(missing)}"
    if not missing:
        kind = "a linear model" if stated == LINEAR else "any of these"
        cause = f"its standard errors do not fit {kind}. Check its sample size and share of cases"
    return (
        "The outcome is a disease, but whether its effects are log odds, linear or standardised "
        f"cannot be told: {cause}. Nothing was converted. If they are log odds, say so with "
        "--binary, or binary_outcome=True."
    )


def unit_of(rows: pd.DataFrame) -> str:
    """An exposure's unit, or nothing if it is not known. Exposures are never converted."""
    stated = next(iter(rows["units"].dropna()), "")
    if rows["scale"].isna().all():
        return str(stated)
    scale = Scale.of(rows, np.full(len(rows), np.nan), Claims())
    if (rows["scale"] == STANDARDISED).all():
        return "SD"
    if scale.name in (LOG_ODDS, LOG_HAZARD):
        return scale.name if scale.factor == 1 and not scale.doubt else ""
    return str(stated)


def no_odds_ratio(scale: str) -> str:
    if scale == LOG_HAZARD:
        return "The outcome's effects are log hazard ratios, so there is no odds ratio."
    return (
        f"The outcome's effects are {_ORIGINS[scale]}, so there is no odds ratio. For a disease, "
        "give the share of cases (--case-share, or case_share=) to have them converted."
    )


def median(values: pd.Series | np.ndarray) -> float:
    known = np.asarray(values, dtype=float)
    known = known[np.isfinite(known)]
    return float(np.median(known)) if len(known) else np.nan
