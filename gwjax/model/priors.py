"""Priors on the host, in NumPy: draws from them, and their density at a fit's draws."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from gwjax.errors import InputError
from gwjax.shapes import Floats, Integers
from gwjax.study.parameters import Parameter
from gwjax.study.priors import DISTRIBUTIONS, Numbers, Prior, Unsaved, WithLogs
from gwjax.study.structure import Structure
from gwjax.study.study import Study
from gwjax.study.vectors import CUSTOM_R, Variation, Vector

#: Arrays by name, with the same leading axes of draws.
Samples = Mapping[str, Floats]


def log_prior_at(study: Study, values: Samples) -> Floats:
    """The log-density of a study's prior at some draws of its parameters, up to a constant.

    The difference between two studies that differ only in their priors is the log of an importance weight.
    It is -inf where a prior has no mass.
    """
    structure = study.structure
    values = as_parameters(structure, values)
    terms = [
        log_density(parameter, draws)
        for vector in structure.vectors.values()
        for parameter, draws in zip(vector.parameters, draws_by_parameter(vector, values), strict=True)
        if parameter.fixed is None
    ]
    for ratios, correlation in correlations(structure):
        mu, sigma = log_moments(ratios)
        logs = values[ratios.name]
        scores = (logs.reshape(*logs.shape[: -len(ratios.shape)], -1) - mu) / sigma
        terms.append(-0.5 * (scores @ excess_precision(correlation) * scores).sum(axis=-1))
    for variation in structure.variations.values():
        if variation.design.groupings:
            sd = values[f"{variation.name}_sd"][..., grouping_of(variation)]
            each_effect = -0.5 * (values[f"{variation.name}_effect"] / sd) ** 2 - np.log(sd)
            terms.append(each_effect.sum(axis=tuple(range(-len(variation.effect_axes), 0))))
    return np.sum(terms, axis=0)


def log_density(parameter: Parameter, draws: Floats) -> Floats:
    """The normalised log-density of one parameter's prior at its draws [...], or [..., types] for a simplex."""
    prior, (low, high) = parameter.prior, parameter.limits
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if parameter.support == "simplex" and isinstance(prior, Prior):
            return _simplex_density(prior, draws)
        if not isinstance(prior, Prior):
            density = np.asarray(prior.log_prob(draws), np.float64)
        else:
            distribution = DISTRIBUTIONS[prior.name]
            at = WithLogs(draws, np.log(draws), np.log1p(-draws))
            density = distribution.kernel(at, *prior.arguments) + distribution.constant(*prior.arguments)
    if parameter.support == "simplex":
        return density
    return np.where((draws >= low) & (draws <= high) & ~np.isnan(density), density, -np.inf)


def as_parameters(structure: Structure, values: Mapping[str, Numbers]) -> dict[str, Numbers]:
    """A fit's values, with a custom offspring function's parameter "R" back under that name."""
    parameters = dict(values)
    if CUSTOM_R in values and structure.of_fit(values).renames_R:
        parameters["R"] = parameters.pop(CUSTOM_R)
    return parameters


def draws_by_parameter(vector: Vector, values: Samples) -> list[Floats]:
    """The draws of each of a vector's parameters."""
    array = np.asarray(values[vector.name], np.float64)
    if vector.is_simplex:
        return [array]
    array = array if vector.log_units is None else np.exp(array)
    return [array[(..., *vector.index_of(number))] for number in range(len(vector.parameters))]  # type: ignore[arg-type]


def draw(parameter: Parameter, n_types: int, rng: np.random.Generator, count: int) -> Floats:
    """Draws [count], or [count, types] for a simplex: in NumPy where possible, as JAX's samplers take seconds."""
    prior = parameter.prior
    if parameter.fixed is not None:
        return np.full((count, *np.shape(parameter.fixed)), parameter.fixed)
    if not isinstance(prior, Prior):
        return _draw_from_object(parameter, rng, count)
    if parameter.support != "simplex":
        return DISTRIBUTIONS[prior.name].draw(rng, count, *prior.arguments)
    if prior.name == "dirichlet":
        return DISTRIBUTIONS[prior.name].draw(rng, count, *np.broadcast_to(prior.arguments, n_types))
    logs = np.pad(rng.normal(prior.arguments[0], prior.arguments[1], (count, n_types - 1)), ((0, 0), (0, 1)))
    return np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))


def check_usable(parameter: Parameter, n_types: int) -> None:
    """Refuse a NumPyro distribution that does not fit its parameter, or that was lost in saving."""
    prior, label = parameter.prior, parameter.label
    if isinstance(prior, Unsaved):
        raise InputError(
            f"The prior for {label}, {prior.description}, was a Python object, which cannot be stored. To run "
            f"this study again, supply it, as in load_study(study, priors={{{label!r}: ...}})."
        )
    if prior is None or isinstance(prior, Prior):
        return
    shape = (n_types,) if parameter.support == "simplex" else ()
    if prior.shape() != shape:
        raise InputError(f"The prior for {label} has shape {prior.shape()}; it must have shape {shape}.")
    if not parameter.limits[0] < parameter.limits[1]:
        raise InputError(f"The prior for {label} allows it no valid value; choose another.")


def correlations(structure: Structure) -> Iterator[tuple[Vector, Floats]]:
    """The ratios whose priors are not independent, each vector of them with its correlation matrix."""
    for name, variation in structure.variations.items():
        if ratios := structure.vectors.get(f"{name}_log_ratio"):
            correlation = variation.correlation(ratios, structure.choices)
            if not np.allclose(correlation, np.eye(len(correlation))):
                yield ratios, correlation + 1e-9 * np.eye(len(correlation))


def log_moments(ratios: Vector) -> Floats:
    """[2, ratios]: mu and sigma of the lognormal priors. The others, which are independent, get 0 and 1."""
    priors = [ratio.prior for ratio in ratios.parameters]
    return np.transpose(
        [prior.arguments if getattr(prior, "name", "") == "lognormal" else (0, 1) for prior in priors]
    )


def excess_precision(correlation: Floats) -> Floats:
    """What a correlation adds to the quadratic form of independent standard normal scores."""
    return np.linalg.inv(correlation) - np.eye(len(correlation))


def grouping_of(variation: Variation) -> Integers:
    """The grouping that each random effect belongs to."""
    sizes = [len(grouping.effect_labels) for grouping in variation.design.groupings]
    return np.repeat(np.arange(len(sizes)), sizes)


def _simplex_density(prior: Prior, shares: Floats) -> Floats:
    distribution, logs = DISTRIBUTIONS[prior.name], np.log(shares)
    if prior.name == "dirichlet":
        concentration = np.broadcast_to(prior.arguments, shares.shape[-1])
        kernel = np.where(
            concentration == 1, 0, distribution.kernel(WithLogs(shares, logs, math.nan), concentration)
        )
        return kernel.sum(axis=-1) + distribution.constant(*concentration)
    normal, log_ratios = DISTRIBUTIONS["normal"], logs[..., :-1] - logs[..., -1:]
    each_ratio = normal.kernel(WithLogs(log_ratios, math.nan, math.nan), *prior.arguments) + normal.constant(
        *prior.arguments
    )
    return each_ratio.sum(axis=-1) - logs.sum(axis=-1)


def _draw_from_object(parameter: Parameter, rng: np.random.Generator, count: int) -> Floats:
    import jax

    low, high = parameter.limits
    draws = np.asarray(parameter.prior.sample(jax.random.key(rng.integers(2**31)), (count,)), np.float64)
    inside = draws if parameter.support == "simplex" else draws[(draws >= low) & (draws <= high)]
    if len(inside) == 0:
        raise InputError(f"The prior for {parameter.label} has almost no mass on its valid values.")
    return np.resize(inside, draws.shape)
