"""MR-PRESSO's closed forms against the simulation that its paper describes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skahciv._numerics.estimation.presso import presso
from skahciv.mr import SummaryAHC


def fitted(exposure, outcome, errors, **more):
    return SummaryAHC().fit(exposure, outcome, se_exposure=errors[0], se_outcome=errors[1], **more)


def residuals(exposure, outcome, errors):
    """From the slope of the other SNPs, in standard errors. SNPs lie along the last axis."""
    others = (1 - np.eye(len(errors))) / errors**2
    slopes = (exposure * outcome) @ others.T / (exposure**2 @ others.T)
    return (outcome - slopes * exposure) / errors, slopes


@pytest.mark.filterwarnings("ignore::skahciv.exceptions.SkahcivWarning")
@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 99), st.sampled_from([6, 20, 80]), st.sampled_from([0, 0.5]))
def test_pvalues_are_those_of_the_simulation(seed, size, effect):
    rng = np.random.default_rng(seed)
    errors, exposure = rng.uniform(0.5, 1.5, (2, size)), rng.uniform(8, 25, size)
    outcome = rng.normal(effect * exposure, 1.3 * errors[1])
    observed, slopes = residuals(exposure, outcome, errors[1])
    drawn = rng.normal(exposure, errors[0], (20_000, size))
    outcomes = rng.normal(slopes * exposure, errors[1], drawn.shape)
    sums = (residuals(drawn, outcomes, errors[1])[0] ** 2).sum(axis=1)
    beyond = np.abs(outcomes - slopes * drawn) / errors[1] > np.abs(observed)

    found = presso(fitted(exposure, outcome, errors).reduced_form_)
    assert found.statistic == pytest.approx(observed @ observed)
    assert found.pvalue == pytest.approx(np.mean(sums > found.statistic), abs=0.025)
    assert_allclose(found.pvalues / size, np.minimum(beyond.mean(axis=0), 1 / size), atol=0.01)


def test_the_summary_names_outliers_and_corrects():
    exposure, errors = np.linspace(10, 20, 30), np.ones((2, 30))
    outcome = np.random.default_rng(0).normal(0.2 * exposure) + 9 * (np.arange(30) == 7)
    summary = fitted(exposure, outcome, errors).summary()
    assert summary.facts["MR-PRESSO"].endswith("7)")
    x, y = np.delete([exposure, outcome], 7, axis=1)
    assert summary.tables["Effects"]["estimate"].iloc[-1] == pytest.approx(x @ y / (x @ x))
    correlated = fitted(exposure, outcome, errors, ld=0.01 + 0.99 * np.eye(30))
    assert "MR-PRESSO" not in str(correlated.summary())
