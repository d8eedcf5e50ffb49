import json

import numpy as np
import pytest
from analysis.fits import make_fit
from scipy import stats

import gwjax

MEAN, INDEX = np.array([[0.7, 0.5], [0.2, 0.8]]), [0.3, 0.7]
VALUES = {"mean": [MEAN], "k": [0.6], "index_probs": [INDEX]}


def joined(*parts):
    columns = {name: np.concatenate([each.columns()[name] for each in parts]) for name in parts[0].columns()}
    return gwjax.Clusters(types=parts[0].types, **columns)


@pytest.mark.parametrize(
    "observation",
    [
        {},
        *(
            pytest.param(own, marks=pytest.mark.slow)
            for own in ({"detection": [0.4, 0.8]}, {"condition_on_extinction": True})
        ),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:To save time")
def test_predictions_go_through_the_observation_model(observation):
    law = gwjax.NegativeMultinomial(MEAN, 0.6)
    rules = [{"seeds": 1, "min_size": 1}, {"seeds": 1, "min_size": 4}, {"seeds": 3, "min_size": 5}]
    shared = {"hide_types": 0.2, "max_size": 50, **observation}
    clusters = joined(
        *(gwjax.simulate(law, 15_000, INDEX, seed=n, **shared, **rule) for n, rule in enumerate(rules))
    )
    values = VALUES | ({"detection": [observation["detection"]]} if "detection" in observation else {})
    unscored = np.full((1, len(clusters.distinct()[0].counts)), 100.0)
    bands = gwjax.predictive_check(
        make_fit(clusters, values, pointwise=unscored, mixing="free", **observation)
    ).sizes
    assert list(bands.band) == ["1", "2", "3-4", "5-9", "10-19", "20-49", "50+"]
    assert bands.observed.sum() == 45_000
    assert (abs(bands.observed - bands.expected) < 4 * bands.expected**0.5).all()


def test_replicates_carry_sampling_noise_and_posterior_uncertainty():
    clusters = gwjax.Clusters([1, 2], frequency=[150, 50])
    certain, unsure = (
        gwjax.predictive_check(make_fit(clusters, {"R": R}, family="geometric")).sizes.iloc[0]
        for R in ([1.0], np.linspace(0.25, 1, 200))
    )
    assert certain.expected == pytest.approx(100)
    assert (certain.lower, certain.upper) == pytest.approx(stats.binom.ppf([0.025, 0.975], 200, 0.5), abs=1)
    assert certain.outside
    assert unsure.upper - unsure.lower > 55
    assert not unsure.outside


def test_censored_and_major_clusters():
    clusters = gwjax.Clusters([1, 3, 6, 2], censored=[0, 1, 0, 0], major=[0, 0, 0, 1])
    check = gwjax.predictive_check(make_fit(clusters, {"R": [2.0]}, family="geometric"))
    assert list(check.sizes.band) == ["1", "2", "3-4", "5-9", "10+"]
    assert list(check.sizes.observed) == [1, 0, 0, 1, 1]
    assert list(check.sizes.observed_at_most) == [1, 0, 1, 2, 2]
    assert "1 to 2" in str(check)
    as_large = {row["size"]: row["as_large"] for row in json.loads(json.dumps(check.to_dict()))["clusters"]}
    assert as_large[2] is None
    assert as_large[3] == pytest.approx(1 - 1 / 3 - 2 / 27)


@pytest.mark.slow
def test_a_minimum_size_that_is_almost_never_reached():
    check = gwjax.predictive_check(
        make_fit(gwjax.Clusters([15, 22], min_size=15), {"R": [0.03]}, family="poisson")
    )
    n = np.arange(15, 200)
    pmf = stats.poisson.pmf(n - 1, 0.03 * n) / n  # about 1e-17 in all
    assert list(check.sizes.band) == ["15-19", "20-49", "50+"]
    assert check.sizes.expected[1] == pytest.approx(2 * pmf[5:35].sum() / pmf.sum(), rel=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The model does not explain the mix")
def test_mers_names_the_cluster_of_26_adults():
    clusters = gwjax.datasets.mers()
    mean = np.asarray(gwjax.mean_matrix(0.62, [[4.3, 1.3], [3.0, 2.7]]))
    values = {"mean": [mean], "k": [0.4], "index_probs": [[0.05, 0.95]]}
    law = gwjax.NegativeMultinomial(mean, 0.4)
    rows = gwjax.log_likelihood_estimate(law, clusters.distinct()[0], [0.05, 0.95], method="counting").log_p
    with pytest.warns(gwjax.FitWarning, match=r"does not explain mers.csv row 8 \(26 adult\):"):
        check = gwjax.predictive_check(make_fit(clusters, values, pointwise=[rows], mixing="free"))
    assert check.clusters["size"].tolist()[:2] == [26, 13]
    assert check.clusters.implausible.sum() == 1
    # The sizes fit, but the headline must not hide that the shares of both types do not.
    assert not check.sizes.outside.any() and str(check).startswith("2 of the 9 observed figures lie outside")


def test_a_cluster_with_no_types_has_the_probability_of_its_size():
    clusters = gwjax.Clusters([[0, 0], [1, 1], [0, 2], [2, 0]], untyped=[4, 2, 2, 2])
    law = gwjax.NegativeMultinomial(MEAN, 0.6)
    rows = gwjax.log_likelihood_estimate(law, clusters.distinct()[0], INDEX, method="counting").log_p
    check = gwjax.predictive_check(make_fit(clusters, VALUES, pointwise=[rows], mixing="free"))
    blank, *partly_typed = np.exp(check.clusters.log_probability[::-1])
    assert blank == pytest.approx(sum(partly_typed))
