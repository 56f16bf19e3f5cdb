"""The paper's Algorithms 1 and 2, word for word and slowly: regressions on the rows throughout."""

from itertools import combinations

import numpy as np
from scipy.stats import chi2


def two_stage(y, D, Z, valid):
    instruments = np.column_stack([np.ones(len(y)), Z])
    regressors = np.column_stack([D, np.ones(len(y)), np.delete(Z, valid, axis=1)])
    fitted = instruments @ np.linalg.lstsq(instruments, regressors, rcond=None)[0]
    coef = np.linalg.lstsq(fitted, y, rcond=None)[0]
    residuals = y - regressors @ coef
    explained = instruments @ np.linalg.lstsq(instruments, residuals, rcond=None)[0]
    return coef[: D.shape[1]], len(y) * (explained @ explained) / (residuals @ residuals)


def ward_partitions(points, masses):
    """Yield each merge's cost and the partition that it leaves."""
    clusters = [[i] for i in range(len(points))]
    while len(clusters) > 1:
        mass = np.array([masses[c].sum() for c in clusters])
        means = np.array([masses[c] @ points[c] for c in clusters]) / mass[:, None]
        costs = ((means[:, None] - means) ** 2).sum(axis=2) / (1 / mass + 1 / mass[:, None])
        np.fill_diagonal(costs, np.inf)
        a, b = np.unravel_index(costs.argmin(), costs.shape)
        rest = [c for k, c in enumerate(clusters) if k not in (a, b)]
        clusters = [*rest, clusters[a] + clusters[b]]
        yield costs[a, b], clusters


def select(y, D, Z, level):
    """The valid instruments' positions, the number of clusters, and the statistic."""
    subsets = [list(s) for s in combinations(range(Z.shape[1]), D.shape[1])]
    points = np.array([two_stage(y, D, Z, subset)[0] for subset in subsets])
    for _, clusters in reversed(list(ward_partitions(points, np.ones(len(points))))):
        largest = [c for c in clusters if len(c) == max(map(len, clusters))]
        sets = [sorted({j for i in cluster for j in subsets[i]}) for cluster in largest]
        sets = [valid for valid in sets if len(valid) == max(map(len, sets))]
        statistic, valid = min((two_stage(y, D, Z, valid)[1], valid) for valid in sets)
        if chi2.sf(statistic, len(valid) - D.shape[1]) > level:
            return valid, len(clusters), statistic
    return [], None, np.nan
