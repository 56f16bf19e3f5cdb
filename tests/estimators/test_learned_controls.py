"""Controls that act nonlinearly."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler

from skahciv import PostSelection2SLS, ValidInstrumentSelector
from skahciv._cli.main import main
from skahciv.exceptions import DataWarning
from skahciv.inference import averaged_effect
from skahciv.preprocessing import LearnedControls

rng, N = np.random.default_rng(0), 4000
PC, U = rng.uniform(-1, 1, N), rng.normal(size=N)
BEND = np.cos(3 * PC)
X = pd.DataFrame(rng.binomial(2, expit(BEND - 1)[:, None], (N, 5))).add_prefix("rs")
X = X.assign(d=0.4 * X.sum(axis=1) + U + rng.normal(size=N), pc=PC)
Y = 0.3 * X.d + BEND + U
SPLINE = make_pipeline(SplineTransformer(), LinearRegression())


def pipeline(link="identity", **options):
    step = LearnedControls(SPLINE, exposures="d", controls="pc", **options)
    return make_pipeline(
        step, ValidInstrumentSelector("d", link=link), PostSelection2SLS(link=link)
    )


@pytest.mark.parametrize("residualise", [True, False])
def test_nonlinear_ancestry_is_adjusted_for(residualise):
    linear = PostSelection2SLS("all", exposures="d", controls="pc").fit(X, Y)
    pipe = pipeline(residualise=residualise).fit(X, Y)
    assert linear.effect_ > 0.6
    assert pipe[-1].effect_ == pytest.approx(0.3, abs=0.06)
    assert list(pipe[1].instruments_) == [f"rs{j}" for j in range(5)]


def test_with_a_disease_and_in_a_search():
    ill = np.where(np.random.default_rng(1).random(N) < expit(2 * BEND + U - 1), "case", "control")
    grid = {"validinstrumentselector__significance": [None, 0.05]}
    search = GridSearchCV(pipeline("logit", cv=2), grid, cv=2, error_score="raise").fit(X, ill)
    assert averaged_effect(search).pvalue > 0.05


def test_no_row_or_cluster_predicts_itself():
    twins = pd.concat([X[:300].assign(family=range(300))] * 2, ignore_index=True)
    roles = {"exposures": "d", "controls": "pc", "cluster": "family"}
    step = LearnedControls(KNeighborsRegressor(1), **roles)
    learned = step.fit_transform(twins, np.tile(Y[:300], 2))
    assert not (learned["learned__d"] == twins["d"]).any()
    assert (step.transform(twins)["learned__d"] == twins["d"]).all()
    assert (learned["family"] == twins["family"]).all()


def test_workers_change_nothing():
    one, two = (pipeline(n_jobs=jobs)[0].fit_transform(X, Y) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two)


def test_a_classifier_is_refused():
    with pytest.raises(ValueError, match="must be a regressor"):
        LearnedControls(LogisticRegression(), exposures="d", controls="pc").fit(X, Y > 0)


def test_on_the_command_line(tmp_path, capsys):
    X.assign(y=Y).to_csv(tmp_path / "cohort.csv", index=False)
    line = f"fit {tmp_path}/cohort.csv --outcome y --exposure d --instruments rs0 rs1 --controls pc"
    assert main(f"{line} --learn-controls --json".split()) == 0
    assert json.loads(capsys.readouterr().out)["effect"] == pytest.approx([0.3], abs=0.12)


def test_stripped_names_are_noticed():
    step = LearnedControls(SPLINE, exposures="d", controls="pc")
    pipe = make_pipeline(step, StandardScaler(), ValidInstrumentSelector(5))
    with pytest.warns(DataWarning, match="stripped the column names"):
        pipe.fit(X, Y)


def test_a_search_picks_the_learner_that_adjusts():
    for steps in ([LinearRegression(), SPLINE], [SPLINE, LinearRegression()]):
        search = GridSearchCV(pipeline(cv=2), {"learnedcontrols__learner": steps}, cv=2).fit(X, Y)
        assert search.best_params_["learnedcontrols__learner"] is SPLINE


def test_a_role_is_named_once():
    table = X.assign(family=X.index // 4, w=1 + X.index % 3, id=X.index)
    roles = {"exposures": "d", "instruments": "rs*", "cluster": "family", "weights": "w"}
    once, twice = (
        make_pipeline(
            LearnedControls(SPLINE, controls="pc", **roles),
            ValidInstrumentSelector(**again),
            PostSelection2SLS(),
        ).fit(table, Y)
        for again in ({}, roles)
    )
    assert list(once[1].get_feature_names_out()) == list(twice[1].get_feature_names_out())
    assert once[-1].std_error_ == twice[-1].std_error_
    assert "1,000 clusters" in once[-1].summary().facts["Standard errors"]
    too_late = pipeline().set_params(validinstrumentselector__weights="w")
    with pytest.raises(ValueError, match="Name it in weights= of that step"):
        too_late.fit(X.assign(w=table["w"]), Y)
