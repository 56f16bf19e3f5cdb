"""What the instruments' correlations add to a likelihood that takes them as independent.

With normal direct effects the likelihood has a closed form under any covariance. It is worked out
twice, with the correlations and without, and the ratio of the two corrects the full likelihood.
Without correlations that ratio is one. Where the instruments agree as closely as their covariance
demands, it sharpens the result to the efficient estimate's. Where they do not, it is nearly flat.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.special import logsumexp, softmax

from ..arrays import Array
from ..estimation.overidentification import residual_weights
from ..estimation.reduced_form import ReducedForm
from .calibration import Calibrated

# The variance of the direct effects, in squared standard errors: none, or log-normal about 2.
_VARIANCES = np.append(0, np.geomspace(0.03, 1000, 27))
_PRIOR = softmax(-(np.log(_VARIANCES[1:] / 2) ** 2) / 3)
# The chance that there are any. Beside a plainly invalid group they would be a second one, which is
# less likely, and the less so the fewer instruments are left: this much for each.
_ANY, _EACH_MORE = 0.5, 0.019
# Their squared mean over their variance, if 30% of the instruments share one direct effect.
_DIRECTIONAL = 0.3 / 0.7
# Beyond this many standard errors an instrument is plainly invalid, and fades out.
_PLAIN = 4
# However much of the first stage is noise, this share of it counts as signal.
_LEAST_SIGNAL = 0.1


@dataclass(frozen=True)
class Normals:
    """A mixture of normal densities of the effect, one for each variance of the direct effects."""

    log_weights: Array
    means: Array
    covariances: Array

    def __call__(self, effects: Array) -> Array:
        return np.asarray(logsumexp(self._log_peaks - self.distances(effects) / 2, axis=1))

    def distances(self, effects: Array) -> Array:
        gaps = effects[:, None] - self.means
        return np.einsum("ekp,kpq,ekq->ek", gaps, np.linalg.inv(self.covariances), gaps)

    @property
    def _log_peaks(self) -> Array:
        return self.log_weights - np.linalg.slogdet(self.covariances)[1] / 2

    @property
    def peak(self) -> tuple[Array, Array]:
        """The place and the covariance of the highest part."""
        shares = softmax(self._log_peaks)
        precisions = np.linalg.inv(self.covariances) * shares[:, None, None]
        covariance = np.linalg.inv(precisions.sum(axis=0))
        return covariance @ np.einsum("kpq,kq->p", precisions, self.means), covariance


@dataclass(frozen=True)
class Correction:
    """For each group of instruments, the plurality first: its likelihood with and without."""

    groups: list[tuple[Normals, Normals]]

    @classmethod
    def of(cls, form: ReducedForm, data: Calibrated, centres: Array, power: float) -> "Correction":
        """``power`` is the one by which the full likelihood is discounted."""
        groups, taken = list[tuple[Normals, Normals]](), np.zeros(form.n_instruments, dtype=bool)
        for centre in centres:
            z = data.residuals(centre)
            members = np.abs(z) < _PLAIN
            if not groups or (members & ~taken).sum() > max(members.sum() / 2, form.n_exposures):
                groups.append(_both_ways(form, centre, z, power))
                taken |= members
        return cls(groups)

    def __call__(self, effects: Array) -> Array:
        """The log of the ratio, from the group that is nearest to each effect."""
        logs = [linked(effects) - apart(effects) for linked, apart in self.groups]
        nearest = np.argmin([apart.distances(effects)[:, 0] for _, apart in self.groups], axis=0)
        return np.choose(nearest, logs)

    def moved(self, centre: Array, covariance: Array) -> tuple[Array, Array, Array]:
        """Where such a peak lies once corrected, its covariance, and how it follows a shift."""
        (place, narrow), (old_place, wide) = (normals.peak for normals in self.groups[0])
        ratios, axes = eigh(narrow, wide)
        follows, root = (wide @ axes * ratios**power @ axes.T for power in (1, 0.5))
        return place + follows @ (centre - old_place), root @ covariance @ root.T, follows


@dataclass(frozen=True)
class _Rows:
    """Residuals at one ``effect``, and the first stage net of them, in their standard errors.

    ``noise`` is the covariance of a row of that first stage. ``extra`` is the variance that fades
    each instrument out.
    """

    effect: Array
    first_stage: Array
    residuals: Array
    noise: Array
    extra: Array


def _both_ways(form: ReducedForm, effect: Array, z: Array, power: float) -> tuple[Normals, Normals]:
    """Raw associations are used, since shrinking each on its own would blur their correlations.

    So is the classical covariance, since weights from a robust one would fit its noise.
    """
    assert form.correlation is not None
    weights, errors = residual_weights(effect), form.std_error
    traits = form.trait_correlation + 1e-9 * np.eye(len(weights))
    classical = (errors * weights) @ traits @ (errors * weights).T * form.correlation
    ratio = form.unbiasing * np.mean(form.variances @ weights @ weights / classical.diagonal())
    ratio = max(ratio, 1e-9)
    deviations = np.sqrt(classical.diagonal() * ratio)
    scale = np.outer(deviations, deviations)
    errors = errors * np.sqrt(ratio) / deviations[:, None]
    shared = (errors * ((errors * weights) @ traits))[:, :-1]
    residuals = form.coef @ weights / deviations
    noise = (errors.T @ errors * traits)[:-1, :-1] - shared.T @ shared
    rows = _Rows(
        effect,
        form.coef[:, :-1] / deviations[:, None] - shared * residuals[:, None],
        residuals,
        noise / len(z),
        np.minimum(np.maximum(z**2 - _PLAIN**2, 0) ** 2, 1e6 + 100 * z**2),
    )
    correlation = actual = classical * ratio / scale
    if form.robust is not None:
        actual = form.combined_covariance(weights, np.ones(len(z), dtype=bool)) / scale
    spectrum, axes = np.linalg.eigh(correlation + np.diag(rows.extra))
    linked = _likelihood(rows, np.maximum(spectrum, 1e-8), axes, actual, 1)
    apart = _likelihood(rows, 1 + rows.extra, np.eye(len(z)), np.diag(actual.diagonal()), power)
    return linked, apart


def _likelihood(rows: _Rows, spectrum: Array, axes: Array, actual: Array, power: float) -> Normals:
    """The errors' covariance is taken to have this spectrum and these axes, and is ``actual``.

    Arrays are indexed first by the variance of the direct effects.
    """
    kept = 1 / (1 + rows.extra)
    n_plain = (1 - kept).sum()
    # In these units a shift of one in an effect shifts the residuals by about one.
    units = _inverse_root(rows.first_stage.T * kept @ rows.first_stage / kept.sum())
    first_stage, residuals = axes.T @ rows.first_stage @ units, axes.T @ rows.residuals
    precisions = 1 / (spectrum + _VARIANCES[:, None])
    weighted = precisions[:, :, None] * first_stage
    root = _inverse_root(first_stage.T @ weighted)

    # Noise in the first stage looks like information, and is taken out as LIML does.
    n_noisy = np.maximum(precisions @ spectrum - n_plain, 0)[:, None, None]
    noise, turn = np.linalg.eigh(
        n_noisy * (units @ root).swapaxes(1, 2) @ rows.noise @ units @ root
    )
    to_scores = weighted @ root @ turn
    scores = residuals @ to_scores
    root = root @ turn / np.maximum(1 - noise, _LEAST_SIGNAL)[:, None]
    shifts = np.einsum("kpq,kq->kp", root, scores)
    misfit = precisions @ residuals**2 - (scores**2).sum(axis=1)

    inflation = _variance_of_scores(to_scores, axes, actual + np.diag(rows.extra))
    chance = root @ root.swapaxes(1, 2) * np.maximum(inflation, 1)[:, None, None] / power
    bias = _DIRECTIONAL * _VARIANCES[:, None, None] * np.eye(len(units))
    logs = power * (np.log(precisions).sum(axis=1) - misfit) + np.linalg.slogdet(chance)[1]
    some = np.interp(n_plain, [0, 1], [_ANY, min(_EACH_MORE * kept.sum(), _ANY)])
    log_weights = np.log(np.append(1 - some, some * _PRIOR)) + logs / 2
    return Normals(log_weights, rows.effect + shifts @ units.T, units @ (chance + bias) @ units.T)


def _variance_of_scores(to_scores: Array, axes: Array, actual: Array) -> Array:
    """It is 1 if the covariance that was assumed is the actual one."""
    weights = np.tensordot(to_scores, axes, (1, 1))
    of_errors = (np.tensordot(weights, actual, 1) * weights).sum(axis=2)
    return np.asarray((of_errors + _VARIANCES[:, None] * (weights**2).sum(axis=2)).mean(axis=1))


def _inverse_root(information: Array) -> Array:
    return np.asarray(np.linalg.inv(np.linalg.cholesky(information)).swapaxes(-1, -2), dtype=float)
