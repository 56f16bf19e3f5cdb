"""Residuals ``Γ - γβ`` with a proper likelihood, whatever the instruments' strength.

Exact Q divides by a variance that grows with β, and so rewards large effects. Here the outcome's
association is predicted from the exposures' instead, with the first stage integrated out.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from ..arrays import Array, Index, Mask, regress_last, whiten
from ..estimation.just_identified import just_identified
from ..estimation.overidentification import dispersion
from ..estimation.reduced_form import ReducedForm
from ..estimation.thresholds import default_threshold
from .shrinkage import shrink
from .winners_curse import Cut

# The log likelihood that a direct effect costs if it may lie anywhere within 70 standard errors.
PRICE = 4.0
# The scale of invalid instruments' residuals, in standard errors, where a rough one will do.
_FAR = 8
_STARTS, _MOST_MODES = 8, 3
# Modes this far below the best, in log likelihood, are of no interest.
_UNLIKELY = 15


@dataclass(frozen=True)
class Calibrated:
    """For a valid instrument and ``w = (-β, 1)``, ``coef[j] @ w`` has mean 0 and variance
    ``w' variances[j] w``, kept above ``floor``.

    The exposures' columns of ``coef`` are posterior means. Their errors have a shared part
    too: ``drift[j, a, k]`` times one standard normal for each ``k``.
    """

    coef: Array
    variances: Array
    floor: Array
    drift: Array

    @property
    def orientation(self) -> tuple[Index, Array]:
        """An order of the exposures, and a sign for each in it, that the user's cannot change."""
        scaled = self.coef / np.sqrt(self.floor)[:, None]
        scaled /= np.maximum(np.linalg.norm(scaled, axis=0), 1e-300)
        alignment = scaled[:, :-1].T @ scaled[:, -1]
        order = np.argsort(np.abs(alignment), kind="stable")
        return order, np.where(alignment[order] < 0, -1.0, 1.0)

    def residuals(self, effect: Array) -> Array:
        """Each instrument's standardised residual at one effect."""
        return np.asarray(self.standardise(effect[None])[0][0])

    def standardise(self, effects: Array) -> tuple[Array, Array]:
        """Standardised residuals and their standard deviations, with a row for each effect."""
        weights = np.column_stack([-effects, np.ones(len(effects))])
        products = (weights[:, :, None] * weights[:, None, :]).reshape(len(weights), -1)
        variances = products @ self.variances.reshape(len(self.coef), -1).T
        deviations = np.sqrt(np.maximum(variances, self.floor))
        return weights @ self.coef.T / deviations, deviations


def integrate_out_first_stage(
    form: ReducedForm, cut: Cut | None = None, lean_error: Array | None = None
) -> Calibrated:
    """Step 3. The first stage gets its posterior mean, and the outcome loses the error it shares.

    All is worked in units of each association's standard error, and scaled back at the end.
    """
    errors = form.std_error
    coef, covariance = form.coef / errors, _unit_covariance(form)
    t_values, loadings = _principal_axes(coef, covariance)
    shrunk = []
    for axis, t in enumerate(t_values.T):
        gaps = None if cut is None else t[:, None] + cut.gaps(loadings[:, :-1, axis])
        shrunk.append(shrink(t, gaps))
    mean, variance = np.stack([[one.mean, one.variance] for one in shrunk], axis=-1)

    # What is learned of the t statistics' errors comes out of every trait.
    coef = coef - np.einsum("jap,jp->ja", loadings, t_values - mean)
    covariance = covariance - (loadings * (1 - variance)[:, None]) @ loadings.swapaxes(1, 2)
    covariance *= errors[:, :, None] * errors[:, None, :]
    drift = errors[:, :, None] * loadings * (mean * [one.shared for one in shrunk])[:, None]
    if lean_error is not None:
        drift = np.dstack([drift, lean_error])
    return Calibrated(coef * errors, covariance, 1e-9 * errors[:, -1] ** 2, drift)


def _unit_covariance(form: ReducedForm) -> Array:
    """Each instrument's covariance across traits, in units of its standard errors."""
    errors, covariance = form.std_error, form.variances
    if form.n and form.df_resid:
        covariance = covariance * form.n / form.df_resid
    # Exact fits and exposures with dependent errors would leave it singular.
    return covariance / errors[:, :, None] / errors[:, None, :] + 1e-9 * np.eye(errors.shape[1])


def _principal_axes(coef: Array, covariance: Array) -> tuple[Array, Array]:
    """Independent t statistics of the first stage, and how each trait's error loads on theirs.

    They lie along principal axes, since exposures may be strong one by one, and weak in some
    combination.
    """
    spectrum, axes = np.linalg.eigh(covariance[:, :-1, :-1])
    root = (axes * np.sqrt(np.maximum(spectrum, 1e-12))[:, None]) @ axes.swapaxes(1, 2)
    inverse = np.linalg.inv(root)
    t_values = np.einsum("jpq,jq->jp", inverse, coef[:, :-1])
    principal = np.linalg.eigh(t_values.T @ t_values)[1]
    of_outcome = np.einsum("jpq,jq->jp", inverse, covariance[:, :-1, -1]) @ principal
    loadings = np.concatenate([root @ principal, of_outcome[:, None]], axis=1)
    return t_values @ principal, loadings


def intercept_pvalue(form: ReducedForm, data: Calibrated, effect: Array, valid: Mask) -> float:
    """MR-Egger's test of the intercept, in which noise in the first stage leaves none."""
    residuals, deviations = (values[0, valid] for values in data.standardise(effect[None]))
    first_stage = data.coef[valid, :-1]
    columns = np.column_stack([np.sign(first_stage[:, 0]), first_stage]) / deviations[:, None]
    rows = np.column_stack([columns, residuals])
    if form.correlation is not None:
        rows = whiten(form.correlation[valid][:, valid], rows)
    (coef, bread, statistic), df = regress_last(rows), len(rows) - columns.shape[1]
    return float(2 * stdtr(df, -abs(coef[0]) / np.sqrt(bread[0, 0] * dispersion(statistic, df))))


def evidence(form: ReducedForm, data: Calibrated, effects: Array, pool: Mask) -> Array:
    """Plurality as a log likelihood of each effect.

    An instrument is valid, or has a direct effect of its own. Weak ones fit any effect, so only
    the strong vote, if there are enough.
    """
    strong = pool & (form.first_stage_t > default_threshold(form.n))
    z, deviations = data.standardise(effects)
    gains = PRICE - z**2 / 2 - np.log(deviations / deviations.min(axis=0))
    voters = strong if strong.sum() > 2 * form.n_exposures else pool
    return np.logaddexp(gains, 0) @ voters


def likely_effects(form: ReducedForm, data: Calibrated, pool: Mask) -> Array:
    """The few distinct effects that many instruments of the pool fit, best first.

    Just-identified estimates are scored, and the best improved by reweighted least squares,
    under a rough model: half of the instruments are valid, and the others far off.
    """
    count = form.n_exposures
    n_tried = min(50 * 3 ** (count - 1), 4000)
    effects = just_identified(form, pool, n_tried).within(pool).estimates
    units = np.linalg.norm(data.coef[:, :-1] / np.sqrt(data.floor)[:, None], axis=0)
    if not len(effects) or not units.all():
        return effects[:0]
    first_stage = data.coef[:, :-1] / units
    for _ in range(6):
        z, deviations = data.standardise(effects)
        valid = np.exp(-(z**2) / 2)
        invalid = _FAR / (_FAR**2 + z**2) * np.sqrt(2 / np.pi)  # Cauchy, on the same scale.
        scores = np.log((valid + invalid) / deviations) @ pool
        best = np.argsort(-scores, kind="stable")[: max(_STARTS, len(effects) // 3)]
        effects, z, deviations, scores = effects[best], z[best], deviations[best], scores[best]
        weights = (valid / (valid + invalid))[best] * pool / deviations**2
        information = (first_stage.T * weights[:, None]) @ first_stage
        pull = (weights * z * deviations) @ first_stage
        effects = effects + (np.linalg.pinv(information) @ pull[..., None])[..., 0] / units
    # Modes are distinct if they lie about three standard errors apart.
    modes: list[int] = []
    for k in np.flatnonzero(scores > scores[0] - _UNLIKELY):
        gaps = (effects[k] - effects[modes]) * units
        if ((gaps @ information[k] * gaps).sum(axis=1) > 9 * count).all():
            modes.append(int(k))
    return effects[modes[:_MOST_MODES]]
