"""What shares the sums of rows gives what fitting each model on its own does."""

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from helpers import codes, roles, study, warned
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, ShuffleSplit

from skahciv import Chunks, PostSelection2SLS, ValidInstrumentSelectorCV, fit_outcomes, iv_pipeline
from skahciv.inference import findings, subgroup_effects
from skahciv.io import read_genotypes
from skahciv.plots import ForestDisplay, ScoresDisplay, save_report
from skahciv.preprocessing import AlleleScore

seeded = settings(max_examples=8, deadline=None, derandomize=True, database=None)
X, Y = study(1500)
LEVELS = [None, 1e-6, 0.6]
SETTINGS = [{}, {"weights": "w"}, {"cluster": "g"}, {"absorb": "g"}, {"prune": True}]


@pytest.mark.filterwarnings("ignore::UserWarning")
@seeded
@given(
    st.integers(0, 99),
    st.integers(1, 2),
    st.sampled_from([*SETTINGS, {"link": "logit"}, {"weights": "w", "tester": "sargan"}]),
    st.sampled_from([KFold(3), ShuffleSplit(2, test_size=0.3, train_size=0.6, random_state=0)]),
)
def test_the_tuned_selector_scores_as_a_grid_search_does(seed, count, extra, cv):
    X, y = study(900, count, seed)
    y = y + 0.2 * X.z5
    y = y > y.median() if "link" in extra else y
    own = roles(count, search="refined", **extra)
    with warned():
        search = GridSearchCV(iv_pipeline(**own), {"select__significance": LEVELS}, cv=cv).fit(X, y)
        tuned = ValidInstrumentSelectorCV(**own, significances=LEVELS, cv=cv).fit(X, y)
    theirs = pd.DataFrame(search.cv_results_).filter(regex=r"split\d+_test")
    assert_allclose(tuned.scores_, theirs, atol=1e-8)
    assert tuned.significance_ == search.best_estimator_[0].significance_
    assert list(tuned.support_) == list(search.best_estimator_[0].support_)


@pytest.mark.parametrize("extra", [{}, {"cluster": "g"}])
def test_the_tuned_selector_takes_streams_and_groups(extra):
    selector = ValidInstrumentSelectorCV(**roles(**extra), significances=LEVELS[:2], cv=3)
    stream = Chunks([(X[:400], Y[:400]), (X[400:], Y[400:])])
    scores = clone(selector).set_params(cv=GroupKFold(3)).fit(X, Y, groups=X.g).scores_
    assert_allclose(selector.fit(stream, groups=None if extra else X.g).scores_, scores)
    ax = ScoresDisplay.from_estimator(selector, ax=Figure().subplots()).ax_
    assert_allclose(ax.lines[3].get_ydata(), scores.mean(axis=1)[::-1])


@seeded
@given(st.integers(0, 99), st.integers(1, 2), st.sampled_from([*SETTINGS, {"link": "logit"}]))
def test_many_outcomes_equal_a_loop(seed, count, extra):
    (X, y), rng = study(900, count, seed), np.random.default_rng(seed)
    outcomes = {
        "some": (1000 + y).mask((rng.random(900) < 0.2) | (X.site == "west")),
        "few": (y + rng.normal(size=900)).mask(rng.random(900) < 0.6),
        "ill": (y > y.median()).astype(float).mask(X.index < 30),
    }
    with warned():
        table = fit_outcomes(iv_pipeline(**roles(count, **extra)), X, pd.DataFrame(outcomes))
    for name, own in outcomes.items():
        link = extra.get("link", "identity") if name == "ill" else "identity"
        pipe, rows = iv_pipeline(**roles(count, **extra | {"link": link})), table.outcome == name
        with warned():
            found = findings(pipe.fit(X[own.notna()], own.dropna()))
        assert_allclose(table.loc[rows, "effect"], pipe[-1].effect_, rtol=1e-6)
        assert_allclose(table.loc[rows, "std_error"], pipe[-1].std_error_, rtol=1e-6)
        assert_allclose(table.loc[rows, "averaged_lower"], found.averaged["lower"], atol=1e-5)
        # A level that an outcome's rows lack stays as a dummy of zeros.
        said = set(table.loc[rows, "notices"].iloc[0].split()) - {"redundant_controls"}
        assert said == set(codes(found.notices))


def test_a_failing_outcome_costs_only_its_own_row(tmp_path):
    survival = pd.DataFrame({"event": X.index % 4 > 0, "time": np.exp(-Y / 9)})
    outcomes = {"flat": 0 * Y, "empty": np.nan * Y, "words": X.site, "y": Y, "death": survival}
    table = fit_outcomes(iv_pipeline(**roles()), X, outcomes, n_jobs=2).set_index("outcome")
    assert list(table["error"].notna()) == [True, True, True, False, False]
    assert list(table["outcome_scale"][-2:]) == ["linear", "log hazard"]
    assert table["averaged_qvalue"].count() == 2
    save_report(table.reset_index(), tmp_path / "report.html")
    with pytest.raises(ValueError, match="'age'"):
        fit_outcomes(iv_pipeline(**roles()), X.assign(age=np.nan), outcomes)


def test_subgroups_share_one_selected_set():
    y = Y + 0.3 * X.d0 * (X.site == "south")
    with warned():
        result, pipe = (
            subgroup_effects(iv_pipeline(**roles()), X, y, "site"),
            iv_pipeline(**roles()),
        )
        mask = pipe.fit(X, y)[0].support_
        fits = [
            PostSelection2SLS(mask, **roles()).fit(X[X.site == k], y[X.site == k])
            for k in ("north", "south", "west")
        ]
    assert_allclose(
        result.table[["estimate", "std_error"]], [(*f.effect_, *f.std_error_) for f in fits]
    )
    assert result.heterogeneity_pvalue < 1e-6
    ax = ForestDisplay.of_subgroups(result, ax=Figure().subplots()).ax_
    assert [label.get_text() for label in ax.get_yticklabels()] == ["north", "south", "west"]


def test_groups_that_share_clusters_are_not_taken_as_independent():
    noise = 0.2 * np.random.default_rng(0).normal(size=len(X))
    twins, y = pd.concat([X, X], ignore_index=True), np.append(Y, Y + noise + 0.03 * X.d0)
    result = subgroup_effects(iv_pipeline(**roles(cluster="g")), twins, y, twins.index < len(X))
    assert np.ptp(result.table["estimate"]) < 2.5 * result.table["std_error"].min()
    assert result.heterogeneity_pvalue < 1e-3


@pytest.mark.parametrize("adjusted", [False, True])
def test_the_exposures_quartiles_are_a_collider(adjusted):
    table = X.assign(band=pd.qcut(X.d0, 3))
    pipe = iv_pipeline(**roles(controls=["age", "site", *["band"] * adjusted]))
    with warned() as warnings:
        subgroup_effects(pipe, table, Y, "band")
    assert "collider_group" in codes(warnings)
    assert "collider_group" not in codes(
        subgroup_effects(pipe, X.assign(band=X.w), Y, X.age > 50).notices
    )


def test_a_group_that_fails_is_named():
    with warned() as warnings:
        result = subgroup_effects(iv_pipeline(**roles()), X, Y, X.site.mask(X.index < 4, "tiny"))
    assert [n.fields["group"] for n in warnings if n.code == "group_failed"] == ["tiny"]
    assert result.table["estimate"].isna().sum() == 1


def test_learned_weights_come_from_the_other_folds():
    step = AlleleScore(**roles(), cv=KFold(2), groups={f"z{j}": "ab"[j > 2] for j in range(8)})
    scored = step.fit_transform(X)
    assert list(scored) == ["d0", "age", "site", "w", "g", "score_a", "score_b"]
    design = pd.get_dummies(X[["age", "site"]], dtype=float).join(X.filter(like="z"))
    slopes = np.linalg.lstsq(design[750:], X.d0[750:], rcond=None)[0][-8:]
    centred = (X.filter(like="z") - X.filter(like="z").mean())[:750].to_numpy()
    assert_allclose(scored["score_a"][:750], centred[:, :3] @ slopes[:3])
    assert_allclose(step.weights_.sum(axis=1), np.linalg.lstsq(design, X.d0, rcond=None)[0][-8:])


def test_a_scoring_file_is_aligned_to_the_counted_alleles(tmp_path):
    lines = ["#pgs_id=1", "rsID\teffect_allele\tother_allele\teffect_weight"]
    lines += ["z0\tA\tG\t0.1", "z1\tA\tG\t0.2", "z2\tA\tC\t0.4", "z3\tAT\tA\t0.8", "gone\tA\tG\t1"]
    (path := tmp_path / "score.txt").write_text("\n".join(lines))
    table = X.rename(columns={"z0": "z0_A"})
    with warned() as warnings:
        step = AlleleScore(path, counted_alleles={"z1": "G", "z2": "T", "z3": "C"}).fit(table)
    assert step.weights_["score"].to_dict() == {"z0_A": 0.1, "z1": -0.2, "z2": 0.4}
    assert len(warnings[0].fields["instruments"]) == 2
    assert_allclose(step.transform(table)["score"], X[["z0", "z1", "z2"]] @ [0.1, -0.2, 0.4])
    with warned() as warnings:
        AlleleScore(path).fit(X)
    assert "alleles_unchecked" in codes(warnings)
    given = AlleleScore(pd.Series({"z4": 2.0, "z1": -1.0})).fit_transform(X)
    assert_allclose(given["score"], 2 * X.z4 - X.z1)


def test_genotypes_from_files_carry_their_counted_alleles(tmp_path):
    calls = np.random.default_rng(0).binomial(2, 0.3, (50, 2)).astype(np.int8)
    about = {"sid": ["rs1", "rs2"], "allele_1": ["A", "T"], "allele_2": ["G", "C"]}
    to_bed(tmp_path / "people.bed", calls, about)
    weights = pd.DataFrame({"rsID": ["rs1", "rs2"], "effect_weight": [0.1, 0.4]})
    weights = weights.assign(effect_allele=["A", "C"], other_allele=["G", "T"])
    scores = AlleleScore(weights).fit_transform(read_genotypes(tmp_path / "people.bed").table)
    assert_allclose(scores["score"], calls @ [0.1, -0.4])


def test_a_cohort_gets_the_median_and_egger():
    methods = findings(iv_pipeline(**roles()).fit(X, Y)).methods.loc["d0"]
    assert list(methods.index[-2:]) == [
        "Weighted median, all instruments",
        "MR-Egger, all instruments",
    ]
    assert methods["estimate"].iloc[-2] == pytest.approx(0.5, abs=0.1)
