"""The parabola against reference values, closed forms and power series."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from contour_cells import assert_honest, make_cells, run, single, stacked, total_series
from oracles import Series, finite_differences, one_type_logpmf, random_laws, reference

import gwjax
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.contour.costs import PARABOLA
from gwjax.finalsize.contour.parabola import plan_parabolas

A, B, AB = (0,), (1,), (0, 1)


def one_type(laws, rows, dtype=np.float64):
    """Each row under each (R, k): [laws, rows]."""
    R, k = np.array(laws, dtype).T
    cells = make_cells(1, *({**row, "stratum": stratum} for stratum in range(len(laws)) for row in rows))
    strata = stacked(R[:, None, None], k, np.ones((len(laws), 1), dtype))
    estimate = run(plan_parabolas(cells, Situation(dtype=np.dtype(dtype))), strata)
    return [np.reshape(column, (len(laws), -1)) for column in estimate]


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=case["name"], marks=[pytest.mark.slow] * (len(case["mean"]) > 2))
        for case in reference("recorded")
        if "log_at_least" in case
    ],
)
def test_reference_totals_and_tails(case):
    n_types, thinned = len(case["mean"]), case["detection"] != 1
    counts = {tuple(range(n_types)): case["counts"][0]}
    rows = [{"counts": counts, "seeds": {(j,): 1}, "tail": tail} for tail in (0, 1) for j in range(n_types)]
    law = gwjax.NegativeMultinomial(case["mean"], case["dispersion"])
    planned = plan_parabolas(make_cells(n_types, *rows), Situation(thinned=thinned))
    log_p, error = run(planned, single(law, detection=case["detection"] if thinned else None))
    np.testing.assert_allclose(log_p, case["log_coefficient"] + case["log_at_least"], rtol=0, atol=1e-9)
    assert error.max() < 1e-6


def test_one_type_at_any_R_and_k():
    laws = [(R, k) for R in (0.01, 0.6, 1 - 1e-9, 1, 1.001, 2, 20) for k in (0.01, 1, np.inf)]
    sizes, seeds = np.array([[30, 30, 149, 2000, 2000], [1, 7, 2, 1, 75]])
    rows = [{"counts": {A: size}, "seeds": {A: count}} for size, count in zip(sizes, seeds, strict=True)]
    truth = [one_type_logpmf(R, k, sizes, seeds) for R, k in laws]
    assert_honest(one_type(laws, rows), truth, slack=2e-11)


@pytest.mark.slow
def test_tails_across_the_critical_point():
    laws = [(R, k) for R in (0.9, 1 - 1e-7, 1, 1 + 1e-12, 1 + 1e-7, 1.02, 1.2, 3) for k in (0.05, np.inf)]
    rows = [{"counts": {A: size}, "seeds": {A: 2}, "tail": True} for size in (50, 400)]
    below = np.array([np.exp(one_type_logpmf(R, k, np.arange(2, 400), 2)).cumsum() for R, k in laws])
    assert_honest(one_type(laws, rows), np.log1p(-below[:, [47, 397]]), slack=1e-10)


def test_a_tail_at_ten_million():
    """At R = 1 the geometric law has P(at least n) = C(2m, m) / 4^m, with m = n - 1."""
    m = 10**7
    estimate = one_type([(1, 1)], [{"counts": {A: m + 1}, "seeds": {A: 1}, "tail": True}])
    assert_honest(estimate, -np.log(np.pi * m) / 2 - 1 / (8 * m))


@pytest.mark.slow
def test_float32():
    laws, sizes = [(0.5, 0.125), (1, 1), (1.5, np.inf)], np.array([40, 5000])
    with jax.enable_x64(False):
        estimate = one_type(laws, [{"counts": {A: size}, "seeds": {A: 1}} for size in sizes], np.float32)
    assert_honest(estimate, [one_type_logpmf(R, k, sizes) for R, k in laws], within=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("n_types", "thinned"), [(2, False), (5, True)])
def test_no_error_is_optimistic_for_random_reducible_or_lumpy_laws(n_types, thinned):
    means, dispersions = random_laws(n_types, 60, n_types)
    for law, brood in enumerate([3, 8, 20, 50]):  # one type causes a brood of nearly fixed size
        means[law] = np.roll(np.diag([brood, 1 / brood, *[1] * (n_types - 2)]), 1, axis=1)
        dispersions[law] = 1e6
    detections = np.random.default_rng(0).uniform(0.05, 1, dispersions.shape) if thinned else np.ones((60, 1))
    sizes, everyone = [48, 90], tuple(range(n_types))
    rows = [{"counts": {everyone: n}, "seeds": {A: 1}, "stratum": law} for law in range(60) for n in sizes]
    strata = stacked(means, dispersions, np.ones((60, n_types)) / n_types, detections if thinned else None)
    log_p, error = run(plan_parabolas(make_cells(n_types, *rows), Situation(thinned=thinned)), strata)
    series = [total_series(*law, 91)[sizes, 0] for law in zip(means, dispersions, detections, strict=True)]
    truth = np.ravel(series)
    possible = truth > 0
    assert (np.abs(log_p[possible] - np.log(truth[possible])) <= error[possible] + 1e-11).all()
    # Far above R = 1, with a very different k for each type, it flags more. A plain call then tries a circle.
    is_usual = (means > 0).all(axis=(1, 2)) & (np.abs(np.linalg.eigvals(means)).max(axis=1) <= 4)
    assert (error[np.repeat(is_usual, 2)] > 1e-6).mean() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("detection", [None, [0.5, 1.0]])
def test_a_class_that_leaves_types_out_with_independent_factors(detection):
    mean, k = np.array([[0.6, 0.3], [0.4, 0.2]]), np.array([0.4, 2.0])
    rows = [{"counts": {A: 50}, "seeds": {A: 1}, "tail": tail} for tail in (0, 1)]
    planned = plan_parabolas(make_cells(2, *rows), Situation(thinned=detection is not None))
    series = Series(mean, k, detection or 1.0, shared=False)
    truth = np.r_[series.logpmf([[1, 0]], [[50, 0]]), series.logtail([[1, 0]], [[50, 0]])]
    assert_honest(
        run(planned, single(gwjax.IndependentNegativeBinomial(mean, k), detection=detection)), truth
    )


@pytest.mark.slow
def test_derivatives_at_the_critical_point_and_at_a_zero_mean():
    rows = [{"counts": {AB: 60}, "seeds": {AB: 2}, "tail": tail} for tail in (0, 1)]
    planned = plan_parabolas(make_cells(2, *rows), Situation(thinned=True))

    def mean(point):
        return point[0] * np.array([[0, 1], [0.5, 0.5]]) + point[1] * np.array([[1, 0], [0, 0]])

    def log_p(point):
        law = gwjax.NegativeMultinomial(mean(point), point[2])
        return run(planned, single(law, jnp.array([point[3], 1 - point[3]]), point[4]))[0].sum()

    def truth(point):
        one = total_series(mean(point), point[2], point[4], 61) @ [point[3], 1 - point[3]]
        two = np.convolve(one, one)
        return np.log(two[60] * (1 - two[:60].sum()))

    def gradient(point):
        return finite_differences(truth, point, 1e-3)

    point = np.array([1, 0, 0.5, 0.3, 0.6])
    hessian, slopes = jax.jit(jax.jacfwd(lambda x: (jax.grad(log_p)(x),) * 2, has_aux=True))(point)
    np.testing.assert_allclose(slopes, gradient(point), rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(hessian, finite_differences(gradient, point, 1e-3), rtol=1e-4, atol=1e-5)


def test_a_law_with_no_branch_point_is_flagged_and_has_a_finite_gradient():
    planned = plan_parabolas(make_cells(1, {"counts": {A: 50}, "seeds": {A: 1}, "tail": True}), Situation())

    def estimate(R):
        log_p, error = run(planned, single(gwjax.NegativeMultinomial(R, 0.5)))
        return log_p[0], error[0]

    (log_p, error), slope = jax.value_and_grad(estimate, has_aux=True)(0.0)
    assert log_p < -100 and error == np.inf and np.isfinite(slope)


def test_where_it_applies():
    cells = make_cells(
        2,
        {"counts": {AB: 100}, "seeds": {A: 1}},
        {"counts": {AB: 10**7}, "seeds": {A: 1}},
        {"counts": {AB: 10}, "seeds": {A: 1}},
        {"counts": {AB: 100}, "seeds": {A: 40}},
        {"counts": {A: 100, B: 100}, "seeds": {A: 1}},
        {"counts": {AB: 100}, "aside": {A: 1}},
    )

    def rows(**situation):
        return np.flatnonzero(np.isfinite(PARABOLA.alone(cells, Situation(**situation)))).tolist()

    assert rows(links="connected") == [0, 1]
    assert rows(links="unknown") == [1]
    assert rows(links="all", factors=None) == []
