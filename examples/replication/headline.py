"""Measure the averaged effect with correlated instruments, outliers, and unknown designs.

python examples/replication/headline.py [correlated shared outliers thresholds related]
"""

from functools import partial
from itertools import product

import numpy as np
from designs import HIT, hits
from monte_carlo import parse_arguments, print_table, repeat
from scipy.signal import lfilter

from skahciv import PostSelection2SLS, iv_pipeline
from skahciv.datasets import make_local
from skahciv.inference import averaged_effect, findings
from skahciv.mr import SummaryAHC

ROWS = 2000


def chain(rng, size, r):
    draws = rng.normal(size=(ROWS, size + 30))
    return lfilter([np.sqrt(1 - r**2)], [1, -r], draws)[:, 30:]


def two_populations(rng):
    shifts = np.outer(rng.integers(2, size=ROWS), rng.uniform(0.2, 0.45, 20))
    return rng.binomial(2, rng.uniform(0.1, 0.4, 20) + shifts)


INSTRUMENTS = {
    "20 independent": partial(chain, size=20, r=0),
    "20 with r = 0.5": partial(chain, size=20, r=0.5),
    "10 with r = 0.9": partial(chain, size=10, r=0.9),
    "60 with r = −0.5": partial(chain, size=60, r=-0.5),
    "20 SNPs in two populations": two_populations,
}
# The share of instruments with a direct effect, and its range in standard errors.
VIOLATIONS = {
    "none": (0, 0, 0),
    "gross": (0.3, 8, 15),
    "small, one way": (0.3, 1, 3),
    "balanced": (1, -2, 2),
}


def with_correlation(instruments, violation, seed):
    rng, (share, low, high) = np.random.default_rng(seed), violation
    Z = instruments(rng)
    size, errors = Z.shape[1], np.sqrt(np.linalg.inv(np.cov(Z.T)).diagonal() / ROWS)
    invalid = rng.permutation(size) < share * size
    u, v = rng.normal(size=(2, ROWS))
    d = Z @ (errors * rng.uniform(8, 16, size)) + (u + np.sqrt(3) * v) / 2
    y = 0.2 * d + Z @ (errors * invalid * rng.uniform(low, high, size)) + u
    # The averaged effect takes the mask only for a start.
    oracle = PostSelection2SLS(~invalid | (share == 1)).fit(np.column_stack([d, Z]), y)
    result = averaged_effect(oracle)
    [[lower, upper]] = result.conf_int().to_numpy()
    return {"": {"covers": lower < 0.2 < upper, "width": (result.std_error / oracle.std_error_)[0]}}


def correlated(repetitions, jobs):
    rows = {name: {"instruments": name} for name in INSTRUMENTS}
    for name, kind in product(INSTRUMENTS, VIOLATIONS):
        experiment = partial(with_correlation, INSTRUMENTS[name], VIOLATIONS[kind])
        results = repeat(experiment, name + kind, repetitions, jobs)[""]
        rows[name][kind] = f"{results['covers'].mean():.2f}, {results['width'].median():.2f}"
    print_table("Coverage, and median width over the oracle's", list(rows.values()))


def with_shared_violation(kappa, seed):
    data = make_local(kappa, random_state=seed)
    found = findings(iv_pipeline("d").fit(data.X, data.y))
    intervals = [found.averaged.conf_int().to_numpy()[0]]
    intervals += [n.fields["conf_int"][0] for n in found.notices if n.code == "assumed_unshared"]
    covers = [lower < 0 < upper for lower, upper in intervals]
    return {"": {"coverage": covers[0], "both given": len(covers) > 1, "of the wider": covers[-1]}}


def shared(repetitions, jobs):
    results = repeat(partial(with_shared_violation, 0.5), "shared", repetitions, jobs)[""]
    row = {name: f"{share:.3f}" for name, share in results.mean().items()}
    print_table("The paper's mild violations", [{"design": "local κ=0.5"} | row])


def fitted(x, y):
    return SummaryAHC().fit(x, y, se_exposure=np.ones(x.shape), se_outcome=np.ones(len(y)))


def with_outliers(count, seed):
    rng = np.random.default_rng(seed)
    gamma = hits(rng, 20) / 0.005
    direct = (np.arange(20) < count) * rng.uniform(8, 15, 20) * rng.choice([-1, 1], 20)
    x, y = rng.normal([gamma, 5.5 * gamma / np.linalg.norm(gamma[count:]) + direct])
    return {"": {"found": averaged_effect(fitted(x, y)).pvalue[0] < 5e-5}}


def outliers(repetitions, jobs):
    rows = []
    for count in (0, 1, 5):
        results = repeat(partial(with_outliers, count), str(count), repetitions, jobs)[""]
        rows.append({"gross outliers": count, "power": f"{results['found'].mean():.2f}"})
    print_table("20 SNPs, whose valid ones give z = 5.5 together: p < 5e-5", rows)


def with_threshold(size, here, seed):
    rng = np.random.default_rng(seed)
    gamma = rng.normal(0, 3, 1000 * size)
    x, elsewhere, y = rng.normal([gamma, gamma, 0.5 * gamma])
    chosen = np.flatnonzero(np.abs(x if here else elsewhere) > HIT)[:size]
    found = findings(fitted(x[chosen], y[chosen]))
    intervals = [found.averaged.conf_int().to_numpy()[0]]
    intervals += [n.fields["conf_int"][0] for n in found.notices if n.code == "threshold_uncertain"]
    covers = [lower < 0.5 < upper for lower, upper in intervals]
    figures = {"inferred": found.averaged.p_threshold is not None, "both given": len(covers) > 1}
    return {"": figures | {"coverage": covers[0], "of either": any(covers)}}


def thresholds(repetitions, jobs):
    rows = []
    for here, size in product((True, False), (5, 15, 50)):
        row = {"chosen in": "this sample" if here else "another", "SNPs": size}
        results = repeat(partial(with_threshold, size, here), str(row), repetitions, jobs)[""]
        rows.append(row | {name: f"{share:.2f}" for name, share in results.mean().items()})
    print_table("Hits at 5e-8, with an effect of 0.5", rows)


def with_relatives(spread, of_effects, of_errors, seed):
    rng, effects = np.random.default_rng(seed), np.array([1.0, -1.6])
    gamma, errors = (
        rng.multivariate_normal([0, 0], [[1, r], [r, 1]], 150) for r in (of_effects, of_errors)
    )
    found = findings(fitted(spread * gamma + errors, rng.normal(spread * gamma @ effects)))
    missed = ((found.averaged["lower"] > effects) | (found.averaged["upper"] < effects)).any()
    doubt = any(notice.code == "related_exposures" for notice in found.notices)
    return {"": {"misses": missed, "doubt": doubt, "misses in silence": missed and not doubt}}


def related(repetitions, jobs):
    rows = []
    for design in [
        (3, 0.9, 0.9),
        (2, 0.6, 0.6),
        (8, 0.3, 0.3),
        (3, 0, 0),
        (8, 0.6, 0),
        (3, 0.6, 0),
    ]:
        row = dict(zip(["spread of z", "r of effects", "r of errors"], design, strict=True))
        results = repeat(partial(with_relatives, *design), str(row), repetitions // 4 or 1, jobs)
        rows.append(row | {name: f"{share:.2f}" for name, share in results[""].mean().items()})
    print_table("Two exposures and 150 SNPs, without error_correlation", rows)


STUDIES = {study.__name__: study for study in (correlated, shared, outliers, thresholds, related)}

if __name__ == "__main__":
    args = parse_arguments(__doc__, STUDIES)
    for study in args.tables:
        STUDIES[study](args.repetitions, args.jobs)
