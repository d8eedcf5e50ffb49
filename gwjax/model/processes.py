"""From a study's parameter values to the branching process that they describe, at some covariates or in each stratum.

parameters -> `Predictor` (a formula's regression) -> `OffspringModel` -> `ProcessModel` -> `Process`, `Strata`
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

import gwjax.offspring
from gwjax.errors import InputError
from gwjax.model.priors import as_parameters
from gwjax.model.space import Opaque, Values, log_softmax
from gwjax.offspring import Offspring, Process, Strata, check_offspring, mean_matrix, spectral_radius
from gwjax.offspring.checks import per_type, square_matrix
from gwjax.offspring.host import NumPyGammaPoisson, array_module, scaled_in_numpy
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import padded, rounded_up
from gwjax.study.defaults import EARLY
from gwjax.study.families import FAMILIES
from gwjax.study.formulas.design import At, Rows, check_names, rows_at, rows_or_centre
from gwjax.study.mixing import EFFECTS, MIXINGS
from gwjax.study.priors import Support
from gwjax.study.structure import Structure
from gwjax.study.study import Study
from gwjax.study.vectors import Variation

#: Up to this many strata, their number is rounded up so that like data share compiled code.
_MOST_PADDED_STRATA = 64


class DeclaredFamily(Offspring):
    """An offspring distribution of a family that its entry in `FAMILIES` defines by a function."""

    static_fields = ("family",)

    def __init__(self, family: str, mean: ArrayLike, *shape: ArrayLike) -> None:
        self.family, self._mean = family, square_matrix("mean", mean)
        self.shape = {
            name: per_type(name, value, self.n_types)
            for name, value in zip(FAMILIES[family].parameters, shape, strict=True)
        }

    @property
    def n_types(self) -> int:
        return self._mean.shape[-1]

    def log_pgf(self, h: Array) -> Array:
        log_pgf = FAMILIES[self.family].distribution
        assert callable(log_pgf)
        return log_pgf(h, self._mean, **self.shape)


def offspring_of(family: str, mean: ArrayLike, *shape: ArrayLike) -> Offspring:
    """The member of a family with this mean matrix and these values of `Family.parameters`."""
    distribution = FAMILIES[family].distribution
    if callable(distribution):
        return DeclaredFamily(family, mean, *shape)
    return getattr(gwjax.offspring, distribution)(mean, *shape)


@pytree
class OffspringModel:
    """How the parameters, by name, make an offspring distribution.

    Its mean matrix is R * B / rho(B), where B[i, j] = infectiousness[i] * pattern[i, j] * susceptibility[j] and rho
    is the spectral radius. A free mean matrix is its pattern, and R follows from it.
    """

    n_types: int = static()
    family: str = static()
    mixing: str = static()
    #: A user's function in place of the family and the mixing, and the names of its arguments.
    custom: Opaque[Callable[..., object]] | None = static()
    arguments: tuple[str, ...] = static()
    #: Whether R is a parameter, to which the mean matrix is scaled.
    is_scaled: bool = static()
    #: How many of the first generations transmit differently, and their own parameters, such as "R_early".
    n_early: int = static()
    of_early: tuple[str, ...] = static()
    contacts: Float[PlanArray, "types types"] | None

    @classmethod
    def of(cls, structure: Structure) -> Self:
        study, mixing = structure.study, str(structure.study.mixing)
        return cls(
            len(study.types),
            study.family,
            mixing,
            custom=None if study.offspring is None else Opaque(study.offspring),
            arguments=structure.of_offspring,
            is_scaled=not structure.derives_R,
            n_early=study.early_generations,
            of_early=structure.of_early,
            contacts=study.contact_matrix if MIXINGS[mixing].needs_contacts else None,
        )

    @property
    def is_built_in(self) -> bool:
        """Whether gwjax defines all its code, so that nothing else can alter it, and it can be kept once compiled."""
        if self.custom is not None:
            return False
        family = FAMILIES[self.family].distribution
        code = family if callable(family) else getattr(gwjax.offspring, family), MIXINGS[self.mixing].pattern
        return all(part.__module__.startswith("gwjax.") for part in code)

    def __call__(self, values: Values, in_numpy: bool = False) -> Offspring:
        """`in_numpy` makes a built-in family in NumPy, for simulating from it without compiling anything."""
        if self.custom is not None:
            return self._checked(self.custom.held(**{name: values[name] for name in self.arguments}))
        family, mean = FAMILIES[self.family], self._pattern(values)
        shape = [values[name] for name in family.parameters]
        effects = {name: values[name] for name in EFFECTS if name in values}
        if in_numpy and family.factors is not None:
            mean = scaled_in_numpy(values["R"], mean, **effects) if self.is_scaled else mean
            return NumPyGammaPoisson.like(getattr(gwjax.offspring, str(family.distribution)), mean, *shape)
        mean = mean_matrix(values["R"], mean, **effects) if self.is_scaled else mean
        return offspring_of(self.family, mean, *shape)

    def early(self, values: Values, in_numpy: bool = False) -> tuple[Offspring, ...]:
        """The offspring distribution of each early generation: the later ones', at R_early and the like."""
        if not self.n_early:
            return ()
        changed = {name.removesuffix(EARLY): values[name] for name in self.of_early}
        return (replace(self, is_scaled=True)(values | changed, in_numpy),) * self.n_early

    def radius(self, values: Values) -> Float[PlanArray, "..."]:
        """The R of a free mean matrix. In NumPy, the values may have leading axes."""
        pattern = self._pattern(values)
        if array_module(pattern) is jnp:
            return spectral_radius(jnp.asarray(pattern))
        return np.abs(np.linalg.eigvals(np.nan_to_num(pattern))).max(axis=-1)

    def _pattern(self, values: Values) -> Float[PlanArray, "... types types"]:
        contacts = np.ones((self.n_types, self.n_types)) if self.contacts is None else self.contacts
        return MIXINGS[self.mixing].pattern(values, contacts)

    def _checked(self, offspring: object) -> Offspring:
        check_offspring(offspring)
        assert isinstance(offspring, Offspring)
        if offspring.n_types != self.n_types:
            raise InputError(
                f"offspring returns a distribution of {offspring.n_types} types, but the data have {self.n_types}."
            )
        return offspring


@pytree
class Predictor:
    """A parameter with a formula, at some rows of its design.

    link(value) = link(centre) + X beta + Z u, for the log ratios beta and the random effects u. The link is the log
    of a positive number, the logit of a probability, and the log of each share of a simplex before normalising.
    """

    name: str = static()
    support: Support = static()
    #: How far each type moves with each entry that has coefficients. None for a scalar.
    loadings: Float[PlanArray, "types entries"] | None
    rows: Rows

    @classmethod
    def of(cls, variation: Variation, rows: Rows) -> Self:
        return cls(variation.name, variation.support, variation.loadings, rows)

    def __call__(self, values: Values) -> Float[PlanArray, "... rows"]:
        fixed, effect, weight = self.rows
        xp = array_module(values, self.rows)
        shift = values[f"{self.name}_log_ratio"] @ fixed.T if fixed.shape[1] else 0
        if effect.shape[1]:
            effects = xp.take(values[f"{self.name}_effect"], effect, axis=-1)
            shift += xp.einsum("...rg,rg->...r", effects, weight)
        shift = shift if self.loadings is None else self.loadings @ shift
        centre = xp.asarray(values[f"{self.name}_centre"])[..., None]
        if self.support == "simplex":
            return xp.exp(log_softmax(xp.log(centre) + shift, axis=-2))
        moved = centre * xp.exp(shift)
        return moved if self.support == "positive" else moved / (1 - centre + moved)


@pytree
class ProcessModel:
    """How the parameters make the process behind one source, in each of some rows of covariates."""

    offspring: OffspringModel
    #: Each of the source's observation parameters, such as "detection", and its name among the values.
    bindings: tuple[tuple[str, str], ...] = static()
    predictors: tuple[Predictor, ...]
    #: The observation parameters that a column of the data gives.
    known: dict[str, Float[PlanArray, " rows"]]

    @classmethod
    def of(
        cls,
        structure: Structure,
        source: int,
        rows: Mapping[str, Rows] | None = None,
        known: Mapping[str, PlanArray] | None = None,
    ) -> Self:
        """`rows` and `known` are those of a `Covariation`. Without them, the values must be those of one row."""
        bindings = structure.bindings[source].items()
        return cls(
            OffspringModel.of(structure),
            tuple((role, role if binding.is_column else binding.name) for role, binding in bindings),
            tuple(Predictor.of(structure.variations[name], design) for name, design in (rows or {}).items()),
            dict(known or {}),
        )

    @classmethod
    def of_strata(cls, structure: Structure, source: int) -> Self:
        """A row for each of the source's strata, then repeats of the first as padding."""
        strata = jax.tree.map(
            lambda rows: padded(rows, rounded_up(len(rows), exact_above=_MOST_PADDED_STRATA)),
            structure.strata(source),
        )
        return cls.of(structure, source, *strata)

    @property
    def n_rows(self) -> int:
        designs = [predictor.rows for predictor in self.predictors]
        return max(map(len, jax.tree.leaves((designs, self.known))), default=1)

    def varied(self, values: Values) -> Values:
        """The parameters that differ from row to row, with the rows as their last axis."""
        return {predictor.name: predictor(values) for predictor in self.predictors} | self.known

    def process(self, values: Values, in_numpy: bool = False) -> Process:
        """All transmission, at one row's values."""
        xp = np if in_numpy else jnp
        offspring = self.offspring(values, in_numpy)
        dtype = float if in_numpy else offspring.dtype
        parameters = {role: xp.asarray(values[name], dtype) for role, name in self.bindings}
        detection = parameters.pop("detection", None)
        return Process(
            offspring,
            xp.asarray(values.get("index_probs", np.ones(1)), dtype),
            None if detection is None else xp.broadcast_to(detection, offspring.n_types),
            parameters=parameters,
            early=self.offspring.early(values, in_numpy),
        )

    def observed(self, values: Values, in_numpy: bool = False) -> Process:
        """The process as the source sees it: with `same_sequence`, only the infections that keep the sequence."""
        process = self.process(values, in_numpy)
        if "same_sequence" not in process.parameters:
            return process
        return process._replace(offspring=process.offspring.thinned(process.parameters["same_sequence"]))

    def strata(self, values: Values) -> Strata:
        """`observed` in each row."""
        if not (varied := self.varied(values)):
            return Strata.single(self.observed(values))
        # `vmap` does once whatever no formula touches, such as the spectral radius where only R varies.
        return Strata(jax.vmap(lambda row: self.observed(values | row), in_axes=-1)(varied))


def process(study: Study, values: Mapping[str, ArrayLike], at: At | None = None, source: int = 0) -> Process:
    """The process at one value of each parameter, given by name, as `Fit.draws` gives them.

    It is of all transmission, whatever `same_sequence` is, and has the detection of the given source. With
    formulas, `at` gives the covariates. A number that it leaves out is at its mean, and a group is a typical one.
    """
    structure, at = study.structure, dict(at or {})
    bindings = structure.bindings[source]
    columns = {role: binding.name for role, binding in bindings.items() if binding.is_column}
    designs = {name: variation.design for name, variation in structure.variations.items()}
    check_names(at, list(designs.values()), also=[*columns.values()])
    rows = {
        name: rows_at(design, [at]) if name in structure.of_transmission else rows_or_centre(design, at)
        for name, design in designs.items()
        if name in structure.used_by(source)
    }
    table = study.sources[source].table
    known = {
        role: np.array([at.get(name, np.average(table.covariates[name], weights=table.frequency))], float)
        for role, name in columns.items()
    }
    model, parameters = ProcessModel.of(structure, source, rows, known), as_parameters(structure, values)
    return model.process(parameters | {name: row[..., 0] for name, row in model.varied(parameters).items()})


def strata(study: Study, values: Mapping[str, ArrayLike], source: int = 0) -> Strata:
    """A source's strata, as it sees them. `study.structure.stratum` gives each row's."""
    structure = study.structure
    return ProcessModel.of_strata(structure, source).strata(as_parameters(structure, values))
