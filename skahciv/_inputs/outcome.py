"""A disease as the outcome: which value is the case, and what its model needs."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._messages import check_choice, counted, listed
from .._notices import Notice, notice, tell
from .._numerics.arrays import Array
from .._numerics.models.response import Response
from .._numerics.passes.design import gap_error
from .columns import numbers
from .parts import Part
from .roles import Roles
from .sources import InMemory, Source

_CASE = re.compile(r"cases?|y(es)?|true|affected|disease|ill|sick|dead|event|positive")
_CONTROL = re.compile(
    r"controls?|n|no[nt]?([-_ ].*)?|false|unaffected|healthy|alive|censored|negative|normal"
)


@dataclass(frozen=True)
class Outcome:
    """``link`` is "identity", "logit" or "cox". ``values`` are a control's and a case's, if y has
    two. ``entry`` names the times of entry, if there are any.
    """

    name: str = "y"
    link: str = "identity"
    values: tuple[object, ...] = ()
    n_cases: int = 0
    entry: str = ""

    @property
    def label(self) -> str:
        """Words may not show which of them is the case."""
        case = self.values[1] if self.values else None
        return f"{self.name} ({case})" if isinstance(case, str) else self.name

    def __str__(self) -> str:
        if self.link == "cox":
            entry = f", at risk from {self.entry}" if self.entry else ""
            return f"time to {self.name}, with {counted(self.n_cases, 'event')}{entry}"
        if not self.values:
            return self.name
        control, case = self.values
        return f"{self.name}, with {counted(self.n_cases, 'case')}: {case!r} against {control!r}"


def two_values(y: pd.Series) -> tuple[object, ...]:
    """The control's value and the case's, or none if y has more or fewer.

    The case is the larger or later one, unless the words say otherwise.
    """
    if len(pd.unique(y.iloc[:50])) > 2 or y.isna().any() or len(found := y.unique().tolist()) != 2:
        return ()
    categories = getattr(y.dtype, "categories", None)
    found.sort(key=_as_number if categories is None else list(categories).index)
    words = [str(value).strip().lower() for value in found]
    turned = _CASE.fullmatch(words[0]) or _CONTROL.fullmatch(words[1])
    return tuple(found[::-1] if turned else found)


def guessed_case(y: pd.Series | None, outcome: Outcome) -> list[Notice]:
    """Words show the case only if one of them is known, and the other does not contradict it."""
    if y is None or not outcome.values:
        return []
    control, case = (str(value).strip().lower() for value in outcome.values)
    numeric = pd.to_numeric(pd.Series([control, case]), errors="coerce").notna().all()
    for_it = _CASE.fullmatch(case) or _CONTROL.fullmatch(control)
    against = _CASE.fullmatch(control) or _CONTROL.fullmatch(case)
    categories = list(getattr(y.dtype, "categories", ()))
    in_order = getattr(y.dtype, "ordered", False) or categories != sorted(categories, key=str)
    if numeric or ((in_order or for_it) and not against):
        return []
    message = (
        f"In {outcome.name!r}, {outcome.values[1]!r} is taken as the case and "
        f"{outcome.values[0]!r} as the control. That is a guess, and if it is wrong, so is the "
        f"effect's sign. Settle it: pass y == {outcome.values[0]!r} or y == {outcome.values[1]!r}, "
        "whichever marks the cases, or give --case."
    )
    return [notice("guessed_case", message, column=outcome.name, case=str(outcome.values[1]))]


def _as_number(value: object) -> tuple[float, str]:
    number = pd.to_numeric(value, errors="coerce")
    return (0 if pd.isna(number) else float(number)), str(value)


def coded(
    source: Source, roles: Roles, link: str, fitted: Outcome | None = None
) -> tuple[Source, Outcome]:
    """The source with a disease as 0 and 1. ``fitted`` fixes the coding."""
    check_choice("link", link, ("identity", "logit"))
    part = source.head
    link = link if part.times is None else "cox"
    if link != "identity":
        _check_offered(source, roles)
    if part.y is None:
        return source, Outcome()
    outcome = Outcome(part.y.name if isinstance(part.y.name, str) else "y", link)
    if part.entry is not None:
        outcome = replace(outcome, entry=str(part.entry.name))
    if not isinstance(source, InMemory):
        return source, outcome
    values = fitted.values if fitted else two_values(part.y)
    values = (False, True) if link == "cox" else values
    if link == "logit" and not values:
        if part.y.isna().any():
            raise gap_error([outcome.name])
        problem = (
            f"link='logit' needs an outcome with two values, but {outcome.name!r} has "
            f"{listed(part.y.unique(), 4)}."
        )
        if part.y.nunique() == 1:
            raise one_sided(problem)
        raise ValueError(f"{problem} Drop the rows whose status is unknown.")
    if not values:
        return source, outcome
    cases = (part.y == values[1]).to_numpy(dtype=float)
    outcome = replace(outcome, values=values, n_cases=int(cases.sum()))
    if link == "identity" and all(isinstance(value, int | float) for value in values):
        return source, outcome
    if not (known := part.y.isin(values)).all():
        raise ValueError(
            f"{outcome.name!r} has {listed(part.y[~known].unique())}, which fit did not see."
        )
    if link != "identity" and (not cases.any() or (link == "logit" and cases.all())):
        raise one_sided("These rows have no case or event, or nothing else. Both are needed.")
    return InMemory(replace(part, y=pd.Series(cases))), outcome


def one_sided(problem: str) -> ValueError:
    """It is a warning too, since a search would turn the error into a score of NaN, and go on."""
    message = (
        f"{problem} If they are a fold of rows that are sorted by status, every score of the "
        "search is NaN, and its first candidate wins. Give it cv=StratifiedKFold(), or "
        "cv=KFold(shuffle=True, random_state=0)."
    )
    tell(notice("unusable_fold", message))
    return ValueError(message)


def _check_offered(source: Source, roles: Roles) -> None:
    if not isinstance(source, InMemory):
        raise ValueError(
            "Odds and hazard ratios need the rows in memory. Load them, with genotypes as int8, or "
            "take a risk difference from an outcome of 0 and 1 with link='identity'."
        )
    if not roles.intercept:
        raise ValueError("Odds and hazard ratios need fit_intercept=True.")


def response_of(part: Part) -> Response:
    """Of a part that is `coded`."""
    cases = numbers(part.y, "y").astype(float)
    if part.times is None:
        return Response(cases)
    times = _times(part.times)
    if part.entry is None:
        return Response(cases, times)
    entry, names = _times(part.entry), (part.entry.name, part.times.name)
    if (late := entry > times).any():
        raise ValueError(
            f"The entry {names[0]!r} is after the end {names[1]!r} in "
            f"{counted(late.sum(), 'row')}, first at position {late.argmax()}. The order is event, "
            "end, entry, with both times on one scale. Drop those whose event came before entry."
        )
    if (prevalent := (entry == times) & (cases > 0)).any():
        raise ValueError(
            f"The event is at the very entry {names[0]!r} in {counted(prevalent.sum(), 'row')}, "
            f"first at position {prevalent.argmax()}, so they were never at risk. Drop them, or "
            f"add half a day to {names[1]!r}."
        )
    return Response(cases, times, entry)


def _times(column: pd.Series) -> Array:
    times = numbers(column, str(column.name)).astype(float)
    if not np.isfinite(times).all():
        raise gap_error([str(column.name)])
    if (negative := times < 0).any():
        raise ValueError(
            f"The time {column.name!r} is negative in {counted(negative.sum(), 'row')}, first at "
            f"position {negative.argmax()}. Drop those who had the event before follow-up began."
        )
    return times
