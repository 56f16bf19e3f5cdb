"""One analysis for each pair of an exposure and an outcome."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import ndtr, ndtri
from scipy.stats import false_discovery_control
from sklearn.base import clone

from .._messages import listed, printable
from .._numerics.estimation.overidentification import cochran_q
from .._progress import progress_bar
from ..io._layout import Request
from ..io._load import FilePath
from ._matching.exposures import ColumnMap, Files, SnpCriteria, as_list, read_apart
from ._matching.harmonise import Matcher
from ._matching.outcome import checked_claims
from ._matching.pairing import Pair, Rules
from ._matching.side_by_side import stacked_pairs
from ._reading.keys import Shelf
from ._reading.scales import UNKNOWN
from ._reading.study import StudyInput
from ._summary_ahc import SummaryAHC

_FIGURES = [
    *("n_snps", "n_selected", "effect", "std_error", "pvalue", "lower", "upper"),
    *("averaged", "averaged_lower", "averaged_upper", "ivw", "ivw_std_error", "q_pvalue", "f"),
]
_LATER = ["averaged_std_error", "averaged_pvalue", "averaged_qvalue"]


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
) -> pd.DataFrame:
    """Analyse every exposure, on its own, against every outcome.

    Parameters
    ----------
    data : path, DataFrame, or a sequence of them
        A harmonised table that stacks the pairs. Or, with ``outcome_data``, the exposures' studies.
    outcome_data : path, DataFrame, or a sequence of them, optional
        Each file is read once, unless proxies are sought in it. A file may stack several traits.
    estimator : SummaryAHC, optional
    n_jobs : int, optional
        For joblib.
    verbose : bool, default=False
        Show a progress bar. Needs the ``progress`` extra.
    n : float, optional
        As in `SummaryAHC.fit`.
    p_threshold, clump, clump_r2, clump_kb, palindromic, exposure_columns, outcome_columns
        As in `harmonise`, for separate studies. Each exposure is clumped on its own.
    encoding, decimal, sheet : str, optional
    proxies, background, region, case_share, binary_outcome
        As in `harmonise`. A share of cases needs a single outcome.

    Returns
    -------
    DataFrame
        A row for each pair: ``exposure``, ``outcome``, ``n_snps``, ``n_selected``; ``effect``,
        ``std_error``, ``pvalue``, ``lower`` and ``upper`` from the selected SNPs; ``averaged``,
        ``averaged_lower`` and ``averaged_upper``, which are the ones to report; ``ivw``,
        ``ivw_std_error``, ``q_pvalue`` and ``f`` from all SNPs; ``warnings``; and ``error``, which
        gives the reason if the pair failed and is otherwise missing; ``averaged_std_error`` and
        ``averaged_pvalue``; and ``averaged_qvalue``, Benjamini and Hochberg's over all pairs that
        have a p-value. Intervals are 95%.
    """
    request = Request(encoding=encoding, decimal=decimal, sheet=sheet)
    criteria = SnpCriteria.of(p_threshold, clump, clump_r2, clump_kb, region)
    claims = checked_claims(case_share, n, binary_outcome)
    rules = Rules.of(criteria, palindromic, proxies, background, claims)
    batches: Iterable[list[Pair]]
    if outcome_data is None:
        if p_threshold or clump or exposure_columns or outcome_columns or proxies or region:
            raise ValueError("Choosing SNPs and naming columns need separate studies.")
        pairs = list(stacked_pairs(as_list(data), request, claims))
        batches, n_pairs = [pairs], len(pairs)
        outcomes = list(dict.fromkeys(pair.outcome for pair in pairs))
    else:
        shelf, files = Shelf(), Files.of(data, "exposure", exposure_columns, request)
        analyses = read_apart(files, criteria, rules.background, shelf)
        files = Files.of(outcome_data, "outcome", outcome_columns, request)
        matcher = Matcher(analyses, files, rules, shelf)
        batches, outcomes = matcher.batches(), list(matcher.outcomes)
        n_pairs = matcher.n_analyses * len(outcomes)
    if case_share and len(outcomes) > 1:
        raise ValueError(
            f"case_share is of one study, but the outcomes are {listed(outcomes, 3)}. Run them one "
            "at a time, or give each table its count of cases."
        )
    rows, fit = [], partial(_fit_pair, estimator or SummaryAHC(), n, binary_outcome or None)
    with warnings.catch_warnings(), progress_bar(verbose, "Pairs", n_pairs) as advance:
        for batch in batches:
            run = Parallel(n_jobs=n_jobs, return_as="generator" if verbose else "list")
            for row in run(delayed(fit)(pair) for pair in batch):
                rows.append(row)
                advance(1)
    columns = ["exposure", "outcome", *_FIGURES, "warnings", "error", *_LATER]
    table = pd.DataFrame(rows, columns=columns).astype({"n_snps": "Int64", "n_selected": "Int64"})
    if len(tested := table["averaged_pvalue"].dropna()):
        table.loc[tested.index, "averaged_qvalue"] = false_discovery_control(tested)
    return table


def _fit_pair(
    model: SummaryAHC, n: float | None, binary_outcome: bool | None, pair: Pair
) -> dict[str, object]:
    def figures() -> dict[str, object]:
        fit = clone(model).fit(pair.data, n=n, binary_outcome=binary_outcome)
        if fit._failure:
            pair.error = ValueError(fit._failure)
        return _figures(fit)

    row = pair.attempt(figures) or {}
    said = [str(warning) for warning in pair.said]
    if pair.data and pair.data.scale_note and pair.data.outcome_scale != UNKNOWN:
        said.append(pair.data.scale_note)
    row |= {"exposure": pair.exposure, "outcome": pair.outcome}
    if pair.error:
        row["error"] = printable(str(pair.error))
    return row | {"warnings": printable(" ".join(dict.fromkeys(said)))}


def _figures(fit: SummaryAHC) -> dict[str, object]:
    form, everything = fit.reduced_form_, np.ones(len(fit.support_), dtype=bool)
    posterior, ivw = fit._averaged(), cochran_q(form, everything)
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
    }


def _pvalue(effect: float, std_error: float) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(2 * ndtr(-np.abs(effect) / std_error))
