"""What follows from an introduction: how far, how long and how unevenly it spreads, at every draw."""

from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree
from scipy.special import pdtr, pdtrik

from gwjax.analysis.risk.subjects import Scenario, Stated, Subject, controlled
from gwjax.analysis.summaries import at_each_draw
from gwjax.finalsize.coefficients import grid_points, leading_coefficients
from gwjax.finalsize.extinction import extinction_probability
from gwjax.finalsize.grid import Grid
from gwjax.finalsize.totals import size_tails
from gwjax.kernels import Complex
from gwjax.model.processes import OffspringModel
from gwjax.offspring import Offspring
from gwjax.offspring.generations import chained
from gwjax.shapes import Floats, Integers

_DOUBLINGS, _CEILING, _UNBOUNDED = 60, 1e100, 1e14


def lasting(offspring: Offspring, generations: Integers) -> Array:
    """P(a chain has cases in this generation) [index type, generations]; the index case is generation 1.

    The chance of none in generation g is G applied g - 1 times to 0.
    """

    def advance(alive: Array, _: None) -> tuple[Array, Array]:
        return -jnp.expm1(offspring.log_pgf(1 - alive)), alive

    start = jnp.ones(offspring.n_types, offspring.dtype)
    return jax.lax.scan(advance, start, length=int(generations.max()))[1][generations - 1].T


def expected_cases(mean: Floats) -> Floats:
    """I + M + M^2 + ... for each of [draws, types, types]: the cases of type j that follow an index of type i.

    Summing by doubling, unlike inverting I - M, leaves finite the entries that no supercritical type feeds.
    """
    total, power = np.tile(np.eye(mean.shape[-1]), (len(mean), 1, 1)), mean
    unsettled = np.arange(len(mean))
    for _ in range(_DOUBLINGS):
        before = total[unsettled]
        total[unsettled] = after = np.minimum(before + before @ power, _CEILING)
        has_grown = (after != before).any(axis=(1, 2))
        unsettled, power = unsettled[has_grown], power[has_grown]
        power = np.minimum(power @ power, _CEILING)
    return np.where(total > _UNBOUNDED, np.inf, total)


def case_mix(mean: Floats, starts: Floats) -> Floats:
    """The share of each type [draws, starts, types] among all the cases that follow from each start.

    If the cases are unbounded, it is the mix that a growing outbreak settles into.
    """
    reached = (starts > 0) @ (expected_cases(mean) > 0)
    within_reach = mean[:, None] * reached[..., None]
    growth = np.maximum(np.abs(np.linalg.eigvals(within_reach)).max(axis=-1) * (1 + 1e-7), 1)
    resolvent = np.eye(mean.shape[-1]) - within_reach / growth[..., None, None]
    cases = np.linalg.solve(resolvent.swapaxes(-1, -2), starts[..., None])[..., 0]
    return cases / cases.sum(axis=-1, keepdims=True)


def top_share(offspring: Offspring, mix: Array, share: float, length: int) -> tuple[Array, Array]:
    """The smallest share of cases that causes this `share` of transmission, for each row of `mix`.

    Cases are ranked by how many they infect. Only the rest of transmission, the least, need be tabulated. The
    second result says where counts below `length` do not cover that, so that the first is only an upper bound.
    With no transmission the first is NaN.
    """
    grid = Grid.up_to(length - 1, offspring.dtype)
    values = jax.vmap(lambda z: offspring.pgf(jnp.full(offspring.n_types, z)), out_axes=1)(
        grid_points(grid).joined()[0]
    )
    cases = mix @ leading_coefficients(Complex.of(values), grid, offspring.pgf_rounding())[0]
    counts = jnp.arange(length, dtype=offspring.dtype)[None]
    least = (1 - share) * mix @ offspring.mean.sum(axis=1)
    caused = jnp.cumsum(cases * counts, axis=1)
    # What those with each count contribute to the least; the count at the threshold is split.
    within = jnp.diff(jnp.minimum(caused, least[:, None]), axis=1)
    top = 1 - cases[:, 0] - (within / counts[:, 1:]).sum(axis=1)
    return jnp.where(least == 0, jnp.nan, jnp.maximum(top, 0)), caused[:, -1] < least


def top_share_by_chance(mean: float, share: float) -> float:
    """`top_share` if every case were equally infectious, so that their counts were Poisson with this mean."""
    if not mean > 0:
        return np.nan
    # Cases who infect at most n people cause P(count < n) of transmission. The count at the threshold is split.
    threshold = np.ceil(pdtrik(1 - share, mean)) + 1
    beyond_least = pdtr(threshold - 1, mean) - (1 - share)
    return float(1 - pdtr(threshold, mean) + beyond_least * mean / threshold)


_OFFSPRING_TABLES = (32, 1024, 32_768)
_NEGLIGIBLE_SHARE = 1e-3


class Question(NamedTuple):
    sizes: Integers
    generations: Integers
    introductions: Integers
    #: Of transmission, for `top_share`.
    share: float


class RiskFigures(NamedTuple):
    """The first of the starts is an index case of any type. With several types, one of each follows."""

    #: Of the whole process, and then the new cases that one case of each type causes.
    R: Float[np.ndarray, "*draws starts"]
    #: Likewise for the index cases, which differ only if there are early generations.
    R_early: Float[np.ndarray, "*draws starts"]
    major: Float[np.ndarray, "*draws starts"]
    size: Float[np.ndarray, "*draws starts introductions sizes"]
    size_error: Float[np.ndarray, "*draws starts"]
    lasting: Float[np.ndarray, "*draws starts generations"]
    cases: Float[np.ndarray, "*draws starts types"]
    top_share: Float[np.ndarray, "*draws starts"]
    #: The mean number of new cases, over all the cases that follow from a start.
    per_case: Float[np.ndarray, "*draws starts"]

    def of(self, group: int, start: int) -> "RiskFigures":
        """Those of one group and start, with leading axes [scenarios, draws]."""
        return RiskFigures(*(each[group, :, :, start] for each in self))


class _Row(NamedTuple):
    point: PyTree
    starts: Float[Array, "starts types"]
    kept: Float[Array, "types types"]
    isolated: Float[Array, " types"] | None


def outcomes_of(subject: Subject, scenarios: Sequence[Scenario], question: Question) -> RiskFigures:
    """With leading axes [groups, scenarios, draws]. All three join one batch, so that they compile once."""
    batch = _batch(subject, scenarios)
    results = at_each_draw(_at_draw, subject.model, batch, keep=subject.model.is_built_in, question=question)
    R, R_early, mean, major, size, error, lasts = (each.astype(float) for each in results)
    starts, caused = np.asarray(batch.starts), mean.sum(axis=-1)
    mix, weights = case_mix(mean, starts), starts[..., None]
    cases = (weights * np.where(weights > 0, expected_cases(mean)[:, None], 0)).sum(axis=2)
    found = RiskFigures(
        R=R,
        R_early=R_early,
        major=major,
        size=size,
        size_error=np.broadcast_to(error[:, None], major.shape),
        lasting=lasts,
        cases=cases.reshape(*major.shape, -1, subject.n_early + 1).sum(axis=-1),
        top_share=_top_share(subject, batch, mix, question.share),
        per_case=(mix * caused[:, None]).sum(axis=-1),
    )
    shape = len(scenarios), len(subject.groups), -1
    return RiskFigures(*(each.reshape(*shape, *each.shape[1:]).swapaxes(0, 1) for each in found))


def _batch(subject: Subject, scenarios: Sequence[Scenario]) -> _Row:
    n_points, n_types = subject.index_probs.shape
    starts = subject.index_probs[:, None]
    if n_types > 1:
        starts = np.hstack([starts, np.broadcast_to(np.eye(n_types), (n_points, n_types, n_types))])
    starts = np.kron(starts, np.eye(subject.n_early + 1)[0])  # index cases are of the first generation
    points, starts = jax.tree.map(
        lambda leaf: np.concatenate([leaf] * len(scenarios)), (subject.points, starts)
    )
    kept = np.repeat([each.kept for each in scenarios], n_points, axis=0)
    isolated = np.repeat([each.isolated for each in scenarios], n_points, axis=0)
    return _Row(points, starts, kept, isolated if isolated.any() else None)  # type: ignore[arg-type]


def _generations(model: OffspringModel | Stated, row: _Row) -> list[Offspring]:
    """The distribution of each early generation, and then of the later ones. Control measures act on all."""
    return [controlled(each, row.kept, row.isolated) for each in (*model.early(row.point), model(row.point))]


def _at_draw(model: OffspringModel | Stated, row: _Row, *, question: Question) -> tuple[Array, ...]:
    generations = _generations(model, row)
    offspring = chained(generations)
    major = row.starts @ (1 - extinction_probability(offspring))
    size, error = size_tails(offspring, row.starts, question.introductions, question.sizes)
    lasts = row.starts @ lasting(offspring, question.generations)
    R, R_early = (
        jnp.append(each.reproduction_number, each.mean.sum(axis=1))[: len(row.starts)]
        for each in (generations[-1], generations[0])
    )
    return R, R_early, offspring.mean, major, size, error, lasts


def _top_share(subject: Subject, batch: _Row, mix: Floats, share: float) -> Floats:
    top, is_bound = np.zeros(mix.shape[:2]), np.ones(mix.shape[:2], bool)
    at_each = partial(
        at_each_draw, _top_share_at_draw, subject.model, keep=subject.model.is_built_in, share=share
    )
    for length in _OFFSPRING_TABLES:  # only draws with extreme superspreading need a long table
        if (left := is_bound.any(axis=1)).any():
            top[left], is_bound[left] = at_each(jax.tree.map(itemgetter(left), (batch, mix)), length=length)
    return np.where(is_bound & (top > _NEGLIGIBLE_SHARE), np.nan, top)


def _top_share_at_draw(
    model: OffspringModel | Stated, row_and_mix: tuple[_Row, Array], *, share: float, length: int
) -> tuple[Array, Array]:
    row, mix = row_and_mix
    return top_share(chained(_generations(model, row)), mix, share, length)
