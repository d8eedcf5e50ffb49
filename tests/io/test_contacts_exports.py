"""Contact and population tables as R packages and statistical offices write them."""

import inspect
import io
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import gwjax
from gwjax import DataWarning, InputError, read_contacts
from gwjax.io.contacts.options import ContactOptions

AGES = ("0-19", "20+")
MATRIX = [[8, 5], [2, 7]]
PAIRS = [("0-19", "0-19", 8), ("0-19", "20+", 5), ("20+", "0-19", 2), ("20+", "20+", 7)]
# Reciprocal for 100, 300 and 200 people.
FINE, MERGED = ",0-4,5-19,20+\n0-4,2,3,6\n5-19,1,6,1\n20+,3,1.5,5\n", [[6.5, 2.25], [4.5, 5]]
PEOPLE = [("0-4", 100), ("5-19", 300), ("20+", 200)]


def read(text, types=AGES, population=None, **options):
    population = io.StringIO(population) if isinstance(population, str) else population
    return read_contacts(io.StringIO(text), types, population=population, **options)


def lines(header, *patterns, rows=PAIRS):
    """A header, then each pattern filled in with every row; {n} numbers the lines."""
    filled = [(pattern, row) for pattern in patterns for row in rows]
    body = [pattern.format(*row, n=n) for n, (pattern, row) in enumerate(filled, start=1)]
    return "\n".join([header, *body]).lstrip() + "\n"


def test_every_option_is_an_argument():
    assert {option.name for option in fields(ContactOptions)} < set(
        inspect.signature(read_contacts).parameters
    )


@pytest.mark.parametrize(
    "text",
    [
        lines("contactor,contactee,contacts", "{0},{1},{2}").replace("0-19", "0 to 19"),
        lines("contactee,contactor,n", "{1},{0},{2}"),
        lines('"","age_group_from","age_group_to","contacts"', '"{n}","{0}","{1}",{2}').replace(
            "0-19", "[0,20)"
        ),
        lines('"",country,age_from,age_to,contact', "{n},Utopia,{0},{1},{2}")
        .replace("0-19", "00_20")
        .replace("20+", "20_80"),
        lines("age.group,contact.age.group,value", "{0},{1},{2}"),
        lines("part_age,cnt_age,mean,sd", "{0},{1},{2},0.{n}").replace("0-19", "0").replace("20+", "20"),
        lines(
            "iso3c,setting,location_contact,age_contactor,age_cotactee,mean_number_of_contacts",
            "UTO,overall,all,{0},{1},{2}",
        ),
        lines("participant;contact;mean", "{0};{1};{2},0", rows=PAIRS[::-1]),
    ],
)
def test_a_long_table_whose_header_says_who_makes_contact(text):
    assert read(text).matrix.tolist() == read(text, contactor="rows").matrix.tolist() == MATRIX
    with pytest.raises(InputError, match="already given by the column"):
        read(text, contactor="columns")


@pytest.mark.parametrize("header", ["Var1,Var2,Freq", ""])
def test_a_long_table_that_does_not_say(header):
    text = lines(header, "{0},{1},{2}")
    assert read(text, contactor="columns").matrix.T.tolist() == MATRIX
    with pytest.raises(InputError, match="needs a contactor"):
        read(text)


def test_long_tables_in_memory():
    frame = pd.DataFrame(PAIRS, columns=["from", "to", "contacts"], index=[7, 3, 9, 4])
    assert read_contacts(frame, AGES).matrix.tolist() == MATRIX
    stacked = pd.DataFrame(MATRIX, AGES, AGES).stack()
    assert read_contacts(stacked, AGES, contactor="rows").matrix.tolist() == MATRIX


def test_a_bare_matrix_with_repeated_entries_is_not_a_long_table():
    entries = [[1, 2, 1], [2, 1, 2], [2, 2, 3]]
    assert read_contacts(entries, ["a", "b", "c"], contactor="rows").matrix.tolist() == entries


def test_settings_are_chosen_or_added_but_never_mixed_unasked():
    text = lines(
        "country,setting,from,to,contacts", "A,home,{0},{1},{2}", "A,work,{0},{1},1", "B,home,{0},{1},3"
    )
    with pytest.raises(
        InputError, match=r"'country' \(A and B\) and 'setting' \(home and work\).*--contact-where"
    ):
        read(text)
    assert read(text, contact_where={"country": "a", "setting": "home"}).matrix.tolist() == MATRIX
    assert read(text, country="A", contact_where="setting=home,work").matrix.tolist() == [[9, 6], [3, 8]]
    stacked = "setting,age,0-19,20+\nhome,0-19,8,5\nhome,20+,2,7\nwork,0-19,1,1\nwork,20+,1,2\n"
    assert read(stacked, contactor="rows", contact_where="setting=home").matrix.tolist() == MATRIX
    with pytest.raises(InputError, match="--contact-where"):
        read(stacked, contactor="rows")


@pytest.mark.parametrize(
    "text",
    [
        '"[0,20)" "20+"\n"[0,20)" 8 5\n"20+" 2 7\n',
        '"V1" "V2"\n"1" 8 5\n"2" 2 7\n',
        '"0"\t"20"\n"0"\t8\t5\n"20"\t2\t7\n',
        '"","X.0.20.","X20."\n"[0,20)",8,5\n"20+",2,7\n',
        '"","[0,20)","[20,Inf)"\n"1",8,5\n"2",2,7\n',
        ",0-19,20+,Sum\n0-19,8,5,13\n20+,2,7,9\nSum,10,12,22\n",
    ],
)
def test_square_exports_from_r(text):
    assert read(text, contactor="rows").matrix.tolist() == MATRIX


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('"","[0,20)","20+",NA\n"[0,20)",6.5,3.1,0.2\n"20+",1.2,7.4,0.3\n', "unknown age, labelled 'NA'"),
        (",0-19,20+\n0-19,8,5\n20+,2,7\n<NA>,1,1\n", "unknown age, labelled '<NA>'"),
        (",0-19,20+,\n0-19,8,5,1\n20+,2,7,1\n", "unknown age, labelled ''"),
        (lines("from,to,n", "{0},{1},{2}") + "20+,NA,1\n", "unknown age, labelled 'NA'"),
        ('"","[0,20)","20+"\n"[0,20)",6.5,3.1\n"20+",NA,NA\n', r"'20\+': no one in that group was surveyed"),
        (",0-19,20+\n0-19,NaN,5\n20+,NaN,7\n", "'0-19': no one"),
        ("8,5\nNA,NA\n", "row 2: no one"),
        (lines("from,to,n", "{0},{1},{2}", rows=PAIRS[:2]), r"'20\+': no one"),
        (lines("from,to,n", "{0},{1},{2}", rows=PAIRS[1:]), "lacks an entry for '0-19' with '0-19'"),
        (lines("from,to,n", "{0},{1},{2}", "{0},{1},1"), "row 6 repeats the pair"),
        (
            lines("from,to,n", "{0},{1},{2}").replace("20+,7", "2O+,7"),
            "row 5 is the only one with the group '2O",
        ),
        (lines("from,to,n", "{0},{1},{2}") + "Total,,22\n", "row 6 does not name two groups"),
        (lines("from,to,low,high", "{0},{1},{2},9"), "name that one 'contacts'"),
    ],
)
def test_gaps_are_named_and_zeros_never_advised(text, message):
    with pytest.raises(InputError, match=message) as raised:
        read(text, contactor="rows")
    assert "0 if" not in str(raised.value)


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("0.00004,0.000005\n0.000005,0.00001125\n", "per-capita"),
        ("1600000,800000\n800000,7200000\n", "total"),
    ],
)
def test_other_units_are_doubted_until_stated(text, units):
    with pytest.warns(DataWarning, match=f"symmetric, though the groups differ.*--contact-units {units}"):
        read(text, population=[2e5, 8e5], contactor="rows")
    with pytest.warns(DataWarning, match="may not hold contacts per person"):
        read(text, contactor="rows")
    with pytest.raises(InputError, match="--population"):
        read(text, contactor="rows", contact_units=units)
    contacts = read(text, population=[2e5, 8e5], contactor="rows", contact_units=units)
    np.testing.assert_allclose(contacts.matrix, [[8, 4], [1, 9]])


def test_a_symmetric_matrix_is_doubted_only_for_groups_of_different_sizes():
    assert read("8,3\n3,7\n", contactor="rows").warnings == ()
    assert read("8,3\n3,7\n", contactor="rows", population=[100, 103]).warnings == ()
    assert read("8,3\n3,7\n", contactor="rows", population=[1, 4], contact_units="per person").warnings == ()
    with pytest.warns(DataWarning, match="symmetric"):
        read("8,3\n3,7\n", contactor="rows", population=[1, 4])


def test_units_survive_saving_and_a_change_of_contactor():
    clusters = gwjax.Clusters([[1, 0], [1, 2]], types=AGES, index=[0, 1])
    settings = {"contactor": "rows", "population": [10, 20], "contact_units": "total"}
    study = gwjax.load_study(clusters, contacts=[[80, 42], [40, 180]], **settings)
    study = gwjax.Study.from_json(study.to_json())
    np.testing.assert_allclose(study.contact_matrix, [[8, 4.2], [2, 9]])
    np.testing.assert_allclose(study.replace(contactor="columns").contact_matrix, [[8, 4], [2.1, 9]])


WIDE = "iso3c,countryname,year,age0,age5,age20,total\nUTO,Utopia,2020,100,300,200,600\nERE,Erewhon,2020,9,1,1,11\n"
BY_YEAR = lines(
    '"",country,age,year,population', "{n},Utopia,{0},2020,{1}", "{n},Utopia,{0},2015,7", rows=PEOPLE
)
HALVES = [(age, people // 2, people) for age, people in PEOPLE]


@pytest.mark.parametrize(
    ("population", "options"),
    [
        ("age,population\nage0,100\nage5,300\nage20,200\n", {}),
        ("age,OBS_VALUE\nTOTAL,603\nY_LT5,100\nY5-19,300\nY_GE20,200\nUNK,3\n", {}),
        ("X0.4,X5.19,X20.\n100,300,200\n", {}),
        ("pop_0_4,pop_5_19,pop_20_plus\n100,300,200\n", {}),
        ("Age,2020\nAged 4 years and under,100\nAged 5 to 19 years,300\nAged 20 years and over,200\n", {}),
        ('"","x"\n"1",100\n"2",300\n"3",200\n', {}),
        (
            "lower.age.limit,upper.age.limit,population,proportion\n0,5,100,.17\n5,20,300,.5\n20,99,200,.33\n",
            {},
        ),
        (lines("Type,AgeGrp,PopMale,PopFemale,PopTotal", "Country,{0},{1},{1},{2}", rows=HALVES), {}),
        (lines("age,sex,value", "{0},F,{1}", "{0},M,{1}", rows=HALVES), {}),
        (lines("age,sex,value", "{0},F,7", "{0},Both,{2}", rows=HALVES), {}),
        (lines("age,male,female", "{0},{1},{1}", rows=HALVES), {"population_columns": ["male", "female"]}),
        (lines("age,2015,2020", "{0},7,{1}", rows=PEOPLE), {"population_columns": 2020}),
        (WIDE.rpartition("ERE")[0], {}),
        (WIDE, {"population_where": "iso3c=UTO"}),
        (WIDE, {"country": "utopia"}),
        (
            WIDE.replace("Utopia", '"Utopia, Republic of"'),
            {"population_where": ["countryname=Utopia, Republic of"]},
        ),
        (BY_YEAR, {"population_where": {"year": 2020}}),
        (pd.read_csv(io.StringIO(WIDE), index_col="iso3c"), {"population_where": "iso3c=UTO"}),
    ],
)
def test_population_tables(population, options):
    contacts = read(FINE, population=population, contactor="rows", **options)
    assert contacts.population == (100, 300, 200)
    np.testing.assert_allclose(contacts.matrix, MERGED)


def test_first_ages_name_the_bands_of_a_bare_matrix():
    people = "age,population\nage0,100\nage5,110\nage10,120\nage15,900\n"
    contacts = read("4,1,1,3\n1,5,1,3\n1,1,6,3\n0.3,0.4,0.4,7\n", ["0-9", "10+"], people, contactor="rows")
    assert "0-4, 5-9, 10-14, 15+" in contacts.notes[0]
    np.testing.assert_allclose(contacts.matrix[0], [(5 * 100 + 6 * 110) / 210, 4])


@pytest.mark.parametrize(
    ("population", "options", "message"),
    [
        (WIDE, {}, r"differ in 'iso3c' \(UTO and ERE\).*--population-where"),
        (BY_YEAR, {}, r"differ in 'year' \(2020 and 2015\)"),
        (WIDE, {"country": "Narnia"}, "no row with 'Narnia'.*UTO and ERE"),
        (WIDE, {"population_where": "land=UTO"}, "no one column of that name"),
        (WIDE, {"population_where": "UTO"}, "COLUMN=VALUE"),
        (WIDE.replace("total", "elderly"), {"country": "UTO"}, "'elderly' is not an age"),
        (lines("age,2015,2020", "{0},7,{1}", rows=PEOPLE), {}, "--population-columns"),
        (lines("age,sex,value", "{0},F,{1}", rows=PEOPLE) + "0-4,M,1\n", {}, "fewer rows for '5-19'"),
        ("age,n\n0-4,1\n05-Sep,1\n10+,1\n", {}, "into a date"),
        (None, {"population_where": "year=2020"}, "give population"),
        ([1, 3, 2], {"country": "Kenya"}, "has no use"),
        ([1, 3, 2], {"contact_units": "daily"}, "one of per-person"),
    ],
)
def test_population_faults_are_named(population, options, message):
    with pytest.raises(InputError, match=message):
        read(FINE, population=population, contactor="rows", **options)


def test_a_survey_matrix_that_is_exactly_symmetric_is_doubted_without_a_population():
    with pytest.warns(DataWarning, match=r"exactly symmetric.*--contact-units per-capita"):
        read("36,7.26\n7.26,16.2\n", contactor="rows")
    text, bands = "36,7.2,3.6\n7.2,16.2,6.75\n3.6,6.75,9\n", ["0-19", "20-59", "60+"]
    with pytest.warns(DataWarning, match="exactly symmetric"):
        gwjax.read_contacts(io.StringIO(text), bands, contactor="rows")


@pytest.mark.parametrize("first", [0, 1])
def test_the_numbers_of_bands_are_not_years_of_age(first):
    matrix, people = np.arange(1.0, 19)[:, None] * np.ones(18), dict(enumerate([100] * 18, start=first))
    given = {"types": ["0-14", "15+"], "contactor": "rows", "population": people}
    with pytest.raises(InputError, match=r"18 unlabelled bands.*--contact-bands"):
        gwjax.read_contacts(matrix, **given)
    contacts = gwjax.read_contacts(matrix, contact_bands=range(0, 90, 5), **given)
    np.testing.assert_allclose(contacts.matrix, [[2 * 3, 2 * 15], [11 * 3, 11 * 15]])
