"""The outlook of a cluster whose cases are all known, from every onset date and link (Hart et al. 2024).

In the built-in families, case i has an infectiousness v_i ~ Gamma(shape k, rate k), and causes a Poisson number of
onsets on each later day t, with mean v_i R w[t - t_i]. Say that it has caused x_i so far, over an *exposure* F_i, the
sum of w up to its age. Then

    v_i ~ Gamma(shape k + x_i, rate k + R F_i),
    P(no more cases) = prod_i ((k + R F_i) / (k + R)) ** (k + x_i).

With every link known, that is exact. Otherwise it is averaged over the unknown infectors by collapsed Gibbs sampling:
with v integrated out and j left out of x, case j chooses its infector i with odds

    w[t_j - t_i] R (k + x_i) / (k + R F_i).

With types, R is the mean matrix's entry or row sum, and a case of unknown type draws its type together with its
infector. A change in transmission multiplies w by the share of infections kept on day t, in F too.

With small k, one case has most of the offspring, and moving them one at a time would seldom change which case that
is. So each sweep also proposes that pairs of cases swap their offspring.

Cases of one type that fell ill on one day have the same rate, so their v add up to one gamma variable. They are
pooled into a *cohort*, which keeps the work of an update from growing with the size of the outbreak.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import gammaln, xlogy

from gwjax.analysis.forecast.outlook import OpenCluster, Outlook, Transmission, by_future_day
from gwjax.evidence.records import NO_INFECTOR
from gwjax.offspring.families import GammaPoisson
from gwjax.shapes import Floats, Integers, unique_rows

#: The sweeps that are discarded. The first sweep adds the cases one by one, which is already close to the target.
_BURN_IN = 6
#: The samples that each chain gives, and the sweeps between them: 1 at first, and more while the chains drift.
_SAMPLES, _SPACINGS = 8, (1, 4, 16)
#: Chains drift if the two halves of their samples differ by this many standard errors, which chance seldom gives.
_DRIFT = 3.5
#: If the probability of being over is at least this, today's chains serve for later days too.
_LIKELY = 0.25
#: Cohorts swap offspring only if the shape of one's v can be below this. Above it, single moves mix well.
_SMALL_SHAPE = 0.4
#: The chance that a cohort's partner in a swap is the very next, of a geometric distribution.
_NEXT_COHORT = 0.4
#: Stands in for 0 as a weight or a mean, so that a chain that starts with impossible types can still move.
_TINY = 1e-100
#: A larger k is Poisson to eight digits, and would cancel in the differences of log-gamma functions.
_LARGEST_K = 1e8


def outlook_from_cases(
    cluster: OpenCluster,
    transmission: Transmission,
    chains: int,
    days: int,
    paths: int,
    rng: np.random.Generator,
) -> Outlook:
    """The outlook, from so many `chains` for each draw, with `paths` samples of the pending cases on each of `days`.

    Let p_d be the closed form after d more quiet days. Then P(over | quiet until d) is E[p_0] / E[p_0 / p_d], since
    those days would favour other infectors. In an active outbreak the weights p_0 would be degenerate. So a second
    set of chains is then conditioned on the cluster's being over, which gives 1 / E[1 / p_d]. These weights are
    near 1 wherever the probability is not negligible.
    """
    cohorts = _Cohorts(cluster, transmission)
    chains = chains if cohorts.unknown_cases else 1
    draw = np.repeat(np.arange(transmission.n_draws), chains)

    def mean_by_draw(values: Float[np.ndarray, "samples chains"]) -> Float[np.ndarray, " draws"]:
        return values.reshape(len(values), transmission.n_draws, chains).mean(axis=(0, 2))

    today, has_converged = _Chains(cohorts, draw, is_over=False).sample(rng)
    later, log_weights = today, today.log_prob_over(0)
    curve = [mean_by_draw(np.exp(log_weights))]
    if cohorts.unknown_cases and curve[0].mean() < _LIKELY:
        later, also_converged = _Chains(cohorts, draw, is_over=True).sample(rng)
        has_converged, log_weights = has_converged and also_converged, np.zeros_like(log_weights)
    log_weights = np.maximum(log_weights, np.log(_TINY))
    with np.errstate(over="ignore"):
        for day in range(1, len(transmission.serial_interval) + cluster.onset[-1]):
            quiet = mean_by_draw(np.exp(log_weights - later.log_prob_over(day)))
            curve.append(mean_by_draw(np.exp(log_weights)) / quiet)
    return Outlook(
        np.column_stack(curve), today.pending(transmission.n_draws, paths, days, rng), has_converged
    )


class _Cohorts:
    """A cluster's cases as possible infectors, in order of onset. A case of unknown state is a cohort by itself."""

    def __init__(self, cluster: OpenCluster, transmission: Transmission) -> None:
        self.cluster, self.transmission = cluster, transmission
        self.state_is_unknown = cluster.states.sum(axis=1) > 1
        alone = np.where(self.state_is_unknown, np.arange(len(cluster)), -1)
        first, self.of_case = unique_rows(
            np.column_stack([cluster.onset, alone, cluster.states.argmax(axis=1)])
        )
        self.onset, self.size = cluster.onset[first], np.bincount(self.of_case)
        self.state = cluster.states[first].argmax(axis=1)
        self.infector_is_unknown = (cluster.infector == NO_INFECTOR) & ~cluster.is_index
        self.unknown_cases = np.flatnonzero(self.infector_is_unknown | self.state_is_unknown).tolist()

    def candidates(self, case: int) -> tuple[slice, Floats]:
        """The cohorts that could hold the infector of a case that is not an index case, and the weight of each."""
        if not self.infector_is_unknown[case]:
            known = self.of_case[self.cluster.infector[case]]
            return slice(known, known + 1), np.ones(1)
        day, interval = self.cluster.onset[case], self.transmission.serial_interval
        earlier = slice(*np.searchsorted(self.onset, [day - len(interval), day]))
        return earlier, interval[day - self.onset[earlier] - 1]

    def shared_cases(self, pair: list[int]) -> tuple[Int[np.ndarray, " cases"], Float[np.ndarray, "2 cases"]]:
        """The cases of unknown infector that either of two cohorts could have caused, and the weight w for each."""
        weights = self._weights(self.cluster.onset - self.onset[pair, None])
        cases = np.flatnonzero(self.infector_is_unknown & weights.all(axis=0))
        return cases, weights[:, cases]

    def exposure(self) -> Float[np.ndarray, "cohorts draws"]:
        """F: the sum of w up to today, with each day weighted by the share of infections kept."""
        days = np.arange(self.onset[0] + 1, 1)
        return self._weights(days - self.onset[:, None]) @ self.transmission.kept_on(days).T

    def _weights(self, lags: Integers) -> Floats:
        """w, which is 0 for a lag that cannot occur."""
        return np.concatenate([[0], self.transmission.serial_interval, [0]]).take(lags, mode="clip")


class _Samples(NamedTuple):
    """Samples of the gamma distribution of v, for the cohorts that can still cause a case."""

    transmission: Transmission
    #: The draw of the parameters that each chain has.
    draw: Int[np.ndarray, " chains"]
    age: Int[np.ndarray, " cohorts"]
    state: Int[np.ndarray, "samples chains cohorts"]
    shape: Float[np.ndarray, "samples chains cohorts factors"]
    #: R / (k + R F) at today's transmission, so that shape * scale cases are expected over a whole serial interval.
    scale: Float[np.ndarray, "samples chains cohorts factors"]

    def log_prob_over(self, day: int) -> Float[np.ndarray, "samples chains"]:
        """The closed form, if no case has appeared by `day`."""
        to_come = self.transmission.still_to_come
        active = self.age + day < len(to_come) - 1
        today, then = to_come[self.age[active], None], to_come[self.age[active] + day, None]
        shape, scale = self.shape[:, :, active], self.scale[:, :, active]
        return -(shape * np.log1p(scale * then / (1 + scale * (today - then)))).sum(axis=(2, 3))

    def pending(
        self, n_draws: int, paths: int, days: int, rng: np.random.Generator
    ) -> Int[np.ndarray, "draws paths future_days states"]:
        """Draw v, and then the Poisson numbers of onsets that it gives."""
        replicates = len(self.draw) // n_draws
        chain = np.arange(n_draws)[:, None] * replicates + np.arange(paths) % replicates
        sample = np.arange(paths) // replicates % len(self.shape)
        expected = rng.gamma(self.shape[sample, chain]) * self.scale[sample, chain]
        mean = np.asarray(self.transmission.offspring.mean, float) + _TINY
        shares = mean / _by_factor(mean, self.shape.shape[-1])
        expected = expected * shares[self.draw[chain][..., None], self.state[sample, chain]]
        interval = np.append(self.transmission.serial_interval, 0)
        lags = self.age[:, None] + np.arange(len(interval))
        timing = by_future_day(interval[np.minimum(lags, len(interval) - 1)], days)
        return rng.poisson(timing.T @ expected)


class _Chains:
    """Gibbs samplers of the unknown infectors and states, side by side along the last axis of each array.

    A *factor* is one of a case's gamma variables: it has one in all, or in the independent negative binomial one
    for each state that it infects.
    """

    def __init__(self, cohorts: _Cohorts, draw: Int[np.ndarray, " chains"], *, is_over: bool) -> None:
        self.cohorts, self.draw, self.chains = cohorts, draw, np.arange(len(draw))
        transmission, offspring = cohorts.transmission, cohorts.transmission.offspring
        assert isinstance(offspring, GammaPoisson)
        n_states, n_cohorts = offspring.n_types, len(cohorts.onset)
        self.factor_of = np.arange(n_states) * (not offspring.shared_factor)
        n_factors = self.factor_of[-1] + 1

        mean = np.asarray(offspring.mean, float)[draw] + _TINY
        self.mean = np.moveaxis(mean, 0, -1)  # [infector's state, state, chains]
        self.factor_mean = np.moveaxis(_by_factor(mean, n_factors), 0, -1)
        self.k = np.asarray(offspring.finite_dispersion, float)[draw].T
        self.index_probs = transmission.index_probs[draw].T + _TINY
        self.kept_now = transmission.kept[draw, -1]
        self.exposure_today = cohorts.exposure()[:, draw]
        self.age = np.minimum(-cohorts.onset, len(transmission.serial_interval))
        future = transmission.still_to_come[self.age, None] * self.kept_now
        self.exposure = self.exposure_today + is_over * future

        self.state = np.repeat(cohorts.state[:, None], len(draw), axis=1)
        self.infector = np.zeros((len(cohorts.cluster), len(draw)), np.int64)
        #: x, by the state of the case that was infected, and by factor.
        self.caused = np.zeros((n_states, n_cohorts, len(draw)))
        self.caused_by_factor = np.zeros((n_factors, n_cohorts, len(draw)))
        #: The two parts of the odds that only a change of state alters: k times the cohort's size, and R / (k + R F).
        self.prior_shape = np.empty((n_cohorts, len(draw)))
        self.scale = np.empty((n_states, n_cohorts, len(draw)))
        for cohort in range(n_cohorts):
            self._refresh(cohort)

    def sample(self, rng: np.random.Generator) -> tuple[_Samples, bool]:
        """Samples from every chain, and whether the chains had stopped drifting."""
        self._add_cases(rng)
        if not self.cohorts.unknown_cases:
            return self._collect(1, 0, rng), True
        self._sweep(_BURN_IN, rng)
        for spacing in _SPACINGS:
            samples = self._collect(_SAMPLES, spacing, rng)
            early, late = samples.log_prob_over(0).reshape(2, -1, len(self.draw)).mean(axis=1)
            change = late - early
            if abs(change.mean()) <= _DRIFT * change.std() / np.sqrt(len(change)) + 1e-9:
                return samples, True
        return samples, False

    def _add_cases(self, rng: np.random.Generator) -> None:
        """The starting state: the known links, and then each other case given those before it."""
        cohorts, cluster = self.cohorts, self.cohorts.cluster
        for case in np.flatnonzero(cluster.infector != NO_INFECTOR).tolist():
            self.infector[case] = cohorts.of_case[cluster.infector[case]]
            self._count(case, +1)
        for case in cohorts.unknown_cases:
            if cluster.infector[case] != NO_INFECTOR:
                self._count(case, -1)
            self._place(case, rng)

    def _sweep(self, times: int, rng: np.random.Generator) -> None:
        n_cohorts = len(self.cohorts.onset)
        is_small = self.cohorts.size * np.quantile(self.k.min(axis=0), 0.1) < _SMALL_SHAPE
        for _ in range(times):
            for case in self.cohorts.unknown_cases:
                self._count(case, -1)
                self._place(case, rng)
            # Cohorts that are close in time can stand in for each other, so a partner is usually one of the next few.
            for one, other in enumerate(np.arange(n_cohorts) + rng.geometric(_NEXT_COHORT, n_cohorts)):
                if other < n_cohorts and (is_small[one] or is_small[other]):
                    self._swap([one, other], rng)

    def _swap(self, pair: list[int], rng: np.random.Generator) -> None:
        """A Metropolis step in which two cohorts exchange all the cases that either could have caused.

        The exchange is its own inverse, so it is accepted with the ratio of the posteriors. A cohort's part in those
        is Gamma(shape + x) for each factor, times w R / (k + R F) for each case that it caused.
        """
        cases, weights = self.cohorts.shared_cases(pair)
        if not len(cases):
            return
        infector, n_states = self.infector[cases], len(self.factor_of)
        # 1 for a case that would pass from the first cohort to the second, and -1 for the reverse.
        passes = (infector == pair[0]).astype(float) - (infector == pair[1])
        state = self.state[self.cohorts.of_case[cases]]
        moved = np.stack([(passes * (state == one)).sum(axis=0) for one in range(n_states)])
        moved_by_factor = _by_factor(moved.T, len(self.caused_by_factor)).T
        signs = np.array([-1, 1])[:, None]

        shape = np.minimum(self.prior_shape[pair], _LARGEST_K) + self.caused_by_factor[:, pair]
        log_ratio = (gammaln(shape + signs * moved_by_factor[:, None]) - gammaln(shape)).sum(axis=(0, 1))
        # Beyond the largest k, the shape is a constant factor in the odds, as the scale is.
        odds = self.scale[:, pair] * np.maximum(self.prior_shape[pair] / _LARGEST_K, 1)
        log_ratio += (moved * np.log(odds[:, 1] / odds[:, 0])).sum(axis=0) + np.log(
            weights[1] / weights[0]
        ) @ passes

        is_accepted = log_ratio > -rng.exponential(size=len(self.draw))
        self.infector[cases] += (passes * is_accepted).astype(np.int64) * (pair[1] - pair[0])
        self.caused[:, pair] += signs * (moved * is_accepted)[:, None]
        self.caused_by_factor[:, pair] += signs * (moved_by_factor * is_accepted)[:, None]

    def _count(self, case: int, step: int) -> None:
        """Add a case to its infector's x, or take it out."""
        if not self.cohorts.cluster.is_index[case]:
            state, infector = self.state[self.cohorts.of_case[case]], self.infector[case]
            self.caused[state, infector, self.chains] += step
            self.caused_by_factor[self.factor_of[state], infector, self.chains] += step

    def _place(self, case: int, rng: np.random.Generator) -> None:
        """Draw a case's state and infector from their full conditional distribution."""
        cohorts, cohort = self.cohorts, self.cohorts.of_case[case]
        states = np.flatnonzero(cohorts.cluster.states[case])
        if cohorts.cluster.is_index[case]:
            earliest, odds = 0, self.index_probs[states, None]
        else:
            among, weights = cohorts.candidates(case)
            earliest, odds = among.start, self.caused_by_factor[self.factor_of[states], among]
            odds += self.prior_shape[among]
            odds *= self.scale[states, among]
            odds *= weights[:, None]
        if cohorts.state_is_unknown[case]:
            odds *= self._offspring_likelihood(cohort, states)[:, None]

        cumulative = np.cumsum(odds.reshape(-1, len(self.draw)), axis=0)
        chosen = np.count_nonzero(cumulative < rng.random(len(self.draw)) * cumulative[-1], axis=0)
        state, infector = np.divmod(chosen, odds.shape[1])
        self.infector[case] = earliest + infector
        if cohorts.state_is_unknown[case]:
            self.state[cohort] = states[state]
            self._refresh(cohort)
        self._count(case, +1)

    def _offspring_likelihood(
        self, cohort: int, states: Int[np.ndarray, " options"]
    ) -> Float[np.ndarray, "options chains"]:
        """The likelihood of what one case has caused, if it were in each state, relative to the largest.

        For each factor it is Gamma(k + x) / Gamma(k) k^k / (k + R F)^(k + x), times mean^x for each state caused.
        """
        k, x = np.minimum(self.k[states, None], _LARGEST_K), self.caused_by_factor[:, cohort]
        expected = self.factor_mean[states] * self.exposure[cohort]
        by_factor = gammaln(k + x) - gammaln(k) - k * np.log1p(expected / k) - x * np.log(k + expected)
        logs = by_factor.sum(axis=1) + xlogy(self.caused[:, cohort], self.mean[states]).sum(axis=1)
        return np.exp(logs - logs.max(axis=0))

    def _refresh(self, cohort: int) -> None:
        state = self.state[cohort]
        k = self.k[state, self.chains]
        rate = k + self.factor_mean[state, :, self.chains].T * self.exposure[cohort]
        self.prior_shape[cohort] = self.cohorts.size[cohort] * k
        self.scale[:, cohort] = self.mean[state, :, self.chains].T / rate[self.factor_of]

    def _collect(self, samples: int, spacing: int, rng: np.random.Generator) -> _Samples:
        """The posterior of v given the data up to today, after every `spacing` sweeps."""
        active = self.age < len(self.cohorts.transmission.serial_interval)
        states, shapes, scales = [], [], []
        for _ in range(samples):
            self._sweep(spacing, rng)
            state, chains = self.state[active].T, self.chains[:, None]
            k, mean = self.k[state, chains][..., None], self.factor_mean[state, :, chains]
            states.append(state)
            shapes.append((self.prior_shape[active] + self.caused_by_factor[:, active]).T)
            scales.append(
                mean * self.kept_now[:, None, None] / (k + mean * self.exposure_today[active].T[..., None])
            )
        return _Samples(
            self.cohorts.transmission, self.draw, self.age[active], *map(np.stack, (states, shapes, scales))
        )


def _by_factor(mean: Float[np.ndarray, "... states"], n_factors: int) -> Float[np.ndarray, "... factors"]:
    """The mean number of cases that each gamma factor scales."""
    return mean.sum(axis=-1, keepdims=True) if n_factors == 1 else mean
