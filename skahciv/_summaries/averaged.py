"""What there is to say of an averaged estimate."""

from .._notices import Notice, notice
from .._numerics.intervals.posterior import Allowance, Posterior
from .._numerics.intervals.winners_curse import TYPICAL_LEAN
from .._numerics.passes.design import Names


def describe_choice(allowance: Allowance) -> str:
    if not allowance.tested:
        return "not allowed for, with so few"
    if allowance.p_threshold is None:
        if allowance.source == "given":
            return "not allowed for, as asked"
        return "no sign of a threshold in this sample"
    origin = {"given": "as given", "known": "as applied here", "inferred": "inferred from the data"}
    threshold = f"p ≤ {allowance.p_threshold:g} in this sample, {origin[allowance.source]}"
    return f"{threshold}; {describe_lean(allowance)}"


def describe_lean(allowance: Allowance) -> str:
    gain = "the best SNP of a locus gains"
    if allowance.lean is None:
        return f"{gain} {TYPICAL_LEAN} standard errors, as assumed without a panel"
    return f"{gain} {allowance.lean:.2f} standard errors, as measured in the panel"


def averaged_notices(posterior: Posterior, names: Names, noun: str) -> list[Notice]:
    found = list(posterior.notices)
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
        allowed.append("the background, which is overlapping samples or shared genetics")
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
