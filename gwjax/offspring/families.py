"""The built-in offspring families: Poisson counts whose means vary from case to case by a gamma factor."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from gwjax import kernels
from gwjax.errors import InputError
from gwjax.kernels import Complex, Number, add_up
from gwjax.offspring.base import Offspring
from gwjax.offspring.checks import as_floats, non_negative, per_type, require, square_matrix
from gwjax.offspring.sampling import Sampler
from gwjax.shapes import Integers

# Beyond this k, the distribution is Poisson to every digit. Stopping here lets k = inf be ordinary input.
POISSON_DISPERSION = 1e18


class GammaPoisson(Offspring):
    """A case causes Poisson numbers of each type, their means scaled by gamma factors of mean 1 and shape k."""

    #: Whether a case has one gamma factor for all the types it infects, or one for each.
    shared_factor: ClassVar[bool]
    #: k, in a family that does not leave it free.
    fixed_dispersion: ClassVar[float]

    def __init__(self, mean: ArrayLike, dispersion: ArrayLike) -> None:
        mean = square_matrix("mean", mean)
        dispersion = per_type("dispersion", dispersion, mean.shape[-1], mean.shape[:-2])
        self._unbatched_ndim = 2  # the mean's further axes are a batch
        self._mean = jnp.broadcast_to(mean, (*dispersion.shape, mean.shape[-1]))
        dispersion = require("dispersion", dispersion, lambda k: k > 0, "above 0 (inf for Poisson)")
        #: k for each type, with a number too large to matter in place of inf.
        self.finite_dispersion = jnp.minimum(dispersion, POISSON_DISPERSION)

    @property
    def n_types(self) -> int:
        return self._mean.shape[-1]

    @property
    def mean(self) -> Array:
        return self._mean

    @property
    def dispersion(self) -> Array:
        """k for each type; smaller means more superspreading."""
        return jnp.where(self.finite_dispersion >= POISSON_DISPERSION, jnp.inf, self.finite_dispersion)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(mean={self._mean}, dispersion={self.dispersion})"

    def _pool(self, values: Number) -> Number:
        """Sum [types, types, ...] over the infected types that share a gamma factor."""
        return add_up(values, axis=1)[:, None] if self.shared_factor else values

    def _excess(self, h: Array) -> Array:
        """x [types, factors] such that G_i is the product of (1 + x_i)^-k_i."""
        return self._pool(self._mean / self.finite_dispersion[:, None] * (1 - h)[None])

    def log_pgf(self, h: Array) -> Array:
        return -self.finite_dispersion * add_up(jnp.log1p(self._excess(h)), axis=1)

    def log_slope(self, h: Array) -> Array:
        """The Jacobian of log G."""
        return self._mean / (1 + self._excess(h))

    def linearise(self, h: Complex) -> tuple[Complex, Complex]:
        mean, k = self._mean[:, :, None], self.finite_dispersion[:, None]
        excess = self._pool((1 - h)[None] * (mean / k[:, None]))
        value = kernels.exp(add_up(kernels.log1p(excess), axis=1) * -k)
        return value, value[:, None] * (1 / (1 + excess)) * mean

    def log_slopes(self, h: Complex) -> tuple[Complex, Complex]:
        """The derivatives of log G_i on a grid: by each h_j, and by each of mean[i] and then k_i."""
        mean, k = self._mean[:, :, None], self.finite_dispersion[:, None, None]
        excess = self._pool((1 - h)[None] * (mean / k))
        inverse = 1 / (1 + excess)
        by_k = add_up(excess * inverse - kernels.log1p(excess), axis=1)[:, None]
        return inverse * mean, jax.tree.map(lambda *parts: jnp.hstack(parts), inverse * (h + -1)[None], by_k)

    def tilted(self, weights: Array, types: Array) -> Offspring:
        mean = self.log_slope(weights) * weights[None]
        return self.with_parameters(mean[types][:, types], self.finite_dispersion[types])

    def thinned(self, kept: ArrayLike) -> Offspring:
        # A thinned Poisson count is Poisson.
        return self.with_parameters(self._mean * kept, self.finite_dispersion)  # type: ignore[arg-type, operator]

    def with_parameters(self, mean: Array, finite_dispersion: Array) -> Offspring:
        """A distribution of this family, from parameters that are known to be valid."""
        offspring = object.__new__(type(self))
        vars(offspring).update(vars(self), _mean=mean, finite_dispersion=finite_dispersion)
        return offspring

    def pgf_converges(self, h: Array) -> Array:
        return jnp.bool_(True)  # past a pole, `log_pgf` is NaN, which says so

    def pgf_rounding(self) -> Array:
        """G is an exponential, which magnifies the rounding of a large exponent."""
        log_none = jax.lax.stop_gradient(self).log_pgf(jnp.zeros(self.n_types, self.dtype))
        return np.finfo(self.dtype).eps * (1 - log_none.min() / 3)

    def make_sampler(self) -> Sampler:
        mean, k = np.asarray(self._mean, np.float64), np.asarray(self.finite_dispersion, np.float64)[:, None]
        factors = 1 if self.shared_factor else self.n_types

        def sample(rng: np.random.Generator, cases: Integers) -> Integers:
            # The gamma factors of several cases add up to one gamma variable.
            force = rng.gamma(cases[:, :, None] * k, 1 / k, size=(*cases.shape, factors))
            return rng.poisson(np.minimum((force * mean).sum(axis=1), 1e15))

        return sample


class NegativeMultinomial(GammaPoisson):
    """G_i(h) = (1 + sum_j mean[i, j] (1 - h_j) / k_i)^-k_i: a superspreader infects more of every type.

    With one type this is the negative binomial of Lloyd-Smith et al. (2005).

    Args:
        mean: `mean[i, j]` is the mean number of type-j cases caused by one type-i case.
        dispersion: k, one value or one per type.

    With `mean` of shape [batch, types, types] it is a batch of distributions, and k may be given for each distribution.

    Examples:
        >>> float(NegativeMultinomial([[0.5, 0.25], [0.25, 0.5]], dispersion=0.3).reproduction_number)
        0.75
    """

    shared_factor = True


class NegativeBinomial(NegativeMultinomial):
    """The negative binomial offspring distribution of one type of case (Lloyd-Smith et al. 2005).

    Its mean is R and its variance R + R^2 / k. For several types, use `NegativeMultinomial`.

    Args:
        R: the reproduction number.
        k: the dispersion; smaller means more superspreading, and inf is Poisson.

    Arrays of R and k are broadcast together, and give a batch of distributions.

    Examples:
        >>> float(NegativeBinomial(R=0.8, k=1.0).pgf([0.0])[0].round(4))  # the chance of infecting nobody
        0.5556
    """

    def __init__(self, R: ArrayLike, k: ArrayLike) -> None:
        R = non_negative("R", as_floats("R", R))
        k = require("k", as_floats("k", k), lambda k: k > 0, "above 0 (inf for Poisson)")
        if R.ndim == 2 and R.shape[0] == R.shape[1] and k.shape != R.shape:
            raise InputError(
                "R is a square matrix; for a mean matrix between types, use NegativeMultinomial."
            )
        try:
            shape = np.broadcast_shapes(R.shape, k.shape)
        except ValueError:
            raise InputError(
                f"R has shape {R.shape} and k {k.shape}; give one k, or one for each R."
            ) from None
        super().__init__(jnp.broadcast_to(R, shape)[..., None, None], jnp.broadcast_to(k, shape)[..., None])


class IndependentNegativeBinomial(GammaPoisson):
    """G_i(h) = prod_j (1 + mean[i, j] (1 - h_j) / k_i)^-k_i, as in Kucharski and Edmunds (2015).

    The arguments are those of `NegativeMultinomial`.
    """

    shared_factor = False


class Geometric(NegativeMultinomial):
    """G_i(h) = 1 / (1 + sum_j mean[i, j] (1 - h_j)): k = 1, as for an exponential infectious period."""

    fixed_dispersion = 1.0

    def __init__(self, mean: ArrayLike) -> None:
        super().__init__(mean, self.fixed_dispersion)


class Poisson(NegativeMultinomial):
    """G_i(h) = exp(-sum_j mean[i, j] (1 - h_j)): k = inf, every case of a type equally infectious."""

    fixed_dispersion = np.inf

    def __init__(self, mean: ArrayLike) -> None:
        super().__init__(mean, self.fixed_dispersion)
