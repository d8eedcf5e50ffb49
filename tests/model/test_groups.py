"""Formulas in the model: the prior that they imply, the law in each group, and the likelihood."""

import itertools

import jax
import numpy as np
import pytest
from scipy import stats

import gwjax
from gwjax.model.model import Model
from gwjax.model.priors import log_prior_at
from gwjax.model.processes import process, strata

RNG = np.random.default_rng(0)
N = 60
COVARIATES = {
    "period": np.repeat(["before", "after"], N // 2),
    "region": np.resize(["north", "south", "west"], N),
    "coverage": RNG.uniform(20, 80, N),
    "seen": np.resize([0.5, 1.0], N),
}
SIZES = gwjax.Clusters(RNG.integers(1, 6, N), covariates=COVARIATES)
TYPED = gwjax.Clusters(RNG.integers(0, 2, (N, 2)) + np.array([0, 1]), ["a", "b"], covariates=COVARIATES)
CONTACTS = {"contacts": [[4, 3], [1, 2]], "contactor": "rows"}


def model_of(formula, clusters=SIZES, **settings):
    return Model(gwjax.Study(clusters, formula=formula, **settings))


def one_draw(model, seed=1):
    point = np.random.default_rng(seed).normal(0, 0.4, model.size)
    return point, model.values_at(point)


def by_label(model, values):
    return {own.label: values[own.name][(..., *own.index)] for own in model.quantities}


def log_nb_size(n, R, k):
    """The chance that a cluster has n cases is that of n cases causing n - 1, over n."""
    return stats.nbinom.logpmf(n - 1, n * k, k / (k + R)) - np.log(n)


@pytest.mark.parametrize("formula", ["R ~ region", "R ~ period * region", "R ~ period:region"])
def test_the_default_prior_treats_levels_alike(formula):
    values = model_of(formula).prior_values(np.random.default_rng(0), 40_000)
    logs = np.log(values["R"])
    np.testing.assert_allclose(logs.mean(axis=1), np.log(values["R_centre"]), atol=1e-9)
    np.testing.assert_allclose(logs.std(axis=0), logs.std(axis=0).mean(), rtol=0.02)
    first_period = itertools.combinations(logs.T[:3], 2)
    spreads = [np.std(one - other) for one, other in first_period]
    np.testing.assert_allclose(spreads, np.mean(spreads) if "*" in formula else 1.5, rtol=0.02)


def test_the_default_prior_does_not_depend_on_units():
    rescaled = SIZES.replace(covariates={"coverage": 3 - COVARIATES["coverage"] / 100})
    one, other = (
        model_of("R ~ coverage", table).prior_values(np.random.default_rng(0), 9)
        for table in (SIZES, rescaled)
    )
    np.testing.assert_allclose(np.log(one["R_ratio"]) * 100, np.log(other["R_ratio"]), rtol=0.01)


def test_the_density_on_the_coordinates_is_the_prior_with_its_jacobian():
    priors = {"R_ratio[coverage]": "uniform(0.9, 1)", "R_sd": "gamma(2, 4)"}
    model = model_of("R ~ region + coverage + (1|period)", priors=priors, family="poisson")

    def natural(point):
        values = model.values_at(point)
        return np.hstack([values[name] for name in ("R_centre", "R_ratio", "R_sd", "R_effect")])

    def by_hand(point):
        centre, south, west, coverage, sd, *effects = natural(point)
        logs = np.log([south, west])
        steps = 1e-6 * np.eye(model.size)
        jacobian = [(natural(point + step) - natural(point - step)) / 2e-6 for step in steps]
        assert 0.9 < coverage < 1
        prior = (
            stats.lognorm(1).logpdf(centre)
            + stats.multivariate_normal(cov=1.5**2 * np.array([[1, 0.5], [0.5, 1]])).logpdf(logs)
            - logs.sum()
            + stats.gamma(2, scale=1 / 4).logpdf(sd)
            + stats.norm(0, sd).logpdf(effects).sum()
        )
        return prior, prior + np.linalg.slogdet(jacobian)[1]

    points = np.random.default_rng(0).normal(size=(4, model.size))
    on_values, on_points = np.transpose([by_hand(point) for point in points])
    assert np.ptp(model.density.constrain(points)[1] - on_points) < 1e-6
    assert np.ptp(log_prior_at(model.study, model.values_at(points)) - on_values) < 1e-6
    np.testing.assert_allclose(model.points_at(model.values_at(points)), points, atol=1e-9)


def test_ratios_are_those_of_the_levels():
    model = model_of("R ~ period * region + coverage")
    _, values = one_draw(model)
    found = by_label(model, values)
    ratio = found["R[period=before,region=north]"] / found["R[period=after,region=north]"]
    assert found["R_ratio[period=before]"] == pytest.approx(ratio)
    at = {"period": "before", "region": "west"}
    R = [
        float(process(model.study, values, at | own).offspring.mean[0, 0])
        for own in ({}, {"coverage": 30}, {"coverage": "31"})
    ]
    assert R[0] == pytest.approx(found["R[period=before,region=west]"])
    assert R[2] / R[1] == pytest.approx(found["R_ratio[coverage]"])
    for faulty, message in [
        ({}, "say which is meant"),
        (at | {"region": "est"}, "'west'"),
        (at | {"x": 1}, "no formula"),
    ]:
        with pytest.raises(gwjax.InputError, match=message):
            process(model.study, values, faulty)


def test_each_cluster_has_the_likelihood_of_its_own_covariates():
    model = model_of(["R ~ coverage + (1|region)", "k ~ period"])
    point, values = one_draw(model)
    shift = values["R_log_ratio"][0] * (COVARIATES["coverage"] - COVARIATES["coverage"].mean())
    R = values["R_centre"] * np.exp(shift + np.resize(values["R_effect"], N))
    expected = log_nb_size(SIZES.sizes, R, np.repeat(values["k"][::-1], N // 2)).sum()
    evaluation = model.trim(jax.jit(lambda density: density.evaluate(point))(model.density))
    assert evaluation.log_rows @ model.frequency == pytest.approx(expected, rel=1e-10)
    np.testing.assert_allclose(evaluation.quantities, list(by_label(model, values).values()))
    assert evaluation.values.keys() == model.structure.axes.keys()


@pytest.mark.parametrize(
    ("names", "settings"),
    [
        (["R", "k", "susceptibility", "index_probs"], {**CONTACTS, "dispersion": "per_type"}),
        (["R", "share", "infectiousness"], {}),
        (["R", "k"], {"mixing": "free"}),
        (["a", "p"], {"mixing": "skeleton", "family": "geometric"}),
    ],
)
def test_a_level_has_the_law_of_a_plain_study_with_its_values(names, settings):
    model = model_of([f"{name} ~ period" for name in names], TYPED, **settings)
    point, values = one_draw(model)
    on_device = jax.jit(lambda density: density.values(point))(model.density)
    assert all(np.allclose(on_device[name], values[name]) for name in values)
    plain = gwjax.Study(TYPED, **settings)
    for number, period in enumerate(["after", "before"]):
        own = values | {name: values[name][..., number] for name in names}
        if "mean" in own:
            own["mean"] = own["mean"] * own["R"] / np.linalg.eigvals(own["mean"]).real.max()
        found, expected = process(model.study, values, {"period": period}), process(plain, own)
        jax.tree.map(np.testing.assert_allclose, found, expected)
        assert found.offspring.reproduction_number == pytest.approx(own["R"])


def test_a_custom_law_has_its_own_r_in_each_group():
    law = {"offspring": lambda m: gwjax.Poisson(2 * m), "priors": {"m": "gamma(2, 4)"}}
    model = model_of("m ~ period", **law)
    values = model.density.values(np.array([-1.0, 0.5]))
    np.testing.assert_allclose(values["R"], 2 * values["m"])
    assert [own.label for own in model.quantities][:3] == [
        "R[period=after]",
        "R[period=before]",
        "m[period=after]",
    ]


def test_detection_from_a_column():
    study = gwjax.Study(SIZES, detection="seen")
    by_stratum = np.asarray(strata(study, {"R": 0.5, "k": 1.0}).stacked.detection)
    assert study.partial_detection and [own.name for own in study.parameters] == ["R", "k"]
    assert by_stratum[study.structure.stratum(0, SIZES), 0].tolist() == COVARIATES["seen"].tolist()


def test_like_data_have_the_same_layout():
    def layout(rows):
        leaves, structure = jax.tree.flatten(
            model_of("R ~ coverage + (1|region)", SIZES.take(np.arange(rows))).density
        )
        return repr(structure), [(leaf.shape, leaf.dtype) for leaf in leaves]

    assert layout(N) == layout(N - 5)


@pytest.mark.slow
@pytest.mark.parametrize("n_types", [1, 2])
def test_fixed_levels_equal_separate_fits(n_types):
    mean, shares = (np.ones((1, 1)), None) if n_types == 1 else (np.array([[4.0, 3], [1, 2]]), [0.5, 0.5])
    laws = [gwjax.NegativeMultinomial(gwjax.mean_matrix(R, mean), k) for R, k in [(0.8, 0.3), (0.4, 1)]]
    clusters = gwjax.simulate(
        laws, 300, shares, seed=1, seeds=2, max_size=9, covariates={"period": ["a", "b"]}
    )
    settings = (
        {} if n_types == 1 else {**CONTACTS, "susceptibility": "equal", "fixed": {"index_probs": shares}}
    )
    joint = gwjax.fit_mle(clusters, formula=["R ~ period", "k ~ period"], **settings)
    apart = {
        level: gwjax.fit_mle(clusters.take(clusters.covariates["period"] == level), **settings)
        for level in "ab"
    }
    assert joint.log_likelihood == pytest.approx(sum(fit.log_likelihood for fit in apart.values()), abs=1e-6)
    for (level, fit), name in itertools.product(apart.items(), "Rk"):
        np.testing.assert_allclose(
            joint.parameters[f"{name}[period={level}]"], fit.parameters[name], rtol=2e-3
        )
