"""``mr --both-directions``: each trait in turn is the exposure, with SNPs of its own."""

from argparse import Namespace
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._messages import listed
from .._notices import Notice, explained_by, held, in_order, notice, plain
from .._numerics.intervals.winners_curse import GENOME_WIDE
from .._summaries.summary import with_notices
from ..inference._fitted import View
from ..inference._record import framed
from ..mr._doubts import directions
from .mr import mr
from .output import Analysis

# An estimate is in doubt if this share of it comes from SNPs that act first on its outcome.
_MOST_BORROWED = 0.3


def both_directions(args: Namespace, said: list[Notice]) -> Analysis:
    if args.p_threshold is None:
        args = Namespace(**vars(args) | {"p_threshold": GENOME_WIDE})
    forward = mr(args, said)
    if len(labels := View.of(forward.estimator).labels) > 2:
        raise ValueError("--both-directions is for one exposure. Choose it with --exposure.")
    try:
        with held() as own, explained_by(own):
            reverse = mr(_turned(args, forward), own)
    except ValueError as error:
        message = f"The effect of {labels[1]} on {labels[0]} could not be estimated. {error}"
        failed = _with(forward, [notice("reverse_failed", message)])
        return replace(failed, extra=failed.extra | {"reverse": None})
    reverse = _with(reverse, _of_borrowed_snps(reverse))
    # Doubts about the reverse are shown with the rest. Its notes stay with its own record.
    doubts = [
        notice(
            found.code,
            f"In the reverse direction: {found.message}",
            **found.fields,
            direction="reverse",
        )
        for found in reverse.found.notices
        if found.warns
    ]
    forward = _with(forward, [*_of_borrowed_snps(forward), *doubts])
    summary, table = forward.found.summary, pd.concat(map(_row, (forward, reverse)))
    summary = replace(
        summary,
        answers=summary.answers + reverse.found.summary.answers,
        tables={"Both directions, averaged, with Steiger's test": table} | summary.tables,
    )
    found = replace(forward.found, summary=summary)
    return replace(
        forward, found=found, extra={"reverse": reverse.found.to_dict()}, reverse=reverse
    )


def _turned(args: Namespace, forward: Analysis) -> Namespace:
    """What was said of the outcome's scale does not carry over to the other trait."""
    exposure, outcome = View.of(forward.estimator).labels
    turned = {
        "exposure": args.outcome,
        "outcome": args.exposure,
        "exposure_name": [outcome],
        "outcome_name": exposure,
        "exposure_columns": args.outcome_columns,
        "outcome_columns": args.exposure_columns,
        "n": args.n_exposure,
        "n_exposure": args.n,
        "binary": False,
        "case_share": None,
    }
    if args.outcomes:
        turned |= {"files": args.outcomes, "outcomes": args.files}
    elif not (args.exposure and args.outcome):
        raise ValueError("Give two studies, or a wide table with --exposure and --outcome.")
    return Namespace(**vars(args) | turned)


def _row(analysis: Analysis) -> pd.DataFrame:
    view = View.of(analysis.estimator)
    assert view.data is not None
    *_, pvalue, way = directions(view.form, view.data).get(0, (np.nan, "needs --n, --n-exposure"))
    way = {"exposure to outcome": "agrees", "outcome to exposure": "opposes"}.get(way, way)
    table = pd.DataFrame(analysis.found.averaged)[["estimate", "lower", "upper", "pvalue"]]
    table = table.assign(n_snps=view.form.n_instruments, steiger=way, steiger_pvalue=pvalue)
    return table.set_axis(["{} on {}".format(*view.labels)])


def _of_borrowed_snps(analysis: Analysis) -> list[Notice]:
    """If one trait causes the other, its SNPs are hits for both, and agree with each other."""
    view, averaged = View.of(analysis.estimator), analysis.found.averaged
    form, sizes = view.form, view.data.studies.n_exposure if view.data else None
    if not averaged.pvalue[0] < 0.05:
        return []
    squares = (form.coef / form.std_error) ** 2
    known = sizes is not None and sizes.iloc[0] > 0 and bool(form.n)
    explained = squares / [sizes.iloc[0], form.n] if sizes is not None and known else squares
    is_hit = squares[:, 1] > ndtri(GENOME_WIDE / 2) ** 2
    borrowed = explained[:, 1] > np.where(is_hit, 0.5, 1) * explained[:, 0]
    weights = averaged.validity.to_numpy() * (form.coef[:, 0] / form.std_error[:, 1]) ** 2
    if not (share := weights @ borrowed / weights.sum()) > _MOST_BORROWED:
        return []
    (exposure, outcome), snps = view.labels, averaged.validity.index[borrowed]
    message = (
        f"{share:.0%} of the estimate for {exposure} on {outcome} comes from SNPs that are about "
        f"as strongly associated with {outcome}, or more so ({listed(snps, 3)}). They may act on "
        f"{outcome} first, or on both traits, so they cannot show an effect in this direction."
    )
    if not known:
        message += " Without sample sizes (--n, --n-exposure), this compares their z scores."
    return [notice("reverse_direction", message, exposures=[exposure], share=share, snps=snps)]


def _with(analysis: Analysis, more: list[Notice]) -> Analysis:
    if not more:
        return analysis
    found = analysis.found
    notices = in_order([*found.notices, *more])
    remarks = found.summary.notes[len(found.notices) :]
    summary = with_notices(replace(found.summary, notes=remarks), notices, ["both directions"])
    record = framed("mr", found._record | {"all_clear": summary.all_clear or None}, notices)
    return replace(
        analysis, found=replace(found, notices=notices, summary=summary, _record=plain(record))
    )
