"""A first stage from the rows that have the exposures."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Mask
from ..passes.design import Design, Names, check_rows, factorise
from ..passes.moments import Moments
from ..passes.rows import Rows


@dataclass(frozen=True)
class Subsample:
    """``measured`` marks those rows. In their ``design`` an exposure stands in for the outcome,
    which a first stage does not need, and which is constant if only controls were measured.
    """

    measured: Mask
    moments: Moments
    design: Design

    @classmethod
    def of(cls, rows: Rows, measured: Mask, names: Names) -> "Subsample":
        """``rows`` have weights that average one."""
        moments = measured_moments(rows, measured)
        try:
            check_rows(moments.n, len(names.columns) - 1)
            design = factorise(moments, names, intercept=True)
        except ValueError as error:
            raise ValueError(f"Among the rows that have the exposure: {error}") from None
        return cls(measured, moments, design)

    @property
    def share(self) -> float:
        return float(self.measured.mean())

    @property
    def small_sample_factor(self) -> float:
        """For standard errors, since the subsample may be small beside its number of columns."""
        return float(np.sqrt(self.design.n / (self.design.n - self.design.n_exogenous)))


def measured_moments(rows: Rows, measured: Mask) -> Moments:
    """With the last exposure in the outcome's place."""
    chosen = rows.columns(0, -1)[measured]
    moments = chosen.beside(chosen.columns(-1, None)).reduce(Moments.of)
    assert moments is not None
    return moments


def first_stage(design: Design) -> tuple[Array, Array]:
    """Each exposure's slopes on ``[controls, Z]``, as a column, and its intercept."""
    loadings = design.reduced_form_residuals[:, :-1]
    width = len(design.names.controls) + len(design.names.instruments)
    return -loadings[1 : width + 1], design.centre @ loadings[1:] - loadings[0]
