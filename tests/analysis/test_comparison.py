import numpy as np
import pytest
from analysis.fits import make_fit
from scipy import special, stats

import gwjax
from gwjax import Clusters, InputError
from gwjax.results.idata import import_arviz

SIZES = Clusters([1, 2, 3, 6], frequency=[30, 10, 6, 2])


def borel(R, sizes):
    return stats.poisson.logpmf(sizes - 1, R[:, None] * sizes) - np.log(sizes)


def conjugate_fit(clusters=SIZES, shape=1, rate=1):
    """With Poisson offspring and a gamma prior, the posterior of R is gamma."""
    cases = clusters.n_cases
    R = np.random.default_rng(0).gamma(shape + cases - clusters.n_clusters, 1 / (rate + cases), 4000)
    return make_fit(clusters, {"R": R}, pointwise=borel(R, clusters.distinct()[0].sizes), family="poisson")


def exact_scores(shape, rate):
    n = np.repeat(SIZES.sizes, SIZES.frequency)
    a, b = shape + (n.sum() - n) - (len(n) - 1), rate + n.sum() - n
    evidence = special.gammaln(a + n - 1) - special.gammaln(a) + a * np.log(b) - (a + n - 1) * np.log(b + n)
    return evidence + (n - 1) * np.log(n) - special.gammaln(n + 1)


def test_scores_are_those_of_exact_leave_one_out_and_of_arviz():
    fits = {"wrong prior": conjugate_fit(shape=200, rate=200), "vague": conjugate_fit()}
    comparison = gwjax.compare(fits)
    table, good, bad = comparison.table, exact_scores(1, 1), exact_scores(200, 200)
    assert list(table.model) == ["vague", "wrong prior"]
    assert list(table.elpd) == pytest.approx([good.sum(), bad.sum()], abs=0.1)
    assert table.difference_se[1] == pytest.approx((48 * np.var(good - bad, ddof=1)) ** 0.5, rel=0.03)
    assert comparison.notes[0].startswith("vague predicts best")
    assert not comparison.warnings
    arviz = import_arviz()
    direct = arviz.loo(fits["vague"].idata, reff=1.0)
    theirs = (direct.elpd_loo, direct.p_loo) if arviz.__version__ < "1" else (direct.elpd, direct.p)
    assert (table.elpd[0], table.p_loo[0]) == pytest.approx(theirs)
    assert table.se[0] == pytest.approx(
        direct.se * (48 / 47) ** (0.5 * (arviz.__version__ < "1"))
    )  # 0.x divides by n


def test_a_cluster_that_sways_the_fit_is_named():
    clusters = Clusters([1, 400], frequency=[5, 1])
    with pytest.warns(gwjax.FitWarning, match=r"Pareto k is too high \(.* for row 2 \(size 400\)\)"):
        comparison = gwjax.compare([conjugate_fit(clusters), conjugate_fit(clusters, rate=2)])
    assert set(comparison.table.model) == {"study (1)", "study (2)"}
    assert list(comparison.table.unreliable) == [1, 1]
    assert "too little to choose by" in str(comparison)


def two_types(clusters, scores=None, **settings):
    values = {"mean": np.full((200, 2, 2), 0.2), "k": np.ones(200), "index_probs": np.full((200, 2), 0.5)}
    pointwise = None if scores is None else np.tile(scores, (200, 1))
    return make_fit(clusters, values, pointwise=pointwise, mixing="free", **settings)


def test_the_order_of_rows_and_types_does_not_matter():
    one = Clusters([[0, 1], [2, 0], [0, 1]], types=["a", "b"])
    other = Clusters([[0, 2], [1, 0]], types=["b", "a"], frequency=[1, 2])
    table = gwjax.compare([two_types(one, [-1.0, -5.0]), two_types(other, [-5.0, -1.0])]).table
    assert (list(table.elpd), table.difference_se[1]) == ([-7, -7], 0)


TYPED = Clusters([[0, 1], [2, 0]], types=["a", "b"], index=["b", "a"], untyped=[0, 1])


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (
            lambda: conjugate_fit(),
            "different data .2 clusters, 4 cases, largest 3, with the types a, b against 48",
        ),
        (lambda: two_types(TYPED.replace(types=["a", "c"])), "different data"),
        (lambda: two_types(TYPED.replace(counts=[[0, 1], [1, 1]])), "they differ in counts"),
        (lambda: two_types(TYPED.replace(censored=[0, 1])), "different data"),
        (lambda: two_types(TYPED, untyped="unweighted"), "weight untyped cases differently"),
        (lambda: two_types(TYPED, detection=0.5), "partial detection ignores index types"),
        (lambda: make_fit([1], {"R": [0.5]}, family="poisson"), "AIC"),
        (lambda: make_fit([1], {"R": [0.5, 0.6]}, family="poisson"), "too few"),
        (lambda: "folder", "load_fit"),
    ],
)
def test_what_cannot_be_compared_is_refused(other, message):
    with pytest.raises(InputError, match=message):
        gwjax.compare({"one": two_types(TYPED), "other": other()})


def test_one_fit_is_not_enough():
    with pytest.raises(InputError, match="two or more"):
        gwjax.compare([conjugate_fit()])


@pytest.mark.slow
def test_a_pooled_fit_is_ranked_against_a_grouped_one(grouped_fit):
    pooled = gwjax.fit(grouped_fit.study.replace(formulas={}))
    comparison = gwjax.compare({"pooled": pooled, "by period": grouped_fit})
    table = comparison.table.set_index("model")
    assert list(table.index) == ["by period", "pooled"]
    assert (table.R["pooled"], np.isnan(table.R["by period"])) == (pooled.parameters["R"].estimate, True)
    assert "R[period=after]" in str(comparison)
    direct = import_arviz().compare({"pooled": pooled.idata, "by period": grouped_fit.idata})
    assert table.difference_se["pooled"] == pytest.approx(direct.dse["pooled"], rel=0.05)


@pytest.mark.filterwarnings("ignore:To save time")
def test_fits_at_different_detail_are_refused():
    clusters = Clusters([[0, 1], [4, 3]], types=["a", "b"])
    with pytest.raises(InputError, match=r"different detail \(full and 3\).*--detail 3"):
        gwjax.compare([two_types(clusters), two_types(clusters, detail=3)])
