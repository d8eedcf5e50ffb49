"""From a study's arguments as given to their checked, canonical values."""

from dataclasses import replace
from typing import Any

import numpy as np

from gwjax.data.clusters import Clusters
from gwjax.data.contacts import Contacts, read_contacts
from gwjax.errors import InputError
from gwjax.study.parameters import by_key
from gwjax.study.settings import (
    CHOICES,
    ESTIMATED_DETECTION,
    choice,
    is_list,
    is_table,
    number,
    one_per_type,
    type_named,
    whole_number,
)

DEFAULTED = ("mixing", "susceptibility", "infectiousness", "reference")
# The relative effects that each mixing model has, with their defaults.
EFFECTS: dict[str, dict[str, str]] = {
    "contacts": {"susceptibility": "free", "infectiousness": "equal"},
    "proportionate": {"infectiousness": "free"},
    "skeleton": {},
    "free": {},
}
_WHOLE_RANGES = {"chains": (1, 10**4), "warmup": (0, 10**8), "draws": (1, 10**8), "seed": (0, 2**32 - 1)}


def resolve_settings(given: dict[str, Any]) -> dict[str, Any]:
    """Every argument of `Study`, checked, with defaults filled in and a contact matrix read."""
    clusters = given["clusters"]
    if not isinstance(clusters, Clusters):
        raise InputError(
            f"clusters is a {type(clusters).__name__}; give a Clusters, or use load_study for a file, "
            "a DataFrame or a list of sizes."
        )
    types = clusters.types
    settings: dict[str, Any] = {
        **given,
        "name": str(given["name"]),
        "detection": _detection(given["detection"], types),
    }
    for name, choices in CHOICES.items():
        if given[name] is not None or name not in DEFAULTED:
            settings[name] = choice(name, given[name], choices)
    for name, (least, most) in _WHOLE_RANGES.items():
        settings[name] = whole_number(name, given[name], least, most)
    for name in ("priors", "fixed"):
        settings[name] = by_key(name, {} if given[name] is None else given[name], types)

    settings["target_accept"] = number("target_accept", given["target_accept"])
    if not 0 < settings["target_accept"] < 1:
        raise InputError(f"target_accept is {given['target_accept']}; it must lie between 0 and 1.")
    conditioned = given["condition_on_extinction"]
    if not isinstance(conditioned, bool | np.bool_):
        raise InputError(f"condition_on_extinction is {conditioned!r}; it must be true or false.")
    settings["condition_on_extinction"] = bool(conditioned)
    if given["offspring"] is not None and not callable(given["offspring"]):
        raise InputError(
            f"offspring is {given['offspring']!r}; it must be a function from named parameters to an "
            "offspring law. To choose a built-in law, set family."
        )
    if settings["dispersion"] == "per_type" and settings["family"] in ("poisson", "geometric"):
        raise InputError(
            f"dispersion is 'per_type', but the {settings['family']} family has no k; remove it."
        )
    if len(types) == 1:
        settings["dispersion"] = "shared"

    contacts = _contacts(given["contacts"], given["contactor"], types)
    settings.update(contacts=contacts, contactor=contacts.contactor if contacts else None)
    settings.update(_mixing(settings, types))
    _check_observation(clusters, settings)
    return settings


def _contacts(source: Any, contactor: str | None, types: tuple[str, ...]) -> Contacts | None:
    if source is None:
        if contactor is not None:
            raise InputError("contactor is given without a contact matrix; add contacts (--contacts).")
        return None
    if isinstance(source, Contacts):
        return replace(source.for_types(types), contactor=contactor or source.contactor)
    return read_contacts(source, types, contactor=contactor)


def _mixing(settings: dict[str, Any], types: tuple[str, ...]) -> dict[str, str]:
    contacts = settings["contacts"]
    mixing = settings["mixing"] or ("contacts" if contacts else "proportionate")
    if mixing == "contacts" and contacts is None:
        raise InputError("mixing is 'contacts', but there is no matrix; give contacts and contactor.")
    # The mean matrix is scaled by its spectral radius, which is 0 if no chain of contacts can go on.
    if mixing == "contacts" and not np.linalg.matrix_power(contacts.matrix > 0, len(types)).any():
        raise InputError("The contact matrix allows no lasting transmission, so R is 0; check its zeros.")
    if mixing == "skeleton" and len(types) != 2:
        raise InputError(f"mixing 'skeleton' is for two types, but the data have {len(types)}; use another.")

    reference = types[0] if settings["reference"] is None else settings["reference"]
    resolved = {"mixing": mixing, "reference": type_named("reference", reference, types)}
    for name in ("susceptibility", "infectiousness"):
        if name not in EFFECTS[mixing] and settings[name] not in (None, "equal"):
            suited = " or ".join(repr(model) for model, effects in EFFECTS.items() if name in effects)
            raise InputError(
                f"{name} is {settings[name]!r}, but mixing {mixing!r} has no separate {name}. "
                f"Remove it, or use mixing {suited}."
            )
        applies = len(types) > 1 and settings["offspring"] is None
        resolved[name] = (settings[name] or EFFECTS[mixing].get(name, "equal")) if applies else "equal"
    return resolved


def _detection(given: Any, types: tuple[str, ...]) -> str | float | tuple[float, ...] | None:
    if given is None:
        return None
    if isinstance(given, str) and given.strip()[:1].isalpha():
        return choice("detection", given, ESTIMATED_DETECTION)
    per_type = is_list(given) or is_table(given)
    entries = one_per_type("detection", given, types) if per_type else [given]
    values = tuple(number("detection", each) for each in entries)
    for value in values:
        if not 0 < value <= 1:
            raise InputError(f"detection is {value:g}; it must be a probability above 0 and at most 1.")
    return values if len(values) > 1 else values[0]


def _check_observation(clusters: Clusters, settings: dict[str, Any]) -> None:
    if settings["condition_on_extinction"] and clusters.major.any():
        raise InputError(
            f"{clusters.describe(int(np.argmax(clusters.major)))} is a major outbreak, which "
            "condition_on_extinction rules out. Turn that off, or remove the major outbreaks."
        )
    detection = settings["detection"]
    complete = detection is None or (not isinstance(detection, str) and np.min(detection) == 1)
    too_small = (clusters.seeds > clusters.sizes) & ~clusters.censored & ~clusters.major
    if complete and too_small.any():
        row = int(np.argmax(too_small))
        raise InputError(
            f"{clusters.describe(row)} has {clusters.seeds[row]} seeds, more than its cases. Sizes include "
            "the index cases: correct the row, or set detection if cases can go unseen."
        )
