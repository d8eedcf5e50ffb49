"""Large counts in one class, and their tails, from a few points around the branch point z* of H.

With z = z* exp(-s), Cauchy's integral for the coefficient of z^n in F is the inverse Laplace transform

    z*^-n / (2 pi i) * integral of F(z* exp(-s)) exp(n s) ds.

For large n only F near s = 0 matters, so the path bends into the parabola s = mu (1 + iu)^2 around the branch cut.
The midpoint rule in u converges geometrically, for a whole range of n at once (Weideman and Trefethen 2007), and
the work does not grow with n.

P(n) is that coefficient for the PGF F of a cluster's count. P(at least n) is that in z (F(1) - F(z)) / (1 - z),
which has no pole, plus the chance of never ending.

The error is estimated from the difference between the rules on the even and on the odd points, the last term,
rounding, and the complex branch points that the path leaves out: see `branch.oscillation`.
"""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gwjax import kernels
from gwjax.finalsize.cells import Cells, Situation
from gwjax.finalsize.coefficients import Coefficient, map_contours
from gwjax.finalsize.contour.branch import Parabola, Solution, solve_on
from gwjax.finalsize.contour.layout import CountRange, batch_count_ranges, points_for
from gwjax.finalsize.estimate import Estimate, Planned, start_weights
from gwjax.kernels import Complex, add_up, safe_log, select
from gwjax.offspring import Process, Strata
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import padded, rounded_up, unique_rows


class IndexCases(NamedTuple):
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
    log_scale: Float[Array, ""]
    endless: Float[Array, ""]


def integrand(
    function: IndexCases, parabola: Parabola, solved: Solution, process: Process, has_powers: bool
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
    log_scale = log_product(solved.h)
    rounding = 8 * limits.eps * function.seeds.sum() * (1 + jnp.sqrt(jax.lax.stop_gradient(values).norm()))
    # Newton's method can fail at the far points, which is harmless if their weights are small enough.
    unknown = 10 * jnp.exp(function.seeds.sum() * jnp.abs(parabola.s.re))
    rounding = jnp.where(solved.is_converged, rounding, unknown)
    if function.is_tail is None:
        return Integrand(values, rounding, log_scale, jnp.zeros_like(log_scale))

    log_ends, log_whole = log_product(solved.extinction), log_product(jnp.ones_like(solved.h))  # type: ignore[arg-type]
    pole = 1 / kernels.expm1(parabola.s + -solved.log_z)  # z / (1 - z)
    tails = (jnp.expm1(log_ends - log_scale) - values) * pole
    # A constant adds nothing to the integral but error.
    tails += -tails.re[0]
    size = jnp.sqrt(pole.norm()) * (1 + jnp.abs(log_scale))
    return Integrand(
        values=select(function.is_tail, tails, values),
        rounding=rounding * jnp.where(function.is_tail, size, 1),
        log_scale=log_scale,
        endless=jnp.where(function.is_tail, -jnp.exp(log_whole) * jnp.expm1(log_ends - log_whole), 0),
    )


Tree = TypeVar("Tree")

_BRANCH_TOLERANCE = 0.1  # in log z, times the largest count
_LEAST_CELLS = 16


@pytree
class Parabolas:
    """Parabolas, the functions on them, and the cells that are their integrals."""

    #: Whether any cell has more than one index case.
    has_powers: bool = static()
    parabolas: Parabola
    tolerance: Float[PlanArray, ""]
    functions: IndexCases
    function: Int[PlanArray, " cells"]
    counts: Float[PlanArray, " cells"]
    #: [cells, points]
    weights: Complex

    def evaluate(self, strata: Strata) -> Estimate:
        n_points, eps = self.weights.shape[1], np.finfo(strata.dtype).eps
        has_tails = self.functions.is_tail is not None

        def solve(parabola: Parabola) -> Solution:
            return solve_on(parabola, strata.at(parabola.stratum), self.tolerance, has_tails)

        def sample(function: IndexCases) -> Integrand:
            parabola, solution = _pick((self.parabolas, solved), function.parabola)
            return integrand(function, parabola, solution, strata.at(parabola.stratum), self.has_powers)

        solved = map_contours(solve, self.parabolas, n_points, strata.n_types)
        integrands = map_contours(sample, self.functions, n_points, 1)
        values, rounding, log_scale, endless = _pick(integrands, self.function, len(self.counts))
        parabola = jnp.asarray(self.functions.parabola)[self.function]
        branch = (solved.log_z, solved.is_found, solved.rounding, solved.oscillation)
        log_z, is_found, misplacement, oscillation = _pick(branch, parabola, len(self.counts))

        terms = values * self.weights
        # By symmetry, the rules on the even and on the odd points differ only in their imaginary parts.
        disagreement = jnp.abs((terms.im * np.resize([1, -1], (1, n_points))).sum(axis=1))
        truncation = jnp.sqrt(terms.norm()[:, -1])
        noise = (rounding * jnp.sqrt(self.weights.norm())).sum(axis=1)
        uncertainty = 2 * (disagreement + truncation) + noise
        coefficient = jnp.where(is_found, terms.re.sum(axis=1), 0)
        log_p, error = Coefficient(coefficient, uncertainty, log_scale - self.counts * log_z).estimate()
        # The rate of an oscillation is only approximate, so its weight is taken high and its decay slow.
        error += self.counts * 2 * misplacement + 8 * jnp.exp(-0.6 * self.counts * oscillation)
        if has_tails:
            log_p, error = _add_endless(Estimate(log_p, error), endless)
        return Estimate(log_p, jax.lax.stop_gradient(error) + 8 * eps)


def _pick(arrays: Tree, places: Int[PlanArray, "..."], count: int | None = None) -> Tree:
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
    """Parts for cells with one counted class and nothing set aside, under a gamma-Poisson distribution."""
    return [_plan_ranges(ranges, cells, situation) for ranges in batch_count_ranges(cells, situation)]


def _plan_ranges(ranges: list[CountRange], cells: Cells, situation: Situation) -> Planned:
    dtype, n_points = situation.dtype, points_for(ranges)
    rows = np.concatenate([count_range.rows for count_range in ranges])
    range_of = np.repeat(np.arange(len(ranges)), [len(count_range.rows) for count_range in ranges])
    cells = cells[rows]
    first, function = unique_rows(np.column_stack([range_of, cells.is_tail, cells.seeds]))
    s, weights = np.array([count_range.rule(n_points) for count_range in ranges]).swapaxes(0, 1)

    counted = cells.classes[[count_range.counted_class for count_range in ranges]]
    drops_types = not (counted.all() or situation.thinned or cells.is_tail.any())
    parabolas = Parabola(
        stratum=np.array([count_range.stratum for count_range in ranges], np.int32),
        types=np.nonzero(counted)[1].reshape(len(ranges), -1).astype(np.int32) if drops_types else None,
        record=None if counted.all() or drops_types else counted,
        s=Complex.of(s),
        root_s=Complex.of(np.sqrt(s)),
        offset=Complex.of(np.expm1(-s)),
    )
    seeds = cells.seeds[first]
    kinds = np.argsort(seeds == 0, axis=1, kind="stable")[:, : (seeds > 0).sum(axis=1).max()]
    functions = IndexCases(
        parabola=range_of[first].astype(np.int32),
        is_tail=cells.is_tail[first] if cells.is_tail.any() else None,
        classes=cells.classes[kinds],
        seeds=np.take_along_axis(seeds, kinds, axis=1).astype(dtype),
    )
    weights = weights[range_of] * np.exp(cells.totals[:, None] * s[range_of])

    def pad(arrays: Tree, length: int) -> Tree:
        def pad_one(array: np.ndarray) -> np.ndarray:
            return padded(array.astype(dtype) if array.dtype.kind == "f" else array, length)

        return jax.tree.map(pad_one, arrays)

    n_cells = rounded_up(len(rows), 1 if len(rows) == 1 else _LEAST_CELLS)
    part = Parabolas(
        has_powers=bool((cells.n_index_cases > 1).any()),
        parabolas=pad(parabolas, rounded_up(len(ranges), exact_above=2 if cells.n_types > 2 else 16)),
        tolerance=np.asarray(_BRANCH_TOLERANCE / cells.totals.max(), dtype),
        functions=pad(functions, rounded_up(len(first))),
        function=pad(function.astype(np.int32), n_cells),
        counts=pad(cells.totals.astype(dtype), n_cells),
        weights=pad(Complex.of(weights), n_cells),
    )
    return Planned(part, rows)
