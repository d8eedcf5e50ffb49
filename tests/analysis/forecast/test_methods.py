"""The two methods of forecasting and the simulation of further cases, against brute force and simulation."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from forecast_oracles import enumerated, outbreaks

import gwjax
from gwjax.analysis.forecast.further import Simulator
from gwjax.analysis.forecast.infectors import outlook_from_cases
from gwjax.analysis.forecast.outlook import OpenCluster, Transmission
from gwjax.analysis.forecast.recent import RecentCases, Summary

INTERVAL = np.array([0.1, 0.3, 0.4, 0.2])
MEAN, K, INDEX_PROBS = [[0.7, 0.5], [0.1, 0.3]], [0.3, 1.0], (0.3, 0.7)
DRAWS = 50


def kept(day):
    """Transmission fell two days ago."""
    return np.where(day >= -2, 0.6, 1.0)


def transmission(offspring):
    n_types = offspring.n_types
    return Transmission(
        jax.tree.map(lambda leaf: np.broadcast_to(leaf, (DRAWS, *np.shape(leaf))), offspring),
        index_probs=np.tile(INDEX_PROBS if n_types == 2 else 1.0, (DRAWS, 1)),
        detection=np.ones((DRAWS, n_types)),
        change_days=np.array([-2]),
        kept=np.tile([1, 0.6], (DRAWS, 1)),
        serial_interval=INTERVAL,
        reported_by=np.ones(1),
        type_of_state=np.arange(n_types),
        is_uncertain=False,
    )


def cluster(onsets, types, infectors, n_types=2):
    states = np.array([[label in (None, state) for state in range(n_types)] for label in types])
    known = np.array([-1 if infector is None else infector for infector in infectors])
    return OpenCluster(np.array(onsets), states, known, np.arange(len(onsets)) == 0)


@pytest.mark.parametrize("family", [gwjax.NegativeMultinomial, gwjax.IndependentNegativeBinomial])
def test_unknown_infectors_and_types_are_summed_over(family):
    cases = [-6, -4, -3, -2, -2], [None, 1, None, 0, 0], [None, None, None, 1, None]
    outlook = outlook_from_cases(
        cluster(*cases), transmission(family(MEAN, K)), 80, 7, 800, np.random.default_rng(1)
    )
    shared = family is gwjax.NegativeMultinomial
    today, tomorrow = (
        enumerated(*cases, MEAN, K, INTERVAL, INDEX_PROBS, shared=shared, kept=kept, quiet=quiet)
        for quiet in (0, 1)
    )
    assert outlook.has_converged
    assert outlook.prob_over.mean(axis=0) == pytest.approx([today[0], tomorrow[0]], abs=1e-3)
    assert outlook.pending.sum(axis=2).mean(axis=(0, 1)) == pytest.approx(today[1], abs=0.01)


def test_extreme_superspreading_mixes_and_its_error_is_honest():
    cases = [-5, -4, -3, -2, -1, -1], [0] * 6, [None] * 6
    spread = transmission(gwjax.NegativeBinomial(1.5, 0.02))
    by_draw = outlook_from_cases(cluster(*cases, 1), spread, 80, 7, 1, np.random.default_rng(2)).prob_over[
        :, 0
    ]
    exact, _ = enumerated(*cases, [[1.5]], [0.02], INTERVAL, [1], kept=kept)
    error = by_draw.std() / np.sqrt(DRAWS)
    assert abs(by_draw.mean() - exact) < 4 * error < 0.01


@pytest.mark.slow
def test_the_recursion_gives_the_closed_form_when_the_summary_is_all_the_data():
    spread = transmission(gwjax.NegativeBinomial(1.2, 0.4))
    # Ten cases on the day after the first are the only way to have 11 in those two days.
    pair, burst = [-3, -1], [-1] + [0] * 10
    clusters = [cluster(onsets, [0] * len(onsets), [None] * len(onsets), 1) for onsets in (pair, burst)]
    summaries = [(Summary.of(one, spread), 0) for one in clusters]
    rng = np.random.default_rng(3)
    impossible = Summary(-1, -1, -3, 2, 1, 0, 0)  # two cases on the first day, from one index case
    *outlooks, lost = RecentCases([spread]).outlooks([*summaries, (impossible, 0)], 4, 7, 800, rng)
    assert lost is None
    for one, outlook in zip(clusters, outlooks, strict=True):
        exact = outlook_from_cases(one, spread, 80, 7, 800, rng)
        days = exact.prob_over.shape[1]
        assert outlook.prob_over[0, :days] == pytest.approx(exact.prob_over.mean(axis=0), abs=1e-6)
        ours, theirs = (found.pending.reshape(-1, 8) for found in (outlook, exact))
        assert ours.mean(axis=0) == pytest.approx(theirs.mean(axis=0), abs=0.04)
        assert ours.sum(axis=1).var() == pytest.approx(theirs.sum(axis=1).var(), rel=0.1)


@pytest.mark.slow
def test_missed_and_late_cases_of_two_types_agree_with_simulation():
    rng, count = np.random.default_rng(4), 1_500_000
    detection, reported_by = np.array([0.5, 0.7]), np.array([0.3, 0.7, 1])
    starts = rng.integers(-30, 1, count)
    group, onset, label, _ = outbreaks(
        rng, starts, MEAN, 0.4, INTERVAL, 2, index_probs=INDEX_PROBS, kept=kept
    )
    delay = np.searchsorted(reported_by, rng.random(len(onset)))
    report = np.where(rng.random(len(onset)) < detection[label], onset + delay, np.inf)

    known = pd.DataFrame({"group": group, "onset": onset, "label": label})[report <= 0]
    last = known.groupby("group").onset.transform("max")
    known = known.assign(recent=known.onset >= last - 2, label=known.label * (known.onset == last))
    seen = known.groupby("group").agg(
        first=("onset", "min"), last=("onset", "max"), count=("recent", "sum"), label=("label", "max")
    )

    def any_case(chosen):
        return np.bincount(group[chosen], minlength=count)[seen.index] > 0

    seen = seen.assign(over=~any_case(onset > 0), quiet=~any_case((report > 0) & (report <= 2)))
    seen = seen.assign(over_later=~any_case(onset > 2)).query("last >= -4 and first >= -8")
    alike = [
        (key, rows) for key, rows in seen.groupby(["first", "last", "count", "label"]) if len(rows) >= 100
    ]

    spread = replace(
        transmission(gwjax.NegativeMultinomial(MEAN, 0.4)),
        detection=np.tile(detection, (DRAWS, 1)),
        reported_by=reported_by,
    )
    method = RecentCases([spread])
    summaries = [
        (Summary(first, last, last - 2, m, 1, label, label), 0) for (first, last, m, label), _ in alike
    ]
    scores = []
    for (_, rows), outlook in zip(alike, method.outlooks(summaries, 14, 7, 1, rng), strict=True):
        for outcomes, chance in (
            (rows.over, outlook.prob_over[0, 0]),
            (rows.over_later[rows.quiet], outlook.prob_over[0, 2]),
        ):
            scores.append((outcomes.mean() - chance) / np.sqrt(chance * (1 - chance) / len(outcomes)))
    assert len(scores) > 60
    assert abs(np.mean(scores)) < 0.4
    assert np.mean(np.square(scores)) < 1.5


@pytest.mark.parametrize("is_custom", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_further_cases_follow_the_renewal_equation(is_custom):
    offspring = gwjax.NegativeMultinomial(MEAN, [2.0, 5.0])
    if is_custom:
        offspring = gwjax.CustomOffspring(lambda h, _, pgf=offspring.pgf: pgf(h), 0.0, n_types=2)
    pending = np.zeros((DRAWS, 400, 8, 2), np.int64)
    pending[..., 0, 0], pending[..., -1, 1] = 2, 1
    paths = Simulator(transmission(offspring), np.random.default_rng(5))(pending)

    mean, expected = 0.6 * np.array(MEAN), np.zeros((7, 2))
    expected[0, 0] = 2
    for day in range(1, 7):
        expected[day] = sum(w * expected[day - lag] for lag, w in enumerate(INTERVAL, 1) if lag <= day) @ mean
    assert paths.daily.mean(axis=0) == pytest.approx(expected, abs=0.02)
    assert paths.in_all.mean(axis=0) == pytest.approx([2, 1] @ np.linalg.inv(np.eye(2) - mean), rel=0.02)


def test_a_path_that_keeps_growing_is_unbounded_from_then_on():
    pending = np.zeros((DRAWS, 40, 61, 1), np.int64)
    pending[..., 0, 0] = 1
    paths = Simulator(transmission(gwjax.Geometric(5.0)), np.random.default_rng(6))(pending)
    assert np.isinf(paths.in_all).mean() == pytest.approx(1 - 1 / 3, abs=0.04)
    assert np.isfinite(paths.daily[:, :7]).all()
    assert (np.isinf(paths.daily[:, -1]) == np.isinf(paths.in_all)).all()
