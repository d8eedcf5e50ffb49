"""Probabilities as coefficients of H, by an FFT of its values on circles that are tilted towards them."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from gwjax.finalsize.cells import Cells, Situation
from gwjax.finalsize.contour.groups import Batch, Group, batch_groups, group_cells, pack_groups
from gwjax.finalsize.contour.packed import plan_packs
from gwjax.finalsize.contour.reading import from_coefficient, inverse_fft, map_contours
from gwjax.finalsize.contour.sampling import Circle, sample_counts
from gwjax.finalsize.contour.tails import sample_tails
from gwjax.finalsize.parts import Estimate, Planned
from gwjax.offspring import GammaPoisson, Strata
from gwjax.pytrees import PlanArray, pytree
from gwjax.shapes import Flags, Integers, padded, rounded_up, unique_rows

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
        sample_one = sample_tails if kind.is_tail else sample_counts
        sample = map_contours(
            lambda circle: sample_one(circle, strata.at(circle.stratum)),
            self.circles,
            grid.size,
            kind.n_types,
        )
        table = inverse_fft(sample.values, grid.shape).reshape(*sample.log_height.shape, *grid.shape)
        place = (self.circle, self.function)
        log_scale = sample.log_height[place] - (self.powers * sample.log_radii[self.circle]).sum(axis=1)
        damping = jnp.exp((self.powers * sample.log_damping[self.circle]).sum(axis=1))
        uncertainty = sample.aliasing[place] * damping + sample.rounding[place]
        if not isinstance(strata.stacked.offspring, GammaPoisson):
            # A singularity that the search stepped over would show as a negative power, the grid's last term.
            last_term = table.reshape(*sample.log_height.shape, -1)[:, :, grid.length - 1]
            uncertainty = jnp.where((jnp.abs(last_term) > 10 * sample.last_term)[place], jnp.inf, uncertainty)
        return from_coefficient(table[(*place, *self.bins.T)], uncertainty, log_scale)


def plan_circles(cells: Cells, situation: Situation) -> list[Planned]:
    """Parts for any cells, exact or tail, under any law."""
    packs, groups = pack_groups(group_cells(cells, situation), cells.n_types, situation)
    batches = batch_groups(groups, situation.dtype)
    planned = [Planned(_plan_batch(batch, cells.classes), batch.rows) for batch in batches]
    return [plan_packs(packs, cells.n_types, situation), *planned] if packs else planned


def _plan_batch(batch: Batch, classes: Flags) -> Circles:
    grid, groups = batch
    seeds = np.vstack([group.seeds for group in groups])
    bits = rounded_up(int(seeds.max()).bit_length(), 2) if (seeds.sum(axis=1) > 1).any() else 0
    any_aside = bool(seeds[:, len(classes) :].any())
    most_kinds = max(int(group.seeds.any(axis=0).sum()) for group in groups)
    n_kinds = rounded_up(most_kinds, min(groups[0].kind.n_types, 2), exact_above=4)
    # Reversed, single index cases sort in the order of their kinds.
    distinct = [unique_rows(group.seeds[:, ::-1]) for group in groups]
    n_functions = rounded_up(max(len(first) for first, _ in distinct), 4, exact_above=8) if bits else n_kinds

    def circle_for(group: Group, first: Integers) -> Circle:
        kinds = np.flatnonzero(group.seeds.any(axis=0))
        exponents = np.zeros((n_functions, n_kinds), np.int32)
        exponents[: len(first), : len(kinds)] = group.seeds[first][:, kinds]
        centre_seeds, centre_counts = group.centre()
        return Circle(
            grid=grid,
            kind=group.kind,
            bits=bits,
            stratum=np.int32(group.stratum),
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
