"""The SNPs that are wanted from a file, and rows that wait on disk until they are."""

import pickle
import tempfile
import weakref
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._numerics.arrays import Keys, Mask, Raw
from ...io._blocks import Words, word_of
from ...io._writing import needing_room
from .variants import chromosome_number, is_locus, is_stretch

# A shelf moves to a temporary file at this many bytes.
_IN_MEMORY = 1 << 21


@dataclass(frozen=True)
class KeySet:
    """Ids and loci at 16 bytes each, so that a whole proteome's fit in memory.

    All are sorted: the keys' ``hashes``, the ids' last bytes as ``words``, and the loci as
    ``places``, which are a chromosome times 2³² plus a position. ``stretches`` number the
    megabases, of any chromosome, from which strong rows are wanted too.
    """

    hashes: Keys
    words: Words
    places: Keys
    stretches: Keys

    @classmethod
    def of(cls, keys: Iterable[str]) -> "KeySet":
        keys, words, places, stretches = set(keys), [], [], []
        for key in keys:
            if is_locus(key):
                name, _, position = key[1:].partition(":")
                places.append((chromosome_number(name) << 32) + int(position) % 2**32)
            elif is_stretch(key):
                stretches.append(int(key.partition(":")[2]))
            else:
                words.append(word_of(key))
        hashes = np.array([hash(key) for key in keys], dtype=np.int64)
        return cls(
            np.sort(hashes),
            np.sort(np.array(words, np.uint64)),
            np.sort(np.array(places, np.int64)),
            np.sort(np.array(stretches, np.int64)),
        )

    @classmethod
    def union(cls, sets: Sequence["KeySet"]) -> "KeySet":
        parts = zip(
            *((s.hashes, s.words, s.places, s.stretches) for s in (cls.of([]), *sets)), strict=True
        )
        return cls(*(np.unique(np.concatenate(part)) for part in parts))

    def __contains__(self, key: str) -> bool:
        hashes = self.hashes.data  # Far quicker to index than the array.
        at = bisect_left(hashes, hash(key))
        return at < len(hashes) and hashes[at] == hash(key)


def among(values: Keys, in_order: Keys) -> Mask:
    """Like `numpy.isin`, without sorting the second again."""
    if not len(in_order):
        return np.zeros(len(values), dtype=bool)
    return np.asarray(in_order.take(np.searchsorted(in_order, values), mode="clip") == values)


class Shelf:
    """Objects that are put aside, so that memory does not grow with their number."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115 (closed below)
        weakref.finalize(self, self._file.close)

    def put(self, item: object) -> int:
        """Gives the place at which to `get` it."""
        place = self._file.seek(0, 2)
        with needing_room():
            self._file.write(pickle.dumps(item, pickle.HIGHEST_PROTOCOL))
            self._file.flush()
        return place

    def get(self, place: int) -> Any:
        self._file.seek(place)
        return pickle.load(self._file)


class RowStore:
    """A study's rows in pieces on a shelf. Only the hashes of their keys stay in memory."""

    def __init__(self) -> None:
        self._shelf = Shelf()
        self._pieces: list[tuple[int, Keys, Raw]] = []

    def add(self, piece: pd.DataFrame) -> None:
        keys = [
            (*own, str(snp).lower()) for snp, own in zip(piece["snp"], piece["keys"], strict=True)
        ]
        hashes = np.array([hash(key) for own in keys for key in own], dtype=np.int64)
        rows = np.repeat(np.arange(len(keys), dtype=np.int32), [len(own) for own in keys])
        self._pieces.append((self._shelf.put(piece), hashes, rows))

    def pieces_with(self, keys: KeySet) -> list[pd.DataFrame]:
        found = []
        for place, hashes, rows in self._pieces:
            if len(wanted := np.unique(rows[among(hashes, keys.hashes)])):
                found.append(self._shelf.get(place).iloc[wanted])
        return found
