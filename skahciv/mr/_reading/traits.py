"""Which of the studies in a stacked table an analysis is about."""

from collections.abc import Sequence

import pandas as pd

from ..._messages import listed, near_miss

Choice = str | Sequence[str] | None
_ONE_STUDY = "If these are only annotations, say trait=none in the columns option."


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
        names = [choice] if isinstance(choice, str) else choice
        return list(dict.fromkeys(_match(name, studies, "exposure") for name in names))
    if len(studies) > 1 and (labels.groupby(snps).nunique() == len(studies)).mean() <= 0.5:
        raise ValueError(
            f"The table stacks {len(studies)} exposures with different SNPs, which must not be "
            f"pooled: {listed(studies)}. Choose one with the exposure option. A multivariable "
            "analysis needs every SNP's association with every exposure. " + _ONE_STUDY
        )
    return studies


def _match(name: str, studies: list[str], side: str) -> str:
    exact = [study for study in studies if name in (study, *study.split(" || id:"))]
    found = exact or [study for study in studies if name.casefold() in study.casefold()]
    if len(found) > 1:
        raise ValueError(f"The {side} {name!r} could mean {listed(found)}. Give more of its name.")
    if not found:
        raise ValueError(f"There is no {side} {name!r}. {near_miss(name, studies)}")
    return found[0]


def chosen_names(*choices: Choice) -> tuple[str, ...]:
    return tuple(name for c in choices for name in ([c] if isinstance(c, str) else c or ()))
