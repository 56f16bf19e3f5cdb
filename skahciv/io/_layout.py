"""Finds a table's header among title rows, and its decimal mark."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from ._sieve import Sieve
from ._text import tidy

SAMPLE_ROWS = 100
# What passes a sieve is handed on in pieces of about this size, so that a limit shows early.
PIECE_ROWS = 20_000

_COMMA_DECIMAL = re.compile(r"[-+−]?[\d. ]*,\d+([eE][-+]?\d+)?")
_GROUPED_BY_COMMAS = re.compile(r"[-+−]?[1-9]\d{0,2}(,\d{3})+")
_NUMBER_LIKE = re.compile(r"[-+−]?[\d.,]*\d([eE][-+]?\d+)?")
_POINT_DECIMAL = re.compile(r"[-+−]?\d*\.\d+([eE][-+]?\d+)?")


def header_key(name: str) -> str:
    """A column's name without regard to case, a leading #, or what joins its words."""
    return re.sub(
        r"[\s_.\-]+", "_", unicodedata.normalize("NFKC", tidy(name)).casefold().removeprefix("#")
    )


@dataclass(frozen=True)
class Request:
    """What a caller is after, and how the user says that the file was saved.

    ``expected`` are names or patterns that mark the header. Columns in ``text`` are never read
    as numbers. With a ``sieve``, which gets the header and the decimal mark, delimited text is read
    in pieces, and only the lines that pass.
    """

    expected: Sequence[str] = ()
    text: Sequence[str] = ()
    sieve: Callable[[list[str], str], Sieve | None] | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    # The run's other inputs, for one of which the sheet may be meant.
    beside: Sequence[object] = ()

    def matcher(self) -> Callable[[Sequence[str]], int]:
        """A function that counts the distinct expected names in a row."""
        keys = {header_key(name) for name in self.expected}
        patterns = [key for key in keys if "*" in key or "?" in key]

        def hits(row: Sequence[str]) -> int:
            cells = {header_key(cell) for cell in row if cell}
            return len(cells & keys) + sum(any(fnmatchcase(c, p) for c in cells) for p in patterns)

        return hits


def find_header(rows: Sequence[Sequence[str]], request: Request) -> tuple[int, int] | None:
    """The header's position among these rows, and how many expected names it has."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    typical = Counter(count for count in filled if count).most_common(1)
    wide = [i for i, count in enumerate(filled) if count > 1 and count > 0.6 * typical[0][0]]
    if not wide:
        return None
    hits = request.matcher()
    counts = [hits(rows[i]) for i in wide[:30]]
    if max(counts) > 1:
        return wide[counts.index(max(counts))], max(counts)
    # Otherwise it is the fullest row above the first full one with numbers.
    numeric = (i for i in wide if any(_NUMBER_LIKE.fullmatch(cell.strip()) for cell in rows[i]))
    body = next((i for i in numeric if filled[i] >= typical[0][0]), wide[0])
    header = max([i for i in wide if i < body] or [body], key=filled.__getitem__)
    return header, hits(rows[header])


def find_decimal(cells: Iterable[str], request: Request) -> str:
    """A comma only if numbers that cannot be thousands show it, and outnumber those with points."""
    if request.decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ','; got {request.decimal!r}.")
    if request.decimal:
        return request.decimal
    values = [cell.strip() for cell in cells]
    commas = [value for value in values if "," in value and _COMMA_DECIMAL.fullmatch(value)]
    if all(_GROUPED_BY_COMMAS.fullmatch(value) for value in commas):
        return "."
    return "," if len(commas) > sum(bool(_POINT_DECIMAL.fullmatch(v)) for v in values) else "."


def shows_decimal(cells: Iterable[str], mark: str) -> bool:
    """Whether some number can only be read with this decimal mark."""
    marked = re.compile(rf"[-+−]?[\d.,' ]*\d[{mark}]\d+")
    grouped = re.compile(rf"[-+−]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+")
    return any(marked.fullmatch(c) and not grouped.fullmatch(c) for c in map(str.strip, cells))


def column_names(header: Sequence[str]) -> list[str]:
    return [tidy(name) or f"column {j + 1}" for j, name in enumerate(header)]
