"""How an option is declared, and the checks of the values that users give.

Only the standard library is imported, so that `--help` can list the settings at once.
"""

import difflib
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral
from typing import Any, Literal, TypeGuard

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


#: From a setting's name, its value as given and the study's types to its value in canonical form.
Check = Callable[[str, object, tuple[str, ...]], object]
#: What follows a flag: one value, a list, one number or one per type, nothing, or a value or NAME=VALUE on each use.
Typed = Literal[
    "word", "integer", "number", "names", "numbers", "by_type", "switch", "repeated", "assignments"
]

ESTIMATED, ESTIMATED_PER_TYPE = "estimated", "estimated_per_type"


@dataclass(frozen=True)
class Declaration:
    """All that gwjax knows of one setting besides its name and default."""

    help: str
    #: Its section in a study file; "" is the top of the file. If None, only Python can give it.
    section: str | None
    #: Not called for None, if that is the default. Without one, the value is taken as it is.
    check: Check | None = None
    #: The words that it takes, if it takes no other value. They are checked, and listed in the help.
    choices: Collection[str] = ()
    typed: Typed = "word"
    metavar: str = "WORD"
    #: Its key in a study file and its flag, where they are not its name. An empty flag is none at all.
    key: str | None = None
    flag: str | None = None
    #: Whether the short `--help` lists it.
    common: bool = False
    #: Whether each source can have its own.
    per_source: bool = False
    #: The topic and the phrase (`{}` is the value) with which a description mentions any value but the default.
    says: tuple[str, str] | None = None

    def checked(self, name: str, value: object, types: tuple[str, ...]) -> object:
        if self.choices:
            return choice(name, value, self.choices)
        return value if self.check is None else self.check(name, value, types)


def setting(default: object, section: str | None, help: str, **how: Any) -> Any:
    """A dataclass field that carries its `Declaration`. A default of `{}` is made afresh for each study."""
    metadata = {"declaration": Declaration(help, section, **how)}
    if default == {}:
        return field(default_factory=dict, metadata=metadata)
    return field(default=default, metadata=metadata)


def declarations(holder: type) -> dict[str, Declaration]:
    return {declared.name: declared.metadata["declaration"] for declared in fields(holder)}


def reading_options(holder: type, section: str) -> dict[str, Declaration]:
    """The options of a reader, which checks them itself, as declarations."""
    typed: dict[str, Typed] = {
        "text": "word",
        "file": "word",
        "texts": "names",
        "conditions": "repeated",
        "assignments": "names",
    }
    metavars = {
        "numbers": "N",
        "integer": "N",
        "conditions": "COLUMN=VALUE",
        "repeated": "COLUMN",
        "assignments": "LABEL=TYPES",
    }
    options = {}
    for declared in fields(holder):
        about = declared.metadata
        options[declared.name] = Declaration(
            about["help"],
            section,
            choices=about.get("choices", ()),
            typed=typed.get(about["kind"], about["kind"]),
            metavar=about.get("metavar") or metavars.get(about["kind"], "NAME"),
        )
    return options


def text(name: str, value: object, types: tuple[str, ...]) -> str:
    return str(value)


def switch(name: str, value: object, types: tuple[str, ...]) -> bool:
    if not isinstance(value, bool) and getattr(value, "dtype", None) != "bool":
        raise InputError(f"{name} is {value!r}; it must be true or false.")
    return bool(value)


def whole(least: int, most: int) -> Check:
    return lambda name, value, types: whole_number(name, value, least, most)


def positive(name: str, value: object, types: tuple[str, ...]) -> float:
    if not number(name, value) > 0:
        raise InputError(f"{name} is {value}; it must be above 0.")
    return number(name, value)


def fraction(name: str, value: object, types: tuple[str, ...]) -> float:
    if not 0 < number(name, value) < 1:
        raise InputError(f"{name} is {value}; it must lie between 0 and 1.")
    return number(name, value)


def probability(name: str, value: object, types: tuple[str, ...]) -> str | float:
    """A probability, or the word that leaves it to the fit."""
    if _is_word(value):
        return _estimated(name, str(value), [ESTIMATED])
    chance = number(name, value)
    if not 0 < chance <= 1:
        raise InputError(f"{name} is {chance:g}; it must be a probability above 0 and at most 1.")
    return chance


def probability_by_type(name: str, value: object, types: tuple[str, ...]) -> object:
    """As `probability`, or one for each type."""
    if _is_word(value):
        return _estimated(name, str(value), [ESTIMATED, ESTIMATED_PER_TYPE])
    entries = one_per_type(name, value, types) if is_list(value) or is_table(value) else [value]
    chances = tuple(probability(name, number(name, entry), types) for entry in entries)
    return chances if len(chances) > 1 else chances[0]


def word_or_size(*words: str) -> Check:
    def check(name: str, value: object, types: tuple[str, ...]) -> str | int:
        if isinstance(value, str) and not is_number(value):
            if (word := value.strip().casefold()) in words:
                return word
            raise InputError(f"{name} cannot be {value!r}; give {', '.join(words)} or a number of cases.")
        return whole_number(name, float(value) if isinstance(value, str) else value, 1, 10**15)

    return check


def texts(name: str, value: object, types: tuple[str, ...]) -> tuple[str, ...]:
    """A list of texts, for which one may stand."""
    entries = value if is_list(value) else [value]
    if not all(isinstance(entry, str) and entry.strip() for entry in entries):
        raise InputError(f"{name} is {value!r}; it must be text, or a list of texts.")
    return tuple(str(entry).strip() for entry in entries)


def names(name: str, value: object, types: tuple[str, ...]) -> tuple[str, ...]:
    """As `texts`, but a number is taken as it would be written."""
    entries = value if is_list(value) else [value]
    return texts(
        name, [entry if isinstance(entry, str) else f"{number(name, entry):g}" for entry in entries], types
    )


def table(name: str, value: object, types: tuple[str, ...]) -> dict[str, object]:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{name} is {value!r}; it must be a table with an entry per parameter.")
    return dict(value or {})


def _is_word(value: object) -> bool:
    return isinstance(value, str) and value.strip()[:1].isalpha()


def _estimated(name: str, word: str, words: list[str]) -> str:
    if "(" in word:
        flag = name.replace("_", "-")
        raise InputError(
            f"{name} is {word!r}, which looks like a prior. Set it to 'estimated', and give the prior under "
            f"priors (--{flag} estimated --prior '{name}={word}')."
        )
    return choice(name, word, words)
