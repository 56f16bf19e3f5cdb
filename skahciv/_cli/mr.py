"""The command for summary statistics: ``mr``."""

import re
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from .._messages import listed, printable
from .._notices import Notice
from .._numerics.intervals.winners_curse import GENOME_WIDE
from .._progress import shows_progress
from ..inference._findings import findings_after
from ..io._genotypes.files import open_genotypes
from ..io._layout import Request
from ..mr import (
    Associations,
    SummaryAHC,
    fit_pairs,
    harmonise,
    meta_analyse,
    read_harmonised,
    read_ld,
)
from ..mr._ld import is_panel, read_ld_for
from ..mr._reading.study import StudyInput
from .arguments import reading
from .output import Analysis


def mr(args: Namespace, said: list[Notice]) -> Analysis:
    outcome, *others = args.outcome or [None]
    if others:
        raise ValueError("Several outcomes need --all-pairs.")
    choice, options = (
        {"exposure": args.exposure, "outcome": None if args.meta else outcome},
        _harmonising(args),
    )
    choice |= {"case_share": args.case_share} if args.case_share is not None else {}
    claims = {"n": args.n, "binary_outcome": args.binary} | reading(args)
    if args.outcomes:
        first = args.files if args.files[1:] else args.files[0]
        data = harmonise(first, _outcomes(args)[0], **choice, **options, **claims)
    else:
        data = read_harmonised(args.files[0], **choice, **options, **claims)
    data, ld, mediator = _renamed(data, args), args.ld, args.mediator
    if mediator in args.files[:2] and len(args.files) == 2:
        mediator = data.beta_exposure.columns[args.files.index(mediator)]
    if ld and not is_panel(ld):
        ld = read_ld_for(ld, data, Request(encoding=args.encoding, decimal=args.decimal))
    given = {
        "n": args.n,
        "n_exposure": args.n_exposure,
        "error_correlation": _correlations(args),
    }
    model = _model(args).fit(data, ld=ld, binary_outcome=args.binary or None, **given)

    settings = {"tester": args.tester, "search": args.search, "ld": ld is not None}
    settings |= (
        choice | options | {name: value for name, value in given.items() if value is not None}
    )
    matrix = given["error_correlation"]
    if isinstance(matrix, pd.DataFrame):
        settings["error_correlation"] = matrix.to_numpy().tolist()
    inputs = [
        Path(name)
        for name in (*args.files, *args.outcomes, args.ld, args.error_correlation)
        if name
    ]
    inputs += open_genotypes([panel for panel in (args.clump, ld) if isinstance(panel, str)]).paths
    return Analysis(model, model, findings_after(said, model, mediator=mediator), settings, inputs)


def _outcomes(args: Namespace) -> list[StudyInput]:
    if not args.meta:
        return list(args.outcomes)
    if args.case_share:
        raise ValueError(
            "--case-share is of one study. With --meta, give each file a column of cases, or use "
            "skahciv.mr.meta_analyse."
        )
    columns, rule = _by_file(args.outcome_columns, args.outcomes), args.palindromic or "frequency"
    trait = args.outcome[0] if args.outcome else None
    return [meta_analyse(args.outcomes, columns=columns, trait=trait, palindromic=rule)]


def _renamed(data: Associations, args: Namespace) -> Associations:
    *exposures, outcome = data.studies.labels
    if args.exposure_name and len(args.exposure_name) != len(exposures):
        raise ValueError(f"Give --exposure-name once for each of {listed(exposures)}.")
    labels = *(args.exposure_name or exposures), args.outcome_name or outcome
    return data._knowing(labels=tuple(map(printable, labels)))


def _correlations(args: Namespace) -> float | list[list[float]] | pd.DataFrame | None:
    """A number, the rows of a matrix, or a file with them, which may name the traits."""
    if (text := args.error_correlation) is None:
        return None
    is_file = not re.fullmatch(r"[-+\d.,;eE\s]+", text)
    rows = Path(text).read_text("utf-8-sig", "replace").splitlines() if is_file else text.split(";")
    try:
        matrix = [
            [float(c) for c in re.split(r"[,;\s]+", row.strip())] for row in rows if row.strip()
        ]
        square = all(len(row) == len(matrix) for row in matrix)
    except ValueError:
        if is_file:
            return read_ld(text, encoding=args.encoding, decimal=args.decimal)
        square = False
    if not square:
        raise ValueError(f"--error-correlation takes a number or a square matrix; got {text!r}.")
    return matrix[0][0] if len(matrix) == 1 else matrix


def all_pairs(args: Namespace) -> pd.DataFrame:
    single = ("mediator", "exposure_name", "error_correlation")
    if flags := [f"--{name.replace('_', '-')}" for name in single if getattr(args, name)]:
        raise ValueError(f"{listed(flags)} is for one analysis, and does not go with --all-pairs.")
    if args.outcome_name and len(args.outcomes) > 1 and not args.meta:
        raise ValueError("--outcome-name is for one outcome.")
    pairs = fit_pairs(
        args.files,
        _outcomes(args) or None,
        estimator=_model(args),
        n_jobs=args.jobs,
        verbose=shows_progress(),
        n=args.n,
        case_share=args.case_share,
        binary_outcome=args.binary,
        cis=args.cis,
        cis_kb=1000 if args.cis_kb is None else args.cis_kb,
        ld=args.ld,
        exposure=args.exposure,
        outcome=args.outcome,
        **_harmonising(args),
        **reading(args),
    )
    if args.outcome_name:
        if pairs["outcome"].nunique() > 1:
            raise ValueError("--outcome-name is for one outcome.")
        pairs["outcome"] = printable(args.outcome_name)
    return pairs


def _model(args: Namespace) -> SummaryAHC:
    return SummaryAHC(args.significance, args.tester, args.search)


def _harmonising(args: Namespace) -> dict[str, Any]:
    """The options that were given, with the defaults that clumping brings."""
    if not isinstance(args.clump, str) and (args.clump_r2 is not None or args.proxies):
        raise ValueError("--clump-r2 and --proxies need a panel: --clump PANEL.")
    options = {
        "palindromic": args.palindromic,
        "exposure_columns": _by_file(args.exposure_columns, args.files),
        "outcome_columns": None if args.meta else _by_file(args.outcome_columns, args.outcomes),
        "p_threshold": args.p_threshold,
        "clump": args.clump or (True if args.clump_kb is not None else None),
        "clump_r2": args.clump_r2,
        "clump_kb": args.clump_kb,
        "proxies": args.proxies or None,
        "region": args.region,
        "background": False if args.no_background and args.outcomes else None,
    }
    options = {name: value for name, value in options.items() if value is not None}
    if options.keys() - {"p_threshold"} and not args.outcomes:
        raise ValueError(
            "The options for choosing and harmonising SNPs need separate exposure and outcome "
            "files. A table that holds both may be given twice."
        )
    if "clump" in options:
        r2 = {"clump_r2": 0.001} if isinstance(args.clump, str) else {}
        options = {"p_threshold": GENOME_WIDE, **r2, "clump_kb": 10_000} | options
    return options


def _by_file(
    pairs: list[tuple[str, str]] | None, files: list[str]
) -> dict[str, str] | list[dict[str, str]] | None:
    """One mapping, or one for each file if some fields come as ``FILE:field``."""
    mappings: dict[str, dict[str, str]] = {"": {}}
    for key, name in pairs or ():
        prefix, _, field = key.rpartition(":")
        named = [f for f in files if prefix in (f, Path(f).name)] if prefix else [""]
        if not named:
            raise ValueError(f"{key}={name} is for {prefix!r}, which is not among {listed(files)}.")
        for file in named:
            if mappings.setdefault(file, {}).setdefault(field, name) != name:
                raise ValueError(f"The column for {key} is given twice.")
    shared = mappings.pop("")
    if not mappings:
        return shared or None
    each = [shared | mappings.get(file, {}) for file in files]
    return each if len(files) > 1 else each[0]
