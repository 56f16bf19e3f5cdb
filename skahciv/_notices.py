"""What a check has to say, as data; and the one place where it becomes a Python warning."""

import math
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict, dataclass, field
from typing import Any

from ._codes import CODES, DOUBT

# A warning names the first line outside these packages, which call one another.
_NOT_THE_CALLER = ("skahciv", "sklearn", "joblib", "contextlib")
_LOSSES = ("rows_dropped", "instruments_dropped", "snps_lost")


@dataclass(frozen=True)
class Notice:
    """The result of a check. Each warning of skahciv has one, as its ``notice``.

    Attributes
    ----------
    code : str
        A name that stays the same from version to version. The manual lists them all.
    severity : {"doubt", "note"}
        A doubt means that the estimate to report may be wrong. A note is worth knowing.
    message : str
        What was found, and what to do. Its wording may change.
    fields : dict
        The figures and names behind the message, as plain Python values.

    See Also
    --------
    skahciv.inference.findings : Gathers all that there is to report.

    Examples
    --------
    >>> from skahciv.datasets import make_gwas
    >>> from skahciv.inference import findings
    >>> from skahciv.mr import SummaryAHC
    >>> model = SummaryAHC().fit(make_gwas(30, random_state=0))
    >>> first = findings(model).notices[0]
    >>> first.code, first.severity
    ('heterogeneity', 'note')
    """

    code: str
    severity: str
    message: str
    fields: dict[str, Any] = field(default_factory=dict, hash=False)

    @property
    def is_doubt(self) -> bool:
        """Whether the estimate to report may be wrong."""
        return self.severity == DOUBT

    @property
    def warns(self) -> bool:
        """Whether it is a Python warning too: a doubt, or an unusual change to the input."""
        return CODES[self.code].warning is not None

    def to_dict(self) -> dict[str, Any]:
        """The four attributes, as the JSON has them.

        Returns
        -------
        dict
            Plain values, which `json` can write.
        """
        return asdict(self)

    def __str__(self) -> str:
        return f"{self.message} [{self.code}]"


def notice(code: str, message: str, **fields: object) -> Notice:
    return Notice(code, CODES[code].severity, message, plain(fields))


def uncoded(messages: Iterable[str]) -> list[Notice]:
    """For a user's own remarks, and for those that versions before 0.5.0 stored."""
    return [notice("uncoded", message) for message in messages]


def in_order(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """Each once: the warnings as they were given, and then the rest."""
    return tuple(sorted(dict.fromkeys(notices), key=lambda found: not found.warns))


def plain(value: Any) -> Any:
    """As JSON can hold it: without arrays, tuples, NaN or infinity."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


# The list of the innermost `held` block. Unlike catch_warnings, that is safe in threads.
_holder: ContextVar[list[Notice] | None] = ContextVar("holder", default=None)


def tell(*notices: Notice) -> None:
    """Hand notices to the block that holds them, or else give their warnings."""
    if (holder := _holder.get()) is not None:
        holder.extend(found for found in dict.fromkeys(notices) if found not in holder)
        return
    for found in notices:
        if category := CODES[found.code].warning:
            warning = category(found.message)
            warning.notice = found
            warnings.warn(warning, stacklevel=_depth_of_caller())


@contextmanager
def held() -> Iterator[list[Notice]]:
    """Keep what is told within the block, in place of warning."""
    notices: list[Notice] = []
    token = _holder.set(notices)
    try:
        yield notices
    finally:
        _holder.reset(token)


@contextmanager
def recorded() -> Iterator[list[Notice]]:
    """Keep what is told within the block, and tell it at the end, even after an error."""
    try:
        with held() as notices, explained_by(notices):
            yield notices
    finally:
        tell(*notices)


@contextmanager
def explained_by(notices: Sequence[Notice]) -> Iterator[None]:
    """An error in the block gains the reasons for what was dropped on the way to it."""
    try:
        yield
    except ValueError as error:
        told = vars(error).setdefault("losses", [])
        losses = [found for found in notices if found.code in _LOSSES and found not in told]
        if losses and type(error) is ValueError:
            before = " ".join(found.message for found in losses)
            error.args = (f"{error} {'' if told else 'Before that: '}{before}",)
            told += losses
        raise


def _depth_of_caller() -> int:
    frame, depth = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _NOT_THE_CALLER:
        frame, depth = frame.f_back, depth + 1
    return depth
