"""Cases whose infector is unknown, absent or in doubt, and which cases are then the introductions."""

import pytest

import gwjax
from gwjax import InputError
from gwjax.cli import main

KOREA = "id,infector,onset\nb,,5\na,,1\nc,a,6\nd,b,11\ne,,9\n"


def shape(trees, row=0):
    """A cluster's index cases, missing links and known links."""
    links = trees.trees[trees.tree[row]].infector
    return links.count(-1), links.count(-2), sum(source >= 0 for source in links)


def index_cases(table):
    return table.records.cases.id[table.records.cases.is_index].tolist()


@pytest.mark.parametrize(
    ("text", "options", "doubt", "index", "expected"),
    [
        (KOREA, {"introductions": 1}, None, ["a"], (1, 2, 2)),
        (KOREA, {"introductions": 2}, None, ["b", "a"], (2, 1, 2)),
        (KOREA, {"one_cluster": True}, None, ["a"], (1, 2, 2)),
        ("id,infector\nb,\na,\nc,a\n", {"introductions": 1}, "order of the rows", ["b"], (1, 1, 1)),
        ("id,infector,index\na,,yes\nb,,no\nc,b,no\n", {}, None, ["a"], (1, 1, 1)),
        ("id,infector\na,imported\nb,\nc,b\nd,imported\n", {}, None, ["a", "d"], (2, 1, 1)),
        ("id,infector\na,\nb,unknown\nc,b\nd,\n", {}, None, ["a", "d"], (2, 1, 1)),
        ("id,infector\na,\nb,a\nc,z\n", {}, "dropped for 1 of 3", ["a"], (1, 1, 1)),
        ("id,infector\na,\nb,a\nc,d\nd,c\n", {}, "cycle", ["a"], (1, 2, 1)),
        ("cluster,id,infector\n1,a,\n1,b,?\n1,c,b\n", {}, None, ["a"], (1, 1, 1)),
        ("cluster,id,infector,onset\n1,a,,9\n1,b,,2\n1,c,b,7\n", {}, None, ["b"], (1, 1, 1)),
        ("from,to,onset\nA,B,5\nunknown,C,9\nC,D,12\nE,F,20\n", {"introductions": 1}, None, ["A"], (1, 2, 3)),
    ],
)
def test_the_known_links_are_kept(read_tables, text, options, doubt, index, expected):
    (trees,) = read_tables(
        text, doubt, bad_links=None if "introductions" in options else "missing", **options
    )
    assert (len(trees), shape(trees), index_cases(trees)) == (1, expected, index)
    assert "all its links" not in trees.summary()


def test_blank_infectors_stay_introductions_with_a_warning(read_tables):
    (trees,) = read_tables(KOREA, "taken for an introduction: 3 of 5", bad_links="missing")
    assert trees.sizes.tolist() == [2, 2, 1]


def test_one_of_several_infectors_leaves_the_other_clusters_apart(read_tables):
    (trees,) = read_tables("from,to\nA,B\nA,C\nB or C,D\nE,F\n", "two infectors", bad_links="missing")
    assert [shape(trees, row) for row in range(2)] == [(1, 1, 2), (1, 0, 1)]


def test_a_cluster_whose_index_case_is_in_doubt_counts_by_its_size(read_tables):
    trees, sizes = read_tables("cluster,id,infector\n1,a,\n1,b,\n1,c,b\n2,d,\n", bad_links="missing")
    assert (trees.sizes.tolist(), sizes.sizes.tolist(), sizes.seeds.tolist()) == ([1], [3], [1])


def test_without_cluster_ids_each_group_is_pooled_apart(read_tables):
    text = "id,infector,town\na,,X\nb,?,X\nc,,Y\nd,c,Y\ne,?,Y\n"
    (trees,) = read_tables(text, bad_links="missing", covariates="town")
    assert (trees.sizes.tolist(), trees.covariates["town"].tolist()) == ([2, 3], ["X", "Y"])
    with pytest.raises(InputError, match="with Z include no introduction"):
        read_tables(text + "f,?,Z\n", bad_links="missing", covariates="town")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (KOREA, {"introductions": 4}, "more than the cases .* no infector: 3"),
        ("id,infector\na,?\nb,a\n", {"bad_links": "missing"}, "no case that was infected outside"),
        (KOREA, {"introductions": 2, "as_of": "12", "quiet_days": 5}, "cannot be told apart"),
        ("from,to\nA,B\nC,D\nunknown,E\n", {"bad_links": "missing"}, "cannot be told apart"),
    ],
)
def test_what_has_no_right_reading_is_refused(read_tables, text, options, message):
    with pytest.raises(InputError, match=message):
        read_tables(text, **options)


def test_simulated_missing_links_read_back(tmp_path):
    path = tmp_path / "links.csv"
    main(
        [
            "simulate",
            "--kind",
            "trees",
            "--R",
            "0.8",
            "--k",
            "0.5",
            "--clusters",
            "60",
            "--hide-infectors",
            "0.3",
            "--out",
            str(path),
        ]
    )
    (trees,) = gwjax.read_evidence(path, bad_links="missing")
    assert (trees.n_clusters, trees.missing_links.sum()) == (60, path.read_text().count("unknown"))
