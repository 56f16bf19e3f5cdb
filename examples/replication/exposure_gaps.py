"""Measure intervals when only some rows have the exposure, beside dropping the other rows.

python examples/replication/exposure_gaps.py [linear others] [--repetitions 400]
"""

from functools import partial

import numpy as np
import pandas as pd
from monte_carlo import parse_arguments, print_table, repeat
from scipy.special import expit
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skahciv import PostSelection2SLS, ValidInstrumentSelector
from skahciv.inference import averaged_effect


def cohort(rng, share, invalid=0, effect=0.3, kind="linear", size=12, families=False, n=20_000):
    """The SNPs explain a tenth of the exposure. ``share`` of 0 stands for "the controls alone"."""
    Z = (rng.random((2, n, size), np.float32) < 0.3).sum(axis=0, dtype=np.int8)
    age, u, noise = rng.normal(size=(3, n))
    family = np.arange(n) // 4
    if families:
        Z, u = np.where(rng.random(Z.shape) < 0.5, Z, Z[4 * family]), u[4 * family]
    gamma = np.linspace(1, 2, size)
    gamma *= np.sqrt(0.1 / 0.42) / np.linalg.norm(gamma)
    d = (Z - 0.6) @ gamma + 0.2 * age + 0.6 * u + 0.7 * rng.normal(size=n)
    risk = effect * d + (Z[:, :invalid] - 0.6) @ rng.uniform(0.15, 0.3, invalid) + 0.3 * age
    if kind == "logit":
        y = rng.random(n) < expit(risk + 0.5 * u - 2)
    elif kind == "cox":
        times = rng.exponential(np.exp(-risk - 0.5 * u))
        y = np.rec.fromarrays([times < 0.15, np.minimum(times, 0.15)], names="event,time")
    else:
        y = risk + 0.6 * u + 0.7 * noise
    measured = rng.random(n) < share if share else ~y
    X = pd.DataFrame(Z).add_prefix("rs").assign(d=np.where(measured, d, np.nan), age=age)
    return X.assign(family=family, weight=rng.uniform(0.3, 3, n)) if families else X, y


def fitted(X, y, kind):
    shared = {"link": "logit" if kind == "logit" else "identity", "exposure_gaps": "keep"}
    roles = {"cluster": "family", "weights": "weight"} if "family" in X else {}
    selector = ValidInstrumentSelector("d", controls="age", search="refined", **roles, **shared)
    return make_pipeline(selector, PostSelection2SLS(**shared)).fit(X, y)


def intervals(design, seed):
    X, y = cohort(np.random.default_rng(seed), **design)
    truth, kind, has = design.get("effect", 0.3), design.get("kind"), X["d"].notna().to_numpy()
    kept = fitted(X, y, kind)
    results = {"averaged": averaged_effect(kept), "2SLS": kept[-1]}
    results["LIML"] = clone(kept[-1]).set_params(method="liml").fit(kept[0].transform(X), y)
    if design["share"]:
        results["rows dropped"] = averaged_effect(fitted(X[has], y[has], kind))
    limits = {name: result.conf_int().to_numpy()[0] for name, result in results.items()}
    return {
        name: {"coverage": lower <= truth <= upper, "width": upper - lower}
        for name, (lower, upper) in limits.items()
    }


def table(designs, repetitions, jobs):
    rows = []
    for name, design in designs.items():
        row = {"design": name, "averaged": "", "2SLS": "", "LIML": "", "rows dropped": ""}
        for method, found in repeat(partial(intervals, design), name, repetitions, jobs).items():
            row[method] = f"{found['coverage'].mean():.3f} ({found['width'].median():.3f})"
        rows.append(row)
    print_table("Coverage (median width)", rows)


STUDIES = {
    "linear": {
        f"{share:.0%} measured, {invalid} invalid": {"share": share, "invalid": invalid}
        for share in (0.05, 0.1, 0.5)
        for invalid in (0, 3)
    },
    # Odds and hazard ratios are averaged over the population, so only no effect is a known truth.
    "others": {
        "an effect of 1": {"share": 0.1, "invalid": 3, "effect": 1},
        "one SNP": {"share": 0.1, "size": 1},
        "50 weak SNPs": {"share": 0.1, "size": 50},
        "families and weights": {"share": 0.1, "invalid": 3, "families": True},
        "logistic, no effect": {"share": 0.1, "invalid": 3, "effect": 0, "kind": "logit"},
        "the same, all controls measured": {"share": 0, "effect": 0, "kind": "logit"},
        "Cox, no effect": {"share": 0.1, "invalid": 3, "effect": 0, "kind": "cox"},
    },
}

if __name__ == "__main__":
    args = parse_arguments(__doc__, STUDIES)
    for study in args.tables:
        table(STUDIES[study], args.repetitions, args.jobs)
