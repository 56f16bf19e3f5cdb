"""Measure what skahciv adds to the paper: the refined search, the bootstrap, and summary-data MR.

    python examples/replication/extensions.py [refined bootstrap mr] [--repetitions 1000]

The bootstrap takes a fifth of the repetitions, with 200 resamples each. Needs the progress extra.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from monte_carlo import Z_95, cell, estimate, parse_arguments, print_table, record, repeat

from skahciv import ValidInstrumentSelector
from skahciv.datasets import make_genotypes, make_gwas, make_local, make_strong, make_weak
from skahciv.inference import bootstrap, searching_set
from skahciv.mr import SummaryAHC

SEARCHES = ("paper", "refined")


def confounded(n, n_exposures, random_state):
    """The main design with an error that the exposures' errors explain to about 80%.

    Least squares is then pulled the same way as the invalid instruments, so a search that simply
    preferred small residuals would fail.
    """
    data = make_strong(n, n_exposures, random_state=random_state)
    fitted = data.X[data.instruments].to_numpy() @ data.first_stage
    errors = (data.X[data.exposures].to_numpy() - fitted).sum(axis=1)
    return replace(data, y=data.y + 1.5 * errors / np.sqrt(n_exposures))


DESIGNS = {
    **{f"strong, P=1, n={n}": partial(make_strong, n) for n in (500, 1000, 2000)},
    **{
        f"strong, P={p}, n={n}": partial(make_strong, n, p)
        for p in (2, 3)
        for n in (500, 1000, 5000)
    },
    **{f"weak {d}, P=1": partial(make_weak, d) for d in ("1", "2", "3a", "3b")},
    **{f"weak {d}, P=2": partial(make_weak, d, 2) for d in "123"},
    **{f"local κ={k}, P={p}": partial(make_local, k, p) for p in (1, 2) for k in (0.75, 0.5, 0.25)},
    **{f"local κ={k}, weak, P=2": partial(make_local, k, 2, weak=True) for k in (0.75, 0.5, 0.25)},
    "genotypes, P=1, n=3000": partial(make_genotypes, 3000, linkage=0.4),
    "genotypes, P=2, n=5000": partial(make_genotypes, 5000, 20, 2),
    "confounded, P=1, n=1000": partial(confounded, 1000, 1),
    "confounded, P=2, n=2000": partial(confounded, 2000, 2),
}
GWAS = {
    "none invalid, F=50": {"n_invalid": 0},
    "none invalid, F=5": {"n_invalid": 0, "mean_f": 5},
    "30% invalid, F=50": {},
    "30% invalid, F=10": {"mean_f": 10},
    "30% invalid, two exposures, 30 SNPs": {"n_snps": 30, "n_exposures": 2},
    "balanced pleiotropy, 1 s.e.": {"n_invalid": 0, "balanced_pleiotropy": 1},
    "balanced pleiotropy, 2 s.e.": {"n_invalid": 0, "balanced_pleiotropy": 2},
}


def both_searches(design, seed):
    data, records = design(random_state=seed), {}
    for search in SEARCHES:
        selector = ValidInstrumentSelector(data.exposures, controls=data.controls, search=search)
        selector.fit(data.X, data.y)
        records[search] = record(selector, data) | {"doubt": bool(selector.doubts_)}
    return records


def refined(repetitions, jobs):
    measures = {
        "oracle set": "oracle",
        "all invalid found": "all_invalid",
        "median error": "mae",
        "coverage": "mean_coverage",
        "warns": "doubt",
    }
    rows = []
    for name, design in DESIGNS.items():
        results, row = (
            repeat(partial(both_searches, design), name, repetitions, jobs),
            {"design": name},
        )
        for heading, measure in measures.items():
            digits = 4 if measure == "mae" else 3
            row[heading] = " → ".join(
                f"{estimate(results[s], measure)[0]:.{digits}f}" for s in SEARCHES
            )
        rows.append(row)
    print_table("The paper's search → the refined search", rows)


def resampled(seed):
    data, records = make_strong(500, 2, random_state=seed), {}
    for search in SEARCHES:
        selector = ValidInstrumentSelector(data.exposures, search=search).fit(data.X, data.y)
        result = bootstrap(selector, data.X, data.y, n_resamples=200, random_state=seed)
        (lower, upper), usual = result.conf_int().to_numpy().T, record(selector, data)
        records[search] = {
            "usual coverage": usual["mean_coverage"],
            "bootstrap coverage": ((lower <= data.effect) & (data.effect <= upper)).mean(),
            "usual width": usual["width"],
            "bootstrap width": (upper - lower).mean(),
            "frequency of valid": result.selection_frequency[data.valid].mean(),
            "frequency of invalid": result.selection_frequency[~data.valid].mean(),
        }
    return records


def summary_data(settings, seed):
    table, records = make_gwas(**settings, effect=0.3, random_state=seed), {}
    fits = {
        "default": SummaryAHC().fit(table),
        "q": SummaryAHC(tester="q").fit(table),
        "paper": SummaryAHC(search="paper").fit(table),
    }
    for name, model in fits.items():
        records[name] = (np.abs(model.effect_ - 0.3) <= Z_95 * model.std_error_).mean()
    model = fits["default"]
    ivw = model.summary().tables["Effects"].xs("IVW, all SNPs", level="method")
    records["IVW"] = ((ivw["lower"] <= 0.3) & (ivw["upper"] >= 0.3)).mean()
    records["searching"] = 0.3 in searching_set(model) if len(model.effect_) == 1 else np.nan
    records["warns"] = bool(model.doubts_)
    return {
        "": records | {"bias": (model.effect_ - 0.3).mean(), "share kept": model.support_.mean()}
    }


def means(records):
    return {measure: cell(*estimate(records, measure)) for measure in records}


def bootstrap_coverage(repetitions, jobs):
    results = repeat(resampled, "bootstrap", max(2, repetitions // 5), jobs)
    print_table("Bootstrap, P=2, n=500", [{"search": s} | means(results[s]) for s in SEARCHES])


def mr(repetitions, jobs):
    rows = [
        {"design": name}
        | means(repeat(partial(summary_data, settings), name, repetitions, jobs)[""])
        for name, settings in GWAS.items()
    ]
    print_table("Coverage with summary statistics", rows)


if __name__ == "__main__":
    studies = {"refined": refined, "bootstrap": bootstrap_coverage, "mr": mr}
    args = parse_arguments(__doc__, studies)
    for table in args.tables:
        studies[table](args.repetitions, args.jobs)
