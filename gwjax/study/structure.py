"""What a study's settings make of its model, without JAX: parameters, axes, strata and what is reported."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple, cast

import numpy as np

from gwjax.declarations import suggest
from gwjax.errors import InputError
from gwjax.evidence.table import Evidence
from gwjax.finalsize.cells import Method, Situation
from gwjax.shapes import Floats, Integers, unique_rows
from gwjax.study import defaults
from gwjax.study.defaults import CHANCES, FORMULA_SUFFIXES, Binding
from gwjax.study.families import FAMILIES
from gwjax.study.formulas.design import Level, Rows, levels_of, require_columns
from gwjax.study.formulas.syntax import parse
from gwjax.study.formulas.variables import Category
from gwjax.study.mixing import MIXINGS
from gwjax.study.parameters import Choices, Parameter, label_of, name_in
from gwjax.study.vectors import (
    CUSTOM_R,
    Axes,
    Quantity,
    Variation,
    Vector,
    design_for,
    design_rows,
    quantities_of_derived_R,
    quantities_of_variation,
    quantities_of_vector,
)

if TYPE_CHECKING:
    from gwjax.study.study import Study

_TAKEN_AXES = ("chain", "draw", "type", "infector", "infectee", "kind", "cluster")


class Covariation(NamedTuple):
    """All that differs among some rows of one source."""

    #: The design of each parameter that has a formula.
    rows: dict[str, Rows]
    #: The values of each of the `CHANCES` that a column gives.
    known: dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Structure:
    """The parameters of a study's model, their formulas, and what a fit of it reports."""

    study: Study
    choices: Choices
    #: By their names among a fit's values, in the order of `parameters`.
    vectors: Mapping[str, Vector]
    #: The names of the offspring distribution's parameters.
    of_offspring: tuple[str, ...]
    #: The names of those that take their place in the early generations, such as "R_early".
    of_early: tuple[str, ...]
    variations: Mapping[str, Variation]
    #: For each source, its observation parameters: those of the `CHANCES` that it has, and its kind's own.
    bindings: tuple[Mapping[str, Binding], ...]
    #: Whether a custom function has a parameter "R" that is not the reproduction number. A `Model` finds out.
    renames_R: bool = False

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(parameter for vector in self.vectors.values() for parameter in vector.parameters)

    @property
    def size(self) -> int:
        """How many numbers are estimated."""
        free = [parameter for parameter in self.parameters if parameter.fixed is None]
        scalars = sum(
            len(self.study.types) - 1 if parameter.support == "simplex" else 1 for parameter in free
        )
        effects = [map(len, variation.effect_axes.values()) for variation in self.variations.values()]
        return scalars + sum(int(np.prod(list(shape))) for shape in effects)

    @property
    def has_random_effects(self) -> bool:
        return any(variation.design.groupings for variation in self.variations.values())

    @property
    def derives_R(self) -> bool:
        """Whether R must be worked out from the offspring distribution."""
        return self.renames_R or "R" not in (*self.of_offspring, *self.variations)

    @property
    def of_transmission(self) -> tuple[str, ...]:
        """The names of the parameters that say how clusters start and grow, as opposed to how they are seen."""
        return (*self.of_offspring, *self.of_early, "R", "index_probs")

    def used_by(self, source: int) -> tuple[str, ...]:
        """The names of the parameters that a source's process may depend on."""
        bindings = self.bindings[source].values()
        return (*self.of_transmission, *(binding.name for binding in bindings if not binding.is_column))

    @cached_property
    def groups(self) -> tuple[Level, ...]:
        """The levels among which transmission differs, each with the `at` that gives its process."""
        return self._levels(self.of_transmission)

    @cached_property
    def R_levels(self) -> tuple[Level, ...]:
        """The levels at which R is reported. There are none if all clusters have the same R."""
        return self._levels(self.of_offspring if self.derives_R and self.study.offspring else ("R",))

    @cached_property
    def quantities(self) -> tuple[Quantity, ...]:
        """What a fit reports, in order."""
        found: list[Quantity] = []
        for name in dict.fromkeys(
            ["R", *self.of_early[:1], *(parameter.name for parameter in self.parameters)]
        ):
            if name in self.variations:
                found += quantities_of_variation(self.variations[name], self.vectors)
            elif name in self.vectors and not self._is_of_formula(name):
                found += quantities_of_vector(self.vectors[name])
        if self.renames_R:
            found = [_renamed(quantity) if quantity.name == "R" else quantity for quantity in found]
        return (*quantities_of_derived_R(self.R_levels), *found) if self.derives_R else tuple(found)

    @cached_property
    def axes(self) -> dict[str, Axes]:
        """The axes of each of a fit's values, after chain and draw."""
        axes = {name: vector.axes for name, vector in self.vectors.items()}
        for name, variation in self.variations.items():
            axes.setdefault(f"{name}_centre", {})
            axes[name] = {**variation.axes, **self._level_axis(variation)}
            if variation.design.labels:
                axes[f"{name}_ratio"] = axes[f"{name}_log_ratio"]
            if variation.design.groupings:
                axes[f"{name}_effect"] = variation.effect_axes
        if self.renames_R:
            axes[CUSTOM_R] = axes["R"]
        if self.derives_R:
            axes["R"] = {"group": tuple(level.label for level in self.R_levels)} if self.R_levels else {}
        return axes

    def of_fit(self, values: Mapping[str, object]) -> Structure:
        """The structure of a fit with these values, which show whether a custom R had to be renamed."""
        return (
            replace(self, renames_R=True)
            if CUSTOM_R in values and CUSTOM_R not in self.of_offspring
            else self
        )

    def quantities_in(self, values: Mapping[str, object]) -> tuple[Quantity, ...]:
        return self.of_fit(values).quantities

    def is_thinned(self, source: int) -> bool:
        """Whether some of a source's cases may have gone unseen."""
        return "detection" in self.bindings[source]

    def situation(self, source: int, dtype: np.dtype | type[np.floating] = np.float64) -> Situation:
        """All that a plan for a source's likelihood needs to know of the model."""
        method, thinned = cast(Method, self.study.method), self.is_thinned(source)
        factors = None if self.study.offspring else FAMILIES[self.study.family].factors
        is_proportionate = factors is not None and MIXINGS[str(self.study.mixing)].is_proportionate
        return Situation(
            method, np.dtype(dtype), thinned, factors, self._links, is_proportionate=is_proportionate
        )

    def stratum(self, source: int, table: Evidence) -> Integers:
        """The stratum of each row of `table`, which holds rows of this source: [rows], or [rows, periods]."""
        of_source = self._keys(source, self.study.sources[source].table)
        stratum = unique_rows(np.vstack([of_source, self._keys(source, table)]))[1]
        return _by_period(stratum[len(of_source) :], table)

    def strata(self, source: int) -> Covariation:
        """What sets each of a source's strata apart. With no formula it has one, and this is empty."""
        return self.strata_in(source, self.study.sources[source].table)[0]

    def strata_in(self, source: int, table: Evidence) -> tuple[Covariation, Integers]:
        """The strata of any table that was observed as this source was, and the stratum of each of its rows."""
        first, stratum = unique_rows(self._keys(source, table))
        return self._covariation(source, table, first), _by_period(stratum, table)

    def _covariation(self, source: int, table: Evidence, rows: Integers) -> Covariation:
        covariates = {name: column[rows] for name, column in design_rows(table)[0].items()}
        varied = [variation for variation in self.variations.values() if source in variation.sources]
        return Covariation(
            {variation.name: variation.design.rows(covariates, len(rows)) for variation in varied},
            {
                kind: covariates[name].astype(float)
                for kind, (name, is_column) in self.bindings[source].items()
                if is_column
            },
        )

    def _keys(self, source: int, table: Evidence) -> Floats:
        count = len(table) * max(len(table.periods), 1)
        rows, known = self._covariation(source, table, np.arange(count))
        return np.column_stack(
            [np.zeros(count), *(part for design in rows.values() for part in design), *known.values()]
        )

    @cached_property
    def _links(self) -> Literal["all", "connected", "unknown"]:
        study, n_types = self.study, len(self.study.types)
        if study.offspring is not None:
            return "unknown"
        values = {vector.parameters[0].name: vector.middling() for vector in self.vectors.values()}
        mixing, ones = MIXINGS[str(study.mixing)], np.ones((n_types, n_types))
        pattern = np.asarray(mixing.pattern(values, study.contact_matrix if mixing.needs_contacts else ones))
        infects = (pattern.T * values.get("infectiousness", 1)).T * values.get("susceptibility", 1) > 0
        if infects.all():
            return "all"
        reaches = np.linalg.matrix_power(infects | np.eye(n_types, dtype=bool), n_types)
        return "connected" if reaches.all() and infects.any() else "unknown"

    def _levels(self, names: Sequence[str]) -> tuple[Level, ...]:
        designs = [variation.design for name, variation in self.variations.items() if name in names]
        return levels_of(designs) if designs else ()

    def _level_axis(self, variation: Variation) -> Axes:
        """An axis named for the column, if one column is all there is to the formula."""
        design = variation.design
        if (
            len(design.variables) == 1
            and not design.groupings
            and len(variation.sources) == len(self.bindings)
        ):
            (variable,) = design.variables
            column = variable.use.column
            is_free = column.isidentifier() and column not in (
                *_TAKEN_AXES,
                *self.vectors,
                *self.variations,
                "R",
            )
            if isinstance(variable, Category) and variable.use.function in ("", "C") and is_free:
                return {column: variable.levels}
        return {f"{variation.name}_level": tuple(level.label for level in variation.levels)}

    def _is_of_formula(self, key: str) -> bool:
        return any(name_in(key) == name + suffix for name in self.variations for suffix in FORMULA_SUFFIXES)


def _by_period(stratum: Integers, table: Evidence) -> Integers:
    return stratum.reshape(len(table), -1) if table.periods else stratum


def _renamed(quantity: Quantity) -> Quantity:
    label = label_of(CUSTOM_R, [quantity.level.label] if quantity.level else [])
    return quantity._replace(label=label, name=CUSTOM_R)


_Bindings = Sequence[Mapping[str, Binding]]


def structure_of(study: Study) -> Structure:
    """Work out a study's parameters, and check its priors, fixed values and formulas against them."""
    bindings, of_observation, roles = _observation_parameters(study)
    of_offspring = list(defaults.offspring_vectors(study, others=[*roles, *roles.values()]))
    of_early = list(defaults.early_vectors(study, of_offspring))
    unchosen = [*of_offspring, *of_early, *defaults.index_vectors(study), *of_observation]
    for name, count in Counter(vector.name for vector in unchosen).items():
        if count > 1:
            raise InputError(f"A kind of evidence declares {name!r}, which the model has already; rename it.")
    choices = Choices(study.priors, study.fixed, len(study.types), roles)
    plain = {vector.name: vector.chosen(choices) for vector in unchosen}
    variations = {varied.name: varied for varied in _variations(study, plain, bindings, roles)}

    vectors: dict[str, Vector] = {}
    for name in dict.fromkeys([*(variations.keys() - plain.keys()), *plain]):
        if name in plain:
            vector = replace(plain[name], name=f"{name}_centre") if name in variations else plain[name]
            vectors[vector.name] = vector
        for vector in variations[name].vectors() if name in variations else ():
            unchosen.append(vector)
            vectors[vector.name] = vector.chosen(choices)

    parameters = [parameter for vector in unchosen for parameter in vector.parameters]
    choices.check_keys(parameters, defaults.needs(study), str(study.reference))
    for vector in vectors.values():
        for parameter in vector.parameters:
            _check_settled(parameter, vector, roles.get(parameter.name, parameter.name))
    in_force = tuple(
        dict(_in_force(study, number, of_source, plain)) for number, of_source in enumerate(bindings)
    )
    later, early = (tuple(vector.name for vector in part) for part in (of_offspring, of_early))
    return Structure(study, choices, vectors, later, early, variations, in_force)


def _observation_parameters(study: Study) -> tuple[_Bindings, list[Vector], dict[str, str]]:
    """Each source's bindings, the parameters that they name, and the role of each of those, such as "detection"."""
    by_source = [{name: Binding(name) for name in source.table.default_priors()} for source in study.sources]
    vectors = list(defaults.evidence_vectors(study))
    roles = {vector.name: vector.name for vector in vectors}
    for role in CHANCES:
        bindings, of_role = defaults.chances(study, role)
        vectors += of_role
        roles |= {vector.name: role for vector in of_role}
        for found, binding in zip(by_source, bindings, strict=True):
            found |= {role: binding} if binding else {}
    return by_source, vectors, roles


def _variations(
    study: Study, vectors: Mapping[str, Vector], bindings: _Bindings, roles: Mapping[str, str]
) -> Iterator[Variation]:
    scales_matrix = study.offspring is None and not MIXINGS[str(study.mixing)].has_R
    for name, text in study.formulas.items():
        if defaults.known_column(study, name):
            continue
        if name != "R" or not scales_matrix:
            _check_can_vary(name, vectors, study)
        if not parse(text).uses:  # "R ~ 1" is the pooled model
            continue
        numbers = [
            number
            for number, of_source in enumerate(bindings)
            if name not in roles or Binding(name) in of_source.values()
        ]
        design = design_for(text, [study.sources[number] for number in numbers], len(bindings) > 1)
        yield Variation(name, design, tuple(numbers), vectors.get(name))


def _check_can_vary(name: str, vectors: Mapping[str, Vector], study: Study) -> None:
    found = f"There is a formula for {name}"
    if name not in vectors:
        needs = None if study.offspring else defaults.needs(study).get(name)
        advice = f"Remove it, or use {needs}." if needs else suggest(name, [*vectors, *CHANCES])
        raise InputError(f"{found}, which this model does not estimate. {advice}")
    vector = vectors[name]
    if vector.is_fixed:
        raise InputError(
            f"{found}, but its value is fixed. Remove one or the other; a prior can hold it near a value."
        )
    if len(vector.axes) > 1:
        raise InputError(f"{found}, but a matrix cannot have one. A formula for R scales the whole of it.")
    if vector.parameters[0].support == "real":
        raise InputError(
            f"{found}, which may be negative and so has no ratios. Give it a prior on positive numbers."
        )


def _check_settled(parameter: Parameter, vector: Vector, role: str) -> None:
    if parameter.prior is None and parameter.fixed is None:
        raise InputError(
            f"{parameter.label} is to be estimated, but cluster sizes say very little about it, so it has no "
            f"default prior. Give one from outside evidence, such as {role} = 'beta(8, 2)' under "
            f"priors (--prior '{role}=beta(8,2)')."
        )
    if vector.is_smooth and parameter.fixed == 0:
        raise InputError(f"{parameter.label} is fixed at 0, which a smooth curve cannot reach; raise it.")


def _in_force(
    study: Study, number: int, bindings: Mapping[str, Binding], vectors: Mapping[str, Vector]
) -> Iterator[tuple[str, Binding]]:
    """A source's bindings, less the `CHANCES` that are certainly 1."""
    source = study.sources[number]
    for role, binding in bindings.items():
        if not binding.is_column:
            if role not in CHANCES or any(
                parameter.fixed != 1 for parameter in vectors[binding.name].parameters
            ):
                yield role, binding
            continue
        where = source.name if len(study.sources) > 1 else "the table"
        require_columns(study.formulas[role], source.table.covariates, where)
        column = source.table.covariates[binding.name]
        valid = (column > 0) & (column <= 1) if column.dtype.kind == "f" else np.zeros(len(column), bool)
        if not valid.all():
            row = int(np.argmin(valid))
            raise InputError(
                f"{source.table.label(row)} has {binding.name} {column[row]}; as {role} it must be a probability "
                "above 0 and at most 1, such as 0.8 for 80%."
            )
        if (column < 1).any():
            yield role, binding
