from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gwjax
from gwjax import batch_evaluate
from gwjax.inference.batch import Batched


def function(point):
    return {
        "sum": point["x"].sum() + point["n"],
        "parts": (jnp.outer(point["x"], point["x"]), point["n"] > 2),
    }


@pytest.mark.parametrize(
    ("length", "chunk_size"), [(1, None), (3, None), (4, 1), (130, 1), (1001, 7), (5, 100)]
)
def test_any_length_and_any_pytree(length, chunk_size):
    x, n = np.random.default_rng(0).normal(size=(length, 3)), np.arange(length)
    result = batch_evaluate(function, {"x": x, "n": n}, chunk_size=chunk_size)
    np.testing.assert_allclose(result["sum"], x.sum(axis=1) + n, atol=1e-12, strict=True)
    np.testing.assert_allclose(result["parts"][0], x[:, :, None] * x[:, None], strict=True)
    np.testing.assert_array_equal(result["parts"][1], n > 2, strict=True)


def test_every_device_takes_a_share():
    devices = batch_evaluate(lambda _: jax.lax.axis_index("rows"), np.zeros(40), chunk_size=2)
    assert np.bincount(devices).tolist() == [10] * 4


def test_offspring_laws_are_pytrees_too():
    laws = jax.vmap(gwjax.Geometric)(np.array([0.5, 2, 4]))
    np.testing.assert_allclose(batch_evaluate(gwjax.extinction_probability, laws), [[1], [0.5], [0.25]])


def test_four_devices_equal_one():
    clusters = gwjax.Clusters([[0, 3], [1, 2], [4, 2]], index=[1, 1, None], untyped=[0, 1, 0])

    def log_likelihood(mean):
        return gwjax.log_likelihood(
            gwjax.NegativeMultinomial(mean, 0.4), clusters, [0.3, 0.7], method="contour"
        )

    means = np.random.default_rng(0).uniform(0.05, 1, (23, 2, 2))
    np.testing.assert_allclose(
        batch_evaluate(log_likelihood, means), jax.lax.map(log_likelihood, means), rtol=1e-10
    )


def test_progress_goes_to_standard_error(capsys):
    assert batch_evaluate(jnp.negative, [1, 2, 3], progress=True).tolist() == [-1, -2, -3]
    out, err = capsys.readouterr()
    assert out == ""
    assert "0/3" in err


@pytest.mark.parametrize("parameters", [np.zeros(0), 1.0, {}, (np.zeros(3), np.zeros(4))])
def test_parameters_must_share_a_leading_axis(parameters):
    with pytest.raises(gwjax.InputError, match="share one leading axis"):
        batch_evaluate(jnp.negative, parameters)


def test_a_bad_chunk_size():
    with pytest.raises(gwjax.InputError, match="chunk_size is 0"):
        batch_evaluate(jnp.negative, np.zeros(3), chunk_size=0)


def test_a_change_in_what_the_function_reads_is_seen():
    state = {"scale": 2.0}

    def scaled(x):
        return state["scale"] * x

    assert batch_evaluate(scaled, np.arange(3.0)).tolist() == [0, 2, 4]
    state["scale"] = np.array([3.0, 5.0])
    assert batch_evaluate(scaled, np.arange(3.0)).tolist() == [[0, 0], [3, 5], [6, 10]]


def test_a_callable_that_cannot_be_hashed():
    @dataclass
    class Shift:
        by: np.ndarray

        def __call__(self, x):
            return x + self.by

    assert batch_evaluate(Shift(np.array([1, 2])), np.arange(2)).tolist() == [[1, 2], [2, 3]]


def test_typed_keys_go_in_and_come_out():
    def draw(point):
        return jax.random.normal(point["key"]) * point["scale"], jax.random.fold_in(point["key"], 1)

    points = {"key": jax.random.split(jax.random.key(0), 7), "scale": np.arange(7.0)}
    (draws, keys), (expected_draws, expected_keys) = batch_evaluate(draw, points), jax.vmap(draw)(points)
    np.testing.assert_allclose(draws, expected_draws, rtol=1e-12)
    assert (keys == expected_keys).all()


def test_one_program_serves_any_number_of_rows():
    traces = []

    def line(data, x):
        traces.append(x)
        return x * data["slopes"].sum()

    batched = Batched(line, {"slopes": np.ones(3)}, 0.0, capacity=4, chunk=2)
    for length in (1, 3, 16, 37):
        np.testing.assert_array_equal(batched(np.arange(length)), 3.0 * np.arange(length), strict=True)
    assert len(traces) == 1
