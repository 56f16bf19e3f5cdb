"""The main selector."""

from functools import partial

from .._inputs.roles import Roles
from .._inputs.sample import Sample
from .._inputs.types import Columns
from .._messages import check_choice
from .._numerics.estimation.just_identified import check_count
from .._numerics.selection.downward import PLAIN, WHITENED, TreeKind, downward_search
from .._numerics.selection.exhaustive import check_size, exhaustive_search
from .._numerics.selection.refined import refined_search
from .base import BaseSelector
from .linkage import Metric, TreeBuilder
from .search_setup import Search, SearchSetup
from .testers import Tester, uses_sargan

_SEARCHES: dict[str, tuple[Search, TreeKind]] = {
    "paper": (downward_search, PLAIN),
    "refined": (refined_search, WHITENED),
    "exhaustive": (exhaustive_search, WHITENED),
}


class ValidInstrumentSelector(BaseSelector):
    """Select valid instruments by clustering their estimates (Apfel and Liang).

    Each subset of as many instruments as exposures gives an estimate. The estimates are
    clustered, and the largest cluster is tested at ever finer cuts until it passes. This finds
    the valid instruments if they form the largest group that agrees on an effect.

    Roles name columns of X by label or position, as in `~sklearn.compose.ColumnTransformer`:
    one key, a list, a slice, a mask, or a callable. A key may be a pattern such as ``"rs*"``.

    Parameters
    ----------
    exposures : columns, optional
        By default the first column, unless ``D`` is passed to `fit`.
    instruments : columns, optional
        By default every column without another role.
    controls : columns, optional
        Text and categorical columns are one-hot encoded.
    weights : column, optional
        Analytic weights: their scale changes nothing.
    cluster : one or two columns, optional
        Labels of groups within which errors may be correlated.
    significance : float, optional
        The level of each test; by default ``0.1 / log(n)``.
    tester : {"auto", "sargan", "hansen"}, Hansen or callable, default="auto"
        "auto" is "hansen" when there are weights or clusters, else "sargan".
        See `~skahciv.testers.CustomTester` for your own.
    linkage : {"ward", "complete", "average", "single", "centroid", "median"}, default="ward"
        How the clustering measures the distance between two clusters.
    metric : str or callable, default="euclidean"
        As in `~sklearn.cluster.AgglomerativeClustering`.
    search : {"paper", "refined", "exhaustive"}, default="paper"
        The published search; this project's more accurate extension of it; or Andrews' test of
        all sets, largest first, for up to 22 instruments with Sargan's test and 16 with others.
    first_stage_threshold : float or "auto", optional
        Make controls of instruments whose first-stage t statistic is below this in size for
        every exposure. "auto" is ``sqrt(log(n))``.
    fit_intercept : bool, default=True
        Whether the model has a constant.
    verbose : bool, default=False
        Show progress bars. Needs the ``progress`` extra.
    absorb : columns, optional
        Labels of fixed effects, which are subtracted rather than encoded. A column may also be a
        cluster. More than one needs the ``absorb`` extra, and the rows in memory. For odds
        and hazard ratios they are matched sets or strata, one for each combination of levels.
    prune : bool, default=False
        Leave out, with a warning, instruments that are constant or that earlier columns explain.
    link : {"identity", "logit"}, default="identity"
        As in `PostSelection2SLS`. It sets the scale of the tests and of ``effect_``.
    exposure_gaps : {"raise", "keep"}, default="raise"
        As in `PostSelection2SLS`. Set it on both.

    Attributes
    ----------
    support_ : ndarray of bool of shape (n_instruments,)
        The valid instruments. All false if no set passes.
    instruments_, exposures_ : ndarray of str
        The names of the candidate instruments and of the exposures.
    valid_instruments_, invalid_instruments_ : ndarray of str
        The names of the selected and of the rejected instruments.
    screened_instruments_ : ndarray of str
        The invalid instruments that the first-stage screen removed.
    pruned_instruments_ : ndarray of str
        They are not among ``instruments_``, and are not handed over.
    statistic_, pvalue_ : float
        The selected set's overidentification test, **not the effect's**; NaN if there is none. The
        effect's p-value comes from `skahciv.inference.averaged_effect`.
    effect_, std_error_ : ndarray of shape (n_exposures,)
        2SLS on the selected set, under the tester's covariance.
    significance_ : float
        The level that was used.
    n_clusters_ : int or None
        The cut of the tree that the selected set comes from.
    path_ : DataFrame
        A row for each set tested, in order.
    just_identified_ : DataFrame
        A row for each subset and a column for each exposure; NaN if its first stage is singular.
        The refined search with several exposures takes a sample if there are over 5,000.
    groups_ : list of Group
        The disjoint sets that pass, largest first.
    doubts_ : list of str
        The warnings about the selection, and a note if the set has no clear edge.
    reduced_form_, tree_ : object
        What `skahciv.inference` and `skahciv.plots` work from. Their contents may change.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if X had any.

    See Also
    --------
    skahciv.PostSelection2SLS : Estimates the effect with the selected instruments.
    skahciv.iv_pipeline : Makes a pipeline of the selector and the regressor.
    skahciv.ValidInstrumentSelectorCV : Chooses the selector's level by cross-validation.
    skahciv.mr.SummaryAHC : Analyses summary statistics.

    References
    ----------
    Apfel and Liang (2024). Agglomerative hierarchical clustering for selecting valid instrumental
    variables. *Journal of Applied Econometrics*.

    Examples
    --------
    >>> from skahciv.datasets import make_strong
    >>> from skahciv import ValidInstrumentSelector
    >>> data = make_strong(random_state=0)
    >>> selector = ValidInstrumentSelector(exposures="d").fit(data.X, data.y)
    >>> list(selector.valid_instruments_)
    ['z13', 'z14', 'z15', 'z16', 'z17', 'z18', 'z19', 'z20', 'z21']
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
        linkage: str = "ward",
        metric: Metric = "euclidean",
        search: str = "paper",
        first_stage_threshold: float | str | None = None,
        fit_intercept: bool = True,
        verbose: bool = False,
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
        self.linkage = linkage
        self.metric = metric
        self.search = search
        self.first_stage_threshold = first_stage_threshold
        self.fit_intercept = fit_intercept
        self.verbose = verbose

    def _check_roles(self, roles: Roles) -> None:
        check_choice("search", self.search, _SEARCHES)
        limit = TreeBuilder(self.linkage, self.metric).limit
        size, count = len(roles.instruments), len(roles.exposure_names)
        if self.first_stage_threshold is None and not self.prune:
            if self.search == "exhaustive":
                check_size(size, uses_sargan(self.tester, bool(roles.weights or roles.cluster)))
            if self.search != "refined" or count == 1:
                check_count(size, count, limit)

    def _set_up(self, sample: Sample) -> SearchSetup:
        builder = TreeBuilder(self.linkage, self.metric, self.verbose)
        search, kind = _SEARCHES[self.search]
        if self.search == "exhaustive":
            search = partial(
                exhaustive_search, sargan=uses_sargan(self.tester, sample.needs_robust)
            )
        return self._set_up_with(
            sample, self.tester, self.first_stage_threshold, builder, search, kind
        )
