"""The parameters that a study's settings call for, with their default priors, before any formula."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gwjax.errors import InputError
from gwjax.study.effects import effect_vector
from gwjax.study.families import FAMILIES
from gwjax.study.formulas.syntax import parse
from gwjax.study.mixing import EFFECTS, MIXINGS
from gwjax.study.parameters import Parameter, name_in
from gwjax.study.priors import Prior, as_prior, support_of
from gwjax.study.sources import Source
from gwjax.study.vectors import Vector

if TYPE_CHECKING:
    from gwjax.study.study import Study

#: The chances by which a source sees only a part of the process.
CHANCES = ("detection", "same_sequence", "sentinel")
#: What a parameter's name ends in if it is that of the early generations.
EARLY = "_early"
FORMULA_SUFFIXES = ("_ratio", "_sd")

_PRIOR_OF_R = Prior("lognormal", (0, 1))
_AXES = ("chain", "draw", "type")


class Binding(NamedTuple):
    """Where one of a source's observation parameters comes from: a parameter of the study, or a column."""

    name: str
    is_column: bool = False


def offspring_vectors(study: Study, others: Collection[str]) -> Iterator[Vector]:
    """The parameters of the offspring distribution. `others` names the rest of the model's."""
    types = study.types
    if study.offspring is not None:
        yield from (Vector.of([parameter], types) for parameter in _custom(study, study.offspring, others))
        return
    mixing = MIXINGS[str(study.mixing)]
    if mixing.has_R:
        yield Vector.of([Parameter("R", (), "positive", _PRIOR_OF_R)], types)
    for name, prior in FAMILIES[study.family].parameters.items():
        elements = _elements(types, per_type=study.dispersion == "per_type")
        yield Vector.of([Parameter(name, element, support_of(prior), prior) for element in elements], types)
    for name in EFFECTS:
        kind, breaks = getattr(study, name), getattr(study, f"{name}_breaks")
        if kind != "equal":
            yield effect_vector(name, kind, breaks, types, str(study.reference))
        elif breaks:
            raise InputError(
                f"{name}_breaks is given, but {name} is not estimated; use {needs(study)[name]}."
            )
    for _, parameters in groupby(mixing.parameters(types), key=lambda parameter: parameter.name):
        yield Vector.of(list(parameters), types)


def early_vectors(study: Study, later: Sequence[Vector]) -> Iterator[Vector]:
    """R_early; and for each parameter of shape, such as k, an early one if it has a prior, a value or a formula."""
    if not study.early_generations:
        return
    if study.offspring is not None and all(vector.name != "R" for vector in later):
        raise InputError(
            "early_generations needs the function offspring to have a parameter R, for R_early to set."
        )
    yield Vector.of([Parameter(f"R{EARLY}", (), "positive", _PRIOR_OF_R)], study.types)
    stated = {*map(name_in, (*study.priors, *study.fixed)), *study.formulas}
    for vector in later:
        is_of_shape = vector.name in FAMILIES[study.family].parameters or study.offspring is not None
        if is_of_shape and vector.name != "R" and (name := vector.name + EARLY) in stated:
            yield Vector.of([replace(parameter, name=name) for parameter in vector.parameters], study.types)


def index_vectors(study: Study) -> Iterator[Vector]:
    """`index_probs`, which stays at equal shares if no source has any clusters that were started."""
    n_types = len(study.types)
    is_informed = any(source.table.has_index_cases for source in study.sources)
    if n_types == 1:
        return
    if is_informed or "index_probs" in (*study.priors, *study.fixed):
        parameter = Parameter("index_probs", (), "simplex", Prior("dirichlet", (1,)))
    else:
        parameter = Parameter("index_probs", (), "simplex", fixed=(1 / n_types,) * n_types)
    yield Vector.of([parameter], study.types)


def chances(study: Study, kind: str) -> tuple[list[Binding | None], list[Vector]]:
    """Where each source has one of the `CHANCES` from, and the parameters that this takes.

    The sources that follow the study's setting share one. A source's own setting gives it a parameter of its
    own, which bears its name if there are others.
    """
    column = known_column(study, kind)
    if column and getattr(study, kind) is not None:
        raise InputError(f"{kind} is both given and read from the column {column!r}; remove one of them.")

    def setting(source: Source) -> object:
        stated = source.settings[kind]
        is_implied = stated is None and kind not in source.own and kind in study.formulas
        return "estimated" if is_implied else stated

    owners = [source.name if kind in source.own else None for source in study.sources]
    stated = {owner: setting(source) for owner, source in zip(owners, study.sources, strict=True)}
    settings = {owner: value for owner, value in stated.items() if value is not None}
    found: dict[str | None, Binding] = {}
    for owner in settings:
        if owner is None and column:
            found[owner] = Binding(column, is_column=True)
        elif owner is None or len(settings) == 1:
            found[owner] = Binding(kind)
        else:
            name = "_".join([kind, *re.findall(r"\w+", owner)])
            found[owner] = Binding(f"{name}_{len(found) + 1}" if Binding(name) in found.values() else name)
    vectors = [
        Vector.of(_chance(chance.name, settings[owner], study.types), study.types)
        for owner, chance in found.items()
        if not chance.is_column
    ]
    return [found.get(owner) for owner in owners], vectors


def evidence_vectors(study: Study) -> Iterator[Vector]:
    """The parameters that the kinds of evidence declare. Sources that declare the same name share it."""
    declared = {
        name: prior for source in study.sources for name, prior in source.table.default_priors().items()
    }
    for name, text in declared.items():
        prior = as_prior(name, text)
        yield Vector.of([Parameter(name, (), support_of(prior), prior)], study.types)


def known_column(study: Study, kind: str) -> str | None:
    """The column in a formula such as "detection ~ known(reported)"."""
    if kind not in CHANCES or kind not in study.formulas:
        return None
    formula = parse(study.formulas[kind])
    stands_alone = len(formula.uses) == 1 and not formula.grouped
    return formula.uses[0].column if stands_alone and formula.uses[0].function == "known" else None


def needs(study: Study) -> dict[str, str]:
    """For each parameter that some model has, what it takes to have it."""
    found = {
        "R": "a mixing other than 'free', where R follows from the mean matrix",
        "susceptibility": "several types, a contact matrix, and susceptibility 'free', 'bounded' or 'smooth'",
        "infectiousness": "several types and infectiousness 'free', 'bounded' or 'smooth'",
        "index_probs": "several types",
        "detection": "detection 'estimated' or 'estimated_per_type'",
        "same_sequence": "same_sequence 'estimated'",
        "sentinel": "sentinel 'estimated'",
        f"R{EARLY}": "early_generations",
    }
    for family in FAMILIES.values():
        found |= dict.fromkeys(family.parameters, f"a {family.one_type_description} family")
        found |= {name + EARLY: f"early_generations, and a family with {name}" for name in family.parameters}
    for model, mixing in MIXINGS.items():
        found |= {
            parameter.name: f"several types and mixing {model!r}"
            for parameter in mixing.parameters(("a", "b"))
        }
    for name in map(name_in, (*study.priors, *study.fixed)):
        varied, _, suffix = name.rpartition("_")
        if f"_{suffix}" in FORMULA_SUFFIXES:
            found[name] = f"a formula such as '{varied} ~ {'(1|region)' if suffix == 'sd' else 'period'}'"
    return found


def _chance(name: str, setting: object, types: tuple[str, ...]) -> list[Parameter]:
    if isinstance(setting, str):
        elements = _elements(types, per_type=setting == "estimated_per_type")
        return [Parameter(name, element, "unit") for element in elements]
    values = np.atleast_1d(np.asarray(setting, float)).tolist()
    elements = _elements(types, per_type=isinstance(setting, tuple))
    return [
        Parameter(name, element, "unit", fixed=value) for element, value in zip(elements, values, strict=True)
    ]


def _elements(types: tuple[str, ...], per_type: bool) -> list[tuple[str, ...]]:
    return [(name,) for name in types] if per_type else [()]


def _custom(study: Study, offspring: Callable[..., object], others: Collection[str]) -> Iterator[Parameter]:
    of_formulas = [name + suffix for name in study.formulas for suffix in FORMULA_SUFFIXES]
    taken = ("index_probs", "detection", *others, *of_formulas)
    keys = [key for key in (*study.priors, *study.fixed) if name_in(key) not in taken]
    if study.early_generations:
        keys = [key for key in keys if key.removesuffix(EARLY) not in set(keys) - {key}]
    for key in keys:
        if key in _AXES:
            raise InputError(f"{key!r} names an axis of a fit's results; give that parameter another name.")
        if not key.isidentifier():
            raise InputError(
                f"{key!r} cannot be an argument of offspring; give each single number a plain name."
            )
        yield Parameter(key, (), support_of(study.priors[key]) if key in study.priors else "real")
    try:
        inspect.signature(offspring).bind(**dict.fromkeys(keys))
    except TypeError as error:
        raise InputError(
            f"offspring cannot be called with the keys of priors and fixed ({', '.join(keys) or 'none'}): "
            f"{error}. Give each of its arguments a prior or a fixed value, and nothing else."
        ) from None
