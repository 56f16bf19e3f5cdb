"""Reasons to doubt a selected set: a rival, a weak test, a cut, or no clear edge."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from ..._messages import counted
from ..._notices import Notice, notice
from ..arrays import Array, Mask
from ..estimation.overidentification import sargan
from .growth import grow
from .search import OveridTest, Step

_NEARLY_AS_LARGE = 0.8
_AS_LARGE = 0.9
_MATERIAL_CUT = 0.1
# With fewer rows, violations swell Hansen's covariance as fast as they swell the moments.
_ROWS_PER_INSTRUMENT = 10
# An instrument with this much leverage fixes part of the estimate alone, and goes untested.
_DECISIVE_LEVERAGE = 0.9


def doubts(overid: OveridTest, selected: Step, groups: list[Mask], pool: Mask) -> list[Notice]:
    found = []
    size, df = int(selected.support.sum()), selected.verdict.df
    for rival in _rivals(overid, selected, groups, pool):
        if _contests(overid, selected, rival):
            effect = overid.verdict(rival).effect
            message = (
                f"A rival group of {rival.sum()} instruments also passes, with an estimate of "
                f"{_show(effect)} against {_show(selected.verdict.effect)} from the {size} "
                "selected. The data cannot say which is valid: report both."
            )
            found.append(notice("rival_group", message, size=rival.sum(), effect=effect))
            break
    form = overid.form
    from_summary_data = form.df_resid is None
    for group in groups:
        if from_summary_data and _mirrors(overid, selected, group):
            effect = overid.verdict(group).effect
            message = (
                f"A group of {group.sum()} SNPs has about the opposite estimate, "
                f"{_show(effect)} against {_show(selected.verdict.effect)} "
                f"from the {size} selected. Their alleles are probably not aligned: check that "
                "each SNP's associations refer to one effect allele, or harmonise again."
            )
            found.append(notice("opposite_group", message, size=group.sum(), effect=effect))
            break
    few_rows = (form.n_effective or np.inf) < _ROWS_PER_INSTRUMENT * form.n_instruments
    powerless = few_rows and form.robust is not None
    if powerless and sargan(form, selected.support).pvalue < overid.level:
        message = (
            f"With the equivalent of {form.n_effective:,.0f} rows for {form.n_instruments} "
            "instruments, Hansen's test has little power, and may pass grossly invalid ones. "
            "Sargan's test rejects this set: compare the result with tester='sargan'."
        )
        found.append(notice("powerless_test", message, n_effective=form.n_effective))
    if df == 1 or (df == 2 and 2 * size < len(pool)):
        code, few = "small_valid_set", f"Only {size} of {len(pool)} instruments are selected"
        if size == len(pool):
            code, few = "few_instruments", f"There are only {size} instruments"
        message = (
            f"{few}, so their test has {counted(df, 'degree')} of freedom and says little: so "
            "few can agree by chance. Support their validity with other evidence."
        )
        found.append(notice(code, message, size=size, df=df))
    return found


def edge_doubts(overid: OveridTest, selected: Step, pool: Mask, grown: bool) -> list[Notice]:
    """Whether the set is only part of a group, and whether that group has a clear edge.

    A set that the search has ``grown`` is whole already.
    """
    overid, whole, found = overid.without_rows(), selected, []
    if not grown and overid.passes(selected.support):
        whole = grow(overid, pool, selected, lambda step: overid.passes(step.support))
    size = int(selected.support.sum())
    if whole.support.sum() >= size + max(2, _MATERIAL_CUT * size):
        larger, effect = whole.support.sum(), whole.verdict.effect
        message = (
            f"The selection has cut a group that passes whole: {larger} instruments "
            f"agree on {_show(effect)}, against {_show(selected.verdict.effect)} "
            f"from the {size} selected. The refined search keeps such groups together."
        )
        found.append(notice("cut_group", message, size=larger, effect=effect))
    # Pleiotropy in every instrument shows as rejected ones that do not stand out on their own.
    misfit = overid.misfit(whole.verdict.effect)[pool & ~whole.support]
    borderline = (chdtrc(1, misfit) > overid.level / pool.sum()).sum()
    if borderline >= max(3, len(misfit) / 4):
        added = whole.support.sum() - size
        noun = "SNPs" if overid.form.df_resid is None else "instruments"
        borderline, rejected = borderline + added, len(misfit) + added
        message = (
            f"{borderline} of the {rejected} rejected {noun} do not stand out "
            f"on their own, so no clear gap sets the selected ones apart. If most {noun} are "
            "somewhat invalid, the usual interval is too narrow: report the averaged one."
        )
        found.append(notice("no_clear_gap", message, n_borderline=borderline, n_rejected=rejected))
    return found


def _rivals(overid: OveridTest, selected: Step, groups: list[Mask], pool: Mask) -> Iterator[Mask]:
    """The other groups, then the sets that swap one decisive member for an outsider."""
    inside = selected.support
    yield from (group for group in groups if not (group & inside).any())
    outsiders = np.flatnonzero(pool & ~inside)
    if overid.form.n_exposures == 1 or not len(outsiders):
        return
    first_stage = overid.form.coef[inside, :-1] / overid.form.std_error[inside, -1:]
    leverage = (np.linalg.qr(first_stage)[0] ** 2).sum(axis=1)
    for decisive in np.flatnonzero(inside)[leverage > _DECISIVE_LEVERAGE]:
        for outsider in outsiders:
            swapped = inside.copy()
            swapped[[decisive, outsider]] = False, True
            if overid.passes(swapped):
                yield swapped


def _contests(overid: OveridTest, selected: Step, rival: Mask) -> bool:
    """Whether the rival differs, and has nearly as many instruments for it as against it."""
    ours, theirs = selected.verdict, overid.verdict(rival)
    gap, spread = theirs.effect - ours.effect, theirs.covariance + ours.covariance
    if not (np.isfinite(gap).all() and np.isfinite(spread).all()):
        return False
    # Instruments that fit both estimates, as weak ones do, speak for neither.
    fits_ours = selected.support | (chdtrc(1, overid.misfit(ours.effect)) > 0.05)
    fits_theirs = rival | (chdtrc(1, overid.misfit(theirs.effect)) > 0.05)
    support, against = (fits_theirs & ~fits_ours).sum(), (fits_ours & ~fits_theirs).sum()
    nearly = support >= max(1, min(_NEARLY_AS_LARGE * against, against - 1))
    if not nearly and rival.sum() < _AS_LARGE * selected.support.sum():
        return False
    if overid.identified(selected.support) and not overid.identified(rival):
        return False
    scale = np.sqrt(np.maximum(spread.diagonal(), np.finfo(float).tiny))
    distance = (gap / scale) @ np.linalg.pinv(spread / scale / scale[:, None]) @ (gap / scale)
    return bool(chdtrc(len(gap), distance) < overid.level)


def _mirrors(overid: OveridTest, selected: Step, group: Mask) -> bool:
    """Whether a group, at least half as large, has the opposite effect, and few lie in between."""
    ours, theirs = selected.verdict, overid.verdict(group)
    if (group & selected.support).any() or 2 * group.sum() < selected.support.sum():
        return False
    error = np.hypot(ours.std_error, theirs.std_error)
    total, gap = np.abs(ours.effect + theirs.effect), np.abs(ours.effect - theirs.effect)
    if not ((total < np.maximum(2 * error, gap / 8)).all() and (gap > 6 * error).any()):
        return False
    # The two flanks of one wide group are opposite too, but most of it lies nearer zero.
    effects = np.zeros(len(gap)), ours.effect, theirs.effect
    nearest = np.argmin([overid.misfit(effect) for effect in effects], axis=0)
    return bool(3 * (nearest == 0).sum() < (nearest == 1).sum() + (nearest == 2).sum())


def _show(effect: Array) -> str:
    text = ", ".join(f"{value:.3g}" for value in effect)
    return text if len(effect) == 1 else f"({text})"
