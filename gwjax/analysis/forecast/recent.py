"""The outlook of a cluster with missed or late cases, or any PGF, from its recent cases and the quiet days since.

The infectors can no longer be summed over, so the forecast is conditioned on less: the day of the first known case,
the day and type of the last, and the number m of known cases in a window of days that ends with the last. The result
is the exact probability given those, and is therefore calibrated, though less sharp than every date could make it.

It comes from the recursion for sizes so far, in which a case whose onset is on day t has the mark

    1 - r_d(t) + r_0(t) z(t).

Here r_d(t) is the chance that the case is known by day d, so that the mark rules out any new report until day d. z(t)
is z in the window, 1 before it, and 0 before the first known case and after the last. Introductions are taken to be
locally steady, so the generating functions of all start days are added. That the first and last days do have a case
follows by inclusion and exclusion. The coefficient of z^m is then A_d(y), where y marks each *pending* case: one whose
onset is after day d, though its infector's is not. Finally

    P(over on day d | no case appears until then) = A_d(0) / A_d(1),

and the derivatives of A_0 at 1 give the mean and variance of the pending cases, and their means by day and type.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from gwjax.analysis.forecast.outlook import OpenCluster, Outlook, Transmission, by_future_day
from gwjax.evidence.live.recursion import generating_functions, power
from gwjax.inference.batch import evaluate_locally
from gwjax.kernels import Complex, Number, add_up, select
from gwjax.offspring import Offspring
from gwjax.pytrees import PlanArray
from gwjax.shapes import Floats, Integers

#: The window holds this share of the serial interval: the cases that may still infect, and few that cannot.
_WINDOW_SHARE = 0.8
#: A cluster is left out once the chance that it is still going is bound to be below this.
NEGLIGIBLE = 1e-4
#: Unseen chains are followed for at most this many mean serial intervals, before the first case or after the last.
_MOST_INTERVALS = 20
#: Start days are left out once fewer than this share of chains would have stayed unseen since.
_UNSEEN_SHARE = 0.01
#: The days on which the probability is computed. Between them its log-log, nearly a line, is interpolated.
_CURVE_POINTS = 12
#: The circle is drawn in until the coefficients that wrap around are this much smaller. With 2m points or more, that
#: costs half as many digits in rounding.
_ALIASING = 1e-6
#: Up to this many recent cases, the unit circle loses too few digits for the saddle point to be worth finding.
_FEW_CASES = 6
#: The saddle point is found by bisection of the log-radius, between these limits, to within 0.001.
_LOG_RADII, _BISECTIONS = (-4.0, 4.0), 13
#: A coefficient is used if it is at least this share of the values that cancel to give it. Rounding in the
#: recursion is some 1e-14 of them, which leaves three digits.
_LEAST_SIGNAL = 1e-11


class Summary(NamedTuple):
    """All that the forecast of a cluster is conditioned on."""

    first: int
    last: int
    #: The window runs from this day to `last`, and holds so many known cases.
    window: int
    recent_cases: int
    index_cases: int
    #: The highest type among the last day's cases is between these two.
    lowest_type: int
    highest_type: int
    #: If false, `last` is today and need not have a case.
    last_is_known: bool = True

    @classmethod
    def of_totals(cls, first: int, last: float, size: int, index_cases: int, n_types: int) -> "Summary":
        """A row of a cluster table, whose window is its whole life. Its last onset may be NaN."""
        is_known = not math.isnan(last)
        return cls(first, int(last) if is_known else 0, first, size, index_cases, 0, n_types - 1, is_known)

    @classmethod
    def of(cls, cluster: OpenCluster, transmission: Transmission) -> "Summary":
        first, last = int(cluster.onset[0]), int(cluster.onset[-1])
        window = last - int(np.searchsorted(np.cumsum(transmission.serial_interval), _WINDOW_SHARE))
        types = transmission.type_of_state
        possible = [np.unique(types[states]) for states in cluster.states[cluster.onset == last]]
        if all(len(options) == 1 for options in possible):
            last_types = (int(np.max(possible)),) * 2
        else:
            last_types = 0, int(types.max())
        # The recursion starts all of a cluster's index cases on one day.
        index_cases = (cluster.is_index & (cluster.onset == first)).sum()
        return cls(
            first, last, window, int((cluster.onset >= window).sum()), max(int(index_cases), 1), *last_types
        )


class _Draw(NamedTuple):
    """The parts of a `Transmission` that differ between draws and groups."""

    offspring: Offspring
    index_probs: Float[PlanArray, "*draws states"]
    detection: Float[PlanArray, "*draws states"]
    kept: Float[PlanArray, "*draws periods"]


class _Row(NamedTuple):
    """One cluster, at one draw, on some days d."""

    summary: Summary
    group: Int[PlanArray, " *rows"]
    draw: Int[PlanArray, " *rows"]
    days: Int[PlanArray, "*rows points"]


class _Scan(NamedTuple):
    """What is compiled in: the days to scan, and the binary digits in the most index cases."""

    ages: int
    bits: int


class RecentCases:
    """The outlooks of one source's clusters. Its groups differ in their parameters, and share their timing."""

    def __init__(self, groups: Sequence[Transmission]) -> None:
        self._groups, self._timing = groups, groups[0]
        self._n_draws = self._timing.n_draws if self._timing.is_uncertain else 1
        draws = [_Draw(group.offspring, group.index_probs, group.detection, group.kept) for group in groups]
        self._draws = jax.tree.map(lambda *leaves: np.stack(leaves)[:, : self._n_draws], *draws)
        interval = self._timing.serial_interval
        self._mean_interval = float(interval @ np.arange(1, len(interval) + 1))
        self._detection = max(min(group.detection.mean() for group in groups), _UNSEEN_SHARE)

    def days_until_over(self, recent_cases: int) -> int:
        """The quiet days after which a cluster that had so many recent cases is all but sure to be over.

        Given that none of a case's descendants is known, some are pending a days after its onset with chance
        1 - H[a](0) / H[a](1), as a function of y. That is multiplied by the number of recent cases, seen or not.
        """
        timing = self._timing
        if all(group.is_fully_seen for group in self._groups):
            return len(timing.serial_interval)
        longest = max(math.ceil(_MOST_INTERVALS * self._mean_interval), len(timing.serial_interval))
        ages = np.arange(longest + len(timing.reported_by))

        def still_going(draw: _Draw) -> Float[Array, " ages"]:
            unseen = jnp.maximum(1 - self._reported(ages)[:, None] * draw.detection[None], 1e-12)
            pending = jnp.broadcast_to(jnp.arange(2.0), (len(timing.serial_interval), unseen.shape[1], 2))
            marks = jnp.repeat(unseen[..., None], 2, axis=-1)
            H = generating_functions(draw.offspring, timing.serial_interval, marks, younger=pending)
            return (1 - H[..., 0] / H[..., 1]).max(axis=1)

        draws = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), self._draws)
        chances = evaluate_locally(still_going, draws, progress=False)
        chance = chances.reshape(len(self._groups), self._n_draws, -1).mean(axis=1).max(axis=0)
        return int(np.flatnonzero(recent_cases / self._detection * chance > NEGLIGIBLE).max(initial=0)) + 1

    def latest_last_onset(self, first: Integers, sizes: Integers) -> Floats:
        """A day by which clusters of these sizes had almost surely had their last known case.

        Even as one chain, such a cluster would need more than three times the mean for every step to last longer.
        """
        return first + 3.0 * (sizes - 1) * self._mean_interval / self._detection

    def outlooks(
        self,
        clusters: Sequence[tuple[Summary, int]],
        until_over: int,
        days: int,
        paths: int,
        rng: np.random.Generator,
    ) -> Iterator[Outlook | None]:
        """For each summary, in its group, the outlook; None if the summary is too improbable to compute with."""
        distinct = list(dict.fromkeys(clusters))
        curve_days = np.array([_curve_days(until_over + summary.last) for summary, _ in distinct])
        prob_over, mean, variance = self._computed(distinct, curve_days)

        for cluster in clusters:
            place = distinct.index(cluster)
            usable = np.flatnonzero(np.isfinite(prob_over[place, :, 0] + variance[place]))
            if len(usable) < self._n_draws / 2:
                yield None
                continue
            # A draw under which the cluster could hardly have happened gives way to one of the others.
            draws = np.arange(self._timing.n_draws) % self._n_draws
            draws = np.where(np.isin(draws, usable), draws, usable[draws % len(usable)])
            curve = _interpolated(curve_days[place], prob_over[place, draws])
            expected = by_future_day(mean[place, draws].swapaxes(1, 2), days).swapaxes(1, 2)
            yield Outlook(curve, _sample_pending(curve[:, 0], expected, variance[place, draws], paths, rng))

    def _computed(self, clusters: Sequence[tuple[Summary, int]], curve_days: Integers) -> list[Floats]:
        """`_prob_over` on the days of each cluster's curve, and `_pending_moments`, as [clusters, draws, ...]."""
        cluster, draw = np.divmod(np.arange(len(clusters) * self._n_draws), self._n_draws)
        *columns, group = np.array([(*summary, group) for summary, group in clusters])[cluster].T
        rows = _Row(summary := Summary(*columns), group, draw, curve_days[cluster])

        def scan_from(days: PlanArray) -> _Scan:
            ages = int((days - summary.first).max()) + 1 + self._days_before_first()
            return _Scan(ages, int(np.max(summary.index_cases)).bit_length())

        # A row's points fill a vector already, and rows that are taken together all loop as long as the longest.
        prob_over, radius = evaluate_locally(
            partial(self._prob_over, scan=scan_from(rows.days[:, -1])), rows, chunk_size=1, progress=False
        )
        today = rows._replace(days=rows.days[:, :1])
        moments = evaluate_locally(
            lambda row: self._pending_moments(row[0], row[1], scan_from(today.days[:, 0])),
            (today, radius[:, :1]),
            progress=False,
        )
        return [
            found.reshape(len(clusters), self._n_draws, *found.shape[1:]) for found in (prob_over, *moments)
        ]

    def _days_before_first(self) -> int:
        """How long before its first known case a cluster may have started."""
        generations = math.log(_UNSEEN_SHARE) / math.log1p(-self._detection) if self._detection < 1 else 0
        return (
            math.ceil(min(generations, _MOST_INTERVALS) * self._mean_interval)
            + len(self._timing.reported_by)
            - 1
        )

    def _reported(self, ages: Integers | Int[Array, "*ages"]) -> Float[Array, "*ages"]:
        """The chance that a case which is ever found is in the data at each age."""
        return jnp.r_[0, self._timing.reported_by][jnp.clip(ages + 1, 0, len(self._timing.reported_by))]

    def _generating_function(
        self, row: _Row, scan: _Scan, z: Number, y: Float[Array, "lags states points"], term: Int[Array, ""]
    ) -> Number:
        """One term of the inclusion and exclusion, as [points]. Term 1 empties the last day, 2 the first, 3 both.

        Each point has its own day d, and one scan from the latest serves them all. Where d is earlier, y must be 0
        or 1. A case after d then has H = y if y is its mark, since all its descendants have that mark too.
        """
        timing, summary = self._timing, row.summary
        draw = jax.tree.map(lambda leaf: jnp.asarray(leaf)[row.group, row.draw], self._draws)
        # The axes are [ages, states, points].
        onset = (row.days.max() - jnp.arange(scan.ages))[:, None, None]
        day, detection = row.days[None, None], draw.detection[None, :, None]

        highest_type = jnp.where(term % 2, summary.lowest_type - 1, summary.highest_type)
        is_allowed = (onset >= summary.first + term // 2) & (
            (onset < summary.last)
            | ((onset == summary.last) & (timing.type_of_state[None, :, None] <= highest_type))
        )
        known_now = self._reported(-onset) * detection * is_allowed
        unknown = jnp.where(onset > day, y[:1], 1 - self._reported(day - onset) * detection)
        in_window = onset >= summary.window
        marks = z[None, None] * (known_now * in_window) + (unknown + known_now * ~in_window)

        period = (onset[:, 0] >= timing.change_days[None]).sum(axis=1)
        younger = 1 - draw.kept[-1] * (1 - y[::-1])
        younger = Complex(younger, 0 * younger) if isinstance(z, Complex) else younger
        H = generating_functions(draw.offspring, timing.serial_interval, marks, draw.kept[period], younger)

        has_started = (onset <= summary.first) & (onset >= summary.first - self._days_before_first())
        # Before those days, G may have passed a pole, and be NaN.
        H = select(has_started, H, jax.tree.map(jnp.zeros_like, H))
        of_one = add_up(H * draw.index_probs[None, :, None], axis=1)
        return power(of_one, summary.index_cases, scan.bits).sum(axis=0)

    def _coefficient(
        self,
        row: _Row,
        scan: _Scan,
        radius: Float[Array, " points"],
        measure: Callable[[Callable[[Array], Array]], PyTree],
    ) -> tuple[PyTree, PyTree]:
        """`measure(A)` for a linear measure of the function A(y), and the size of what cancelled to give it.

        This is the trapezoid rule for Cauchy's integral, on the upper half of a circle of 2m + 2 points. Factors
        that do not depend on y are left out.
        """
        summary = row.summary
        n_points = summary.recent_cases + 1
        # If the cluster's first day is its last, emptying it leaves no case to count.
        n_terms = jnp.where(summary.first < summary.last, 4, jnp.where(summary.lowest_type > 0, 2, 1))
        # If the last day need not have a case, every other term drops out.
        stride = 2 - summary.last_is_known

        def one(step: Int[Array, ""]) -> PyTree:
            term, angle = step // n_points * stride, jnp.pi * (step % n_points + 0.5) / n_points
            z = Complex(radius * jnp.cos(angle), radius * jnp.sin(angle))
            phase = Complex.of(jnp.array([1, -1, -1, 1])[term] * jnp.exp(-1j * summary.recent_cases * angle))
            return measure(lambda y: (self._generating_function(row, scan, z, y, term) * phase).re)

        def add(step: Int[Array, ""], sums: tuple[PyTree, PyTree]) -> tuple[PyTree, PyTree]:
            value = one(step)
            return jax.tree.map(jnp.add, sums, (value, jax.tree.map(jnp.abs, value)))

        zero = jax.tree.map(jnp.zeros_like, jax.eval_shape(one, n_points))
        return jax.lax.fori_loop(0, -(-n_terms // stride) * n_points, add, (zero, zero))

    def _radius(self, row: _Row, scan: _Scan) -> Float[Array, " days"]:
        """Just inside the saddle point, where the distribution tilted by z^count has the mean m.

        Past a pole the built-in families give NaN, which counts as too far. A custom PGF may be finite there, so
        it is kept within the unit circle.
        """
        ones = jnp.ones(len(row.days))
        count, y = row.summary.recent_cases, self._pending_marks(ones)

        def log_value(log_radius: Float[Array, " days"]) -> Float[Array, " days"]:
            return jnp.log(self._generating_function(row, scan, jnp.exp(log_radius), y, jnp.array(0)))

        def bisect(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bracket
            middle = (low + high) / 2
            value, mean = jax.jvp(log_value, (middle,), (ones,))
            is_inside = jnp.isfinite(value) & (mean < count)
            return jnp.where(is_inside, middle, low), jnp.where(is_inside, high, middle)

        is_sought = count > _FEW_CASES
        bracket = ones * _LOG_RADII[0], ones * _LOG_RADII[1] * self._timing.is_gamma_poisson
        saddle, _ = jax.lax.fori_loop(0, is_sought * _BISECTIONS, bisect, bracket)
        return jnp.exp(is_sought * saddle) * _ALIASING ** (1 / (2 * count + 2))

    def _pending_marks(self, values: Float[Array, " points"]) -> Float[Array, "lags states points"]:
        shape = len(self._timing.serial_interval), len(self._timing.type_of_state), len(values)
        return jnp.broadcast_to(values, shape)

    def _prob_over(self, row: _Row, scan: _Scan) -> tuple[Float[Array, " days"], Float[Array, " days"]]:
        """A_d(0) / A_d(1), or NaN if that is lost in rounding, and the radius that was used."""
        radius, y = self._radius(row, scan), self._pending_marks(jnp.repeat(jnp.arange(2.0), len(row.days)))
        twice = row._replace(days=jnp.tile(row.days, 2))
        (over, either), (_, cancelled) = self._coefficient(
            twice, scan, jnp.tile(radius, 2), lambda A: A(y).reshape(2, -1)
        )
        return jnp.where(either > _LEAST_SIGNAL * cancelled, jnp.clip(over / either, 0, 1), jnp.nan), radius

    def _pending_moments(
        self, row: _Row, radius: Float[Array, "1"], scan: _Scan
    ) -> tuple[Float[Array, "lags states"], Float[Array, ""]]:
        """The expected pending cases of each day and state, and the variance of their total."""
        y = self._pending_marks(jnp.ones(1))

        def derivatives(A: Callable[[Array], Array]) -> tuple[Array, Array, Array]:
            (value, gradient), (_, curvature) = jax.jvp(jax.value_and_grad(lambda y: A(y)[0]), (y,), (y,))
            return value, gradient[..., 0], curvature.sum()

        (value, gradient, curvature), _ = self._coefficient(row, scan, radius, derivatives)
        mean = jnp.maximum(gradient / value, 0)
        return mean, curvature / value + mean.sum() - mean.sum() ** 2


def _curve_days(last: int) -> Integers:
    """Rising days from 0 to at least `last`, closest at first, where the probability changes fastest."""
    steps = np.arange(_CURVE_POINTS)
    return np.maximum(np.round(last * (steps / steps[-1]) ** 1.7).astype(np.int64), steps)


def _interpolated(
    days: Integers, prob_over: Float[np.ndarray, "draws points"]
) -> Float[np.ndarray, "draws days"]:
    """The probabilities on every day. If any point is missing, only today's is given."""
    from scipy.interpolate import PchipInterpolator  # here, or every report would wait for it

    hazard = np.log(-np.log(np.clip(prob_over, 1e-300, 1 - 1e-12)))
    is_whole = np.isfinite(hazard).all(axis=1)
    curve = np.full((len(prob_over), days[-1] + 1), np.nan)
    if is_whole.any():
        curve[is_whole] = np.exp(
            -np.exp(PchipInterpolator(days, hazard[is_whole], axis=1)(np.arange(days[-1] + 1)))
        )
    curve[:, 0] = prob_over[:, 0]
    return curve


def _sample_pending(
    prob_none: Floats,
    expected: Float[np.ndarray, "draws future_days states"],
    variance: Floats,
    paths: int,
    rng: np.random.Generator,
) -> Int[np.ndarray, "draws paths future_days states"]:
    """Pending cases with the exact chance of none, mean and variance, spread independently over days and states.

    Their number, if not 0, is taken as 1 plus a negative binomial. With every case known, it would be a sum of
    negative binomials. This is the method's one approximation, and it touches only the intervals of further cases.
    """
    mean, prob_any = expected.sum(axis=(1, 2)), np.maximum(1 - prob_none, 1e-12)
    mean_if_any = np.maximum(mean / prob_any, 1 + 1e-9)
    variance_if_any = (variance + mean**2) / prob_any - mean_if_any**2
    scale = np.maximum(variance_if_any / (mean_if_any - 1) - 1, 1e-6)[:, None]
    size = len(mean), paths
    others = rng.poisson(rng.gamma((mean_if_any[:, None] - 1) / scale, scale, size))
    total = (rng.random(size) < prob_any[:, None]) * (1 + others)
    shares = expected.reshape(len(mean), 1, -1) + 1e-300
    return rng.multinomial(total, shares / shares.sum(axis=-1, keepdims=True)).reshape(
        *size, *expected.shape[1:]
    )
