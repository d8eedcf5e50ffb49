"""From a file with dates to a live study, and what is said of dates that the serial interval rules out."""

import io

import numpy as np
import pytest

import gwjax
from gwjax.errors import InputError
from gwjax.results import labels

pytestmark = pytest.mark.filterwarnings("ignore::gwjax.DataWarning")

CASES = "cluster,onset\nA,1\nA,8\nA,13\nB,20\nC,31\nC,37\n"
LINKS = "case,infector,onset\na,,1\nb,a,8\nc,b,13\nd,,20\n"


def study(text, **options):
    return gwjax.load_study(io.StringIO(text), **{"serial_interval": "7,3.5", "as_of": 40} | options)


def table(text, **options):
    return study(text, **options).sources[0].table


def doubts(text, **options):
    return {doubt.code: doubt for doubt in study(text, **options).warnings}


def test_a_line_list_and_a_cluster_table_give_the_same_sizes_and_ages():
    for text in (CASES, "size,start_date\n3,1\n1,20\n2,31\n"):
        found = table(text)
        assert (found.sizes.tolist(), found.age.tolist(), found.start_age.tolist()) == (
            [3, 1, 2],
            [39, 20, 9],
            [[39], [20], [9]],
        )
        assert not doubts(text)


def test_the_earliest_case_is_the_index_case_and_flagged_ones_keep_their_own_dates():
    text = "cluster,onset,type,index\nA,9,child,0\nA,1,adult,1\nA,5,child,1\nB,20,child,\nB,14,adult,\n"
    found = table(text, several_index="seeds", types=["child", "adult"])
    assert found.start_cases.tolist() == [[1, 1], [1, 0]]
    assert found.start_age.tolist() == [[39, 35], [26, 0]]
    assert found.start_label[found.start_cases > 0].tolist() == [1, 0, 1]


@pytest.mark.parametrize("text", [CASES, LINKS, "secondary_cases,onset\n2,1\n0,38\n"])
def test_a_live_study_can_be_saved_and_given_another_interval(text):
    live = study(text, change_on=15)
    again = gwjax.Study.from_json(live.to_json())
    assert again.sources[0].table.to_stored() == live.sources[0].table.to_stored()
    assert again.replace(serial_interval=(9, 3)).sources[0].table.timing.interval.mean == pytest.approx(
        9, abs=0.01
    )
    assert [quantity.label for quantity in again.structure.quantities if "R" in quantity.label] == [
        "R[from=start]",
        "R[from=day 15]",
        "R_ratio[from=day 15]",
    ]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CASES, {"as_of": None}, "needs as_of.*last date in the data is day 37"),
        ("size\n1\n2\n", {"as_of": None}, "needs each case's onset date"),
        (CASES + "D,\n", {}, "no date on or before day 40 for cluster D"),
        (CASES, {"quiet_days": 14}, "Remove quiet_days"),
        (CASES, {"condition_on_extinction": True}, "not yet known which clusters will die out"),
        (CASES, {"change_on": 41}, "run from day 1 to day 40"),
        (CASES, {"change_on": "2025-01-01"}, "must be a day number"),
        (CASES, {"change_on": 15, "formula": "k ~ from"}, "only R can change"),
        (CASES, {"serial_interval": None, "as_of": None, "report_delay": "5,3"}, "needs serial_interval"),
        (CASES, {"serial_interval": [0.2, 0.3, 0.5], "serial_interval_family": "weibull"}, "day by day"),
        (LINKS, {"report_delay": "5,3"}, "--no-links"),
    ],
)
def test_what_has_no_likelihood_is_refused_with_a_way_on(text, options, message):
    with pytest.raises(InputError, match=message):
        study(text, **options)


@pytest.mark.parametrize(
    ("text", "code", "index_cases"),
    [
        (CASES + "X,40\nX,40\n", "cases_on_first_day", 2),
        (CASES + "X,2\nX,38\n", "gap_longer_than_interval", 1),
        (CASES + "X,40\nX,\n", "cases_without_a_date", 1),
        (CASES + "X,3\n" + "X,4\n" * 8, "cases_come_too_soon", 1),
        (CASES + "X,38\n" + "X,40\n" * 8, "cluster_grew_too_fast", 1),
        ("cluster,size,start_date\nA,3,1\nX,15,38\n", "cluster_grew_too_fast", 1),
        ("cluster,size,start_date\nA,3,1\nX,4,40\n", "cases_on_first_day", 4),
        ("case,infector,onset\na,,1\nX,,40\ny,X,30\n", "onset_not_after_infector", 1),
        ("case,infector,onset\na,,1\nX,,2\ny,X,39\n", "link_longer_than_interval", 1),
    ],
)
def test_an_odd_cluster_is_named_and_stays_possible(text, code, index_cases):
    doubt, found = doubts(text)[code], table(text)
    assert len(doubt.fields["clusters"]) == 1
    assert "X" in doubt.fields["clusters"][0]
    assert doubt.fields["clusters"][0] in doubt.finding
    assert doubt.remedy
    assert found.start_cases[-1].sum() == index_cases
    assert found.sizes[-1] == index_cases or found.start_age[-1, 0] > 0


def test_missed_cases_explain_a_gap_and_a_shared_first_day():
    assert not doubts(CASES + "X,40\nX,40\nY,2\nY,38\n", detection=0.5)


def test_late_reports_do_not_explain_them():
    text = CASES + "X,5\nX,5\nY,2\nY,38\n"
    assert doubts(text, report_delay="2,1").keys() == {"cases_on_first_day", "gap_longer_than_interval"}
    (source,) = study(text, report_delay="2,1").sources
    assert source.table.index_cases(source.observation).tolist() == [1, 1, 1, 2, 1]


def test_one_large_outbreak_points_to_other_tools():
    assert any("EpiEstim" in note for note in study("size,start_date\n60,1\n").notes)
    assert not any("EpiEstim" in note for note in study(CASES).notes)


def test_merged_rows_without_their_dates_are_the_same_study():
    live = study(CASES, change_on=15)
    merged = live.replace(clusters=live.sources[0].table.distinct()[0])
    (source,) = gwjax.Study.from_json(merged.to_json()).sources
    assert source.table.timing == live.sources[0].table.timing
    assert sorted(source.table.age) == [9, 20, 39]


def test_periods_are_named_by_their_dates():
    live = study(CASES, change_on=[15, 30])
    assert [labels.level_phrase(f"from={period}", live) for period in ("start", "day 15", "day 30")] == [
        "onsets before day 15",
        "onsets from day 15, before day 30",
        "onsets from day 30",
    ]
    assert (
        labels.readable("R_ratio[from=day 30]", live)
        == "R: ratio of onsets from day 30 to those before day 15"
    )


@pytest.mark.parametrize(("interval", "length"), [("1,0.5", "too short"), ("168,84", "too long")])
def test_an_interval_in_weeks_or_hours_is_doubted(interval, length):
    text = "cluster,onset\n" + "".join(
        f"{number},{number}\n{number},{number + 7}\n" for number in range(1, 9)
    )
    assert length in doubts(text, serial_interval=interval)["interval_does_not_suit_dates"]
    assert not doubts(text)


def test_a_flag_for_open_clusters_gives_way_but_a_limit_on_counting_stays():
    text = "size,start_date,censored\n9,1,0\n2,30,1\n1,5,0\n"
    assert not table(text).censored.any()
    assert "open_clusters_counted_exactly" in doubts(text)
    assert table(text, censor_at=5).censored.tolist() == [True, False, False]


def test_an_infector_who_fell_ill_today_is_doubted():
    text = "secondary_cases,onset\n2,1\n3,40\n"
    assert "infector_too_recent" in doubts(text)
    np.testing.assert_array_equal(table(text).age, [39, 6])
