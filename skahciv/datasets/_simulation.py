"""A simulated sample with its truth, and the pieces that the designs share."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from .._numerics.arrays import Array, Mask

Seed = int | np.random.Generator | np.random.SeedSequence | None
WEAK = 0.1


@dataclass(frozen=True)
class Simulation:
    """A simulated sample and the truth behind it.

    Attributes
    ----------
    X : DataFrame
        Exposures, then instruments, then any controls.
    y : Series
        The outcome.
    exposures, instruments, controls : list of str
        Column names by role.
    effect : ndarray of shape (n_exposures,)
        The causal effects.
    first_stage : ndarray of shape (n_instruments, n_exposures)
        The instruments' effects on the exposures.
    global_violations, local_violations : ndarray of shape (n_instruments,)
        The instruments' direct effects on the outcome: the fixed part, and the part that
        shrinks with the sample size.
    strong : ndarray of bool
        False where the first stage shrinks with the sample size.

    See Also
    --------
    skahciv.datasets.make_genotypes : Simulates a cohort.

    Examples
    --------
    >>> from skahciv.datasets import make_genotypes
    >>> data = make_genotypes(1000, 10, random_state=0)
    >>> data.X.shape, int(data.valid.sum())
    ((1000, 13), 7)
    """

    X: pd.DataFrame
    y: pd.Series
    exposures: list[str]
    instruments: list[str]
    controls: list[str]
    effect: Array
    first_stage: Array
    global_violations: Array
    local_violations: Array
    strong: Mask

    @property
    def valid(self) -> Mask:
        """Which instruments have no direct effect."""
        return (self.global_violations == 0) & (self.local_violations == 0)


def assemble(
    instruments: np.ndarray,
    prefix: str,
    first_stage: Array,
    direct: Array,
    local: Array,
    errors: Array,
    effect: ArrayLike,
    controls: pd.DataFrame,
) -> Simulation:
    effects = effect_vector(effect, first_stage.shape[1])
    exposures = instruments @ first_stage + errors[:, :-1]
    y = exposures @ effects + instruments @ (direct + local) + errors[:, -1]
    d_names, z_names = exposure_names(len(effects)), numbered(prefix, len(direct))
    parts = [pd.DataFrame(exposures, columns=d_names), pd.DataFrame(instruments, columns=z_names)]
    X = pd.concat(parts + ([] if controls.empty else [controls]), axis=1)
    strong = np.abs(first_stage).max(axis=1) > WEAK / np.sqrt(len(y))
    roles = d_names, z_names, list(controls.columns)
    return Simulation(
        X, pd.Series(y, name="y"), *roles, effects, first_stage, direct, local, strong
    )


def autoregressive(rng: np.random.Generator, shape: tuple[int, ...], correlation: float) -> Array:
    """Standard normal columns with correlation ``correlation ** |j - k|``."""
    if not -1 < correlation < 1:
        raise ValueError(f"linkage must lie strictly between -1 and 1; got {correlation!r}.")
    shocks = rng.normal(size=shape)
    shocks[:, 1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1.0], [1.0, -correlation], shocks, axis=1)


def effect_vector(effect: ArrayLike, n_exposures: int) -> Array:
    return np.broadcast_to(np.asarray(effect, dtype=float), n_exposures).copy()


def exposure_names(count: int) -> list[str]:
    return ["d"] if count == 1 else numbered("d", count)


def numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{j + 1}" for j in range(count)]
