"""Ward in linear memory gives the tree that a distance matrix gives."""

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cluster import AgglomerativeClustering

from skahciv import ValidInstrumentSelector
from skahciv._numerics.selection.ward import ward
from skahciv.datasets import make_strong


@pytest.fixture(params=["k-d trees", "all pairs"])
def either_method(request, monkeypatch):
    if request.param == "k-d trees":
        monkeypatch.setattr("skahciv._numerics.selection.ward._BRUTE_FORCE_PAIRS", 500)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_same_tree_as_scikit_learn(dimensions):
    points = np.random.default_rng(0).standard_cauchy((3000, dimensions))
    expected = AgglomerativeClustering(1, compute_distances=True).fit(points)
    merges, heights = ward(points)
    assert_array_equal(merges, expected.children_)
    assert_allclose(heights, expected.distances_, rtol=1e-7)


@pytest.mark.usefixtures("either_method")
@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("decades", [1, 16])
def test_masses(dimensions, decades):
    rng = np.random.default_rng(decades)
    points, masses = rng.standard_cauchy((150, dimensions)), 10 ** rng.uniform(0, decades, 150)
    points[:10] = points[10:20]
    costs = [cost for cost, _ in literal.ward_partitions(points, masses)]
    assert_allclose(ward(points, masses)[1][10:], np.sqrt(2 * np.array(costs[10:])), rtol=1e-6)


@pytest.mark.usefixtures("either_method")
@pytest.mark.parametrize("dimensions", [1, 2])
def test_under_ties_each_merge_is_a_cheapest_one(dimensions):
    points = np.random.default_rng(0).integers(0, 9, (120, dimensions)).astype(float)
    merges, heights = ward(points)
    assert_array_equal(merges, ward(points)[0])
    clusters = {i: [i] for i in range(len(points))}
    for node, ((a, b), height) in enumerate(zip(merges, heights, strict=True), len(points)):
        means = np.array([points[members].mean(axis=0) for members in clusters.values()])
        sizes = np.array([len(members) for members in clusters.values()])
        costs = ((means[:, None] - means) ** 2).sum(axis=2) / (1 / sizes + 1 / sizes[:, None])
        np.fill_diagonal(costs, np.inf)
        own = costs[list(clusters).index(a), list(clusters).index(b)]
        assert_allclose([own, height**2 / 2], costs.min(), atol=1e-9)
        clusters[node] = clusters.pop(a) + clusters.pop(b)


@pytest.mark.may_warn("cut_group")
def test_selector_takes_the_same_path_with_either(monkeypatch, capsys):
    data = make_strong(1000, 3, random_state=0)
    large = ValidInstrumentSelector(data.exposures, verbose=True).fit(data.X, data.y)
    assert "Clustering estimates" in capsys.readouterr().err
    monkeypatch.setattr("skahciv._estimators.linkage._SMALL_TREE", 10_000)
    assert large.path_.equals(ValidInstrumentSelector(data.exposures).fit(data.X, data.y).path_)
