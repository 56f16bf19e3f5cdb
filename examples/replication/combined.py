"""Measure mediation, and the checks of a meta-analysis.

python examples/replication/combined.py [mediation studies] [--repetitions 200]
"""

from functools import partial

import numpy as np
import pandas as pd
from monte_carlo import parse_arguments, print_table, repeat

from skahciv import iv_pipeline
from skahciv.datasets import make_mediation
from skahciv.inference import findings, mediation
from skahciv.mr import SummaryAHC, harmonise, meta_analyse

DIRECT = 0.3


def cohort(rng, a, b, invalid):
    data = make_mediation(
        10_000, n_invalid=round(30 * invalid), on_mediator=a, effect=(DIRECT, b), random_state=rng
    )
    return iv_pipeline(["d", "m"]).fit(data.X, data.y)


def summary(rng, a, b, invalid, size=60):
    """Half of the SNPs are the exposure's. Gross violations act on the mediator or the outcome."""
    strengths = rng.choice([-1, 1], size) * (7 + rng.exponential(5, size))
    gross = rng.choice([-1, 1], size) * rng.uniform(8, 15, size) * (rng.random(size) < invalid)
    own, on_mediator = np.arange(size) < size / 2, rng.random(size) < 0.5
    d = strengths * own
    m = a * d + strengths * ~own + gross * on_mediator * own
    z = rng.normal([d, m, DIRECT * d + b * m + gross * ~(on_mediator & own)]).T
    exposures = pd.DataFrame(z[:, :2], columns=["d", "m"])
    errors = {"se_exposure": np.ones((size, 2)), "se_outcome": np.ones(size)}
    return SummaryAHC().fit(exposures, z[:, 2], **errors, error_correlation=np.eye(3))


def split(data, a, b, invalid, seed):
    table = mediation(data(np.random.default_rng(seed), a, b, invalid), "m").table
    truth = np.array([DIRECT + a * b, DIRECT, a * b, a * b / (DIRECT + a * b)])
    covers = (table["lower"] <= truth) & (truth <= table["upper"])
    total = {"error": table["std_error"]["total"], "estimate": table["estimate"]["total"]}
    return {"": covers.to_dict() | total}


def mediations(repetitions, jobs):
    rows = []
    for data in (cohort, summary):
        for a, b, invalid in [(0.5, 0.4, 0), (0.5, 0.4, 0.2), (0, 0.4, 0.2), (0.5, 0, 0)]:
            row = {"data": data.__name__, "a": a, "b": b, "invalid": invalid}
            results = repeat(partial(split, data, a, b, invalid), str(row), repetitions, jobs)[""]
            row |= {name: f"{share:.3f}" for name, share in results.iloc[:, :4].mean().items()}
            spread = f"{results['error'].median():.3f}, {results['estimate'].std():.3f}"
            rows.append(row | {"total's error: stated, actual": spread})
    print_table("Coverage of the 95% intervals", rows)


def pooled(effects, copied, seed):
    """Three studies of 40 SNPs, which share balanced pleiotropy, and each lack a tenth."""
    rng = np.random.default_rng(seed)
    gamma, direct = 6 + rng.exponential(4, 40), rng.normal(0, 0.7, 40)
    snps = pd.DataFrame({"SNP": [f"rs{j}" for j in range(40)], "EA": "A", "OA": "G"})
    studies = [
        snps.assign(beta=rng.normal(effect * gamma + direct, se), se=se)[rng.random(40) > 0.1]
        for effect, se in zip(effects, (1, 1.5, 2), strict=True)
    ]
    studies[2] = studies[0].round(1) if copied else studies[2]
    exposure = snps.assign(beta=rng.normal(gamma), se=1)
    found = findings(SummaryAHC().fit(harmonise(exposure, meta_analyse(studies))))
    codes = [notice.code for notice in found.notices]
    wanted = "studies_differ", "opposite_study", "duplicate_studies"
    return {"": {f"`{code}`": code in codes for code in wanted}}


def studies(repetitions, jobs):
    designs = {
        "no effect": ((0, 0, 0), False),
        "one effect in all": ((0.2, 0.2, 0.2), False),
        "half the effect in one": ((0.2, 0.1, 0.2), False),
        "one has its signs turned": ((0.2, 0.2, -0.2), False),
        "one is a rounded copy": ((0.2, 0.2, 0.2), True),
    }
    rows = []
    for name, design in designs.items():
        shares = repeat(partial(pooled, *design), name, repetitions, jobs)[""].mean()
        rows.append({"three studies": name} | {k: f"{share:.3f}" for k, share in shares.items()})
    print_table("Notices about pooled studies", rows)


STUDIES = {"mediation": mediations, "studies": studies}

if __name__ == "__main__":
    args = parse_arguments(__doc__, STUDIES)
    for study in args.tables:
        STUDIES[study](args.repetitions, args.jobs)
