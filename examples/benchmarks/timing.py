"""What the speed benchmarks share."""

import argparse
import time
import tracemalloc
import warnings

import numpy as np

from skahciv.exceptions import SkahcivWarning


def seconds(*jobs, repeats=5):
    """Each job's best time. The jobs take turns, so that a slow spell hits them alike."""
    best = np.full(len(jobs), np.inf)
    for _ in range(repeats):
        for j, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            best[j] = min(best[j], time.perf_counter() - start)
    return best


def peak_bytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def show(what, value, yardstick, target, unit="s"):
    ratio = value / yardstick
    verdict = "met" if ratio <= target else "MISSED"
    print(
        f"{what:<62}{ratio:7.3f}  (target {target:g}, {verdict}; "
        f"{value:.3g} {unit} against {yardstick:.3g})",
        flush=True,
    )


def main(description, *functions):
    suites = {suite.__name__: suite for suite in functions}
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(suites)}; by default all")
    warnings.simplefilter("ignore", SkahcivWarning)
    for name in parser.parse_args().suites or suites:
        suites[name]()
