"""The tests do check the shapes in annotations: see `shape_checks`."""

import numpy as np
import pytest
from jaxtyping import TypeCheckError

from gwjax.evidence.secondary.infectors import infector_weights
from gwjax.model.space import Correlated
from gwjax.offspring import spectral_radius

ALLOWED, ONES = np.ones((2, 3), bool), np.ones((2, 3))


def test_right_shapes_pass_in_either_library():
    assert infector_weights(ALLOWED, ONES, ONES, ONES).shape == (2, 3)
    assert spectral_radius(np.eye(2)) == 1


@pytest.mark.parametrize(
    "call",
    [
        lambda: spectral_radius(np.ones((1, 2))),  # which would give a number
        lambda: infector_weights(ALLOWED, ONES[:, :1], ONES, ONES),  # which would broadcast
        lambda: infector_weights(ONES, ONES, ONES, ONES),
        lambda: Correlated("R", 1, np.ones(2), np.ones(2), np.eye(3)),
    ],
    ids=["not square", "axes that differ between arguments", "another dtype", "a pytree's fields"],
)
def test_a_wrong_shape_fails(call):
    with pytest.raises(TypeCheckError):
        call()
