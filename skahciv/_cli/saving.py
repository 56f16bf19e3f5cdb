"""The files that a command leaves: figures, the table and the report."""

import io
import tempfile
from argparse import Namespace
from pathlib import Path

import pandas as pd

from .. import plots
from .._messages import require
from ..inference import instrument_table
from ..inference._sensitivity import across_levels
from ..plots._base import FIGURE_SIZE
from ..plots._report import report_page
from .output import Analysis

_FIGURES = ("estimates", "path", "significance", "dendrogram", "scatter", "funnel")


def check_targets(args: Namespace, inputs: list[Path]) -> None:
    """Refuse before the work, not after it."""
    targets = [(flag, Path(name)) for flag in ("report", "table") if (name := getattr(args, flag))]
    if args.plots or args.report:
        require("matplotlib", "plot")
    if args.plots:
        if Path(args.plots).exists() and not Path(args.plots).is_dir():
            raise ValueError(f"--plots needs a folder, but {args.plots} is a file.")
        targets += [("plots", Path(args.plots, f"{name}.png")) for name in _FIGURES]
    if args.report and args.table and Path(args.report).resolve() == Path(args.table).resolve():
        raise ValueError("--report and --table name the same file.")
    for flag, target in targets:
        if target.is_dir() or (
            target.exists() and any(i.exists() and target.samefile(i) for i in inputs)
        ):
            raise ValueError(f"{target} is an input or a folder. Choose another name for --{flag}.")


def files_of(analysis: Analysis, args: Namespace, warnings: list[str]) -> dict[Path, bytes]:
    files = _images(analysis, Path(args.plots)) if args.plots else {}
    if args.table or args.report:
        table = instrument_table(analysis.estimator, averaged=analysis.averaged)
    if args.table:
        files[Path(args.table)] = delimited(table, args.table, index=True)
    if args.report:
        settings = {"Command": args.line} | analysis.settings_in_force
        shown = {name: value for name, value in settings.items() if value not in (None, [])}
        page = report_page(
            analysis.estimator, analysis.summary, table, warnings, shown, analysis.flow
        )
        files[Path(args.report)] = page.encode(errors="backslashreplace")
    return files


def delimited(table: pd.DataFrame, name: str, index: bool) -> bytes:
    """CSV, or TSV if the name says so. A spreadsheet would run text that starts like a formula."""

    def inert(cell: object) -> object:
        risky = (
            isinstance(cell, str) and cell != "-" and cell.lstrip(" ").startswith((*"=+-@\t\r\n",))
        )
        return f"'{cell}" if risky else cell

    table = (
        (table.reset_index() if index else table).astype(object).map(inert).rename(columns=inert)
    )
    separator = "\t" if name.lower().endswith((".tsv", ".txt")) else ","
    return table.to_csv(sep=separator, index=False).encode(errors="backslashreplace")


def _images(analysis: Analysis, folder: Path) -> dict[Path, bytes]:
    selector, images = analysis.selector, {}
    one = len(selector.exposures_) == 1
    displays = (
        plots.EstimatesDisplay,
        plots.PathDisplay,
        plots.SignificanceDisplay,
        selector.tree_ is not None and plots.DendrogramDisplay,
        one and plots.MRScatterDisplay,
        one and plots.FunnelDisplay,
    )
    for name, display in zip(_FIGURES, displays, strict=True):
        if display:
            figure = require("matplotlib.figure", "plot").Figure(FIGURE_SIZE, layout="constrained")
            if name == "significance" and analysis.setup:
                plots.SignificanceDisplay(across_levels(analysis.setup)).plot(figure.subplots())
            else:
                display.from_estimator(selector, ax=figure.subplots())
            figure.savefig(image := io.BytesIO(), format="png", dpi=150)
            images[folder / f"{name}.png"] = image.getvalue()
    return images


def write(files: dict[Path, bytes]) -> None:
    """All is drawn by now, and each file appears whole or not at all."""
    for target, content in files.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent) as staging:
            Path(staging, target.name).write_bytes(content)
            Path(staging, target.name).replace(target)
