from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from gwjax.inference.optimize import Optimizer, run_together


def rosenbrock(x):
    return -(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


#: An objective in three coordinates, a start, and the maximum.
CASES = {
    "a curved valley": (rosenbrock, [-1.2, 1, -1.2], [1, 1, 1]),
    "badly scaled": (lambda x: -(np.array([1e-2, 1, 1e7]) * (x - 3) ** 2).sum(), [0, 0, 0], [3, 3, 3]),
    "far and convex": (lambda x: -jnp.log1p((x - 35) ** 2).sum(), [0, 5, 50], [35, 35, 35]),
    "very far": (lambda x: -(((x - 900) / 100) ** 2).sum(), [0, 0, 0], [900, 900, 900]),
    "NaN beyond the maximum": (lambda x: (jnp.log(x) - 100 * x).sum(), [0.5, 1, 2], [0.01, 0.01, 0.01]),
}


def solve(functions, starts, preconditioner=None):
    compiled = [jax.jit(jax.value_and_grad(function)) for function in functions]

    optimizer = Optimizer(3, np.dtype(float))
    preconditioner = np.eye(3) if preconditioner is None else preconditioner

    def objective(number, position):
        value, gradient = compiled[number](position)
        return (float(value), np.array(gradient)) if np.isfinite(value) else (-np.inf, np.zeros(3))

    searches = [
        optimizer.maximize(partial(objective, number), np.array(start, float), preconditioner, 1e-8)
        for number, start in enumerate(starts)
    ]
    return run_together(searches, list)


def test_problems_that_are_solved_together_each_reach_their_maximum():
    functions, starts, maxima = zip(*CASES.values(), strict=True)
    for solution, maximum in zip(solve(functions, starts), maxima, strict=True):
        assert solution.has_converged
        np.testing.assert_allclose(solution.position, maximum, rtol=1e-5)
        np.testing.assert_array_equal(solution.found, solution.position)


def test_a_coordinate_can_be_held_still():
    (solution,) = solve([lambda x: rosenbrock(x[:2])], [[2, 0, 7]], np.diag([0.0, 1, 1]))
    np.testing.assert_allclose(solution.position, [2, 4, 7])


def test_an_impossible_start_and_an_unbounded_objective_are_failures():
    impossible, unbounded = solve([lambda x: jnp.log(x).sum(), jnp.sum], [[-1, 1, 1], [0, 0, 0]])
    assert (impossible.position.tolist(), impossible.value) == ([-1, 1, 1], -np.inf)
    assert not impossible.has_converged
    assert not unbounded.has_converged
