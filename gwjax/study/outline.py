"""A study's sources and settings, checked against each other: all that its parameters follow from."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import MappingProxyType

import numpy as np

from gwjax.errors import InputError
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Evidence
from gwjax.io.contacts import Contacts, read_contacts
from gwjax.shapes import Floats
from gwjax.study.families import FAMILIES
from gwjax.study.formulas.stated import detection_column, stated_formulas
from gwjax.study.mixing import EFFECTS, MIXINGS
from gwjax.study.settings import PER_SOURCE, SETTINGS, Settings, checked
from gwjax.study.sources import Source, as_sources, naming, pooled_clusters

Data = Evidence | Source | Sequence[Evidence | Source]

# Where the user chooses none, NUTS starts from these and raises them as it needs.
_FIRST_TRIED = {"warmup": 150, "target_accept": 0.9}


class _OnlyClusters:
    """The field `clusters`, which takes any evidence, but never passes a part of it off as the whole."""

    def __set__(self, outline: "Outline", data: Data) -> None:
        vars(outline)["sources"] = as_sources(data)

    def __get__(self, outline: "Outline | None", owner: type) -> Clusters:
        if outline is None:
            raise AttributeError("clusters has no default")
        clusters = pooled_clusters(outline.sources)
        if clusters is None:
            held = ", ".join(source.table.kind.replace("_", " ") for source in outline.sources)
            raise InputError(
                f"This study's evidence ({held}) is not one set of clusters, observed alike; its tables are "
                "in study.sources."
            )
        return clusters


@dataclass(frozen=True, eq=False, repr=False)
class Outline(Settings):
    """Sources and settings in canonical form, with the defaults filled in and a contact matrix read."""

    clusters: _OnlyClusters = _OnlyClusters()
    sources: tuple[Source, ...] = field(init=False)
    #: The settings that were left as None, and so follow the others when those change.
    defaulted: tuple[str, ...] = field(init=False)

    def __post_init__(self) -> None:
        self._set(defaulted=tuple(name for name in SETTINGS if getattr(self, name) is None))
        self._set(formulas=stated_formulas(vars(self)), formula=None, by=None)
        if detection_column(self.detection):
            self._set(detection=None)
        self._set(**{name: checked(name, getattr(self, name), self.types) for name in SETTINGS})
        self._set(**{name: value for name, value in _FIRST_TRIED.items() if name in self.defaulted})
        self._settle_dispersion()
        self._settle_contacts()
        self._settle_mixing()
        self._set(sources=tuple(map(self._with_settings, self.sources)))

    @property
    def types(self) -> tuple[str, ...]:
        return self.sources[0].table.types

    @property
    def contact_matrix(self) -> Floats | None:
        """`[i, j]`: the contacts that one person of type i has with people of type j."""
        return None if self.contacts is None else self.contacts.matrix

    def _set(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, MappingProxyType(value) if isinstance(value, dict) else value)

    def _settle_dispersion(self) -> None:
        if self.dispersion == "per_type" and not FAMILIES[self.family].parameters:
            raise InputError(f"dispersion is 'per_type', but the {self.family} family has no k; remove it.")
        if len(self.types) == 1:
            self._set(dispersion="shared")

    def _settle_contacts(self) -> None:
        given = self.contacts
        self._set(inputs=input_files(*self.inputs, given))
        if given is None:
            if self.contactor is not None:
                raise InputError("contactor is given without a contact matrix; add contacts (--contacts).")
            return
        if isinstance(given, Contacts):
            contacts = replace(given.for_types(self.types), contactor=self.contactor or given.contactor)
        else:
            contacts = read_contacts(given, self.types, contactor=self.contactor)
        self._set(contacts=contacts, contactor=contacts.contactor)

    def _settle_mixing(self) -> None:
        n_types = len(self.types)
        mixing = self.mixing or ("contacts" if self.contacts else "proportionate")
        model = MIXINGS[mixing]
        if model.needs_contacts and self.contacts is None:
            raise InputError(f"mixing is {mixing!r}, but there is no matrix; give contacts and contactor.")
        # The mean matrix is scaled by its spectral radius, which is 0 if no chain of contacts can go on.
        if model.needs_contacts and not np.linalg.matrix_power(self.contacts.matrix > 0, n_types).any():
            raise InputError("The contact matrix allows no lasting transmission, so R is 0; check its zeros.")
        if model.n_types not in (None, n_types):
            suited = "two" if model.n_types == 2 else model.n_types
            raise InputError(
                f"mixing {mixing!r} is for {suited} types, but the data have {n_types}; use another."
            )
        self._set(mixing=mixing, reference=self.reference or self.types[0])

        for name in EFFECTS:
            stated = getattr(self, name)
            if name not in model.effects and stated not in (None, "equal"):
                suited = " or ".join(repr(other) for other in MIXINGS if name in MIXINGS[other].effects)
                raise InputError(
                    f"{name} is {stated!r}, but mixing {mixing!r} has no separate {name}. "
                    f"Remove it, or use mixing {suited}."
                )
            applies = n_types > 1 and self.offspring is None
            is_implied = name in model.effects and (getattr(self, f"{name}_breaks") or name in self.formulas)
            default = "free" if is_implied else model.effects.get(name, "equal")
            self._set(**{name: (stated or default) if applies else "equal"})

    def _with_settings(self, source: Source) -> Source:
        with naming(source.name, len(self.sources) > 1):
            own = {name: checked(name, value, self.types) for name, value in source.own.items()}
        return Source(
            source.name, source.table, own, {name: getattr(self, name) for name in PER_SOURCE} | own
        )


def input_files(*inputs: object) -> tuple[Path, ...]:
    """Those of the inputs that are paths, once each, in a form that outlasts a change of folder."""
    paths = (Path(entry).expanduser().absolute() for entry in inputs if isinstance(entry, str | os.PathLike))
    return tuple(dict.fromkeys(paths))
