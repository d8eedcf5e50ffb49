import io

import numpy as np
import pandas as pd
import pytest

from gwjax import DataWarning, InputError, read_contacts

NAMES, AGES = ("child", "adult"), ("0-19", "20+")
MATRIX = [[4.5, 3.0], [1.5, 2.5]]
# Reciprocal for 100, 300 and 200 people. The first two bands merge into [[6.5, 2.25], [4.5, 5]].
FINE = ",0-4,5-19,20+\n0-4,2,3,6\n5-19,1,6,1\n20+,3,1.5,5\n"
MERGED = [[6.5, 2.25], [4.5, 5]]
PEOPLE = "age,people\n0-4,100\n5-19,300\n20+,200\n"


def read(text, types=NAMES, population=None, **options):
    population = io.StringIO(population) if isinstance(population, str) else population
    return read_contacts(io.StringIO(text), types, population=population, **{"contactor": "rows", **options})


@pytest.mark.parametrize(
    "text",
    [
        ",child,adult\nchild,4.5,3\nadult,1.5,2.5\n",
        "from/to,Adult,Child\nAdult,2.5,1.5\nChild,3,4.5\n",
        ",adult,child\nchild,3,4.5\nadult,2.5,1.5\n",
        "adult,child\n2.5,1.5\n3,4.5\n",
        "adult,2.5,1.5\nchild,3,4.5\n",
        '"child","adult"\n"child",4.5,3\n"adult",1.5,2.5\n',
        '"","V1","V2"\n"child",4.5,3\n"adult",1.5,2.5\n',
        "Daily contacts\n\n;child;adult\nchild;4,5;3\nadult;1,5;2,5\n",
    ],
)
def test_labelled_files_are_matched_by_name(text):
    assert read(text).matrix.tolist() == MATRIX
    assert read(text, contactor="columns").matrix.T.tolist() == MATRIX


@pytest.mark.parametrize(
    "source",
    [
        MATRIX,
        np.array(MATRIX),
        pd.DataFrame(MATRIX),
        pd.DataFrame(MATRIX, NAMES, NAMES).iloc[::-1],
        {"adult": {"adult": 2.5, "child": 1.5}, "child": {"child": 4.5, "adult": 3}},
    ],
)
def test_matrices_in_memory(source):
    assert read_contacts(source, NAMES, contactor="rows").matrix.tolist() == MATRIX


def test_age_types_with_a_gap_are_matched_by_name():
    assert read("0-4,60+\n4.5,3\n1.5,2.5\n", ["0-4", "60+"]).matrix.tolist() == MATRIX


def test_entries_that_look_like_a_count_are_not_labels():
    assert read("0,1\n1,0\n", contact_bands=NAMES).matrix.tolist() == [[0, 1], [1, 0]]


def test_an_unlabelled_file_needs_its_order_confirmed_unless_it_is_by_age():
    text = "4.5,3\n1.5,2.5\n"
    with pytest.warns(DataWarning, match="taken as child, adult"):
        assert read(text).matrix.tolist() == MATRIX
    assert read(text, NAMES[::-1], contact_bands=NAMES).matrix.tolist() == [[2.5, 1.5], [3, 4.5]]
    assert read(text, AGES[::-1]).matrix.tolist() == [[2.5, 1.5], [3, 4.5]]


@pytest.mark.parametrize(
    "population",
    [
        PEOPLE,
        "0-4,100\n5-9,120\n10-19,180\n20-59,150\n60+,50\nTotal,600\n",
        "age,n\n0,100\n5,300\n20,200\n",
        "0-4,5-19,20+\n100,300,200\n",
        "Age group,male,female,Total\n20+,90,110,200\n0-4,50,50,100\n5-19,150,150,300\n",
        "".join(f"{age},20\n" for age in range(20)) + "20+,200\n",
        "population,age\n100,0\n300,5\n200,20\n",
        [100, 300, 200],
        {"20+": 200, "5-19": 300, "<5": 100},
        pd.DataFrame({"age": ["0-4", "5-19", "20+"], "people": [100, 300, 200]}),
        pd.Series([100, 300, 200], ["0-4", "5-19", "20+"]),
    ],
)
def test_bands_are_merged_by_population(population):
    np.testing.assert_allclose(read(FINE, AGES, population).matrix, MERGED)


@pytest.mark.parametrize("labels", ["0-5,5-20,20+", "0,5,20", '"[0,5)","[5,20)",20+'])
def test_other_ways_of_writing_bands(labels):
    contacts = read(f"{labels}\n2,3,6\n1,6,1\n3,1.5,5\n", NAMES, PEOPLE, type_ages=AGES)
    np.testing.assert_allclose(contacts.matrix, MERGED)


def test_unlabelled_bands_are_inferred_with_a_note():
    np.testing.assert_allclose(read("2,3,6\n1,6,1\n3,1.5,5\n", AGES, PEOPLE).matrix, MERGED)
    people = dict.fromkeys(range(100), 1)
    contacts = read_contacts(np.eye(16) + 1, AGES, contactor="rows", population=people)
    np.testing.assert_allclose(contacts.matrix, [[5, 12], [4, 13]])
    assert "0-4, 5-9" in contacts.notes[0]


def test_the_wrong_orientation_is_noticed_but_noise_is_not():
    with pytest.warns(DataWarning, match="--contactor rows"):
        read(FINE, AGES, PEOPLE, contactor="columns")
    assert read(FINE.replace("2,3,6", "2,4,5"), AGES, PEOPLE).warnings == ()


def test_a_population_cut_short_is_a_warning():
    with pytest.warns(DataWarning, match="stops short of age 40"):
        read(FINE, AGES, PEOPLE.replace("20+", "20-39"))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (FINE, {"contactor": None}, "no default"),
        (FINE, {"contactor": "both"}, "cannot be 'both'"),
        (FINE.replace("6,1", "NA,1"), {}, "row '5-19', column '5-19' is missing"),
        (",3\n1.5,2.5\n", {}, "row 1, column 1 is missing"),
        ("4.5,-3\n1.5,2.5\n", {}, "row 1, column 2 is '-3'"),
        ("4.5,3,1\n1.5,2.5,1\n", {}, "2 row.* 3 column"),
        (FINE.rpartition("20+")[0], {}, "2 row.* 3 column"),
        (FINE.replace("20+", "adult", 1), {}, r"differ in 20\+ and adult"),
        ("kid,adult\n1,2\n3,4\n", {"types": NAMES}, "see kid"),
        (FINE + "Source: a survey,,,\n", {}, "row 5 has no numbers"),
        (",5,10,20,80\n" + "".join(f"{age},1,1,1,1\n" for age in (5, 10, 20, 80)), {}, "starts at age 5"),
        (FINE, {"types": NAMES}, "type_ages"),
        (FINE, {"types": ["0-17", "18+"]}, "'5-19' does not lie within.*5, 20"),
        (FINE.replace("5-19", "10-19"), {}, "'0-4' and '10-19' leave a gap"),
        (FINE, {"contact_bands": ["5-19", "0-4", "20+"]}, "reorders"),
        (FINE, {"contact_bands": AGES}, "each of the 3 bands"),
        (FINE, {"population": None}, "--population"),
        ("2,3,6\n1,6,1\n3,1.5,5\n", {"population": None}, "3 unlabelled bands.*--contact-bands"),
        (FINE, {"population": [1, 2]}, "2 unlabelled numbers"),
        (FINE, {"population": "0-9,1\n10+,2\n"}, "'0-9' does not lie within"),
        (FINE, {"population": PEOPLE.replace("300", "")}, "'5-19' is missing"),
        (FINE, {"population": PEOPLE.replace("300", "0")}, "nobody in .*'5-19'"),
        (FINE, {"population": PEOPLE + "20+,7\n"}, "overlap"),
        (FINE, {"population": "0,5\n1,5\n2,5\n4,5\n5+,5\n"}, "'2' and '4' leave a gap"),
        (FINE, {"population": "age,male,female\n0-4,1,1\n5-19,1,1\n20+,1,1\n"}, "keep one"),
    ],
)
def test_faults_are_named(text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **{"types": AGES, "population": PEOPLE, **options})
