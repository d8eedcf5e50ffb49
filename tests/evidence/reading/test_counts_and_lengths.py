"""Files of secondary cases and of chain lengths, and the files that `gwjax simulate --kind` writes."""

import pytest

import gwjax
from gwjax.cli import main

COUNTS = "secondary_cases,count\n0,40\n1,8\n2,3\n6,1\n"


@pytest.mark.parametrize(
    "content",
    [
        COUNTS,
        "secondary_cases,cases\n0,40\n1,8\n2,3\n6,1\n",
        "Number of secondary cases;Number of individuals\n0;40\n1;8\n2;3\n3;0\n6;1\n",
        "offspring\n" + "0\n" * 40 + "1\n" * 8 + "2\n2\n2\n6\n",
        "id,age,secondary cases\n"
        + "".join(f"{at},30,{n}\n" for at, n in enumerate([0] * 40 + [1] * 8 + [2, 2, 2, 6])),
    ],
)
def test_secondary_cases_are_found_unasked(read_tables, content):
    (table,) = read_tables(content)
    assert (table.n_infectors, table.n_secondary_cases, table.totals.max()) == (52, 20, 6)


def test_read_clusters_refuses_what_is_not_about_clusters(saved):
    with pytest.raises(gwjax.InputError, match="holds secondary cases, not cluster sizes"):
        gwjax.read_clusters(saved(COUNTS))


def test_pools_and_lower_bounds(read_tables):
    (table,) = read_tables("secondary_cases,infectors,censored\n0,1,0\n12,30,0\n5+,1,0\n>3,1,0\n2,1,yes\n")
    assert table.totals.tolist() == [0, 12, 5, 4, 2]
    assert table.infectors.tolist() == [1, 30, 1, 1, 1]
    assert table.censored.tolist() == [False, False, True, True, True]


def test_a_table_with_no_zeros_raises_that_doubt(read_tables):
    content = "secondary_cases\n1\n3\n1\n"
    assert not read_tables(content, doubt="--zero-truncated")[0].zero_truncated.any()
    assert read_tables(content, zero_truncated=True)[0].zero_truncated.all()
    assert not read_tables(content, zero_truncated=False)[0].zero_truncated.any()
    with pytest.raises(gwjax.InputError, match=r"row 2 .* infected nobody"):
        read_tables(COUNTS, zero_truncated=True)


def test_types_of_infectors_and_of_their_cases(read_tables):
    (table,) = read_tables(
        "type,secondary_child,secondary_adult,secondary_cases\nchild,1,0,3\n,0,2,2\nadult,0,0,0\n"
    )
    assert table.types == ("adult", "child")
    assert table.cases_by_label.tolist() == [[0, 1, 2], [2, 0, 0], [0, 0, 0]]
    assert table.infector.tolist() == [1, 2, 0]


def test_ages_and_classes(read_tables):
    (table,) = read_tables("age,secondary_0-19,secondary_20+\n3,1,2\n0-59,0,0\n", breaks=[20, 60])
    assert table.case_labels == ("0-19", "20-59", "60+", "0-59", "20+", "untyped")
    assert table.cases_by_label.tolist() == [[1, 0, 0, 0, 2, 0], [0] * 6]
    assert table.infector.tolist() == [0, 3]
    (totals,) = read_tables(
        "age,secondary_cases,wave\n3,2,first\n70,0,second\n", breaks=[20], covariates=["wave"]
    )
    assert totals.cases_by_label.tolist() == [[0, 0, 2], [0, 0, 0]]
    assert totals.covariates["wave"].tolist() == ["first", "second"]


@pytest.mark.parametrize(
    ("content", "sizes", "flag"),
    [
        ("cluster,age,secondary_cases\n1,9,1\n1,30,0\n2,7,0\n", [2, 1], "--secondary-column secondary_cases"),
        ("size,generations\n3,2\n1,1\n", [3, 1], "--generations-column generations"),
        ("child,adult,generations\n1,2,2\n1,0,1\n", [3, 1], "--generations-column generations"),
    ],
)
def test_beside_ids_or_sizes_they_are_used_only_when_named(read_tables, content, sizes, flag):
    (clusters,) = read_tables(content)
    assert clusters.sizes.tolist() == sizes
    assert flag in " ".join(clusters.notes)


def test_a_type_may_be_called_secondary(read_tables):
    (clusters,) = read_tables("primary_school,secondary_school\n1,0\n2,3\n")
    assert clusters.counts.tolist() == [[1, 0], [2, 3]]


def test_chains_with_ids_and_no_sizes_raise_a_doubt(read_tables):
    read_tables("chain,generations\n1,1\n2,3\n", doubt="--generations-column generations")


def test_chain_lengths(read_tables):
    (table,) = read_tables(
        "generations,index,frequency,censored\n1,child,30,0\n2,adult,8,0\n3,,2,1\n5+,adult,1,0\n"
    )
    assert table.generations.tolist() == [1, 2, 3, 5]
    assert table.censored.tolist() == [False, False, True, True]
    assert (table.index.tolist(), table.frequency.tolist()) == ([1, 0, 2, 0], [30, 8, 2, 1])
    assert read_tables("size,generations\n3,2\n1,1\n", generations_column="generations")[
        0
    ].generations.tolist() == [
        2,
        1,
    ]


@pytest.mark.parametrize("start", [0, 1])
def test_chain_lengths_from_each_cases_generation(read_tables, start):
    rows = [("A", 0, "x"), ("A", 1, "y"), ("A", 2, "y"), ("B", 0, "y")]
    content = "cluster,gen,type\n" + "".join(
        f"{cluster},{start + at},{label}\n" for cluster, at, label in rows
    )
    (table,) = read_tables(content, generations_column="gen")
    assert (table.generations.tolist(), table.index.tolist()) == ([3, 1], [0, 1])


def test_chains_that_all_spread_raise_a_doubt(read_tables):
    content = "generations,n\n2,9\n3,4\n"
    read_tables(content, doubt="--min-size 2")
    assert read_tables(content, min_size=2)[0].min_generations.tolist() == [2, 2]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("generations\n0\n2\n", {}, "row 2.*add 1"),
        ("generations\n3\n4\n", {"min_size": 3}, "minimum size of 3"),
        ("id,secondary_cases\na,0\nb,NA\n", {}, "row 3.*--where"),
        ("secondary_cases,seen\n0,9\n1,4\n2,1\n", {}, "--frequency-column seen"),
        ("index_cases,secondary_cases\n2,3\n1,0\n", {}, "--infectors-column index_cases"),
        ("secondary_cases,secondary_a,secondary_b\n1,1,1\n", {}, "row 2.*add up to 2"),
        ("a,b\n1,2\n", {"secondary_column": "a", "generations_column": "b"}, "count twice"),
        ("secondary_cases,onset\n0,2024-01-01\n", {"quiet_days": 5}, "does not apply"),
    ],
)
def test_bad_input_is_named(read_tables, content, options, message):
    with pytest.raises(gwjax.InputError, match=message):
        read_tables(content, **options)


@pytest.mark.parametrize("mean", ["0.9", "0.4,0.3;0.2,0.6"])
@pytest.mark.parametrize(
    ("kind", "function", "settings"),
    [
        ("trees", gwjax.simulate_trees, {}),
        ("trees", gwjax.simulate_trees, {"max_size": 6, "min_size": 3, "seeds": 2, "hide_links": 0.3}),
        ("secondary-cases", gwjax.simulate_secondary_cases, {}),
        ("chain-lengths", gwjax.simulate_chain_lengths, {"min_generations": 2, "max_generations": 4}),
    ],
)
def test_simulated_files_read_back(tmp_path, mean, kind, function, settings):
    rows = [[float(entry) for entry in row.split(",")] for row in mean.split(";")]
    path, probs = tmp_path / "simulated.csv", [1 / len(rows)] * len(rows)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
    main(
        [
            "simulate",
            "--kind",
            kind,
            "--mean",
            mean,
            "-k",
            "0.5",
            "--hide-types",
            "0.2",
            "--out",
            str(path),
            *flags,
        ]
    )
    expected = function(gwjax.NegativeMultinomial(rows, 0.5), 100, probs, seed=0, hide_types=0.2, **settings)

    def content(table):
        stored = table.replace(labels=None, notes=()).to_stored()
        return {name: value for name, value in stored.items() if name != "records"}

    tables = expected if isinstance(expected, tuple) else [expected]
    assert list(map(content, gwjax.read_evidence(path))) == list(map(content, tables))


def test_a_flag_that_the_kind_cannot_follow_is_refused(capsys):
    assert main(["simulate", "--kind", "trees", "-R", "0.5", "-k", "1", "--detection", "0.5"]) != 0
    assert "--detection does not apply to trees" in capsys.readouterr().err
