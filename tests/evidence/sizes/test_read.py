"""Cluster tables and lists of sizes: reading them, and writing what reads back."""

import io

import numpy as np
import pandas as pd
import pytest

from gwjax import BudgetError, Clusters, InputError, read_clusters
from gwjax.evidence.write import write_columns


def test_every_column(read):
    clusters = read(
        "Index,child,adult,untyped,seeds,censored,major,Min size,frequency\n"
        "Adult ,1,3.0,,2,yes,0,,4\n"
        "untyped,0,2,1,,,no,3,1\n"
        "child,1,1,0,1,0,0,1,0\n"
        ",1,0,0,3,FALSE,TRUE,1,2\n",
        min_size=2,
    )
    assert clusters.types == ("child", "adult")
    assert {name: column.tolist() for name, column in clusters.columns().items()} == {
        "counts": [[1, 3], [0, 2], [1, 0]],
        "untyped": [0, 1, 0],
        "index_counts": [[0, 2], [0, 0], [0, 0]],
        "untyped_index": [0, 1, 0],
        "seeds": [2, 1, 3],
        "censored": [True, False, False],
        "major": [False, False, True],
        "min_size": [2, 3, 1],
        "frequency": [4, 1, 2],
    }
    assert clusters.labels == ["data.csv row 2", "data.csv row 3", "data.csv row 5"]
    assert "frequency 0" in " ".join(clusters.notes)


def test_other_names_for_columns(read):
    usual = read('"clust_size","index_cases","cens_status"\n9,5,1\n')
    named = read("a,b,c\n9,5,1\n", size_column="A", seeds_column="b", censored_column="c")
    for clusters in (usual, named):
        assert (clusters.sizes[0], clusters.seeds[0], clusters.censored[0]) == (9, 5, True)


def test_index_cases_by_type(read):
    clusters = read("a,b,index_a,index_b,seeds\n2,3,1,1,\n2,3,0,1,3\n1,0,0,0,\n")
    assert clusters.index_counts.tolist() == [[1, 1], [0, 1], [0, 0]]
    assert clusters.unidentified_index.tolist() == [0, 2, 1]


def test_types_choose_and_order_the_columns(read):
    clusters = read("ward,Child,adult\n7,1,2\n", types=["adult", "child"])
    assert (clusters.types, clusters.counts.tolist()) == (("adult", "child"), [[2, 1]])


@pytest.mark.parametrize(
    "text",
    [
        "id,Year,a,b\n1,2012,1,2\n2,2013,0,1\n",
        "cluster,a,b,deaths,place\n1,1,2,0,Lyon\n2,0,1,1,Oslo\n",
        ",a,b,ward_code\n0,1,2,3\n1,0,1,3\n",
        "a,b,total\n1,2,3\n0,1,1\n",
    ],
)
def test_stray_numbers_are_not_types(read, text):
    clusters = read(text)
    assert (clusters.types, clusters.counts.tolist()) == (("a", "b"), [[1, 2], [0, 1]])


@pytest.mark.parametrize(
    ("text", "doubt", "cases"),
    [
        ("size,how many\n1,20\n2,3\n", "--frequency-column", 3),
        ("a,b,size\n1,1,3\n", "'a' and 'b' were not used", 3),
        ("day care,school\n1,2\n", "'day care' holds numbers", 2),
        ("a,b\n1,\n0,1\n", "blank counts were read as 0", 2),
        ("a,b\n1,0\n1,1\n0,2\n1,0\n3,3\n", "row 6 is the sum", 12),
        ("about 3\n1\n2\n", "taken for a header", 3),
        ("size\n1\n\n2\n", "row 3 is empty", 3),
        ("size,censored\n4,unknown\n", "read as blank", 4),
    ],
)
def test_doubts(read, text, doubt, cases):
    assert read(text, doubt).n_cases == cases


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("size\n1\n-2\n", "data.csv row 3: 'size' is '-2'"),
        ("size\n0\n", "1 or more"),
        ("size\n4-2\n", "a bin such as 2-4"),
        ("a,b\n1,2.5\n", "row 2: 'b' is '2.5'"),
        ("a,b\n1,2\n1,NA\n", "row 3: 'b' is 'NA'"),
        ("a,b\n0,0\n", "row 2 .* has no cases"),
        ("a,a\n1,2\n", "2 columns named 'a'"),
        ("index,a,b\nb,1,0\n", "row 2 .* more index cases of type 'b'"),
        ("index,a,b\nc,1,0\n", "row 2: 'index' is 'c'"),
        ("index_c,a,b\n1,1,0\n", "'index_c' does not name one of the types"),
        ("index,index_a,a,b\na,1,1,0\n", "both"),
        ("size,frequency\n1,\n2,1\n", "'frequency' is blank"),
        ("size,frequency\n1,0\n", "frequency 0 in every row"),
        ("size,censored\n1,2\n", "1 or 0"),
        ("a,b,n\n1,2,3\n", "may count cases or clusters"),
        ("type:a,type:b,size\n1,1,3\n", "add up to 2"),
        ("jahr,a\n2012,1\n", "'jahr' .* looks like years"),
        ("lfd,a\n1,1\n2,1\n3,4\n4,1\n5,2\n", "'lfd' .* looks like row numbers"),
        ("a,b,alle\n1,1,2\n0,1,1\n2,1,3\n", "'alle' .* total"),
        ("name,place\nx,y\n", "no column of sizes"),
        ("1,2\n3,4\n", "where the header should be"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_limits(read):
    with pytest.raises(BudgetError, match="limit is 1,000,000,000"):
        read("size\n1e12\n")
    with pytest.raises(BudgetError, match="101 types"):
        read(",".join(f"t{at}" for at in range(101)) + "\n" + ",".join("1" * 101))
    with pytest.raises(InputError, match="more cases than can be counted"):
        read("size,frequency\n1e9,1e9\n")


@pytest.mark.parametrize(
    "text", ["1\n5\n2", "1,5,2\n", "1 5 2", "size\n1,0\n5,0\n2,0", "# sizes\n# of 2024\n1\n5\n2\n"]
)
def test_a_file_of_bare_sizes(read, text):
    assert read(text).sizes.tolist() == [1, 5, 2]


@pytest.mark.parametrize("kind", [list, tuple, np.array, pd.Series, pd.DataFrame])
def test_sizes_in_memory(kind):
    clusters = read_clusters(kind([2, 5, 2]), min_size=2)
    assert (clusters.sizes.tolist(), clusters.min_size.tolist()) == ([2, 5, 2], [2, 2, 2])
    with pytest.raises(InputError, match="row 2"):
        read_clusters(kind([2, np.nan, 2]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"brakes": [20]}, "did you mean breaks"),
        ({"breaks": [60, 20]}, "increasing"),
        ({"breaks": "young"}, "list of numbers"),
        ({"min_size": 1.5}, "whole number"),
        ({"date_order": "dmy"}, "Choose from: day-first"),
        ({"type_column": "age"}, "does not apply"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        read_clusters([1, 2], **options)


NAMES = [
    ["child", "adult"],
    ["<b>x</b>", "$5"],
    ["=1+1", "-2"],
    ["0-19", "20+"],
    ["size", "year"],
    ["cases", "unknown"],
    ["1", "2"],
    ["A", "a"],
    ["a;b", 'c, "d"'],
    ["total", "#"],
]
WRITTEN = [
    Clusters([1, 5, 2]),
    Clusters([1, 5], ["a b;c"], frequency=[3, 1]),
    Clusters([0, 5], untyped=[1, 2], index=["untyped", "case"], seeds=[1, 2]),
    Clusters([[2000, 0], [2001, 1]], ["a", "b"], censored=[1, 0], major=[0, 1], min_size=[1, 2]),
    Clusters([[2, 3], [1, 0]], ["a", "b"], index_counts=[[1, 1], [0, 0]], seeds=[3, 2]),
    *(Clusters([[1, 2], [0, 1], [3, 0]], names, index=[0, 1, None]) for names in NAMES),
]


@pytest.mark.parametrize("clusters", WRITTEN, ids=repr)
def test_written_tables_read_back(read, clusters):
    write_columns(clusters.to_columns(), file := io.StringIO())
    for again in (read(file.getvalue()), read_clusters(clusters.to_frame())):
        assert again.types == clusters.types
        np.testing.assert_equal(again.columns(), clusters.columns())
    assert not any(cell.lstrip('"').startswith("=") for cell in file.getvalue().replace("\n", ",").split(","))


def test_written_tables_leave_out_defaults():
    clusters = Clusters([[1, 2], [0, 1]], ["child", "adult"], index=["adult", None])
    write_columns(
        clusters.to_columns(),
        file := io.StringIO(),
    )
    assert file.getvalue() == "index,child,adult\nadult,1,2\n,0,1\n"
    assert list(Clusters([1, 2]).to_frame()) == ["size"]


def test_odd_type_names_are_read_as_typed(read):
    assert read("index,<b>x</b>,$5,=1+1\n=1+1,0,1,1\n").types == ("<b>x</b>", "$5", "=1+1")
