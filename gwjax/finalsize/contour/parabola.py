"""What is integrated on a parabola.

For the generating function F of a cluster's count, P(n) is the coefficient of z^n in F. P(at least n) is that in
z (F(1) - F(z)) / (1 - z), which has no pole, plus the chance of never ending.

Far coefficients depend only on a function near its nearest singularity, so the circle of Cauchy's integral opens
into a short parabola around that point. The work does not grow with the count.
"""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gwjax import kernels
from gwjax.finalsize.cells import Cells, Situation
from gwjax.finalsize.coefficients import Coefficient, map_contours
from gwjax.finalsize.contour.branch import Parabola, Solved, solve_on
from gwjax.finalsize.contour.layout import Band, batch_bands, points_for
from gwjax.finalsize.estimate import Estimate, Planned, start_weights
from gwjax.kernels import Complex, add_up, safe_log, select
from gwjax.offspring import Process, Strata
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import padded, rounded_up, unique_rows


class Function(NamedTuple):
    """The counts or the tails of clusters with one set of index cases."""

    parabola: Int[PlanArray, ""]
    #: None if no function is a tail.
    is_tail: Bool[PlanArray, ""] | None
    classes: Bool[PlanArray, "kinds all_types"]
    seeds: Float[PlanArray, " kinds"]


class Integrand(NamedTuple):
    """A function's values divided by exp(log_height), their rounding, and what a tail adds to the integral."""

    values: Complex
    rounding: Float[Array, " points"]
    log_height: Float[Array, ""]
    endless: Float[Array, ""]


def integrand(
    function: Function, parabola: Parabola, solved: Solved, process: Process, has_powers: bool
) -> Integrand:
    weights = start_weights(function.classes, process.index_probs)
    weights = weights if parabola.types is None else weights[:, parabola.types]
    limits = np.finfo(weights.dtype)

    def by_kind(h: Float[Array, " types"]) -> Float[Array, " kinds"]:
        return jnp.maximum(add_up(weights * h[None], axis=1), limits.tiny**0.5)

    def log_product(h: Float[Array, " types"]) -> Float[Array, ""]:
        return add_up(function.seeds * jnp.log(by_kind(h)), axis=0)

    shares = weights * solved.h[None] / by_kind(solved.h)[:, None]
    rises = add_up(solved.rise[None] * shares[:, :, None], axis=1)
    values = rises[0]  # F / F(z*) - 1
    if has_powers:
        values = kernels.expm1(add_up(kernels.log1p(rises) * function.seeds[:, None], axis=0))
    log_height = log_product(solved.h)
    rounding = 8 * limits.eps * function.seeds.sum() * (1 + jnp.sqrt(jax.lax.stop_gradient(values).norm()))
    # Newton's method can fail at the far points, which is harmless if their weights are small enough.
    unknown = 10 * jnp.exp(function.seeds.sum() * jnp.abs(parabola.s.re))
    rounding = jnp.where(solved.is_converged, rounding, unknown)
    if function.is_tail is None:
        return Integrand(values, rounding, log_height, jnp.zeros_like(log_height))

    log_ends, log_whole = log_product(solved.extinction), log_product(jnp.ones_like(solved.h))  # type: ignore[arg-type]
    pole = 1 / kernels.expm1(parabola.s + -solved.log_z)  # z / (1 - z)
    tails = (jnp.expm1(log_ends - log_height) - values) * pole
    # A constant adds nothing to the integral but error.
    tails += -tails.re[0]
    size = jnp.sqrt(pole.norm()) * (1 + jnp.abs(log_height))
    return Integrand(
        values=select(function.is_tail, tails, values),
        rounding=rounding * jnp.where(function.is_tail, size, 1),
        log_height=log_height,
        endless=jnp.where(function.is_tail, -jnp.exp(log_whole) * jnp.expm1(log_ends - log_whole), 0),
    )


Tree = TypeVar("Tree")

_BRANCH_TOLERANCE = 0.1  # in log z, times the largest count
_LEAST_CELLS = 16


@pytree
class Parabolas:
    """Parabolas, the functions on them, and the cells that are their integrals. Each leads its own arrays."""

    #: Whether any cell has more than one index case.
    has_powers: bool = static()
    parabolas: Parabola
    tolerance: Float[PlanArray, ""]
    functions: Function
    function: Int[PlanArray, " cells"]
    counts: Float[PlanArray, " cells"]
    #: [cells, points]
    weights: Complex

    def evaluate(self, strata: Strata) -> Estimate:
        n_points, eps = self.weights.shape[1], np.finfo(strata.dtype).eps
        has_tails = self.functions.is_tail is not None

        def solve(parabola: Parabola) -> Solved:
            return solve_on(parabola, strata.at(parabola.stratum), self.tolerance, has_tails)

        def sample(function: Function) -> Integrand:
            parabola, solution = _pick((self.parabolas, solved), function.parabola)
            return integrand(function, parabola, solution, strata.at(parabola.stratum), self.has_powers)

        solved = map_contours(solve, self.parabolas, n_points, strata.n_types)
        integrands = map_contours(sample, self.functions, n_points, 1)
        values, rounding, log_height, endless = _pick(integrands, self.function, len(self.counts))
        parabola = jnp.asarray(self.functions.parabola)[self.function]
        branch = (solved.log_z, solved.is_found, solved.rounding, solved.ripple)
        log_z, is_found, misplacement, ripple = _pick(branch, parabola, len(self.counts))

        terms = values * self.weights
        # By symmetry, the rules on the even and on the odd points differ only in their imaginary parts.
        disagreement = jnp.abs((terms.im * np.resize([1, -1], (1, n_points))).sum(axis=1))
        truncation = jnp.sqrt(terms.norm()[:, -1])
        noise = (rounding * jnp.sqrt(self.weights.norm())).sum(axis=1)
        uncertainty = 2 * (disagreement + truncation) + noise
        coefficient = jnp.where(is_found, terms.re.sum(axis=1), 0)
        log_p, error = Coefficient(coefficient, uncertainty, log_height - self.counts * log_z).estimate()
        error += self.counts * 2 * misplacement + 8 * jnp.exp(-0.6 * self.counts * ripple)
        if has_tails:
            log_p, error = _add_endless(Estimate(log_p, error), endless)
        return Estimate(log_p, jax.lax.stop_gradient(error) + 8 * eps)


def _pick(arrays: Tree, places: Int[Array, "..."], count: int | None = None) -> Tree:
    """Entries along the leading axis of each array. With one to choose from, that needs no gather."""

    def pick(array: Array) -> Array:
        if len(array) > 1:
            return jnp.asarray(array)[places]
        return array[0] if count is None else jnp.broadcast_to(array, (count, *array.shape[1:]))

    return jax.tree.map(pick, arrays)


def _add_endless(finite: Estimate, endless: Float[Array, " cells"]) -> Estimate:
    """Add the chance of never ending. An error in that chance is in `finite` too, with the other sign."""
    log_endless = safe_log(endless)
    log_p = jnp.logaddexp(finite.log_p, log_endless)
    share = jnp.exp(finite.log_p - log_p)
    rounding = 16 * np.finfo(endless.dtype).eps * jnp.where(endless > 0, jnp.exp(-log_p), 0)
    return Estimate(log_p, jnp.where(finite.error == jnp.inf, jnp.inf, share * finite.error + rounding))


def plan_parabolas(cells: Cells, situation: Situation) -> list[Planned]:
    """Parts for cells with one counted class and nothing set aside, under a gamma-Poisson law."""
    return [_plan_bands(bands, cells, situation) for bands in batch_bands(cells, situation)]


def _plan_bands(bands: list[Band], cells: Cells, situation: Situation) -> Planned:
    dtype, n_points = situation.dtype, points_for(bands)
    rows = np.concatenate([band.rows for band in bands])
    band_of = np.repeat(np.arange(len(bands)), [len(band.rows) for band in bands])
    cells = cells[rows]
    first, function = unique_rows(np.column_stack([band_of, cells.is_tail, cells.seeds]))
    s, weights = np.array([band.rule(n_points) for band in bands]).swapaxes(0, 1)

    counted = cells.classes[[band.counted_class for band in bands]]
    drops_types = not (counted.all() or situation.thinned or cells.is_tail.any())
    parabolas = Parabola(
        stratum=np.array([band.stratum for band in bands], np.int32),
        types=np.nonzero(counted)[1].reshape(len(bands), -1).astype(np.int32) if drops_types else None,
        record=None if counted.all() or drops_types else counted,
        s=Complex.of(s),
        root_s=Complex.of(np.sqrt(s)),
        offset=Complex.of(np.expm1(-s)),
    )
    seeds = cells.seeds[first]
    kinds = np.argsort(seeds == 0, axis=1, kind="stable")[:, : (seeds > 0).sum(axis=1).max()]
    functions = Function(
        parabola=band_of[first].astype(np.int32),
        is_tail=cells.is_tail[first] if cells.is_tail.any() else None,
        classes=cells.classes[kinds],
        seeds=np.take_along_axis(seeds, kinds, axis=1).astype(dtype),
    )
    weights = weights[band_of] * np.exp(cells.totals[:, None] * s[band_of])

    def pad(arrays: Tree, length: int) -> Tree:
        def pad_one(array: np.ndarray) -> np.ndarray:
            return padded(array.astype(dtype) if array.dtype.kind == "f" else array, length)

        return jax.tree.map(pad_one, arrays)

    n_cells = rounded_up(len(rows), 1 if len(rows) == 1 else _LEAST_CELLS)
    part = Parabolas(
        has_powers=bool((cells.n_index_cases > 1).any()),
        parabolas=pad(parabolas, rounded_up(len(bands), exact_above=2 if cells.n_types > 2 else 16)),
        tolerance=np.asarray(_BRANCH_TOLERANCE / cells.totals.max(), dtype),
        functions=pad(functions, rounded_up(len(first))),
        function=pad(function.astype(np.int32), n_cells),
        counts=pad(cells.totals.astype(dtype), n_cells),
        weights=pad(Complex.of(weights), n_cells),
    )
    return Planned(part, rows)
