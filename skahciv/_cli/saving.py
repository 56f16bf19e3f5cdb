"""The files that a command leaves: figures, the table and the report."""

import errno
import os
import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from .. import plots
from .._messages import require
from .._notices import Notice
from ..inference import significance_path
from ..inference._fitted import View
from ..inference._sensitivity import across_levels
from ..io._writing import check_writable, write_whole
from ..plots._base import Display, new_figure
from ..plots._figures import figures_of
from ..plots._fonts import image_of
from ..plots._report import report_page
from ..plots._screen import top_pairs
from ..plots._screen_report import screen_page
from ..plots._search import effect_label
from .output import Analysis
from .tables import check_table_name, table_bytes

# How long a pipe may wait for a program to open its other end, in seconds.
_PATIENCE = 10

Files = dict[Path, bytes]
Maker = Callable[[], Files]
# A flag, and what makes its files.
Output = tuple[str, Maker]


def check_targets(args: Namespace, inputs: list[Path]) -> None:
    """Refuse before the work, not after it."""
    targets = [(flag, Path(name)) for flag in ("report", "table") if (name := getattr(args, flag))]
    if args.table:
        check_table_name(args.table)
    if args.plots or args.report:
        require("matplotlib", "plot")
    if args.plots:
        if Path(args.plots).exists() and not Path(args.plots).is_dir():
            raise ValueError(f"--plots needs a folder, but {args.plots} is a file.")
        check_writable(Path(args.plots, "figure"))
        # An input would have to be an image to be in a figure's way.
        images = Path(args.plots).glob(f"*.{args.plot_format}")
        targets += [("plots", image) for image in images]
    if args.report and args.table and Path(args.report).resolve() == Path(args.table).resolve():
        raise ValueError("--report and --table name the same file.")
    for flag, target in targets:
        if target.is_dir() or (
            target.exists() and any(i.exists() and target.samefile(i) for i in inputs)
        ):
            raise ValueError(f"{target} is an input or a folder. Choose another name for --{flag}.")
        check_writable(target)


def outputs_of(analysis: Analysis, args: Namespace) -> list[Output]:
    found = analysis.found

    def report() -> Files:
        settings = {"Command": args.line} | analysis.settings_in_force
        shown = {name: value for name, value in settings.items() if value not in (None, [])}
        page = report_page(
            analysis.estimator,
            found,
            shown,
            analysis.flow,
            _further_figures(analysis),
            bool(analysis.reverse),
        )
        return _page(page, args)

    return _wanted(args, found.instruments.reset_index(), report, lambda: _images(analysis, args))


def outputs_of_pairs(pairs: pd.DataFrame, args: Namespace, notices: list[Notice]) -> list[Output]:
    def report() -> Files:
        return _page(screen_page(pairs, notices, {"Command": args.line}), args)

    def images() -> Files:
        if pairs["averaged_pvalue"].isna().all():
            return {}
        displays = {"volcano": plots.VolcanoDisplay(pairs), "top_pairs": top_pairs(pairs)}
        return _saved({name: d.plot(new_figure()) for name, d in displays.items()}, args)

    return _wanted(args, pairs, report, images)


def _wanted(args: Namespace, table: pd.DataFrame, report: Maker, images: Maker) -> list[Output]:
    makers = {
        "table": lambda: {Path(args.table): table_bytes(table, args.table)},
        "report": report,
        "plots": images,
    }
    return [(flag, make) for flag, make in makers.items() if getattr(args, flag)]


def _page(html: str, args: Namespace) -> Files:
    return {Path(args.report): html.encode(errors="backslashreplace")}


def _further_figures(analysis: Analysis) -> list[tuple[str, Display, str]]:
    """Each with its name and caption."""
    drawn: list[tuple[str, Display, str]] = []
    if analysis.subgroups:
        forest = plots.ForestDisplay.of_subgroups(analysis.subgroups, ax=new_figure())
        drawn.append(
            ("subgroups", forest, "The effect in each group, given the set selected on all rows.")
        )
    if reverse := analysis.reverse:
        for name, display, caption in figures_of(reverse.estimator, reverse.found):
            drawn.append((f"reverse_{name}", display, f"The reverse direction. {caption}"))
            if name == "methods":
                break
    return drawn


def _images(analysis: Analysis, args: Namespace) -> Files:
    selector, setup = analysis.selector, analysis.setup
    drawn = figures_of(analysis.estimator, analysis.found, every=True)
    displays = {name: display for name, display, _ in drawn}
    levels = across_levels(setup) if setup else significance_path(selector)
    label = effect_label(View.of(analysis.estimator))
    displays["significance"] = plots.SignificanceDisplay(levels, label).plot(new_figure())
    displays["path"] = plots.PathDisplay.from_estimator(selector, ax=new_figure())
    displays |= {name: display for name, display, _ in _further_figures(analysis)}
    if selector.tree_ is not None:
        displays["dendrogram"] = plots.DendrogramDisplay.from_estimator(selector, ax=new_figure())
    return _saved(displays, args)


def _saved(displays: dict[str, Display], args: Namespace) -> Files:
    return {
        Path(args.plots, f"{name}.{args.plot_format}"): image_of(display.figure_, args.plot_format)
        for name, display in displays.items()
    }


def write(outputs: list[Output]) -> dict[str, Exception]:
    """Each file appears whole or not at all. Gives the failures by flag, and goes on after them."""
    failures = {}
    for flag, make in outputs:
        try:
            for target, content in make().items():
                (_into_pipe if target.is_fifo() else write_whole)(target, content)
        except Exception as error:
            failures[flag] = error
    return failures


def _into_pipe(pipe: Path, content: bytes) -> None:
    """Opening it plainly would hang for ever if nothing reads it."""
    for _ in range(10 * _PATIENCE):
        try:
            descriptor = os.open(pipe, os.O_WRONLY | os.O_NONBLOCK)
        except OSError as error:
            if error.errno != errno.ENXIO:
                raise
            time.sleep(0.1)
        else:
            os.set_blocking(descriptor, True)
            with os.fdopen(descriptor, "wb") as stream:
                stream.write(content)
            return
    raise ValueError(f"{pipe} is a pipe that nothing reads. Start its reader first.")
