"""Checking the values that users give: words, numbers, and lists or tables by type."""

import difflib
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from numbers import Integral
from typing import TypeGuard

from gwjax.errors import InputError

_SYNONYMS = {"negative_binomial": "negative_multinomial"}


def suggest(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, and all of them."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(str(word).casefold(), by_folded, n=1)
    guess = f"Did you mean {by_folded[nearest[0]]!r}? " if nearest else ""
    return f"{guess}Choose from: {', '.join(by_folded.values())}."


def choice(name: str, value: object, choices: Collection[str]) -> str:
    """One of `choices`, whatever its case and whether typed with hyphens or underscores."""
    word = str(value).strip().casefold().replace("-", "_").replace(" ", "_")
    word = _SYNONYMS.get(word, word)
    if word not in choices:
        raise InputError(f"{name} cannot be {value!r}. {suggest(value, choices)}")
    return word


def number(name: str, value: object) -> float:
    """A number, which may be infinite, from a number or its text."""
    try:
        parsed = math.nan if isinstance(value, bool) else float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        parsed = math.nan
    if math.isnan(parsed):
        raise InputError(f"{name} is {value!r}; it must be a number.")
    return parsed


def whole_number(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, Integral) or (isinstance(value, float) and value.is_integer()):
        whole = int(value)
        if least <= whole <= most and not isinstance(value, bool):
            return whole
    raise InputError(f"{name} is {value!r}; it must be a whole number from {least} to {most:,}.")


def is_list(value: object) -> TypeGuard[Sequence[object]]:
    """Whether a value is a list, tuple or array, as opposed to one number or text."""
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def is_table(value: object) -> TypeGuard[Mapping[object, object]]:
    """Whether a value has named entries, as a dict or a pandas Series has."""
    return isinstance(value, Mapping) or hasattr(value, "keys")


def type_named(name: str, value: object, types: Sequence[str]) -> str:
    """The type that a setting names, whatever its case."""
    text = str(value).strip()
    matches = [text] if text in types else [known for known in types if known.casefold() == text.casefold()]
    if len(matches) != 1:
        raise InputError(f"{name} names {value!r}, which is not a type in the data. {suggest(value, types)}")
    return matches[0]


def one_per_type(name: str, values: object, types: Sequence[str]) -> list[object]:
    """The entries of a list in the order of the types, or of a table by their names."""
    if is_table(values):
        by_type = {type_named(name, key, types): value for key, value in dict(values).items()}
        if missing := [known for known in types if known not in by_type]:
            raise InputError(f"{name} has no value for {', '.join(missing)}; give one for each type.")
        return [by_type[known] for known in types]
    if not is_list(values) or len(values) != len(types):
        raise InputError(f"{name} is {values!r}; give one value for each type ({', '.join(types)}).")
    return list(values)


def is_number(value: object) -> bool:
    """Whether a value is a number, or the text of one."""
    try:
        number("value", value)
    except InputError:
        return False
    return True
