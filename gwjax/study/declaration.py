"""How a setting is declared, and the checks from which a declaration can choose.

Only the standard library is imported, so that `--help` can list the settings at once.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from gwjax.errors import InputError
from gwjax.study.values import choice, is_list, is_number, is_table, number, one_per_type, whole_number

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
