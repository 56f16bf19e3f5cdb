"""The displays draw what the estimator found."""

import io

import numpy as np
import pytest
from helpers import pipeline, study
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from skahciv import HardThresholdingSelector, ValidInstrumentSelector
from skahciv.datasets import make_gwas, make_weak
from skahciv.inference import findings
from skahciv.mr import SummaryAHC
from skahciv.plots import (
    DendrogramDisplay,
    EstimatesDisplay,
    MRScatterDisplay,
    PathDisplay,
    SignificanceDisplay,
)
from skahciv.plots._figures import figures_of


def draw(display, *arguments, **options):
    ax = Figure().subplots()
    assert display.from_estimator(*arguments, ax=ax, **options).ax_ is ax
    ax.figure.savefig(io.BytesIO(), dpi=30)
    return ax


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_wild_estimates_do_not_set_the_scale():
    data = make_weak("1", random_state=0)
    ax = draw(EstimatesDisplay, ValidInstrumentSelector().fit(data.X, data.y))
    assert np.ptp(ax.get_xlim()) < 2
    assert legend(ax)[:2] == ["rejected (12, 12 off scale)", "selected (9)"]


@pytest.mark.may_warn("rival_group")
def test_scatter_of_two_exposures():
    pipe = pipeline(3).fit(*study(n_exposures=3))
    ax = draw(EstimatesDisplay, pipe, exposures=["d2", "d0"])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Effect of d2", "Effect of d0")
    assert_allclose(ax.collections[-1].get_offsets()[0], pipe[-1].effect_[[2, 0]])


@pytest.mark.parametrize("search", ["paper", "refined"])
def test_cut_leaves_that_many_clusters(search):
    model = SummaryAHC(search=search).fit(make_gwas(500, random_state=0))
    height = draw(DendrogramDisplay, model).lines[-1].get_ydata()[0]
    assert (model.tree_.heights > height).sum() + 1 == model.n_clusters_


def test_lines_are_the_headline_ivw_and_egger():
    model = SummaryAHC().fit(make_gwas(200, random_state=0))
    slopes = [
        line.get_slope()
        for line in draw(MRScatterDisplay, model).lines
        if hasattr(line, "get_slope")
    ]
    estimates = model.summary().tables["Effects"]["estimate"].to_numpy()
    assert_allclose(slopes, estimates[[5, 1, 2]])


def test_path_and_levels():
    X, y = study()
    pipe = pipeline().fit(X, y)
    points = draw(PathDisplay, pipe).collections
    assert sum(len(each.get_offsets()) for each in points) == len(pipe[0].path_)
    ax = draw(SignificanceDisplay, pipe, X, y, levels=[0.001, 0.01])
    assert_allclose(ax.lines[0].get_ydata().astype(float), pipe[-1].effect_[0])


def test_names_are_not_read_as_mathematics():
    X, y = study()
    pipe = pipeline(exposures=r"$\bad$").fit(X.rename(columns={"d0": r"$\bad$"}), y)
    for display in (EstimatesDisplay, MRScatterDisplay):
        assert r"\$\bad\$" in draw(display, pipe).get_xlabel()


@pytest.mark.may_warn("no_valid_set")
def test_when_nothing_passes_or_there_is_no_tree():
    ones = np.ones(3)
    model = SummaryAHC().fit(100 * ones, [-900, 0, 900], se_exposure=ones, se_outcome=ones)
    for display in (
        EstimatesDisplay,
        DendrogramDisplay,
        PathDisplay,
        SignificanceDisplay,
        MRScatterDisplay,
    ):
        assert legend(draw(display, model))
    data = make_weak("1", random_state=0)
    with pytest.raises(ValueError, match="no tree"):
        draw(DendrogramDisplay, HardThresholdingSelector().fit(data.X, data.y))


@pytest.mark.may_warn("scale_in_doubt")
def test_figures_share_their_scale_and_their_line():
    model = SummaryAHC().fit(make_gwas(30, random_state=0), binary_outcome=True)
    found = findings(model)
    axes = [display.ax_ for name, display, _ in figures_of(model, found) if name != "scatter"]
    assert len(axes) == 4
    for ax in axes:
        [dashed] = (line for line in ax.lines if line.get_linestyle() == "--")
        assert_allclose(dashed.get_xdata(), np.exp(found.averaged.effect[0]))
        assert ax.get_xscale() == "log"
        assert ax.get_xlabel().startswith("Odds ratio")
