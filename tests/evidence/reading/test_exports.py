"""Files laid out as agencies, Go.Data and R packages export them, each with its right reading."""

import numpy as np
import pytest

import gwjax
from gwjax import InputError
from gwjax.cli import build_parser
from gwjax.cli.options import study_from

PAIRS_WITH_AGES = (
    "infector_id,infector_age,infectee_id,infectee_age\n"
    "A,45,B,6\nA,45,C,9\nD,38,E,4\nD,38,F,41\nG,12,H,50\nJ,60,K,15\n"
)
SEVERAL = (
    'Natl no,age,Infectors\n101,60,\n102,33,101\n103,24,102\n104,27,102\n105,52,"102, 104"\n106,51,105\n'
)
NAMED = {"infector_column": "Infectors", "case_column": "Natl no"}
ABSENT = "id,infector\na,x1\nb,x1\nc,x1\nd,a\ne,x2\nf,x2\ng,\nh,\n"
MODEL_SSE = "obs.seed,obs.size,type\n1,0,offspring\n1,2,offspring\n2,1,nextgen\n1,4,outbreak\n"


def sizes_of(tables):
    return sorted(size for table in tables for size in np.repeat(table.sizes, table.frequency).tolist())


@pytest.mark.parametrize(
    ("text", "options", "doubt", "sizes"),
    [
        ("infector.case,infectee.case\nA,B\nA,C\nD,E\n", {}, None, [2, 3]),
        (
            "source_visualid,source_age,target_visualid,target_age\nC1,40,C2,\nC1,40,C3,35\nC4,,C5,58\n",
            {},
            None,
            [2, 3],
        ),
        (
            "source_uuid,source_visualid,target_visualid,target_uuid\nu1,C1,C2,u2\nu2,C2,C3,u3\n",
            {},
            None,
            [3],
        ),
        ("from,to\nA,B\nC,D\nunknown,E\nE,F\nG,H\n", {}, "unknown infector", [2, 2, 2, 2]),
        ("who,by\nA,index\nB,A\nC,index\n", {"infector_column": "by", "case_column": "who"}, None, [1, 2]),
        ("name,source\nA,index\nB,A\nC,index\n", {}, None, [1, 2]),
        ("cluster,infector,id\n1,A,B\n1,A,C\n2,D,E\n", {}, "seem to have no rows", [1, 2]),
        (
            "id,infector,age\na,,30\nb,a,5\nc,a,9\nc,b,9\nd,c,1\n",
            {"bad_links": "missing"},
            "lists 'c' again",
            [4],
        ),
        ("id,infector\na,\nb,\n", {}, "gives no case an infector", [1, 1]),
        ("id,infector\na,\nb,a\n```,\n", {}, "skipped as a remark", [2]),
        ("week,cases\n1,2\n2,5\n3,9\n4,4\n5,1\n", {}, "a row for each day or week", [1, 2, 4, 5, 9]),
        ("Source UID,Target UID\nu1,u2\nu3,u4\n", {}, None, [2, 2]),
        (
            "source_uuid,target_uuid,cluster\nu1,u2,\nu1,u3,\nu4,u5,market\n",
            {"blank_ids": "separate"},
            None,
            [2, 3],
        ),
        ("id,infector,cluster\na,,X\nb,a,\nc,,Y\n", {"links": True}, None, [1, 2]),
        (SEVERAL, NAMED | {"bad_links": "unknown"}, "dropped for 1 of 6", [6]),
        (SEVERAL.replace(", ", " "), NAMED | {"bad_links": "missing"}, "dropped for 1 of 6", [6]),
        (SEVERAL.replace('"102, 104"', '"c(102, 999)"'), NAMED | {"bad_links": "missing"}, "'999'", [6]),
        ('infector,infectee\nA,B\nA,C\n"B, C",D\nE,F\n', {"bad_links": "unknown"}, "'D' has two", [2, 4]),
        ('infector,infectee\n"Ash, Al","Birch, Bo"\n"Birch, Bo","Cedar, Cy"\n', {}, None, [3]),
        ("infector,infectee\n2020/1,2020/2\n2020/2,2020/3\n", {}, None, [3]),
        (
            ABSENT,
            {"bad_links": "unknown"},
            "5 of 8 cases. Each of these cases counts as a new",
            [1] * 6 + [2],
        ),
        (
            "id,infector,town\n1,,A\n2,1,A\n3,,B\n3,,C\n4,1,A\n",
            {"bad_links": "unknown"},
            "No link names",
            [1, 1, 3],
        ),
        ("id,infector,classification\n1,,CONFIRMED\n2,1,NOT_A_CASE_DISCARDED\n", {}, "may not be cases", [2]),
        (
            "id,infector,classification\n1,,x\n2,1,LNG_REFERENCE_DATA_CATEGORY_CASE_CLASSIFICATION_NOT_A_CASE_DISCARDED\n",
            {},
            "may not be cases",
            [2],
        ),
        ("source_id,target_id,target_type\na,b,CASE\na,c,CONTACT\n", {}, "'CONTACT' may not be cases", [3]),
        (
            "id,infector,onset\n1,,2023-03-01\n2,1,2023-01-01\n3,,2023-06-01\n",
            {},
            "59 days before its infector",
            [1, 2],
        ),
        ("id,infector,onset\n1,,2023-03-03\n2,1,2023-03-01\n", {}, None, [2]),
        (
            "id,infector,infector_age\n1,,\n2,1,40\n",
            {"type_column": "infector_age", "breaks": 20},
            "describe",
            [2],
        ),
        (
            "frequency,primary,secondary\n3,1,0\n1,2,0\n1,2,4\n",
            {"seeds_column": "primary"},
            None,
            [1, 1, 1, 2, 6],
        ),
        ("frequency,primary,secondary\n3,1,0\n1,2,4\n", {}, "'primary' was read as", [1, 1, 1, 6]),
        ("size,frequency,percentage\n1,2,0.6\n5,1,0.1\n", {}, None, [1, 1, 5]),
        ("year,imported,local\n2001,40,12\n2002,31,9\n", {}, None, [40, 52]),
        (
            "child,adult,index age,sex ratio 1\n1,0,4,a\n0,2,50,b\n",
            {"types": ["child", "adult"]},
            None,
            [1, 2],
        ),
        (MODEL_SSE, {"where": "type=outbreak"}, None, [4]),
        (
            "infector,infectee,onset\nA,B,2024-01-05\nA,C,2024-01-07\nF,G,2024-05-01\n",
            {"as_of": "2024-03-31", "quiet_days": 14},
            None,
            [3],
        ),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_readings(read_tables, text, options, doubt, sizes):
    assert sizes_of(read_tables(text, doubt, **options)) == sizes


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            "Patient Number,Age Bracket,Gender,Contracted from\n1,20,F,\n2,45,M,P1\n",
            {},
            "a row per case or per link",
        ),
        ("who,age_a,whom,age_b\nA,40,B,3\nC,31,D,9\n", {}, "a row per case or per link"),
        ("id\n11\n12\n", {}, "no column of sizes"),
        ("id,infector\n1,\n2,P1\n3,P1\n4,\n", {"bad_links": "unknown"}, "nor is any other. Is it '1'"),
        (SEVERAL, NAMED, "'105' has two infectors"),
        ("id,infector,town\n1,,A\n1,,B\n2,1,A\n", {"bad_links": "unknown"}, "'1' is also in row 2"),
        ('"","x"\n"1",0\n"2",3\n', {}, "--secondary-column x"),
        (MODEL_SSE, {}, "--secondary-column obs.size.*--infectors-column obs.seed"),
        ("size,region\n1,NA\n2,EU\n", {"covariates": "region"}, "--keep-values region=NA"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_stops(read_tables, text, options, message):
    with pytest.raises(InputError, match=message):
        read_tables(text, **options)


@pytest.mark.parametrize("column", [None, "infector_age", "infectee_age"])
def test_each_case_of_a_pair_has_its_own_age(read_tables, column):
    (trees,) = read_tables(PAIRS_WITH_AGES.replace("A,45,B", "A,,B"), type_column=column, breaks=[20])
    assert trees.tally()["cases_by_type"] == {"0-19": 5, "20+": 5, "untyped": 0}


def test_secondary_cases_and_lengths(read_tables):
    (vector,) = read_tables('"","x"\n"1",0\n"2",0\n"3",3\n"4",1\n', secondary_column="x")
    assert (vector.n_infectors, vector.n_secondary_cases) == (4, 4)
    options = {"where": "type!=outbreak", "secondary_column": "obs.size", "infectors_column": "obs.seed"}
    (pooled,) = read_tables(MODEL_SSE, **options)
    assert (pooled.types, pooled.n_infectors, pooled.n_secondary_cases) == (("case",), 4, 3)
    assert read_tables("generations,contacts\n1,3\n2,5\n1,2\n")[0].generations.tolist() == [1, 2, 1]


@pytest.mark.parametrize(
    ("cases", "links", "options"),
    [
        ("uuid,age\nu1,40\nu2,12\nu3,35\nu4,61\n", "source_uuid,target_uuid\nu1,u2\nu1,u3\n", {}),
        ("ref\nA\nB\nC\nD\n", "who,whom\nA,B\nA,C\n", {"infector_column": "who", "case_column": "whom"}),
        ("id\n11\n12\n13\n14\n", "from,to\n11,12\n11,13\n", {}),
        (
            "ref\nA\nB\nC\nD\n",
            "who,whom\nA,B\nA,C\n",
            {"links_infector_column": "who", "links_case_column": "whom"},
        ),
        (
            "visual_id\nC1\nC2\nC3\nC4\n",
            "source_uuid,target_uuid,source_visualid,target_visualid\nu1,u2,C1,C2\nu1,u3,C1,C3\n",
            {},
        ),
        ("id,keep\na,y\nb,y\nc,y\nd,y\ne,n\n", "from,to\na,b\na,c\na,e\n", {"where": "keep=y"}),
    ],
)
def test_a_links_file(read_tables, saved, cases, links, options):
    assert sizes_of(read_tables(cases, links_file=saved(links, "links.csv"), **options)) == [1, 3]


@pytest.mark.parametrize("name", ["epicontacts.rds", "outbreak.rda"])
def test_a_line_list_and_its_contacts_in_one_file(pytestconfig, name):
    (trees,) = gwjax.read_evidence(pytestconfig.rootpath / "tests/io/files" / name)
    assert sizes_of([trees]) == [1, 2, 2]


def test_ages_in_decades(read):
    text = "cluster,age\n1,0s\n1,30s\n2,10s\n3,60s\n"
    for classes in (None, "0s=0-9"):
        assert read(text, breaks=[20], classes=classes).counts.sum(axis=0).tolist() == [2, 2]


def test_sizes_in_bins(read):
    clusters = read("size,frequency\n1,40\n2-4,9\n5 to 9,3\n10+,2\n")
    assert (clusters.sizes.tolist(), clusters.up_to.tolist()) == ([1, 2, 5, 10], [0, 4, 9, 0])
    assert clusters.censored.tolist() == [False, False, False, True]
    again = gwjax.read_clusters(clusters.to_frame())
    assert (again.up_to.tolist(), again.censored.tolist()) == ([0, 4, 9, 0], [False, False, False, True])
    assert read("size,frequency\n<3,4\n>2,1\n").outcomes().values.tolist() == [1, 3]
    read("size,frequency\n1,4\n2-5,2\n5-10,1\n", "both hold the size 5")
    with pytest.raises(InputError, match="turned a bin into a date"):
        read("size,frequency\n1,4\n2024-02-04,2\n")


def test_bare_totals_are_not_to_be_censored(saved):
    study = gwjax.load_study(saved("imported,local\n120,95\n"))
    assert (study.clusters.sizes.tolist(), study.clusters.seeds.tolist()) == ([215], [120])
    assert not any("censor" in note for note in study.notes)


GENOTYPES = "size,genotype\n1,2.1\n3,2.1\n1,2.10\n9,2.10\n1,2.2\n2,2.2\n"


@pytest.mark.parametrize(
    ("text", "flags", "column", "values"),
    [
        (GENOTYPES, ["--by", "genotype"], "genotype", ["2.1", "2.10", "2.2"]),
        (GENOTYPES, ["--formula", "R ~ C(genotype)"], "genotype", ["2.1", "2.10", "2.2"]),
        (GENOTYPES, ["--formula", "R ~ (1|genotype)"], "genotype", ["2.1", "2.10", "2.2"]),
        ("size,wave\n1,2\n3,2\n1,10\n2,10\n", ["--formula", "R ~ C(wave)"], "wave", [2, 10]),
        ("size,share\n1,0.50\n3,0.50\n1,0.75\n2,0.75\n", ["--formula", "R ~ share"], "share", [0.5, 0.75]),
        (
            "size,measure\n1,None\n4,None\n1,Masks\n2,Masks\n",
            ["--by", "measure"],
            "measure",
            ["Masks", "None"],
        ),
        (
            "size,region\n1,NA\n3,NA\n1,EU\n2,EU\n",
            ["--by", "region", "--keep-values", "NA"],
            "region",
            ["EU", "NA"],
        ),
        (
            'size,"setting, main"\n1,a\n3,a\n1,b\n2,b\n',
            ["--by", "setting, main"],
            "setting, main",
            ["a", "b"],
        ),
        ("size,p\n1,0.6\n1,0.7\n3,0.6\n", ["--same-sequence", "p"], "p", [0.6, 0.7]),
        (
            "cluster,onset\n1,2024-01-09\n1,2024-01-02\n2,2024-03-01\n",
            ["--formula", "R ~ onset"],
            "onset",
            np.array(["2024-01-02", "2024-03-01"], "datetime64[D]").tolist(),
        ),
    ],
)
def test_the_columns_of_formulas(saved, text, flags, column, values):
    args = build_parser().parse_args(["check", str(saved(text)), *flags])
    args.command_line = None
    study = study_from(args)
    assert np.unique(study.clusters.covariates[column]).tolist() == values
    assert ("--same-sequence" in flags) == any("identical sequences" in note for note in study.notes)


def test_labels_that_a_number_would_merge_are_doubted(read):
    read(GENOTYPES, "2.1 and 2.10", covariates="genotype")
