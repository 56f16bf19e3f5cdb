"""Many rows at once, as raw bytes that NumPy can look through without parsing them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._numerics.arrays import Array, Index, Keys, Mask
from ._bytes import LEGACY
from ._text import GAPS, as_text

Words = NDArray[np.uint64]

_PAD = 32
_LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], dtype=np.uint64)
_ONES = np.uint64(0x0101010101010101)


def _each(byte: int) -> np.uint64:
    return _ONES * np.uint64(byte)


def word_of(text: str) -> np.uint64:
    """What `Cells.head` gives for up to eight bytes."""
    return np.uint64(int.from_bytes(bytes(b | 32 for b in text.encode()[-8:]), "little"))


@dataclass(frozen=True)
class Cells:
    """Where one column's cells start and end in a block."""

    block: "Lines"
    starts: Index
    ends: Index

    def __getitem__(self, rows: Index | Mask | slice) -> "Cells":
        return Cells(self.block, self.starts[rows], self.ends[rows])

    @cached_property
    def sizes(self) -> Index:
        return self.ends - self.starts

    def inner(self, front: int | Index, back: int | Index = 0) -> "Cells":
        """Without so many bytes at each end."""
        starts = np.minimum(self.starts + front, self.ends)
        return Cells(self.block, starts, np.maximum(self.ends - back, starts))

    def byte(self, offset: int) -> NDArray[np.uint8]:
        return self.block.bytes[offset:].take(self.starts)

    def head(self) -> Words:
        """The first eight bytes as one number, in lower case."""
        own = _LOW_BYTES.take(self.sizes, mode="clip")
        return (self.block.words[self.starts] | _each(32)) & own

    def tail(self, size: int = 8) -> Words:
        return Cells(self.block, np.maximum(self.starts, self.ends - size), self.ends).head()

    def matrix(self, most: int = _PAD) -> NDArray[np.uint8]:
        """A row of bytes for each cell, filled up with zeros."""
        width = int(np.clip(self.sizes.max(initial=1), 1, most))
        padded = self.block.bytes if width <= _PAD else np.pad(self.block.bytes, (0, width))
        rows = np.lib.stride_tricks.sliding_window_view(padded, width)[self.starts]
        return rows * (np.arange(width) < self.sizes[:, None])

    def texts(self) -> tuple[Index, list[str | None]]:
        """Each cell's code, and the distinct cells as the ordinary reader has them."""
        matrix = self.matrix(1000)
        values, codes = np.unique(matrix.view(f"S{matrix.shape[1]}")[:, 0], return_inverse=True)
        return codes, [as_text(value.decode(errors=LEGACY)) for value in values]

    def runs(self) -> tuple[Index, list[str | None]]:
        """As `texts`, and quicker where cells repeat the one before."""
        matrix = self.matrix(1000)
        cells = matrix.view(f"S{matrix.shape[1]}")[:, 0]
        is_new = np.append(True, cells[1:] != cells[:-1])[: len(cells)]
        codes, texts = self[is_new].texts()
        return codes[np.cumsum(is_new) - 1], texts

    def split(self, marks: bytes, most: int = _PAD) -> tuple["Cells", "Cells"]:
        """What comes before and after the first of these bytes, if within the first so many."""
        found = _member(marks)[self.matrix(most)]
        at = np.where(found.any(axis=1), found.argmax(axis=1), self.sizes)
        return Cells(self.block, self.starts, self.starts + at), self.inner(at + 1)

    def holds(self, marks: bytes) -> Mask:
        """Whether each cell has one of these bytes, or one that is not ASCII."""
        text, data = self.block.text, self.block.bytes
        places = [np.flatnonzero(data == m) for m in marks if m != self.block.mark and m in text]
        places += [] if text.isascii() else [np.flatnonzero(data > 127)]
        found = np.zeros(len(self.starts), dtype=bool)
        for at in places:
            found |= np.searchsorted(at, self.ends) > np.searchsorted(at, self.starts)
        return found

    def gaps(self) -> Mask:
        return (self.sizes < 5) & np.isin(self.head(), [word_of(gap) for gap in GAPS])

    def _digits(self) -> tuple[Words, Index]:
        """The values of up to eight leading digits, a byte each, and their number."""
        values = self.block.words[self.starts] ^ _each(ord("0"))
        others = ((values & _each(127)) + _each(118) | values) & _each(128)
        before = ((others & (~others + np.uint64(1))) >> np.uint64(7)) - np.uint64(1)
        count = ((before & _ONES) * _ONES >> np.uint64(56)).view(np.int64)
        return values, np.minimum(count, self.sizes)

    def all_digits(self) -> Mask:
        found = self._digits()[1] == np.minimum(self.sizes, 8)
        if len(longer := np.flatnonzero(found & (self.sizes > 8))):
            found[longer] = self[longer].inner(8).all_digits()
        return found

    def leading_integers(self) -> tuple[Keys, Index]:
        """The number that up to nine leading digits spell, and how many there are."""
        values, count = self._digits()
        values = (values & _LOW_BYTES[count]) << (8 * (8 - count) % 64).view(np.uint64)
        for bits, mask in ((8, 0x00FF00FF00FF00FF), (16, 0x0000FFFF0000FFFF), (32, 0xFFFFFFFF)):
            values = values * np.uint64(10 ** (bits // 8)) + (values >> np.uint64(bits))
            values &= np.uint64(mask)
        ninth = self.byte(8) - np.uint8(ord("0"))
        more = (count == 8) & (self.sizes > 8) & (ninth < 10)
        eight = values.view(np.int64)
        return np.where(more, 10 * eight + ninth, eight), count + more

    def numbers(self) -> Array:
        """NaN where a cell is not a plain number."""
        matrix, decimal = self.matrix(), self.block.decimal.encode()
        plain = _member(b"\0eE+-0123456789" + decimal)[matrix].all(axis=1) & (self.sizes <= _PAD)
        plain &= _member(b"0123456789")[self.block.bytes[self.ends - 1]] & (self.sizes > 0)
        if decimal != b".":
            matrix[matrix == decimal[0]] = ord(".")
        texts, values = matrix.view(f"S{matrix.shape[1]}")[plain, 0], np.full(len(matrix), np.nan)
        try:
            values[plain] = texts.astype(float)
        except ValueError:
            values[plain] = pd.to_numeric(np.char.decode(texts), "coerce")
        return values


def _member(marks: bytes) -> Mask:
    found = np.zeros(256, dtype=bool)
    found[list(marks)] = True
    return found


class Lines:
    """Lines split at a one-byte separator, or at runs of white space if that is None."""

    def __init__(self, text: bytes, separator: str | None, decimal: str = ".") -> None:
        self.text, self.separator, self.decimal = text, separator, decimal
        self.mark = ord(separator or " ")
        self.bytes = np.frombuffer(text + bytes(_PAD), np.uint8)
        # Eight bytes from every offset, as one number.
        self.words = np.ndarray(len(text) + 8, "<u8", self.bytes, strides=(1,))
        data = self.bytes[: len(text)]
        if separator is None:
            edges = np.flatnonzero(np.diff(data <= ord(" "), prepend=True))
            self._starts, self._ends = edges[::2], edges[1::2]
            ends = np.flatnonzero(data == ord("\n"))
            after = np.searchsorted(self._starts, ends)
        else:
            self._ends = np.flatnonzero((data == self.mark) | (data == ord("\n")))
            after = np.flatnonzero(data[self._ends] == ord("\n")) + 1
            ends = self._ends[after - 1]
        self._lines = np.append(0, ends + 1)[:-1], ends
        self.counts = np.diff(after, prepend=0)
        self._first = after - self.counts
        self._columns: dict[int, tuple[Index, Index]] = {}
        self._positions: dict[int, Keys] = {}

    @property
    def whole(self) -> Cells:
        """Not stored, since a cycle of references would keep many blocks in memory."""
        return Cells(self, *self._lines)

    def __len__(self) -> int:
        return len(self.counts)

    def raw(self, rows: Index) -> list[bytes]:
        starts, ends = (edges[rows].tolist() for edges in self._lines)
        return [self.text[a:b] for a, b in zip(starts, ends, strict=True)]

    def lines(self, rows: Index) -> list[str]:
        return [line.decode(errors=LEGACY).rstrip("\r") + "\n" for line in self.raw(rows)]

    def keep(self, rows: Index) -> pd.Series:
        """These rows in a form that can be joined, filtered, and given to `restore`."""
        return pd.Series(self.raw(rows), dtype=object)

    def restore(self, kept: pd.Series) -> "Lines":
        return Lines(b"\n".join([*kept, b""]), self.separator, self.decimal)

    def cells(self, column: int, rows: Index | None = None) -> Cells:
        """Without quotes and padding. A short line's cell is empty."""
        if rows is not None:
            return self._cells(column, rows)
        if column not in self._columns:
            cells = self._cells(column, slice(None))
            self._columns[column] = cells.starts, cells.ends
        return Cells(self, *self._columns[column])

    def _cells(self, column: int, rows: Index | slice) -> Cells:
        if not len(self._ends):
            return Cells(self, self.whole.ends[rows], self.whole.ends[rows])
        whole = isinstance(rows, slice)
        if self.separator and whole and self._is_regular and column < self.counts[0]:
            step = self.counts[0]
            starts = self._ends[column - 1 :: step] + 1 if column else self._lines[0]
            return self._unwrapped(Cells(self, starts, self._ends[column::step].copy()))
        at = np.minimum(self._first[rows] + column, len(self._ends) - 1)
        if self.separator is None:
            starts = self._starts[at]
        else:
            starts = self._ends[at - 1] + 1 if column else self.whole.starts[rows]
        ends = np.where(self.counts[rows] > column, self._ends[at], starts)
        return self._unwrapped(Cells(self, starts, ends))

    @cached_property
    def _is_regular(self) -> bool:
        return bool((self.counts == self.counts[0]).all())

    def _unwrapped(self, cells: Cells) -> Cells:
        while self._is_wrapped:
            front, back = (
                _member(b' "\r')[self.bytes[k]] & (cells.sizes > 0)
                for k in (cells.starts, cells.ends - 1)
            )
            if not (front | back).any():
                break
            cells = cells.inner(front.astype(np.intp), back.astype(np.intp))
        return cells

    @cached_property
    def _is_wrapped(self) -> bool:
        return any(mark in self.text for mark in b' "\r' if mark != self.mark)

    def numbers(self, column: int, rows: Index) -> Array:
        return self.cells(column, rows).numbers()

    def gaps(self, column: int, rows: Index) -> Mask:
        return self.cells(column, rows).gaps()

    def positions(self, column: int) -> Keys:
        """Whole numbers, with 0 for a gap and -1 for anything else."""
        if column not in self._positions:
            cells = self.cells(column)
            values, count = cells.leading_integers()
            if len(odd := np.flatnonzero(count < cells.sizes)):
                values[odd] = np.where(cells[odd].gaps(), 0, _whole(cells[odd].numbers(), -1))
            self._positions[column] = values
        return self._positions[column]


class Frame:
    """A DataFrame behind the interface of `Lines`. Columns of numbers stay numbers."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame, self.columns = frame, [column for _, column in frame.items()]
        self._lines: dict[int, Lines] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def keep(self, rows: Index) -> pd.DataFrame:
        return self.frame.iloc[rows]

    def restore(self, kept: pd.DataFrame) -> "Frame":
        return Frame(kept)

    def is_numeric(self, column: int) -> bool:
        return self.columns[column].dtype.kind in "iuf"

    def cells(self, column: int, rows: Index | None = None) -> Cells:
        if column not in self._lines:
            self._lines[column] = _as_lines(self.columns[column])
        return self._lines[column].cells(0, rows)

    def numbers(self, column: int, rows: Index) -> Array:
        if self.is_numeric(column):
            return self.columns[column].to_numpy(dtype=float, na_value=np.nan)[rows]
        return self.cells(column, rows).numbers()

    def gaps(self, column: int, rows: Index) -> Mask:
        if self.is_numeric(column):
            return np.isnan(self.numbers(column, rows))
        return self.cells(column, rows).gaps()

    def positions(self, column: int) -> Keys:
        if self.is_numeric(column):
            return _whole(self.numbers(column, np.arange(len(self))), 0)
        return self.cells(column).block.positions(0)


def _whole(values: Array, otherwise: int) -> Keys:
    return np.where((values >= 0) & (values < 1e18), values, otherwise).astype(np.int64)


def _as_lines(column: pd.Series) -> Lines:
    if pd.api.types.infer_dtype(column) == "string":
        texts = column.to_numpy(dtype=object, na_value="").tolist()
    else:
        codes, values = pd.factorize(column)
        texts = np.array([as_text(v) or "" for v in values] + [""], dtype=object)[codes].tolist()
    text = "\n".join([*texts, ""])
    if text.count("\n") != len(texts) or "\x1f" in text:
        text = "".join(" ".join(cell.split()) + "\n" for cell in texts)
    return Lines(text.encode(errors="replace"), "\x1f")


Block = Lines | Frame
