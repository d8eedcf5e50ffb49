"""Cases known only by class, the columns that formulas use, and writing both."""

import io

import numpy as np
import pytest

from gwjax import Clusters, InputError, read_clusters
from gwjax.evidence.write import write_columns
from gwjax.io.options import ReadOptions

COARSE = {"breaks": [5, 20, 65], "classes": {"child": "0-19", "adult": "20+"}}


def test_a_range_of_ages_keeps_what_it_says(read):
    text = "cluster,age,index\n1,60+,1\n1,3-10,0\n1,<12,0\n1,7-15,0\n2,1+,1\n2,NR,0\n"
    clusters = read(text, breaks=[5, 20, 65])
    assert clusters.classes == {"0-19": ("0-4", "5-19"), "20+": ("20-64", "65+")}
    assert clusters.cases_by_label.tolist() == [[0, 1, 0, 0, 2, 1, 0], [0, 0, 0, 0, 0, 0, 2]]
    assert clusters.class_index.tolist() == [[0, 1], [0, 0]]
    assert list(read(text, breaks=[5, 20, 65], types=list("abcd")).classes) == ["a or b", "c or d"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("cluster,type,index\n1,Child,1\n1,adult,0\n1,adult,0\n2,adult,1\n", COARSE),
        ("index,child,adult\nchild,1,2\nadult,0,1\n", COARSE),
        ("child,adult,index_child,index_adult,size\n1,2,1,0,3\n0,1,0,1,1\n", COARSE),
        ("index,0-19,20+\n0-19,1,2\n20+,0,1\n", {"breaks": [5, 20, 65]}),
        (
            "cluster,age group,index\n1,0-19,1\n1,20+,0\n1,20+,0\n2,20+,1\n",
            {"types": ["0-4", "5-19", "20-64", "65+"]},
        ),
        (
            "index,child,adult\nchild,1,2\nadult,0,1\n",
            {"types": list("abcd"), "classes": ["child=a,b", "adult=c,d"]},
        ),
    ],
)
def test_data_coarser_than_the_types(read, text, options):
    clusters = read(text, **options)
    assert clusters.label_types[4:6].tolist() == [[1, 1, 0, 0], [0, 0, 1, 1]]
    assert (clusters.counts.any(), clusters.class_counts.tolist()) == (False, [[1, 2], [0, 1]])
    assert clusters.class_index.tolist() == [[1, 0], [0, 1]]


def test_a_class_of_one_type_is_that_type(read):
    clusters = read("index,child,adult\nchild,1,2\n", **{**COARSE, "breaks": [20, 65]})
    assert (clusters.counts.tolist(), clusters.index_counts.tolist()) == ([[1, 0, 0]], [[1, 0, 0]])
    assert clusters.classes == {"adult": ("20-64", "65+")}


def test_classes_beside_labels(read):
    clusters = read(
        "cluster,type\n1,nurse\n1,doctor\n1,staff\n1,patient\n", classes={"staff": ["nurse", "doctor"]}
    )
    assert (clusters.types, clusters.class_counts.tolist()) == (("doctor", "nurse", "patient"), [[1]])


def test_classes_that_do_not_fit(read):
    text = "child,adult\n1,2\n"
    read(text, "ends inside a band", breaks=[5, 20, 65], classes=["child=0-17", "adult=18+"])
    with pytest.raises(InputError, match="'child' as 'young'"):
        read(text, breaks=[5, 20], classes=["child=young"])


@pytest.mark.parametrize(
    ("short", "full"), [([5, 10, "...", 25], (5, 10, 15, 20, 25)), ([10, ..., 30, 65], (10, 20, 30, 65))]
)
def test_breaks_cut_short(short, full):
    assert ReadOptions(breaks=short).breaks == full
    with pytest.raises(InputError, match="list of numbers"):
        ReadOptions(breaks=[*short[:-1], "...", 71.5])


def test_covariates_of_a_cluster_table(read):
    text = (
        "a,b,ward,Vaccine cover,type,start,frequency\n"
        "1,0,1,0.5,Urban,20/01/2024,1\n"
        "0,1,2,1,urban,01/02/2024,2\n"
        "1,1,,,,,0\n"
    )
    clusters = read(text, covariates=["ward", "vaccine_cover", "type", "start"])
    assert clusters.types == ("a", "b")
    assert {name: values.astype(str).tolist() for name, values in clusters.covariates.items()} == {
        "ward": ["1.0", "2.0"],
        "vaccine_cover": ["0.5", "1.0"],
        "type": ["Urban", "Urban"],
        "start": ["2024-01-20", "2024-02-01"],
    }
    assert clusters.covariates["start"].dtype.kind == "M"
    assert read("outbreak,size\nMERS,1\nMERS,3\n", covariates="outbreak").sizes.tolist() == [1, 3]


CASES = "cluster,period,hcw,onset\nA,before,no,2024-01-09\nA,,yes,2024-01-02\nB,after,no,2024-03-01\n"


def test_covariates_of_a_line_list(read):
    assert read(CASES, covariates="period").covariates["period"].tolist() == ["before", "after"]
    with pytest.raises(
        InputError, match=r"'hcw' varies within cluster A.*--covariates-from index.*--type-column hcw"
    ):
        read(CASES, covariates="hcw")
    first = read(CASES, covariates=["hcw", "onset", "period"], covariates_from="index").covariates
    assert [str(values[0]) for values in first.values()] == ["yes", "2024-01-02", "before"]
    flagged = "cluster,hcw,index,onset\nA,no,1,5\nA,yes,0,2\n"
    assert read(flagged, covariates="hcw", covariates_from="index").covariates["hcw"].tolist() == ["no"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("size,x\n1,a\n2,NA\n3,\n", {}, r"row 3 has no 'x'.*x!=,NA.*Other such rows: 4"),
        ("cluster,x\nA,a\nB,\n", {}, "row 3 has no 'x'"),
        ("size,x\n1,0.5\n2,0.7\n3,O.9\n", {}, "row 4: 'x' is 'O.9'; it must be a number"),
        ("size,xx\n1,a\n", {}, "no column 'x', which a formula names. Did you mean 'xx'"),
        ("cluster,x,onset\nA,a,1\nA,b,1\n", {"covariates_from": "index"}, "No one index case"),
        ("cluster,x,onset\nA,a,1\nA,b,\n", {"covariates_from": "index"}, "No one index case"),
    ],
)
def test_covariates_that_cannot_be_used(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, covariates="x", **options)


COVARIATES = {
    "period": ["before", "after; late"],
    "cover": [0.1 + 0.2, 1.234],
    "start": np.array(["2024-01-02", "2024-02-01"], "datetime64[D]"),
    "code": ["1", "NA"],
    "odd": ["=1+1", "'a"],
    "size": ["A", "a"],
}
WRITTEN = [
    Clusters([1, 4], covariates=COVARIATES),
    Clusters([[1, 1], [1, 2]], ["imported", "local"], covariates={"x": [1, 2]}),
    Clusters([[1, 1], [1, 2], [2, 1]], ["foo", "bar"]),
    Clusters(
        [[0, 0, 1], [0, 0, 0]],
        list("xyz"),
        classes={"old": ["y", "z"], "low": ["x", "y"]},
        class_counts=[[1, 2], [0, 1]],
        index=["old", "low"],
    ),
    Clusters(
        [[0, 0, 1]],
        ["<5", "5, 6", ">=7"],
        classes={">=5": ["5, 6", ">=7"]},
        class_counts=2,
        class_index=1,
        untyped=1,
        seeds=2,
    ),
]


@pytest.mark.parametrize("clusters", WRITTEN, ids=repr)
def test_written_tables_read_back(read, clusters):
    write_columns(clusters.to_columns(), file := io.StringIO())
    for again in (read(file.getvalue()), read_clusters(clusters.to_frame())):
        assert (again.types, again.classes) == (clusters.types, clusters.classes)
        np.testing.assert_equal(again.columns(), clusters.columns())
        np.testing.assert_equal(dict(again.covariates), dict(clusters.covariates))
    assert '"=' not in file.getvalue()
