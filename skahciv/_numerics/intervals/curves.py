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
# Points across an exposure's line are spread wider than the posterior, by this factor.
_PLANE_SPREAD = 1.3


def average_likelihood(
    likelihood: Likelihood, centres: Array, covariance: Array
) -> tuple[list[Array], Array]:
    """Step 6. Each exposure's curve, and some equally likely effects.

    ``centres`` are effects to look near, the best first. ``covariance`` is a rough one.
    """
    if len(covariance) == 1:
        return _one_exposure(likelihood, centres, covariance)
    return _several_exposures(likelihood, centres, covariance)


def probabilities_of_validity(likelihood: Likelihood, typical: Array) -> Array:
    likelihood.thin(_FEW_DISTRIBUTIONS)
    return likelihood.validity(typical)


def _axes(data: Calibrated, covariance: Array) -> Array:
    """A root of the covariance that does not depend on the exposures' units, signs or order."""
    order, signs = data.orientation
    ordered = covariance[order][:, order] * (1 + 1e-10 * np.eye(len(order)))
    axes = np.empty_like(covariance)
    axes[order] = np.linalg.cholesky(ordered) * signs
    return axes


def _one_exposure(
    likelihood: Likelihood, centres: Array, covariance: Array
) -> tuple[list[Array], Array]:
    """Integrate over nodes, which count standard errors from the best centre."""
    centre, error = centres[0], _axes(likelihood.data, covariance)[0]

    def effects_at(nodes: Array) -> Array:
        return centre + error * nodes[:, None]

    def importance(logs: Array) -> Array:
        return _FLATTENING * _stay_with_plurality(first, logs) + np.log(np.gradient(first))

    others = (centres[1:, None, 0] - centre) / error
    distant = others[np.abs(others[:, 0]) > 3]
    first = np.unique(np.append(_NODES, distant + np.array([-2, 0, 2])))
    logs = likelihood.adapt(effects_at(first), importance)
    nodes, scores = _integrate(lambda nodes: likelihood(effects_at(nodes)), first, logs)
    effects, sign = centre + error * nodes, int(np.sign(error[0]))
    curve = np.stack([effects, scores * sign])[:, ::sign]
    return [curve], np.interp(ndtri(_EVEN), scores, effects)[:, None]


def _several_exposures(
    likelihood: Likelihood, centres: Array, covariance: Array
) -> tuple[list[Array], Array]:
    """Sample the effects to learn their spread, and then integrate along each exposure's line."""
    centre, root, typical = _sample_effects(likelihood, centres, covariance)
    count, curves = len(root), []
    around = _PLANE_SPREAD * normal_points(count)[: 4 * count]
    for p, row in enumerate(root):
        # The other effects are summed over a plane in which this one is constant. The line's
        # direction must not turn with the exposure's sign, or ties would break the other way.
        sign = 1 if row[np.abs(row).argmax()] > 0 else -1
        along = sign * row / np.linalg.norm(row)
        across = np.vstack([around, -around]) @ (np.eye(count) - np.outer(along, along))
        log_volumes = (across**2).sum(axis=1) / _PLANE_SPREAD**2 / 2
        plane = centre + across @ root.T
        marginal = partial(_marginal, likelihood, plane, root @ along, log_volumes)
        nodes, scores = _integrate(marginal, _NODES[::2], marginal(_NODES[::2]))
        curves.append(np.stack([centre[p] + nodes * (row @ along), sign * scores])[:, ::sign])
    return curves, typical


def _sample_effects(
    likelihood: Likelihood, centres: Array, covariance: Array
) -> tuple[Array, Array, Array]:
    """The posterior's mean, a root of its covariance, and some equally likely effects."""
    axes, count = _axes(likelihood.data, covariance), len(covariance)
    sampler = Sampler(count)

    def effects() -> Array:
        return centres[0] + sampler.points @ axes.T

    def weights_from(logs: Array) -> Array:
        logs = logs + sampler.log_volumes()
        return np.exp(logs - np.logaddexp.reduce(logs))

    def draw_more(logs: Array, size: int) -> None:
        mean, root = sampler.fit(weights_from(logs))
        for scale in (1.1, 1.7):
            sampler.draw(mean, scale * root, size // 2)

    # First near each centre, then where those points had weight.
    likelihood.thin(2 * _FEW_DISTRIBUTIONS)
    for offset in np.linalg.solve(axes, (centres - centres[0]).T).T:
        for scale in (1.5, 5):
            sampler.draw(offset, scale * np.eye(count), 32)
    draw_more(likelihood(effects()), 128)
    # Now the distributions of direct effects can be sampled for the effects that matter.
    logs = likelihood.adapt(effects(), lambda logs: _FLATTENING * logs + sampler.log_volumes())
    likelihood.thin(_FEW_DISTRIBUTIONS)
    draw_more(logs, 128 * count)

    weights = weights_from(likelihood(effects()))
    mean, root = sampler.fit(weights)
    typical = effects()[np.searchsorted(np.cumsum(weights), _EVEN)]
    return centres[0] + axes @ mean, axes @ root, typical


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
        kept = _stay_with_plurality(nodes, logs)
        mass = np.maximum(kept[1:], kept[:-1]) / 4 + 2 * np.log(np.diff(nodes))
        steps = np.argsort(-mass, kind="stable")[:8]
        new = (nodes[steps] + nodes[steps + 1]) / 2
        nodes, order = np.unique(np.append(nodes, new), return_index=True)
        logs = np.append(logs, log_density(new))[order]
    # Sixteen fine steps to each, and the mass in every one.
    fine = np.interp(np.arange(16 * len(nodes) - 15) / 16, np.arange(len(nodes)), nodes)
    middles = (fine[1:] + fine[:-1]) / 2
    masses = PchipInterpolator(nodes, _stay_with_plurality(nodes, logs))(middles) + np.log(
        np.diff(fine)
    )
    masses -= np.logaddexp.reduce(masses)
    below = np.logaddexp.accumulate(masses)[:-1]
    above = np.logaddexp.accumulate(masses[::-1])[-2::-1]
    # The smaller tail keeps its digits.
    return fine[1:-1], np.sign(above - below) * ndtri_exp(np.minimum(below, above))


def _stay_with_plurality(nodes: Array, logs: Array) -> Array:
    """Going out from 0, any rise beyond a valley counts as a fall."""
    middle, logs = int(np.abs(nodes).argmin()), logs.copy()
    for side in (logs[middle::-1], logs[middle:]):
        below_peak = np.maximum.accumulate(side) - side
        deepest = np.maximum.accumulate(below_peak)[:-1]
        rises = np.maximum(np.diff(side), 0)
        # 0 keeps a rise, and 2 turns it into a fall. Between them the result stays continuous.
        reversal = np.clip((deepest - _VALLEY) / 2 + 1, 0, 2)
        side[1:] -= np.cumsum(rises * reversal)
    return logs
