"""Brings the studies of exposures and outcome to one effect allele per SNP."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from .._messages import check_choice, counted, listed
from ..exceptions import DataWarning
from ..io._layout import Request
from ..io._load import FilePath
from ._alleles import Alleles, align
from ._associations import (
    Associations,
    Change,
    Choice,
    choose_exposures,
    choose_outcome,
    from_harmonised,
)
from ._gwas import read_study

Study: TypeAlias = FilePath | pd.DataFrame


def harmonise(
    exposure_data: Study | Sequence[Study],
    outcome_data: Study,
    *,
    exposure: Choice = None,
    outcome: str | None = None,
    palindromic: str = "frequency",
    max_frequency: float = 0.42,
    exposure_columns: Mapping[str, str] | None = None,
    outcome_columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Associations:
    """Align every study to the first exposure's effect alleles.

    SNPs are matched by id. Only the exposure's SNPs are read from the outcome, so its file may
    be genome-wide. The exposure's SNPs must already be chosen and clumped.

    Parameters
    ----------
    exposure_data : path, DataFrame, or a sequence of them
        In any format of `read_gwas`. Several exposures come in long form, or one to a table.
    outcome_data : path or DataFrame
    exposure, outcome : str, optional
        Which studies to use, as in `read_harmonised`.
    palindromic : {"frequency", "drop", "forward"}, default="frequency"
        For A/T and C/G SNPs: infer the strand from the allele frequencies, drop them, or trust
        that both studies use the same strand.
    max_frequency : float, default=0.42
        "frequency" needs a minor allele frequency below this in both studies.
    exposure_columns, outcome_columns : mapping, optional
        Headers that are not recognised, as ``columns`` in `read_gwas`.
    encoding, decimal, sheet : str, optional
        As in `~skahciv.io.read_table`.

    Returns
    -------
    Associations
        Its ``report`` gives the reason for each SNP that was flipped or dropped.
    """
    check_choice("palindromic", palindromic, ("frequency", "drop", "forward"))
    if not 0 < max_frequency <= 0.5:
        raise ValueError(f"max_frequency must be above 0 and at most 0.5; got {max_frequency!r}.")
    request = Request(encoding=encoding, decimal=decimal, sheet=sheet)
    exposures = _read_exposures(exposure_data, exposure_columns, request)
    chosen = choose_exposures(exposures["trait"], exposures["snp"].str.lower(), exposure)
    exposures = exposures[exposures["trait"].isin(chosen)]
    snps = exposures["snp"].dropna()
    outcomes = read_study(outcome_data, ("outcome",), snps, outcome_columns, request)
    if outcomes.empty:
        raise ValueError(
            f"None of the exposure's SNPs ({listed(snps, 3)}) is in the outcome's table. "
            "Both must use the same kind of id."
        )
    traits = outcomes["trait"].fillna("outcome")
    outcomes = outcomes[traits == choose_outcome(traits, outcome)]

    studies = [(name, _by_snp(exposures[exposures["trait"] == name])) for name in chosen]
    studies.append(("the outcome", _by_snp(outcomes)))
    aligner, rows = _Aligner(palindromic, max_frequency), []
    aligner.changes += [("", "dropped", "missing SNP id")] * int(exposures["snp"].isna().sum())
    for snp in snps[~snps.str.lower().duplicated()]:
        if aligned := aligner.across(snp, studies):
            rows += [_long_row(snp, row, aligned[0], aligned[-1]) for row in aligned[:-1]]
    dropped = [change for change in aligner.changes if change[1] == "dropped"]
    if dropped:
        reasons = pd.DataFrame(dropped).groupby(2)[0]
        causes = "; ".join(f"{why}: {listed(names, 3)}" for why, names in reasons)
        if not rows:
            raise ValueError(f"No SNP is left after harmonising ({causes}).")
        message = f"Harmonising dropped {counted(len(dropped), 'SNP')} ({causes})."
        warnings.warn(message, DataWarning, stacklevel=2)
    return from_harmonised(pd.DataFrame(rows), chosen, None, aligner.changes)


def _read_exposures(
    sources: Study | Sequence[Study], columns: Mapping[str, str] | None, request: Request
) -> pd.DataFrame:
    several = isinstance(sources, list | tuple)
    studies: Any = sources if several else [sources]
    tables, seen = [], set[str]()
    for position, source in enumerate(studies, start=1):
        table = read_study(source, ("exposure",), None, columns, request)
        name = "exposure"
        if several:
            name = f"{name}{position}" if isinstance(source, pd.DataFrame) else Path(source).name
        traits = table["trait"].fillna(name)
        traits = traits.where(~traits.isin(seen), traits + f" ({position})")
        seen |= set(traits)
        tables.append(table.assign(trait=traits))
    if not any(table["snp"].notna().any() for table in tables):
        raise ValueError("The exposure's table has no SNP ids.")
    return pd.concat(tables, ignore_index=True)


def _by_snp(study: pd.DataFrame) -> dict[str, list[Any]]:
    rows: dict[str, list[Any]] = {}
    for row in study.dropna(subset="snp").itertuples(index=False):
        rows.setdefault(str(row.snp).lower(), []).append(row)
    return rows


def _long_row(snp: str, exposure: Any, reference: Any, outcome: Any) -> dict[str, Any]:
    return {
        "SNP": snp,
        "exposure": exposure.trait,
        "effect_allele.exposure": reference.effect_allele,
        "other_allele.exposure": reference.other_allele,
        "beta.exposure": exposure.beta,
        "se.exposure": exposure.se,
        "beta.outcome": outcome.beta,
        "se.outcome": outcome.se,
        "samplesize.outcome": outcome.n,
    }


class _Dropped(Exception):
    """Carries the reason why a SNP cannot be used."""


@dataclass
class _Aligner:
    palindromic: str
    max_frequency: float
    changes: list[Change] = field(default_factory=list)

    def across(self, snp: str, studies: list[tuple[str, dict[str, list[Any]]]]) -> list[Any]:
        """One aligned row from each study, or none if the SNP has to go."""
        aligned: list[Any] = []
        changes: list[Change] = []
        for name, study in studies:
            try:
                row, notes = self._one(study.get(snp.lower(), []), aligned[0] if aligned else None)
            except _Dropped as reason:
                self.changes.append((snp, "dropped", f"{reason} in {name}"))
                return []
            aligned.append(row)
            changes += [(snp, action, f"{reason} in {name}") for action, reason in notes]
        self.changes += changes
        return aligned

    def _one(self, rows: list[Any], reference: Any) -> tuple[Any, list[tuple[str, str]]]:
        """The study's row for the reference's alleles, and what was done to get it."""
        if not rows:
            raise _Dropped("not found")
        usable = [row for row in rows if row.keep and pd.notna(row.beta) and pd.notna(row.se)]
        if not usable:
            gap = "missing beta" if pd.isna(rows[0].beta) else "missing se"
            raise _Dropped(gap if rows[0].keep else "mr_keep is false")
        # The first exposure is its own reference, so that its duplicates are aligned too.
        rule = self.palindromic if reference else "forward"
        ours = _alleles(reference or usable[0])
        options = [(*align(ours, _alleles(row), rule, self.max_frequency), row) for row in usable]
        matches = [option for option in options if option[0]]
        if not matches:
            raise _Dropped(options[0][1])
        if reference is None and len(matches) < len(options):
            raise _Dropped("duplicates with different alleles")
        # At a site with several alleles, one that matches as written beats one on the other strand.
        matches = [match for match in matches if "strand" not in match[1]] or matches
        if len({(sign * row.beta, row.se) for sign, _, row in matches}) > 1:
            raise _Dropped("duplicates with different values")
        sign, reason, row = matches[0]
        notes = [("flipped" if sign < 0 else "kept", reason)] if reason else []
        notes += [("deduplicated", "several rows")] * (len(rows) > 1)
        return row._replace(beta=sign * row.beta), notes


def _alleles(row: Any) -> Alleles:
    return Alleles.of(row.effect_allele, row.other_allele, row.eaf)
