"""Measure odds and hazard ratios, learned controls and tuning rules on individual data.

    python examples/replication/individual.py [diseases agreement learned tuning warnings]

`agreement` needs statsmodels, and takes a fortieth of the repetitions.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from monte_carlo import parse_arguments, print_table, repeat
from scipy import special
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline

from skahciv import PostSelection2SLS, ValidInstrumentSelector, iv_pipeline
from skahciv.datasets import make_genotypes, make_strong
from skahciv.inference import averaged_effect, subgroup_effects
from skahciv.model_selection import one_standard_error
from skahciv.preprocessing import AlleleScore, LearnedControls


def cohort(rng, n, prevalence, effect, survival=False, case_control=False):
    """Twelve valid SNPs, age, and a confounder with an odds or hazard ratio of 2.2 per s.d."""
    Z = (rng.random((2, n, 12), np.float32) < 0.3).sum(axis=0, dtype=np.int8)
    age, u = rng.normal(size=(2, n))
    d = (Z - 0.6) @ np.linspace(0.1, 0.2, 12) + 0.7 * u + 0.6 * rng.normal(size=n)
    X = pd.DataFrame(Z).add_prefix("rs").assign(d=d, age=age)
    risk = effect * d + 0.8 * u + 0.5 * age
    if survival:
        times = rng.exponential(np.exp(-risk))
        ends = rng.uniform(0, 2 * np.quantile(times, prevalence), n)
        return X, np.rec.fromarrays([times < ends, np.minimum(times, ends)], names="event,time")
    y = rng.random(n) < special.expit(
        special.logit(prevalence) - risk.var() * (0.5 - prevalence) + risk
    )
    rows = y | (rng.random(n) < y.mean()) if case_control else slice(None)
    return X[rows], y[rows]


def rare_variants(rng, effect, size, frequency, n=20_000):
    """A disease of 1%, and variants that all raise the exposure by one standard deviation."""
    Z, (age, u) = rng.binomial(2, frequency, (n, size)).astype(np.int8), rng.normal(size=(2, n))
    d = Z.sum(axis=1) + 0.7 * u + 0.7 * rng.normal(size=n)
    y = rng.random(n) < special.expit(effect * d + 0.5 * u + 0.5 * age - 4.8)
    return pd.DataFrame(Z).add_prefix("rs").assign(d=d, age=age), y


def matched_pairs(rng, effect):
    """Each case with a control of about its age."""
    X, y = cohort(rng, 30_000, 0.03, effect)
    cases, pool = X[y], X[~y].sort_values("age")
    places = np.searchsorted(pool["age"], cases["age"]) + rng.integers(-200, 200, len(cases))
    controls = pool.iloc[places.clip(0, len(pool) - 1)]
    pairs = pd.concat([cases, controls], ignore_index=True)
    return pairs.assign(pair=pairs.index % len(cases)), pairs.index < len(cases)


def fitted(X, y):
    roles = {"controls": "age", "absorb": "pair" if "pair" in X else None}
    selector = ValidInstrumentSelector("d", **roles, search="refined", link="logit")
    return make_pipeline(selector, PostSelection2SLS(link="logit")).fit(X, y)


def outcome(pipe, truth):
    result = averaged_effect(pipe)
    [[lower, upper]] = result.conf_int().to_numpy()
    return {
        "coverage": lower <= truth <= upper,
        "estimate": result.effect[0],
        "width": upper - lower,
    }


DISEASES = {
    "prevalence 1%": partial(cohort, n=20_000, prevalence=0.01),
    "prevalence 30%": partial(cohort, n=5000, prevalence=0.3),
    "cases of 3%, and as many controls": partial(
        cohort, n=40_000, prevalence=0.03, case_control=True
    ),
    "survival, 10% have the event": partial(cohort, n=10_000, prevalence=0.1, survival=True),
    "survival, half have it": partial(cohort, n=5000, prevalence=0.5, survival=True),
}


SPARSE = {
    "900 matched pairs": matched_pairs,
    "20 variants with 0.8 cases each": partial(rare_variants, size=20, frequency=0.002),
    "50 variants with 12 cases each": partial(rare_variants, size=50, frequency=0.03),
}


def no_effect(design, seed):
    return {"": outcome(fitted(*design(np.random.default_rng(seed), effect=0)), 0)}


def beside_statsmodels(design, seed):
    import statsmodels.api as sm

    X, y = design(np.random.default_rng(seed), effect=np.log(1.5))
    columns = X.drop(columns="d").to_numpy(dtype=float)
    if y.dtype.names:
        theirs = sm.PHReg(y["time"], columns, status=y["event"], ties="efron").fit()
    else:
        theirs = sm.Logit(y, sm.add_constant(columns, prepend=False)).fit(disp=0)
    gamma = sm.OLS(X["d"].to_numpy(), sm.add_constant(columns, prepend=False)).fit().params[:12]
    weights = gamma / theirs.bse[:12] ** 2
    ours = (
        PostSelection2SLS("all", exposures="d", controls="age", link="logit").fit(X, y).effect_[0]
    )
    ivw = weights @ theirs.params[:12] / (weights @ gamma)
    return {"": {"ours": ours, "statsmodels and IVW": ivw, "distance": abs(ours - ivw)}}


def stratified(rng, strength, n=5000, size=12):
    """Ancestry is a bump in two principal components, and moves the SNPs and both traits."""
    pc = rng.uniform(-1, 1, (n, 2))
    bump = np.exp(-3 * ((pc - 0.2) ** 2).sum(axis=1))
    bump = (bump - bump.mean()) / bump.std()
    Z, u = (
        rng.binomial(2, special.expit(np.outer(bump, rng.normal(strength, strength, size)) - 0.8)),
        rng.normal(size=n),
    )
    d = Z @ rng.uniform(0.15, 0.3, size) + 0.7 * u + 0.3 * bump + 0.7 * rng.normal(size=n)
    y = 0.3 * d + 0.4 * bump + 0.7 * u + 0.7 * rng.normal(size=n)
    return pd.DataFrame(Z).add_prefix("rs").assign(d=d, pc1=pc[:, 0], pc2=pc[:, 1]), y


FOREST = ExtraTreesRegressor(10, min_samples_leaf=40, random_state=0)
ROLES = {"exposures": "d", "controls": ["pc1", "pc2"]}


def adjusted(strength, seed):
    X, y = stratified(np.random.default_rng(seed), strength)
    learned = LearnedControls(FOREST, **ROLES, cv=3).fit_transform(X, y)
    # What residualise=False gives, without fitting again.
    raw = learned.assign(**X.filter(like="rs"))
    pipe = make_pipeline(ValidInstrumentSelector(**ROLES, search="refined"), PostSelection2SLS())
    tables = {"linear": X, "learned, residualise=False": raw, "learned": learned}
    return {name: outcome(pipe.fit(table, y), 0.3) for name, table in tables.items()}


LEVELS = [None, 0.001, 0.05, 0.2]
# Rows, SNPs, invalid SNPs, and the range of their direct effects.
TUNING = {
    "all valid": (3000, 12, 0, 0, 0),
    "all valid, 30 SNPs": (3000, 30, 0, 0, 0),
    "small violations": (3000, 12, 4, 0.02, 0.06),
    "moderate": (3000, 12, 4, 0.1, 0.18),
    "moderate, 20 SNPs": (5000, 20, 6, 0.08, 0.15),
    "moderate, either sign": (3000, 12, 4, -0.2, 0.2),
    "mixed sizes": (3000, 12, 4, 0.05, 0.5),
    "large": (3000, 12, 4, 0.4, 0.8),
}


def tuned(design, seed):
    (n, size, invalid, low, high), rng = design, np.random.default_rng(seed)
    Z, u = rng.binomial(2, rng.uniform(0.1, 0.5, size), (n, size)), rng.normal(size=n)
    d = Z @ rng.uniform(0.15, 0.3, size) + 0.7 * u + 0.7 * rng.normal(size=n)
    y = (
        0.3 * d
        + Z[:, :invalid] @ rng.uniform(low, high, invalid)
        + 0.7 * u
        + 0.7 * rng.normal(size=n)
    )
    X, selector = np.column_stack([d, Z]), ValidInstrumentSelector(search="refined")
    pipe = Pipeline([("select", selector), ("estimate", PostSelection2SLS(cov_type="unadjusted"))])
    search = GridSearchCV(pipe, {"select__significance": LEVELS}, refit=False).fit(X, y)
    rules = {"default": 0, "best score": search.best_index_}
    rules["one_standard_error"] = one_standard_error(search.cv_results_)
    effects = {
        k: selector.set_params(significance=LEVELS[k]).fit(X, y).effect_[0]
        for k in set(rules.values())
    }
    return {"": {name: effects[k] - 0.3 for name, k in rules.items()}}


def with_slip(slip, rng):
    """A disease whose odds ratio is 1.5, or a number of hours, after one common slip."""
    X, y = cohort(rng, 10_000, 0.2, np.log(1.5), survival=True)
    hours, some = np.round(7 + 0.3 * X["d"] + rng.normal(size=len(X))), rng.random(len(X)) < 0.01
    if slip == "time":
        return X.assign(time=y["time"]), y["event"], "age"
    if slip == "mediator":
        mediator = X["d"] + rng.normal(size=len(X))
        return X.assign(bmi=mediator), 0.4 * mediator + rng.normal(size=len(X)), "age"
    if slip == "calls":
        return X.assign(rs0=X["rs0"].mask(some, -9)), hours, "age"
    return X, hours.mask(some, -1), "age"


def sound(kind, rng):
    """Data with invalid instruments, but without any slip."""
    if kind == "paper":
        data = make_strong(500, random_state=rng)
        return data.X, data.y, None
    data = make_genotypes(3000, 10, n_invalid=1, linkage=0.6 * (kind == "LD"), random_state=rng)
    y = data.y + data.X[data.instruments].to_numpy() @ ~data.valid
    return data.X, (y - y.mean()).round() if kind == "rounded" else y, data.controls


SLIPS = {
    "follow-up time left in X": partial(with_slip, "time"),
    "a mediator left in X": partial(with_slip, "mediator"),
    "1% of one SNP's calls are −9": partial(with_slip, "calls"),
    "1% of the outcome is −1": partial(with_slip, "answers"),
    "none: the paper's design": partial(sound, "paper"),
    "none: one grossly invalid SNP": partial(sound, "plain"),
    "none: the same in LD": partial(sound, "LD"),
    "none: an outcome rounded about 0": partial(sound, "rounded"),
}


def warned(design, seed):
    X, y, controls = design(np.random.default_rng(seed))
    link = "logit" if y.dtype == bool else "identity"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ValidInstrumentSelector("d", controls=controls, search="refined", link=link).fit(X, y)
    codes = {
        warning.message.notice.code for warning in caught if hasattr(warning.message, "notice")
    }
    found = {
        "left-over column": "not_an_instrument",
        "code for missing values": "missing_value_code",
    }
    return {"": {name: code in codes for name, code in found.items()}}


def by_group(kind, seed):
    rng = np.random.default_rng(seed)
    data = make_genotypes(6000, 15, random_state=rng)
    X, y = data.X, data.y + 0.2 * data.X["d"] * data.X["sex"] * (kind == "differs")
    by = {"age": X["age"] // 6, "exposure": pd.qcut(X["d"], 4)}.get(kind, X["sex"])
    result = subgroup_effects(iv_pipeline("d", controls=data.controls), X, y, by)
    collider = any(notice.code == "collider_group" for notice in result.notices)
    return {"": {"p < 0.05": result.heterogeneity_pvalue < 0.05, "collider": collider}}


GROUPS = {
    "sex, one effect": "sex",
    "six age bands, one effect": "age",
    "sex, effects of 0.3 and 0.5": "differs",
    "the exposure's quartiles": "exposure",
}


def scored(learned, seed):
    """200 SNPs with a mean F of 3. Outside weights come from a study of the same size."""
    rng, n = np.random.default_rng(seed), 5000
    X = pd.DataFrame(rng.binomial(2, 0.3, (n, 200)).astype(np.int8)).add_prefix("rs")
    t, u = rng.normal(0, np.sqrt(2), 200), rng.normal(size=n)
    weights = None if learned else pd.Series(rng.normal(t), X.columns)
    X["d"] = X @ t / np.sqrt(0.42 * n) + 0.6 * u + 0.8 * rng.normal(size=n)
    steps = AlleleScore(weights, exposures="d"), PostSelection2SLS("all", exposures="d")
    [[lower, upper]] = make_pipeline(*steps).fit(X, 0.3 * X["d"] + u)[-1].conf_int().to_numpy()
    return {"": {"coverage": lower < 0.3 < upper, "width": upper - lower}}


def table(title, experiment, designs, repetitions, jobs):
    rows = []
    for name, design in designs.items():
        for method, results in repeat(partial(experiment, design), name, repetitions, jobs).items():
            means = {key: f"{value:.3f}" for key, value in results.mean().items()}
            rows.append({"design": name} | ({"controls": method} if method else {}) | means)
    print_table(title, rows)


def tuning(repetitions, jobs):
    rows = []
    for name, design in TUNING.items():
        errors = (repeat(partial(tuned, design), name, repetitions, jobs)[""] ** 2).mean() ** 0.5
        ratios = {rule: f"{error / errors['default']:.2f}" for rule, error in errors[1:].items()}
        rows.append({"design": name, "default's RMSE": f"{errors['default']:.3f}"} | ratios)
    print_table("RMSE of each rule, over the default's", rows)


def agreement(repetitions, jobs):
    table("A true ratio of 1.5", beside_statsmodels, DISEASES, max(2, repetitions // 40), jobs)


STUDIES = {
    "diseases": partial(table, "No effect", no_effect, DISEASES | SPARSE),
    "agreement": agreement,
    "learned": partial(table, "A true 0.3", adjusted, {"mild": 0.12, "strong": 0.3}),
    "tuning": tuning,
    "subgroups": partial(table, "Subgroups", by_group, GROUPS),
    "scores": partial(table, "Allele scores", scored, {"outside weights": False, "learned": True}),
    "warnings": partial(table, "How often each warning fires", warned, SLIPS),
}

if __name__ == "__main__":
    args = parse_arguments(__doc__, STUDIES)
    for study in args.tables:
        STUDIES[study](args.repetitions, args.jobs)
