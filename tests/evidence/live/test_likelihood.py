"""The likelihood of sizes so far, against reference values, a power series, and the final size."""

from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gwjax
from gwjax.evidence.live.delays import Delay
from gwjax.evidence.live.likelihood import SizeSoFarLikelihood
from gwjax.evidence.live.table import SizesSoFar
from gwjax.evidence.live.timing import Timing
from gwjax.evidence.table import Observation
from gwjax.finalsize.cells import Situation
from gwjax.offspring import Process, Strata

SHORT = Timing(Delay((0, 0.1, 0.3, 0.4, 0.2)))
WEEK = Timing(Delay.serial_interval((7, 3.5)))
TWO_TYPES = [[0.6, 0.3], [0.2, 0.7]], [0.3, 1]
SIZES = np.arange(1, 7)


def chances(offspring, table, *arguments, **keywords):
    estimate = gwjax.log_likelihood_estimate(offspring, table, *arguments, **keywords)
    assert estimate.error.max() < 1e-6
    return np.exp(estimate.log_p)


def by_series(R, k, interval, ages, largest, kept=lambda ages: 1):
    """P(size so far) as [ages, sizes], with no contour: every term of these recurrences is positive."""
    H = np.zeros((ages + 1, largest + 1))
    for age in range(ages + 1):
        w = interval[1 : age + 1]
        w = w * kept(age - 1 - np.arange(len(w)))
        caused = R / k * (w @ H[age - 1 :: -1][: len(w)] if age else H[0])
        base = 1 + R / k * w.sum()
        G = np.zeros(largest)
        G[0] = base**-k
        for n in range(1, largest):
            j = np.arange(1, n + 1)
            G[n] = ((k * j + n - j) * caused[j]) @ G[n - j] / (n * base)
        H[age, 1:] = G
    return H


# The reference values were found by a power series, and checked by simulation.
@pytest.mark.parametrize(
    ("R", "k", "age", "expected"),
    [
        (0.9, 0.3, 7, [0.659753955, 0.0989155985, 0.0506279388, 0.033793121, 0.0251208478, 0.0197144697]),
        (1.8, 0.1, 20, [0.744945738, 0.0525736566, 0.0241171, 0.014663691, 0.0101061767, 0.00748712374]),
    ],
)
def test_one_type_meets_the_reference(R, k, age, expected):
    table = SizesSoFar(SIZES, age=age, timing=SHORT)
    np.testing.assert_allclose(chances(gwjax.NegativeMultinomial(R, k), table), expected, atol=1e-9)


@pytest.mark.slow
def test_two_types_meet_the_reference():
    table = SizesSoFar(np.zeros((6, 2)), untyped=SIZES, age=12, timing=SHORT)
    expected = [0.526315789, 0.138607159, 0.0684394961, 0.0427935915, 0.0307104338, 0.023971456]
    found = chances(gwjax.NegativeMultinomial(*TWO_TYPES), table, [0, 1])
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_an_unknown_index_case_meets_the_reference(monkeypatch):
    monkeypatch.setattr(Timing, "windows", lambda self, ages: np.tile([4, 6], (len(ages), 1)))
    timing = Timing(SHORT.interval, Delay((0.2, 0.4, 0.3, 0.1)), least_detection=0.5)
    found = chances(
        gwjax.NegativeMultinomial(0.8, 0.4), SizesSoFar(SIZES, age=5, timing=timing), detection=0.5
    )
    expected = [0.694779497, 0.150050625, 0.0677651026, 0.0356129724, 0.0201057379, 0.0118562668]
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_new_single_case_keeps_its_digits_if_cases_are_missed():
    timing = Timing(WEEK.interval, Delay.report_delay((2, 1)), least_detection=0.8)
    table = SizesSoFar([1], age=1, timing=timing)
    assert gwjax.log_likelihood_estimate(gwjax.NegativeBinomial(0.8, 0.3), table, detection=0.8).error < 1e-8


def across_a_change(table, before, after):
    stratum = np.tile([0, 1], (len(table), 1))
    planned, _ = SizeSoFarLikelihood.plan(table, stratum, Observation(), Situation())
    processes = jax.vmap(lambda R: Process(gwjax.NegativeBinomial(R, 0.5), jnp.ones(1), None))(
        jnp.array([before, after])
    )
    return [part[: len(table)] for part in jax.jit(SizeSoFarLikelihood.evaluate)(planned, Strata(processes))]


def test_clusters_that_began_just_before_a_steep_fall_keep_their_digits():
    timing = Timing(WEEK.interval, changes=(30,), periods=("start", "later"))
    table = SizesSoFar([29, 8, 60, 100, 1, 2], age=[34, 29, 100, 110, 90, 60], timing=timing)
    series = by_series(0.7, 0.5, WEEK.interval.pmf, 110, 100, lambda ages: np.where(ages <= 30, 2 / 7, 1))
    log_p, error = across_a_change(table, 0.7, 0.2)
    np.testing.assert_allclose(log_p, np.log(series[table.age, table.sizes]), atol=1e-7)
    assert error.max() < 1e-6


def test_a_change_in_transmission_meets_the_reference():
    timing = Timing(SHORT.interval, changes=(6,), periods=("start", "later"))
    found = np.exp(across_a_change(SizesSoFar(SIZES, age=12, timing=timing), 1.5, 0.45)[0])
    expected = [0.5, 0.11022927, 0.0615061386, 0.0432502065, 0.0336797477, 0.0276707041]
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize(("R", "k"), [(0.1, 0.3), (0.8, 0.05), (1.0, 50), (1.3, 0.5), (3, 1), (6, 20)])
def test_the_error_is_within_its_estimate_at_any_size_and_age(R, k):
    sizes, ages = np.array(list(product([1, 2, 5, 16, 40, 120], [1, 6, 20, 45, 100, 200]))).T
    exact = np.log(np.maximum(by_series(R, k, WEEK.interval.pmf, 200, 120)[ages, sizes], 1e-300))
    table = SizesSoFar(sizes, age=ages, timing=WEEK)
    log_p, error = gwjax.log_likelihood_estimate(gwjax.NegativeMultinomial(R, k), table)
    assert (np.abs(log_p - exact) <= error + 1e-13).all()
    assert error[exact > np.log(1e-5)].max() < 1e-6


def test_a_large_cluster_has_its_digits_where_it_is_very_improbable():
    table = SizesSoFar([1, 3, 150], age=[50, 4, 60], timing=WEEK)
    exact = by_series(0.3, 0.5, WEEK.interval.pmf, 60, 150)[table.age, table.sizes]
    assert exact[-1] < 1e-20
    np.testing.assert_allclose(chances(gwjax.NegativeMultinomial(0.3, 0.5), table), exact, rtol=1e-7)


@pytest.mark.parametrize("detection", [None, [0.7, 0.4]])
@pytest.mark.slow
def test_old_clusters_have_the_likelihood_of_their_final_sizes(detection):
    counts = [[1, 0], [2, 1], [0, 3], [2, 2], [1, 1], [3, 1], [1, 0], [2, 3]]
    rows = {
        "untyped": [0, 0, 1, 0, 2, 0, 5, 0],
        "index_counts": [[1, 0], [0, 1], [0, 0], [1, 1], [0, 0], [1, 0], [1, 0], [0, 0]],
        "untyped_index": [0, 0, 0, 0, 1, 0, 0, 0],
        "seeds": [1, 1, 1, 2, 1, 2, 1, 3],
        "min_size": [1, 2, 1, 3, 1, 1, 2, 1],
        "censored": np.arange(8) == 6,
    }
    offspring, timing = gwjax.NegativeMultinomial(*TWO_TYPES), Timing(SHORT.interval, least_detection=0.4)
    final = chances(offspring, gwjax.Clusters(counts, **rows), [0.3, 0.7], detection=detection)
    so_far = chances(
        offspring, SizesSoFar(counts, age=200, timing=timing, **rows), [0.3, 0.7], detection=detection
    )
    np.testing.assert_allclose(so_far, final, rtol=1e-7)


@pytest.mark.slow
def test_index_cases_of_different_ages_each_grow_for_their_own_time():
    starts = {"start_cases": [[1, 1]] * 4, "start_age": [[9, 2]] * 4}
    table = SizesSoFar([2, 3, 4, 5], seeds=2, age=9, timing=SHORT, **starts)
    series = by_series(1.1, 0.4, SHORT.interval.pmf, 9, 6)
    found = chances(gwjax.NegativeMultinomial(1.1, 0.4), table)
    np.testing.assert_allclose(found, np.convolve(series[9], series[2])[2:6], rtol=1e-9)


@pytest.mark.parametrize("detection", [None, 0.3])
@pytest.mark.slow
def test_the_outcomes_that_can_be_recorded_sum_to_1(detection):
    table = SizesSoFar([3, 4, 5, 6], censored=[0, 0, 0, 1], min_size=3, age=8, timing=SHORT)
    assert chances(gwjax.NegativeMultinomial(1.4, 0.6), table, detection=detection).sum() == pytest.approx(
        1, abs=1e-8
    )


@pytest.mark.slow
def test_too_short_a_search_for_the_start_shows_in_the_error():
    def estimate(least_detection):
        table = SizesSoFar(SIZES, age=8, timing=Timing(SHORT.interval, least_detection=least_detection))
        return gwjax.log_likelihood_estimate(gwjax.Poisson(1.0), table, detection=0.02)

    short, long = estimate(0.9), estimate(0.02)
    assert long.error.max() < 1e-6
    assert (np.abs(short.log_p - long.log_p) > 1e-6).all()
    assert (np.abs(short.log_p - long.log_p) < short.error).all()


@pytest.mark.slow
def test_a_custom_pgf_is_kept_clear_of_its_pole():
    table = SizesSoFar([1, 4, 30], age=[3, 2, 25], timing=SHORT)
    custom = gwjax.CustomOffspring(lambda h, R: 1 / (1 + R * (1 - h)), 0.4, n_types=1)
    exact = by_series(0.4, 1, SHORT.interval.pmf, 25, 30)[table.age, table.sizes]
    np.testing.assert_allclose(chances(custom, table), exact, rtol=1e-7)


@pytest.mark.parametrize("detection", [None, 0.5])
@pytest.mark.slow
def test_the_gradient_is_that_of_the_values(detection):
    table = SizesSoFar([1, 4, 30], age=[3, 2, 25], min_size=[1, 2, 1], timing=SHORT)

    def log_likelihood(R):
        return gwjax.log_likelihood(gwjax.NegativeMultinomial(R, 0.5), table, detection=detection)

    slope = (log_likelihood(1.2001) - log_likelihood(1.1999)) / 2e-4
    assert float(jax.grad(log_likelihood)(1.2)) == pytest.approx(float(slope), rel=1e-5)


@pytest.mark.slow
def test_each_row_can_have_its_own_offspring_distribution():
    R = np.linspace(0.3, 1.6, 40)
    table = SizesSoFar(np.arange(40) % 7 + 1, age=np.arange(40) + 2, timing=SHORT)
    exact = [
        by_series(*row[:1], 0.5, SHORT.interval.pmf, row[1], 7)[row[1:]]
        for row in zip(R, table.age, table.sizes, strict=True)
    ]
    np.testing.assert_allclose(
        chances(gwjax.NegativeMultinomial(R[:, None, None], 0.5), table), exact, rtol=1e-7
    )
