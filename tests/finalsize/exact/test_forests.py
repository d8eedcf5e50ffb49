"""Dwass's formula and the sum over forests."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from exact_cells import assert_honest, evaluate, layout, make_cells, make_strata
from oracles import Series, finite_differences, one_type_logpmf, random_laws

import gwjax
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.exact.closed_forms import plan_one_type
from gwjax.finalsize.exact.costs import FORESTS, ONE_TYPE
from gwjax.finalsize.exact.forests import plan_forests


def test_one_type_has_a_law_for_each_cell():
    R, k = np.array([0.3, 0.9, 4.0]), np.array([0.05, np.inf, 2.0])
    size, seeds, stratum = [1, 7, 500, 40, 900], [1, 2, 400, 1, 3], [0, 1, 2, 2, 1]
    cells = make_cells(1, np.c_[size], np.c_[seeds], stratum=stratum)
    log_p, _ = evaluate(plan_one_type(cells, Situation()), make_strata(R[:, None, None], k))
    truth = [one_type_logpmf(R[s], k[s], n, m) for n, m, s in zip(size, seeds, stratum, strict=True)]
    np.testing.assert_allclose(log_p, truth, rtol=0, atol=1e-10)


def test_one_type_counts_index_cases_that_are_set_aside():
    cells = make_cells(1, [[0], [5], [1]], [[0], [1], [2]], [[2], [2], [0]])
    log_p, error = evaluate(plan_one_type(cells, Situation()), make_strata([[[0.7]]], [0.4]))
    np.testing.assert_allclose(log_p[:2], one_type_logpmf(0.7, 0.4, [2, 7], np.array([2, 3])), rtol=1e-12)
    assert (log_p[2], error[2]) == (-np.inf, 0)


@pytest.mark.parametrize(
    ("counts", "seeds", "shared"),
    [
        ([[1, 0], [0, 6], [2, 1], [5, 6], [3, 4]], [[1, 0], [0, 1], [0, 1], [1, 0], [2, 1]], True),
        ([[1, 0], [0, 6], [2, 1], [5, 6], [3, 4]], [[1, 0], [0, 1], [0, 1], [1, 0], [2, 1]], False),
        ([[3, 0, 2], [3, 3, 2], [1, 2, 2]], [[0, 0, 1], [0, 1, 0], [1, 0, 2]], True),
    ],
)
def test_forests_match_the_power_series_in_every_stratum(counts, seeds, shared):
    n_types, n_laws = len(counts[0]), 8
    means, dispersions = random_laws(1, n_laws, n_types)
    stratum = np.repeat(np.arange(n_laws), len(counts))
    cells = make_cells(n_types, np.tile(counts, (n_laws, 1)), np.tile(seeds, (n_laws, 1)), stratum=stratum)
    family = gwjax.NegativeMultinomial if shared else gwjax.IndependentNegativeBinomial
    plan = plan_forests(cells, Situation(factors="shared" if shared else "independent"))
    truth = [
        Series(m, k, shared=shared).logpmf(seeds, counts) for m, k in zip(means, dispersions, strict=True)
    ]
    assert_honest(evaluate(plan, make_strata(means, dispersions, family=family)), np.concatenate(truth))


@pytest.mark.parametrize(("dtype", "most"), [(np.float64, 1e-10), (np.float32, 0.01)])
def test_long_runs_add_up_to_the_law_of_the_total(dtype, most):
    """With equal row sums, the total is that of one type."""
    first = np.arange(1, 121)
    cells = make_cells(2, np.c_[first, 120 - first], [1, 0])
    plan = plan_forests(cells, Situation(dtype=np.dtype(dtype)))
    for mean in ([[0.6, 0.2], [0.1, 0.7]], [[0.0, 0.8], [0.5, 0.3]]):
        with jax.enable_x64(dtype == np.float64):
            log_p, error = evaluate(plan, make_strata([mean], [0.3]))
        assert log_p.dtype == dtype
        assert abs(jax.nn.logsumexp(log_p) - one_type_logpmf(0.8, 0.3, 120)) < error.min() < most


def test_the_gradient_at_a_zero_mean_counts_the_cells_that_it_makes_impossible():
    plan = plan_forests(make_cells(2, [[2, 1], [2, 1], [0, 1]], [[1, 0], [0, 1], [1, 0]]), Situation())

    def log_p(x):
        return jax.nn.logsumexp(evaluate(plan, make_strata(x[:4].reshape(1, 2, 2), x[4:])).log_p)

    def truth(x):
        law = Series(x[:4].reshape(2, 2), x[4])
        return np.log(np.exp(law.logpmf([[1, 0], [0, 1]], [[2, 1]] * 2)).sum())

    gradient = jax.jit(jax.grad(log_p))
    at_zero, inside = np.array([0.4, 0, 0.3, 0.2, 0.5]), np.array([0.4, 0.3, 0.3, 0.2, 0.5])
    assert gradient(jnp.asarray(at_zero))[1] == pytest.approx(6.94, abs=0.005)
    np.testing.assert_allclose(gradient(jnp.asarray(inside)), finite_differences(truth, inside), rtol=1e-7)


def test_like_data_share_a_layout():
    counts = np.indices((7, 7)).reshape(2, -1).T + 1
    fewer, more = (plan_forests(make_cells(2, rows, [1, 0]), Situation()) for rows in (counts[:9], counts))
    assert layout(fewer) == layout(more)
    fewer, more = (plan_one_type(make_cells(1, np.c_[1:n], 1), Situation()) for n in (4, 100))
    assert layout(fewer) == layout(more)


def test_costs_are_infinite_where_a_method_does_not_apply():
    one, two = make_cells(1, [[5]], 1), make_cells(2, [[2, 3, 0], [2, 3, 1]], [1, 0])
    assert np.isfinite(ONE_TYPE.alone(one, Situation())).all()
    assert np.isinf(ONE_TYPE.alone(one, Situation(thinned=True))).all()
    assert np.isfinite(FORESTS.alone(two, Situation())).tolist() == [True, False]
    assert FORESTS.together(two[:1], Situation(factors=None)) == np.inf
    assert FORESTS.together(make_cells(16, [[10**6] * 16], 1), Situation()) > 1e100
