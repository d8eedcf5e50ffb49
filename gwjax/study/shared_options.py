"""Which of several files a reading option is for.

An option given for several files goes to those that can use it, as judged by their headers alone: to drop an option
because reading with it fails would hide real faults. One that has an effect on none of them is an error.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from gwjax.evidence.reading.columns import Columns
from gwjax.evidence.reading.dates import onset_columns
from gwjax.evidence.reading.labels import split_class
from gwjax.evidence.reading.readers import READERS
from gwjax.evidence.table import Evidence
from gwjax.evidence.trees.links import case_columns
from gwjax.io.bands import parse_ages
from gwjax.io.names import TYPE_PREFIX
from gwjax.io.options import ReadOptions
from gwjax.io.table import read_table
from gwjax.study.sources import Source

Options = dict[str, object]

_NAMING_COLUMNS = ("ignore_columns", "cluster_within", "covariates")
_SEVERAL_TABLES = (".xlsx", ".xlsm", ".xls", ".ods", ".rds", ".rda", ".rdata", ".json")
#: The options that need no columns, and so suit a list of sizes or a table that is already read.
FOR_ANY_TABLE = ("min_size", "censor_at")


def shared_out(
    shared: Mapping[str, object], files: Sequence[object], per_file: Sequence[Options]
) -> list[Options]:
    """For each file, the shared options that it can use. One that none can use goes to all, who will say why."""
    if len(files) == 1 or not shared:
        return [dict(shared) for _ in files]
    usable = [_usable(shared, file, options) for file, options in zip(files, per_file, strict=True)]
    for name in shared:
        if _is_used_in_full(name, shared, usable):
            continue
        for options in usable:
            options[name] = shared[name]
    return usable


def has_header(file: object) -> bool:
    """Whether data are a file or a DataFrame, whose columns can be looked at before they are read."""
    return isinstance(file, Path) or (hasattr(file, "columns") and not isinstance(file, Evidence))


def has_column(file: object, name: str, options: Options) -> bool:
    if has_header(file):
        return _columns(file, ReadOptions.from_mapping(options)).lookup(name) is not None
    table = file.table if isinstance(file, Source) else file
    return isinstance(table, Evidence) and name in table.covariates


def _columns(file: object, options: ReadOptions) -> Columns:
    table = read_table(file, sheet=options.sheet, encoding=options.encoding, decimal=options.decimal)
    return Columns(table, ReadOptions(layout=options.layout))


def _is_used_in_full(name: str, shared: Mapping[str, object], usable: Sequence[Options]) -> bool:
    """Whether some file takes the option, and each column or condition that it lists: a slip must not pass."""
    taken = [options[name] for options in usable if name in options]
    if name not in (*_NAMING_COLUMNS, "where"):
        return bool(taken)
    items = {item for part in taken for item in part}  # type: ignore[attr-defined]
    return items == set(getattr(ReadOptions.from_mapping({name: shared[name]}), name) or ())


def _usable(shared: Mapping[str, object], file: object, its_options: Options) -> Options:
    if not has_header(file):
        if hasattr(file, "read"):  # an open file can be read only once
            return dict(shared)
        return {name: value for name, value in shared.items() if name in FOR_ANY_TABLE}

    is_workbook = isinstance(file, Path) and file.suffix.lower() in _SEVERAL_TABLES
    usable = {name: value for name, value in shared.items() if name != "sheet" or is_workbook}
    options = ReadOptions.from_mapping(its_options | usable)
    columns = _columns(file, options)
    narrowed = {name: _part_for(columns, name, options) for name in usable}
    return {name: value for name, value in narrowed.items() if value not in (None, ())}


def _part_for(columns: Columns, name: str, options: ReadOptions) -> object:
    """As much of an option as a file can use: all of it, some items of its list, or None."""
    value = getattr(options, name)
    if value is None:
        return None
    if name.endswith("_column") and not name.startswith("links_"):
        return value if columns.lookup(value) else None
    if name == "links_file":
        return value if case_columns(columns) and not columns.matches("secondary") else None
    if name in _NAMING_COLUMNS:
        return tuple(column for column in value if column == "none" or columns.lookup(column))
    if name == "where":
        return tuple(text for text in value if columns.lookup(text.partition("=")[0].rstrip("! ")))
    if name == "types" and not (_has_labels(columns, options) or _has_classes(columns, options)):
        return _counts(columns, options)
    return value if all(test(columns, options) for names, test in _NEEDS if name in names) else None


def _is_line_list(columns: Columns, options: ReadOptions) -> bool:
    has_ids = any(_has(columns, options, role) for role in ("cluster", "case", "infector"))
    return _has_labels(columns, options) or (
        has_ids and not (columns.matches("size") or _counts(columns, options))
    )


def _has(columns: Columns, options: ReadOptions, role: str) -> bool:
    """Whether a column plays this role, by its usual name or by the option that names one."""
    named = getattr(options, f"{role}_column")
    return bool(columns.matches(role) or (named and columns.lookup(named)))


def _case_attributes(columns: Columns) -> list[str]:
    return [name for reader in READERS.values() for name in reader.case_attributes(columns)]


def _has_dates(columns: Columns, options: ReadOptions) -> bool:
    return (
        _has(columns, options, "date")
        or _has(columns, options, "start")
        or bool(onset_columns(columns) or columns.matches("last_date"))
    )


def _has_ages(columns: Columns, options: ReadOptions) -> bool:
    if options.type_column and columns.lookup(options.type_column):
        return True
    if columns.matches("age") or any("age" in name or parse_ages(name) for name in _case_attributes(columns)):
        return True
    # Such as age_group; but beside a size, an age can only be a summary of the cluster.
    is_age = [re.search(r"(?<![a-z])age", column.name.casefold()) for column in columns.all]
    return any(is_age) and not columns.matches("size")


def _has_labels(columns: Columns, options: ReadOptions) -> bool:
    """Whether each row gives a case's type, by name or by age."""
    is_named = options.type_column and columns.lookup(options.type_column)
    by_age = options.breaks and _has_ages(columns, options)
    return bool(is_named or columns.matches("type") or by_age or _case_attributes(columns))


def _has_classes(columns: Columns, options: ReadOptions) -> bool:
    labels = [split_class(text)[0] for text in options.classes or ()]
    return bool(labels) and (any(map(columns.lookup, labels)) or bool(columns.matches("type")))


def _counts(columns: Columns, options: ReadOptions) -> tuple[str, ...]:
    """Those of the stated types for which the file has a column."""
    return tuple(
        name for name in options.types or () if columns.lookup(name) or columns.lookup(TYPE_PREFIX + name)
    )


def _holds_secondary_cases(columns: Columns, options: ReadOptions) -> bool:
    return _has(columns, options, "secondary") and not _has(columns, options, "cluster")


#: What a file must have for some options to apply to it. Any other option suits every file.
_NEEDS: list[tuple[tuple[str, ...], Callable[[Columns, ReadOptions], bool]]] = [
    (("blank_ids", "sporadic_ids", "similar_ids", "several_index", "links_file", "bad_links"), _is_line_list),
    (("one_cluster", "introductions"), _is_line_list),
    (("breaks", "age_unit"), lambda *file: _has_ages(*file) or _has_classes(*file)),
    (("classes",), lambda *file: _has_labels(*file) or _has_classes(*file)),
    (("as_of", "quiet_days"), _has_dates),
    (("zero_truncated",), _holds_secondary_cases),
    (
        ("min_size",),
        lambda *file: _has(*file, "size") or _has(*file, "infector") or not _holds_secondary_cases(*file),  # type: ignore[call-arg]
    ),
]
