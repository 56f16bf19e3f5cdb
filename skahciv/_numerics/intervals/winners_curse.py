"""How the instruments were chosen, in the sample that also estimates them.

Each passed a threshold, and a lead SNP also beat its neighbours. So its error leans outward, even
if it is far above the threshold. The *lean* is that error's mean, in standard errors.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import bdtr, bdtrc, ndtr, ndtri_exp

from ..arrays import Array, Raw
from ..estimation.reduced_form import ReducedForm

GENOME_WIDE = 5e-8
_USUAL = np.array(
    [GENOME_WIDE, 1e-11, 1e-10, 1e-9, 5e-9, 1e-8, 5e-7, 1e-6, 5e-6, 1e-5, 5e-5, 1e-4, 1e-3]
)
# Rounding, or another test or other controls, may leave a chosen instrument this far below.
_BLUR = 0.5
# Rounded figures may leave it this far below.
_ROUNDING = 0.02
# How seldom instruments from another sample may look as if the genome-wide threshold chose them,
# and as if each other one did.
_CLEAR_GENOME_WIDE, _CLEAR_OTHER = 0.025, 0.005
# The lean runs from 0, without LD, to 0.3 or so in imputed data. This stands in where no panel
# shows it, with an error that spans the range.
TYPICAL_LEAN, _TYPICAL_LEAN_ERROR = 0.15, 0.1
# The noise by which z scores are shaken to measure the lean, in standard errors, and its draws.
_SHAKE, _DRAWS = 0.5, 32
# A neighbour that is this far behind the lead's z score could not overtake it when shaken.
RIVAL_GAP = 4 * _SHAKE


@dataclass(frozen=True)
class Cut:
    """Each instrument was kept because one of its ``t_values`` reached its ``edge`` in size.

    ``units`` turn standard errors that have been widened since into those of the choice.
    """

    t_values: Array
    edge: Array
    units: Array | float = 1.0

    @classmethod
    def of(cls, form: ReducedForm, p_threshold: float) -> "Cut":
        """An instrument that is far below the threshold came in some other way."""
        t_values, edge = marginal_t(form), _critical(p_threshold)
        best = np.abs(t_values).max(axis=1)
        return cls(t_values, np.where(best > edge - _BLUR, np.minimum(best, edge), 0))

    def gaps(self, directions: Array) -> Array:
        """The steps along each one's direction between which it would have failed."""
        directions = np.where(np.abs(directions) < 1e-12, 1e-12, directions) * self.units
        ends = (np.multiply.outer([-1, 1], self.edge)[:, :, None] - self.t_values) / directions
        first, last = ends.min(axis=0).max(axis=1), ends.max(axis=0).min(axis=1)
        return np.column_stack([first, np.maximum(first, last)])


def without_lean(form: ReducedForm, cut: Cut, lean: float | None) -> tuple[ReducedForm, Cut, Array]:
    """Take the lean off the associations and the threshold. None stands for a typical one.

    Also gives each association's shift for one standard error of the lean itself.
    """
    lean, error = (TYPICAL_LEAN, _TYPICAL_LEAN_ERROR) if lean is None else (lean, 0.0)
    rows, chooser = np.arange(len(cut.edge)), np.abs(cut.t_values).argmax(axis=1)
    outward = np.sign(cut.t_values[rows, chooser]) * (cut.edge > 0)
    # The standard errors that the choice went by. Other traits follow by their covariance.
    errors = np.sqrt(np.einsum("jpp->jp", form.variances)[:, :-1]) / cut.units
    errors = np.maximum(errors, 1e-8 * form.std_error[:, :-1])
    shifts = form.variances[rows, chooser] * (outward / errors[rows, chooser])[:, None]
    t_shifts = lean * shifts[:, :-1] / errors
    edge = np.maximum(cut.edge - np.abs(t_shifts[rows, chooser]), 0)
    cut = replace(cut, t_values=cut.t_values - t_shifts, edge=edge)
    return replace(form, coef=form.coef - lean * shifts), cut, error * shifts


def lean_of_lead(z_scores: Array, calls: Raw) -> float:
    """Measure the lean at one locus, whose lead is first. ``calls`` have a row for each SNP.

    The z scores are shaken by noise with the SNPs' LD, and the lead is picked again. By Stein's
    identity the winner's mean noise, over the size of the shake, is the lean.
    """
    if len(z_scores) < 2:
        return 0.0
    known = calls >= 0
    means = (calls * known).sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1), 1)[:, None]
    genotypes = (calls - means) * known
    genotypes /= np.maximum(np.linalg.norm(genotypes, axis=1, keepdims=True), 1e-300)
    # Close rivals are in strong LD with the lead, so their z scores turn with its sign.
    genotypes *= np.where(genotypes @ genotypes[0] < 0, -1, 1)[:, None]
    noise = genotypes @ _normal_draws(calls.shape[1])
    noise = np.hstack([noise, -noise])
    winners = (np.abs(z_scores)[:, None] + _SHAKE * noise).argmax(axis=0)
    return float(noise[winners, np.arange(len(winners))].mean() / _SHAKE)


@lru_cache(maxsize=1)
def _normal_draws(n_people: int) -> Array:
    return np.random.default_rng(0).standard_normal((n_people, _DRAWS))


def marginal_t(form: ReducedForm) -> Array:
    """The exposures' t statistics as a scan gives them, without the other instruments."""
    t_values = (form.coef / form.std_error)[:, :-1]
    if form.df_resid is None or form.correlation is None or form.n is None:
        return t_values
    precision = np.linalg.inv(form.correlation)
    weighted = precision @ t_values
    alone = weighted / np.sqrt(precision.diagonal())[:, None]
    left = form.n + np.maximum((t_values * weighted).sum(axis=0) - alone**2, 0)
    return alone * np.sqrt((form.df_resid + form.n_instruments - 1) / left)


def likeliest_threshold(form: ReducedForm) -> tuple[float | None, bool]:
    """The usual threshold that nearly all pass with most just above it, and whether that is clear.

    The smallest |t| itself would not do: with few instruments it puts one on the very edge.
    """
    margins = np.abs(marginal_t(form)).max(axis=1)[:, None] - _critical(_USUAL)
    failed = (margins < -_ROUNDING).sum(axis=0)
    near = ((margins > -_ROUNDING) & (margins < _BLUR)).sum(axis=0)
    support = near - 2 * failed
    # The genome-wide threshold is a candidate as soon as it is close enough to matter.
    support[0] += 3 * (margins[:, 0] < 2).any()
    support[failed > np.maximum(0.03 * len(margins), near / 5)] = 0
    if support[best := support.argmax()] < 3:
        return None, False
    chance = _chance_of_edge(form, failed[best], near[best])
    return float(_USUAL[best]), chance < (_CLEAR_OTHER if best else _CLEAR_GENOME_WIDE)


def _chance_of_edge(form: ReducedForm, n_failed: int, n_near: int) -> float:
    """Of so many just above a threshold and so few below it, if nothing was cut there.

    Noise blurs any edge in the true strengths. It is sharpest if they are all alike, so the
    chance is taken at the common strength that makes it largest.
    """
    size, heights = form.n_instruments, np.linspace(-1, 5, 61)
    below, up_to = (ndtr(end - heights) ** form.n_exposures for end in (-_ROUNDING, _BLUR))
    many_near = bdtrc(n_near - 1, size - n_failed, (up_to - below) / (1 - below))
    return float((bdtr(n_failed, size, below) * many_near).max()) if n_near else 1.0


def _critical(p_value: float | Array) -> Array:
    return np.asarray(-ndtri_exp(np.log(p_value) - np.log(2)))
