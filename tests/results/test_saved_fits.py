"""Saved fits. Those in format_1/ were written under ArviZ 0.23 (nuts.nc) and 1.3 (mle.nc), and must always open."""

import dataclasses
import math
import shutil
from pathlib import Path

import h5py
import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr

import gwjax
from gwjax.results import storage
from gwjax.results.idata import import_arviz

FORMAT_1 = Path(__file__).with_name("format_1")
TYPES = ["<5 / é", '60+, "old"']


@pytest.fixture
def fit():
    return gwjax.load_fit(FORMAT_1 / "nuts.nc")


@pytest.fixture
def file(tmp_path):
    return shutil.copy(FORMAT_1 / "nuts.nc", tmp_path / "fit.nc")


def assert_same(one, other):
    assert one.study.to_json() == other.study.to_json()
    for field in dataclasses.fields(one)[1:]:
        assert type(getattr(one, field.name)) is type(getattr(other, field.name))
        np.testing.assert_equal(getattr(one, field.name), getattr(other, field.name))


def test_a_format_1_posterior_opens(fit):
    assert (fit.study.name, list(fit.study.types), fit.study.family) == ("Tiny é", TYPES, "poisson")
    assert fit.parameters["R"] == pytest.approx((0.260855, 0.137712, 0.978893), abs=1e-6)
    assert fit.parameters["R"].estimate == np.median(fit.values["R"])
    assert fit.values["mean"].shape == (2, 20, 2, 2)
    assert fit.sample_stats["diverging"].dtype == bool
    assert fit.prob_supercritical == 0.025
    assert "P(R > 1)" in str(fit)


def test_a_format_1_maximum_opens():
    fit = gwjax.load_fit(FORMAT_1 / "mle.nc")
    assert fit.parameters["k"] == (math.inf, pytest.approx(0.33844, abs=1e-5), math.inf)
    assert fit.boundary == ("k",)
    assert fit.to_dict()["parameters"]["k"]["estimate"] is None
    assert fit.summary().loc["R", "estimate"] == pytest.approx(0.5)
    assert float(fit.idata.log_likelihood["clusters"].sum()) == pytest.approx(fit.log_likelihood)


@pytest.mark.parametrize("name", ["nuts.nc", "mle.nc"])
def test_a_round_trip_keeps_everything(name, tmp_path):
    fit = gwjax.load_fit(FORMAT_1 / name)
    assert fit.save(tmp_path / "new" / "földer") == tmp_path / "new" / "földer" / "fit.nc"
    assert_same(fit, gwjax.load_fit(str(tmp_path / "new" / "földer")))


def test_arviz_gets_names_and_a_log_likelihood_per_cluster(fit, tmp_path):
    arviz = import_arviz()
    for idata in (fit.idata, arviz.from_netcdf(fit.save(tmp_path))):
        mean = idata.posterior["mean"].sel(infector=TYPES[0], infectee=TYPES[1])
        np.testing.assert_array_equal(mean, fit.values["mean"][..., 0, 1])
        assert f"index_probs[{TYPES[1]}]" in arviz.summary(idata).index

        # The first two clusters are lone cases of the first type, who infected nobody.
        lone = np.log(fit.values["index_probs"][..., 0]) - fit.values["mean"][..., 0, :].sum(axis=-1)
        pointwise = idata.log_likelihood["clusters"]
        assert dict(pointwise.sizes) == {"chain": 2, "draw": 20, "cluster": 10}
        np.testing.assert_allclose(pointwise[..., :2], np.stack([lone, lone], axis=-1), rtol=1e-10)
        assert idata.observed_data["clusters"].values.tolist() == [1] * 7 + [2, 2, 1]


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_can_cross_validate(fit):
    loo = import_arviz().loo(fit.idata, pointwise=True)
    assert loo.n_data_points == 10


def test_a_huge_pointwise_log_likelihood_is_left_out(fit, tmp_path):
    clusters = fit.study.clusters.replace(frequency=10_000_000)
    huge = dataclasses.replace(fit, study=fit.study.replace(clusters=clusters))
    assert huge.save(tmp_path).stat().st_size < 100_000
    assert_same(huge, gwjax.load_fit(tmp_path))
    with pytest.warns(gwjax.FitWarning, match="idata has none"):
        assert not hasattr(huge.idata, "log_likelihood")


def test_an_earlier_fit_is_replaced_only_on_request(file):
    other, before = gwjax.load_fit(FORMAT_1 / "mle.nc"), file.read_bytes()
    with pytest.raises(gwjax.InputError, match="already holds a fit"):
        other.save(file.parent)
    with pytest.raises(gwjax.InputError, match="is not a folder"):
        other.save(file / "inside")
    assert file.read_bytes() == before
    other.save(file.parent, overwrite=True)
    assert gwjax.load_fit(file.parent).algorithm == "mle"


def test_an_interrupted_save_loses_nothing(fit, file, monkeypatch):
    def interrupted(stream):
        raise KeyboardInterrupt

    monkeypatch.setattr("os.fsync", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit.save(file.parent, overwrite=True)
    assert list(file.parent.iterdir()) == [file]
    assert_same(fit, gwjax.load_fit(file))


@pytest.mark.parametrize(
    "damage",
    [
        lambda content, fit: b"",
        lambda content, fit: b"size\n1\n",
        lambda content, fit: content[: len(content) // 2],
        lambda content, fit: content.replace(b"0.26085", b"0.96085"),
        lambda content, fit: content.replace(fit.values["R"][0, 3].tobytes(), bytes(8)),
    ],
    ids=["empty", "text", "cut short", "an estimate", "a draw"],
)
def test_damage_is_named(damage, fit, file):
    file.write_bytes(damage(file.read_bytes(), fit))
    with pytest.raises(gwjax.InputError, match=r"fit\.nc is damaged"):
        gwjax.load_fit(file)


def test_other_files_are_refused(file, tmp_path):
    with h5py.File(file, "r+") as content:
        content.attrs["gwjax_format"] = storage.FORMAT + 1
    with pytest.raises(gwjax.InputError, match="Upgrade gwjax"):
        gwjax.load_fit(file)
    xr.Dataset({"x": ("i", [1.0])}).to_netcdf(file, engine="h5netcdf")
    with pytest.raises(gwjax.InputError, match="not a fit that gwjax saved"):
        gwjax.load_fit(file)
    with pytest.raises(gwjax.InputError, match="no saved fit"):
        gwjax.load_fit(tmp_path / "elsewhere")


def test_python_objects_are_supplied_again(tmp_path):
    def law(rate):
        return gwjax.Poisson(rate)

    objects = {"offspring": law, "priors": {"rate": dist.Gamma(2.0, 2.0)}}
    fit = gwjax.load_fit(FORMAT_1 / "mle.nc")
    dataclasses.replace(fit, study=gwjax.Study(fit.study.clusters, **objects)).save(tmp_path)
    with pytest.raises(gwjax.InputError, match="supply the object"):
        gwjax.load_fit(tmp_path).process({"rate": 0.3})
    assert gwjax.load_fit(tmp_path, **objects).process({"rate": 0.3}).offspring.mean.item() == 0.3
    with pytest.raises(gwjax.InputError, match="only offspring and priors"):
        gwjax.load_fit(tmp_path, family="poisson")
    with pytest.raises(gwjax.InputError, match="names an axis"):
        gwjax.Study(fit.study.clusters, offspring=lambda draw: law(draw), priors={"draw": "gamma(2, 2)"})


def test_other_objects_never_relabel_a_fit(file, fit, tmp_path):
    with pytest.raises(gwjax.InputError, match=r"used the prior .* for mean.*, not gamma\(9, 1\)"):
        gwjax.load_fit(file, priors={"mean": "gamma(9, 1)"})
    with pytest.raises(gwjax.InputError, match="used the family poisson"):
        gwjax.load_fit(file, offspring=gwjax.Poisson)

    objects = {"offspring": lambda rate: gwjax.Poisson(rate), "priors": {"rate": dist.Gamma(2.0, 2.0)}}
    maximum = gwjax.load_fit(FORMAT_1 / "mle.nc")
    values = {"rate": np.full((1, 1), 0.5), "R": np.full((1, 1), 0.5)}
    study = gwjax.Study(maximum.study.clusters, **objects)
    saved = dataclasses.replace(maximum, study=study, values=values).save(tmp_path / "custom")
    assert gwjax.load_fit(saved, **objects).study.is_runnable
    with pytest.raises(gwjax.InputError, match=r"for rate, not Gamma\(concentration=5.0"):
        gwjax.load_fit(saved, priors={"rate": dist.Gamma(5.0, 2.0)})
    with pytest.raises(gwjax.InputError, match="gives another R"):
        gwjax.load_fit(saved, offspring=lambda rate: gwjax.Poisson(2 * rate))


def test_format_1_has_no_date(fit):
    assert fit.created is None
    assert fit.sampler == "nuts"


def test_groups_and_several_sources_are_saved_with_their_names(tmp_path):
    period = {"period": ["after", "before", "before"]}
    sizes = gwjax.Clusters([1, 2, 2], frequency=[3, 1, 1], covariates=period)
    counts = gwjax.SecondaryCases([0, 4, 0], covariates=period)
    study = gwjax.load_study([sizes, counts], by="period", family="poisson")
    rng = np.random.default_rng(0)
    axes = study.structure.axes
    fit = dataclasses.replace(
        gwjax.load_fit(FORMAT_1 / "nuts.nc"),
        study=study,
        values={name: rng.random((2, 5, *map(len, own.values()))) for name, own in axes.items()},
        sample_stats={},
        prior={},
        pointwise=np.broadcast_to(-np.arange(5.0), (2, 5, 5)).copy(),
    )
    loaded = gwjax.load_fit(fit.save(tmp_path))
    assert_same(fit, loaded)
    np.testing.assert_array_equal(loaded.idata.posterior["R"].sel(period="before"), fit.values["R"][..., 1])
    pointwise, observed = loaded.idata.log_likelihood, loaded.idata.observed_data
    assert pointwise["clusters"].values[0, 0].tolist() == [0, 0, 0, -1, -1]
    assert pointwise["secondary_cases"].values[0, 0].tolist() == [-2, -4, -3]
    assert observed["secondary_cases"].values.tolist() == [0, 4, 0]
    assert loaded.to_dict()["data"]["clusters"] == 5


def test_draws_are_spread_over_all_chains(fit):
    assert fit.draws()["mean"].shape == fit.draws(1000)["mean"].shape == (40, 2, 2)
    np.testing.assert_array_equal(fit.draws(4)["R"], fit.values["R"][:, ::10].ravel())
