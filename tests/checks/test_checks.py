"""The checks that every fit gets: they fire on a wrong model, and keep quiet on the right one."""

import numpy as np
import pytest
from analysis.fits import make_fit

import gwjax
from gwjax import Source, Study
from gwjax.checks.verdict import Checks
from gwjax.results.idata import import_arviz

MEAN, INDEX, TYPES = np.array([[0.4, 0.2], [0.1, 0.5]]), [0.3, 0.7], ["a", "b"]
LAW, VALUES = gwjax.NegativeMultinomial(MEAN, 0.5), {"mean": [MEAN], "k": [0.5], "index_probs": [INDEX]}


def checks(fit):
    return Checks(fit.study, fit.values, fit.pointwise)


def scored_as_likely(source, values, **settings):
    rows = gwjax.load_study(source, **settings).n_distinct_rows
    return make_fit(source, values, pointwise=np.full((len(values["k"]), rows), 100.0), **settings)


@pytest.mark.parametrize("seed", range(4))
def test_the_right_model_brings_no_warning(seed):
    shared = {"seed": seed, "types": TYPES, "hide_types": 0.3}
    tables = [
        gwjax.simulate(LAW, 400, INDEX, max_size=6, min_size=2, **shared),
        gwjax.simulate_secondary_cases(LAW, 300, INDEX, censor_at=4, **shared),
        gwjax.simulate_chain_lengths(LAW, 200, INDEX, max_generations=4, **shared),
    ]
    found = checks(scored_as_likely(Study(tables, mixing="free"), VALUES))
    assert (len(found.mixes), len(found.spreads), list(found.warnings())) == (4, 6, [])


def test_the_expected_mix_is_that_of_the_mean_matrix():
    clusters = gwjax.simulate(LAW, 5000, INDEX, seed=1, types=TYPES)
    cases = INDEX @ np.linalg.inv(np.eye(2) - MEAN)
    shares = [mix.feature.expected for mix in checks(scored_as_likely(clusters, VALUES, mixing="free")).mixes]
    assert shares == pytest.approx(cases / cases.sum(), abs=0.01)


@pytest.mark.filterwarnings("ignore::gwjax.DataWarning")
def test_types_that_are_recorded_only_as_a_class_are_checked_as_that_class():
    classes = {"young": ["a", "b"]}
    clusters = gwjax.Clusters([[0, 0, 1], [0, 0, 2]], list("abc"), classes=classes, class_counts=[[0], [1]])
    values = {"mean": [np.full((3, 3), 0.1)], "k": [1], "index_probs": [[0.2, 0.2, 0.6]]}
    mixes = checks(scored_as_likely(clusters, values, mixing="free")).mixes
    assert [(mix.feature.name, mix.cases, mix.labelled) for mix in mixes] == [("young", 1, 4), ("c", 3, 4)]


def test_sources_that_disagree_are_named():
    sources = [
        Source("sizes.csv", gwjax.simulate(gwjax.Poisson(0.3), 2000, seed=1)),
        Source("traced.csv", gwjax.simulate_secondary_cases(gwjax.Poisson(0.9), 60, seed=1)),
    ]
    with pytest.warns(
        gwjax.FitWarning, match="The sources disagree: in traced.csv the mean secondary cases"
    ) as caught:
        fit = gwjax.fit_mle(Study(sources), family="poisson")
    assert str(caught[-1].message) in fit.to_dict()["warnings"]


@pytest.mark.parametrize(
    "table",
    [
        gwjax.SecondaryCases([0, 1, 40], frequency=[80, 20, 1]),
        gwjax.ChainLengths([1, 2, 60], frequency=[800, 90, 1]),
    ],
    ids=["secondary cases", "chain lengths"],
)
def test_an_implausible_record_of_any_kind_is_named(table):
    with pytest.warns(gwjax.FitWarning, match=r"does not explain row 3 \("):
        gwjax.fit_mle(table, family="poisson")


def test_a_rule_that_almost_nothing_meets_ends_the_simulation():
    clusters = gwjax.Clusters([[20, 20]], TYPES, min_size=40)
    found = checks(scored_as_likely(clusters, VALUES | {"mean": [MEAN / 100]}, mixing="free"))
    assert (found.mixes, found.unsimulated) == ([], ["source 1"])


def test_groups_are_checked_one_by_one(grouped_fit):
    check = gwjax.predictive_check(grouped_fit)
    clusters = grouped_fit.study.clusters
    for period in ("before", "after"):
        lone = check.groups.query(
            "group == @period_label and band == '1'", local_dict={"period_label": f"period={period}"}
        )
        count = clusters.frequency @ (clusters.covariates["period"] == period)
        r, k = grouped_fit.parameters[f"R[period={period}]"].estimate, grouped_fit.parameters["k"].estimate
        assert lone.expected.item() == pytest.approx(count * (1 + r / k) ** -k, rel=0.02)
    assert (
        check.groups.groupby("band", sort=False)["observed"].sum().tolist() == check.sizes.observed.tolist()
    )


@pytest.mark.slow
def test_a_number_with_a_value_for_every_cluster_is_checked_by_quarters():
    coverage = np.linspace(0, 1, 400)
    R = 0.8 * 0.25**coverage
    clusters = gwjax.simulate([gwjax.Poisson(r) for r in R], 1, seed=2, covariates={"coverage": coverage})
    check = gwjax.predictive_check(gwjax.fit(clusters, family="poisson", formula="R ~ coverage"))
    expected = check.groups.query("band == '1'").expected
    assert expected.tolist() == pytest.approx(np.exp(-R).reshape(4, -1).sum(axis=1), rel=0.1)


@pytest.mark.slow
def test_the_mix_of_types_in_mers_is_flagged_everywhere(mers_fit):
    (warning,) = (text for text in mers_fit.warnings if "mix of types" in text)
    with pytest.warns(gwjax.FitWarning) as caught:
        child = gwjax.predictive_check(mers_fit).types.iloc[0]
    assert warning in [str(own.message) for own in caught]
    assert warning in str(mers_fit)
    assert (child.cases, child.labelled, child.outside) == (4, 99, True)
    assert child.expected == pytest.approx(0.42, abs=0.04)


@pytest.mark.slow
def test_every_kind_is_checked_compared_and_saved(mixed_fit, tmp_path):
    check = gwjax.predictive_check(mixed_fit)
    by_source = check.sizes.groupby("source", sort=False)
    assert by_source.expected.sum().tolist() == pytest.approx([80, 30, 100, 50])
    assert by_source.outcome.first().tolist() == ["cluster size"] * 2 + ["secondary cases", "generations"]
    assert check.sizes.outside.sum() <= 2
    assert "contacts.csv: mean secondary cases" in str(check)

    mixed_fit.save(tmp_path)
    table = gwjax.compare({"fitted": mixed_fit, "loaded": gwjax.load_fit(tmp_path)}).table
    assert (table.difference.tolist(), table.R[0]) == ([0, 0], mixed_fit.parameters["R"].estimate)


def test_idata_can_carry_predictions_that_arviz_plots(measles_fit):
    import matplotlib.pyplot as plt

    idata = measles_fit.add_predictions(200)
    sizes = idata["posterior_predictive"]["clusters"]
    assert (idata is measles_fit.idata, sizes.shape) == (True, (4, 50, 165))
    assert float((sizes == 1).mean()) == pytest.approx(122 / 165, abs=0.02)
    arviz = import_arviz()
    if arviz.__version__.startswith("0."):
        assert arviz.plot_ppc(idata, num_pp_samples=5).lines
    else:
        assert arviz.plot_ppc_rootogram(idata, backend="matplotlib").viz["figure"].item().axes
    plt.close("all")


def test_a_check_that_breaks_does_not_cost_the_fit(monkeypatch):
    monkeypatch.setattr("gwjax.checks.rows.scored", lambda *_: 1 / 0)
    with pytest.warns(gwjax.FitWarning, match="could not be checked against the data: ZeroDivisionError"):
        assert gwjax.fit_mle([1, 1, 2, 4], family="poisson").parameters["R"].estimate == pytest.approx(0.5)
