"""Carries out a command: its analysis, its files, and what it has to say."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

from .._notices import Notice, held
from ..inference._fitted import failure_of
from . import fit, mr, output, saving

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
    with held() as said:
        is_screen = getattr(args, "all_pairs", False)
        analysis = mr.all_pairs(args) if is_screen else _COMMANDS[args.command](args, said)
        if isinstance(pairs := analysis, pd.DataFrame):
            saving.write(saving.files_of_pairs(pairs, args, said))
            failure = "Every pair failed." if pairs["error"].notna().all() else ""
            return output.of_pairs(pairs, args.command, args.json, said), said, failure
        saving.check_targets(args, analysis.inputs)
        saving.write(saving.files_of(analysis, args))
    found, failure = analysis.found, failure_of(analysis.selector)
    later = [told for told in said if told not in found.notices]
    if args.json:  # JSON is for programs, so people are told apart.
        return output.as_json(analysis, args.command), [*found.notices, *later], failure
    return str(found), later, failure
