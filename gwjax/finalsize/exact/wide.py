"""Numbers that cannot underflow: each is a mantissa times its own power of two.

Unlike logarithms, they add and multiply without an exponential, and lose no digits when they are tiny.
Exponents are constants as far as derivatives go.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int32, Integer

#: The exponent of 0. A few of them can be added without overflow.
NO_EXPONENT = -(2**27)


class Wide(NamedTuple):
    mantissa: Float[Array, "*shape"]
    exponent: Int32[Array, "*shape"]

    @classmethod
    def zeros(cls, shape: tuple[int, ...], dtype: np.dtype) -> "Wide":
        return cls(jnp.zeros(shape, dtype), jnp.full(shape, NO_EXPONENT, np.int32))

    def at(self, rows: Integer[Array, "..."]) -> "Wide":
        return Wide(self.mantissa[rows], self.exponent[rows])

    def on_scale(self, exponent: Int32[Array, "#*shape"]) -> Float[Array, "*shape"]:
        """The mantissa that goes with another exponent."""
        return shifted(self.mantissa, self.exponent - exponent)

    def normalised(self) -> "Wide":
        """The same numbers, with mantissas from 1 to 2."""
        limits = np.finfo(self.mantissa.dtype)
        bits = jax.lax.bitcast_convert_type(
            jax.lax.stop_gradient(self.mantissa), np.dtype(f"int{limits.bits}")
        )
        excess = (bits >> limits.nmant).astype(np.int32) - (limits.maxexp - 1)
        is_zero = self.mantissa == 0
        mantissa = shifted(self.mantissa, jnp.where(is_zero, 0, -excess))
        return Wide(mantissa, jnp.where(is_zero, NO_EXPONENT, self.exponent + excess))


def shifted(values: Float[Array, "*shape"], exponent: Int32[Array, "*shape"]) -> Float[Array, "*shape"]:
    """values * 2^exponent. The power is written straight into a float's bits, and stops short of overflow."""
    limits = np.finfo(values.dtype)
    biased = jnp.clip(exponent + (limits.maxexp - 1), 0, 2 * limits.maxexp - 4).astype(f"int{limits.bits}")
    return values * jax.lax.bitcast_convert_type(biased << limits.nmant, values.dtype)
