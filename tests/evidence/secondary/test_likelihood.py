"""The likelihood of secondary cases, against SciPy and brute force."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import finite_differences
from scipy import stats
from tracing_oracles import INDEX_PROBS, MEAN, K, brood_chance, negative_multinomial

import gwjax
from gwjax import SecondaryCases
from gwjax.evidence.table import Observation
from gwjax.offspring import Process, Strata

TYPES = ("a", "b", "c")
ANY = (0, 1, 2)
ONE_TYPE = SecondaryCases(
    [0, 1, 7, 90, 12, 3, 5, 60, 0, 1, 4],
    infectors=[1, 1, 1, 1, 30, 1, 1, 4, 1, 1, 1],
    zero_truncated=[0, 0, 0, 0, 0, 1, 0, 0, 0, 1, 1],
    censored=[0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1],
)
THREE_TYPES = SecondaryCases(
    [[0, 0, 0], [2, 0, 1], [1, 1, 0], [0, 1, 0], [1, 0, 2], [1, 0, 0], [1, 1, 0], [0, 2, 0], [1, 0, 0]],
    TYPES,
    classes={"ab": ["a", "b"]},
    class_counts=np.array([[0, 0, 0, 2, 0, 0, 0, 0, 0]]).T,
    untyped=[0, 0, 2, 1, 0, 1, 0, 1, 0],
    infector=["a", "b", "c", "b", "a", None, "ab", None, "c"],
    infectors=[1, 1, 1, 1, 3, 1, 2, 1, 1],
    censored=[0, 0, 0, 0, 0, 0, 0, 1, 0],
    zero_truncated=[0, 0, 0, 0, 0, 0, 0, 0, 1],
)


def one_type_expected(table, pooled):
    n, law = table.totals, pooled(table.infectors)
    log_p = np.where(table.censored, law.logsf(n - 1), law.logpmf(n))
    return log_p - np.where(table.zero_truncated, law.logsf(0), 0)


@pytest.mark.parametrize(("R", "k"), [(0.7, 0.3), (3.0, 0.01), (0.05, 2.0), (8.0, 50.0)])
def test_one_type_is_negative_binomial(evaluate, R, k):
    log_p, error = evaluate(ONE_TYPE, gwjax.NegativeMultinomial(R, k))
    expected = one_type_expected(ONE_TYPE, lambda pool: stats.nbinom(pool * k, k / (k + R)))
    assert log_p == pytest.approx(expected, abs=1e-8)
    assert (np.abs(log_p - expected) <= error + 1e-12).all()
    assert error.max() < 1e-6


def test_poisson_keeps_its_digits_far_into_the_tail(evaluate):
    log_p, _ = evaluate(ONE_TYPE, gwjax.NegativeMultinomial(0.5, np.inf))
    assert log_p == pytest.approx(
        one_type_expected(ONE_TYPE, lambda pool: stats.poisson(pool * 0.5)), abs=1e-8
    )


def test_detection_thins_the_secondary_cases_and_extinction_tilts_them(evaluate):
    table = SecondaryCases([0, 2, 5])
    log_p, _ = evaluate(table, gwjax.Geometric(2.5), detection=np.array([0.6]), condition_on_extinction=True)
    # Among clusters that end, a geometric law of mean R has the mean 1 / R.
    assert log_p == pytest.approx(stats.nbinom.logpmf(table.totals, 1, 1 / (1 + 0.6 / 2.5)))


@pytest.mark.parametrize(
    "name",
    [
        "shared",
        "bounded",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("independent", "custom")),
    ],
)
@pytest.mark.slow
def test_three_types_agree_with_brute_force(evaluate, laws, name):
    law, pmf = laws[name]
    all_cases = INDEX_PROBS @ np.linalg.inv(np.eye(3) - MEAN)
    weights = (
        np.array([4, 2, 1]) + all_cases / all_cases.sum()
    )  # the typed infectors, and one like the model's
    a, b, c = np.eye(3)
    anyone, a_or_b = weights / weights.sum(), weights * [1, 1, 0] / weights[:2].sum()
    expected = [
        brood_chance(pmf, a, 1, []),
        brood_chance(pmf, b, 1, [(0,), (0,), (2,)]),
        brood_chance(pmf, c, 1, [(0,), (1,), ANY, ANY]),
        brood_chance(pmf, b, 1, [(1,), (0, 1), (0, 1), ANY]),
        brood_chance(pmf, a, 3, [(0,), (2,), (2,)]),
        brood_chance(pmf, anyone, 1, [(0,), ANY]),
        brood_chance(pmf, a_or_b, 2, [(0,), (1,)]),
        1 - sum(brood_chance(pmf, anyone, 1, [ANY] * total) for total in range(3)),
        brood_chance(pmf, c, 1, [(0,)]) / (1 - brood_chance(pmf, c, 1, [])),
    ]
    log_p, error = evaluate(THREE_TYPES, law, INDEX_PROBS)
    assert log_p[:5] == pytest.approx(np.log(expected[:5]), abs=1e-10)
    assert log_p[5:] == pytest.approx(
        np.log(expected[5:]), abs=1e-6
    )  # the model's mix is over 32 generations
    assert error.max() < 1e-8


def test_untyped_infectors_who_infected_someone_are_like_the_typed_ones(evaluate, laws):
    law, pmf = laws["shared"]
    table = SecondaryCases(
        np.eye(3), TYPES, infector=["a", "b", None], frequency=[3e9, 1e9, 1], zero_truncated=True
    )
    given_listed = [pmf(infector, (0, 0, 1)) / (1 - pmf(infector, (0, 0, 0))) for infector in (0, 1)]
    assert evaluate(table, law)[0][2] == pytest.approx(np.log(np.dot([0.75, 0.25], given_listed)))


@pytest.mark.slow
def test_a_count_that_a_custom_law_cannot_give_has_no_correct_digit(evaluate, laws):
    table = SecondaryCases([[7, 0, 0], [6, 0, 0]], TYPES, infector="a")
    log_p, error = evaluate(table, laws["bounded"][0])
    assert error[0] == np.inf
    assert log_p[1] == pytest.approx(np.log(laws["bounded"][1](0, (6, 0, 0))))


def test_sixteen_types_with_many_untyped_cases(evaluate):
    mean = np.random.default_rng(0).uniform(0.01, 0.1, (16, 16))
    counts = np.zeros((1, 16))
    counts[0, [3, 9]] = 2, 5
    table = SecondaryCases(counts, untyped=200, infector=4)
    shares = mean[4] / mean[4].sum()
    expected = stats.nbinom.logpmf(207, 0.2, 0.2 / (0.2 + mean[4].sum()))
    expected += stats.multinomial.logpmf([2, 5, 200], 207, [shares[3], shares[9], 1 - shares[3] - shares[9]])
    expected -= 200 * np.log(1 - shares[3] - shares[9])  # an untyped case can be of any type
    assert evaluate(table, gwjax.NegativeMultinomial(mean, 0.2))[0] == pytest.approx([expected])


@pytest.mark.slow
def test_each_row_takes_its_own_stratum(plan):
    table = SecondaryCases([3, 3, 4, 4], censored=[0, 0, 1, 1])
    R = np.array([0.5, 2.0])
    stacked = jax.vmap(lambda R: Process(gwjax.NegativeMultinomial(R, 0.4), jnp.ones(1), None))(R)
    likelihood = plan(table, gwjax.Poisson(1.0), stratum=[0, 1, 1, 0])
    log_p = jax.jit(type(likelihood).evaluate)(likelihood, Strata(stacked)).log_p[:4]
    law = stats.nbinom(0.4, 0.4 / (0.4 + R))
    assert log_p == pytest.approx([*law.logpmf(3), *law.logsf(3)[::-1]])


@pytest.mark.slow
@pytest.mark.parametrize("family", [gwjax.NegativeMultinomial, gwjax.IndependentNegativeBinomial])
def test_gradients_agree_with_finite_differences(plan, family):
    likelihood = plan(THREE_TYPES, family(MEAN, K))

    def total(x):
        process = Process(family(x[:9].reshape(3, 3), x[9:12]), x[12:], None)
        return likelihood.evaluate(Strata.single(process)).log_p[: len(THREE_TYPES)].sum()

    x = np.r_[MEAN.ravel(), K, INDEX_PROBS]
    assert jax.jit(jax.grad(total))(x) == pytest.approx(
        finite_differences(jax.jit(total), x), rel=1e-5, abs=1e-7
    )


def test_a_zero_in_the_mean_makes_a_row_impossible(evaluate):
    mean = MEAN * [[1], [1], [0]]
    mean[0, 1] = 0
    table = SecondaryCases([[0, 1, 0], [1, 0, 1], [0, 0, 0]], TYPES, infector=["a", "a", "c"])
    log_p, error = evaluate(table, gwjax.NegativeMultinomial(mean, K))
    assert log_p == pytest.approx(
        [-np.inf, np.log(negative_multinomial(mean, K)(0, (1, 0, 1))), 0], abs=1e-12
    )
    assert error[0] == 0


def test_the_unweighted_rule_is_refused():
    with pytest.raises(gwjax.InputError, match=r"row 3 .* unweighted"):
        THREE_TYPES.check(Observation(untyped="unweighted"))


def test_a_torus_past_the_budget_is_refused_before_it_is_built(plan):
    table = SecondaryCases(np.full((1, 16), 3), infector=0)
    with pytest.raises(gwjax.BudgetError, match="negative_multinomial"):
        plan(table, gwjax.CustomOffspring(lambda h, _: h * 0.5 + 0.5, n_types=16))


@pytest.mark.slow
def test_long_tails_are_accurate_at_any_R_and_k():
    """Against the negative binomial's own terms: a small tail is summed, and a large one is what the rest leave."""
    R, k = (grid.ravel() for grid in np.meshgrid([1e-3, 0.3, 1, 11, 1000], [1e-4, 0.04, 1, 1e6]))
    bounds, counts = np.array([2, 40, 500, 5000]), np.arange(2_000_000)
    table = gwjax.SecondaryCases(bounds, censored=True)
    log_p, error = jax.lax.map(
        lambda law: gwjax.log_likelihood_estimate(gwjax.NegativeBinomial(*law), table), (R, k)
    )
    for found, doubt, mean, shape in zip(np.asarray(log_p), np.asarray(error), R, k, strict=True):
        last = bounds[-1] + int(min(40 * (mean + mean / shape) + 100, len(counts) - bounds[-1]))
        ratios = (shape + counts[:last]) / (1 + counts[:last]) * mean / (mean + shape)
        log_terms = np.r_[0, np.log(ratios).astype(np.longdouble).cumsum()] - shape * np.log1p(mean / shape)
        rest = np.array([np.exp(log_terms[:bound]).sum() for bound in bounds])
        summed = [np.logaddexp.reduce(log_terms[bound:].astype(float)) for bound in bounds]
        truth = np.where(rest < 1 - 1e-5, np.log1p(-np.minimum(rest, 1 - 1e-5)), summed).astype(float)
        assert (np.abs(found - truth) < doubt + 1e-9).all() and (doubt < 1e-6).all(), (mean, shape, doubt)
