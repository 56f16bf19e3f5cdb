"""The Lasso, the exhaustive search and sampled subsets, against slow and literal versions."""

from itertools import combinations

import literal
import numpy as np
import pytest
from helpers import INSTRUMENTS, VALID, roles, study
from numpy.testing import assert_array_equal
from scipy.stats import chi2
from sklearn.linear_model import Lasso
from sklearn.pipeline import make_pipeline

from skahciv import LassoSelector, PostSelection2SLS, ValidInstrumentSelector
from skahciv.datasets import make_genotypes, make_gwas, make_strong
from skahciv.mr import SummaryAHC


def small(seed, count=1):
    data = make_genotypes(1500, 9, count, n_invalid=3, linkage=0.4, random_state=seed)
    return (
        data.y.to_numpy(),
        data.X[data.exposures].to_numpy(),
        data.X[data.instruments].to_numpy(float),
    )


def passes(y, D, Z, valid):
    statistic = literal.two_stage(y, D, Z, list(valid))[1]
    return chi2.sf(statistic, len(valid) - D.shape[1]) > 0.1 / np.log(len(y)), statistic


@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_lasso_by_coordinate_descent_on_the_rows(seed, adaptive):
    y, D, Z = small(seed)
    centred = Z - Z.mean(axis=0)
    gamma, outcome = np.linalg.lstsq(centred, np.column_stack([D, y]), rcond=None)[0].T
    fitted = centred @ gamma
    columns = centred - np.outer(fitted, fitted @ centred) / (fitted @ fitted)
    direct = np.abs(outcome - gamma * np.median(outcome / gamma))
    columns *= direct if adaptive else 1 / np.linalg.norm(columns, axis=0)
    model = Lasso(fit_intercept=False, precompute=True, warm_start=True, tol=1e-10, max_iter=10**5)
    tried = set()
    for alpha in np.abs(y @ columns).max() / len(y) * np.geomspace(1.01, 1e-4, 400):
        valid = tuple(np.flatnonzero(model.set_params(alpha=alpha).fit(columns, y).coef_ == 0))
        if valid not in tried and passes(y, D, Z, valid)[0]:
            break
        tried.add(valid)
    assert tuple(LassoSelector(adaptive=adaptive).fit(Z, y, D=D).get_support(True)) == valid


@pytest.mark.may_warn("rival_group")
def test_lasso_needs_a_majority():
    def oracle(data):
        selector = LassoSelector("d", controls=data.controls).fit(data.X, data.y)
        return (selector.support_ == data.valid).all()

    assert np.mean([oracle(make_genotypes(10_000, 20, random_state=s)) for s in range(20)]) >= 0.85
    assert np.mean([oracle(make_strong(2000, random_state=s)) for s in range(20)]) <= 0.1


def test_lasso_shares_the_roles():
    X, y = study()
    selector = LassoSelector(**roles(cluster="g", weights="w", absorb="g"))
    assert_array_equal(make_pipeline(selector, PostSelection2SLS()).fit(X, y)[-1].support_, VALID)
    with pytest.raises(ValueError, match="takes one exposure"):
        LassoSelector(["d0", "age"], instruments=INSTRUMENTS).fit(X, y)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_exhaustive_search(seed, count):
    y, D, Z = small(seed, count)
    for size in range(9, count, -1):
        results = [(passes(y, D, Z, valid), valid) for valid in combinations(range(9), size)]
        if passing := [(statistic, valid) for (passed, statistic), valid in results if passed]:
            break
    selector = ValidInstrumentSelector(search="exhaustive").fit(Z, y, D=D)
    assert tuple(selector.get_support(True)) == min(passing)[1]
    robust = [ValidInstrumentSelector(search=s, tester="hansen") for s in ("exhaustive", "paper")]
    best, paper = (selector.fit(Z, y, D=D).support_.sum() for selector in robust)
    assert best >= paper


def test_exhaustive_limits():
    data = make_strong(random_state=0)
    selector = ValidInstrumentSelector(search="exhaustive")
    assert_array_equal(selector.fit(data.X, data.y).support_, data.valid)
    with pytest.raises(ValueError, match="16 with others; there are 21"):
        selector.set_params(tester="hansen").fit(data.X, data.y)


@pytest.mark.parametrize(("size", "count"), [(150, 4), (120, 6)])
def test_many_exposures_by_sampled_subsets(size, count):
    table = make_gwas(size, count, random_state=0)
    model = SummaryAHC().fit(table)
    assert (model.support_ != table["valid"][:size]).sum() <= 2
    used = model.just_identified_.index.to_frame().to_numpy()
    assert len(used) < 6000
    assert set(used.ravel()) == set(model.instruments_)
    shuffled = SummaryAHC().fit(table.sample(frac=1, random_state=0))
    assert set(map(frozenset, shuffled.just_identified_.index)) == set(map(frozenset, used))
    with pytest.raises(ValueError, match="search='refined' has no such limit"):
        SummaryAHC(search="paper").fit(table)
