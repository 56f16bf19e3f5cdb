"""The commands and their flags."""

import argparse
from typing import Any, NoReturn

from .. import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"skahciv: error: {message} (see {self.prog} --help)\n")

    def convert_arg_line_to_args(self, arg_line: str) -> list[str]:
        return [name] if (name := arg_line.strip("\ufeff \t")) else []


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="skahciv",
        description="Find the valid instruments, and estimate causal effects with them.",
        fromfile_prefix_chars="@",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"skahciv {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str, search: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.add_argument(
            "--search", choices=["paper", "refined"], default=search, help=f"default: {search}"
        )
        sub.add_argument(
            "--significance", type=float, metavar="LEVEL", help="default: 0.1 / log(n)"
        )
        sub.add_argument("--json", action="store_true", help="print a versioned JSON result")
        sub.add_argument("--plots", metavar="DIR", help="save figures in this folder")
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
    fit.add_argument("file", help="delimited text (may be compressed), Parquet, Excel or Stata")
    roles = fit.add_argument_group("columns")
    roles.add_argument("--outcome", required=True, metavar="COLUMN")
    roles.add_argument("--exposure", required=True, help="one or more", **several)
    roles.add_argument(
        "--instruments",
        required=True,
        help="names, quoted patterns such as 'rs*', or @FILE with one name a line",
        **several,
    )
    roles.add_argument("--controls", help="columns of words are one-hot encoded", **several)
    roles.add_argument("--categorical", help="controls to one-hot encode though numeric", **several)
    roles.add_argument("--weights", metavar="COLUMN", help="analytic weights")
    roles.add_argument("--cluster", metavar="COLUMN")
    model = fit.add_argument_group("model")
    model.add_argument("--tester", choices=["auto", "sargan", "hansen"], default="auto")
    model.add_argument(
        "--cov-type", choices=["auto", "unadjusted", "robust", "clustered"], default="auto"
    )
    genotypes = fit.add_argument_group("genotypes")
    genotypes.add_argument(
        "--genotypes", metavar="PREFIX", help="take the instruments from these PLINK files"
    )
    genotypes.add_argument("--id-column", default="IID", metavar="COLUMN", help="default: IID")
    genotypes.add_argument(
        "--prune", action="store_true", help="drop monomorphic and perfectly linked SNPs"
    )


def _mr_arguments(mr: argparse.ArgumentParser) -> None:
    mr.add_argument(
        "files", nargs="+", metavar="FILE", help="HARMONISED, or EXPOSURE [EXPOSURE ...] OUTCOME"
    )
    mr.add_argument("--exposure", action="append", metavar="STUDY", help="from a stacked table")
    mr.add_argument("--outcome", metavar="STUDY", help="from a stacked table")
    mr.add_argument("--tester", choices=["q_exact", "q"], default="q_exact")
    mr.add_argument("--n", type=float, help="the outcome's sample size, if the file lacks it")
    mr.add_argument("--ld", metavar="FILE", help="signed correlations, with SNP ids as header")
    group = mr.add_argument_group("harmonising")
    group.add_argument("--palindromic", choices=["frequency", "drop", "forward"])
    for side in ("exposure", "outcome"):
        group.add_argument(
            f"--{side}-columns",
            nargs="+",
            action="extend",
            type=_assignment,
            metavar="FIELD=NAME",
            help="headers that are not recognised, such as beta=b se=stderr",
        )


def _assignment(text: str) -> tuple[str, str]:
    field, _, name = text.partition("=")
    if not name:
        raise argparse.ArgumentTypeError(f"expected FIELD=NAME, got {text!r}")
    return field, name
