"""Signs that a file which reads without a hitch does not mean what it was taken to mean."""

import re

import numpy as np

from gwjax.evidence.reading.columns import Columns
from gwjax.io.column import NO, YES, Column, listed
from gwjax.io.names import from_outside, from_within, words
from gwjax.io.options import comma_separated, option

# Values that mark a row as no case in any column, and those that do so in a column about the diagnosis.
_NEVER_A_CASE = re.compile(
    r"discard(ed)?( case)?|(not?|non)( a)? ?case|ruled out|denotified|duplicate[ds]?|false positive"
    r"|non cas|descartado|(not|non) (an )?outbreak|pseudo ?outbreak"
)
_NO_DIAGNOSIS = re.compile(
    r"neg(ative)?|not detected|contacts?|close contact|controls?|excluded|rejected|healthy|well|not ill"
    r"|uninfected|not infected|susceptible|invalid(ated)?"
)
_DIAGNOSIS = re.compile(
    r"((final|case|epi|lab|laboratory|pcr|rt|test|infection|record|classification|class|classif|status|def"
    r"|definition|results?|diagnosis|category|type|role|confirmation)( |$))+"
)
_FLAGS_CASES = re.compile(r"(is |was )?(a )?(case|infected|ill|sick|positive)|meets case def(inition)?")
_FLAGS_OTHERS = re.compile(r"(is )?(discarded|duplicate|excluded?|deleted|not a case)")
_CLASSIFICATIONS = {"confirmed", "probable", "suspected", "suspect", "possible"}


def doubt_non_cases(columns: Columns) -> None:
    """Warn of rows that a column marks as discarded, as a contact or as a duplicate."""
    for column in columns.all:
        if columns.is_ignored(column) or column in columns.selecting or not column.words:
            continue
        if marked := _marks_of_non_cases(columns, column):
            texts = column.distinct[0]
            others = [text for text in texts if text.casefold() not in marked]
            dropped = [text for text in texts if text.casefold() in marked]
            if 0 < len(others) <= 4 and all(others):
                condition = f"{column.name}={comma_separated(others)}"
            else:
                condition = f"{column.name}!={comma_separated(dropped)}"
            rows = np.isin(column.cells, dropped).sum()
            problem = (
                f"rows marked {listed(dropped)} may not be cases, but were counted: {rows:,}. Leave them out "
                f"with {option('where', [condition])}, or set {option('ignore_columns', [column.name])}"
            )
            columns.warnings.append(column.fault(dropped[0], problem))


def _marks_of_non_cases(columns: Columns, column: Column) -> set[str]:
    name = words(column.name)
    yes, no = column.words & {*YES, "1"}, column.words & {*NO, "0"}
    if yes | no == column.words:
        if _FLAGS_CASES.fullmatch(name) and yes and column in columns.unread:
            return no
        return yes if _FLAGS_OTHERS.fullmatch(name) else set()
    about_diagnosis = _DIAGNOSIS.fullmatch(name) and column in columns.unread
    return {
        word
        for word in column.words
        if _NEVER_A_CASE.fullmatch(words(word)) or (about_diagnosis and _NO_DIAGNOSIS.fullmatch(words(word)))
    }


def doubt_labels(columns: Columns, column: Column, types: tuple[str, ...]) -> None:
    """Warn of labels that give a case's place in its cluster or how sure its diagnosis is, not its kind."""
    if columns.options.types:
        return
    labels = {words(name) for name in types}
    confirm = f"If they are the types, list them in {option('types')}"
    read = f"{columns.table.name}: the labels in {column.name!r}, {listed(types)}, were read as types of case"
    first = any(from_outside(label) or label in ("index", "index case", "primary") for label in labels)
    if first and any(from_within(label) or label == "contact" for label in labels):
        columns.warnings.append(
            f"{read}, but seem to tell index cases from the others. If so, set "
            f"{option('index_column', column.name)}. {confirm}."
        )
    elif len(labels) > 1 and labels <= _CLASSIFICATIONS and columns.options.type_column is None:
        columns.warnings.append(
            f"{read}, but seem to say how sure each diagnosis is. If so, set "
            f"{option('ignore_columns', [column.name])}. {confirm}."
        )
