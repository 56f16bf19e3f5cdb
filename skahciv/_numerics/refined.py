"""The refined search: seeds from several trees, grown, compared and trimmed.

docs/refined.md gives the reasons for each step, and what it gains.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtri

from .arrays import Array, Mask, mask_of, regress_last, whiten
from .downward import WEIGHTED, WHITENED, TreeCache, TreeKind, passing_groups, walk
from .overidentification import residual_weights
from .search import OveridTest, SearchResult, Step, default_threshold

# With several exposures most subsets are nearly collinear. Their estimates weigh nothing, but
# would still drag their instruments into a cluster.
_PRECISE_TREES = (
    TreeKind("precise half", whitened=True, weighted=True, share=0.5),
    TreeKind("precise fifth", whitened=True, weighted=True, share=0.2),
)
# With one exposure, growth turns away only instruments this many standard errors off, or more.
_OUTLIER = 4.0
# A rival group needs this many degrees of freedom before it may claim instruments.
_RIVAL_DF = 3


def refined_search(trees: TreeCache, overid: OveridTest, pool: Mask) -> SearchResult:
    search = _Search(trees, overid, pool)
    candidates = search.candidates(pool)
    if not candidates:
        return SearchResult(None, tuple(search.path.values()))
    winner = search.best(candidates)
    if overid.form.n_exposures == 1:
        # If the valid set failed by chance, it is among the instruments left over. With several
        # exposures a second hunt finds more spurious sets than true ones.
        winner = search.best([winner, *search.candidates(pool & ~winner.support)])
    winner = search.release(winner)
    return SearchResult(winner, tuple(search.path.values()))


@dataclass
class _Search:
    trees: TreeCache
    overid: OveridTest
    pool: Mask
    path: dict[bytes, Step] = field(default_factory=dict)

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
                if self.passes(retry := self.overid.revise(step, "second chance", rest)):
                    return retry
        return None

    def grow(self, current: Step) -> Step:
        """Rank by fit, keep the longest prefix that passes, and repeat while that improves."""
        # A newcomer must pass on its own, whatever slack the joint test has.
        bound = chdtri(1, self.overid.level / self.pool.sum())
        if self.overid.form.n_exposures == 1:
            bound = max(bound, _OUTLIER**2)
        while (self.pool & ~current.support).any():
            misfit = _misfit_given(self.overid, current)
            ranked = np.flatnonzero(self.pool & (current.support | (misfit < bound)))
            ranked = ranked[np.argsort(misfit[ranked], kind="stable")]
            # The statistic outruns its critical value as the fit worsens, so bisection will do.
            low, high, best = int(current.support.sum()), len(ranked), current
            length = high
            while low <= high:
                prefix = mask_of(ranked[:length], len(misfit))
                if self.passes(step := self.overid.revise(current, "growth", prefix)):
                    best, low = step, length + 1
                else:
                    high = length - 1
                length = (low + high) // 2
            new, old = best.verdict, current.verdict
            if (new.df, new.pvalue) <= (old.df, old.pvalue):
                break
            current = best
        return current

    def best(self, steps: list[Step]) -> Step:
        """Identified sets first. Then most strong instruments, or with several exposures evidence.

        The evidence is a Schwarz criterion. It discounts sets that pass only because their wild
        estimate inflates the residual variance.
        """
        if len(steps) == 1:
            return steps[0]
        overid, form = self.overid, self.overid.form
        threshold = default_threshold(form.n)
        strong = form.first_stage_t > threshold
        variances = [overid.residual_variances(step.verdict.effect) for step in steps]
        tightest = np.min(variances, axis=0)

        def merit(index: int) -> tuple[float, ...]:
            support, effect = steps[index].support, steps[index].verdict.effect
            gains = threshold**2 - np.log(variances[index] / tightest) - overid.misfit(effect)
            evidence = gains[support & strong].sum()
            if form.n_exposures == 1:
                return overid.identified(support), (support & strong).sum(), support.sum(), evidence
            return overid.identified(support), evidence, support.sum()

        return steps[max(range(len(steps)), key=merit)]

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
            if self.passes(step):
                return step
        return winner


def _misfit_given(overid: OveridTest, step: Step) -> Array:
    """Members' own misfit; for the others, about what each would add to the set's statistic."""
    form, inside, effect = overid.form, step.support, step.verdict.effect
    misfit, variances = overid.misfit(effect), overid.residual_variances(effect)
    members, others = form.coef[inside], form.coef[~inside]
    remaining = variances[~inside]
    if form.correlation is None:
        members = members / np.sqrt(variances[inside, None])
    else:
        covariance = form.combined_covariance(overid.error_weights(effect), inside | ~inside)[
            inside
        ]
        try:
            both = whiten(covariance[:, inside], np.hstack([members, covariance[:, ~inside]]))
        except np.linalg.LinAlgError:
            return misfit
        members, links = np.hsplit(both, [members.shape[1]])
        others, remaining = others - links.T @ members, remaining - (links**2).sum(axis=0)
    efficient, bread, _ = regress_last(members)
    remaining = remaining + ((others[:, :-1] @ bread) * others[:, :-1]).sum(axis=1)
    residuals = others @ residual_weights(efficient)
    misfit[~inside] = residuals**2 / np.maximum(remaining, 1e-12 * variances[~inside])
    return misfit
