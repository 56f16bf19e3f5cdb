"""Measure the averaged p-value's size and power, beside IVW's and the weighted median's.

    python examples/replication/pvalues.py [size power screens real] [--repetitions 400]

`size` takes 50 times the repetitions, and `screens` a hundredth. `real` runs if SKAHCIV_PAIRS
names a harmonised table of real studies, told apart by a column `pair`.
"""

import os
from functools import partial

import numpy as np
import pandas as pd
from designs import hits, measured
from monte_carlo import parse_arguments, print_table, repeat
from scipy import special
from scipy.stats import false_discovery_control

from skahciv._numerics.estimation.mr_estimators import weighted_median
from skahciv._numerics.estimation.overidentification import cochran_q
from skahciv.inference import averaged_effect
from skahciv.mr import SummaryAHC


def pvalues(coef, errors, median=True):
    """With under three SNPs there is no median, and IVW stands in, as analysts have it."""
    model = SummaryAHC(1e-300, "q", "paper") if len(coef) > 200 else SummaryAHC()
    model.fit(*coef.T, se_exposure=errors[:, 0], se_outcome=errors[:, 1])
    form = model.reduced_form_
    ivw = cochran_q(form, np.ones(len(coef), dtype=bool))
    estimates = {"IVW": (ivw.effect[0], ivw.std_error[0])}
    if median:
        estimates["weighted median"] = weighted_median(form) if len(coef) > 2 else estimates["IVW"]
    found = {name: 2 * special.ndtr(-abs(value / se)) for name, (value, se) in estimates.items()}
    return {"averaged": averaged_effect(model).pvalue[0]} | found


def snps(rng, size, z, lead=0, invalid=0.0):
    """The effect gives the valid SNPs this z score together. A share have a direct effect."""
    gamma = hits(rng, size) / 0.01
    gamma[0] = max(gamma[0], lead)
    direct = (rng.random(size) < invalid) * rng.normal(0, 4, size)
    direct[0] = 0
    effect = z / np.linalg.norm(gamma)
    return measured(rng, gamma, effect * gamma + direct, [1.0, 1.0], effect)[:2]


def no_effect(seed):
    rng = np.random.default_rng(seed)
    data = snps(rng, rng.choice([2, 3, 5, 10, 30]), 0, lead=rng.choice([0, 20, 60]))
    return {"": pvalues(*data, median=False)}


def flipped(pairs, few, seed):
    """Residuals with random signs have real heterogeneity, and no effect."""
    rng = np.random.default_rng(seed)
    coef, errors = pairs[rng.integers(len(pairs))]
    weights = coef[:, 0] / errors[:, 1] ** 2
    residuals = coef[:, 1] - coef[:, 0] * (weights @ coef[:, 1]) / (weights @ coef[:, 0])
    coef = np.column_stack([coef[:, 0], residuals * rng.choice([-1, 1], len(coef))])
    rows = rng.choice(len(coef), rng.integers(2, 6), replace=False) if few else slice(None)
    return {"": pvalues(coef[rows], errors[rows], median=False)}


def shares(results, levels):
    return {
        f"p < {level:g}": " / ".join(f"{share:.2g}" for share in (results < level).mean())
        for level in levels
    }


def size(repetitions, jobs):
    results = repeat(no_effect, "no effect", 50 * repetitions, jobs)[""]
    row = {"draws": f"{len(results):,}"} | shares(results, (0.05, 0.01, 0.001, 0.0001))
    print_table("Valid SNPs and no effect: averaged / IVW", [row])


def real(repetitions, jobs):
    if "SKAHCIV_PAIRS" not in os.environ:
        return
    pairs = [
        [table[[f"{figure}.exposure", f"{figure}.outcome"]].to_numpy() for figure in ("beta", "se")]
        for _, table in pd.read_csv(os.environ["SKAHCIV_PAIRS"]).groupby("pair")
    ]
    rows = []
    for name, few, times in (("whole", False, 2), ("2 to 5 SNPs", True, 10)):
        results = repeat(partial(flipped, pairs, few), name, times * repetitions, jobs)[""]
        row = {"pairs": name, "draws": f"{len(results):,}"}
        rows.append(row | shares(results, (0.05, 0.001, 1e-5)))
    print_table("Real pairs with flipped signs: averaged / IVW", rows)


POWER = {
    "2 SNPs": partial(snps, size=2),
    "10 SNPs": partial(snps, size=10),
    "100 SNPs": partial(snps, size=100),
    "a lead of z=40, and 4 others": partial(snps, size=5, lead=40),
    "the same, 20% invalid": partial(snps, size=5, lead=40, invalid=0.2),
    "10 SNPs, 20% invalid": partial(snps, size=10, invalid=0.2),
    "100 SNPs, 20% invalid": partial(snps, size=100, invalid=0.2),
}


def with_effect(design, z, seed):
    return {"": pvalues(*design(np.random.default_rng(seed), z=z))}


def power(repetitions, jobs):
    rows = []
    for name, design in POWER.items():
        row = {"design": name}
        for z, level in ((3, 0.05), (6, 1e-5)):
            results = repeat(partial(with_effect, design, z), name, repetitions, jobs)[""]
            row |= {f"z = {z}: {key}": cell for key, cell in shares(results, [level]).items()}
        rows.append(row)
    print_table("Power: averaged / IVW / weighted median", rows)


def screen(invalid, seed):
    """A thousand proteins, a tenth with an effect. Each has a cis SNP, and some in trans."""
    rng, true = np.random.default_rng(seed), np.arange(1000) < 100
    found = []
    for effect in true * rng.uniform(0.08, 0.3, 1000):
        lead, count = max(10, rng.lognormal(np.log(30), 0.6)), min(rng.geometric(0.3), 10)
        gamma = np.append(lead, hits(rng, count - 1) / 0.01)
        direct = np.append(0, (rng.random(count - 1) < invalid) * rng.normal(0, 4, count - 1))
        found.append(pvalues(*measured(rng, gamma, effect * gamma + direct, [1.0, 1.0], 0)[:2]))
    discoveries = pd.DataFrame(found).apply(false_discovery_control) < 0.05
    return {
        name: {"power": hit[true].mean(), "false discoveries": hit[~true].sum() / max(hit.sum(), 1)}
        for name, hit in discoveries.items()
    }


def screens(repetitions, jobs):
    rows = []
    for name, invalid in (("all valid", 0), ("20% of trans SNPs invalid", 0.2)):
        results = repeat(partial(screen, invalid), name, max(repetitions // 100, 1), jobs)
        means = pd.DataFrame({method: table.mean() for method, table in results.items()})
        cells = {key: " / ".join(f"{v:.3f}" for v in row) for key, row in means.iterrows()}
        rows.append({"screen": name} | cells)
    print_table("At q < 0.05: averaged / IVW / weighted median", rows)


STUDIES = {"size": size, "power": power, "screens": screens, "real": real}

if __name__ == "__main__":
    args = parse_arguments(__doc__, STUDIES)
    for study in args.tables:
        STUDIES[study](args.repetitions, args.jobs)
