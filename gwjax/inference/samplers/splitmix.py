"""Cheap random keys for the coin tosses within one NUTS trajectory.

On a CPU, JAX's own generator takes nearly half of a small model's time, both to compile and to run. This is
SplitMix64 (Steele, Lea and Flood 2014), seeded afresh by NumPy for every trajectory.
"""

import math
from collections.abc import Hashable
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray, UInt, UInt32, UInt64

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_MULTIPLIERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def key_from(seed: UInt32[Array, "2"]) -> PRNGKeyArray:
    has_64_bits = jax.config.jax_enable_x64
    return jax.random.wrap_key_data(seed, impl=_generator() if has_64_bits else "threefry2x32")


def _stream(key: UInt32[Array, "2"], shape: tuple[int, ...]) -> UInt64[Array, "..."]:
    """The first outputs of the generator whose state is `key`."""
    state = key[0].astype(np.uint64) << 32 | key[1].astype(np.uint64)
    word = state + _GOLDEN_GAMMA * np.arange(1, math.prod(shape) + 1, dtype=np.uint64).reshape(shape)
    word = (word ^ word >> 30) * _MULTIPLIERS[0]
    word = (word ^ word >> 27) * _MULTIPLIERS[1]
    return word ^ word >> 31


def _split(key: UInt32[Array, "2"], shape: tuple[int, ...]) -> UInt32[Array, "... 2"]:
    words = _stream(key, shape)
    return jnp.stack([words >> 32, words], axis=-1).astype(np.uint32)


def _random_bits(key: UInt32[Array, "2"], width: int, shape: tuple[int, ...]) -> UInt[Array, "..."]:
    return (_stream(key, shape) >> (64 - width)).astype(f"uint{width}")


@cache
def _generator() -> Hashable:
    from jax.extend.random import define_prng_impl, threefry_prng_impl

    return define_prng_impl(
        key_shape=(2,),
        seed=threefry_prng_impl.seed,
        fold_in=threefry_prng_impl.fold_in,
        split=_split,
        random_bits=_random_bits,
        name="splitmix64",
        tag="splitmix",
    )
