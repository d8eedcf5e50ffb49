"""Large counts in one class, and their tails, from a few points around the branch point of H.

Far coefficients depend only on a function near its nearest singularity, so the circle of Cauchy's integral opens
into a short parabola around that point. The work does not grow with the count.
"""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from gwjax.finalsize.cells import Cells, Situation
from gwjax.finalsize.contour.bands import Band, batch_bands, points_for
from gwjax.finalsize.contour.critical import Parabola, Solved, solve_on
from gwjax.finalsize.contour.integrands import Function, Integrand, integrand
from gwjax.finalsize.contour.reading import from_coefficient, map_contours
from gwjax.finalsize.parts import Estimate, Planned
from gwjax.kernels import Complex, safe_log
from gwjax.offspring import Strata
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import padded, rounded_up, unique_rows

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
        log_p, error = from_coefficient(coefficient, uncertainty, log_height - self.counts * log_z)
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
