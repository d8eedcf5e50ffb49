"""The likelihood of trees: the chance of the index cases' types, times that of every case's secondary cases.

    L = prod over index cases of index_probs[type] * prod over all cases of p_type(its counts by type) / P(recorded)

Cases of uncertain type are summed over from the leaves up, as in Felsenstein's pruning: each passes to its infector a
weight for each type, in proportion to the chance of all that descends from it. P(recorded) is the chance of reaching
the minimum size. Trees with missing links are in `missing_links`.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from gwjax.evidence.likelihood import Likelihood, conditional, given_extinction_in_each, log_sum, with_errors
from gwjax.evidence.offspring_pmf import (
    LEAST_ROWS,
    OffspringPmf,
)
from gwjax.evidence.sizes.likelihood import SizeLikelihood
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Observation
from gwjax.evidence.trees.layout import TreeLayout, incomplete_layout, routes_of, tree_layout
from gwjax.evidence.trees.missing_links import IncompleteTrees
from gwjax.evidence.trees.simulate import TreeSimulator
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
class CompleteTrees:
    """Rows whose links are all known."""

    label_weights: Float[PlanArray, "labels types"]
    #: The nodes whose cases are all typed.
    first: OffspringPmf
    #: The others, in blocks along a leading axis. A block needs only the weights of those before it.
    later: OffspringPmf | None
    #: A row's value is a sum of terms, each taken some times: one for each node, then one for each kind of index case.
    entry_row: Int[PlanArray, " entries"]
    entry_term: Int[PlanArray, " entries"]
    entry_times: Float[PlanArray, " entries"]
    log_orders: Float[PlanArray, " rows"]
    #: Each kind of index case has a row of weights and a stratum.
    index_weights: Int[PlanArray, " kinds"]
    index_stratum: Int[PlanArray, " kinds"]

    @classmethod
    def plan(
        cls, table: Trees, stratum: Integers | Sequence[Integers], situation: Situation
    ) -> tuple[Self, Mapping[str, int]]:
        layout, n_labels = tree_layout(table, stratum), len(table.case_labels)
        layout.cost(situation)  # which refuses what is over the budget
        first, later, weight_place = _plan_blocks(layout, n_labels, situation)
        n_nodes = len(first.stratum) + (0 if later is None else later.stratum.size)
        factors, index_cases = layout.factors.copy(), layout.index_cases.copy()
        factors[:, 1] = weight_place[n_labels + factors[:, 1]] - n_labels
        of_first_case = np.array([strata.flat[0] for strata in stratum])
        kinds = np.column_stack([weight_place[index_cases[:, 1]], of_first_case[index_cases[:, 0]]])
        distinct, kind = unique_rows(kinds)
        index_cases[:, 1] = n_nodes + kind
        kinds = padded(kinds[distinct], rounded_up(len(distinct), LEAST_ROWS)).astype(np.int32)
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
            index_weights=kinds[:, 0],
            index_stratum=kinds[:, 1],
        )
        on_torus = len(set(layout.nodes.without_closed_form(situation)[0]))
        methods = {"closed form": len(layout.nodes) - on_torus, "contour": on_torus}
        return planned, {name: count for name, count in methods.items() if count}

    def evaluate(self, strata: Strata) -> Estimate:
        first = self.first.evaluate(strata, self.label_weights)
        return with_errors(lambda t: self._log_trees(strata, first, t), strata.dtype)

    def _log_trees(self, strata: Strata, first: Estimate, t: Float[Array, ""]) -> Float[Array, " rows"]:
        log_totals, first_weights = _normalised(first.log_p + t * first.error)
        weights = jnp.concatenate([self.label_weights, first_weights])
        if self.later is not None:
            n_blocks, width = self.later.stratum.shape

            def add_block(weights: Array, block: tuple[OffspringPmf, PlanArray]) -> tuple[Array, Array]:
                nodes, start = block
                found = nodes.evaluate(strata, weights)
                log_totals, new_weights = _normalised(found.log_p + t * found.error)
                return jax.lax.dynamic_update_slice_in_dim(weights, new_weights, start, axis=0), log_totals

            starts = len(weights) + width * np.arange(n_blocks, dtype=np.int32)
            room = jnp.pad(weights, ((0, n_blocks * width), (0, 0)))
            weights, log_later = jax.lax.scan(add_block, room, (self.later, starts))
            log_totals = jnp.concatenate([log_totals, log_later.ravel()])
        index_probs = strata.gather(strata.stacked.index_probs, self.index_stratum)
        log_index = safe_log((weights[self.index_weights] * index_probs).sum(axis=1))
        terms = jnp.concatenate([log_totals, log_index])
        entries = jnp.where(self.entry_times > 0, terms[self.entry_term], 0) * self.entry_times
        return jax.ops.segment_sum(entries, self.entry_row, len(self.log_orders)) + self.log_orders


@pytree
class TreeLikelihood(Likelihood[Trees]):
    kind = Trees.kind
    #: One for each way in which some rows are computed.
    parts: tuple[CompleteTrees | IncompleteTrees | SizeLikelihood, ...]
    #: Each row's part, and its place there; for padding, -1.
    part: Int[PlanArray, " rows"]
    place: Int[PlanArray, " rows"]
    recording: _Recording | None
    condition_on_extinction: bool = static()

    @classmethod
    def plan(
        cls, table: Trees, stratum: Integers, observation: Observation, situation: Situation
    ) -> tuple[Self, Mapping[str, int]]:
        table.check(observation)
        routes, length = routes_of(table, situation), rounded_up(len(table), 2 * LEAST_ROWS)
        planned: list[tuple[CompleteTrees | IncompleteTrees | SizeLikelihood, Mapping[str, int]]] = []
        if len(rows := routes.complete):
            planned.append(CompleteTrees.plan(table.take(rows), stratum[rows], situation))
        if len(rows := routes.summed):
            layout = incomplete_layout(table.take(rows), stratum[rows])
            layout.cost(situation)  # which refuses what is over the budget
            method = "closed form" if layout.has_closed_form(situation) else "contour"
            planned.append((IncompleteTrees.plan(layout, situation), {method: len(rows)}))
        if len(rows := routes.by_size):
            # Selection and conditioning on extinction are applied below, to all the parts alike.
            sizes, plain = (
                table.take(rows).final_sizes().replace(min_size=1),
                Observation(detail=observation.detail),
            )
            planned.append(SizeLikelihood.plan(sizes, stratum[rows], plain, situation))

        part, place = np.zeros((2, length), np.int32)
        place[len(table) :] = -1
        for number, rows in enumerate(filter(len, routes)):
            part[rows], place[rows] = number, np.arange(len(rows))
        parts, methods = zip(*planned, strict=True)
        recording = _plan_recording(table, stratum, length, situation)
        likelihood = cls(parts, part, place, recording, observation.condition_on_extinction)
        return likelihood, dict(sum(map(Counter, methods), Counter()))

    def evaluate(self, strata: Strata) -> Estimate:
        if self.condition_on_extinction:
            strata = given_extinction_in_each(strata)
        by_part = [part.evaluate(strata) for part in self.parts]
        starts = np.cumsum([0, *(len(found.log_p) for found in by_part[:-1])], dtype=np.int32)
        places = jnp.asarray(starts)[self.part] + self.place
        joint = Estimate(
            *(jnp.append(jnp.concatenate(columns), 0)[places] for columns in zip(*by_part, strict=True))
        )
        if self.recording is None:
            return joint
        tails, tail = self.recording.tails.evaluate(strata), self.recording.tail
        return conditional(joint, Estimate(*(jnp.where(tail >= 0, column[tail], 0) for column in tails)))

    replicate = staticmethod(TreeSimulator.replicate)


def _normalised(
    log_p: Float[Array, "nodes types"],
) -> tuple[Float[Array, " nodes"], Float[Array, "nodes types"]]:
    """The log of each row's sum, and its shares of that sum."""
    log_totals = log_sum(log_p)
    return log_totals, jnp.exp(log_p - jnp.where(log_totals == -jnp.inf, 0, log_totals)[:, None])


def _plan_blocks(
    layout: TreeLayout, n_labels: int, situation: Situation
) -> tuple[OffspringPmf, OffspringPmf | None, Integers]:
    """The first and the later nodes, and where each row of weights of the layout is among the padded ones."""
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
