"""Measure colocalisation, the check of an LD matrix, and the methods' size with LD, in one region.

    python examples/replication/drug_targets.py [linkage signals matrices size] [--repetitions 400]

Needs the genotypes extra.
"""

import tempfile
import warnings
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import to_bed
from monte_carlo import parse_arguments, print_table, repeat
from scipy.signal import lfilter

from skahciv.exceptions import SkahcivWarning
from skahciv.mr import SummaryAHC, colocalise, harmonise

SIZE, PEOPLE, PANEL = 150, 2500, 500
SNPS = pd.DataFrame({"SNP": [f"rs{j}" for j in range(SIZE)], "chr": 1, "EA": "A", "OA": "G"})
SNPS["pos"] = 1_000_000 + 2000 * SNPS.index


def region(rng, causal, shared, own, reordered=False):
    """Two studies' z scores, the true correlations, and the calls of a separate panel.

    At the protein's top SNP the disease has the z score ``shared``. It has ``own`` at a variant
    of its own, whose r² with that SNP is from 0.1 to 0.6. If ``reordered``, the protein's weakest
    variant is the disease's strongest.
    """
    latent = lfilter([1], [1, -0.97], rng.normal(size=(2, PEOPLE, SIZE + 60)))[:, :, 60:]
    calls = (latent > rng.uniform(-4, 4, SIZE)).sum(axis=0, dtype=np.int8)
    calls = np.where(rng.random(SIZE) < 0.5, calls, 2 - calls)
    ld = np.corrcoef(calls[PANEL:].T)
    sizes = np.append(1, rng.uniform(0.3, 0.7, causal - 1) * rng.choice([-1, 1], causal - 1))
    members = rng.choice(SIZE, causal, replace=False)
    protein = ld[:, members] @ sizes * rng.uniform(15, 50)
    top = np.abs(protein).argmax()
    linked = np.setdiff1d(np.flatnonzero((ld[top] ** 2 > 0.1) & (ld[top] ** 2 < 0.6)), members)
    disease = shared * protein / abs(protein[top]) + own * ld[rng.choice(linked)]
    if reordered:
        disease = ld[:, members] @ (np.linspace(7, 12, causal) * np.sign(sizes))
    noise = np.linalg.cholesky(ld) @ rng.normal(size=(SIZE, 2))
    return np.column_stack([protein, disease]) + noise, ld, calls[:PANEL]


def studies_of(z_scores, calls):
    return [SNPS.assign(beta=z / 100, se=0.01, eaf=calls.mean(axis=0) / 2) for z in z_scores.T]


@contextmanager
def panel_of(calls):
    with tempfile.TemporaryDirectory() as scratch:
        names = {"sid": "SNP", "chromosome": "chr", "bp_position": "pos"}
        names |= {"allele_1": "EA", "allele_2": "OA"}
        path = Path(scratch, "panel.bed")
        to_bed(path, calls, {key: SNPS[name].tolist() for key, name in names.items()})
        yield path


def analysed(z_scores, calls, matrix=None):
    """As the command line does it. ``matrix`` makes one from the leads' positions, if given."""
    studies = studies_of(z_scores, calls)
    with panel_of(calls) as panel, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SkahcivWarning)
        data = harmonise(*studies, region="1:1-2000000", clump=panel, clump_r2=0.3)
        leads = pd.Index(SNPS["SNP"]).get_indexer(data.beta_outcome.index)
        model = SummaryAHC().fit(data, ld=panel if matrix is None else matrix(leads))
    return model, [warning.message.notice.code for warning in caught]


def pvalues(model):
    return model.summary().tables["Effects"]["pvalue"].droplevel("exposure")


def discovery(design, seed):
    z_scores, _, calls = region(np.random.default_rng(seed), *design)
    model, said = analysed(z_scores, calls)
    found = pvalues(model)["Averaged over validity"] < 0.05
    return {"": {"p < 0.05": found, "and no doubt": found and "distinct_variants" not in said}}


def colocalised(design, seed):
    rng, (*kind, fault) = np.random.default_rng(seed), design
    z_scores, _, calls = region(rng, *kind)
    studies = studies_of(z_scores, calls)
    if fault == "alleles":
        calls = np.where(rng.random(SIZE) < 0.1, 2 - calls, calls)
    elif fault == "ancestry":
        calls = region(rng, *kind)[2][:, rng.permutation(SIZE)]
    with panel_of(calls) as panel:
        found = colocalise(*studies, ld=panel)
    figures = {
        "one variant each: H3 > 0.5": found.probabilities["H3"] > 0.5,
        "a pair with H4 > 0.8": found.shared > 0.8,
        "protein's signals": found.signals["exposure_lead"].nunique(),
        "`ld_mismatch`": bool(found.ld_doubt),
    }
    return {"": figures}


def warned(fault, seed):
    rng = np.random.default_rng(seed)
    z_scores, ld, calls = region(rng, rng.integers(1, 4), 6, 0)

    def matrix(leads):
        right, signs = ld[np.ix_(leads, leads)], np.ones(len(leads))
        if fault == "r²":
            return right**2
        signs[0 if fault == "lead" else rng.integers(len(leads))] = 1 if fault == "none" else -1
        return right * np.outer(signs, signs)

    model, said = analysed(z_scores, calls, None if fault == "panel" else matrix)
    return {"": {"SNPs": len(model.support_), "warned": "ld_mismatch" in said}}


def no_effect(causal, seed):
    z_scores, _, calls = region(np.random.default_rng(seed), causal, 0, 0)
    found = pvalues(analysed(z_scores, calls)[0])
    methods = ["Averaged over validity", "IVW, all SNPs", "Weighted median, all SNPs"]
    return {"": {name: found[name] < 0.05 for name in [*methods, "Weighted mode, all SNPs"]}}


def table(title, experiment, designs, repetitions, jobs):
    rows = []
    for name, design in designs.items():
        means = repeat(partial(experiment, design), name, repetitions, jobs)[""].mean()
        rows.append({"design": name} | {key: f"{value:.3g}" for key, value in means.items()})
    print_table(title, rows)


TARGETS = {
    f"{name}, {causal} causal": (causal, *z_scores)
    for name, z_scores in {"a true target": (8, 0), "linkage alone": (0, 8)}.items()
    for causal in (1, 3)
}
KINDS = {
    "one shared variant": (1, 8, 0, False, None),
    "three shared": (3, 8, 0, False, None),
    "two shared, in another order of strength": (2, 0, 0, True, None),
    "one shared, and a stronger one of the disease's own": (1, 8, 12, False, None),
    "linkage alone, one variant for the protein": (1, 0, 8, False, None),
    "linkage alone, three": (3, 0, 8, False, None),
    "one shared; a tenth of the panel's alleles are swapped": (1, 8, 0, False, "alleles"),
    "one shared; the panel has other LD": (1, 8, 0, False, "ancestry"),
}
FAULTS = {
    "right": "none",
    "from a panel of 500": "panel",
    "r² in place of r": "r²",
    "the lead's sign is wrong": "lead",
    "any one sign is wrong": "any",
}
STUDIES = {
    "linkage": partial(table, "Discoveries", discovery, TARGETS),
    "signals": partial(table, "Pairs of signals", colocalised, KINDS),
    "matrices": partial(table, "Warnings about the matrix", warned, FAULTS),
    "size": partial(table, "No effect: p < 0.05", no_effect, {"1 causal": 1, "3 causal": 3}),
}

if __name__ == "__main__":
    args = parse_arguments(__doc__, STUDIES)
    for study in args.tables:
        STUDIES[study](args.repetitions, args.jobs)
