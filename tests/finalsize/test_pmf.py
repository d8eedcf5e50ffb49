"""Final-size probabilities as users ask for them: closed forms, transformations, budgets and bad input."""

import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from exact_cells import make_cells
from oracles import Series, finite_differences, one_type_logpmf

import gwjax
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.choice import choose
from gwjax.finalsize.terms import Sums, Terms

MEAN = np.array([[0.25, 0.15], [0.1, 0.2]])
LAW = gwjax.NegativeMultinomial(MEAN, 0.7)


@pytest.mark.parametrize("method", ["auto", "contour", "lagrange_good"])
def test_one_type_with_several_index_cases(method):
    sizes, seeds = np.array([3, 9, 12, 30]), np.array([3, 1, 5, 20])
    for R, k in [(0.3, 0.1), (1.0, 1.0), (2.0, np.inf)]:
        found = gwjax.final_size_logpmf(gwjax.NegativeMultinomial(R, k), seeds[:, None], sizes, method)
        np.testing.assert_allclose(found, one_type_logpmf(R, k, sizes, seeds), rtol=0, atol=1e-7)


@pytest.mark.parametrize("size", [10**6, 5 * 10**9])
def test_the_error_of_a_vast_cluster_is_honest(size):
    log_p, error = gwjax.final_size_estimate(gwjax.Poisson(1.0), [0], [size])
    stirling = -1.5 * np.log(size) - np.log(2 * np.pi) / 2 - 1 / (12 * size)
    assert abs(log_p[0] - stirling) <= error[0] < 1e-3


def test_the_table_is_laid_out_by_index_type_and_counts():
    table = gwjax.final_size_pmf(LAW, [2, 3])
    index, *counts = np.indices((2, 3, 4)).reshape(3, -1)
    exact = Series(MEAN, 0.7).logpmf(np.eye(2, dtype=int)[index], np.transpose(counts))
    np.testing.assert_allclose(table, np.exp(exact).reshape(2, 3, 4), rtol=1e-8)


def test_no_transmission_at_all():
    np.testing.assert_array_equal(gwjax.final_size_pmf(gwjax.Poisson(0.0), 3), [[0, 1, 0, 0]])


@pytest.mark.slow
def test_counting_costs_follow_the_types_in_the_cluster():
    mean = np.random.default_rng(0).uniform(0.01, 0.04, (24, 24))
    counts = np.zeros((1, 24), int)
    counts[0, [3, 17]] = 150, 200
    tracemalloc.start()
    found = gwjax.final_size_logpmf(gwjax.Poisson(mean), [17], counts, "counting")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6
    # Poisson cases of the other types just fail to happen, independently.
    inner = mean[np.ix_([3, 17], [3, 17])]
    expected = gwjax.final_size_logpmf(gwjax.Poisson(inner), [1], [[150, 200]], "counting")
    np.testing.assert_allclose(found, expected - (mean[[3, 17]].sum(1) - inner.sum(1)) @ [150, 200], 1e-12)


def test_counting_keeps_a_minute_mean():
    found = gwjax.final_size_logpmf(gwjax.Poisson(1e-200), [0], [3])
    np.testing.assert_allclose(found, one_type_logpmf(1e-200, np.inf, 3), rtol=1e-13)


@pytest.mark.parametrize(
    "method", ["auto", "counting", pytest.param("lagrange_good", marks=pytest.mark.slow)]
)
def test_impossible_cells_poison_no_gradient(method):
    seeds, counts = np.array([[1, 0], [0, 1], [1, 0]]), np.array([[2, 3], [2, 3], [0, 3]])

    def mean_of(x):
        return jnp.array([[x[0], x[1]], [0.0, x[2]]])  # type 1 never infects type 0

    def cells(x):
        return gwjax.final_size_logpmf(gwjax.NegativeMultinomial(mean_of(x), x[3]), seeds, counts, method)

    x = np.array([1.0, 0.4, 0.6, 0.5])  # R = 1
    slopes = finite_differences(lambda x: Series(np.array(mean_of(x)), x[3]).logpmf(seeds[:1], counts[:1]), x)
    np.testing.assert_array_equal(cells(x)[1:], -np.inf)
    np.testing.assert_allclose(jax.jit(jax.jacrev(cells))(x), [slopes[0], [0] * 4, [0] * 4], rtol=1e-6)


@pytest.mark.parametrize("method", ["counting", pytest.param("contour", marks=pytest.mark.slow)])
def test_three_type_gradient(method):
    x = np.r_[np.random.default_rng(1).uniform(0.1, 0.5, 9), 0.3, 2, 40]
    seeds, counts = [[0, 1, 0]], [[4, 3, 3]]

    def cell(x):
        law = gwjax.NegativeMultinomial(x[:9].reshape(3, 3), x[9:])
        return gwjax.final_size_logpmf(law, seeds, counts, method)[0]

    slopes = finite_differences(lambda x: Series(x[:9].reshape(3, 3), x[9:]).logpmf(seeds, counts)[0], x)
    np.testing.assert_allclose(jax.jit(jax.grad(cell))(x), slopes, rtol=1e-5, atol=1e-8)


def test_vmap_and_a_traced_bad_parameter():
    def estimate(R, k):
        return gwjax.final_size_estimate(gwjax.NegativeMultinomial(R, k), [0], [7], "contour")

    log_p, error = jax.jit(jax.vmap(estimate))(
        np.array([0.5, 2.0, -1.0, 0.5]), np.array([0.3, 0.3, 0.3, 0.0])
    )
    np.testing.assert_allclose(log_p[:2, 0], one_type_logpmf(np.array([0.5, 2.0]), 0.3, 7), rtol=1e-9)
    assert np.isnan(log_p[2:]).all() and np.isinf(error[2:]).all()


def test_auto_counts_a_cell_that_the_contour_cannot_do():
    mean, cell = np.array([[0.5, 1e-9], [1e-9, 0.5]]), ([[1, 0]], [[6, 7]])
    law = gwjax.NegativeMultinomial(mean, 0.5)
    with pytest.warns(gwjax.AccuracyWarning, match=r"counts \[6, 7\]"):
        gwjax.final_size_logpmf(law, *cell, "contour")
    np.testing.assert_allclose(gwjax.final_size_logpmf(law, *cell), Series(mean, 0.5).logpmf(*cell), 1e-10)


def test_accidental_float32_is_pointed_out():
    with jax.enable_x64(False), pytest.warns(gwjax.AccuracyWarning, match="float32"):
        found = gwjax.final_size_logpmf(gwjax.NegativeMultinomial(0.6, 0.3), [0], [9], "contour")
    np.testing.assert_allclose(found, one_type_logpmf(0.6, 0.3, 9), atol=2e-3)


@pytest.mark.parametrize("method", ["auto", "contour", "counting", "lagrange_good", "paper"])
@pytest.mark.parametrize("counts", [[10**5, 10**5], [10**15, 10**15], [900, 800, 700], [9] * 12])
def test_too_large_a_cell_is_refused_before_anything_is_allocated(counts, method):
    law = gwjax.Poisson(0.05 + 0.05 * np.eye(len(counts)))  # not proportionate, under which most are cheap
    tracemalloc.start()
    with pytest.raises(gwjax.BudgetError, match=rf"counts \[{counts[0]}, .*Merge types, or censor"):
        gwjax.final_size_logpmf(law, [0], [counts], method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_too_large_a_table_or_tail_is_refused():
    with pytest.raises(gwjax.BudgetError, match="Lower max_counts"):
        gwjax.final_size_pmf(LAW, 5000)
    with pytest.raises(gwjax.BudgetError, match="a total of at least 1,000,000,000"):
        gwjax.final_size_logtail(LAW, [0], [10**9], "contour")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"counts": [[1, -2]]}, r"counts\[0, 1\] is -2"),
        ({"counts": [[1.5, 2]]}, r"counts\[0, 0\] is 1.5"),
        ({"counts": [[np.nan, 2]]}, "is nan"),
        ({"counts": [[1, 2], [3]]}, "rows of equal length"),
        ({"counts": [1, 2]}, "rows of 2 counts"),
        ({"counts": np.zeros((0, 2))}, "one or more rows"),
        ({"index": [2]}, "types count from 0"),
        ({"index": [0, 1]}, "index has shape"),
        ({"index": [[0, 0]]}, "no index case"),
        ({"method": "fft"}, "use one of auto"),
        ({"offspring": MEAN}, "give a distribution"),
        ({"detection": 0}, "above 0, and at most 1"),
        ({"detection": [0.5, 1.5]}, r"detection\[1\] is 1.5"),
        ({"detection": [0.5] * 3}, "one for each of 2 types"),
        ({"detection": 0.5, "method": "counting"}, "cannot model partial detection"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(gwjax.InputError, match=message):
        gwjax.final_size_logpmf(**{"offspring": LAW, "index": [0], "counts": [[1, 2]], **arguments})


def test_traced_counts_are_refused():
    with pytest.raises(gwjax.InputError, match="counts is traced"):
        jax.jit(lambda counts: gwjax.final_size_logpmf(LAW, [0], counts))(np.array([[1, 2]]))


@pytest.mark.parametrize(
    ("method", "counts"),
    [
        ("contour", [[50] * 3]),
        ("contour", [[4] * 5]),
        ("lagrange_good", np.ones((1, 2)) + list(np.ndindex(40, 40))),
    ],
)
def test_what_the_first_release_computed_is_within_the_budgets(method, counts):
    counts = np.array(counts, int)
    cells = make_cells(counts.shape[1], counts, np.eye(counts.shape[1], dtype=int)[[0] * len(counts)])
    sums = Sums(Terms.of(cells, np.arange(len(cells))), len(cells), str)
    assert choose(sums, Situation(method)).methods == {method: len(counts)}
