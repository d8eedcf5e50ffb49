"""Routine surveillance: sizes in bins, and bare totals of imported and local cases."""

import numpy as np
import pytest
from oracles import one_type_logpmf

import gwjax
from gwjax import Clusters

BINS = Clusters([1, 2, 5, 10], up_to=[0, 4, 9, 0], censored=[0, 0, 0, 1], frequency=[120, 40, 11, 6])


@pytest.mark.parametrize("R", [0.6, 3.0])
def test_a_bin_is_the_sum_of_its_sizes_from_the_minimum_up(R):
    p = np.exp(one_type_logpmf(R, 0.4, np.arange(1, 400)))
    table = Clusters([2, 2, 100], up_to=[4, 4, 399], min_size=[1, 3, 1])
    expected = [p[1:4].sum(), p[2:4].sum() / (1 - p[:2].sum()), p[99:].sum()]
    found = gwjax.log_likelihood_estimate(gwjax.NegativeMultinomial(R, 0.4), table).log_p
    np.testing.assert_allclose(found, np.log(expected), rtol=1e-9)


def test_bins_are_described_kept_and_censored():
    study = gwjax.Study.from_json(gwjax.Study(BINS).to_json())
    assert study.clusters.up_to.tolist() == [0, 4, 9, 0] and BINS.describe(1) == "row 2 (size 2 to 4)"
    assert "Data: 177 clusters, at least 315 cases, with sizes in bins" in study.describe()
    assert BINS.censored_at(5).upper_bounds().tolist() == [1, 4, np.inf, np.inf]
    assert gwjax.Study([Clusters([3]), BINS]).clusters.up_to.tolist() == [0, 0, 4, 9, 0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Clusters([5], up_to=4), "more cases than its up_to"),
        (lambda: Clusters([2], up_to=4, censored=True), "keep one"),
        (lambda: Clusters([2], up_to=4, min_size=5), "smaller than the minimum"),
        (lambda: Clusters([2], up_to=10**6), "give it as censored"),
        (lambda: BINS.censored_at(7), "where a bin begins"),
    ],
)
def test_bad_bins(make, message):
    with pytest.raises(gwjax.InputError, match=message):
        make()


@pytest.mark.slow
def test_the_check_of_binned_sizes_has_the_bins_for_its_bands():
    sizes = gwjax.predictive_check(gwjax.fit_mle(BINS)).sizes
    assert sizes.band.tolist() == ["1", "2-4", "5-9", "10+"] and not sizes.outside.any()
    assert sizes.observed.tolist() == sizes.observed_at_most.tolist() == [120, 40, 11, 6]


@pytest.mark.slow
def test_totals_give_one_less_the_share_imported_and_no_advice_to_censor():
    totals = Clusters([200 + 300], seeds=200)
    fit = gwjax.fit_mle(totals, family="geometric")
    assert fit.parameters["R"].estimate == pytest.approx(1 - 200 / 500, rel=1e-4)
    assert "censor" not in " ".join([*fit.study.notes, *fit.warnings])
    assert not gwjax.predictive_check(fit).sizes.outside.any()
    assert "censor" in " ".join(gwjax.Study(Clusters([500], seeds=2)).notes)
