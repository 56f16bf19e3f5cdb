"""Speed and memory on individual data, each as a ratio to a yardstick measured in the same run.

    python examples/benchmarks/speed.py [rows tuning outcomes small trees hansen all_pass
                                         clusters absorb diseases learned bgen]

Needs the dev extra. `trees` takes some minutes, nearly all of them in fastcluster. `bgen` needs
plink2.
"""

import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from bgen import BgenWriter
from sklearn.pipeline import make_pipeline
from timing import main, peak_bytes, seconds, show

from skahciv import (
    PostSelection2SLS,
    ValidInstrumentSelector,
    ValidInstrumentSelectorCV,
    fit_outcomes,
    iv_pipeline,
)
from skahciv.datasets import make_strong
from skahciv.inference import averaged_effect
from skahciv.io import read_genotypes
from skahciv.preprocessing import LearnedControls


def simulate(n, n_instruments, n_exposures, seed=0):
    """X holds exposures, then genotypes, 30% of them invalid with scattered direct effects."""
    rng = np.random.default_rng(seed)
    Z = rng.integers(0, 3, (n, n_instruments), dtype=np.int8)
    direct = np.zeros(n_instruments)
    direct[: n_instruments * 3 // 10] = rng.uniform(0.3, 1, n_instruments * 3 // 10)
    X = np.empty((n, n_exposures + n_instruments))
    X[:, n_exposures:] = Z
    errors = rng.normal(size=(n, n_exposures + 1)) + 0.5 * rng.normal(size=(n, 1))
    first_stage = rng.uniform(0.2, 1, (n_instruments, n_exposures))
    X[:, :n_exposures] = X[:, n_exposures:] @ first_stage + errors[:, 1:]
    return X, X @ np.append(np.full(n_exposures, 0.5), direct) + errors[:, 0], Z


def selecting(X, y, n_exposures=1, **params):
    return lambda: ValidInstrumentSelector(list(range(n_exposures)), **params).fit(X, y)


def rows():
    X, y, Z = simulate(400_000, 200, 1)
    D = X[:, 0].copy()

    def piping(search):
        steps = ValidInstrumentSelector(search=search), PostSelection2SLS()
        return lambda: make_pipeline(*steps).fit(X, y)

    def on_int8(search):
        return lambda: ValidInstrumentSelector(search=search).fit(Z, y, D=D)

    jobs = [selecting(X, y), piping("paper"), on_int8("paper")]
    jobs += [selecting(X, y, search="refined"), piping("refined"), on_int8("refined")]
    product, tenth, *times = seconds(lambda: X.T @ X, selecting(X[:40_000], y[:40_000]), *jobs)
    show("Selector, n=400,000, J=200 / A.T @ A", times[0], product, 2)
    show("  extra memory / input", peak_bytes(jobs[0]) / 1e6, X.nbytes / 1e6, 0.25, "MB")
    show("Pipeline with robust errors / A.T @ A", times[1], product, 4)
    show("Selector on int8 / on float64", times[2], times[0], 1)
    show("  extra memory / a float copy", peak_bytes(jobs[2]) / 1e6, X.nbytes / 1e6, 0.25, "MB")
    for j, name in enumerate(["selector", "pipeline", "int8"]):
        show(f"Refined / paper, {name}", times[3 + j], times[j], 4)
    show("400,000 rows / 40,000 rows", times[0], tenth, 11)


def tuning():
    X, y, _ = simulate(400_000, 200, 1)
    tuned = ValidInstrumentSelectorCV(significances=np.geomspace(1e-4, 0.2, 10))
    ours, yardstick = seconds(lambda: tuned.fit(X, y), selecting(X, y), repeats=3)
    show("Ten levels and five folds, n=400,000, J=200 / the selector", ours, yardstick, 4)


def outcomes():
    """Each outcome lacks a twentieth of its values. Both ways take time in proportion to them."""
    X, y, _ = simulate(200_000, 100, 1)
    rng, shape = np.random.default_rng(0), (len(y), 32)
    Y = pd.DataFrame(y[:, None] + rng.normal(size=shape)).mask(rng.random(shape) < 0.05)
    for cov_type, target in (("unadjusted", 1 / 5), ("robust", 1 / 2.5)):
        pipe = iv_pipeline(0, cov_type=cov_type)

        def loop(pipe=pipe):
            for _, own in Y.items():
                averaged_effect(pipe.fit(X[own.notna()], own.dropna().to_numpy()))

        ours, yardstick = seconds(lambda pipe=pipe: fit_outcomes(pipe, X, Y), loop, repeats=1)
        show(f"32 outcomes, n=200,000, J=100, {cov_type} / a loop", ours, yardstick, target)


def small():
    from linearmodels.iv import IV2SLS

    data = make_strong(5000, 2, random_state=0)
    X, y = data.X.to_numpy(), data.y.to_numpy()
    arguments = y, np.ones(len(y)), X[:, :2], X[:, 2:]
    yardstick, paper, refined = seconds(
        lambda: IV2SLS(*arguments).fit(),
        selecting(X, y, 2),
        selecting(X, y, 2, search="refined"),
        repeats=40,
    )
    show("Selector, n=5,000, J=21, P=2 / one IV2SLS fit", paper, yardstick, 0.4)
    show("Refined / paper", refined, paper, 4)


def trees():
    import fastcluster

    for n_instruments, n_exposures in ((300, 2), (100, 3)):
        X, y, _ = simulate(5000, n_instruments, n_exposures)
        job = selecting(X, y, n_exposures)
        points = job().just_identified_.dropna().to_numpy()
        paper, refined = seconds(job, selecting(X, y, n_exposures, search="refined"), repeats=2)
        [yardstick] = seconds(lambda p=points: fastcluster.linkage_vector(p, "ward"), repeats=1)
        show(f"Selector, J={n_instruments}, P={n_exposures} / fastcluster", paper, yardstick, 0.5)
        show("  peak memory / 1 GB", peak_bytes(job) / 1e9, 1, 1, "GB")
        show("  refined / fastcluster", refined, yardstick, 0.005 if n_exposures == 3 else 0.5)


def hansen():
    from linearmodels.iv import IVGMM

    X, y, _ = simulate(100_000, 100, 1)
    job = selecting(X, y, tester="hansen")
    selector, Z = job(), X[:, 1:]

    def loop():
        """One fit for each distinct set on the path, which is the least that a loop could do."""
        for names in selector.path_["valid"]:
            valid = np.isin(selector.instruments_, names)
            controls = np.column_stack([np.ones(len(y)), Z[:, ~valid]])
            IVGMM(y, controls, X[:, :1], Z[:, valid]).fit()

    ours, refined = seconds(job, selecting(X, y, tester="hansen", search="refined"), repeats=3)
    [yardstick] = seconds(loop, repeats=1)
    show(f"Hansen, n=100,000, J=100 / {len(selector.path_)} IVGMM fits", ours, yardstick, 0.05)
    show("  refined / paper", refined, ours, 4)


def all_pass():
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(1400, 400))
    d = 0.2 * Z.sum(axis=1) + rng.normal(size=1400)
    X, y = np.column_stack([d, Z, rng.uniform(1, 2, 1400)]), 0.3 * d + rng.normal(size=1400)
    paper, refined = seconds(*(selecting(X, y, weights=-1, search=s) for s in ("paper", "refined")))
    show("Refined / paper, Hansen, when all 400 instruments pass", refined, paper, 1.2)


def clusters():
    X, y, _ = simulate(400_000, 200, 1)
    rng, families = np.random.default_rng(0), np.arange(len(y)) // 4
    X = np.column_stack([X, families, rng.permutation(families)])

    def piping(**params):
        selector = ValidInstrumentSelector(instruments=slice(1, 201), tester="hansen", **params)
        return lambda: make_pipeline(selector, PostSelection2SLS()).fit(X, y)

    plain, together, apart = seconds(piping(), piping(cluster=-2), piping(cluster=-1), repeats=3)
    show("Pipeline, 100,000 clusters of adjacent rows / no clusters", together, plain, 1.2)
    show("  of scattered rows", apart, plain, 1.2)


def absorb():
    import pyfixest

    X, y, _ = simulate(1_000_000, 10, 1)
    rng, names = np.random.default_rng(0), [f"z{j}" for j in range(10)]
    frame = pd.DataFrame(X, columns=["d", *names])
    frame = frame.assign(unit=rng.integers(0, 100_000, len(y)), year=rng.integers(0, 1000, len(y)))
    frame["y"] = y + np.sin(frame["unit"]) + np.cos(frame["year"])
    roles = {"exposures": "d", "instruments": names, "absorb": ["unit", "year"]}
    pipe = make_pipeline(ValidInstrumentSelector(**roles), PostSelection2SLS())
    formula = f"y ~ {' + '.join(names[:3])} | unit + year | d ~ {' + '.join(names[3:])}"
    warnings.filterwarnings("ignore", ".*singleton")
    theirs, alone, both = seconds(
        lambda: pyfixest.feols(formula, frame, vcov="hetero"),
        lambda: PostSelection2SLS(np.arange(10) > 2, **roles).fit(frame, frame["y"]),
        lambda: pipe.fit(frame, frame["y"]),
        repeats=3,
    )
    show("Regressor, 100,000 and 1,000 levels absorbed / pyfixest", alone, theirs, 1)
    show("  with the selector before it", both, theirs, 1)


def diseases():
    X, y, Z = simulate(400_000, 200, 1)
    rng, risk = np.random.default_rng(0), (y - y.mean()) / y.std()
    others = pd.DataFrame(rng.normal(size=(len(y), 5))).add_prefix("pc").assign(d=X[:, 0])
    table = pd.concat([pd.DataFrame(Z).add_prefix("rs"), others], axis=1)
    onset = rng.exponential(np.exp(-risk))
    ill = onset < 0.1
    survival = np.rec.fromarrays([ill, np.minimum(onset, 0.1)], names="event,time")

    def piping(outcome, link):
        selector = ValidInstrumentSelector("d", controls="pc*", link=link)
        return lambda: make_pipeline(selector, PostSelection2SLS(link=link)).fit(table, outcome)

    jobs = piping(1.0 * ill, "identity"), piping(ill, "logit"), piping(survival, "identity")
    linear, *times = seconds(*jobs, repeats=2)
    for name, job, time in zip(("odds", "hazard"), jobs[1:], times, strict=True):
        show(f"Pipeline, n=400,000, J=200, {name} ratio / linear", time, linear, 4)
        show("  extra memory / a float copy", peak_bytes(job) / 1e6, X.nbytes / 1e6, 0.5, "MB")


def learned():
    """The same learner and folds, under strong stratification. The true effect is 0.3."""
    from doubleml import DoubleMLData, DoubleMLPLIV

    sys.path.append(str(Path(__file__).parents[1] / "replication"))
    from individual import FOREST, ROLES, stratified

    samples = [stratified(np.random.default_rng(seed), 0.3) for seed in range(10)]
    effects = {}

    def ours():
        steps = LearnedControls(FOREST, **ROLES), ValidInstrumentSelector("d"), PostSelection2SLS()
        effects["skahciv"] = [make_pipeline(*steps).fit(X, y)[-1].effect_ for X, y in samples]

    def theirs():
        columns = "y", "d", ROLES["controls"], list(samples[0][0].filter(like="rs"))
        tables = (DoubleMLData(X.assign(y=y), *columns) for X, y in samples)
        effects["DoubleML"] = [DoubleMLPLIV(table, *[FOREST] * 3).fit().coef for table in tables]

    show("LearnedControls and the pipeline / DoubleML", *seconds(ours, theirs, repeats=1), 1.5)
    for name, values in effects.items():
        print(f"  {name}: mean {np.mean(values):.3f}, s.d. {np.std(values, ddof=1):.3f}")


def bgen(n=400_000, size=200):
    """As UK Biobank stores imputed genotypes: zlib, eight bits, and most calls certain."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "imputed.bgen")
        with BgenWriter(path, n, [f"p{i}" for i in range(n)], compression="zlib") as writer:
            for j in range(size):
                probabilities = np.eye(3)[rng.binomial(2, rng.uniform(0.05, 0.5), n)]
                unsure = rng.random(n) < 0.1
                probabilities[unsure] = rng.dirichlet([1, 1, 1], unsure.sum())
                writer.add_variant(f"rs{j}", f"rs{j}", "1", j + 1, ["A", "G"], probabilities)
        command = f"plink2 --bgen {path} ref-first --make-pgen --out {scratch}/made --memory 4000"
        convert = partial(subprocess.run, command.split(), check=True, capture_output=True)
        reading = [partial(read_genotypes, name) for name in (path, f"{scratch}/made")]
        converting, ours, afterwards = seconds(convert, *reading, repeats=2)
    what = f"BGEN, {size} by {n:,} / plink2 --make-pgen, and reading that"
    show(what, ours, converting + afterwards, 1)
    print(f"  / plink2 alone, which gives no table: {ours / converting:.3f}")


if __name__ == "__main__":
    main(
        __doc__,
        rows,
        tuning,
        outcomes,
        small,
        trees,
        hansen,
        all_pass,
        clusters,
        absorb,
        diseases,
        learned,
        bgen,
    )
