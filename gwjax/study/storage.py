"""A study's arguments as self-contained JSON, the form in which a saved fit carries them.

Version 1 holds one table of final sizes under "clusters". Version 2 holds any tables under "sources", each with
the detail at which it was counted, and any later setting. Version 3 adds the code and fields of each message, and
the cases and dates that a table was read from. Every version is read, and the latest is written.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from gwjax import messages
from gwjax.errors import InputError
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Evidence
from gwjax.io.contacts import Contacts
from gwjax.study.priors import Prior, Unsaved, describe_object, support_of
from gwjax.study.settings import DEFAULTS, SETTINGS
from gwjax.study.sources import Source

VERSION = 3
#: A setting that is not saved has its default. These are saved whatever their value, as they have been from the first.
_ALWAYS_SAVED = (
    *("name", "family", "dispersion", "mixing", "contacts", "contactor", "susceptibility", "infectiousness"),
    *("reference", "detection", "untyped", "condition_on_extinction", "method", "priors", "fixed", "chains"),
    *("warmup", "draws", "seed", "target_accept", "offspring"),
)
_ALWAYS_OF_CONTACTS = ("table", "contactor", "types", "band_types", "population", "notes", "doubts")


def dumps(arguments: Mapping[str, object], sources: Sequence[Source]) -> str:
    # Paths say nothing on another machine, and a saved fit is made to be passed on.
    settings = {name: arguments[name] for name in SETTINGS if name != "inputs"}
    stored = {
        name: plain(value)
        for name, value in settings.items()
        if name in _ALWAYS_SAVED or value != DEFAULTS[name]
    }
    document = {"version": VERSION, "sources": [_stored_source(source) for source in sources]}
    return messages.dumps(document | stored, allow_nan=False)


def loads(text: str) -> tuple[dict[str, Any], tuple[int | None, ...]]:
    """The arguments of the study, and the detail of each source."""
    try:
        stored = messages.loads(text)
    except ValueError as error:
        raise InputError(f"The saved study is not valid JSON: {error}.") from None
    version = stored.pop("version", None)
    check_version(version, VERSION, "The saved study")
    if version == 1:
        stored["clusters"], details = Clusters(**stored["clusters"]), [None]
    else:
        entries = stored.pop("sources")
        stored["clusters"] = [_restored_source(entry) for entry in entries]
        details = [entry["detail"] for entry in entries]
    for name in stored.keys() - {"clusters", *SETTINGS}:
        raise InputError(f"The saved study has the setting {name!r}, which is new to this gwjax; upgrade it.")
    stored["contacts"] = stored["contacts"] and Contacts(**stored["contacts"])
    stored["offspring"] = stored["offspring"] and Unsaved(stored["offspring"]["description"])
    stored["priors"] = {
        key: prior if isinstance(prior, str) else Unsaved(**prior) for key, prior in stored["priors"].items()
    }
    return stored, tuple(details)


def check_version(version: object, latest: int, what: str) -> None:
    """Refuse a study, in TOML or JSON, that this gwjax might misread."""
    if isinstance(version, int) and version > latest:
        raise InputError(
            f"{what} has version {version}, but this gwjax reads version {latest}; upgrade gwjax."
        )
    if version not in range(1, latest + 1) or isinstance(version, bool):
        found = "no version" if version is None else f"version {version!r}"
        raise InputError(f"{what} has {found}; it must begin with `version = {latest}`.")


def plain(value: object) -> object:
    """A setting's value as JSON can hold it. A Python object is only described."""
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, Contacts):
        stated = [field.name for field in fields(value) if getattr(value, field.name) != field.default]
        return {name: getattr(value, name) for name in dict.fromkeys([*_ALWAYS_OF_CONTACTS, *stated])}
    if isinstance(value, Prior) or (isinstance(value, float) and math.isinf(value)):
        return str(value)
    if hasattr(value, "log_prob"):
        return {"description": describe_object(value), "support": support_of(value)}
    if callable(value):
        return {"description": describe_object(value), "support": "real"}
    return value


def _stored_source(source: Source) -> dict[str, object]:
    return {
        "name": source.name,
        "own": plain(source.own),
        "detail": source.observation.detail,
        "table": source.table.to_stored(),
    }


def _restored_source(stored: Mapping[str, Any]) -> Source:
    return Source(stored["name"], Evidence.from_stored(stored["table"]), stored["own"])
