"""From the likelihood to curves: effects, and the normal scores of the mass below each."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtri, ndtri_exp

from ..arrays import Array
from .calibration import Calibrated
from .importance import Sampler, normal_points
from .likelihood import Likelihood

# The quantiles of the effect at which the probabilities of validity are evaluated.
_EVEN = (np.arange(12) + 0.5) / 12
# In standard errors from the estimate.
_NODES = np.sinh(np.linspace(-7.2, 7.2, 33))
# With several exposures there are far more effects to try, so fewer distributions are kept.
_FEW_DISTRIBUTIONS = 256
# Distributions are sampled for this power of the likelihood, so that its tails get their share.
_FLATTENING = 0.75
# A valley about this deep in the log likelihood parts one group of instruments from another.
_VALLEY = 7


def posterior_curves(
    likelihood: Likelihood, centres: Array, spread: Array
) -> tuple[list[Array], Array]:
    """Each exposure's curve, and each instrument's probability of being valid.

    ``centres`` are effects to look near, the best first, and ``spread`` a rough covariance.
    """
    if len(spread) == 1:
        curves, typical = _one(likelihood, centres, spread)
    else:
        curves, typical = _several(likelihood, centres, spread)
    likelihood.thin(_FEW_DISTRIBUTIONS)
    return curves, likelihood.validity(typical)


def _axes(data: Calibrated, spread: Array) -> Array:
    """A root of the spread that does not depend on the exposures' units, signs or order."""
    scaled = data.coef / np.sqrt(data.floor)[:, None]
    scaled /= np.maximum(np.linalg.norm(scaled, axis=0), 1e-300)
    alignment = scaled[:, :-1].T @ scaled[:, -1]
    order = np.argsort(np.abs(alignment), kind="stable")
    ordered = spread[order][:, order] * (1 + 1e-10 * np.eye(len(order)))
    axes = np.empty_like(spread)
    axes[order] = np.linalg.cholesky(ordered) * np.where(alignment[order] < 0, -1, 1)
    return axes


def _one(likelihood: Likelihood, centres: Array, spread: Array) -> tuple[list[Array], Array]:
    """The curve, and some equally likely effects."""
    centre, error = centres[0], _axes(likelihood.data, spread)[0]
    others = (centres[1:, None, 0] - centre) / error
    nodes = np.unique(np.append(_NODES, others[np.abs(others[:, 0]) > 3] + [-2, 0, 2]))
    logs = likelihood.adapt(
        centre + error * nodes[:, None],
        lambda logs: _FLATTENING * _basin(nodes, logs) + np.log(np.gradient(nodes)),
    )
    nodes, scores = _integrate(lambda t: likelihood(centre + error * t[:, None]), nodes, logs)
    effects, sign = centre + error * nodes, int(np.sign(error[0]))
    curve = np.stack([effects, scores * sign])[:, ::sign]
    return [curve], np.interp(ndtri(_EVEN), scores, effects)[:, None]


def _several(likelihood: Likelihood, centres: Array, spread: Array) -> tuple[list[Array], Array]:
    """Sample the effects to learn their spread, and then integrate along each exposure's line."""
    axes, count = _axes(likelihood.data, spread), len(spread)
    sampler = Sampler(count)
    likelihood.thin(2 * _FEW_DISTRIBUTIONS)
    for offset in np.linalg.solve(axes, (centres - centres[0]).T).T:
        for scale in (1.5, 5):
            sampler.draw(offset, scale * np.eye(count), 32)
    for size in (128, 128 * count, 0):
        effects = centres[0] + sampler.points @ axes.T
        if size == 128 * count:
            logs = likelihood.adapt(
                effects, lambda logs: _FLATTENING * logs + sampler.log_volumes()
            )
            likelihood.thin(_FEW_DISTRIBUTIONS)
        else:
            logs = likelihood(effects)
        logs = logs + sampler.log_volumes()
        weights = np.exp(logs - np.logaddexp.reduce(logs))
        mean, root = sampler.fit(weights)
        for scale in (1.1, 1.7) if size else ():
            sampler.draw(mean, scale * root, size // 2)
    centre, root, curves = centres[0] + axes @ mean, axes @ root, []
    around = 1.3 * normal_points(count)[: 4 * count]
    for p, row in enumerate(root):
        along = row / np.linalg.norm(row)
        across = np.vstack([around, -around]) @ (np.eye(count) - np.outer(along, along))
        plane, log_volumes = centre + across @ root.T, (across**2).sum(axis=1) / 1.3**2 / 2
        marginal = partial(_marginal, likelihood, plane, root @ along, log_volumes)
        nodes, scores = _integrate(marginal, _NODES[::2], marginal(_NODES[::2]))
        curves.append(np.stack([centre[p] + nodes * (row @ along), scores]))
    return curves, effects[np.searchsorted(np.cumsum(weights), _EVEN)]


def _marginal(
    likelihood: Likelihood, plane: Array, step: Array, log_volumes: Array, nodes: Array
) -> Array:
    """The log likelihood summed over the points of a plane, which is moved to each node."""
    effects = (plane + nodes[:, None, None] * step).reshape(-1, len(step))
    return np.logaddexp.reduce(likelihood(effects).reshape(len(nodes), -1) + log_volumes, axis=1)


def _integrate(
    log_density: Callable[[Array], Array], nodes: Array, logs: Array
) -> tuple[Array, Array]:
    """Halve the steps with most mass. Then give fine nodes, and the normal score of each."""
    for _ in range(2):
        # Flattened, so that the tails, where the interval ends, get their share.
        kept = _basin(nodes, logs)
        mass = np.maximum(kept[1:], kept[:-1]) / 4 + 2 * np.log(np.diff(nodes))
        steps = np.argsort(-mass, kind="stable")[:8]
        new = (nodes[steps] + nodes[steps + 1]) / 2
        nodes, order = np.unique(np.append(nodes, new), return_index=True)
        logs = np.append(logs, log_density(new))[order]
    fine = np.interp(np.arange(16 * len(nodes) - 15) / 16, np.arange(len(nodes)), nodes)
    middles = (fine[1:] + fine[:-1]) / 2
    masses = PchipInterpolator(nodes, _basin(nodes, logs))(middles) + np.log(np.diff(fine))
    masses -= np.logaddexp.reduce(masses)
    below = np.logaddexp.accumulate(masses)[:-1]
    above = np.logaddexp.accumulate(masses[::-1])[-2::-1]
    return fine[1:-1], np.sign(above - below) * ndtri_exp(np.minimum(below, above))


def _basin(nodes: Array, logs: Array) -> Array:
    """Stay with the plurality: going out from 0, any rise beyond a valley counts as a fall."""
    middle, logs = int(np.abs(nodes).argmin()), logs.copy()
    for side in (logs[middle::-1], logs[middle:]):
        depth = np.maximum.accumulate(np.maximum.accumulate(side) - side)[:-1]
        rises = np.maximum(np.diff(side), 0)
        side[1:] -= np.cumsum(rises * np.clip((depth - _VALLEY) / 2 + 1, 0, 2))
    return logs
