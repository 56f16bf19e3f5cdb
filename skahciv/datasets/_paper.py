"""The simulation designs of Apfel and Liang."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._messages import check_choice
from .._numerics.arrays import Array
from ._simulation import WEAK, Seed, Simulation, assemble, autoregressive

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
_WEAK_RANGES = {"1": (0, 12), "2": (0, 16), "3a": (6, 13), "3b": (6, 15)}


def make_strong(
    n_samples: int = 1000,
    n_exposures: int = 1,
    *,
    effect: ArrayLike = 0.0,
    random_state: Seed = None,
) -> Simulation:
    """Simulate the paper's main design: 21 strong instruments, of which the first 12 are invalid.

    Parameters
    ----------
    n_samples : int, default=1000
        The number of rows.
    n_exposures : {1, 2, 3}, default=1
        The number of exposures.
    effect : float or array-like of shape (n_exposures,), default=0
        The true causal effect of each exposure.
    random_state : int, Generator or None
        The seed, or the generator to draw from.

    Returns
    -------
    Simulation
        The data and the truth behind them.

    See Also
    --------
    skahciv.datasets.make_weak : Simulates the paper's designs with weak instruments.
    skahciv.datasets.make_genotypes : Simulates a cohort.

    References
    ----------
    Apfel and Liang (2024). Agglomerative hierarchical clustering for selecting valid instrumental
    variables. *Journal of Applied Econometrics*.

    Examples
    --------
    >>> from skahciv.datasets import make_strong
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
    """Simulate the paper's designs with some weak instruments.

    Parameters
    ----------
    design : str, default="1"
        "1", "2", "3a" or "3b" for one exposure; "1", "2" or "3" for two. Valid instruments are not
        the largest group in "3b", and in "2" with two exposures.
    n_exposures : {1, 2}, default=1
        The number of exposures.
    n_samples : int, optional
        By default the paper's: 2,000 for one exposure and 5,000 for two.
    effect : float or array-like of shape (n_exposures,), default=0
        The true causal effect of each exposure.
    random_state : int, Generator or None
        The seed, or the generator to draw from.

    Returns
    -------
    Simulation
        The data and the truth behind them.

    See Also
    --------
    skahciv.datasets.make_strong : Simulates the paper's main design.

    References
    ----------
    Apfel and Liang (2024). Agglomerative hierarchical clustering for selecting valid instrumental
    variables. *Journal of Applied Econometrics*.

    Examples
    --------
    >>> from skahciv.datasets import make_weak
    >>> data = make_weak("1", random_state=0)
    >>> data.X.shape
    (2000, 22)
    """
    n, design = _paper_size(n_samples, n_exposures), str(design)
    weak = WEAK / np.sqrt(n)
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
    """Simulate the paper's designs with violations that shrink as ``n ** -kappa``.

    Parameters
    ----------
    kappa : float, default=0.5
        The paper calls 0.75 minor, 0.5 mild and 0.25 strong.
    n_exposures : {1, 2}, default=1
        The number of exposures.
    weak : bool, default=False
        Make instruments 1, 2, 7 and 10 weak.
    n_samples : int, optional
        By default the paper's: 2,000 for one exposure and 5,000 for two.
    effect : float or array-like of shape (n_exposures,), default=0
        The true causal effect of each exposure.
    random_state : int, Generator or None
        The seed, or the generator to draw from.

    Returns
    -------
    Simulation
        The data and the truth behind them.

    See Also
    --------
    skahciv.datasets.make_strong : Simulates the paper's main design.

    References
    ----------
    Apfel and Liang (2024). Agglomerative hierarchical clustering for selecting valid instrumental
    variables. *Journal of Applied Econometrics*.

    Examples
    --------
    >>> from skahciv.datasets import make_local
    >>> data = make_local(0.5, random_state=0)
    >>> int((data.local_violations != 0).sum())
    6
    """
    n = _paper_size(n_samples, n_exposures)
    first_stage, local = _first_stage(n_exposures), np.zeros(21)
    if weak:
        first_stage[[0, 1, 6, 9]] = WEAK / np.sqrt(n)
    size, count = (1, 6) if n_exposures == 1 else (2, 12)
    local[:count] = size / n**kappa
    direct = np.repeat([0.0, 0.5, 0.0], [6, 6, 9])
    return _paper_sample(n, first_stage, direct, effect, random_state, local)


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
    instruments = autoregressive(rng, (n, len(direct)), 0.5)
    covariance = np.eye(first_stage.shape[1] + 1)
    covariance[-1, :-1] = covariance[:-1, -1] = 0.25
    errors = rng.normal(size=(n, len(covariance))) @ np.linalg.cholesky(covariance).T
    local = np.zeros(len(direct)) if local is None else local
    return assemble(instruments, "z", first_stage, direct, local, errors, effect, pd.DataFrame())
