"""The parameters that a study's settings call for, with their default priors, before any formula."""

import inspect
import re
from collections.abc import Callable, Collection, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from gwjax.errors import InputError
from gwjax.study.families import FAMILIES
from gwjax.study.formulas.syntax import parse
from gwjax.study.mixing import EFFECTS, MIXINGS
from gwjax.study.outline import Outline
from gwjax.study.parameters import Parameter, name_in
from gwjax.study.priors import Prior, support_of
from gwjax.study.sources import Source
from gwjax.study.structure.effects import effect_vector
from gwjax.study.structure.vectors import Vector

#: The chances by which a source sees only a part of the process.
CHANCES = ("detection", "same_sequence")
FORMULA_SUFFIXES = ("_ratio", "_sd")

_AXES = ("chain", "draw", "type")


class Chance(NamedTuple):
    """Where a source's detection or same_sequence comes from: a parameter, or a column of known values."""

    name: str
    is_column: bool = False


def law_vectors(outline: Outline, others: Collection[str]) -> Iterator[Vector]:
    """The parameters of the offspring law. `others` names the rest of the model's."""
    types = outline.types
    if outline.offspring is not None:
        yield from (Vector.of([own], types) for own in _custom(outline, outline.offspring, others))
        return
    mixing = MIXINGS[str(outline.mixing)]
    if mixing.has_R:
        yield Vector.of([Parameter("R", (), "positive", Prior("lognormal", (0, 1)))], types)
    for name, prior in FAMILIES[outline.family].parameters:
        elements = _elements(types, per_type=outline.dispersion == "per_type")
        yield Vector.of([Parameter(name, element, support_of(prior), prior) for element in elements], types)
    for name in EFFECTS:
        kind, breaks = getattr(outline, name), getattr(outline, f"{name}_breaks")
        if kind != "equal":
            yield effect_vector(name, kind, breaks, types, str(outline.reference))
        elif breaks:
            raise InputError(
                f"{name}_breaks is given, but {name} is not estimated; use {needs(outline)[name]}."
            )
    for _, parameters in groupby(mixing.parameters(types), key=lambda parameter: parameter.name):
        yield Vector.of(list(parameters), types)


def index_vectors(outline: Outline) -> Iterator[Vector]:
    """`index_probs`, which stays at equal shares if no source has any clusters that were started."""
    n_types = len(outline.types)
    is_informed = any(source.table.kind != "secondary_cases" for source in outline.sources)
    if n_types == 1:
        return
    if is_informed or "index_probs" in (*outline.priors, *outline.fixed):
        parameter = Parameter("index_probs", (), "simplex", Prior("dirichlet", (1,)))
    else:
        parameter = Parameter("index_probs", (), "simplex", fixed=(1 / n_types,) * n_types)
    yield Vector.of([parameter], outline.types)


def chances(outline: Outline, kind: str) -> tuple[list[Chance | None], list[Vector]]:
    """Each source's detection or same_sequence, and their parameters.

    The sources that follow the study's setting share one. A source's own setting gives it a parameter of its
    own, which bears its name if there are others.
    """
    column = known_column(outline, kind)
    if column and getattr(outline, kind) is not None:
        raise InputError(f"{kind} is both given and read from the column {column!r}; remove one of them.")

    def setting(source: Source) -> object:
        stated = getattr(source, kind)
        is_implied = stated is None and kind not in source.own and kind in outline.formulas
        return "estimated" if is_implied else stated

    owners = [source.name if kind in source.own else None for source in outline.sources]
    stated = {owner: setting(source) for owner, source in zip(owners, outline.sources, strict=True)}
    settings = {owner: value for owner, value in stated.items() if value is not None}
    found: dict[str | None, Chance] = {}
    for owner in settings:
        if owner is None and column:
            found[owner] = Chance(column, is_column=True)
        elif owner is None or len(settings) == 1:
            found[owner] = Chance(kind)
        else:
            name = "_".join([kind, *re.findall(r"\w+", owner)])
            found[owner] = Chance(f"{name}_{len(found) + 1}" if Chance(name) in found.values() else name)
    vectors = [
        Vector.of(_chance(chance.name, settings[owner], outline.types), outline.types)
        for owner, chance in found.items()
        if not chance.is_column
    ]
    return [found.get(owner) for owner in owners], vectors


def known_column(outline: Outline, kind: str) -> str | None:
    """The column in a formula such as "detection ~ known(reported)"."""
    if kind not in CHANCES or kind not in outline.formulas:
        return None
    formula = parse(outline.formulas[kind])
    stands_alone = len(formula.uses) == 1 and not formula.grouped
    return formula.uses[0].column if stands_alone and formula.uses[0].function == "known" else None


def needs(outline: Outline) -> dict[str, str]:
    """For each parameter that some model has, what it takes to have it."""
    found = {
        "R": "a mixing other than 'free', where R follows from the mean matrix",
        "susceptibility": "several types, a contact matrix, and susceptibility 'free', 'bounded' or 'smooth'",
        "infectiousness": "several types and infectiousness 'free', 'bounded' or 'smooth'",
        "index_probs": "several types",
        "detection": "detection 'estimated' or 'estimated_per_type'",
        "same_sequence": "same_sequence 'estimated'",
    }
    for family in FAMILIES.values():
        found |= {name: f"a {family.one_type_description} family" for name, _ in family.parameters}
    for model, mixing in MIXINGS.items():
        found |= {own.name: f"several types and mixing {model!r}" for own in mixing.parameters(("a", "b"))}
    for name in map(name_in, (*outline.priors, *outline.fixed)):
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


def _custom(
    outline: Outline, offspring: Callable[..., object], others: Collection[str]
) -> Iterator[Parameter]:
    of_formulas = [name + suffix for name in outline.formulas for suffix in FORMULA_SUFFIXES]
    taken = ("index_probs", "detection", *others, *of_formulas)
    keys = [key for key in (*outline.priors, *outline.fixed) if name_in(key) not in taken]
    for key in keys:
        if key in _AXES:
            raise InputError(f"{key!r} names an axis of a fit's results; give that parameter another name.")
        if not key.isidentifier():
            raise InputError(
                f"{key!r} cannot be an argument of offspring; give each single number a plain name."
            )
        yield Parameter(key, (), support_of(outline.priors[key]) if key in outline.priors else "real")
    try:
        inspect.signature(offspring).bind(**dict.fromkeys(keys))
    except TypeError as error:
        raise InputError(
            f"offspring cannot be called with the keys of priors and fixed ({', '.join(keys) or 'none'}): "
            f"{error}. Give each of its arguments a prior or a fixed value, and nothing else."
        ) from None
