"""How an option is declared, and the checks of the values that users give.

Every option is a dataclass field made by `setting`: a study's settings, the readers' options and those of a contact
matrix. Its argument in Python, its check, its flag and help, and its key in a study file all follow from that:

    thin: int = setting(whole(1, 100), "keep one draw in so many", default=1, section="inference")

Only the standard library is imported, so that `--help` can list the options at once.
"""

import difflib
import math
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from itertools import pairwise
from numbers import Integral
from typing import Any, Literal, TypeGuard

from gwjax.errors import InputError

Types = tuple[str, ...]
#: What follows a flag. "names" and "numbers" are lists; "cells" is a list of a file's headers or cells, which may
#: hold commas; "by_type" is one number or one per type; "repeated" and "assignments" take one item at each use.
Typed = Literal[
    "word", "integer", "number", "names", "cells", "numbers", "by_type", "switch", "repeated", "assignments"
]

ESTIMATED, ESTIMATED_PER_TYPE = "estimated", "estimated_per_type"

_SYNONYMS = {"negative_binomial": "negative_multinomial"}
_MOST_STEPS = 1000


@dataclass(frozen=True)
class Form:
    """The values that an option takes, and how they are typed on the command line."""

    #: From the option's name, its value as given and the study's types to the value in canonical form.
    check: Callable[[str, object, Types], object]
    typed: Typed = "word"
    metavar: str = "NAME"
    #: The words that it takes, if it takes nothing else. The help lists them.
    choices: Collection[str] = ()
    #: Whether text that is not numbers names a file, which a study file gives relative to itself.
    is_path: bool = False


@dataclass(frozen=True)
class Declaration:
    """All that gwjax knows of one option besides its name."""

    form: Form
    help: str
    default: object = None
    #: Its section in a study file; "" is the top of the file. If None, only Python can give it.
    section: str | None = None
    #: Its key in a study file, its flag, and the placeholder in its help, where they are not the usual ones.
    #: An empty flag is none at all.
    key: str | None = None
    flag: str | None = None
    metavar: str | None = None
    #: Whether the short `--help` lists it.
    common: bool = False
    #: Whether each source of a study can have its own value.
    per_source: bool = False
    #: The topic and the phrase (`{}` is the value) with which a description mentions any value but the default.
    says: tuple[str, str] | None = None

    def checked(self, name: str, value: object, types: Types = ()) -> object:
        """The value in canonical form, as far as that does not depend on other options."""
        return None if value is None and self.default is None else self.form.check(name, value, types)


def setting(form: Form, help: str, **how: Any) -> Any:
    """A dataclass field that carries its `Declaration`, whose other attributes are the keywords."""
    declared = Declaration(form, help, **how)
    if declared.default == {}:
        return field(default_factory=dict, metadata={"declaration": declared})
    return field(default=declared.default, metadata={"declaration": declared})


def declarations(holder: type) -> dict[str, Declaration]:
    """The options of a dataclass, by name."""
    return {declared.name: declared.metadata["declaration"] for declared in fields(holder)}


def flag_of(name: str) -> str:
    """Such as "--min-size" for "min_size"."""
    return "--" + name.replace("_", "-")


# Checks of single values.


def suggest(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, and all of them."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(str(word).casefold(), by_folded, n=1)
    guess = f"Did you mean {by_folded[nearest[0]]!r}? " if nearest else ""
    return f"{guess}Choose from: {', '.join(by_folded.values())}."


def choice(name: str, value: object, choices: Collection[str]) -> str:
    """One of `choices`, whatever its case and whether typed with hyphens or underscores."""
    word = re.sub("[- ]", "_", str(value).strip().casefold())
    by_spelling = {known.replace("-", "_"): known for known in choices}
    if (word := _SYNONYMS.get(word, word)) not in by_spelling:
        raise InputError(f"{name} cannot be {value!r}. {suggest(value, choices)}")
    return by_spelling[word]


def number(name: str, value: object) -> float:
    """A number, which may be infinite, from a number or its text."""
    try:
        parsed = math.nan if isinstance(value, bool) else float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        parsed = math.nan
    if math.isnan(parsed):
        raise InputError(f"{name} is {value!r}; it must be a number.")
    return parsed


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    if isinstance(value, Integral) or (isinstance(value, float) and value.is_integer()):
        whole = int(value)
        if least <= whole <= most and not isinstance(value, bool):
            return whole
    limits = f", {least} or more" if most == math.inf else f" from {least} to {most:,}"
    raise InputError(f"{name} is {value!r}; it must be a whole number{limits}.")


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


def comma_separated(values: object) -> str:
    """One value or several, with quotes around any that holds a comma."""
    texts = ["" if item is None else str(item) for item in _items(values)]
    return ",".join(
        '"' + text.replace('"', '""') + '"' if re.search('[,"]', text) else text for text in texts
    )


def _items(value: object) -> list[Any]:
    """The entries of a list, for which one value may stand."""
    return list(value) if _is_several(value) else [value]


def _is_several(value: object) -> TypeGuard[Iterable[Any]]:
    return isinstance(value, Iterable) and not isinstance(value, str)


# The forms that an option can take.


def one_of(choices: Collection[str]) -> Form:
    return Form(lambda name, value, types: choice(name, value, choices), metavar="WORD", choices=choices)


def whole(least: int, most: float = math.inf) -> Form:
    return Form(lambda name, value, types: whole_number(name, value, least, most), "integer", "N")


def word_or_size(*words: str) -> Form:
    def check(name: str, value: object, types: Types) -> str | int:
        if isinstance(value, str) and not is_number(value):
            if (word := value.strip().casefold()) in words:
                return word
            raise InputError(f"{name} cannot be {value!r}; give {', '.join(words)} or a number of cases.")
        return whole_number(name, float(value) if isinstance(value, str) else value, 1, 10**15)

    return Form(check, metavar="|".join([*words, "N"]))


def _text(name: str, value: object, types: Types) -> str:
    if isinstance(value, bool) or _is_several(value):
        raise InputError(f"{name} is {value!r}; it must be one name.")
    return str(value)


def _path(name: str, value: object, types: Types) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} is {value!r}; it must be the path of a file.")
    return str(value)


def _switch(name: str, value: object, types: Types) -> bool:
    if not isinstance(value, bool) and getattr(value, "dtype", None) != "bool":
        raise InputError(f"{name} is {value!r}; it must be true or false.")
    return bool(value)


def _positive(name: str, value: object, types: Types) -> float:
    if not number(name, value) > 0:
        raise InputError(f"{name} is {value}; it must be above 0.")
    return number(name, value)


def _fraction(name: str, value: object, types: Types) -> float:
    if not 0 < number(name, value) < 1:
        raise InputError(f"{name} is {value}; it must lie between 0 and 1.")
    return number(name, value)


def _probability(name: str, value: object, types: Types) -> str | float:
    if _is_word(value):
        return _estimated(name, str(value), [ESTIMATED])
    chance = number(name, value)
    if not 0 < chance <= 1:
        raise InputError(f"{name} is {chance:g}; it must be a probability above 0 and at most 1.")
    return chance


def _probability_by_type(name: str, value: object, types: Types) -> object:
    if _is_word(value):
        return _estimated(name, str(value), [ESTIMATED, ESTIMATED_PER_TYPE])
    entries = one_per_type(name, value, types) if is_list(value) or is_table(value) else [value]
    chances = tuple(_probability(name, number(name, entry), types) for entry in entries)
    return chances if len(chances) > 1 else chances[0]


def _is_word(value: object) -> bool:
    return isinstance(value, str) and value.strip()[:1].isalpha()


def _estimated(name: str, word: str, words: list[str]) -> str:
    if "(" in word:
        raise InputError(
            f"{name} is {word!r}, which looks like a prior. Set it to 'estimated', and give the prior under "
            f'priors ({flag_of(name)} estimated --prior "{name}={word}").'
        )
    return choice(name, word, words)


def texts(name: str, value: object, types: Types = ()) -> tuple[str, ...]:
    """A list of texts, none of them blank, for which one may stand."""
    entries = _items(value)
    if not all(isinstance(entry, str) and entry.strip() for entry in entries):
        raise InputError(f"{name} is {value!r}; it must be text, or a list of texts.")
    return tuple(entry.strip() for entry in entries)


def names(name: str, value: object, types: Types = ()) -> tuple[str, ...]:
    """A list of names, for which one may stand. A number is taken as it would be written."""
    entries = _items(value)
    if any(isinstance(entry, bool) for entry in entries):
        raise InputError(f"{name} is {value!r}; it must be a list of names.")
    return tuple(f"{entry:.15g}" if isinstance(entry, float) else str(entry).strip() for entry in entries)


def _series(name: str, value: object, types: Types) -> tuple[float, ...]:
    """Numbers, where 5, 10, ..., 75 stands for the steps between."""
    problem = InputError(
        f"{name} is {value!r}; it must be a list of numbers, which may be cut short as in 5, 10, ..., 75."
    )
    numbers: list[float] = []
    for item, after in pairwise([*_items(value), ""]):
        if is_number(item):
            numbers.append(float(item))
            continue
        before, last = [0.0, 0.0, *numbers][-2:]
        if item not in ("...", ...) or not is_number(after) or last <= before:
            raise problem
        steps = (float(after) - last) / (last - before)
        if not (steps.is_integer() and 0 < steps <= _MOST_STEPS):
            raise problem
        numbers += [last + step * (last - before) for step in range(1, int(steps))]
    return tuple(numbers)


def pairs(wanted: str, typed: Typed, metavar: str) -> Form:
    """Texts such as `country=Peru,"Korea, South"`, given as such or as a table. `wanted` describes one."""

    def check(name: str, value: object, types: Types) -> tuple[str, ...]:
        if isinstance(value, Mapping):
            value = [f"{column}={comma_separated(values)}" for column, values in value.items()]
        if not all(isinstance(text, str) and "=" in text[1:] for text in _items(value)):
            raise InputError(f"{name} is {value!r}; it must be {wanted}.")
        return tuple(_items(value))

    return Form(check, typed, metavar)


def table(name: str, value: object, types: Types = ()) -> dict[str, object]:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{name} is {value!r}; it must be a table with an entry per parameter.")
    return dict(value or {})


def as_given(name: str, value: object, types: Types) -> object:
    """The check of a value that only its reader can judge."""
    return value


TEXT = Form(_text)
PATH = Form(_path, metavar="FILE", is_path=True)
#: A path, or in Python the data themselves.
DATA = Form(as_given, metavar="FILE", is_path=True)
SWITCH = Form(_switch, "switch")
POSITIVE = Form(_positive, "number", "X")
FRACTION = Form(_fraction, "number", "P")
#: A probability, or "estimated".
PROBABILITY = Form(_probability, metavar="P")
#: Likewise, or one for each type, or "estimated_per_type".
PROBABILITY_BY_TYPE = Form(_probability_by_type, "by_type", "P")
TYPE = Form(type_named, metavar="TYPE")
NAMES = Form(names, "names")
#: Headers or cells of a file, in which a comma may belong to one name.
CELLS = Form(names, "cells")
#: Names, one after each use of the flag.
REPEATED = Form(names, "repeated")
NUMBERS = Form(_series, "numbers", "N")
#: An entry for each parameter.
TABLE = Form(table, "assignments", "NAME=VALUE")
