"""From a study's parameter values to the process that they describe, at given covariates or in each stratum."""

from collections.abc import Callable, Mapping
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

import gwjax.offspring
from gwjax.errors import InputError
from gwjax.model.priors import with_own_R
from gwjax.model.space import Opaque, Values, log_shares
from gwjax.offspring import Offspring, Process, Strata, check_law, mean_matrix, spectral_radius
from gwjax.offspring.host import HostLaw
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import Floats, padded, rounded_up
from gwjax.study.families import FAMILIES
from gwjax.study.formulas.design import At, Rows, check_names, rows_at, rows_or_centre
from gwjax.study.mixing import EFFECTS, MIXINGS
from gwjax.study.priors import Support
from gwjax.study.structure import Structure
from gwjax.study.study import Study
from gwjax.study.vectors import Variation


@pytree
class Law:
    """How the parameters, by name, make an offspring law."""

    n_types: int = static()
    family: str = static()
    mixing: str = static()
    #: Whether the mean matrix is scaled to R.
    is_scaled: bool = static()
    #: A user's function, with the names of its arguments.
    custom: tuple[Opaque[Callable[..., Offspring]], tuple[str, ...]] | None = static()
    contacts: Float[PlanArray, "types types"] | None

    @classmethod
    def of(cls, structure: Structure) -> "Law":
        study = structure.study
        custom = None if study.offspring is None else (Opaque(study.offspring), structure.of_law)
        contacts = study.contact_matrix if MIXINGS[str(study.mixing)].needs_contacts else None
        return cls(
            len(study.types),
            study.family,
            str(study.mixing),
            not structure.derives_R,
            custom,  # type: ignore[arg-type]
            contacts,
        )

    def __call__(self, values: Values) -> Offspring:
        if self.custom is not None:
            return self._custom_law(values, *self.custom)
        shape_parameters = [values[name] for name, _ in FAMILIES[self.family].parameters]
        return law_class(self.family)(self._mean(values), *shape_parameters)

    def on_host(self, values: Mapping[str, Floats]) -> Offspring:
        """The law at one draw, to simulate from. A built-in one is made in NumPy, so that nothing is compiled."""
        factors = None if self.custom else FAMILIES[self.family].factors
        if factors is None:
            return self(values)  # type: ignore[arg-type]
        mean = np.array(self._pattern(dict(values)), np.float64)
        if self.is_scaled:
            mean = (mean.T * values.get("infectiousness", 1)).T * values.get("susceptibility", 1)
            mean *= values["R"] / np.abs(np.linalg.eigvals(mean)).max()
        k = values["k"] if "k" in values else law_class(self.family).fixed_dispersion  # type: ignore[attr-defined]
        return HostLaw(mean, k, shared_factor=factors == "shared")

    def radius(self, values: Values, xp: ModuleType) -> Float[Array, "..."]:
        """The spectral radius of a mean matrix that is not scaled to R."""
        pattern = xp.asarray(self._pattern(values))
        if xp is jnp:
            return spectral_radius(pattern)
        return np.abs(np.linalg.eigvals(np.nan_to_num(pattern))).max(axis=-1)  # type: ignore[return-value]

    def _pattern(self, values: Values) -> Float[Array, "types types"]:
        contacts = np.ones((self.n_types, self.n_types)) if self.contacts is None else self.contacts
        return MIXINGS[self.mixing].pattern(values, contacts)

    def _mean(self, values: Values) -> Float[Array, "types types"]:
        pattern = self._pattern(values)
        if not self.is_scaled:
            return pattern
        return mean_matrix(values["R"], pattern, **{name: values[name] for name in EFFECTS if name in values})

    def _custom_law(
        self, values: Values, function: Opaque[Callable[..., Offspring]], names: tuple[str, ...]
    ) -> Offspring:
        offspring = function.held(**{name: values[name] for name in names})
        check_law(offspring)
        if offspring.n_types != self.n_types:
            raise InputError(
                f"offspring returns a law of {offspring.n_types} types, but the data have {self.n_types}."
            )
        return offspring


@pytree
class Predictor:
    """A parameter with a formula, at some rows of its design."""

    name: str = static()
    support: Support = static()
    carry: Float[PlanArray, "types entries"] | None
    rows: Rows

    @classmethod
    def of(cls, variation: Variation, rows: Rows) -> "Predictor":
        return cls(variation.name, variation.support, variation.carry, rows)

    def __call__(self, values: Values, xp: ModuleType = jnp) -> Float[Array, "... rows"]:
        fixed, effect, weight = self.rows
        shift = values[f"{self.name}_log_ratio"] @ fixed.T if fixed.shape[1] else 0
        if effect.shape[1]:
            shift += xp.einsum(
                "...rg,rg->...r", xp.take(values[f"{self.name}_effect"], effect, axis=-1), weight
            )
        shift = shift if self.carry is None else self.carry @ shift
        centre = xp.asarray(values[f"{self.name}_centre"])[..., None]
        if self.support == "simplex":
            return xp.exp(log_shares(xp.log(centre) + shift, -2, xp))
        moved = centre * xp.exp(shift)
        return moved if self.support == "positive" else moved / (1 - centre + moved)


@pytree
class View:
    """The process behind one source, in each of its strata or at chosen covariates."""

    #: The names of the source's own detection and same_sequence, among the values or in `known`.
    detection: str | None = static()
    same_sequence: str | None = static()
    predictors: tuple[Predictor, ...]
    known: dict[str, Float[Array, " rows"]]

    @classmethod
    def of(cls, structure: Structure, source: int, rows: Mapping[str, Rows], known: Values) -> "View":
        chances = structure.chances[source].items()
        names = {kind: kind if chance.is_column else chance.name for kind, chance in chances}
        predictors = tuple(Predictor.of(structure.variations[name], own) for name, own in rows.items())
        return cls(names.get("detection"), names.get("same_sequence"), predictors, dict(known))

    @classmethod
    def of_strata(cls, structure: Structure, source: int) -> "View":
        """Their number is rounded up, by repeating the first, so that like data share compiled code."""
        strata = jax.tree.map(
            lambda rows: padded(rows, rounded_up(len(rows), exact_above=64)), structure.strata(source)
        )
        return cls.of(structure, source, *strata)

    @property
    def n_rows(self) -> int:
        return max(map(len, jax.tree.leaves(([own.rows for own in self.predictors], self.known))), default=1)

    def varied(self, values: Values, xp: ModuleType = jnp) -> Values:
        """What differs from row to row, with the rows as the last axis."""
        return {predictor.name: predictor(values, xp) for predictor in self.predictors} | self.known

    def process(self, law: Law, values: Values) -> Process:
        """All transmission, at one row's values."""
        offspring = law(values)
        index_probs = jnp.asarray(values.get("index_probs", np.ones(1)), offspring.dtype)
        if self.detection is None:
            return Process(offspring, index_probs, None)
        return Process(offspring, index_probs, jnp.broadcast_to(values[self.detection], law.n_types))

    def on_host(self, law: Law, values: Mapping[str, Floats]) -> Process:
        """One row of `strata` in NumPy, at that row's values."""
        offspring = law.on_host(values)
        if self.same_sequence is not None:
            offspring = offspring.thinned(values[self.same_sequence])
        detection = None if self.detection is None else np.broadcast_to(values[self.detection], law.n_types)
        return Process(offspring, values.get("index_probs", np.ones(1)), detection)  # type: ignore[arg-type]

    def strata(self, law: Law, values: Values) -> Strata:
        """The process in each row as the source sees it: with `same_sequence`, only infections that keep it."""

        def seen(own: Values) -> Process:
            offspring, index_probs, detection = self.process(law, values | own)
            if self.same_sequence is not None:
                offspring = offspring.thinned((values | own)[self.same_sequence])
            return Process(offspring, index_probs, detection)

        # `vmap` does once whatever no formula touches, such as the spectral radius where only R varies.
        varied = self.varied(values)
        return Strata(jax.vmap(seen, in_axes=-1)(varied)) if varied else Strata.single(seen({}))


def law_class(family: str) -> Callable[..., Offspring]:
    return getattr(gwjax.offspring, FAMILIES[family].law)


def process(study: Study, values: Mapping[str, ArrayLike], at: At | None = None, source: int = 0) -> Process:
    """The process at one value of each parameter, given by name, as `Fit.draws` gives them.

    It is of all transmission, whatever `same_sequence` is, and has the detection of the given source. With
    formulas, `at` gives the covariates. A number that it leaves out is at its mean, and a group is a typical one.
    """
    structure, at = study.structure, dict(at or {})
    columns = {kind: name for kind, (name, is_column) in structure.chances[source].items() if is_column}
    check_names(
        at, [variation.design for variation in structure.variations.values()], also=[*columns.values()]
    )
    view = View.of(structure, source, {}, {})
    rows = {}
    for name, variation in structure.variations.items():
        if name in (*structure.of_law, "R", "index_probs"):
            rows[name] = rows_at(variation.design, [at])
        elif name == view.detection:
            rows[name] = rows_or_centre(variation.design, at)
    known = {kind: _known_at(study, source, name, at) for kind, name in columns.items()}
    view, own = View.of(structure, source, rows, known), with_own_R(structure, values)
    return view.process(
        Law.of(structure), own | {name: one[..., 0] for name, one in view.varied(own).items()}
    )


def strata(study: Study, values: Mapping[str, ArrayLike], source: int = 0) -> Strata:
    """A source's strata as its likelihood sees them. `study.structure.stratum` gives each row's."""
    structure = study.structure
    return View.of_strata(structure, source).strata(Law.of(structure), with_own_R(structure, values))


def _known_at(study: Study, source: int, name: str, at: At) -> Float[Array, " 1"]:
    table = study.sources[source].table
    return np.array([at.get(name, np.average(table.covariates[name], weights=table.frequency))], float)  # type: ignore[return-value]
