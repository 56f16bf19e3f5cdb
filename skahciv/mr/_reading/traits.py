"""Which studies a table stacks, even if no known column says so, and which are chosen."""

import re
from collections.abc import Sequence

import pandas as pd

from ..._messages import listed, near_miss
from ...io._layout import header_key

Choice = str | Sequence[str] | None
_ONE_STUDY = "If these are only annotations, say trait=none in the columns option."
_VARIANT = ["trait", "snp", "effect_allele", "other_allele"]
# These name a study in some tables, and in others only a SNP's nearest gene or first report.
_AMBIGUOUS = re.compile(r"gene(_name|_?symbol)?|symbol|study|assay|tissue")


def trait_labels(table: pd.DataFrame, side: str) -> pd.Series:
    """Each row's study: its name, with its id if that is what tells two apart."""
    columns = [table[name] for name in (side, f"id.{side}") if name in table]
    texts = [column.astype(object).fillna(side).astype(str) for column in columns]
    if not texts:
        return pd.Series(side, index=table.index)
    both = texts[0] + " || id:" + texts[-1]
    return both if both.nunique() > texts[0].nunique() else texts[0]


def choose_outcome(labels: pd.Series, choice: str | None) -> str:
    studies = list(labels.unique()) or ["outcome"]
    if choice is None and len(studies) > 1:
        raise ValueError(
            f"The table stacks {len(studies)} outcomes, which must not be pooled: "
            f"{listed(studies)}. Choose one with the outcome option, or use --all-pairs. "
            + _ONE_STUDY
        )
    return studies[0] if choice is None else _match(choice, studies, "outcome")


def choose_exposures(labels: pd.Series, snps: pd.Series, choice: Choice) -> list[str]:
    """Several exposures form one analysis if they are chosen, or share most of their SNPs."""
    studies = list(labels.unique()) or ["exposure"]
    if choice is not None:
        return match_all(choice, studies, "exposure")
    if len(studies) > 1 and (labels.groupby(snps).nunique() == len(studies)).mean() <= 0.5:
        raise ValueError(
            f"The table stacks {len(studies)} exposures with different SNPs, which must not be "
            f"pooled: {listed(studies)}. Choose one with the exposure option. A multivariable "
            "analysis needs every SNP's association with every exposure. " + _ONE_STUDY
        )
    return studies


def among(labels: pd.Series, choice: Choice, side: str) -> pd.Series:
    """Which rows are of the chosen studies; all if none is chosen."""
    studies = list(labels.unique())
    return labels.isin(match_all(choice, studies, side) or studies)


def match_all(choice: Choice, studies: list[str], side: str) -> list[str]:
    return list(dict.fromkeys(_match(name, studies, side) for name in chosen_names(choice)))


def _match(name: str, studies: list[str], side: str) -> str:
    exact = [study for study in studies if name in (study, *study.split(" || id:"))]
    exact = exact or [study for study in studies if name.casefold() == study.casefold()]
    found = exact or [study for study in studies if name.casefold() in study.casefold()]
    if len(found) > 1:
        raise ValueError(f"The {side} {name!r} could mean {listed(found)}. Give more of its name.")
    if not found:
        raise ValueError(f"There is no {side} {name!r}. {near_miss(name, studies)}")
    return found[0]


def chosen_names(*choices: Choice) -> tuple[str, ...]:
    return tuple(name for c in choices for name in ([c] if isinstance(c, str) else c or ()))


def recurring(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of SNPs that recur with other figures, unless only a stray one does."""
    distinct = rows[~rows.duplicated([*_VARIANT, "beta", "se"]) & rows["snp"].notna()]
    recurs = distinct[distinct.duplicated(_VARIANT, keep=False) & distinct["beta"].notna()]
    n_snps = rows["snp"].nunique()
    return recurs if recurs["snp"].nunique() >= max(min(2, n_snps), 0.02 * n_snps) else recurs[:0]


def telling_column(rows: pd.DataFrame, others: pd.DataFrame, named: bool) -> str | None:
    """The one of the ``others`` that tells apart the rows of SNPs that recur with other figures.

    ``named`` says that the rows have traits already.
    """
    if (recurs := recurring(rows)).empty:
        return None if named else _spanning_column(rows, others)
    groups = recurs.groupby(_VARIANT, dropna=False).ngroup()
    candidates = [
        (not is_ambiguous(name), column.dtype.kind in "iuf", column.nunique(), position, name)
        for position, (name, column) in enumerate(others.loc[recurs.index].items())
        if not pd.concat([groups, column], axis=1).duplicated().any()
        and (column.nunique() <= len(recurs) / 2 or column.dtype.kind != "f")
    ]
    return str(min(candidates)[-1]) if candidates else None


def _spanning_column(rows: pd.DataFrame, others: pd.DataFrame) -> str | None:
    """A column of genes that are not the nearest ones, since each has SNPs on many chromosomes."""
    for name, column in others.items():
        if is_ambiguous(name) and header_key(str(name)) != "study" and column.nunique() > 1:
            spans = rows["chr"].groupby(column.to_numpy()).nunique()
            if (spans > 1).mean() > 0.5:
                return str(name)
    return None


def is_ambiguous(name: object) -> bool:
    return bool(_AMBIGUOUS.fullmatch(header_key(str(name))))
