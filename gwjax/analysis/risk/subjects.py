"""What is assessed: a fit, group by group, or a stated offspring distribution; and the control measures."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree
from numpy.typing import ArrayLike

from gwjax.analysis import summaries
from gwjax.declarations import choice, is_list, is_table, number, type_named
from gwjax.errors import InputError
from gwjax.evidence.table import type_names
from gwjax.kernels import Complex
from gwjax.messages import Message, assumption, note, warning
from gwjax.model.priors import as_parameters
from gwjax.model.processes import OffspringModel, ProcessModel
from gwjax.offspring import Offspring
from gwjax.pytrees import pytree, static
from gwjax.results import findings, labels
from gwjax.results.fit import Fit
from gwjax.shapes import Floats
from gwjax.study.formulas.design import At, Design, Level, check_names, rows_at
from gwjax.study.formulas.variables import Category

BASELINE = "as fitted"
_EXAMPLE = "[{'susceptibility[child]': 0.5}]"
_MEASURES = ("susceptibility", "infectiousness", "isolation")


class Scenario(NamedTuple):
    name: str
    #: `[i, j]`: the chance that an infection of type j by type i still happens.
    kept: Float[np.ndarray, "types types"]
    #: The share of each type's cases that infect nobody, because they are isolated.
    isolated: Float[np.ndarray, " types"]


def read_scenarios(
    scenarios: Sequence[Mapping[str, float]], types: Sequence[str], baseline: str = BASELINE
) -> list[Scenario]:
    """The model as it is, and then each distinct scenario."""
    if not isinstance(scenarios, list | tuple) or not all(isinstance(each, Mapping) for each in scenarios):
        raise InputError(f"scenarios is {scenarios!r}; give a list of dicts, such as {_EXAMPLE}.")
    read = [_read(measures, types, baseline) for measures in (dict[str, float](), *scenarios)]
    return list({each.name: each for each in read}.values())


def _read(measures: Mapping[str, float], types: Sequence[str], baseline: str) -> Scenario:
    kept, at_large, names = np.ones((len(types), len(types))), np.ones(len(types)), []
    for label, value in measures.items():
        parts = re.fullmatch(r"([^\[]*)\[(.*)\]", str(label).strip(), re.DOTALL)
        measure = choice("A scenario's key", parts[1] if parts else label, _MEASURES)
        whom = type_named(label, parts[2], types) if parts else None
        if not 0 <= (fraction := number(label, value)) <= 1:
            meaning = (
                "share of cases that are isolated" if measure == "isolation" else "fraction that remains"
            )
            raise InputError(f"{label} is {value}; give the {meaning}, from 0 to 1.")
        chosen = slice(None) if whom is None else types.index(whom)
        name = measure if whom is None else f"{measure}[{whom}]"
        if measure == "isolation":
            at_large[chosen] *= 1 - fraction
            names.append(f"{name} of {100 * fraction:.10g}%")
        else:
            (kept if measure == "infectiousness" else kept.T)[chosen] *= fraction
            names.append(f"{name} x {fraction:.15g}")
    return Scenario(", ".join(names) or baseline, kept, 1 - at_large)


def controlled(
    offspring: Offspring, kept: Float[Array, "types types"], isolated: Float[Array, " types"] | None
) -> Offspring:
    """The distribution when each infection is prevented independently, and some cases are isolated as well."""
    thinned = offspring.thinned(kept)
    return thinned if isolated is None else _Isolating(thinned, isolated)


class _Isolating(Offspring):
    """G_i(h) = isolated_i + (1 - isolated_i) F_i(h), where F is the PGF of the cases that are not isolated."""

    def __init__(self, base: Offspring, isolated: Float[Array, " types"]) -> None:
        self.base, self.isolated = base, isolated

    @property
    def n_types(self) -> int:
        return self.base.n_types

    @property
    def mean(self) -> Array:
        return (1 - self.isolated)[:, None] * self.base.mean

    @property
    def pgf_radius(self) -> Array | None:
        return self.base.pgf_radius

    def pgf(self, h: ArrayLike) -> Array:
        return self.isolated + (1 - self.isolated) * self.base.pgf(h)

    def log_pgf(self, h: Array) -> Array:
        log_free = self.base.log_pgf(h)
        return jnp.where(self.isolated == 0, log_free, jnp.log1p((1 - self.isolated) * jnp.expm1(log_free)))

    def linearise(self, h: Complex) -> tuple[Complex, Complex]:
        value, jacobian = self.base.linearise(h)
        at_large = 1 - self.isolated
        return value * at_large[:, None] + self.isolated[:, None], jacobian * at_large[:, None, None]

    def pgf_rounding(self) -> Array | float:
        return self.base.pgf_rounding()


# With many groups, each gets fewer draws.
_DRAWS_IN_ALL, _FEWEST_DRAWS = 24_000, 400


@pytree
class Stated:
    """What takes the place of an `OffspringModel` where each row is an offspring distribution already."""

    early_generations: tuple[Offspring, ...]
    #: It may be of any class, so code that is compiled for it is not kept.
    is_built_in: bool = static()

    def __call__(self, row: Offspring) -> Offspring:
        return row

    def early(self, row: Offspring) -> tuple[Offspring, ...]:
        return self.early_generations


class Subject(NamedTuple):
    """Some draws of an offspring distribution, for each of some groups."""

    types: tuple[str, ...]
    #: Their labels; one empty label if all clusters are alike.
    groups: tuple[str, ...]
    #: Arrays [groups * draws, ...], each row of which `model` makes into offspring distributions.
    points: PyTree
    model: OffspringModel | Stated
    index_probs: Float[np.ndarray, "rows types"]
    is_uncertain: bool
    #: The name of the scenario in which nothing is done.
    baseline: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    n_early: int = 0


def of_offspring(
    offspring: Offspring, types: Sequence[str] | None, early: Sequence[Offspring] = ()
) -> Subject:
    """A batch of distributions stands for uncertainty about one, as a fit's draws do."""
    count, n_types = math.prod(offspring.batch_shape), offspring.n_types
    batch_axes = len(offspring.batch_shape)
    rows = jax.tree.map(lambda leaf: np.reshape(leaf, (count, *np.shape(leaf)[batch_axes:])), offspring)
    notes = [
        _about_draws(count)
        if count > 1
        else assumption("offspring_known", "These figures take the offspring distribution as known exactly."),
        _about_cases(),
    ]
    if n_types > 1:
        notes.append(
            assumption("index_types_equal", "An index case of any type is equally likely to be of each.")
        )
    return Subject(
        type_names(types, n_types),
        groups=("",),
        points=rows,
        model=Stated(tuple(early), is_built_in=False),
        index_probs=np.full((count, n_types), 1 / n_types),
        is_uncertain=count > 1,
        baseline="as stated",
        notes=tuple(notes),
        n_early=len(early),
    )


def of_fit(fit: Fit, at: At | Sequence[At] | None, draws: int) -> Subject:
    structure = fit.study.structure
    varied = [name for name in structure.variations if name in structure.of_transmission]
    designs = {name: structure.variations[name].design for name in varied}
    levels = _levels(structure.groups, list(designs.values()), at) or [Level("", {})]
    values = summaries.draws_of(fit, min(draws, max(_DRAWS_IN_ALL // len(levels), _FEWEST_DRAWS)))
    values = {name: np.asarray(each, float) for name, each in as_parameters(structure, values).items()}

    rows = {name: rows_at(design, [level.at for level in levels]) for name, design in designs.items()}
    by_level = ProcessModel.of(structure, 0, rows).varied(dict(values))

    def of_every_level(name: str) -> Floats:
        by_row = (
            np.moveaxis(np.asarray(by_level[name]), -1, 0)
            if name in by_level
            else [values[name]] * len(levels)
        )
        return np.concatenate(by_row)

    points = {
        name: of_every_level(name)
        for name in values
        if name in (*structure.of_offspring, *structure.of_early, "R")
    }
    n_draws = len(next(iter(values.values())))
    has_mix = "index_probs" in values
    return Subject(
        tuple(fit.study.types),
        groups=tuple(level.label for level in levels),
        points=points,
        model=OffspringModel.of(structure),
        index_probs=of_every_level("index_probs") if has_mix else np.ones((len(levels) * n_draws, 1)),
        is_uncertain=fit.algorithm == "nuts",
        baseline="as fitted",
        notes=tuple(_about_fit(fit, n_draws)),
        warnings=(*fit.warnings, *(text for level in levels for text in _beyond_data(level, designs))),
        n_early=fit.study.early_generations,
    )


def _levels(groups: Sequence[Level], designs: Sequence[Design], at: At | Sequence[At] | None) -> list[Level]:
    if at is None:
        return list(groups)
    asked = list(at) if is_list(at) else [at]
    if not asked or not all(is_table(each) for each in asked):
        raise InputError(f"at is {at!r}; give covariates, as in at={{'period': 'after'}}, or a list of such.")
    found = [level for each in asked for level in _matching(groups, designs, each)]  # type: ignore[arg-type]
    return list({level.label: level for level in found}.values())


def _matching(groups: Sequence[Level], designs: Sequence[Design], at: At) -> list[Level]:
    """The groups that have these covariates; failing that, these covariates in each category left open."""
    check_names(at, designs)
    matching = [level for level in groups if all(str(level.at.get(name)) == str(at[name]) for name in at)]
    if matching:
        return matching
    variables = [variable for design in designs for variable in design.variables]
    categories = [variable.use.column for variable in variables if isinstance(variable, Category)]
    completed = [{name: level.at[name] for name in categories} | dict(at) for level in groups]
    return [Level(",".join(f"{name}={value}" for name, value in each.items()), each) for each in completed]


def _beyond_data(level: Level, designs: Mapping[str, Design]) -> Iterator[Message]:
    columns = {name: column for design in designs.values() for name, column in design.covariates.items()}
    for name, value in level.at.items():
        column = columns[name]
        try:
            is_beyond = (
                column.dtype.kind in "fM"
                and not column.min() <= np.array(value, column.dtype) <= column.max()  # type: ignore[operator]
            )
        except ValueError:  # the name of a period
            continue
        if is_beyond:
            yield warning(
                "extrapolation",
                f"{name}={value} is outside the data ({column.min()} to {column.max()}), so it is an extrapolation.",
                column=name,
                value=str(value),
            )


def _about_draws(n_draws: int) -> Message:
    return note(
        "risk_summaries",
        f"Chances are means and the rest are medians, with 95% credible intervals, over {n_draws:,} draws. Expected "
        "cases are unbounded where R is 1 or more. A chance that comes from a few extreme draws is given as a bound.",
        draws=n_draws,
    )


def _about_cases(some_are_missed: bool = False) -> Message:
    missed = ", as do those that go undetected" if some_are_missed else ""
    return note(
        "risk_cases",
        "A major outbreak is one that does not die out by itself. The index cases are generation 1, and count "
        f"as cases{missed}.",
    )


def _about_fit(fit: Fit, n_draws: int) -> Iterator[Message]:
    yield summaries.POINT_VALUES if fit.algorithm == "mle" else _about_draws(n_draws)
    yield _about_cases(fit.study.partial_detection)
    if any(map(labels.is_R, fit.boundary)):
        yield assumption(
            "risk_at_boundary",
            "The maximum of R is at the limit of its range, so these values are for an arbitrary point near it.",
        )
    if any(findings.is_mirrored(fit, label) for label in filter(labels.is_R, fit.parameters)):
        yield assumption(
            "risk_given_extinction",
            "The fit is conditioned on extinction, so the data cannot tell R below 1 from R above 1: the chance "
            "of a major outbreak rests on the prior, or on which maximum is shown, not on evidence.",
        )
