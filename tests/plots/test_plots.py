import matplotlib.pyplot as plt
import numpy as np
import pytest
from analysis.fits import make_fit, spread_around, typed
from scipy import stats

import gwjax
from gwjax import plots
from gwjax.plots.checks import highest_mass, mean_tables
from gwjax.plots.surface import evaluate_surface


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(scope="module")
def posterior():
    return make_fit([1, 1, 2, 5], spread_around(100, R=0.8, k=0.5))


@pytest.fixture(scope="module")
def two_types():
    clusters = gwjax.Clusters(
        [[0, 1], [1, 2], [0, 1], [0, 40]],
        types=["$a$", "b/c"],
        index=["b/c", "b/c", "untyped", "b/c"],
        untyped=[0, 2, 3, 0],
    )
    values = spread_around(8, mean=[[0.3, 0.2], [0.1, 0.2]]) | {"index_probs": np.tile([0.25, 0.75], (8, 1))}
    return make_fit(clusters, values, mixing="free", family="poisson")


def test_the_surface_is_the_likelihood_with_the_threshold_marked(posterior):
    R, k = np.geomspace(0.2, 3, 9), np.geomspace(0.1, 10, 9)
    height, _ = evaluate_surface(posterior, list(posterior.study.parameters), [R, k])
    exact = sum(
        stats.nbinom.logpmf(n - 1, k[:, None] * n, k[:, None] / (k[:, None] + R)) - np.log(n)
        for n in (1, 1, 2, 5)
    )
    np.testing.assert_allclose(height, exact, atol=1e-9)

    ax = plt.subplots()[1]
    assert (
        plots.likelihood_surface(posterior, "k", "R", limits={"R": (0.2, 3), "k": (0.1, 10)}, points=9, ax=ax)
        is ax
    )
    assert (ax.get_xlabel(), ax.get_ylabel(), legend(ax)[-1]) == ("k", "R", "R = 1")
    np.testing.assert_allclose(ax.collections[-1].get_paths()[0].vertices[:, 1], 1)
    row, column = np.unravel_index(exact.argmax(), exact.shape)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[k[row], R[column]]])


def test_the_table_is_the_posterior_mean(two_types):
    tables, mean = mean_tables(two_types, (7, 7), 200), two_types.values["mean"][0]
    alone = np.exp(-mean.sum(axis=2))
    assert tables[0, 1, 1] == pytest.approx((mean[:, 0, 1] * alone.prod(axis=1)).mean())
    assert tables[2, 0, 1] == pytest.approx(0.75 * alone[:, 1].mean())


def test_incomplete_clusters_are_segments(two_types):
    ax = plots.two_type_table(two_types, "b/c", max_counts=6)
    marks = {(line.get_linestyle(), *map(tuple, line.get_xydata().tolist())) for line in ax.lines}
    assert marks == {("None", (0, 1)), ("-", (1, 4), (3, 2)), ("--", (0, 4), (2, 2))}
    assert ax.get_xlabel() == "cases: \\$a\\$\n(1 of these clusters not shown)"


def test_highest_mass_regions_are_the_smallest_that_hold_their_mass():
    table = np.array([[0.4, 0.02, 0.3], [0.12, 0, 0.16]])
    assert highest_mass(table).tolist() == [[0, 3, 0], [2, 3, 1]]


def test_predictive_and_risk_plots_show_their_tables(posterior):
    check = gwjax.predictive_check(posterior)
    ax = plots.cluster_sizes(check)
    assert list(ax.lines[0].get_ydata()) == [2, 1, 0, 1, 0]
    assert [bar.get_y() + bar.get_height() for bar in ax.patches] == list(check.sizes.upper)

    risk = gwjax.assess_risk(
        posterior, sizes=[2, 9], introductions=[1, 2], scenarios=[{"infectiousness": 0.5}]
    )
    ax = plots.risk_curve(risk, index="any", introductions=2)
    assert legend(ax) == ["as fitted", "infectiousness x 0.5"]
    wanted = risk.table.query("quantity == 'size' and introductions == 2").estimate
    assert [y for line in ax.lines for y in line.get_ydata()] == list(wanted)


def test_the_prior_is_its_curve_and_the_posterior_is_not_the_prior(measles_fit):
    ax = plots.prior_posterior(measles_fit)
    assert legend(ax) == ["posterior", "prior", "R = 1"]
    r, density = ax.lines[0].get_data()
    np.testing.assert_allclose(density, stats.norm.pdf(np.log(r)), rtol=1e-3)
    outline = ax.collections[0].get_paths()[0].vertices
    assert outline[outline[:, 1].argmax(), 0] == pytest.approx(measles_fit.parameters["R"].estimate, rel=0.05)


def test_the_forest_shows_each_groups_interval(grouped_fit):
    ax = plots.forest(grouped_fit)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["after", "before"]
    for name, segment in zip(("after", "before"), ax.collections[0].get_segments(), strict=True):
        assert tuple(segment[:, 0]) == grouped_fit.parameters[f"R[period={name}]"][1:]


@pytest.mark.slow
def test_a_trend_follows_the_fit():
    days = np.datetime64("2024-01-01") + 30 * np.arange(12)
    laws = [gwjax.Poisson(r) for r in np.geomspace(0.8, 0.2, 12)]
    clusters = gwjax.simulate(laws, 100, seed=1, covariates={"onset": days})
    fit = gwjax.fit(clusters, family="poisson", formula="R ~ onset")
    curve = plots.trend(fit).lines[0].get_ydata()
    ends = [fit.parameters[f"R[onset={day}]"] for day in days[[0, -1]]]
    assert curve[[0, -1]] == pytest.approx([end.estimate for end in ends])
    assert curve[0] > 2 * curve[-1]


@pytest.mark.slow
def test_who_infects_whom_has_the_infector_in_rows(mers_fit):
    shades = plots.who_infects_whom(mers_fit).collections[0].get_array()
    assert shades[0, 0] / shades[1, 0] == pytest.approx(4.3 / 3.0)


def test_the_joint_posterior_is_the_draws(two_types):
    drawn = plots.joint_posterior(two_types, "R", "mean[$a$,b/c]").collections[0].get_offsets()
    np.testing.assert_array_equal(drawn[:, 1], two_types.values["mean"][0, :, 0, 1])


@pytest.mark.slow
@pytest.mark.parametrize("plot", [plots.traces, plots.pairs])
def test_arviz_plots_name_every_parameter(plot):
    values = spread_around(200, R=0.7, infectiousness=[1, 1]) | {
        name: np.random.default_rng(0).dirichlet([3, 3], 200) for name in ("index_probs", "share")
    }
    axes = plot(make_fit(typed("$a$", "b/c"), values, family="poisson")).ravel()
    labels = {text for ax in axes for text in (ax.get_title(), ax.get_xlabel(), ax.get_ylabel())}
    assert {"log R", "index_probs[\\$a\\$]"} <= labels


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda fit: plots.two_type_table(fit), "for two types"),
        (lambda fit: plots.prior_posterior(fit, "K"), "Did you mean 'k'"),
        (lambda fit: plots.likelihood_surface(fit, "R", "R"), "two parameters"),
        (lambda fit: plots.likelihood_surface(fit, limits={"R": (0, 1)}), "limits of R"),
        (lambda fit: plots.cluster_sizes(fit), "predictive_check"),
        (lambda fit: plots.risk_curve(fit), "assess_risk"),
        (lambda fit: plots.traces(make_fit([1], {"R": [0.5]}, family="poisson")), "no posterior"),
    ],
)
def test_bad_arguments(posterior, draw, message):
    with pytest.raises(gwjax.InputError, match=message):
        draw(posterior)
