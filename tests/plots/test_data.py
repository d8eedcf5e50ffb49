"""The plots of the data themselves."""

import datetime

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates

import gwjax
from gwjax import plots
from gwjax.plots.data import tree_layout

pytestmark = pytest.mark.filterwarnings("ignore::gwjax.DataWarning")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture
def dated():
    onsets = ["2024-03-01", "2024-03-04", "2024-03-04", "2024-03-08", "2024-03-15", None]
    return gwjax.load_study(pd.DataFrame({"cluster": [1, 1, 1, 2, 2, 2], "onset": onsets}))


def linked(infectors):
    names = ["" if source is None else f"c{source}" for source in infectors]
    return gwjax.load_study(pd.DataFrame({"case": [f"c{n}" for n in range(len(names))], "infector": names}))


def test_the_epidemic_curve_counts_every_dated_case_in_its_week(dated):
    ax = plots.epidemic_curve(dated, bin_days=7)
    counts, edges, _ = ax.patches[0].get_data()
    assert counts.tolist() == [1, 3, 1]
    assert edges[-1] == dates.date2num(datetime.date(2024, 3, 15)) + 0.5
    assert "1 case without a date" in ax.get_xlabel()


def test_the_timeline_runs_from_each_first_case_to_the_last(dated):
    segments = plots.timeline(dated).collections[0].get_segments()
    assert [np.ptp(segment[:, 0]) for segment in segments] == [3, 7]


def test_no_two_cases_of_a_large_tree_overlap():
    rng = np.random.default_rng(0)
    infectors = [None, *(int(rng.integers(case // 4, case)) for case in range(1, 500))]
    ((tree, count, places),) = tree_layout(linked(infectors)).trees
    assert (count, len(places)) == (1, 500)
    assert (places[1:, 1] == places[list(tree.infector[1:]), 1] + 1).all()
    assert sorted(np.bincount(tree.infector[1:], minlength=500)) == sorted(
        np.bincount(infectors[1:], minlength=500)
    )
    for generation in np.unique(places[:, 1]):
        assert (np.diff(np.sort(places[places[:, 1] == generation, 0])) >= 1 - 1e-9).all()


def test_trees_of_one_shape_are_drawn_once_whatever_the_order_of_their_cases():
    study = linked([None, 0, 0, 1, None, 4, 4, 6, None])
    assert [(len(places), count) for _, count, places in tree_layout(study).trees] == [(4, 2), (1, 1)]
    assert len(plots.transmission_trees(study).collections[1].get_offsets()) == 5


def test_sizes_are_banded_and_censored_ones_set_apart():
    study = gwjax.load_study(gwjax.Clusters([1, 3, 7, 9], frequency=[5, 1, 1, 2], censored=[0, 0, 0, 1]))
    exact, censored = plots.observed_sizes(study).containers
    assert (list(exact.datavalues), list(censored.datavalues)) == ([5, 0, 1, 0, 1], [0, 0, 0, 0, 2])


@pytest.mark.parametrize(
    ("plot", "message"), [(plots.epidemic_curve, "no dates"), (plots.transmission_trees, "no trees")]
)
def test_data_that_lack_what_a_plot_needs_are_refused(plot, message):
    with pytest.raises(gwjax.InputError, match=message):
        plot(gwjax.load_study([1, 2]))
