"""The rows that `where` keeps."""

import csv
import re
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gwjax.errors import InputError
from gwjax.io.column import Column, listed
from gwjax.io.names import fold
from gwjax.io.options import option
from gwjax.io.table import tidy


class Condition(NamedTuple):
    """Keep the rows whose column has one of the values, or if not `equal`, the other rows."""

    column: Column
    values: list[str]
    equal: bool


def parse_conditions(texts: Sequence[str], lookup: Callable[[str], Column]) -> list[Condition]:
    """Conditions such as `country=Peru,Chile`. Those on one column are joined, as no row could meet both."""
    joined: dict[tuple[Column, bool], list[str]] = {}
    for text in texts:
        name, sign, values = re.split(
            r"(!=|(?<![<>])==?)", text + "=" if "=" not in text else text, maxsplit=1
        )
        column, whole = lookup(name.strip()), tidy(values)
        is_one_value = "," in whole and whole in column.distinct[0]
        joined.setdefault((column, sign != "!="), []).extend(
            [whole] if is_one_value else split_values(values)
        )
    return [Condition(column, values, equal) for (column, equal), values in joined.items()]


def split_values(text: str) -> list[str]:
    """Values separated by commas, where quotes guard a comma inside one."""
    return [tidy(value) for value in next(csv.reader([text], skipinitialspace=True))] or [""]


def rows_that_meet(condition: Condition) -> NDArray[np.bool_]:
    """Values match whatever their case. One that no row has may be a slip, and is not passed over."""
    column, values, equal = condition
    texts, codes = column.distinct
    folded = [fold(text) for text in texts]
    wanted = set(map(fold, values))
    if absent := [value for value in values if fold(value) not in folded]:
        near = get_close_matches(absent[0], texts[:1000], n=1)
        advice = f"Did you mean {near[0]!r}?" if near else f"Its values are {listed(texts)}."
        doubt = (
            f"{column.table.name} has no row whose {column.name!r} is {listed(absent)}, which "
            f"{option('where')} names. {advice}"
        )
        if equal and len(absent) == len(values):
            raise InputError(doubt)
        column.table.warnings.append(doubt)
    return np.array([text in wanted for text in folded])[codes] == equal
