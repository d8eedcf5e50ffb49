"""What the rows of any kind of file may say: counts, frequencies, how they were observed, and who is no case."""

import re

import numpy as np

from gwjax.declarations import comma_separated
from gwjax.errors import InputError, UnsettledError
from gwjax.evidence.reading.columns import Columns, in_quotes, numbers_the_rows
from gwjax.io.column import BLANK, NO, YES, Column
from gwjax.io.names import USUAL, could_be_type, key, words
from gwjax.io.options import option
from gwjax.shapes import Flags, Integers

_AT_LEAST = re.compile(r"(?:>=|\u2265|at least)\s*(\d+)|(\d+)\s*(?:\+|or more)", re.I)
_MORE_THAN = re.compile(r"(?:>|more than|over)\s*(\d+)", re.I)


def counts_or_bounds(column: Column, least: int, advice: str = "") -> tuple[Integers, Flags]:
    """Whole numbers, and which of them are lower bounds, written as 5+, >=5 or >4."""
    column.check_unmerged()
    texts, codes = column.distinct
    bounds = [lower_bound(text) for text in texts]
    plain = np.array(
        [text if bound is None else str(bound) for text, bound in zip(texts, bounds, strict=True)], object
    )
    if not column.known.all():
        unknown = ",".join(text for text in texts if column.is_missing(text))
        advice += (
            f". To leave out the rows that give none, set {option('where', [f'{column.name}!={unknown}'])}"
        )
    values = column.with_cells(plain[codes]).counts(
        least=least, advice=f", or a lower bound such as 5+{advice}"
    )
    return values, np.array([bound is not None for bound in bounds])[codes]


def lower_bound(text: str) -> int | None:
    """5 for "5+", ">=5" or ">4"; None for any other text."""
    if match := _AT_LEAST.fullmatch(text):
        return int(match[1] or match[2])
    return int(match[1]) + 1 if (match := _MORE_THAN.fullmatch(text)) else None


def frequencies(columns: Columns, outcomes: Integers, units: str) -> Integers:
    """How many `units` each row stands for, which may be none."""
    name, is_ascending = columns.table.name, len(outcomes) > 1 and bool((np.diff(outcomes) > 0).all())
    column = columns.find("frequency")
    if column is None and is_ascending:  # each outcome is there once, as in a frequency table
        numeric = [other for other in columns.unexplained() if other.is_numeric]
        if counting := [
            other for other in numeric if key(other.name).endswith((units, "individuals", "people"))
        ]:
            column = columns.assign("frequency", counting[0])
        elif others := [other.name for other in numeric if could_be_type(other.name)]:
            raise UnsettledError(
                f"{name} looks like a frequency table, in which {others[0]!r} says how many {units} each row "
                f"stands for. Set {option('frequency_column', others[0])}, or {option('ignore_columns', others[:1])}.",
                frequency_column=others[0],
            )
    if column is None:
        return np.ones(len(outcomes), np.int64)
    column.check_unmerged()
    frequency = column.counts()
    columns.leave_out(frequency == 0, "frequency 0")
    columns.ledger.row_is = f"a count of {units}"
    if not frequency.any():
        raise InputError(f"{name} has frequency 0 in every row; it needs at least one observation.")
    is_vague = columns.options.frequency_column is None and key(column.name) in USUAL["frequency"][-1]
    if is_vague and len(frequency) > 3 and numbers_the_rows(frequency.astype(float)):
        columns.warn(
            "frequency_may_be_row_numbers",
            f"{name}: {column.name!r} was read as how many {units} each row stands for, but looks like row "
            "numbers.",
            f"Set {option('ignore_columns', [column.name])}, or confirm with "
            f"{option('frequency_column', column.name)}.",
        )
    return frequency


def minimum_sizes(columns: Columns, stated: Integers) -> Integers:
    """Each row's minimum size: its own, or where that is BLANK, the option's."""
    asked = columns.options.min_size
    if ((stated == BLANK) | (stated == asked)).any():
        columns.applies("min_size")
    return np.where(stated == BLANK, asked, stated)


_STILL_GROWING = {"censored", "ongoing", "open", "active"}
_ENDED = {"complete", "completed", "uncensored", "closed", "ended", "over", "finished", "extinct"}
_MEANS_ENDED = re.compile(rf"(is |has )?({'|'.join(_ENDED)}|minor|observed)")


def observation(columns: Columns, role: str) -> Integers:
    """Each row's censored, major, min_size or seeds; BLANK where it gives none."""
    if (column := columns.find(role)) is None:
        if role == "censored":
            _doubt_unread_status(columns)
        return np.full(len(columns.table.cells), BLANK)
    if unsure := [text for text in column.distinct[0] if text and column.is_missing(text)]:
        columns.warn(
            "unknown_read_as_blank",
            column.fault(unsure[0], "such cells were read as blank, which is the default"),
        )
    if role not in ("censored", "major"):
        return column.counts(least=1, blank=BLANK)
    if _MEANS_ENDED.fullmatch(words(column.name)) and column.words & {*YES, "1"}:
        columns.warn(
            "flag_may_be_reversed",
            f"{columns.table.name}: a yes in {column.name!r} was read as {role}, but its name says the "
            "opposite.",
            f"Give {option(f'{role}_column')} a column in which yes means {role}, under another name.",
        )
    return _censored(columns, column) if role == "censored" else _major(columns, column)


def _censored(columns: Columns, column: Column) -> Integers:
    # One column may sort clusters into ended, ongoing and major, if it is named for both roles.
    not_censored = {"minor", "major"} if column in columns.matches("major") else {"minor"}
    advice = ""
    if "major" in column.words:
        advice = f". If the column also marks major outbreaks, name it in {option('major_column')} too"
    return column.flags(yes=_STILL_GROWING, no=_ENDED | not_censored, advice=advice)


def _major(columns: Columns, column: Column) -> Integers:
    growing = [text for text in column.distinct[0] if text.casefold() in _STILL_GROWING]
    if growing and column not in columns.matches("censored"):
        problem = (
            "a cluster that may still grow is censored, whereas a major outbreak is known never to die out"
        )
        if columns.matches("censored") or column.words & {*YES, "1"}:
            column.refuse(growing, f"{problem}. Write no here, and yes in a column 'censored'")
        else:
            advice = f"{problem}. Correct it, or set {option('censored_column', column.name)}"
            both = {"major_column": column.name} if "major" in column.words else {}
            raise UnsettledError(column.fault(growing[0], advice), censored_column=column.name, **both)
    return column.flags(yes=["major"], no={"minor", *_ENDED, *_STILL_GROWING})


def _doubt_unread_status(columns: Columns) -> None:
    for column in columns.unexplained():
        if "ongoing" in column.words and re.fullmatch(
            r"((cluster|outbreak|chain) )?(status|state)", words(column.name)
        ):
            text = next(text for text in column.distinct[0] if text.casefold() == "ongoing")
            columns.warn(
                "status_not_read",
                column.fault(text, "the cluster was read as complete"),
                f"Set {option('censored_column', column.name)} if it may still grow, or "
                f"{option('ignore_columns', [column.name])}.",
            )


# Values that mark a row as no case in any column, and those that do so in a column about the diagnosis.
_NEVER_A_CASE = re.compile(
    r"(case )?discard(ed)?( case| \W*not a case\W*)?|(not?|non)( a)?[ -]?case(\W+discarded\W*)?"
    r"|ruled out|denotified|duplicate[ds]?|false positive"
    r"|non cas|descartado|(not|non) (an )?outbreak|pseudo ?outbreak"
)
_NO_DIAGNOSIS = re.compile(
    r"neg(ative)?|not detected|contacts?|close contact|controls?|excluded|rejected|healthy|well|not ill"
    r"|uninfected|not infected|susceptible|invalid(ated)?|contact of contact|event"
)
_DIAGNOSIS = re.compile(
    r"((final|case|epi|lab|laboratory|pcr|rt|test|infection|record|classification|class|classif|status|def"
    r"|definition|results?|diagnosis|category|type|role|confirmation|person|entity|source|target|from|to)"
    r"( |$))+(?<!source)(?<!from)"
)
_GO_DATA_PREFIX = re.compile(r"^lng reference data category (person type|case classification) ")
_FLAGS_CASES = re.compile(r"(is |was )?(a )?(case|infected|ill|sick|positive)|meets case def(inition)?")
_FLAGS_OTHERS = re.compile(r"(is )?(discarded|duplicate|excluded?|deleted|not a case)")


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
            problem = f"rows marked {in_quotes(dropped)} may not be cases, but were counted: {rows:,}"
            columns.warn(
                "rows_may_not_be_cases",
                column.fault(dropped[0], problem),
                f"Leave them out with {option('where', [condition])}, or set "
                f"{option('ignore_columns', [column.name])}.",
                rows=rows,
            )


def _marks_of_non_cases(columns: Columns, column: Column) -> set[str]:
    name = words(column.name)
    yes, no = column.words & {*YES, "1"}, column.words & {*NO, "0"}
    if yes | no == column.words:
        if _FLAGS_CASES.fullmatch(name) and yes and column in columns.unread:
            return no
        return yes if _FLAGS_OTHERS.fullmatch(name) else set()
    plain = {word: _GO_DATA_PREFIX.sub("", words(word)) for word in column.words}
    # "contact" may name a type of case, unless "case" stands beside it.
    about_diagnosis = _DIAGNOSIS.fullmatch(name) and (column in columns.unread or "case" in plain.values())
    return {
        word
        for word, text in plain.items()
        if _NEVER_A_CASE.fullmatch(text) or (about_diagnosis and _NO_DIAGNOSIS.fullmatch(text))
    }


def kind_of_count(columns: Columns) -> Column | None:
    """The column in which the R package modelSSE says that rows count secondary cases, and not final sizes."""
    for column in columns.unread:
        if column.words - {"outbreak"} and column.words <= {"offspring", "nextgen", "outbreak"}:
            return column
    return None
