"""Whether a study's effects, standard errors and p-values agree with each other."""

import numpy as np
import pandas as pd
from scipy.special import ndtri_exp

from .._notices import Notice, notice
from .._numerics.arrays import Array

# Genomic control, a saddlepoint or a likelihood ratio moves a z score by up to this factor.
_LEEWAY = 1.35
# A t statistic exceeds its z score. Without a sample size, one this small is allowed for.
_SMALL_STUDY = 200
# Files put a floor under their p-values, often here or lower.
_FLOOR = 199.9
_DIGITS = 8
_CHECK = "Check which column is which, and name them with the columns option."


def z_of(log10p: Array) -> Array:
    return np.asarray(-ndtri_exp(-log10p * np.log(10) - np.log(2)))


def rounding(values: Array) -> float:
    """Half a unit of the last decimal place that the column uses."""
    known = values[np.isfinite(values)]
    places = (d for d in range(_DIGITS) if (np.abs(known - known.round(d)) < 1e-12).all())
    return 0.5 * 10.0 ** -next(places, _DIGITS)


@np.errstate(all="ignore")
def misfits(beta: Array, slack: Array, se: Array, log10p: Array, n: Array) -> Array:
    """1 where effect over error contradicts the p-value, 0 where it agrees, and else NaN.

    ``slack`` is how far rounding may have moved each effect.
    """
    stated, half = z_of(log10p), rounding(se)
    most = (np.abs(beta) + slack) / np.maximum(se - half, 0)
    least = np.maximum(np.abs(beta) - slack, 0) / (se + half)
    df = np.where(n > 0, n, _SMALL_STUDY)
    least = np.sqrt(df * np.log1p(least**2 / df))
    top = log10p == np.max(log10p, initial=0, where=np.isfinite(log10p))
    on_floor = (log10p > _FLOOR) | top & (top.sum() > 1) & (log10p > 2)
    wrong = (stated > _LEEWAY * most + 0.2) | (least > _LEEWAY * stated + 0.2) & ~on_floor
    telling = np.isfinite(stated) & (se > 0) & (np.fmax(stated, np.abs(beta / se)) > 0.8)
    is_placeholder = len(top) > 2 and top.all()
    return np.where(telling & (not is_placeholder), wrong, np.nan)


def check_figures(rows: pd.DataFrame, column: str | None, source: str) -> list[Notice]:
    """For each trait of a study. ``column`` is the header under which effects are read as betas."""
    usable = rows[rows["problem"].isna() & (rows["se"] > 0) & rows["beta"].notna()]
    names = "beta", "se", "log10p", "misfit", "derived"
    figures = {name: usable[name].to_numpy(dtype=float) for name in names}
    traits, found = usable["trait"].astype(object).fillna(""), []
    groups = traits.groupby(traits.to_numpy(), sort=False).indices
    for trait, members in groups.items():
        beta, se, log10p, misfit, derived = (figures[name][members] for name in names)
        place = f"{trait!r} in {source}" if len(groups) > 1 else source
        fields = {"file": source, "trait": trait if len(groups) > 1 else None}
        n_wrong, n_telling = int((misfit == 1).sum()), int((misfit >= 0).sum())
        if n_wrong and n_wrong >= max(n_telling / 4, min(n_telling, 2)):
            if _like_replication(beta, se, z_of(log10p)):
                message = (
                    f"In {place}, the p-values are smaller than the effects and standard errors "
                    "give, as when the estimates come from a replication stage and the p-values "
                    "from all stages. The estimates and their errors are used."
                )
                found.append(notice("pvalues_stronger", message, **fields))
                continue
            z_scores = np.abs(beta / se)[misfit == 1], z_of(log10p)[misfit == 1]
            ours, theirs = (float(z[n_wrong // 2]) for z in z_scores)
            message = (
                f"In {place}, effects and standard errors contradict the p-values for {n_wrong} of "
                f"{n_telling} SNPs: one has effect / error = {ours:.3g}, but the p-value of a z "
                f"score of {theirs:.3g}. {_cause(beta, se, z_of(log10p)) or _CHECK}"
            )
            found.append(notice("figures_disagree", message, n_snps=n_wrong, **fields))
        elif column and _like_ratios(beta, se, bool(derived.all())):
            message = (
                f"Column {column!r} of {place} is read as beta, but looks like odds ratios: all "
                f"are positive, and about {np.median(beta):.2f}. If so, name it as odds_ratio with "
                "the columns option, or take its log."
            )
            fields |= {"column": column, "median": np.median(beta)}
            found.append(notice("scale_in_doubt", message, **fields))
    return found


def of_trait(notices: "list[Notice] | tuple[Notice, ...]", *traits: str) -> list[Notice]:
    """Without those that concern only other traits of the same file."""
    return [found for found in notices if found.fields.get("trait") in (None, *traits)]


@np.errstate(all="ignore")
def _cause(beta: Array, se: Array, stated: Array) -> str:
    readings = (
        (np.log(beta) / se, "The effects fit as odds ratios: name their column as odds_ratio."),
        (np.exp(beta) / se, "The effects fit if they are logs already: name their column as beta."),
        (beta * np.exp(beta) / se, "The errors fit as those of the ratios: divide them by those."),
        (beta / np.sqrt(se), "The errors fit as variances: name their column as variance."),
    )
    for z_scores, cause in readings:
        if np.mean(np.abs(np.abs(z_scores) - stated) < 0.1 * stated + 0.05) > 0.8:
            return cause
    return ""


@np.errstate(all="ignore")
def _like_replication(beta: Array, se: Array, stated: Array) -> bool:
    """All are hits, and each has lost some of its sample. A wrong column changes all alike."""
    kept = np.abs(beta / se) / stated
    uneven = np.ptp(kept) > 0.2 and kept.min() > 1 / 3 and kept.max() < 1.1
    return bool(uneven and stated.min() > 5 and not _cause(beta, se, stated))


@np.errstate(all="ignore")
def _like_ratios(beta: Array, se: Array, derived: bool) -> bool:
    """Effects that all lie about 1, and far from 0, make more sense as ratios."""
    if len(beta) < 3 or beta.min() <= 0:
        return False
    low, middle, high = np.quantile(beta, [0.25, 0.5, 0.75])
    about_one = 0.8 < middle < 1.3 and 0 < high - low < 0.4
    if not derived:
        return bool(about_one and np.median(se) < 0.15)
    # Errors that come from p-values differ little between SNPs, if the effects were read rightly.
    as_betas, as_ratios = (
        np.ptp(np.quantile(np.log(errors + 1e-12), [0.25, 0.75]))
        for errors in (se, se * np.abs(np.log(beta)) / beta)
    )
    return bool(about_one or (len(beta) > 7 and as_ratios < as_betas / 2))
