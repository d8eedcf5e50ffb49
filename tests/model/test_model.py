"""A study as a density: major outbreaks, sources, age bands, and what the host does without JAX."""

import subprocess
import sys

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats
from scipy.integrate import trapezoid

import gwjax
from gwjax.evidence.secondary.table import SecondaryCases
from gwjax.model.model import Model
from gwjax.model.processes import process, strata
from gwjax.study.sources import Source
from gwjax.study.vectors import scalars

SIZES = gwjax.Clusters([1, 1, 2, 5])
MAJOR = gwjax.Clusters([1, 2, 500, 3], major=[0, 0, 1, 0], covariates={"period": ["a", "b", "b", "a"]})
BANDS = [f"{age}-{age + 4}" for age in range(0, 75, 5)] + ["75+"]


def test_planning_a_built_in_model_compiles_nothing_and_imports_no_heavy_library():
    script = """
import sys, jax, numpy as np, gwjax
from gwjax.model.model import Model
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: sys.exit(event))
model = Model(gwjax.Study(gwjax.Clusters([1, 2, 90], major=[0, 0, 1]), priors={"R": "gamma(2, 2)"}))
model.values_at(model.starting_points(np.random.default_rng(0), 4))
assert not {"scipy", "numpyro", "pandas", "formulae"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_prior_on_the_inverse_root_of_k_has_two_spellings():
    for priors in ({"1/sqrt(k)": "halfnormal(1.483)"}, {"k": "inverse_sqrt_halfnormal(1.483)"}):
        study = gwjax.Study.from_json(gwjax.Study(SIZES, priors=priors).to_json())
        assert str(study.parameters[1].prior) == "inverse_sqrt_halfnormal(1.483)"
    with pytest.raises(gwjax.InputError, match="can only be halfnormal"):
        gwjax.Study(SIZES, priors={"1/sqrt(k)": "gamma(1, 1)"})


@pytest.mark.parametrize(
    ("settings", "prior", "least"),
    [
        ({}, stats.lognorm(1), 1),
        ({"priors": {"R": "uniform(0, 4)"}}, stats.uniform(0, 4), 1),
        ({"same_sequence": 0.5, "priors": {"R": "gamma(2, 2)"}}, stats.gamma(2, scale=0.5), 2),
        ({"mixing": "free"}, stats.lognorm(1.5, scale=np.exp(-1)), 1),
    ],
)
def test_a_major_outbreak_truncates_the_prior_of_r(settings, prior, least):
    model = Model(gwjax.Study(MAJOR, family="poisson", **settings))
    grid = np.linspace(-20, 20, 8001)[:, None]
    R, weight = model.values_at(grid)["R"], np.exp(model.density.constrain(grid)[1])
    assert R.min() > least
    mean = prior.expect(np.log, lb=least, conditional=True)
    assert trapezoid(np.log(R) * weight) / trapezoid(weight) == pytest.approx(mean, rel=1e-4)
    draws = model.values_at(model.prior_points(np.random.default_rng(0), 4000))["R"]
    assert np.log(draws).mean() == pytest.approx(mean, rel=0.05)


def test_only_the_group_with_a_major_outbreak_is_kept_above_one():
    model = Model(gwjax.Study(MAJOR, by="period", family="poisson"))
    grid = np.stack(np.meshgrid(*[np.linspace(-14, 14, 281)] * 2), axis=-1).reshape(-1, 2)
    R, weight = model.values_at(grid)["R"], np.exp(model.density.constrain(grid)[1])
    assert R[:, 1].min() > 1 > R[:, 0].min()
    drawn = model.prior_values(np.random.default_rng(0), 400_000)["R"]
    np.testing.assert_allclose(
        weight @ np.log(R) / weight.sum(), np.log(drawn[drawn[:, 1] > 1]).mean(axis=0), atol=0.01
    )


@pytest.mark.parametrize(("factor", "labels"), [(1, ["R"]), (2, ["R", "R_parameter"])])
def test_a_custom_parameter_named_r_never_replaces_r(factor, labels):
    study = gwjax.Study(SIZES, offspring=lambda R: gwjax.Poisson(factor * R), priors={"R": "gamma(2, 4)"})
    model = Model(study)
    values = model.density.values(np.log([0.3]))
    assert [quantity.label for quantity in model.quantities] == list(scalars(study, values)) == labels
    assert values["R"] == pytest.approx(0.3 * factor)
    assert process(study, values).offspring.reproduction_number == pytest.approx(0.3 * factor)


def test_a_prior_that_was_lost_in_saving_is_asked_for():
    study = gwjax.Study(SIZES, priors={"R": dist.Gamma(2.0, 2.0)})
    assert not Model(study).is_portable
    with pytest.raises(gwjax.InputError, match=r"supply it, as in load_study\(study, priors=\{'R'"):
        Model(gwjax.Study.from_json(study.to_json()))


def two_sources():
    genomes = Source("genomes", gwjax.Clusters([1, 1, 3]), {"same_sequence": "estimated", "detection": 0.5})
    priors = {"same_sequence": "beta(6, 4)", "detection": "beta(8, 2)"}
    study = gwjax.Study([Source("cases", SIZES), genomes], detection="estimated", priors=priors)
    return study, {"R": 0.8, "k": 2.0, "detection": 0.9, "detection_genomes": 0.5, "same_sequence": 0.6}


def test_each_source_sees_the_process_in_its_own_way():
    study, values = two_sources()
    assert [own.label for own in study.parameters] == list(values)
    assert process(study, values, source=1).offspring.mean == 0.8
    seen = [strata(study, values, source).at(0) for source in (0, 1)]
    np.testing.assert_allclose(
        [(own.offspring.mean[0], own.detection) for own in seen], [[[0.8], [0.9]], [[0.48], [0.5]]]
    )


@pytest.mark.slow
def test_the_likelihoods_of_sources_add_up():
    study, values = two_sources()
    model = Model(study)
    (point,) = model.points_at({name: np.array([value]) for name, value in values.items()})
    expected = gwjax.log_likelihood(gwjax.NegativeMultinomial(0.8, 2), SIZES, detection=0.9)
    expected += gwjax.log_likelihood(
        gwjax.NegativeMultinomial(0.48, 2), study.sources[1].table, detection=0.5
    )
    np.testing.assert_allclose(jax.jit(model.density.log_likelihood)(point), expected, rtol=1e-8)
    assert model.describe(len(model.frequency) - 1).endswith("in genomes")


def test_secondary_cases_alone_do_not_estimate_index_probs():
    table = SecondaryCases([[1, 0], [0, 2]], ["a", "b"], infector=["a", "b"])
    assert gwjax.Study(table).parameters[-1].fixed == (0.5, 0.5)
    assert gwjax.Study(table, priors={"index_probs": "dirichlet(9)"}).parameters[-1].fixed is None


def by_age(**settings):
    clusters = gwjax.Clusters(np.eye(16, dtype=int), BANDS)
    return Model(gwjax.Study(clusters, contacts=1 + np.eye(16), contactor="rows", **settings))


def test_susceptibility_can_be_shared_among_bands():
    model = by_age(susceptibility_breaks=[20, 60], reference="30-34", fixed={"susceptibility[60+]": 3})
    assert [own.label for own in model.quantities if own.name == "susceptibility"] == ["susceptibility[0-19]"]
    values = model.values_at(np.full(model.size, np.log(0.5)))
    np.testing.assert_allclose(values["susceptibility"], [0.5] * 4 + [1] * 8 + [3] * 4)
    with pytest.raises(gwjax.InputError, match="no age band starts there"):
        by_age(susceptibility_breaks=[18])


def test_a_smooth_susceptibility_follows_a_steady_rise_with_four_parameters():
    model = by_age(susceptibility="smooth", reference="30-34")
    knots = [
        BANDS.index(own.element[0])
        for own in model.study.parameters
        if own.name == "susceptibility" and own.prior
    ]
    point = np.r_[0, 0, 0.1 * (np.array(knots) - 6), np.zeros(15)]
    values = model.values_at(point[None])
    assert len(knots) == 4
    np.testing.assert_allclose(np.log(values["susceptibility"][0]), 0.1 * (np.arange(16) - 6), atol=1e-12)
    np.testing.assert_allclose(model.points_at(values)[0], point, atol=1e-12)
    assert sum(own.name == "susceptibility" for own in model.quantities) == 15
