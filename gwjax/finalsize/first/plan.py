"""From cells to a plan: which method answers each cell, in which compiled shape."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from gwjax.errors import InputError
from gwjax.finalsize.first.cells import MAX_GRID, MAX_TERMS, Cells, Estimate, Event, Integers, Part, tolerance
from gwjax.finalsize.first.contour import exact_counts
from gwjax.finalsize.first.counting import forest_count, plan_forests
from gwjax.finalsize.first.grid import Grid
from gwjax.finalsize.first.groups import Group, batch_groups, group_cells
from gwjax.finalsize.first.lagrange_good import plan_lagrange_good
from gwjax.finalsize.first.packed import pack
from gwjax.finalsize.first.paper import plan_paper
from gwjax.finalsize.first.polynomial import plan_polynomials, polynomial_cost
from gwjax.finalsize.first.support import is_possible, lacks_index_cases
from gwjax.finalsize.first.tails import tail_counts
from gwjax.kernels import take
from gwjax.offspring import GammaPoisson, Offspring

Method = Literal["auto", "contour", "paper", "lagrange_good", "counting"]

_MODEST_GRID = 400
_FORESTS_PER_POINT = 30  # what one type costs at one grid point
_STANDBY_TERMS = 2_000_000


@dataclass(frozen=True)
class Setting:
    """All that a plan depends on besides its cells."""

    method: Method
    dtype: np.dtype[Any]
    #: Whether cases can go undetected.
    thinned: bool
    #: `GammaPoisson.shared_factor`, or None for a law whose forests cannot be counted.
    shared_factor: bool | None

    @classmethod
    def of(cls, offspring: Offspring, method: Method, detection: Array | None) -> "Setting":
        if method not in get_args(Method):
            raise InputError(f"method is {method!r}; use one of {', '.join(get_args(Method))}.")
        countable = isinstance(offspring, GammaPoisson)
        if method == "counting" and not countable:
            raise InputError("method 'counting' needs a built-in family; use 'contour' for a custom PGF.")
        if detection is not None and method not in ("auto", "contour"):
            raise InputError(f"method {method!r} cannot model partial detection; use 'auto' or 'contour'.")
        shared_factor = offspring.shared_factor if isinstance(offspring, GammaPoisson) else None
        return cls(method, offspring.dtype, detection is not None, shared_factor)


class Plan:
    """A static recipe for the log-probabilities of cells. Making one refuses what would be too large."""

    def __init__(self, cells: Cells, setting: Setting) -> None:
        self.cells, self.setting = cells, setting
        rows = np.arange(len(cells))
        exactly = cells.events == Event.EXACTLY
        impossible = lacks_index_cases(cells) & (not setting.thinned)
        certain = ~exactly & _needs_no_transmission(cells, setting.thinned)
        alone = exactly & (cells.counts == cells.seeds).all(axis=1) & (not setting.thinned)
        alone &= setting.method != "paper"  # the paper reads even these from its table

        self.parts = [
            Part("closed form", rows[impossible], partial(_constant, int(impossible.sum()), -np.inf)),
            Part("closed form", rows[certain], partial(_constant, int(certain.sum()), 0.0)),
            Part("closed form", rows[alone], partial(_no_transmission, cells.seeds[alone])),
            *_contours(cells, group_cells(cells, rows[~exactly & ~certain], setting.thinned), setting),
            *_exact_counts(cells, rows[exactly & ~impossible & ~alone], setting),
        ]
        self.parts = [part for part in self.parts if len(part.rows)]
        self._order = np.concatenate([part.rows for part in self.parts])
        self._place = np.argsort(self._order)
        self._standby = self._plan_standby() if setting.method == "auto" else []
        self._reference = None
        if setting.method == "paper":
            self._reference = Plan(cells, Setting("auto", setting.dtype, False, setting.shared_factor))

    @property
    def methods(self) -> dict[str, int]:
        """How many cells each method answers."""
        return dict(sum((Counter({part.method: len(part.rows)}) for part in self.parts), Counter()))

    def evaluate(self, offspring: Offspring, detection: Array | None) -> tuple[Estimate, Array]:
        """The cells' log-probabilities, and whether counting had to stand in for an unreliable contour."""
        log_p, error = _run(self.parts, offspring, detection)
        possible = is_possible(self.cells, self._order, offspring, detection)
        estimate = Estimate(
            log_p, jnp.where(possible, jnp.where(jnp.isnan(log_p + error), jnp.inf, error), 0)
        )
        if self._reference is not None:
            truth, _ = self._reference.evaluate(jax.lax.stop_gradient(offspring), None)
            distance = (
                jnp.abs(jax.lax.stop_gradient(log_p) - truth.log_p[self._order]) + truth.error[self._order]
            )
            estimate = Estimate(
                log_p, jnp.where(possible, jnp.where(jnp.isnan(distance), jnp.inf, distance), 0)
            )
        stood_in = jnp.bool_(False)
        if self._standby:
            places = self._place[np.concatenate([part.rows for part in self._standby])]
            stood_in = (estimate.error[places] > tolerance(self.setting.dtype) / 4).any()
            estimate = jax.lax.cond(
                stood_in, partial(self._recount, places), lambda _, e: e, offspring, estimate
            )
        log_p = jnp.where(possible, estimate.log_p, -jnp.inf)
        return Estimate(
            take(log_p, self._place), jnp.where(possible, estimate.error, 0)[self._place]
        ), stood_in

    def _plan_standby(self) -> list[Part]:
        """Counting, for the contour's cells: whether a contour is reliable depends on the parameters."""
        rows = np.concatenate(
            [part.rows for part in self.parts if part.method == "contour"] or [self._order[:0]]
        )
        rows = rows[self.cells.events[rows] == Event.EXACTLY]
        if self.setting.thinned or self.setting.shared_factor is None:
            return []
        cost = _counting_cost(self.cells, rows, self.setting)
        order = np.argsort(cost)
        return _counting(self.cells, rows[order[np.cumsum(cost[order]) <= _STANDBY_TERMS]], self.setting)

    def _recount(self, places: Integers, offspring: Offspring, estimate: Estimate) -> Estimate:
        counted = _run(self._standby, offspring, None)
        return Estimate(*(old.at[places].set(new) for old, new in zip(estimate, counted, strict=True)))


def _run(parts: list[Part], offspring: Offspring, detection: Array | None) -> Estimate:
    answers = [part.evaluate(offspring, detection) for part in parts]
    return Estimate(
        *(jnp.concatenate(column).astype(offspring.dtype) for column in zip(*answers, strict=True))
    )


def _needs_no_transmission(cells: Cells, thinned: bool) -> NDArray[np.bool_]:
    """Whether the index cases alone are sure to meet a cell's thresholds."""
    seen = cells.seeds * (not thinned)
    pooled = cells.events == Event.TOTAL_AT_LEAST
    return np.where(pooled, cells.totals <= seen.sum(axis=1), (cells.counts <= seen).all(axis=1))


def _constant(count: int, log_p: float, offspring: Offspring, _: Array | None) -> Estimate:
    return Estimate(jnp.full(count, log_p, offspring.dtype), jnp.zeros(count, offspring.dtype))


def _no_transmission(seeds: Integers, offspring: Offspring, _: Array | None) -> Estimate:
    log_none = offspring.log_pgf(jnp.zeros(offspring.n_types, offspring.dtype))
    log_p = jnp.where(seeds > 0, seeds.astype(offspring.dtype) * log_none[None], 0).sum(axis=1)
    return Estimate(log_p, jnp.zeros_like(log_p) + 4 * offspring.pgf_rounding() * seeds.sum(axis=1))


def _exact_counts(cells: Cells, rows: Integers, setting: Setting) -> list[Part]:
    if len(rows) == 0:
        return []
    if setting.method == "paper":
        return [plan_paper(cells, rows)]
    if setting.method == "lagrange_good":
        return plan_lagrange_good(cells, rows, setting.dtype)
    may_count = setting.method == "auto" and setting.shared_factor is not None and not setting.thinned
    if setting.method == "counting" or (may_count and cells.counts.shape[1] == 1):
        return _counting(cells, rows, setting)
    groups = group_cells(cells, rows, setting.thinned)
    counted = [may_count and _is_cheaper_to_count(cells, group, setting) for group in groups]
    for_contour = [group for group, count in zip(groups, counted, strict=True) if not count]
    rest = np.setdiff1d(rows, np.concatenate([group.rows for group in for_contour] or [rows[:0]]))
    return _contours(cells, for_contour, setting) + _counting(cells, rest, setting)


def _is_cheaper_to_count(cells: Cells, group: Group, setting: Setting) -> bool:
    size = Grid.holding(group.powers, setting.dtype).size
    if size <= _MODEST_GRID:
        return False
    cost = float(_counting_cost(cells, group.rows, setting).sum())
    return size > MAX_GRID or cost <= min(size * len(group.types) * _FORESTS_PER_POINT, MAX_TERMS)


def _contours(cells: Cells, groups: list[Group], setting: Setting) -> list[Part]:
    parts: list[Part] = []
    if setting.shared_factor is not None and not setting.thinned:
        parts, groups = pack(cells, groups, setting.dtype)
    for batch in batch_groups(cells, groups, setting.dtype):
        event = cells.events[batch.rows[0]]
        evaluate = partial(tail_counts, batch, event == Event.TOTAL_AT_LEAST)
        parts.append(
            Part("contour", batch.rows, partial(exact_counts, batch) if event == Event.EXACTLY else evaluate)
        )
    return parts


def _counting_cost(cells: Cells, rows: Integers, setting: Setting) -> NDArray[np.float64]:
    forests = forest_count(cells, rows)
    return np.minimum(forests, polynomial_cost(cells, rows)) if setting.shared_factor else forests


def _counting(cells: Cells, rows: Integers, setting: Setting) -> list[Part]:
    """Each cell by whichever exact form is cheaper."""
    cost = _counting_cost(cells, rows, setting)
    if cost.sum() > MAX_TERMS:
        raise cells.refuse(rows[np.argmax(cost)], cost.sum(), MAX_TERMS, "terms")
    listed = cost == forest_count(cells, rows)
    forests = (
        [plan_forests(cells, rows[listed], bool(setting.shared_factor), setting.dtype)]
        if listed.any()
        else []
    )
    return forests + plan_polynomials(cells, rows[~listed])
