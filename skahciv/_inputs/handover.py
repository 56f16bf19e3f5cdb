"""Column names that carry roles from step to step, such as ``valid__rs1`` and ``learned__d``."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

from .._messages import listed

ROLES = ("exposure", "valid", "invalid", "control", "weight", "cluster", "absorb")
_PREFIXES = tuple(f"{role}__" for role in ROLES)
LEARNED = "learned__"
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
    """What a step took its columns to be. ``spreads`` are the exposures' standard deviations.

    They and ``weighted`` are unknown if a selector hands over other rows than it was fitted on.
    """

    names: tuple[str, ...]
    categorical: tuple[str, ...]
    intercept: bool
    n: int
    weighted: bool | None
    spreads: dict[str, float]
    link: str = ""
    residualised: tuple[str, ...] = ()


# Names are all that survives the steps of a pipeline, so the rest of what a selector meant is left
# here. It can cause a warning or an error, but never changes a result.
_sent: ContextVar[tuple[Receipt, ...]] = ContextVar("sent", default=())
_REMEMBERED = 64


def send(receipt: Receipt | None) -> None:
    _sent.set((receipt, *_sent.get())[:_REMEMBERED] if receipt else ())


def lost_learned_names(n: int, width: int) -> bool:
    """Whether a table of this shape has just had predictions from controls appended."""
    return any(
        (sent.n, len(sent.names)) == (n, width) and sent.names[-1].startswith(LEARNED)
        for sent in _sent.get()[:1]
    )


def residualised(names: Sequence[str], n: int) -> tuple[str, ...]:
    """The columns that LearnedControls has just changed in such a table."""
    sent = next(iter(_sent.get()), None)
    return sent.residualised if sent and (sent.n, sent.names) == (n, tuple(names)) else ()


def changes(received: Receipt) -> list[str]:
    """How the model differs from that of the selector which handed over these instruments.

    That is the last one, unless the exposures' spreads show it to be an earlier one.
    """
    valid = {name for name in received.names if name.startswith("valid__")}
    fitting = [sent for sent in _sent.get() if sent.n == received.n and valid <= set(sent.names)]
    if not valid or not fitting:
        return []
    telling = not np.allclose(list(received.spreads.values()), 1, 1e-3)
    same = (s for s in fitting if s.spreads and telling and not _rescaled(s, received))
    sent = fitting[0]
    if sent.weighted == received.weighted and _rescaled(sent, received):
        sent = next(same, sent)
    found, cause = [], "A step after the selector has"
    if dropped := [name for name in sent.names if name not in received.names]:
        found.append(
            f"{cause} dropped {listed(dropped)}, so this is not the model that was tested. Keep "
            "every column: invalid instruments must stay, as controls."
        )
    if lost := sorted(
        set(sent.categorical).intersection(received.names) - set(received.categorical)
    ):
        found.append(
            f"{cause} turned the categories of {listed(lost)} into numbers, which changes the "
            "model. Move that step before the selector, or let these columns pass it."
        )
    if sent.weighted not in (None, received.weighted):
        found.append("The weights reach only one of the selector and the regressor. Pass them on.")
    if sent.weighted == received.weighted and (scaled := _rescaled(sent, received)):
        found.append(f"{cause} rescaled {listed(scaled)}, so the effect is in the new units.")
    if sent.link not in ("", received.link):
        found.append(
            f"link is {sent.link!r} on the selector but {received.link!r} on the regressor, so one "
            "works with odds ratios and the other with risk differences. Set it alike on both."
        )
    if sent.intercept != received.intercept:
        found.append(
            f"fit_intercept is {sent.intercept} on the selector but {received.intercept} on the "
            "regressor, so this is not the model that was tested. Set it alike on both."
        )
    return found


def _rescaled(sent: Receipt, received: Receipt) -> list[str]:
    shared = [name for name in received.spreads if name in sent.spreads]
    return [k for k in shared if not np.isclose(sent.spreads[k], received.spreads[k], 1e-3, 0)]
