"""Which rows of a study are wanted, and the sieves that hold the others back unparsed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._messages import check_probability
from ..._numerics.arrays import Array, Index, Keys, Mask, Raw
from ...io._blocks import Block, Cells, Frame, word_of
from ...io._sieve import Sieve, by_position, by_word, spelled_positions
from .keys import KeySet, among
from .variants import STRETCH, Region, chromosome_number, chromosome_numbers, log10p_of
from .windows import NOWHERE, Windows

Columns = dict[str, int]
# Rows near a locus are wanted from this -log10 p, since one of them may be a trait's lead.
PEAK = 5.0


def check_threshold(p_threshold: float | None) -> None:
    if p_threshold is not None and p_threshold != 1:
        check_probability("p_threshold", p_threshold)


def least_of_a_hit(p_threshold: float) -> float:
    """As -log10 p. A p-value that equals the threshold passes, whatever the rounding."""
    return float(-np.log10(p_threshold) - 1e-12)


@dataclass(frozen=True)
class RowFilter:
    """Rows with one of the ``keys``, in their trait's window, and with at most this p-value.

    With ``whole_windows`` the other rows of a window are kept too, though not as hits.
    """

    keys: KeySet | None = None
    p_threshold: float | None = None
    windows: Windows | None = None
    whole_windows: bool = False

    def apply(self, study: pd.DataFrame) -> pd.DataFrame:
        """The rows that are kept, with a column that marks each ``hit``."""
        is_hit, inside = np.ones((2, len(study)), dtype=bool)
        inside &= ~(study["only_near"].to_numpy(dtype=bool) & ~(study["log10p"] >= PEAK).to_numpy())
        if self.p_threshold is not None:
            is_hit = (study["log10p"] >= least_of_a_hit(self.p_threshold)).to_numpy()
        if self.windows is not None:
            codes, traits = pd.factorize(study["trait"])
            # A missing trait has the last code.
            names = [*traits, None] if (codes < 0).any() else list(traits)
            regions = [self.windows.of(name) or NOWHERE for name in names]
            places = np.array([region.chromosome.upper() for region in regions], dtype=object)
            inside = study["chr"].to_numpy() == places[codes]
            inside &= _within(study["pos"].to_numpy(), regions, codes)
        return study.assign(hit=is_hit)[inside & (is_hit | self.whole_windows)]

    @property
    def least_log10p(self) -> float:
        """Rows below this are of no use."""
        if self.p_threshold is None or self.whole_windows:
            return 0.0
        return float(-np.log10(self.p_threshold))

    def by_key(
        self,
        ids: list[int],
        position: int | None,
        spelled: list[int],
        chromosome: int | None = None,
    ) -> Sieve:
        """For these columns of ids, of positions, and of ids that may spell a position."""
        assert self.keys is not None
        sieves = [by_word(column, self.keys.words) for column in ids]
        if len(positions := self.keys.places % 2**32):
            sieves += [by_position(column, positions, True) for column in spelled]
            if position is not None:
                sieves.append(_by_place(position, chromosome, self.keys.places))
        return lambda block: np.any(
            [np.zeros(len(block), bool), *(s(block) for s in sieves)], axis=0
        )

    def sieve(self, at: Columns, ids: list[int]) -> Sieve:
        if self.keys is not None:
            by_key, stretches = (
                self.by_key(ids, at.get("pos"), ids, at.get("chr")),
                self.keys.stretches,
            )
            if not len(stretches):
                return by_key
            return lambda block: by_key(block) | _peaks(block, at, ids, stretches)

        def sieve(block: Block) -> Mask:
            passes = np.ones(len(block), dtype=bool)
            if self.windows is not None:
                passes = _near_windows(block, at, ids, self.windows)
            if self.least_log10p:
                passes &= ~_known_to_fail(block, at, self.least_log10p - 1e-6)
            return passes

        return sieve


def _peaks(block: Block, at: Columns, ids: list[int], stretches: Keys) -> Mask:
    if "pos" in at:
        places = [block.positions(at["pos"])]
    else:
        places = [spelled_positions(block.cells(column)) for column in ids]
    near = np.any([(found > 0) & among(found // STRETCH, stretches) for found in places], axis=0)
    return near & ~_known_to_fail(block, at, PEAK - 1e-6) if near.any() else near


def _within(positions: Raw, regions: list[Region], codes: Index | int) -> Mask:
    starts, ends = np.reshape([region[1:] for region in regions], (-1, 2)).T
    return np.asarray((starts[codes] <= positions) & (positions <= ends[codes]))


def _near_windows(block: Block, at: Columns, ids: list[int], windows: Windows) -> Mask:
    """Rows in their trait's window, and those whose place is not plain."""
    codes, traits = np.zeros(len(block), dtype=np.intp), list[str | None]([None])
    if windows.genes and "trait" in at:
        codes, traits = block.cells(at["trait"]).runs()
    regions = [windows.peek(trait) or NOWHERE for trait in traits]

    def account_for(placed: Mask) -> None:
        """A title or a header has no position, and its cell names no trait."""
        for code in np.flatnonzero(np.bincount(codes[placed])):
            windows.of(traits[code])

    if not at.keys() >= {"chr", "pos"}:
        places = [spelled_positions(block.cells(column)) for column in ids]
        account_for(np.any([positions > 0 for positions in places], axis=0))
        near = [(positions < 0) | _within(positions, regions, codes) for positions in places]
        return np.any([*near, *(block.cells(column).holds(b",;") for column in ids)], axis=0)
    positions = block.positions(at["pos"])
    account_for(positions > 0)
    passes = _within(positions, regions, codes)
    rows = np.flatnonzero(passes)
    found = chromosome_numbers(block.cells(at["chr"], rows))
    wanted = np.array([chromosome_number(region.chromosome) for region in regions])[codes[rows]]
    passes[rows] = (found == wanted) | (found == 0)
    return passes | (positions <= 0)


def _by_place(position: int, chromosome: int | None, places: Keys) -> Sieve:
    anywhere = by_position(position, places % 2**32)

    def sieve(block: Block) -> Mask:
        passes = anywhere(block)
        if chromosome is not None and len(rows := np.flatnonzero(passes)) > 100:
            found = block.positions(position)[rows]
            numbers = chromosome_numbers(block.cells(chromosome, rows))
            passes[rows] = among((numbers << 32) + found, places) | (found < 0) | (numbers == 0)
        return passes

    return sieve


@np.errstate(all="ignore")
def _known_to_fail(block: Block, at: Columns, least: float) -> Mask:
    """Rows whose -log10 p is below ``least``, by the first of their figures that is no gap."""
    fails, rows = np.zeros(len(block), dtype=bool), np.arange(len(block))
    for field in (field for field in ("log10p", "p") if field in at):
        if least > 2 and not (isinstance(block, Frame) and block.is_numeric(at[field])):
            cells = block.cells(at[field], None if len(rows) == len(block) else rows)
            fails[rows] = _plainly_large(cells, field)
            rows = rows[~fails[rows]]
        values = block.numbers(at[field], rows)
        strength = np.abs(values) if field == "log10p" else -np.log10(values)
        fails[rows] = (strength >= 0) & (strength < least)
        rows = rows[np.isnan(values)]
        rows = rows[block.gaps(at[field], rows)]
    effects = [at[field] for field in ("beta", "odds_ratio") if field in at]
    effects = effects or [at[field] for field in ("z", "log10p", "p") if field in at][:1]
    empty = np.all([block.gaps(column, rows) for column in effects], axis=0)
    fails[rows] = empty | (log10p_of(z_scores(block, at, rows)[1]) < least)
    return fails


@np.errstate(all="ignore")
def z_scores(block: Block, at: Columns, rows: Index) -> tuple[Array, Array]:
    """Effects, and their z scores. NaN where the cells are not plain."""

    def numbers(field: str) -> Array:
        return block.numbers(at[field], rows) if field in at else np.full(len(rows), np.nan)

    effects = numbers("beta")
    if "odds_ratio" in at:
        absent = block.gaps(at["beta"], rows) if "beta" in at else np.isnan(effects)
        effects = np.where(absent, np.log(numbers("odds_ratio")), effects)
    derived = "se" not in at and "ci_lower" not in at
    by_z = derived or not at.keys() & {"beta", "odds_ratio"}
    return effects, numbers("z") if by_z else effects / numbers("se")


def _plainly_large(cells: Cells, field: str) -> Mask:
    """P-values of 0.01 or more, told from their digits without parsing them."""
    first, point, third, fourth = (cells.byte(k) - np.uint8(ord("0")) for k in range(4))
    ending = cells.tail(4)
    scientific = (ending == word_of("e-01")) | (ending == word_of("e-02"))
    plain = (point == np.uint8((ord(cells.block.decimal) - ord("0")) % 256)) & (cells.sizes > 2)
    plain &= cells.inner(2, 4 * scientific).all_digits()
    if field == "log10p":
        return plain & np.where(scientific, first < 10, first < 2)
    leading = (third > 0) | (fourth > 0) & (cells.sizes > 3)
    return plain & np.where(scientific, first - np.uint8(1) < 9, (first == 0) & leading)
