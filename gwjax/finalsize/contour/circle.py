"""Probabilities as coefficients of H, by an FFT of its values on circles that are tilted towards them.

For each group of cells (`layout`): put the radii at the saddle point (`saddle`), solve H = w * G(H) on the damped
grid (`equation`), raise H to the numbers of index cases, and take an FFT (`coefficients`). This is the method of
Okada and Nishiura, with radii that make the error relative and not absolute.

One minus a sum of probabilities has no digits left when a tail is small. But the tails have a generating
function too: with H_S the PGF at x_a = 1 for every axis a outside S, and H = 1 for empty S,

    sum_c P(counts > c) x^c = sum_S (-1)^|S| H_S(x) / prod_a (1 - x_a).

H leaves out clusters that never end, so this counts them in, smoothly across R = 1. Its radii minimise Chernoff's
bound on the tail.
"""

import itertools
import math
import operator
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gwjax.finalsize.cells import Cells, Situation
from gwjax.finalsize.coefficients import Coefficient, inverse_fft, map_contours
from gwjax.finalsize.contour.equation import (
    Recording,
    Starts,
    products_of_powers,
    real_root,
    series_root,
    series_root_from,
)
from gwjax.finalsize.contour.layout import (
    CellGroup,
    CircleBatch,
    CircleKind,
    batch_groups,
    group_cells,
    pack_groups,
)
from gwjax.finalsize.contour.packed import plan_packs
from gwjax.finalsize.contour.saddle import place_circle
from gwjax.finalsize.estimate import Estimate, Planned
from gwjax.finalsize.grid import Grid
from gwjax.kernels import Complex, add_up
from gwjax.offspring import GammaPoisson, Process, Strata
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import Flags, Integers, padded, rounded_up, unique_rows


@pytree
class Circle:
    """A group's circle, with a function for each set of index cases that its cells have."""

    grid: Grid = static()
    kind: CircleKind = static()
    #: Of the largest exponent; 0 if every cell has one index case, and function f is that of kind f.
    bits: int = static()
    stratum: Int[PlanArray, ""]
    types: Int[PlanArray, " types"]
    record: Bool[PlanArray, "axes types"]
    #: The class of each kind of index case, and whether it is set aside; None if none is.
    classes: Bool[PlanArray, "kinds all_types"]
    is_aside: Bool[PlanArray, " kinds"] | None
    exponents: Int[PlanArray, "functions kinds"]
    centre_seeds: Float[PlanArray, " kinds"]
    centre_counts: Float[PlanArray, " axes"]

    def functions(self, by_kind: Complex) -> Complex:
        return products_of_powers(by_kind, self.exponents, self.bits) if self.bits else by_kind

    def log_functions(self, by_kind: Float[Array, " kinds"]) -> Float[Array, " functions"]:
        """The same for real values, in logs."""
        logs = self.exponents.astype(by_kind.dtype) * jnp.log(by_kind)[None]
        return jnp.where(self.exponents > 0, logs, 0).sum(axis=1)


class CircleValues(NamedTuple):
    """Functions on a circle, divided by exp(log_height), and what the errors of their coefficients depend on."""

    values: Complex
    log_bound: Float[Array, " functions"]
    log_radii: Float[Array, " axes"]
    #: What aliases onto the coefficient of x^c is at most aliasing * exp(c @ log_damping).
    aliasing: Float[Array, " functions"]
    log_damping: Float[Array, " axes"]
    rounding: Float[Array, " functions"]
    #: The most that the grid's last term can be, if the circle holds no singularity.
    last_term: Float[Array, " functions"]


def values_for_counts(circle: Circle, process: Process) -> CircleValues:
    """The generating functions of exact counts."""
    grid = circle.grid
    recording = Recording.of(process, circle.types, circle.record)
    starts = Starts.of(process, circle.types, circle.classes, circle.is_aside)
    radii = place_circle(recording, starts, circle.centre_seeds, circle.centre_counts, circle.kind.is_by_type)
    log_radii = radii.log_x + grid.log_damping
    w = recording.marks(log_radii, Complex(*grid.phases()))
    h = series_root(recording.offspring, w, grid.degree, recording.missed)
    bounds = jax.lax.stop_gradient(starts).at(jnp.exp(radii.log_h))
    values = circle.functions(starts.on_grid(h) * (1 / jnp.where(bounds == 0, 1, bounds))[:, None])

    # On the undamped circle the scaled values generate a distribution of sizes. What aliases is one of its
    # terms, and a size N has probability at most (the cases of the first generation) / N.
    founders = 1 if circle.is_aside is None else jnp.where(circle.is_aside, grid.degree, 1)[None]
    n_founders = jnp.sum(circle.exponents * founders, axis=1).astype(grid.dtype)
    rounding = grid.rounding * n_founders * process.offspring.pgf_rounding() * jnp.abs(values.re[:, 0])
    return CircleValues(
        values=values,
        log_bound=circle.log_functions(bounds),
        log_radii=log_radii,
        aliasing=grid.aliasing * jnp.minimum(1, 2 * n_founders / grid.length),
        log_damping=jnp.full_like(log_radii, grid.log_damping),
        rounding=rounding,
        last_term=rounding + float(grid.aliasing * np.exp(-grid.log_damping)),
    )


#: The radii that each round of the search for Chernoff's bound tries at once. Three rounds then serve most grids.
_CANDIDATES = 24
#: In choosing a direction, the detection that stands in for a type that is not counted. It need only be small.
_SELDOM_SEEN = 0.1


def values_for_tails(circle: Circle, process: Process) -> CircleValues:
    """The generating functions of tails."""
    grid, offspring = circle.grid, process.offspring
    starts = Starts.of(process, circle.types, circle.classes)
    log_x, bounds = _chernoff(circle, *jax.lax.stop_gradient((process, starts)))
    log_radii = log_x + grid.log_damping
    # At x = 1 the formula is 0 / 0, so keep clear of it.
    clearance = 0.5 / (grid.degree + 1)
    log_radii = jnp.where(jnp.abs(log_radii) < clearance, -clearance, log_radii)
    x = Complex(*grid.phases()) * jnp.exp(log_radii)[:, None]

    # A circle beyond x = 1 needs H(1) = 1 there, or the pole is real. So H must be right up to sizes that are
    # as rare as those that alias, and not only up to the wanted degree.
    degree = grid.degree + grid.length
    faces = np.array(list(itertools.product((False, True), repeat=grid.n_axes))[1:])
    terms = _on_faces(circle, process, starts, faces, jnp.exp(log_radii), degree)
    whole = circle.functions(Complex.of(starts.weights.sum(axis=1, keepdims=True))).re
    denominator = reduce(operator.mul, (1 - x[axis] for axis in range(grid.n_axes)))
    signs = (-1) ** faces.sum(axis=1)[:, None, None]
    values = (add_up(terms * signs, axis=0) + whole) * (1 / denominator)[None]

    squares = (whole**2 + terms.norm().sum(axis=0)) / denominator.norm()[None]
    magnitude = jnp.sqrt(jax.lax.stop_gradient(squares).mean(axis=1) / grid.length)
    rounding = 4 * offspring.pgf_rounding() * jnp.sum(circle.exponents, axis=1).astype(grid.dtype) * magnitude
    # Chernoff's bound holds for the aliased tails too, of which there are a few along each further axis.
    n_aliased = math.prod(1 + degree // width for width in grid.shape[:-1])
    aliased = 2 * n_aliased * grid.aliasing * jnp.exp(circle.log_functions(bounds))
    return CircleValues(
        values=values,
        log_bound=jnp.where(whole[:, 0] == 0, -jnp.inf, jnp.zeros_like(aliased)),
        log_radii=log_radii,
        aliasing=aliased * jnp.exp(-log_x.sum()),
        log_damping=log_radii - log_x,
        rounding=rounding,
        last_term=rounding + aliased * math.exp(-grid.log_damping),
    )


def _on_faces(
    circle: Circle, process: Process, starts: Starts, faces: Flags, radii: Float[Array, " axes"], degree: int
) -> Complex:
    """The functions of H_S [faces, functions, points], where `faces` [faces, axes] marks each S.

    H_S depends only on the axes in S, so it is solved once for all the points that agree on those.
    """
    grid, offspring, detection = circle.grid, process.offspring, process.detection
    points, like = zip(*map(grid.distinct, faces), strict=True)
    counts = [len(distinct) for distinct in points]
    face_of_point = np.repeat(np.arange(len(faces)), counts)
    x = Complex(*grid.phases()[:, :, np.concatenate(points)]) * radii[:, None]
    gaps = (1 - x) * faces[face_of_point].T
    seen = circle.record * (1 if detection is None else detection[None])
    w = 1 - add_up(gaps[:, None] * seen[:, :, None], axis=0)

    if detection is None and grid.n_axes == 1 and circle.kind.counts_all:
        h = series_root(offspring, w, degree)
    else:
        w_at_zero = 1 - add_up(faces[:, :, None].astype(grid.dtype) * seen[None], axis=1)
        solve = jax.vmap(real_root, in_axes=(None, 0))
        h_at_zero = solve(*jax.lax.stop_gradient((offspring, w_at_zero[:, :, None])))[:, :, 0]
        h = series_root_from(offspring, w, degree, h_at_zero[face_of_point].T)
    values = circle.functions(starts.on_grid(h))
    if len(faces) == 1:
        return values[None]
    places = np.array(like) + np.cumsum([0, *counts[:-1]])[:, None]
    return jax.tree.map(lambda part: part[:, places].swapaxes(0, 1), values)


def _direction(circle: Circle, process: Process, starts: Starts) -> Float[Array, " axes"]:
    """The direction in log x to search along. It is longest on the classes that the thresholds make scarce."""
    if circle.grid.n_axes == 1:
        return jnp.ones(1, circle.grid.dtype)
    if not circle.kind.is_by_type and not circle.kind.counts_all:
        # A case that no axis counts is as good as missed.
        detection = jnp.ones_like(process.index_probs) if process.detection is None else process.detection
        process = process._replace(detection=jnp.where(circle.record.any(axis=0), detection, _SELDOM_SEEN))
    recording = Recording.of(process, circle.types, circle.record)
    seeds, counts = circle.centre_seeds, circle.centre_counts + 1
    scarcity = (
        jnp.maximum(place_circle(recording, starts, seeds, counts, circle.kind.is_by_type).log_x, 0) + 1e-6
    )
    return scarcity / scarcity.max()


def _chernoff(
    circle: Circle, process: Process, starts: Starts
) -> tuple[Float[Array, " axes"], Float[Array, " kinds"]]:
    """The log x >= 0 along one direction that minimises H(x)^seeds / x^counts, and each kind's H there.

    That ratio bounds a tail probability. If outbreaks can go on for ever, only x = 1 gives a bound, of 1.
    The search tries many x at once, and narrows until it has log x to within about 1 / degree.
    """
    offspring, _, detection = process
    direction = _direction(circle, process, starts)
    by_type = add_up(circle.record * direction[:, None], axis=0)
    exponent = (direction * (circle.centre_counts + 1)).sum()
    fractions = np.linspace(0, 1, _CANDIDATES, dtype=offspring.dtype)
    widest = math.log(np.finfo(offspring.dtype).max) / 16

    def narrow(_round: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        low, high, *_ = state
        s = low + (high - low) * fractions
        excess = jnp.expm1(by_type[:, None] * s[None])
        h = real_root(offspring, 1 + excess * (1 if detection is None else detection[:, None]), 16)
        h = jnp.where(jax.vmap(offspring.pgf_converges, in_axes=1)(h)[None], h, jnp.nan)
        log_h = jnp.where(s[None] == 0, 0, jnp.log(h))
        bound = jax.vmap(starts.log_pgf, in_axes=(None, 1))(circle.centre_seeds, log_h) - exponent * s
        best = jnp.argmin(jnp.where(jnp.isnan(bound), jnp.inf, bound))
        return s[jnp.maximum(best - 1, 0)], s[jnp.minimum(best + 1, _CANDIDATES - 1)], s[best], log_h[:, best]

    zero = jnp.zeros((), offspring.dtype)
    rounds = math.ceil(math.log(widest * (circle.grid.degree + 1) / 2) / math.log((_CANDIDATES - 1) / 2))
    *_, s, log_h = jax.lax.fori_loop(0, rounds, narrow, (zero, zero + widest, zero, jnp.zeros_like(by_type)))
    subcritical = offspring.reproduction_number < 1
    return jnp.where(subcritical, s, 0) * direction, starts.at(jnp.exp(jnp.where(subcritical, log_h, 0)))


_LEAST_CELLS = 32


@pytree
class Circles:
    """Circles of one shape, and the coefficient on them that each cell is."""

    #: Each array in it has a leading axis of circles.
    circles: Circle
    circle: Int[PlanArray, " cells"]
    function: Int[PlanArray, " cells"]
    powers: Float[PlanArray, "cells axes"]
    bins: Int[PlanArray, "cells axes"]

    def evaluate(self, strata: Strata) -> Estimate:
        grid, kind = self.circles.grid, self.circles.kind
        values_on = values_for_tails if kind.is_tail else values_for_counts
        sampled = map_contours(
            lambda circle: values_on(circle, strata.at(circle.stratum)),
            self.circles,
            grid.size,
            kind.n_types,
        )
        table = inverse_fft(sampled.values, grid.shape)
        place = (self.circle, self.function)
        log_scale = sampled.log_bound[place] - (self.powers * sampled.log_radii[self.circle]).sum(axis=1)
        damping = jnp.exp((self.powers * sampled.log_damping[self.circle]).sum(axis=1))
        uncertainty = sampled.aliasing[place] * damping + sampled.rounding[place]
        if not isinstance(strata.stacked.offspring, GammaPoisson):
            # A singularity that the search stepped over would show as a negative power, the grid's last term.
            last_term = table.reshape(*sampled.log_bound.shape, -1)[:, :, grid.length - 1]
            uncertainty = jnp.where(
                (jnp.abs(last_term) > 10 * sampled.last_term)[place], jnp.inf, uncertainty
            )
        return Coefficient(table[(*place, *self.bins.T)], uncertainty, log_scale).estimate()


def plan_circles(cells: Cells, situation: Situation) -> list[Planned]:
    """Parts for any cells, exact or tail, under any distribution."""
    packs, groups = pack_groups(group_cells(cells, situation), cells.n_types, situation)
    batches = batch_groups(groups, situation.dtype)
    planned = [Planned(_plan_batch(batch, cells.classes), batch.rows) for batch in batches]
    return [plan_packs(packs, cells.n_types, situation), *planned] if packs else planned


def _plan_batch(batch: CircleBatch, classes: Flags) -> Circles:
    grid, groups = batch
    seeds = np.vstack([group.seeds for group in groups])
    bits = rounded_up(int(seeds.max()).bit_length(), 2) if (seeds.sum(axis=1) > 1).any() else 0
    any_aside = bool(seeds[:, len(classes) :].any())
    most_kinds = max(int(group.seeds.any(axis=0).sum()) for group in groups)
    n_kinds = rounded_up(most_kinds, min(groups[0].kind.n_types, 2), exact_above=4)
    # Reversed, single index cases sort in the order of their kinds.
    distinct = [unique_rows(group.seeds[:, ::-1]) for group in groups]
    n_functions = rounded_up(max(len(first) for first, _ in distinct), 4, exact_above=8) if bits else n_kinds

    def circle_for(group: CellGroup, first: Integers) -> Circle:
        kinds = np.flatnonzero(group.seeds.any(axis=0))
        exponents = np.zeros((n_functions, n_kinds), np.int32)
        exponents[: len(first), : len(kinds)] = group.seeds[first][:, kinds]
        centre_seeds, centre_counts = group.centre()
        return Circle(
            grid=grid,
            kind=group.kind,
            bits=bits,
            stratum=np.array(group.stratum, np.int32),
            types=group.types.astype(np.int32),
            record=group.record,
            classes=padded(classes[kinds % len(classes)], n_kinds),
            is_aside=padded(kinds >= len(classes), n_kinds) if any_aside else None,
            exponents=exponents,
            centre_seeds=padded(centre_seeds[kinds], n_kinds, 0).astype(grid.dtype),
            centre_counts=centre_counts.astype(grid.dtype),
        )

    circles = [circle_for(group, first) for group, (first, _) in zip(groups, distinct, strict=True)]
    n_circles, n_cells = rounded_up(len(groups), exact_above=2), rounded_up(len(seeds), _LEAST_CELLS)
    circle = np.repeat(np.arange(len(groups)), [len(group.rows) for group in groups])
    function = np.concatenate([function for _, function in distinct])
    powers = padded(np.vstack([group.powers for group in groups]), n_cells)
    return Circles(
        circles=jax.tree.map(lambda *arrays: padded(np.stack(arrays), n_circles), *circles),
        circle=padded(circle, n_cells).astype(np.int32),
        function=padded(function, n_cells).astype(np.int32),
        powers=powers.astype(grid.dtype),
        bins=grid.bins(powers).astype(np.int32),
    )
