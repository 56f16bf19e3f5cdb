"""Colocalises each pair of two traits' signals (Wallace 2021), given the region's LD."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from .._inputs.columns import has_names
from .._messages import counted, listed, series
from .._notices import Notice, notice
from .._numerics.arrays import Array
from .._numerics.colocalisation import hypotheses
from .._numerics.fine_mapping import fine_map
from ._ld import aligned_calls, labels_in
from ._matching.locus import Colocalisation, far_stronger_than
from ._matching.lookup import rows_for
from ._matching.panel import Panel
from ._reading.harmonised import SIDES

_COLUMNS = ["exposure_lead", "outcome_lead", "H3", "H4"]
# A matrix does not say how many people it comes from, so a small panel's errors are allowed for.
_SMALL_PANEL = 500
# More people would cost memory, and tell little more.
_MOST_PEOPLE = 5000
# Sound data may have a stray SNP that the correlations cannot account for.
_FEW_MISFITS = 1

# The SNPs that have LD, a function that gives the correlations of one, and the number of people.
Linkage = tuple[list[str], Callable[[int], Array], int]


def with_signals(found: Colocalisation, source: pd.DataFrame | Panel) -> Colocalisation:
    """If the LD will not do, the result stays as it is, with a note or a doubt that says why."""
    if found._spreads is None:
        return found
    spreads, found = found._spreads, replace(found, _spreads=None)
    z_scores = found.snps[[f"z_{side}" for side in SIDES]].T.to_numpy()
    if (z_scores >= 0).all(axis=1).any() and len(found.snps) > 20:
        return _unmapped(found, "a study's effects have no signs")
    names, column, n_people = (
        _of_panel(source, found.snps)
        if isinstance(source, Panel)
        else _of_matrix(source, found.snps)
    )
    kept = found.snps.index.get_indexer(names)
    if 2 * len(kept) < len(found.snps):
        return _unmapped(found, f"only {len(kept):,} of the {len(found.snps):,} SNPs have LD")
    for side, z in zip(SIDES, z_scores, strict=True):
        if (z**2).max() > far_stronger_than(z[kept]):
            lead = found.snps.index[np.abs(z).argmax()]
            return _unmapped(found, f"the {side}'s strongest SNP, {lead}, has no LD")
    ours, theirs = (
        fine_map(z[kept], spread[kept], column, n_people)
        for z, spread in zip(z_scores, spreads, strict=True)
    )
    if max(ours.misfits.sum(), theirs.misfits.sum()) > _FEW_MISFITS:
        return _with_one_signal(found, np.array(names)[ours.misfits | theirs.misfits])
    rows = [
        (names[j], names[k], *hypotheses(first, second, found.priors)[3:])
        for (j, first), (k, second) in product(
            *(zip(own.leads, own.log_factors, strict=True) for own in (ours, theirs))
        )
    ]
    return replace(
        found, signals=pd.DataFrame(rows, columns=_COLUMNS).astype({"H3": float, "H4": float})
    )


def _unmapped(found: Colocalisation, reason: str) -> Colocalisation:
    note = f"The region's signals could not be told apart, since {reason}."
    return replace(found, notes=(*found.notes, note))


def _with_one_signal(found: Colocalisation, misfits: np.ndarray) -> Colocalisation:
    leads = (found.snps[f"z_{side}"].abs().idxmax() for side in SIDES)
    signals = pd.DataFrame([(*leads, *found.probabilities[["H3", "H4"]])], columns=_COLUMNS)
    doubt = f"it contradicts the z scores of {counted(len(misfits), 'SNP')} ({listed(misfits, 3)})"
    return replace(found, signals=signals, ld_doubt=doubt)


def _of_panel(panel: Panel, snps: pd.DataFrame) -> Linkage:
    names, calls, signs, _ = aligned_calls(panel, rows_for(snps), _MOST_PEOPLE)
    values, called = np.maximum(calls, 0).astype(np.float32), calls >= 0
    values -= values.sum(axis=1, keepdims=True) / called.sum(axis=1, keepdims=True)
    values *= called
    values *= (signs / np.sqrt(np.einsum("ji,ji->j", values, values)))[:, None]
    return names, lambda j: (values @ values[j]).astype(float), calls.shape[1]


def _of_matrix(ld: pd.DataFrame, snps: pd.DataFrame) -> Linkage:
    if has_names(ld) and len(ld) == ld.shape[1] and pd.api.types.is_integer_dtype(ld.index):
        ld = ld.set_axis(ld.columns)
    labels, signs, _ = labels_in(ld, snps) if has_names(ld) else ({}, [], {})
    own, turns = list(labels.values()), np.array(signs)
    rows = ld.index.get_indexer(own)

    def column(j: int) -> Array:
        values: Array = ld[own[j]].to_numpy(dtype=float)[rows]
        if not (np.abs(values) < 1.001).all():
            raise ValueError(
                f"ld must hold correlations without missing values, but does not for {own[j]}."
            )
        return values * turns * signs[j]

    return list(labels), column, _SMALL_PANEL


def of_misfit(found: Colocalisation | None) -> list[Notice]:
    if found is None or not found.ld_doubt:
        return []
    message = (
        f"The LD does not fit the studies in this region: {found.ld_doubt}. Colocalisation "
        "therefore assumes one signal for each trait. Check that the panel has the studies' "
        "ancestry, genome build and alleles."
    )
    return [notice("ld_mismatch", message, cause="signals")]


def of_unshared_signals(found: Colocalisation | None) -> list[Notice]:
    """Where the traits share some signals but not all, SNPs of the others may still mislead."""
    if found is None or found.signals is None or not (found.signals["H4"] > 0.5).any():
        return []
    ours, theirs = (found.signals.groupby(f"{side}_lead", sort=False)["H4"].max() for side in SIDES)
    shared, apart, own = (
        ours.index[ours > 0.5],
        ours.index[ours <= 0.5],
        theirs.index[theirs <= 0.5],
    )
    parts = [f"The outcome shares the exposure's signal at {series(list(shared))}"]
    if len(apart):
        parts.append(f", but shows no clear sign of sharing that at {series(list(apart))}")
    parts.append(".")
    if len(own):
        parts.append(
            f" It has a signal of its own at {series(list(own))}, which can bias the estimate "
            "through LD. Compare it with the estimate from the shared signal's SNP alone."
        )
    if not len(apart) and not len(own):
        return []
    fields = {"shared": shared, "exposure_only": apart, "outcome_only": own}
    return [notice("signals_unshared", "".join(parts), **fields)]
