"""Stands a SNP in high LD in for one that the outcome's study lacks."""

from collections.abc import Callable

import numpy as np

from .aligner import Aligner
from .alleles import align
from .lookup import Lookup, Row
from .panel import PANEL, Panel, correlations, frequencies

LEAST_R2 = 0.8
_DISTANCE = 500_000


def find_proxies(
    absent: list[Row],
    present: list[Row],
    panel: Panel,
    aligner: Aligner,
    outcome: Lookup,
    read: Callable[[frozenset[str]], list[Row]],
) -> dict[str, tuple[Row, str]]:
    """For each absent SNP that has a proxy, an outcome row under its own name, and a remark.

    ``read`` looks keys up in the outcome. The ``present`` SNPs show whether the panel's positions
    and frequencies go with the studies'.
    """
    located = panel.locate([*absent, *present])
    found = [(snp, place) for snp, place in zip([*absent, *present], located, strict=True) if place]
    targets = found[: sum(place is not None for place in located[: len(absent)])]
    if not targets:
        return {}
    calls = panel.calls([place for _, place in found])
    variants = [
        p._replace(eaf=f, origin=PANEL) for (_, p), f in zip(found, frequencies(calls), strict=True)
    ]
    in_panel = Lookup(
        "the panel",
        [v._replace(snp=s.snp, keys=()) for (s, _), v in zip(found, variants, strict=True)],
    )
    aligner.compare_frequencies([snp for snp, _ in found], "the exposure", "", in_panel)
    nearby = panel.around([place for _, place in targets], _DISTANCE)
    chromosomes, positions = np.array([v.chr for v in nearby]), np.array([v.pos for v in nearby])
    candidates = []
    for (snp, place), variant, own in zip(targets, variants, calls, strict=False):
        close = np.flatnonzero(
            (chromosomes == place.chr) & (np.abs(positions - place.pos) <= _DISTANCE)
        )
        theirs = panel.calls([nearby[j] for j in close])
        ours = (
            snp.alleles._replace(eaf=np.nan) if snp.origin in in_panel.distrusted else snp.alleles
        )
        sign = align(ours, variant.alleles, aligner.palindromic, aligner.max_frequency)[0]
        r, eaf = sign * correlations(own, theirs), frequencies(theirs)
        order = np.lexsort([np.abs(positions[close] - place.pos), -np.abs(r).round(9)])
        pairs = [
            (r[j], nearby[close[j]]._replace(eaf=eaf[j], origin=PANEL))
            for j in order[r[order] ** 2 >= LEAST_R2]
        ]
        candidates.append((snp, pairs))
    options = [proxy for _, pairs in candidates for _, proxy in pairs]
    if not options:
        return {}
    keys = frozenset(key for row in (*options, *variants) for key in (*row.ids, *row.keys))
    wider = Lookup(outcome.name, read(keys))
    wider.settle_builds([*options, *variants])
    wider.distrusted |= {PANEL} if outcome.distrusted else set()
    proxies = {}
    for snp, pairs in candidates:
        for r, proxy in pairs:
            trial = Aligner(aligner.palindromic, aligner.max_frequency)
            if rows := trial.across(proxy, [Lookup("the panel", [proxy]), wider]):
                row = snp._replace(
                    beta=float(np.sign(r)) * rows[1].beta,
                    se=rows[1].se,
                    n=rows[1].n,
                    per_sd=False,
                    parts=rows[1].parts,
                )
                proxies[snp.snp] = row, f"by {proxy.snp}, r = {r:.2f}"
                break
    return proxies
