"""Following the options that a message offers, as a user would."""

import json
import re
import shlex
from functools import cache

from gwjax import InputError
from gwjax.cli import build_parser
from gwjax.cli.options import settings_from
from gwjax.evidence.read import parse_evidence
from gwjax.io.options import ReadOptions
from gwjax.study.settings import OPTIONS, READ_OPTIONS

_OFFER = re.compile(r"\b(\w+)=(\[.*?\]|\".*?\"|\w+) \((--(?:\"[^\"]*\"|'[^']*'|[^)])*)\)")
_MENTION = re.compile(r"\b(\w+) \(--[\w-]+\)")
_parser = cache(build_parser)


def offers(message):
    """The sets of reading options that a message spells out. Each must mean the same as flags and as keywords."""
    assert set(_MENTION.findall(_OFFER.sub("", message))) <= set(OPTIONS), message
    found, end = [], None
    for match in _OFFER.finditer(message):
        name, value, flags = match[1], json.loads(match[2]), match[3]
        if name in READ_OPTIONS:
            typed = settings_from(_parser().parse_args(["check", "data.csv", *shlex.split(flags)]))
            assert ReadOptions(**typed) == ReadOptions(**{name: value}), flags
            if end is None or message[end : match.start()] not in (", ", " and "):
                found.append({})
            found[-1][name], end = value, match.end()
    return found


def messages_of(path, options):
    try:
        return list(parse_evidence(path, ReadOptions(**options))[0].warnings)
    except InputError as error:
        return str(error).splitlines()


def follow_remedies(path, options):
    """Every remedy ends the doubt that offered it. It may lead to another, but it has an effect."""
    for message in messages_of(path, options):
        for offer in offers(message):
            if offer.items() <= options.items():  # the message quotes what was given
                continue
            changed = options | offer
            for name in offer.keys() & {"where", "missing_values", "ignore_columns"}:
                changed[name] = [*(getattr(ReadOptions(**options), name) or ()), *offer[name]]
            if "out of the formula" in message and "type_column" in offer:
                changed |= {"covariates": None, "covariates_from": None}
            after = messages_of(path, changed)
            assert message not in after and not any("had no effect" in text for text in after), (offer, after)
