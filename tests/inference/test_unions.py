"""The two unions of intervals, against refitting on the rows."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skahciv import PostSelection2SLS, ValidInstrumentSelector
from skahciv.datasets import make_genotypes, make_gwas, make_local
from skahciv.inference import plausibly_exogenous_set, union_set
from skahciv.mr import SummaryAHC


def sample(count, seed=0):
    data = make_genotypes(3000, 6, count, n_invalid=2, linkage=0.3, random_state=seed)
    return data.X[data.instruments], data.y, data.X[data.exposures], data.valid


def each(found):
    return list(found.values()) if isinstance(found, dict) else [found]


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize(("cov_type", "tolerance"), [("unadjusted", 1e-9), ("robust", 0.01)])
@pytest.mark.may_warn(
    "many_instrument_bias", "not_an_instrument", "set_rejected", "weak_instruments"
)
def test_union_over_sets(count, cov_type, tolerance):
    Z, y, D, valid = sample(count)

    def fit(mask):
        return PostSelection2SLS(mask, cov_type=cov_type).fit(Z, y, D=D)

    masks = [~np.isin(range(6), c) for k in range(3) for c in combinations(range(6), k)]
    ends = np.array([fit(mask).conf_int() for mask in masks])
    for p, found in enumerate(each(union_set(fit(valid), 2))):
        assert_allclose(
            found.hull, [ends[:, p].min(), ends[:, p].max()], atol=tolerance * np.ptp(found.hull)
        )
        for point in np.linspace(*found.hull, 50)[1:-1] if cov_type == "unadjusted" else ():
            assert (point in found) == ((ends[:, p, 0] <= point) & (point <= ends[:, p, 1])).any()


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.may_warn("set_rejected", "weak_instruments")
def test_union_over_direct_effects(count):
    Z, y, D, valid = sample(count)
    model = PostSelection2SLS(valid).fit(Z, y, D=D)
    corners = [Z.loc[:, valid] @ np.array(c) for c in product([-0.02, 0.02], repeat=4)]
    effects = np.array([PostSelection2SLS(valid).fit(Z, y - c, D=D).effect_ for c in corners])
    for p, found in enumerate(each(plausibly_exogenous_set(model, 0.02))):
        margin = 1.959964 * model.std_error_[p]
        assert_allclose(
            found.hull, [effects[:, p].min() - margin, effects[:, p].max() + margin], 1e-6
        )
        if found.breakdown:
            at_breakdown = each(plausibly_exogenous_set(model, found.breakdown))[p]
            assert min(np.abs(at_breakdown.hull)) == pytest.approx(0, abs=1e-12)
    assert_allclose([s.hull for s in each(plausibly_exogenous_set(model, 0))], model.conf_int())
    by_name = plausibly_exogenous_set(model, pd.Series(0.02, Z.columns[::-1]))
    assert by_name == plausibly_exogenous_set(model, 0.02)


@pytest.mark.may_warn("not_an_instrument", "rival_group", "small_valid_set", "swapped_roles")
def test_coverage():
    unions, plausible = [], []
    for seed in range(40):
        Z, y, D, _ = sample(1, seed)
        unions.append(0.3 in union_set(ValidInstrumentSelector().fit(Z, y, D=D), 2))
        data = make_local(random_state=seed)
        selector = ValidInstrumentSelector(search="refined").fit(data.X, data.y)
        plausible.append(0 in plausibly_exogenous_set(selector, data.local_violations.max()))
    assert min(np.mean(unions), np.mean(plausible)) >= 0.95


def test_summary_statistics_and_limits():
    model = SummaryAHC().fit(make_gwas(random_state=0))
    assert 0 < plausibly_exogenous_set(model, 0.001).breakdown < 0.1
    assert union_set(model, 1).is_bounded
    with pytest.raises(ValueError, match="Use max_invalid=3 or less"):
        union_set(model, 30)
    with pytest.raises(ValueError, match="bound must be"):
        plausibly_exogenous_set(model, -1)
