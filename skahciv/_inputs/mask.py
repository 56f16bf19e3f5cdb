"""How the regressor learns the roles and the valid instruments: from names, or from parameters."""

import numpy as np
from numpy.typing import ArrayLike

from .._messages import counted, listed
from .._notices import notice, tell
from .._numerics.arrays import Mask
from . import handover
from .columns import has_names
from .parts import Part
from .roles import Roles, assign_roles
from .types import Columns

_TAGS = {
    "exposures": ("exposure",),
    "instruments": ("valid", "invalid"),
    "controls": ("control",),
    "weights": ("weight",),
    "cluster": ("cluster",),
    "absorb": ("absorb",),
}


def roles_and_mask(
    head: Part, specs: dict[str, Columns], mask: ArrayLike | None, intercept: bool
) -> tuple[Roles, Mask]:
    """The roles and the valid instruments, with a doubt if these had to be assumed."""
    if has_names(head.X) and handover.carries_roles(head.X.columns):
        roles, valid = _from_names(head, specs, bool(intercept))
        if mask is not None and not np.array_equal(_as_mask(mask, len(valid)), valid):
            raise ValueError("mask contradicts the selector's column names. Leave it out.")
    else:
        roles = assign_roles(head, specs, bool(intercept))
        valid = _as_mask("all" if mask is None else mask, len(roles.instruments))
        named = has_names(head.X) and specs["exposures"] is not None
        if mask is None and specs["instruments"] is None and not named:
            message = (
                "X has no column names from a selector, and there is no mask, so every column "
                f"but {listed(roles.exposure_names)} is taken as a valid instrument. If a selector "
                "ran before, a step has stripped its names and this estimate is wrong: call "
                "set_output(transform='pandas') on that step. Otherwise pass mask='all'."
            )
            tell(notice("roles_lost", message))
    if not valid.any():
        raise ValueError(
            "There is no valid instrument, so the effect cannot be estimated: no set passed the "
            "selector's test, or the mask is all false. See the selector's path_ and doubts_."
        )
    if valid.sum() < len(roles.exposure_names):
        raise ValueError(
            f"There are fewer valid instruments ({valid.sum()}) than exposures "
            f"({listed(roles.exposure_names)}). Add instruments or drop exposures."
        )
    return roles, valid


def _from_names(head: Part, specs: dict[str, Columns], intercept: bool) -> tuple[Roles, Mask]:
    given = [role for role, spec in specs.items() if spec is not None]
    if given:
        raise ValueError(
            f"X comes from a selector, whose column names give the roles. Set {listed(given)} on "
            "the selector only."
        )
    tags, names = handover.untag(list(head.X.columns))
    if "exposure" not in tags and head.D is None:
        raise ValueError(
            "The selector received the exposures as D, so the regressor needs D too. Turn on "
            "metadata routing and pass D= to the pipeline, or put the exposures in X."
        )
    found = {
        role: [j for j, tag in enumerate(tags) if tag in wanted] or None
        for role, wanted in _TAGS.items()
    }
    roles = assign_roles(head, found, intercept, names)
    return roles, np.array([tags[j] == "valid" for j in roles.instruments])


def _as_mask(mask: ArrayLike | None, size: int) -> Mask:
    if isinstance(mask, str) and mask == "all":
        return np.ones(size, dtype=bool)
    values = np.asarray(mask)
    if values.dtype.kind not in "biuf" or not np.isin(values, (0, 1)).all():
        raise ValueError("mask must be 'all', or one boolean per instrument, as support_ is.")
    if values.shape != (size,):
        raise ValueError(
            f"mask has {values.size} entries, but there are {counted(size, 'instrument')}. Give "
            "one boolean per instrument, and the same roles as the selector had."
        )
    return values.astype(bool)
