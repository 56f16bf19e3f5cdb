"""The scale of a study's effects, and the way from it to log odds.

With allele frequency f and n people, ``se · sqrt(2f(1 - f)n)`` depends on the scale alone. If a
share k of them are cases, and ``v = k(1 - k)``, it is ``1 / sqrt(v)`` for log odds, 1 per standard
deviation, and ``sqrt(v)`` for a linear model. Those lie at least a factor of two apart.
"""

from dataclasses import dataclass, replace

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
# What a sample size is if not a head count: 4 / (1 / cases + 1 / controls), or perhaps that.
EFFECTIVE, EITHER = "effective", "unclear"
# The sizes that a study can plausibly have, and 2f(1 - f) of a typical SNP.
_FEWEST_PEOPLE, _MOST_PEOPLE, _TYPICAL = 2000, 2_000_000, 0.35


@dataclass(frozen=True)
class Claims:
    """What the user says of the outcome: its share of cases, its size, and that it is log odds."""

    case_share: float | None = None
    n: float | None = None
    log_odds: bool = False


@dataclass(frozen=True)
class _Figures:
    """What a study's rows show of its scale, with the user's word where they are silent.

    ``noise`` is the median of ``se · sqrt(2f(1 - f))``, and ``spread`` that times ``sqrt(n)``.
    """

    share: float
    n: float
    kind: str | None
    is_head_count: bool
    has_frequencies: bool
    noise: float
    spread: float
    contradiction: str

    @classmethod
    def of(cls, rows: pd.DataFrame, other_eaf: Array, claims: Claims) -> "_Figures":
        own_share = median(rows["case_share"])
        share = claims.case_share or own_share
        eaf, n, se = (rows[name].to_numpy(dtype=float) for name in ("either_frequency", "n", "se"))
        eaf = np.where(np.isnan(eaf), other_eaf, eaf)
        kind, own_n, to_heads = next(iter(rows["n_kind"].dropna()), None), median(n), 1.0
        if share > 0:
            to_heads = 1 / (4 * share * (1 - share))
        if claims.n and kind != EFFECTIVE and own_n > 0:
            # The user's count shows which of the two the file's is.
            nearer = abs(np.log(own_n * to_heads / claims.n)) < abs(np.log(own_n / claims.n))
            kind = EFFECTIVE if nearer and not own_share > 0 else None
        n = np.where(np.isnan(n), claims.n or np.nan, n * (to_heads if kind == EFFECTIVE else 1))
        se = np.where(se > 0, se, np.nan)
        errors = se * np.sqrt(np.abs(2 * eaf * (1 - eaf)))
        noise = median(errors) if np.isfinite(eaf).any() else median(se) * _TYPICAL**0.5
        pairs = {"share of cases": (claims.case_share, own_share)}
        if kind != EFFECTIVE or share > 0:
            pairs["sample size"] = claims.n, median(n)
        contradictions = [
            f"You gave the outcome's {what} as {given:,g}, but its file shows {own:,g}."
            for what, (given, own) in pairs.items()
            if given and abs(np.log(given / own)) > np.log(2)
        ]
        known = bool(claims.n) or own_share > 0, bool(np.isfinite(eaf).any())
        spread = median(errors * np.sqrt(n))
        return cls(share, median(n), kind, *known, noise, spread, " ".join(contradictions))

    def implied(self, scale: str) -> float:
        """The sample size that the errors imply. Without a share of cases, the smallest."""
        variance = self.share * (1 - self.share) if self.share > 0 else 0.25
        return (
            (variance if scale == LINEAR else 1 / variance) / self.noise**2
            if self.noise > 0
            else np.nan
        )

    @property
    def too_precise(self) -> str:
        if not self.implied(LOG_ODDS) > 5 * _MOST_PEOPLE:
            return ""
        return (
            "The outcome's standard errors are too small for log odds: they would mean "
            f"{self.implied(LOG_ODDS):,.0f} people."
        )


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
        figures = _Figures.of(rows, other_eaf, claims)
        scale = cls._decided(next(iter(rows["scale"].dropna()), UNKNOWN), figures, claims)
        return scale._doubting(figures.contradiction)

    @classmethod
    def _decided(cls, stated: str, figures: "_Figures", claims: Claims) -> "Scale":
        share, spread = figures.share, figures.spread
        shown = _shown_by(spread, share)
        if stated in (LOG_ODDS, LOG_HAZARD):
            if shown == LINEAR:
                note = (
                    f"The outcome's file says {stated}, but its standard errors are those of a "
                    "linear model. If it is one, the ratios are wrong: correct its units."
                )
                return cls(stated, note=note, doubt=True)
            return cls._unchanged(stated, claims)
        if stated in (STANDARDISED, LINEAR, UNKNOWN) and not share > 0:
            return cls._without_cases(stated, figures, claims)
        if stated == STANDARDISED:
            return cls._from_z_scores(figures)

        # The outcome is a disease.
        if shown in (LINEAR, STANDARDISED) and share > 0:
            if not claims.log_odds:
                return cls._converted(shown, share)
            conflict = (
                f"You gave the outcome as log odds (--binary), but its errors would then mean "
                f"{figures.implied(LOG_ODDS):,.0f} people, and its sample size is {figures.n:,.0f}."
            )
            if shown == STANDARDISED and stated != LINEAR:  # As if the size counted only the cases.
                cure = "Nothing was converted. If they are standardised, leave --binary out."
                return cls(LOG_ODDS, note=f"{conflict} {cure}", doubt=True)
            return cls._converted(shown, share)._doubting(conflict)
        if stated == LINEAR and np.isnan(spread):
            return cls._linear_without_size(figures)
        if stated != LINEAR and shown == LOG_ODDS:
            return cls._unchanged(LOG_ODDS, claims)
        if stated != LINEAR and claims.log_odds and np.isnan(spread):
            return cls._unchanged(LOG_ODDS, claims)._doubting(figures.too_precise)
        return cls(note=_undecided(figures, stated), doubt=True)

    @classmethod
    def _without_cases(cls, stated: str, figures: "_Figures", claims: Claims) -> "Scale":
        if stated == STANDARDISED and figures.kind == EFFECTIVE:
            return cls._from_z_scores(figures)
        if stated != UNKNOWN:
            return cls(stated)
        if figures.spread < _TOLERANCE:
            note = (
                "Its standard errors are too small for a logistic model: that would take at least "
                f"{figures.implied(LOG_ODDS):,.0f} people, and it has {figures.n:,.0f}."
            )
            return cls(note=note)
        return cls(note=figures.too_precise if claims.log_odds and np.isnan(figures.spread) else "")

    @classmethod
    def _from_z_scores(cls, figures: "_Figures") -> "Scale":
        """Their errors were made from the sample size, so they cannot show what it counts."""
        if figures.kind == EFFECTIVE:
            note = (
                "The outcome has z scores and an effective sample size, which gives approximate "
                "log odds ratios whatever the share of cases."
            )
            return cls(LOG_ODDS, 2.0, note)
        scale = cls._converted(STANDARDISED, figures.share)
        if figures.is_head_count or scale.factor < 2.2:
            return scale
        remark = (
            f"Its sample size, {figures.n:,.0f}, is taken as a head count, which the file cannot "
            f"show. If it is an effective sample size, the effects are {scale.factor / 2:.2g} "
            "times too large: name its column as n_effective (--outcome-columns), or give the "
            "head count (--n)."
        )
        return replace(scale, note=f"{scale.note} {remark}", doubt=figures.kind == EITHER)

    @classmethod
    def _linear_without_size(cls, figures: "_Figures") -> "Scale":
        """Authors often convert a linear model's effects, and keep its header."""
        linear, logistic = figures.implied(LINEAR), figures.implied(LOG_ODDS)
        scale = cls._converted(LINEAR, figures.share)
        if linear > _FEWEST_PEOPLE and not logistic < _MOST_PEOPLE:
            return scale
        doubt = (
            f"The outcome's header is a linear model's, whose errors would mean {linear:,.0f} "
            f"people. If its effects are log odds already, they mean {logistic:,.0f}. Give its "
            "sample size (--n, or n= in harmonise) to settle it."
        )
        if linear > _FEWEST_PEOPLE:
            return scale._doubting(doubt)
        return cls(LOG_ODDS, note=f"{doubt} Nothing was converted.", doubt=True)

    def _doubting(self, reason: str) -> "Scale":
        return replace(self, note=f"{reason} {self.note}".strip(), doubt=True) if reason else self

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


def _undecided(figures: _Figures, stated: str) -> str:
    needs = {
        "its sample size (--n, or n= in harmonise)": figures.n > 0,
        "allele frequencies in either study": figures.has_frequencies,
        "its share of cases (--case-share, or case_share=)": figures.share > 0,
    }
    missing = [name for name, is_known in needs.items() if not is_known]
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
