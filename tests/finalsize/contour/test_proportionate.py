"""Lagrange's inversion in one variable, against the power series and against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from exact_cells import assert_honest, evaluate, make_cells, make_strata
from oracles import Series, finite_differences, one_type_logpmf, recorded_logpmf
from scipy.stats import multinomial

import gwjax
from gwjax.finalsize.arguments import situation_of
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.contour.proportionate import plan_proportionate

R, SHARE, K = np.array([0.4, 1.7, 0.9]), np.array([0.5, 0.2, 0.3]), np.array([0.1, 2.0, 0.6])
INDEX_PROBS, DETECTION = np.array([0.2, 0.1, 0.7]), np.array([0.3, 1.0, 0.6])
# The columns are the three types, the first two together, and all three.
COUNTS = [
    [0, 1, 0, 0, 0],
    [0, 0, 0, 1, 0],
    [2, 0, 1, 0, 0],
    [1, 0, 0, 0, 0],
    [2, 1, 1, 0, 0],
    [1, 0, 1, 2, 1],
    [0, 0, 0, 0, 4],
    [0, 1, 0, 3, 0],
    [1, 1, 1, 0, 1],
]
SEEDS = [
    [0, 0, 0, 0, 1],
    [0, 0, 0, 0, 1],
    [0, 0, 0, 0, 1],
    [1, 0, 0, 0, 0],
    [0, 0, 0, 0, 2],
    [1, 0, 0, 0, 1],
    [0, 0, 0, 0, 1],
    [0, 2, 0, 0, 0],
    [0, 0, 1, 1, 0],
]


def in_classes(set_aside=0):
    return make_cells(3, COUNTS, SEEDS, set_aside, wider=[[1, 1, 0]])


def test_186_cases_in_sixteen_types():
    by_type = [0.91, 1.44, 0.47, 1.44, 0.67, 0.81, 1.29, 0.79, 0.96, 0.33, 1.2, 0.95, 0.7, 1.25, 0.66, 0.84]
    counts = np.array([0, 2, 2, 4, 9, 7, 10, 18, 18, 15, 14, 13, 13, 26, 17, 17]) + (np.arange(16) == 9)
    offspring = gwjax.NegativeMultinomial(np.outer(by_type, np.arange(1, 17) / 136), 0.2)
    assert gwjax.final_size_logpmf(offspring, [9], [counts])[0] == pytest.approx(-47.5564186, abs=1e-7)


@pytest.mark.parametrize("thinned", [False, True])
def test_classes_and_index_cases_of_uncertain_type(thinned):
    cells = in_classes(0 if thinned else [[0, 0, 0, 0, 0], [0, 1, 0, 0, 0], [0, 0, 0, 1, 0]] * 3)
    strata = make_strata([np.outer(R, SHARE)], [K], [DETECTION] if thinned else None, [INDEX_PROBS])
    truth = recorded_logpmf(Series(np.outer(R, SHARE), K, DETECTION if thinned else 1.0), cells, INDEX_PROBS)
    assert_honest(evaluate(plan_proportionate(cells, Situation(thinned=thinned)), strata), truth)


def test_thousands_of_cases_in_forty_types_that_transmit_alike():
    """Then the total follows Dwass's formula, and the types of the cases after the first are multinomial."""
    rng = np.random.default_rng(0)
    share = rng.dirichlet(np.ones(40))
    others = np.array([rng.multinomial(total, share) for total in (33, 500, 5000)])
    laws = [(0.9, 0.001), (0.3, 0.1), (1.0, 1.0), (4.0, 0.3), (0.7, np.inf)]
    stratum, row = np.indices((len(laws), len(others))).reshape(2, -1)
    first = np.eye(40, dtype=int)[7]
    cells = make_cells(40, others[row] + first, first, stratum=stratum)
    strata = make_strata([np.outer([mean] * 40, share) for mean, _ in laws], [[k] * 40 for _, k in laws])
    totals = np.concatenate([one_type_logpmf(*law, others.sum(axis=1) + 1) for law in laws])
    truth = totals + multinomial.logpmf(others[row], others[row].sum(axis=1), share)
    assert_honest(evaluate(plan_proportionate(cells, Situation()), strata), truth, most=1e-6)


@pytest.mark.slow
def test_derivatives_match_differences():
    plan = plan_proportionate(in_classes(), Situation(thinned=True))

    @jax.jit
    def log_p(x):
        by_type, share, k, detection, index_probs = x.reshape(5, 1, 3)
        return evaluate(
            plan, make_strata(by_type[..., None] * share[:, None], k, detection, index_probs)
        ).log_p

    x = np.concatenate([R, SHARE, K, 0.9 * DETECTION, INDEX_PROBS])
    assert jax.jit(jax.jacrev(log_p))(x) == pytest.approx(finite_differences(log_p, x), rel=1e-5, abs=1e-6)


def test_other_mixing_is_flagged_and_never_differentiated_as_proportionate():
    def log_p(mean, method="auto"):
        return gwjax.final_size_logpmf(gwjax.NegativeMultinomial(mean, 0.5), [0], [[9, 7, 8]], method)[0]

    mean = np.outer(R, SHARE)
    with pytest.warns(gwjax.AccuracyWarning):
        log_p(mean + 1e-4 * np.eye(3), "proportionate")
    assert situation_of(make_strata([mean], [K]), "auto").is_proportionate

    def planned_under_grad(mean):
        assert not situation_of(make_strata(mean[None], [K]), "auto").is_proportionate
        return mean.sum()

    jax.grad(planned_under_grad)(jnp.asarray(mean))
