"""One line list in every format. R itself wrote the R files, by files/write.R."""

import bz2
import gzip
import json
import lzma
import sys
from datetime import date
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest

import gwjax
from gwjax.io.header import split_header
from gwjax.io.options import ReadOptions
from gwjax.io.table import read_table

FILES = Path(__file__).with_name("files")
CSV = """id,cluster,age,onset,genotype
a,Zürich,34,2024-01-09,2.1
b,Zürich,3,2024-01-05,2.1
c,Bern,,2024-02-01,2.10
d,Bern,61,2024-02-03,2.10
e,Chur,12,,
"""
CELLS = [line.split(",") for line in CSV.splitlines()]
COLUMNS = {
    "id": list("abcde"),
    "cluster": ["Zürich", "Zürich", "Bern", "Bern", "Chur"],
    "age": [34, 3, None, 61, 12],
    "onset": [date(2024, 1, 9), date(2024, 1, 5), date(2024, 2, 1), date(2024, 2, 3), None],
    "genotype": ["2.1", "2.1", "2.10", "2.10", None],
}
RECORDS = [dict(zip(COLUMNS, row, strict=True)) for row in zip(*COLUMNS.values(), strict=True)]


def frame():
    return pd.DataFrame(COLUMNS | {"onset": pd.to_datetime(COLUMNS["onset"])})


def write_stata(path, version):
    coded = frame().astype({"cluster": "category"}).fillna({"genotype": ""})
    coded.to_stata(path, write_index=False, convert_dates={"onset": "td"}, version=version)


def write_spss(path):
    coded = pd.DataFrame(COLUMNS | {"cluster": [1, 1, 2, 2, 3], "age": [34, 3, 999, 61, 12]})
    labels = {"cluster": {1: "Zürich", 2: "Bern", 3: "Chur"}}
    coded = coded.fillna({"genotype": ""})
    pyreadstat.write_sav(coded, path, variable_value_labels=labels, missing_ranges={"age": [999]})


def as_json(value):
    return json.dumps(value, default=str).encode()


WRITERS = {
    "csv.gz": lambda path: path.write_bytes(gzip.compress(CSV.encode())),
    "csv.bz2": lambda path: path.write_bytes(bz2.compress(CSV.encode())),
    "csv.xz": lambda path: path.write_bytes(lzma.compress(CSV.encode())),
    "json": lambda path: path.write_bytes(as_json(RECORDS)),
    "wrapped.json": lambda path: path.write_bytes(as_json({"count": 5, "data": RECORDS})),
    "columns.json": lambda path: path.write_bytes(as_json(COLUMNS)),
    "jsonl": lambda path: path.write_bytes(b"\n".join(map(as_json, RECORDS))),
    "114.dta": lambda path: write_stata(path, 114),
    "118.dta": lambda path: write_stata(path, 118),
    "sav": write_spss,
    "parquet": lambda path: frame().set_axis([3, 9, 4, 1, 7]).to_parquet(path),
}
STORED = ["rds", "rda", "RData", "xls", "ods"]


@pytest.fixture(params=[*WRITERS, *STORED])
def file(request, tmp_path):
    path = tmp_path / f"cases.{request.param}"
    if request.param in WRITERS:
        WRITERS[request.param](path)
    else:
        path.write_bytes((FILES / path.name).read_bytes())
    return path


def cells(source, **options):
    names, body = split_header(read_table(source, **options), ReadOptions())
    return [names, *body.cells.tolist()]


def test_every_format_gives_the_same_cells(file):
    assert cells(file) == CELLS
    assert not read_table(file).warnings


@pytest.mark.parametrize(
    "source", [frame(), pl.DataFrame(COLUMNS), pa.table(COLUMNS), FILES / "cases_text.rds"], ids=type
)
def test_so_does_every_data_frame(source):
    assert cells(source) == CELLS
    study = gwjax.load_study(source, breaks=[20], index_from="none")
    assert study.clusters.counts.tolist() == [[1, 1], [0, 1], [1, 0]]


@pytest.mark.parametrize("share", [0.3, 0.6])
def test_a_file_that_is_cut_short_is_a_plain_error(file, share):
    content = file.read_bytes()
    file.write_bytes(content[: int(share * len(content)) - 3])
    with pytest.raises(gwjax.InputError, match=file.name):
        read_table(file)


def test_the_classes_of_r_are_read_as_r_shows_them():
    assert cells(FILES / "classes.rds") == [
        ["midnight", "grade", "died", "delay", "parts", "sex", "infectors"],
        ["2024-01-09", "high", "True", "2", "2024-03-01", "female", "a; b"],
        ["", "", "", "3.5", "", "9", ""],
    ]


@pytest.mark.parametrize("name", ["outbreak.rda", "epicontacts.rds"])
def test_a_line_list_keeps_its_contacts_beside_it(name):
    table = read_table(FILES / name)
    assert table.cells[0].tolist() == ["id", "age", "onset"]
    assert table.links.cells.tolist() == [["from", "to"], ["b", "a"], ["c", "d"]]
    assert read_table(FILES / name, sheet="linelist").links is None
    assert cells(FILES / name, sheet="contacts") == table.links.cells.tolist()


def test_contacts_without_direction_are_doubted():
    assert [doubt.code for doubt in read_table(FILES / "undirected.rds").warnings] == ["links_undirected"]


def test_a_workspace_needs_a_choice():
    workspace = FILES / "workspace.RData"
    with pytest.raises(gwjax.InputError, match=r"several tables: cases, sizes, .*--sheet cases"):
        gwjax.read_evidence(workspace)
    with pytest.raises(gwjax.InputError, match="no one table 'run'"):
        gwjax.read_evidence(workspace, sheet="run")
    assert cells(workspace, sheet="cases") == CELLS
    assert gwjax.read_evidence(workspace, sheet="secondary_cases")[0].kind == "secondary_cases"


@pytest.mark.parametrize(
    ("name", "sheet", "sizes"),
    [
        ("sizes.rds", None, [1, 1, 2, 7]),
        ("workspace.RData", "sizes", [1, 1, 2, 7]),
        ("workspace.RData", "by_size", [1, 1, 2, 7]),
        ("workspace.RData", "by_cluster", [1, 2, 3]),
    ],
)
def test_vectors_and_tables_of_sizes(name, sheet, sizes):
    clusters = gwjax.read_clusters(FILES / name, sheet=sheet)
    assert np.repeat(clusters.sizes, clusters.frequency).tolist() == sizes


def test_a_table_that_does_not_say_what_it_counts_is_not_read_in_silence():
    def cases(**options):
        return gwjax.read_clusters(FILES / "workspace.RData", sheet="unnamed_table", **options).n_cases

    with pytest.warns(gwjax.DataWarning, match="does not say what 'Var1' is"):
        assert cases() == 13
    assert cases(size_column="Var1") == 13
    assert cases(cluster_column="Var1", size_column="Freq") == 6


def test_a_contact_matrix_keeps_its_rows_and_columns():
    labelled = pl.DataFrame({"age": ["0-19", "20+"], "0-19": [8, 1], "20+": [4, 9]})
    for source in (FILES / "matrix.rds", labelled):
        assert gwjax.read_contacts(source, ["20+", "0-19"], contactor="rows").matrix.tolist() == [
            [9, 1],
            [4, 8],
        ]


def test_a_function_is_no_table():
    with pytest.raises(gwjax.InputError, match="holds no table"):
        read_table(FILES / "function.rds")


def test_the_limits_hold_once_a_file_is_unpacked(tmp_path, monkeypatch):
    with pytest.raises(gwjax.BudgetError, match="cells"):
        read_table(FILES / "sequence.rds")
    (tmp_path / "ones.gz").write_bytes(gzip.compress(gzip.compress(b"1\n" * 5000)))
    pyarrow.parquet.write_table(pa.table({"size": np.ones(5000)}), tmp_path / "ones.parquet")
    monkeypatch.setattr("gwjax.io.raw.MAX_FILE_BYTES", 4000)
    monkeypatch.setattr("gwjax.io.raw.MAX_CELLS", 4000)
    for name, words in [("ones.gz", "unpacked"), ("ones.parquet", "cells")]:
        with pytest.raises(gwjax.BudgetError, match=words):
            read_table(tmp_path / name)


def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(gwjax.InputError, match=r'pip install "\.\[formats\]"'):
        read_table(FILES / "cases.xls")


def test_nested_json_records_and_their_spelling(tmp_path):
    (tmp_path / "a.json").write_text(
        '[{"id": 1, "age": {"years": 4}, "clade": 2.10}, {"id": 2, "from": [1, 3]}]'
    )
    assert cells(tmp_path / "a.json") == [
        ["id", "age.years", "clade", "from"],
        ["1", "4", "2.10", ""],
        ["2", "", "", "1; 3"],
    ]


def test_a_name_merged_across_columns(tmp_path):
    book = openpyxl.Workbook()
    for row in [("cluster", "age", "remarks"), (1, 30, "a", "b"), (1, 5, "a", "b"), (2, 44, "a", "b")]:
        book.active.append(row)
    book.active.merge_cells("C1:D1")
    book.save(tmp_path / "merged.xlsx")
    assert gwjax.read_clusters(tmp_path / "merged.xlsx").sizes.tolist() == [2, 1]


def test_text_that_only_starts_like_another_format(tmp_path):
    for text in ["X\n3\n1\n", "A\n3\n1\n", '"[0,20)","[20,Inf)"\n1,2\n']:
        (tmp_path / "a.csv").write_text(text)
        assert len(read_table(tmp_path / "a.csv").cells) == text.count("\n")
