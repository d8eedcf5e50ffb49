"""Small tails of totals."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from exact_cells import assert_honest, evaluate, make_cells, make_strata
from oracles import Series, finite_differences, one_type_logpmf, random_laws

import gwjax
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.exact.closed_forms import plan_short_sums
from gwjax.finalsize.exact.costs import SHORT_SUMS


def in_every_stratum(n_types, totals, seeds, n_strata):
    counts = np.zeros((len(totals), n_types + (n_types > 1)), int)
    counts[:, -1] = totals
    stratum = np.repeat(np.arange(n_strata), len(totals))
    return make_cells(
        n_types, *(np.tile(x, (n_strata, 1)) for x in (counts, seeds)), tail=True, stratum=stratum
    )


@pytest.mark.parametrize(
    ("n_types", "thinned", "shared"), [(1, True, True), (3, False, True), (3, True, True), (2, True, False)]
)
def test_one_or_two_cases_more_than_are_certain(n_types, thinned, shared):
    means, dispersions = random_laws(2, 20, n_types)
    means = np.maximum(means, 1e-4)
    detections = np.minimum(0.02 ** np.random.default_rng(0).uniform(-0.2, 1, dispersions.shape), 1)
    first, last = np.eye(n_types, dtype=int)[[0, -1]]
    seeds = np.array([first, last, first + 2 * last] * 2)
    totals = np.repeat([1, 2], 3) + (0 if thinned else seeds.sum(axis=1))
    truth = [
        Series(mean, k, detection if thinned else 1.0, shared).logtail(seeds, totals)
        for mean, k, detection in zip(means, dispersions, detections, strict=True)
    ]
    family = gwjax.NegativeMultinomial if shared else gwjax.IndependentNegativeBinomial
    plan = plan_short_sums(in_every_stratum(n_types, totals, seeds, len(means)), Situation(thinned=thinned))
    strata = make_strata(means, dispersions, detections if thinned else None, family=family)
    assert_honest(evaluate(plan, strata), np.concatenate(truth), most=1e-8)


def test_index_cases_in_a_class_are_weighted_by_index_probs():
    mean, probs = np.array([[0.3, 0.1, 0], [0.2, 0.5, 0.1], [0.1, 0, 0.9]]), np.array([0.5, 0.2, 0.3])
    cells = make_cells(3, [[0, 0, 0, 0, 4]], [0, 0, 0, 2, 0], wider=[[0, 1, 1]], tail=True)
    log_p, _ = evaluate(plan_short_sums(cells, Situation()), make_strata([mean], [0.5], None, [probs]))
    tails = np.exp(Series(mean, 0.5).logtail([[0, 2, 0], [0, 1, 1], [0, 0, 2]], [4] * 3))
    assert log_p[0] == pytest.approx(np.log(tails @ [0.2**2, 2 * 0.2 * 0.3, 0.3**2]), rel=1e-12)


@pytest.mark.parametrize(("dtype", "most"), [("float64", 2e-7), ("float32", 0.05)])
def test_one_type_is_reliable_for_every_law(dtype, most):
    R, k = np.array(list(itertools.product([*np.geomspace(0.02, 10, 15), 1], [0.01, 0.1, 1, 1e6]))).T
    totals, seeds = np.array([(2, 1), (3, 1), (6, 1), (12, 4), (30, 1), (50, 40)]).T
    truth = [Series([[mean]], k).logtail(seeds[:3, None], totals[:3]) for mean, k in zip(R, k, strict=True)]
    # Past these the power series is slow, so add up the tail where it falls quickly, and else what is short of it.
    for law, (mean, dispersion) in enumerate(zip(R, k, strict=True)):
        for total, n_seeds in zip(totals[3:], seeds[3:], strict=True):
            logs = _dwass(mean, dispersion, n_seeds, 1500)
            rest = 1 - np.exp(logs[: total - n_seeds]).sum()
            tail = np.log(rest) if rest > 1e-4 else np.logaddexp.reduce(logs[total - n_seeds :])
            truth[law] = np.append(truth[law], tail)
    plan = plan_short_sums(
        in_every_stratum(1, totals, seeds[:, None], len(R)), Situation(dtype=np.dtype(dtype))
    )
    with jax.enable_x64(dtype == "float64"):
        log_p, error = map(np.asarray, evaluate(plan, make_strata(R[:, None, None], k)))
    assert (np.abs(log_p - np.concatenate(truth)) <= error + 1e-10).all()
    assert error.max() < most


def _dwass(R, k, seeds, count):
    """As `one_type_logpmf`, whose log-gamma functions lose too many digits at k = 1e6."""
    if k < 100:
        return one_type_logpmf(R, k, seeds + np.arange(count), seeds)
    sizes = seeds + np.arange(count // 5)
    rising = [np.log1p(np.arange(size - seeds) / (k * size)).sum() for size in sizes]
    away_from_poisson = R * sizes - (k * sizes + sizes - seeds) * np.log1p(R / k)
    return one_type_logpmf(R, np.inf, sizes, seeds) + rising + away_from_poisson


@pytest.mark.parametrize(("totals", "thinned"), [([1, 2], True), ([2, 5, 20], False)])
def test_gradients(totals, thinned):
    seeds = np.ones((len(totals), 1), int)
    plan = plan_short_sums(in_every_stratum(1, totals, seeds, 1), Situation(thinned=thinned))

    def log_p(x):
        R, k, detection = jnp.exp(x)[:, None]
        return evaluate(plan, make_strata(R[None, None], k, detection[None] if thinned else None)).log_p

    def truth(x):
        R, k, detection = np.exp(x)
        return Series([[R]], k, detection if thinned else 1.0).logtail(seeds, totals)

    jacobian = jax.jit(jax.jacrev(log_p))
    for point in np.log([[0.05, 3, 0.3], [1.5, 0.2, 0.6]]):
        np.testing.assert_allclose(jacobian(point), finite_differences(truth, point), rtol=1e-6, atol=1e-9)


def test_only_short_tails_of_the_total_are_offered():
    cells = make_cells(2, [[0, 0, 3], [0, 0, 4], [2, 0, 0]], [1, 0], tail=True)
    assert np.isfinite(SHORT_SUMS.alone(cells, Situation())).tolist() == [True, False, False]
