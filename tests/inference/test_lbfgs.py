import jax
import jax.numpy as jnp
import numpy as np
import pytest

from gwjax.inference.mle.lbfgs import minimise


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


@pytest.mark.parametrize(
    ("function", "start", "minimum"),
    [
        (rosenbrock, [-1.2, 1, -1.2, 1, 1, 1], [1] * 6),
        (lambda x: (np.array([1e-2, 1, 1e7]) * (x - 3) ** 2).sum(), [0, 0, 0], [3, 3, 3]),
        (lambda x: jnp.log1p((x - 5000) ** 2).sum(), [0], [5000]),
        (lambda x: (100 * x - jnp.log(x)).sum(), [0.5], [0.01]),
    ],
    ids=["a curved valley", "badly scaled", "far and concave", "NaN beyond the minimum"],
)
def test_the_minimum_is_found(function, start, minimum):
    point, aux, converged = minimise(lambda x: (function(x), 2 * x), jnp.array(start, float))
    assert converged
    np.testing.assert_allclose(point, minimum, rtol=1e-5)
    np.testing.assert_array_equal(aux, 2 * point)


def test_an_impossible_start_is_a_failure():
    point, _, converged = minimise(lambda x: (jnp.log(x).sum(), None), jnp.array([-1.0]))
    assert (point.tolist(), bool(converged)) == ([-1], False)


def test_the_objective_is_compiled_once():
    jaxpr = jax.make_jaxpr(lambda start: minimise(lambda x: (jnp.tanh(x).sum(), None), start))(np.ones(2))
    assert str(jaxpr).count("tanh") == 1
