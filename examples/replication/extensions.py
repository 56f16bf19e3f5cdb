"""Measure what skahciv adds to the paper: the refined search, the bootstrap, MR and LIML.

    python examples/replication/extensions.py [refined bootstrap mr many] [--repetitions 1000]

The bootstrap takes a fifth of the repetitions, with 200 resamples each. Needs the progress extra.
"""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from monte_carlo import Z_95, cell, estimate, parse_arguments, print_table, record, repeat

from skahciv import PostSelection2SLS, ValidInstrumentSelector
from skahciv.datasets import make_genotypes, make_gwas, make_local, make_strong, make_weak
from skahciv.exceptions import WeakInstrumentWarning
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
    data = make_strong(500, 2, random_state=seed)
    selector = ValidInstrumentSelector(data.exposures).fit(data.X, data.y)
    result = bootstrap(selector, data.X, data.y, n_resamples=200, random_state=seed)
    (lower, upper), usual = result.conf_int().to_numpy().T, record(selector, data)
    return {
        "paper": {
            "usual coverage": usual["mean_coverage"],
            "bootstrap coverage": ((lower <= data.effect) & (data.effect <= upper)).mean(),
            "usual width": usual["width"],
            "bootstrap width": (upper - lower).mean(),
            "frequency of valid": result.selection_frequency[data.valid].mean(),
            "frequency of invalid": result.selection_frequency[~data.valid].mean(),
        }
    }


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
    records["searching"] = 0.3 in searching_set(model) if len(model.effect_) == 1 else np.nan
    records["warns"] = bool(model.doubts_)
    return {
        "": records | {"bias": (model.effect_ - 0.3).mean(), "share kept": model.support_.mean()}
    }


def many_instruments(n, size, strength, seed):
    """Valid genotypes of this first-stage F each, and errors that correlate at 0.7."""
    rng = np.random.default_rng(seed)
    Z, u = rng.integers(0, 3, (n, size), dtype=np.int8), rng.normal(size=n)
    d = Z.sum(axis=1) * np.sqrt(1.5 * (strength - 1) / n) + 0.7 * u + 0.714 * rng.normal(size=n)
    records = {}
    for method in ("2sls", "liml", "fuller"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", WeakInstrumentWarning)
            model = PostSelection2SLS("all", method=method).fit(Z, 0.3 * d + u, D=d)
        records[method] = abs(model.effect_[0] - 0.3) <= Z_95 * model.std_error_[0]
        records.setdefault("2sls warns", any(w.category is WeakInstrumentWarning for w in caught))
    return {"": records}


def many(repetitions, jobs):
    rows = []
    for size, strength in ((300, 10), (300, 30), (20, 100)):
        name = f"{size} instruments, F={strength}"
        results = repeat(partial(many_instruments, 5000, size, strength), name, repetitions, jobs)
        rows.append({"design": name} | means(results[""]))
    print_table("Coverage with many instruments, n=5000", rows)


def means(records):
    return {measure: cell(*estimate(records, measure)) for measure in records}


def bootstrap_coverage(repetitions, jobs):
    results = repeat(resampled, "bootstrap", max(2, repetitions // 5), jobs)
    print_table("Bootstrap, P=2, n=500", [{"search": s} | means(results[s]) for s in results])


def mr(repetitions, jobs):
    rows = [
        {"design": name}
        | means(repeat(partial(summary_data, settings), name, repetitions, jobs)[""])
        for name, settings in GWAS.items()
    ]
    print_table("Coverage with summary statistics", rows)


if __name__ == "__main__":
    studies = {"refined": refined, "bootstrap": bootstrap_coverage, "mr": mr, "many": many}
    args = parse_arguments(__doc__, studies)
    for table in args.tables:
        studies[table](args.repetitions, args.jobs)
