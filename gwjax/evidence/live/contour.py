"""The probabilities of counts so far, as coefficients of the recursion's generating functions on a contour.

**Radii.** Cauchy's bound F(r) / r^n on a coefficient is least at its saddle point, where the coefficient is best
read. A circle takes the radius at which no cell's bound is far above its own least. Real scans find it. They never
pass a singularity, so a poor radius only costs digits, which the error estimate shows. The radius has no
derivative, since the coefficients do not depend on it.

**Unknown index cases.** If a case of age a is known with probability r[a], its mark is 1 - r[a] + r[a] x. Let U(b)
be the sum of H over all the days on which a cluster may have begun, with x = 0 for the cases older than b. If
introductions are locally steady, the clusters whose first known case is from a to b days old have the generating
function U(b) - U(a - 1), divided by its value at x = 1. Its terms fall geometrically with the age of the start,
and those that are not scanned are added to first order.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Integer

from gwjax import kernels
from gwjax.evidence.live import recursion
from gwjax.evidence.live.circles import BLOCK_DAYS, DatedCells, DatedCircle, Layout, Tiling, relative_radii
from gwjax.finalsize.coefficients import Coefficient
from gwjax.finalsize.estimate import Estimate
from gwjax.kernels import Complex, Number, add_up, select
from gwjax.offspring import Process, Strata
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import Integers, padded, rounded_up

Rows = TypeVar("Rows", "_Circles", "_Tiles")
Result = TypeVar("Result")
#: A search for a radius: the centre and spacing of those to try, and each cell's least bound so far.
_Search = tuple[Array, Array, Array]

#: Padding is skipped and costs next to nothing, so sizes are rounded up far enough that next week's data keep them.
_LEAST_BLOCKS, _LEAST_CIRCLES, _LEAST_TILES, _LAGS_ROUNDED_TO = 32, 64, 128, 16
#: A radius is at most this far from 1, in its log. A case that comes at odds of 1 in 100,000 needs that much.
_FURTHEST_LOG_RADIUS = 12.0
#: The search starts off r = 1, where the generating function of a tail is 0 / 0.
_OFF_CENTRE = 0.0137
#: Margins in the error estimates: for the rounding that a scan gathers, and for the terms after the first order.
_SCAN_ROUNDING, _SECOND_ORDER = 4, 10


class _Circles(NamedTuple):
    """What the scan needs of each circle. The names from `totals` on are those of `DatedCells`."""

    stratum: Integer[PlanArray, "*circles periods"]
    window: Integer[PlanArray, "*circles ends"]
    blocks: Integer[PlanArray, " *circles"]
    #: Each type's mark where the circle meets the positive real axis, at radius 1.
    real_mark: Float[PlanArray, "*circles types"]
    log_damping: Float[PlanArray, " *circles"]
    #: `Grid.rounding`
    rounding: Float[PlanArray, " *circles"]
    #: The log of the product of x^counts, at radius 1 and before damping.
    log_power: Float[PlanArray, "*circles cells"]
    totals: Float[PlanArray, "*circles cells"]
    is_tail: Bool[PlanArray, "*circles cells"]
    index_cases: Integer[PlanArray, "*circles cells kinds"]
    index_age: Integer[PlanArray, "*circles cells kinds"]
    #: The types in `index_class`.
    index_types: Bool[PlanArray, "*circles cells kinds types"]
    is_counted: Bool[PlanArray, "*circles cells kinds"]


class _Tiles(NamedTuple):
    circle: Integer[PlanArray, " *tiles"]
    blocks: Integer[PlanArray, " *tiles"]
    #: [*tiles, types, points]: the sum of x over each type's classes, on the damped circle of radius 1.
    x: Complex
    #: [*tiles, cells, points]: `Grid.weights`.
    weights: Complex


class _Values(NamedTuple, Generic[Number]):
    """Each cell's generating function at some points, of which the last is x = 1."""

    #: [cells, points]
    function: Number
    #: The part of it that was added to first order, if any.
    extrapolated: Number | None
    #: The size of the terms that it was made from, to which its rounding is proportional.
    magnitude: Float[Array, "#cells points"]
    #: The largest real argument of G.
    reach: Float[Array, "types points"] | None


class _Block(NamedTuple, Generic[Number]):
    """What is kept of a block of start days, if the index cases are unknown."""

    #: [points]: their part of U(b) - U(a - 1), and the largest term of U(b).
    difference: Number
    modulus: Array
    #: [types, points], on the oldest of them.
    last_H: Number
    last_argument: Number


@pytree
class Contour:
    """Distinct cells, planned. `evaluate` gives them at the places that `plan` returned."""

    interval: Float[PlanArray, " lags"]
    #: By age: the chance that a case which will be found is in the data, and its period.
    reported: Float[PlanArray, "blocks days"]
    period: Integer[PlanArray, "blocks days"]
    circles: _Circles
    tiles: _Tiles
    tiling: Tiling = static()
    aliasing: float = static()
    #: The binary digits in the most index cases of one kind.
    bits: int = static()
    has_tails: bool = static()

    @classmethod
    def plan(cls, layout: Layout) -> tuple[Self, Integers]:
        cells, timing, tiling, situation = layout.cells, layout.timing, layout.tiling, layout.situation
        place = np.empty(len(cells), np.int64)
        for number, circle in enumerate(layout.circles):
            place[circle.cells] = number * tiling.cells + np.arange(len(circle.cells))

        def lengthened(rows: Rows, least: int) -> Rows:
            """With padding that has no days to scan."""
            count = len(jax.tree.leaves(rows)[0])
            length = -(-situation.room_for(count, least) // tiling.together) * tiling.together
            longer = jax.tree.map(partial(padded, length=length), rows)
            return longer._replace(blocks=longer.blocks * (np.arange(length) < count))

        circles = [_plan_circle(cells, circle, tiling) for circle in layout.circles]
        tiles = [_plan_tiles(cells, circle, tiling, number) for number, circle in enumerate(layout.circles)]
        ages = np.arange(situation.room_for(layout.circles[0].blocks, _LEAST_BLOCKS) * BLOCK_DAYS)
        lags = -(-timing.interval.longest // _LAGS_ROUNDED_TO) * _LAGS_ROUNDED_TO
        contour = cls(
            interval=padded(timing.interval.pmf[1:], lags, 0),
            reported=timing.delay.cdf(ages).reshape(-1, BLOCK_DAYS),
            period=timing.period_at(ages).reshape(-1, BLOCK_DAYS),
            circles=lengthened(jax.tree.map(lambda *parts: np.stack(parts), *circles), _LEAST_CIRCLES),
            tiles=lengthened(jax.tree.map(lambda *parts: np.concatenate(parts), *tiles), _LEAST_TILES),
            tiling=tiling,
            aliasing=layout.circles[0].grid.aliasing,
            bits=int(cells.index_cases.max()).bit_length(),
            has_tails=bool(cells.is_tail.any()),
        )
        as_compiled = {"f": situation.dtype, "i": np.int32, "b": bool}
        return jax.tree.map(lambda leaf: leaf.astype(as_compiled[leaf.dtype.kind]), contour), place

    def evaluate(self, strata: Strata) -> Estimate:
        circles = jax.tree.map(jnp.asarray, self.circles)
        search = partial(self._find_radius, jax.lax.stop_gradient(strata))
        log_radius, log_height, rounding = jax.lax.stop_gradient(self._in_turn(search, circles))

        def read(tile: _Tiles, blocks: Array) -> tuple[Array, Array, Array]:
            circle, radius = jax.tree.map(lambda leaf: leaf[tile.circle], (circles, jnp.exp(log_radius)))
            is_on_circle = np.arange(self.tiling.width)[None] < self.tiling.width - 1
            x = select(is_on_circle, tile.x * radius, Complex(1.0, 0.0))
            values = self._values(strata, circle, x, blocks)
            extrapolated = 0 * tile.weights if values.extrapolated is None else values.extrapolated
            coefficient, added = (
                (part * tile.weights).re.sum(axis=1) for part in (values.function, extrapolated)
            )
            return coefficient, added, jnp.where(tile.weights.norm() > 0, values.magnitude, 0).max(axis=1)

        # A gradient scans each tile again, rather than keep every day of them all.
        value, extrapolated, magnitude = self._in_turn(jax.checkpoint(read), self.tiles)
        by_circle = partial(jax.ops.segment_sum, segment_ids=self.tiles.circle, num_segments=len(log_radius))
        scale = jnp.exp(-log_height)
        value = by_circle(value) * scale
        extrapolated = jax.lax.stop_gradient(by_circle(extrapolated)) * scale
        magnitude = kernels.segment_max(magnitude.ravel(), self._cell_of_each_sum(), value.size)

        log_damping = circles.totals * circles.log_damping[:, None]
        noise = magnitude.reshape(value.shape) * scale * _SCAN_ROUNDING * circles.index_cases.sum(axis=2)
        uncertainty = self.aliasing * jnp.exp(log_damping) + noise * (rounding * circles.rounding)[:, None]
        uncertainty += _SECOND_ORDER * extrapolated**2 / jnp.maximum(jnp.abs(value), uncertainty)
        log_scale = log_height - circles.totals * log_radius[:, None] - circles.log_power - log_damping
        return Coefficient(value.ravel(), uncertainty.ravel(), log_scale.ravel()).estimate()

    def _cell_of_each_sum(self) -> Integer[Array, " sums"]:
        cells = jnp.arange(self.tiling.cells, dtype=jnp.int32)
        return (jnp.asarray(self.tiles.circle)[:, None] * self.tiling.cells + cells[None]).ravel()

    def _in_turn(self, function: Callable[[Rows, Array], Result], items: Rows) -> Result:
        """`function(item, blocks)` for each circle or tile, a few at a time. Padding is skipped, and gives zeros."""
        few = jax.vmap(function, in_axes=(0, None))

        def for_group(group: Rows) -> Result:
            run = partial(few, group, group.blocks.max())
            return jax.lax.cond(group.blocks.max() > 0, run, lambda: _zeros_like_result(run))

        groups = jax.tree.map(lambda leaf: _regrouped(leaf, self.tiling.together), items)
        results = jax.lax.map(for_group, groups)
        return jax.tree.map(lambda leaf: leaf.reshape(len(leaf) * leaf.shape[1], *leaf.shape[2:]), results)

    def _find_radius(self, strata: Strata, circle: _Circles, blocks: Array) -> tuple[Array, Array, Array]:
        """The log of the radius, the log of each cell's function there, and the rounding error of G.

        The radii that are tried are evenly spaced in asinh(n log r), for the highest degree n. So they are closest
        near 1, where singularities are, and a step changes r^n by like factors for any n.
        """
        offspring, dtype = strata.at(circle.stratum[0]).offspring, strata.dtype
        degree = jnp.maximum(circle.totals.max(), 1)
        steps = np.arange(self.tiling.radii, dtype=dtype) - self.tiling.radii // 2

        def narrow(search: _Search, _: None) -> tuple[_Search, tuple[Array, Array]]:
            centre, spacing, least_bound = search
            tried = centre + spacing * steps
            log_radii = jnp.sinh(tried) / degree
            x = jnp.exp(log_radii)[None] * circle.real_mark[:, None]
            values = self._values(strata, circle, jnp.hstack([x, jnp.ones_like(x[:, :1])]), blocks)
            function, reach = values.function, values.reach
            assert reach is not None, "real scans give it"
            # An impossible cell's function is 0 everywhere, and must not decide the others' radius.
            log_height = jnp.log(jnp.maximum(function[:, :-1], np.finfo(dtype).tiny ** 0.5))
            is_usable = jnp.isfinite(log_height).all(axis=0) & self._converges(strata, circle, reach[:, :-1])
            is_usable &= log_height.max(axis=0) < math.log(np.finfo(dtype).max) / 4
            if self.has_tails:  # damped, the circle must keep clear of x = 1
                is_clear = jnp.abs(log_radii + circle.log_damping) > 0.02 * -circle.log_damping
                is_usable &= is_clear | ~circle.is_tail.any()
            # Where terms cancel, their rounding stays as the function shrinks, so a smaller radius gains nothing.
            log_size = jnp.maximum(log_height, jnp.log(values.magnitude[:, :-1]))
            bound = jnp.where(is_usable[None], log_size - circle.totals[:, None] * log_radii[None], jnp.inf)
            least_bound = jnp.minimum(least_bound, bound.min(axis=1))
            best = jnp.argmin((bound - least_bound[:, None]).max(axis=0))
            search = tried[best], spacing / (self.tiling.radii // 2 + 1), least_bound
            return search, (log_radii[best], log_height[:, best])

        spacing = jnp.arcsinh(_FURTHEST_LOG_RADIUS * degree) / (self.tiling.radii // 2)
        start = jnp.asarray(_OFF_CENTRE, dtype), spacing, jnp.full_like(circle.totals, jnp.inf)
        _, (log_radius, log_height) = jax.lax.scan(narrow, start, length=self.tiling.passes)
        return log_radius[-1], log_height[-1], jnp.asarray(offspring.pgf_rounding(), dtype)

    def _converges(
        self, strata: Strata, circle: _Circles, reach: Float[Array, "types points"]
    ) -> Bool[Array, " points"]:
        """Whether the series of G converges up to these arguments. Past a pole its formula can be finite again."""
        offspring = with_changes(strata, circle.stratum)[0].offspring
        is_inside = jax.vmap(offspring.pgf_converges, in_axes=1)(reach)
        if offspring.pgf_radius is not None:
            is_inside &= (reach < offspring.pgf_radius[:, None]).all(axis=0)
        return is_inside | (reach <= 1).all(axis=0)

    def _values(self, strata: Strata, circle: _Circles, x: Number, blocks: Array) -> _Values[Number]:
        """The functions of one circle's cells, where the types' classes add up to x [types, points]."""
        process, relative = with_changes(strata, circle.stratum)
        transmission = relative[self.period]
        if len(circle.window):
            values = self._first_known(process, transmission, circle, x, blocks)
        else:
            values = self._from_index_cases(process, transmission, circle, x, blocks)
        return _with_tails(values, circle.is_tail, x[0]) if self.has_tails else values

    def _from_index_cases(
        self, process: Process, transmission: Array, circle: _Circles, x: Number, blocks: Array
    ) -> _Values[Number]:
        def marks(ages: Array, reported: Array) -> Number:
            return jax.tree.map(lambda part: jnp.broadcast_to(part, (len(ages), *part.shape)), x)

        _, by_block, reach = self._scan(
            process, transmission, marks, lambda _, days: days.descendants, circle.index_age.max(), blocks
        )
        descendants = by_block[circle.index_age // BLOCK_DAYS, circle.index_age % BLOCK_DAYS]
        with_index = select(circle.is_counted[:, :, None, None], descendants * x[None, None], descendants)
        chances = jnp.where(circle.index_types, process.index_probs[None, None], 0)
        factors = recursion.power(
            add_up(with_index * chances[..., None], axis=2), circle.index_cases[..., None], self.bits
        )
        while (half := factors.shape[1] // 2) > 0:
            factors = factors[:, :half] * factors[:, half:]
        function = factors[:, 0]
        return _Values(function, None, _modulus(function), reach)

    def _first_known(
        self, process: Process, transmission: Array, circle: _Circles, x: Number, blocks: Array
    ) -> _Values[Number]:
        """The two scans, for U(b) and U(a - 1), stand side by side along the axis of points."""
        (n_types, n_points), last = x.shape, blocks * BLOCK_DAYS - 1
        twice = jax.tree.map(lambda part: jnp.tile(part, (1, 2)), x)
        counted_up_to = jnp.repeat(jnp.stack([circle.window[1], circle.window[0] - 1]), n_points)
        detection = jnp.ones(n_types, transmission.dtype) if process.detection is None else process.detection

        def marks(ages: Array, reported: Array) -> Number:
            known = reported[:, None, None] * detection[None, :, None]
            return twice[None] * (known * (ages[:, None, None] <= counted_up_to[None, None])) + (1 - known)

        def clusters(H: Number) -> Number:
            """[..., points], from [..., types, points]."""
            of_one = add_up(H * jnp.broadcast_to(process.index_probs[:, None], H.shape), axis=-2)
            return recursion.power(of_one, circle.index_cases[0, 0], self.bits)

        def summarise(marks: Number, days: recursion.Days[Number]) -> _Block[Number]:
            H = marks * days.descendants
            by_start = clusters(H)
            return _Block(
                (by_start[:, :n_points] - by_start[:, n_points:]).sum(axis=0),
                _modulus(by_start[:, :n_points]).max(axis=0),
                H[-1, :, :n_points],
                days.argument[-1, :, :n_points],
            )

        history, by_block, reach = self._scan(process, transmission, marks, summarise, last, blocks)
        function, extrapolated = by_block.difference.sum(axis=0), None
        if isinstance(x, Complex):  # the search for a radius can do without so small a part
            pending = recursion.still_to_add(jnp.asarray(self.interval), history, last, x)
            state, argument = by_block.last_H[blocks - 1], by_block.last_argument[blocks - 1]
            earlier = _earlier_starts(
                process.offspring.linearise(argument)[1] * (1 - detection)[:, None, None],
                transmission.ravel()[last],
                pending[:, :n_points] - pending[:, n_points:],
            )
            extrapolated = clusters(state + earlier) - clusters(state)
            function += extrapolated

        total = (function.re if isinstance(function, Complex) else function)[-1]
        inverse = 1 / jnp.where(total > 0, total, 1)
        # Each day's difference has a rounding error of its own.
        magnitude = jnp.sqrt(last + 1) * jnp.maximum(by_block.modulus.max(axis=0), 1) * inverse
        for_each_cell = jnp.full((len(circle.totals), 1), inverse)
        extrapolated = None if extrapolated is None else extrapolated[None] * for_each_cell
        reach = None if reach is None else jnp.maximum(reach[:, :n_points], reach[:, n_points:])
        return _Values(function[None] * for_each_cell, extrapolated, magnitude[None], reach)

    def _scan(
        self,
        process: Process,
        transmission: Float[Array, "blocks days"],
        marks: Callable[[Array, Array], Number],
        summarise: Callable[[Number, recursion.Days[Number]], Result],
        oldest: Integer[Array, ""],
        blocks: Integer[Array, ""],
    ) -> tuple[Array, Result, Float[Array, "types points"] | None]:
        """The recursion's last state, a summary of each block of days, and the largest real argument of G.

        A loop's length must be fixed for a gradient, so after the first `blocks` the summaries are zeros.
        """
        interval, reported = jnp.asarray(self.interval), jnp.asarray(self.reported)
        ages = jnp.arange(reported.size, dtype=jnp.int32).reshape(reported.shape)

        def block(
            history: Array, these: tuple[Array, Array, Array]
        ) -> tuple[Array, tuple[Result, Array | None]]:
            ages, reported, multipliers = these

            def advance() -> tuple[Array, tuple[Result, Array | None]]:
                mark = marks(ages, reported)
                after, days = recursion.advance(
                    process.offspring, interval, history, ages, mark, multipliers, oldest
                )
                reach = None if isinstance(days.argument, Complex) else days.argument.max(axis=0)
                return after, (summarise(mark, days), reach)

            is_needed = ages[0] < blocks * BLOCK_DAYS
            return jax.lax.cond(is_needed, advance, lambda: (history, _zeros_like_result(advance)[1]))

        start = recursion.no_history(marks(ages[0], reported[0])[0], len(interval))
        scanned = jax.lax.scan(block, start, (ages, reported, transmission))
        history, (summaries, reach) = scanned
        return history, summaries, None if reach is None else reach.max(axis=0)


def _plan_circle(cells: DatedCells, circle: DatedCircle, tiling: Tiling) -> _Circles:
    """Its spare cells repeat its first, and spare kinds of index case, up to a power of two, have no cases."""
    shown, radii = cells[padded(circle.cells, tiling.cells)], relative_radii(cells, circle)
    spare = [(0, 0), (0, rounded_up(cells.index_age.shape[1]) - cells.index_age.shape[1])]
    return _Circles(
        stratum=shown.stratum[0],
        window=shown.window[0],
        blocks=np.array(circle.blocks),
        real_mark=radii @ cells.classes[circle.axes],
        log_damping=np.array(circle.grid.log_damping),
        rounding=np.array(circle.grid.rounding),
        log_power=shown.counts[:, circle.axes] @ np.log(radii),
        totals=shown.totals.astype(float),
        is_tail=shown.is_tail,
        index_cases=np.pad(shown.index_cases, spare),
        index_age=np.pad(shown.index_age, spare),
        index_types=cells.classes[np.pad(shown.index_class, spare)],
        is_counted=np.pad(shown.is_counted, spare),
    )


def _plan_tiles(cells: DatedCells, circle: DatedCircle, tiling: Tiling, number: int) -> _Tiles:
    """Spare points have x = 0 and no weight."""
    grid, n_tiles = circle.grid, circle.n_tiles(tiling)

    def tiled(values: np.ndarray) -> Complex:
        """[tiles, rows, width], from [rows, points]."""
        by_tile = padded(values.T, n_tiles * (tiling.width - 1), 0).reshape(n_tiles, tiling.width - 1, -1)
        return Complex.of(np.pad(by_tile.swapaxes(1, 2), [(0, 0), (0, 0), (0, 1)]))

    real, imaginary = grid.phases()
    x = (real + 1j * imaginary) * (math.exp(grid.log_damping) * relative_radii(cells, circle)[:, None])
    weights = padded(grid.weights(cells.counts[circle.cells][:, circle.axes]), tiling.cells)
    return _Tiles(
        np.full(n_tiles, number),
        np.full(n_tiles, circle.blocks),
        tiled(cells.classes[circle.axes].T @ x),
        tiled(weights),
    )


def with_changes(
    strata: Strata, stratum: Integer[PlanArray, " periods"]
) -> tuple[Process, Float[Array, " periods"]]:
    """The process of the period with the most transmission, and each period's share of that.

    The periods differ only in R. Thinning the highest is a valid distribution whatever its family.
    """
    if len(stratum) == 1:
        return strata.at(stratum[0]), jnp.ones(1, strata.dtype)
    size = jax.vmap(lambda number: strata.at(number).offspring.mean.sum())(stratum)
    highest = jnp.argmax(size)
    return strata.at(stratum[highest]), size / jnp.maximum(size[highest], np.finfo(size.dtype).tiny)


def _earlier_starts(jacobian: Complex, multiplier: Float[Array, ""], pending: Complex) -> Complex:
    """The sum, over the ages past the scan, of the difference between two scans' H, to first order.

    There H = (1 - detection) G(1 - s), whose Jacobian is J. The differences in s add up to `pending`, from the ages
    that were scanned, plus c J times their own sum.
    """
    matrix = kernels.identity(jacobian.shape[0], multiplier.dtype) - jacobian * multiplier
    return add_up(jacobian * kernels.solve(matrix, pending)[None], axis=1) * -1


def _with_tails(values: _Values[Number], is_tail: Bool[PlanArray, " cells"], x: Number) -> _Values[Number]:
    """For a tail, F becomes (F(1) - x F(x)) / (1 - x), whose coefficient of x^n is the sum of F's from n on."""
    is_on_circle = np.arange(x.shape[0]) < x.shape[0] - 1
    inverse = (1 / (1 - x * is_on_circle))[None]

    def tails(function: Number) -> Number:
        return select(is_tail[:, None], (function[:, -1:] - function * x[None]) * inverse, function)

    cancelled = (values.magnitude[:, -1:] + values.magnitude * _modulus(x)[None]) * _modulus(inverse)
    return _Values(
        tails(values.function),
        None if values.extrapolated is None else tails(values.extrapolated),
        jnp.where(is_tail[:, None], cancelled, values.magnitude),
        values.reach,
    )


def _modulus(values: Number) -> Array:
    values = jax.lax.stop_gradient(values)
    return jnp.sqrt(values.norm()) if isinstance(values, Complex) else jnp.abs(values)


def _regrouped(rows: Array, together: int) -> Array:
    return jnp.reshape(rows, (len(rows) // together, together, *rows.shape[1:]))


def _zeros_like_result(function: Callable[[], Result]) -> Result:
    return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), jax.eval_shape(function))
