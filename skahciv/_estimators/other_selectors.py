"""Two other selectors for one exposure, for a second opinion."""

from collections.abc import Callable
from functools import partial

from .._inputs.roles import Roles
from .._inputs.sample import Sample
from .._inputs.types import Columns
from .._messages import listed
from .._numerics.arrays import Mask
from .._numerics.selection.downward import PLAIN
from .._numerics.selection.other_searches import confidence_interval_search, voting_search
from .._numerics.selection.search import OveridTest, SearchResult
from .base import BaseSelector, resolve_threshold
from .linkage import TreeBuilder
from .search_setup import SearchSetup
from .testers import Tester


class OneExposureSelector(BaseSelector):
    def _check_roles(self, roles: Roles) -> None:
        if len(roles.exposure_names) > 1:
            raise ValueError(
                f"{type(self).__name__} takes one exposure; got {listed(roles.exposure_names)}. "
                "Use ValidInstrumentSelector for several."
            )

    def _set_up_without_tree(
        self,
        sample: Sample,
        tester: Tester,
        threshold: float | str | None,
        search: Callable[[OveridTest, Mask], SearchResult],
    ) -> SearchSetup:
        # The tree serves only to find the other groups.
        return self._set_up_with(
            sample, tester, threshold, TreeBuilder(), lambda _, *rest: search(*rest), PLAIN
        )


class ConfidenceIntervalSelector(OneExposureSelector):
    """Select the largest group with overlapping confidence intervals (Windmeijer et al. 2021).

    Each instrument's estimate gets an interval of ± ψ delta-method standard errors, robust ones
    if the tester is robust. ψ falls until the largest overlapping group passes the test. Weak
    invalid instruments have wide intervals and mislead it, unless they are screened out.

    It takes one exposure. It has the attributes of `ValidInstrumentSelector`, except the tree.

    Parameters
    ----------
    exposures : columns, optional
        The columns of X that are the exposures. By default the first column is, unless ``D`` is
        passed to `fit`.
    instruments : columns, optional
        The candidate instruments. By default they are all columns without another role.
    controls : columns, optional
        The covariates to adjust for. Text and categorical columns are one-hot encoded.
    weights : column, optional
        Analytic weights of the rows. Their scale changes nothing.
    cluster : one or two columns, optional
        Labels of groups within which errors may be correlated.
    significance : float, optional
        The level of each overidentification test; by default ``0.1 / log(n)``.
    tester : {"auto", "sargan", "hansen"}, Hansen or callable, default="auto"
        The overidentification test. "auto" is Hansen's when there are weights or clusters, and
        otherwise Sargan's.
    first_stage_threshold : float or "auto", optional
        Instruments whose first-stage t statistic is below this become controls. "auto" is
        ``sqrt(log(n))``.
    fit_intercept : bool, default=True
        Whether the model has a constant.
    absorb : columns, optional
        Labels of fixed effects, which are subtracted rather than encoded.
    prune : bool, default=False
        Whether to leave out, with a warning, instruments that are constant or redundant.
    link : {"identity", "logit"}, default="identity"
        "logit" gives log odds ratios, for an outcome with two values.
    exposure_gaps : {"raise", "keep"}, default="raise"
        "keep" allows missing values in the exposures, as in `PostSelection2SLS`.

    See Also
    --------
    skahciv.ValidInstrumentSelector : Selects the valid instruments by clustering.
    skahciv.LassoSelector : Selects by the Lasso.

    References
    ----------
    Windmeijer, Liang, Hartwig and Bowden (2021). The confidence interval method for selecting valid
    instrumental variables. *Journal of the Royal Statistical Society B*.

    Examples
    --------
    >>> from skahciv.datasets import make_strong
    >>> from skahciv import ConfidenceIntervalSelector
    >>> data = make_strong(random_state=0)
    >>> int(ConfidenceIntervalSelector().fit(data.X, data.y).support_.sum())
    9
    """

    def __init__(
        self,
        exposures: Columns = None,
        *,
        instruments: Columns = None,
        controls: Columns = None,
        weights: Columns = None,
        cluster: Columns = None,
        significance: float | None = None,
        tester: Tester = "auto",
        first_stage_threshold: float | str | None = None,
        fit_intercept: bool = True,
        absorb: Columns = None,
        prune: bool = False,
        link: str = "identity",
        exposure_gaps: str = "raise",
    ) -> None:
        self.exposures = exposures
        self.instruments = instruments
        self.controls = controls
        self.weights = weights
        self.cluster = cluster
        self.absorb = absorb
        self.prune = prune
        self.link = link
        self.exposure_gaps = exposure_gaps
        self.significance = significance
        self.tester = tester
        self.first_stage_threshold = first_stage_threshold
        self.fit_intercept = fit_intercept

    def _set_up(self, sample: Sample) -> SearchSetup:
        threshold = self.first_stage_threshold
        return self._set_up_without_tree(sample, self.tester, threshold, confidence_interval_search)


class HardThresholdingSelector(OneExposureSelector):
    """Select by two-stage hard thresholding with voting (Guo, Kang, Cai and Small 2018).

    Instruments with a strong first stage vote for each other when each one's implied direct
    effect, at the other's estimate, is small. Those with a majority of votes, or with the most
    votes, are valid.

    It takes one exposure. It has the attributes of `ValidInstrumentSelector`, except the tree.

    Parameters
    ----------
    exposures : columns, optional
        The columns of X that are the exposures. By default the first column is, unless ``D`` is
        passed to `fit`.
    instruments : columns, optional
        The candidate instruments. By default they are all columns without another role.
    controls : columns, optional
        The covariates to adjust for. Text and categorical columns are one-hot encoded.
    weights : column, optional
        Analytic weights of the rows. Their scale changes nothing.
    cluster : one or two columns, optional
        Labels of groups within which errors may be correlated.
    threshold : float or "auto", default="auto"
        The t statistic that both stages compare with. "auto" is ``sqrt(log(n))``.
    robust : bool or "auto", default="auto"
        Use robust variances, clustered if there are clusters. "auto" does so when there are
        weights or clusters.
    significance : float, optional
        Plays no part in the vote. If the elected set fails its test at this level, by default
        ``0.1 / log(n)``, there is a warning.
    fit_intercept : bool, default=True
        Whether the model has a constant.
    absorb : columns, optional
        Labels of fixed effects, which are subtracted rather than encoded.
    prune : bool, default=False
        Whether to leave out, with a warning, instruments that are constant or redundant.
    link : {"identity", "logit"}, default="identity"
        "logit" gives log odds ratios, for an outcome with two values.
    exposure_gaps : {"raise", "keep"}, default="raise"
        "keep" allows missing values in the exposures, as in `PostSelection2SLS`.

    See Also
    --------
    skahciv.ValidInstrumentSelector : Selects the valid instruments by clustering.
    skahciv.LassoSelector : Selects by the Lasso.

    References
    ----------
    Guo, Kang, Cai and Small (2018). Confidence intervals for causal effects with invalid
    instruments by using two-stage hard thresholding with voting. *Journal of the Royal Statistical
    Society B*.

    Examples
    --------
    >>> from skahciv.datasets import make_strong
    >>> from skahciv import HardThresholdingSelector
    >>> data = make_strong(2000, random_state=0)
    >>> int(HardThresholdingSelector().fit(data.X, data.y).support_.sum())
    9
    """

    def __init__(
        self,
        exposures: Columns = None,
        *,
        instruments: Columns = None,
        controls: Columns = None,
        weights: Columns = None,
        cluster: Columns = None,
        threshold: float | str = "auto",
        robust: bool | str = "auto",
        significance: float | None = None,
        fit_intercept: bool = True,
        absorb: Columns = None,
        prune: bool = False,
        link: str = "identity",
        exposure_gaps: str = "raise",
    ) -> None:
        self.exposures = exposures
        self.instruments = instruments
        self.controls = controls
        self.weights = weights
        self.cluster = cluster
        self.absorb = absorb
        self.prune = prune
        self.link = link
        self.exposure_gaps = exposure_gaps
        self.threshold = threshold
        self.robust = robust
        self.significance = significance
        self.fit_intercept = fit_intercept

    def _set_up(self, sample: Sample) -> SearchSetup:
        tester = {"auto": "auto", True: "hansen", False: "sargan"}.get(self.robust)
        if tester is None:
            raise ValueError(f"robust must be True, False or 'auto'; got {self.robust!r}.")
        value = "auto" if self.threshold is None else self.threshold
        threshold = resolve_threshold("threshold", value, sample.design.n)
        return self._set_up_without_tree(
            sample, tester, threshold, partial(voting_search, threshold=threshold)
        )
