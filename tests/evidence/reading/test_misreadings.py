"""Files that could be taken for something they are not are read rightly, or raise a doubt."""

import pytest

from gwjax import InputError

REUSED = (
    "country,cluster,year,age\n"
    "A,1,2020,30\n"
    "A,1,2020,8\n"
    "A,2,2021,41\n"
    "B,1,2023,55\n"
    "B,1,2023,19\n"
    "B,1,2023,60\n"
    "B,2,2024,7\n"
)


def lines(*rows):
    return "\n".join(" ".join(rows).split()) + "\n"


@pytest.mark.parametrize(
    ("text", "within", "sizes"),
    [
        (REUSED, "country", [2, 1, 3, 1]),
        (lines("region,cluster N,1 N,1 N,2 S,1 S,2 S,2 S,3"), "region", [2, 1, 1, 2, 1]),
        (lines("woreda,cluster N,C1 N,C1 N,C2 S,C1 S,C2 S,C2"), "woreda", [2, 1, 1, 2]),
        (lines("year,cluster 2020,1 2020,2 2021,1 2021,2 2021,2"), "year", [1, 1, 1, 2]),
        (lines("year,cluster 2018,X 2018,Y 2018,Z 2022,Y"), "year", [1, 1, 1, 1]),
        (lines("country,cluster Peru,7 Peru,9 Chad,9 Chad,4"), "country", [1, 1, 1, 1]),
        (
            lines("cluster,onset 1,2020-03-01 1,2020-03-09 2,2020-05-01 1,2021-04-02"),
            "year(onset)",
            [2, 1, 1],
        ),
    ],
)
def test_an_id_used_again(read, text, within, sizes):
    together = read(text, f'cluster_within=["{within}"]')
    assert read(text, cluster_within=within).sizes.tolist() == sizes
    assert read(text, cluster_within="none").sizes.tolist() == together.sizes.tolist() != sizes


@pytest.mark.parametrize(
    "text",
    [
        lines("cluster,year 1,2020 2,2020 2,2021 3,2021"),
        lines("cluster,onset 1,2020-12-28 1,2021-01-06 2,2021-11-01"),
        lines("cluster,country,onset 1,Oman,2020-01-01 1,France,2020-01-09 2,Oman,2020-06-01"),
        lines("cluster,sex 1,f 2,f 3,f 1,m 2,m 3,m"),
        lines("cluster,district 1,a 2,a 2,b 3,c 4,b 4,c 5,a"),
        "cluster,onset\n"
        + "".join(f"{at},20{10 + at}-06-01\n{at},20{11 + at}-05-01\n" for at in range(1, 7)),
    ],
    ids=["new year", "new year by date", "a traveller", "sorted by sex", "next district", "a slow disease"],
)
def test_a_cluster_may_span_places_and_years(read, text):
    assert read(text).sizes.max() == 2


def test_ids_within_several_columns(read):
    text = lines("country,year,cluster NA,2020,1 NA,2020.0,1 NA,2021,1 ZA,2021,1")
    clusters = read(text, cluster_within=["country", "year"])
    assert clusters.labels == ["cluster 1 in NA, 2020", "cluster 1 in NA, 2021", "cluster 1 in ZA, 2021"]
    assert read(lines("ward,cluster,size 1,1,4 2,1,3"), cluster_within="ward").sizes.tolist() == [4, 3]
    with pytest.raises(InputError, match=r"row 3: 'country' is blank.*cluster_within"):
        read(lines("country,cluster Peru,1 ,1"), cluster_within="country")


def case_rows(header):
    sizes = [1] * 8 + [2, 2, 3, 6]
    cases = [(cluster, size) for cluster, size in enumerate(sizes, 1) for _ in range(size)]
    return header + "".join(f'\n"{at}","p{at}","{one}",{size}' for at, (one, size) in enumerate(cases, 1))


@pytest.mark.parametrize(
    ("ids", "options", "doubt"),
    [
        ("cluster_member", {}, None),
        ("cluster_member", {"size_column": "cluster_size"}, None),
        ("family", {}, "--cluster-column family"),
        ("family", {"cluster_column": "family"}, None),
        ("family", {"ignore_columns": "family", "layout": "line-list"}, None),
    ],
)
def test_a_size_on_every_case(read, ids, options, doubt):
    clusters = read(case_rows(f'"","id","{ids}","cluster_size"'), doubt, **options)
    assert (clusters.n_clusters, clusters.n_cases) == (12, 21)


def test_a_size_on_every_case_without_ids(read):
    text = case_rows('"","id","family","cluster_size"')
    read(text, "--layout line-list", ignore_columns="family")
    assert read(text, layout="cluster-table", ignore_columns="family").n_cases == 61


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ('"","obs.seed","obs.finalsize"\n"1",1,1\n"2",1,1\n"3",1,4\n"4",2,3\n', None),
        (lines("seed,size 1,1 1,1 1,4 2,3"), "--seeds-column seed"),
        (lines("size,imported 1,1 1,0 4,1 3,2"), "--seeds-column imported"),
        (lines("imported,locally_acquired 1,0 1,0 1,3 2,1"), "added to 'locally_acquired'"),
    ],
)
def test_index_cases_are_not_a_type(read, text, doubt):
    clusters = read(text, doubt)
    assert (clusters.counts.tolist(), clusters.seeds.tolist()) == ([[1], [1], [4], [3]], [1, 1, 1, 2])


def test_imported_and_local(read):
    text = lines(",Total,Imported,Local,Unknown North,12,4,7,1 South,3,3,0,0 East,1,1,0,0 West,6,2,4,0")
    for clusters in (read(text), read(text, seeds_column="Imported")):
        assert (clusters.counts.ravel().tolist(), clusters.seeds.sum()) == ([12, 3, 1, 6], 10)


def test_imported_cases_in_a_line_list(read):
    text = lines("cluster,origin 1,imported 1,imported 1,local 2,imported")
    read(text, "--index-column origin")
    read(text, "--index-column origin", type_column="origin")
    assert read(text, index_column="origin", several_index="seeds").seeds.tolist() == [2, 1]


def test_how_sure_a_diagnosis_is_is_no_type(read):
    read(lines("cluster,case_type 1,confirmed 1,probable"), "how sure each diagnosis is")


@pytest.mark.parametrize(
    ("name", "doubt", "counted"),
    [
        ("period", None, False),
        ("wave", None, False),
        ("study_period", "'study_period' holds numbers", False),
        ("died", "'died' holds numbers", False),
        ("Zeitraum", "'Zeitraum' were counted as cases", True),
    ],
)
def test_a_column_of_other_numbers(read, name, doubt, counted):
    clusters = read(lines(f"child,adult,{name} 1,0,1 0,1,1 1,2,2"), doubt)
    assert (name in clusters.types) == counted


@pytest.mark.parametrize(
    "text",
    [
        lines("enfant,adulte 1,0 0,1 1,2"),
        lines("human,camel 1,1 2,1 1,3"),
        lines("hospitalised,ambulant 1,0 0,1 1,2"),
        lines("size,died,survived 1,0,1 3,1,2"),
        lines("index,foo,bar foo,1,1 bar,2,1 foo,1,3"),
    ],
)
def test_types_that_raise_no_doubt(read, text):
    assert len(read(text).types) == 2


@pytest.mark.parametrize(
    ("text", "doubt", "cases"),
    [
        (lines("place,distance a,4 b,2"), "'distance' were counted as cases", 6),
        (lines("cluster,outbreak_size_2020 a,4 b,2"), None, 6),
        (lines("cluster,n A,4 B,1 C,2"), "--size-column n", 7),
        (lines("number,size 1,1 2,1 3,4 4,2"), "looks like row numbers", 23),
        (lines(",Var1,Freq 1,1,9 2,2,3 3,3,1 4,4,1"), None, 22),
        (lines(",Var1,Freq 1,1,1 2,2,3 3,3,1 4,4,1"), "--size-column Freq", 14),
        (lines("number,cluster,age 1,A,30 2,A,41 3,B,52 5,C,8 5,C,33 6,C,70 7,D,21"), None, 7),
        (lines("number,cluster 1,A 2,A 1,B 1,C 2,C 3,C"), None, 6),
    ],
)
def test_counts_and_row_numbers(read, text, doubt, cases):
    assert read(text, doubt).n_cases == cases


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("cluster,age,age unit\nA,30,years\nA,22,months\nB,25,days\nC,7,years\n", {}),
        (lines("cluster,unit,age A,Y,30 A,M,22 B,D,25 C,Y,7"), {}),
        (lines("cluster,age,mesure A,30,ans A,22,mois B,25,jours C,7,années"), {}),
        (lines("u,cluster,age Y,A,30 M,A,220 W,B,25-30 Y,C,7"), {"age_unit": "u"}),
        (lines("cluster,age_years,age_months A,30, A,,22 B,,1 C,7,"), {}),
        (lines("cluster,age,age_unit,age_years A,30,years,30 A,22,months,1.8 B,1,days,0 C,7,years,7"), {}),
        (
            lines("cluster,age_months A,360 A,22 B,1 C,84"),
            {"type_column": "age_months", "age_unit": "months"},
        ),
    ],
)
def test_units_of_age(read, text, options):
    assert read(text, breaks=[20], **options).counts.tolist() == [[1, 1], [1, 0], [1, 0]]


def test_doubts_about_units(read):
    read(lines("cluster,age_months A,36 A,2"), "--age-unit months", type_column="age_months", breaks=[20])
    read(lines("cluster,age,age_unit A,36, A,2,months"), "no unit for the ages '36'", breaks=[20])
    assert read(lines("cluster,age,unit A,36,ICU A,2,renal"), breaks=[20]).counts.tolist() == [[1, 1]]
    with pytest.raises(InputError, match="row 2: 'age_unit' is '1'"):
        read(lines("cluster,age,age_unit A,36,1"), breaks=[20])


@pytest.mark.parametrize(
    ("header", "horse", "human", "doubt"),
    [
        ("year,month,onset_day", "2020,Jan,30", "2020,Feb,4", None),
        ("onset_year,onset_month,onset_day", "2020,12,30", "2021.0,1.0,4", None),
        ("month,onset_day", "March,28", "April,2", None),
        ("month,onset_day", "2020-12,28", "2021-01,2", None),
        ("year,onset", "2020,30 Dec", "2021,4 Jan", None),
        ("year,onset_day", "2020,360", "2021,4", None),
        ("report_month,onset_day", "5,3", "4,12", None),
        ("onset", "0.4", "2.9", None),
        ("onset", "-3.25", "1e-04", None),
        ("onset", "1.5", "10.1", "--date-order day-numbers"),
    ],
)
def test_parts_of_dates(read, header, horse, human, doubt):
    clusters = read(f"cluster,host,{header}\n1,human,{human}\n1,horse,{horse}\n", doubt, type_column="host")
    assert clusters.index_counts.tolist() == [[1, 0]]


def test_months_without_a_year(read):
    read(lines("cluster,type,month,onset_day 1,a,Dec,30 1,b,Jan,2"), "no year")


@pytest.mark.parametrize(
    ("name", "values", "condition"),
    [
        ("classification", ["confirmed", "discarded", "not a case", "confirmed"], "classification=confirmed"),
        ("remark", ["", "Duplicate", "ruled out", ""], "remark!=Duplicate,ruled out"),
        ("pcr_result", ["positive", "negative", "negative", "pending"], "pcr_result=positive,pending"),
        ("was_case", ["Y", "N", "N", "Y"], "was_case=Y"),
        ("excluded", ["0", "1", "1", "0"], "excluded=0"),
    ],
)
def test_rows_that_are_not_cases(read, name, values, condition):
    text = f"cluster,{name}\n" + "".join(
        f"{one},{value}\n" for one, value in zip("AAAB", values, strict=True)
    )
    assert read(text, f'where=["{condition}"]').n_cases == 4
    assert read(text, where=condition).sizes.tolist() == [1, 1]
    assert read(text, ignore_columns=name).n_cases == 4


def test_rows_that_are_cases(read):
    assert (
        read(
            lines(
                "cluster,hiv_status,classification,confirmed 1,negative,probable,no 1,positive,suspected,yes"
            )
        ).n_cases
        == 2
    )


def test_rows_of_tags_and_totals(read):
    assert read(lines("place,size #loc,#affected+infected a,3")).n_cases == 3
    assert read(lines(",place,size 1,a,3 2,b,1 3,Total,4"), "row 4 ('Total') was skipped").n_cases == 4


def test_ongoing_is_not_major(read):
    text = lines("size,major 1,no 2,no 5,ongoing")
    with pytest.raises(InputError, match=r"row 4.*censored.*--censored-column major"):
        read(text)
    clusters = read(text, censored_column="major")
    assert (clusters.censored.tolist(), clusters.major.any()) == ([False, False, True], False)
    with pytest.raises(InputError, match="yes in a column 'censored'"):
        read(text + "90,yes\n")


def test_one_column_for_the_state_of_a_cluster(read):
    text = lines("size,status 1,ended 5,ongoing 90,major")
    read(text, "--censored-column status")
    clusters = read(text, censored_column="status", major_column="status")
    assert (clusters.censored.tolist(), clusters.major.tolist()) == ([0, 1, 0], [0, 0, 1])


def test_flags_that_may_mean_their_opposite(read):
    assert read(lines("size,censored 1,x 5,\u2713")).censored.tolist() == [False, True]
    read(lines("size,ended 1,yes 5,no"), "says the opposite", censored_column="ended")
    with pytest.raises(InputError, match="could mean yes or no"):
        read(lines("size,censored 1,x 5,yes"))


@pytest.mark.parametrize(
    "text",
    [
        '"","x"\n"1",1\n"2",1\n"3",3\n"4",1\n"5",8\n',
        '"x"\n"1" 1\n"2" 1\n"3" 3\n"4" 1\n"5" 8\n',
        '"";"V1"\n"a";1\n"b";1\n"c";3\n"d";1\n"e";8\n',
        '"size" "frequency"\n"1" 1 3\n"2" 3 1\n"3" 8 1\n',
        '"size","frequency"\n"1",1,3\n"2",3,1\n"3",8,1\n',
        "size\tfrequency\n1\t1\t3\n2\t3\t1\n3\t8\t1\n",
        lines(",0 0,1 1,1 2,3 3,1 4,8"),
        lines(",size 0,1 1,1 2,3 3,1 4,8"),
    ],
    ids=["write.csv", "write.table", "write.csv2", "frame", "frame with commas", "tabs", "pandas", "named"],
)
def test_exports_with_row_names(read, text):
    clusters = read(text)
    assert (clusters.n_clusters, clusters.n_cases) == (5, 14)


def test_row_names_that_may_be_sizes(read):
    text = '"","x"\n"1",20\n"2",4\n"5",1\n'
    read(text, "size,frequency")
    assert read(text, size_column="x").n_cases == 25
