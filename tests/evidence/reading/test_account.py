"""The account from a file's rows to what is fitted, the records of its cases, and options that have no effect."""

import json
import random
from datetime import date

import numpy as np
import pytest

import gwjax
from gwjax import InputError
from gwjax.cli import main
from gwjax.evidence.read import parse_evidence
from gwjax.evidence.reading import readers
from gwjax.evidence.table import Evidence
from gwjax.io.options import ReadOptions

LINKED = """id,infector,age,onset,cluster
a,,40,2024-03-01,X
b,a,5,2024-03-08,X
c,,33,2024-03-03,Y
d,c,,2024-03-12,Y
e,,61,,Y
f,b,9,2024-03-15,X
"""


def day(text):
    return date.fromisoformat(text).toordinal()


def messy_line_list(rng):
    """Rows of (id, infector, onset, status): a forest, in which some links are spoilt."""
    rows = []
    for case in range(1, rng.randint(8, 40)):
        source = rng.choice(rows) if rows and (case == 2 or rng.random() < 0.7) else None
        infector, onset = (
            ("", rng.randint(1, 30)) if source is None else (source[0], source[2] + rng.randint(1, 9))
        )
        if source and case > 2 and rng.random() < 0.2:
            infector = rng.choice(["unknown", "nobody-else", f"{infector} or {rng.choice(rows)[0]}"])
        rows.append(
            (f"p{case}", infector, onset if case > 2 else case, "ok" if case < 3 else rng.choice("ooox"))
        )
    return rows


@pytest.mark.parametrize("rule", ["unknown", "missing"])
@pytest.mark.parametrize("seed", range(15))
def test_every_row_and_link_is_accounted_for(saved, seed, rule):
    rng = random.Random(seed)
    rows = messy_line_list(rng)
    kept = [row for row in rows if row[3] != "x" and row[2] <= 35]
    rng.shuffle(rows)
    path = saved("id,infector,onset,seen\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    tables = parse_evidence(path, ReadOptions(where="seen!=x", as_of="35", bad_links=rule))
    account = tables[0].records.account

    assert account.rows == len(rows)
    assert account.cases == sum(table.n_cases for table in tables) == len(kept)
    assert account.rows - sum(account.rows_left_out.values()) == account.cases
    stated = sum(row[1] not in ("", "unknown") for row in kept)
    assert account.links_kept + sum(account.links_dropped.values()) == stated
    assert account.links_kept == sum(table.tally().get("links", 0) for table in tables)

    said = {row[0]: row[1] for row in kept}
    assert sorted(name for table in tables for name in table.records.cases.id) == sorted(said)
    for cases in (table.records.cases for table in tables):
        for case in np.flatnonzero(cases.infector >= 0):
            assert set(said[cases.id[case]].split(" or ")) == {cases.id[cases.infector[case]]}
    lost = sum(count for reason, count in account.links_dropped.items() if "by its size" not in reason)
    warned = [message.fields for message in tables[0].warnings if message.code == "links_dropped"]
    assert sum(fields["cases"] for fields in warned) >= lost and all(fields["assumed"] for fields in warned)
    assert not account.links_dropped or not any("with all" in table.summary() for table in tables)


def test_check_prints_the_account(saved, capsys):
    path = str(saved("from,to,was_case\nA,B,yes\nA,C,no\nA,B,yes\nD,E,yes\n"))
    main(["check", path])
    lines = capsys.readouterr().out.splitlines()
    assert "Links: 2 kept; none dropped" in lines
    assert (
        "Rows: 4 in the file (each is a link); left out: 1 (a contact who was not infected) and 1 (a repeat of a "
        "link); 4 cases fitted, of which 2 have no row of their own"
    ) in lines
    main(["check", path, "--json"])
    account = json.loads(capsys.readouterr().out)["sources"][0]["account"]
    assert (account["rows"], account["cases"], account["cases_without_a_row"]) == (4, 4, 2)


def test_a_total_and_empty_rows_of_a_table_are_accounted_for(read):
    account = read("size,frequency\n1,5\n2,0\n3,2\nTotal,7\n", "skipped as a total").records.account
    assert (account.rows, sum(account.rows_left_out.values()), account.cases) == (4, 2, 11)


def test_cases_keep_their_dates_and_links_through_a_split_and_storage(read_tables):
    trees, sizes = (
        Evidence.from_stored(json.loads(json.dumps(table.to_stored(), allow_nan=False)))
        for table in read_tables(LINKED, links=True, breaks=[20])
    )
    cases = trees.records.cases
    assert (cases.id.tolist(), cases.infector.tolist()) == (["a", "b", "f"], [-1, 0, 1])
    assert (cases.label.tolist(), cases.is_index.tolist()) == (["20+", "0-19", "0-19"], [True, False, False])
    assert (trees.records.dates.first, trees.records.dates.last) == (day("2024-03-01"), day("2024-03-15"))
    cases = sizes.records.cases
    assert (cases.id.tolist(), cases.infector.tolist(), cases.cluster.tolist()) == (
        ["c", "d", "e"],
        [-1, 0, -1],
        [0] * 3,
    )
    np.testing.assert_array_equal(cases.onset, [day("2024-03-03"), day("2024-03-12"), np.nan])
    assert cases.label_codes(sizes.case_labels).tolist() == [1, 2, 1]


def test_records_follow_the_rows_that_are_taken(read):
    clusters = read(LINKED).take(np.array([1, 0]))
    assert clusters.records.cases.cluster.tolist() == [1, 1, 0, 0, 0, 1]
    assert clusters.records.dates.first.tolist() == [day("2024-03-03"), day("2024-03-01")]
    assert not clusters.distinct()[0].records


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("start date", {}),
        ("onset", {}),
        ("began", {"start_column": "began"}),
        ("began", {"date_column": "began"}),
    ],
)
def test_a_cluster_table_keeps_its_starts(read, header, options):
    text = f"cluster,size,{header}\nA,3,2024-01-05\nB,1,2024-02-25\n"
    clusters = read(text, as_of="2024-03-01", **options)
    dates = clusters.records.dates
    assert (dates.first.tolist(), dates.as_of) == ([day("2024-01-05"), day("2024-02-25")], day("2024-03-01"))
    assert (clusters.labels, clusters.censored.any()) == (["cluster A", "cluster B"], False)
    with pytest.raises(InputError, match=r"row 3.*after 2024-02-01"):
        read(text, as_of="2024-02-01", **options)


@pytest.mark.parametrize("header", ["onset", "dt_onset", "dateOfReporting"])
def test_one_cluster(read, header):
    text = f"{header}\n2024-01-05\n2024-01-09\n2024-02-01\n"
    clusters = read(text, one_cluster=True, as_of="2024-01-31")
    assert (clusters.sizes.tolist(), clusters.records.cases.id.tolist()) == ([2], ["row 2", "row 3"])
    assert read(text, introductions=2).seeds.tolist() == [2]
    assert read(LINKED, one_cluster=True).sizes.tolist() == [6]


def test_dates_that_cannot_be_read_are_not_passed_over_in_silence(read):
    clusters = read("cluster,onset\n1,01/02/2024\n1,03/02/2024\n")
    assert [note.severity for note in clusters.notes if note.code == "dates_not_read"] == ["assumption"]


SIZES, CASES, SECONDARY = "size,x\n1,a\n3,b\n", "cluster,x\n1,1\n1,1\n", "secondary_cases,x\n0,1\n2,1\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (SIZES, {"bad_links": "missing"}),
        (SIZES, {"zero_truncated": True}),
        (SIZES, {"date_order": "day-first"}),
        (SIZES, {"links": True}),
        (SIZES, {"several_index": "seeds"}),
        (SIZES, {"links_case_column": "to"}),
        ("size,min_size\n2,2\n", {"min_size": 3}),
        (CASES, {"introductions": 1}),
        (CASES, {"age_unit": "months"}),
        (SECONDARY, {"censor_at": 5}),
        (SECONDARY, {"major_column": "x"}),
        (SECONDARY, {"blank_ids": "drop"}),
        ("generations\n1\n2\n", {"censor_at": 5}),
        ("id,infector\na,\nb,a\n", {"similar_ids": "merge"}),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_an_option_with_no_effect_is_an_error(saved, text, options):
    with pytest.raises(InputError, match=f"{next(iter(options))} .* had no effect"):
        gwjax.load_study(saved(text), **options)


def test_a_rule_that_nothing_needs_this_week_is_no_error(read):
    read(LINKED, links=True, bad_links="missing", blank_ids="drop", similar_ids="merge", zero_truncated=False)


def test_an_option_for_several_files_must_have_an_effect_on_one(saved):
    files = [saved(SIZES, "sizes.csv"), saved(SECONDARY, "secondary.csv")]
    assert "option_not_applied" in [note.code for note in gwjax.load_study(files, censor_at=2).notes]
    with pytest.raises(InputError, match="had no effect"):
        gwjax.load_study(files, date_order="day-first")


def test_a_new_kind_of_evidence_brings_its_own_reader(saved, monkeypatch):
    monkeypatch.setattr(readers, "READERS", dict(readers.READERS))

    class OnwardReader(readers.Reader):
        holds, role = "onward spread", "spread"

        def match(self, columns):
            return readers.Match.COLUMN_NAME if columns.lookup("spread") else readers.Match.NONE

        def read(self, columns):
            columns.read_as("an introduction")
            spread = columns.take(columns.lookup("spread")).flags()
            return (gwjax.Clusters(1 + spread, censored=spread),)

    (table,) = gwjax.read_evidence(saved("place,spread\na,yes\nb,no\n"))
    assert (table.sizes.tolist(), table.records.account.row_is) == ([2, 1], "an introduction")


def test_dates_that_were_read_are_not_called_unused(tmp_path):
    (tmp_path / "cases.csv").write_text(
        "cluster,onset,ward\n1,2024-03-01,A\n1,2024-03-09,A\n2,2024-09-01,B\n"
    )
    clusters = gwjax.read_clusters(tmp_path / "cases.csv")
    assert clusters.period == ("2024-03-01", "2024-09-01")
    assert "Columns not used: 'ward'." in clusters.notes
