"""The arguments of the low-level functions, checked and put in the engine's terms."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from gwjax.errors import AccuracyWarning, BudgetError, InputError
from gwjax.finalsize.cells import Method, Situation, tolerance
from gwjax.finalsize.estimate import Estimate
from gwjax.messages import warning
from gwjax.offspring import GammaPoisson, Offspring, Process, Strata
from gwjax.offspring.checks import detection_probs
from gwjax.runtime import concrete
from gwjax.shapes import Integers

_MAX_TABLE = 1_000_000


def as_strata(offspring: Offspring, index_probs: Array, detection: ArrayLike | None) -> Strata:
    """One stratum for a distribution, or one for each distribution of a batch. Detection alone may make a batch too."""
    detected = detection_probs(detection, offspring.n_types, offspring.batch_shape)
    batch = offspring.batch_shape if detected is None else detected.shape[:-1]
    if not batch:
        return Strata.single(Process(offspring, index_probs.astype(offspring.dtype), detected))
    count = math.prod(batch)

    def by_stratum(leaf: Array, leading: tuple[int, ...]) -> Array:
        shape = jnp.shape(leaf)[len(leading) :]
        return jnp.broadcast_to(leaf, (*batch, *shape)).reshape(count, *shape)

    stacked = jax.tree.map(lambda leaf: by_stratum(leaf, offspring.batch_shape), offspring)
    detected = None if detected is None else by_stratum(detected, batch)
    return Strata(Process(stacked, by_stratum(index_probs.astype(offspring.dtype), ()), detected))


def stratum_of_each(strata: Strata, rows: int, what: str) -> Integers:
    if strata.n_strata not in (1, rows):
        raise InputError(
            f"There is a batch of {strata.n_strata} distributions, but {rows} {what}; give one, or one each."
        )
    return np.arange(rows) % strata.n_strata


def is_traced(strata: Strata) -> bool:
    return any(concrete(leaf) is None for leaf in jax.tree.leaves(strata))


def situation_of(strata: Strata, method: Method) -> Situation:
    offspring = strata.stacked.offspring
    mean = concrete(offspring.mean) if isinstance(offspring, GammaPoisson) else None
    is_connected = strata.n_types == 1 or (mean is not None and _leads_everywhere(mean))
    return Situation(
        method=method,
        dtype=np.dtype(strata.dtype),
        thinned=strata.stacked.detection is not None,
        factors=("shared" if offspring.shared_factor else "independent")
        if isinstance(offspring, GammaPoisson)
        else None,
        links="connected" if is_connected else "unknown",
        is_reused=not is_traced(strata),
        # Not under `grad`, though the value is known there: a change in one entry would leave that form.
        is_proportionate=mean is not None
        and not isinstance(offspring.mean, jax.core.Tracer)
        and _has_rank_one(mean),
    )


def _has_rank_one(mean: np.ndarray) -> bool:
    """Whether each of these matrices is, but for rounding, the product of its row and column sums over its sum."""
    product = mean.sum(axis=-1, keepdims=True) * mean.sum(axis=-2, keepdims=True)
    scaled = mean * mean.sum(axis=(-2, -1), keepdims=True)
    return bool(np.allclose(scaled, product, rtol=64 * np.finfo(mean.dtype).eps, atol=0))


def _leads_everywhere(mean: np.ndarray) -> bool:
    n_types = mean.shape[-1]
    return bool(np.linalg.matrix_power((mean > 0) | np.eye(n_types, dtype=bool), n_types).all())


def whole_numbers(name: str, values: object) -> Integers:
    try:
        numbers = np.asarray(values, np.float64)
    except jax.errors.TracerArrayConversionError:
        raise InputError(
            f"{name} is traced, but it sets the grid's shape; pass it as a NumPy array."
        ) from None
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be whole numbers, in rows of equal length: {error}") from None
    good = (numbers >= 0) & (numbers < 2**53) & (numbers == np.floor(numbers))
    if not good.all():
        where = np.unravel_index(np.argmin(good), good.shape)
        position = list(map(int, where)) or ""
        raise InputError(f"{name}{position} is {numbers[where]:g}; it must be a whole number, 0 or more.")
    return numbers.astype(np.int64)


def index_cases(given: ArrayLike, rows: int, n_types: int) -> Integers:
    """Index cases by type [rows, types], from that or from index types."""
    index = whole_numbers("index", given)
    if index.shape in ((), (rows,)):
        if (index >= n_types).any():
            raise InputError(f"index has the type {index.max()}, but the {n_types} types count from 0.")
        return np.eye(n_types, dtype=np.int64)[np.broadcast_to(index, rows)]
    if index.shape != (rows, n_types):
        raise InputError(
            f"index has shape {index.shape}; give ({rows},) types or ({rows}, {n_types}) index cases."
        )
    if not index.any(axis=1).all():
        raise InputError(f"index[{np.argmin(index.any(axis=1))}] has no index case; every cluster needs one.")
    return index


def table_shape(max_counts: object, n_types: int) -> tuple[int, ...]:
    """The checked shape of the table [index type, d_1, ..., d_n]."""
    limits = whole_numbers("max_counts", max_counts)
    if limits.shape not in ((), (n_types,)):
        raise InputError(
            f"max_counts has shape {limits.shape}; give one number, or one for each of {n_types} types."
        )
    shape = (n_types, *(int(limit) + 1 for limit in np.broadcast_to(limits, n_types)))
    if math.prod(shape) > _MAX_TABLE:
        raise BudgetError(
            f"A table of shape {shape} is over the budget of {_MAX_TABLE:,} cells. Lower max_counts, merge "
            "types, or ask final_size_logpmf for just the cells that you need."
        )
    return shape


def is_unreliable(error: Float[Array, " rows"]) -> bool:
    """Whether any error is known to be too large. Under `jit` none is."""
    known = concrete(error)
    return known is not None and not (known <= tolerance(known.dtype)).all()


def warn_if_unreliable(error: Float[Array, " rows"], name: Callable[[int], str], method: Method) -> None:
    known = concrete(error)
    if known is None or not is_unreliable(error):
        return
    count, worst = (~(known <= tolerance(known.dtype))).sum(), int(np.argmax(known))
    size = f"may be off by {known[worst]:.2g}" if np.isfinite(known[worst]) else "has no reliable digit"
    remedy = "Merge types or censor large clusters" if method == "auto" else "Try method='auto'"
    warnings.warn(
        warning(
            "probability_unreliable",
            f"{count} of {len(known)} log-probabilities are unreliable with method "
            f"{method!r}; the worst, for {name(worst)}, {size}.",
            f"{remedy}.",
        ),
        AccuracyWarning,
        stacklevel=4,
    )


def with_second_try(
    estimate_with: Callable[[Situation], tuple[Estimate, Mapping[str, int]]], situation: Situation
) -> Estimate:
    """The estimate; where a shortcut proves unreliable at known parameters, a general method's, if that is better."""
    estimate, methods = estimate_with(situation)
    has_shortcut = "parabola" in methods or ("proportionate" in methods and situation.is_proportionate)
    if situation.method != "auto" or not has_shortcut or not is_unreliable(estimate.error):
        return estimate
    try:
        other, _ = estimate_with(replace(situation, links="unknown", is_proportionate=False))
    except BudgetError:
        return estimate
    return jax.tree.map(partial(jnp.where, other.error < estimate.error), other, estimate)
