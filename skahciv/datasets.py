"""Simulated data with known truth: the designs of Apfel and Liang, and genetic ones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.signal import lfilter
from scipy.special import ndtri

from ._messages import check_choice
from ._numerics.arrays import Array, Mask

__all__ = ["Simulation", "make_genotypes", "make_gwas", "make_local", "make_strong", "make_weak"]

Seed = int | np.random.Generator | np.random.SeedSequence | None

# The paper does not publish its draw from U(1, 2), U(3, 4) and U(5, 6). This one stands in.
_FIRST_STAGE = np.array(
    [
        [1.912545, 3.944941, 5.619053],
        [1.670312, 3.070583, 5.209811],
        [1.989429, 3.081621, 5.788045],
        [1.095462, 3.528824, 5.798490],
        [1.233354, 3.768315, 5.768528],
        [1.315428, 3.572731, 5.416979],
        [1.922142, 3.410127, 5.457534],
        [1.121315, 3.317892, 5.440025],
        [1.100592, 3.348028, 5.888883],
        [1.825814, 3.904562, 5.189280],
        [1.871478, 3.999863, 5.302495],
        [1.276261, 3.191713, 5.951119],
        [1.608951, 3.194332, 5.744156],
        [1.960670, 3.483072, 5.327797],
        [1.615772, 3.399161, 5.345069],
        [1.206490, 3.670371, 5.423580],
        [1.164958, 3.396494, 5.465274],
        [1.904482, 3.774335, 5.185964],
        [1.100197, 3.848232, 5.087105],
        [1.635509, 3.420630, 5.863824],
        [1.474960, 3.431150, 5.445000],
    ]
)
_DIRECT_EFFECTS = np.repeat([1.0, 0.5, 0.0], [6, 6, 9])
_WEAK = 0.1
_WEAK_RANGES = {"1": (0, 12), "2": (0, 16), "3a": (6, 13), "3b": (6, 15)}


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


def make_strong(
    n_samples: int = 1000,
    n_exposures: int = 1,
    *,
    effect: ArrayLike = 0.0,
    random_state: Seed = None,
) -> Simulation:
    """The paper's main design: 21 strong instruments, of which the first 12 are invalid.

    Parameters
    ----------
    n_samples : int, default=1000
    n_exposures : {1, 2, 3}, default=1
    effect : float or array-like of shape (n_exposures,), default=0
    random_state : int, Generator or None

    Examples
    --------
    >>> data = make_strong(500, random_state=0)
    >>> data.X.shape, int(data.valid.sum())
    ((500, 22), 9)
    """
    first_stage = _first_stage(n_exposures)
    return _paper_sample(n_samples, first_stage, _DIRECT_EFFECTS, effect, random_state)


def make_weak(
    design: str = "1",
    n_exposures: int = 1,
    *,
    n_samples: int | None = None,
    effect: ArrayLike = 0.0,
    random_state: Seed = None,
) -> Simulation:
    """The paper's designs with some weak instruments.

    Parameters
    ----------
    design : str, default="1"
        "1", "2", "3a" or "3b" for one exposure; "1", "2" or "3" for two. Plurality fails in
        "3b", and in "2" with two exposures.
    n_exposures : {1, 2}, default=1
    n_samples : int, optional
        By default the paper's: 2,000 for one exposure and 5,000 for two.
    effect : float or array-like of shape (n_exposures,), default=0
    random_state : int, Generator or None
    """
    n, design = _paper_size(n_samples, n_exposures), str(design)
    weak = _WEAK / np.sqrt(n)
    if n_exposures == 1:
        check_choice("design", design, _WEAK_RANGES)
        first_stage = _first_stage(1)
        first_stage[slice(*_WEAK_RANGES[design])] *= weak
        return _paper_sample(n, first_stage, _DIRECT_EFFECTS, effect, random_state)
    check_choice("design", design, ("1", "2", "3"))
    first_stage, direct = np.full((9, 2), weak), np.zeros(9)
    if design == "3":
        first_stage[:3, 0], first_stage[6:, 1] = [1, 2, 3], _FIRST_STAGE[6:9, 1]
    else:
        first_stage[:4, 0], first_stage[4:, 1] = [1, 2, 3, 4], _FIRST_STAGE[4:9, 0]
    direct[{"1": [], "2": [0, 1, 2, 7, 8], "3": [2, 3, 4, 6]}[design]] = 1
    return _paper_sample(n, first_stage, direct, effect, random_state)


def make_local(
    kappa: float = 0.5,
    n_exposures: int = 1,
    *,
    weak: bool = False,
    n_samples: int | None = None,
    effect: ArrayLike = 0.0,
    random_state: Seed = None,
) -> Simulation:
    """The paper's designs with violations that shrink as ``n ** -kappa``.

    Parameters
    ----------
    kappa : float, default=0.5
        The paper calls 0.75 minor, 0.5 mild and 0.25 strong.
    n_exposures : {1, 2}, default=1
    weak : bool, default=False
        Make instruments 1, 2, 7 and 10 weak.
    n_samples : int, optional
        By default the paper's: 2,000 for one exposure and 5,000 for two.
    effect : float or array-like of shape (n_exposures,), default=0
    random_state : int, Generator or None
    """
    n = _paper_size(n_samples, n_exposures)
    first_stage, local = _first_stage(n_exposures), np.zeros(21)
    if weak:
        first_stage[[0, 1, 6, 9]] = _WEAK / np.sqrt(n)
    size, count = (1, 6) if n_exposures == 1 else (2, 12)
    local[:count] = size / n**kappa
    direct = np.repeat([0.0, 0.5, 0.0], [6, 6, 9])
    return _paper_sample(n, first_stage, direct, effect, random_state, local)


def make_genotypes(
    n_samples: int = 20_000,
    n_snps: int = 30,
    n_exposures: int = 1,
    *,
    n_invalid: int | None = None,
    linkage: float = 0.0,
    effect: ArrayLike = 0.3,
    random_state: Seed = None,
) -> Simulation:
    """SNPs coded 0, 1, 2, of unequal strength, with scattered pleiotropy.

    Age and sex are controls, and an unobserved confounder biases least squares upward.

    Parameters
    ----------
    n_samples : int, default=20000
    n_snps : int, default=30
    n_exposures : int, default=1
    n_invalid : int, optional
        How many SNPs, at random positions, have a direct effect. By default 30% of them.
    linkage : float, default=0
        The correlation of neighbouring SNPs' latent haplotypes, below 1.
    effect : float or array-like of shape (n_exposures,), default=0.3
    random_state : int, Generator or None
    """
    rng = np.random.default_rng(random_state)
    cutoffs = ndtri(rng.uniform(0.1, 0.5, n_snps))
    genotypes = np.zeros((n_samples, n_snps), dtype=np.int8)
    for _ in range(2):
        genotypes += _autoregressive(rng, genotypes.shape, linkage) < cutoffs
    first_stage = rng.choice([-1, 1], (n_snps, n_exposures)) * (
        0.08 + rng.exponential(0.08, (n_snps, n_exposures))
    )
    direct = _scattered(rng, n_snps, n_invalid, 0.15, 0.4)
    age, sex = rng.integers(40, 70, n_samples), rng.integers(0, 2, n_samples)
    shared = 0.02 * age + 0.2 * sex + 0.7 * rng.normal(size=n_samples)
    errors = shared[:, None] + 0.7 * rng.normal(size=(n_samples, n_exposures + 1))
    controls = pd.DataFrame({"age": age, "sex": sex})
    return _assemble(genotypes, "rs", first_stage, direct, 0 * direct, errors, effect, controls)


def make_gwas(
    n_snps: int = 100,
    n_exposures: int = 1,
    *,
    n_invalid: int | None = None,
    mean_f: float = 50.0,
    balanced_pleiotropy: float = 0.0,
    effect: ArrayLike = 0.3,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Two-sample summary statistics, as a harmonised TwoSampleMR table in long form.

    The extra column ``valid`` marks the SNPs that are not among the ``n_invalid``.

    Parameters
    ----------
    n_snps : int, default=100
    n_exposures : int, default=1
    n_invalid : int, optional
        How many SNPs have a direct effect of 5 to 12 standard errors, all pushing the ratio
        estimate for the first exposure upward. By default 30% of them.
    mean_f : float, default=50
        The SNPs' expected first-stage F statistic, above 1.
    balanced_pleiotropy : float, default=0
        The standard deviation, in standard errors, of a direct effect that every SNP has.
    effect : float or array-like of shape (n_exposures,), default=0.3
    random_state : int, Generator or None
    """
    if mean_f <= 1:
        raise ValueError(f"mean_f must be above 1, which is pure noise; got {mean_f!r}.")
    rng, n, shape = np.random.default_rng(random_state), 100_000, (n_snps, n_exposures)
    frequency = rng.uniform(0.1, 0.4, n_snps)
    error = 1 / np.sqrt(2 * n * frequency * (1 - frequency))
    # 0.6 plus an exponential of mean 0.345 has a mean square of about one.
    strength = np.sqrt(mean_f - 1) * (0.6 + rng.exponential(0.345, shape))
    first_stage = rng.choice([-1, 1], shape) * strength
    direct = np.abs(_scattered(rng, n_snps, n_invalid, 5, 12)) * np.sign(first_stage[:, 0])
    noise = np.hypot(1, balanced_pleiotropy) * rng.normal(size=n_snps)
    outcome = first_stage @ _effects(effect, n_exposures) + direct + noise
    exposures = first_stage + rng.normal(size=shape)
    tables = [
        pd.DataFrame(
            {
                "SNP": _numbered("rs", n_snps),
                "exposure": name,
                "beta.exposure": exposure * error,
                "se.exposure": error,
                "eaf.exposure": frequency,
                "beta.outcome": outcome * error,
                "se.outcome": error,
                "samplesize.outcome": n,
                "valid": direct == 0,
            }
        )
        for name, exposure in zip(_exposure_names(n_exposures), exposures.T, strict=True)
    ]
    return pd.concat(tables, ignore_index=True)


def _first_stage(n_exposures: int) -> Array:
    if n_exposures not in (1, 2, 3):
        raise ValueError(f"This design has 1, 2 or 3 exposures; got n_exposures={n_exposures!r}.")
    return np.full((21, 1), 0.4) if n_exposures == 1 else _FIRST_STAGE[:, :n_exposures].copy()


def _paper_size(n_samples: int | None, n_exposures: int) -> int:
    if n_exposures not in (1, 2):
        raise ValueError(f"This design has 1 or 2 exposures; got n_exposures={n_exposures!r}.")
    return n_samples or (2000 if n_exposures == 1 else 5000)


def _paper_sample(
    n: int,
    first_stage: Array,
    direct: Array,
    effect: ArrayLike,
    random_state: Seed,
    local: Array | None = None,
) -> Simulation:
    rng = np.random.default_rng(random_state)
    instruments = _autoregressive(rng, (n, len(direct)), 0.5)
    covariance = np.eye(first_stage.shape[1] + 1)
    covariance[-1, :-1] = covariance[:-1, -1] = 0.25
    errors = rng.normal(size=(n, len(covariance))) @ np.linalg.cholesky(covariance).T
    local = np.zeros(len(direct)) if local is None else local
    return _assemble(instruments, "z", first_stage, direct, local, errors, effect, pd.DataFrame())


def _assemble(
    instruments: np.ndarray,
    prefix: str,
    first_stage: Array,
    direct: Array,
    local: Array,
    errors: Array,
    effect: ArrayLike,
    controls: pd.DataFrame,
) -> Simulation:
    effects = _effects(effect, first_stage.shape[1])
    exposures = instruments @ first_stage + errors[:, :-1]
    y = exposures @ effects + instruments @ (direct + local) + errors[:, -1]
    d_names, z_names = _exposure_names(len(effects)), _numbered(prefix, len(direct))
    parts = [pd.DataFrame(exposures, columns=d_names), pd.DataFrame(instruments, columns=z_names)]
    X = pd.concat(parts + ([] if controls.empty else [controls]), axis=1)
    strong = np.abs(first_stage).max(axis=1) > _WEAK / np.sqrt(len(y))
    roles = d_names, z_names, list(controls.columns)
    return Simulation(
        X, pd.Series(y, name="y"), *roles, effects, first_stage, direct, local, strong
    )


def _autoregressive(rng: np.random.Generator, shape: tuple[int, ...], correlation: float) -> Array:
    """Standard normal columns with correlation ``correlation ** |j - k|``."""
    if not -1 < correlation < 1:
        raise ValueError(f"linkage must lie strictly between -1 and 1; got {correlation!r}.")
    shocks = rng.normal(size=shape)
    shocks[:, 1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1.0], [1.0, -correlation], shocks, axis=1)


def _scattered(
    rng: np.random.Generator, size: int, count: int | None, low: float, high: float
) -> Array:
    count = size * 3 // 10 if count is None else count
    if not 0 <= count <= size:
        raise ValueError(f"n_invalid must lie between 0 and n_snps={size}; got {count!r}.")
    direct = np.zeros(size)
    direct[:count] = rng.choice([-1, 1], count) * rng.uniform(low, high, count)
    return rng.permutation(direct)


def _effects(effect: ArrayLike, n_exposures: int) -> Array:
    return np.broadcast_to(np.asarray(effect, dtype=float), n_exposures).copy()


def _exposure_names(count: int) -> list[str]:
    return ["d"] if count == 1 else _numbered("d", count)


def _numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{j + 1}" for j in range(count)]
