"""Files that say who infected whom."""

import pandas as pd
import pytest

import gwjax
from gwjax import Clusters, Trees

PAIRS = "infector,infectee,cluster\np1,p2,1\np1,p3,1\np4,p5,2\np6,p7,3\np7,p8,3\n"
LINE_LIST = (
    "case id,infector,age,onset date\nP1,,30,2024-01-20\nP2,P1,5,2024-01-27\n"
    "P3,P1,40,2024-01-29\nP4,,33,2024-02-20\n"
)
WITH_IDS = "cluster,id,infector,type\n1,a,,x\n1,b,a,y\n2,c,,y\n2,d,c,x\n2,e,,x\n3,f,,y\n"
ALONE, PAIR, STAR, CHAIN = (-1,), (-1, 0), (-1, 0, 0), (-1, 0, 1)


def shapes(trees):
    return [trees.trees[number].infector for number in trees.tree]


def case_types(trees):
    return [[trees.case_labels[code] for code in trees.trees[number].label] for number in trees.tree]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (PAIRS, [STAR, PAIR, CHAIN]),
        ("from,to\n1,2\n1,3\n4,5\n6,7\n", [STAR, PAIR, PAIR]),
        ('"","from","to"\n"1","b","c"\n"2","a","b"\n"3","a","b"\n', [CHAIN]),
        ("cluster,from,to\nA,1,2\nA,1,3\nB,1,2\nB,2,3\n", [STAR, CHAIN]),
    ],
)
def test_pairs_are_trees_of_at_least_two_cases(read_tables, content, expected):
    (trees,) = read_tables(content)
    assert shapes(trees) == expected
    assert (trees.min_size == 2).all()
    assert "conditioned on at least two cases" in " ".join(trees.notes)


def test_read_clusters_gives_the_final_sizes_of_links(saved):
    assert gwjax.read_clusters(saved(PAIRS)).sizes.tolist() == [3, 2, 3]
    clusters = gwjax.read_clusters(saved(LINE_LIST), breaks=[20])
    assert clusters.counts.tolist() == [[1, 2], [0, 1]]
    assert clusters.index_counts.tolist() == [[0, 1], [0, 1]]


def test_clusters_follow_from_a_line_lists_links(read_tables):
    (trees,) = read_tables(LINE_LIST, breaks=[20])
    assert shapes(trees) == [STAR, ALONE]
    assert case_types(trees) == [["20+", "0-19", "20+"], ["20+"]]
    assert (trees.min_size == 1).all()
    assert trees.labels == ["cluster of P1", "cluster of P4"]
    assert trees.period == ("2024-01-20", "2024-02-20")


@pytest.mark.parametrize("nobody", ["NA", "0", "-1", "imported", "none"])
def test_ways_to_have_no_infector(read_tables, nobody):
    (trees,) = read_tables(f"id,source\n1,{nobody}\n2,1\n3,1\n4,2\n5,{nobody}\n6,5\n")
    assert trees.sizes.tolist() == [4, 2]


def test_a_data_frame_makes_floats_of_infectors():
    (trees,) = gwjax.read_evidence(pd.DataFrame({"id": [0, 1, 2], "infector": [None, 0, 1]}))
    assert shapes(trees) == [CHAIN]


def test_an_infector_that_was_not_found_raises_a_doubt(read_tables):
    read_tables("id,infector\na,\nb,a\nc,unknown\n", doubt="R is underestimated")
    read_tables("id,infector,index\na,,yes\nb,a,no\nc,,no\n", doubt="row 4: 'index' and the links disagree")


@pytest.mark.parametrize(
    "content",
    [
        WITH_IDS,
        "cluster,infector,infectee\n1,NA,1\n1,1,2\n2,NA,1\n2,1,2\n2,1,3\n3,NA,1\n",
        "cluster,infector,infectee\n1,0,1\n1,1,2\n2,0,3\n2,3,4\n2,3,5\n3,0,6\n",
    ],
)
def test_beside_cluster_ids_links_are_used_only_when_named(read_tables, content):
    (clusters,) = read_tables(content, layout="line-list")
    assert isinstance(clusters, Clusters)
    assert clusters.sizes.tolist() == [2, 3, 1]
    assert "--infector-column infector" in " ".join(clusters.notes)
    assert isinstance(read_tables(content, infector_column="infector", layout="line-list")[0], Trees)


@pytest.mark.parametrize(
    "content",
    [
        "cluster,from,to\n1,2024-01-01,2024-01-05\n1,2024-01-02,2024-01-07\n2,2024-02-01,2024-02-03\n",
        "cluster,from,to\n1,Lima,Quito\n1,Cusco,Quito\n2,Lima,Quito\n",
        "cluster,source\n1,camel\n1,human\n2,camel\n",
    ],
)
def test_columns_that_only_sound_like_links_change_nothing(read_tables, content):
    assert read_tables(content)[0].sizes.tolist() == [2, 1]


def test_a_cluster_counts_as_its_tree_or_its_size_and_never_as_both(read_tables):
    trees, clusters = read_tables(WITH_IDS, infector_column="infector")
    assert case_types(trees) == [["x", "y"], ["y"]]
    assert clusters.counts.tolist() == [[2, 1]]
    assert (clusters.labels, clusters.seeds.tolist()) == (["cluster 2"], [1])
    (everything,) = read_tables(WITH_IDS, infector_column="infector", links=False)
    assert everything.sizes.tolist() == [2, 3, 1]


def test_two_cases_with_no_infector_are_a_forest_if_both_are_index_cases(read_tables):
    (trees,) = read_tables("cluster,id,infector,seeds\n1,a,,2\n1,b,,2\n1,c,b,2\n", links=True)
    assert shapes(trees) == [(-1, -1, 1)]


def test_a_cluster_that_has_not_ended_is_no_tree(read_tables):
    trees, clusters = read_tables(LINE_LIST, breaks=[20], censor_at=3)
    assert (trees.sizes.tolist(), clusters.sizes.tolist()) == ([1], [3])
    assert clusters.censored.all()
    (clusters,) = read_tables(LINE_LIST, breaks=[20], as_of="2024-01-28", quiet_days=7)
    assert (clusters.counts.tolist(), clusters.index_counts.tolist()) == ([[1, 1]], [[0, 1]])
    assert clusters.censored.all()


def test_covariates_and_classes_go_with_the_trees(read_tables):
    content = "id,infector,age,region\na,,10-30,north\nb,a,70,north\nc,,3,south\n"
    (trees,) = read_tables(content, breaks=[20, 60], covariates=["region"])
    assert trees.covariates["region"].tolist() == ["north", "south"]
    assert case_types(trees) == [["0-59", "60+"], ["0-19"]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("from,to\na,b\nb,c\nc,a\nd,e\n", "cycle, b -> c -> a -> b"),
        ("from,to\na,b\nb,a\n", "cycle"),
        ("id,infector\na,\nb,b\n", "row 3: 'b' is its own infector"),
        ("from,to\na,c\nb,c\n", "row 3: 'c' has two infectors, 'a' and 'b'"),
        (PAIRS + "p4,p2,2\n", "'p2' has two infectors"),
        ("id,infector\na,\nb,\nc,a;b\n", "'c' has two infectors"),
        ("id,infector\na,\nb,\nc,a\nc,b\n", "row 5: id 'c' is also in row 4, so it has two infectors"),
        (
            "id,infector\nP1,\nP2,p1\nP3,P1\n",
            r"row 3: the infector 'p1' is not among the cases .*did you mean 'P1'",
        ),
        ("id,infector\nb,a\nc,b\n", "not among the cases: 'a'. Set layout=\"pairs\""),
        ("infector,infectee\n0,1\n1,2\n0,3\n", "0 may be a case, or stand for none"),
        ("from,to\na,b\nc,\n", "row 3: 'c' has no one under 'to'"),
        ("infector,age\n,3\na,4\n", "--case-column"),
    ],
)
def test_links_that_cannot_be_right_are_named(read_tables, content, message):
    with pytest.raises(gwjax.InputError, match=message):
        read_tables(content)


def test_all_bad_links_are_named_at_once_and_can_be_taken_as_unknown(read_tables):
    content = "id,infector\na,\nb,a\nc,a or b\nd,e\ne,d\nf,z\ng,f\nh,\n"
    with pytest.raises(
        gwjax.InputError, match=r"(?s)'z' is not among.*two infectors.*cycle.*--bad-links unknown"
    ):
        read_tables(content)
    trees, clusters = read_tables(content, "dropped for 1 of 8 cases", bad_links="unknown")
    assert (shapes(trees), clusters.sizes.tolist()) == ([PAIR, ALONE], [3, 2])


def test_a_link_between_clusters_is_named(read_tables):
    with pytest.raises(gwjax.InputError, match="'b', in cluster 2, was infected by 'a', in cluster 1"):
        read_tables("cluster,id,infector\n1,a,\n2,b,a\n2,c,\n", links=True)


def test_pairs_give_each_case_its_own_type(read_tables):
    content = "infector,infectee,infector_age,infectee_age\na,b,40,5\nb,c,5,\nc,d,70,9\n"
    assert case_types(read_tables(content, breaks=[20])[0]) == [["20+", "0-19", "20+", "0-19"]]


CONTACTS = (
    "from,to,age,sex,was_case,status\nAl Ash,Bo Birch,5,m,Y,case\nAl Ash,Cy Cedar,50,f,N,under_followup\n"
    "Bo Birch,Di Dale,30,f,Y,case\nEd Elm,Flo Fir,8,f,N,lost_to_followup\n"
)


def test_contacts_who_were_not_infected_are_left_out(read_tables):
    (trees,) = read_tables(CONTACTS, breaks=[20])
    assert case_types(trees) == [["untyped", "0-19", "20+"]]  # the table does not give an index case's age


def test_a_line_list_takes_its_links_from_a_second_file(read_tables, tmp_path):
    line_list = "id,case_name,age\n1,Al Ash,44\n2,Bo Birch,5\n4,Di Dale,30\n5,Ed Elm,12\n"
    contacts = tmp_path / "contacts.csv"
    contacts.write_text(CONTACTS)
    (trees,) = read_tables(line_list, links_file=contacts, breaks=[20])
    assert case_types(trees) == [["20+", "0-19", "20+"], ["0-19"]]
    assert (trees.min_size == 1).all()
    contacts.write_text("from,to\n1,2\n1,3\n")
    assert read_tables(line_list, links_file=contacts, doubt="'3' is not in data.csv")[0].sizes.tolist() == [
        2,
        1,
        1,
    ]
    contacts.write_text("from,to\n1,2\n9,4\n")
    with pytest.raises(gwjax.InputError, match=r"contacts\.csv row 3: the infector '9'"):
        read_tables(line_list, links_file=contacts)


def test_a_row_of_dashes_under_the_header_is_no_case(tmp_path):
    (tmp_path / "links.csv").write_text("id,infector,age\n,,-\nP1,,30\nP2,P1,5\nP3,,40\n")
    with pytest.warns(gwjax.DataWarning, match="row 2 .* skipped as a row of units"):
        assert gwjax.read_evidence(tmp_path / "links.csv")[0].n_cases == 3
