"""Pieces of error messages, and imports of optional packages."""

import difflib
import importlib
import re
from collections.abc import Collection, Iterable, Sequence
from types import ModuleType

# Control characters but the line feed, the stand-ins for undecodable bytes, and what XML forbids.
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """With escapes for what would steer a terminal, or break a figure or a workbook."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def listed(names: Iterable[object], most: int = 8) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def series(items: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def near_miss(name: object, known: Iterable[object]) -> str:
    """Suggest the known name that was probably meant, or list the known ones."""
    by_lower_case = {str(option).lower(): option for option in known}
    close = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if close:
        return f"Did you mean {listed([by_lower_case[close[0]]])}?"
    return f"Choose from {listed(by_lower_case.values())}."


def reason_for(error: BaseException) -> str:
    """Any failure, as a user should read it."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, ValueError | OSError | ImportError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory."
    return f"Unexpected {type(error).__name__}: {error}. This is a bug in skahciv."


def check_choice(parameter: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{parameter} must be one of {listed(choices)}; got {value!r}.")


def check_probability(parameter: str, value: object) -> float:
    try:
        if not isinstance(value, str) and 0 < float(value) < 1:  # type: ignore[arg-type]
            return float(value)  # type: ignore[arg-type]
    except TypeError:
        pass
    raise ValueError(f"{parameter} must be a number between 0 and 1; got {value!r}.")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional package, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.split('.')[0]}, which comes with skahciv's '{extra}' extra: "
            f'run pip install ".[{extra}]" in a clone of skahciv.'
        ) from error
