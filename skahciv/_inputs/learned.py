"""The columns that `LearnedControls` appends, whose names carry its roles to a selector."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from .._numerics.models.maximum import inverse_root
from .._numerics.passes.moments import Moments
from .handover import LEARNED

# Each of these that it was given gets a column of zeros, such as ``learned__cluster(family)``.
MARKED = ("weights", "cluster", "absorb", "unused")
_LISTING = re.compile(rf"{LEARNED}({'|'.join(['y', *MARKED])})\((.*)\)", re.DOTALL)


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


def learned_gain(moments: Moments, controls: Sequence[str]) -> float:
    """The variance of y that learned predictions explain beyond the other controls."""
    is_learned = np.array([name.startswith(LEARNED) for name in controls], dtype=bool)
    if not is_learned.any():
        return 0.0
    cross = moments.without_rounding().cross / moments.weight

    def explained(columns: np.ndarray) -> float:
        return float(np.sum((cross[-1, columns] @ inverse_root(cross[columns][:, columns])) ** 2))

    return explained(np.arange(len(controls))) - explained(np.flatnonzero(~is_learned))
