"""Set the methods that the paper cites, but does not simulate, beside its own.

    python examples/replication/cited.py [selectors intervals] [--repetitions 1000]

Needs the progress extra.
"""

from functools import partial

import numpy as np
from monte_carlo import Z_95, cell, estimate, parse_arguments, print_table, record, repeat

from skahciv import LassoSelector, ValidInstrumentSelector
from skahciv.datasets import make_genotypes, make_local, make_strong
from skahciv.inference import plausibly_exogenous_set, union_set

SELECTORS = {
    "AHC": ValidInstrumentSelector,
    "refined": partial(ValidInstrumentSelector, search="refined"),
    "exhaustive": partial(ValidInstrumentSelector, search="exhaustive"),
    "Lasso": partial(LassoSelector, adaptive=False),
    "adaptive Lasso": LassoSelector,
}
DESIGNS = {
    "strong, n=500": partial(make_strong, 500),
    "strong, n=2000": partial(make_strong, 2000),
    "strong, P=2, n=1000": partial(make_strong, 1000, 2),
    "genotypes, 14 of 20 valid, n=3000": partial(make_genotypes, 3000, 20),
    "genotypes, 14 of 20 valid, n=20000": partial(make_genotypes, 20_000, 20),
}


def selections(design, seed):
    data, records = design(random_state=seed), {}
    for name, make in SELECTORS.items():
        if len(data.exposures) == 1 or "Lasso" not in name:
            records[name] = record(
                make(data.exposures, controls=data.controls).fit(data.X, data.y), data
            )
    fewest = records["exhaustive"]["n_invalid"]
    return {name: r | {"missed": r["n_invalid"] > fewest} for name, r in records.items()}


def selectors(repetitions, jobs):
    measures = {
        "oracle set": "oracle",
        "median error": "mae",
        "coverage": "mean_coverage",
        "misses the largest passing set": "missed",
    }
    rows = [
        {"design": name, "method": method}
        | {heading: cell(*estimate(records, measure)) for heading, measure in measures.items()}
        for name, design in DESIGNS.items()
        for method, records in repeat(partial(selections, design), name, repetitions, jobs).items()
    ]
    print_table("Selectors", rows)


def unions(design, widen, seed):
    data = design(random_state=seed)
    selector = ValidInstrumentSelector("d", controls=data.controls, search="refined")
    found, truth = widen(selector.fit(data.X, data.y)), data.effect[0]
    margin = Z_95 * selector.std_error_[0]
    return {
        "": {
            "usual coverage": abs(selector.effect_[0] - truth) <= margin,
            "coverage": truth in found,
            "usual width": 2 * margin,
            "width": found.length,
        }
    }


def intervals(repetitions, jobs):
    studies = {
        "union, at most 3 invalid; genotypes, 7 of 10 valid": (
            partial(make_genotypes, 3000, 10),
            partial(union_set, max_invalid=3),
        ),
        "plausibly exogenous, bound 1/√n; local κ=0.5": (
            make_local,
            partial(plausibly_exogenous_set, bound=1 / np.sqrt(2000)),
        ),
    }
    rows = []
    for name, study in studies.items():
        records = repeat(partial(unions, *study), name, repetitions, jobs)[""]
        rows.append({"set and design": name} | {m: cell(*estimate(records, m)) for m in records})
    print_table("Unions of intervals", rows)


if __name__ == "__main__":
    tables = {"selectors": selectors, "intervals": intervals}
    args = parse_arguments(__doc__, tables)
    for table in args.tables:
        tables[table](args.repetitions, args.jobs)
