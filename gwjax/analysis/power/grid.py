"""Thousands of simulated studies fitted at once, on one grid of parameters.

Studies of one design differ only in how often each outcome occurs in them. With all their distinct outcomes pooled
in one table, the log-likelihood of study s at a point is

    sum over rows r of count[s, r] * log p(row r | point).

So the model is evaluated once at each point of a grid, and every study then costs one short sum. The grid's first
axis is the coordinate of the quantity of interest. Taking the largest value over the other axes gives the profile
likelihood, and summing with the prior gives the marginal posterior. An optimiser or a sampler would have to evaluate
the model anew for each study, some hundreds of times.

Each number of clusters has its own grid. It is centred on the mode for an average study, and sheared and scaled by
the curvature there. Along each axis the offset is a * sinh(x / a) standard errors for evenly spaced x, which is fine
near the centre and still reaches the long tails of small studies.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator
from scipy.special import logsumexp

from gwjax.analysis.power.result import Intervals
from gwjax.errors import BudgetError, InputError
from gwjax.inference.batch import Batched, chunk_numbers, take
from gwjax.inference.optimize import Optimizer, run_together
from gwjax.inference.progress import Progress
from gwjax.kernels import largest_array
from gwjax.messages import listed
from gwjax.model.density import Density
from gwjax.model.model import Model
from gwjax.shapes import Floats

#: The points on the first axis, and on each other, by the number of free parameters. With a step of h standard errors
#: a maximum is missed by h^2 / 24 on average, which is at most 0.02 here, against the 1.92 that sets an interval.
_TARGET_POINTS, _OTHER_POINTS = 49, {1: 1, 2: 41, 3: 23, 4: 15}
#: The grid reaches this many standard errors, and its steps start to grow at about `_EVEN_WITHIN`.
_REACH, _EVEN_WITHIN = 14.0, 2.0
#: No standard error is taken to be above this, on the log or logit scale. It keeps a flat likelihood's grid in place.
_WIDEST = 3.0
_DIFFERENCE_STEP = 0.01
#: The first axis is interpolated to steps this many times finer.
_REFINED = 16
#: The points that are evaluated together.
_BLOCK = 48
#: Half the 95% point of chi-squared with one degree of freedom.
_PROFILE_DROP = 1.920729410347062
#: Stands in for the log of 0, which a count of 0 would turn into NaN.
_IMPOSSIBLE = -1e30


class Studies(NamedTuple):
    """The simulated studies of one size: the rows of the model's table that occur in each, and how often."""

    rows: Int[np.ndarray, "studies width"]
    counts: Float[np.ndarray, "studies width"]


def fit_together(
    model: Model, sizes: Sequence[Studies], quantity: str, *, mle: bool, progress: bool | None
) -> list[Intervals]:
    """The intervals for the value named `quantity`, which must follow from one coordinate alone."""
    if model.size not in _OTHER_POINTS:
        raise BudgetError(
            f"A power calculation can estimate up to {max(_OTHER_POINTS)} parameters, and this one has "
            f"{model.size}: {listed(model.coordinates)}. Fix some of them."
        )
    target = _coordinate_of(model, quantity)
    grids = [_Grid.of(*found, target) for found in _average_fits(model, sizes, mle)]
    curves = _curves(model, sizes, grids, mle, progress)

    found = []
    for grid, curve in zip(grids, curves, strict=True):
        steps = np.linspace(-1, 1, (_TARGET_POINTS - 1) * _REFINED + 1)
        # So far below the top, only the fact that it is far matters.
        curve = np.maximum(curve - curve.max(axis=0), -1000)
        fine = PchipInterpolator(np.linspace(-1, 1, _TARGET_POINTS), curve)(steps)
        values = model.values_at(grid.centre + _offsets(steps)[:, None] * grid.axes[0])[quantity].ravel()
        found.append(_profile_intervals(values, fine) if mle else _credible_intervals(values, fine))
    return found


def _coordinate_of(model: Model, quantity: str) -> int:
    values = model.values_at(np.vstack([np.zeros(model.size), np.eye(model.size)]))[quantity].ravel()
    moving = np.flatnonzero(values[1:] != values[0])
    if len(moving) != 1:
        raise InputError(f"{quantity} must be a free parameter of the model, for its power to be found.")
    return int(moving[0])


def _average_fits(model: Model, sizes: Sequence[Studies], mle: bool) -> list[tuple[Floats, Floats]]:
    """For each size, the mode and the curvature for a study that has every outcome in its pooled proportion."""
    shares = np.array([studies.counts[0].sum() for studies in sizes]) / model.frequency.sum()
    start = np.zeros(model.size)
    objective = Batched(
        _average_objective, model.density, (start, 0.0, mle), capacity=4, keep=model.is_portable
    )

    optimizer, identity = Optimizer(model.size, model.dtype), np.eye(model.size)

    def fit(share: float) -> tuple[Floats, Floats]:
        def evaluate(points: Floats) -> list[tuple[float, Floats]]:
            values, gradients = objective((points, np.full(len(points), share), np.full(len(points), mle)))
            is_finite = np.isfinite(values + gradients.sum(axis=1))
            return list(zip(np.where(is_finite, values, -np.inf), gradients, strict=True))

        (mode,) = run_together([optimizer.maximize(lambda found: found, start, identity, 0.01)], evaluate)
        below, above = (
            np.array([gradient for _, gradient in evaluate(mode.position + step * identity)])
            for step in (-_DIFFERENCE_STEP, _DIFFERENCE_STEP)
        )
        return mode.position, (below - above) / (2 * _DIFFERENCE_STEP)

    return [fit(share) for share in shares]


def _average_objective(
    density: Density, row: tuple[Float[Array, " size"], Float[Array, ""], Bool[Array, ""]]
) -> tuple[Float[Array, ""], Float[Array, " size"]]:
    """The log-posterior and its gradient, for a share of the pooled data. For a maximum, a wide prior stands in."""
    point, share, mle = row

    def objective(point: Float[Array, " size"]) -> Float[Array, ""]:
        log_prior = jnp.where(mle, -0.5 * ((point / _WIDEST) ** 2).sum(), density.log_prior(point))
        return share * density.log_likelihood(point) + log_prior

    return jax.value_and_grad(objective)(point)


class _Grid(NamedTuple):
    centre: Float[np.ndarray, " size"]
    #: One standard error along each axis. Only the first moves the target coordinate.
    axes: Float[np.ndarray, "size size"]

    @classmethod
    def of(cls, centre: Floats, curvature: Float[np.ndarray, "size size"], target: int) -> "_Grid":
        precisions, directions = np.linalg.eigh((curvature + curvature.T) / 2)
        covariance = directions / np.maximum(precisions, _WIDEST**-2) @ directions.T
        order = np.r_[target, np.delete(np.arange(len(centre)), target)]
        factor = np.linalg.cholesky(covariance[np.ix_(order, order)])
        return cls(centre, factor.T[:, np.argsort(order)])

    def points(self) -> tuple[Float[np.ndarray, "targets others size"], Float[np.ndarray, "targets others"]]:
        """The points, and the log of the volume that each stands for, up to a constant."""
        size = len(self.centre)
        lengths = [_TARGET_POINTS] + [_OTHER_POINTS[size]] * (size - 1)
        steps = np.stack(
            np.meshgrid(*(np.linspace(-1, 1, length) for length in lengths), indexing="ij"), axis=-1
        )
        offsets = _offsets(steps.reshape(_TARGET_POINTS, -1, size))
        return self.centre + offsets @ self.axes, np.log(np.hypot(offsets, _EVEN_WITHIN)).sum(axis=-1)


def _offsets(steps: Floats) -> Floats:
    """Standard errors from the centre, for steps from -1 to 1."""
    return _EVEN_WITHIN * np.sinh(steps * np.arcsinh(_REACH / _EVEN_WITHIN))


def _curves(
    model: Model, sizes: Sequence[Studies], grids: Sequence[_Grid], mle: bool, progress: bool | None
) -> Float[np.ndarray, "sizes targets studies"]:
    """The log of every study's profile likelihood or marginal posterior, from one batch of blocks of points."""
    width = max(studies.rows.shape[1] for studies in sizes)
    rows, counts = (
        np.stack([np.pad(table, ((0, 0), (0, width - table.shape[1]))) for table in tables])
        for tables in zip(*sizes, strict=True)
    )
    # An evaluation has rows of padding after each table's own.
    rows = np.flatnonzero(np.concatenate([term.frequency for term in model.density.terms]))[rows]

    evaluate = jax.jit(model.density.evaluate)  # so that it is traced only once
    is_small = (
        _BLOCK * largest_array(evaluate.trace(np.zeros(model.size, model.dtype)).jaxpr) <= 4 * chunk_numbers()
    )

    def of_block(
        _: None, block: tuple[Int[Array, ""], Float[Array, "block size"], Float[Array, " block"]]
    ) -> Array:
        size, points, log_volume = block
        at = jax.vmap(evaluate)(points) if is_small else jax.lax.map(evaluate, points)
        # Far out, a probability may be lost in rounding. Its lower bound cannot make a false peak.
        log_rows = jnp.maximum(jnp.nan_to_num(at.log_rows - at.error, nan=_IMPOSSIBLE), _IMPOSSIBLE).T
        log_likelihood = (jnp.asarray(counts)[size, ..., None] * log_rows[jnp.asarray(rows)[size]]).sum(
            axis=1
        )
        if mle:
            return log_likelihood.max(axis=1)
        return jax.nn.logsumexp(log_likelihood + (at.log_prior + log_volume)[None], axis=1)

    points, log_volumes = map(np.stack, zip(*(grid.points() for grid in grids), strict=True))
    n_blocks = -(-points.shape[2] // _BLOCK)
    length = -(-points.shape[2] // n_blocks)
    # The last block is filled with repeats, which have no volume.
    spare = (0, 0), (0, 0), (0, n_blocks * length - points.shape[2])
    blocks = (
        np.repeat(np.arange(len(sizes)), _TARGET_POINTS * n_blocks),
        np.pad(points, (*spare, (0, 0)), "edge").reshape(-1, length, model.size).astype(model.dtype),
        np.pad(log_volumes, spare, constant_values=_IMPOSSIBLE).reshape(-1, length).astype(model.dtype),
    )
    batched = Batched(of_block, None, take(blocks, 0), capacity=1, devices=jax.devices(), keep=False)
    with Progress(progress) as shown:
        shown.begin("fitting the studies", len(blocks[0]))
        by_block = batched(blocks, shown)
    by_block = by_block.reshape(len(sizes), _TARGET_POINTS, n_blocks, -1).astype(float)
    return by_block.max(axis=2) if mle else logsumexp(by_block, axis=2)


def _profile_intervals(values: Floats, log_likelihood: Float[np.ndarray, "values studies"]) -> Intervals:
    """From the first to the last value that a likelihood-ratio test does not reject."""
    excess = (log_likelihood - log_likelihood.max(axis=0) + _PROFILE_DROP).T

    def first_crossing(values: Floats, excess: Floats, unreached: float) -> float:
        inside = int(np.argmax(excess >= 0))
        pair = slice(inside - 1, inside + 1)
        return float(np.interp(0, excess[pair], values[pair])) if inside else unreached

    return Intervals(
        np.array([first_crossing(values, study, 0) for study in excess]),
        values[excess.argmax(axis=1)],
        np.array([first_crossing(values[::-1], study[::-1], np.inf) for study in excess]),
    )


def _credible_intervals(values: Floats, log_density: Float[np.ndarray, "values studies"]) -> Intervals:
    """The posterior median and the central 95%."""
    below = cumulative_trapezoid(np.exp(log_density), axis=0, initial=0)
    points = [np.interp([0.025, 0.5, 0.975], study / study[-1], values) for study in below.T]
    return Intervals(*np.transpose(points))
