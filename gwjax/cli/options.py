"""The arguments that name a study, shared by every command that takes one. They follow from its declarations."""

import argparse
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gwjax.cli.output import say
from gwjax.cli.parser import Names, Numbers, Parser, Quotes, Values
from gwjax.declarations import Declaration, Typed, flag_of
from gwjax.errors import InputError
from gwjax.study.settings import OPTIONS

if TYPE_CHECKING:
    from gwjax.study import Study

_FLAGS = {
    name: declared
    for name, declared in OPTIONS.items()
    if declared.section is not None and declared.flag != ""
}
_HEADINGS = {
    "data": "reading the data",
    "": "the model",
    "offspring": "the model",
    "mixing": "mixing between types",
    "observation": "how cases were observed",
    "inference": "computing",
}
_ARGUMENTS: Mapping[Typed, Mapping[str, Any]] = {
    "word": {},
    "integer": {"type": int},
    "number": {"type": float},
    "names": {"action": Names},
    "cells": {"action": Quotes},
    "numbers": {"action": Numbers},
    "by_type": {"action": Values},
    "repeated": {"action": "append"},
    "assignments": {"action": "append"},
}
_EXAMPLES = {"priors": '"k=gamma(2,1)"', "fixed": "k=1"}


def add_study_arguments(parser: Parser) -> None:
    """Add the sources, and a flag for each setting."""
    parser.add_argument(
        "sources",
        metavar="SOURCE",
        nargs="+",
        help="a study file (.toml), or data files (CSV, xlsx, rds, ...)",
    )
    add_settings(parser, _FLAGS, [name for name, declared in _FLAGS.items() if declared.common])


def add_settings(parser: Parser, names: Collection[str], common: Collection[str]) -> None:
    """Add a flag for each of some settings. Those that are not `common` are listed only by `--help-all`."""
    groups = {heading: parser.add_argument_group(heading) for heading in dict.fromkeys(_HEADINGS.values())}
    added = [name for name in _FLAGS if name in names]
    for name in added:
        declared = _FLAGS[name]
        group = groups[_HEADINGS[str(declared.section)]]
        action = group.add_argument(_flag(name), dest=name, help=_help(declared), **_how(declared))
        if name not in common:
            parser.keep_for_help_all(action)
    parser.set_defaults(setting_names=added)


def settings_from(args: argparse.Namespace) -> dict[str, Any]:
    """The settings that were given, as `load_study` takes them."""
    given = {name: getattr(args, name) for name in args.setting_names}
    return {name: _value(name, typed) for name, typed in given.items() if typed is not None}


def study_from(args: argparse.Namespace) -> "Study":
    """The study that the arguments name."""
    from gwjax.study import load_study

    sources = [Path(source) for source in args.sources]
    return load_study(sources, **settings_from(args), command=args.command_line)


def assignments(flag: str, texts: list[str], example: str) -> dict[str, str]:
    """The values that texts such as "k=1" give, by key."""
    values = {}
    for text in texts:
        # A label, in brackets, may itself hold "=", as in k[>=60].
        match = re.fullmatch(r"(.*\]\s*|[^=]*)=(.*)", text)
        key, value = (match[1].strip(), match[2].strip()) if match else ("", "")
        if not key or not value:
            raise InputError(f"{flag} {text!r} needs a parameter, '=' and a value, as in {flag} {example}.")
        if key in values:
            raise InputError(f"{flag} is given twice for {key}; keep one.")
        values[key] = value
    return values


def _flag(name: str) -> str:
    return flag_of(_FLAGS[name].flag or name)


def _how(declared: Declaration) -> Mapping[str, Any]:
    if declared.form.typed == "switch":
        return {"action": argparse.BooleanOptionalAction}
    # The study checks the words, so that a misspelling gets the same suggestion here as in a study file.
    return {"metavar": declared.metavar or declared.form.metavar, **_ARGUMENTS[declared.form.typed]}


def _help(declared: Declaration) -> str:
    text, default = declared.help, declared.default
    if declared.form.choices:
        text = f"{', '.join(declared.form.choices)}: {text}"
    if isinstance(default, str | int | float) and not isinstance(default, bool):
        text += f" (default: {default})"
    return text.replace("%", "%%")


def _value(name: str, typed: Any) -> object:
    """A setting's value, from what followed its flag."""
    if _FLAGS[name].form.typed == "cells" and re.fullmatch(r"-?\d+,\d+", typed[0]) and len(typed) == 1:
        as_list = typed[0].replace(",", " ")
        say(f"note: {_flag(name)} {typed[0]} is taken as one number; for two, type {_flag(name)} {as_list}.")
    if _FLAGS[name].form.typed == "by_type":
        return _one_or_all(typed)
    if _FLAGS[name].form.typed != "assignments":
        return typed
    values = assignments(_flag(name), typed, _EXAMPLES.get(name, "NAME=VALUE"))
    if name == "fixed":
        return {key: _one_or_all(re.split(r"[,\s]+", text)) for key, text in values.items()}
    return values


def _one_or_all(items: list[str]) -> str | list[str]:
    return items[0] if len(items) == 1 else items
