"""Each way of observing clusters, alone and combined: reference values, enumeration and simulation."""

import itertools
import math
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import Series, finite_differences, one_type_logpmf, reference
from scipy.stats import chi2

import gwjax
from gwjax import Clusters

MEAN, K = np.array([[0.25, 0.15], [0.1, 0.2]]), 0.7
LAW, SERIES = gwjax.NegativeMultinomial(MEAN, K), Series(MEAN, K)
PROBS, DETECTION = np.array([0.4, 0.6]), [0.3, 0.8]

EVENTS = {
    "index type 1, counts [2, 3], given a total of at least 2": lambda: gwjax.log_likelihood(
        LAW, Clusters([[2, 3]], index=1, min_size=2), [0, 1]
    ),
    "index type 0, a total of at least 12": lambda: gwjax.log_likelihood(
        LAW, Clusters([[1, 0]], index=0, untyped=11, censored=True), [1, 0]
    ),
    "index type 0, counts of at least [3, 2]": lambda: gwjax.log_likelihood(
        LAW, Clusters([[3, 2]], index=0, censored=True), [1, 0]
    ),
    "index cases [2, 1], counts [4, 5]": lambda: gwjax.final_size_logpmf(LAW, [[2, 1]], [[4, 5]]),
    "index type 0, detection [0.3, 0.8], nothing detected": lambda: gwjax.final_size_logpmf(
        LAW, [0], [[0, 0]], detection=DETECTION
    ),
    "index type 1, detection [0.3, 0.8], detected counts [1, 4]": lambda: gwjax.final_size_logpmf(
        LAW, [1], [[1, 4]], detection=DETECTION
    ),
    "index types mixed [0.4, 0.6], detection [0.3, 0.8], detected counts [0, 3], given at least one detected": (
        lambda: gwjax.log_likelihood(LAW, Clusters([[0, 3]]), PROBS, detection=DETECTION)
    ),
}


@pytest.mark.parametrize("case", reference("observation"), ids=lambda case: case["event"])
def test_reference_events(case):
    np.testing.assert_allclose(EVENTS[case["event"]](), case["log_probability"], rtol=0, atol=1e-7)


def every_record(n_types, seeds, min_size, max_size, thinned, hide):
    """Every row that `simulate` can write, and the factor of its chance that the likelihood leaves out.

    That factor is the chance of losing just so many labels, which holds no parameter of the outbreak.
    """
    rows, factors = [], []
    marked = 0 if thinned else seeds

    def splits(total):  # among the types, and last the untyped
        ways = itertools.product(range(total + 1), repeat=n_types + 1)
        return [np.array(way) for way in ways if sum(way) == total and (hide or not way[-1])]

    for index in splits(marked):
        which = math.comb(marked, index[-1]) * hide ** index[-1] * (1 - hide) ** index[:-1].sum()
        for size in range(max(min_size, marked), max_size):
            for others in splits(size - marked):
                rows.append((index, index + others, False))
                factors.append(which * hide ** others[-1] * (1 - hide) ** others[:-1].sum())
        rows.append((index, index + (max_size - marked) * np.eye(n_types + 1, dtype=int)[-1], True))
        factors.append(which)
    index, counts, censored = map(np.array, zip(*rows, strict=True))
    clusters = Clusters(
        counts[:, :-1],
        untyped=counts[:, -1],
        index_counts=index[:, :-1],
        untyped_index=index[:, -1],
        seeds=seeds,
        censored=censored,
        min_size=min_size,
    )
    return clusters, np.array(factors)


def keys(clusters):
    columns = (clusters.counts, clusters.untyped, clusters.index_counts, clusters.censored)
    return list(map(tuple, np.column_stack(columns).tolist()))


def slow(**settings):
    return pytest.param(settings, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "settings",
    [
        {"hide_types": 0.3, "min_size": 2},
        {"detection": DETECTION, "seeds": 2, "min_size": 2, "hide_types": 0.3},
        slow(),
        slow(seeds=2, hide_types=0.3, min_size=3),
        slow(detection=DETECTION),
        slow(condition_on_extinction=True, seeds=2, min_size=3),
        slow(condition_on_extinction=True, detection=0.5, hide_types=0.3),
    ],
    ids=lambda settings: ",".join(settings) or "plain",
)
def test_records_sum_to_one_and_agree_with_simulation(settings):
    recorded, factors = every_record(
        2,
        settings.get("seeds", 1),
        settings.get("min_size", 1),
        5,
        "detection" in settings,
        settings.get("hide_types", 0.0),
    )
    options = {name: settings[name] for name in ("detection", "condition_on_extinction") if name in settings}
    for scale in (1, 4):  # R is 0.35, then 1.4
        law = gwjax.NegativeMultinomial(scale * MEAN, [K, 2.0])
        log_p, error = gwjax.log_likelihood_estimate(law, recorded, PROBS, **options)
        chances = factors * np.exp(log_p)
        assert error.max() < 1e-7
        np.testing.assert_allclose(chances.sum(), 1, rtol=0, atol=1e-9)

        seen = Counter(keys(gwjax.simulate(law, 40_000, PROBS, seed=scale, max_size=5, **settings)))
        observed, expected = np.array([seen[key] for key in keys(recorded)]), 40_000 * chances
        assert observed.sum() == 40_000
        assert chi2.sf(((observed - expected) ** 2 / expected).sum(), len(expected) - 1) > 1e-4


def test_missing_labels_against_enumerating_each_case():
    """Weighted sums over the type of each untyped case; unweighted, over their totals."""
    clusters = Clusters([[1, 2]] * 3, untyped=2, index=[1, "untyped", None])
    completions = [[3, 2], [2, 3], [1, 4]]
    p = np.exp([SERIES.logpmf([seed] * 3, completions) for seed in np.eye(2, dtype=int)]) * PROBS[:, None]
    weighted = [
        p[1] @ [3 * 1, 2 * 2, 1 * 3],
        p[0] @ [2 * 1, 1 * 3, 0] + p[1] @ [0, 2 * 1, 1 * 3],
        p.sum(axis=0) @ [3 * 1, 2 * 3, 1 * 6],
    ]
    for rule, exact in {"weighted": weighted, "unweighted": [p[1].sum(), p.sum(), p.sum()]}.items():
        found = gwjax.log_likelihood_estimate(LAW, clusters, PROBS, rule, "counting").log_p
        np.testing.assert_allclose(found, np.log(exact), rtol=1e-12)


@pytest.mark.slow
def test_a_censored_cluster_with_typed_and_untyped_cases():
    """At least 2 and 1 by type, and 5 in all: every outcome but the few that fall short."""
    law = Series(4 * MEAN, K)
    short = [[2, 1], [3, 1], [2, 2]]
    exact = np.exp(law.logtail([[0, 1]], [[2, 1]])) - np.exp(law.logpmf([[0, 1]] * 3, short)).sum()
    clusters = Clusters([[2, 1]], untyped=2, index=1, censored=True)
    found = gwjax.log_likelihood(gwjax.NegativeMultinomial(4 * MEAN, K), clusters, PROBS)
    np.testing.assert_allclose(found, np.log(PROBS[1] * exact[0]), rtol=1e-9)


def test_major_outbreaks():
    law, q = gwjax.NegativeMultinomial(4 * MEAN, K), Series(4 * MEAN, K).extinction()
    clusters = Clusters([[9, 9]] * 3, index=[0, None, None], seeds=[1, 1, 2], major=True)
    exact = [PROBS[0] * (1 - q[0]), 1 - PROBS @ q, 1 - (PROBS @ q) ** 2]
    np.testing.assert_allclose(
        np.exp(gwjax.log_likelihood_estimate(law, clusters, PROBS).log_p), exact, 1e-12
    )
    assert gwjax.log_likelihood(LAW, clusters, PROBS) == -np.inf

    share = gwjax.simulate(law, 20_000, PROBS, seed=0, seeds=2, mark_major=True).major.mean()
    assert abs(share - exact[2]) < 4 * np.sqrt(0.25 / 20_000)


def test_conditioning_on_extinction_divides_by_q_and_cannot_tell_R_from_its_dual():
    clusters = Clusters([1, 2, 5, 9], seeds=[1, 1, 2, 1])

    def conditional(R):
        return gwjax.log_likelihood(gwjax.Geometric(R), clusters, condition_on_extinction=True)

    exact = one_type_logpmf(2.5, 1.0, clusters.sizes, clusters.seeds).sum() - 5 * np.log(1 / 2.5)
    np.testing.assert_allclose([conditional(2.5), conditional(1 / 2.5)], exact, rtol=1e-12)
    np.testing.assert_allclose(
        jax.grad(conditional)(2.5), finite_differences(lambda x: conditional(x[0]), [2.5])[0]
    )
    with pytest.raises(gwjax.InputError, match="major outbreak, which conditioning"):
        gwjax.log_likelihood(gwjax.Poisson(2.0), Clusters([50], major=True), condition_on_extinction=True)


def test_the_plague_table_at_its_maximum():
    found = gwjax.log_likelihood(gwjax.Poisson(1.0265), gwjax.datasets.plague())
    np.testing.assert_allclose(found, -72.363, rtol=0, atol=5e-4)


@pytest.mark.slow
def test_derivatives_with_everything_at_once():
    clusters = Clusters(
        [[1, 2], [0, 0], [3, 3]], untyped=[1, 6, 0], seeds=2, censored=[0, 1, 0], major=[0, 0, 1], min_size=2
    )

    def log_likelihood(x):
        law = gwjax.NegativeMultinomial(x[0] * MEAN, x[1])
        return gwjax.log_likelihood(law, clusters, jnp.array([x[2], 1 - x[2]]), detection=x[3:])

    x = np.array([4.0, K, 0.4, *DETECTION])
    gradient = jax.jit(jax.grad(log_likelihood))
    np.testing.assert_allclose(gradient(x), finite_differences(log_likelihood, x), rtol=1e-5)
    np.testing.assert_allclose(
        jax.jit(jax.hessian(log_likelihood))(x), finite_differences(gradient, x), rtol=1e-5, atol=1e-5
    )


@pytest.mark.slow
def test_an_impossible_index_type_poisons_no_gradient():
    def log_likelihood(x, method="counting"):
        law = gwjax.Poisson(jnp.array([[x[0], x[1]], [0.0, x[2]]]))
        return gwjax.log_likelihood(law, Clusters([[2, 1], [0, 2]]), PROBS, method=method)

    x = np.array([0.6, 0.3, 0.4])
    np.testing.assert_allclose(
        jax.jit(jax.grad(log_likelihood))(x), finite_differences(log_likelihood, x), 1e-7
    )


@pytest.mark.parametrize(
    ("clusters", "options"),
    [
        (Clusters([[1] * 6], untyped=60), {"untyped": "unweighted"}),
        (Clusters([[1] * 6], untyped=60), {"method": "counting"}),
        (Clusters([[2] * 6], untyped=60, censored=True), {}),
        (Clusters([[2] * 6], censored=True, min_size=10**6), {}),
        (Clusters([[100] * 6], seeds=300), {}),
    ],
)
def test_what_is_too_large_is_refused(clusters, options):
    with pytest.raises(gwjax.BudgetError, match=r"row 1 .* over the budget.* [Mm]erge types"):
        gwjax.log_likelihood(gwjax.Poisson(np.full((6, 6), 0.1)), clusters, np.full(6, 1 / 6), **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"clusters": [[1, 2]]}, "make one with"),
        ({"clusters": Clusters([3])}, "offspring has 2 types, but clusters has 1"),
        ({"clusters": Clusters([[1, 1]], seeds=3)}, "more index cases than cases"),
        ({"index_probs": None}, "index_probs is missing"),
        ({"index_probs": [0.5, 0.6]}, "the sum of index_probs is 1.1"),
        ({"index_probs": [1.5, -0.5]}, r"index_probs\[1\] is -0.5"),
        ({"index_probs": [1.0]}, "one probability for each of 2 types"),
        ({"untyped": "drop"}, "use 'weighted' or 'unweighted'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(gwjax.InputError, match=message):
        gwjax.log_likelihood(
            **{"offspring": LAW, "clusters": Clusters([[1, 2]]), "index_probs": PROBS, **arguments}
        )


def test_a_chance_of_being_recorded_that_is_lost_in_rounding_makes_no_false_peak():
    """As k falls to 0, a recorded cluster is ever less likely to be small."""
    clusters = Clusters([2, 3, 8], frequency=[500, 300, 100], min_size=2)
    k = np.geomspace(1e-4, 1e-30, 80)
    log_p, error = jax.lax.map(
        lambda k: gwjax.log_likelihood_estimate(gwjax.NegativeMultinomial(6.5, k), clusters), k
    )
    assert error[0].max() < 1e-6
    assert (log_p[1:] < log_p[0][None]).all()
