"""A table's cells, turned into numbers or labels only when a column is asked for."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np
import pandas as pd

from .._inputs.columns import as_pattern, is_pattern, is_plain_numeric
from .._messages import listed, near_miss
from .._notices import notice, tell
from .._numerics.arrays import Mask
from ._layout import SAMPLE_ROWS, header_key
from ._missing import warn_of_codes
from ._text import GAPS, as_text, tidy

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_DASHES = re.compile("[\u2010-\u2013\u2212]")
# As in 4.9 × 10^-41 and 4.9x10-41, or Fortran's 4.9D-41.
_POWER_OF_TEN = re.compile(r"(?<=\d)(?: ?[×xX*·] ?10 ?(?:\^|(?=[-+]))|[dD](?=[-+]))([-+]?\d+)$")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d+)?")
_AMBIGUOUS = re.compile(r"[-+]?\d+,\d+")
_LOGICAL = {"true": 1.0, "false": 0.0}
_STARTS_LIKE_A_NUMBER = re.compile(r"\W{0,3}\d")
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|mean|average):?", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """``cells`` is indexed by the row numbers that the user sees in the file.

    ``1,234`` is read as thousands if the user has ``declared`` the decimal mark, or if other
    cells have ``shown`` it and the column holds whole numbers. ``labelled`` columns are codes with
    value labels. ``held_back`` counts the rows that a sieve left out, and ``first_rows``
    are the file's all the same. ``headings`` has the file's name for each column that was renamed.
    """

    cells: pd.DataFrame
    source: str
    decimal: str = "."
    declared: bool = False
    shown: bool = False
    labelled: frozenset[str] = frozenset()
    held_back: int = 0
    first_rows: pd.DataFrame | None = None
    headings: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        cells: pd.DataFrame,
        source: str,
        decimal: str = ".",
        declared: bool = False,
        shown: bool = False,
    ) -> "Table":
        """Tidy the headings, and refuse a last row that sums up the others."""
        cells = cells.set_axis([tidy(str(name)) for name in cells.columns], axis=1)
        for _, column in cells.items():
            last = column.iloc[-1] if len(cells) > 2 else None
            is_total = isinstance(last, str) and _TOTAL.fullmatch(last.strip())
            if is_total and (column == last).sum() == 1:
                raise ValueError(
                    f"Row {cells.index[-1]} of {source} says {last!r}, so it seems to sum up the "
                    "others. Remove it."
                )
        return cls(cells, source, decimal, declared, shown)

    @cached_property
    def _by_key(self) -> dict[str, list[str]]:
        names: dict[str, list[str]] = {}
        for name in self.cells.columns:
            names.setdefault(header_key(name), []).append(name)
        return names

    @cached_property
    def start(self) -> "Table":
        """The file's first rows, by which to decide what must not depend on a sieve."""
        rows = self.cells[:SAMPLE_ROWS] if self.first_rows is None else self.first_rows
        return replace(self, cells=rows.set_axis(self.cells.columns, axis=1))

    def first_of(self, names: Iterable[str]) -> str | None:
        """The file's spelling of the first of these columns that it has."""
        return next((self.find(name) for name in names if header_key(name) in self._by_key), None)

    def find(self, name: str) -> str:
        """The file's spelling of a column: the exact one, or else the only one like it."""
        alike = self._by_key.get(header_key(name), [])
        found = [column for column in alike if column == tidy(name)] or alike
        if len(found) > 1:
            raise ValueError(f"{self.source} has more than one column {name!r}. Rename the others.")
        if not found:
            advice = near_miss(name, self.cells.columns)
            if not name.isascii():
                advice += " If the file is in a legacy code page, name its encoding."
            raise ValueError(f"{self.source} has no column {name!r}. {advice}")
        return found[0]

    def matching(self, pattern: str, taken: Collection[str] = ()) -> list[str]:
        """The column of this name, or those that a pattern such as ``rs*`` matches."""
        if header_key(pattern) in self._by_key or not is_pattern(pattern):
            return [self.find(pattern)]
        free = [name for name in self.cells.columns if name not in taken]
        exact = [name for name in free if fnmatchcase(name, as_pattern(pattern))]
        wide = re.sub(
            r"\[.*?]|[\s_.\-]+", lambda m: m[0] if m[0][0] == "[" else "_", as_pattern(pattern)
        )
        alike = [name for name in free if fnmatchcase(header_key(name), wide.casefold())]
        if exact and (passed := [name for name in alike if name not in exact]):
            message = f"The pattern {pattern!r} leaves out {listed(passed)}, spelled differently."
            tell(notice("ambiguous_columns", message, pattern=pattern, left_out=passed))
        if not (exact or alike):
            advice = near_miss(pattern, free)
            raise ValueError(f"No column of {self.source} matches {pattern!r}. {advice}")
        return [self.find(name) for name in exact or alike]

    def numbers(self, name: str, advice: str = "", skip: Mask | bool = False) -> pd.Series:
        """Numbers with NaN for gaps. Any other word is an error that gives its row."""
        column, values = self.cells[name], self.parsed(name)
        stray = values.isin([np.inf, -np.inf]) & np.logical_not(skip)
        if stray.any():
            position = int(stray.to_numpy().argmax())
            cell = str(column.iloc[position]).strip()
            if re.fullmatch(r"[-+]?[\d.,' ]*\d", cell):
                advice = (
                    f" The decimal mark is taken to be {self.decimal!r}: remove thousands "
                    "separators, or name the mark with the decimal option."
                )
            raise ValueError(
                f"Column {self.headings.get(name, name)!r} must hold finite numbers, but row "
                f"{column.index[position]} of {self.source} has {cell!r}. Correct it, or write "
                f"NA.{advice}"
            )
        return values

    def parsed(self, name: str) -> pd.Series:
        """Numbers with NaN for gaps, and infinity for anything else."""
        column = self.cells[name]
        return column if is_plain_numeric(column) else self._parsed(column)

    def text(self, name: str) -> pd.Series:
        """Trimmed text, with None for gaps."""
        codes, values = pd.factorize(self.cells[name])
        texts = np.array([*map(as_text, values), None], dtype=object)
        return pd.Series(texts[codes], index=self.cells.index, name=name, dtype=object)

    def labels(self, name: str) -> pd.Series:
        """Text as categories, with a warning if some differ only in case or a full stop."""
        column = self.text(name).astype("category")
        levels = column.cat.categories
        alike = pd.Index([level.casefold().rstrip(".") for level in levels]).duplicated(keep=False)
        if alike.any():
            message = f"Column {name!r} has {listed(levels[alike])}, which count as different."
            tell(notice("ambiguous_categories", message, column=name, values=levels[alike]))
        return column

    def numbers_or_labels(self, name: str, advice: str) -> pd.Series:
        """Labels only if the file says so, or if no value is a number and few start like one."""
        column = self.cells[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            return self.labels(name)
        if not is_plain_numeric(column):
            values = self.text(name).dropna().unique()
            numeric = sum(bool(_STARTS_LIKE_A_NUMBER.match(value)) for value in values)
            if 2 * numeric < len(values) and np.isinf(self._parsed(pd.Series(values))).all():
                labels = self.labels(name)
                if len(rare := labels[~labels.duplicated(keep=False)].dropna()):
                    message = (
                        f"Column {name!r} has {listed(rare)} in only one row each, first in row "
                        f"{rare.index[0]}. Each becomes a category of its own."
                    )
                    tell(notice("ambiguous_categories", message, column=name, values=list(rare)))
                return labels
        return self.quantities(name, advice)

    def quantities(self, name: str, advice: str = "") -> pd.Series:
        """Numbers, with a warning if they look like codes for categories or for gaps."""
        values = self.numbers(name, f" {advice}" if advice else "")
        if name in self.labelled and values.nunique() > 2:
            cure = advice or "If these are categories, give each but one a 0/1 column."
            message = f"Column {name!r} has value labels, but its codes are used as numbers. {cure}"
            tell(notice("ambiguous_categories", message, column=name))
        warn_of_codes(values, name)
        return values

    def with_gaps(self, codes: Iterable[object]) -> "Table":
        """Take these values for gaps: each in every column, or in one if it is ``NAME=VALUE``."""
        cells = self.cells.copy(deep=False)
        for code in map(str, codes):
            name, _, value = code.rpartition("=")
            number = self._as_number(value)
            columns = [cells.columns.get_loc(self.find(name))] if name else range(cells.shape[1])
            for j in columns:
                column = cells.iloc[:, j]
                gaps = (
                    column == number
                    if is_plain_numeric(column)
                    else column.astype(str).str.strip() == value
                )
                if gaps.any():
                    cells.isetitem(j, column.mask(gaps))
        return replace(self, cells=cells)

    def _parsed(self, column: pd.Series) -> pd.Series:
        """NaN marks a gap, and infinity a cell that is not a number."""
        codes, values = pd.factorize(column)
        numbers = np.array([*map(self._as_number, values), np.nan])
        # Among fractions, 1,234 may be a slip for 1.234.
        whole = (numbers[np.isfinite(numbers)] % 1 == 0).all()
        if self.shown and whole and not self.declared and np.isinf(numbers).any():
            return replace(self, declared=True)._parsed(column)
        return pd.Series(numbers[codes], index=column.index, name=column.name)

    def _as_number(self, cell: object) -> float:
        if isinstance(cell, int | float | np.number | np.bool_):
            return float(cell)
        text = self.plainly(cell)
        if text in GAPS:
            return np.nan
        return float(text) if _NUMBER.fullmatch(text) else _LOGICAL.get(text.lower(), np.inf)

    def plainly(self, cell: object) -> str:
        """A number as Python spells it, if the cell holds one."""
        text = _DASHES.sub("-", unicodedata.normalize("NFKC", tidy(str(cell))))
        if text in GAPS:
            return text
        text = _POWER_OF_TEN.sub(r"e\1", text)
        if self.decimal == "," and isinstance(cell, str):
            text = text.translate(str.maketrans(",.", ".,"))
        if _GROUPED.fullmatch(text) and (self.declared or not _AMBIGUOUS.fullmatch(text)):
            text = re.sub("[, ']", "", text)
        return text
