"""The commands for individual data: ``fit`` and ``demo``."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.pipeline import make_pipeline

from .. import PostSelection2SLS, ValidInstrumentSelector, fit_outcomes
from .._inputs.columns import is_pattern, refuse_categories
from .._inputs.outcome import two_values
from .._inputs.parts import survival_array
from .._inputs.types import Values
from .._messages import counted, listed
from .._notices import Notice, notice, tell
from .._progress import shows_progress
from .._summaries.summary import p_is
from ..datasets import make_strong
from ..inference import SubgroupEffects, subgroup_effects
from ..inference._findings import findings_after
from ..inference._fitted import failure_of
from ..io import read_genotypes
from ..io._genotypes.files import open_genotypes
from ..io._genotypes.lists import VariantList
from ..io._layout import Request
from ..io._load import load
from ..io._missing import warn_of_status
from ..io._table import Table
from ..preprocessing import LearnedControls
from .arguments import reading
from .output import Analysis
from .saving import check_targets

# The groups of --by, which may be a control too, are read under a name that no file has.
_GROUPS = "(--by)"
# Cautious, since an instrument's prediction is mostly noise.
_BOOSTING: dict[str, Any] = {
    "max_leaf_nodes": 8,
    "min_samples_leaf": 40,
    "early_stopping": True,
    "random_state": 0,
}


def demo(args: Namespace, said: list[Notice]) -> Analysis:
    data = make_strong(2000, effect=0.5, random_state=0)
    analysis = _analyse(
        args, data.X, data.y, {"exposures": data.exposures}, {"cov_type": "auto"}, said
    )
    truth = {"Simulated data": "the true effect is 0.5, and z13 to z21 are valid"}
    summary = replace(analysis.found.summary, facts=truth | analysis.found.summary.facts)
    return replace(analysis, found=replace(analysis.found, summary=summary))


def fit(args: Namespace, said: list[Notice]) -> Analysis | pd.DataFrame:
    """Several outcomes give the table of a screen."""
    chosen = VariantList.of(args.instruments, Request(**reading(args), beside=[args.file]))
    frame, outcomes, roles = _read_columns(args, chosen)
    outcome, several, by = outcomes[0], len(outcomes) > 1, roles.pop("by")
    skipped, notes = roles.pop("skipped"), chosen.notes
    tell(*(notice("weights_unused", note) for note in notes))
    flow = [("Rows in the file", len(frame))]
    may_lack = [roles.pop("family"), *(roles["exposures"] if args.keep_exposure_gaps else ())]
    may_lack += outcomes if several else []
    frame, counts = _without_gaps(frame, may_lack, roles["exposures"])
    extra: dict[str, object] = {"n_dropped": flow[0][1] - len(frame), "gaps": counts}

    flow.append(("Without missing values", len(frame)))
    inputs, id_column = [Path(args.file), *chosen.paths], roles.pop("id")
    time, entry = roles.pop("time"), roles.pop("entry")
    if args.genotypes:
        files = open_genotypes(args.genotypes)
        for name in (*outcomes, *roles["exposures"]):
            warn_of_status(frame[name], name)
        genotypes = read_genotypes(
            files,
            chosen,
            phenotypes=frame,
            id_column=id_column,
            prune=args.prune,
            absent="skip" if args.skip_absent else "raise",
        )
        skipped = genotypes.skipped.to_dict()
        frame, roles["instruments"] = genotypes.table, genotypes.snps
        inputs += files.paths
        flow.append(("With genotypes", len(frame)))
        extra["genotypes"] = {
            "counted_allele": genotypes.variants["counted_allele"].to_dict(),
            "n_imputed": genotypes.variants["n_imputed"].to_dict(),
            "pruned": genotypes.pruned.to_dict(),
            "without_phenotypes": genotypes.without_phenotypes,
            "without_genotypes": genotypes.without_genotypes,
        }
    # The age at entry may be a control as well.
    X = frame.drop(
        columns=[c for c in (*outcomes, time, entry) if c and c not in roles["controls"]]
    )
    groups = None if by is None else X.pop(_GROUPS).rename(by)
    y = frame[outcome] if args.case is None else _with_case(frame[outcome], args.case, bool(time))
    link = "logit" if args.binary else "identity"
    if time:
        if args.binary:
            raise ValueError("--binary gives odds ratios, and --time hazard ratios. Choose one.")
        y = survival_array(_events(y), frame[time], frame[entry] if entry else None)
    gaps: dict[str, Any] = {"exposure_gaps": "keep" if args.keep_exposure_gaps else "raise"}
    learner = HistGradientBoostingRegressor(**_BOOSTING)
    earlier = [LearnedControls(learner, **roles, **gaps)] if args.learn_controls else []
    params = roles | {"tester": args.tester, "prune": args.prune, "link": link} | gaps
    estimation = {"cov_type": args.cov_type, "method": args.method, "link": link} | gaps
    if several:
        check_targets(args, inputs)
        pipeline = make_pipeline(*earlier, _selector(args, params), PostSelection2SLS(**estimation))
        return fit_outcomes(pipeline, X, frame[outcomes], verbose=shows_progress())
    for step in earlier:
        X = step.fit_transform(X, y)
    analysis = _analyse(args, X, y, params, estimation, said, groups)
    extra |= {"skipped": skipped, "notes": notes}
    settings = {"outcome": outcome, "time": time, "learn_controls": args.learn_controls}
    settings |= {"entry": entry, "case": args.case, "p_threshold": args.p_threshold}
    return replace(
        analysis,
        inputs=inputs,
        settings=settings | analysis.settings,
        extra=analysis.extra | extra,
        flow=(*flow, ("Rows used", analysis.estimator[-1].n_samples_)),
    )


def _without_gaps(
    frame: pd.DataFrame, may_lack: list[str | None], exposures: list[str]
) -> tuple[pd.DataFrame, dict[str, int]]:
    """The rows that are complete but for some columns, and the gaps by column."""
    gaps = frame.drop(columns=list(filter(None, may_lack))).isna()
    counts = {name: int(count) for name, count in gaps.sum().items() if count}
    if not counts:
        return frame, counts
    dropped = gaps.any(axis=1)
    by_column = ", ".join(f"{name}: {count}" for name, count in counts.items())
    if dropped.all():
        raise ValueError(
            f"Every row has a missing value ({by_column}). Leave out the empty columns."
        )
    message = f"Dropped {counted(dropped.sum(), 'row')} with missing values ({by_column})."
    if counts.keys() & set(exposures):
        message += " To keep those that lack only the exposure, give --keep-exposure-gaps."
    tell(
        notice(
            "rows_dropped", message, n_rows=dropped.sum(), reason="missing values", by_column=counts
        )
    )
    return frame[~dropped], counts


def _with_case(status: pd.Series, case: str, timed: bool) -> pd.Series:
    """With a time, other causes may count as censored."""
    values = status.unique().tolist()
    number = pd.to_numeric(case, errors="coerce")
    named = [value for value in values if case == str(value) or number == value]
    if not named or (len(values) > 2 and not timed):
        raise ValueError(
            f"--case needs one of the two values of {status.name!r}; got {case!r}. It has "
            f"{listed(values, 4)}."
        )
    if len(values) > 2:
        message = (
            f"Only {case!r} counts as the event in {status.name!r}, and its other values as "
            "censored, so the hazard ratio is cause-specific."
        )
        tell(notice("effect_scale", message, outcome="cause-specific log hazard"))
    return status.isin(named).rename(f"{status.name} ({case})")


def _events(status: pd.Series) -> pd.Series:
    values = two_values(status) or ((None, 1) if (status == 1).all() else ())
    if not values:
        raise ValueError(
            f"With --time, {status.name!r} must have two values, for censoring and for the event. "
            f"It has {listed(status.unique(), 4)}. With competing risks, name your event in "
            "--case: the other causes then count as censored."
        )
    if values[1] != 1:
        message = f"In {status.name!r}, {values[1]!r} is taken as the event. --case settles it."
        tell(notice("guessed_case", message, column=status.name, case=str(values[1])))
    return status == values[1]


def _read_columns(
    args: Namespace, chosen: VariantList
) -> tuple[pd.DataFrame, list[str], dict[str, Any]]:
    """The columns in use, the outcomes' names, and the others' names by role."""
    single = {
        "weights": args.weights,
        "time": args.time,
        "entry": args.entry,
        "by": args.by,
        "id": args.id_column if args.genotypes else None,
    }
    text = [*args.categorical, *args.cluster, *args.absorb]
    if args.genotypes:
        text += [args.id_column, "FID"]
    instruments = [variant.label for variant in chosen.wanted]
    expected = [*args.outcome, *args.exposure, *instruments, *args.controls, *text]
    request = Request(expected, text, **reading(args), beside=chosen.paths)
    table = load(args.file, request).with_gaps(args.missing)
    if table.cells.empty:
        raise ValueError(f"{args.file} has a header but no rows.")

    named = [name for name in (*args.exposure, *args.controls, *text) if table.first_of([name])]
    others = [table.find(name) for name in (*named, *filter(None, single.values()))]
    outcomes = list(dict.fromkeys(name for p in args.outcome for name in table.matching(p, others)))
    if len(outcomes) > 1 and (
        args.time or args.case or args.by or args.mediator or args.p_threshold != "auto"
    ):
        raise ValueError("--time, --case, --by, --mediator and --p-threshold are for one outcome.")
    roles: dict[str, Any] = {role: name and table.find(name) for role, name in single.items()}
    roles["family"] = table.first_of(["FID"]) if args.genotypes else None
    taken = [*outcomes, *filter(None, roles.values())]
    for role in ("cluster", "absorb"):
        roles[role] = list(dict.fromkeys(map(table.find, getattr(args, role))))
        taken += roles[role]

    def expand(patterns: list[str], others: list[str]) -> list[str]:
        return list(dict.fromkeys(name for p in patterns for name in table.matching(p, others)))

    roles["exposures"] = expand(args.exposure, taken)
    taken += roles["exposures"]
    roles["controls"] = expand([*args.controls, *args.categorical], taken)
    categorical = expand(args.categorical, taken)
    present, skipped = (
        ([], {}) if args.genotypes else _present(table, chosen, args.skip_absent, taken)
    )
    roles["instruments"] = expand(present, taken + roles["controls"])
    for role, names in roles.items():
        if both := set(outcomes) & set(names if isinstance(names, list) else [names]):
            raise ValueError(f"Column {min(both)!r} has two roles: outcome and {role}. Keep one.")

    numeric = [*roles["exposures"], *roles["instruments"], roles["weights"]]
    numeric += [roles["time"], roles["entry"]]
    for role in ("exposure", "instrument"):
        for name in roles[f"{role}s"]:
            refuse_categories(table.cells[name], name, role)
    disease = args.binary or args.time or args.case
    columns = {}
    for name in outcomes:
        column = table.numbers_or_labels(name, "") if disease else table.quantities(name)
        is_label = isinstance(column.dtype, pd.CategoricalDtype)
        columns[name] = column.astype(object) if is_label else column
    if roles["by"]:
        columns[_GROUPS] = table.labels(roles["by"])
    columns |= {name: table.quantities(name) for name in numeric if name}
    advice = "If these are categories, list the column in --categorical."
    for name in roles["controls"]:
        is_label = name in categorical
        columns[name] = table.labels(name) if is_label else table.numbers_or_labels(name, advice)
    columns |= {name: table.labels(name) for name in roles["absorb"]}
    # A control may be the cluster too, which the library needs as a column of its own.
    clusters = {
        f"{name} (cluster)" if name in roles["controls"] else name: name
        for name in roles["cluster"]
    }
    columns |= {label: table.labels(name) for label, name in clusters.items()}
    roles["cluster"] = list(clusters) if len(clusters) > 1 else next(iter(clusters), None)
    for name in filter(None, (roles["id"], roles["family"])):
        columns.setdefault(name, table.text(name))
    return pd.DataFrame(columns), outcomes, roles | {"skipped": skipped}


def _present(
    table: Table, chosen: VariantList, skip: bool, taken: list[str]
) -> tuple[list[str], dict[str, str]]:
    """The instruments' names and patterns, and the reason for each that is skipped."""
    present, skipped = [], {}
    for variant in chosen.wanted:
        if variant.may_be_heading and (
            variant.label in taken or not table.first_of([variant.label])
        ):
            continue
        name = variant.label if variant.literal else table.first_of(variant.ids) or variant.label
        try:
            if not is_pattern(name):
                table.find(name)
            present.append(name)
        except ValueError as error:
            if not skip:
                raise ValueError(f"{error} --skip-absent goes on with the others.") from None
            skipped[name] = "not in the files"
    if not present:
        raise ValueError(f"{table.source} has none of the instruments {listed(skipped, 5)}.")
    if skipped:
        message = f"Skipped {counted(len(skipped), 'absent instrument')}: {listed(skipped, 5)}."
        tell(notice("instruments_dropped", message, instruments=list(skipped), reason="absent"))
    return present, skipped


def _selector(args: Namespace, params: dict[str, Any]) -> ValidInstrumentSelector:
    return ValidInstrumentSelector(search=args.search, significance=args.significance, **params)


def _analyse(
    args: Namespace,
    X: pd.DataFrame,
    y: Values,
    params: dict[str, Any],
    estimation: dict[str, Any],
    said: list[Notice],
    groups: pd.Series | None = None,
) -> Analysis:
    selector = _selector(args, params)
    setup = selector._fit(X, y)
    if failure := failure_of(selector):
        raise ValueError(failure)
    model = PostSelection2SLS(**estimation).fit(selector.transform(X), y)
    settings = params | {"search": args.search} | estimation
    pipeline = make_pipeline(selector, model)
    subgroups = None if groups is None else subgroup_effects(pipeline, X, y, groups)
    found = findings_after(
        said, pipeline, getattr(args, "p_threshold", "auto"), getattr(args, "mediator", None)
    )
    analysis = Analysis(pipeline, selector, found, settings, [], setup)
    return analysis if subgroups is None else _with_subgroups(analysis, subgroups)


def _with_subgroups(analysis: Analysis, result: SubgroupEffects) -> Analysis:
    summary, pvalue = analysis.found.summary, result.heterogeneity_pvalue
    what = f"Log {result.ratio.lower()} ratios" if result.ratio else "Effects"
    heading = f"{what} by {result.table.index.names[0]} (heterogeneity: p {p_is(pvalue, 2)})"
    summary = replace(summary, tables=summary.tables | {heading: result.table})
    rows = result.table.rename_axis(["group", *result.table.index.names[1:]]).reset_index()
    rows = rows.astype(object).where(rows.notna(), None).to_dict("records")
    return replace(
        analysis,
        found=replace(analysis.found, summary=summary),
        extra={"subgroups": {"table": rows, "heterogeneity_pvalue": pvalue}},
        subgroups=result,
    )
