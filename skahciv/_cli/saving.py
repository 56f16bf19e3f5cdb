"""The files that a command leaves: figures, the table and the report."""

import errno
import os
import tempfile
import time
from argparse import Namespace
from pathlib import Path

import pandas as pd

from .. import plots
from .._messages import require
from .._notices import Notice
from ..inference import significance_path
from ..inference._sensitivity import across_levels
from ..plots._base import Display, new_figure
from ..plots._figures import figures_of
from ..plots._fonts import image_of
from ..plots._report import report_page
from ..plots._screen import top_pairs
from ..plots._screen_report import screen_page
from .output import Analysis
from .tables import check_table_name, table_bytes

# How long a pipe may wait for a program to open its other end, in seconds.
_PATIENCE = 10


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


def files_of(analysis: Analysis, args: Namespace) -> dict[Path, bytes]:
    files = _images(analysis, args) if args.plots else {}
    found = analysis.found
    if args.table:
        files[Path(args.table)] = table_bytes(found.instruments.reset_index(), args.table)
    if args.report:
        settings = {"Command": args.line} | analysis.settings_in_force
        shown = {name: value for name, value in settings.items() if value not in (None, [])}
        page = report_page(analysis.estimator, found, shown, analysis.flow, analysis.subgroups)
        files[Path(args.report)] = page.encode(errors="backslashreplace")
    return files


def files_of_pairs(
    pairs: pd.DataFrame, args: Namespace, notices: list[Notice]
) -> dict[Path, bytes]:
    files = {}
    if args.table:
        files[Path(args.table)] = table_bytes(pairs, args.table)
    if args.report:
        page = screen_page(pairs, notices, {"Command": args.line})
        files[Path(args.report)] = page.encode(errors="backslashreplace")
    if args.plots and pairs["averaged_pvalue"].notna().any():
        displays = {"volcano": plots.VolcanoDisplay(pairs), "top_pairs": top_pairs(pairs)}
        files |= _saved({name: d.plot(new_figure()) for name, d in displays.items()}, args)
    return files


def _images(analysis: Analysis, args: Namespace) -> dict[Path, bytes]:
    selector, setup = analysis.selector, analysis.setup
    drawn = figures_of(analysis.estimator, analysis.found, every=True)
    displays = {name: display for name, display, _ in drawn}
    levels = across_levels(setup) if setup else significance_path(selector)
    displays["significance"] = plots.SignificanceDisplay(levels).plot(new_figure())
    displays["path"] = plots.PathDisplay.from_estimator(selector, ax=new_figure())
    if analysis.subgroups:
        displays["subgroups"] = plots.ForestDisplay.of_subgroups(
            analysis.subgroups, ax=new_figure()
        )
    if selector.tree_ is not None:
        displays["dendrogram"] = plots.DendrogramDisplay.from_estimator(selector, ax=new_figure())
    return _saved(displays, args)


def _saved(displays: dict[str, Display], args: Namespace) -> dict[Path, bytes]:
    return {
        Path(args.plots, f"{name}.{args.plot_format}"): image_of(display.figure_, args.plot_format)
        for name, display in displays.items()
    }


def write(files: dict[Path, bytes]) -> None:
    """All is drawn by now, and each file appears whole or not at all."""
    for target, content in files.items():
        if target.is_fifo():
            _into_pipe(target, content)
        elif target.is_symlink() or (target.exists() and not target.is_file()):
            target.write_bytes(content)  # Replacing a link or a device would destroy it.
        else:
            target.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=target.parent) as staging:
                Path(staging, target.name).write_bytes(content)
                Path(staging, target.name).replace(target)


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
