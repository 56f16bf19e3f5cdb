"""From parsed arguments to a fitted model."""

import warnings
from argparse import Namespace
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import pandas as pd

from .. import PostSelection2SLS, ValidInstrumentSelector
from .._estimators.fitted_attributes import SelectionMixin
from .._messages import counted
from ..datasets import make_strong
from ..exceptions import DataWarning
from ..inference import averaged_effect
from ..io import read_genotypes
from ..io._layout import Request
from ..io._load import load
from ..io._plink import PlinkFiles, open_plink
from ..mr import SummaryAHC, harmonise, read_harmonised, read_ld
from .output import Analysis


def demo(args: Namespace) -> Analysis:
    data = make_strong(2000, effect=0.5, random_state=0)
    analysis = _analyse(args, data.X, data.y, {"exposures": data.exposures}, "auto", [])
    truth = {"Simulated data": "the true effect is 0.5, and z13 to z21 are valid"}
    return replace(
        analysis, summary=replace(analysis.summary, facts=truth | analysis.summary.facts)
    )


def fit(args: Namespace) -> Analysis:
    if args.prune and not args.genotypes:
        raise ValueError("--prune applies only with --genotypes.")
    frame, outcome, roles = _read_columns(args)
    gaps = frame.isna()
    counts = {name: int(count) for name, count in gaps.sum().items() if count}
    if counts:
        frame = frame[~gaps.any(axis=1)]
        by_column = ", ".join(f"{name}: {count}" for name, count in counts.items())
        if frame.empty:
            raise ValueError(f"Every row has a gap ({by_column}). Leave out the empty columns.")
        message = f"Dropped {counted(len(gaps) - len(frame), 'row')} with gaps ({by_column})."
        warnings.warn(message, DataWarning, stacklevel=1)
    extra: dict[str, object] = {"n_dropped": len(gaps) - len(frame), "gaps": counts}

    inputs, id_column = [Path(args.file)], roles.pop("id")
    if args.genotypes:
        files = open_plink(args.genotypes)
        variants = _variants(args.instruments, files)
        genotypes = read_genotypes(
            files, variants, phenotypes=frame, id_column=id_column, prune=args.prune
        )
        frame, roles["instruments"] = genotypes.table, genotypes.snps
        inputs += files.paths
        extra["genotypes"] = {
            "counted_allele": genotypes.variants["counted_allele"].to_dict(),
            "n_imputed": genotypes.variants["n_imputed"].to_dict(),
            "pruned": genotypes.pruned.to_dict(),
            "without_phenotypes": genotypes.without_phenotypes,
            "without_genotypes": genotypes.without_genotypes,
        }
    X, y, params = frame.drop(columns=outcome), frame[outcome], roles | {"tester": args.tester}
    analysis = _analyse(args, X, y, params, args.cov_type, inputs)
    return replace(analysis, settings={"outcome": outcome} | analysis.settings, extra=extra)


def _read_columns(args: Namespace) -> tuple[pd.DataFrame, str, dict[str, Any]]:
    """The columns in use, the outcome's name, and the others' names by role."""
    single = {"weights": args.weights, "cluster": args.cluster}
    single["id"] = args.id_column if args.genotypes else None
    text = [*args.categorical, *filter(None, [single["cluster"], single["id"]])]
    expected = [args.outcome, *args.exposure, *args.instruments, *args.controls, *text]
    table = load(args.file, Request(expected, text, **_reading(args)))
    if table.cells.empty:
        raise ValueError(f"{args.file} has a header but no rows.")

    outcome = table.find(args.outcome)
    roles: dict[str, Any] = {role: name and table.find(name) for role, name in single.items()}
    taken = [outcome, *filter(None, roles.values())]

    def expand(patterns: list[str], others: list[str]) -> list[str]:
        return list(dict.fromkeys(name for p in patterns for name in table.matching(p, others)))

    roles["exposures"] = expand(args.exposure, taken)
    taken += roles["exposures"]
    roles["controls"] = expand([*args.controls, *args.categorical], taken)
    categorical = expand(args.categorical, taken)
    roles["instruments"] = (
        [] if args.genotypes else expand(args.instruments, taken + roles["controls"])
    )
    for role, names in roles.items():
        if outcome in (names if isinstance(names, list) else [names]):
            raise ValueError(f"Column {outcome!r} has two roles: outcome and {role}. Keep one.")

    numeric = [outcome, *roles["exposures"], *roles["instruments"], roles["weights"]]
    columns = {name: table.numbers(name) for name in numeric if name}
    advice = "If these are categories, list the column in --categorical."
    for name in roles["controls"]:
        is_label = name in categorical
        columns[name] = table.labels(name) if is_label else table.numbers_or_labels(name, advice)
    if roles["cluster"]:
        # Fixed effects and clusters often share a column, which the library needs twice.
        labels = table.labels(roles["cluster"])
        roles["cluster"] += " (cluster)" * (roles["cluster"] in roles["controls"])
        columns[roles["cluster"]] = labels
    if roles["id"]:
        columns[roles["id"]] = table.text(roles["id"])
    return pd.DataFrame(columns), outcome, roles


def _variants(patterns: list[str], files: PlinkFiles) -> list[str]:
    """Expand the patterns. One that matches nothing stays, and is reported as an unknown id."""
    wild = {pattern for pattern in patterns if set(pattern) & set("*?[")}
    # Listing a genome's ids is slow, and plain names do not need it.
    ids = files.variant_ids() if wild else ()
    chosen: list[str] = []
    for pattern in patterns:
        expands = pattern in wild and pattern not in ids
        matches = [snp for snp in ids if fnmatchcase(snp, pattern)] if expands else []
        chosen += matches or [pattern]
    return list(dict.fromkeys(chosen))


def _analyse(
    args: Namespace,
    X: pd.DataFrame,
    y: pd.Series,
    params: dict[str, Any],
    cov_type: str,
    inputs: list[Path],
) -> Analysis:
    selector = ValidInstrumentSelector(search=args.search, significance=args.significance, **params)
    setup = selector._fit(X, y)
    _require_a_set(selector)
    model = PostSelection2SLS(cov_type=cov_type).fit(selector.transform(X), y)
    settings = params | {"search": args.search, "cov_type": cov_type}
    # The selector's own doubts are at hand, so the regressor need not find them again.
    posterior = averaged_effect(model)._posterior
    summary = model._report.summary(0.95, posterior, selector.doubts_)
    return Analysis(selector, model, summary, model.n_samples_, settings, inputs, setup)


def mr(args: Namespace) -> Analysis:
    choice = {"exposure": args.exposure, "outcome": args.outcome}
    harmonising = {
        "palindromic": args.palindromic,
        "exposure_columns": args.exposure_columns and dict(args.exposure_columns),
        "outcome_columns": args.outcome_columns and dict(args.outcome_columns),
    }
    harmonising = {name: value for name, value in harmonising.items() if value}
    *exposures, last = args.files
    if exposures:
        first = exposures if len(exposures) > 1 else exposures[0]
        data = harmonise(first, last, **choice, **harmonising, **_reading(args))
    elif harmonising:
        raise ValueError("The harmonising options need separate exposure and outcome files.")
    else:
        data = read_harmonised(last, **choice, **_reading(args))
    ld = read_ld(args.ld, encoding=args.encoding, decimal=args.decimal) if args.ld else None
    model = SummaryAHC(args.significance, args.tester, args.search).fit(data, n=args.n, ld=ld)
    _require_a_set(model)
    settings = {"tester": args.tester, "search": args.search, "ld": ld is not None}
    inputs = [Path(name) for name in (*args.files, args.ld) if name]
    extra = {"n_snps": len(model.support_), "changes": data.report.to_dict("records")}
    n = round(model.reduced_form_.n) if model.reduced_form_.n else None
    return Analysis(
        model, model, model.summary(), n, settings | choice | harmonising, inputs, None, extra
    )


def _reading(args: Namespace) -> dict[str, Any]:
    return {"encoding": args.encoding, "decimal": args.decimal, "sheet": args.sheet}


def _require_a_set(selector: SelectionMixin) -> None:
    if not selector.support_.any():
        raise ValueError(selector.doubts_[-1].replace("; see path_", ""))
