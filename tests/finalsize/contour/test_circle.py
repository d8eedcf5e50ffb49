"""The circle against power series: classes, index cases of every kind, detection, tails and strata."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from contour_cells import assert_honest, by_completions, make_cells, run, single, stacked
from oracles import Series, finite_differences, random_laws

import gwjax
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.contour.circle import plan_circles
from gwjax.finalsize.contour.costs import CIRCLE
from gwjax.finalsize.published.costs import LAGRANGE_GOOD, PAPER
from gwjax.finalsize.published.lagrange_good import plan_lagrange_good
from gwjax.finalsize.published.paper import plan_paper

A, B, C, AB, BC, ALL = (0,), (1,), (2,), (0, 1), (1, 2), (0, 1, 2)
MEAN = np.array([[0.4, 0.3, 0.1], [0.2, 0.1, 0.5], [0.05, 0.3, 0.3]])
K, INDEX_PROBS, DETECTION = np.array([0.3, 2.0, 0.7]), np.array([0.2, 0.5, 0.3]), np.array([0.3, 0.9, 0.6])


@pytest.mark.slow
def test_overlapping_classes_and_index_cases_of_every_kind():
    cells = make_cells(
        3,
        {"counts": {A: 2, AB: 3}, "seeds": {A: 1}},
        {"counts": {A: 1, AB: 2}, "seeds": {ALL: 2}},
        {"counts": {A: 2, AB: 2}, "aside": {C: 1}},
        {"counts": {B: 1, BC: 3}, "seeds": {B: 1}, "aside": {AB: 2}},
    )
    estimate = run(plan_circles(cells, Situation()), single(gwjax.NegativeMultinomial(MEAN, K), INDEX_PROBS))
    assert_honest(estimate, by_completions(Series(MEAN, K), cells, INDEX_PROBS))


@pytest.mark.slow
@pytest.mark.parametrize("custom", [False, True])
def test_classes_with_detection(custom):
    cells = make_cells(
        3,
        {"counts": {A: 2, BC: 3}, "seeds": {ALL: 1}},
        {"counts": {A: 1, AB: 2}, "seeds": {C: 2}},
        {"counts": {}, "seeds": {ALL: 1}},
    )
    law = gwjax.NegativeMultinomial(MEAN, K)
    if custom:
        law = gwjax.CustomOffspring(lambda h, mean: (1 + mean @ (1 - h) / K) ** -K, MEAN, n_types=3)
    planned = plan_circles(cells, Situation(thinned=True, factors=None if custom else "shared"))
    truth = by_completions(Series(MEAN, K, DETECTION), cells, INDEX_PROBS)
    assert_honest(run(planned, single(law, INDEX_PROBS, DETECTION)), truth)


@pytest.mark.parametrize("thinned", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_tails_of_the_total(thinned):
    totals, detection = [2, 5, 12], DETECTION if thinned else None
    rows = [{"counts": {ALL: total}, "seeds": {ALL: 1}, "tail": True} for total in totals]
    planned = plan_circles(make_cells(3, *rows), Situation(thinned=thinned))
    series = Series(MEAN, K, DETECTION if thinned else 1.0)
    by_index = np.exp([series.logtail([seeds] * 3, totals) for seeds in np.eye(3, dtype=int)])
    strata = single(gwjax.NegativeMultinomial(MEAN, K), INDEX_PROBS, detection)
    assert_honest(run(planned, strata), np.log(INDEX_PROBS @ by_index))


@pytest.mark.slow
def test_tails_by_class_are_those_of_merged_types():
    """Types 1 and 2 infect alike, so together they are the second type of a smaller law."""
    mean = np.array([[0.4, 0.1, 0.2], [0.2, 0.1, 0.3], [0.2, 0.25, 0.15]])
    cells = make_cells(
        3,
        {"counts": {A: 3, BC: 5}, "seeds": {BC: 1}, "tail": True},
        {"counts": {BC: 6}, "seeds": {A: 2}, "tail": True},
    )
    truth = Series(np.array([[0.4, 0.3], [0.2, 0.4]]), 0.5).logtail([[0, 1], [2, 0]], [[3, 5], [0, 6]])
    strata = single(gwjax.NegativeMultinomial(mean, 0.5), INDEX_PROBS)
    assert_honest(run(plan_circles(cells, Situation()), strata), truth + np.log([0.8, 1]))


@pytest.mark.parametrize("thinned", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_random_law_for_each_stratum(thinned):
    means, dispersions = random_laws(5, 24, 2)
    detections = np.minimum(0.02 ** np.random.default_rng(0).uniform(-0.2, 1, (24, 2)), 1)
    rows = [{"counts": {A: 2, AB: 5}, "seeds": {AB: 1}}, {"counts": {B: 3, AB: 2}, "seeds": {AB: 1}}]
    cells = make_cells(2, *({**row, "stratum": stratum} for stratum in range(24) for row in rows))
    strata = stacked(means, dispersions, [[0.3, 0.7]] * 24, detections if thinned else None)
    log_p, error = map(np.asarray, run(plan_circles(cells, Situation(thinned=thinned)), strata))
    with np.errstate(divide="ignore"):
        truth = np.concatenate(
            [
                by_completions(Series(mean, k, seen if thinned else 1.0), cells[:2], np.array([0.3, 0.7]))
                for mean, k, seen in zip(means, dispersions, detections, strict=True)
            ]
        )
    assert (np.abs(log_p - truth) <= error + 1e-13).all()
    assert (error[np.isfinite(truth)] > 1e-6).mean() < 0.05


@pytest.mark.slow
def test_the_gradient_at_a_zero_mean_counts_the_clusters_that_it_would_allow():
    cells = make_cells(2, *({"counts": {A: 2, B: 1}, "seeds": {index: 1}} for index in (AB, A, B)))
    planned = plan_circles(cells, Situation())

    def log_p(x):
        law = gwjax.NegativeMultinomial(jnp.array([[0.4, x], [0.3, 0.2]]), 0.5)
        either, impossible, possible = run(planned, single(law))[0]
        return jnp.stack([either, jnp.logaddexp(impossible, possible)])

    def truth(x):
        return by_completions(Series(np.array([[0.4, x], [0.3, 0.2]]), 0.5), cells[:1], np.full(2, 0.5))[0]

    np.testing.assert_allclose(jax.jacrev(log_p)(0.0), (truth(1e-8) - truth(0)) / 1e-8, rtol=1e-5)


@pytest.mark.slow
def test_derivatives_with_classes_and_index_cases_set_aside():
    cells = make_cells(3, {"counts": {A: 2, AB: 2}, "seeds": {AB: 1}, "aside": {BC: 1}})
    planned = plan_circles(cells, Situation())

    def log_p(point):
        law = gwjax.NegativeMultinomial(MEAN * point[0], K * point[1])
        return run(planned, single(law, INDEX_PROBS ** point[2]))[0][0]

    point, gradient = np.array([1.1, 0.8, 1.2]), jax.jit(jax.grad(log_p))
    np.testing.assert_allclose(gradient(point), finite_differences(log_p, point), rtol=1e-6)
    np.testing.assert_allclose(jax.hessian(log_p)(point), finite_differences(gradient, point), rtol=1e-5)


def test_like_data_sets_share_a_layout():
    def layout(sizes):
        cells = make_cells(1, *({"counts": {A: size}, "seeds": {A: 1}} for size in sizes))
        parts = [part for part, _ in plan_circles(cells, Situation(thinned=True))]
        return jax.tree.structure(parts), [leaf.shape for leaf in jax.tree.leaves(parts)]

    assert layout([1, 2, 3, 7, 19]) == layout([1, 2, 4, 5, 6, 11, 26])


def test_costs_need_no_allocation_and_know_their_limits():
    huge = {"counts": {(j,): 10_000 for j in range(16)}, "seeds": {A: 1}}
    cells = make_cells(16, huge, {"counts": {AB: 3}, "seeds": {A: 1}})
    assert 1e60 < CIRCLE.alone(cells, Situation())[0] < np.inf
    assert 1e60 < CIRCLE.together(cells, Situation()) < np.inf
    for cost in (PAPER, LAGRANGE_GOOD):
        assert np.isfinite(cost.alone(cells, Situation())).tolist() == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize(("plan", "within"), [(plan_lagrange_good, 1e-9), (plan_paper, 1e-3)])
def test_the_published_methods_take_strata(plan, within):
    means = np.array([[[0.2, 0.1], [0.1, 0.2]], [[0.1, 0.25], [0.15, 0.1]]])
    rows = [{"counts": {A: 2, B: 1}, "seeds": {A: 1}}, {"counts": {A: 1, B: 2}, "seeds": {A: 1, B: 1}}]
    cells = make_cells(2, *({**row, "stratum": stratum} for stratum in (1, 0) for row in rows))
    log_p, _ = run(plan(cells, Situation()), stacked(means, np.ones(2), np.full((2, 2), 0.5)))
    truth = [by_completions(Series(mean, 1.0), cells[:2], None) for mean in means[::-1]]
    np.testing.assert_allclose(log_p, np.concatenate(truth), atol=within)
