"""Measure the averaged interval on published designs, and on whole genomes.

    python examples/replication/literature.py [published own hard genomes regions]

Ye's designs run if SKAHCIV_BMI_CAD names a CSV file of bmi.cad's beta.exposure, se.exposure and
se.outcome, from the R package mr.divw.
"""

from functools import partial

import numpy as np
import pandas as pd
from designs import HARD, HIT, OWN, PUBLISHED
from monte_carlo import parse_arguments, print_table, repeat
from scipy.signal import lfilter
from whole_genomes import GENOMES

from skahciv._numerics.haplotypes import shrunken_correlations
from skahciv._numerics.intervals.background import robust_covariance
from skahciv._numerics.intervals.winners_curse import RIVAL_GAP, lean_of_lead
from skahciv.inference import averaged_effect
from skahciv.mr import Associations, SummaryAHC


def analyse(coef, errors, truth, ld=None, **known):
    columns = [(pd.DataFrame(part[:, :-1]), pd.Series(part[:, -1])) for part in (coef, errors)]
    (beta_x, beta_y), (se_x, se_y) = columns
    data = Associations(beta_x, se_x, beta_y, se_y, None, pd.DataFrame(), pd.DataFrame(), **known)
    # The selected set only says where to start, so large sets skip the search to save time.
    model = SummaryAHC() if len(coef) <= 200 else SummaryAHC(1e-300, "q", "paper")
    result = averaged_effect(model.fit(data, ld=ld))
    lower, upper = result.conf_int().to_numpy().T
    missed = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    figures = {
        "SNPs": len(coef),
        "coverage": missed == 0,
        "bias": result.effect - truth,
        "width": upper - lower,
        "interval score": upper - lower + 40 * missed,
        "pvalue": result.pvalue,
    }
    return {"": {name: np.mean(value) for name, value in figures.items()}}


def of_design(design, seed):
    return analyse(*design(np.random.default_rng(seed)))


def of_genome(genome, seed):
    """What harmonise does with such files, without the files: a lead a block, and the bulk."""
    rng = np.random.default_rng(seed)
    z = genome.z_scores(rng)
    blocks = np.flatnonzero(np.abs(z[0]).max(axis=1) > HIT)
    leads = z[:, blocks, np.abs(z[0, blocks]).argmax(axis=1)].T
    # Dosages of 500 people, for each kind of block.
    panels = 10 + np.linalg.cholesky(genome.ld) @ rng.normal(size=(5, z.shape[2], 500))
    leans = []
    for block in blocks:
        sizes = np.abs(z[0, block])
        rivals = np.argsort(-sizes)[: np.sum(sizes > max(HIT, sizes.max() - RIVAL_GAP))]
        leans.append(lean_of_lead(sizes[rivals], panels[5 * block // z.shape[1], rivals]))
    frequency = rng.uniform(0.1, 0.9, len(leads))
    errors = np.outer(2 * frequency * (1 - frequency), genome.sizes) ** -0.5
    background = pd.DataFrame(robust_covariance(z.reshape(2, -1).T[::4]))
    known = {"p_threshold": 5e-8, "background": background}
    with_panel, without = (
        analyse(leads * errors, errors, genome.effect, lean=lean, **known)[""]
        for lean in (np.mean(leans), None)
    )
    return {"": with_panel, "without a panel": without}


def of_region(size, seed):
    """So many SNPs of one gene, some with an effect. The analyst has a panel of 500 people."""
    rng = np.random.default_rng(seed)
    latent = lfilter([1], [1, -0.85], rng.normal(size=(2, 10_500, size + 20)))[:, :, 20:]
    calls = (latent > rng.uniform(-1.5, 1.5, size)).sum(axis=0)
    truth = np.corrcoef(calls[500:].T)
    causal = rng.choice(size, max(2, size // 5), replace=False)
    gamma = truth[:, causal] @ (rng.choice([-1, 1], len(causal)) * rng.uniform(8, 25, len(causal)))
    coef = np.outer(gamma, [1, 0.2]) + np.linalg.cholesky(truth) @ rng.normal(size=(size, 2))
    return analyse(coef, np.ones(coef.shape), 0.2, ld=shrunken_correlations(calls[:500].T)[0])


def table(title, experiment, designs, repetitions, jobs):
    rows = []
    for name, design in designs.items():
        others = repeat(partial(experiment, design), name, repetitions, jobs)
        results = others.pop("")
        means = results.mean()
        figures = {key: f"{means[key]:.3f}" for key in ("coverage", "bias", "interval score")}
        figures["median width"] = f"{results['width'].median():.3f}"
        for way, other in others.items():
            figures[f"coverage {way}"] = f"{other['coverage'].mean():.3f}"
            figures[f"width {way}"] = f"{other['width'].median():.3f}"
        rows.append({"design": name, "SNPs": f"{means['SNPs']:,.0f}"} | figures)
    print_table(title, rows)


STUDIES = {
    "published": partial(table, "Published designs", of_design, PUBLISHED),
    "own": partial(table, "Our own designs", of_design, OWN),
    "hard": partial(table, "Hard designs", of_design, HARD),
    "genomes": partial(table, "Whole genomes", of_genome, GENOMES),
    "regions": partial(
        table, "One region", of_region, {f"{n} correlated SNPs": n for n in (5, 15, 50)}
    ),
}

if __name__ == "__main__":
    args = parse_arguments(__doc__, STUDIES)
    for study in args.tables:
        STUDIES[study](args.repetitions, args.jobs)
