"""The arguments that name a study, shared by every command that takes one."""

import argparse
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from gwjax.data.contacts.options import ContactOptions
from gwjax.data.options import ReadOptions
from gwjax.errors import InputError
from gwjax.study.settings import CHOICES, ESTIMATED_DETECTION

if TYPE_CHECKING:
    from gwjax.study import Study


def _words(name: str, help: str) -> dict[str, Any]:
    # Study checks the word, so that a misspelling gets the same suggestion here as in a study file.
    return {"metavar": "WORD", "help": f"{help}: {', '.join(CHOICES[name])}"}


_KINDS: dict[str, dict[str, Any]] = {
    "text": {"metavar": "NAME"},
    "file": {"metavar": "FILE"},
    "texts": {"metavar": "NAME", "nargs": "+", "action": "extend"},
    "numbers": {"metavar": "N", "nargs": "+", "action": "extend"},
    "integer": {"metavar": "N", "type": int},
}
_GROUPS: dict[str, dict[str, dict[str, Any]]] = {
    "model": {
        "family": _words("family", "the offspring law (negative_binomial means the first)"),
        "dispersion": _words("dispersion", "whether types differ in k"),
        "mixing": _words("mixing", "how types infect each other"),
        "susceptibility": _words("susceptibility", "relative to the reference type"),
        "infectiousness": _words("infectiousness", "relative to the reference type"),
        "reference": {
            "metavar": "TYPE",
            "help": "the type to which others are relative (default: the first)",
        },
        "prior": {"metavar": "NAME=PRIOR", "action": "append", "help": "such as 'k=gamma(2,1)'; repeatable"},
        "fix": {
            "metavar": "NAME=VALUE",
            "action": "append",
            "help": "hold a parameter, as in k=1; repeatable",
        },
        "method": _words("method", "how probabilities are computed"),
    },
    "contacts": {
        "contacts": {"metavar": "FILE", "help": "a contact matrix, with or without labels"},
        "contactor": {"metavar": "{rows,columns}", "help": "the axis that is the person making contact"},
        **{
            declared.name: _KINDS[declared.metadata["kind"]]
            | {key: declared.metadata[key] for key in ("metavar", "help")}
            for declared in fields(ContactOptions)
        },
    },
    "observation": {
        "detection": {
            "metavar": "P[,P...]",
            "help": "the probability that a case is seen: one, one per type, or with a --prior, "
            + " or ".join(ESTIMATED_DETECTION),
        },
        "untyped": _words("untyped", "how cases of unknown type are summed over"),
        "condition_on_extinction": {
            "action": argparse.BooleanOptionalAction,
            "help": "the data hold only clusters that died out",
        },
    },
    "reading clusters": {
        each.name: {
            **_KINDS[each.metadata["kind"]],
            "help": each.metadata["help"].replace("%", "%%"),
            **({"choices": each.metadata["choices"], "metavar": None} if "choices" in each.metadata else {}),
        }
        for each in fields(ReadOptions)
    },
}


def add_study_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the source, and the flags that override its settings."""
    parser.add_argument(
        "source", metavar="SOURCE", help="a study file (.toml), or clusters (CSV, TSV or xlsx)"
    )
    for title, arguments in _GROUPS.items():
        group = parser.add_argument_group(title)
        for name, options in arguments.items():
            group.add_argument("--" + name.replace("_", "-"), **options)


def study_from(args: argparse.Namespace, **overrides: Any) -> "Study":
    """The study that the arguments name.

    `overrides` are a command's own settings, such as `seed=args.seed`; those that are None are left out.
    """
    from gwjax.study import load_study

    given = {name: getattr(args, name) for arguments in _GROUPS.values() for name in arguments}
    given = {name: value for name, value in (given | overrides).items() if value is not None}
    for name in ("breaks", "types", "contact_bands", "type_ages"):
        if len(given.get(name, ())) == 1:
            given[name] = given[name][0].split(",")
    if "detection" in given:
        given["detection"] = _one_or_several(given["detection"])
    if "prior" in given:
        given["priors"] = assignments("--prior", given.pop("prior"), "'k=gamma(2,1)'")
    if "fix" in given:
        fixed = assignments("--fix", given.pop("fix"), "k=1")
        given["fixed"] = {key: _one_or_several(value) for key, value in fixed.items()}
    return load_study(args.source, **given)


def _one_or_several(text: str) -> str | list[str]:
    return text.split(",") if "," in text else text


def assignments(flag: str, texts: list[str], example: str) -> dict[str, str]:
    assignments = {}
    for text in texts:
        # A type's name, in brackets, may itself hold "=", as in k[>=60].
        split = text.find("=", text.rfind("]") + 1)
        key, value = text[:split].strip(), text[split + 1 :].strip()
        if split < 0 or not key or not value:
            raise InputError(f"{flag} {text!r} needs a parameter, '=' and a value, as in {flag} {example}.")
        if key in assignments:
            raise InputError(f"{flag} is given twice for {key}; keep one.")
        assignments[key] = value
    return assignments
