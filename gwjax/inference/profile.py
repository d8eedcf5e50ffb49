"""Climbing the likelihood, freely or with one quantity held near a value."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from scipy.optimize import brentq
from scipy.special import expit

from gwjax.inference.model import Model

_DROP = 1.920729410347062  # half the 95% point of chi-squared with one degree of freedom
_LEVEL = 1e-5  # log-likelihoods closer than this are the same
_EDGE = 20.0  # a log or logit this large is as good as infinite
_WALL = 30.0
_RESPONSIVE = 7.0  # beyond this, a coordinate's gradient is too faint to lead it back
_MAX_STEPS = 500


class Climb(NamedTuple):
    point: Any
    height: float
    #: Each reported quantity, on its unbounded scale.
    scores: Any
    converged: bool


class Surface:
    """The log-likelihood, and the quantities to be reported, each as a log or logit "score"."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._derives_r = all(each.name != "R" for each in model.study.parameters)
        self.limits = {"R": (0.0, math.inf)} if self._derives_r else {}
        for unknown in model.unknowns:
            label = unknown.parameter.label
            labels = [f"{label}[{name}]" for name in model.study.types] if unknown.is_simplex else [label]
            self.limits |= dict.fromkeys(labels, (unknown.low, unknown.high))
        self.labels = list(self.limits)
        # Real parameters have no natural scale, so nothing walls them in.
        self._scale = np.concatenate(
            [[1e4 if u.high - u.low == math.inf == -u.low else 1] * u.size for u in model.unknowns]
        )
        self._stiffness = 20.0 + model.study.clusters.n_clusters
        self._minimise = jax.jit(self._descend)
        self.highest = Climb(None, -math.inf, None, False)

    def climb(self, start: Any, held: int | None = None, score: float = 0.0) -> Climb:
        """The nearest maximum, with quantity number `held` pulled towards `score` by a spring.

        Wherever the spring lets it settle, the point is the best with that value of the quantity, and so lies
        exactly on its profile. This serves derived quantities, such as R, just as it serves coordinates.
        """
        dtype = self.model.dtype
        springs = self._stiffness * (np.arange(len(self.labels)) == held)
        start = np.clip(start, -_RESPONSIVE * self._scale, _RESPONSIVE * self._scale)
        point, height, scores, steps = jax.device_get(
            self._minimise(*(np.asarray(x, dtype) for x in (start, springs, score)))
        )
        climb = Climb(
            point, float(height) if np.isfinite(height) else -math.inf, scores, bool(steps < _MAX_STEPS)
        )
        self.highest = max(self.highest, climb, key=lambda each: each.height)
        return climb

    def value(self, number: int, score: float) -> float:
        low, high = self.limits[self.labels[number]]
        if math.isfinite(high - low):
            return low + (high - low) * float(expit(score))
        if math.isfinite(low):
            return low + math.exp(score)
        return high - math.exp(-score) if math.isfinite(high) else math.sinh(score)

    def _scores(self, point: Array) -> Array:
        def each() -> Iterator[Array]:
            if self._derives_r:
                yield jnp.log(self.model.process(point).offspring.reproduction_number)
            for unknown, place in zip(self.model.unknowns, self.model.places, strict=True):
                if unknown.is_simplex:
                    logs = jnp.append(point[place], 0)
                    yield from (logs[j] - jax.nn.logsumexp(jnp.delete(logs, j)) for j in range(len(logs)))
                else:
                    yield point[place][0] if self._scale[place][0] == 1 else jnp.arcsinh(point[place][0])

        return jnp.stack(list(each()))

    def _descend(self, start: Array, springs: Array, score: Array) -> tuple[Array, ...]:
        wall = (_WALL * self._scale).astype(start.dtype)
        # Scaled so that the first step, which has no curvature to go by, is of a sensible length.
        scale = 1 / self._stiffness

        def tension(point: Array) -> Array:
            return 0.5 * jnp.where(springs > 0, springs * (self._scores(point) - score) ** 2, 0).sum()

        @jax.jit
        def objective(point: Array) -> Array:
            inside = jnp.clip(point, -wall, wall)
            value = tension(inside) - self.model.log_likelihood(inside) + ((point - inside) ** 2).sum()
            return jnp.where(jnp.isfinite(value), scale * value, jnp.inf)

        optimiser = optax.lbfgs(linesearch=optax.scale_by_zoom_linesearch(25, initial_guess_strategy="one"))
        value_and_grad = optax.value_and_grad_from_state(objective)
        negligible = np.finfo(start.dtype).eps ** 0.8

        def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            steps, idle, point, state, best_point, best = carry
            value, grad = value_and_grad(point, state=state)
            updates, state = optimiser.update(grad, state, point, value=value, grad=grad, value_fn=objective)
            best_point, best = jnp.where(value < best, point, best_point), jnp.minimum(value, best)
            point, value = optax.apply_updates(point, updates), optax.tree.get(state, "value")
            idle = jnp.where(value < best - negligible * (1 + jnp.abs(best)), 0, idle + 1)
            return (
                steps + 1,
                idle,
                point,
                state,
                jnp.where(value < best, point, best_point),
                jnp.fmin(value, best),
            )

        begin = (0, 0, start, optimiser.init(start), start, jnp.array(jnp.inf, start.dtype))
        steps, *_, point, best = jax.lax.while_loop(
            lambda c: (c[0] < _MAX_STEPS) & (c[1] < 3), advance, begin
        )
        point = jnp.clip(point, -wall, wall)
        return point, tension(point) - best / scale, self._scores(point), steps


class Profile:
    """One quantity's estimate and 95% interval, found by walking out from the maximum on each side."""

    def __init__(self, surface: Surface, number: int, best: Climb) -> None:
        self._surface, self._number, self._best = surface, number, best
        #: The points at which the interval ends, short of a limit.
        self.crossings: list[Any] = []
        (lower, level_below), (upper, level_above) = self._walk(-1), self._walk(+1)
        self.is_flat = level_below and level_above
        self.on_boundary = level_below != level_above
        estimate = (lower if level_below else upper) if self.on_boundary else float(best.scores[number])
        self.interval = tuple(surface.value(number, score) for score in (estimate, lower, upper))

    def _walk(self, direction: int) -> tuple[float, bool]:
        """The score at which the interval ends, and whether the likelihood stays at its maximum all the way."""
        near, climb = float(np.clip(self._best.scores[self._number], -_EDGE, _EDGE)), self._best
        stride, level = 0.25, True
        while direction * near < _EDGE:
            far = float(np.clip(near + direction * stride, -_EDGE, _EDGE))
            onward = self._surface.climb(climb.point, self._number, far)
            if onward.height < self._best.height - _DROP:
                return self._cross(near, far, climb), False
            level &= onward.height > self._best.height - _LEVEL
            near, climb, stride = far, onward, min(2 * stride, 4)
        return direction * math.inf, level

    def _cross(self, near: float, far: float, inside: Climb) -> float:
        climbs = {near: inside}

        def excess(score: float) -> float:
            if score not in climbs:
                climbs[score] = self._surface.climb(inside.point, self._number, score)
            # The root of the drop is close to linear in the score, so few climbs are needed.
            return math.sqrt(min(max(self._best.height - climbs[score].height, 0), 1e6)) - math.sqrt(_DROP)

        crossing = climbs[brentq(excess, near, far, xtol=1e-6)]
        self.crossings.append(crossing.point)
        return float(crossing.scores[self._number])
