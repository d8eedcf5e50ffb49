"""What the engine asks of an offspring distribution, and how each answer follows from the PGF alone."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, ClassVar, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from gwjax.errors import InputError
from gwjax.kernels import Complex
from gwjax.offspring.checks import as_floats
from gwjax.offspring.mixing import spectral_radius
from gwjax.offspring.sampling import Sampler, table_sampler
from gwjax.runtime import concrete

OffspringT = TypeVar("OffspringT", bound="Offspring")
Result = TypeVar("Result")

_HALF_CIRCLE = 64  # points; the other half holds their conjugates


class Offspring(ABC):
    """The distribution of the new cases, by type, that one case of each type causes.

    A family defines `n_types` and `log_pgf`. Every other method has a default that uses only those; override
    one where a closed form is faster. Together they are all that the engine asks of a distribution.

    A distribution is a JAX pytree. Its attributes are its parameters, and are traced, except those that it names in
    `static_fields`, such as a number of types or a function.
    """

    static_fields: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, _flatten, partial(_unflatten, cls))

    @property
    @abstractmethod
    def n_types(self) -> int: ...

    @abstractmethod
    def log_pgf(self, h: Array) -> Array:
        """log G_i(h) for each type i, at one point h: [types] -> [types]."""

    def pgf(self, h: ArrayLike) -> Array:
        """The probability generating functions G_i(h) = E[prod_j h_j^(type-j cases caused by a type-i case)]."""
        return map_over_batch(lambda offspring: jnp.exp(offspring.log_pgf(jnp.asarray(h) * 1.0)), self)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes of a batch of distributions, such as `jax.vmap` makes of a function that returns one."""
        parameters, (_, _, unbatched_ndim) = _flatten(self)
        shape = _first_shape(parameters)
        return shape[: max(len(shape) - unbatched_ndim, 0)]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(jnp.result_type(float, *jax.tree.leaves(self)))

    @property
    def mean(self) -> Array:
        """`mean[i, j]` is the mean number of type-j cases caused by one type-i case."""
        return map_over_batch(
            lambda offspring: jax.jacfwd(offspring.pgf)(jnp.ones(offspring.n_types, offspring.dtype)), self
        )

    @property
    def reproduction_number(self) -> Array:
        """R, the spectral radius of the mean matrix."""
        return map_over_batch(lambda offspring: spectral_radius(offspring.mean), self)

    @property
    def pgf_radius(self) -> Array | None:
        """A bound on each |h_j| beyond which the PGF must not be evaluated, if it has one."""
        return None

    def pgf_converges(self, h: Array) -> Array:
        """Whether the PGF's series converges at a positive h. Past a pole, its formula can be finite again.

        Where it does, G is largest at h of all points on the circle through h, and averages at least G(0) over
        any evenly spaced set of them. A pole inside the circle takes its own share out of that average.
        """
        turns = np.r_[0, np.exp(1j * np.linspace(0, np.pi, _HALF_CIRCLE + 1))]
        values = jax.vmap(self.pgf)(h[None] * turns[:, None].astype(np.result_type(h.dtype, np.complex64)))
        value, slope = jax.jvp(self.pgf, (h,), (h,))
        slack = np.finfo(h.dtype).eps ** 0.55 * value
        excess = jnp.trapezoid(values[1:].real, dx=1 / _HALF_CIRCLE, axis=0) - values[0].real
        return ((slope >= -slack) & (jnp.abs(values).max(axis=0) <= value + slack) & (excess >= -slack)).all()

    def linearise(self, h: Complex) -> tuple[Complex, Complex]:
        """G [types, points] and its Jacobian [types, types, points], at h [types, points]."""

        def at(point: Array) -> tuple[Array, Array]:
            return jax.jacfwd(lambda x: (self.pgf(x),) * 2, holomorphic=True, has_aux=True)(point)

        jacobian, value = jax.vmap(at, in_axes=-1, out_axes=-1)(h.joined())
        return Complex.of(value), Complex.of(jacobian)

    def tilted(self, weights: Array, types: Array) -> "Offspring":
        """The distribution with PGF G(weights * h) / G(weights), over `types` alone; the others must have weight 0."""
        return _Tilted(self, weights, types)

    def pgf_rounding(self) -> Array | float:
        """The relative rounding error of the PGF, from sixth differences, in which all that is smooth cancels.

        A formula such as (1 + x / k) ** -k loses six digits at k = 1e6, and error estimates must know.
        """
        limits = np.finfo(self.dtype)
        # Round numbers could round alike from step to step, which would pass for smoothness.
        starts, steps = np.random.default_rng(0).uniform([[0.1], [0.4]], [[0.85], [1.0]], (2, 12))
        levels = starts + np.arange(7)[:, None] * steps * float(limits.eps) ** 0.25
        points = np.repeat(levels[:, :, None], self.n_types, axis=2).astype(self.dtype)
        pgf = jax.vmap(jax.vmap(jax.lax.stop_gradient(self).pgf))
        values, rises = jax.jvp(pgf, (points,), (points - points[:1],))
        # The differences magnify noise 30-fold; the rest is a margin for so small a sample of it.
        noise = jnp.abs(jnp.diff(values, 6, axis=0)[0]) / 20
        noise += jnp.where(values[-1] == values[0], rises[-1], 0)  # too coarse to move at all
        return jnp.maximum((noise / jnp.maximum(values[-1], limits.tiny)).max(), limits.eps)

    def make_sampler(self) -> Sampler:
        """A function that draws the cases caused by [clusters, types] cases, in NumPy."""
        return table_sampler(self.pgf, self.n_types)

    def thinned(self, kept: ArrayLike) -> "Offspring":
        """The distribution when an infection of type j by type i happens only with chance `kept[i, j]`, or `kept`."""
        return _Thinned(self, jnp.broadcast_to(jnp.asarray(kept), (self.n_types, self.n_types)))


class _Layout(NamedTuple):
    traced: tuple[str, ...]
    static: tuple[tuple[str, object], ...]
    #: The axes that the first parameter had when the distribution was made. Any more belong to a batch.
    unbatched_ndim: int


def _first_shape(parameters: list[object]) -> tuple[int, ...]:
    return next((getattr(leaf, "shape", ()) for leaf in jax.tree.leaves(parameters)), ())


def _flatten(offspring: Offspring) -> tuple[list[object], _Layout]:
    fields = dict(vars(offspring))
    unbatched_ndim = fields.pop("_unbatched_ndim", None)
    # A family may instead list its parameters in `_arrays`, and its other attributes in `_statics`.
    static = (*offspring.static_fields, *getattr(offspring, "_statics", ()))
    traced = getattr(offspring, "_arrays", None) or [name for name in sorted(fields) if name not in static]
    parameters = [fields[name] for name in traced]
    unbatched_ndim = len(_first_shape(parameters)) if unbatched_ndim is None else unbatched_ndim
    return parameters, _Layout(tuple(traced), tuple((name, fields[name]) for name in static), unbatched_ndim)


def _unflatten(family: type[Offspring], layout: _Layout, parameters: Iterable[object]) -> Offspring:
    traced, static, unbatched_ndim = layout
    offspring = object.__new__(family)  # JAX passes placeholders, which the constructor would refuse
    vars(offspring).update(
        static, _unbatched_ndim=unbatched_ndim, **dict(zip(traced, parameters, strict=True))
    )
    return offspring


def map_over_batch(function: Callable[[OffspringT], Result], offspring: OffspringT) -> Result:
    """`function` of a distribution, or of each distribution in a batch."""
    for _ in offspring.batch_shape:
        function = jax.vmap(function)
    return function(offspring)


def check_offspring(offspring: object) -> None:
    if not isinstance(offspring, Offspring):
        raise InputError(
            f"offspring is a {type(offspring).__name__}; give a distribution, such as NegativeMultinomial."
        )


class _Tilted(Offspring):
    def __init__(self, base: Offspring, weights: Array, types: Array) -> None:
        self.base, self.weights, self.types = base, weights, types

    @property
    def n_types(self) -> int:
        return len(self.types)

    def log_pgf(self, h: Array) -> Array:
        return jnp.log(self.pgf(h))

    def pgf(self, h: ArrayLike) -> Array:
        h = jnp.asarray(h)
        everywhere = jnp.zeros(self.base.n_types, h.dtype).at[self.types].set(h)
        scale = self.base.pgf(self.weights)[self.types]
        return self.base.pgf(self.weights * everywhere)[self.types] / jnp.where(scale == 0, 1, scale)

    @property
    def pgf_radius(self) -> Array | None:
        return None if self.base.pgf_radius is None else (self.base.pgf_radius / self.weights)[self.types]


class _Thinned(Offspring):
    """G_i(1 - kept[i] (1 - h))."""

    def __init__(self, base: Offspring, kept: Array) -> None:
        self.base, self.kept = base, kept

    @property
    def n_types(self) -> int:
        return self.base.n_types

    def pgf(self, h: ArrayLike) -> Array:
        return jnp.diagonal(jax.vmap(self.base.pgf)(1 - self.kept * (1 - jnp.asarray(h))[None]))

    def log_pgf(self, h: Array) -> Array:
        return jnp.log(self.pgf(h))

    @property
    def pgf_radius(self) -> Array | None:
        return self.base.pgf_radius


class CustomOffspring(Offspring):
    """An offspring distribution given by its probability generating function alone.

    Args:
        pgf: `pgf(h, parameters)` takes one point h, of shape [n_types], and returns G_i(h) for each type i.
            Write it with `jax.numpy`; h may be complex.
        parameters: any pytree of numbers. Derivatives are taken with respect to these, so pass them here
            rather than closing over them.
        n_types: the number of types.
        radius: the PGF is only evaluated where every |h_j| is below this. Give 1 for a distribution whose PGF exists
            only on the unit disk. By default gwjax goes as far as it finds the PGF free of singularities.

    Examples:
        >>> def binomial(h, p):  # each case has four contacts
        ...     return (1 - p + p * h) ** 4
        >>> float(CustomOffspring(binomial, 0.125, n_types=1).reproduction_number)
        0.5
    """

    static_fields = ("_function", "_n_types", "_limit")

    def __init__(
        self,
        pgf: Callable[[Array, Any], Array],
        parameters: Any = (),
        *,
        n_types: int,
        radius: float = math.inf,
    ) -> None:
        if not isinstance(n_types, int) or n_types < 1:
            raise InputError(f"n_types is {n_types!r}; it must be a whole number, 1 or more.")
        if not radius >= 1:
            raise InputError(f"radius is {radius}; every PGF exists up to 1, so give 1 or more.")
        self._function, self._n_types, self._limit = pgf, n_types, float(radius)
        self.parameters = jax.tree.map(lambda leaf: as_floats("parameters", leaf), parameters)
        self._check()

    @property
    def n_types(self) -> int:
        return self._n_types

    def pgf(self, h: ArrayLike) -> Array:
        return map_over_batch(
            lambda offspring: jnp.asarray(self._function(jnp.asarray(h) * 1.0, offspring.parameters)), self
        )

    def log_pgf(self, h: Array) -> Array:
        return jnp.log(self.pgf(h))

    @property
    def pgf_radius(self) -> Array | None:
        return None if self._limit == math.inf else jnp.full(self.n_types, self._limit, self.dtype)

    def _check(self) -> None:
        ones = jnp.ones(self.n_types, self.dtype)
        shape = jax.eval_shape(self.pgf, ones).shape
        if shape != ones.shape:
            raise InputError(
                f"pgf returns shape {shape}; it must return {ones.shape}, a value for each type."
            )
        try:
            off_axis = jax.eval_shape(self.pgf, ones * 1j).dtype
        except (TypeError, ValueError) as error:
            raise InputError(f"pgf must accept complex h, but it raised: {error}") from error
        if not jnp.issubdtype(off_axis, jnp.complexfloating):
            raise InputError("pgf returns real values for complex h; write it without abs() or real().")
        values = concrete(jnp.stack([self.pgf(0 * ones), self.pgf(ones / 2), self.pgf(ones)]))
        if values is None:
            return
        slack = np.finfo(self.dtype).eps ** 0.5
        if not np.allclose(values[-1], 1, rtol=0, atol=slack):
            raise InputError(
                f"pgf(1) is {values[-1]}; probabilities sum to one, so it must be 1 for each type."
            )
        if not (np.diff(values, axis=0, prepend=0) >= -slack).all():
            raise InputError(
                f"pgf at h = 0, 1/2 and 1 is {values.T}; a PGF rises from P(no cases) >= 0 to 1."
            )
