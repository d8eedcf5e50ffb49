"""Simulated clusters. That they follow the likelihood is tested with each observation model."""

import numpy as np
import pytest
from oracles import Series, one_type_logpmf
from scipy.stats import chisquare

import gwjax

MEAN = np.array([[0.5, 0.3], [0.2, 0.4]])
LAW = gwjax.NegativeMultinomial(MEAN, 0.7)


def test_a_seed_fixes_the_clusters():
    first, again, other = (gwjax.simulate(LAW, 200, [0.5, 0.5], seed=seed).counts for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).any()


@pytest.mark.parametrize(
    ("law", "series"),
    [
        (gwjax.Poisson(MEAN), Series(MEAN, np.inf)),
        (gwjax.NegativeMultinomial(MEAN, [0.1, 3]), Series(MEAN, [0.1, 3])),
        (gwjax.IndependentNegativeBinomial(MEAN, [0.1, 3]), Series(MEAN, [0.1, 3], shared=False)),
        (gwjax.CustomOffspring(lambda h, m: 1 / (1 + m @ (1 - h)), MEAN, n_types=2), Series(MEAN, 1.0)),
    ],
    ids=["poisson", "shared", "independent", "custom"],
)
def test_each_family_follows_its_final_size_law(law, series):
    counts = gwjax.simulate(law, 30_000, [1, 0], seed=3).counts
    cells = [[first, second] for first in range(1, 5) for second in range(4)]
    chances = np.exp(series.logpmf([[1, 0]] * len(cells), cells))
    observed = [(counts == cell).all(axis=1).sum() for cell in cells]
    # Capped clusters show their index case alone; at this R there are none.
    assert (
        chisquare([*observed, 30_000 - sum(observed)], 30_000 * np.r_[chances, 1 - chances.sum()])[1] > 1e-4
    )


def test_capped_clusters_are_censored_at_the_cap():
    clusters = gwjax.simulate(gwjax.Geometric(2.0), 10_000, seed=0, max_size=30)
    assert (clusters.censored == (clusters.sizes == 30)).all() and clusters.sizes.max() == 30
    chance = 1 - np.exp(one_type_logpmf(2.0, 1.0, np.arange(1, 30))).sum()
    assert abs(clusters.censored.mean() - chance) < 0.02


def test_censoring_what_is_known_not_to_be_major_is_pointed_out():
    with pytest.warns(gwjax.DataWarning, match="biases R upwards"):
        gwjax.simulate(gwjax.Poisson(1.2), 500, seed=0, max_size=10, mark_major=True)


def test_a_law_that_never_dies_out():
    law = gwjax.CustomOffspring(lambda h, _: (h + h**2) / 2, n_types=1)
    assert gwjax.simulate(law, 20, seed=0, mark_major=True).major.all()
    with pytest.raises(gwjax.InputError, match="never end"):
        gwjax.simulate(law, 20, seed=0, condition_on_extinction=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_clusters": 0}, "n_clusters is 0"),
        ({"n_clusters": 2.5}, "n_clusters is 2.5"),
        ({"n_clusters": 10**8}, "simulate in parts"),
        ({"seed": None}, "seed is None"),
        ({"seed": -1}, "seed is -1"),
        ({"seeds": "two"}, "seeds is 'two'"),
        ({"seeds": 5, "max_size": 5}, "raise it above seeds"),
        ({"min_size": 2000}, "to min_size"),
        ({"hide_types": 1.5}, "must be a probability"),
        ({"hide_types": [0.1, 0.2]}, "must be a probability"),
        ({"types": ["a"]}, "1 names for 2 types"),
        ({"index_probs": None}, "index_probs is missing"),
        ({"offspring": gwjax.Poisson(0 * MEAN), "min_size": 2}, "too few to reach 1,000"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(gwjax.InputError, match=message):
        gwjax.simulate(
            **{"offspring": LAW, "n_clusters": 1000, "index_probs": [1, 0], "seed": 0, **arguments}
        )


def test_each_group_has_its_own_law_size_and_detection():
    laws = gwjax.Poisson(np.array([0.2, 0.6, 0.6])[:, None, None])
    clusters = gwjax.simulate(
        laws, [3000, 4000, 5000], seed=0, detection=[1, 1, 0.5], covariates={"region": ["a", "b", "c"]}
    )
    groups = [clusters.sizes[clusters.covariates["region"] == name] for name in "abc"]
    assert list(map(len, groups)) == [3000, 4000, 5000]
    # A cluster goes unseen with chance u = exp(R (u - 1)) / 2, and has 1 / (2 (1 - R)) detected cases on average.
    unseen = 0.0
    for _ in range(50):
        unseen = np.exp(0.6 * (unseen - 1)) / 2
    np.testing.assert_allclose(
        [sizes.mean() for sizes in groups], [1.25, 2.5, 1.25 / (1 - unseen)], rtol=0.05
    )
    with pytest.raises(gwjax.InputError, match="a value for each of 3 groups"):
        gwjax.simulate(laws, 1, seed=0, covariates={"region": ["a", "b"]})
