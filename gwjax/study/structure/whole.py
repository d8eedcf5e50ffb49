"""A study's model, put together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from gwjax.evidence.table import Evidence
from gwjax.finalsize.cells import Situation
from gwjax.shapes import Floats, Integers, unique_rows
from gwjax.study.families import FAMILIES
from gwjax.study.formulas.design import Rows
from gwjax.study.formulas.levels import Level, levels_of
from gwjax.study.formulas.variables import Category
from gwjax.study.mixing import MIXINGS
from gwjax.study.outline import Outline
from gwjax.study.parameters import Choices, Parameter, label_of, name_in
from gwjax.study.structure import quantities, remarks
from gwjax.study.structure.declared import CHANCES, FORMULA_SUFFIXES, Chance
from gwjax.study.structure.quantities import CUSTOM_R, Quantity
from gwjax.study.structure.variation import Variation
from gwjax.study.structure.vectors import Axes, Vector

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

    outline: Outline
    choices: Choices
    #: By their names among a fit's values, in the order of `parameters`.
    vectors: Mapping[str, Vector]
    #: The names of the offspring law's parameters.
    of_law: tuple[str, ...]
    variations: Mapping[str, Variation]
    #: For each source, those of the `CHANCES` that it has.
    chances: tuple[Mapping[str, Chance], ...]
    #: Whether a custom law's parameter "R" is something else than the reproduction number. A `Model` finds out.
    renames_R: bool = False

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(parameter for vector in self.vectors.values() for parameter in vector.parameters)

    @property
    def size(self) -> int:
        """How many numbers are estimated."""
        free = [parameter for parameter in self.parameters if parameter.fixed is None]
        own = sum(len(self.outline.types) - 1 if parameter.support == "simplex" else 1 for parameter in free)
        effects = [map(len, variation.effect_axes.values()) for variation in self.variations.values()]
        return own + sum(int(np.prod(list(shape))) for shape in effects)

    @property
    def has_group_effects(self) -> bool:
        return any(variation.design.groupings for variation in self.variations.values())

    @property
    def derives_R(self) -> bool:
        """Whether R must be worked out from the law."""
        return self.renames_R or "R" not in (*self.of_law, *self.variations)

    @cached_property
    def groups(self) -> tuple[Level, ...]:
        """The levels among which transmission differs, each with the `at` that gives its process."""
        return self._levels((*self.of_law, "R", "index_probs"))

    @cached_property
    def R_levels(self) -> tuple[Level, ...]:
        """The levels at which R is reported. There are none if all clusters have the same R."""
        return self._levels(self.of_law if self.derives_R and self.outline.offspring else ("R",))

    @cached_property
    def quantities(self) -> tuple[Quantity, ...]:
        """What a fit reports, in order."""
        found: list[Quantity] = []
        for name in dict.fromkeys(["R", *(parameter.name for parameter in self.parameters)]):
            if name in self.variations:
                found += quantities.of_variation(self.variations[name], self.vectors)
            elif name in self.vectors and not self._is_of_formula(name):
                found += quantities.of_vector(self.vectors[name])
        if self.renames_R:
            found = [_renamed(quantity) if quantity.name == "R" else quantity for quantity in found]
        return (*quantities.of_derived_R(self.R_levels), *found) if self.derives_R else tuple(found)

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

    def of_fit(self, values: Mapping[str, object]) -> "Structure":
        """The structure of a fit with these values, which show whether a custom R had to be renamed."""
        return replace(self, renames_R=True) if CUSTOM_R in values and CUSTOM_R not in self.of_law else self

    def quantities_in(self, values: Mapping[str, object]) -> tuple[Quantity, ...]:
        return self.of_fit(values).quantities

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys(text for varied in self.variations.values() for text in remarks.notes(varied))
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        unit = self.outline.sources[0].table.unit
        doubts = (text for varied in self.variations.values() for text in remarks.doubts(varied, unit))
        return tuple(dict.fromkeys(doubts))

    @property
    def pooling(self) -> dict[str, object]:
        """The changes, for `Study.replace`, that make the same model with no difference between groups."""
        outline = self.outline
        return {
            "formulas": {
                name: text for name, text in outline.formulas.items() if name not in self.variations
            },
            "priors": {key: prior for key, prior in outline.priors.items() if not self._is_of_formula(key)},
            "fixed": {key: value for key, value in outline.fixed.items() if not self._is_of_formula(key)},
            **{
                kind: "estimated" for kind in CHANCES if kind in self.variations and not self._is_stated(kind)
            },
        }

    def is_thinned(self, source: int) -> bool:
        """Whether some of a source's cases may have gone unseen."""
        return "detection" in self.chances[source]

    def situation(self, source: int, dtype: DTypeLike = np.float64) -> Situation:
        """All that a plan for a source's likelihood needs to know of the model."""
        method, thinned = self.outline.method, self.is_thinned(source)
        factors = None if self.outline.offspring else FAMILIES[self.outline.family].factors
        return Situation(method, np.dtype(dtype), thinned, factors, self._links)  # type: ignore[arg-type]

    def stratum(self, source: int, table: Evidence) -> Integers:
        """The stratum of each row of `table`, which holds rows of this source."""
        own = self.outline.sources[source].table
        keys = np.vstack([self._keys(source, own), self._keys(source, table)])
        return unique_rows(keys)[1][len(own) :]

    def strata(self, source: int) -> Covariation:
        """What sets each of a source's strata apart. With no formula it has one, and this is empty."""
        return self.strata_in(source, self.outline.sources[source].table)[0]

    def strata_in(self, source: int, table: Evidence) -> tuple[Covariation, Integers]:
        """The strata of any table that was observed as this source was, and the stratum of each of its rows."""
        first, stratum = unique_rows(self._keys(source, table))
        return self._covariation(source, table, first), stratum

    def _covariation(self, source: int, table: Evidence, rows: Integers) -> Covariation:
        covariates = {name: column[rows] for name, column in table.covariates.items()}
        varied = [variation for variation in self.variations.values() if source in variation.sources]
        return Covariation(
            {variation.name: variation.design.rows(covariates, len(rows)) for variation in varied},
            {kind: covariates[name] for kind, (name, is_column) in self.chances[source].items() if is_column},
        )

    def _keys(self, source: int, table: Evidence) -> Floats:
        rows, known = self._covariation(source, table, np.arange(len(table)))
        return np.column_stack(
            [np.zeros(len(table)), *(part for own in rows.values() for part in own), *known.values()]
        )

    @cached_property
    def _links(self) -> str:
        outline, n_types = self.outline, len(self.outline.types)
        if outline.offspring is not None:
            return "unknown"
        values = {vector.parameters[0].name: vector.middling() for vector in self.vectors.values()}
        mixing, ones = MIXINGS[str(outline.mixing)], np.ones((n_types, n_types))
        pattern = np.asarray(
            mixing.pattern(values, outline.contact_matrix if mixing.needs_contacts else ones)
        )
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
            and len(variation.sources) == len(self.chances)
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

    def _is_stated(self, kind: str) -> bool:
        return getattr(self.outline, kind) is not None


def _renamed(quantity: Quantity) -> Quantity:
    label = label_of(CUSTOM_R, [quantity.level.label] if quantity.level else [])
    return quantity._replace(label=label, name=CUSTOM_R)
