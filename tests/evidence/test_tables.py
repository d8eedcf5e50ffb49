"""The tables of tracing data: their checks, storage, and place in a study with other types."""

import json

import pytest

import gwjax
from gwjax import ChainLengths, SecondaryCases, Trees
from gwjax.evidence.table import Evidence

TYPES, CLASSES = ("a", "b", "c"), {"ab": ["a", "b"]}
TABLES = [
    SecondaryCases([[1, 0, 2], [0, 0, 0]], TYPES, infector=["ab", "c"], untyped=[1, 0], classes=CLASSES),
    Trees([[None, 0, 0], [None]], TYPES, case_types=[["c", "ab", None], ["a"]], classes=CLASSES),
    ChainLengths([3, 1], TYPES, index=["ab", "c"], censored=[True, False], classes=CLASSES),
]


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table.kind)
def test_a_stored_table_comes_back_whole(table):
    table = table.replace(covariates={"region": ["north", "south"]}, frequency=[2, 5])
    again = Evidence.from_stored(json.loads(json.dumps(table.to_stored())))
    assert (type(again), again.to_stored()) == (type(table), table.to_stored())


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table.kind)
def test_other_types_keep_every_cases_label(table):
    def nonzero(tally):
        return {
            name: {label: count for label, count in counts.items() if count}
            for name, counts in tally.items()
            if name.endswith("by_type")
        }

    wider = table.with_types(["c", "new", "b", "a"])
    assert wider.types == ("c", "new", "b", "a")
    assert nonzero(wider.tally()) == nonzero(table.tally())
    with pytest.raises(gwjax.InputError, match="have the types a, b, c"):
        table.with_types(["a", "b"])


def test_a_table_with_no_types_is_untyped_among_several():
    assert SecondaryCases([2]).with_types(["a", "b"]).cases_by_label.tolist() == [[0, 0, 2]]
    assert Trees([[None, 0]]).with_types(["a", "b"]).cases_by_label.tolist() == [[0, 0, 2]]
    assert ChainLengths([2]).with_types(["a", "b"]).index.tolist() == [2]


def test_a_tree_is_the_same_however_its_cases_are_listed():
    listings = [[None, 0, 0, 1], [2, 3, 3, None], [None, 0, 0, 1]]
    trees = Trees(listings, ["a", "b"], case_types=[[0, 1, 0, 1], [1, 0, 1, 0], [0, 0, 1, 1]])
    distinct, merged = trees.distinct()
    assert merged[0] == merged[1] != merged[2]
    assert distinct.n_clusters == 3


def test_trees_give_their_secondary_cases():
    table = Trees([[None, 0, 0, 1], [None]], frequency=[2, 3]).secondary_cases()
    assert dict(zip(table.totals, table.frequency, strict=True)) == {0: 7, 1: 2, 2: 2}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Trees([None, 0]), "one list for each cluster"),
        (lambda: Trees([[None, 2, 1]]), "cycle, 2 -> 1 -> 2"),
        (lambda: Trees([[None], [None, 5]]), "row 2: the infector of case 1 is 5"),
        (lambda: Trees([[None]], TYPES, case_types=[["d"]]), "'d', which is not one of a, b, c"),
        (lambda: Trees([[None]], min_size=2), "smaller than the minimum"),
        (lambda: SecondaryCases([3], infectors=2, zero_truncated=True), "pools several infectors"),
        (lambda: SecondaryCases([-1]), "0 or more"),
        (lambda: ChainLengths([0]), "1 or more"),
        (lambda: ChainLengths([1], min_generations=2), "shorter than the shortest"),
    ],
)
def test_bad_tables_are_refused(make, message):
    with pytest.raises(gwjax.InputError, match=message):
        make()
