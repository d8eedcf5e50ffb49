"""Control measures, as factors on the susceptibility or infectiousness of types."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from gwjax.errors import InputError
from gwjax.offspring import Offspring
from gwjax.study.values import choice, number, type_named

BASELINE = "as fitted"
_EXAMPLE = "[{'susceptibility[child]': 0.5}]"


class Scenario(NamedTuple):
    name: str
    #: `[i, j]`: the chance that an infection of type j by type i still happens.
    kept: NDArray[np.float64]


def read_scenarios(scenarios: Sequence[Mapping[str, float]], types: Sequence[str]) -> list[Scenario]:
    """The model as fitted, and then each distinct scenario."""
    if not isinstance(scenarios, list | tuple) or not all(isinstance(each, Mapping) for each in scenarios):
        raise InputError(f"scenarios is {scenarios!r}; give a list of dicts, such as {_EXAMPLE}.")
    read = [_read({}, types), *(_read(factors, types) for factors in scenarios)]
    return list({each.name: each for each in read}.values())


def _read(factors: Mapping[str, Any], types: Sequence[str]) -> Scenario:
    kept, names = np.ones((len(types), len(types))), []
    for label, value in factors.items():
        parts = re.fullmatch(r"([^\[]*)\[(.*)\]", str(label).strip(), re.DOTALL)
        trait = choice("A scenario's key", parts[1] if parts else label, ("susceptibility", "infectiousness"))
        whom = type_named(label, parts[2], types) if parts else None
        if not 0 <= (factor := number(label, value)) <= 1:
            raise InputError(f"{label} is {value}; give the fraction that remains, from 0 to 1.")
        by_trait = kept if trait == "infectiousness" else kept.T
        by_trait[slice(None) if whom is None else types.index(whom)] *= factor
        names.append(f"{trait}{'' if whom is None else f'[{whom}]'} x {factor:.15g}")
    return Scenario(", ".join(names) or BASELINE, kept)


def controlled(offspring: Offspring, kept: Array) -> Offspring:
    """The law when each infection is prevented independently: G_i(1 - kept[i] (1 - h))."""
    return offspring.thinned(kept)
