"""Measure how often each notice fires on sound data, which may have grossly invalid instruments.

python examples/replication/notices.py [--repetitions 400]
"""

from functools import partial

import numpy as np
import pandas as pd
from monte_carlo import parse_arguments, print_table, repeat

from skahciv import iv_pipeline
from skahciv.datasets import make_genotypes, make_gwas, make_strong
from skahciv.inference import findings
from skahciv.mr import SummaryAHC, harmonise


def cohort(rng, link="identity"):
    data = make_genotypes(10_000, 20, random_state=rng)
    y = data.y > data.y.quantile(0.7) if link == "logit" else data.y
    return iv_pipeline("d", controls=["age", "sex"], link=link).fit(data.X, y)


def paper(rng):
    data = make_strong(2000, random_state=rng)
    return iv_pipeline("d").fit(data.X, data.y)


def table(rng, *shape, **settings):
    return SummaryAHC().fit(make_gwas(*shape, random_state=rng, **settings))


def studies(rng, size=300):
    """Hits at 5e-8, of which a sixth are A/T or C/G, and the outcome lacks a twentieth."""
    frequency = rng.uniform(0.05, 0.95, size)
    snps = pd.DataFrame({"SNP": [f"rs{j}" for j in range(size)], "eaf": frequency, "n": 200_000})
    snps = snps.assign(chr=snps.index % 22 + 1, pos=20_000_000 * (1 + snps.index // 22), EA="A")
    snps = snps.assign(OA=rng.choice(["T", "G"], size, p=[1 / 6, 5 / 6]))
    snps = snps.assign(se=(400_000 * frequency * (1 - frequency)) ** -0.5)
    z = rng.normal(0, 5, size)
    exposure, outcome = (snps.assign(beta=rng.normal(k * z) * snps.se) for k in (1, 0.3))
    return SummaryAHC().fit(harmonise(exposure, outcome[rng.random(size) > 0.05], clump=True))


def region(rng, size=60):
    """One shared causal variant, among SNPs in LD."""
    ld = 0.8 ** np.abs(np.subtract.outer(range(size), range(size)))
    snps = pd.DataFrame({"SNP": [f"rs{j}" for j in range(size)], "EA": "A", "OA": "G", "chr": 1})
    snps = snps.assign(pos=1000 * (snps.index + 1), eaf=0.3, n=24_000, se=0.01)
    noise = rng.normal(size=(2, size)) @ np.linalg.cholesky(ld).T
    exposure, outcome = (snps.assign(beta=z / 100) for z in np.outer([25, 7], ld[30]) + noise)
    data = harmonise(exposure, outcome, region="1:1-100000", p_threshold=5e-8)
    return SummaryAHC().fit(data, ld=pd.DataFrame(ld, snps.SNP, snps.SNP))


DESIGNS = {
    "a cohort": cohort,
    "a disease": partial(cohort, link="logit"),
    "the paper's design": paper,
    "3 SNPs": lambda rng: table(rng, 3),
    "100 SNPs": lambda rng: table(rng, 100),
    "100 valid SNPs": lambda rng: table(rng, 100, n_invalid=0, effect=1),
    "two exposures": lambda rng: table(rng, 40, 2),
    "two studies": studies,
    "a region": region,
}


def codes(design, seed):
    return {
        "": {notice.code: 1 for notice in findings(design(np.random.default_rng(seed))).notices}
    }


if __name__ == "__main__":
    args = parse_arguments(__doc__, DESIGNS)
    shares = pd.DataFrame(
        {
            name: repeat(partial(codes, DESIGNS[name]), name, args.repetitions, args.jobs)[""].sum()
            for name in args.tables
        }
    ).fillna(0)
    rows = [
        {"code": code, "mean": f"{row.mean():.3f}", "most": f"{row.max():.3f}", "in": row.idxmax()}
        for code, row in (shares / args.repetitions).iterrows()
    ]
    print_table("The share of analyses with each notice. Other codes never fired", rows)
