"""What the simulation scripts share: seeded parallel repetitions, measures, and their errors."""

import argparse
import warnings
import zlib

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

from skahciv.exceptions import SkahcivWarning

Z_95 = 1.959964


def parse_arguments(description, choices):
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(choices)}; by default all")
    parser.add_argument("--repetitions", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    if unknown := set(args.tables) - set(choices):
        parser.error(f"no such table: {', '.join(unknown)}")
    args.tables = args.tables or list(choices)
    return args


def repeat(experiment, name, repetitions, jobs):
    """Run ``experiment(seed)``, which gives a record for each method. The name fixes the seeds."""
    seeds = np.random.SeedSequence(zlib.crc32(name.encode())).spawn(repetitions)
    results = Parallel(jobs, return_as="generator")(delayed(_quietly)(experiment, s) for s in seeds)
    results = list(tqdm(results, name, repetitions, leave=False, disable=None))
    return {method: pd.DataFrame([result[method] for result in results]) for method in results[0]}


def _quietly(experiment, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SkahcivWarning)
        return experiment(seed)


def record(model, data):
    """One fit against the truth. A fit without an estimate does not cover."""
    kept, error = model.support_, model.effect_ - data.effect
    valid, weak, gross = data.valid, ~data.strong, data.global_violations != 0
    covered = np.abs(error) <= Z_95 * model.std_error_

    def none_kept(which):
        return not kept[which].any() if which.any() else np.nan

    return {
        **{f"error{p}": value for p, value in enumerate(error)},
        "n_invalid": (~kept).sum(),
        "all_invalid": not kept[~valid].any(),
        "oracle": (kept == valid).all(),
        "strong_valid": kept[valid & ~weak].all(),
        "weak_invalid": none_kept(weak & ~valid),
        "weak_valid": none_kept(weak & valid),
        "n_global": (~kept[gross]).sum(),
        "all_global": none_kept(gross),
        "coverage": covered.all(),
        "mean_coverage": covered.mean(),
        "width": 2 * Z_95 * model.std_error_.mean(),
    }


def estimate(records, measure):
    """A measure and its Monte Carlo standard error."""
    if measure not in ("mae", "sd"):
        values = records[measure].astype(float).dropna()
        return values.mean(), values.sem()
    errors = records.filter(regex=r"^error\d").dropna().to_numpy()

    def summarise(sample):
        return (np.median(np.abs(sample), axis=0) if measure == "mae" else sample.std(0)).mean()

    draws = np.random.default_rng(0).integers(len(errors), size=(200, len(errors)))
    return summarise(errors), np.std([summarise(errors[rows]) for rows in draws])


def cell(value, error):
    if np.isnan(value):
        return ""
    if error == 0:
        return f"{value:g}"
    digits = 1 if abs(value) >= 10 and error > 0.1 else 3
    return f"{value:.{digits}f} ± {error:.{digits + (error < 0.0005)}f}"


def print_table(title, rows):
    print(f"\n### {title}\n\n| {' | '.join(rows[0])} |\n|{'---|' * len(rows[0])}")
    for row in rows:
        print(f"| {' | '.join(map(str, row.values()))} |", flush=True)
