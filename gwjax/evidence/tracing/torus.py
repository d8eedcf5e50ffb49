"""Coefficients of any generating function with no negative coefficient, from its values on circles.

To find the coefficient of prod_g x_g^count_g, of total degree d, one circle turns all the x_g together, which
picks out the terms of degree d. It is repeated with each x_g turned by count_g + 1 even steps, which among terms
of that degree leaves only the one wanted. Cauchy's inequality bounds all else that the circles let through, and
the radius is chosen to make that bound and the rounding error least.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact, Int

from gwjax.evidence.offspring_counts import circles_for
from gwjax.finalsize.estimate import Estimate
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import Integers, padded

Parameters = TypeVar("Parameters")

#: No radius is larger than this. A PGF that is entire gains little from more.
LARGEST_RADIUS = 1000.0
_LOG_RANGE = 16  # of the radii that are tried
_RADII, _FINER_RADII = 48, 12


class Series(NamedTuple):
    """What is known of each cell's function f(h), at h = sum_g x_g marks_g."""

    marks: Float[Array, "cells groups types"]
    #: About how the cases that f generates are shared among the types. It need not add up to 1.
    mix: Float[Array, "cells types"]
    #: f converges where every |h_j| is below this.
    limit: Float[Array, " cells"]
    #: The relative rounding error of f.
    rounding: Float[Array, " cells"]


@pytree
class Torus:
    """The circles for some cells, end to end."""

    counts: Float[PlanArray, "cells groups"]
    cell: Int[PlanArray, " circles"]
    angles: Float[PlanArray, "circles groups"]
    #: A circle's part in its cell's average; 0 for padding.
    weight: Float[PlanArray, " circles"]
    points: int = static()

    @classmethod
    def plan(
        cls, counts: Integers, n_cells: int, n_circles: int, points: int, dtype: np.dtype[np.floating]
    ) -> Self:
        per_cell = circles_for(counts).astype(np.int64)
        cell = np.repeat(np.arange(len(counts)), per_cell)
        place = np.arange(len(cell)) - (np.cumsum(per_cell) - per_cell)[cell]
        steps = (counts + 1)[cell]
        turns = place[:, None] // (np.cumprod(steps, axis=1) // steps) % steps / steps
        return cls(
            counts=padded(counts, n_cells, 0).astype(dtype),
            cell=padded(cell, n_circles, 0).astype(np.int32),
            angles=padded(2 * np.pi * turns, n_circles, 0).astype(dtype),
            weight=padded(1 / per_cell[cell], n_circles, 0).astype(dtype),
            points=points,
        )

    def coefficients(
        self,
        log_f: Callable[[Parameters, Inexact[Array, " types"]], Inexact[Array, ""]],
        parameters: Parameters,
        series: Series,
    ) -> Estimate:
        """Each cell's coefficient of f, with its error as a share of it. `parameters` has a leading axis of cells."""
        radii, log_peak, log_bound = jax.lax.stop_gradient(
            jax.vmap(lambda *cell: self._contour(log_f, *cell))(
                *jax.lax.stop_gradient((parameters, series)), self.counts
            )
        )
        # The lower half of a circle holds the conjugates of the upper half of another.
        around = (np.arange(self.points // 2) + 0.5) * (2 * np.pi / self.points)
        around = around.astype(self.counts.dtype)

        def average(cell: Int[Array, ""], angles: Float[Array, " groups"]) -> Float[Array, ""]:
            own = jax.tree.map(lambda leaf: jnp.asarray(leaf)[cell], parameters)
            counts = jnp.asarray(self.counts)[cell]
            start: Complex[Array, " types"] = (radii[cell] * jnp.exp(1j * angles)) @ series.marks[cell]
            values = jax.vmap(lambda turn: log_f(own, turn * start))(jnp.exp(1j * around))
            phases = counts @ angles + counts.sum() * around
            return jnp.mean(jnp.exp(values.real - log_peak[cell]) * jnp.cos(values.imag - phases))

        averages = jax.vmap(average)(self.cell, self.angles) * self.weight
        share = jax.ops.segment_sum(averages, self.cell, len(self.counts))
        bound = jnp.exp(log_bound)
        share = jnp.where(share > bound, share, bound)
        log_scale = log_peak - (self.counts * jnp.log(radii)).sum(axis=1)
        return Estimate(log_scale + jnp.log(share), jax.lax.stop_gradient(bound / share))

    def _contour(
        self,
        log_f: Callable[[Parameters, Inexact[Array, " types"]], Inexact[Array, ""]],
        parameters: Parameters,
        series: Series,
        counts: Float[Array, " groups"],
    ) -> tuple[Float[Array, " groups"], Float[Array, ""], Float[Array, ""]]:
        """One cell's radii, the log of its function there, and the log of its error as a share of that."""
        degree = counts.sum()
        proportions = _proportions(series, counts)
        direction = jnp.where(counts > 0, proportions, 0) @ series.marks
        longest = jnp.where(direction.max() > 0, direction.max(), 1)

        def log_values(log_radii: Float[Array, " radii"]) -> Float[Array, " radii"]:
            values = jax.vmap(lambda radius: log_f(parameters, radius * direction))(jnp.exp(log_radii))
            return jnp.where(jnp.isfinite(values), values, jnp.inf)

        inward = np.geomspace(_LOG_RANGE, 1 / self.points, _RADII).astype(counts.dtype)
        coarse = jnp.log(jnp.minimum(series.limit, LARGEST_RADIUS) / longest) - inward
        on_coarse = log_values(coarse)
        log_aliased = jnp.min(on_coarse - (degree + self.points) * coarse) + math.log(2)

        def log_errors(
            log_radii: Float[Array, " radii"], values: Float[Array, " radii"]
        ) -> Float[Array, " radii"]:
            rounding = jnp.log(series.rounding * (1 + degree + jnp.abs(values))) + values - degree * log_radii
            return jnp.logaddexp(rounding, log_aliased + self.points * log_radii)

        best = jnp.argmin(log_errors(coarse, on_coarse))
        fine = jnp.linspace(
            coarse[jnp.maximum(best - 1, 0)], coarse[jnp.minimum(best + 1, _RADII - 1)], _FINER_RADII
        )
        on_fine = log_values(fine)
        errors = log_errors(fine, on_fine)
        best = jnp.argmin(errors)
        # A group with no cases has the radius 0 in effect, and `tiny` keeps its logarithm finite.
        radii = jnp.where(counts > 0, proportions * jnp.exp(fine[best]), np.finfo(counts.dtype).tiny)
        return radii, on_fine[best], errors[best] - on_fine[best] + degree * fine[best]


def _proportions(series: Series, counts: Float[Array, " groups"]) -> Float[Array, " groups"]:
    """The groups' radii, but for a common factor: a group that would crowd out the others is shrunk."""
    largest = series.marks.max(axis=1)
    largest = jnp.where(largest > 0, largest, 1)
    expected = series.marks @ series.mix / largest * counts.sum()
    seen = counts * series.mix.sum()
    return jnp.where(expected > seen, seen / jnp.where(expected > seen, expected, 1), 1) / largest
