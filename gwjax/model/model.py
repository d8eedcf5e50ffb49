"""The one model that every kind of fit uses: a study, planned, and all that the host does with its points."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import jax
import numpy as np

from gwjax.errors import InputError
from gwjax.evidence.kinds import plan_likelihood
from gwjax.evidence.table import Evidence
from gwjax.model import priors
from gwjax.model.density import Density, Evaluation, Reporting, SourceLikelihood, SupercriticalShift
from gwjax.model.processes import OffspringModel, Predictor, ProcessModel, process
from gwjax.model.space import Space, Values
from gwjax.offspring import Process
from gwjax.pytrees import on_host
from gwjax.shapes import Flags, Floats, Integers, padded, rounded_up
from gwjax.study.formulas.design import Level, rows_at
from gwjax.study.parameters import label_of
from gwjax.study.priors import Prior
from gwjax.study.structure import Structure
from gwjax.study.study import Study
from gwjax.study.vectors import Variation

_FINELY_ROUNDED_ROWS = 1024
#: No coordinate is further out than this, where its value is still finite.
_FURTHEST = 700


class Model:
    """A study, planned. Making one refuses data that would be too large to compute.

    Unless the study has a custom offspring function or a NumPyro prior, nothing here traces or runs JAX.

    Attributes:
        density: the functions of a point, as a pytree.
        size: the number of coordinates of a point.
        coordinates: for each, the label of the parameter that it belongs to.
        quantities: what a fit reports, in order.
        tables: each source's distinct rows. `frequency` and `describe` take them end to end.
        methods: how many probabilities each method computes.
        is_portable: whether compiled code can be kept by the layout of `density` alone.
    """

    def __init__(self, study: Study) -> None:
        self.study, self.structure = study, study.structure
        self.dtype: np.dtype[np.floating] = np.dtype(np.float64 if jax.config.jax_enable_x64 else np.float32)
        for parameter in study.parameters:
            priors.check_usable(parameter, len(study.types))
        self.coordinates = tuple(_coordinates(self.structure))
        self.size = len(self.coordinates)
        if self.size == 0:
            raise InputError("Every parameter is fixed, so there is nothing to fit. Leave one free.")
        has_built_in_priors = all(isinstance(prior, Prior) for prior in study.priors.values())
        self.is_portable = has_built_in_priors and OffspringModel.of(self.structure).is_built_in
        study.workloads  # noqa: B018 (a study that is past the budgets is refused here)
        self.tables = tuple(source.table.distinct()[0] for source in study.sources)
        self.frequency = np.concatenate([table.frequency for table in self.tables])

        models = [ProcessModel.of_strata(self.structure, number) for number in range(len(self.tables))]
        strata = [self.structure.stratum(number, table) for number, table in enumerate(self.tables)]
        shift, limits = self._above_one(models, strata)
        space = Space.of(self.structure, limits)
        if study.offspring is not None:
            self.structure = replace(self.structure, renames_R=self._try_custom_offspring(space))
        if self.structure.renames_R and study.early_generations:
            raise InputError(
                "early_generations gives the function offspring another value of its parameter R, but that "
                "parameter is not the reproduction number. Write the function so that it is."
            )
        self.quantities = self.structure.quantities
        self.methods: dict[str, int] = {}
        terms = tuple(map(self._term, range(len(models)), models, strata))
        self._on_host = Density(
            space, OffspringModel.of(self.structure), terms, shift, _report(self.structure)
        )
        in_dtype = jax.tree.map(self._in_dtype, replace(self._on_host, terms=()))
        self.density = replace(
            in_dtype,
            terms=tuple(replace(term, model=jax.tree.map(self._in_dtype, term.model)) for term in terms),
        )

    def describe(self, row: int) -> str:
        """One of the distinct rows, as messages name it."""
        for source, table in zip(self.study.sources, self.tables, strict=True):
            if row < len(table):
                return table.describe(row) + (f" in {source.name}" if len(self.tables) > 1 else "")
            row -= len(table)
        raise IndexError(row)

    def trim(self, evaluation: Evaluation) -> Evaluation:
        """An evaluation in NumPy, without the rows of padding."""
        real = np.concatenate([term.frequency for term in self.density.terms]) > 0
        evaluation = jax.tree.map(np.asarray, evaluation)
        if evaluation.log_rows.shape[-1] != len(real):  # it has been trimmed already
            return evaluation
        return evaluation._replace(log_rows=evaluation.log_rows[..., real], error=evaluation.error[..., real])

    def values_at(self, points: Floats) -> dict[str, Floats]:
        """The values at points [..., size], as in `Evaluation.values`, but for the R of a custom offspring function."""
        with np.errstate(all="ignore"):
            return self._reported(self._on_host.constrain(np.asarray(points, np.float64))[0])

    def points_at(self, values: Mapping[str, Floats]) -> Floats:
        """The points [draws, size] with these values [draws, ...]. Values that no point has give NaN."""
        density, parameters = self._on_host, priors.as_parameters(self.structure, values)
        with np.errstate(all="ignore"):
            points = density.space.unconstrain(self.structure, parameters)
            if density.shift is not None:
                least = density.least_log_R(parameters)
                points = points + np.log(-np.expm1(-least))[:, None] * density.shift.direction
        return np.clip(points, -_FURTHEST, _FURTHEST)

    def process(self, point: Floats) -> Process:
        """The process at a point, for a study with no formulas."""
        return process(self.study, self._on_host.constrain(np.asarray(point, np.float64))[0])

    def prior_values(self, rng: np.random.Generator, count: int) -> dict[str, Floats]:
        """Draws [count, ...] from the prior, named as `values_at` names them."""
        with np.errstate(all="ignore"):
            drawn = self._on_host.space.draw(self.structure, rng, count)
            return self._reported(self._on_host.with_centre(dict(drawn)))

    def prior_points(self, rng: np.random.Generator, count: int) -> Floats:
        """Draws [count, size] from the prior; given a major outbreak, from its part that allows one."""
        points = self.points_at(self.prior_values(rng, count))
        if np.isnan(points).any():
            points = self.points_at(self.prior_values(rng, 10 * count))
            allowed = points[~np.isnan(points).any(axis=1)]
            # A prior with next to no mass there leaves only guesses, which do to start from.
            points = (
                np.resize(allowed, (count, self.size))
                if len(allowed) > 1
                else rng.normal(size=(count, self.size))
            )
        return points

    def starting_points(self, rng: np.random.Generator, count: int) -> Floats:
        """Points spread about the prior's centre: far enough apart to disagree, and short of its wild tails."""
        lower, centre, upper = np.quantile(self.prior_points(rng, 400), [0.1, 0.5, 0.9], axis=0)
        spread = np.minimum((upper - lower) / 2, 1.5)
        return (centre + spread * rng.uniform(-1, 1, (count, self.size))).astype(self.dtype)

    def usable(self, starts: Evaluation) -> Integers:
        """Which starting points have a finite likelihood and prior; if none has, the reason is raised."""
        starts = self.trim(starts)
        finite = np.isfinite(starts.log_rows)
        good = finite.all(axis=1) & np.isfinite(starts.log_prior)
        if good.any():
            return np.flatnonzero(good)
        if np.isnan(starts.log_rows).any() or finite.all():
            raise InputError(
                "The model gave NaN at every starting point. Check the priors and the fixed values."
            )
        raise InputError(
            f"{self.describe(int(np.argmin(finite.sum(axis=0))))} is impossible under this model. "
            "Check for zeros in the contact matrix or the fixed values, and for a major outbreak with R held below 1."
        )

    def _term(self, number: int, model: ProcessModel, stratum: Integers) -> SourceLikelihood:
        table, situation = self.tables[number], self.structure.situation(number, self.dtype)
        observation = self.study.sources[number].observation
        likelihood, methods = plan_likelihood(table, stratum, observation, situation)
        self.methods = dict(Counter(self.methods) + Counter(methods))
        length = rounded_up(len(table), table.least_rows, _FINELY_ROUNDED_ROWS)
        frequency = padded(table.frequency.astype(self.dtype), length, fill=0)
        return SourceLikelihood(model, likelihood, frequency, observation.condition_on_extinction)

    def _above_one(
        self, models: list[ProcessModel], strata: list[Integers]
    ) -> tuple[SupercriticalShift | None, dict[str, tuple[float, float]]]:
        """How to keep R above 1 given a major outbreak: by a shift, or for a bounded R by narrower limits."""
        has_major = tuple(map(_major_strata, self.tables, models, strata))
        if self.study.offspring is not None or all(flags is None for flags in has_major):
            return None, {}
        name = "R" if "R" in self.structure.of_offspring else "mean"
        scaling = [
            parameter
            for parameter in self.study.parameters
            if parameter.name == name and parameter.fixed != 0
        ]
        if scaling and all(
            parameter.fixed is None and parameter.limits == (0, np.inf) for parameter in scaling
        ):
            direction = np.isin(self.coordinates, [parameter.label for parameter in scaling])
            return SupercriticalShift(direction.astype(float), has_major), {}
        if "R" in self.structure.vectors and scaling[0].fixed is None and scaling[0].limits[1] > 1:
            low, high = scaling[0].limits
            return None, {"R": (max(low, 1.0), high)}
        return None, {}

    def _try_custom_offspring(self, space: Space) -> bool:
        """Run it outside `jit`, where a faulty PGF can be refused. True if it has an "R" that is not R."""
        structure, rng = self.structure, np.random.default_rng(0)
        points = space.unconstrain(structure, space.draw(structure, rng, 101))
        lower, centre, upper = np.nanquantile(points, [0.35, 0.5, 0.65], axis=0)
        at = structure.groups[0].at if structure.groups else {}
        for point in [centre, rng.uniform(lower, upper)] if "R" in structure.of_offspring else [centre]:
            values = jax.tree.map(self._in_dtype, space.constrain(point)[0])
            R = process(self.study, values, at).offspring.reproduction_number
            if variation := structure.variations.get("R"):
                values["R"] = Predictor.of(variation, rows_at(variation.design, [at]))(values)[0]
            if "R" in values and not np.isclose(R, values["R"], rtol=np.finfo(self.dtype).eps ** 0.5, atol=0):
                return True
        return False

    def _reported(self, parameters: Values) -> dict[str, Floats]:
        density = self._on_host
        values = density.report.with_levels(parameters)
        if self.structure.derives_R and self.study.offspring is None:
            values["R"] = density.offspring.radius(values)
        return on_host(values)

    def _in_dtype(self, leaf: np.ndarray) -> np.ndarray:
        return np.asarray(leaf, {"f": self.dtype, "i": np.dtype(np.int32)}.get(leaf.dtype.kind, leaf.dtype))


def _coordinates(structure: Structure) -> Iterator[str]:
    for parameter in structure.parameters:
        if parameter.fixed is None:
            yield from [parameter.label] * (
                len(structure.study.types) - 1 if parameter.support == "simplex" else 1
            )
    for name, variation in structure.variations.items():
        *_, groups = variation.effect_axes.values()
        yield from (
            label_of(f"{name}_effect", (*element, group))
            for element in variation.elements
            for group in groups
        )


def _major_strata(table: Evidence, model: ProcessModel, stratum: Integers) -> Flags | None:
    major = table.major_outbreaks()
    if not major.any():
        return None
    return np.isin(np.arange(model.n_rows), stratum[major])


def _report(structure: Structure) -> Reporting:
    def at_levels(variation: Variation, levels: Sequence[Level]) -> Predictor:
        return Predictor.of(variation, rows_at(variation.design, [level.at for level in levels]))

    variations, of_derived_R = structure.variations, None
    if structure.derives_R:
        varied = [
            variations[name] for name in structure.of_offspring if name in variations and structure.R_levels
        ]
        of_derived_R = tuple(at_levels(variation, structure.R_levels) for variation in varied)
    shapes = {name: tuple(map(len, structure.axes[name].values())) for name in sorted(structure.axes)}
    sizes = [int(np.prod(shape)) for shape in shapes.values()]
    starts = dict(zip(shapes, np.cumsum([0, *sizes]), strict=False))
    places = [
        starts[quantity.name]
        + (np.ravel_multi_index(quantity.index, shapes[quantity.name]) if quantity.index else 0)
        for quantity in structure.quantities
    ]
    levels = tuple(at_levels(variation, variation.levels) for variation in variations.values())
    return Reporting(levels, of_derived_R, structure.renames_R, np.array(places, np.int64))
