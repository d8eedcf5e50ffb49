"""The chance of at least so many cases, as a coefficient in its own right.

One minus a sum of probabilities has no digits left when the tail is small. But the tails have a generating
function too: with H_S the PGF at x_a = 1 for every axis a outside S, and H = 1 for empty S,

    sum_c P(counts > c) x^c = sum_S (-1)^|S| H_S(x) / prod_a (1 - x_a).

H leaves out clusters that never end, so this counts them in, smoothly across R = 1.
"""

import itertools
import math
import operator
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gwjax.finalsize.contour.newton import real_root, series_root, series_root_from
from gwjax.finalsize.contour.radii import place_circle
from gwjax.finalsize.contour.recording import Recording, Starts
from gwjax.finalsize.contour.sampling import Circle, Sample
from gwjax.kernels import Complex, add_up
from gwjax.offspring import Process
from gwjax.shapes import Flags

_CANDIDATES = 24
_SELDOM_SEEN = 0.1


def sample_tails(circle: Circle, process: Process) -> Sample:
    """The generating functions of tails."""
    grid, law = circle.grid, process.offspring
    starts = Starts.of(process, circle.types, circle.classes)
    log_bound, bounds = _chernoff(circle, *jax.lax.stop_gradient((process, starts)))
    log_radii = log_bound + grid.log_damping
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
    rounding = 4 * law.pgf_rounding() * circle.exponents.sum(axis=1).astype(grid.dtype) * magnitude
    # Chernoff's bound holds for the aliased tails too, of which there are a few along each further axis.
    n_aliased = math.prod(1 + degree // width for width in grid.shape[:-1])
    leak = 2 * n_aliased * grid.aliasing * jnp.exp(circle.log_functions(bounds))
    return Sample(
        values=values,
        log_height=jnp.where(whole[:, 0] == 0, -jnp.inf, jnp.zeros_like(leak)),
        log_radii=log_radii,
        aliasing=leak * jnp.exp(-log_bound.sum()),
        log_damping=log_radii - log_bound,
        rounding=rounding,
        last_term=rounding + leak * math.exp(-grid.log_damping),
    )


def _on_faces(
    circle: Circle, process: Process, starts: Starts, faces: Flags, radii: Float[Array, " axes"], degree: int
) -> Complex:
    """The functions of H_S [faces, functions, points], where `faces` [faces, axes] marks each S.

    H_S depends only on the axes in S, so it is solved once for all the points that agree on those.
    """
    grid, law, detection = circle.grid, process.offspring, process.detection
    points, like = zip(*map(grid.distinct, faces), strict=True)
    counts = [len(own) for own in points]
    face_of_point = np.repeat(np.arange(len(faces)), counts)
    x = Complex(*grid.phases()[:, :, np.concatenate(points)]) * radii[:, None]
    gaps = (1 - x) * faces[face_of_point].T
    seen = circle.record * (1 if detection is None else detection[None])
    w = 1 - add_up(gaps[:, None] * seen[:, :, None], axis=0)

    if detection is None and grid.n_axes == 1 and circle.kind.counts_all:
        h = series_root(law, w, degree)
    else:
        w_at_zero = 1 - add_up(faces[:, :, None].astype(grid.dtype) * seen[None], axis=1)
        solve = jax.vmap(real_root, in_axes=(None, 0))
        h_at_zero = solve(*jax.lax.stop_gradient((law, w_at_zero[:, :, None])))[:, :, 0]
        h = series_root_from(law, w, degree, h_at_zero[face_of_point].T)
    values = circle.functions(starts.on_grid(h))
    if len(faces) == 1:
        return values[None]
    places = np.array(like) + np.cumsum([0, *counts[:-1]])[:, None]
    return jax.tree.map(lambda part: part[:, places].swapaxes(0, 1), values)


def _direction(circle: Circle, process: Process, starts: Starts) -> Float[Array, " axes"]:
    """How hard to push on each axis: hardest on the classes that the thresholds make scarce."""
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
    law, _, detection = process
    direction = _direction(circle, process, starts)
    by_type = add_up(circle.record * direction[:, None], axis=0)
    exponent = (direction * (circle.centre_counts + 1)).sum()
    fractions = np.linspace(0, 1, _CANDIDATES, dtype=law.dtype)
    widest = math.log(np.finfo(law.dtype).max) / 16

    def narrow(_round: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        low, high, *_ = state
        s = low + (high - low) * fractions
        excess = jnp.expm1(by_type[:, None] * s[None])
        h = real_root(law, 1 + excess * (1 if detection is None else detection[:, None]), 16)
        h = jnp.where(jax.vmap(law.pgf_converges, in_axes=1)(h)[None], h, jnp.nan)
        log_h = jnp.where(s[None] == 0, 0, jnp.log(h))
        bound = jax.vmap(starts.log_height, in_axes=(None, 1))(circle.centre_seeds, log_h) - exponent * s
        best = jnp.argmin(jnp.where(jnp.isnan(bound), jnp.inf, bound))
        return s[jnp.maximum(best - 1, 0)], s[jnp.minimum(best + 1, _CANDIDATES - 1)], s[best], log_h[:, best]

    zero = jnp.zeros((), law.dtype)
    rounds = math.ceil(math.log(widest * (circle.grid.degree + 1) / 2) / math.log((_CANDIDATES - 1) / 2))
    *_, s, log_h = jax.lax.fori_loop(0, rounds, narrow, (zero, zero + widest, zero, jnp.zeros_like(by_type)))
    subcritical = law.reproduction_number < 1
    return jnp.where(subcritical, s, 0) * direction, starts.at(jnp.exp(jnp.where(subcritical, log_h, 0)))
