"""Column names that carry roles from a selector to the regressor, such as ``valid__rs1``."""

from collections.abc import Iterable, Sequence

from .._messages import listed

ROLES = ("exposure", "valid", "invalid", "control", "weight", "cluster")
_PREFIXES = tuple(f"{role}__" for role in ROLES)
_INSTRUMENTS = ("valid__", "invalid__")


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
