"""The commands and their flags."""

import argparse
import re
import sys
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__

_MOST_WORDS = 1_000_000


class _Once(argparse.Action):
    """argparse would let a second value replace the first without a word."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        args: argparse.Namespace,
        value: object,
        flag: str | None = None,
    ) -> None:
        given = vars(args).setdefault("given", set())
        if self.dest in given and getattr(args, self.dest) != value:
            parser.error(f"{flag} is given twice, but takes one value")
        given.add(self.dest)
        setattr(args, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"skahciv: error: {message} (see {self.prog} --help)\n")


def _expanded(words: Iterable[str]) -> list[str]:
    """``@FILE`` stands for that file's lines. A list of instruments is left to the command."""
    pending, flag = deque(words), ""
    result: list[str] = []
    for _ in range(_MOST_WORDS):
        if not pending:
            return result
        word = pending.popleft()
        flag = word if word.startswith("-") else flag
        if word.startswith("@") and (flag != "--instruments" or _has_flags(Path(word[1:]))):
            lines = Path(word[1:]).read_text(errors="surrogateescape").splitlines()
            pending.extendleft(filter(None, (line.strip("\ufeff \t") for line in lines[::-1])))
        else:
            result.append(word)
    raise OSError("the @FILE arguments are too long, or include themselves")


def _has_flags(path: Path) -> bool:
    """A pipe is not looked into, since it can be read only once."""
    if path.exists() and not path.is_file():
        return False
    with path.open("rb") as stream:
        start = stream.read(1 << 20)
    return b"\0" not in start and bool(re.search(rb"^\s*(--[a-z]|@\S+\s*$)", start, re.MULTILINE))


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = build_parser()
    try:
        args = parser.parse_args(_expanded(sys.argv[1:] if argv is None else argv))
    except OSError as error:
        parser.error(str(error))
    if args.command == "fit" and args.file is None:
        # In "--cluster g data.csv", the list of clusters has taken the file.
        lists = [names for names in (args.cluster, args.outcome) if names[1:]]
        files = [(names, name) for names in lists for name in names[1:] if Path(name).exists()]
        if not files:
            parser.error("the following arguments are required: file")
        names, args.file = files[-1]
        names.remove(args.file)
    if args.command == "fit" and args.entry and not args.time:
        parser.error("--entry needs --time")
    if args.command == "fit" and args.mediator and args.mediator not in args.exposure:
        args.exposure = [*args.exposure, args.mediator]
    if args.command == "mr":
        if args.outcomes and not (args.all_pairs or args.meta):
            parser.error("--outcomes needs --all-pairs or --meta")
        if args.meta and len(args.outcomes) < 2:
            parser.error("--meta needs at least two files after --outcomes")
        if args.both_directions and (args.all_pairs or args.meta or args.mediator or args.region):
            parser.error("--both-directions excludes --all-pairs, --meta, --mediator and --region")
        if args.cis and not args.all_pairs:
            parser.error("--cis needs --all-pairs. For one exposure, use --region")
        if args.cis_kb is not None and not args.cis:
            parser.error("--cis-kb needs --cis")
        if not args.outcomes and args.files[1:]:
            args.outcomes = [args.files.pop()]
        if (
            args.mediator
            and args.outcomes
            and len(args.files) == 1
            and Path(args.mediator).is_file()
        ):
            args.files.append(args.mediator)
        if args.mediator and args.exposure and len(args.exposure) == 1:
            args.exposure.append(args.mediator)
    return args


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="skahciv",
        description="Find the valid instruments, and estimate causal effects with them.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"skahciv {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str, search: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.register("action", None, _Once)
        sub.add_argument(
            "--search",
            choices=["paper", "refined"] if name == "mr" else ["paper", "refined", "exhaustive"],
            default=search,
            help=f"default: {search}",
        )
        sub.add_argument(
            "--significance", type=float, metavar="LEVEL", help="default: 0.1 / log(n)"
        )
        sub.add_argument("--json", action="store_true", help="print a versioned JSON result")
        sub.add_argument("--plots", metavar="DIR", help="save figures in this folder")
        sub.add_argument("--plot-format", choices=["png", "pdf", "svg"], default="png")
        sub.add_argument("--report", metavar="FILE.html", help="save a report that works offline")
        sub.add_argument(
            "--table",
            metavar="FILE",
            help="save a row for each instrument: .csv, .tsv, .xlsx or .parquet",
        )
        return sub

    command("demo", "Run on built-in simulated data.", "paper")
    fit = command("fit", "Analyse individual data.", "paper")
    _fit_arguments(fit)
    mr = command("mr", "Analyse GWAS summary statistics.", "refined")
    _mr_arguments(mr)
    for sub in (fit, mr):
        files = sub.add_argument_group("for ambiguous files")
        files.add_argument("--encoding", help="such as cp1251")
        files.add_argument("--decimal", choices=[".", ","], metavar="MARK", help=". or ,")
        files.add_argument("--sheet", help="the worksheet of an Excel file")
    return parser


def _fit_arguments(fit: argparse.ArgumentParser) -> None:
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "COLUMN"}
    fit.add_argument(
        "file", nargs="?", help="delimited text (may be compressed), Parquet, Excel or Stata"
    )
    roles = fit.add_argument_group("columns")
    roles.add_argument(
        "--outcome",
        required=True,
        help="one; or several, or a quoted pattern, for a row each",
        **several,
    )
    roles.add_argument("--exposure", required=True, help="one or more", **several)
    roles.add_argument(
        "--instruments",
        required=True,
        help="names, quoted patterns such as 'rs*', or @FILE: one name a line, a PGS Catalog "
        "scoring file, or a table of GWAS hits",
        **several,
    )
    roles.add_argument(
        "--skip-absent", action="store_true", help="go on without instruments that are not found"
    )
    roles.add_argument("--controls", help="columns of words are one-hot encoded", **several)
    roles.add_argument("--categorical", help="controls to one-hot encode though numeric", **several)
    roles.add_argument("--weights", metavar="COLUMN", help="analytic weights")
    roles.add_argument("--cluster", help="one, or two for two-way clusters", **several)
    roles.add_argument("--absorb", help="fixed effects, matched sets or strata", **several)
    roles.add_argument(
        "--mediator",
        metavar="COLUMN",
        help="split the effect into the part through it, and the rest",
    )
    roles.add_argument("--by", metavar="COLUMN", help="also give the effect in each of its groups")
    roles.add_argument(
        "--missing",
        action="append",
        default=[],
        metavar="[COLUMN=]CODE",
        help="a further code for missing values, such as -9; may be repeated",
    )
    model = fit.add_argument_group("model")
    model.add_argument(
        "--binary", action="store_true", help="give odds ratios, for an outcome with two values"
    )
    model.add_argument(
        "--time", metavar="COLUMN", help="give hazard ratios: the outcome marks the events"
    )
    model.add_argument("--entry", metavar="COLUMN", help="with --time: when each row entered")
    model.add_argument("--case", metavar="VALUE", help="the outcome's value for a case or an event")
    model.add_argument(
        "--learn-controls", action="store_true", help="adjust for the controls by gradient boosting"
    )
    model.add_argument(
        "--keep-exposure-gaps",
        action="store_true",
        help="for an exposure that only some rows have: take the outcome from all",
    )
    model.add_argument(
        "--p-threshold",
        type=_threshold,
        default="auto",
        metavar="P",
        help="the p-value that chose the instruments in these rows, or none if other data chose "
        "them; default: inferred, on clear evidence",
    )
    model.add_argument("--tester", choices=["auto", "sargan", "hansen"], default="auto")
    model.add_argument(
        "--cov-type", choices=["auto", "unadjusted", "robust", "clustered"], default="auto"
    )
    model.add_argument("--method", choices=["2sls", "liml", "fuller"], default="2sls")
    model.add_argument(
        "--prune", action="store_true", help="drop constant, duplicate and collinear instruments"
    )
    genotypes = fit.add_argument_group("genotypes")
    genotypes.add_argument(
        "--genotypes",
        action="append",
        metavar="PREFIX",
        help="PLINK or BGEN files; repeat it, or quote a pattern such as 'chr*'",
    )
    genotypes.add_argument("--id-column", default="IID", metavar="COLUMN", help="default: IID")


def _mr_arguments(mr: argparse.ArgumentParser) -> None:
    mr.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="HARMONISED, or EXPOSURE [EXPOSURE ...] OUTCOME; - is standard input",
    )
    mr.add_argument(
        "--exposure",
        action="append",
        metavar="TRAIT",
        help="from a stacked or wide table; may be repeated",
    )
    mr.add_argument("--outcome", action="append", metavar="TRAIT", help="likewise")
    mr.add_argument(
        "--exposure-name", action="append", metavar="NAME", help="what to call it; one for each"
    )
    mr.add_argument("--outcome-name", metavar="NAME", help="what to call it")
    mr.add_argument(
        "--mediator",
        metavar="NAME",
        help="a second exposure, by its trait or file, through which part of the effect may run",
    )
    mr.add_argument("--tester", choices=["q_exact", "q"], default="q_exact")
    mr.add_argument("--n", type=float, help="the outcome's sample size, if the file lacks it")
    mr.add_argument(
        "--ld",
        metavar="PANEL",
        help="PLINK or BGEN files, or a file of signed correlations with SNP ids as header",
    )
    mr.add_argument("--n-exposure", type=float, metavar="N", help="the same for the exposure")
    mr.add_argument(
        "--error-correlation",
        metavar="R",
        help="between the exposure's and the outcome's errors, in place of the measured sample "
        "overlap. With several exposures, a file with the matrix, or its rows as "
        "'1,.3,0;.3,1,0;0,0,1'",
    )
    mr.add_argument(
        "--no-background",
        action="store_true",
        help="do not measure sample overlap and shared genetics from the files",
    )
    mr.add_argument(
        "--case-share",
        type=float,
        metavar="SHARE",
        help="of the outcome's study, to turn effects of a linear model into log odds ratios",
    )
    mr.add_argument(
        "--binary", action="store_true", help="the outcome's effects are log odds ratios"
    )
    mr.add_argument(
        "--both-directions",
        action="store_true",
        help="also take the outcome for the exposure, with SNPs of its own",
    )
    mr.add_argument("--all-pairs", action="store_true", help="a row for each exposure and outcome")
    mr.add_argument(
        "--outcomes",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="the outcomes' studies, for --all-pairs or --meta. The other files are then exposures",
    )
    mr.add_argument(
        "--meta", action="store_true", help="pool the --outcomes, as studies of one trait"
    )
    mr.add_argument("--jobs", type=int, metavar="N", help="workers for --all-pairs; default: 1")
    group = mr.add_argument_group("choosing SNPs")
    group.add_argument(
        "--region",
        metavar="CHR:FROM-TO",
        help="such as 1:55000000-56000000; also colocalises there",
    )
    group.add_argument(
        "--cis",
        metavar="GENES",
        help="with --all-pairs: a table of name, chromosome, start and end",
    )
    group.add_argument("--cis-kb", type=float, metavar="KB", help="around each gene; default: 1000")
    group.add_argument("--p-threshold", type=float, metavar="P", help="default: 5e-8 when clumping")
    group.add_argument(
        "--clump",
        nargs="?",
        const=True,
        metavar="PANEL",
        help="against these genotypes (a prefix or a quoted pattern), or else by distance",
    )
    group.add_argument("--clump-r2", type=float, metavar="R2", help="default: 0.001")
    group.add_argument("--clump-kb", type=float, metavar="KB", help="default: 10000")
    group.add_argument(
        "--proxies", action="store_true", help="from the panel, for SNPs that the outcome lacks"
    )
    group = mr.add_argument_group("harmonising")
    group.add_argument("--palindromic", choices=["frequency", "drop", "forward"])
    for side in ("exposure", "outcome"):
        per_file = "; FILE:beta=b is for one file" if side == "exposure" else ""
        group.add_argument(
            f"--{side}-columns",
            nargs="+",
            action="extend",
            type=_assignment,
            metavar="FIELD=NAME",
            help=f"headers that are not recognised, such as beta=b se=stderr{per_file}",
        )


def _threshold(text: str) -> float | str | None:
    if text.lower() in ("auto", "none"):
        return "auto" if text.lower() == "auto" else None
    with suppress(ValueError):
        if 0 < float(text) <= 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a p-value such as 5e-8, or none; got {text!r}")


def _assignment(text: str) -> tuple[str, str]:
    field, _, name = text.partition("=")
    if not name:
        raise argparse.ArgumentTypeError(f"expected FIELD=NAME, got {text!r}")
    return field, name


def reading(args: argparse.Namespace) -> dict[str, Any]:
    """The options for ambiguous files."""
    return {"encoding": args.encoding, "decimal": args.decimal, "sheet": args.sheet}
