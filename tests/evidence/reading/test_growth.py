"""The warning for clusters that may still be growing."""

import random
import warnings
from datetime import date, timedelta

import outbreaks
import pytest

import gwjax


def line_list(R, days, clusters, seed=1):
    """Introductions at an even rate, with a serial interval of 4 to 10 days, as seen on the last day."""
    rng, rows = random.Random(seed), ["cluster,onset,half"]
    for number in range(clusters):
        start = rng.randrange(days)
        cases = outbreaks.cluster(
            rng, [[R]], [0.5], [1], serial_interval=[0] * 3 + [1 / 7] * 7, start=start, last_day=days - 1
        )
        half = "December" if start >= 335 else "earlier"
        rows += [f"{number + 1},{date(2024, 1, 1) + timedelta(case.day)},{half}" for case in cases]
    return "\n".join(rows)


@pytest.fixture
def doubt(saved):
    def found(text, **options):
        with warnings.catch_warnings(action="ignore", category=gwjax.DataWarning):
            study = gwjax.load_study(saved(text), **options)
        return next((message for message in study.warnings if message.code == "clusters_still_growing"), None)

    return found


@pytest.mark.parametrize("seed", range(3))
def test_a_growing_outbreak_is_doubted_however_it_is_cut(doubt, seed):
    text = line_list(1.2, 60, 100, seed)
    assert "underestimates R" in doubt(text).finding and "--serial-interval" in doubt(text).remedy
    assert "underestimates R" in doubt(text, as_of="2024-02-29", quiet_days=0)
    assert doubt(text, as_of="2024-02-29", quiet_days=1)
    assert "overestimates R" in doubt(text, as_of="2024-02-29", quiet_days=14)
    assert doubt(text, as_of="2024-04-01", quiet_days=14) is None


@pytest.mark.parametrize("seed", range(3))
def test_a_steady_year_is_doubted_only_in_its_last_group(doubt, seed):
    text = line_list(0.6, 366, 500, seed)
    assert doubt(text) is None
    assert doubt(text, by="half").fields["groups"] == ["half=December"]
    assert "onset=from 2024-12-01" in doubt(text, formula="R ~ cut(onset, '2024-12-01')").fields["groups"]


def test_the_only_cluster(doubt):
    text = "id,infector,onset\na,,2024-01-01\nb,a,2024-01-09\nc,a,2024-01-11\n"
    assert doubt(text) and doubt(text, as_of="2024-01-15", quiet_days=14)
    assert doubt(text, as_of="2024-03-01", quiet_days=14) is None


def test_tables_with_dates(doubt):
    assert doubt("size,start date\n1,2024-01-01\n4,2024-03-01\n6,2024-03-04\n")
    assert doubt("secondary_cases,onset\n3,2024-01-01\n0,2024-03-01\n0,2024-03-02\n1,2024-03-04\n")
    assert (
        doubt("cluster,onset day\n1,0\n1,5\n2,0\n2,6\n3,0\n3,4\n") is None
    )  # each counts from its own start


def test_a_day_needs_a_way_to_treat_open_clusters(doubt):
    with pytest.raises(gwjax.InputError, match=r"needs serial_interval.*or else quiet_days"):
        doubt("cluster,onset\n1,2024-01-01\n", as_of="2024-02-01")
