"""Simulated genotypes and GWAS summary statistics."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._numerics.arrays import Array
from ._simulation import (
    Seed,
    Simulation,
    assemble,
    autoregressive,
    effect_vector,
    exposure_names,
    numbered,
)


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
    """Simulate a cohort with SNPs of unequal strength, some of which are invalid.

    Age and sex are controls, and an unobserved confounder biases least squares upward.

    Parameters
    ----------
    n_samples : int, default=20000
        The number of rows.
    n_snps : int, default=30
        The number of SNPs.
    n_exposures : int, default=1
        The number of exposures.
    n_invalid : int, optional
        How many SNPs, at random positions, have a direct effect. By default 30% of them.
    linkage : float, default=0
        The correlation of neighbouring SNPs' latent haplotypes, below 1.
    effect : float or array-like of shape (n_exposures,), default=0.3
        The true causal effect of each exposure.
    random_state : int, Generator or None
        The seed, or the generator to draw from.

    Returns
    -------
    Simulation
        The data and the truth behind them.

    See Also
    --------
    skahciv.datasets.make_gwas : Simulates summary statistics.
    skahciv.datasets.make_strong : Simulates the paper's main design.

    Examples
    --------
    >>> from skahciv.datasets import make_genotypes
    >>> data = make_genotypes(1000, 4, random_state=0)
    >>> list(data.X)
    ['d', 'rs1', 'rs2', 'rs3', 'rs4', 'age', 'sex']
    """
    rng = np.random.default_rng(random_state)
    cutoffs = ndtri(rng.uniform(0.1, 0.5, n_snps))
    genotypes = np.zeros((n_samples, n_snps), dtype=np.int8)
    for _ in range(2):
        genotypes += autoregressive(rng, genotypes.shape, linkage) < cutoffs
    first_stage = rng.choice([-1, 1], (n_snps, n_exposures)) * (
        0.08 + rng.exponential(0.08, (n_snps, n_exposures))
    )
    direct = _scattered(rng, n_snps, n_invalid, 0.15, 0.4)
    age, sex = rng.integers(40, 70, n_samples), rng.integers(0, 2, n_samples)
    shared = 0.02 * age + 0.2 * sex + 0.7 * rng.normal(size=n_samples)
    errors = shared[:, None] + 0.7 * rng.normal(size=(n_samples, n_exposures + 1))
    controls = pd.DataFrame({"age": age, "sex": sex})
    local = np.zeros_like(direct)
    return assemble(genotypes, "rs", first_stage, direct, local, errors, effect, controls)


def make_mediation(
    n_samples: int = 20_000,
    n_snps: int = 30,
    *,
    n_invalid: int | None = None,
    on_mediator: float = 0.5,
    effect: ArrayLike = (0.3, 0.4),
    random_state: Seed = None,
) -> Simulation:
    """Simulate a cohort in which the exposure ``d`` acts partly through a mediator ``m``.

    The first half of the SNPs act on the exposure, and the rest on the mediator alone. An
    unobserved confounder acts on all three traits.

    Parameters
    ----------
    n_samples : int, default=20000
        The number of people.
    n_snps : int, default=30
        The number of SNPs.
    n_invalid : int, optional
        How many SNPs, at random positions, act on the outcome directly. By default a fifth do.
    on_mediator : float, default=0.5
        The exposure's effect on the mediator.
    effect : array-like of shape (2,), default=(0.3, 0.4)
        The effects of the exposure and of the mediator on the outcome, each with the other fixed.
    random_state : int, Generator or None
        The seed.

    Returns
    -------
    Simulation
        The data and the truth behind them.

    See Also
    --------
    skahciv.inference.mediation : Estimates the direct and indirect effects.

    Examples
    --------
    >>> from skahciv.datasets import make_mediation
    >>> make_mediation(random_state=0).exposures
    ['d', 'm']
    """
    rng = np.random.default_rng(random_state)
    genotypes = rng.binomial(2, rng.uniform(0.1, 0.5, n_snps), (n_samples, n_snps)).astype(np.int8)
    sizes = rng.choice([-1, 1], n_snps) * (0.08 + rng.exponential(0.08, n_snps))
    own = sizes[:, None] * np.eye(2)[(2 * np.arange(n_snps) >= n_snps).astype(int)]
    direct = _scattered(rng, n_snps, n_snps // 5 if n_invalid is None else n_invalid, 0.15, 0.4)
    errors = 0.7 * (rng.normal(size=(n_samples, 1)) + rng.normal(size=(n_samples, 3)))
    errors[:, 1] += on_mediator * errors[:, 0]
    first_stage = own @ [[1, on_mediator], [0, 1]]
    data = assemble(
        genotypes, "rs", first_stage, direct, 0 * direct, errors, effect, pd.DataFrame()
    )
    return replace(data, X=data.X.rename(columns={"d1": "d", "d2": "m"}), exposures=["d", "m"])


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
    """Simulate two-sample summary statistics, as a harmonised TwoSampleMR table in long form.

    The extra column ``valid`` marks the SNPs that are not among the ``n_invalid``.

    Parameters
    ----------
    n_snps : int, default=100
        The number of SNPs.
    n_exposures : int, default=1
        The number of exposures.
    n_invalid : int, optional
        How many SNPs have a direct effect of 5 to 12 standard errors, all pushing the ratio
        estimate for the first exposure upward. By default 30% of them.
    mean_f : float, default=50
        The SNPs' expected first-stage F statistic, above 1.
    balanced_pleiotropy : float, default=0
        The standard deviation, in standard errors, of a direct effect that every SNP has.
    effect : float or array-like of shape (n_exposures,), default=0.3
        The true causal effect of each exposure.
    random_state : int, Generator or None
        The seed, or the generator to draw from.

    Returns
    -------
    DataFrame
        A row for each SNP and exposure.

    See Also
    --------
    skahciv.datasets.make_genotypes : Simulates a cohort.

    Examples
    --------
    >>> from skahciv.datasets import make_gwas
    >>> table = make_gwas(20, random_state=0)
    >>> len(table), int(table["valid"].sum())
    (20, 14)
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
    outcome = first_stage @ effect_vector(effect, n_exposures) + direct + noise
    exposures = first_stage + rng.normal(size=shape)
    tables = [
        pd.DataFrame(
            {
                "SNP": numbered("rs", n_snps),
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
        for name, exposure in zip(exposure_names(n_exposures), exposures.T, strict=True)
    ]
    return pd.concat(tables, ignore_index=True)


def _scattered(
    rng: np.random.Generator, size: int, count: int | None, low: float, high: float
) -> Array:
    count = size * 3 // 10 if count is None else count
    if not 0 <= count <= size:
        raise ValueError(f"n_invalid must lie between 0 and n_snps={size}; got {count!r}.")
    direct = np.zeros(size)
    direct[:count] = rng.choice([-1, 1], count) * rng.uniform(low, high, count)
    return rng.permutation(direct)
