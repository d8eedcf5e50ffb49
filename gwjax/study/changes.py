"""Laying changes over a study's arguments, so that `--family poisson` need not also delete the prior on k."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from gwjax.data.clusters import Clusters
from gwjax.errors import InputError
from gwjax.study.checks import EFFECTS
from gwjax.study.parameters import AbsentParameterError, by_key, name_in, squeeze
from gwjax.study.settings import CHOICES, choice, suggest

Built = TypeVar("Built")

_SECTIONS = ("priors", "fixed")
_SHAPE_THE_MODEL = (
    "clusters",
    "family",
    "mixing",
    "contacts",
    "country",
    "susceptibility",
    "infectiousness",
    "detection",
)


def build_with_changes(
    build: Callable[..., Built], base: Mapping[str, Any], changes: Mapping[str, Any], merge: bool = False
) -> Built:
    """Build a study from `base` and `changes`, less those parts of `base` that the changes make void.

    With `merge`, changed `priors` and `fixed` add to those of `base` instead of replacing them.
    """
    for name in changes:
        if name not in base:
            raise InputError(f"A study has no setting {name!r}. {suggest(name, base)}")
    arguments = {**base, **_voided(base, changes), **changes}
    if not isinstance(arguments["clusters"], Clusters):
        return build(**arguments)

    types = arguments["clusters"].types
    new = {section: by_key(section, changes.get(section) or {}, types) for section in _SECTIONS}
    overridden = {squeeze(key) for entries in new.values() for key in entries}
    inherited = {
        section: {
            key: value
            for key, value in by_key(section, base[section], types).items()
            if (merge or section not in changes) and not {squeeze(key), name_in(key)} & overridden
        }
        for section in _SECTIONS
    }
    while True:
        try:
            return build(**{**arguments, **{each: inherited[each] | new[each] for each in _SECTIONS}})
        except AbsentParameterError as absent:
            holders = [entries for entries in inherited.values() if absent.key in entries]
            if not holders or not any(name in changes for name in _SHAPE_THE_MODEL):
                raise
            del holders[0][absent.key]


def _voided(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of `base` that go back to their defaults."""
    voided: dict[str, Any] = {}
    mixing = changes.get("mixing")
    if "contacts" in changes and base["contacts"] is not None:
        # Carrying an orientation over to another matrix would be a default by the back door.
        voided["contactor"] = None
        if changes["contacts"] is None and mixing is None and base["mixing"] in (None, "contacts"):
            voided["mixing"], mixing = None, "proportionate"
    if mixing is not None:
        effects = EFFECTS[choice("mixing", mixing, CHOICES["mixing"])]
        voided.update({name: None for name in ("susceptibility", "infectiousness") if name not in effects})
    if "family" in changes and choice("family", changes["family"], CHOICES["family"]) in (
        "poisson",
        "geometric",
    ):
        voided["dispersion"] = "shared"
    return voided
