"""How studies name a variant."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from ..._numerics.arrays import Array, Keys
from ...io._blocks import Cells
from ...io._chromosomes import chromosome

_LOCUS = re.compile(r"(?:chr)?(\d{1,2}|xy|x|y|mt|m)[:_-](\d+)(?![\d.])")
_REGION = re.compile(r"(\w+):(\d+)-(\d+)")
STRETCH = 1_000_000
_CHROMOSOMES = {str(number): number for number in range(1, 23)} | {"x": 23}


def chromosome_number(name: object) -> int:
    """0 for any but the autosomes and X."""
    return _CHROMOSOMES.get(chromosome(name), 0)


def chromosome_numbers(cells: Cells) -> Keys:
    codes = pd.factorize(cells.head())[0]
    firsts = np.full(codes.max(initial=0) + 1, 0)
    firsts[codes] = np.arange(len(codes))
    order, names = cells[firsts[: len(codes)]].texts()
    return np.array([chromosome_number(n) for n in names], np.int64)[order][codes]


def locus(name: object, position: float) -> str:
    """A key for a place. It starts with a line break, which no id can hold."""
    return f"\n{chromosome(name)}:{int(position)}"


def is_locus(key: str) -> bool:
    return key.startswith("\n")


def stretch(name: object, position: float) -> str:
    """A key for the megabase around a place. It starts with a tab, which no id can hold."""
    return f"\t{chromosome(name)}:{int(position) // STRETCH}"


def is_stretch(key: str) -> bool:
    return key.startswith("\t")


def keys_of(cell: object) -> list[str]:
    """The ids in a cell such as ``rs1,rs2``, and the loci that they spell, in lower case."""
    if not isinstance(cell, str):
        return []
    ids = [cell.lower(), *re.split(r"\s*[,;]\s*", cell.lower())]
    loci = [locus(m[1], int(m[2])) for name in ids if (m := _LOCUS.match(name))]
    return [key for key in dict.fromkeys(ids + loci) if key]


def place_in(keys: Iterable[str]) -> tuple[str | None, float]:
    """The chromosome and the position of the first locus."""
    name, _, position = next((key[1:] for key in keys if is_locus(key)), "").partition(":")
    return (name.upper(), float(position)) if position else (None, np.nan)


def log10p_of(z: Array) -> Array:
    return -(np.log(2) + log_ndtr(-np.abs(z))) / np.log(10)


class Region(NamedTuple):
    chromosome: str
    start: int
    end: int

    @classmethod
    def of(cls, text: str) -> "Region":
        found = _REGION.fullmatch(re.sub(r"[,_ ]", "", str(text).lower()))
        if not found or int(found[2]) > int(found[3]):
            raise ValueError(f"region must be like '1:55000000-56000000'; got {text!r}.")
        return cls(chromosome(found[1]), int(found[2]), int(found[3]))

    def __str__(self) -> str:
        return f"{self.chromosome.upper()}:{self.start:,}-{self.end:,}"
