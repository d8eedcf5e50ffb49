"""Line lists: types, cluster IDs, index cases and dates."""

import math
from itertools import pairwise

import pytest

from gwjax import BudgetError, InputError
from gwjax.evidence.reading import line_list
from gwjax.io.bands import band_names, parse_ages


def ids(*values):
    return "cluster,sex\n" + "".join(f"{value},f\n" for value in values)


def dated(*dates):
    """One cluster whose cases have types a, b, c and so on."""
    return "cluster;type;onset\n" + "".join(
        f"1;{name};{day}\n" for name, day in zip("abc", dates, strict=False)
    )


@pytest.mark.parametrize(
    ("text", "ages"),
    [
        ("7", (7, 8)),
        ("7.0 years", (7, 8)),
        ("6.0E+01", (60, 61)),
        ("7 \u2013 15", (7, 16)),
        ("7 to 15", (7, 16)),
        ("60+", (60, math.inf)),
        ("60 and over", (60, math.inf)),
        ("<1", (0, 1)),
        ("\u22644", (0, 5)),
        ("30s", (30, 40)),
        ("6-11 months", (0.5, 1)),
        ("[5,10)", (5, 10)),
        ("(4, 9]", (5, 10)),
        *((text, None) for text in ["", "-3", "15-7", "adult", "2015-07-01", "7-Jul", "<5+"]),
    ],
)
def test_parse_ages(text, ages):
    assert parse_ages(text) == ages


@pytest.mark.parametrize("breaks", [[20], [1, 2, 5, 60], [0.5, 18]])
def test_band_names_read_back(breaks):
    assert [parse_ages(name) for name in band_names(breaks)] == list(pairwise([0, *breaks, float("inf")]))


def test_ages_get_a_type_only_inside_one_band(read):
    ages = ["19", "19.9", "7-15", "<1", "20", "60+", "15-20", "10+", "?", "999"]
    text = "cluster,Age \n" + "".join(f"1,{age}\n" for age in ages)
    clusters = read(text, breaks=[20], missing_values=["999"])
    assert (clusters.types, clusters.counts.tolist(), clusters.untyped[0]) == (("0-19", "20+"), [[4, 2]], 4)
    named = read(text, type_column="age", breaks=[20], types=["child", "adult"], missing_values=["999"])
    assert named.types == ("child", "adult")
    with pytest.raises(InputError, match=r"row 11: 'Age' is '999'.*--missing-values 999"):
        read(text, breaks=[20])


def test_ages_without_breaks_are_one_type(read):
    clusters = read("cluster,age\n1,3\n1,40\n2,7\n")
    assert clusters.counts.tolist() == [[2], [1]]
    assert "--breaks" in " ".join(clusters.notes)


def test_labels(read):
    text = "cluster,type\nz,child\nz,Adult \ny,adult\nz,adult\ny,unknown\n"
    clusters = read(text)
    assert (clusters.types, clusters.counts.tolist()) == (("adult", "child"), [[2, 1], [1, 0]])
    assert (clusters.untyped.tolist(), clusters.labels) == ([0, 1], ["cluster z", "cluster y"])
    assert read(text, types=["child", "adult"]).counts.tolist() == [[1, 2], [0, 1]]
    assert read("cluster,age group\n1,10-14\n1,5-9\n").types == ("5-9", "10-14")
    assert read("cluster,type\n1,=1+1\n1,$5\n1,<b>x</b>\n").types == ("$5", "<b>x</b>", "=1+1")


@pytest.mark.parametrize(
    ("text", "message", "settled"),
    [
        (
            ids(1, "", "?", 2),
            "row 3.*--blank-ids",
            {"separate": [1, 1, 1, 1], "above": [3, 1], "drop": [1, 1]},
        ),
        (ids(4, 5, "4*"), "row 4.*--similar-ids", {"merge": [2, 1], "separate": [1, 1, 1]}),
        (ids("A1", "a-01"), "--similar-ids", {"merge": [2], "separate": [1, 1]}),
        (ids(0, 1, 0, 0), "row 2.*--sporadic-ids", {"0": [1, 1, 1, 1], "none": [3, 1]}),
        (ids("Sporadic", "Sporadic"), "--sporadic-ids", {"sporadic": [1, 1]}),
        ("cluster,index\n1,1\n1,1\n", "row 3.*--several-index", {"seeds": [2], "unidentified": [2]}),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(read, text, message, settled):
    with pytest.raises(InputError, match=message):
        read(text)
    name = message.split("--")[1].replace("-", "_")
    for value, sizes in settled.items():
        assert read(text, **{name: value}).sizes.tolist() == sizes


def test_distinct_ids_stay_apart(read):
    assert read(ids("1.1", "1.10", "1-11", "11-1", 10, 1, 98, 99, 99)).sizes.tolist() == [1] * 7 + [2]


@pytest.mark.parametrize(
    ("usual", "other"),
    [
        ("14", "\uff11\uff14"),
        ("14", "\u0661\u0664"),
        ("A1", "\uff21\uff11"),
        ("4", "4\u00b2"),
        ("4", "4\u1d43"),
    ],
    ids=["full-width digits", "Arabic digits", "full-width letters", "footnote number", "footnote letter"],
)
def test_an_id_typed_another_way_does_not_split_its_cluster(read, usual, other):
    text = ids(usual, other, 42)
    with pytest.raises(InputError, match=r"row 3.*similar_ids"):
        read(text)
    assert read(text, similar_ids="merge").counts.tolist() == [[2], [1]]


@pytest.mark.parametrize("failed", ["#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?"])
def test_failed_formulas_are_not_one_cluster(read, failed):
    text = ids(1, failed, failed)
    with pytest.raises(InputError, match=r"row 3.*blank_ids"):
        read(text)
    assert read(text, blank_ids="separate").counts.tolist() == [[1], [1], [1]]


def test_all_doubts_about_ids_come_at_once(read):
    with pytest.raises(InputError, match=r"(?s)blank_ids.*similar_ids"):
        read(ids(4, "4*", "?"))


def test_index_flags_come_before_dates(read):
    text = "cluster,type,Index case,onset\n1,a,no,1\n1,b,yes,2\n2,?,1,1\n2,a,0,2\n3,a,,1\n3,b,,2\n"
    clusters = read(text)
    assert clusters.index_counts.tolist() == [[0, 1], [0, 0], [0, 0]]
    assert (clusters.untyped_index.tolist(), clusters.unidentified_index.tolist()) == ([0, 1, 0], [0, 0, 1])
    assert read(text, index_from="date").index_counts.tolist() == [[1, 0], [0, 0], [1, 0]]
    assert read(text, index_from="none").unidentified_index.tolist() == [1, 1, 1]


def test_several_flags(read):
    text = "cluster,type,index\n1,a,1\n1,b,1\n1,b,0\n"
    seeds, unidentified = read(text, several_index="seeds"), read(text, several_index="unidentified")
    assert (seeds.index_counts.tolist(), seeds.seeds[0]) == ([[1, 1]], 2)
    assert (unidentified.index_counts.tolist(), unidentified.seeds[0]) == ([[0, 0]], 1)


@pytest.mark.parametrize(
    ("cases", "seeds", "identified"),
    [
        ("a2 b1 a3", 1, [0, 1]),
        ("a1 a1 b2", 1, [1, 0]),  # either way, the index case is an a
        ("a1 b1 a2", 1, [0, 0]),
        ("a1 b2 b?", 1, [0, 0]),  # the undated case may have been first
        ("a1 b1 a2", 2, [1, 1]),
        ("a1 b2 a2", 2, [1, 0]),
        ("a1 b2 b2", 2, [1, 1]),
        ("a? b?", 2, [1, 1]),
        ("a1 b2", 3, [0, 0]),
    ],
)
def test_earliest_date(read, cases, seeds, identified):
    rows = "".join(f"1,{case[0]},{case[1]},{seeds}\n" for case in cases.split())
    clusters = read("cluster,type,onset,seeds\n" + rows + "2,b,?,\n")
    assert clusters.index_counts.tolist() == [identified, [0, 1]]
    assert clusters.seeds.tolist() == [seeds, 1]


@pytest.mark.parametrize(
    "dates",
    [
        ("2013-02-01", "2013-01-20"),
        ("2013-02-01T08:00:00Z", "2013/1/20 9:30 PM"),
        ("01/02/2013", "20/01/2013"),
        ("02/01/2013", "1/20/2013"),
        ("1.2.2013", "20.1.2013"),
        ("Feb 1, 2013", "Sunday, 20th January 2013"),
        ("20130201", "20130120"),
        ("41306", "41294"),
        ("41306", "2013-01-20"),
        ("01/01/00", "31/12/99"),
    ],
)
def test_date_spellings(read, dates):
    assert read(dated(*dates)).index_counts.tolist() == [[0, 1]]


def test_day_or_month_first(read):
    text = dated("01/02/2013", "02/01/2013")
    with pytest.raises(InputError, match=r"row 2.*--date-order day-first.*--date-order month-first"):
        read(text)
    assert read(text, date_order="day-first").index_counts.tolist() == [[0, 1]]
    assert read(text, date_order="month-first").index_counts.tolist() == [[1, 0]]
    assert read(dated("01-Feb-13", "20-Jan-13"), "year last").index_counts.tolist() == [[0, 1]]


def test_columns_about_the_whole_cluster(read):
    clusters = read("cluster,censored,major,min size,size\n1,,0,,2\n1,yes,0,2,2\n2,no,1,,1\n")
    assert (clusters.censored.tolist(), clusters.major.tolist()) == ([True, False], [False, True])
    assert clusters.min_size.tolist() == [2, 1]


def test_layout_can_be_stated(read):
    text = "cluster,a,b\n1,1,2\n1,0,1\n"
    assert read(text, "--layout").sizes.tolist() == [2]
    assert read(text, layout="line-list").sizes.tolist() == [2]
    assert read(text, layout="cluster-table").sizes.tolist() == [3, 1]


@pytest.mark.parametrize(
    ("text", "options", "doubt"),
    [
        ("id,cluster\n7,1\n7,1\n", {}, "row 3 repeats id '7'"),
        (ids(0, 0, 1, 1, 1), {}, "--sporadic-ids 0"),
        (ids(1, 2), {"sporadic_ids": ["0"]}, "No case has the ID '0'"),
        (ids("1.2E+15", "1.2E+15"), {}, "rounded"),
        ("cluster,type\n" + "1,adult\n" * 5 + "1,adlut\n", {}, "slip for 'adult'"),
        ("cluster,age\n1,30\n", {"breaks": [20]}, "no case of type '0-19'"),
    ],
)
def test_doubts(read, text, options, doubt):
    read(text, doubt, **options)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("family,age\n1,30\n", {}, "--cluster-column"),
        ("cluster,Cluster ID\n1,2\n", {}, "more than one cluster column"),
        ("cluster,age\n1,30\n", {"type_column": "age"}, "--breaks"),
        ("cluster,age\n1,30\n", {"type_column": "sex"}, "no column 'sex'"),
        ("cluster,age\n1,30\n", {"breaks": [20], "types": ["a", "b", "c"]}, "3 names for 2 types"),
        ("cluster,sex\n1,f\n", {"breaks": [20]}, "no column of types or ages"),
        ("cluster,type\n1,a\n1,c\n", {"types": ["a", "b"]}, "row 3: 'type' is 'c'"),
        ("cluster,type,cases\n1,a,3\n1,b,1\n", {}, "row 2: 'cases' is 3"),
        ("outbreak,size\nMERS,1\nMERS,1\n", {}, "--layout cluster-table"),
        ("cluster,censored\n1,1\n1,0\n", {}, "row 3: censored is 0, but 1"),
        ("cluster,index\n1,0\n1,1\n1,2\n", {}, "row 4: 'index' is '2'"),
        ("cluster,index,seeds\n1,1,1\n1,1,1\n", {}, "data.csv: cluster 1 .* more index cases"),
        (ids(1), {"min_size": 2}, "cluster 1 .* minimum reported size"),
        (ids(1), {"index_from": "date"}, "no date column"),
        (ids("", 1), {"blank_ids": "above"}, "row 2 has no cluster ID"),
        (dated("20/01/2013", "21/01/2013", "01/22/2013"), {}, "row 4.*not a date when read day-first"),
        (dated("2013-01-01", "2013-02-30"), {}, "row 3.*not a date"),
        (dated("13.06", "01.07"), {}, "not a date"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_limits(read, monkeypatch):
    with pytest.raises(BudgetError, match="101 types"):
        read("cluster,type\n" + "".join(f"1,t{at}\n" for at in range(101)))
    monkeypatch.setattr(line_list, "MAX_TALLY", 3)
    with pytest.raises(BudgetError, match="2 clusters of 2 types"):
        read("cluster,type\n1,a\n2,b\n")
