"""One analysis for each pair of an exposure and an outcome."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from os import PathLike

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr
from scipy.stats import false_discovery_control
from sklearn.base import clone

from .._messages import listed, printable, reason_for
from .._notices import Notice, in_order, tell
from .._numerics.estimation.mr_estimators import egger, weighted_median
from .._numerics.estimation.overidentification import cochran_q
from .._numerics.estimation.reduced_form import ReducedForm
from .._numerics.intervals.posterior import Posterior
from .._progress import progress_bar
from .._workers import each_result
from ..io._layout import Request
from ..io._load import FilePath
from ._ld import as_rows, open_ld, with_ld
from ._matching.associations import Associations
from ._matching.exposures import ColumnMap, Files, SnpCriteria, as_list, read_apart
from ._matching.harmonise import Matcher
from ._matching.lookup import rows_for
from ._matching.outcome import checked_claims
from ._matching.pairing import Pair, Rules
from ._matching.panel import Panel
from ._matching.side_by_side import stacked_pairs
from ._notes import notices_of
from ._reading.harmonised import Sides
from ._reading.keys import Shelf
from ._reading.scales import LOG_ODDS, Claims
from ._reading.study import StudyInput
from ._reading.traits import Choice
from ._reading.windows import read_genes
from ._signals import with_signals
from ._summary_ahc import SummaryAHC

_FIGURES = [
    *("n_snps", "n_selected", "effect", "std_error", "pvalue", "lower", "upper"),
    *("averaged", "averaged_lower", "averaged_upper", "ivw", "ivw_std_error", "q_pvalue", "f"),
]
_AVERAGED = ["averaged", "averaged_lower", "averaged_upper"]
_LATER = ["averaged_std_error", "averaged_pvalue", "averaged_qvalue", "ivw_pvalue"]
_LATER += ["shared_variant", "distinct_variants", "n_lost", "outcome_scale"]
_COMPARATORS = [
    f"{method}{figure}"
    for method in ("weighted_median", "egger", "egger_intercept")
    for figure in ("", "_std_error", "_pvalue")
]
_KILLED = "The worker that analysed this pair was killed, probably for a lack of memory."
_ODDS_RATIO = ["odds_ratio", "odds_ratio_lower", "odds_ratio_upper"]


def fit_pairs(
    data: StudyInput | Sequence[StudyInput],
    outcome_data: StudyInput | Sequence[StudyInput] | None = None,
    *,
    estimator: SummaryAHC | None = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    n: float | None = None,
    p_threshold: float | None = None,
    clump: FilePath | Sequence[FilePath] | bool = False,
    clump_r2: float = 0.001,
    clump_kb: float = 10_000,
    palindromic: str = "frequency",
    exposure_columns: Mapping[str, str] | Sequence[ColumnMap] | None = None,
    outcome_columns: Mapping[str, str] | Sequence[ColumnMap] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    proxies: FilePath | Sequence[FilePath] | bool = False,
    background: str | bool = "auto",
    region: str | None = None,
    case_share: float | None = None,
    binary_outcome: bool = False,
    cis: FilePath | pd.DataFrame | None = None,
    cis_kb: float = 1000,
    ld: FilePath | pd.DataFrame | None = None,
    exposure: Choice = None,
    outcome: Choice = None,
) -> pd.DataFrame:
    """Analyse every exposure, on its own, against every outcome.

    Parameters
    ----------
    data : path, DataFrame, or a sequence of them
        A harmonised table that stacks the pairs, or a wide one as for `read_harmonised`. Or, with
        ``outcome_data``, the exposures' studies.
    outcome_data : path, DataFrame, or a sequence of them, optional
        Each file is read once, unless proxies are sought in it. A file may stack several traits.
    estimator : SummaryAHC, optional
        The model to fit to each pair; by default ``SummaryAHC()``.
    n_jobs : int, optional
        For joblib.
    verbose : bool, default=False
        Show a progress bar. Needs the ``progress`` extra.
    n : float, optional
        As in `SummaryAHC.fit`.
    p_threshold : float, optional
        Only SNPs with at most this p-value for the exposure are used. It is 5e-8 when clumping.
    clump : path, sequence of paths or bool, default=False
        A reference panel to clump each exposure's SNPs against, or True to clump by distance.
    clump_r2 : float, default=0.001
        A SNP is removed if its r² with a stronger one reaches this.
    clump_kb : float, default=10000
        Only SNPs within this many kilobases are compared.
    palindromic : {"frequency", "drop", "forward"}, default="frequency"
        How to align A/T and C/G SNPs, as in `harmonise`.
    exposure_columns, outcome_columns : mapping, optional
        Headers that are not recognised, by field, as ``columns`` in `read_gwas`.
    encoding : str, optional
        The files' code page, if it is not UTF-8, UTF-16 or Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, if the files leave it ambiguous.
    sheet : str, optional
        The worksheet to read from an Excel file.
    proxies : bool, path or sequence of paths, default=False
        Whether to use a proxy for each SNP that the outcome lacks, or the panel to find it in.
    background : "auto" or False, default="auto"
        Whether to measure sample overlap in the rest of the genome, as in `harmonise`.
    region : str, optional
        Only SNPs in this region are used, such as ``"1:55000000-56000000"``.
    case_share : float, optional
        The share of cases in the outcome's study, to convert a linear model's effects to log odds.
    binary_outcome : bool, default=False
        Whether the outcome's effects are log odds ratios.
    cis : path or DataFrame, optional
        A table of ``name``, ``chromosome``, ``start`` and ``end``. Each exposure keeps the SNPs
        near the gene that has the name of its trait or its file, and is colocalised there.
    cis_kb : float, default=1000
        How far from its gene, on either side.
    ld : path or DataFrame, optional
        As in `SummaryAHC.fit`.
    exposure, outcome : str or sequence of str, optional
        Which traits of a harmonised or wide table to analyse. In a wide table, the side that is
        not given has all the other traits.

    Returns
    -------
    DataFrame
        A row for each pair: ``exposure``, ``outcome``, ``n_snps``, ``n_selected``; ``effect``,
        ``std_error``, ``pvalue``, ``lower`` and ``upper`` from the selected SNPs; ``averaged``,
        ``averaged_lower`` and ``averaged_upper``, which are the ones to report; ``ivw``,
        ``ivw_std_error``, ``q_pvalue`` and ``f`` from all SNPs; ``warnings``; and ``error``, which
        gives the reason if the pair failed and is otherwise missing; ``averaged_std_error`` and
        ``averaged_pvalue``; and ``averaged_qvalue``, Benjamini and Hochberg's over all pairs that
        have a p-value; ``ivw_pvalue``; colocalisation's ``shared_variant`` (H4) and
        ``distinct_variants`` (H3); ``n_lost``, the SNPs that had to be dropped; ``outcome_scale``;
        for a disease, the averaged ``odds_ratio``, ``odds_ratio_lower`` and ``odds_ratio_upper``;
        ``weighted_median``, ``egger`` and ``egger_intercept``, each with its ``_std_error`` and
        ``_pvalue``; and ``notices``, the codes of the pair's doubts and notes, joined by spaces.
        Intervals are 95%.

    See Also
    --------
    skahciv.mr.SummaryAHC : Analyses summary statistics.
    skahciv.plots.VolcanoDisplay : Draws a screen.
    skahciv.fit_outcomes : Analyses many outcomes of one cohort.

    References
    ----------
    Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical and powerful
    approach to multiple testing. *Journal of the Royal Statistical Society B*.

    Examples
    --------
    >>> import pandas as pd
    >>> from skahciv.datasets import make_gwas
    >>> from skahciv.mr import fit_pairs
    >>> tables = [make_gwas(20, effect=b, random_state=0) for b in (0.3, -0.2)]
    >>> stack = pd.concat([tables[0].assign(outcome="chd"), tables[1].assign(outcome="t2d")])
    >>> fit_pairs(stack).set_index("outcome")["averaged"].round(1).to_dict()
    {'chd': 0.3, 't2d': -0.2}
    """
    request = Request(encoding=encoding, decimal=decimal, sheet=sheet)
    criteria = SnpCriteria.of(p_threshold, clump, clump_r2, clump_kb, region)
    if cis is not None:
        if region:
            raise ValueError("cis gives each exposure its own region. Leave region out.")
        studies = [*as_list(data), *([] if outcome_data is None else as_list(outcome_data))]
        genes = read_genes(cis, cis_kb, replace(request, beside=studies))
        criteria, request = replace(criteria, genes=genes), replace(request, beside=[cis])
    claims = checked_claims(case_share, n, binary_outcome)
    rules = Rules.of(criteria, palindromic, proxies, background, claims)
    correlations: pd.DataFrame | Panel | None = criteria.panel
    if not isinstance(ld, str | PathLike) or str(ld) != str(clump):
        correlations = None if ld is None else open_ld(ld, request)
    batches: Iterable[list[Pair]]
    if outcome_data is None:
        if clump or region or cis is not None or exposure_columns or outcome_columns or proxies:
            raise ValueError("Clumping, regions and naming columns need separate studies.")
        chosen = Sides(exposure, outcome, every_pair=True)
        pairs = list(stacked_pairs(as_list(data), request, claims, chosen, p_threshold))
        batches, n_pairs = [pairs], len(pairs)
        outcomes = list(dict.fromkeys(pair.outcome for pair in pairs))
    elif exposure or outcome:
        raise ValueError("Of separate studies, a screen takes every trait. Choose none.")
    else:
        shelf, files = Shelf(), Files.of(data, "exposure", exposure_columns, request)
        analyses = read_apart(replace(files, forgiving=True), criteria, rules.background, shelf)
        files = Files.of(outcome_data, "outcome", outcome_columns, request)
        matcher = Matcher(analyses, replace(files, forgiving=True), rules, shelf)
        batches, outcomes = matcher.batches(), list(matcher.outcomes)
        n_pairs = matcher.n_analyses * len(outcomes)
    if case_share and len(outcomes) > 1:
        raise ValueError(
            f"case_share is of one study, but the outcomes are {listed(outcomes, 3)}. Run them one "
            "at a time, or give each table its count of cases."
        )
    rows, fit = [], partial(_fit_pair, estimator or SummaryAHC(), claims)
    with progress_bar(verbose, "Pairs", n_pairs) as advance:
        for batch in batches:
            jobs = list(zip(batch, _matrices(batch, correlations), strict=True))
            for pair, row in zip(batch, each_result(fit, jobs, n_jobs), strict=True):
                names = {"exposure": pair.exposure, "outcome": pair.outcome}
                rows.append((row or remarks(pair.said, ValueError(_KILLED))) | names)
                advance(1)
    return table_of_pairs(rows)


def table_of_pairs(rows: list[dict[str, object]]) -> pd.DataFrame:
    """Adds the q-values and the odds ratios."""
    columns = ["exposure", "outcome", *_FIGURES, "warnings", "error", *_LATER, *_ODDS_RATIO]
    table = pd.DataFrame(rows, columns=[*columns, *_COMPARATORS, "notices"])
    table = table.astype(dict.fromkeys(["n_snps", "n_selected", "n_lost"], "Int64"))
    if len(tested := table["averaged_pvalue"].dropna()):
        table.loc[tested.index, "averaged_qvalue"] = false_discovery_control(tested)
    effects = table.loc[table["outcome_scale"] == LOG_ODDS, _AVERAGED].astype(float)
    table[_ODDS_RATIO] = np.exp(effects.clip(upper=700)).reindex(table.index)
    return table


def codes_of(pairs: pd.DataFrame) -> list[list[str]]:
    """Each pair's notices. A table from before version 0.5.0 has only its warnings."""
    if "notices" in pairs:
        return [text.split() for text in pairs["notices"].astype(object).fillna("")]
    return [["uncoded"] if text else [] for text in pairs["warnings"].astype(object).fillna("")]


def _matrices(pairs: list[Pair], source: pd.DataFrame | Panel | None) -> list[pd.DataFrame | None]:
    """Each pair's LD. Its data lose the SNPs that have none."""
    if isinstance(source, Panel):
        every = [pair.data for pair in pairs if pair.data]
        regions = [data.colocalisation.snps for data in every if data.colocalisation]
        source.load([*chain(*map(as_rows, every), *map(rows_for, regions))])
    matrices = []
    for pair in pairs:
        if source is not None and pair.data and pair.data.colocalisation:
            mapped = pair.attempt(with_signals, pair.data.colocalisation, source)
            pair.data = replace(pair.data, colocalisation=mapped)
        found = None if source is None else pair.attempt(with_ld, pair.data, source)
        pair.data, matrix = found or (pair.data, None)
        matrices.append(matrix)
    return matrices


def _fit_pair(
    model: SummaryAHC, claims: Claims, job: tuple[Pair, pd.DataFrame | None]
) -> dict[str, object]:
    pair, ld = job

    def figures() -> dict[str, object]:
        fit = clone(model).fit(pair.data, n=claims.n, ld=ld, binary_outcome=claims.log_odds or None)
        if fit._failure:
            pair.error = ValueError(fit._failure)
        results, posterior = fit._results, fit._averaged()
        tell(*notices_of(results, posterior))
        return _figures(fit, posterior) | comparators(results.form)[0] | _of_the_data(results.data)

    try:
        row = pair.attempt(figures) or {}
    except Exception as error:  # Whatever went wrong here, the other pairs must not be lost.
        row, pair.error = {}, ValueError(reason_for(error))
    return row | remarks(pair.said, pair.error)


def remarks(said: Iterable[Notice], error: Exception | None) -> dict[str, object]:
    notices = in_order(said)
    # The table has no other place for the factor by which the outcome was converted.
    shown = [found.message for found in notices if found.warns or found.code == "scale_converted"]
    return {
        "warnings": printable(" ".join(shown)),
        "notices": " ".join(dict.fromkeys(found.code for found in notices)),
        **({"error": printable(str(error))} if error else {}),
    }


def _figures(fit: SummaryAHC, posterior: Posterior) -> dict[str, object]:
    form, everything = fit.reduced_form_, np.ones(len(fit.support_), dtype=bool)
    ivw = cochran_q(form, everything)
    [effect], [std_error], [[lower, upper]] = fit.effect_, fit.std_error_, posterior.interval(0.95)
    return {
        "n_snps": len(everything),
        "n_selected": fit.support_.sum(),
        "effect": effect,
        "std_error": std_error,
        "pvalue": _pvalue(effect, std_error),
        "lower": effect - ndtri(0.975) * std_error,
        "upper": effect + ndtri(0.975) * std_error,
        "averaged": posterior.quantile(0.5)[0],
        "averaged_lower": lower,
        "averaged_upper": upper,
        "ivw": ivw.effect[0],
        "ivw_std_error": ivw.std_error[0],
        "q_pvalue": ivw.pvalue,
        "f": form.cragg_donald(everything),
        "averaged_std_error": posterior.std_error[0],
        "averaged_pvalue": posterior.pvalue[0],
        "ivw_pvalue": _pvalue(ivw.effect[0], ivw.std_error[0]),
    }


def comparators(form: ReducedForm) -> list[dict[str, object]]:
    """For each exposure, the weighted median and MR-Egger on all instruments, as in a summary."""
    (coef, errors), median = egger(form), weighted_median(form)
    with np.errstate(divide="ignore", invalid="ignore"):
        pvalues = 2 * stdtr(max(form.n_instruments - len(coef), 1), -np.abs(coef / errors))
    intercept, *slopes = zip(coef, errors, pvalues, strict=True)
    rows = ((*median, _pvalue(*median), *slope, *intercept) for slope in slopes)
    return [dict(zip(_COMPARATORS, row, strict=True)) for row in rows]


def _of_the_data(data: Associations) -> dict[str, object]:
    found = data.colocalisation
    return {
        "shared_variant": found.shared if found else np.nan,
        "distinct_variants": found.distinct if found else np.nan,
        "n_lost": data.report["action"].tolist().count("dropped"),
        "outcome_scale": LOG_ODDS if data.studies.binary_outcome else data.studies.outcome_scale,
    }


def _pvalue(effect: float, std_error: float) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(2 * ndtr(-np.abs(effect) / std_error))
