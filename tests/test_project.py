"""The layers of the package, and the code in the manual and the examples."""

import ast
import re
import runpy
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import matplotlib
import pytest
from helpers import ROOT

# Within each package, imports may point only to a later entry, or stay within one. "*" stands for
# the modules that are not named.
LAYERS = {
    "skahciv": [
        "__main__",
        "_cli",
        "__init__",
        "plots",
        "inference",
        "mr",
        "preprocessing",
        "_scores _tuned",
        "io testers model_selection _folds",
        "_estimators",
        "_summaries",
        "_inputs datasets",
        "_numerics",
        "_progress _workers",
        "_notices",
        "_codes",
        "_messages _compat exceptions",
    ],
    "skahciv._numerics": ["selection paths", "intervals", "estimation", "models", "passes", "*"],
    "skahciv.mr": ["*", "_pooling", "_matching", "_reading", "_checks", "_figures"],
}
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text()
]


def imports():
    """What each module imports, even if only for types or within a function."""
    found = {}
    for path in (ROOT / "skahciv").rglob("*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        found[module] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                found[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                name = "." * node.level + (node.module or "")
                found[module].add(resolve_name(name, module.rpartition(".")[0]))
    return {
        module: {f"{t}.__init__" if f"{t}.__init__" in found else t for t in targets}
        for module, targets in found.items()
    }


@pytest.mark.parametrize("package", LAYERS)
def test_imports_point_down(package):
    ranks = {name: rank for rank, names in enumerate(LAYERS[package]) for name in names.split()}

    def place(module):
        name = module.removeprefix(f"{package}.").partition(".")[0]
        return name if name in ranks else "*"

    for module, targets in imports().items():
        for target in targets:
            if module.startswith(f"{package}.") and target.startswith(f"{package}."):
                ours, theirs = place(module), place(target)
                assert ours == theirs or ranks[ours] < ranks[theirs], (module, target)


def test_numerics_know_only_arrays():
    for module, targets in imports().items():
        if module.startswith("skahciv._numerics"):
            assert not [t for t in targets if t.startswith(("pandas", "sklearn"))], module


def test_imports_have_no_cycle():
    graph = imports()
    graph = {module: targets - {module} for module, targets in graph.items()}
    assert set(TopologicalSorter(graph).static_order()) >= set(graph)


def test_core_runs_without_the_extras():
    extras = [
        "matplotlib",
        "dask",
        "tqdm",
        "bed_reader",
        "pgenlib",
        "bgen",
        "openpyxl",
        "zstandard",
    ]
    code = f"import sys; sys.modules.update(dict.fromkeys({extras}))\n"
    code += "from skahciv._cli.main import main; main(['demo']); main(['demo', '--plots', 'x'])"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "Post-selection 2SLS" in done.stdout
    assert "'plot' extra" in done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.may_warn("cut_group", "rival_group")
def test_code_in_the_manual_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    exec(compile(code, page.name, "exec"), {"__name__": "manual"})
    printed = capsys.readouterr().out
    for shown in re.findall(r"```text\n(.*?)```", page.read_text(), re.DOTALL):
        assert shown in printed


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("card_schooling.py", "Rejected: nearc2, married, enroll"),
        ("cohort_project.py", "Heterogeneity: p"),
        ("disease_cohort.py", "2 (rs101, rs102)"),
        ("grid_search.py", "Chosen: {'select__significance'"),
        ("mr_from_downloads.py", "Lead SNPs after clumping: 9"),
        ("mr_genotypes.py", "Left out 200 samples"),
        ("mr_summary_data.py", "20 flipped (alleles swapped"),
        ("pooled_mediation.py", "indirect"),
        ("several_signals.py", "rs140"),
        ("replication/combined.py --repetitions 1 --jobs 1", "| one is a rounded copy |"),
        ("replication/run.py --repetitions 2 --jobs 1", "| 0.25 | AHC |"),
        ("replication/averaging.py others --repetitions 1 --jobs 1", "| LD +0.6 |"),
        ("replication/literature.py regions --repetitions 1 --jobs 1", "| 50 correlated SNPs"),
        ("replication/pvalues.py power --repetitions 1 --jobs 1", "| 100 SNPs, 20% invalid"),
        ("replication/individual.py diseases --repetitions 1 --jobs 1", "| prevalence 1%"),
        ("replication/exposure_gaps.py linear --repetitions 1 --jobs 1", "| 5% measured"),
        ("replication/drug_targets.py size --repetitions 1 --jobs 1", "| 3 causal"),
        ("replication/headline.py outliers --repetitions 1 --jobs 1", "| 5 |"),
        ("replication/notices.py --repetitions 1 --jobs 1", "| snps_lost |"),
        ("replication/cited.py --repetitions 2 --jobs 1", "| adaptive Lasso |"),
        ("benchmarks/speed.py small", "one IV2SLS fit"),
        ("replication/extensions.py refined --repetitions 2 --jobs 1", "| confounded, P=2"),
        ("replication/extensions.py mr --repetitions 2 --jobs 1", "| 30% invalid, F=10"),
    ],
)
@pytest.mark.may_warn("calls_imputed", "instruments_dropped", "rows_dropped")
def test_examples(script, expected, monkeypatch, capsys, tmp_path):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    name, *arguments = script.split()
    path = ROOT / "examples" / name
    monkeypatch.syspath_prepend(path.parent)
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    runpy.run_path(str(path), run_name="__main__")
    assert expected in capsys.readouterr().out
