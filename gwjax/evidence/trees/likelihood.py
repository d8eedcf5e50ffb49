"""The likelihood of trees: the chance of the index cases' types, times that of every case's node.

Cases of uncertain type are summed over from the leaves up, each passing its infector a mark.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from gwjax.evidence.likelihood import Likelihood, given_extinction_in_each, log_sum, with_errors
from gwjax.evidence.offspring_pmf import (
    LEAST_ROWS,
    OffspringPmf,
)
from gwjax.evidence.sizes.likelihood import SizeLikelihood
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Observation
from gwjax.evidence.tracing.replicate import replicate_trees
from gwjax.evidence.trees.layout import TreeLayout, tree_layout
from gwjax.evidence.trees.table import Trees
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.estimate import Estimate
from gwjax.kernels import safe_log
from gwjax.offspring import Strata
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import Integers, padded, rounded_up, split_by, unique_rows

_LEAST_BLOCK, _LEAST_BLOCKS, _LEAST_ENTRIES = 8, 2, 256


class _Recording(NamedTuple):
    """The chance that a cluster is large enough to be recorded."""

    tails: SizeLikelihood
    #: Each row's tail, or -1 if it is sure to be recorded.
    tail: Int[PlanArray, " rows"]


@pytree
class TreeLikelihood(Likelihood[Trees]):
    kind = Trees.kind
    label_weights: Float[PlanArray, "labels types"]
    #: The nodes whose cases are all typed.
    first: OffspringPmf
    #: The others, in blocks along a leading axis. A block needs only the weights of those before it.
    later: OffspringPmf | None
    #: A row's value is a sum of terms, each taken some times: one for each node, then one for each mark.
    entry_row: Int[PlanArray, " entries"]
    entry_term: Int[PlanArray, " entries"]
    entry_times: Float[PlanArray, " entries"]
    log_orders: Float[PlanArray, " rows"]
    recording: _Recording | None
    condition_on_extinction: bool = static()

    @classmethod
    def plan(
        cls, table: Trees, stratum: Integers, observation: Observation, situation: Situation
    ) -> tuple[Self, Mapping[str, int]]:
        table.check(observation)
        layout, n_labels = tree_layout(table, stratum), len(table.case_labels)
        layout.cost(situation)
        first, later, weight_place = _plan_blocks(layout, n_labels, situation)
        n_nodes = len(first.stratum) + (0 if later is None else later.stratum.size)
        factors, index_cases = layout.factors.copy(), layout.index_cases.copy()
        factors[:, 1] = weight_place[n_labels + factors[:, 1]] - n_labels
        index_cases[:, 1] = n_nodes + weight_place[index_cases[:, 1]]
        entries = np.vstack([factors, index_cases])
        entries = padded(entries, rounded_up(len(entries), _LEAST_ENTRIES), 0)
        length = rounded_up(len(table), 2 * LEAST_ROWS)
        planned = cls(
            label_weights=table.label_types.astype(situation.dtype),
            first=first,
            later=later,
            entry_row=entries[:, 0].astype(np.int32),
            entry_term=entries[:, 1].astype(np.int32),
            entry_times=entries[:, 2].astype(situation.dtype),
            log_orders=padded(layout.log_orders, length, 0).astype(situation.dtype),
            recording=_plan_recording(table, stratum, length, situation),
            condition_on_extinction=observation.condition_on_extinction,
        )
        on_torus = len(set(layout.nodes.without_closed_form(situation)[0]))
        methods = {"closed form": len(layout.nodes) - on_torus, "contour": on_torus}
        return planned, {name: count for name, count in methods.items() if count}

    def evaluate(self, strata: Strata) -> Estimate:
        if self.condition_on_extinction:
            strata = given_extinction_in_each(strata)
        first = self.first.evaluate(strata, self.label_weights)
        log_p, error = with_errors(lambda t: self._log_trees(strata, first, t), strata.dtype)
        if self.recording is None:
            return Estimate(log_p, error)
        tails, tail = self.recording.tails.evaluate(strata), self.recording.tail
        is_conditioned = (tail >= 0) & (log_p != -jnp.inf)
        log_tail, tail_error = (jnp.where(is_conditioned, values[tail], 0) for values in tails)
        return Estimate(log_p - log_tail, error + tail_error)

    replicate = staticmethod(replicate_trees)

    def _log_trees(self, strata: Strata, first: Estimate, t: Float[Array, ""]) -> Float[Array, " rows"]:
        log_totals, first_weights = _normalised(first.log_p + t * first.error)
        weights = jnp.concatenate([self.label_weights, first_weights])
        if self.later is not None:
            n_blocks, width = self.later.stratum.shape

            def add_block(weights: Array, block: tuple[OffspringPmf, Array]) -> tuple[Array, Array]:
                nodes, start = block
                found = nodes.evaluate(strata, weights)
                log_totals, new_weights = _normalised(found.log_p + t * found.error)
                return jax.lax.dynamic_update_slice_in_dim(weights, new_weights, start, axis=0), log_totals

            starts = len(weights) + width * np.arange(n_blocks, dtype=np.int32)
            room = jnp.pad(weights, ((0, n_blocks * width), (0, 0)))
            weights, log_later = jax.lax.scan(add_block, room, (self.later, starts))
            log_totals = jnp.concatenate([log_totals, log_later.ravel()])
        terms = jnp.concatenate([log_totals, safe_log(weights @ strata.at(0).index_probs)])
        entries = jnp.where(self.entry_times > 0, terms[self.entry_term], 0) * self.entry_times
        return jax.ops.segment_sum(entries, self.entry_row, len(self.log_orders)) + self.log_orders


def _normalised(
    log_p: Float[Array, "nodes types"],
) -> tuple[Float[Array, " nodes"], Float[Array, "nodes types"]]:
    """The log of each row's sum, and its shares of that sum."""
    log_totals = log_sum(log_p)
    return log_totals, jnp.exp(log_p - jnp.where(log_totals == -jnp.inf, 0, log_totals)[:, None])


def _plan_blocks(
    layout: TreeLayout, n_labels: int, situation: Situation
) -> tuple[OffspringPmf, OffspringPmf | None, Integers]:
    """The first and the later nodes, and where each mark of the layout is among the padded ones."""
    leaves, *levels = split_by(layout.level)
    length = rounded_up(len(leaves), LEAST_ROWS, exact_above=1024)
    width = rounded_up(sum(map(len, levels)) // (2 * len(levels) + 1), _LEAST_BLOCK)
    blocks = [level[start : start + width] for level in levels for start in range(0, len(level), width)]

    place = np.arange(n_labels + len(layout.nodes))
    place[n_labels + leaves] = n_labels + np.arange(len(leaves))
    for number, block in enumerate(blocks):
        place[n_labels + block] = n_labels + length + number * width + np.arange(len(block))
    nodes = replace(layout.nodes, weight_row=place[layout.nodes.weight_row])
    (first,) = OffspringPmf.plan([nodes[leaves]], length, situation)
    if not blocks:
        return first, None, place
    blocks += [leaves[:0]] * (rounded_up(len(blocks), _LEAST_BLOCKS, exact_above=16) - len(blocks))
    planned = OffspringPmf.plan([nodes[block] for block in blocks], width, situation)
    return first, jax.tree.map(lambda *arrays: np.stack(arrays), *planned), place


def _plan_recording(table: Trees, stratum: Integers, length: int, situation: Situation) -> _Recording | None:
    rows = np.flatnonzero(table.min_size > table.seeds)
    if not len(rows):
        return None
    first, kind = unique_rows(np.column_stack([stratum, table.seeds, table.min_size])[rows])
    chosen = rows[first]
    large_enough = Clusters(
        np.zeros((len(chosen), len(table.types))),
        table.types,
        untyped=table.min_size[chosen],
        seeds=table.seeds[chosen],
        censored=True,
    )
    tails, _ = SizeLikelihood.plan(large_enough, stratum[chosen], Observation(), situation)
    tail = np.full(length, -1, np.int32)
    tail[rows] = kind
    return _Recording(tails, tail)
