"""A study's arguments as self-contained JSON, the form in which a saved fit carries them."""

import json
import math
from dataclasses import asdict
from typing import Any

import numpy as np

from gwjax.data.clusters import Clusters
from gwjax.data.contacts import Contacts
from gwjax.errors import InputError
from gwjax.study.priors import Prior, Unsaved, describe_object, support_of

VERSION = 1


def check_version(version: Any, what: str) -> None:
    """Refuse a study, in TOML or JSON, that this gwjax might misread."""
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{what} has version {version}, but this gwjax reads version {VERSION}; upgrade gwjax."
        )
    if version != VERSION or isinstance(version, bool):
        found = "no version" if version is None else f"version {version!r}"
        raise InputError(f"{what} has {found}; it must begin with `version = {VERSION}`.")


def dumps(arguments: dict[str, Any]) -> str:
    contacts, offspring = arguments["contacts"], arguments["offspring"]
    stored = {
        "version": VERSION,
        **arguments,
        "clusters": _store_clusters(arguments["clusters"]),
        "contacts": contacts and asdict(contacts),
        "offspring": offspring and {"description": describe_object(offspring)},
        "priors": {key: _store_prior(prior) for key, prior in arguments["priors"].items()},
        "fixed": {key: store_number(value) for key, value in arguments["fixed"].items()},
    }
    return json.dumps(stored, allow_nan=False)


def loads(text: str) -> dict[str, Any]:
    try:
        stored = json.loads(text)
    except ValueError as error:
        raise InputError(f"The saved study is not valid JSON: {error}.") from None
    check_version(stored.pop("version", None), "The saved study")
    return {
        **stored,
        "clusters": Clusters(**stored["clusters"]),
        "contacts": stored["contacts"] and Contacts(**stored["contacts"]),
        "offspring": stored["offspring"] and Unsaved(**stored["offspring"]),
        "priors": {
            key: prior if isinstance(prior, str) else Unsaved(**prior)
            for key, prior in stored["priors"].items()
        },
    }


def store_number(value: Any) -> Any:
    """JSON has no infinity, so a k fixed there is written as "inf"."""
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def _store_prior(prior: Any) -> str | dict[str, str]:
    if isinstance(prior, Prior):
        return str(prior)
    return {"description": describe_object(prior), "support": support_of(prior)}


def _store_clusters(clusters: Clusters) -> dict[str, Any]:
    # Most columns hold one value throughout, which Clusters accepts in place of the column.
    columns = {
        name: column.flat[0].item()
        if name != "counts" and np.all(column == column.flat[0])
        else column.tolist()
        for name, column in clusters.columns().items()
    }
    labels = None if clusters.labels is None else [str(label) for label in clusters.labels]
    about = {"labels": labels, "notes": clusters.notes, "warnings": clusters.warnings}
    return {"types": clusters.types, **columns, **about}
