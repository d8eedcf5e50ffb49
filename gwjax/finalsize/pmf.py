"""Final-size probabilities, as users ask for them."""

import math
import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gwjax.errors import AccuracyWarning, BudgetError, InputError
from gwjax.finalsize.first.cells import Cells, Estimate, Event, Integers, tolerance
from gwjax.finalsize.first.plan import Method, Plan, Setting
from gwjax.offspring import Offspring, check_law
from gwjax.offspring.checks import detection_probs
from gwjax.runtime import concrete, warn_if_float32

_MAX_TABLE = 1_000_000


def final_size_logpmf(
    offspring: Offspring,
    index: Any,
    counts: Any,
    method: Method = "auto",
    *,
    detection: ArrayLike | None = None,
) -> Array:
    """log P(a cluster ends with exactly these counts), for each cell.

    This is the log of the coefficient of z^counts in H_index, where H = z * G(H). Outside `jit` and `vmap` an
    unreliable value raises an `AccuracyWarning`; inside them, use `final_size_estimate` to see the errors.

    Args:
        offspring: the offspring law.
        index: each cell's index type [cells], or its number of index cases of each type [cells, types].
        counts: [cells, types], index cases included. Like `index`, it must not be traced.
        method: "auto", "contour", "counting", "lagrange_good" or "paper".
        detection: the chance that a case is detected, one or one per type; counts are then of detected cases.

    Example:
        >>> from gwjax import Poisson
        >>> float(final_size_logpmf(Poisson(0.5), [0], [[1]])[0])  # no one else is infected
        -0.5
    """
    return _checked(offspring, _cells(offspring, index, counts), method, detection)


def final_size_logtail(
    offspring: Offspring,
    index: Any,
    at_least: Any,
    method: Method = "auto",
    *,
    detection: ArrayLike | None = None,
) -> Array:
    """log P(a cluster reaches at least this many cases, or never ends), for each cell.

    `at_least` is a total [cells], or a count of each type [cells, types]. The other arguments are those of
    `final_size_logpmf`. Tails always come from a contour, and keep their digits however small they are.
    """
    return _checked(offspring, _cells(offspring, index, at_least, tail=True), method, detection)


def final_size_estimate(
    offspring: Offspring,
    index: Any,
    counts: Any,
    method: Method = "auto",
    *,
    detection: ArrayLike | None = None,
    tail: bool = False,
) -> Estimate:
    """`final_size_logpmf` (or, with `tail`, `final_size_logtail`) and each value's error, under `jit` too."""
    return _estimate(offspring, _cells(offspring, index, counts, tail), method, detection)


def final_size_pmf(
    offspring: Offspring, max_counts: Any, method: Method = "auto", *, detection: ArrayLike | None = None
) -> Array:
    """The table of probabilities [index type, d_1, ..., d_n], for counts from 0 to `max_counts`.

    `max_counts` is one number, or one per type. If R > 1 the whole table sums to the extinction probability.

    Example:
        >>> from gwjax import Geometric
        >>> final_size_pmf(Geometric(1.0), 3).round(6).tolist()
        [[0.0, 0.5, 0.125, 0.0625]]
    """
    check_law(offspring)
    shape = table_shape(max_counts, offspring.n_types)
    index, *counts = np.indices(shape).reshape(len(shape), -1)
    cells = _cells(offspring, index, np.column_stack(counts))
    return jnp.exp(_checked(offspring, cells, method, detection)).reshape(shape)


def table_shape(max_counts: Any, n_types: int) -> tuple[int, ...]:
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


def whole_numbers(name: str, values: Any) -> Integers:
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


def index_cases(index: Any, rows: int, n_types: int) -> Integers:
    """Index cases by type [rows, types], from that or from index types."""
    index = whole_numbers("index", index)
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


def _cells(offspring: Offspring, index: Any, counts: Any, tail: bool = False) -> Cells:
    check_law(offspring)
    n_types, name = offspring.n_types, "at_least" if tail else "counts"
    counts, event = whole_numbers(name, counts), Event.AT_LEAST if tail else Event.EXACTLY
    if counts.ndim == 1 and (tail or n_types == 1):
        counts, event = (
            np.pad(counts[:, None], ((0, 0), (0, n_types - 1))),
            Event.TOTAL_AT_LEAST if tail else event,
        )
    if counts.ndim != 2 or counts.shape[1] != n_types or len(counts) == 0:
        raise InputError(
            f"{name} has shape {counts.shape}; give one or more rows of {n_types} counts, one per type."
        )
    return Cells(index_cases(index, len(counts), n_types), counts, np.full(len(counts), event, np.int64))


@lru_cache(maxsize=32)
def _compiled(table: bytes, n_types: int, setting: Setting) -> Callable[[Offspring, Array | None], Estimate]:
    """Plans are kept, so that asking again for the same cells neither plans nor compiles again."""
    distinct, place = np.unique(
        np.frombuffer(table, np.int64).reshape(-1, 2 * n_types + 1), axis=0, return_inverse=True
    )
    plan = Plan(Cells(distinct[:, :n_types], distinct[:, n_types:-1], distinct[:, -1]), setting)
    return jax.jit(
        lambda *arguments: Estimate(*(column[place.ravel()] for column in plan.evaluate(*arguments)[0]))
    )


def _estimate(offspring: Offspring, cells: Cells, method: Method, detection: ArrayLike | None) -> Estimate:
    warn_if_float32(offspring.dtype)
    detected = detection_probs(detection, offspring.n_types)
    table = np.column_stack([cells.seeds, cells.counts, cells.events]).tobytes()
    return _compiled(table, offspring.n_types, Setting.of(offspring, method, detected))(offspring, detected)


def _checked(offspring: Offspring, cells: Cells, method: Method, detection: ArrayLike | None) -> Array:
    estimate = _estimate(offspring, cells, method, detection)
    warn_if_unreliable(estimate.error, cells.name, method)
    return estimate.log_p


def warn_if_unreliable(error: Array, name: Callable[[int], str], method: Method) -> None:
    known = concrete(error)
    if known is None or (known <= tolerance(known.dtype)).all():
        return
    count, worst = (~(known <= tolerance(known.dtype))).sum(), int(np.argmax(known))
    size = f"may be off by {known[worst]:.2g}" if np.isfinite(known[worst]) else "has no reliable digit"
    remedy = "Merge types or censor large clusters" if method == "auto" else "Try method='auto'"
    warnings.warn(
        f"{count} of {len(known)} log-probabilities are unreliable with method "
        f"{method!r}; the worst, for {name(worst)}, {size}. {remedy}.",
        AccuracyWarning,
        stacklevel=4,
    )
