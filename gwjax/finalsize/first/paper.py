"""The numerics that Okada and Nishiura published, kept so that their results can be reproduced.

The radii stay at 0.95 or below, so the coefficient N places on leaks into each cell with weight up to 0.95^N.
That is a small absolute error, but it can be thousands of times a small probability.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gwjax.finalsize.extinction import extinction_probability
from gwjax.finalsize.first.cells import MAX_GRID, Cells, Estimate, Integers, Part
from gwjax.finalsize.first.contour import seeded
from gwjax.finalsize.first.grid import from_coefficient, inverse_fft
from gwjax.finalsize.first.newton import newton_matrix, root
from gwjax.kernels import Complex, add_up, select, solve
from gwjax.offspring import Offspring, spectral_radius

_LARGEST_RADIUS, _CONTRACTION = 0.95, 0.975
_HALVINGS, _MAX_STEPS = 5, 200


def plan_paper(cells: Cells, rows: Integers) -> Part:
    counts = cells.counts[rows]
    points = max(32, 2 ** (math.ceil(math.log2(counts.max())) + 1))
    size = points ** counts.shape[1] / 2
    if size > MAX_GRID:
        raise cells.refuse(rows[np.argmax(counts.max(axis=1))], size, MAX_GRID, "grid points")
    return Part("paper", rows, partial(_table_cells, points, cells.seeds[rows], counts))


def _table_cells(points: int, seeds: Integers, counts: Integers, offspring: Offspring, _: None) -> Estimate:
    n_types, dtype = offspring.n_types, offspring.dtype
    half_shape = (*[points] * (n_types - 1), points // 2 + 1)
    angles = 2 * np.pi * np.indices(half_shape).reshape(n_types, -1) / points
    radii = _radii(jax.lax.stop_gradient(offspring))
    z = Complex(np.cos(angles).astype(dtype), -np.sin(angles).astype(dtype)) * radii[:, None]
    h = root(_safeguarded_newton, offspring, z, z * 0)
    exponents, function = np.unique(seeds, axis=0, return_inverse=True)
    spectrum = seeded(h, exponents, int(seeds.max())).joined().reshape(-1, *half_shape)
    coefficient = inverse_fft(spectrum, (points,) * n_types)[(function.ravel(), *counts.T)]
    # The plan replaces this error with the distance from an accurate method.
    return from_coefficient(
        coefficient, jnp.zeros(()), -(counts.astype(dtype) * jnp.log(radii)[None]).sum(axis=1)
    )


def _radii(offspring: Offspring) -> Array:
    """0.95 if R <= 1. Otherwise the point from q towards 1 where G's Jacobian has spectral radius 0.975."""
    q = extinction_probability(offspring)

    def bisect(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        contracts = spectral_radius(jax.jacfwd(offspring.pgf)(middle)) <= _CONTRACTION
        return jnp.where(contracts, middle, ends[0]), jnp.where(contracts, ends[1], middle)

    return jnp.minimum(jax.lax.fori_loop(0, 40, bisect, (q, jnp.ones_like(q)))[0], _LARGEST_RADIUS)


def _safeguarded_newton(offspring: Offspring, z: Complex, start: Complex) -> Complex:
    """Newton, its step halved until the residual falls and |h| <= |z|; failing that, one plain iteration."""
    settled = (50 * np.finfo(z.re.dtype).eps) ** 2

    def misfit(h: Complex) -> Array:
        return add_up((z * offspring.linearise(h)[0] - h).norm(), axis=0)

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, h, residual = state
        value, jacobian = offspring.linearise(h)
        step = solve(newton_matrix(z, jacobian), z * value - h)

        def halve(search: tuple[Any, ...]) -> tuple[Any, ...]:
            tries, pending, best, least = search
            trial = h + step * 0.5 ** tries.astype(z.re.dtype)
            after = misfit(trial)
            good = pending & (after < residual) & (trial.norm() <= z.norm()).all(axis=0)
            return tries + 1, pending & ~good, select(good[None], trial, best), jnp.where(good, after, least)

        begin = (jnp.int32(0), residual > settled, z * value, residual)
        _, stuck, h, residual = jax.lax.while_loop(lambda s: (s[0] <= _HALVINGS) & s[1].any(), halve, begin)
        return count + 1, h, jax.lax.cond(stuck.any(), lambda: misfit(h), lambda: residual)

    def unsettled(state: tuple[Any, ...]) -> Array:
        return (state[0] < _MAX_STEPS) & (state[2] > settled).any()

    return jax.lax.while_loop(unsettled, advance, (0, start, misfit(start)))[1]
