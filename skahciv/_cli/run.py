"""Carries out a command: its analysis, its files, and what it has to say."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

from .._notices import Notice, explained_by, held
from ..inference._fitted import failure_of
from . import fit, mr, output, saving
from .directions import both_directions
from .errors import explain

_COMMANDS = {"demo": fit.demo, "fit": fit.fit, "mr": mr.mr}


def run(args: Namespace) -> tuple[str, list[Notice], str]:
    """The text to print, the notices that it does not show, and any failure."""
    named = [
        getattr(args, "file", None),
        getattr(args, "ld", None),
        getattr(args, "cis", None),
        *getattr(args, "files", ()),
    ]
    named += getattr(args, "outcomes", ())
    saving.check_targets(args, [Path(name) for name in named if name])
    with held() as said, explained_by(said):
        is_screen = getattr(args, "all_pairs", False)
        command = (
            both_directions if getattr(args, "both_directions", False) else _COMMANDS[args.command]
        )
        analysis = mr.all_pairs(args) if is_screen else command(args, said)
        if isinstance(pairs := analysis, pd.DataFrame):
            failure = "Every pair failed." if pairs["error"].notna().all() else ""
            failure += _saved(saving.outputs_of_pairs(pairs, args, said), args)
            return output.of_pairs(pairs, args.command, args.json, said), said, failure
        saving.check_targets(args, analysis.inputs)
        failure = failure_of(analysis.selector) + _saved(saving.outputs_of(analysis, args), args)
    found = analysis.found
    later = [told for told in said if told not in found.notices]
    if args.json:  # JSON is for programs, so people are told apart.
        return output.as_json(analysis, args.command), [*found.notices, *later], failure
    return str(found), later, failure


def _saved(outputs: list[saving.Output], args: Namespace) -> str:
    """What could not be written."""
    failures = saving.write(outputs).items()
    return "".join(f" --{flag} failed: {explain(e, args.command)}" for flag, e in failures)
