"""Pairs genotyped samples with phenotypes by their ids."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._inputs.columns import is_plain_numeric
from ..._messages import listed, near_miss
from ..._numerics.arrays import Index, Mask
from .._missing import warn_of_codes
from .._table import Table


@dataclass(frozen=True)
class Join:
    """The positions of the genotyped samples that have phenotypes, and those phenotypes."""

    samples: Index
    phenotypes: pd.DataFrame
    without_phenotypes: list[str]
    without_genotypes: list[str]


def join(
    genotyped: pd.DataFrame, complete: Mask, phenotypes: pd.DataFrame | None, id_column: str
) -> Join:
    """On IID, and on FID too if both sides have families. Only ``complete`` samples count."""
    if not complete.any():
        raise ValueError("No sample is in all the genotype files. Check that their ids are alike.")
    ids, families = genotyped["IID"][complete], genotyped["FID"][complete]
    if phenotypes is None:
        nothing = pd.DataFrame(index=pd.Index(ids, name=id_column))
        return Join(np.flatnonzero(complete), nothing, [], list(genotyped["IID"][~complete]))
    if id_column not in phenotypes and phenotypes.index.name == id_column:
        phenotypes = phenotypes.reset_index()
    table = Table(phenotypes.rename(columns=str), "phenotypes")
    if not (own := table.first_of([id_column])):
        advice = near_miss(id_column, phenotypes)
        raise ValueError(f"phenotypes has no column of sample ids {id_column!r}. {advice}")
    known = table.text(own)
    if known.isna().any():
        raise ValueError(f"{own!r} is missing in row {known.isna().idxmax()}. Drop that row.")
    ours, theirs, key = pd.Index(ids), pd.Index(known), "sample id"
    family = table.first_of(["FID"])
    their_families = table.text(family).fillna("0") if family else known
    if _has_families(families, ids) and _has_families(their_families, known):
        ours, theirs = pd.Index(families + " " + ids), pd.Index(their_families + " " + known)
        key = "pair of FID and IID"
    elif not ours.isin(theirs).all():
        # PLINK 2 writes FID_IID into a BGEN file.
        spellings = (theirs, pd.Index(their_families + "_" + known), "0_" + theirs)
        theirs = max(spellings, key=lambda spelling: ours.isin(spelling).sum())

    samples = np.flatnonzero(ours.isin(theirs))
    for where, index in (("genotype files", ours[samples]), ("phenotypes", theirs)):
        if index.has_duplicates:
            twice = listed(index[index.duplicated()].unique())
            raise ValueError(
                f"The {where} have duplicate sample ids: {twice}. "
                "Make them unique, or give the phenotypes an FID column."
            )
    if not len(samples):
        raise ValueError(
            f"No {key} is in both the genotype files ({listed(ours, 3)}) and the phenotypes "
            f"({listed(theirs, 3)}). Check the id columns, and read them as text."
        )
    rows = theirs.get_indexer(ours[samples])
    joined = phenotypes.drop(columns=own).iloc[rows]
    for name, column in joined.items():
        if is_plain_numeric(column) and name != family:
            warn_of_codes(column, str(name))
    joined = joined.set_axis(pd.Index(known.to_numpy()[rows], name=id_column))
    left_out = list(ours.delete(samples)), list(theirs[~theirs.isin(ours)])
    return Join(np.flatnonzero(complete)[samples], joined, *left_out)


def _has_families(families: pd.Series, ids: pd.Series) -> bool:
    """PLINK fills the column with 0, or with the IID, where there are none."""
    return not ((families == "0") | (families == ids)).all()
