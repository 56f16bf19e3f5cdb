"""Whether two traits share a causal variant in a region (Giambartolomei et al. 2014)."""

import numpy as np
from scipy.special import softmax

from .arrays import Array


def log_bayes_factors(beta: Array, std_error: Array, prior_spread: Array | float) -> Array:
    """Wakefield's approximation: each SNP as the causal one, against no association."""
    shrinkage = prior_spread**2 / (prior_spread**2 + std_error**2)
    return np.asarray((shrinkage * (beta / std_error) ** 2 + np.log1p(-shrinkage)) / 2)


def trait_spread(std_error: Array, frequency: Array, n: Array) -> float:
    """A quantity's standard deviation, from ``se² = variance / (2f(1 - f)n)``. NaN if unknown."""
    information = 2 * frequency * (1 - frequency) * n
    known = information > 0
    if not known.any():
        return np.nan
    precision = std_error[known] ** -2
    return float(np.sqrt(precision @ information[known] / (precision @ precision)))


def hypotheses(first: Array, second: Array, priors: tuple[float, float, float]) -> Array:
    """The probabilities of H0 to H4, from each trait's log Bayes factors.

    ``priors`` are a SNP's chances of being causal for the first trait, the second, and both.
    """
    total = np.logaddexp.reduce
    # The pairs of different SNPs are summed as such: all pairs less the same ones would cancel.
    before, after = (
        np.append(-np.inf, np.logaddexp.accumulate(s[:-1])) for s in (second, second[::-1])
    )
    distinct = total(first + np.logaddexp(before, after[::-1]))
    of_first, of_second, of_both = np.log(priors)
    logs = [
        0.0,
        of_first + total(first),
        of_second + total(second),
        of_first + of_second + distinct,
        of_both + total(first + second),
    ]
    return np.asarray(softmax(logs))
