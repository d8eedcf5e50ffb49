"""The polynomial in the gamma factors, for large clusters of three to five types."""

import jax
import numpy as np
from exact_cells import assert_honest, evaluate, make_cells, make_strata
from oracles import Series, finite_differences, one_type_logpmf, random_laws
from scipy.stats import multinomial

from gwjax.finalsize.cells import Situation
from gwjax.finalsize.exact.polynomial import plan_polynomials


def test_values_in_every_stratum():
    counts, seeds = [[2, 0, 1, 2], [1, 1, 0, 1], [1, 2, 1, 1]], [[1, 0, 0, 0], [1, 1, 0, 0], [0, 0, 0, 1]]
    means, dispersions = random_laws(3, 8, 4)
    cells = make_cells(4, np.tile(counts, (8, 1)), np.tile(seeds, (8, 1)), stratum=np.repeat(np.arange(8), 3))
    truth = np.concatenate(
        [Series(m, k).logpmf(seeds, counts) for m, k in zip(means, dispersions, strict=True)]
    )
    assert_honest(evaluate(plan_polynomials(cells, Situation()), make_strata(means, dispersions)), truth)


def test_a_large_cluster():
    """If all types infect alike, the total is that of one type, and the cases' types are multinomial."""
    shares = np.array([0.2, 0.5, 0.3])
    plan = plan_polynomials(make_cells(3, [[45, 70, 75]], [0, 1, 0]), Situation())
    truth = one_type_logpmf(0.8, 0.3, 190) + multinomial.logpmf([45, 69, 75], 189, shares)
    assert_honest(evaluate(plan, make_strata([[0.8 * shares] * 3], [0.3])), np.array([truth]))


def test_the_gradient_at_a_zero_mean():
    counts, seeds = [[2, 3, 2]], [[1, 0, 0]]
    plan = plan_polynomials(make_cells(3, counts, seeds), Situation())
    point = np.array([0.3, 0, 0.2, 0.1, 0.4, 0.3, 0.2, 0.5, 0.1, 0.7])
    gradient = jax.jit(
        jax.grad(lambda x: evaluate(plan, make_strata(x[:9].reshape(1, 3, 3), x[9:])).log_p[0])
    )
    truth = finite_differences(lambda x: Series(x[:9].reshape(3, 3), x[9]).logpmf(seeds, counts)[0], point)
    np.testing.assert_allclose(gradient(point), truth, rtol=1e-7)
