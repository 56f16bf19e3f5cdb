"""Peak memory on data larger than one would load, each measured in a fresh process.

    python examples/benchmarks/memory.py [parquet dask gwas]

Needs the files and dask extras, Linux, some minutes, and 1 GB of temporary disk space.
"""

import argparse
import gzip
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from skahciv import PostSelection2SLS, ValidInstrumentSelector
from skahciv.io import parquet_chunks
from skahciv.mr import harmonise

ROWS_PER_FILE = 100_000


def peak_megabytes():
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def measured(job, *arguments):
    start = time.perf_counter()
    result = job(*arguments)
    return f"peak {peak_megabytes():,.0f} MB, {time.perf_counter() - start:.0f} s; {result}"


def in_fresh_process(job, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measured, job, *arguments).result()


def write_cohort(folder):
    """Five million rows of 200 SNPs, the first 60 of them invalid. The effect is 0.5."""
    rng = np.random.default_rng(0)
    first_stage = rng.uniform(0.05, 0.2, 200)
    direct = np.append(rng.uniform(0.05, 0.2, 60), np.zeros(140))
    for part in range(5_000_000 // ROWS_PER_FILE):
        Z = rng.integers(0, 3, (ROWS_PER_FILE, 200), dtype=np.int8)
        errors = rng.normal(size=(2, ROWS_PER_FILE)) + rng.normal(size=ROWS_PER_FILE)
        d = Z @ first_stage + errors[0]
        columns = {"d": d, "y": 0.5 * d + Z @ direct + errors[1]}
        columns |= {f"rs{j}": Z[:, j] for j in range(200)}
        pd.DataFrame(columns).to_parquet(folder / f"part{part:02}.parquet")


def fit(*data):
    model = make_pipeline(ValidInstrumentSelector("d"), PostSelection2SLS()).fit(*data)[-1]
    return f"{model.n_samples_:,} rows, {model.support_.sum()} valid, effect {model.effect_[0]:.4f}"


def fit_stream(files):
    return fit(parquet_chunks(files, "y"))


def fit_dask(files):
    import dask.dataframe as dd

    frame = dd.read_parquet(files)
    return fit(frame.drop(columns="y"), frame["y"])


def write_gwas(path):
    with gzip.open(path, "wt", compresslevel=1) as file:
        file.write("chromosome\tbase_pair_location\teffect_allele\tother_allele\tbeta\t")
        file.write("standard_error\teffect_allele_frequency\tp_value\trsid\n")
        for start in range(0, 10_000_000, 100_000):
            rows = range(start, start + 100_000)
            file.write("".join(f"1\t{j}\tA\tG\t0.0{j}\t0.01\t0.3\t0.5\trs{j}\n" for j in rows))


def pull_snps(path):
    snps = {"SNP": [f"rs{j * 50_000}" for j in range(200)], "beta": 0.1, "se": 0.01}
    exposure = pd.DataFrame(snps | {"effect_allele": "A", "other_allele": "G"})
    return f"{len(harmonise(exposure, path).beta_outcome)} SNPs found"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suites", nargs="*", default=["parquet", "dask", "gwas"])
    suites = parser.parse_args().suites
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if {"parquet", "dask"} & set(suites):
            write_cohort(folder)
        files = sorted(map(str, folder.glob("*.parquet")))
        if "parquet" in suites:
            print("Parquet stream, a tenth:", in_fresh_process(fit_stream, files[:5]), flush=True)
            print("Parquet stream:", in_fresh_process(fit_stream, files), flush=True)
        if "dask" in suites:
            print("Dask DataFrame, threads:", in_fresh_process(fit_dask, files), flush=True)
        if "gwas" in suites:
            write_gwas(folder / "outcome.tsv.gz")
            print("10 million GWAS rows:", in_fresh_process(pull_snps, folder / "outcome.tsv.gz"))
