"""From a study's parameter values to the process that they describe."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from gwjax.errors import InputError
from gwjax.offspring import (
    Geometric,
    IndependentNegativeBinomial,
    NegativeMultinomial,
    Poisson,
    Process,
    check_law,
    mean_matrix,
)
from gwjax.study import Parameter, Study

FAMILIES: dict[str, Any] = {
    "negative_multinomial": NegativeMultinomial,
    "independent_negative_binomial": IndependentNegativeBinomial,
    "geometric": Geometric,
    "poisson": Poisson,
}


def assemble(
    parameters: Sequence[Parameter], entries: Sequence[Any], n_types: int, stack: Any
) -> dict[str, Any]:
    """An array for each name, from a value for each of its entries, whose axes come last."""
    values = {}
    for name, depth in {each.name: len(each.element) for each in parameters}.items():
        own = [entry for each, entry in zip(parameters, entries, strict=True) if each.name == name]
        values[name] = stack(own, axis=-1).reshape(*np.shape(own[0]), *[n_types] * depth) if depth else own[0]
    return values


def process(study: Study, values: Mapping[str, Any]) -> Process:
    """The process at one value of each parameter, given by name, as `Fit.draws` gives them."""
    n_types = len(study.types)
    if study.offspring is None:
        dispersion = [values["k"]] if "k" in values else []
        offspring = FAMILIES[study.family](_mean(study, values), *dispersion)
    else:
        names = {each.name for each in study.parameters} - {"index_probs", "detection"}
        offspring = study.offspring(**{name: values[name] for name in names})
        check_law(offspring)
        if offspring.n_types != n_types:
            raise InputError(
                f"offspring returns a law of {offspring.n_types} types, but the data have {n_types}."
            )
    detection = jnp.broadcast_to(values["detection"], n_types) if study.partial_detection else None
    return Process(offspring, jnp.asarray(values.get("index_probs", np.ones(1)), offspring.dtype), detection)


def _mean(study: Study, values: Mapping[str, Any]) -> Array:
    if study.mixing == "free":
        return values["mean"]
    if study.mixing == "skeleton":
        a, p = values["a"], values["p"]
        contacts: Any = [[a * p, a * (1 - p)], [(1 - a) * (1 - p), (1 - a) * p]]
    elif study.mixing == "contacts":
        contacts = study.contact_matrix
    else:
        contacts = jnp.broadcast_to(values.get("share", 1.0), (len(study.types),) * 2)
    return mean_matrix(
        values["R"], contacts, values.get("susceptibility", 1.0), values.get("infectiousness", 1.0)
    )
