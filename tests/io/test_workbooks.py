"""Merged cells, formulas and sheets."""

import io
import re
import zipfile

import openpyxl
import pytest

from gwjax import InputError


def workbook(rows, merged=(), results=None, recalculate=True):
    """A workbook whose formulas all have the saved result `results`: a number, a text, or none."""
    book, file, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.active.title = "empty"
    sheet = book.create_sheet("cases & more")
    for row in rows:
        sheet.append(row)
    for cells in merged:
        sheet.merge_cells(cells)
    book.calculation.fullCalcOnLoad = recalculate
    book.save(file)
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            text = source.read(name).decode()
            if results is not None:
                kind = ' t="str"' if isinstance(results, str) else ""
                text = re.sub(r">(<f>.*?</f>)(<v ?/>|<v></v>)", rf"{kind}>\1<v>{results}</v>", text)
            target.writestr(name, text)
    return edited.getvalue()


def test_a_merged_flag_holds_for_all_its_rows(read):
    rows = [["size", "censored"], [10, "yes"], [12], [15], [1, "no"], [2]]
    assert read(workbook(rows, ["B2:B4"])).censored.tolist() == [1, 1, 1, 0, 0]


def test_merged_ids_labels_and_sizes_in_a_line_list(read):
    rows = [
        ["Cases so far"],
        ["cluster", "type", "size", "id"],
        ["A", "x", 3, 1],
        [None] * 3 + [2],
        [None, "y", None, 3],
        ["B", "y", 1, 4],
    ]
    clusters = read(workbook(rows, ["A1:D1", "A3:A5", "B3:B4", "C3:C5"]))
    assert clusters.counts.tolist() == [[2, 1], [0, 1]]


def test_a_case_that_takes_two_rows_is_one_case(read):
    rows = [["cluster", "type"], ["A", "x"], [], ["A", "y"]]
    assert read(workbook(rows, ["A2:A3", "B2:B3"])).n_cases == 2


def test_a_header_of_two_rows(read):
    rows = [["cluster", "cases"], [None, "child", "adult"], ["A", 1, 2], ["B", 0, 1]]
    assert read(workbook(rows, ["A1:A2", "B1:C1"])).counts.tolist() == [[1, 2], [0, 1]]


@pytest.mark.parametrize("cells", ["A2:A3", "A2:B2"])
def test_a_merged_count_is_refused(read, cells):
    with pytest.raises(InputError, match="row 2: 'child' is 3 in merged cells"):
        read(workbook([["child", "adult"], [3, 1], [1, 2]], [cells]))


@pytest.mark.parametrize("results", [None, 0])
def test_uncalculated_formulas(read, results):
    with pytest.raises(InputError, match="row 2 has a formula under 'adult'"):
        read(workbook([["child", "adult"], [1, "=1+2"], [2, "=2+2"], [1, 1]], results=results))
    unused = [["cluster", "age", "days"], ["A", 1, "=1+2"], ["A", 2, "=2+2"]]
    assert read(workbook(unused, results=results)).n_cases == 2


def test_calculated_formulas(read):
    rows = [["child", "adult"], [1, "=A2-1"], [0, 1]]
    assert read(workbook(rows, results=0, recalculate=False)).counts.tolist() == [[1, 0], [0, 1]]
    assert read(workbook(rows, results=3)).counts.tolist() == [[1, 3], [0, 1]]


def test_a_formula_may_give_empty_text(read):
    rows = [
        ["cluster", "type", "censored"],
        ["A", "child", '=IF(1,"")'],
        ["A", "adult", '=IF(1,"")'],
        ["B", "adult"],
    ]
    clusters = read(workbook(rows, results=""))
    assert (clusters.n_clusters, clusters.censored.any()) == (2, False)


def test_the_advice_names_a_sheet_that_was_not_read(read):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["by", "on"])
    book.create_sheet("cases").append([3])
    book.save(file)
    with pytest.raises(InputError, match="--sheet cases") as caught:
        read(file.getvalue())
    assert "--sheet Sheet" not in str(caught.value)
