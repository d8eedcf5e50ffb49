"""What a contour sees of a process: the types that take part, how each is marked, and how clusters start."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from gwjax.finalsize.parts import start_weights
from gwjax.kernels import Complex, add_up, safe_log, select
from gwjax.offspring import Offspring, Process


class Recording(NamedTuple):
    """A case of type j is marked w_j = missed_j + gain_j * (the sum of x over the axes that count j)."""

    #: The law of the types that take part, given that a case causes no other type.
    law: Offspring
    record: Bool[Array, "axes types"]
    #: The log of the chance that a case is detected; or, if all are, that it causes no other type.
    log_gain: Float[Array, " types"]
    detection: Float[Array, " types"] | None

    @classmethod
    def of(cls, process: Process, types: Int[Array, " types"], record: Bool[Array, "axes types"]) -> Self:
        offspring, _, detection = process
        if detection is not None:  # no type drops out
            return cls(offspring, record, safe_log(detection), detection)
        law, log_chance = restrict(offspring, types)
        return cls(law, record, log_chance, None)

    @property
    def missed(self) -> Float[Array, " types"] | None:
        return None if self.detection is None else 1 - self.detection

    def weights(self, log_x: Float[Array, " axes"]) -> Float[Array, "axes types"]:
        """What each axis adds to each type's mark."""
        return jnp.exp(jnp.where(self.record, log_x[:, None] + self.log_gain[None], -jnp.inf))

    def real_marks(self, log_x: Float[Array, " axes"]) -> Float[Array, " types"]:
        seen = add_up(self.weights(log_x), axis=0)
        return seen if self.missed is None else seen + self.missed

    def marks(self, log_radii: Float[Array, " axes"], phases: Complex) -> Complex:
        """w [types, points] at the points x = radii * phases."""
        seen = add_up(phases[:, None] * self.weights(log_radii)[:, :, None], axis=0)
        return seen if self.missed is None else seen + self.missed[:, None]


def restrict(offspring: Offspring, types: Int[Array, " types"]) -> tuple[Offspring, Float[Array, " types"]]:
    """The law of `types`, in rising order, given that a case causes no other, and the log of that chance."""
    if len(types) == offspring.n_types:
        return offspring, jnp.zeros(len(types), offspring.dtype)
    kept = _embedding(types, offspring.n_types).any(axis=1).astype(offspring.dtype)
    return offspring.tilted(kept, jnp.asarray(types)), offspring.log_pgf(kept)[types]


def _embedding(types: Int[Array, " types"], n_types: int) -> Bool[Array, "all_types types"]:
    return jnp.arange(n_types)[:, None] == types[None]


class Starts(NamedTuple):
    """The generating function of what follows from one index case, for each of a few kinds of index case."""

    #: Of H, for the kinds that are among the counts.
    weights: Float[Array, "kinds types"]
    aside: "_SetAside | None"

    @classmethod
    def of(
        cls,
        process: Process,
        types: Int[Array, " types"],
        classes: Bool[Array, "kinds all_types"],
        is_aside: Bool[Array, " kinds"] | None = None,
    ) -> Self:
        weights = start_weights(classes, process.index_probs)
        n_types = process.offspring.n_types
        involved = weights if len(types) == n_types else weights[:, types]
        if is_aside is None:
            return cls(involved, None)
        # Where the wanted G are finite the others need not be, so those types are made to infect nobody.
        is_wanted = (classes & is_aside[:, None]).any(axis=0)
        law = process.offspring.thinned(is_wanted[:, None].astype(weights.dtype))
        aside = _SetAside(law, _embedding(types, n_types), jnp.where(is_aside[:, None], weights, 0))
        return cls(jnp.where(is_aside[:, None], 0, involved), aside)

    def on_grid(self, h: Complex) -> Complex:
        """[kinds, points], from H [types, points]."""
        values = add_up(h[None] * self.weights[:, :, None], axis=1)
        if self.aside is None:
            return values
        law, embedding, weights = self.aside
        caused, _ = law.linearise(add_up(h[None] * embedding[:, :, None], axis=1))
        return values + add_up(caused[None] * weights[:, :, None], axis=1)

    def at(self, h: Float[Array, " types"]) -> Float[Array, " kinds"]:
        values = add_up(h[None] * self.weights, axis=1)
        if self.aside is None:
            return values
        return values + add_up(self.aside.law.pgf(self.aside.embed(h))[None] * self.aside.weights, axis=1)

    def converge(self, h: Float[Array, " types"]) -> Bool[Array, ""] | bool:
        return self.aside is None or self.aside.law.pgf_converges(self.aside.embed(h))

    def log_height(self, seeds: Float[Array, " kinds"], log_h: Float[Array, " types"]) -> Float[Array, ""]:
        """The log of the generating function for so many index cases of each kind that can occur."""
        values = self.at(jnp.exp(log_h))
        return add_up(seeds * jnp.log(jnp.where(values == 0, 1, values)), axis=0)


class _SetAside(NamedTuple):
    """Index cases that are not counted give G(H), and may be of types that take no other part."""

    law: Offspring
    embedding: Bool[Array, "all_types types"]
    weights: Float[Array, "kinds all_types"]

    def embed(self, h: Float[Array, " types"]) -> Float[Array, " all_types"]:
        return add_up(h[None] * self.embedding, axis=1)


def seeded(values: Complex, exponents: Int[Array, "functions kinds"], bits: int) -> Complex:
    """prod_j values[j]^exponents[f, j] by repeated squaring, for exponents below 2^bits: [functions, points]."""
    product = Complex.of(jnp.ones((len(exponents), values.shape[1]), values.re.dtype))
    for bit in range(bits):
        has_bit = (exponents >> bit) & 1 == 1
        for kind in range(values.shape[0]):
            product = select(has_bit[:, kind, None], product * values[None, kind], product)
        values = values * values
    return product
