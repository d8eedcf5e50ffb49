"""The IDs of cases, by which links refer to them."""

import re

from gwjax.evidence.reading.columns import Columns
from gwjax.io.column import Column
from gwjax.io.names import key, without_zero_fraction

# Names for a case's own ID that mean nothing in a file without links.
_OTHER_NAMES = re.compile(
    r"(case|patient|person|individual|subject|participant)(id|name|code|no)?|name|idcase|uid"
)
_NO_INFECTOR = re.compile(
    r"none|nobody|no( infector| source)?|index( case)?|primary( case)?|seed|root|import(ed|ation)?( case)?"
    r"|introduction|external|outside|community|zoonotic|spillover|environment(al)?|travel|sporadic|unlinked",
    re.I,
)
_NO_INFECTOR_CODE = re.compile(r"0+|-\d+")


def ids_in(column: Column) -> list[str]:
    """Each row's ID, without the ".0" that a column with blanks is often given; "" if it has none."""
    texts, codes = column.distinct
    plain = ["" if column.is_missing(text) else without_zero_fraction(text) for text in texts]
    return [plain[code] for code in codes.tolist()]


def case_columns(columns: Columns) -> list[Column]:
    """The columns that may hold the cases' own IDs, the likeliest first."""
    if columns.options.case_column:
        return columns.matches("case")
    others = [column for column in columns.unread if _OTHER_NAMES.fullmatch(key(column.name))]
    return [*columns.matches("infectee"), *columns.matches("case"), *others]


def means_nobody(text: str, or_code: bool) -> bool:
    """Whether an infector who is no case is a way to say that there is none: a word, or a code such as 0."""
    return bool(_NO_INFECTOR.fullmatch(text) or (or_code and _NO_INFECTOR_CODE.fullmatch(text)))


def is_pairs(infectors: list[str], cases: list[str]) -> bool:
    """Whether the index cases mostly have no rows of their own, and so are known only as infectors."""
    listed = set(cases)
    rowless = {text for text in set(infectors) - listed if text and not means_nobody(text, or_code=False)}
    uninfected = sum(text not in listed and text not in rowless for text in infectors)
    return uninfected == 0 or len(rowless) > uninfected


def code_for_nobody(infectors: list[str], cases: list[str]) -> str | None:
    """The only infector who has no row, if that is a number such as 0, which may be a case or stand for none."""
    rowless = set(infectors) - set(cases) - {""}
    return min(rowless) if len(rowless) == 1 and _NO_INFECTOR_CODE.fullmatch(min(rowless)) else None
