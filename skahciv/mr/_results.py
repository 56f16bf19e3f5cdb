"""What a fitted `SummaryAHC` found."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from .._estimators.fitted_attributes import Group
from .._notices import Notice
from .._numerics.arrays import Mask
from .._numerics.estimation.overidentification import Verdict
from .._numerics.estimation.presso import Presso, presso
from .._numerics.estimation.reduced_form import ReducedForm
from .._numerics.passes.design import Names
from ._matching.associations import Associations
from ._pooling.by_study import ByStudy


@dataclass(frozen=True)
class MRResults:
    """What a fit found. ``test`` is the selected set's. ``data`` account for the SNPs."""

    form: ReducedForm
    names: Names
    support: Mask
    test: Verdict
    groups: list[Group]
    tester: str
    search: str
    significance: float
    notices: tuple[Notice, ...]
    data: Associations

    @property
    def labels(self) -> tuple[str, ...]:
        """Without TwoSampleMR's ids, unless only those tell the traits apart."""
        labels = self.data.studies.labels or (*self.names.exposures, "outcome")
        short = tuple(label.split(" || ")[0] for label in labels)
        return short if len(set(short)) == len(short) and all(short) else labels

    @property
    def ratio(self) -> str:
        return self.data.studies.ratio

    @cached_property
    def presso(self) -> Presso | None:
        return presso(self.form)

    @cached_property
    def by_study(self) -> ByStudy | None:
        if self.data.by_study is None:
            return None
        return ByStudy.of(self.form, self.support, self.data.by_study, list(self.labels[:-1]))

    def describe_background(self) -> str:
        if self.data.overlap.background is None:
            return f"not measured, since {self.data.overlap.no_background}"
        names, matrix = (
            self.data.overlap.background.columns,
            self.data.overlap.background.to_numpy(),
        )
        if len(set(self.labels)) == len(names):
            names = self.labels
        scale = np.sqrt(matrix.diagonal())
        variances = ", ".join(f"{s**2:.2f} ({name})" for name, s in zip(names, scale, strict=True))
        correlations = []
        for a, b in combinations(range(len(names)), 2):
            pair = f" ({names[a]}, {names[b]})" if len(names) > 2 else ""
            correlations.append(f"{matrix[a, b] / scale[a] / scale[b]:.2f}{pair}")
        origin = (
            f"measured together with shared genetics, from {self.data.overlap.n_background:,} SNPs"
            if self.data.overlap.n_background
            else "as given"
        )
        return f"{origin}; variances of z {variances}; correlation {', '.join(correlations)}"
