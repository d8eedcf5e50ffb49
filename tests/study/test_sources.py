"""Several tables of evidence in one study."""

import pickle

import numpy as np
import pandas as pd
import pytest

from gwjax import Clusters, DataWarning, InputError, Study, load_study
from gwjax.evidence.lengths.table import ChainLengths
from gwjax.evidence.secondary.table import SecondaryCases
from gwjax.evidence.trees.table import Trees
from gwjax.study import Source

CASES = "cluster,age,status\n1,5,sure\n1,30,sure\n2,70,sure\n3,8,sure\n3,41,not\n"
TWO = Clusters([[0, 3], [1, 2]], ["child", "adult"], index=["adult", "child"])
TREES = Trees([[None, 0, 0, 2], [None]])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cases.csv").write_text(CASES)
    (tmp_path / "sizes.csv").write_text("size\n2\n3\n7\n")
    (tmp_path / "table.csv").write_text("adult,child\n4,1\n1,0\n")
    return tmp_path


def cases_by_type(study):
    return {source.name: list(source.table.tally()["cases_by_type"].values()) for source in study.sources}


def test_an_option_goes_to_the_files_that_can_use_it():
    study = load_study(["cases.csv", "sizes.csv", "table.csv"], breaks=[20], types=["child", "adult"])
    assert study.types == ("child", "adult")
    assert cases_by_type(study) == {"cases.csv": [2, 3, 0], "sizes.csv": [0, 0, 12], "table.csv": [1, 5, 0]}
    assert any(note.startswith("sizes.csv") and "--breaks" in note for note in study.notes)
    assert "Data (table.csv): 2 clusters, 6 cases, largest 5" in study.describe()
    assert (study.to_dict()["clusters"], study.to_dict()["cases"]) == (8, 23)


@pytest.mark.parametrize(
    "options",
    [
        {"type_column": "agee"},
        {"where": ["status=sure", "staus=sure"]},
        {"ignore_columns": ["status", "staus"]},
    ],
)
def test_an_option_that_no_file_can_use_is_refused(options):
    with pytest.raises(InputError, match="has no column"):
        load_study(["cases.csv", "sizes.csv"], **options)


def test_a_fault_in_a_file_does_not_make_it_drop_an_option(folder):
    (folder / "cases.csv").write_text(CASES + "4,old,sure\n")
    with pytest.raises(InputError, match=r"cases.csv.*'old'"):
        load_study(["sizes.csv", "cases.csv"], breaks=[20])


def test_types_are_matched_by_name():
    other = Clusters([[4, 1]], ["adult", "child"], index=["child"])
    study = Study([Clusters([2], ["adult"]), TWO, other])
    assert study.types == ("child", "adult")
    assert [source.table.counts.tolist() for source in study.sources] == [
        [[0, 2]],
        [[0, 3], [1, 2]],
        [[1, 4]],
    ]
    assert study.sources[2].table.index_counts.tolist() == [[1, 0]]
    assert "source 1: There is no child" in study.notes[0]


def test_age_bands_from_several_sources_are_put_in_order():
    study = Study([Clusters([[1, 2]], ["20-59", "60+"]), Clusters([[3, 4]], ["0-19", "20-59"])])
    assert study.types == ("0-19", "20-59", "60+")


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (["child", "adult"], ["0-19", "20+"]),
        (["child", "adult"], ["child", "Adult"]),
        (["0-19", "20+"], ["0-19", "20-59"]),
    ],
)
def test_types_that_cannot_be_matched_are_refused(one, other):
    with pytest.raises(InputError, match="matched by the names of their types"):
        Study([Clusters([[1, 2]], one), Clusters([[2, 1]], other)])


@pytest.mark.parametrize(
    "table", [TREES, SecondaryCases([0, 1, 4]), ChainLengths([1, 3])], ids=lambda t: t.kind
)
def test_every_kind_of_evidence_joins_a_typed_study(table):
    study = load_study([TWO, table])
    assert study.sources[1].table.types == ("child", "adult")
    assert f"Data (source 2): {table.summary()}" in study.describe()
    assert Study.from_json(study.to_json()).to_dict() == study.to_dict()


def test_each_data_table_has_its_own_settings(folder):
    (folder / "both.toml").write_text("""version = 1
        [[data]]
        file = "cases.csv"
        breaks = [20]
        [[data]]
        file = "sizes.csv"
        name = "registry"
        min_size = 2
        detection = 0.5
        [observation]
        condition_on_extinction = true
    """)
    study = load_study("both.toml")
    first, second = study.sources
    assert (first.detection, first.observation.thinned, set(first.table.min_size)) == (None, False, {1})
    assert (second.detection, second.observation.thinned, set(second.table.min_size)) == (0.5, True, {2})
    assert first.observation.condition_on_extinction and second.observation.condition_on_extinction
    assert study.inputs == tuple(folder / name for name in ("both.toml", "cases.csv", "sizes.csv"))

    for changed in (load_study("both.toml", detection=0.8), study.replace(detection=0.8)):
        assert [source.detection for source in changed.sources] == [0.8, 0.5]
        assert any(note.startswith("registry: It keeps its own detection") for note in changed.notes)
    assert pickle.loads(pickle.dumps(study)).to_json() == study.to_json()


def test_python_gives_a_source_its_own_settings_in_a_dict():
    frame = pd.DataFrame({"size": [2, 4]})
    study = load_study([{"file": frame, "name": "old", "min_size": 2, "detection": 0.5}, [1, 1, 6]])
    assert [(source.name, source.detection) for source in study.sources] == [("old", 0.5), ("source 2", None)]
    with pytest.raises(InputError, match="Did you mean 'detection'"):
        load_study([{"file": frame, "detecton": 0.5}])


@pytest.mark.parametrize("sizes", [[1, 2], ["1", "2"], (1.0, 2.0), np.array([1, 2]), [[1], [2]]])
def test_a_list_of_numbers_is_still_sizes(sizes):
    assert load_study(sizes).clusters.sizes.tolist() == [1, 2]


def test_a_refusal_names_its_source():
    sources = [Source("sizes", Clusters([1, 3])), Source("tracing", TREES)]
    with pytest.raises(InputError, match=r"^tracing: Trees cannot be fitted under partial detection"):
        Study(sources, detection=0.5)
    Study([sources[0], Source("tracing", TREES, {"detection": 1})], detection=0.5)


def test_clusters_never_stands_for_part_of_a_study():
    assert Study([TREES, Clusters([2, 3])]).clusters.sizes.tolist() == [4, 1, 2, 3]
    with pytest.raises(InputError, match=r"study\.sources"):
        _ = Study([Clusters([1, 3]), SecondaryCases([0, 2])]).clusters


def test_the_same_file_twice_is_a_doubt():
    with pytest.warns(DataWarning, match="the same rows"):
        study = load_study(["sizes.csv", "./sizes.csv"])
    assert len({source.name for source in study.sources}) == 2


def named(sizes, first=1):
    return Clusters(sizes, labels=[f"cluster {first + place}" for place in range(len(sizes))])


@pytest.mark.parametrize(
    ("other", "shared"),
    [
        (named([2, 3, 5, 1, 9], first=3), "cluster 3 and cluster 4"),
        (Clusters([1, 2, 3, 5], frequency=[7, 1, 1, 1]), "same distribution"),
        (SecondaryCases([0, 1, 3], frequency=[12, 4, 1]), "secondary cases"),
        (ChainLengths([1, 2, 3], frequency=[7, 2, 1]), "as many chains"),
    ],
)
def test_the_same_clusters_in_two_sources_are_a_doubt(other, shared):
    (doubt,) = Study([named([1, 1, 2, 3, 5, 1, 1, 1, 1, 1]), other]).warnings
    assert shared in doubt


def test_unrelated_sources_with_the_same_ids_raise_no_doubt():
    rng = np.random.default_rng(0)
    for _ in range(50):
        assert Study([named(rng.geometric(0.6, rng.integers(8, 40))) for _ in range(2)]).warnings == ()


def test_a_minimum_size_is_for_the_rows_that_do_not_say():
    clusters = Clusters([2, 5, 3], min_size=[1, 5, 1])
    assert load_study(clusters, min_size=2).clusters.min_size.tolist() == [2, 5, 2]
    assert load_study(Study(clusters), min_size=2).clusters.min_size.tolist() == [2, 5, 2]


def test_types_without_cases_are_one_doubt_and_none_if_a_class_covers_them():
    types = [f"band{number}" for number in range(16)]
    (doubt,) = Study(Clusters([[1] + [0] * 15], types)).warnings
    assert "'band1'" in doubt and "'band15'" in doubt
    classes = {"child": types[:4], "adult": types[4:]}
    study = Study(Clusters([[0] * 16], types, classes=classes, class_counts=[[1, 2]]))
    assert study.warnings == ()
    assert "Cases by type: child: 1, adult: 2" in study.describe()
    assert "Classes: child is any of band0 to band3; adult is any of band4 to band15" in study.describe()


def test_a_study_knows_its_contacts_and_population_files(folder):
    (folder / "contacts.csv").write_text("2,6\n2,5\n")
    (folder / "people.csv").write_text("0-19,100\n20+,300\n")
    study = load_study(
        "cases.csv", breaks=[20], contacts="contacts.csv", contactor="rows", population="people.csv"
    )
    expected = {folder / name for name in ("cases.csv", "contacts.csv", "people.csv")}
    assert (
        set(study.inputs)
        == set(study.replace(seed=1).inputs)
        == set(load_study(study, seed=1).inputs)
        == expected
    )


def test_rows_are_selected_in_the_files_that_have_the_column():
    study = load_study(["cases.csv", "sizes.csv"], where="status=sure", censor_at=5)
    assert [source.table.sizes.tolist() for source in study.sources] == [[2, 1, 1], [2, 3, 5]]
    assert load_study(Clusters([2, 7]), censor_at=5).clusters.censored.tolist() == [False, True]


@pytest.mark.parametrize("files", [["table.csv"], ["table.csv", "sizes.csv"]])
def test_data_in_classes_take_the_bands_of_the_matrix(files):
    classes = {"child": "0-19", "adult": "20+"}
    study = load_study(files, classes=classes, contacts=np.eye(16) + 1, contactor="rows")
    assert (len(study.types), study.types[0], study.types[-1], study.warnings) == (16, "0-4", "75+", ())
    assert study.sources[0].table.classes["child"] == ("0-4", "5-9", "10-14", "15-19")
    assert any("only 2 kinds of case" in note for note in study.notes)
    assert not any("kinds of case" in note for note in study.replace(susceptibility_breaks=[20]).notes)


def test_data_in_classes_take_the_bands_of_another_source():
    coarse = {"file": "table.csv", "classes": {"child": "0-19", "adult": "20+"}}
    study = load_study([{"file": "cases.csv", "breaks": [20, 60]}, coarse])
    assert study.sources[1].table.classes == {"adult": ("20-59", "60+")}


def test_types_that_never_share_a_cluster_are_a_doubt():
    apart = Clusters([[1, 0], [2, 0], [4, 0], [0, 1], [0, 3], [0, 6]], ["home", "ward"], frequency=2)
    (doubt,) = Study(apart).warnings
    assert "home; ward" in doubt and "--by" in doubt
    assert Study(apart, mixing="free").warnings == ()
    assert Study([apart, Clusters([[1, 1]], apart.types)]).warnings == ()


def test_types_that_mix_freely_raise_no_such_doubt_however_few_the_data():
    rng = np.random.default_rng(1)
    for _ in range(50):
        n_types, sizes = rng.choice([2, 3, 16]), rng.geometric(rng.uniform(0.4, 1), rng.integers(1, 30))
        counts = rng.multinomial(sizes, rng.dirichlet(np.ones(n_types)))
        assert not any("mixes" in doubt for doubt in Study(Clusters(counts)).warnings)


def test_a_formula_keeps_its_columns_and_can_compare_the_sources(folder):
    (folder / "more.csv").write_text("size,year\n1,2020\n1,2021\n4,2020\n2,2021\n")
    by_year = load_study("more.csv", by="year")
    assert "Clusters by year: 2020: 2, 2021: 2" in by_year.describe()
    assert by_year.types == ("case",) and by_year.replace(formulas={}).formulas == {}

    study = load_study(["sizes.csv", {"file": "more.csv", "ignore_columns": "year"}], by="source")
    labels = [quantity.label for quantity in study.structure.quantities]
    assert {"R[source=sizes.csv]", "R[source=more.csv]"} <= set(labels)
    with pytest.raises(InputError, match=r"sizes.csv.*'year'"):
        load_study(["sizes.csv", "more.csv"], by="year")


def test_options_find_their_files_among_tracing_data(folder):
    (folder / "links.csv").write_text("case_id,infector,age\nA,,30\nB,A,5\nC,,40\nD,C,50\n")
    (folder / "secondary.csv").write_text("secondary_cases\n1\n1\n3\n")
    study = load_study(
        ["links.csv", "secondary.csv", "sizes.csv"], breaks=[20], min_size=2, zero_truncated=True
    )
    trees, secondary, sizes = (source.table for source in study.sources)
    assert trees.tally()["cases_by_type"] == {"0-19": 1, "20+": 3, "untyped": 0}
    assert set(trees.min_size) == set(sizes.min_size) == {2} and secondary.zero_truncated.all()
    assert (study.to_dict()["clusters"], study.to_dict()["secondary_cases"]) == (5, 5)
