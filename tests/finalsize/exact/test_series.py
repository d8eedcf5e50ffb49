"""The power series: classes, detection, several index cases, strata, range and derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from exact_cells import assert_honest, evaluate, layout, make_cells, make_strata
from oracles import Series, finite_differences, one_type_logpmf, random_laws, recorded_logpmf, reference

from gwjax.finalsize.cells import Situation
from gwjax.finalsize.exact.costs import SERIES
from gwjax.finalsize.exact.forests import plan_forests
from gwjax.finalsize.exact.series import plan_series

INDEX_PROBS = np.array([0.5, 0.2, 0.3])
# The classes are three types, the last two of them, and all three. Each cell is (counts, seeds, set aside).
CELLS = [
    ([2, 1, 1, 0, 0], [1, 0, 0, 0, 0], [0, 0, 0, 0, 0]),
    ([1, 0, 1, 1, 1], [0, 0, 0, 0, 1], [0, 0, 0, 0, 0]),
    ([0, 1, 0, 2, 0], [0, 1, 0, 1, 0], [0, 0, 0, 0, 0]),
    ([1, 1, 0, 0, 2], [0, 0, 0, 0, 3], [0, 0, 0, 0, 0]),
    ([0, 0, 0, 0, 4], [1, 0, 0, 1, 0], [0, 0, 0, 0, 0]),
    ([0, 0, 0, 0, 0], [1, 0, 1, 0, 0], [0, 0, 0, 0, 0]),
    ([1, 0, 0, 0, 2], [0, 0, 0, 0, 0], [0, 0, 0, 1, 0]),
    ([1, 1, 0, 1, 0], [0, 0, 0, 0, 1], [1, 0, 0, 0, 0]),
]


def cells_in_classes(thinned, n_strata=1):
    rows = CELLS[:6] if thinned else CELLS
    tables = np.tile(np.array(rows), (n_strata, 1, 1)).transpose(1, 0, 2)
    return make_cells(3, *tables, wider=[[0, 1, 1]], stratum=np.repeat(np.arange(n_strata), len(rows)))


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=case["name"], marks=() if number in (1, 4) else pytest.mark.slow)
        for number, case in enumerate(reference("recorded"))
    ],
)
def test_reference_values(case):
    n, thinned = len(case["mean"]), case["detection"] != 1
    members = np.array([np.isin(np.arange(n), types) for types in case["classes"]])
    counts = np.tile([*[0] * n, *case["counts"]], (n, 1))
    plan = plan_series(make_cells(n, counts, np.eye(n, dtype=int), wider=members), Situation(thinned=thinned))
    detection = np.broadcast_to(case["detection"], (1, n)) if thinned else None
    log_p, error = evaluate(plan, make_strata([case["mean"]], [case["dispersion"]], detection))
    np.testing.assert_allclose(log_p, case["log_coefficient"], rtol=0, atol=1e-8)
    assert error.max() < 1e-8


@pytest.mark.parametrize(
    ("thinned", "dtype", "most"),
    [(False, "float64", 1e-11), (True, "float64", 1e-10), (False, "float32", 0.01)],
)
def test_classes_and_index_cases_in_every_stratum(thinned, dtype, most):
    n_laws = 6
    means, dispersions = random_laws(5, n_laws, 3)
    dispersions[0] = np.inf
    detections = np.minimum(0.02 ** np.random.default_rng(0).uniform(-0.2, 1, (n_laws, 3)), 1)
    truth = [
        recorded_logpmf(
            Series(mean, k, detection if thinned else 1.0), cells_in_classes(thinned), INDEX_PROBS
        )
        for mean, k, detection in zip(means, dispersions, detections, strict=True)
    ]
    plan = plan_series(cells_in_classes(thinned, n_laws), Situation(thinned=thinned, dtype=np.dtype(dtype)))
    with jax.enable_x64(dtype == "float64"):
        strata = make_strata(means, dispersions, detections if thinned else None, [INDEX_PROBS] * n_laws)
        assert_honest(evaluate(plan, strata), np.concatenate(truth), most)


def test_hundreds_of_index_cases_of_unknown_type():
    """With equal row sums, the total is that of one type."""
    plan = plan_series(make_cells(2, [[0, 0, 470], [0, 0, 400]], [0, 0, 400]), Situation())
    estimate = evaluate(plan, make_strata([[[5.0, 1], [2, 4]]], [20.0]))
    np.testing.assert_allclose(estimate.log_p, one_type_logpmf(6, 20, [470, 400], 400), rtol=1e-12)


def test_types_whose_coefficients_are_far_apart_all_keep_their_digits():
    """A case of type 0 easily causes 150 of type 1, which a case of type 1 does with a chance of 1e-680."""
    cells = make_cells(2, [[1, 150], [0, 150], [2, 150]], [[1, 0], [0, 1], [0, 1]])
    strata = make_strata([[[0.0, 5.0], [1e-3, 1e-5]]], [[0.1, np.inf]])
    series, forests = (evaluate(plan(cells, Situation()), strata) for plan in (plan_series, plan_forests))
    assert forests.log_p[1] < -1500
    np.testing.assert_allclose(series.log_p, forests.log_p, rtol=0, atol=1e-10)


def log_likelihood(thinned, n_strata):
    """A weighted sum over the possible cells, as a function of x, and the oracle's value of it."""
    cells = cells_in_classes(thinned)[np.arange(5)]
    cells.stratum[:] = np.arange(5) % n_strata
    plan, weights = plan_series(cells, Situation(thinned=thinned)), np.arange(1.0, 6)
    directions = np.random.default_rng(0).uniform(-1, 1, (n_strata, 18, 3))

    def parameters(x, module):
        values = 0.4 * module.exp(module.asarray(directions) @ x)
        return values[:, :9].reshape(-1, 3, 3), values[:, 9:12], values[:, 12:15], values[:, 15:]

    def value(x):
        means, dispersions, detections, index_probs = parameters(x, jnp)
        strata = make_strata(means, dispersions, detections if thinned else None, index_probs)
        return evaluate(plan, strata).log_p @ weights

    def truth(x):
        return sum(
            recorded_logpmf(Series(mean, k, detection if thinned else 1.0), cells[rows], probs)
            @ weights[rows]
            for stratum, (mean, k, detection, probs) in enumerate(zip(*parameters(x, np), strict=True))
            for rows in [cells.stratum == stratum]
        )

    return value, truth


POINT = np.array([0.3, -0.2, 0.1])


@pytest.mark.parametrize(("thinned", "n_strata"), [(False, 1), (True, 2)])
def test_the_adjoint_matches_finite_differences(thinned, n_strata):
    value, truth = log_likelihood(thinned, n_strata)
    np.testing.assert_allclose(jax.jit(jax.grad(value))(POINT), finite_differences(truth, POINT), rtol=1e-7)


@pytest.mark.slow
def test_derivatives_in_every_mode():
    value, _ = log_likelihood(thinned=True, n_strata=1)
    gradient = jax.jit(jax.grad(value))
    np.testing.assert_allclose(jax.jit(jax.jacfwd(value))(POINT), gradient(POINT), rtol=1e-11)
    points = np.stack([POINT, -POINT])
    batched = jax.jit(jax.grad(lambda points: jax.vmap(value)(points).sum()))(points)
    np.testing.assert_allclose(batched, [gradient(point) for point in points], rtol=1e-11)
    np.testing.assert_allclose(
        jax.jit(jax.hessian(value))(POINT), finite_differences(gradient, POINT), rtol=1e-6
    )


def test_the_gradient_at_a_zero_mean():
    plan = plan_series(make_cells(2, [[2, 1], [0, 1]], [[0, 0, 1], [1, 0, 0]]), Situation())

    def log_p(x):
        return evaluate(plan, make_strata(jnp.array([[[0.4, x], [0.3, 0.2]]]), [0.5])).log_p[0]

    assert jax.jit(jax.grad(log_p))(0.0) == pytest.approx(6.94, abs=0.005)


def test_like_data_share_a_layout():
    counts = np.random.default_rng(0).poisson(0.6, (60, 7))
    fewer, more = (
        plan_series(make_cells(6, rows, [0] * 6 + [1]), Situation()) for rows in (counts[:55], counts)
    )
    assert layout(fewer) == layout(more)


def test_the_cost_of_a_huge_cell_is_known_without_listing_anything():
    huge = make_cells(16, np.full((1000, 17), 10**5) + np.arange(1000)[:, None], [0] * 16 + [400])
    assert 1e100 < SERIES.together(huge, Situation()) < np.inf
    assert SERIES.together(huge, Situation(factors="independent")) == np.inf
