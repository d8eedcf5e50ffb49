"""Where a table's header is, and which of the rows around it are not data."""

import re
from dataclasses import replace

import numpy as np

from gwjax.errors import InputError
from gwjax.io.names import TYPE_PREFIX, has_role, is_of_tracing, is_usual, key
from gwjax.io.options import ReadOptions, option
from gwjax.io.table import MERGED_BELOW, MERGED_BESIDE, Table, is_number
from gwjax.messages import note, warning

_TOTAL = re.compile(r"\n((?:grand |sub-?)?(?:totals?|sum)(?: cases)?:?)(?=\n)", re.IGNORECASE)
_REMARK = re.compile(r"(#|\*|notes?\b|sources?\b).* ", re.IGNORECASE)
_HASHTAG = re.compile(r"#[a-z]")
_HEADER_WITHIN = 20
_OF_TRACING = ("infector", "infectee", "secondary", "infectors", "generations")
_ALSO_VALUES = {
    *("unknown", "missing", "index", "indexcase", "primary", "primarycase", "secondary", "source", "parent"),
    *("household", "outbreak", "ongoing", "censored", "major", "offspring", "reported"),
}
_ROW_NAMES = ("", "Unnamed: 0", "X", "...1")  # as R, pandas and readr head them
_UNNAMED_VECTOR = ("x", "v1", "0")


def split_header(table: Table, options: ReadOptions) -> tuple[list[str], Table]:
    """The columns' names and the rows of data. A bare list of sizes is given the name "size"."""
    table = _fill_merged(table)
    header = _header_row(table, options)
    names, table = _names(table, header)
    if len(names) == 2 and _is_vector(names) and header + 1 < len(table.cells):
        _check_row_names(table, header, options)
        merged = None if table.merged is None else table.merged[:, 1:]
        table, names = replace(table, cells=table.cells[:, 1:], merged=merged), names[1:]
        if key(names[0]) in _UNNAMED_VECTOR and key(names[0]) not in _asked(options):
            table.notes.append(
                note(
                    "read_as_sizes", f"{table.name} holds one column beside row names, read as cluster sizes."
                )
            )
            names = ["size"]
    named = (*(options.types or ()), *options.named_columns().values())
    if all(is_number(name) and name not in named for name in names if name):
        return ["size"], _bare_sizes(table)
    body = _body(table, header)
    if names == ["Var1", "Freq"] and not options.named_columns():  # R's table() of a vector with no name
        table.warnings.append(
            warning(
                "sizes_assumed",
                f"{table.name} does not say what 'Var1' is. It was taken for a cluster size, and 'Freq' for the "
                "number of such clusters.",
                f"Confirm with {option('size_column', 'Var1')}; if 'Var1' holds cluster IDs, set "
                f"{option('cluster_column', 'Var1')} and {option('size_column', 'Freq')}.",
            )
        )
    if len(names) == 1:
        stated = key(names[0]) in _asked(options) or names[0].startswith(TYPE_PREFIX)
        stated = stated or bool(
            options.links_file or options.one_cluster or options.introductions or table.links
        )
        if not (
            stated or has_role(names[0], "size", "cluster", "case", "age", "date") or is_of_tracing(names[0])
        ):
            table.warnings.append(
                warning(
                    "sizes_assumed",
                    f"{table.where(header)}: {names[0]!r} was taken for a header, and the numbers under it for "
                    "cluster sizes.",
                    f"Confirm with {option('size_column', names[0])}.",
                )
            )
            names = ["size"]
    return names, body


def _fill_merged(table: Table) -> Table:
    """The table with each merged value in all the rows that it spans."""
    if table.merged is None:
        return table
    rows = np.arange(len(table.cells))[:, None]
    holder = np.maximum.accumulate(np.where(table.merged == MERGED_BELOW, 0, rows), axis=0)
    return replace(table, cells=np.take_along_axis(table.cells, holder, axis=0))


def _names(table: Table, header: int) -> tuple[list[str], Table]:
    """The header's names. One that is merged across columns names the further ones as in "remarks (2)"."""
    names = list(table.cells[header])
    if table.merged is None:
        return names, table
    is_beside, first = table.merged == MERGED_BESIDE, 0
    for column, name in enumerate(names):
        if name or not is_beside[header, column]:
            first = column
        else:
            names[column] = f"{names[first]} ({column - first + 1})"
    return names, replace(table, merged=np.where(is_beside, 0, table.merged).astype(np.int8))


def _is_vector(names: list[str]) -> bool:
    """Whether two columns are row names and a vector that has no name of its own."""
    return names[0] in _ROW_NAMES and key(names[1]) in _UNNAMED_VECTOR


def _check_row_names(table: Table, header: int, options: ReadOptions) -> None:
    """A vector whose names are numbers, but not those of its rows, may be a table of frequencies."""
    names = table.cells[header + 1 :, 0].tolist()
    if options.named_columns() or not all(name.isdecimal() for name in names):
        return
    numbers = np.array(names, np.float64)
    if numbers[0] > 1 or (np.diff(numbers) != 1).any():
        table.warnings.append(
            warning(
                "row_names_assumed",
                f"{table.name}: the first column was taken for row names, and the second for cluster sizes.",
                f"Confirm with {option('size_column', table.cells[header, 1])}; if they are sizes and how often "
                "each was seen, head them 'size,frequency'.",
            )
        )


def _bare_sizes(table: Table) -> Table:
    if 1 not in table.cells.shape:
        raise InputError(
            f"{table.where(0)} holds numbers where the header should be. Add a row of column names, such as "
            "'size,frequency' or one per type; a bare list of sizes must be one row or one column."
        )
    table.notes.append(
        note("read_as_sizes", f"{table.name} has no header, so its numbers were read as cluster sizes.")
    )
    rows = np.resize(table.row_numbers, table.cells.size)
    merged = None if table.merged is None else table.merged.reshape(-1, 1)
    return replace(table, cells=table.cells.reshape(-1, 1), row_numbers=rows, merged=merged)


def _asked(options: ReadOptions) -> set[str]:
    """The names that the options lead one to expect in the header."""
    names = [*(options.types or ()), *options.named_columns().values()]
    return {key(name) for name in names if name}


def _header_row(table: Table, options: ReadOptions) -> int:
    """The row with the most known names above the first row of data; the first row if none has any."""
    asked, top = _asked(options), table.cells[:_HEADER_WITHIN]
    header, best = 0, (0, 0)
    for at, row in enumerate(top):
        names = [text for text in row if text]
        has_numbers = any(map(is_number, names))
        if is_number(names[0]) or (has_numbers and best[0]):
            break
        known = [
            name for name in names if is_usual(name) or has_role(name, *_OF_TRACING) or key(name) in asked
        ]
        if at and all(top[0]) and all(key(name) in _ALSO_VALUES for name in known):
            continue  # under a full row, such words are likelier to be its data
        score = (len(known), len(names))
        if score[0] and score > best and not (has_numbers and at):
            header, best = at, score
        if best[0] > 1 and best[1] == len(row):  # a full row of names: what follows is data, whatever it says
            break
    if table.merged is not None:  # names that span two rows stand beside a second row of names
        while header + 2 < len(table.cells) and MERGED_BELOW in table.merged[header + 1]:
            header += 1
    table.notes += [
        note("title_skipped", f"{table.where(row)} was skipped, as it is above the header.")
        for row in range(header)
    ]
    return header


def _body(table: Table, header: int) -> Table:
    """The rows under the header, without repeats of it, totals and closing remarks."""
    cells, first = table.cells, table.cells[:, 0]
    skipped = {int(row): "a repeat of the header" for row in np.flatnonzero(first == first[header])}
    skipped = {row: why for row, why in skipped.items() if (cells[row] == cells[header]).all()}
    for text in set(_TOTAL.findall("\n" + "\n".join(first) + "\n")):  # one search, not one a row
        skipped |= dict.fromkeys(np.flatnonzero(first == text).tolist(), "a total")
    if cells.shape[1] > 1:  # the word may also stand beside a blank, or a row's name
        beside = np.flatnonzero((first == "") | (first[header] in _ROW_NAMES))
        totals = set(_TOTAL.findall("\n" + "\n".join(cells[beside, 1]) + "\n"))
        skipped |= {int(row): "a total" for row in beside if totals and cells[row, 1] in totals}
    end = len(cells)
    if first[-1] == "```":  # the table was copied from Markdown
        end -= 1
        skipped[end] = "a remark"
    while end > header + 1 and " " in first[end - 1] and not any(cells[end - 1, 1:]):
        end -= 1
    apart = False  # a lone text may be a case with only an ID, unless it is set apart or worded as a remark
    for row in range(end, len(cells)):
        apart = apart or table.row_numbers[row] > table.row_numbers[row - 1] + 1
        if (apart or _REMARK.match(first[row])) and not is_number(first[row]):
            skipped[row] = "a remark"
    keep = np.arange(len(cells)) > header
    under_header = [text for text in cells[header + 1 : header + 2].ravel() if text]
    if len(under_header) > 1 and all(map(_HASHTAG.match, under_header)):
        keep[header + 1] = False
        table.notes.append(
            note("tags_skipped", f"{table.where(header + 1)} was skipped, as it holds HXL tags.")
        )
    if cells.shape[1] > 1 and set(under_header) == {"-"}:
        skipped[header + 1] = "a row of units"
    for row, why in sorted(skipped.items()):
        if keep[row]:
            keep[row] = False
            label = next((text for text in cells[row, :2] if text and not is_number(text)), first[row])
            table.warnings.append(
                warning(
                    "row_skipped",
                    f"{table.where(row)} ({label!r}) was skipped as {why}.",
                    "If that is right, delete it.",
                    row=table.row_numbers[row],
                )
            )
    if not keep.any():
        raise InputError(f"{table.name} has a header but no data; it needs at least one row under it.")
    return table.select(slice(header + 1, None) if keep[header + 1 :].all() else keep)  # a slice is no copy
