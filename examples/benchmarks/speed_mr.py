"""Speed on summary statistics and files, each as a ratio to a yardstick in the same run.

    python examples/benchmarks/speed_mr.py [exposures averaged start pairs screen ld frames files]
    python examples/benchmarks/speed_mr.py [presso signals comparators proteome]

Needs the dev extra. `proteome` needs gzip, and takes a quarter of an hour.
`files` needs gzip and plink1.9, and first writes 2.5 GB, which takes some
minutes. To keep those files between runs, name a folder for them in SKAHCIV_GENOME.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import main, peak_bytes, seconds, show

from skahciv._numerics.estimation.presso import presso as mr_presso
from skahciv.datasets import make_gwas
from skahciv.inference import averaged_effect
from skahciv.mr import (
    SummaryAHC,
    clump,
    colocalise,
    fit_pairs,
    harmonise,
    read_gwas,
    read_harmonised,
)
from skahciv.mr._pairs import comparators as median_and_egger

sys.path.append(str(Path(__file__).parents[1]))
from genome import write_files

# Prints the peak resident size, in kB, of the command that follows.
PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def fitting(size, count, seeds=range(5)):
    tables = [read_harmonised(make_gwas(size, count, random_state=seed)) for seed in seeds]
    return lambda: [SummaryAHC().fit(table) for table in tables]


def running(*command, **options):
    return partial(
        subprocess.run, command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options
    )


def exposures():
    one, *several = seconds(*(fitting(150, count) for count in (1, 3, 4, 5)), repeats=3)
    for count, taken in enumerate(several, start=3):
        show(f"SummaryAHC, 150 SNPs, {count} exposures / one", taken, one, 15)


def averaged():
    for size, count, target in ((100, 1, 5), (1000, 1, 5), (100, 4, 15)):
        fit = fitting(size, count)
        average = partial(lambda models: list(map(averaged_effect, models)), fit())
        what = f"averaged_effect, {size:,} SNPs, P={count} / SummaryAHC"
        show(what, *seconds(average, fit, repeats=3), target)


def start():
    flags = ("--help", "--version", "--mistyped")
    jobs = [running(sys.executable, "-m", "skahciv", flag) for flag in flags]
    yardstick, *times = seconds(running(sys.executable, "-c", "import sklearn"), *jobs)
    for flag, taken in zip(flags, times, strict=True):
        show(f"skahciv {flag} / importing scikit-learn", taken, yardstick, 0.15)


def pairs():
    table = pd.concat(make_gwas(50, random_state=j).assign(outcome=f"y{j}") for j in range(1000))
    one, two = seconds(*(partial(fit_pairs, table, n_jobs=jobs) for jobs in (1, 2)), repeats=2)
    show("fit_pairs, 1,000 pairs, two workers / one", two, one, 0.6)


def screen():
    """Proteins with three SNPs each, against three diseases."""
    [fit], costs = seconds(fitting(100, 1, range(10))) / 10, []
    for count in (100, 3000):
        rng, size = np.random.default_rng(0), 3 * count
        snps = pd.DataFrame({"SNP": [f"rs{j}" for j in range(size)], "EA": "A", "OA": "G"})
        proteins = snps.assign(beta=rng.uniform(0.1, 0.3, size), se=0.01, protein=snps.index // 3)
        diseases = [snps.assign(beta=rng.normal(0, 0.01, size), se=0.01, trait=t) for t in "abc"]
        costs += [*seconds(partial(fit_pairs, proteins, diseases), repeats=1) / size]
    show("A pair of 3,000 by 3 / SummaryAHC with 100 SNPs", costs[1], fit, 1)
    show("  / a pair of 100 by 3", costs[1], costs[0], 1.2)


def ld():
    rng, size = np.random.default_rng(0), 2000
    matrix = 0.5 ** np.abs(np.arange(size)[:, None] - np.arange(size))
    noise = np.linalg.cholesky(matrix) @ rng.normal(size=(size, 2))
    gamma, direct = rng.uniform(6, 15, size), (rng.random(size) < 0.3) * rng.uniform(8, 20, size)
    x, y, ones = gamma + noise[:, 0], 0.3 * gamma + direct + noise[:, 1], np.ones(size)
    fit = partial(SummaryAHC().fit, x, y, se_exposure=ones, se_outcome=ones, ld=matrix)
    ours, theirs = seconds(fit, partial(np.linalg.eigh, matrix), repeats=1)
    show("SummaryAHC, 2,000 correlated SNPs / one eigendecomposition", ours, theirs, 20)


def frames():
    with tempfile.TemporaryDirectory() as scratch:
        write_files(Path(scratch), 240_000)
        paths = [Path(scratch, name) for name in ("exposure", "outcome")]
        tables = [pd.read_csv(f"{path}.tsv.gz", sep="\t") for path in paths]
        for table, path in zip(tables, paths, strict=True):
            table.to_parquet(path), table.to_csv(f"{path}.tsv", sep="\t", index=False)
        kinds = [f"{path}.tsv" for path in paths], tables, paths
        text, *others = seconds(*(partial(harmonise, *kind, clump=True) for kind in kinds))
    for name, taken in zip(("DataFrames", "Parquet"), others, strict=True):
        show(f"harmonise, 240,000 rows, {name} / text", taken, text, 1)


def files():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(os.environ.get("SKAHCIV_GENOME", scratch))
        exposure, outcome, panel = (
            folder / n for n in ("exposure.tsv.gz", "outcome.tsv.gz", "panel")
        )
        if not exposure.exists():
            write_files(folder, 10_000_000, 400)
        leads = clump(exposure, panel)
        by_id, by_place = (
            list(leads["snp"][:200]),
            [f"{c}:{p:.0f}" for c, p in leads[["chr", "pos"]][:200].to_numpy()],
        )
        unpack, *times = seconds(
            running("gzip", "-dc", outcome, check=True),
            *(partial(read_gwas, outcome, snps=snps) for snps in (by_id, by_place)),
            repeats=2,
        )
        show("200 SNPs out of 10 million gzipped rows / gzip", times[0], unpack, 2)
        show("  by position", times[1], unpack, 2)

        flags = "--clump-snp-field rsid --clump-field p_value --clump-p1 5e-8 --clump-r2 0.001"
        flags = f"{flags} --clump-kb 10000".split()
        theirs, ours = seconds(
            running(
                "plink1.9", "--bfile", panel, "--clump", exposure, *flags, cwd=scratch, check=True
            ),
            partial(clump, exposure, panel),
            repeats=2,
        )
        same = set(pd.read_csv(f"{scratch}/plink.clumped", sep=r"\s+")["SNP"]) == set(leads["snp"])
        show(f"Clumping them / plink ({len(leads)} leads, the same: {same})", ours, theirs, 1)

        line = ["-m", "skahciv", "mr", exposure, outcome, "--clump", panel, "--proxies"]
        command = [
            sys.executable,
            "-c",
            PEAK,
            sys.executable,
            *line,
            "--report",
            f"{scratch}/r.html",
        ]
        show(
            "From those files to a report: peak memory / 1 GB",
            int(subprocess.check_output(command)) / 1e6,
            1,
            1,
            "GB",
        )


def presso():
    for size in (10, 100, 1000):
        model = SummaryAHC().fit(make_gwas(size, random_state=0))
        ours, whole = seconds(partial(mr_presso, model.reduced_form_), model.summary)
        show(f"MR-PRESSO, {size:,} SNPs / the rest of a summary", ours, whole - ours, 0.5)


def signals(size=5000):
    rng, j = np.random.default_rng(0), np.arange(size)
    snps = pd.DataFrame({"SNP": [f"rs{k}" for k in j], "chr": 1, "pos": 200 * (j + 1)})
    matrix = 0.95 ** np.abs(j[:, None] - j)
    noise = np.linalg.cholesky(matrix) @ rng.normal(size=(size, 2))
    z = matrix[:, [1000, 2500, 4000]] @ [[20, 8], [12, 5], [0, 10]] + noise
    studies = [snps.assign(beta=own / 100, se=0.01) for own in z.T]
    ld = pd.DataFrame(matrix, snps["SNP"], snps["SNP"], copy=False)
    fit = partial(colocalise, *studies, ld=ld)
    ours, theirs = seconds(fit, partial(np.linalg.eigh, matrix), repeats=1)
    show("Signals among 5,000 SNPs / one eigendecomposition", ours, theirs, 0.2)
    show("  memory with the matrix / 1 GB", (peak_bytes(fit) + matrix.nbytes) / 1e9, 1, 1, "GB")


def comparators():
    for size in (3, 30, 300):
        tables = [make_gwas(size, random_state=j).assign(outcome=f"y{j}") for j in range(30)]
        forms = [SummaryAHC().fit(table).reduced_form_ for table in tables]
        ours, whole = seconds(
            lambda forms=forms: list(map(median_and_egger, forms)),
            partial(fit_pairs, pd.concat(tables)),
            repeats=2,
        )
        show(
            f"The median and MR-Egger, {size} SNPs / the rest of a screen", ours, whole - ours, 0.2
        )


def proteome(count=300):
    """Links to one file of a million rows, each with its gene at another of the signals."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_files(folder, 1_000_000, count)
        exposure, panel = folder / "exposure.tsv.gz", folder / "panel"
        leads = clump(exposure, panel).sample(count, replace=True, random_state=0)
        genes = pd.DataFrame({"name": [f"P{k}" for k in range(count)], "chr": list(leads["chr"])})
        places = leads["pos"].to_numpy(int)
        genes.assign(start=places, end=places).to_csv(folder / "genes.csv", index=False)
        proteins = [folder / f"{name}.tsv.gz" for name in genes["name"]]
        for protein in proteins:
            protein.hardlink_to(exposure)
        flags = f"--outcomes outcome.tsv.gz --all-pairs --cis genes.csv --clump {panel}"
        flags += f" --clump-r2 0.1 --ld {panel} --report screen.html"
        peaks = []

        def screening(files):
            line = [sys.executable, "-c", PEAK, sys.executable, "-m", "skahciv", "mr", *files]
            peaks.append(int(subprocess.check_output([*line, *flags.split()], cwd=folder)) / 1e6)

        unpack = running("gzip", "-dc", *proteins, folder / "outcome.tsv.gz", check=True)
        ours, theirs = seconds(partial(screening, proteins), unpack, repeats=1)
        screening(proteins[: count // 5])
    show(f"{count} proteins of a million rows, to a report / gzip", ours, theirs, 2)
    show("  peak memory / that with a fifth of them", *peaks, 1.2, "GB")


if __name__ == "__main__":
    suites = exposures, averaged, start, pairs, screen, ld, frames, files, presso, signals
    main(__doc__, *suites, comparators, proteome)
