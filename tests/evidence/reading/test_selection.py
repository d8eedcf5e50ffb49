"""Reading part of the data: `where`, `censor_at`, and the clusters as they stood on a day."""

import math
from datetime import date

import numpy as np
import pytest

from gwjax import Clusters, InputError, load_study, read_clusters

PLACES = 'cluster,country,year\n1,Peru,2020\n1,Peru,2020\n2,"Korea, South",2021.0\n3,Chad,2021\n4,,2022\n'


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("country=peru", "1"),
        ("Country = Peru, Chad", "13"),
        (["country=Peru", "country=Chad"], "13"),
        (["country=Peru,Chad", "year=2021"], "3"),
        ("country=Korea, South", "2"),
        ("country!=Peru,", "23"),
        ("country=", "4"),
        ({"year": 2021}, "23"),
        ({"country": ["Korea, South", "Chad"], "year": [2021, 2022]}, "23"),
    ],
)
def test_where(read, where, kept):
    assert read(PLACES, where=where).labels == [f"cluster {name}" for name in kept]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("country", "such as classification=confirmed"),
        ("countri=Peru", "Did you mean 'country'"),
        ("country=Preu", "Did you mean 'Peru'"),
        (["country=Peru", "year=2021"], "no row with country=Peru and year=2021"),
    ],
)
def test_where_that_keeps_nothing(read, where, message):
    with pytest.raises(InputError, match=message):
        read(PLACES, where=where)


def test_where_with_other_columns(read):
    read(PLACES, "no row whose 'country' is 'Chda'", where="country=Peru,Chda")
    assert read("ward,child,adult\n1,1,0\n2,0,x\n", where="ward=1").types == ("child", "adult")
    read("size\n1\n2\n", "biases a fit", where="size!=1")
    assert read("cluster,ok\nA,y\nB,n\n,y\n", where="ok=y", blank_ids="above").labels == [
        "cluster A",
        "cluster B",
    ]


def test_options_in_a_study_file(tmp_path):
    (tmp_path / "cases.csv").write_text(
        "ward,cluster,ok,onset\n" + "1,A,y,2024-01-01\n" * 3 + "2,A,y,2024-02-01\n2,A,n,2024-02-01\n"
    )
    (tmp_path / "study.toml").write_text(
        'version = 1\n[data]\nfile = "cases.csv"\nwhere = {ok = "y"}\ncluster_within = "ward"\ncensor_at = 2\n'
        "as_of = 2024-02-05\nquiet_days = 10\n"
    )
    clusters = load_study(tmp_path / "study.toml").clusters
    assert (clusters.sizes.tolist(), clusters.censored.tolist()) == ([2, 1], [True, True])


def test_censoring_keeps_only_the_index_cases_types(read):
    text = (
        "index,a,b,untyped,seeds,censored,major\n"
        "a,2,2,0,1,0,0\n"
        "b,3,2,0,2,0,0\n"
        ",9,9,0,1,1,0\n"
        "untyped,4,4,1,1,0,0\n"
        "a,1,1,0,1,1,0\n"
        "a,1,2,0,1,0,1\n"
    )
    clusters = read(text, censor_at=5)
    assert clusters.counts.tolist() == [[2, 2], [0, 2], [0, 0], [0, 0], [1, 1], [1, 0]]
    assert clusters.untyped.tolist() == [0, 3, 5, 5, 0, 4]
    assert (clusters.censored.tolist(), clusters.major.any()) == ([0, 1, 1, 1, 1, 1], False)
    assert clusters.index_by_label.tolist() == read(text).index_by_label.tolist()


def test_censoring_one_type(read):
    assert read_clusters([1, 5, 70], censor_at=5).counts.tolist() == [[1], [5], [5]]
    assert read("size\n2\nInf\n", censor_at=5).censored.tolist() == [False, True]
    floors = Clusters([9, 9], seeds=[7, 1], min_size=[1, 6]).censored_at(5)
    assert floors.sizes.tolist() == [7, 6]


def test_censored_records_have_probabilities_that_add_up():
    """Every outcome of a Poisson process, supercritical so that some never end, leads to exactly one record."""
    mean, sizes = 1.4, np.arange(1, 150)
    borel = np.array([math.exp(-mean * n + (n - 1) * math.log(mean * n) - math.lgamma(n + 1)) for n in sizes])
    outcomes = Clusters([*sizes, 3], major=[False] * len(sizes) + [True])
    records, place = outcomes.censored_at(6).distinct()
    chances = np.bincount(place, [*borel, 1 - borel.sum()])
    assert records.sizes.tolist() == [1, 2, 3, 4, 5, 6]
    np.testing.assert_allclose(chances, [*borel[:5], 1 - borel[:5].sum()])
    assert records.censored.tolist() == [False] * 5 + [True]


def test_unidentified_index_cases_keep_their_number(read):
    clusters = read("a,b,index_a,index_b\n2,3,1,1\n1,0,1,0\n", index_from="none")
    assert (clusters.index_counts.any(), clusters.seeds.tolist()) == (False, [2, 1])


OUTBREAKS = """cluster,type,onset
ended,a,2024-01-01
ended,b,2024-02-20
open,a,2024-02-10
open,b,2024-02-21
open,b,2024-03-02
today,a,2024-03-01 18:00
future,a,2024-03-05
"""


@pytest.mark.parametrize("as_of", ["2024-03-01", "1 March 2024", date(2024, 3, 1)])
def test_open_clusters(read, as_of):
    clusters = read(OUTBREAKS, as_of=as_of, quiet_days=10)
    assert clusters.labels == ["cluster ended", "cluster open", "cluster today"]
    assert (clusters.counts.tolist(), clusters.censored.tolist()) == ([[1, 1], [1, 1], [1, 0]], [0, 1, 1])
    assert clusters.period == ("2024-01-01", "2024-03-01")
    assert not read(OUTBREAKS, as_of=as_of, quiet_days=0).censored.any()


def test_open_clusters_with_other_settings(read):
    assert read(OUTBREAKS, "on 2024-03-05", quiet_days=4).censored.tolist() == [0, 1, 0, 1]
    read(OUTBREAKS + "ended,a,NR\n", "row 9 has no date", as_of="2024-03-01", quiet_days=10)
    text = "cluster,onset,major\nA,1,\nA,2,\nB,9,\nB,12,\nC,1,yes\nC,3,\nC,30,\n"
    clusters = read(text, as_of=10, quiet_days=3, min_size=2)
    assert (clusters.labels, clusters.censored.tolist()) == (["cluster A", "cluster C"], [0, 1])
    assert not clusters.major.any()


def test_open_rows_of_a_cluster_table(read):
    text = "size,last onset\n3,2024-01-05\n2,2024-02-25\n"
    assert read(text, as_of="2024-03-01", quiet_days=14).censored.tolist() == [False, True]
    with pytest.raises(InputError, match=r"row 3.*count on that day is not known"):
        read(text, as_of="2024-02-01", quiet_days=14)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (OUTBREAKS, {"as_of": "01/03/2024", "quiet_days": 1}, "a date such as"),
        (OUTBREAKS, {"as_of": "60", "quiet_days": 1}, "a date such as"),
        (OUTBREAKS, {"as_of": "2023-01-01", "quiet_days": 1}, "no case by 2023-01-01"),
        ("cluster\n1\n", {"as_of": "2024-03-01", "quiet_days": 1}, "--date-column"),
    ],
)
def test_days_that_cannot_be_used(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("dates", "period"),
    [
        (["20/01/2024", "soon", "03/02/2024"], ("2024-01-20", "2024-02-03")),
        (["45311", "45325"], ("2024-01-20", "2024-02-03")),
        (["01/02/2024", "03/02/2024"], None),
        (["1", "5"], None),
    ],
)
def test_dates_that_are_not_needed_give_the_period_and_raise_no_doubt(read, dates, period):
    assert read("cluster,onset\n" + "".join(f"1,{day}\n" for day in dates)).period == period


COUNTED = "cluster,type,index,n\nA,child,1,1\nA,adult,0,3\nB,child,0,0\nB,adult,1,1\nC,NA,0,2\nD,child,0,0\n"


def test_rows_that_stand_for_several_cases(read):
    with pytest.raises(InputError, match="--count-column n"):
        read(COUNTED)
    clusters = read(COUNTED, count_column="n", types=["child", "adult"])
    assert clusters.labels == ["cluster A", "cluster B", "cluster C"]
    assert clusters.counts.tolist() == [[1, 3], [0, 1], [0, 0]]
    assert clusters.untyped.tolist() == [0, 0, 2]
    assert clusters.index_counts.tolist() == [[1, 0], [0, 1], [0, 0]]
    assert read(COUNTED, count_column="n", where="cluster=A").sizes.tolist() == [4]


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        ("", {}, "row 2: 'n' is"),
        ("1.5", {}, "row 2: 'n' is '1.5'"),
        ("0", {}, "has no cases"),
        ("900000000", {}, "too many to list"),
        ("2", {"layout": "cluster-table"}, "--frequency-column"),
    ],
)
def test_counts_that_cannot_be_used(read, count, options, message):
    with pytest.raises(InputError, match=message):
        read(f"cluster,n\nA,{count}\n", count_column="n", **options)
