"""The refined search: seeds from several trees, grown, compared and trimmed.

docs/refined.md gives the reasons for each step, and what it gains.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from ..arrays import Array, Mask
from ..estimation.overidentification import Verdict
from ..intervals.calibration import (
    PRICE,
    Calibrated,
    evidence,
    integrate_out_first_stage,
    likely_effects,
)
from .downward import WEIGHTED, WHITENED, TreeCache, TreeKind, passing_groups, walk
from .growth import grow
from .search import OveridTest, SearchResult, Step

# With several exposures most subsets are nearly collinear. Their estimates weigh nothing, but
# would still drag their instruments into a cluster.
_PRECISE_TREES = (
    TreeKind("precise half", whitened=True, weighted=True, share=0.5),
    TreeKind("precise fifth", whitened=True, weighted=True, share=0.2),
)
# A rival group needs this many degrees of freedom before it may claim instruments.
_RIVAL_DF = 3


def refined_search(trees: TreeCache, overid: OveridTest, pool: Mask) -> SearchResult:
    search = _Search(trees, overid, pool)
    candidates = search.candidates(pool)
    if candidates and overid.form.n_exposures == 1:
        # If the valid set failed by chance, it is among the instruments left over. With several
        # exposures a second hunt finds more spurious sets than true ones.
        candidates += search.candidates(pool & ~search.best(candidates).support)
    search.grow_overlooked(candidates)
    # Growth can drift towards an effect that inflates the variances, so its steps compete too.
    candidates = [step for step in search.path.values() if overid.passes(step.support)]
    if not candidates:
        return SearchResult(None, tuple(search.path.values()))
    winner = search.best(candidates)
    winner = search.release(winner)
    return SearchResult(winner, tuple(search.path.values()))


@dataclass
class _Search:
    trees: TreeCache
    overid: OveridTest
    pool: Mask
    path: dict[bytes, Step] = field(default_factory=dict)

    @cached_property
    def calibrated(self) -> Calibrated:
        return integrate_out_first_stage(self.overid.form)

    def passes(self, step: Step) -> bool:
        self.path.setdefault(step.support.tobytes(), step)
        return self.overid.passes(step.support)

    def candidates(self, within: Mask) -> list[Step]:
        weighted = (WEIGHTED,) if self.overid.form.n_exposures == 1 else _PRECISE_TREES
        grown: dict[bytes, Step] = {}
        for kind in (WHITENED, *weighted):
            seed = self.seed(within, kind)
            if seed and seed.support.tobytes() not in grown:
                step = self.grow(seed)
                grown[seed.support.tobytes()] = grown[step.support.tobytes()] = step
                if (step.support == self.pool).all():
                    break
        return list({step.support.tobytes(): step for step in grown.values()}.values())

    def seed(self, within: Mask, kind: TreeKind) -> Step | None:
        """The first passing cluster. With one exposure it may lose its worst member to pass."""
        for step in walk(self.trees, self.overid, within, kind):
            if self.passes(step):
                return step
            if len(step.verdict.effect) == 1 and step.verdict.df > 1:
                misfit = np.where(step.support, self.overid.misfit(step.verdict.effect), -1)
                rest = step.support & (np.arange(len(misfit)) != misfit.argmax())
                retry = self.overid.revise(step, "second chance", rest)
                if self.passes(retry):
                    return retry
        return None

    def grow(self, seed: Step) -> Step:
        return grow(self.overid, self.pool, seed, self.passes)

    def grow_overlooked(self, candidates: list[Step]) -> None:
        """Grow sets from likely effects that no tree led to.

        A tree stops at the first set that passes, even if it does so only by inflated variances.
        """
        for effect in likely_effects(self.overid.form, self.calibrated, self.pool):
            if any(_near(effect, step.verdict) for step in candidates):
                continue
            fits = self.pool & (np.abs(self.calibrated.residuals(effect)) < 2)
            if fits.sum() <= len(effect):
                continue
            seed = self.overid.step("mode", fits)
            if self.passes(seed):
                self.grow(seed)

    def best(self, steps: list[Step]) -> Step:
        """Of the identified sets, the largest one for the effect with most evidence."""
        if len(steps) > 1:
            steps = [step for step in steps if self.overid.identified(step.support)] or steps
        distinct: list[Step] = []
        for step in sorted(steps, key=lambda step: (-step.verdict.df, -step.verdict.pvalue)):
            if not any(_same_group(step, larger) for larger in distinct):
                distinct.append(step)
        if len(distinct) == 1:
            return distinct[0]
        effects = np.nan_to_num([step.verdict.effect for step in distinct])
        merit = evidence(self.overid.form, self.calibrated, effects, self.pool)
        winner = merit.argmax()
        # Part of a set always fits a little better than the whole.
        return next(
            step
            for step, own in zip(distinct, merit, strict=True)
            if own > merit[winner] - PRICE and (step.support >= distinct[winner].support).all()
        )

    def release(self, winner: Step) -> Step:
        """Give up members that fail on their own and fit one of the other groups better."""
        overid = self.overid
        misfit = overid.misfit(winner.verdict.effect)
        suspect = winner.support & (misfit > chdtri(1, overid.level))
        if not suspect.any():
            return winner
        support = winner.support.copy()
        for rival in passing_groups(self.trees, overid, self.pool & ~support, WHITENED):
            verdict = overid.verdict(rival)
            if verdict.df >= _RIVAL_DF and overid.identified(rival):
                support &= ~(suspect & (overid.misfit(verdict.effect) < misfit))
        if overid.form.n_exposures < support.sum() < winner.support.sum():
            step = overid.revise(winner, "release", support)
            if self.passes(step) and _near(step.verdict.effect, winner.verdict):
                return step
        return winner


def _near(effect: Array, verdict: Verdict) -> bool:
    return bool((np.abs(effect - verdict.effect) < 2 * verdict.std_error).all())


def _same_group(step: Step, larger: Step) -> bool:
    """Whether a set is mostly part of a larger one, and agrees with it."""
    ours, theirs = step.verdict, larger.verdict
    inside = 2 * (step.support & larger.support).sum() > step.support.sum()
    return bool(inside and (_near(ours.effect, theirs) or _near(theirs.effect, ours)))
