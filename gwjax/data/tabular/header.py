"""Where a table's header is, and which of the rows around it are not data."""

import re
from dataclasses import replace

import numpy as np

from gwjax.data.options import ReadOptions, option
from gwjax.data.tabular.names import TYPE_PREFIX, USUAL, has_role, is_usual, key
from gwjax.data.tabular.table import Table, is_number
from gwjax.errors import InputError

_TOTAL = re.compile(r"\n((?:grand |sub-?)?(?:totals?|sum)(?: cases)?:?)(?=\n)", re.IGNORECASE)
_REMARK = re.compile(r"(#|\*|notes?\b|sources?\b).* ", re.IGNORECASE)
_HEADER_WITHIN = 20


def split_header(table: Table, options: ReadOptions) -> tuple[list[str], Table]:
    """The columns' names and the rows of data. A bare list of sizes is given the name "size"."""
    header = _header_row(table, options)
    names = list(table.cells[header])
    if all(is_number(name) and name not in (options.types or ()) for name in names if name):
        return ["size"], _bare_sizes(table)
    body = _body(table, header)
    if len(names) == 1:
        stated = key(names[0]) in _asked(options) or names[0].startswith(TYPE_PREFIX)
        if not (stated or has_role(names[0], "size", "cluster")):
            table.warnings.append(
                f"{table.where(header)}: {names[0]!r} was taken for a header, and the numbers under it for "
                f"cluster sizes. Confirm with {option('size_column', names[0])}."
            )
            names = ["size"]
    return names, body


def _bare_sizes(table: Table) -> Table:
    if 1 not in table.cells.shape:
        raise InputError(
            f"{table.where(0)} holds numbers where the header should be. Add a row of column names, such as "
            "'size,frequency' or one per type; a bare list of sizes must be one row or one column."
        )
    table.notes.append(f"{table.name} has no header, so its numbers were read as cluster sizes.")
    rows = np.resize(table.row_numbers, table.cells.size)
    return replace(table, cells=table.cells.reshape(-1, 1), row_numbers=rows)


def _asked(options: ReadOptions) -> set[str]:
    """The names that the options lead one to expect in the header."""
    names = [*(options.types or ()), *(getattr(options, f"{role}_column", None) for role in USUAL)]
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
        score = (sum(is_usual(name) or key(name) in asked for name in names), len(names))
        if score[0] and score > best and not (has_numbers and at):
            header, best = at, score
        if best[0] > 1 and best[1] == len(row):  # a full row of names: what follows is data, whatever it says
            break
    table.notes += [f"{table.where(row)} was skipped, as it is above the header." for row in range(header)]
    return header


def _body(table: Table, header: int) -> Table:
    """The rows under the header, without repeats of it, totals and closing remarks."""
    cells, first = table.cells, table.cells[:, 0]
    skipped = {int(row): "a repeat of the header" for row in np.flatnonzero(first == first[header])}
    skipped = {row: why for row, why in skipped.items() if (cells[row] == cells[header]).all()}
    for text in set(_TOTAL.findall("\n" + "\n".join(first) + "\n")):  # one search, not one a row
        skipped |= dict.fromkeys(np.flatnonzero(first == text).tolist(), "a total")
    end = len(cells)
    while end > header + 1 and " " in first[end - 1] and not any(cells[end - 1, 1:]):
        end -= 1
    apart = False  # a lone text may be a case with only an ID, unless it is set apart or worded as a remark
    for row in range(end, len(cells)):
        apart = apart or table.row_numbers[row] > table.row_numbers[row - 1] + 1
        if (apart or _REMARK.match(first[row])) and not is_number(first[row]):
            skipped[row] = "a remark"
    keep = np.arange(len(cells)) > header
    for row, why in sorted(skipped.items()):
        if keep[row]:
            keep[row] = False
            table.warnings.append(
                f"{table.where(row)} ({first[row]!r}) was skipped as {why}; delete it if so."
            )
    if not keep.any():
        raise InputError(f"{table.name} has a header but no data; it needs at least one row under it.")
    return table.select(slice(header + 1, None) if keep[header + 1 :].all() else keep)  # a slice is no copy
