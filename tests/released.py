"""Prints the public interface of the skahciv on the path, and what its fitted objects say.

`test_released.py` runs this file against each released commit, and imports it for today's code.
"""

import argparse
import contextlib
import importlib
import inspect
import io
import json
import pickle
import sys
import warnings

import joblib
import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import skahciv
from skahciv import datasets, inference, mr, testers
from skahciv._cli.arguments import build_parser
from skahciv._cli.main import main

MODULES = ["", ".datasets", ".exceptions", ".inference", ".io", ".model_selection", ".mr"]
MODULES += [".plots", ".testers"]
SECOND = skahciv.__version__ != "0.1.0"
THIRD = SECOND and skahciv.__version__ != "0.2.0"
FOURTH = THIRD and skahciv.__version__ != "0.3.0"
MODULES += [".preprocessing"] * THIRD
FIT = "fit rows.csv --outcome y --exposure d --instruments rs* --controls age"


def signatures():
    """Each public callable's parameters, as name, kind and default."""
    found = {}
    for suffix in MODULES:
        module = importlib.import_module(f"skahciv{suffix}")
        for name in module.__all__:
            value = getattr(module, name)
            members = {name: value}
            if inspect.isclass(value) and not issubclass(value, Warning):
                members |= {f"{name}.{k}": v for k, v in inspect.getmembers(value) if k[0] != "_"}
            for label, member in members.items():
                ours = getattr(member, "__module__", "").startswith("skahciv")
                described = callable(member) and ours and "exceptions" not in suffix
                parameters = inspect.signature(member).parameters.values() if described else ()
                found[f"{suffix}.{label}"] = [
                    (p.name, p.kind.name, repr(p.default)) for p in parameters
                ]
    return found


def flags():
    [commands] = [a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction)]
    return {
        f"{name} {flag}"
        for name, parser in commands.choices.items()
        for action in parser._actions
        for flag in [*action.option_strings, *(action.choices or ())]
    }


def json_results():
    X, y = rows()
    X.assign(y=y).to_csv("rows.csv", index=False)
    gwas().to_csv("snps.csv", index=False)
    results = {}
    for line in ("demo", FIT, "mr snps.csv", *["mr snps.csv --all-pairs"] * SECOND):
        with contextlib.redirect_stdout(io.StringIO()) as out:
            main([*line.split(), "--json"])
        results[line] = json.loads(out.getvalue())
    return results


def rows():
    data = datasets.make_genotypes(4000, 12, random_state=0)
    X = data.X.assign(sex=data.X["sex"].map({0: "f", 1: "m"}), family=data.X.index // 4)
    return X.assign(weight=1 + X["age"] / 100), data.y


def gwas():
    return datasets.make_gwas(30, random_state=0)


def fitted_objects():
    X, y = rows()
    roles = {"instruments": list(X.filter(like="rs")), "controls": ["age", "sex"]}
    selectors = {
        "paper": skahciv.ValidInstrumentSelector("d", **roles),
        "refined": skahciv.ValidInstrumentSelector(
            "d", search="refined", tester=testers.Hansen(), cluster="family", **roles
        ),
        "intervals": skahciv.ConfidenceIntervalSelector("d", weights="weight", **roles),
        "votes": skahciv.HardThresholdingSelector("d", **roles),
    }
    if SECOND:
        selectors["absorbed"] = skahciv.ValidInstrumentSelector("d", absorb="family", **roles)
        selectors["lasso"] = skahciv.LassoSelector("d", **roles)
    pipes = {
        name: make_pipeline(selector, skahciv.PostSelection2SLS()).fit(X, y)
        for name, selector in selectors.items()
    }
    pipe, associations = pipes["paper"], mr.read_harmonised(gwas())
    grid = {"validinstrumentselector__significance": [0.01, 0.05]}
    refit = skahciv.model_selection.one_standard_error
    return {
        "pipelines": pipes,
        "predictions": {name: pipe.predict(X) for name, pipe in pipes.items()},
        "grid": GridSearchCV(pipe, grid, cv=2, refit=refit).fit(X, y),
        "mr": mr.SummaryAHC().fit(associations),
        "results": {
            "associations": associations,
            "summary": pipe[-1].summary(),
            "group": pipe[0].groups_[0],
            "set": inference.searching_set(pipe),
            "bootstrap": inference.bootstrap(pipe, X, y, n_resamples=4),
            "simulation": datasets.make_strong(50, random_state=0),
            "chunks": skahciv.Chunks([(X, y)]),
        },
    }


def later_objects():
    """What came with 0.2.0."""
    X, y = rows()
    table = gwas().assign(effect_allele="A", other_allele="G")
    data = mr.harmonise(table, table, p_threshold=0.01)
    model = mr.SummaryAHC().fit(data, n_exposure=1e5, error_correlation=0.1, binary_outcome=True)
    averaged = inference.averaged_effect(model)
    several = inference.averaged_effect(
        mr.SummaryAHC().fit(datasets.make_gwas(20, 2, random_state=0))
    )
    roles = {"exposures": "d", "instruments": list(X.filter(like="rs")), "cluster": "family"}
    return {
        "associations": data,
        "model": model,
        "averaged": [(result, result.conf_int(0.9)) for result in (averaged, several)],
        "summary": model.summary(),
        "set": inference.plausibly_exogenous_set(model, 0.001),
        "pairs": mr.fit_pairs(table),
        "liml": skahciv.PostSelection2SLS("all", method="liml", **roles).fit(X, y),
    }


def outcomes():
    y = rows()[1]
    times = np.rec.fromarrays([y > y.median(), np.exp(-y)], names="event,time")
    return {"Odds": y > y.median(), "Hazard": times, "learned": y}


def third_objects():
    """What came with 0.3.0."""
    X, roles = rows()[0], {"exposures": "d", "controls": ["age", "sex"]}
    roles["instruments"] = list(X.filter(like="rs"))
    learned = importlib.import_module("skahciv.preprocessing").LearnedControls(Ridge(), **roles)
    pipes = {}
    for name, y in outcomes().items():
        link = "logit" if name == "Odds" else "identity"
        steps = [skahciv.ValidInstrumentSelector(link=link, **roles)]
        steps = [learned, *steps] if name == "learned" else steps
        pipes[name] = make_pipeline(*steps, skahciv.PostSelection2SLS(link=link)).fit(X, y)
    table = gwas().assign(effect_allele="A", other_allele="G", chr=1, pos=np.arange(1, 31) * 50_000)
    data = mr.harmonise(table, table, clump=True, clump_kb=60, region="1:1-1400000", case_share=0.3)
    model = mr.SummaryAHC().fit(data, ld=np.eye(len(data.beta_outcome)), binary_outcome=True)
    return {
        "pipelines": pipes,
        "predictions": {name: pipe.predict(X) for name, pipe in pipes.items()},
        "associations": data,
        "model": model,
        "summary": model.summary(),
    }


def rows_with_gaps():
    X, y = rows()
    return X.assign(d=X["d"].mask(X.index % 3 == 0)), y


def region():
    """Forty SNPs near one gene, whose outcome has a variant of its own."""
    table = pd.DataFrame({"EA": "A", "OA": "G", "eaf": 0.3, "se": 0.01}, index=range(40))
    table = table.assign(SNP=[f"rs{j}" for j in range(40)], chr=1, pos=1000 * (table.index + 1))
    peaks = (0.2 * 0.8 ** abs(table.index - top) for top in (8, 30))
    return [table.assign(beta=beta, n=50_000) for beta in peaks]


def fourth_objects():
    """What came with 0.4.0, and fits that have doubts."""
    X, y = rows_with_gaps()
    selector = skahciv.ValidInstrumentSelector("d", instruments="rs*", exposure_gaps="keep")
    gaps = make_pipeline(selector, skahciv.PostSelection2SLS(exposure_gaps="keep")).fit(X, y)
    selector = skahciv.ValidInstrumentSelector("d", instruments="rs*")
    filled = make_pipeline(selector, skahciv.PostSelection2SLS()).fit(X.fillna(X["d"].mean()), y)
    data = mr.harmonise(*region(), region="1:1-50000", p_threshold=1e-8)
    model = mr.SummaryAHC().fit(data)
    return {
        "gaps": gaps,
        "predictions": gaps.predict(X),
        "associations": data,
        "fields": {name: getattr(data, name) for name in inspect.signature(type(data)).parameters},
        "doubtful": [(fit, fit.summary()) for fit in (filled[-1], model)],
        "pairs": mr.fit_pairs(*region(), region="1:1-50000", p_threshold=1e-8),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    objects = fitted_objects() | {"later": later_objects() if SECOND else None}
    objects["third"] = third_objects() if THIRD else None
    objects["fourth"] = fourth_objects() if FOURTH else None
    joblib.dump(objects, "objects.joblib")
    facts = {"version": skahciv.__version__, "signatures": signatures(), "flags": flags()}
    sys.stdout.buffer.write(pickle.dumps((facts | {"json": json_results()}, objects)))
