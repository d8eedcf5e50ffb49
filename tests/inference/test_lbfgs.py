import jax
import jax.numpy as jnp
import numpy as np
import pytest

from gwjax.inference.mle.lbfgs import Climber, Compass
from gwjax.inference.mle.surface import Spot


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def descend(function, start, root=None):
    """Where a climb up the negative of a function arrives."""
    both, start = jax.jit(jax.value_and_grad(function)), np.array(start, float)
    compass = Compass(len(start), rounding=lambda value: 1e-15 * (1 + abs(value)))
    task, spot = Climber(compass, np.eye(len(start)) if root is None else root).climb(start, 1e-8), None
    try:
        while True:
            point = task.send(spot)
            value, gradient = both(point)
            height = -float(value) if np.isfinite(value) else -np.inf
            spot = Spot(point, height, -np.nan_to_num(gradient), None, None, None)
    except StopIteration as finished:
        return finished.value


@pytest.mark.parametrize(
    ("function", "start", "minimum"),
    [
        (rosenbrock, [-1.2, 1, -1.2, 1, 1, 1], [1] * 6),
        (lambda x: (np.array([1e-2, 1, 1e7]) * (x - 3) ** 2).sum(), [0, 0, 0], [3, 3, 3]),
        (lambda x: jnp.log1p((x - 35) ** 2).sum(), [0], [35]),
        (lambda x: (100 * x - jnp.log(x)).sum(), [0.5], [0.01]),
    ],
    ids=["a curved valley", "badly scaled", "far and concave", "NaN beyond the minimum"],
)
def test_the_minimum_is_found(function, start, minimum):
    arrival = descend(function, start)
    assert arrival.converged
    np.testing.assert_allclose(arrival.spot.point, minimum, rtol=1e-5)


def test_a_coordinate_can_be_held_still():
    arrival = descend(rosenbrock, [2, 0], root=np.diag([0.0, 1.0]))
    np.testing.assert_allclose(arrival.spot.point, [2, 4])


def test_an_impossible_start_is_a_failure():
    arrival = descend(lambda x: jnp.log(x).sum(), [-1.0])
    assert (arrival.spot.point.tolist(), arrival.converged) == ([-1], False)
