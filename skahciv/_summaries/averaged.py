"""What there is to say of an averaged estimate."""

from collections.abc import Sequence

import numpy as np

from .._messages import series
from .._notices import Notice, notice
from .._numerics.arrays import Mask
from .._numerics.estimation.reduced_form import ReducedForm
from .._numerics.intervals.averaging import average
from .._numerics.intervals.causes import Estimate, causes
from .._numerics.intervals.posterior import Allowance, Posterior
from .._numerics.intervals.winners_curse import TYPICAL_LEAN
from .._numerics.passes.design import Names
from .summary import number, some_names

# The averaged estimate stands apart if it is this many of the usual standard errors from the usual
# one, or if their widths differ by this factor.
_APART, _WIDER = 1.0, 1.5
_CAUSES = {
    "discounted": "discounting {noun} that look invalid",
    "weak_instruments": "noise in the associations with the exposure",
    "overlap": "sample overlap",
    "winners_curse": "the winner's curse",
    "validity": "doubt about which {noun} are valid",
}


def describe_result(posterior: Posterior, exposures: Sequence[str], ratio: str) -> str:
    """``ratio`` is "Odds" or "Hazard" if effects are the logs of one."""
    figures = np.column_stack([posterior.quantile(0.5), posterior.interval(0.95)])
    parts = []
    for name, row in zip(
        exposures, np.exp(figures.clip(max=700)) if ratio else figures, strict=True
    ):
        part = "{} ({} to {})".format(*(number(value, 3) for value in row))
        parts.append(f"{part} for {name}" if len(exposures) > 1 else part)
    return f"{ratio.lower()} ratio {series(parts)}" if ratio else series(parts)


def result_fields(posterior: Posterior) -> dict[str, object]:
    return {"effect": posterior.quantile(0.5), "conf_int": posterior.interval(0.95)}


def describe_rejected(names: Names, valid: Mask, posterior: Posterior) -> str:
    """With any that were selected, but that the averaged estimate takes for invalid."""
    instruments = np.array(names.instruments, dtype=object)
    rejected = some_names(list(instruments[~valid]))
    doubted = [
        j for j in np.argsort(posterior.validity) if valid[j] and posterior.validity[j] < 0.5
    ]
    if not doubted:
        return rejected
    each = [f"{instruments[j]}: {posterior.validity[j]:.2f}" for j in doubted]
    return f"{rejected}; selected, but with a validity below 0.5: {some_names(each, 5)}"


def differences(
    form: ReducedForm, posterior: Posterior, names: Names, usual: Estimate, ratio: str
) -> list[Notice]:
    """For each exposure whose averaged estimate stands apart from the ``usual`` one of all."""
    median, found = posterior.quantile(0.5), []
    if not (posterior.allowance.tested and np.isfinite(median).all() and usual.std_error.min() > 0):
        return []
    widths = posterior.std_error / usual.std_error
    apart = np.abs(median - usual.effect) > _APART * usual.std_error
    apart |= np.maximum(widths, 1 / widths) > _WIDER
    steps = causes(form, posterior, usual) if apart.any() else {}
    method, noun = "IVW", "SNPs"
    if form.df_resid:
        method, noun = "IV" if ratio else "2SLS", "instruments"
    for p in np.flatnonzero(apart):
        shifts = {cause: shift[p] for cause, (shift, _) in steps.items()}
        factors = {cause: factor[p] for cause, (_, factor) in steps.items()}
        parts = [
            f"{_CAUSES[cause].format(noun=noun)} ({shift:+.2g}, width × {factors[cause]:.2f})"
            for cause, shift in shifts.items()
            if abs(shift) > usual.std_error[p] / 20 or abs(factors[cause] - 1) > 0.05
        ]
        parts = parts or ["causes that these data cannot tell apart"]
        of = f" for {names.exposures[p]!r}" if len(median) > 1 else ""
        scale = f" as a log {ratio.lower()} ratio" if ratio else ""
        message = (
            f"The averaged estimate{of} is {median[p]:.3g}{scale}, against {usual.effect[p]:.3g} "
            f"by {method} on all {noun}, and its interval is {widths[p]:.2f} times as wide. The "
            f"difference comes from {series(parts)}. Report both, with these reasons."
        )
        figures = {"averaged": median[p], "usual": usual.effect[p], "width_ratio": widths[p]}
        figures |= {"exposure": names.exposures[p], "shifts": shifts, "width_factors": factors}
        found.append(notice("differs_from_ivw", message, **figures))
    return found


def describe_choice(allowance: Allowance) -> str:
    if not allowance.tested:
        return "not allowed for, with so few"
    if allowance.p_threshold is None:
        if allowance.source == "given":
            return "not allowed for, as asked"
        return f"no {'clear ' if allowance.suspected else ''}sign of a threshold in this sample"
    origin = {"given": "as given", "known": "as applied here", "inferred": "inferred from the data"}
    threshold = f"p ≤ {allowance.p_threshold:g} in this sample, {origin[allowance.source]}"
    return f"{threshold}; {describe_lean(allowance)}"


def describe_lean(allowance: Allowance) -> str:
    gain = "the best SNP of a locus gains"
    if allowance.lean is None:
        return f"{gain} {TYPICAL_LEAN} standard errors, as assumed without a panel"
    return f"{gain} {allowance.lean:.2f} standard errors, as measured in the panel"


def _if_shared(form: ReducedForm, posterior: Posterior, names: Names, ratio: str) -> list[Notice]:
    """Errors that cancel narrow the interval, but a violation that neighbours share does not."""
    if not posterior.cancelling > 1 - _WIDER**-2:
        return []
    other = average(form, posterior.validity > 0.5, posterior.allowance, sharpen=False)
    if not (other.std_error > _WIDER * posterior.std_error).any():
        return []
    message = (
        "The instruments are correlated, and the averaged interval is narrow because their errors "
        "cancel. It assumes that correlated instruments do not share one small direct effect, "
        "which the data can hardly show. If they may, report this wider result: "
        f"{describe_result(other, names.exposures, ratio)}."
    )
    return [notice("assumed_unshared", message, **result_fields(other))]


def averaged_notices(
    form: ReducedForm | None, posterior: Posterior, names: Names, noun: str, ratio: str = ""
) -> list[Notice]:
    found = [*posterior.notices, *(_if_shared(form, posterior, names, ratio) if form else ())]
    if other := posterior.if_chosen:
        threshold = other.allowance.p_threshold
        results = [describe_result(each, names.exposures, ratio) for each in (posterior, other)]
        message = (
            f"The data cannot tell whether the {noun} were chosen for reaching p ≤ {threshold:g} "
            f"in this sample. If other data chose them, the result stands: {results[0]}. If this "
            f"sample did, the winner's curse makes it {results[1]}. Say which: give "
            f"p_threshold={threshold:g} or None (--p-threshold)."
        )
        found.append(
            notice("threshold_uncertain", message, p_threshold=threshold, **result_fields(other))
        )
    for lead in posterior.leads:
        name, exposure = names.instruments[lead.instrument], names.exposures[lead.exposure]
        subject = f" on {exposure!r}" if len(names.exposures) > 1 else ""
        message = (
            f"{name!r} holds {min(lead.share, 0.99):.0%} of the information{subject}, so it "
            f"decides the result, and the other {noun} can hardly check it. The averaged interval "
            "and p-value largely take its validity on trust. Give the result without it too."
        )
        fields = {"instrument": name, "exposure": exposure, "share": lead.share}
        found.append(notice("dominant_instrument", message, **fields))
    return found


def averaged_remarks(allowance: Allowance, level: float, noun: str) -> list[str]:
    """What the averaged estimate allows for, and last of all the advice on what to report."""
    if not allowance.tested:
        return [
            f"With no more {noun} than exposures nothing can be tested, so the averaged estimate "
            "is the usual one. Validity is assumed."
        ]
    curse = f"the choice of {noun} in this sample, over a threshold and over their neighbours"
    allowed = [f"{curse} (the winner's curse)"] if allowance.p_threshold else []
    if allowance.background is not None:
        allowed.append("sample overlap and shared genetics, as measured in the rest of the genome")
    if not allowed:
        return [which_to_report(level)]
    others = "allow for neither" if len(allowed) == 2 else "do not"
    note = (
        f"The averaged estimate allows for {', and for '.join(allowed)}. The other rows {others}."
    )
    return [note, which_to_report(level)]


def which_to_report(level: float) -> str:
    return (
        f"Report the averaged estimate and its {100 * level:g}% interval, which allow for doubt "
        "about which instruments are valid. The other intervals are too narrow if some "
        "violations are small. Its p-value takes the 95% limits for the worst plausible bias, and "
        "allows only for chance beyond them."
    )
