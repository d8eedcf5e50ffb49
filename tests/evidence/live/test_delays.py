"""The serial interval and the reporting delay, in whole days."""

import numpy as np
import pytest
from scipy import optimize, stats

from gwjax.errors import InputError
from gwjax.evidence.live.delays import Delay, check_delay, stretched


def test_a_gamma_interval_has_the_published_daily_probabilities():
    published = [0.00577588886, 0.0136182864, 0.0226620828, 0.0310003199, 0.0380211978]  # Hart et al. 2024
    np.testing.assert_allclose(Delay.serial_interval((15.3, 9.3)).pmf[1:6], published, rtol=1e-8)


@pytest.mark.parametrize(
    ("family", "shaped"),
    [("gamma", stats.gamma), ("lognormal", stats.lognorm), ("weibull", stats.weibull_min)],
)
def test_days_are_those_of_two_events_at_a_random_time_of_day(family, shaped):
    shape = optimize.brentq(lambda shape: shaped(shape).std() / shaped(shape).mean() - 0.6, 0.3, 5)
    rng = np.random.default_rng(0)
    lengths = shaped(shape).rvs(400_000, random_state=rng) * 3 / shaped(shape).mean()
    days = np.maximum(np.floor(rng.random(len(lengths)) + lengths), 1).astype(int)
    expected = Delay.serial_interval((3, 1.8), family).pmf
    np.testing.assert_allclose(np.bincount(days)[: len(expected)] / len(days), expected, atol=2e-3)


def test_a_report_can_come_on_the_day_of_onset():
    delay = Delay.report_delay((2, 2))
    assert delay.pmf[0] == pytest.approx(1 - 2 * (1 - np.exp(-0.5)), rel=1e-3)
    np.testing.assert_array_equal(delay.cdf([-3, 0, 500]), [0, delay.pmf[0], 1])
    assert Delay.report_delay(None).cdf(0) == 1


@pytest.mark.parametrize(
    "text",
    [
        "0.25\n0\n0.75\n0\n",
        "w\n0.25\n0\n0.75\n",
        "0.25,0,0.75\n",
        "day,p\n0,0.05\n1,0.2\n3,0.75\n",
        "1;0,25\n3;0,75",
    ],
)
def test_a_file_holds_the_probabilities_from_day_1(tmp_path, text):
    (tmp_path / "w.csv").write_text(text)
    stated = check_delay("serial_interval", tmp_path / "w.csv")
    np.testing.assert_allclose(Delay.serial_interval(stated).pmf, [0, 0.25, 0, 0.75])
    assert check_delay("serial_interval", list(stated)) == stated


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("25\n75\n", "sum to 100"),
        ("0.2\n0.7\n1\n", "cumulative"),
        ("-0.2\n1.2\n", "below 0"),
        ("p\n0.5\nhalf\n", "row 3"),
        ("day,p\n-1,0.5\n1,0.5\n", "row 2: the day is -1"),
        ("a,b,c\n1,2,3\n1,2,3\n", "one column"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, message):
    (tmp_path / "w.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        check_delay("serial_interval", tmp_path / "w.csv")


@pytest.mark.parametrize(
    ("value", "message"),
    [("7", "mean and standard"), ("none.csv", "existing file"), ("0.5,0.5", "weeks"), ((7, 0), "above 0")],
)
def test_a_bad_value_is_refused(value, message):
    with pytest.raises(InputError, match=message):
        check_delay("serial_interval", value)


def test_an_interval_of_years_is_refused():
    with pytest.raises(InputError, match="Check that it is in days"):
        Delay.serial_interval((900, 700))


@pytest.mark.parametrize("stated", [(7, 3.5), (0, 0.2, 0.5, 0.3)])
@pytest.mark.parametrize("factor", [0.75, 1.25])
def test_stretching_scales_the_mean(stated, factor):
    before, after = Delay.serial_interval(stated), Delay.serial_interval(stretched(stated, factor))
    assert after.mean == pytest.approx(factor * before.mean, rel=2e-3)
