"""Carries out a command: its analysis, its files, and what it has to say."""

import warnings
from argparse import Namespace
from pathlib import Path

from ..exceptions import SkahcivWarning
from ..inference._fitted import failure_of
from . import fit, mr, output, saving

_COMMANDS = {"demo": fit.demo, "fit": fit.fit, "mr": mr.mr}


def run(args: Namespace) -> tuple[str, list[str], str]:
    """The text to print, the warnings that it does not show, and any failure."""
    named = [
        getattr(args, "file", None),
        getattr(args, "ld", None),
        getattr(args, "cis", None),
        *getattr(args, "files", ()),
    ]
    named += getattr(args, "outcomes", ())
    saving.check_targets(args, [Path(name) for name in named if name])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SkahcivWarning)

        def notes() -> list[str]:
            ours = (str(w.message) for w in caught if issubclass(w.category, SkahcivWarning))
            return list(dict.fromkeys(ours))

        if getattr(args, "all_pairs", False):
            pairs = mr.all_pairs(args)
            saving.write(saving.files_of_pairs(pairs, args, notes()))
            failure = "Every pair failed." if pairs["error"].notna().all() else ""
            return output.of_pairs(pairs, args.json, notes()), notes(), failure
        analysis = _COMMANDS[args.command](args)
        said = notes()
        text = (
            output.as_json(analysis, args.command, said)
            if args.json
            else output.as_text(analysis, said)
        )
        saving.check_targets(args, analysis.inputs)
        saving.write(saving.files_of(analysis, args, said))
        later = notes()[len(said) :]
    # The summary shows the warnings itself. JSON is for programs, so people are told apart.
    return text, (said if args.json else []) + later, failure_of(analysis.selector)
