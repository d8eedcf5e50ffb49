"""From a study's settings to its `Structure`, with the priors, fixed values and formulas checked."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gwjax.errors import InputError
from gwjax.study.formulas.design import require_columns
from gwjax.study.formulas.syntax import parse
from gwjax.study.mixing import MIXINGS
from gwjax.study.outline import Outline
from gwjax.study.parameters import Choices, Parameter
from gwjax.study.structure import declared
from gwjax.study.structure.declared import CHANCES, Chance
from gwjax.study.structure.variation import Variation, design_for
from gwjax.study.structure.vectors import Vector
from gwjax.study.structure.whole import Structure
from gwjax.study.values import suggest

_Chances = Sequence[Mapping[str, Chance]]


def structure_of(outline: Outline) -> Structure:
    chances, of_chances, kinds = _chances(outline)
    of_law = list(declared.law_vectors(outline, others=[*kinds, *kinds.values()]))
    defaults = [*of_law, *declared.index_vectors(outline), *of_chances]
    choices = Choices(outline.priors, outline.fixed, len(outline.types), kinds)
    plain = {vector.name: vector.chosen(choices) for vector in defaults}
    variations = {varied.name: varied for varied in _variations(outline, plain, chances, kinds)}

    vectors: dict[str, Vector] = {}
    for name in dict.fromkeys([*(variations.keys() - plain.keys()), *plain]):
        if name in plain:
            vector = replace(plain[name], name=f"{name}_centre") if name in variations else plain[name]
            vectors[vector.name] = vector
        for vector in variations[name].vectors() if name in variations else ():
            defaults.append(vector)
            vectors[vector.name] = vector.chosen(choices)

    parameters = [parameter for vector in defaults for parameter in vector.parameters]
    choices.check_keys(parameters, declared.needs(outline), str(outline.reference))
    for vector in vectors.values():
        for parameter in vector.parameters:
            _check_settled(parameter, vector, kinds.get(parameter.name, parameter.name))
    in_force = tuple(dict(_in_force(outline, number, own, plain)) for number, own in enumerate(chances))
    return Structure(outline, choices, vectors, tuple(vector.name for vector in of_law), variations, in_force)


def _chances(outline: Outline) -> tuple[_Chances, list[Vector], dict[str, str]]:
    """Each source's chances by kind, their parameters, and the kind of each of those."""
    by_source: list[dict[str, Chance]] = [{} for _ in outline.sources]
    vectors, kinds = [], dict[str, str]()
    for kind in CHANCES:
        chances, own = declared.chances(outline, kind)
        vectors += own
        kinds |= {vector.name: kind for vector in own}
        for found, chance in zip(by_source, chances, strict=True):
            found |= {kind: chance} if chance else {}
    return by_source, vectors, kinds


def _variations(
    outline: Outline, vectors: Mapping[str, Vector], chances: _Chances, kinds: Mapping[str, str]
) -> Iterator[Variation]:
    scales_matrix = outline.offspring is None and not MIXINGS[str(outline.mixing)].has_R
    for name, text in outline.formulas.items():
        if declared.known_column(outline, name):
            continue
        if name != "R" or not scales_matrix:
            _check_can_vary(name, vectors, outline)
        if not parse(text).uses:  # "R ~ 1" is the pooled model
            continue
        numbers = [
            number for number, own in enumerate(chances) if name not in kinds or Chance(name) in own.values()
        ]
        design = design_for(text, [outline.sources[number] for number in numbers], len(chances) > 1)
        yield Variation(name, design, tuple(numbers), vectors.get(name))


def _check_can_vary(name: str, vectors: Mapping[str, Vector], outline: Outline) -> None:
    found = f"There is a formula for {name}"
    if name not in vectors:
        needs = None if outline.offspring else declared.needs(outline).get(name)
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


def _check_settled(parameter: Parameter, vector: Vector, kind: str) -> None:
    if parameter.prior is None and parameter.fixed is None:
        raise InputError(
            f"{parameter.label} is to be estimated, but cluster sizes say very little about it, so it has no "
            f"default prior. Give one from outside evidence, such as {kind} = 'beta(8, 2)' under "
            f"priors (--prior '{kind}=beta(8,2)')."
        )
    if vector.is_smooth and parameter.fixed == 0:
        raise InputError(f"{parameter.label} is fixed at 0, which a smooth curve cannot reach; raise it.")


def _in_force(
    outline: Outline, number: int, chances: Mapping[str, Chance], vectors: Mapping[str, Vector]
) -> Iterator[tuple[str, Chance]]:
    """A source's chances, less those that are certainly 1."""
    source = outline.sources[number]
    for kind, chance in chances.items():
        if not chance.is_column:
            if any(parameter.fixed != 1 for parameter in vectors[chance.name].parameters):
                yield kind, chance
            continue
        where = source.name if len(outline.sources) > 1 else "the table"
        require_columns(outline.formulas[kind], source.table.covariates, where)
        column = source.table.covariates[chance.name]
        valid = (column > 0) & (column <= 1) if column.dtype.kind == "f" else np.zeros(len(column), bool)
        if not valid.all():
            row = int(np.argmin(valid))
            raise InputError(
                f"{source.table.label(row)} has {chance.name} {column[row]}; as {kind} it must be a probability "
                "above 0 and at most 1, such as 0.8 for 80%."
            )
        if (column < 1).any():
            yield kind, chance
