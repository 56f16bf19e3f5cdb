"""What one step of a pipeline hands to the next.

Column names carry the roles, such as ``valid__rs1`` and ``learned__d``. A `Receipt` carries the
rest: it can cause a notice or an error, but never changes an estimate.
"""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._compat import LaterParameters
from .._messages import listed
from .._notices import Notice, notice

ROLES = ("exposure", "valid", "invalid", "control", "weight", "cluster", "absorb")
_PREFIXES = tuple(f"{role}__" for role in ROLES)
LEARNED = "learned__"
_ATTRIBUTE = "skahciv"
_INSTRUMENTS = ("valid__", "invalid__")
# LearnedControls gives each of these a column of zeros, such as ``learned__cluster(family)``.
MARKED = ("weights", "cluster", "absorb", "unused")
_LISTING = re.compile(rf"{LEARNED}({'|'.join(['y', *MARKED])})\((.*)\)", re.DOTALL)


def tag(role: str, name: str) -> str:
    return f"{role}__{name}"


def carries_roles(names: Iterable[object]) -> bool:
    return any(f"__{prefix}" in f"__{name}" for name in names for prefix in _INSTRUMENTS)


def untag(names: Sequence[str]) -> tuple[list[str], list[str]]:
    """Split tagged names into their roles and their own names."""
    untagged = [name for name in names if not name.startswith(_PREFIXES)]
    if untagged:
        raise ValueError(
            f"X comes from a selector, but the names {listed(untagged)} do not start with a role "
            f"({', '.join(_PREFIXES)}). Keep the names in the steps between the selector and the "
            "regressor (a ColumnTransformer needs verbose_feature_names_out=False), or move those "
            "steps before the selector."
        )
    parts = [name.split("__", 1) for name in names]
    return [role for role, _ in parts], [name for _, name in parts]


def learned_names(
    exposures: Sequence[str], controls: Sequence[str], marked: Mapping[str, Sequence[str]]
) -> list[str]:
    """The outcome's prediction, which lists the controls; each exposure's; and the marks."""
    marks = [f"{LEARNED}{role}({', '.join(names)})" for role, names in marked.items() if names]
    return [f"{LEARNED}y({', '.join(controls)})", *(LEARNED + name for name in exposures), *marks]


def learned_roles(names: Sequence[str]) -> dict[str, list[int]]:
    """Positions by role, or nothing if there are no such columns. Marks are "unused" themselves."""
    listings = {j: found for j, name in enumerate(names) if (found := _LISTING.fullmatch(name))}
    if not any(found[1] == "y" for found in listings.values()):
        return {}
    roles: dict[str, list[int]] = {role: [] for role in ("exposures", "controls", *MARKED)}
    for j, name in enumerate(names):
        if j in listings and listings[j][1] != "y":
            roles["unused"].append(j)
        elif name.startswith(LEARNED):
            roles["controls"].append(j)
        elif LEARNED + name in names:
            roles["exposures"].append(j)
        for role, members in (found.groups() for found in listings.values()):
            if f", {name}, " in f", {members}, ":
                roles["controls" if role == "y" else role].append(j)
    return roles


@dataclass(frozen=True)
class Receipt:
    """What a step took its columns to be, and the ``notices`` of its fit.

    ``outcome`` is the fingerprint of the rows that it was fitted on. ``spreads`` are the
    exposures' standard deviations in them. ``residualised`` columns were changed.
    """

    names: tuple[str, ...]
    n: int
    outcome: int | None = None
    categorical: tuple[str, ...] = ()
    intercept: bool = True
    weighted: bool | None = None
    spreads: dict[str, float] = field(default_factory=dict)
    link: str = ""
    residualised: tuple[str, ...] = ()
    # Old pickles lack them. None then means that they are unknown.
    notices: tuple[Notice, ...] | None = None

    def as_attrs(self) -> dict[str, str]:
        """For a DataFrame's ``attrs``, as text, which pandas copies quickly and Parquet stores."""
        return {_ATTRIBUTE: json.dumps(vars(self), default=asdict)}

    @classmethod
    def attached_to(cls, X: pd.DataFrame) -> "Receipt | None":
        if _ATTRIBUTE not in X.attrs:
            return None
        parts = json.loads(X.attrs[_ATTRIBUTE])
        if parts.get("notices") is not None:
            parts["notices"] = [Notice(**found) for found in parts["notices"]]
        parts |= {name: tuple(part) for name, part in parts.items() if isinstance(part, list)}
        return cls(**parts)


# A step in between, such as a scaler, drops the ``attrs``. So each receipt is also left here, the
# latest first, with whether its warnings were given.
_left: ContextVar[tuple[tuple[Receipt, bool], ...]] = ContextVar("left", default=())
_REMEMBERED = 16


def leave(receipt: Receipt, warned: bool) -> None:
    _left.set(((receipt, warned), *_left.get())[:_REMEMBERED])


class HandsOver(LaterParameters):
    """A pipeline with ``memory`` loads a fitted step in place of fitting it, and so in silence."""

    _receipt: Receipt | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if self._receipt:
            leave(self._receipt, warned=False)


def from_selector(X: pd.DataFrame, outcome: int) -> Receipt | None:
    """The receipt that came with X, or else the latest for these rows and valid instruments."""
    if (attached := Receipt.attached_to(X)) and carries_roles(attached.names):
        return attached
    valid = {name for name in X.columns if name.startswith("valid__")}
    left = (sent for sent, _ in _left.get() if sent.outcome == outcome)
    return next((sent for sent in left if valid <= set(sent.names)), None)


def from_learner(X: pd.DataFrame, outcome: int) -> Receipt | None:
    """Likewise from LearnedControls. Without names, it must be the step that ran last."""
    latest = [sent for sent, _ in _left.get()[:1] if sent.outcome == outcome]
    for sent in filter(None, [Receipt.attached_to(X), *latest]):
        if len(sent.names) == X.shape[1] and sent.names[-1].startswith(LEARNED):
            return sent
    return None


def was_warned_of(receipt: Receipt) -> bool:
    return next((warned for sent, warned in _left.get() if sent == receipt), False)


def changes(sent: Receipt, received: Receipt) -> list[Notice]:
    """How the regressor's model differs from the selector's."""
    found, cause = [], "A step after the selector has"

    def changed(what: str, message: str, **fields: object) -> None:
        found.append(notice("model_changed", message, change=what, **fields))

    if dropped := [name for name in sent.names if name not in received.names]:
        message = (
            f"{cause} dropped {listed(dropped)}, so this is not the model that was tested. Keep "
            "every column: invalid instruments must stay, as controls."
        )
        changed("columns", message, columns=dropped)
    lost = sorted(set(sent.categorical).intersection(received.names) - set(received.categorical))
    if lost:
        message = (
            f"{cause} turned the categories of {listed(lost)} into numbers, which changes the "
            "model. Move that step before the selector, or let these columns pass it."
        )
        changed("categories", message, columns=lost)
    same_rows = (sent.outcome, sent.n) == (received.outcome, received.n)
    if sent.outcome == received.outcome and sent.weighted != received.weighted:
        message = "The weights reach only one of the selector and the regressor. Pass them on."
        changed("weights", message)
    elif same_rows and (scaled := _rescaled(sent, received)):
        message = (
            f"{cause} rescaled {listed(scaled)}, so the effect is in the new units. If that is "
            "meant, move the step before the selector."
        )
        changed("units", message, columns=scaled)
    if sent.link not in ("", received.link):
        message = (
            f"link is {sent.link!r} on the selector but {received.link!r} on the regressor, so one "
            "works with odds ratios and the other with risk differences. Set it alike on both, as "
            "iv_pipeline does."
        )
        changed("link", message, selector=sent.link, regressor=received.link)
    if sent.intercept != received.intercept:
        message = (
            f"fit_intercept is {sent.intercept} on the selector but {received.intercept} on the "
            "regressor, so this is not the model that was tested. Set it alike on both, as "
            "iv_pipeline does."
        )
        changed("fit_intercept", message, selector=sent.intercept, regressor=received.intercept)
    return found


def _rescaled(sent: Receipt, received: Receipt) -> list[str]:
    shared = [name for name in received.spreads if name in sent.spreads]
    return [k for k in shared if not np.isclose(sent.spreads[k], received.spreads[k], 1e-3, 0)]
