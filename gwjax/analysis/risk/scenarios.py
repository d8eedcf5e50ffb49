"""Control measures: those that make infections less likely, and those that stop some cases altogether."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from gwjax.errors import InputError
from gwjax.kernels import Complex
from gwjax.offspring import Offspring
from gwjax.study.values import choice, number, type_named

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
    """The law when each infection is prevented independently, and some cases are isolated as well."""
    thinned = offspring.thinned(kept)
    return thinned if isolated is None else _Isolating(thinned, isolated)


class _Isolating(Offspring):
    """G_i(h) = isolated_i + (1 - isolated_i) F_i(h), where F is the law of the cases that are not isolated."""

    def __init__(self, law: Offspring, isolated: Float[Array, " types"]) -> None:
        self.law, self.isolated = law, isolated

    @property
    def n_types(self) -> int:
        return self.law.n_types

    @property
    def mean(self) -> Array:
        return (1 - self.isolated)[:, None] * self.law.mean

    @property
    def pgf_radius(self) -> Array | None:
        return self.law.pgf_radius

    def pgf(self, h: ArrayLike) -> Array:
        return self.isolated + (1 - self.isolated) * self.law.pgf(h)

    def log_pgf(self, h: Array) -> Array:
        log_free = self.law.log_pgf(h)
        return jnp.where(self.isolated == 0, log_free, jnp.log1p((1 - self.isolated) * jnp.expm1(log_free)))

    def linearise(self, h: Complex) -> tuple[Complex, Complex]:
        value, jacobian = self.law.linearise(h)
        at_large = 1 - self.isolated
        return value * at_large[:, None] + self.isolated[:, None], jacobian * at_large[:, None, None]

    def pgf_rounding(self) -> Array | float:
        return self.law.pgf_rounding()
