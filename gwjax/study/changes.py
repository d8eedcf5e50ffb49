"""Changing a study: what is inherited from it, and what gives way to the changes."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from gwjax.declarations import suggest
from gwjax.errors import InputError
from gwjax.study.defaults import EARLY
from gwjax.study.families import FAMILIES, Family
from gwjax.study.formulas.syntax import stated_formulas
from gwjax.study.mixing import EFFECTS, MIXINGS
from gwjax.study.parameters import AbsentParameterError, by_key, name_in, squeeze
from gwjax.study.settings import CONTACT_OPTIONS, SETTINGS, checked
from gwjax.study.sources import as_sources

Built = TypeVar("Built")
Arguments = Mapping[str, object]
#: The entries of `priors` and of `fixed`, by the name of the setting.
Entries = dict[str, dict[str, object]]

_BY_PARAMETER = ("priors", "fixed")
_FORMULAS = ("formulas", "formula", "by")
_MODEL_SECTIONS = ("offspring", "mixing", "observation")


def build_with_changes(
    build: Callable[..., Built], base: Arguments, changes: Arguments, merge: bool = False
) -> Built:
    """Build a study from `base` and `changes`, so that `--family poisson` need not also delete the prior on k.

    What the user states now is never dropped. What is inherited gives way: a setting that a change leaves without
    meaning goes back to its default, and a prior or fixed value goes if it is restated or its parameter is gone.

    With `merge`, changed `priors`, `fixed` and `formulas` add to those of `base` instead of replacing them.
    """
    for name in changes:
        if name not in base:
            raise InputError(f"A study has no setting {name!r}. {suggest(name, base)}")
    arguments = {**base, **_voided(base, changes), **changes}
    arguments |= {"formulas": changed_formulas(base, changes, merge), "formula": None, "by": None}
    arguments["clusters"] = sources = as_sources(arguments["clusters"])

    types = sources[0].table.types
    stated = {name: by_key(name, changes.get(name) or {}, types) for name in _BY_PARAMETER}
    kept = [name for name in _BY_PARAMETER if merge or name not in changes]
    inherited = {name: _not_restated(by_key(name, base[name] or {}, types), stated) for name in kept}

    # Which parameters a model has is known only by building it, so absent ones are dropped as they are met.
    while True:
        entries = {name: inherited.get(name, {}) | stated[name] for name in _BY_PARAMETER}
        try:
            return build(**(arguments | entries))
        except AbsentParameterError as absent:
            if not (_alter_the_model(changes) and _drop(absent.key, inherited)):
                raise


def _voided(base: Arguments, changes: Arguments) -> dict[str, object]:
    """The settings of `base` that go back to their defaults."""
    voided: dict[str, object] = {"command": None} if changes else {}
    mixing = checked("mixing", changes.get("mixing"), ())
    if "contacts" in changes and base["contacts"] is not None:
        # Carrying an orientation over to another matrix would be a default by the back door.
        voided["contactor"] = None
        if changes["contacts"] is None and mixing is None and base["mixing"] in (None, "contacts"):
            voided["mixing"], mixing = None, "proportionate"
    if mixing is not None:
        effects = MIXINGS[str(mixing)].effects
        voided |= {name: None for name in EFFECTS if name not in effects}
    for effect in EFFECTS:
        if effect in voided or changes.get(effect, "") in (None, "equal"):
            voided[f"{effect}_breaks"] = None
    if (family := _new_family(changes)) and not family.parameters:
        voided["dispersion"] = "shared"
    return voided


def changed_formulas(base: Arguments, changes: Arguments, merge: bool) -> dict[str, str]:
    """The formulas of the changed study. An inherited one goes if its parameter is now fixed or absent."""
    inherited = stated_formulas(base) if merge or "formulas" not in changes else {}
    fixed = changes.get("fixed")
    gone = set(fixed) if isinstance(fixed, Mapping) else set()
    if family := _new_family(changes):
        lost = {name for other in FAMILIES.values() for name in other.parameters} - family.parameters.keys()
        gone |= lost | {name + EARLY for name in lost}
    if "detection" in changes and inherited.get("detection", "").startswith("known("):
        gone.add("detection")
    return {name: side for name, side in inherited.items() if name not in gone} | stated_formulas(changes)


def _new_family(changes: Arguments) -> Family | None:
    return FAMILIES[str(checked("family", changes["family"], ()))] if "family" in changes else None


def _not_restated(inherited: dict[str, object], stated: Entries) -> dict[str, object]:
    """The entries about which the changes say nothing, by label or by name, under `priors` or `fixed`."""
    restated = {squeeze(key) for entries in stated.values() for key in entries}
    return {key: value for key, value in inherited.items() if not {squeeze(key), name_in(key)} & restated}


def _alter_the_model(changes: Arguments) -> bool:
    return any(name in ("clusters", *_FORMULAS) or _section(name) in _MODEL_SECTIONS for name in changes)


def _section(name: str) -> str | None:
    return (SETTINGS | CONTACT_OPTIONS)[name].section


def _drop(key: str, inherited: Entries) -> bool:
    """Remove an inherited entry, and say whether there was one."""
    for entries in inherited.values():
        if key in entries:
            del entries[key]
            return True
    return False
