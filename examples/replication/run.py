"""Rerun every simulation table of Apfel and Liang, and print ours beside theirs in Markdown.

    python examples/replication/run.py [TABLE ...] [--repetitions 1000]

paper.csv holds the paper's figures. Needs the progress extra.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from monte_carlo import cell, estimate, parse_arguments, print_table, record, repeat

from skahciv import (
    ConfidenceIntervalSelector,
    HardThresholdingSelector,
    PostSelection2SLS,
    ValidInstrumentSelector,
)
from skahciv.datasets import make_local, make_strong, make_weak
from skahciv.inference import sampling_set, searching_set

SELECTORS = {
    "HT": HardThresholdingSelector,
    "CIM": ConfidenceIntervalSelector,
    "AHC": ValidInstrumentSelector,
}
# Each table's title, what its rows vary, and the design for a value of that.
TABLES = {
    "strong-1": ("Strong instruments, one exposure", "n", lambda n: partial(make_strong, int(n))),
    "weak-1": ("Weak instruments, one exposure", "design", lambda d: partial(make_weak, d)),
    "local-1": ("Local violations, one exposure", "κ", lambda k: partial(make_local, float(k))),
    "intervals": (
        "Searching and sampling under mild violations",
        "n",
        lambda n: partial(make_local, 0.5, n_samples=int(n)),
    ),
    "strong-2": (
        "Strong instruments, two exposures",
        "n",
        lambda n: partial(make_strong, int(n), 2),
    ),
    "strong-3": (
        "Strong instruments, three exposures",
        "n",
        lambda n: partial(make_strong, int(n), 3),
    ),
    "weak-2": ("Weak instruments, two exposures", "design", lambda d: partial(make_weak, d, 2)),
    "local-2": ("Local violations, two exposures", "κ", lambda k: partial(make_local, float(k), 2)),
    "local-weak-2": (
        "Local violations and weak instruments, two exposures",
        "κ",
        lambda k: partial(make_local, float(k), 2, weak=True),
    ),
}


def experiment(design, methods, intervals, seed):
    data, records = design(random_state=seed), {}
    masks = {
        "oracle": data.valid & data.strong,
        "oracle global": (data.global_violations == 0) & data.strong,
        "naive": "all",
    }
    for method in methods:
        if method in masks:
            model = PostSelection2SLS(
                masks[method], exposures=data.exposures, cov_type="unadjusted"
            )
        else:
            model = SELECTORS[method](data.exposures)
        records[method] = record(model.fit(data.X, data.y), data)
        if intervals and method in SELECTORS and model.support_.any():
            for name, found in (
                ("searching", searching_set(model)),
                ("sampling", sampling_set(model)),
            ):
                records[method][f"{name}_coverage"] = data.effect[0] in found
                records[method][f"{name}_width"] = found.length
    return records


def compare(ours, error, theirs, repetitions):
    """Bold marks a gap above three standard errors of the difference between two runs."""
    if np.isnan(theirs):
        return cell(ours, error)
    # A rate of 0 or 1 in our run says nothing about its error, so the paper's rate gives a floor.
    floor = np.sqrt(theirs * (1 - theirs) / repetitions) if ours in (0, 1) and theirs < 1 else 0
    allowed = 3 * max(error, floor) * np.sqrt(1 + repetitions / 1000) + 0.0005
    text = f"{cell(ours, error)} ({theirs:g})"
    return f"**{text}**" if abs(ours - theirs) > allowed else text


def rerun(table, repetitions, jobs):
    title, varies, design_for = TABLES[table]
    paper = pd.read_csv(Path(__file__).with_name("paper.csv"), dtype={"design": str})
    paper, rows = paper[paper["table"] == table].dropna(axis=1, how="all"), []
    for design, published in paper.groupby("design", sort=False):
        job = partial(
            experiment, design_for(design), list(published["method"]), table == "intervals"
        )
        results = repeat(job, f"{table} {design}", repetitions, jobs)
        for _, theirs in published.iterrows():
            records, row = results[theirs["method"]], {varies: design, "method": theirs["method"]}
            for measure in paper.columns[3:]:
                ours = (
                    estimate(records, measure)
                    if measure in {*records, "mae", "sd"}
                    else (np.nan, 0)
                )
                row[measure.replace("_", " ")] = compare(*ours, theirs[measure], repetitions)
            rows.append(row)
    print_table(title, rows)


if __name__ == "__main__":
    args = parse_arguments(__doc__, TABLES)
    for table in args.tables:
        rerun(table, args.repetitions, args.jobs)
