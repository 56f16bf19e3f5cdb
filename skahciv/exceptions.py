"""The warnings that skahciv gives, so that they can be filtered or turned into errors."""

from typing import Any

__all__ = ["DataWarning", "SelectionWarning", "SkahcivWarning", "WeakInstrumentWarning"]


class SkahcivWarning(UserWarning):
    """Base of every warning of this package.

    Attributes
    ----------
    notice : skahciv.inference.Notice
        Its code, severity and figures.
    """

    notice: Any = None


class SelectionWarning(SkahcivWarning):
    """No set of instruments passed, or the selected set is in doubt."""


class WeakInstrumentWarning(SkahcivWarning):
    """The instruments identify the effect only weakly."""


class DataWarning(SkahcivWarning):
    """Part of the input was left out or reinterpreted."""
