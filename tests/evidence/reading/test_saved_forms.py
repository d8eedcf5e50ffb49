"""A file as people save it reads as the clean one does, or is refused with the cause."""

import io
import subprocess
import sys
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from gwjax import BudgetError, DataWarning, InputError, read_clusters
from gwjax.io import raw
from gwjax.io.table import read_table

CLEAN = "cluster,age,onset\nKöln,0.5,2013-01-02\nKöln,45,2013-02-01\n2,31,2013-03-21\n2,NR,2013-03-25\n"
ROWS = [line.split(",") for line in CLEAN.splitlines()]


def assert_as_clean(clusters):
    assert clusters.counts.tolist() == [[1, 1], [0, 1]]
    assert clusters.untyped.tolist() == [0, 1]
    assert clusters.index_counts.tolist() == [[1, 0], [0, 1]]
    assert clusters.labels == ["cluster Köln", "cluster 2"]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


FORMS = {
    **{codec: CLEAN.encode(codec) for codec in ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    "cr": CLEAN.replace("\n", "\r"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "  "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "padding": CLEAN.replace(",", "\u00a0, "),
    "padded quotes": "\n".join(" , ".join(f'"{cell}"' for cell in row) for row in ROWS),
    "title": "Cases so far\n\n" + CLEAN,
    "title with commas": "Cases by cluster, age, and onset\nDate:,2024-01-01,\n" + CLEAN,
    "empty rows and columns": CLEAN.replace("\n", ",,\n,,,,\n\n"),
    "header case": CLEAN.replace("cluster,age,onset", "CLUSTER_ID,Age (years),Date of onset"),
    "float ID": CLEAN.replace("2,31", "2.0,31.0"),
    "decomposed accent": CLEAN.replace("ö", "o\u0308", 1),
    "xlsx": workbook(
        cases=[
            ["Cases so far"],
            [],
            ROWS[0],
            ["Köln", 0.5, datetime(2013, 1, 2)],
            ["Köln", 45, datetime(2013, 2, 1, 9, 30)],
            [2, "31", 41354],
            ["2", None, "25 Mar 2013"],
        ]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_form(read, form):
    assert_as_clean(read(FORMS[form], breaks=[20]))


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        (CLEAN.encode("cp1252"), "--encoding"),
        (CLEAN + "Total,4,\n", "row 6 ('Total') was skipped as a total"),
        (CLEAN + "\nData from the ministry,,\n", "skipped as a remark"),
        (CLEAN.replace("2,31", "cluster,age,onset\n2,31"), "repeat of the header"),
        (workbook(first=ROWS, second=[["size"], [3]]), "only 'first' was read"),
    ],
    ids=["code page", "total", "remark", "two headers", "two sheets"],
)
def test_saved_form_with_a_doubt(read, content, doubt):
    assert_as_clean(read(content, doubt, breaks=[20]))


def test_options_settle_encoding_and_sheet(read):
    assert read("cluster,type\n1,дети\n".encode("cp1251"), encoding="cp1251").types == ("дети",)
    assert read(workbook(first=ROWS, second=[["size"], [3]]), sheet="second").n_cases == 3


def test_a_short_row_is_doubted(read):
    read("cluster,age\n1,30\n1", "row 3 has fewer cells", breaks=[20])


def test_data_frames_and_open_files():
    frame = pd.read_csv(io.StringIO(CLEAN), na_values="NR", parse_dates=["onset"])
    for source in [frame, frame.set_index("cluster"), frame.convert_dtypes(), io.StringIO(CLEAN)]:
        assert_as_clean(read_clusters(source, breaks=20))
    frame["age"] = pd.cut(frame["age"], [0, 20, np.inf], right=False)
    assert_as_clean(read_clusters(frame, breaks=20))


def test_doubts_are_issued_as_warnings():
    with pytest.warns(DataWarning, match="total"):
        read_clusters(io.StringIO(CLEAN + "Total,4,\n"))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("\n ,\n", {}, "data.csv is empty"),
        ("size\n", {}, "header but no data"),
        ('cluster,note\n1,"open\n2,x\n', {}, "row 2 .* unclosed quote"),
        ("cluster,age\n1,2\n1,2,5\n", {}, "row 3 has more cells"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", {}, "not a text file|not valid"),
        (b"\xd0\xcf\x11\xe0", {}, "protected by a password"),
        (b"PK\x03\x04", {}, "may be damaged"),
        (workbook(a=[["size"], ["=1+1"]]), {}, "row 2 has a formula"),
        (workbook(about=[["by", "on"], ["me", "Monday"]], cases=ROWS), {}, "only 'about' was read"),
        (workbook(a=ROWS), {"sheet": "b"}, "no sheet 'b'"),
        (CLEAN, {"encoding": "klingon"}, "unknown"),
        (CLEAN, {"encoding": "ascii"}, "near line 2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match="Cannot read"):
        read_clusters(tmp_path / "absent.csv")


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("1.234,2", None, 1.234),
        ('"1,234",2', None, 1234),
        ("1,234;0,5", None, 1.234),
        ("1.234;0,5", None, 1234),
        ("1.234;2", "comma", 1234),
        ("1 234,5;2", None, 1234.5),
        ("5.009E+03;2", None, 5009),
        ("inf;2", None, None),
    ],
)
def test_numbers(text, decimal, value):
    grid = read_table(io.StringIO(text), decimal=decimal)
    assert grid.number(grid.cells[0, 0]) == value


def test_an_ambiguous_number_is_refused(read):
    with pytest.raises(InputError, match=r"row 2: '1.000' could be 1 or 1000.*--decimal"):
        read("size;frequency\n1;1.000\n")


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_CELLS"])
def test_limits_on_the_file(read, monkeypatch, limit):
    monkeypatch.setattr(raw, limit, 10)
    with pytest.raises(BudgetError, match="the most that gwjax reads"):
        read(CLEAN)


def test_reading_text_imports_nothing_slow():
    code = (
        "import io, sys, gwjax; gwjax.read_clusters(io.StringIO('size\\n1'));"
        "assert not {'jax', 'pandas', 'openpyxl'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
