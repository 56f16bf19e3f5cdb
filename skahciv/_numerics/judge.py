"""What every search shares: a cached test at a level, and the record of its outcome."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtrc

from .arrays import Array, Mask
from .overidentification import Verdict, residual_weights
from .reduced_form import ReducedForm


@dataclass(frozen=True)
class Step:
    """A set that was tested. ``n_clusters`` is the cut of the tree that it came from, if any."""

    stage: str
    n_clusters: int | None
    support: Mask
    verdict: Verdict


@dataclass(frozen=True)
class Outcome:
    """The set that a search settled on, if any, and the sets that it tested on the way.

    ``groups`` holds the disjoint passing sets if the search itself finds them all.
    """

    selected: Step | None
    path: tuple[Step, ...]
    groups: list[Mask] | None = None


@dataclass(frozen=True)
class Judge:
    """Tests each set once. Copies at other levels share the results.

    ``first_order`` says that the test ignores error in the first stage.
    """

    form: ReducedForm
    test: Callable[[Mask], Verdict]
    level: float
    first_order: bool = False
    verdicts: dict[bytes, Verdict] = field(default_factory=dict)

    def verdict(self, valid: Mask) -> Verdict:
        key = valid.tobytes()
        if key not in self.verdicts:
            self.verdicts[key] = self.test(valid)
        return self.verdicts[key]

    def passes(self, valid: Mask) -> bool:
        return self.verdict(valid).pvalue > self.level

    def step(self, stage: str, valid: Mask, n_clusters: int | None = None) -> Step:
        return Step(stage, n_clusters, valid, self.verdict(valid))

    def error_weights(self, effect: Array) -> Array:
        """How much of each trait's sampling error the test sees in ``Γ - γβ``."""
        return residual_weights(np.zeros_like(effect) if self.first_order else effect)

    def residual_variances(self, effect: Array) -> Array:
        weights, floor = self.error_weights(effect), (1e-8 * self.form.std_error[:, -1]) ** 2
        return np.maximum(self.form.variances @ weights @ weights, floor)

    def misfit(self, effect: Array) -> Array:
        """Each instrument's squared, standardised direct effect if ``effect`` were the truth."""
        return (self.form.coef @ residual_weights(effect)) ** 2 / self.residual_variances(effect)

    def identified(self, valid: Mask) -> bool:
        """Whether the Cragg-Donald test rejects that the first stage lacks rank.

        The level is strict, since a search meets many sets.
        """
        size = int(valid.sum())
        statistic = size * self.form.cragg_donald(valid)
        return bool(chdtrc(size - self.form.n_exposures + 1, statistic) < 1e-4)


def default_level(n: float | None) -> float:
    return 0.01 if n is None else 0.1 / float(np.log(n))


def default_threshold(n: float | None) -> float:
    """The first-stage |t| above which an instrument counts as strong: ``sqrt(log n)``."""
    return float(np.sqrt(0.1 / default_level(n)))
