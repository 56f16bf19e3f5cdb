"""What is known of some `Associations` besides their figures. Its docstring has every field."""

from dataclasses import dataclass

import pandas as pd

from .._reading.scales import LOG_HAZARD, UNKNOWN

NO_FILES = "the SNPs were not chosen here from genome-wide studies"


@dataclass(frozen=True, eq=False)
class Studies:
    """The studies' sizes, names and scales."""

    n: float | None = None
    n_exposure: pd.Series | None = None
    labels: tuple[str, ...] = ()
    sources: tuple[tuple[str, str], ...] = ()
    units: tuple[str, ...] = ()
    binary_outcome: bool = False
    outcome_scale: str = UNKNOWN
    scale_note: str = ""
    scale_in_doubt: bool = False

    @property
    def ratio(self) -> str:
        """The kind of ratio, "Odds" or "Hazard", if effects are the logs of one."""
        if self.binary_outcome:
            return "Odds"
        return "Hazard" if self.outcome_scale == LOG_HAZARD else ""


@dataclass(frozen=True, eq=False)
class SnpChoice:
    """How the SNPs were chosen."""

    flow: tuple[tuple[str, int], ...] = ()
    p_threshold: float | None = None
    region: str = ""
    clumped: bool = False
    clumping: str = ""
    clump_r2: float = 0.0
    lean: float | None = None


@dataclass(frozen=True, eq=False)
class Overlap:
    """How the studies' z scores go together in the rest of the genome, or why that is unknown."""

    background: pd.DataFrame | None = None
    n_background: int = 0
    no_background: str = NO_FILES
