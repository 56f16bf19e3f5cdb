"""One outcome's rows for the SNPs in question, on the scale that the analysis will use."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._messages import check_probability, counted, listed
from ..._notices import notice, tell
from ..._numerics.arrays import Array
from .._checks import checked_sample_size
from .._reading.bulk import Bulk
from .._reading.effect_columns import ROUNDED
from .._reading.keys import KeySet
from .._reading.row_filter import RowFilter
from .._reading.scales import Claims, Scale, median
from .._reading.study import Study
from .exposures import Files
from .lookup import Lookup, Row, all_rows, rows_of


@dataclass(frozen=True)
class Outcome:
    """``number`` is its file's among the ``files``, and ``key`` its trait's hash in that."""

    name: str
    label: str
    study: Study
    scale: Scale
    lookup: Lookup
    bulk: Bulk | None
    files: Files
    number: int
    key: int | None

    def read(self, keys: frozenset[str]) -> list[Row]:
        table = self.files.read_one(self.number, RowFilter(KeySet.of(keys))).table
        if self.key is not None:
            table = table[table["trait_hash"] == self.key]
        return _rows(table, self.scale)


def checked_claims(case_share: float | None, n: float | None, binary_outcome: bool) -> Claims:
    if case_share is not None:
        check_probability("case_share", case_share)
    return Claims(case_share, checked_sample_size(n), bool(binary_outcome))


def decided_scale(rows: pd.DataFrame, other_eaf: Array, claims: Claims) -> Scale:
    scale = Scale.of(rows, other_eaf, claims)
    if scale.doubt:
        tell(notice("scale_in_doubt", scale.note, scale=scale.name))
    return scale


def outcome_of(
    files: Files,
    number: int,
    study: Study,
    name: str,
    table: pd.DataFrame,
    hits: Lookup,
    claims: Claims,
) -> Outcome:
    """One trait of a file, from its rows for these hits."""
    if study.fault:
        raise ValueError(study.fault)
    matches = (hits.find(row) if isinstance(row.snp, str) else [] for row in all_rows(table))
    other_eaf = np.array([found[0].eaf if found else np.nan for found in matches], dtype=float)
    scale = decided_scale(table, other_eaf, claims)
    key = next(map(int, table["trait_hash"]), None)
    lookup = Lookup("the outcome", _rows(_with_rounded(table), scale), study.doubt)
    label, bulk = next(iter(table["label"]), name), study.bulks.get(key or 0)
    return Outcome(name, label, study, scale, lookup, bulk, files, number, key)


def _rows(table: pd.DataFrame, scale: Scale) -> list[Row]:
    return rows_of(table.assign(beta=table["beta"] * scale.factor, se=table["se"] * scale.factor))


def _with_rounded(table: pd.DataFrame) -> pd.DataFrame:
    """An odds ratio of 1.00 and a p-value give no standard error, so it comes from the others."""
    rounded, usable = table["problem"] == ROUNDED, table["problem"].isna()
    if not rounded.any() or not usable.any():
        return table
    spread = np.sqrt(table["eaf"] * (1 - table["eaf"])).where(lambda spread: spread > 0)
    errors = (median((table["se"] * spread)[usable]) / spread).fillna(median(table["se"][usable]))
    message = (
        f"The outcome has no standard errors, and its effect is rounded to nothing for "
        f"{counted(int(rounded.sum()), 'SNP')} ({listed(table['snp'][rounded], 3)}). Dropping "
        "these null SNPs would bias the estimate away from 0, so they get a typical error. "
        "All the errors are rough: use a file with more digits."
    )
    tell(notice("rounded_effects", message, snps=table["snp"][rounded]))
    return table.assign(
        se=table["se"].mask(rounded, errors), problem=table["problem"].mask(rounded)
    )
