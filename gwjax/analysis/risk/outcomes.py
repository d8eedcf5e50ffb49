"""What follows from an introduction, at every draw of every group under every scenario."""

from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from gwjax.analysis.risk import spread
from gwjax.analysis.risk.scenarios import Scenario, controlled
from gwjax.analysis.risk.subjects import Subject
from gwjax.analysis.sizes import size_tails
from gwjax.finalsize.extinction import extinction_probability
from gwjax.inference.batch import batch_evaluate
from gwjax.offspring import Offspring
from gwjax.shapes import Floats, Integers

_OFFSPRING_TABLES = (32, 1024, 32_768)
_NEGLIGIBLE_SHARE = 1e-3


class Question(NamedTuple):
    sizes: Integers
    generations: Integers
    introductions: Integers
    #: Of transmission, for `top_share`.
    share: float


class Outcomes(NamedTuple):
    """The first of the starts is an index case of any type. With several types, one of each follows."""

    #: Of the whole process, and then the new cases that one case of each type causes.
    R: Float[np.ndarray, "*draws starts"]
    major: Float[np.ndarray, "*draws starts"]
    size: Float[np.ndarray, "*draws starts introductions sizes"]
    size_error: Float[np.ndarray, "*draws starts"]
    lasting: Float[np.ndarray, "*draws starts generations"]
    cases: Float[np.ndarray, "*draws starts types"]
    top_share: Float[np.ndarray, "*draws starts"]
    #: The mean number of new cases, over all the cases that follow from a start.
    per_case: Float[np.ndarray, "*draws starts"]

    def of(self, group: int, start: int) -> "Outcomes":
        """Those of one group and start, with leading axes [scenarios, draws]."""
        return Outcomes(*(each[group, :, :, start] for each in self))


class _Row(NamedTuple):
    point: PyTree
    starts: Float[Array, "starts types"]
    kept: Float[Array, "types types"]
    isolated: Float[Array, " types"] | None


def outcomes_of(subject: Subject, scenarios: Sequence[Scenario], question: Question) -> Outcomes:
    """With leading axes [groups, scenarios, draws]. All three join one batch, so that they compile once."""
    batch = _batch(subject, scenarios)

    def at(row: _Row) -> tuple[Array, ...]:
        law = _law(subject, row)
        major = row.starts @ (1 - extinction_probability(law))
        size, error = size_tails(law, row.starts, question.introductions, question.sizes)
        lasting = row.starts @ spread.lasting(law, question.generations)
        return law.reproduction_number, law.mean, major, size, error, lasting

    R, mean, major, size, error, lasting = (each.astype(float) for each in batch_evaluate(at, batch))
    starts, caused = np.asarray(batch.starts), mean.sum(axis=-1)
    mix, weights = spread.case_mix(mean, starts), starts[..., None]
    found = Outcomes(
        R=np.column_stack([R, caused])[:, : starts.shape[1]],
        major=major,
        size=size,
        size_error=np.broadcast_to(error[:, None], major.shape),
        lasting=lasting,
        cases=(weights * np.where(weights > 0, spread.expected_cases(mean)[:, None], 0)).sum(axis=2),
        top_share=_top_share(subject, batch, mix, question.share),
        per_case=(mix * caused[:, None]).sum(axis=-1),
    )
    shape = len(scenarios), len(subject.groups), -1
    return Outcomes(*(each.reshape(*shape, *each.shape[1:]).swapaxes(0, 1) for each in found))


def _batch(subject: Subject, scenarios: Sequence[Scenario]) -> _Row:
    n_points, n_types = subject.index_probs.shape
    starts = subject.index_probs[:, None]
    if n_types > 1:
        starts = np.hstack([starts, np.broadcast_to(np.eye(n_types), (n_points, n_types, n_types))])
    points, starts = jax.tree.map(
        lambda leaf: np.concatenate([leaf] * len(scenarios)), (subject.points, starts)
    )
    kept = np.repeat([each.kept for each in scenarios], n_points, axis=0)
    isolated = np.repeat([each.isolated for each in scenarios], n_points, axis=0)
    return _Row(points, starts, kept, isolated if isolated.any() else None)  # type: ignore[arg-type]


def _law(subject: Subject, row: _Row) -> Offspring:
    return controlled(subject.law_at(row.point), row.kept, row.isolated)


def _top_share(subject: Subject, batch: _Row, mix: Floats, share: float) -> Floats:
    def at(length: int, row_and_mix: tuple[_Row, Array]) -> tuple[Array, Array]:
        row, own_mix = row_and_mix
        return spread.top_share(_law(subject, row), jnp.asarray(own_mix), share, length)

    top, is_bound = np.zeros(mix.shape[:2]), np.ones(mix.shape[:2], bool)
    for length in _OFFSPRING_TABLES:  # only draws with extreme superspreading need a long table
        if (left := is_bound.any(axis=1)).any():
            unsettled = jax.tree.map(itemgetter(left), (batch, mix))
            top[left], is_bound[left] = batch_evaluate(partial(at, length), unsettled)
    return np.where(is_bound & (top > _NEGLIGIBLE_SHARE), np.nan, top)
