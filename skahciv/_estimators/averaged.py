"""The averaged effect of a fitted estimator, and what it has to allow for."""

import warnings

import numpy as np

from .._messages import check_probability
from .._numerics.arrays import Array, Mask
from .._numerics.estimation.reduced_form import ReducedForm
from .._numerics.intervals.averaging import average
from .._numerics.intervals.posterior import Allowance, Posterior
from .._numerics.intervals.winners_curse import Cut, inferred_threshold
from ..exceptions import DataWarning

Threshold = float | str | None


def averaged(
    form: ReducedForm,
    support: Mask,
    usual: tuple[Array, Array, int | None],
    p_threshold: Threshold,
    known: float | None = None,
    background: Array | None = None,
    lean: float | None = None,
    with_validity: bool = True,
) -> Posterior:
    """``usual`` is the estimate, its standard error, and the degrees of freedom of its interval."""
    if p_threshold is None or p_threshold == 1:
        threshold, source = None, "given"
    elif p_threshold != "auto":
        threshold, source = check_probability("p_threshold", p_threshold), "given"
    elif known is not None and known < 1:
        threshold, source = known, "known"
    else:
        threshold, source = inferred_threshold(form), "inferred"
    if form.n_instruments <= form.n_exposures:
        return Posterior.usual(*usual, form.n_instruments)
    if threshold and source == "given":
        below = np.count_nonzero(Cut.of(form, threshold).edge == 0)
        if below > form.n_instruments / 10:
            message = (
                f"{below} of {form.n_instruments} instruments are far from p ≤ {threshold:g} in "
                "this sample. If another sample chose them, use p_threshold=None."
            )
            warnings.warn(message, DataWarning, stacklevel=4)
    return average(
        form, support, Allowance(threshold, source, background, lean=lean), with_validity
    )
